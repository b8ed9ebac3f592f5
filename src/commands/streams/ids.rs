//! The ways in which commands spell entry ids.

use crate::commands::prelude::*;
use crate::text::number::parse_u64;
use crate::types::stream::StreamId;

pub const INVALID: Error =
    Error::fixed("ERR Invalid stream ID specified as stream command argument");

fn parse(text: &[u8], missing_seq: u64) -> Option<StreamId> {
    const MAX_LEN: usize = 127;
    let mut parts = (text.len() <= MAX_LEN).then_some(text)?.splitn(2, |byte| *byte == b'-');
    let ms = parse_u64(parts.next()?)?;
    Some(StreamId { ms, seq: parts.next().map_or(Some(missing_seq), parse_u64)? })
}

/// `ms-seq`, or `ms` for its first id.
pub fn exact(text: &[u8]) -> Outcome<StreamId> {
    parse(text, 0).ok_or(INVALID)
}

/// Ids that have all been checked, so that a bad one stops a command before it changes anything.
pub fn all_exact(args: Args) -> Outcome<impl ExactSizeIterator<Item = StreamId>> {
    args.clone().try_for_each(|text| exact(text).map(drop))?;
    Ok(args.map(|text| exact(text).expect("checked above")))
}

/// An id, or `-` or `+` for the lowest or highest.
pub fn or_extreme(text: &[u8], missing_seq: u64) -> Outcome<StreamId> {
    match text {
        b"-" => Ok(StreamId::ZERO),
        b"+" => Ok(StreamId::MAX),
        _ => parse(text, missing_seq).ok_or(INVALID),
    }
}

/// The first id of an interval. `(` excludes the one that is given.
pub fn start(text: &[u8]) -> Outcome<StreamId> {
    let Some(excluded) = text.strip_prefix(b"(") else { return or_extreme(text, 0) };
    exact(excluded)?.next().ok_or(Error::fixed("ERR invalid start ID for the interval"))
}

/// The last id of an interval.
pub fn end(text: &[u8]) -> Outcome<StreamId> {
    let Some(excluded) = text.strip_prefix(b"(") else { return or_extreme(text, u64::MAX) };
    let excluded = parse(excluded, u64::MAX).ok_or(INVALID)?;
    excluded.previous().ok_or(Error::fixed("ERR invalid end ID for the interval"))
}
