//! Finds the items that have not expired, among any number that have.
//!
//! Each segment counts its items that never expire, and keeps a time after which none of the others
//! is live. A search skips the segments that those two rule out.

use super::{Item, Position, SEGMENT_BUCKETS, Table};
use crate::types::NEVER;

#[derive(Clone, Copy, Default)]
pub(super) struct Liveness {
    never_due: u32,
    /// It only rises, so a segment may be searched in vain after a deadline was brought forward.
    latest_due: i64,
}

impl<T: Item> Table<T> {
    /// Notes that an item has come into a bucket, or has left it.
    #[inline]
    pub(super) fn count_liveness(&mut self, bucket: usize, item: &T, has_come: bool) {
        if T::TRACKS_LIVENESS {
            self.count_due(bucket, item.due(), has_come);
        }
    }

    #[inline]
    fn count_due(&mut self, bucket: usize, due: i64, has_come: bool) {
        let liveness = &mut self.segments[bucket / SEGMENT_BUCKETS].liveness;
        match (due, has_come) {
            (NEVER, true) => liveness.never_due += 1,
            (NEVER, false) => liveness.never_due -= 1,
            _ => liveness.latest_due = liveness.latest_due.max(due),
        }
    }

    /// [`Self::note_due`] for a table that tracks liveness, which needs the item's former time too.
    pub fn note_new_due(&mut self, position: Position, old_due: i64) {
        self.count_due(position.bucket, old_due, false);
        let due = self.at(position).due();
        self.count_due(position.bucket, due, true);
        self.lower_due(position.bucket, due);
    }

    /// The items of every bucket that may have one that is live at `now`, from the bucket `first`
    /// round to the one before it.
    pub fn maybe_live(&self, now: i64, first: usize) -> impl Iterator<Item = &T> {
        let by_segment = |buckets: std::ops::Range<usize>| {
            let segments = buckets.start / SEGMENT_BUCKETS..buckets.end.div_ceil(SEGMENT_BUCKETS);
            let may_be_live = move |number: &usize| {
                let Liveness { never_due, latest_due } = self.segments[*number].liveness;
                never_due > 0 || latest_due >= now
            };
            segments.filter(may_be_live).flat_map(move |number| {
                buckets.start.max(number * SEGMENT_BUCKETS)
                    ..buckets.end.min((number + 1) * SEGMENT_BUCKETS)
            })
        };
        by_segment(first..self.linear.buckets).chain(by_segment(0..first)).flat_map(|bucket| {
            self.bucket(bucket + 1).for_each(T::prefetch);
            self.bucket(bucket)
        })
    }
}
