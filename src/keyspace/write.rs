use super::{Change, Event, Free, Keyspace};
use crate::resp::{Error, Outcome};
use crate::text::Blob;
use crate::types::{Entry, Key, Position, Stored};

/// What a write does to a key's deadline.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Expiry {
    Keep,
    Clear,
    At(i64),
}

impl Expiry {
    #[inline]
    fn applied_to(self, deadline: Option<i64>) -> Option<i64> {
        match self {
            Self::Keep => deadline,
            Self::Clear => None,
            Self::At(deadline) => Some(deadline),
        }
    }
}

// Every change to a single key passes through `add`, or first through `preserve`.
impl Keyspace {
    #[inline]
    pub(super) fn add(&mut self, key: Key, mut entry: Entry) -> Position {
        entry.set_clock(self.usage().clock_for(None));
        self.current_mut().insert(key.hash, entry)
    }

    #[inline]
    pub(super) fn update<R>(
        &mut self,
        position: Position,
        change: impl FnOnce(&mut Entry) -> R,
    ) -> R {
        self.preserve(position);
        let usage = self.usage();
        self.dbs[self.selected].update(position, |entry| {
            let result = change(entry);
            if self.touches {
                entry.set_clock(usage.touched(entry.clock(), &mut self.rng));
            }
            result
        })
    }

    pub(super) fn unlink(&mut self, position: Position) -> Entry {
        self.preserve(position);
        self.current_mut().remove(position)
    }

    #[inline]
    pub(super) fn record(&mut self, key: Key, event: Event) {
        self.journal.writes += 1;
        self.journal.modified(self.selected, &key, event);
    }

    /// Publishes a further event for a key that the command has changed.
    pub fn notify(&mut self, key: Key, event: Event) {
        self.journal.noted(self.selected, &key, event);
    }

    #[inline]
    fn create(&mut self, key: Key, entry: Entry) -> Position {
        self.journal.noted(self.selected, &key, Event::NEW);
        self.add(key, entry)
    }

    /// Makes the key a string, whatever it held.
    #[inline]
    pub fn set_string(&mut self, key: Key, value: Blob, expiry: Expiry, event: Event) {
        if let Some(position) = self.locate(key) {
            self.preserve(position);
            // None of the database's totals changes then.
            if !matches!(expiry, Expiry::At(_))
                && self.current_mut().table.at_mut(position).overwrite(&value)
            {
                self.touch(position);
                return self.record(key, event);
            }
            let replaced = self.update(position, |entry| {
                entry.set_string(value, expiry.applied_to(entry.deadline()))
            });
            if let Some(replaced) = replaced {
                self.garbage.discard_entry(replaced, self.free_overwritten);
            }
        } else {
            self.create(key, Entry::from_string(&key, value, expiry.applied_to(None)));
        }
        self.record(key, event);
    }

    /// Changes a string in place. It is created if need be, and padded with zeros to `min_len`.
    pub fn edit_string<R>(
        &mut self,
        key: Key,
        min_len: usize,
        event: Event,
        edit: impl FnOnce(&mut [u8]) -> R,
    ) -> Outcome<R> {
        let (position, len) = self.open_string(key)?;
        let result = self.update(position, |entry| entry.edit_string(len.max(min_len), edit));
        self.record(key, event);
        Ok(result)
    }

    /// Like [`Self::edit_string`], where `edit` says whether it changed anything. If it did not,
    /// and the string did not grow, there is no write to record. `min_len` must not be zero.
    pub fn patch_string(
        &mut self,
        key: Key,
        min_len: usize,
        event: Event,
        edit: impl FnOnce(&mut [u8]) -> bool,
    ) -> Outcome {
        let (position, len) = self.open_string(key)?;
        if self.update(position, |entry| entry.edit_string(len.max(min_len), edit)) || len < min_len
        {
            self.record(key, event);
        }
        Ok(())
    }

    /// An edit that replaces all of a string's bytes.
    pub fn rewrite_string(&mut self, key: Key, bytes: &[u8], event: Event) -> Outcome {
        let (position, _) = self.open_string(key)?;
        self.update(position, |entry| {
            entry.edit_string(bytes.len(), |string| string.copy_from_slice(bytes))
        });
        self.record(key, event);
        Ok(())
    }

    /// Finds a string or creates an empty one, and gives its length.
    fn open_string(&mut self, key: Key) -> Outcome<(Position, usize)> {
        let position = match self.locate(key) {
            Some(position) => position,
            None => self.create(key, Entry::from_string(&key, "".into(), None)),
        };
        Ok((position, self.current().table.at(position).string().ok_or(Error::WRONG_TYPE)?.len()))
    }

    /// Puts an entry under `key`, whatever was there.
    pub fn put(&mut self, key: Key, mut entry: Entry, event: Event) {
        if entry.key() != key.bytes {
            entry.rename(&key);
        }
        if let Some(position) = self.locate(key) {
            let replaced = self.unlink(position);
            self.garbage.discard_entry(replaced, self.free_overwritten);
            self.add(key, entry);
        } else {
            self.create(key, entry);
        }
        self.record(key, event);
    }

    /// Stores the result of a `…STORE` command. An empty result deletes the key.
    pub fn store<T: Stored>(&mut self, key: Key, value: T, event: Event) {
        if value.is_spent() {
            self.store_nothing(key);
        } else {
            self.put(key, Entry::from_object(&key, value.into(), None), event);
        }
    }

    /// Deletes a destination. As in Redis, one that has expired counts as deleted too.
    pub fn store_nothing(&mut self, key: Key) {
        if let Some((position, _)) = self.current().table.find(key) {
            self.record(key, Event::DEL);
            let entry = self.unlink(position);
            self.garbage.discard_entry(entry, self.free_overwritten);
        }
    }

    pub fn take(&mut self, key: Key, event: Event) -> Option<Entry> {
        let position = self.locate(key)?;
        self.record(key, event);
        Some(self.unlink(position))
    }

    /// Deletes a key as a side effect of some other command.
    pub fn delete(&mut self, key: Key) -> bool {
        self.remove(key, self.free_overwritten)
    }

    pub fn remove(&mut self, key: Key, free: Free) -> bool {
        self.take(key, Event::DEL).map(|entry| self.garbage.discard_entry(entry, free)).is_some()
    }

    /// Gives an existing key a deadline, or deletes it if that has come, and propagates the effect.
    pub fn expire_at(&mut self, key: Key, deadline: i64) {
        if deadline <= self.expiry_now() {
            self.remove(key, self.free_expired);
            let command = self.free_expired.command();
            self.propagate(|record| _ = record.arg(command).arg(key));
        } else {
            self.set_deadline(key, Some(deadline), Event::EXPIRE);
            self.propagate(|record| _ = record.arg("PEXPIREAT").arg(key).int(deadline));
        }
    }

    /// Removes a key's deadline. Returns whether it had one.
    pub fn persist(&mut self, key: Key) -> bool {
        let had_deadline = self.inspect(key).and_then(Entry::deadline).is_some();
        if had_deadline {
            self.set_deadline(key, None, Event::generic("persist"));
        }
        had_deadline
    }

    fn set_deadline(&mut self, key: Key, deadline: Option<i64>, event: Event) {
        if let Some(position) = self.locate(key) {
            self.update(position, |entry| entry.set_deadline(deadline));
            self.record(key, event);
        }
    }

    /// Empties one database, or all of them.
    pub fn flush(&mut self, only: Option<usize>, free: Free) {
        for index in only.map_or(0..self.dbs.len(), |index| index..index + 1) {
            let db = self.dbs[index].take();
            self.journal.writes += db.len() as u64;
            self.retire(db, free);
        }
        self.journal.writes += 1;
        self.journal.push(Change::Flushed(only));
    }

    pub fn swap(&mut self, first: usize, second: usize) {
        self.dbs.swap(first, second);
        self.rewind_walk(first.min(second));
        self.journal.writes += 1;
        if first != second {
            self.journal.push(Change::Swapped(first, second));
        }
    }
}
