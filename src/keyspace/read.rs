//! The ways of looking a key up. They differ in what they count: a hit or miss, and an access.

use super::{Event, Keyspace};
use crate::resp::{Error, Outcome};
use crate::text::Blob;
use crate::types::{Entry, Key, Position, Stored};

fn typed<T: Stored>(entry: &Entry) -> Outcome<&T> {
    entry.object().and_then(T::of).ok_or(Error::WRONG_TYPE)
}

fn as_string(entry: &Entry) -> Outcome<Blob<'_>> {
    entry.string().ok_or(Error::WRONG_TYPE)
}

impl Keyspace {
    /// Finds a live key. One that has expired is removed on the way.
    #[inline(always)]
    pub(super) fn locate(&mut self, key: Key) -> Option<Position> {
        self.assert_declared(key);
        let (position, entry) = self.current().table.find(key)?;
        if self.is_live(entry) {
            return Some(position);
        }
        self.expire_on_access(position);
        None
    }

    #[inline(always)]
    pub(super) fn touch(&mut self, position: Position) -> &mut Entry {
        let usage = self.usage();
        let entry = self.dbs[self.selected].table.at_mut(position);
        let clock = usage.touched(entry.clock(), &mut self.rng);
        // Skipping an equal value keeps the cache line clean.
        if self.touches && entry.clock() != clock {
            entry.set_clock(clock);
        }
        entry
    }

    #[inline(always)]
    fn locate_and_count(&mut self, key: Key) -> Option<Position> {
        let position = self.locate(key);
        if position.is_some() {
            self.stats.hits += 1;
        } else {
            self.stats.misses += 1;
            self.journal.noted(self.selected, &key, Event::MISS);
        }
        position
    }

    /// A read: it counts as a hit or a miss, and as a use of the key.
    #[inline]
    pub fn find(&mut self, key: Key) -> Option<&Entry> {
        let position = self.locate_and_count(key)?;
        Some(self.touch(position))
    }

    /// A read of facts about a key, which is not a use of it: TYPE, TTL, EXISTS.
    pub fn peek(&mut self, key: Key) -> Option<&Entry> {
        let position = self.locate_and_count(key)?;
        Some(self.current().table.at(position))
    }

    /// Like [`Self::peek`], but a miss is not announced.
    pub fn peek_quietly(&mut self, key: Key) -> Option<&Entry> {
        if !self.contains(key) {
            self.stats.misses += 1;
            return None;
        }
        self.peek(key)
    }

    /// A lookup before a write. It counts as neither a hit, a miss nor a use of the key.
    #[inline]
    pub fn inspect(&mut self, key: Key) -> Option<&Entry> {
        let position = self.locate(key)?;
        Some(self.current().table.at(position))
    }

    pub fn contains(&mut self, key: Key) -> bool {
        self.locate(key).is_some()
    }

    #[inline]
    pub fn string(&mut self, key: Key) -> Outcome<Option<Blob<'_>>> {
        self.find(key).map(as_string).transpose()
    }

    #[inline]
    pub fn inspect_string(&mut self, key: Key) -> Outcome<Option<Blob<'_>>> {
        self.inspect(key).map(as_string).transpose()
    }

    #[inline]
    pub fn get<T: Stored>(&mut self, key: Key) -> Outcome<Option<&T>> {
        self.find(key).map(typed).transpose()
    }

    pub fn inspect_as<T: Stored>(&mut self, key: Key) -> Outcome<Option<&T>> {
        self.inspect(key).map(typed).transpose()
    }

    /// Reads several keys that must be borrowed together, as far as the first that does not fit.
    pub fn find_all(
        &mut self,
        keys: &[Key],
        fits: impl Fn(&Entry) -> bool,
    ) -> Outcome<Vec<Option<&Entry>>> {
        // An expiry moves other entries, so nothing is borrowed until every key has been checked.
        if !keys.iter().all(|key| self.find(*key).is_none_or(&fits)) {
            return Err(Error::WRONG_TYPE);
        }
        let live = |key: &Key| self.current().get(*key).filter(|entry| self.is_live(entry));
        Ok(keys.iter().map(live).collect())
    }

    pub fn get_all<T: Stored>(&mut self, keys: &[Key]) -> Outcome<Vec<Option<&T>>> {
        let entries = self.find_all(keys, |entry| typed::<T>(entry).is_ok())?;
        entries.into_iter().map(|entry| entry.map(typed).transpose()).collect()
    }

    /// Reads several strings. A missing key counts as an empty string.
    pub fn strings(&mut self, keys: &[Key]) -> Outcome<Vec<&[u8]>> {
        let entries = self.find_all(keys, |entry| entry.string().is_some())?.into_iter();
        Ok(entries
            .map(|entry| entry.and_then(Entry::string).map_or(&[][..], Blob::bytes))
            .collect())
    }

    /// Reads a key into a copy of its own, which is quick at any size.
    pub fn copy_of(&mut self, key: Key) -> Option<Entry> {
        let position = self.locate_and_count(key)?;
        Some(self.touch(position).share())
    }

    #[inline]
    pub fn is_live(&self, entry: &Entry) -> bool {
        entry.deadline().is_none_or(|deadline| deadline >= self.expiry_now())
    }

    /// Like [`Self::contains`], but an expired key is left in place.
    pub fn holds_live(&self, key: Key) -> bool {
        self.current().get(key).is_some_and(|entry| self.is_live(entry))
    }

    /// One step of a scan; see [`crate::types::Table::scan`]. Expired keys are visited too.
    pub fn scan<'a>(&'a self, cursor: u64, mut visit: impl FnMut(&'a Entry)) -> u64 {
        self.current().table.scan(cursor, |_, entry| visit(entry))
    }

    /// A scan may repeat keys only if this has fallen since it began.
    pub fn bucket_count(&self) -> usize {
        self.current().table.bucket_count()
    }

    pub fn random_key(&mut self, rng: &mut fastrand::Rng) -> Option<&[u8]> {
        // Where expired keys are kept they may be all there is, so in the end one of them will do.
        let (mut tries_left, mut hidden_left) = (100, 100);
        loop {
            let (position, entry) = self.current().table.random(rng)?;
            if self.hidden.has_key(entry.key()) {
                hidden_left -= 1;
                if hidden_left == 0 {
                    return self.random_visible_key(rng);
                }
                continue;
            }
            if self.is_live(entry) || tries_left == 0 {
                return Some(self.current().table.at(position).key());
            }
            tries_left -= usize::from(self.keeps_expired);
            self.expire_on_access(position);
        }
    }
}
