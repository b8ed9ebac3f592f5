//! Bloom and cuckoo filters, count-min sketches, top-k sketches and t-digests.
//!
//! Their hashes, sizes and stored forms are RedisBloom's, so that a value gives the same answers on
//! either server. All but the t-digest are a few fields around large arrays: `pages` is the array,
//! and `paged` makes a data type of anything that is built so.

pub mod bloom;
pub mod count_min;
pub mod cuckoo;
mod distribution;
mod paged;
mod pages;
mod snapshot;
pub mod t_digest;
#[cfg(test)]
mod tests;
pub mod top_k;

pub use distribution::Distribution;
pub use paged::{BadChunk, Layout, Paged};
pub use pages::PAGE_BYTES;
pub use t_digest::TDigest;

pub type Bloom = Paged<bloom::Filter>;
pub type Cuckoo = Paged<cuckoo::Filter>;
pub type CountMin = Paged<count_min::Sketch>;
pub type TopK = Paged<top_k::Sketch>;

/// The most bytes of one sub-filter: the longest string that an RDB file is read with.
pub const MAX_SUB_FILTER: usize = u32::MAX as usize;
/// The most bytes of a filter with all its sub-filters.
pub const MAX_FILTER: u64 = 64 << 30;
/// The most bytes of a new sketch's counters. A rewrite as commands has only RESTORE for them.
pub const MAX_SKETCH: usize = 1 << 30;
/// The most rows of a sketch. An item is hashed once for each.
pub const MAX_DEPTH: u32 = 1 << 16;

/// A value would take more bytes than it may.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TooLarge {
    pub bytes: u64,
    pub limit: u64,
}

impl TooLarge {
    /// Gives `bytes` back if they are within the limit.
    pub fn check(bytes: u64, limit: usize) -> Result<usize, Self> {
        let limit = limit as u64;
        if bytes <= limit { Ok(bytes as usize) } else { Err(Self { bytes, limit }) }
    }

    /// The same for a new sub-filter, after others that take `held` bytes of the `room`.
    fn check_sub_filter(bytes: u64, held: u64, room: usize) -> Result<usize, Self> {
        let (total, limit) = (held.saturating_add(bytes), MAX_FILTER.min(room as u64));
        let len = Self::check(bytes, MAX_SUB_FILTER)?;
        if total <= limit { Ok(len) } else { Err(Self { bytes: total, limit }) }
    }
}

/// Why a filter takes no further item.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Full {
    /// It has been told not to grow, or can have no further sub-filter.
    Fixed,
    TooLarge(TooLarge),
}

/// Why the header of a SCANDUMP is refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BadHeader {
    Malformed,
    TooLarge(TooLarge),
}

/// Takes the next field of a header.
fn field<const N: usize>(header: &mut &[u8]) -> Result<[u8; N], BadHeader> {
    let (field, rest) = header.split_first_chunk().ok_or(BadHeader::Malformed)?;
    *header = rest;
    Ok(*field)
}
