//! The `troupe` command, for tests of how it starts and fails.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use tempfile::TempDir;
use troupe_engine::text::quoting::split;

/// `TROUPE=path` tests another binary, such as one that is built on OpenSSL or runs in an emulator.
pub fn path() -> std::ffi::OsString {
    std::env::var_os("TROUPE").unwrap_or(env!("CARGO_BIN_EXE_troupe").into())
}

/// A folder for settings files, in which the command runs.
pub struct Folder(TempDir);

impl Folder {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().canonicalize().unwrap().join(name)
    }

    pub fn write(&self, name: &str, text: impl AsRef<[u8]>) -> PathBuf {
        let path = self.path(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, text).unwrap();
        path
    }

    pub fn read(&self, name: impl AsRef<Path>) -> String {
        fs::read_to_string(self.0.path().join(name)).unwrap()
    }

    /// The arguments are quoted as in redis-cli. TCP is off unless they give a port.
    pub fn troupe(&self, args: &str) -> Command {
        let args = split(args.as_bytes()).unwrap();
        let mut command = Command::new(path());
        command.args(args.into_iter().map(|arg| String::from_utf8(arg).unwrap()));
        command.env("TROUPE_DEFAULT_PORT", "0").env("TROUPE_DEFAULT_BIND", "127.0.0.1");
        command.current_dir(self.0.path()).stdin(Stdio::null());
        command
    }

    /// Runs the command to its end, and checks its exit code and some of what it printed.
    #[track_caller]
    pub fn expect(&self, args: &str, code: i32, parts: &[&str]) -> String {
        let output = self.troupe(args).output().unwrap();
        let printed = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        assert_eq!(output.status.code(), Some(code), "troupe {args}\n{printed}");
        assert_mentions(&printed, parts);
        printed
    }
}

#[track_caller]
pub fn assert_mentions(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "{part:?} is not in:\n{text}");
    }
}
