//! The log: its level, its file, and its copy for syslog.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{PoisonError, RwLock};

use log::{Level, LevelFilter, Log, Metadata, Record};
use troupe_engine::settings::{LogFormat, LogLevel, Settings, TimestampFormat};

use super::log_line::LogLine;
use super::syslog::{self, Syslog};

static IS_REPLICA: AtomicBool = AtomicBool::new(false);
static FORMAT: RwLock<(LogFormat, TimestampFormat)> =
    RwLock::new((LogFormat::Legacy, TimestampFormat::Legacy));
static SYSLOG: RwLock<Option<Syslog>> = RwLock::new(None);

struct Logger {
    file: Option<PathBuf>,
    is_sentinel: bool,
}

/// The file is opened for each line, so it can be rotated without telling the server.
fn open(path: &Path) -> io::Result<File> {
    File::options().append(true).create(true).open(path)
}

pub fn start(settings: &Settings) -> io::Result<()> {
    let file = settings.log_file.as_deref();
    file.map(open).transpose()?;
    let file = file.map(std::path::absolute).transpose()?;
    log::set_boxed_logger(Box::new(Logger { file, is_sentinel: settings.is_sentinel }))
        .map_err(io::Error::other)?;
    configure(settings);
    Ok(())
}

pub fn set_role(is_replica: bool) {
    IS_REPLICA.store(is_replica, Relaxed);
}

/// The role that was last set.
pub fn is_replica() -> bool {
    IS_REPLICA.load(Relaxed)
}

pub fn configure(settings: &Settings) {
    set_level(settings.log_level);
    troupe_engine::text::user_data::hide_from_log(settings.hides_user_data);
    *FORMAT.write().unwrap_or_else(PoisonError::into_inner) =
        (settings.log_format, settings.log_timestamp_format);
    if let Err(error) = configure_syslog(settings) {
        log::warn!("syslog-enabled is set, but {} takes no lines: {error}", syslog::SOCKET);
    }
}

fn configure_syslog(settings: &Settings) -> io::Result<()> {
    let mut current = SYSLOG.write().unwrap_or_else(PoisonError::into_inner);
    match &mut *current {
        _ if !settings.syslog_enabled => *current = None,
        Some(syslog) => syslog.configure(settings),
        None => {
            let syslog = current.insert(Syslog::open()?);
            syslog.configure(settings);
            syslog.send(Level::Info, "The log is copied to syslog.")?;
        }
    }
    Ok(())
}

fn set_level(level: LogLevel) {
    log::set_max_level(match level {
        LogLevel::Debug => LevelFilter::Trace,
        LogLevel::Verbose => LevelFilter::Debug,
        LogLevel::Notice => LevelFilter::Info,
        LogLevel::Warning => LevelFilter::Warn,
        LogLevel::Nothing => LevelFilter::Off,
    });
}

impl Log for Logger {
    fn enabled(&self, metadata: &Metadata) -> bool {
        metadata.target().starts_with("troupe") || metadata.level() <= Level::Warn
    }

    fn log(&self, record: &Record) {
        if !self.enabled(record.metadata()) {
            return;
        }

        // Text from a client must not start a line of its own.
        let text = record.args().to_string().replace(char::is_control, " ");
        let (format, timestamp_format) = *FORMAT.read().unwrap_or_else(PoisonError::into_inner);
        let line = LogLine {
            is_sentinel: self.is_sentinel,
            is_replica: is_replica(),
            level: record.level(),
            text: &text,
        };
        let line = line.format(format, timestamp_format);
        // There is nowhere to report that the log cannot be written.
        _ = match &self.file {
            Some(path) => open(path).and_then(|mut file| file.write_all(line.as_bytes())),
            None => io::stdout().write_all(line.as_bytes()),
        };
        if let Some(syslog) = &*SYSLOG.read().unwrap_or_else(PoisonError::into_inner) {
            _ = syslog.send(record.level(), &text);
        }
    }

    fn flush(&self) {}
}

/// actix would let the process live on without the actor that panicked, so a panic ends it.
pub fn exit_on_panic() {
    std::panic::set_hook(Box::new(|panic| {
        log::set_max_level(log::max_level().max(LevelFilter::Error));
        let thread = std::thread::current();
        log::error!("=== TROUPE BUG REPORT START: version {} ===", troupe_engine::VERSION);
        log::error!("Thread '{}' {panic}", thread.name().unwrap_or("unnamed"));
        std::backtrace::Backtrace::force_capture()
            .to_string()
            .lines()
            .for_each(|line| log::error!("{line}"));
        log::error!("=== TROUPE BUG REPORT END ===");
        std::process::exit(1);
    }));
}
