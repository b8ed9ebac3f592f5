//! What the commands of Bloom and cuckoo filters have in common.

use bytes::Bytes;

use super::too_large;
use crate::commands::prelude::*;
use crate::types::probabilistic::{Bloom, Cuckoo, Layout, Paged, TooLarge};
use crate::types::{DataType, PREFETCH_WINDOW, Stored};

pub const NOT_FOUND: Error = Error::fixed("ERR not found");
pub const EXISTS: Error = Error::fixed("ERR item exists");
pub const UNKNOWN_ARGUMENT: Error = Error::fixed("Unknown argument received");
pub const BAD_CAPACITY: Error = Error::fixed("Bad capacity");

pub fn cannot_create(size: TooLarge) -> Error {
    too_large("ERR Insufficient memory to create filter", size)
}

pub fn cannot_grow(size: TooLarge) -> Error {
    too_large("ERR Insufficient memory to expand filter", size)
}

/// Stores a new filter. It is propagated by its header, since the settings that went into it may be
/// others where it is replayed.
pub fn create<T: Layout>(call: &mut Call, key: Key, filter: T)
where
    Paged<T>: Stored,
{
    // RedisBloom takes a header only for a key that does not exist.
    if call.db.contains(key) {
        call.db.propagate(|record| _ = record.arg("DEL").arg(key));
    }
    call.db.propagate(|record| _ = record.args(T::LOAD_CHUNK).arg(key).int(1).arg(filter.header()));
    call.db.store(key, Paged::new(filter), Event::SILENT);
}

/// Propagates a command that has added items, without the last `refused`, for which there was no
/// memory. It is called where the command's own arguments are not propagated, or must not be.
pub fn propagate_additions(call: &mut Call, refused: usize) {
    let (name, request) = (call.command.name, call.args.request());
    let args = request.args().take(request.argc() - refused).skip(1);
    call.db.propagate(|record| _ = record.arg(name).args(args));
}

/// A filter that can be asked for an item.
pub trait Membership: Stored {
    fn has(&self, item: &[u8]) -> bool;
}

impl Membership for Bloom {
    #[inline]
    fn has(&self, item: &[u8]) -> bool {
        self.contains(item)
    }
}

impl Membership for Cuckoo {
    #[inline]
    fn has(&self, item: &[u8]) -> bool {
        self.contains(item)
    }
}

/// A key of another type has no items.
pub fn exists<T: Membership>(call: &mut Call) -> Outcome {
    let (filter, item) = (call.db.get::<T>(call.args.key()?).unwrap_or(None), call.args.bytes()?);
    call.reply.boolean(filter.is_some_and(|filter| filter.has(item)))
}

pub fn mexists<T: Membership>(call: &mut Call) -> Outcome {
    let filter = call.db.get::<T>(call.args.key()?).unwrap_or(None);
    call.reply.array(call.args.len())?;
    while let Some(item) = call.args.next() {
        filter.inspect(|filter| prefetch_next(*filter, &call.args));
        call.reply.boolean(filter.is_some_and(|filter| filter.has(item)))?;
    }
    Ok(())
}

/// Call it for each of a command's items, with those after it. It prefetches them in bursts.
#[inline]
pub fn prefetch_next(filter: &impl DataType, rest: &Args) {
    if rest.len().is_multiple_of(PREFETCH_WINDOW) {
        rest.clone().take(PREFETCH_WINDOW).for_each(|item| filter.prefetch_item(item));
    }
}

/// The iterator after a step of SCANDUMP, and its chunk. A large one is copied on the reader.
pub fn next_chunk<T: Layout>(
    filter: &Paged<T>,
    iterator: i64,
    reply: &Reply,
) -> Outcome<Option<(i64, Bytes)>> {
    /// Copying so many bytes is about as much work as replying with one element.
    const BYTES_PER_ELEMENT: usize = 64;
    if iterator == 0 {
        return Ok(Some((1, filter.header().into())));
    }
    reply.expect_work(filter.chunk_len(iterator) / BYTES_PER_ELEMENT)?;
    Ok(filter.chunk(iterator).map(|chunk| (iterator + chunk.len() as i64, chunk.into())))
}
