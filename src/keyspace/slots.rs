//! The keys of one cluster slot: counting, listing and deleting them.

use super::{Event, Free, Keyspace};
use crate::types::{Entry, Key};

impl Keyspace {
    /// In all databases together.
    pub fn count_in_slot(&self, slot: u16) -> usize {
        self.dbs.iter().map(|db| db.count_in_slot(slot)).sum()
    }

    /// In the selected database, whether they have expired or not.
    pub fn keys_in_slot(&mut self, slot: u16) -> impl Iterator<Item = &[u8]> {
        self.current_mut().entries_in_slot(slot, 0).map(|(_, entry)| entry.key())
    }

    /// Visits a slot's live entries in the selected database, from `cursor` on, until it has looked
    /// at about `budget` keys. Returns the next cursor, or `None` at the slot's end.
    ///
    /// A cursor is a point among the keys' hashes, so nothing that changes meanwhile disturbs it.
    pub fn scan_slot(
        &mut self,
        slot: u16,
        cursor: u32,
        budget: &mut usize,
        mut visit: impl FnMut(&Entry),
    ) -> Option<u32> {
        let (now, mut last) = (self.expiry_now(), None);
        for (hash, entry) in self.current_mut().entries_in_slot(slot, cursor) {
            // Keys with the same hash cannot be told apart by a cursor, so they go together.
            if last.replace(hash) != Some(hash) && *budget == 0 {
                return Some(hash);
            }
            *budget = budget.saturating_sub(1);
            if entry.deadline().is_none_or(|deadline| deadline >= now) {
                visit(entry);
            }
        }
        None
    }

    /// Deletes a slot's keys in every database, as DEL would.
    pub fn flush_slot(&mut self, slot: u16, free: Free) {
        self.take_from_slot(slot, usize::MAX, |keyspace, key| {
            if keyspace.remove(Key::new(key), free) {
                keyspace.propagate(|record| _ = record.arg(free.command()).arg(key));
            }
        });
    }

    /// Deletes up to so many keys of a slot that another node has taken. Returns whether none is left.
    pub fn empty_slot(&mut self, slot: u16, most: usize) -> bool {
        self.take_from_slot(slot, most, |keyspace, key| {
            let (db, free) = (keyspace.selected, keyspace.free_overwritten);
            let found = keyspace.current().table.find(Key::new(key));
            let entry = keyspace.unlink(found.expect("it has just been listed").0);
            keyspace.discard_entry(entry, free);
            keyspace.journal.writes += 1;
            // The key lives on elsewhere, so subscribers are not told that it is gone.
            keyspace.journal.modified(db, key, Event::SILENT);
            keyspace.feed.append(db, |record| _ = record.arg(free.command()).arg(key));
            keyspace.feed.end_unit();
        });
        self.count_in_slot(slot) == 0
    }

    /// Calls `remove` for up to `most` of the slot's keys in each database, with that one selected.
    fn take_from_slot(&mut self, slot: u16, most: usize, mut remove: impl FnMut(&mut Self, &[u8])) {
        self.import.is_damaged |= self.import.slots.has_slot(slot);
        for db in 0..self.dbs.len() {
            self.within(db, |keyspace| {
                let keys: Vec<_> =
                    keyspace.keys_in_slot(slot).take(most).map(<[u8]>::to_vec).collect();
                keys.iter().for_each(|key| remove(keyspace, key));
            });
        }
    }
}
