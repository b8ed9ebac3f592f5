//! Takes long queries, and the background work of indexes, forward a step at a time.

use crate::clients::{Client, Wait};
use crate::engine::Engine;
use crate::search::view::{Deadline, STEP};

impl Engine {
    /// Whether [`Self::step_search`] has something to do.
    #[inline]
    pub fn can_step_search(&self) -> bool {
        (self.keyspace.has_index_work | !self.state.searches.is_empty()) && self.is_data_whole()
    }

    pub fn step_search(&mut self) {
        if !self.can_step_search() {
            return;
        }
        self.sync_clock();
        if let Some(id) = self.state.searches.next_turn() {
            let is_waiting = |engine: &Self| {
                matches!(engine.state.clients.get(id).and_then(Client::wait), Some(Wait::Search))
            };
            if is_waiting(self) {
                self.retry(id);
            }
            // Its client has gone, or may no longer run it.
            if !is_waiting(self)
                && let Some(search) = self.state.searches.take(id)
            {
                self.keyspace.discard_search(search.run);
            }
        }
        if self.keyspace.has_index_work {
            self.step_indexing();
        }
        self.run_follow_ups();
    }

    /// A scan waits while memory is exhausted. The tick then tries it again.
    pub(super) fn step_indexing(&mut self) {
        let clock = || self.state.process.host().nanos();
        let deadline = Deadline::new(&clock, STEP);
        let may_scan = !self.state.is_over_limit(&self.keyspace);
        self.keyspace.work_on_indexes(may_scan, &mut || deadline.has_time_now());
    }
}
