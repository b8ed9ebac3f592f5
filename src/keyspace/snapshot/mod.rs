//! The data of one instant, handed out in slices while writes go on, with no fork.
//!
//! Each entry has a mark, and between snapshots every mark equals its database's. A snapshot
//! begins by flipping the databases' marks, which makes every entry unsaved at once. An unsaved
//! entry is captured, and its mark flipped, by whichever comes first: the walk over the table, or
//! a write, which captures it before changing it. New entries are born saved.
//!
//! The unsaved entries and their database's number at the instant belong to the [`Db`], so they
//! travel with it through SWAPDB, and a flushed `Db` is kept until its walk is done.
//!
//! A small value is captured by copying it. A large one is only registered in [`large`], and the
//! same race between the walk and the writes is then run for each of its elements.

mod large;
mod slice;

use std::mem;
use std::ops::Range;
use std::sync::Arc;

use large::{LargeValues, Location, SAMPLES};
pub use slice::{KeyHeader, LargeValuePart, Slice, WalkProgress, WholeKeys};

use super::{Db, Free, Keyspace, SlotFilter};
use crate::cluster::SlotSet;
use crate::types::{Entry, Key, Position};

/// The memory of a flushed database is estimated from this many of its keys.
const KEYS_WEIGHED: usize = 1024;

/// A database's part in the snapshot.
#[derive(Default)]
pub(super) struct DbWalk {
    /// An entry whose mark differs from this is unsaved.
    pub mark: bool,
    pub unsaved: usize,
    /// The database's number at the instant, which SWAPDB does not change.
    number: usize,
    pub next_bucket: usize,
    /// How many keys have been evicted since the instant.
    pub evicted: usize,
    /// If there are any, the entries of other slots only have their marks flipped.
    slots: SlotFilter,
}

impl DbWalk {
    /// Whether a change to the entry may have to copy some of it first.
    #[inline]
    pub fn needs(&self, entry: &Entry) -> bool {
        (entry.mark() != self.mark && self.includes(entry)) || entry.is_being_captured()
    }

    #[inline]
    fn includes(&self, entry: &Entry) -> bool {
        self.slots.is_empty() || self.slots.has_key(entry.key())
    }

    /// Captures an entry if it is unsaved. With no slice, the snapshot has been abandoned, and only
    /// the mark is flipped.
    #[inline]
    fn save(
        &mut self,
        entry: &mut Entry,
        place: Location,
        large: &mut LargeValues,
        slice: Option<&mut Slice>,
    ) {
        if entry.mark() == self.mark {
            return;
        }
        entry.set_mark(self.mark);
        self.unsaved -= 1;
        let Some(slice) = slice.filter(|_| self.includes(entry)) else { return };
        let bytes = entry.heap_bytes(SAMPLES);
        if !(large::is_large(entry, bytes) && large.begin(entry, self.number, place, slice)) {
            slice.add_key(self.number, entry, bytes);
        }
    }
}

#[derive(Default)]
pub(super) struct Snapshot {
    /// What writes have captured and nobody has taken yet. `None` unless a snapshot is wanted.
    copies: Option<Slice>,
    large: LargeValues,
    /// Databases that were flushed before they were saved.
    flushed: Vec<Db>,
    /// About what each of those takes.
    flushed_bytes: Vec<usize>,
    /// The databases that may have unsaved entries.
    walking: Range<usize>,
}

/// A database's size at the instant.
#[derive(Clone, Copy)]
pub struct DbSize {
    pub db: usize,
    pub keys: usize,
    pub volatile: usize,
}

/// What would have to be copied for the running snapshot before a key is changed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum CopyCost {
    Nothing,
    /// A copy of the whole value.
    Whole,
    /// A copy of the part that changes. If the value is deleted or replaced, it is kept instead.
    Part,
}

impl Keyspace {
    /// Whether a snapshot, wanted or abandoned, has yet to visit some entries.
    pub fn is_walking(&self) -> bool {
        let Snapshot { walking, flushed, large, .. } = &self.snapshot;
        !walking.is_empty() || !flushed.is_empty() || !large.is_empty()
    }

    /// Whether a snapshot has begun, and has not been abandoned.
    #[inline]
    pub fn is_capturing(&self) -> bool {
        self.snapshot.copies.is_some()
    }

    /// Makes this the instant of a snapshot. The walk of the last one must be over.
    pub fn begin_snapshot(&mut self) -> Vec<DbSize> {
        assert!(!self.is_walking());
        let copies = Some(Slice::default());
        self.snapshot = Snapshot { copies, walking: 0..self.dbs.len(), ..Snapshot::default() };
        let filled = self.dbs.iter_mut().enumerate().filter(|(_, db)| !db.is_empty());
        let begin = |(number, db): (usize, &mut Db)| {
            db.walk =
                DbWalk { mark: !db.walk.mark, unsaved: db.len(), number, ..DbWalk::default() };
            DbSize { db: number, keys: db.len(), volatile: db.volatile() }
        };
        filled.map(begin).collect()
    }

    /// Leaves all but these slots out of the snapshot that has just begun. Returns how many keys remain.
    pub fn limit_snapshot_to(&mut self, slots: &Arc<SlotSet>) -> usize {
        self.dbs.iter_mut().for_each(|db| db.walk.slots = SlotFilter::of(Some(slots.clone())));
        slots.iter().map(|slot| self.count_in_slot(slot)).sum()
    }

    /// Stops capturing. The walk must still be finished before the next snapshot.
    pub fn abandon_snapshot(&mut self) {
        let Snapshot { copies, large, flushed, flushed_bytes, .. } = &mut self.snapshot;
        *copies = None;
        large.abandon(&mut self.dbs, flushed, &mut self.garbage);
        flushed.drain(..).for_each(|db| self.garbage.discard_db(db, Free::Lazily));
        flushed_bytes.clear();
    }

    /// The weight of what writes have captured since it was last taken.
    #[inline]
    pub fn copies_weight(&self) -> usize {
        self.snapshot.copies.as_ref().map_or(0, |slice| slice.weight)
    }

    /// Takes what writes have captured. It must reach the writer before any later slice of the walk.
    pub fn take_copies(&mut self) -> Slice {
        self.snapshot.copies.as_mut().map(mem::take).unwrap_or_default()
    }

    /// The memory of those copies and of the records of large values. Their buffers' spare room is
    /// left out, so that it does not fall when they are taken.
    #[inline]
    pub fn copies_bytes(&self) -> usize {
        slice::with_rounding(self.copies_weight()) + self.snapshot.large.bytes
    }

    /// About what has been deleted or flushed, and is kept only until it is saved.
    #[inline]
    pub fn retained_bytes(&self) -> usize {
        self.snapshot.large.deleted_bytes + self.snapshot.flushed_bytes.iter().sum::<usize>()
    }

    /// Whether [`Self::retained_bytes`] rests on a sample of keys, which may have missed the largest.
    pub fn is_retention_unknown(&self) -> bool {
        self.snapshot.flushed.iter().any(|db| db.len() > KEYS_WEIGHED)
    }

    pub fn copy_cost(&self, db: usize, key: Key) -> CopyCost {
        let db = &self.dbs[db];
        match db.get(key).filter(|entry| self.is_capturing() && db.walk.needs(entry)) {
            None => CopyCost::Nothing,
            Some(entry) if entry.is_being_captured() => CopyCost::Part,
            Some(entry) if large::is_large(entry, entry.heap_bytes(SAMPLES)) => CopyCost::Part,
            Some(_) => CopyCost::Whole,
        }
    }

    /// One step of the walk: until the slice is full, or it has looked at so many buckets.
    pub fn walk_snapshot(&mut self, buckets: usize) -> Slice {
        const BYTES_PER_BUCKET: usize = 64;
        /// Registering a large value is this much more work than its record's size suggests.
        const REGISTERING: usize = 8;

        let Snapshot { copies, large, flushed, flushed_bytes, walking } = &mut self.snapshot;
        let mut slice = Slice::default();
        if !large.is_empty() {
            let effort = Slice::FULL.min(buckets * BYTES_PER_BUCKET);
            large.walk(effort, (&mut self.dbs, flushed), &mut self.garbage, &mut slice);
            return slice;
        }
        for _ in 0..buckets {
            let last_flushed = flushed.len().checked_sub(1);
            let Some(db) = flushed.last_mut().or(self.dbs[walking.clone()].first_mut()) else {
                break;
            };
            if slice.weight + large.bytes * REGISTERING >= Slice::FULL {
                break;
            }
            if db.walk.unsaved > 0 {
                // A merge can move an unsaved entry behind the walk, so it goes round until none is left.
                let bucket = Some(db.walk.next_bucket)
                    .filter(|bucket| *bucket < db.table.bucket_count())
                    .unwrap_or(0);
                db.walk.next_bucket = bucket + 1;
                db.table.visit_bucket(bucket, |entry| {
                    let place = last_flushed.map_or(Location::Db(walking.start), Location::Flushed);
                    db.walk.save(entry, place, large, copies.is_some().then_some(&mut slice));
                });
            } else if last_flushed.is_none() {
                walking.start += 1;
            } else if large.is_empty() {
                flushed_bytes.pop();
                self.garbage.discard_db(flushed.pop().expect("there is one"), Free::Lazily);
            } else {
                break;
            }
        }
        slice
    }

    /// Captures an entry that is about to change, if the snapshot still needs it.
    #[inline]
    pub(super) fn preserve(&mut self, position: Position) {
        let (db, snapshot) = (&mut self.dbs[self.selected], &mut self.snapshot);
        if db.walk.unsaved > 0 {
            let (entry, place) = (db.table.at_mut(position), Location::Db(self.selected));
            db.walk.save(entry, place, &mut snapshot.large, snapshot.copies.as_mut());
        }
    }

    /// Like [`Self::preserve`], for a string that is about to be changed in these ranges of bytes.
    #[inline]
    pub(super) fn preserve_bytes(
        &mut self,
        position: Position,
        ranges: impl IntoIterator<Item = Range<usize>>,
    ) {
        self.preserve(position);
        let entry = self.dbs[self.selected].table.at(position);
        if let (true, Some(copies)) = (entry.is_being_captured(), &mut self.snapshot.copies) {
            let large = &mut self.snapshot.large;
            ranges.into_iter().for_each(|bytes| large.preserve_bytes(entry, bytes, copies));
        }
    }

    /// Follows up a change to a value that is being captured, whose record was at `address`.
    #[cold]
    pub(super) fn collect_set_aside(&mut self, position: Position, address: usize) {
        let entry = self.dbs[self.selected].table.at_mut(position);
        // If it has lost the flag it was replaced, and the old record is discarded next.
        if let (true, Some(copies)) = (entry.is_being_captured(), &mut self.snapshot.copies) {
            if entry.address() != address {
                self.snapshot.large.note_rebuilt(address, entry);
            }
            self.snapshot.large.collect(entry, copies);
        }
    }

    /// Follows a value that is being captured to the selected database, and perhaps a new name.
    pub(super) fn follow_move(&mut self, old_address: usize, entry: &Entry) {
        self.snapshot.large.note_rebuilt(old_address, entry);
        self.snapshot.large.note_moved(entry, self.selected);
    }

    /// Gets rid of an entry that has left the keyspace, now or when the snapshot is done with it.
    #[inline]
    pub fn discard_entry(&mut self, entry: Entry, free: Free) {
        if entry.is_being_captured() {
            self.snapshot.large.keep_deleted(entry);
        } else {
            self.garbage.discard_entry(entry, free);
        }
    }

    /// Empties a database. Its entries go now, or when the snapshot is done with them.
    pub(super) fn empty_db(&mut self, index: usize, free: Free) {
        self.import.is_damaged |= !self.import.slots.is_empty();
        let (db, snapshot) = (self.dbs[index].take(), &mut self.snapshot);
        let place = snapshot.flushed.len();
        let has_large = !db.is_empty()
            && snapshot
                .large
                .note_dbs_moved(|at| (at == index).then_some(Location::Flushed(place)));
        if has_large || (db.walk.unsaved > 0 && snapshot.copies.is_some()) {
            let sample = db.entries().take(KEYS_WEIGHED).map(|entry| entry.heap_bytes(4));
            let bytes = sample.sum::<usize>() * db.len().div_ceil(KEYS_WEIGHED);
            snapshot.flushed_bytes.push(db.table_bytes() + bytes);
            snapshot.flushed.push(db);
        } else {
            self.garbage.discard_db(db, free);
        }
    }

    /// A swap may have moved unsaved entries to a database that the walk has left behind.
    pub(super) fn follow_swap(&mut self, first: usize, second: usize) {
        let Snapshot { large, walking, .. } = &mut self.snapshot;
        large.note_dbs_moved(|at| {
            [first, second].contains(&at).then(|| Location::Db(first + second - at))
        });
        if self.dbs[first.min(second)].walk.unsaved > 0 {
            walking.start = walking.start.min(first).min(second);
        }
    }
}
