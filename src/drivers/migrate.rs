//! Hands MIGRATE's keys to the actor that sends them, and deletes them once they have arrived.

use crate::clients::{FollowUp, Wait};
use crate::engine::Engine;
use crate::state::{MigrateJob, MigrateResult};

impl Engine {
    pub fn take_migrate_job(&mut self) -> Option<MigrateJob> {
        self.state.migrate.take_job()
    }

    pub fn migrate_ended(&mut self, result: MigrateResult) {
        self.state.migrate.report(result);
    }

    /// The keys are deleted even if the client has gone.
    pub(super) fn finish_migrate(&mut self) {
        if !self.state.migrate.is_running() || !self.may_write_unasked() {
            return;
        }
        let Some((migrate, result)) = self.state.migrate.take_finished() else { return };
        self.sync_clock();
        let (state, keyspace) = (&mut self.state, &mut self.keyspace);
        keyspace.select(migrate.db);
        keyspace.keeps_expired = state.keeps_expired();
        keyspace.journal.is_followed = state.clients.follow_keys();
        let outcome = state.delete_migrated(keyspace, migrate.is_copy, result);
        keyspace.feed.end_unit();
        state.announce_changes(keyspace, Some(migrate.client));
        if let Some(client) = state.clients.get_mut(migrate.client) {
            client.write_offsets = keyspace.feed.offsets();
        }
        self.answer_all(|wait| matches!(wait, Wait::MigrateResult), outcome);
        self.state.clients.defer(FollowUp::Unpause);
    }

    pub(super) fn may_write_unasked(&self) -> bool {
        self.is_data_whole() && !self.state.holds_writes() && !self.is_shutting_down()
    }
}
