use crate::types::{Entry, Key, Position, Table};

/// One database: its table, and totals that are kept in step with it.
#[derive(Default)]
pub struct Db {
    pub(super) table: Table<Entry>,
    volatile: usize,
    deadline_sum: i128,
}

impl Db {
    pub fn len(&self) -> usize {
        self.table.len()
    }

    pub fn is_empty(&self) -> bool {
        self.table.is_empty()
    }

    /// How many keys have a deadline.
    pub fn volatile(&self) -> usize {
        self.volatile
    }

    /// The mean milliseconds left to the keys that have a deadline.
    pub fn average_ttl(&self, now: i64) -> i64 {
        let mean_deadline = self.deadline_sum.checked_div(self.volatile as i128).unwrap_or(0);
        (mean_deadline as i64).saturating_sub(now).max(0)
    }

    /// A key's entry, even if it has expired.
    pub fn get(&self, key: Key) -> Option<&Entry> {
        self.table.get(key)
    }

    /// Every entry, including those that have expired and are not removed yet.
    pub fn entries(&self) -> impl Iterator<Item = &Entry> {
        self.table.iter()
    }

    #[inline]
    pub fn prefetch(&self, hashes: impl Iterator<Item = u64>) {
        self.table.prefetch(hashes);
    }

    #[inline]
    pub(super) fn insert(&mut self, hash: u64, entry: Entry) -> Position {
        self.count_deadline(None, entry.deadline());
        self.table.insert_new(hash, entry)
    }

    pub(super) fn remove(&mut self, position: Position) -> Entry {
        let entry = self.table.remove_at(position);
        self.count_deadline(entry.deadline(), None);
        entry
    }

    /// Changes an entry in a way that may move its deadline.
    #[inline]
    pub(super) fn update<R>(
        &mut self,
        position: Position,
        change: impl FnOnce(&mut Entry) -> R,
    ) -> R {
        let entry = self.table.at_mut(position);
        let old = entry.deadline();
        let result = change(entry);
        let new = entry.deadline();
        if old != new {
            self.count_deadline(old, new);
        }
        if old != new || self.table.at(position).object().is_some() {
            self.table.note_due(position);
        }
        result
    }

    #[inline]
    fn count_deadline(&mut self, old: Option<i64>, new: Option<i64>) {
        self.volatile = self.volatile + usize::from(new.is_some()) - usize::from(old.is_some());
        self.deadline_sum += i128::from(new.unwrap_or(0)) - i128::from(old.unwrap_or(0));
    }
}
