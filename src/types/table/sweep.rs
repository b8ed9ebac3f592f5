//! Finds the items that are due, with no second index.
//!
//! The table, each segment and each chain keep a time before which nothing in them is due. A
//! write only ever lowers those bounds. The sweep skips whatever its bound excuses, and raises the
//! bound of whatever it has looked at.

use std::mem;

use super::{Item, Position, SEGMENT_BUCKETS, Table};
use crate::types::{NEVER, prefetch};

/// The outcome of one step of [`Table::sweep`].
pub enum Sweep {
    /// This item has expired. Unless it is removed or given a later time, the next step finds it again.
    Due(Position),
    Working,
    /// The pass has ended. The next step starts another.
    Done,
}

impl<T: Item> Table<T> {
    /// No item is due before this time.
    pub fn due(&self) -> i64 {
        self.due
    }

    /// Tells the sweep about an item that was changed in place.
    #[inline]
    pub fn note_due(&mut self, position: Position) {
        const { assert!(!T::TRACKS_LIVENESS, "such a table needs `note_new_due`") };
        self.lower_due(position.bucket, self.at(position).due());
        if self.at(position).is_volatile() {
            self.note_volatile(position.bucket);
        }
    }

    #[inline]
    pub(super) fn note_volatile(&mut self, bucket: usize) {
        let bits = self.segments[bucket / SEGMENT_BUCKETS].volatile.get_or_insert_default();
        bits[bucket % SEGMENT_BUCKETS / 64] |= 1 << (bucket % 64);
    }

    #[inline]
    pub(super) fn lower_due(&mut self, bucket: usize, due: i64) {
        if due == NEVER {
            return;
        }
        let (segment, index) =
            (&mut self.segments[bucket / SEGMENT_BUCKETS], bucket % SEGMENT_BUCKETS);
        let buckets = segment.buckets.to_mut();
        if buckets.due.len() <= index {
            buckets.due.resize(buckets.chains.capacity(), NEVER);
        }
        buckets.due[index] = buckets.due[index].min(due);
        segment.due = segment.due.min(due);
        self.due = self.due.min(due);
    }

    pub(super) fn take_due(&mut self, bucket: usize) -> i64 {
        let bounds = &mut self.segments[bucket / SEGMENT_BUCKETS].buckets.to_mut().due;
        bounds.get_mut(bucket % SEGMENT_BUCKETS).map_or(NEVER, |due| mem::replace(due, NEVER))
    }

    /// The first bucket from this one on, and then from the start, that holds a volatile item.
    pub fn next_volatile_bucket(&mut self, from: usize) -> Option<usize> {
        let (count, first) = (self.segments.len(), from / SEGMENT_BUCKETS);
        for turn in (0..=count).filter(|_| count > 0) {
            let number = (first + turn) % count;
            let Some(mut bits) = self.segments[number].volatile.take() else { continue };
            let (mut index, mut found) = (if turn == 0 { from % SEGMENT_BUCKETS } else { 0 }, None);
            while index < SEGMENT_BUCKETS && found.is_none() {
                let bucket = number * SEGMENT_BUCKETS + index;
                match bits[index / 64] >> (index % 64) {
                    0 => index += 64 - index % 64,
                    word if word & 1 == 0 => index += word.trailing_zeros() as usize,
                    _ if self.bucket(bucket).any(T::is_volatile) => found = Some(bucket),
                    _ => bits[index / 64] &= !(1 << (index % 64)),
                }
            }
            self.segments[number].volatile =
                Some(bits).filter(|bits| bits.iter().any(|word| *word != 0));
            if found.is_some() {
                return found;
            }
        }
        None
    }

    /// One short step in search of items that were due before `now`: it reads at most one
    /// segment's bounds and one chain's items.
    pub fn sweep(&mut self, now: i64) -> Sweep {
        self.sweep_except(now, |_| false)
    }

    /// The same, passing over some items. They stay due, so each pass meets them again.
    pub fn sweep_except(&mut self, now: i64, is_spared: impl Fn(&T) -> bool) -> Sweep {
        if self.due >= now {
            return Sweep::Done;
        }
        let (number, from) = (self.swept / SEGMENT_BUCKETS, self.swept % SEGMENT_BUCKETS);
        let Some(segment) = self.segments.get_mut(number) else {
            self.due = self.segments.iter().map(|segment| segment.due).min().unwrap_or(NEVER);
            self.swept = 0;
            return Sweep::Done;
        };
        if segment.due < now {
            let bounds = &segment.buckets.due;
            let mut overdue = (from..bounds.len()).filter(|index| bounds[*index] < now);
            if let Some(index) = overdue.next() {
                overdue.take(1).for_each(|next| prefetch(&segment.buckets.chains[next]));
                return self.sweep_chain(number * SEGMENT_BUCKETS + index, now, is_spared);
            }
            segment.due = bounds.iter().copied().min().unwrap_or(NEVER);
        }
        self.swept = (number + 1) * SEGMENT_BUCKETS;
        Sweep::Working
    }

    fn sweep_chain(&mut self, bucket: usize, now: i64, is_spared: impl Fn(&T) -> bool) -> Sweep {
        self.swept = bucket;
        let chain = self.chain(bucket).expect("only a bucket that exists has a bound");
        chain.iter().for_each(T::prefetch);
        if let Some(rank) = chain.iter().position(|item| item.due() < now && !is_spared(item)) {
            return Sweep::Due(Position { bucket, rank });
        }
        let due = chain.iter().map(T::due).min().unwrap_or(NEVER);
        self.take_due(bucket);
        self.lower_due(bucket, due);
        self.swept += usize::from(due < now);
        Sweep::Working
    }
}
