//! The arithmetic of linear hashing.
//!
//! A table grows by splitting one bucket and shrinks by merging one, so there is never a second
//! table, a long pause or a large allocation. With `n` buckets and `mask + 1` the next power of
//! two, a hash lives in bucket `hash & mask`, or in `hash & (mask >> 1)` if the former does not
//! exist yet.
//!
//! Read with its bits reversed, each bucket covers one unbroken range of hashes, and a split or a
//! merge only moves a boundary. A scan cursor is a point on that line, which is why a scan misses
//! nothing however the table is resized between calls.

/// A table's number of buckets, and what follows from it.
#[derive(Clone, Copy, Default)]
pub struct Linear {
    pub buckets: usize,
    mask: usize,
}

impl Linear {
    pub fn new(buckets: usize) -> Self {
        Self { buckets, mask: buckets.next_power_of_two() - 1 }
    }

    #[inline]
    pub fn index_of(self, hash: u64) -> usize {
        let index = hash as usize & self.mask;
        if index < self.buckets { index } else { index & (self.mask >> 1) }
    }

    /// The bucket from which the last one was split, and into which it is merged.
    pub fn parent_of_last(self) -> usize {
        (self.buckets - 1) & (self.mask >> 1)
    }

    /// Where the range of the cursor's bucket ends. After the last range, that is 0.
    pub fn next_cursor(self, cursor: u64) -> u64 {
        let half = self.mask >> 1;
        let is_split = self.index_of(cursor) | (self.mask ^ half) < self.buckets;
        let mask = if is_split { self.mask } else { half };
        (cursor | !(mask as u64)).reverse_bits().wrapping_add(1).reverse_bits()
    }
}
