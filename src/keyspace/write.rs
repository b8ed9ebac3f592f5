//! Writes to strings, and to keys as a whole. Changes inside other values go through `edit.rs`.

use std::ops::Range;

use super::{Change, Event, Free, Keyspace};
use crate::resp::{Error, Outcome};
use crate::settings::EventClasses;
use crate::text::Blob;
use crate::types::{Entry, Key, Kind, Position, Stored};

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
        let position = self.current_mut().insert(key.hash, entry);
        self.index_later(position);
        position
    }

    #[inline]
    pub(super) fn update<R>(
        &mut self,
        position: Position,
        change: impl FnOnce(&mut Entry) -> R,
    ) -> R {
        self.preserve(position);
        self.index_later(position);
        let (usage, mut captured) = (self.usage(), None);
        let result = self.dbs[self.selected].update(position, |entry| {
            captured = entry.is_being_captured().then(|| entry.address());
            let result = change(entry);
            if self.touches {
                entry.set_clock(usage.touched(entry.clock(), &mut self.rng));
            }
            result
        });
        if let Some(address) = captured {
            self.collect_set_aside(position, address);
        }
        result
    }

    /// Takes an entry out of its table. A snapshot may still need it, so it must go on to
    /// [`Self::put`] or [`Self::discard_entry`].
    #[must_use]
    pub(super) fn unlink(&mut self, position: Position) -> Entry {
        self.preserve(position);
        self.unindex(position);
        self.current_mut().remove(position)
    }

    #[inline]
    pub(super) fn record(&mut self, key: Key, event: Event) {
        self.note_modification(key);
        self.journal.writes += 1;
        self.journal.modified(self.selected, &key, event);
    }

    /// Publishes a further event for a key that the command has changed.
    pub fn notify(&mut self, key: Key, event: Event) {
        self.journal.noted(self.selected, &key, event);
    }

    /// Publishes `overwritten` and perhaps `type_changed`, if the key exists. Call it before giving
    /// the key a whole new value of this kind.
    #[inline]
    pub fn notify_before_overwrite(&mut self, key: Key, new: Kind) {
        if self.journal.classes.intersects(EventClasses::OVERWRITTEN | EventClasses::TYPE_CHANGED)
            && let Some(old) = self.inspect(key).map(Entry::kind)
        {
            self.notify_overwritten(key, old, new);
        }
    }

    pub fn notify_overwritten(&mut self, key: Key, old: Kind, new: Kind) {
        self.notify(key, Event::OVERWRITTEN);
        if old != new {
            self.notify(key, Event::TYPE_CHANGED);
        }
    }

    /// Names the fields that the key's latest `event` was about, for the subkey channels.
    #[inline]
    pub fn notify_subkeys(
        &mut self,
        key: Key,
        event: Event,
        names: impl IntoIterator<Item = impl AsRef<[u8]>>,
    ) {
        if self.journal.wants_subkeys() {
            self.journal.add_subkeys(self.selected, &key, event, names);
        }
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
                self.discard_entry(replaced, self.free_overwritten);
            }
        } else {
            self.create(key, Entry::from_string(&key, value, expiry.applied_to(None)));
        }
        self.record(key, event);
    }

    /// Overwrites part of a string, which is created and padded with zeros if need be. Returns its length.
    pub fn write_string(
        &mut self,
        key: Key,
        offset: usize,
        part: &[u8],
        event: Event,
    ) -> Outcome<usize> {
        let ((position, len), end) = (self.open_string(key)?, offset + part.len());
        self.preserve_bytes(position, Some(offset..end));
        self.update(position, |entry| {
            entry.edit_string(len.max(end), |string| string[offset..end].copy_from_slice(part))
        });
        self.record(key, event);
        Ok(len.max(end))
    }

    /// Lets `edit` change any of a string's bytes.
    pub fn edit_string(&mut self, key: Key, event: Event, edit: impl FnOnce(&mut [u8])) -> Outcome {
        self.patch_string(key, 0, Some(0..usize::MAX), event, |string| {
            edit(string);
            true
        })
    }

    /// Pads a string with zeros to `min_len`, and lets `edit` change the bytes in `ranges`. It says
    /// whether it has. If not, and the string did not grow, there is no write to record.
    pub fn patch_string(
        &mut self,
        key: Key,
        min_len: usize,
        ranges: impl IntoIterator<Item = Range<usize>>,
        event: Event,
        edit: impl FnOnce(&mut [u8]) -> bool,
    ) -> Outcome {
        let (position, len) = self.open_string(key)?;
        self.preserve_bytes(position, ranges);
        if self.update(position, |entry| entry.edit_string(len.max(min_len), edit)) || len < min_len
        {
            self.record(key, event);
        }
        Ok(())
    }

    /// An edit that replaces all of a string's bytes.
    pub fn rewrite_string(&mut self, key: Key, bytes: &[u8], event: Event) -> Outcome {
        let (position, len) = self.open_string(key)?;
        self.preserve_bytes(position, Some(0..len));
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
        let address = entry.address();
        if entry.key() != key.bytes {
            entry.rename(&key);
        }
        if entry.is_being_captured() {
            self.follow_move(address, &entry);
        }
        if let Some(position) = self.locate(key) {
            // It stays in its indexes, which then need to change only what differs.
            self.preserve(position);
            self.index_later(position);
            let replaced = self.current_mut().remove(position);
            self.discard_entry(replaced, self.free_overwritten);
            self.add(key, entry);
        } else {
            self.create(key, entry);
        }
        self.record(key, event);
    }

    /// Stores the result of a `…STORE` command. An empty result deletes the key.
    pub fn store<T: Stored>(&mut self, key: Key, value: T, event: Event) {
        if value.should_delete_key() {
            self.store_nothing(key);
        } else {
            self.notify_before_overwrite(key, T::KIND);
            self.put(key, Entry::from_object(&key, value.into(), None), event);
        }
    }

    /// Deletes a destination. As in Redis, one that has expired counts as deleted too.
    pub fn store_nothing(&mut self, key: Key) {
        if let Some((position, _)) = self.current().table.find(key) {
            self.record(key, Event::DEL);
            let entry = self.unlink(position);
            self.discard_entry(entry, self.free_overwritten);
        }
    }

    /// Removes a key and returns its entry. A snapshot may still need that, so it must go on to
    /// [`Self::put`] or [`Self::discard_entry`].
    #[must_use]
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
        self.take(key, Event::DEL).map(|entry| self.discard_entry(entry, free)).is_some()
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
            self.journal.writes += self.dbs[index].len() as u64;
            self.empty_db(index, free);
        }
        self.journal.writes += 1;
        self.journal.push(Change::Flushed(only));
    }

    pub fn swap(&mut self, first: usize, second: usize) {
        self.dbs.swap(first, second);
        self.follow_swap(first, second);
        self.journal.writes += 1;
        if first != second {
            self.journal.push(Change::Swapped(first, second));
        }
    }
}
