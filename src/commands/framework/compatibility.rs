//! Refuses the writes that the server named by `compatibility-target` could not follow.
//!
//! They are refused before they run, so the data always fits that server's files, and its replicas
//! never meet a command that they do not know. A command counts as unknown there by the version in
//! its own row, so a new one is refused until it is listed here as safe.

use std::fmt::Display;

use super::Command;
use crate::codec::rdb::Unsupported;
use crate::formats::rdb::payload;
use crate::resp::{Error, Outcome, Request};
use crate::settings::{Choice, CompatibilityTarget, Release, Settings};
use crate::text::number::parse_f64;
use crate::types::Entry;

/// Commands that are propagated as older ones, with the release that has those.
const PROPAGATED_AS_OLDER: &[(&str, Release)] = &[
    ("blmovem", (7, 0)),
    ("delex", (7, 0)),
    ("delifeq", (7, 0)),
    ("hgetdel", (7, 0)),
    ("hgetex", (7, 4)),
    ("himport|set", (7, 0)),
    ("hsetex", (7, 4)),
    ("increx", (7, 0)),
    ("lmovem", (7, 0)),
    ("msetex", (7, 0)),
];

/// Options that are newer than their commands, and that are propagated as they are.
const NEWER_OPTIONS: &[(&[&str], &[&str], Release)] = &[
    (&["bitop"], &["DIFF", "DIFF1", "ANDOR", "ONE"], (8, 2)),
    (&["xadd", "xtrim"], &["DELREF", "ACKED"], (8, 2)),
    (&["xadd"], &["IDMP", "IDMPAUTO"], (8, 6)),
];

pub fn refusal(target: CompatibilityTarget, what: impl Display) -> Error {
    Error::new(format_args!("compatibility-target is {}, which cannot take {what}", target.word()))
}

/// Checks a command that writes.
#[cold]
pub fn check_write(target: CompatibilityTarget, command: &Command, request: Request) -> Outcome {
    let listed = PROPAGATED_AS_OLDER.iter().find(|(name, _)| *name == command.name);
    let is_known = match listed {
        // A module's command has a dot in its name, and the module's own version in its row.
        _ if command.name.contains('.') => target.has_modules(),
        Some((_, since)) => target.knows_writes_of(*since),
        None => target.knows_writes_of(release(command.since)),
    };
    if !is_known {
        return Err(refusal(target, command.title()));
    }
    for (commands, keywords, since) in NEWER_OPTIONS {
        let is_given = |keyword: &&&str| {
            options(command, request).any(|arg| arg.eq_ignore_ascii_case(keyword.as_bytes()))
        };
        if commands.contains(&command.name)
            && !target.knows_writes_of(*since)
            && let Some(keyword) = keywords.iter().find(is_given)
        {
            return Err(refusal(target, format_args!("{} with {keyword}", command.title())));
        }
    }
    if target == CompatibilityTarget::Valkey9 && floats(command, request).any(is_spelt_oddly) {
        return Err(refusal(target, "a number in hexadecimal, or with a leading space"));
    }
    Ok(())
}

/// Checks a value that is to be dumped or restored.
pub fn check_value(entry: &Entry, settings: &Settings) -> Outcome {
    let version = payload::version_for_target(entry, settings);
    version.map(drop).map_err(|Unsupported(what)| refusal(settings.compatibility_target, what))
}

fn release(version: &str) -> Release {
    let mut numbers = version.split('.').map(|number| number.parse().unwrap_or(u32::MAX));
    (numbers.next().unwrap_or(u32::MAX), numbers.next().unwrap_or(0))
}

/// The arguments of a command in [`NEWER_OPTIONS`] that may be keywords, and are no keys or data.
fn options<'a>(command: &Command, request: Request<'a>) -> impl Iterator<Item = &'a [u8]> {
    const TAKE_A_NUMBER: [&[u8]; 5] = [b"MAXLEN", b"MINID", b"LIMIT", b"=", b"~"];
    let is_entry_id = move |index: &usize| {
        matches!(request.arg(*index), [b'*' | b'+' | b' ' | b'0'..=b'9', ..])
            && (*index == 2
                || !TAKE_A_NUMBER
                    .iter()
                    .any(|word| word.eq_ignore_ascii_case(request.arg(index - 1))))
    };
    let indexes = match command.name {
        "bitop" => 1..2,
        "xadd" => 2..(2..request.argc()).find(is_entry_id).unwrap_or(request.argc()),
        _ => 2..request.argc(),
    };
    indexes.map(move |index| request.arg(index))
}

/// The arguments that a replica would read as floats. Some of them may be keywords instead.
fn floats<'a>(command: &Command, request: Request<'a>) -> impl Iterator<Item = &'a [u8]> {
    let argc = request.argc();
    let after = |keyword: &[u8]| {
        request.args().position(|arg| arg.eq_ignore_ascii_case(keyword)).map(|index| index + 1)
    };
    let (indexes, step) = match command.name {
        "zadd" => (2 + argc % 2..argc, 2),
        "zincrby" => (2..3, 1),
        "zremrangebyscore" => (2..4, 1),
        "zrangestore" if after(b"BYSCORE").is_some() => (3..5, 1),
        "zunionstore" | "zinterstore" => (after(b"WEIGHTS").unwrap_or(argc)..argc, 1),
        "georadius" => (2..5, 1),
        "georadiusbymember" => (3..4, 1),
        "geosearchstore" => (3..argc, 1),
        _ => (0..0, 1),
    };
    indexes.step_by(step).map(move |index| request.arg(index))
}

/// Whether it is a float, or the end of a range of them, that Redis reads and Valkey 9 does not.
fn is_spelt_oddly(arg: &[u8]) -> bool {
    let number = arg.strip_prefix(b"(").unwrap_or(arg);
    let spaces = number.iter().take_while(|byte| matches!(byte, b' ' | b'\t'..=b'\r')).count();
    (spaces > 0 || number.iter().any(|byte| b"xX".contains(byte)))
        && parse_f64(&number[spaces..]).is_some()
}
