//! From the command line to the settings and surroundings in which the actors start.

use std::io;
use std::os::unix::ffi::OsStrExt;

use troupe_engine::settings::{Setting, Settings};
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
        let mut settings = Settings::defaults();
        let args: Vec<_> = std::env::args_os().skip(1).collect();
        for pair in args.chunks(2) {
            let setting = pair[0].as_bytes().strip_prefix(b"--").and_then(Setting::find);
            let (setting, value) = setting
                .zip(pair.get(1))
                .ok_or_else(|| format!("Bad flag {}", pair[0].display()))?;
            (setting.set)(&mut settings, value.as_bytes())?;
        }
        enter_directory(&mut settings).map_err(|error| format!("Can't enter dir: {error}"))?;
        logging::start(settings.log_file.as_deref(), settings.log_level)
            .map_err(|error| format!("Can't open the log file: {error}"))?;
        Ok(Self { settings })
    }

    /// Adds to INFO SERVER.
    pub fn describe(&self, info: &mut Info) {
        info.field("executable", std::env::current_exe().unwrap_or_default().display());
    }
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
