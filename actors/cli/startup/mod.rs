//! From the command line to the settings and surroundings in which the actors start.

mod files;

mod image;
mod prepare;
mod rewrite;
mod sentinel;
mod sources;

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::{env, io};

pub use prepare::{Resources, prepare};
pub use rewrite::{replace, rewrite};
pub use sentinel::is_executable;
use sources::{Layers, Sources};
use troupe_engine::settings::sources::flags;
use troupe_engine::settings::{Choice, Directive, Problem, SENTINEL, Settings, load};
use troupe_engine::state::Info;

use crate::platform::fs;
use crate::platform::process::{logging, supervisor, title};

/// The settings that the server was started with, and where they came from.
pub struct StartupConfig {
    pub settings: Settings,
    sources: Sources,
    /// What the environment sets where the file does not.
    defaults: Vec<Directive>,
    sentinel_directives: Vec<Directive>,
    warnings: Vec<String>,
    executable: PathBuf,
}

impl StartupConfig {
    /// Reads the settings from all sources. It also takes any secret among `args` out of the
    /// process list.
    pub fn read(args: &[OsString]) -> Result<Self, Problem> {
        let args: Vec<_> = args.iter().map(|arg| arg.as_bytes().to_vec()).collect();
        let mut line = flags::parse(&args)?;
        if let Some(shown) = line.without_secrets() {
            title::replace_args(&shown);
        }
        let (is_sentinel, flags) = (sentinel::is_asked_for(&mut line), line.directives.clone());
        let sources = Sources::gather(line)?;
        let in_file = match sources.file.as_deref() {
            file if is_sentinel => sentinel::parse_file(file, &flags)?,
            file => file.map(files::parse_file).transpose()?.unwrap_or_default(),
        };
        let Layers { mut defaults, mut chosen, warnings, has_default_max_memory } =
            sources.layers(in_file)?;
        let sentinel_directives =
            chosen.extract_if(.., |line| is_sentinel && line.name == SENTINEL).collect();
        defaults.splice(..0, sentinel::defaults().into_iter().filter(|_| is_sentinel));
        let loaded = load(&[&defaults, &chosen])?;
        let (mut settings, mut warnings) = (loaded.settings, [loaded.warnings, warnings].concat());
        if is_sentinel {
            sentinel::adjust(&mut settings, &mut warnings)?;
        }
        settings.default_max_memory = has_default_max_memory.then_some(settings.max_memory);
        let executable = env::current_exe().unwrap_or_default();
        Ok(Self { settings, sources, defaults, sentinel_directives, warnings, executable })
    }

    pub fn enter_dir_and_start_log(&mut self) -> Result<(), String> {
        let shown = |path: &Option<PathBuf>| path.clone().unwrap_or_default().display().to_string();
        let settings = &mut self.settings;
        let dir = self.sources.first_dir.join(settings.dir.clone().unwrap_or_default());
        self.warnings.extend(image::take_data(&dir));
        enter_directory(settings)
            .map_err(|error| format!("Can't enter dir '{}': {error}", shown(&settings.dir)))?;
        logging::start(settings).map_err(|error| {
            format!("Can't open the log file '{}': {error}", shown(&settings.log_file))
        })
    }

    /// Logs where the settings came from, and everything in them that is not used.
    pub fn report(&self) {
        if let Some(file) = &self.sources.file {
            log::info!("Configuration loaded from {}", file.display());
        }
        self.warnings.iter().for_each(|warning| log::warn!("{warning}"));
    }

    /// Adds to INFO SERVER.
    pub fn describe(&self, info: &mut Info) {
        info.field("process_supervised", supervisor::current().word())
            .field("executable", self.executable.display())
            .field("config_file", self.sources.file.clone().unwrap_or_default().display());
    }
}

/// The text of a file of settings or users.
pub fn read_file(path: &Path) -> io::Result<Vec<u8>> {
    files::read_text(fs::File::open(path)?)
}

/// Makes `dir` the working directory, and absolute.
pub fn enter_directory(settings: &mut Settings) -> io::Result<()> {
    settings.dir.iter().try_for_each(fs::set_current_dir)?;
    settings.dir = Some(fs::current_dir()?);
    Ok(())
}
