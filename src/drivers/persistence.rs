//! Passes the disk's reports to persistence, and answers the clients that wait for them.

use std::collections::BTreeSet;
use std::mem;

use crate::clients::Wait;
use crate::engine::{Engine, Flow, Outbox, Status, UnloggedKeys};
use crate::persistence::tasks::{DiskResult, Purpose, Report, Task};
use crate::persistence::{Event, Pace, log_failure};
use crate::resp::{Error, Protocol, Reply};
use crate::settings::ShutdownOptions;

/// Whether replies may leave. None may reveal a write that the log does not have yet.
pub enum ReplyGate {
    /// Those that were made before the feed passed `written` may. It has now reached `fed`.
    Until {
        written: u64,
        fed: u64,
    },
    Open,
    /// Replies that are being held must never leave. Their clients get this instead.
    Failed(Error),
}

impl Engine {
    pub fn reply_gate(&self) -> ReplyGate {
        let log = self.state.persistence.log();
        match &log.append_error {
            None => ReplyGate::Until { written: log.written, fed: self.keyspace.feed.log.offset() },
            Some(error) if self.unlogged.is_some() => ReplyGate::Failed(log_failure(error)),
            Some(_) => ReplyGate::Open,
        }
    }

    /// Takes back replies that must never leave. Their clients get `error` and are closed, since
    /// what they believe of their connections may no longer be true.
    pub fn withdraw_replies(&mut self, outbox: &mut Outbox, error: &Error) {
        let clients: BTreeSet<_> = outbox.clients().collect();
        let segments = outbox.segments.iter();
        let streamed: BTreeSet<_> =
            segments.filter(|it| it.credit > 0).map(|it| it.client).collect();
        outbox.recycle();
        for id in clients {
            // A replica, or a client in the middle of a reply, would take the error for data.
            if !streamed.contains(&id)
                && self.state.clients.get(id).is_some_and(|client| !client.is_replica)
            {
                Reply::new(&mut outbox.output, Protocol::Resp2).error(error);
            }
            self.remove_client(id);
            outbox.seal(id, Some(Status { flow: Flow::Drain, ..Status::default() }));
        }
    }

    /// While this is on, writes are not appended to the log, and so their replies wait.
    pub fn gather_writes(&mut self, is_gathering: bool) {
        self.state.persistence.gather_writes(is_gathering);
    }

    pub fn begin_shutdown(&mut self, options: ShutdownOptions) {
        if !self.is_shutting_down() && self.state.is_safe_to_shut_down(options) {
            self.state.replicate(&mut self.keyspace, |it, cx| it.request_shutdown(options, cx));
        }
    }

    pub fn is_ready_to_exit(&self) -> bool {
        self.state.persistence.is_ready_to_exit()
    }

    pub fn unwritten_at_exit(&self) -> Option<String> {
        self.state.persistence.unwritten_at_exit()
    }

    /// The log's writer has found that its files were deleted, moved or changed.
    pub fn log_lost(&mut self, problem: &str) {
        log::warn!("{problem}. The append only file is being written afresh from memory.");
        self.state.persistence.rebuild_log(&mut self.keyspace);
    }

    /// How the load at start-up has ended, once.
    pub fn take_startup_outcome(&mut self) -> Option<DiskResult> {
        self.startup_outcome.take()
    }

    pub(super) fn advance_persistence(&mut self) -> Vec<Task> {
        if !self.state.clients.blocking().on_acks.is_empty() {
            self.answer_ack_waits();
        }
        let state = &mut self.state;
        if state.persistence.job().is_some() {
            let room = state.migration().and_then(|migration| migration.snapshot_room());
            let room = room.unwrap_or_else(|| state.replication.snapshot_room());
            let copies_limit = state.snapshot_limit() / 2;
            state.persistence.set_pace(Pace { room, copies_limit });
        }
        state.persistence.advance(&mut self.keyspace, &state.settings);
        state.persistence.take_tasks()
    }

    pub fn disk_reported(&mut self, report: Report) {
        self.sync_clock();
        if let Report::SliceWritten(Some(written)) = &report
            && !written.for_replicas.is_empty()
        {
            let (bytes, now) = (written.for_replicas.clone(), self.state.process.unix_millis());
            match &mut self.state.cluster_node {
                Some(node) if self.state.persistence.is_running(Purpose::Slots) => {
                    node.migration.snapshot_encoded(bytes, now)
                }
                _ => self.state.replication.snapshot_encoded(bytes, now),
            }
        }
        self.state.persistence.report(report, &mut self.keyspace, &self.state.settings);
        self.note_unlogged_keys();
        self.state.announce_changes(&mut self.keyspace, None);
        for event in self.state.persistence.take_events() {
            self.persistence_event(event);
        }
        self.answer_ack_waits();
        let is_holding = self.state.is_out_of_copies(&self.keyspace);
        if !is_holding && !self.state.holds_writes() && self.state.persistence.loading().is_none() {
            self.release_paused();
        }
        self.run_follow_ups();
        self.send_broadcasts();
    }

    fn note_unlogged_keys(&mut self) {
        if !self.state.persistence.has_unlogged_writes() {
            self.unlogged = None;
        } else if self.unlogged.is_none() {
            let unlogged = self.unlogged.insert(UnloggedKeys::default());
            self.state.persistence.unlogged_writes(&mut self.keyspace, |fed| unlogged.add(fed));
        }
    }

    fn persistence_event(&mut self, event: Event) {
        match event {
            Event::Dumped(number, outcome) => {
                let outcome = outcome
                    .map_err(|error| Error::new(format_args!("Error saving DB on disk: {error}")));
                self.answer_all(
                    |wait| matches!(wait, Wait::Dump(awaited) if *awaited <= number),
                    outcome,
                );
            }
            Event::Loaded(outcome) => {
                self.state.fit_default_limit();
                if !mem::replace(&mut self.has_started, true) {
                    self.startup_outcome = Some(outcome.clone());
                    self.account_for_keys();
                    self.state.announce_default_limit();
                }
                self.state.migrate_slots(&mut self.keyspace, |it, cx| it.topology_changed(cx));
                self.answer_all(
                    |wait| matches!(wait, Wait::Load),
                    outcome.map_err(|error| {
                        Error::new(format_args!("Error trying to load the data: {error}"))
                    }),
                );
            }
            Event::Transferred(Purpose::Slots, outcome) => {
                self.state
                    .migrate_slots(&mut self.keyspace, |it, cx| it.snapshot_ended(outcome, cx));
            }
            Event::Transferred(purpose, outcome) => {
                self.state.replicate(&mut self.keyspace, |it, cx| {
                    it.snapshot_ended(purpose, &outcome, cx.now)
                })
            }
            Event::Backup(step, outcome) => self.answer_all(
                |wait| matches!(wait, Wait::Backup(awaited) if *awaited == step),
                outcome.map_err(Error::new),
            ),
            Event::ShutdownFailed => self.fail_shutdown(),
        }
    }

    /// Answers WAIT and WAITAOF where they are met, or the log has been turned off.
    fn answer_ack_waits(&mut self) {
        let (state, waiters) = (&self.state, &self.state.clients.blocking().on_acks);
        let (ended, is_sync_awaited) =
            waiters.review(state.persistence.log(), |wait| state.has_enough_acks(wait));
        self.state.persistence.await_log_sync(is_sync_awaited);
        ended.into_iter().for_each(|(id, error)| self.give_up(id, error));
    }
}
