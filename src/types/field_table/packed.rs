//! A hash table of short fields, which takes neither a pointer nor an allocation for each.
//!
//! It grows as [`Linear`] says. Its buckets are stored in segments, the unit of sharing between
//! copies.

use arrayvec::ArrayVec;
use fastrand::Rng;

use super::bucket::{Bucket, MAX_FIELDS, Pair, Slot};
use crate::types::capture::{Capturing, Fragment, Row, Rows};
use crate::types::table::{Linear, tag_of};
use crate::types::{Chunk, Defragmenter, Key, PrefetchStep, extrapolate, prefetch};

const SEGMENT_BUCKETS: usize = 64;
/// An insertion splits a bucket when there are more fields than this to each.
const MAX_LOAD: usize = 12;
/// A removal merges two when there are fewer than this.
const MIN_LOAD: usize = 9;
/// For a longer field, a record's overhead is small, and moving the bucket's bytes is not.
pub const MAX_FIELD_BYTES: usize = 128;
const EVERY_RANK: u64 = u64::MAX;

#[derive(Clone, Default)]
pub struct PackedTable {
    segments: Vec<Chunk<Vec<Bucket>>>,
    pub linear: Linear,
    len: usize,
    /// No bucket has more fields than this.
    longest: usize,
    unsaved: Capturing<Unsaved>,
}

/// Where a field is. It stays valid until the next insertion or removal.
#[derive(Clone, Copy)]
pub struct Position(usize, Slot);

/// What a snapshot has yet to get; see [`crate::types::capture`].
struct Unsaved {
    /// For each bucket, a bit for each rank whose field is saved or is newer than the snapshot. So
    /// are all the fields of a bucket past the end.
    saved: Vec<u64>,
    /// The buckets before this one are saved.
    next: usize,
    set_aside: Rows,
}

impl PackedTable {
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    /// `None` past the last bucket.
    #[inline]
    fn get(&self, index: usize) -> Option<&Bucket> {
        self.segments.get(index / SEGMENT_BUCKETS)?.get(index % SEGMENT_BUCKETS)
    }

    #[inline]
    fn bucket(&self, index: usize) -> &Bucket {
        &self.segments[index / SEGMENT_BUCKETS][index % SEGMENT_BUCKETS]
    }

    #[inline]
    fn bucket_mut(&mut self, index: usize) -> &mut Bucket {
        &mut self.segments[index / SEGMENT_BUCKETS].to_mut()[index % SEGMENT_BUCKETS]
    }

    #[inline]
    pub fn find(&self, key: Key) -> Option<(Position, Pair<'_>)> {
        let index = self.linear.index_of(key.hash);
        let (slot, pair) = self.get(index)?.find(tag_of(key.hash), &key)?;
        Some((Position(index, slot), pair))
    }

    /// Adds a field that is not in the table, unless it is too long or its bucket is full.
    #[inline]
    pub fn try_insert(&mut self, key: Key, value: &[u8]) -> bool {
        if key.len() + value.len() > MAX_FIELD_BYTES {
            return false;
        }
        if self.len >= self.linear.buckets * MAX_LOAD {
            self.split();
        }
        let index = self.linear.index_of(key.hash);
        let rank = self.bucket(index).len();
        if rank == MAX_FIELDS {
            return false;
        }
        self.preserve(index, 1 << rank);
        self.bucket_mut(index).push(Pair { tag: tag_of(key.hash), name: &key, value });
        (self.len, self.longest) = (self.len + 1, self.longest.max(rank + 1));
        true
    }

    /// The new value must be as long as the old.
    #[inline]
    pub fn overwrite(&mut self, Position(index, slot): Position, value: &[u8]) {
        self.preserve(index, 1 << slot.rank);
        self.bucket_mut(index).overwrite(slot, value);
    }

    pub fn remove_at(&mut self, Position(index, slot): Position) {
        self.preserve(index, 1 << slot.rank);
        if let Some(saved) = self.unsaved.0.as_mut().and_then(|it| it.saved.get_mut(index)) {
            // The later fields move down a rank, and their bits with them.
            let earlier = (1 << slot.rank) - 1;
            *saved = *saved & earlier | (*saved >> 1 | 1 << (MAX_FIELDS - 1)) & !earlier;
        }
        self.bucket_mut(index).remove(slot);
        self.len -= 1;
        if self.len < (self.linear.buckets - 1) * MIN_LOAD {
            self.merge();
            self.move_some_buckets();
        }
    }

    /// As a table shrinks, its buckets leave the allocator's larger size classes, and the few that
    /// stay would each keep a page. So all are copied in turn, which gathers them on fewer pages.
    fn move_some_buckets(&mut self) {
        const PER_MERGE: usize = 8;
        let buckets = self.linear.buckets;
        for index in (buckets * PER_MERGE..(buckets + 1) * PER_MERGE)
            .map(|it| it % buckets.next_power_of_two())
        {
            let segment = self.segments.get_mut(index / SEGMENT_BUCKETS).and_then(Chunk::unshared);
            if let Some(bucket) = segment.and_then(|it| it.get_mut(index % SEGMENT_BUCKETS)) {
                *bucket = bucket.clone();
            }
        }
    }

    fn split(&mut self) {
        let added = self.linear.buckets;
        if added.is_multiple_of(SEGMENT_BUCKETS) {
            // Only the first segment grows by doubling, which keeps small tables small.
            let buckets = Vec::with_capacity(if added == 0 { 1 } else { SEGMENT_BUCKETS });
            self.segments.reserve_exact(usize::from(added == 0));
            self.segments.push(Chunk::Own(buckets));
        }
        self.segments[added / SEGMENT_BUCKETS].to_mut().push(Bucket::default());
        self.linear = Linear::new(added + 1);
        let source = self.linear.parent_of_last();
        self.preserve(source, EVERY_RANK);
        let mut halves = [const { ArrayVec::<Pair, MAX_FIELDS>::new_const() }; 2];
        for pair in self.bucket(source).iter() {
            let moves = self.linear.index_of(Key::new(pair.name).hash) != source;
            halves[usize::from(moves)].push(pair);
        }
        let [staying, moving] = halves.map(|pairs| Bucket::of(&pairs));
        *self.bucket_mut(added) = moving;
        *self.bucket_mut(source) = staying;
        // By the next split it has arrived.
        self.get(Linear::new(added + 2).parent_of_last()).map(Bucket::prefetch_whole);
    }

    fn merge(&mut self) {
        let (removed, target) = (self.linear.buckets - 1, self.linear.parent_of_last());
        if self.bucket(removed).len() + self.bucket(target).len() > MAX_FIELDS {
            return;
        }
        self.preserve(removed, EVERY_RANK);
        self.preserve(target, EVERY_RANK);
        let pairs = self.bucket(target).iter().chain(self.bucket(removed).iter());
        let merged = Bucket::of(&pairs.collect::<ArrayVec<_, MAX_FIELDS>>());
        self.longest = self.longest.max(merged.len());
        *self.bucket_mut(target) = merged;
        self.segments[removed / SEGMENT_BUCKETS].to_mut().pop();
        self.segments.truncate(removed.div_ceil(SEGMENT_BUCKETS));
        self.linear = Linear::new(removed);
    }

    /// Every field, from a bucket on and round to the one before it.
    pub fn iter_from(&self, first: usize) -> impl Iterator<Item = Pair<'_>> + Clone {
        const AHEAD: usize = 2;
        (first..self.linear.buckets).chain(0..first).flat_map(|index| {
            self.get(index + AHEAD).map(Bucket::prefetch_whole);
            self.bucket(index).iter()
        })
    }

    /// The fields that share a bucket with a hash.
    pub fn neighbours(&self, hash: u64) -> impl Iterator<Item = Pair<'_>> {
        self.get(self.linear.index_of(hash)).into_iter().flat_map(Bucket::iter)
    }

    /// Picks a field, each with the same chance, by drawing positions until one is occupied. The
    /// table must not be empty.
    pub fn random(&self, rng: &mut Rng) -> (Position, Pair<'_>) {
        let ranks = self.longest.min(self.len);
        loop {
            let (index, rank) = (rng.usize(..self.linear.buckets), rng.usize(..ranks));
            let bucket = self.bucket(index);
            if rank < bucket.len() {
                let (slot, _) = bucket.slots().nth(rank).expect("the rank is in the bucket");
                return (Position(index, slot), bucket.at(slot));
            }
        }
    }

    #[inline]
    pub fn prefetch_step(&self, hash: u64, step: PrefetchStep) {
        let Some(bucket) = self.get(self.linear.index_of(hash)) else { return };
        match step {
            PrefetchStep::First => prefetch(bucket),
            PrefetchStep::Second => bucket.prefetch_rows(),
            PrefetchStep::Third => bucket.prefetch_field(tag_of(hash)),
        }
    }

    pub fn heap_bytes(&self, samples: usize) -> usize {
        let buckets = self.segments.iter().flat_map(|segment| segment.iter());
        // Buckets differ in their number of fields, so it is the fields that are counted up.
        let sizes = buckets.flat_map(|it| (0..it.len()).map(|_| it.heap_bytes() / it.len()));
        self.linear.buckets * size_of::<Bucket>() + extrapolate(sizes, self.len, samples)
    }

    /// Defragments one bucket.
    pub fn defragment(&mut self, index: usize, defragmenter: &mut Defragmenter) {
        let Some(buckets) = self.segments[index / SEGMENT_BUCKETS].unshared() else { return };
        if index.is_multiple_of(SEGMENT_BUCKETS) {
            defragmenter.vector(buckets);
        }
        buckets[index % SEGMENT_BUCKETS].defragment(defragmenter);
    }

    /// A copy that shares every segment until either table writes to it.
    pub fn share(&mut self) -> Self {
        let segments = self.segments.iter_mut().map(Chunk::share).collect();
        Self { segments, unsaved: Capturing::default(), ..*self }
    }

    pub fn begin_capture(&mut self) {
        let saved = vec![0; self.linear.buckets];
        self.unsaved.0 = Some(Box::new(Unsaved { saved, next: 0, set_aside: Rows::default() }));
    }

    pub fn end_capture(&mut self) {
        self.unsaved.0 = None;
    }

    /// Sets aside the unsaved fields at some ranks of a bucket, which are about to change.
    #[inline]
    fn preserve(&mut self, index: usize, ranks: u64) {
        if let Some(mut unsaved) = self.unsaved.0.take() {
            let Unsaved { saved, set_aside, .. } = &mut *unsaved;
            self.save(saved, index, ranks, |row| _ = set_aside.push(row));
            self.unsaved.0 = Some(unsaved);
        }
    }

    /// Marks some ranks of a bucket as saved, and hands over the fields of those that were not.
    fn save(&self, saved: &mut [u64], index: usize, ranks: u64, mut take: impl FnMut(Row)) {
        let (Some(saved), Some(bucket)) = (saved.get_mut(index), self.get(index)) else { return };
        let wanted = ranks & !*saved;
        *saved |= ranks;
        for (slot, _) in bucket.slots().filter(|(slot, _)| wanted >> slot.rank & 1 != 0) {
            let Pair { name, value, .. } = bucket.at(slot);
            take(Row { value: value.into(), ..Row::named(name) });
        }
    }

    /// See [`crate::types::DataType::capture`].
    pub fn capture(&mut self, out: &mut Fragment, effort: usize) -> bool {
        let mut unsaved = self.unsaved.0.take().expect("the capture has begun");
        let Unsaved { saved, next, set_aside } = &mut *unsaved;
        std::mem::take(set_aside).iter().for_each(|row| out.add_row(row));
        while out.effort() < effort && *next < saved.len() {
            self.get(*next + 1).map(Bucket::prefetch_whole);
            self.save(saved, *next, EVERY_RANK, |row| out.add_row(row));
            out.note_skipped();
            *next += 1;
        }
        let is_done = *next == saved.len();
        self.unsaved.0 = Some(unsaved);
        is_done
    }
}
