//! Saving and restoring the definitions of search indexes, and dropping one with its documents.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::{Db, Keyspace};
use crate::search::dictionaries::Dictionaries;
use crate::search::index::{Index, IndexId};
use crate::search::saved::{SavedIndex, SavedSearch, Words};
use crate::search::schema::IndexFlags;
use crate::search::usage::Usage;
use crate::types::Key;

impl Keyspace {
    /// Those of every database, each with its database's number.
    pub fn search_indexes(&self) -> impl Iterator<Item = (usize, &Index)> {
        let dbs = self.dbs.iter().enumerate();
        dbs.flat_map(|(number, db)| db.catalog.iter().map(move |index| (number, index)))
    }

    pub fn saved_search(&self) -> SavedSearch {
        let mut aliases = BTreeMap::<_, BTreeSet<_>>::new();
        for (number, db) in self.dbs.iter().enumerate() {
            for (alias, id) in &db.catalog.aliases {
                aliases.entry((number, id.name())).or_default().insert(alias.clone());
            }
        }
        let indexes = self.search_indexes().map(|(db, index)| SavedIndex {
            db,
            definition: index.definition().clone(),
            aliases: aliases.remove(&(db, index.id().name())).unwrap_or_default(),
            synonyms: index.analyzer.synonyms.clone(),
        });
        SavedSearch { indexes: indexes.collect(), dictionaries: self.dictionaries.clone() }
    }

    /// Returns whether its name was free. It covers the keys that are there, whatever FT.CREATE said.
    pub fn restore_index(&mut self, saved: SavedIndex) -> bool {
        self.within(saved.db, |keyspace| {
            let is_scan_skipped = saved.definition.flags.contains(IndexFlags::SKIP_INITIAL_SCAN)
                && !keyspace.current().is_empty();
            let Some(index) = keyspace.create_index(saved.definition) else { return false };
            index.analyzer.synonyms = saved.synonyms;
            if is_scan_skipped {
                index.start_scan();
            }
            let id = index.id().clone();
            let aliases = saved.aliases.into_iter().map(|alias| (alias, id.clone()));
            keyspace.catalog_mut().aliases.extend(aliases);
            true
        })
    }

    /// The same as a write. An alias that is in use stays with its index.
    pub fn add_index(&mut self, mut saved: SavedIndex) {
        saved.aliases.retain(|alias| !self.dbs[saved.db].catalog.aliases.contains_key(alias));
        let (db, commands) = (saved.db, saved.commands().collect());
        if self.restore_index(saved) {
            self.propagate_all(db, commands);
        }
    }

    pub fn add_dictionaries(&mut self, more: &Dictionaries) {
        Arc::make_mut(&mut self.dictionaries).add_all(more);
    }

    /// Counts a write, and feeds these commands for it.
    pub fn propagate_all(&mut self, db: usize, commands: Vec<Words>) {
        self.note_write();
        self.feed.rewritten = true;
        commands.iter().for_each(|words| self.feed.append(db, |record| _ = record.args(&words.0)));
    }

    pub fn count_use(&mut self, id: &IndexId) {
        self.usage_mut(id).into_iter().for_each(|usage| usage.count += 1);
    }

    pub fn count_dialect(&mut self, id: &IndexId, dialect: u8) {
        self.usage_mut(id).into_iter().for_each(|it| it.dialects[usize::from(dialect) - 1] += 1);
    }

    fn usage_mut(&mut self, id: &IndexId) -> Option<&mut Usage> {
        self.current_mut().catalog.get_mut(id).map(|index| &mut index.usage)
    }

    /// Returns whether the scan is over.
    pub fn scan_for_index(&mut self, id: &IndexId, has_time: &mut dyn FnMut() -> bool) -> bool {
        let now = self.expiry_now();
        let Db { table, catalog, .. } = self.current_mut();
        catalog.get_mut(id).is_none_or(|index| index.step_scan(table, now, has_time))
    }

    /// Drops an index as a write.
    pub fn delete_index(&mut self, id: &IndexId) {
        self.drop_index(id);
        self.note_write();
        self.propagate(|it| _ = it.arg("FT._DROPINDEXIFX").arg(id.name()).arg("_FORCEKEEPDOCS"));
    }

    /// Deletes an index's documents while there is time, and then the index. Returns whether it is
    /// gone. The index goes last, so that no key is deleted once a client has seen it gone.
    pub fn delete_index_and_documents(
        &mut self,
        id: &IndexId,
        mut has_time: impl FnMut() -> bool,
    ) -> bool {
        // It deletes what a query would find, so that dropping a mistaken index spares the rest.
        let keys = self.current().len();
        if let Some(index) = self.catalog_mut().get_mut(id).filter(|it| !it.is_scan_awaited(keys)) {
            index.scan = None;
        }
        if !self.scan_for_index(id, &mut has_time) {
            self.usage_mut(id).into_iter().for_each(|usage| usage.is_dropping = true);
            return false;
        }
        while let Some(index) = self.catalog_mut().get_mut(id) {
            index.usage.is_dropping = true;
            let rest = index.usage.undeleted.get_or_insert(0..index.keys.id_limit());
            let next = index.documents.skip_to(rest.start, |_| true).filter(|doc| *doc < rest.end);
            let Some(doc) = next else {
                self.delete_index(id);
                break;
            };
            if !has_time() {
                return false;
            }
            rest.start = doc + 1;
            let (key, free) = (index.keys.name(doc).to_vec(), self.free_overwritten);
            // A slot that is being imported gets the deletion from its source.
            if !self.hidden.has_key(&key) && self.remove(Key::new(&key), free) {
                self.propagate(|record| _ = record.arg(free.command()).arg(&key));
            }
        }
        true
    }

    /// The indexes that are being dropped with their documents, or are now to be.
    pub fn ending_indexes(&mut self, is_replica: bool) -> Vec<(usize, IndexId)> {
        let mut ending = Vec::new();
        for (number, db) in self.dbs.iter_mut().enumerate() {
            for index in db.catalog.iter_mut() {
                if is_replica {
                    index.leave_ending_to_master();
                } else if index.usage.is_dropping || index.has_idled(self.now) {
                    ending.push((number, index.id().clone()));
                }
            }
        }
        ending
    }
}
