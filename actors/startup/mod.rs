//! From the command line to the settings and surroundings in which the actors start.

mod files;

use std::ffi::OsStr;
use std::io;
use std::os::unix::ffi::{OsStrExt, OsStringExt};

use troupe_engine::settings::sources::flags;
use troupe_engine::settings::{Loaded, Problem, Settings, load};
use troupe_engine::state::Info;

use crate::bio::Bios;
use crate::process::logging;

/// How the server was started.
pub struct Launch {
    pub settings: Settings,
}

impl Launch {
    /// Reads the settings, enters the working directory and starts the log.
    pub fn prepare() -> Result<Self, String> {
        let Loaded { mut settings, warnings } =
            gather().map_err(|problem| format!("*** FATAL CONFIG FILE ERROR ***\n{problem}"))?;
        enter_directory(&mut settings).map_err(|error| format!("Can't enter dir: {error}"))?;
        logging::start(settings.log_file.as_deref(), settings.log_level)
            .map_err(|error| format!("Can't open the log file: {error}"))?;
        warnings.iter().for_each(|warning| log::warn!("{warning}"));
        Ok(Self { settings })
    }

    /// Adds to INFO SERVER.
    pub fn describe(&self, info: &mut Info) {
        info.field("executable", std::env::current_exe().unwrap_or_default().display());
    }
}

fn gather() -> Result<Loaded, Problem> {
    let args: Vec<_> = std::env::args_os().skip(1).map(OsStringExt::into_vec).collect();
    let line = flags::parse(&args)?;
    let (mut reader, mut file) = (files::Reader::default(), Vec::new());
    if let Some(path) = &line.file {
        file = reader.file(OsStr::from_bytes(path).as_ref())?;
    }
    if line.reads_stdin {
        file.extend(reader.stdin()?);
    }
    load(&[&file, &reader.expand(line.directives)?])
}

/// Makes `dir` the working directory, and absolute.
pub fn enter_directory(settings: &mut Settings) -> io::Result<()> {
    settings.dir.iter().try_for_each(std::env::set_current_dir)?;
    settings.dir = Some(std::env::current_dir()?);
    Ok(())
}

pub fn announce_stopping() {
    log::info!("Closing the ports and sending the last replies.");
}

/// CONFIG REWRITE.
pub fn rewrite(_: &Launch, _: &Settings, _: &Bios) -> Result<(), String> {
    Err("The server is running without a config file".into())
}
