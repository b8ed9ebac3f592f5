//! The commands of filters and sketches. Their replies and error texts are RedisBloom's.
//!
//! As there, they publish no keyspace notifications of their own.

pub mod bloom;
pub mod count_min;
pub mod cuckoo;
mod filters;
pub mod t_digest;
pub mod top_k;

use crate::commands::prelude::*;
use crate::keyspace::Edit;
use crate::state::{OUT_OF_MEMORY, State};
use crate::types::Stored;
use crate::types::probabilistic::{Layout, PAGE_BYTES, Paged, TooLarge};

/// The most bytes that a value may be given. What a master or a log has done must be done here too.
fn room(state: &State, is_replaying: bool) -> usize {
    match state.memory.limit() {
        _ if is_replaying => usize::MAX,
        0 => state.memory.available(),
        limit => limit.min(state.memory.available()),
    }
}

fn too_large(message: &str, TooLarge { bytes, limit }: TooLarge) -> Error {
    Error::verbatim(format!("{message}: it would take {bytes} bytes, and the limit is {limit}"))
}

/// Refuses to take more than the process has left, or to pass `maxmemory` by more than one value may.
/// That setting is not checked within a command, transaction or script.
fn check_free_memory(state: &State, is_replaying: bool, bytes: usize) -> Outcome {
    /// Any write may take this much.
    const NEGLIGIBLE: usize = 64 * 1024;
    if bytes <= NEGLIGIBLE || is_replaying {
        return Ok(());
    }
    let most = state.memory.available().min(room(state, false).saturating_mul(2));
    let data = state.process.host().used_memory().saturating_sub(state.replica_buffers());
    if data.saturating_add(bytes) > most { Err(OUT_OF_MEMORY) } else { Ok(()) }
}

/// The same before adding items, which may write to pages that are still blank.
#[inline]
fn check_filling<T: Layout>(
    value: &Paged<T>,
    items: usize,
    state: &State,
    is_replaying: bool,
) -> Outcome {
    const PAGES_PER_ITEM: usize = 64;
    let most = items.saturating_mul(PAGES_PER_ITEM * PAGE_BYTES);
    check_free_memory(state, is_replaying, value.unwritten_bytes().min(most))
}

fn edit_existing<'a, T: Stored>(
    db: &'a mut crate::keyspace::Keyspace,
    key: Key<'a>,
    missing: Error,
) -> Outcome<Edit<'a, T>> {
    db.edit(key, Event::SILENT)?.ok_or(missing)
}

/// The arguments after `keyword`, wherever that stands. RedisBloom passes over what it does not know.
fn after<'a>(args: &Args<'a>, keyword: &str) -> Option<Args<'a>> {
    let mut rest = args.clone();
    rest.any(|arg| arg.eq_ignore_ascii_case(keyword.as_bytes())).then_some(rest)
}

/// The one of `keywords` that `word` is, or is the start of.
fn expand(word: &[u8], keywords: &[&'static str]) -> Option<&'static str> {
    keywords.iter().copied().find(|keyword| {
        let start = keyword.as_bytes().get(..word.len());
        !word.is_empty() && start.is_some_and(|start| start.eq_ignore_ascii_case(word))
    })
}

/// Replies with a map whose names are simple strings.
fn reply_with_counts(reply: &mut Reply, fields: &[(&str, i64)]) -> Outcome {
    reply.map(fields.len())?;
    fields.iter().try_for_each(|(name, value)| reply.status(name).and_then(|()| reply.int(*value)))
}
