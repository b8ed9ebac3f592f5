//! The layouts of a line of the log, as `log-format` and `log-timestamp-format` choose them.

use std::fmt::Write;

use log::Level;
use troupe_engine::settings::{LogFormat, TimestampFormat};

pub struct LogLine<'a> {
    pub is_sentinel: bool,
    pub is_replica: bool,
    pub level: Level,
    /// It holds no control character, so it cannot start a line of its own.
    pub text: &'a str,
}

fn timestamp(format: TimestampFormat) -> String {
    let now = jiff::ZonedDateTime::now();
    match format {
        TimestampFormat::Legacy => now.strftime("%d %b %Y %H:%M:%S%.3f").to_string(),
        TimestampFormat::Iso8601 => now.strftime("%Y-%m-%dT%H:%M:%S%.3f%:z").to_string(),
        TimestampFormat::Milliseconds => now.timestamp().as_millisecond().to_string(),
    }
}

impl LogLine<'_> {
    pub fn format(&self, format: LogFormat, timestamp_format: TimestampFormat) -> String {
        let (pid, time, text) = (std::process::id(), timestamp(timestamp_format), self.text);
        let (letter, role) = match (self.is_sentinel, self.is_replica) {
            (true, _) => ('X', "sentinel"),
            (_, true) => ('S', "replica"),
            _ => ('M', "primary"),
        };
        let (mark, level) = match self.level {
            Level::Error | Level::Warn => ('#', "warning"),
            Level::Info => ('*', "notice"),
            Level::Debug => ('-', "verbose"),
            Level::Trace => ('.', "debug"),
        };
        let escaped = || text.replace('\\', "\\\\").replace('"', "\\\"");
        let mut line = String::new();
        _ = match format {
            LogFormat::Legacy => writeln!(line, "{pid}:{letter} {time} {mark} {text}"),
            LogFormat::Logfmt => writeln!(
                line,
                r#"pid={pid} role={role} timestamp="{time}" level={level} message="{}""#,
                escaped()
            ),
            LogFormat::Json => writeln!(
                line,
                r#"{{"pid":{pid},"role":"{role}","timestamp":"{time}","level":"{level}","message":"{}"}}"#,
                escaped()
            ),
        };
        line
    }
}
