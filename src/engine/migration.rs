//! While MIGRATE has keys under way: who waits, and how it ends.

use super::Engine;
use crate::commands::Command;
use crate::commands::flags::*;
use crate::resp::Request;
use crate::state::{FollowUp, Migration, Receipt, Shipment, Wait};

impl Migration {
    /// Whether a request could write to one of its keys. Only one migration runs at a time.
    #[cold]
    pub(super) fn holds(&self, command: &Command, effect: Flags, request: Request) -> bool {
        let keys = command.find_keys(request).unwrap_or_default();
        let may_reach_any =
            keys.is_empty() || command.flags.has(RUNS_SCRIPT) || command.name == "migrate";
        let may_write =
            effect.has(WRITE) || (effect.has(MAY_REPLICATE) && !command.flags.has(PUBSUB));
        may_write
            && (may_reach_any
                || keys.iter().any(|(index, _)| self.keys.contains(request.arg(*index))))
    }
}

impl Engine {
    pub fn take_shipment(&mut self) -> Option<Shipment> {
        self.state.migration.as_mut()?.shipment.take()
    }

    pub fn shipped(&mut self, receipt: Receipt) {
        self.state.migration.as_mut().expect("a receipt follows a shipment").receipt =
            Some(receipt);
    }

    /// The keys are deleted even if the client has gone.
    pub(super) fn end_migration(&mut self) {
        let may_write =
            self.is_data_whole() && !self.state.holds_writes() && !self.is_shutting_down();
        let Some(migration) =
            self.state.migration.take_if(|migration| may_write && migration.receipt.is_some())
        else {
            return;
        };
        self.sync_clock();
        self.keyspace.select(migration.db);
        (self.keyspace.keeps_expired, self.keyspace.journal.is_followed) =
            (self.state.keeps_expired(), self.state.follows_keys());
        let outcome = self.state.end_migration(
            &mut self.keyspace,
            migration.is_copy,
            migration.receipt.unwrap_or_default(),
        );
        self.keyspace.feed.end_unit();
        self.state.absorb_changes(&mut self.keyspace, Some(migration.client));
        if let Some(client) = self.state.clients.get_mut(migration.client) {
            client.write_offsets = self.keyspace.feed.offsets();
        }
        self.answer_all(|wait| matches!(wait, Wait::Delivery), outcome);
        self.state.follow_ups.push(FollowUp::Unpause);
    }
}
