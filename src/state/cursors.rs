//! The aggregations that wait for FT.CURSOR READ.

use std::collections::BTreeMap;

use super::{Search, State};
use crate::keyspace::Keyspace;
use crate::search::index::IndexId;

/// What makes a query a cursor's.
pub struct Cursor {
    /// 0 until it first waits.
    pub id: u64,
    /// The rows in a reply, unless a read says otherwise.
    pub page: usize,
    /// In milliseconds.
    pub max_idle: u64,
    pub db: usize,
    /// Who has opened it.
    pub user: Vec<u8>,
}

#[derive(Default)]
pub struct Cursors {
    /// By id, each with the Unix millisecond after which it is closed.
    idle: BTreeMap<u64, (Search, i64)>,
}

impl Cursors {
    pub fn len(&self) -> usize {
        self.idle.len()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.idle.is_empty()
    }

    pub fn count_for(&self, index: &IndexId) -> usize {
        self.idle.values().filter(|(search, _)| search.run.index == *index).count()
    }

    /// Gives the cursor's id. Ids are random, so that one from before a restart names no other
    /// cursor, and have 53 bits, which is what a client's doubles can hold.
    pub fn put(&mut self, mut search: Search, now: i64) -> u64 {
        let cursor = search.cursor.as_mut().expect("it is a cursor's");
        while cursor.id == 0 || self.idle.contains_key(&cursor.id) {
            cursor.id = fastrand::u64(..1 << 53);
        }
        let (id, deadline) = (cursor.id, now.saturating_add_unsigned(cursor.max_idle));
        self.idle.insert(id, (search, deadline));
        id
    }

    pub fn get(&self, id: u64, now: i64) -> Option<&Search> {
        self.idle.get(&id).filter(|(_, deadline)| *deadline >= now).map(|(search, _)| search)
    }

    pub fn take(&mut self, id: u64) -> Option<Search> {
        self.idle.remove(&id).map(|(search, _)| search)
    }
}

impl State {
    /// Closes those that have been idle for too long, or whose index is gone from their database.
    /// Returns how many.
    pub fn close_stale_cursors(&mut self, keyspace: &mut Keyspace) -> usize {
        let stale =
            self.cursors.idle.extract_if(.., |_, (Search { run, cursor, .. }, deadline)| {
                let db = cursor.as_ref().and_then(|cursor| keyspace.dbs().get(cursor.db));
                *deadline < keyspace.now()
                    || db.is_none_or(|db| db.catalog.get(&run.index).is_none())
            });
        let stale: Vec<_> = stale.collect();
        stale.into_iter().map(|(_, (search, _))| keyspace.discard_search(search.run)).count()
    }
}
