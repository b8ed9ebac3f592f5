//! Deletes, in steps, the documents of temporary indexes that have ended and of FT.DROPINDEX DD.

use crate::clients::Wait;
use crate::engine::Engine;
use crate::resp::Error;
use crate::search::view::STEP;
use crate::state::time_limit;

impl Engine {
    /// Returns whether nothing more can be done now.
    pub(super) fn index_drop_step(&mut self) -> bool {
        let is_replica = self.state.replication.master().is_some();
        let mut ending = self.keyspace.ending_indexes(is_replica);
        // Deleting a key that a snapshot has not saved takes a copy of it.
        let may_delete = !ending.is_empty()
            && self.may_write_unasked()
            && !self.state.is_handing_off()
            && !self.state.is_out_of_copies(&self.keyspace);
        if may_delete {
            let (state, keyspace) = (&mut self.state, &mut self.keyspace);
            keyspace.keeps_expired = false;
            keyspace.journal.is_followed = state.clients.follow_keys();
            let mut has_time = time_limit(state.process.host(), STEP);
            ending.retain(|(db, id)| {
                !keyspace.within(*db, |it| it.delete_index_and_documents(id, &mut has_time))
            });
            drop(has_time);
            keyspace.feed.end_without_multi();
            state.announce_changes(keyspace, None);
        }
        let is_over = |wait: &Wait| matches!(wait, Wait::IndexDrop(id) if ending.iter().all(|(_, other)| *other != **id));
        if is_replica {
            const DEMOTED: &str = "UNBLOCKED the server has become a replica, and keeps the index";
            self.answer_all(is_over, Err(Error::fixed(DEMOTED)));
        } else {
            self.answer_writers(is_over);
        }
        !may_delete || ending.is_empty()
    }
}
