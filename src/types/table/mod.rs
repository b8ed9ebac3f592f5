//! The hash table behind the keyspace, large sorted sets and the long fields of hashes and sets.
//!
//! It grows and shrinks a bucket at a time, as [`Linear`] says.
//! Buckets are stored in segments, which are the unit of allocation and of sharing between copies.

mod bucket;
mod capture;
mod linear;
mod live;
mod sweep;
#[cfg(test)]
mod tests;

use std::mem;

use bucket::Bucket;
pub(super) use bucket::tag_of;
use capture::{EVERY_RANK, Unsaved, bit_of};
pub(super) use linear::Linear;
use live::Liveness;
pub use sweep::Sweep;

use super::capture::Capturing;
use super::{Chunk, Defragmenter, Key, NEVER, extrapolate, prefetch};

const SEGMENT_BUCKETS: usize = 512;
/// An insertion splits a bucket when there are more items than this to each.
const MAX_LOAD: usize = 5;
/// A removal merges buckets when there are fewer items than this to each. The keyspace leaves more to
/// the background, which no collection has.
const MIN_LOAD: usize = 4;
const MIN_KEYSPACE_LOAD: usize = 1;
/// [`Table::shrink_step`] merges buckets until there are this many items to each.
const TIDY_LOAD: usize = 3;
/// How many lookups [`Table::prefetch`] overlaps.
pub const PREFETCH_WINDOW: usize = 16;
/// Prefetching gains nothing in a table of up to so many items.
pub(super) const STAYS_IN_CACHE: usize = 4096;

/// What a table holds: a thin pointer to something with a key.
pub trait Item: Clone {
    /// Whether its table is a database's, on which [`Table::shrink_step`] is called.
    const IS_KEY: bool = false;
    /// Whether its table keeps what [`Table::maybe_live`] needs.
    const TRACKS_LIVENESS: bool = false;

    fn key(&self) -> &[u8];

    /// The item needs no attention from [`Table::sweep`] until after this time.
    fn due(&self) -> i64 {
        NEVER
    }

    /// Whether [`Table::next_volatile_bucket`] is to find it.
    fn is_volatile(&self) -> bool {
        false
    }

    fn prefetch(&self);
}

/// The memory accesses of a lookup, each of which needs the one before it.
#[derive(Clone, Copy)]
pub enum PrefetchStep {
    First,
    Second,
    Third,
}

/// Where an item is. It stays valid until the next insertion or removal.
#[derive(Clone, Copy, Debug)]
pub struct Position {
    bucket: usize,
    /// The item's index in the bucket's chain.
    rank: usize,
}

#[derive(Clone)]
struct Buckets<T> {
    chains: Vec<Bucket<T>>,
    /// For each chain, a time before which none of its items is due. Missing means never.
    due: Vec<i64>,
}

impl<T> Default for Buckets<T> {
    fn default() -> Self {
        Self { chains: Vec::new(), due: Vec::new() }
    }
}

/// Up to [`SEGMENT_BUCKETS`] buckets.
#[derive(Clone)]
struct Segment<T> {
    buckets: Chunk<Buckets<T>>,
    /// None of its items is due before this.
    due: i64,
    /// A bit for each bucket that may hold a volatile item, unless none does.
    volatile: Option<Box<[u64; SEGMENT_BUCKETS / 64]>>,
    liveness: Liveness,
}

#[derive(Clone)]
pub struct Table<T> {
    segments: Vec<Segment<T>>,
    linear: Linear,
    len: usize,
    /// No chain is longer than this.
    longest: usize,
    due: i64,
    /// The bucket at which [`Self::sweep`] goes on.
    swept: usize,
    unsaved: Capturing<Unsaved<T>>,
}

impl<T> Default for Table<T> {
    fn default() -> Self {
        Self {
            segments: Vec::new(),
            linear: Linear::default(),
            len: 0,
            longest: 0,
            due: NEVER,
            swept: 0,
            unsaved: Capturing::default(),
        }
    }
}

impl<T: Item> Table<T> {
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The bytes of the table and its items, estimated from so many of them.
    pub fn heap_bytes(&self, samples: usize, item_bytes: impl Fn(&T) -> usize) -> usize {
        let chains = self.segments.iter().flat_map(|segment| &segment.buckets.chains);
        size_of::<Self>()
            + extrapolate(chains.map(Bucket::chain_bytes), self.linear.buckets, samples)
            + extrapolate(self.iter().map(item_bytes), self.len, samples)
    }

    pub fn bucket_count(&self) -> usize {
        self.linear.buckets
    }

    pub(super) fn linear(&self) -> Linear {
        self.linear
    }

    /// `None` only in a table that has no buckets.
    #[inline]
    fn chain(&self, index: usize) -> Option<&Bucket<T>> {
        self.segments.get(index / SEGMENT_BUCKETS)?.buckets.chains.get(index % SEGMENT_BUCKETS)
    }

    #[inline]
    fn chain_mut(&mut self, index: usize) -> &mut Bucket<T> {
        &mut self.segments[index / SEGMENT_BUCKETS].buckets.to_mut().chains[index % SEGMENT_BUCKETS]
    }

    #[inline]
    pub fn find(&self, key: Key) -> Option<(Position, &T)> {
        let bucket = self.linear.index_of(key.hash);
        let (rank, item) = self.chain(bucket)?.find(tag_of(key.hash), key.bytes)?;
        Some((Position { bucket, rank }, item))
    }

    #[inline]
    pub fn get(&self, key: Key) -> Option<&T> {
        self.find(key).map(|(_, item)| item)
    }

    #[inline]
    pub fn at(&self, position: Position) -> &T {
        self.chain(position.bucket)
            .and_then(|chain| chain.get(position.rank))
            .expect("a current position")
    }

    /// The key must stay the same. If the item becomes due earlier, call [`Self::note_due`].
    #[inline(always)]
    pub fn at_mut(&mut self, position: Position) -> &mut T {
        self.preserve(position.bucket, |_| bit_of(position.rank));
        self.chain_mut(position.bucket)
            .slot_mut(position.rank)
            .1
            .as_mut()
            .expect("a current position")
    }

    /// Adds an item whose key has this hash and is not in the table.
    pub fn insert_new(&mut self, hash: u64, item: T) -> Position {
        if self.len >= self.linear.buckets * MAX_LOAD {
            self.split();
        }
        self.len += 1;
        self.place(hash, item)
    }

    fn place(&mut self, hash: u64, item: T) -> Position {
        let bucket = self.linear.index_of(hash);
        self.lower_due(bucket, item.due());
        Position { bucket, rank: self.push(bucket, tag_of(hash), item) }
    }

    fn push(&mut self, bucket: usize, tag: u8, item: T) -> usize {
        self.preserve(bucket, |table| bit_of(table.bucket(bucket).count()));
        if item.is_volatile() {
            self.note_volatile(bucket);
        }
        self.count_liveness(bucket, &item, true);
        let rank = self.chain_mut(bucket).push(tag, item);
        self.longest = self.longest.max(rank + 1);
        rank
    }

    pub fn remove(&mut self, key: Key) -> Option<T> {
        let (position, _) = self.find(key)?;
        Some(self.remove_at(position))
    }

    pub fn remove_at(&mut self, position: Position) -> T {
        let Position { bucket, rank } = position;
        self.preserve(bucket, |table| bit_of(rank) | bit_of(table.bucket(bucket).count() - 1));
        let item = self.chain_mut(bucket).swap_remove(rank);
        self.count_liveness(bucket, &item, false);
        self.len -= 1;
        let least = if T::IS_KEY {
            self.linear.buckets * MIN_KEYSPACE_LOAD
        } else {
            (self.linear.buckets - 1) * MIN_LOAD
        };
        if self.linear.buckets > 1 && self.len < least {
            self.merge();
        }
        item
    }

    /// Makes buckets for this many more items, so that inserting them splits none.
    pub fn reserve(&mut self, items: usize) {
        while self.len + items > self.linear.buckets * MAX_LOAD {
            self.split();
        }
    }

    /// Gives back one bucket of a sparse table. Returns whether there was one to give.
    pub fn shrink_step(&mut self) -> bool {
        let sparse = self.linear.buckets > 1 && self.len < self.linear.buckets * TIDY_LOAD;
        if sparse {
            self.merge();
        }
        sparse
    }

    fn split(&mut self) {
        let added = self.linear.buckets;
        if added.is_multiple_of(SEGMENT_BUCKETS) {
            // Only the first segment grows by doubling, which keeps small tables small.
            let chains = Vec::with_capacity(if added == 0 { 1 } else { SEGMENT_BUCKETS });
            self.segments.reserve_exact(usize::from(added == 0));
            self.segments.push(Segment {
                buckets: Chunk::Own(Buckets { chains, due: Vec::new() }),
                due: NEVER,
                volatile: None,
                liveness: Liveness::default(),
            });
        }
        self.segments[added / SEGMENT_BUCKETS].buckets.to_mut().chains.push(Bucket::default());
        self.linear = Linear::new(added + 1);
        let source = self.linear.parent_of_last();
        self.preserve(source, |_| EVERY_RANK);
        let mut chain = mem::take(self.chain_mut(source));
        self.take_due(source);
        while let Some((_, _, item)) = chain.pop() {
            self.count_liveness(source, &item, false);
            self.place(Key::new(item.key()).hash, item);
        }
        // The next split will hash these keys, and by then they have arrived.
        if let Some(next) = self.chain(Linear::new(added + 2).parent_of_last()) {
            next.iter().for_each(T::prefetch);
        }
    }

    fn merge(&mut self) {
        let removed = self.linear.buckets - 1;
        let target = self.linear.parent_of_last();
        self.preserve(removed, |_| EVERY_RANK);
        let due = self.take_due(removed);
        let mut chain = self.segments[removed / SEGMENT_BUCKETS]
            .buckets
            .to_mut()
            .chains
            .pop()
            .expect("the last bucket");
        chain.iter().for_each(|item| self.count_liveness(removed, item, false));
        self.segments.truncate(removed.div_ceil(SEGMENT_BUCKETS));
        self.linear = Linear::new(removed);
        self.lower_due(target, due);
        while let Some((_, tag, item)) = chain.pop() {
            self.push(target, tag, item);
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = &T> + Clone {
        self.segments.iter().flat_map(|segment| &segment.buckets.chains).flat_map(Bucket::iter)
    }

    /// Like [`Self::iter`], for a caller that reads every item: they are loaded ahead of it.
    pub fn stream(&self) -> impl Iterator<Item = &T> + Clone {
        let mut ahead = self.iter().skip(PREFETCH_WINDOW / 2);
        self.iter().inspect(move |_| _ = ahead.next().map(T::prefetch))
    }

    /// Visits the items of one bucket, whose keys and due times must stay as they are. It is for
    /// going through the buckets in order, and prefetches accordingly.
    pub fn visit_bucket(&mut self, bucket: usize, mut visit: impl FnMut(&mut T)) {
        const AHEAD: usize = 2;

        self.chain(bucket + AHEAD).inspect(|chain| chain.iter().for_each(T::prefetch));
        let len = self.chain(bucket).map_or(0, |chain| chain.iter().count());
        (0..len).for_each(|rank| visit(self.at_mut(Position { bucket, rank })));
    }

    /// Defragments one bucket, whose items `visit` must leave equal. Returns the next bucket.
    pub fn defragment(
        &mut self,
        bucket: usize,
        defragmenter: &mut Defragmenter,
        mut visit: impl FnMut(&mut T, &mut Defragmenter),
    ) -> Option<usize> {
        self.chain(bucket + 1).inspect(|chain| chain.iter().for_each(T::prefetch));
        if let Some(buckets) = self.segments.get_mut(bucket / SEGMENT_BUCKETS)?.buckets.unshared() {
            if bucket.is_multiple_of(SEGMENT_BUCKETS) {
                defragmenter.vector(&mut buckets.chains);
                defragmenter.vector(&mut buckets.due);
            }
            buckets.chains.get_mut(bucket % SEGMENT_BUCKETS)?.defragment(defragmenter, &mut visit);
        }
        Some(bucket + 1).filter(|next| *next < self.linear.buckets)
    }

    /// The items that share a bucket with a hash.
    pub fn neighbours(&self, hash: u64) -> impl Iterator<Item = &T> {
        self.bucket(self.linear.index_of(hash))
    }

    /// The items of one bucket.
    pub fn bucket(&self, index: usize) -> impl Iterator<Item = &T> + Clone {
        self.chain(index).into_iter().flat_map(Bucket::iter)
    }

    /// Visits one bucket and returns the next cursor. A scan starts at 0 and ends when it gets 0.
    /// It visits every item that is present throughout; after a shrink, some of them twice.
    pub fn scan<'a>(&'a self, cursor: u64, mut visit: impl FnMut(Position, &'a T)) -> u64 {
        let bucket = self.linear.index_of(cursor);
        let Some(chain) = self.chain(bucket) else { return 0 };
        chain.iter().for_each(T::prefetch);
        chain.iter().enumerate().for_each(|(rank, item)| visit(Position { bucket, rank }, item));
        self.linear.next_cursor(cursor)
    }

    /// Picks an item, each with the same chance, by drawing positions until one is occupied.
    pub fn random(&self, rng: &mut fastrand::Rng) -> Option<(Position, &T)> {
        let ranks = self.longest.min(self.len);
        (ranks > 0).then(|| {
            loop {
                let (bucket, rank) = (rng.usize(..self.linear.buckets), rng.usize(..ranks));
                if let Some(item) = self.chain(bucket).and_then(|chain| chain.get(rank)) {
                    break (Position { bucket, rank }, item);
                }
            }
        })
    }

    /// Starts loading what lookups of the first [`PREFETCH_WINDOW`] hashes will read: all of the
    /// buckets and then all of the items, so that the cache misses overlap.
    #[inline]
    pub fn prefetch(&self, hashes: impl Iterator<Item = u64>) {
        let mut pending = [None; PREFETCH_WINDOW];
        for (lookup, hash) in pending.iter_mut().zip(hashes) {
            *lookup = self
                .chain(self.linear.index_of(hash))
                .inspect(|chain| prefetch(*chain))
                .map(|chain| (chain, tag_of(hash)));
        }
        for lookup in &mut pending {
            *lookup = lookup.and_then(|(chain, tag)| Some((chain.prefetch_item(tag)?, tag)));
        }
        for (overflow, tag) in pending.into_iter().flatten() {
            overflow.prefetch_item(tag);
        }
    }

    /// One step of [`Self::prefetch`] for one hash. The step before it should have had time to finish.
    #[inline]
    pub fn prefetch_step(&self, hash: u64, step: PrefetchStep) {
        let (Some(chain), tag) = (self.chain(self.linear.index_of(hash)), tag_of(hash)) else {
            return;
        };
        match step {
            PrefetchStep::First => prefetch(chain),
            PrefetchStep::Second => _ = chain.prefetch_item(tag),
            PrefetchStep::Third => _ = chain.prefetch_item(tag).map(|next| next.prefetch_item(tag)),
        }
    }

    /// The item that most likely has this hash, judged by the tags alone. It is for prefetching.
    #[inline]
    pub fn guess(&self, hash: u64) -> Option<&T> {
        self.chain(self.linear.index_of(hash))?.guess(tag_of(hash))
    }

    /// [`Self::prefetch`] for keys not hashed yet, where that is likely to pay.
    #[inline]
    pub fn prefetch_keys(&self, keys: impl ExactSizeIterator<Item = impl AsRef<[u8]>>) {
        if keys.len() > 1 && self.len > STAYS_IN_CACHE {
            self.prefetch(keys.map(|key| Key::new(key.as_ref()).hash));
        }
    }

    /// A copy that shares every segment until either table writes to it.
    pub fn share(&mut self) -> Self {
        let segments = self.segments.iter_mut().map(|segment| Segment {
            buckets: segment.buckets.share(),
            due: segment.due,
            volatile: segment.volatile.clone(),
            liveness: segment.liveness,
        });
        Self { segments: segments.collect(), unsaved: Capturing::default(), ..*self }
    }
}
