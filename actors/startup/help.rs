//! `--help` and `--version`.

use troupe_engine::settings::SETTINGS;
use troupe_engine::{REDIS_VERSION, VERSION};

const WIDTH: usize = 80;
const INDENT: &str = "      ";

const USAGE: &str = "\
Usage: troupe [FILE] [--NAME VALUE...]... [-]
       troupe check [--fix] DATA-FILE
       troupe healthcheck [FILE] [--NAME VALUE...]...
       troupe healthcheck --pid PID
       troupe top [--help]
       troupe --help | --version

FILE has the syntax of redis.conf, or is TOML if its name ends in .toml.
With -, directives are also read from standard input. Variables such as
TROUPE_IO_THREADS override the file, and flags override both.

check reads an RDB file, an append-only file or its manifest, and says what
is in it or where it is damaged. --fix cuts off an append-only file's bad end.

healthcheck pings the server that has these settings or this process id,
and exits with 0 if it answers.

top shows a running server's actors, throughput, memory and slow commands.

Settings, with their defaults:
";

pub fn version() -> String {
    format!("Troupe server v={VERSION} redis={REDIS_VERSION} malloc=mimalloc bits={}", usize::BITS)
}

pub fn help() -> String {
    let mut lines = vec![version(), String::new(), USAGE.into()];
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
