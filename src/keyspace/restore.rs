//! Filling the keyspace from a file or a master's snapshot. These writes go to neither the journal
//! nor the feed.

use super::{Change, Free, Keyspace};
use crate::formats::rdb::KeyAccess;
use crate::search::index::Cause;
use crate::types::{Entry, Key, PREFETCH_WINDOW};

impl Keyspace {
    /// Empties every database, for a load to fill them again.
    pub fn clear_for_load(&mut self) {
        self.flush_libraries();
        self.dictionaries = Default::default();
        (0..self.dbs.len()).for_each(|index| self.empty_db(index, Free::Lazily));
    }

    /// Takes the data of another keyspace in place of its own.
    pub fn adopt(&mut self, other: &mut Self) {
        self.clear_for_load();
        std::mem::swap(&mut self.dbs, &mut other.dbs);
        self.has_index_work = true;
        std::mem::swap(&mut self.libraries, &mut other.libraries);
        std::mem::swap(&mut self.dictionaries, &mut other.dictionaries);
        self.note_loaded_imports(other.take_loaded_imports());
    }

    /// Has the data of another keyspace freed in the background.
    pub fn discard(&mut self, mut other: Self) {
        other.clear_for_load();
        self.garbage.discard(other.garbage, usize::MAX, Free::Lazily);
    }

    pub fn is_empty(&self) -> bool {
        self.dbs.iter().all(|db| db.is_empty() && db.catalog.is_empty())
            && self.libraries.function_count() == 0
    }

    /// Makes room in a database, which is quicker while it is empty.
    pub fn reserve(&mut self, db: usize, keys: usize) {
        self.dbs[db].table.reserve(keys);
    }

    /// Adds entries, each with its key's hash and with a packed [`KeyAccess`] as its clock.
    /// Fails with the key, if one is there already.
    pub fn restore(&mut self, db: usize, entries: Vec<(u64, Entry)>) -> Result<(), Vec<u8>> {
        let (usage, db) = (self.usage(), &mut self.dbs[db]);
        let mut entries = entries.into_iter();
        while entries.len() > 0 {
            db.prefetch(entries.as_slice().iter().map(|(hash, _)| *hash));
            for (hash, mut entry) in entries.by_ref().take(PREFETCH_WINDOW) {
                if db.get(Key { bytes: entry.key(), hash }).is_some() {
                    return Err(entry.key().to_vec());
                }
                entry.set_clock(usage.clock_for(KeyAccess::unpack(entry.clock())));
                let position = db.insert(hash, entry);
                if !db.catalog.is_empty() {
                    self.has_index_work |= db.catalog.add(db.table.at(position), 0, Cause::Scan);
                }
            }
        }
        Ok(())
    }

    /// Tells clients that watch, track or wait on keys that any of them may be different now.
    pub fn announce_load(&mut self) {
        self.journal.push(Change::Flushed(None));
    }
}
