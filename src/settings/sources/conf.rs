//! The syntax of redis.conf: a directive on each line, and `#` before a comment.

use std::collections::HashSet;

use super::encoding::{BYTE_ORDER_MARK, lines};
use super::{SIGNATURE, is_current};
use crate::settings::{Directive, Parameter, Problem, Settings, USER};
use crate::text::quoting::{quote, split};

/// A line's words, of which a comment has none. `None` if its quotes do not balance.
pub fn words(line: &[u8]) -> Option<Vec<Vec<u8>>> {
    // Files that were joined with `cat` have marks in the middle.
    let line = line.strip_prefix(BYTE_ORDER_MARK).unwrap_or(line).trim_ascii();
    if line.starts_with(b"#") { Some(Vec::new()) } else { split(line) }
}

pub fn parse(text: &[u8], file: &str) -> Result<Vec<Directive>, Problem> {
    let mut directives = Vec::new();
    for (line, number) in lines(text).zip(1..) {
        let origin = || format!("{file}, line {number}");
        let words = words(line)
            .ok_or_else(|| Problem::new(origin(), "Unbalanced quotes in configuration line"))?;
        if let [name, args @ ..] = words.as_slice() {
            directives.push(Directive::new(name, args.to_vec(), origin()));
        }
    }
    Ok(directives)
}

/// Gives each setting's first line the current value, and drops its other lines.
pub fn update(text: &[u8], current: &Settings) -> Vec<u8> {
    let (mut updated, mut seen, ending) = (Vec::new(), HashSet::new(), line_ending(text));
    for line in lines(text) {
        let words = words(line).unwrap_or_default();
        match words.first().and_then(|name| Parameter::find(name)) {
            Some(setting) if !seen.insert(setting.name()) => continue,
            // A `replicaof` line with no address would stop Redis from reading the file.
            Some(setting) if setting.name() == "replicaof" && current.replica_of.is_none() => {
                continue;
            }
            Some(setting) if !is_current(setting, &words[1..], current) => {
                updated.extend(write(setting, current).bytes());
            }
            _ => updated.extend(line),
        }
        updated.extend(ending.bytes());
    }
    updated
}

/// Adds lines at the end. `text` must come from [`update`], which ends its last line.
pub fn append(text: &[u8], missing: &[Parameter], current: &Settings) -> Vec<u8> {
    let is_signed = lines(text).any(|line| line == SIGNATURE.as_bytes());
    let added = (!is_signed).then(|| SIGNATURE.to_owned()).into_iter();
    let added = added.chain(missing.iter().map(|setting| write(*setting, current)));
    let ending = line_ending(text);
    text.iter().copied().chain(added.flat_map(|line| (line + ending).into_bytes())).collect()
}

pub fn line_ending(text: &[u8]) -> &'static str {
    if text.ends_with(b"\r\n") { "\r\n" } else { "\n" }
}

/// Replaces the text's `user` lines by these, below every `include` so that they win. `text` must
/// come from [`update`].
pub fn replace_users(text: &[u8], users: &[Vec<Vec<u8>>]) -> Vec<u8> {
    let is_named = |line: &[u8], wanted: &str| {
        words(line).is_some_and(|words| {
            words.first().is_some_and(|name| name.eq_ignore_ascii_case(wanted.as_bytes()))
        })
    };
    let mut kept: Vec<_> =
        lines(text).filter(|line| !is_named(line, USER)).map(<[u8]>::to_vec).collect();
    let below_includes =
        kept.iter().rposition(|line| is_named(line, "include")).map_or(0, |last| last + 1);
    let place =
        lines(text).position(|line| is_named(line, USER)).unwrap_or(kept.len()).max(below_includes);
    kept.splice(
        place..place,
        users.iter().map(|user| write_line(USER, user.iter().map(Vec::as_slice)).into()),
    );
    kept.iter().flat_map(|line| [line, line_ending(text).as_bytes()]).flatten().copied().collect()
}

fn write(setting: Parameter, current: &Settings) -> String {
    let value = setting.get(current).unwrap_or_default();
    write_line(setting.name(), value.split(|byte| setting.is_list() && *byte == b' '))
}

pub fn write_line<'w>(name: &str, words: impl Iterator<Item = &'w [u8]>) -> String {
    words.fold(name.to_owned(), |line, word| {
        let is_plain = |byte: &u8| byte.is_ascii_graphic() && !b"\"'\\#".contains(byte);
        if !word.is_empty() && word.iter().all(is_plain) {
            format!("{line} {}", String::from_utf8_lossy(word))
        } else {
            format!("{line} {}", quote(word))
        }
    })
}
