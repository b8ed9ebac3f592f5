//! Starting in Sentinel mode.

use std::error::Error;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use rustix::fs::{Access, access};
use troupe_engine::commands::use_sentinel_commands;
use troupe_engine::sentinel::{Sentinel, Startup};
use troupe_engine::settings::sources::Syntax;
use troupe_engine::settings::sources::flags::CommandLine;
use troupe_engine::settings::{Directive, Problem, SENTINEL, Settings};

use super::{StartupConfig, files};
use crate::platform::fs;
use crate::platform::process::clock;
use crate::platform::runtime;
use crate::platform::storage::SentinelFile;

const ORIGIN: &str = "Sentinel mode";

/// Whether the flags ask for Sentinel mode. The file may follow `--sentinel`, or come before it.
pub fn is_asked_for(line: &mut CommandLine) -> bool {
    let mut flags = line.directives.iter_mut().filter(|flag| flag.name == SENTINEL).peekable();
    let is_asked_for = flags.peek().is_some();
    if line.file.is_none() {
        line.file = flags.find(|flag| flag.args.len() == 1).and_then(|flag| flag.args.pop());
    }
    is_asked_for
}

/// The directives of the file. It is made at the first start if flags say what to monitor.
pub fn parse_file(file: Option<&Path>, flags: &[Directive]) -> Result<Vec<Directive>, Problem> {
    let is_monitor = |flag: &Directive| {
        flag.name == SENTINEL
            && flag.args.first().is_some_and(|it| it.eq_ignore_ascii_case(b"monitor"))
    };
    match file {
        None => Err(Problem::new(
            ORIGIN,
            "A Sentinel needs a config file to save its state in: troupe sentinel.conf --sentinel",
        )),
        Some(file) if matches!(Syntax::of(file), Syntax::Toml) => Err(Problem::new(
            ORIGIN,
            "A Sentinel's file has the syntax of sentinel.conf, and cannot be TOML.",
        )),
        Some(file) if fs::metadata(file).is_err() && flags.iter().any(is_monitor) => Ok(Vec::new()),
        Some(file) => files::parse_file(file),
    }
}

/// Where a Sentinel's defaults differ from a server's. Its peers and clients are on other machines.
pub fn defaults() -> [Directive; 2] {
    [("port", "26379"), ("protected-mode", "no")]
        .map(|(name, value)| Directive::new(name.as_bytes(), vec![value.into()], ORIGIN))
}

/// A Sentinel has no data, so it loads and saves none.
pub fn adjust(settings: &mut Settings, warnings: &mut Vec<String>) -> Result<(), Problem> {
    if settings.cluster_enabled || settings.replica_of.is_some() {
        return Err(Problem::new(ORIGIN, "A Sentinel cannot have cluster-enabled or replicaof."));
    }
    if settings.append_only || settings.preload.is_some() {
        warnings
            .push("appendonly and preload-file have no effect, as a Sentinel has no data.".into());
    }
    (settings.is_sentinel, settings.append_only, settings.preload) = (true, false, None);
    (settings.save_rules, settings.dump_name) = Default::default();
    (settings.on_sigint, settings.on_sigterm) = Default::default();
    Ok(())
}

pub fn is_executable(path: &[u8]) -> bool {
    let path = Path::new(OsStr::from_bytes(path));
    path.is_file() && access(path, Access::EXEC_OK).is_ok()
}

impl StartupConfig {
    /// In Sentinel mode, reads the Sentinel's state and writes its file. Call it before anything
    /// looks up a command.
    pub fn prepare_sentinel(&self) -> Result<Option<(Sentinel, SentinelFile)>, Box<dyn Error>> {
        let Some(path) = self.sources.file.as_ref().filter(|_| self.settings.is_sentinel) else {
            return Ok(None);
        };
        use_sentinel_commands(true);
        let sentinel = Sentinel::load(Startup {
            directives: &self.sentinel_directives,
            file: &path.display().to_string(),
            settings: &self.settings,
            is_executable: &is_executable,
            now: clock::unix_micros() / 1000,
            rng: fastrand::Rng::with_seed(runtime::random_u64()?),
        })
        .map_err(|problem| format!("*** FATAL CONFIG FILE ERROR ***\n{problem}"))?;
        let file = SentinelFile::create(path, &sentinel.lines()).map_err(|error| {
            let user = rustix::process::geteuid().as_raw();
            format!("Cannot save the Sentinel's state in {error}. Each Sentinel needs a file of its own, which uid {user} can write.")
        })?;
        log::info!("Sentinel ID is {}", sentinel.id());
        Ok(Some((sentinel, file)))
    }
}
