//! Passes the slot link's events to migration, applies what an import brings, and trims.

use std::time::Duration;

use crate::clients::{Client, Wait, WaitQueue};
use crate::commands::cluster::routing::scope_of;
use crate::commands::{Origin, by_id, invoke};
use crate::engine::Engine;
use crate::migration::{Condition, ImportEvent, LinkOrder, Scope};
use crate::persistence::tasks::DiskResult;
use crate::replication::StreamChunk;
use crate::resp::{Mark, Output};
use crate::text::excerpt;
use crate::text::user_data::loggable;
use crate::types::PREFETCH_WINDOW;

/// With this much of the log unwritten, or of the stream not sent to a replica, a snapshot waits.
const MAX_BACKLOG: u64 = 16 << 20;
const TRIM_STEP: Duration = Duration::from_micros(500);

impl Engine {
    #[inline]
    pub(super) fn advance_migration(&mut self) {
        if self.state.migration().is_some_and(|migration| !migration.is_idle()) {
            self.advance_tasks();
        }
    }

    fn advance_tasks(&mut self) {
        let condition = Condition {
            may_write: self.may_write_unasked(),
            has_pending_writes: self.state.migrate.is_running()
                || self.state.clients.blocking().on_keys.has_ready(),
            can_save_claim: self.state.cluster_node.iter().all(|node| !node.has_save_failed),
            is_memory_short: self.state.is_memory_short(),
            memory_available: self.state.memory.available(),
        };
        self.state.migrate_slots(&mut self.keyspace, |migration, cx| {
            migration.collect_writes(scope_of, cx);
            migration.advance(condition, cx);
        });
        self.invalidate_checks();
        self.apply_cluster_changes();
        self.feed_migration_target();
    }

    #[inline]
    pub fn take_slot_link_orders(&mut self) -> Vec<LinkOrder> {
        let node = self.state.cluster_node.as_mut();
        node.map(|node| node.migration.take_link_orders()).unwrap_or_default()
    }

    /// The reply to a [`LinkOrder::Call`].
    pub fn target_answered(&mut self, name: &str, reply: Result<String, String>) {
        self.sync_clock();
        self.state.migrate_slots(&mut self.keyspace, |it, cx| it.answered(name, reply, cx));
    }

    fn is_current_import(&self, session: u64) -> bool {
        self.state.migration().is_some_and(|migration| migration.is_current_session(session))
    }

    /// Whether [`Self::import_event`] may be given this one now.
    pub fn can_import(&self, session: u64, event: &ImportEvent) -> bool {
        let (state, (log, stream)) = (&self.state, self.keyspace.feed.offsets());
        // The source may be holding writes during the stream, so that does not wait for replicas.
        let unsent = match event {
            ImportEvent::Snapshot(_) => state.replication.most_unsent(stream),
            ImportEvent::Stream(..) => 0,
            // nodes.conf must list the slots as stale first, or a restart would keep their keys.
            ImportEvent::Accepted => {
                return !self.is_current_import(session)
                    || state.cluster_node.as_ref().is_none_or(|node| node.is_saved());
            }
            ImportEvent::Lost(_) => return true,
        };
        let is_evicting = state.memory.exceeded_since().is_some() && !state.memory.is_exhausted();
        !self.is_current_import(session)
            || (self.may_write_unasked()
                && unsent.max(log - state.persistence.log().written) <= MAX_BACKLOG
                && !is_evicting
                && !state.is_out_of_copies(&self.keyspace))
    }

    /// An error ends the session.
    pub fn import_event(&mut self, session: u64, event: ImportEvent) -> DiskResult {
        self.sync_clock();
        self.state.migrate_slots(&mut self.keyspace, |it, cx| it.check_import_is_whole(cx));
        let Some(migration) = self.state.migration().filter(|_| self.is_current_import(session))
        else {
            return Err("the import has been given up".into());
        };
        let mut source = Client { db: migration.import_db(), ..Client::default() };
        let outcome = match &event {
            ImportEvent::Snapshot(chunk) | ImportEvent::Stream(chunk, _) => {
                self.apply_imported(chunk, &mut source).and_then(|()| self.make_room_for_import())
            }
            ImportEvent::Accepted | ImportEvent::Lost(_) => Ok(()),
        };
        self.state.migrate_slots(&mut self.keyspace, |migration, cx| match &outcome {
            Ok(()) => migration.import_event(event, source.db, cx),
            Err(problem) => migration.refuse_import(problem.clone(), cx),
        });
        self.run_follow_ups();
        self.send_broadcasts();
        outcome
    }

    /// The source is trusted with its own slots, the functions and new indexes, and nothing else.
    fn apply_imported(&mut self, chunk: &StreamChunk, source: &mut Client) -> DiskResult {
        let (state, mut out) = (&mut self.state, Output::default());
        let slots = state.migration().and_then(|migration| migration.importing_slots().cloned());
        self.keyspace.apply_import(|keyspace| {
            for (index, sent) in chunk.commands.iter().enumerate() {
                if index.is_multiple_of(PREFETCH_WINDOW) {
                    let hashes = chunk.commands[index..].iter().map(|command| command.hash);
                    keyspace.dbs()[source.db].prefetch(hashes);
                }
                let request = chunk.request(sent);
                let is_imported = |slot| slots.as_ref().is_some_and(|slots| slots.contains(slot));
                let command = match (sent.id.map(by_id), scope_of(request)) {
                    (Some(_), Scope::Nothing) => continue,
                    (Some(command), Scope::Select | Scope::Functions) => command,
                    (Some(command), Scope::Slot(slot)) if is_imported(slot) => command,
                    _ => {
                        let name = excerpt(request.arg(0), 64);
                        return Err(format!(
                            "The source has sent '{name}', which cannot be imported"
                        ));
                    }
                };
                let errors = state.stats.command(command.id).failed;
                out.truncate(Mark::default());
                invoke(command, request, Origin::Transaction, keyspace, state, source, &mut out);
                keyspace.feed.end_unit();
                if state.stats.command(command.id).failed != errors {
                    let reply = out.to_vec(&(Mark::default()..out.mark()));
                    let error = loggable(excerpt(reply.trim_ascii_end(), 200));
                    return Err(format!("The source's '{}' has failed with {error}", command.name));
                }
            }
            Ok(())
        })
    }

    fn make_room_for_import(&mut self) -> DiskResult {
        match self.make_room() && self.state.memory.is_exhausted() {
            true => Err("The slots do not fit within maxmemory".into()),
            false => Ok(()),
        }
    }

    /// Deletes some keys of slots that are not served. Returns whether nothing more can be done now.
    pub(super) fn trim_step(&mut self) -> bool {
        let (state, keyspace) = (&mut self.state, &mut self.keyspace);
        // Deleting a key that a snapshot has not saved takes a copy of it.
        if state.cluster_node.is_none()
            || state.holds_writes()
            || state.persistence.is_shutting_down()
            || state.is_out_of_copies(keyspace)
        {
            return true;
        }
        keyspace.journal.is_followed = state.clients.follow_keys();
        let is_done = state.trim_slots_for(TRIM_STEP, keyspace);
        state.announce_changes(keyspace, None);
        if is_done {
            self.answer_writers(|wait| matches!(wait, Wait::Trim));
        }
        is_done
    }

    /// Ends waits for deletions in the background. For WAIT, those count as the clients' writes.
    pub(super) fn answer_writers(&mut self, is_over: impl Fn(&Wait) -> bool + Copy) {
        let clients = &mut self.state.clients;
        for id in clients.blocking().queued(WaitQueue::Report).collect::<Vec<_>>() {
            if let Some(client) = clients.get_mut(id).filter(|it| it.wait().is_some_and(is_over)) {
                client.write_offsets = self.keyspace.feed.offsets();
            }
        }
        self.answer_all(is_over, Ok(()));
    }
}
