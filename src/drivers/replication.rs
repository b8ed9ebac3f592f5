//! Passes the link's events to replication, and runs the commands that a master sends.

use std::mem;

use crate::clients::{Client, ClientId};
use crate::commands::cluster::routing::scope_of;
use crate::commands::{Command, Origin, by_id, invoke};
use crate::engine::Engine;
use crate::migration::Scope;
use crate::persistence::tasks::DiskResult;
use crate::replication::{LinkEvent, LinkOrder, MasterData, StreamChunk};
use crate::resp::{Mark, Output, Request};
use crate::text::excerpt;
use crate::text::user_data::loggable;
use crate::types::PREFETCH_WINDOW;

/// With this much of the log unwritten, the master's stream waits.
const MAX_UNWRITTEN: u64 = 64 << 20;

impl Engine {
    pub(super) fn advance_replication(&mut self) {
        if self.state.replication.is_unused() && self.state.persistence.job().is_none() {
            return;
        }
        self.feed_replicas();
        let state = &mut self.state;
        let is_memory_short = !state.replication.replicas().is_empty() && state.is_memory_short();
        state.replicate(&mut self.keyspace, |replication, cx| {
            replication.advance_master(is_memory_short, cx);
            replication.advance_link(cx);
        });
    }

    #[inline]
    pub fn take_link_orders(&mut self) -> Vec<LinkOrder> {
        self.state.replication.take_link_orders()
    }

    /// Whether [`Self::link_event`] may be given this one now.
    pub fn can_take(&self, session: u64, event: &LinkEvent) -> bool {
        let persistence = &self.state.persistence;
        let is_data_free = !self.has_busy_script()
            && !self.is_shutting_down()
            && (persistence.loading().is_none() || persistence.is_receiving());
        match event {
            _ if !self.state.replication.is_current_session(session) => true,
            LinkEvent::Stream(_) => {
                let unwritten = self.keyspace.feed.log.offset() - persistence.log().written;
                is_data_free && unwritten <= MAX_UNWRITTEN && self.state.clients.pause().is_none()
            }
            LinkEvent::Loading { .. } | LinkEvent::Synced { .. } | LinkEvent::Resumed { .. } => {
                is_data_free
            }
            LinkEvent::Receiving(..)
            | LinkEvent::Piece(..)
            | LinkEvent::Lost(_)
            | LinkEvent::Refused(_) => true,
        }
    }

    /// Notes the events that have come, and that [`Self::can_take`] has put off.
    pub fn note_unapplied<'a>(&mut self, events: impl Iterator<Item = &'a LinkEvent>) {
        self.state.replication.note_unapplied(events);
    }

    /// An error ends the session.
    pub fn link_event(&mut self, session: u64, event: LinkEvent) -> DiskResult {
        if !self.state.replication.is_current_session(session) {
            return Err("the link has been given up".into());
        }
        self.sync_clock();
        let data = self.state.replicate(&mut self.keyspace, |it, cx| it.link_event(event, cx));
        self.state.announce_changes(&mut self.keyspace, None);
        let outcome = match data {
            None => Ok(()),
            Some(MasterData::Snapshot(restored, mut staging)) => {
                let outcome =
                    super::loading::insert(&mut staging.keyspace, &mut self.state, restored);
                self.state.replication.return_staging(staging);
                outcome
            }
            Some(MasterData::Stream(chunk, id)) => self.apply(&chunk, id).inspect_err(|problem| {
                let problem = problem.clone();
                self.state.replicate(&mut self.keyspace, |it, cx| it.refuse_master(problem, cx))
            }),
        };
        self.run_follow_ups();
        self.send_broadcasts();
        outcome
    }

    fn apply(&mut self, chunk: &StreamChunk, id: ClientId) -> Result<(), String> {
        let mut master = self.state.clients.lend(id).expect("a link that is up has its client");
        master.active_at = self.state.process.unix_millis();
        // The master says when each key expires.
        self.keyspace.is_replaying = true;
        let outcome = self.apply_units(chunk, &mut master);
        self.keyspace.is_replaying = false;
        self.keyspace.feed.end_unit();
        self.state.clients.put(master);
        outcome
    }

    fn apply_units(&mut self, chunk: &StreamChunk, master: &mut Client) -> Result<(), String> {
        let (mut out, mut relayed, mut index) = (Output::default(), 0, 0usize);
        for unit in chunk.commands.split_inclusive(|command| command.ends_unit) {
            // No part of a transaction is applied unless all of it can be.
            let unknown = unit.iter().find(|command| command.id.is_none());
            if let Some(command) = unknown {
                let name = excerpt(chunk.request(command).arg(0), 64);
                let problem = format!("the master has sent '{name}', which Troupe cannot apply");
                self.apply_failed(problem)?;
            }
            for sent in unit {
                if index.is_multiple_of(PREFETCH_WINDOW) {
                    let hashes = chunk.commands[index..].iter().map(|command| command.hash);
                    self.keyspace.dbs()[master.db].prefetch(hashes);
                }
                index += 1;
                // What follows a skipped transaction still counts on the database that it selects.
                if let Some(command) = sent.id.map(by_id)
                    && (unknown.is_none() || command.name == "select")
                {
                    self.apply_command(command, chunk.request(sent), master, &mut out)?;
                }
            }
            self.keyspace.feed.end_unit();
            let end = unit.last().map_or(relayed, |command| command.frame.end);
            self.keyspace.feed.replicas.relay(&chunk.bytes[mem::replace(&mut relayed, end)..end]);
            self.keyspace.feed.replicas.select(master.db);
        }
        Ok(())
    }

    fn apply_command(
        &mut self,
        command: &'static Command,
        request: Request,
        master: &mut Client,
        out: &mut Output,
    ) -> Result<(), String> {
        let (keyspace, state) = (&mut self.keyspace, &mut self.state);
        master.last_command = Some(command.name);
        if matches!(command.name, "multi" | "exec" | "replconf") {
            state.stats.count_call(command.id, 0, false, false);
            if command.name == "replconf" {
                state.replication.acknowledge_now();
            }
            return Ok(());
        }
        if let Some(node) = state.cluster_node.as_mut().filter(|node| node.migration.is_trimming())
            && let Scope::Slot(slot) = scope_of(request)
        {
            node.migration.finish_trimming(slot, keyspace);
        }
        let failures = state.stats.command(command.id).failed;
        out.truncate(Mark::default());
        invoke(command, request, Origin::Transaction, keyspace, state, master, out);
        if state.stats.command(command.id).failed == failures {
            return Ok(());
        }
        let reply = out.to_vec(&(Mark::default()..out.mark()));
        let error = loggable(excerpt(reply.trim_ascii_end(), 200));
        let problem = format!("the master's '{}' has failed here with {error}", command.name);
        if matches!(command.name, "cluster|setslot" | "cluster|failover" | "cluster|syncslots") {
            // These change no data, and the bus will tell what has come of them.
            log::warn!("A change to the cluster is skipped: {problem}");
        } else if state.settings.replica_read_only {
            return self.apply_failed(problem);
        } else {
            log::warn!("This writable replica differs from its master: {problem}");
        }
        Ok(())
    }

    fn apply_failed(&mut self, problem: String) -> Result<(), String> {
        let state = &mut self.state;
        state.replication.apply_failed(problem, &state.settings, state.process.unix_millis())
    }
}
