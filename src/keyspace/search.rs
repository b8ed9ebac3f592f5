//! Tells a database's search indexes of its changes, and lends them its table.
//!
//! A key that is about to change is noted, and indexed when the journal is next drained. One that
//! goes is taken out at once, so that expiry and eviction see the time and the memory of that.

use super::{Change, Db, Free, Keyspace};
use crate::resp::{Error, Outcome};
use crate::search::catalog::Catalog;
use crate::search::index::{Cause, Index, IndexId};
use crate::search::run::{Run, Step};
use crate::search::schema::Definition;
use crate::search::view::Deadline;
use crate::types::Position;

impl Keyspace {
    /// The selected database's.
    #[inline]
    pub fn catalog(&self) -> &Catalog {
        &self.current().catalog
    }

    /// A change through it is no write; see [`Self::note_write`].
    pub fn catalog_mut(&mut self) -> &mut Catalog {
        self.has_index_work = true;
        &mut self.current_mut().catalog
    }

    /// Gives `None` if the name is taken.
    pub fn create_index(&mut self, definition: Definition) -> Option<&mut Index> {
        let has_keys = !self.current().is_empty();
        self.catalog_mut().create(definition, has_keys)
    }

    pub fn drop_index(&mut self, id: &IndexId) {
        if let Some(index) = self.catalog_mut().remove(id) {
            let effort = index.free_effort();
            self.garbage.discard(index, effort, Free::Promptly);
        }
    }

    /// Call it for an entry that is new, or is about to change.
    #[inline]
    pub(super) fn index_later(&mut self, position: Position) {
        if !self.catalog().is_empty() {
            self.note_stale(position);
        }
    }

    #[inline(never)]
    fn note_stale(&mut self, position: Position) {
        let Db { table, catalog, .. } = self.current_mut();
        if catalog.note_write(table.at_mut(position)) {
            self.journal.push(Change::Unindexed(self.selected));
        }
    }

    /// Call it for an entry that is about to go.
    #[inline]
    pub(super) fn unindex(&mut self, position: Position) {
        let Db { table, catalog, .. } = self.current_mut();
        if !catalog.is_empty() {
            catalog.note_removal(table.at_mut(position));
        }
    }

    /// Indexes the keys that have changed since the journal was last drained.
    pub fn update_indexes(&mut self) {
        let now = self.expiry_now();
        let cause = if self.is_replaying_log { Cause::Scan } else { Cause::Write };
        for index in self.journal.unindexed() {
            let Db { table, catalog, .. } = &mut self.dbs[index];
            self.has_index_work |= catalog.refresh(table, now, cause);
        }
    }

    /// Scans for new indexes, and links vectors, while there is time.
    pub fn work_on_indexes(&mut self, may_scan: bool, has_time: &mut dyn FnMut() -> bool) {
        let now = self.expiry_now();
        let mut dbs = self.dbs.iter_mut();
        self.has_index_work = !dbs.all(|db| db.catalog.work(&db.table, now, may_scan, has_time));
    }

    /// Makes queries wait for the scans that are under way.
    pub fn await_scans(&mut self) {
        let indexes = self.dbs.iter_mut().flat_map(|db| db.catalog.iter_mut());
        indexes.filter_map(|index| index.scan.as_mut()).for_each(|scan| scan.is_awaited = true);
    }

    /// Takes a query in the selected database forward. Returns whether it can reply.
    pub fn step_search(
        &mut self,
        run: &mut Run,
        deadline: &Deadline,
        room: usize,
        may_scan: bool,
    ) -> Outcome<bool> {
        const DROPPED: Error =
            Error::fixed("ERR The index has been dropped, flushed or swapped while the query ran");
        let now = self.expiry_now();
        let Db { table, catalog, .. } = &mut self.dbs[self.selected];
        self.has_index_work |= catalog.refresh(table, now, Cause::Write);
        let index = catalog.get_mut(&run.index).ok_or(DROPPED)?;
        run.step(Step { index, table, deadline, now, room, may_scan })
    }

    /// One that has taken more than a step may hold much.
    pub fn discard_search(&mut self, run: Run) {
        let effort = if run.is_long() { usize::MAX } else { 0 };
        self.garbage.discard(run, effort, Free::Promptly);
    }
}
