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
//! A large collection is captured by sharing its chunks. From then on a write copies only the
//! chunk that it touches, however long the collection takes to write out.

use std::mem;

use super::{Db, Free, Keyspace};
use crate::text::SHARE_FROM;
use crate::types::{Entry, Position};

/// A slice is handed out once it weighs this much.
const FULL_SLICE: usize = 256 * 1024;

/// A shared value costs memory only as far as it is then overwritten. Counted in full, one huge
/// value would hold up every writer for as long as it takes to save.
const MAX_ENTRY_WEIGHT: usize = 4 << 20;
const WEIGHT_SAMPLES: usize = 5;

/// Captured entries, in no order.
#[derive(Default)]
pub struct Slice {
    pub parts: Vec<Part>,
    pub keys: usize,
    /// About how many bytes it keeps alive.
    pub weight: usize,
}

/// The entries of a slice that are from one database.
pub struct Part {
    pub db: usize,
    /// Small strings, end to end, so that capturing one allocates nothing.
    bytes: Vec<u8>,
    strings: Vec<CapturedString>,
    pub entries: Vec<Entry>,
}

struct CapturedString {
    key_len: u32,
    value_len: u32,
    clock: u32,
    deadline: i64,
}

impl Part {
    /// Each small string's key, value, deadline and clock.
    pub fn strings(&self) -> impl Iterator<Item = (&[u8], &[u8], Option<i64>, u32)> {
        self.strings.iter().scan(&self.bytes[..], |rest, string| {
            let key = rest.split_off(..string.key_len as usize)?;
            let value = rest.split_off(..string.value_len as usize)?;
            Some((
                key,
                value,
                Some(string.deadline).filter(|deadline| *deadline != NO_DEADLINE),
                string.clock,
            ))
        })
    }
}

/// No live key has a deadline this early.
const NO_DEADLINE: i64 = i64::MIN;

impl Slice {
    pub fn is_full(&self) -> bool {
        self.weight >= FULL_SLICE
    }

    fn capture(&mut self, db: usize, entry: &mut Entry) {
        let index = self.parts.iter().rposition(|part| part.db == db).unwrap_or_else(|| {
            let bytes = Vec::with_capacity(if self.parts.is_empty() { FULL_SLICE } else { 0 });
            self.parts.push(Part { db, bytes, strings: Vec::new(), entries: Vec::new() });
            self.parts.len() - 1
        });
        let part = &mut self.parts[index];
        self.keys += 1;
        self.weight +=
            size_of::<CapturedString>() + entry.heap_bytes(WEIGHT_SAMPLES).min(MAX_ENTRY_WEIGHT);
        match entry.string().filter(|string| string.len() < SHARE_FROM) {
            Some(string) => {
                part.bytes.extend_from_slice(entry.key());
                part.bytes.extend_from_slice(&string);
                let (key_len, value_len) = (entry.key().len() as u32, string.len() as u32);
                part.strings.push(CapturedString {
                    clock: entry.clock(),
                    key_len,
                    value_len,
                    deadline: entry.deadline().unwrap_or(NO_DEADLINE),
                });
            }
            None => part.entries.push(entry.share()),
        }
    }
}

/// A database's part in the snapshot.
#[derive(Default)]
pub(super) struct Walk {
    pub mark: bool,
    pub unsaved: usize,
    number: usize,
    next_bucket: usize,
}

impl Walk {
    /// With no slice, the snapshot has been abandoned, and only the marks are put right.
    #[inline]
    fn save(&mut self, entry: &mut Entry, slice: &mut Option<Slice>) {
        if entry.mark() != self.mark {
            entry.set_mark(self.mark);
            self.unsaved -= 1;
            slice.iter_mut().for_each(|slice| slice.capture(self.number, entry));
        }
    }
}

#[derive(Default)]
pub(super) struct Snapshot {
    slice: Option<Slice>,
    /// Databases that were flushed with entries unsaved.
    flushed: Vec<Db>,
    /// The databases that may have unsaved entries.
    walking: std::ops::Range<usize>,
}

/// A database's size at the instant.
#[derive(Clone, Copy)]
pub struct DbSize {
    pub db: usize,
    pub keys: usize,
    pub volatile: usize,
}

impl Keyspace {
    /// Whether a snapshot, wanted or abandoned, has yet to visit some entries.
    pub fn is_walking(&self) -> bool {
        !self.snapshot.walking.is_empty() || !self.snapshot.flushed.is_empty()
    }

    /// Makes this the instant of a snapshot. The walk of the last one must be over.
    pub fn begin_snapshot(&mut self) -> Vec<DbSize> {
        assert!(!self.is_walking());
        self.snapshot = Snapshot {
            slice: Some(Slice::default()),
            flushed: Vec::new(),
            walking: 0..self.dbs.len(),
        };
        let filled = self.dbs.iter_mut().enumerate().filter(|(_, db)| !db.is_empty());
        let begin = |(number, db): (usize, &mut Db)| {
            db.walk = Walk { mark: !db.walk.mark, unsaved: db.len(), number, next_bucket: 0 };
            DbSize { db: number, keys: db.len(), volatile: db.volatile() }
        };
        filled.map(begin).collect()
    }

    /// Stops capturing. The walk must still be finished before the next snapshot.
    pub fn abandon_snapshot(&mut self) {
        self.snapshot.slice = None;
        self.snapshot.flushed.drain(..).for_each(|db| self.garbage.discard_db(db, Free::Lazily));
    }

    /// What has been captured and not taken yet.
    pub fn captured(&self) -> Option<&Slice> {
        self.snapshot.slice.as_ref()
    }

    pub fn take_captured(&mut self) -> Slice {
        self.snapshot.slice.as_mut().map(mem::take).unwrap_or_default()
    }

    /// One step of the walk: until the slice is full, or it has looked at so many buckets.
    pub fn walk_snapshot(&mut self, buckets: usize) {
        let Snapshot { slice, flushed, walking } = &mut self.snapshot;
        for _ in 0..buckets {
            let Some(db) = flushed.last_mut().or(self.dbs[walking.clone()].first_mut()) else {
                return;
            };
            if slice.as_ref().is_some_and(Slice::is_full) {
                return;
            }
            if db.walk.unsaved > 0 {
                // A merge can move an unsaved entry behind the walk, so it goes round until none is left.
                let bucket = Some(db.walk.next_bucket)
                    .filter(|bucket| *bucket < db.table.bucket_count())
                    .unwrap_or(0);
                db.walk.next_bucket = bucket + 1;
                db.table.visit_bucket(bucket, |entry| db.walk.save(entry, slice));
            } else if let Some(db) = flushed.pop() {
                self.garbage.discard_db(db, Free::Lazily);
            } else {
                walking.start += 1;
            }
        }
    }

    /// Captures an entry that is about to change, if the snapshot still needs it.
    #[inline]
    pub(super) fn preserve(&mut self, position: Position) {
        let db = &mut self.dbs[self.selected];
        if db.walk.unsaved > 0 {
            db.walk.save(db.table.at_mut(position), &mut self.snapshot.slice);
        }
    }

    /// Gets rid of a flushed database, now or when the snapshot is done with it.
    pub(super) fn retire(&mut self, db: Db, free: Free) {
        if db.walk.unsaved > 0 && self.snapshot.slice.is_some() {
            self.snapshot.flushed.push(db);
        } else {
            self.garbage.discard_db(db, free);
        }
    }

    /// A swap may have moved unsaved entries to a database that the walk has left behind.
    pub(super) fn rewind_walk(&mut self, db: usize) {
        if self.dbs[db].walk.unsaved > 0 {
            self.snapshot.walking.start = self.snapshot.walking.start.min(db);
        }
    }
}
