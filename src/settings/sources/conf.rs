//! The syntax of redis.conf: a directive on each line, and `#` before a comment.

use super::encoding::{BYTE_ORDER_MARK, lines};
use crate::settings::{Directive, Problem};
use crate::text::quoting::split;

/// A line's words, of which a comment has none. `None` if its quotes do not balance.
fn words(line: &[u8]) -> Option<Vec<Vec<u8>>> {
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
