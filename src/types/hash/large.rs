//! The table form of a hash: a record for each field, which holds its deadline too.

use fastrand::Rng;

use super::Field;
use crate::types::{Key, NEVER, Position, Record, Sweep, Table};

#[derive(Clone, Default)]
pub struct Large {
    pub table: Table<Record>,
    /// How many fields have a deadline.
    timed: usize,
    /// No deadline is later than this.
    latest: i64,
}

impl<'a> From<&'a Record> for Field<'a> {
    #[inline]
    fn from(record: &'a Record) -> Self {
        let value = record.string().expect("a field's record holds a string");
        Self { name: record.key(), value, deadline: record.deadline() }
    }
}

impl Large {
    #[inline]
    pub fn due(&self) -> i64 {
        if self.timed == 0 { NEVER } else { self.table.due() }
    }

    /// Returns whether the field is new.
    #[inline]
    pub fn set(&mut self, field: Field) -> bool {
        let key = Key::new(field.name);
        if let Some((position, _)) = self.table.find(key) {
            self.update(position, |record| _ = record.set_string(field.value, field.deadline));
            return false;
        }
        self.count_deadline(None, field.deadline);
        self.table.insert_new(key.hash, Record::from_string(&key, field.value, field.deadline));
        true
    }

    pub fn set_deadline(&mut self, name: &[u8], deadline: Option<i64>) -> bool {
        let Some((position, _)) = self.table.find(Key::new(name)) else { return false };
        self.update(position, |record| record.set_deadline(deadline));
        true
    }

    pub fn remove(&mut self, name: &[u8]) -> bool {
        let removed = self.table.remove(Key::new(name));
        removed.map(|record| self.count_deadline(record.deadline(), None)).is_some()
    }

    pub fn expire(
        &mut self,
        now: i64,
        mut has_time: impl FnMut() -> bool,
        mut expired: impl FnMut(&[u8]),
    ) {
        while self.due() < now && has_time() {
            if let Sweep::Due(position) = self.table.sweep(now) {
                expired(self.table.remove_at(position).key());
                self.timed -= 1;
            }
        }
    }

    /// See [`super::Hash::some_live`].
    pub fn some_live(&self, now: i64, wanted: usize, rng: &mut Rng) -> Vec<Field<'_>> {
        let unexpiring = self.table.len() - self.timed;
        let wanted = if self.latest < now { wanted.min(unexpiring) } else { wanted };
        let (mut live, mut cursor) = (Vec::new(), rng.u64(..));
        // A scan that runs on past its end comes round to every bucket once.
        for _ in 0..self.table.bucket_count() {
            if live.len() >= wanted {
                break;
            }
            cursor = self.table.scan(cursor, |_, record| {
                live.extend(Some(Field::from(record)).filter(|field| field.is_live(now)));
            });
        }
        live
    }

    pub fn share(&mut self) -> Self {
        Self { table: self.table.share(), ..*self }
    }

    #[inline]
    fn update(&mut self, position: Position, change: impl FnOnce(&mut Record)) {
        let record = self.table.at_mut(position);
        let old = record.deadline();
        change(record);
        let new = record.deadline();
        if old != new {
            self.count_deadline(old, new);
            self.table.note_due(position);
        }
    }

    #[inline]
    fn count_deadline(&mut self, old: Option<i64>, new: Option<i64>) {
        self.timed = self.timed + usize::from(new.is_some()) - usize::from(old.is_some());
        self.latest = self.latest.max(new.unwrap_or(0));
    }
}
