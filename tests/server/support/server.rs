use std::ffi::{OsStr, OsString};
use std::fs::{self, File};
use std::net::{TcpListener, TcpStream};
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

use super::{Client, wait_until};

const LOG: &str = "output.log";
const READY: &str = "Ready to accept connections";

/// How to start a server. It listens on a free port of 127.0.0.1, in a folder of its own.
pub struct Builder {
    dir: TempDir,
    program: Vec<OsString>,
    args: Vec<OsString>,
    /// A flag that gets a free port too.
    second_port: Option<&'static str>,
}

impl Builder {
    pub fn args(mut self, args: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Self {
        self.args.extend(args.into_iter().map(|arg| arg.as_ref().to_owned()));
        self
    }

    pub fn second_port(self, flag: &'static str) -> Self {
        Self { second_port: Some(flag), ..self }
    }

    pub fn file(mut self, settings: &Path) -> Self {
        self.program.push(settings.into());
        self
    }

    /// Each variable is `NAME=value`.
    pub fn env(self, variables: &[&str]) -> Self {
        self.through(variables).through(&["env"])
    }

    /// Starts the server through another program, which must `exec` it.
    pub fn through(mut self, wrapper: &[&str]) -> Self {
        self.program.splice(..0, wrapper.iter().map(OsString::from));
        self
    }

    /// Puts a file into the server's folder.
    pub fn data(self, name: &str, content: impl AsRef<[u8]>) -> Self {
        let path = self.dir.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
        self
    }

    #[track_caller]
    pub fn start(self) -> Server {
        let (process, port, second_port) = self.launch(READY).unwrap_or_else(|log| panic!("{log}"));
        Server { process, port, second_port, recipe: self }
    }

    /// Does not wait for the data to be loaded.
    pub fn start_loading(self) -> Server {
        let (process, port, second_port) =
            self.launch("Server initialized").unwrap_or_else(|log| panic!("{log}"));
        Server { process, port, second_port, recipe: self }
    }

    /// The log and the folder of a server that must fail to start.
    #[track_caller]
    pub fn refusal(self) -> (String, TempDir) {
        match self.launch(READY) {
            Err(log) => (log, self.dir),
            Ok((process, port, second_port)) => {
                panic!("it started: {}", Server { process, port, second_port, recipe: self }.log())
            }
        }
    }

    fn log(&self) -> String {
        fs::read_to_string(self.dir.path().join(LOG)).unwrap()
    }

    /// Runs the server until it logs `awaited`, or fails with its log.
    fn launch(&self, awaited: &str) -> Result<(Child, u16, u16), String> {
        // Another test may take the port between its choice and its use.
        loop {
            let (port, second_port) = (free_port(), free_port());
            let output = File::create(self.dir.path().join(LOG)).unwrap();
            let mut process = Command::new(&self.program[0])
                .args(&self.program[1..])
                .args(["--bind", "127.0.0.1", "--port", &port.to_string()])
                .args(["--enable-debug-command", "yes"])
                .args(
                    self.second_port
                        .iter()
                        .flat_map(|flag| [flag.to_string(), second_port.to_string()]),
                )
                .args(&self.args)
                .current_dir(self.dir.path())
                .stdin(Stdio::null())
                .stderr(output.try_clone().unwrap())
                .stdout(output)
                .spawn()
                .unwrap();
            wait_until("the server starts or fails", || {
                self.log().contains(awaited) || process.try_wait().unwrap().is_some()
            });
            if self.log().contains(awaited) {
                return Ok((process, port, second_port));
            }
            assert!(!process.wait().unwrap().success());
            if !self.log().contains("Address already in use") {
                return Err(self.log());
            }
        }
    }
}

pub fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

/// A running server, which is killed when this is dropped.
pub struct Server {
    process: Child,
    pub port: u16,
    pub second_port: u16,
    recipe: Builder,
}

impl Server {
    pub fn builder() -> Builder {
        Builder {
            dir: TempDir::new().unwrap(),
            program: vec![super::program::path()],
            args: Vec::new(),
            second_port: None,
        }
    }

    pub fn client(&self) -> Client {
        Client::new(TcpStream::connect(("127.0.0.1", self.port)).unwrap())
    }

    pub fn dir(&self) -> &Path {
        self.recipe.dir.path()
    }

    /// The files that the server has made, down to one folder deep.
    pub fn files(&self) -> Vec<String> {
        let list = |folder: &Path| {
            fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect::<Vec<_>>()
        };
        let paths = list(self.dir())
            .into_iter()
            .flat_map(|path| if path.is_dir() { list(&path) } else { vec![path] });
        let names = paths.map(|path| path.strip_prefix(self.dir()).unwrap().display().to_string());
        let mut names: Vec<_> = names.filter(|name| name != LOG).collect();
        names.sort();
        names
    }

    /// Kills the server if it is still running, and starts it again in the same folder.
    #[track_caller]
    pub fn restart(&mut self) {
        _ = self.process.kill();
        self.process.wait().unwrap();
        (self.process, self.port, self.second_port) =
            self.recipe.launch(READY).unwrap_or_else(|log| panic!("{log}"));
    }

    pub fn pid(&self) -> u32 {
        self.process.id()
    }

    pub fn log(&self) -> String {
        self.recipe.log()
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.process), signal).unwrap();
    }

    pub fn wait_for_exit(&mut self) -> ExitStatus {
        wait_until("the server exits", || self.process.try_wait().unwrap().is_some());
        self.process.wait().unwrap()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        _ = self.process.kill();
        _ = self.process.wait();
        if std::thread::panicking() {
            println!("The server's log:\n{}", self.log());
        }
    }
}
