//! A database's indexes and aliases, and how they follow its keys.

use std::collections::BTreeMap;

use smallvec::SmallVec;

use super::index::{Cause, Index, IndexId};
use super::schema::{Definition, IndexFlags};
use crate::types::{Entry, Key, Kind, Table};

#[derive(Default)]
pub struct Catalog {
    indexes: BTreeMap<Vec<u8>, Box<Index>>,
    pub aliases: BTreeMap<Vec<u8>, IndexId>,
    /// By length and then by text, so that a key takes a lookup for each length, not for each index.
    prefixes: BTreeMap<usize, BTreeMap<Vec<u8>, Vec<IndexId>>>,
    /// The keys that the running command is changing.
    stale: Vec<Vec<u8>>,
}

impl Catalog {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.indexes.is_empty()
    }

    pub fn len(&self) -> usize {
        self.indexes.len()
    }

    /// By its own name, or else by an alias.
    pub fn find(&self, name: &[u8]) -> Option<&Index> {
        self.named(name).or_else(|| self.get(self.aliases.get(name)?))
    }

    pub fn named(&self, name: &[u8]) -> Option<&Index> {
        self.indexes.get(name).map(|index| &**index)
    }

    pub fn get(&self, id: &IndexId) -> Option<&Index> {
        self.named(id.name()).filter(|index| index.id() == id)
    }

    pub fn get_mut(&mut self, id: &IndexId) -> Option<&mut Index> {
        self.indexes.get_mut(id.name()).map(|index| &mut **index).filter(|index| index.id() == id)
    }

    pub fn iter(&self) -> impl Iterator<Item = &Index> {
        self.indexes.values().map(|index| &**index)
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut Index> {
        self.indexes.values_mut().map(|index| &mut **index)
    }

    /// Gives `None` if the name is taken. `has_keys` says whether the database has any to scan.
    pub fn create(&mut self, definition: Definition, has_keys: bool) -> Option<&mut Index> {
        if self.indexes.contains_key(&definition.name) {
            return None;
        }
        let mut index = Box::new(Index::new(definition));
        if has_keys && !index.has(IndexFlags::SKIP_INITIAL_SCAN) {
            index.start_scan();
        }
        for prefix in &index.definition().prefixes {
            let ids = self.prefixes.entry(prefix.len()).or_default().entry(prefix.clone());
            ids.or_default().push(index.id().clone());
        }
        Some(self.indexes.entry(index.id().name().into()).or_insert(index))
    }

    /// Takes an index out, and drops its aliases. A large one should be freed on another thread.
    #[must_use]
    pub fn remove(&mut self, id: &IndexId) -> Option<Box<Index>> {
        self.get(id)?;
        self.aliases.retain(|_, target| target != id);
        self.prefixes.retain(|_, by_text| {
            by_text.retain(|_, ids| {
                ids.retain(|it| it != id);
                !ids.is_empty()
            });
            !by_text.is_empty()
        });
        self.indexes.remove(id.name())
    }

    fn for_each_covering(&mut self, key: &[u8], mut visit: impl FnMut(&mut Index)) {
        let by_length = self.prefixes.range(..=key.len());
        let mut seen = SmallVec::<[&IndexId; 4]>::new();
        for id in by_length.filter_map(|(len, by_text)| by_text.get(&key[..*len])).flatten() {
            let Some(index) = self.indexes.get_mut(id.name()) else { continue };
            if index.definition().prefixes.len() > 1 {
                if seen.contains(&id) {
                    continue;
                }
                seen.push(id);
            }
            visit(index);
        }
    }

    fn is_document(entry: &Entry) -> bool {
        matches!(entry.kind(), Kind::Hash | Kind::Json)
    }

    /// Call it for a key that is new, or is about to change. Returns whether [`Self::refresh`] is
    /// due afterwards.
    pub fn note_write(&mut self, entry: &mut Entry) -> bool {
        let is_covered = self.keep_for_queries(entry);
        if is_covered && self.stale.last().is_none_or(|last| last != entry.key()) {
            self.stale.push(entry.key().into());
        }
        is_covered
    }

    /// Call it for a key that is about to go.
    pub fn note_removal(&mut self, entry: &mut Entry) {
        if self.keep_for_queries(entry) {
            self.for_each_covering(entry.key(), |index| index.remove(entry.key()));
        }
    }

    /// Gives running queries the value as it is now. Returns whether any index covers the key.
    fn keep_for_queries(&mut self, entry: &mut Entry) -> bool {
        let mut is_covered = false;
        if Self::is_document(entry) {
            self.for_each_covering(&SmallVec::<[u8; 64]>::from_slice(entry.key()), |index| {
                is_covered = true;
                index.watchers.keep(entry, index);
            });
        }
        is_covered
    }

    /// Indexes a key at once. Returns whether that leaves work for [`Self::work`].
    pub fn add(&mut self, entry: &Entry, now: i64, cause: Cause) -> bool {
        let mut has_work = false;
        self.for_each_covering(entry.key(), |index| {
            index.update(entry, now, cause);
            has_work |= index.has_vector_work();
        });
        has_work
    }

    /// Indexes the keys that have changed. Returns whether that leaves work for [`Self::work`].
    pub fn refresh(&mut self, table: &Table<Entry>, now: i64, cause: Cause) -> bool {
        let mut has_work = false;
        for key in std::mem::take(&mut self.stale) {
            match table.get(Key::new(&key)) {
                Some(entry) => has_work |= self.add(entry, now, cause),
                None => self.for_each_covering(&key, |index| index.remove(&key)),
            }
        }
        has_work
    }

    /// Scans and links while there is time. Returns whether all that may be done is done.
    pub fn work(
        &mut self,
        table: &Table<Entry>,
        now: i64,
        may_scan: bool,
        has_time: &mut dyn FnMut() -> bool,
    ) -> bool {
        self.iter_mut().all(|index| !may_scan || index.step_scan(table, now, has_time))
            && self.iter_mut().all(|index| index.link_vectors(has_time))
    }
}
