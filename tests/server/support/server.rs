use std::ffi::{OsStr, OsString};
use std::fs::{self, File};
use std::net::{TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

use super::{Client, wait_until};

/// How to start a server. It listens on a free port of 127.0.0.1, in a folder of its own.
pub struct Builder {
    dir: TempDir,
    program: Vec<OsString>,
    args: Vec<OsString>,
}

impl Builder {
    pub fn args(mut self, args: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Self {
        self.args.extend(args.into_iter().map(|arg| arg.as_ref().to_owned()));
        self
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

    pub fn start(self) -> Server {
        let log = self.dir.path().join("output.log");
        // Another test may take the port between its choice and its use.
        loop {
            let port = free_port();
            let output = File::create(&log).unwrap();
            let mut process = Command::new(&self.program[0])
                .args(&self.program[1..])
                .args([
                    "--bind",
                    "127.0.0.1",
                    "--port",
                    &port.to_string(),
                    "--enable-debug-command",
                    "yes",
                ])
                .args(&self.args)
                .current_dir(self.dir.path())
                .stdin(Stdio::null())
                .stderr(output.try_clone().unwrap())
                .stdout(output)
                .spawn()
                .unwrap();
            let logged = |text| fs::read_to_string(&log).unwrap().contains(text);
            wait_until("the server starts or fails", || {
                logged("Ready to accept connections") || process.try_wait().unwrap().is_some()
            });
            if logged("Ready to accept connections") {
                return Server { process, port, log, dir: self.dir };
            }
            assert!(logged("Address already in use"), "{}", fs::read_to_string(&log).unwrap());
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
    log: PathBuf,
    dir: TempDir,
}

impl Server {
    pub fn builder() -> Builder {
        Builder {
            dir: TempDir::new().unwrap(),
            program: vec![env!("CARGO_BIN_EXE_troupe").into()],
            args: Vec::new(),
        }
    }

    pub fn client(&self) -> Client {
        Client::new(TcpStream::connect(("127.0.0.1", self.port)).unwrap())
    }

    pub fn dir(&self) -> &Path {
        self.dir.path()
    }

    pub fn pid(&self) -> u32 {
        self.process.id()
    }

    pub fn log(&self) -> String {
        fs::read_to_string(&self.log).unwrap()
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
