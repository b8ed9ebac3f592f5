//! Gives a snapshot each item of a table once, as it was; see [`crate::types::capture`].
//!
//! Beside each bucket is a byte with a bit for each rank in its chain, set once the item there is
//! saved. Ranks from 7 on share the last bit. An unsaved item never moves, since whatever would move
//! it saves it first.

use super::{Item, Position, Table};
use crate::types::capture::{Fragment, Row};

pub(super) const EVERY_RANK: u8 = u8::MAX;

pub(super) struct Unsaved<T> {
    /// For each bucket, the bits of its saved ranks. A bucket past the end is newer than the snapshot.
    saved: Vec<u8>,
    /// The buckets before this one are saved.
    next: usize,
    set_aside: Vec<T>,
}

#[inline]
pub(super) fn bit_of(rank: usize) -> u8 {
    1 << rank.min(7)
}

impl<T: Item> Table<T> {
    pub fn is_being_captured(&self) -> bool {
        self.unsaved.0.is_some()
    }

    pub fn begin_capture(&mut self) {
        let saved = vec![0; self.linear.buckets];
        self.unsaved.0 = Some(Box::new(Unsaved { saved, next: 0, set_aside: Vec::new() }));
    }

    pub fn end_capture(&mut self) {
        self.unsaved.0 = None;
    }

    /// Sets aside the unsaved items at some ranks of a bucket, which are about to change.
    #[inline]
    pub(super) fn preserve(&mut self, bucket: usize, ranks: impl FnOnce(&Self) -> u8) {
        if self.is_being_captured() {
            self.set_aside(bucket, ranks(self));
        }
    }

    #[cold]
    fn set_aside(&mut self, bucket: usize, ranks: u8) {
        let mut unsaved = self.unsaved.0.take().expect("the capture has begun");
        let ranks = unsaved.mark_saved(bucket, ranks);
        unsaved.set_aside.extend(self.at_ranks(bucket, ranks).cloned());
        self.unsaved.0 = Some(unsaved);
    }

    #[inline]
    fn at_ranks(&self, bucket: usize, ranks: u8) -> impl Iterator<Item = &T> {
        let items = self.bucket(bucket).enumerate();
        items.filter(move |(rank, _)| bit_of(*rank) & ranks != 0).map(|(_, item)| item)
    }

    #[inline]
    fn unsaved(&mut self) -> &mut Unsaved<T> {
        self.unsaved.0.as_mut().expect("the capture has begun")
    }

    /// See [`crate::types::DataType::capture`].
    pub fn capture(&mut self, out: &mut Fragment, effort: usize, row: impl Fn(&T) -> Row) -> bool {
        const AHEAD: usize = 3;
        const KEPT_CAPACITY: usize = 8;

        let set_aside = &mut self.unsaved().set_aside;
        set_aside.drain(..).for_each(|item| out.add_row(row(&item)));
        set_aside.shrink_to(KEPT_CAPACITY);
        while out.effort() < effort {
            let unsaved = self.unsaved();
            let bucket = unsaved.next;
            if bucket == unsaved.saved.len() {
                return true;
            }
            unsaved.next += 1;
            let ranks = unsaved.mark_saved(bucket, EVERY_RANK);
            self.bucket(bucket + AHEAD).for_each(T::prefetch);
            self.at_ranks(bucket, ranks).for_each(|item| out.add_row(row(item)));
            out.note_skipped();
        }
        false
    }

    /// Captures one item, for a caller that has an order of its own.
    #[inline]
    pub fn capture_at(&mut self, at: Position, out: &mut Fragment, row: impl Fn(&T) -> Row) {
        let ranks = self.unsaved().mark_saved(at.bucket, bit_of(at.rank));
        self.at_ranks(at.bucket, ranks).for_each(|item| out.add_row(row(item)));
        out.note_skipped();
    }
}

impl<T> Unsaved<T> {
    /// Returns those of the ranks that were unsaved.
    #[inline]
    fn mark_saved(&mut self, bucket: usize, ranks: u8) -> u8 {
        let Some(saved) = self.saved.get_mut(bucket) else { return 0 };
        ranks & !std::mem::replace(saved, *saved | ranks)
    }
}
