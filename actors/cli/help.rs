//! `--help` and `--version`.

use troupe_engine::settings::SETTINGS;
use troupe_engine::{REDIS_VERSION, VERSION};

const WIDTH: usize = 80;
const INDENT: &str = "      ";

pub const USAGE: &str = "\
troupe [FILE] [--NAME VALUE...]... [-]
       troupe FILE --sentinel [--NAME VALUE...]...
       troupe COMMAND [--help]
       troupe --version";

const SOURCES: &str = "\
With no command, troupe is the server. FILE has the syntax of redis.conf, or is
TOML if its name ends in .toml. With -, directives are also read from standard
input. Variables such as TROUPE_IO_THREADS override the file, and flags override
both. With --sentinel, it is a Sentinel, and FILE is its sentinel.conf.

Settings, with their defaults:
";

pub fn version() -> String {
    format!("Troupe server v={VERSION} redis={REDIS_VERSION} malloc=mimalloc bits={}", usize::BITS)
}

/// Scripts read `v=` from `redis-server --version` to learn which commands they may use.
pub fn redis_version() -> String {
    format!("Redis server v={REDIS_VERSION} troupe={VERSION} malloc=mimalloc bits={}", usize::BITS)
}

pub fn settings() -> String {
    let mut lines = vec![SOURCES.to_owned()];
    for setting in SETTINGS {
        let default = if setting.default.is_empty() { "\"\"" } else { setting.default };
        lines.push(format!("  --{} {default}", setting.names.join(", --")));
        let mut line = INDENT.to_owned();
        for word in setting.help.split(' ') {
            if line.len() + word.len() > WIDTH {
                lines.push(std::mem::replace(&mut line, INDENT.into()).trim_end().into());
            }
            line.extend([word, " "]);
        }
        lines.push(line.trim_end().into());
    }
    lines.join("\n")
}
