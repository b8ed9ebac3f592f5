//! Failover: how a replica replaces its master.
//!
//! The replica asks every master for its vote in a new epoch, and wins with a majority. Each master
//! votes once in an epoch, so two replicas cannot both win. Replicas with less data wait longer
//! before they ask, so the most current one usually wins.

use std::collections::BTreeSet;

use super::packet::Body;
use super::{Cluster, Kind, LinkId, MYSELF, NodeId, NodeIndex, Packet};

/// This replica's current attempt to become the master.
#[derive(Default)]
pub(super) struct Election {
    /// When it asks, or has asked, for votes.
    starts_at: i64,
    /// How many other replicas of the same master have a higher offset. Each delays the start.
    replicas_ahead: usize,
    /// Set once votes have been asked for.
    epoch: Option<u64>,
    voters: BTreeSet<NodeId>,
}

/// A CLUSTER FAILOVER in progress, which is given up at `until`.
#[derive(Clone, Copy)]
pub(super) enum ManualFailover {
    /// On the replica. It starts the election once it has reached `offset`, which the master sends
    /// when it has paused writes.
    CatchingUp { until: i64, offset: Option<u64> },
    /// On the master, which pauses writes for the replica `to`.
    PausingWrites { until: i64, to: NodeId },
}

impl Cluster {
    /// Whether this master must pause writes, as a replica is taking over from it.
    pub fn must_pause_writes(&self) -> bool {
        matches!(self.manual, Some(ManualFailover::PausingWrites { .. }))
    }

    pub(super) fn pause_writes_for(&mut self, replica: NodeIndex) {
        if self.master_of(replica) == Some(MYSELF) && !self.myself().is_replica {
            log::info!("Manual failover requested by replica {}.", self.nodes[replica]);
            // The pause outlasts the replica's attempt, so that no write is lost if that succeeds
            // late.
            self.manual = Some(ManualFailover::PausingWrites {
                until: self.now + 2 * self.settings.manual_failover_timeout,
                to: self.nodes[replica].id,
            });
            self.changes.is_topology_changed = true;
        }
    }

    pub(super) fn note_paused_master(&mut self, sender: NodeIndex, final_offset: u64) {
        if self.master_of(MYSELF) == Some(sender)
            && self.replication_status.synced_at.is_some()
            && let Some(ManualFailover::CatchingUp { offset, .. }) = &mut self.manual
        {
            offset.get_or_insert(final_offset);
            self.advance_election();
        }
    }

    pub(super) fn check_manual_failover(&mut self) {
        match self.manual {
            Some(
                ManualFailover::CatchingUp { until, .. }
                | ManualFailover::PausingWrites { until, .. },
            ) if self.now >= until => {
                log::warn!("Manual failover timed out.");
                (self.manual, self.changes.is_topology_changed) = (None, true);
            }
            Some(ManualFailover::PausingWrites { to, .. }) => {
                self.member(&to).into_iter().for_each(|replica| self.ping(replica))
            }
            _ => {}
        }
    }

    fn is_manual_failover_ready(&self) -> bool {
        matches!(self.manual, Some(ManualFailover::CatchingUp { offset: Some(offset), .. }) if self.replication_status.offset >= offset)
    }

    /// This replica's master, if the replica may start an election to replace it.
    fn master_to_replace(&self) -> Option<NodeIndex> {
        let (master, settings) = (
            self.master_of(MYSELF).filter(|master| self.nodes[*master].is_voter())?,
            &self.settings,
        );
        // A failure takes one node timeout to detect, which does not count as the data's age.
        let oldest = self
            .timeout()
            .saturating_mul(settings.validity_factor + 1)
            .saturating_add(settings.replica_ping_period * 1000);
        let is_fresh = settings.validity_factor == 0
            || self.replication_status.synced_at.is_some_and(|time| self.now - time <= oldest);
        let is_called_for = self.is_manual_failover_ready()
            || (self.nodes[master].has_failed() && is_fresh && !settings.never_fails_over);
        (is_called_for && !self.replication_status.is_loading).then_some(master)
    }

    /// Schedules an election if one is called for, asks for votes when it is due, and takes over
    /// once a majority has voted.
    pub(super) fn advance_election(&mut self) {
        const MILLIS_PER_REPLICA_AHEAD: i64 = 1000;
        let Some(master) = self.master_to_replace() else { return };
        let (election_timeout, is_manual) =
            ((2 * self.timeout()).max(2000), self.is_manual_failover_ready());
        if self.now - self.election.starts_at > 2 * election_timeout {
            // The wait lets the failure become known, and the replicas compare their offsets.
            let delay = if is_manual { 0 } else { self.rng.i64(500..1000) };
            self.election = Election { starts_at: self.now + delay, ..Election::default() };
            let master = self.myself().master;
            self.send_heartbeat(self.links_to(|node| node.master == master), Kind::Pong);
        }
        if self.election.epoch.is_some() {
            if self.election.voters.len() >= self.quorum()
                && self.now - self.election.starts_at <= election_timeout
            {
                log::info!("Failover election won: I'm the new master.");
                self.nodes[MYSELF].config_epoch = self.election.epoch.unwrap_or_default();
                self.take_over_from(master);
            }
            return;
        }
        let rivals = self
            .replicas_of(master)
            .filter(|rival| !is_manual && !self.nodes[*rival].never_fails_over);
        let replicas_ahead = rivals
            .filter(|rival| self.offset_of(*rival) > self.replication_status.offset)
            .count()
            .max(self.election.replicas_ahead);
        self.election.starts_at += (replicas_ahead
            - std::mem::replace(&mut self.election.replicas_ahead, replicas_ahead))
            as i64
            * MILLIS_PER_REPLICA_AHEAD;
        if self.now >= self.election.starts_at {
            self.current_epoch += 1;
            (self.election.epoch, self.is_unsaved) = (Some(self.current_epoch), true);
            log::info!("Starting a failover election for epoch {}.", self.current_epoch);
            self.send(self.links_to(|_| true), Kind::VoteRequest, Body::Nothing);
        }
    }

    /// Makes this replica a master with all of `master`'s slots, and tells every node.
    pub(super) fn take_over_from(&mut self, master: NodeIndex) {
        self.make_master(MYSELF);
        self.transfer_all(master, Some(MYSELF));
        (self.manual, self.election) = (None, Election::default());
        self.update_state();
        self.announce();
    }

    /// Why this master does not vote for `candidate`, in words for the log.
    fn reason_to_deny(&self, candidate: NodeIndex, request: &Packet) -> Option<&'static str> {
        let Some(master) = self.master_of(candidate).map(|master| &self.nodes[master]) else {
            return Some("it is not a replica of a known master");
        };
        let mut owners = request
            .slots
            .iter()
            .filter(|slot| !self.unclaimed.contains(*slot))
            .filter_map(|slot| self.owner(slot));
        let reasons = [
            (request.current_epoch < self.current_epoch, "its epoch is over"),
            (self.last_vote_epoch == self.current_epoch, "this epoch's vote has been given"),
            (!request.is_forced && !master.has_failed(), "its master is up"),
            (
                !request.is_forced && self.now - master.voted_at < 2 * self.timeout(),
                "a replica of its master has had a vote just now",
            ),
            (
                owners.any(|owner| self.nodes[owner].config_epoch > request.config_epoch),
                "it claims a slot that has a later owner",
            ),
        ];
        reasons.into_iter().find_map(|(holds, reason)| holds.then_some(reason))
    }

    pub(super) fn consider_vote(&mut self, link: LinkId, candidate: NodeIndex, request: &Packet) {
        if !self.myself().is_voter() {
            return;
        }
        if let Some(reason) = self.reason_to_deny(candidate, request) {
            return log::warn!("Failover auth denied to {}: {reason}", self.nodes[candidate]);
        }
        log::info!(
            "Failover auth granted to {} for epoch {}",
            self.nodes[candidate],
            self.current_epoch
        );
        (self.last_vote_epoch, self.is_unsaved) = (self.current_epoch, true);
        self.master_of(candidate)
            .into_iter()
            .for_each(|master| self.nodes[master].voted_at = self.now);
        self.send([link], Kind::Vote, Body::Nothing);
    }

    pub(super) fn count_vote(&mut self, voter: NodeIndex, epoch: u64) {
        if self.nodes[voter].is_voter() && self.election.epoch == Some(epoch) {
            self.election.voters.insert(self.nodes[voter].id);
            self.advance_election();
        }
    }

    /// Replica migration: when a master has lost all its replicas, one moves over from the master
    /// that has most. Every replica makes the same choice, so only one moves.
    pub(super) fn migrate_to_orphaned_master(&mut self) {
        const ORPHANED_FOR: i64 = 5000;
        let Some(own) = self.master_of(MYSELF).filter(|_| self.settings.replicas_may_migrate)
        else {
            return;
        };
        let working = (0..self.nodes.len()).filter(|index| !self.nodes[*index].has_failed());
        let working: Vec<_> = working
            .filter_map(|index| Some((self.master_of(index)?, self.nodes[index].id)))
            .collect();
        let mut counts = vec![0; self.nodes.len()];
        working.iter().for_each(|(master, _)| counts[*master] += 1);
        for (node, count) in self.nodes.values_mut().zip(&counts) {
            let is_orphan =
                *count == 0 && node.is_voter() && node.has_had_replicas && !node.has_failed();
            node.orphaned_at = if !is_orphan {
                0
            } else if node.orphaned_at == 0 {
                self.now
            } else {
                node.orphaned_at
            };
        }
        let mover =
            working.iter().min_by_key(|(master, id)| (std::cmp::Reverse(counts[*master]), *id));
        let orphan = self
            .nodes()
            .position(|node| node.orphaned_at != 0 && self.now - node.orphaned_at > ORPHANED_FOR);
        if self.is_up
            && counts[own] > self.settings.migration_barrier
            && mover.is_some_and(|(_, id)| *id == self.myself().id)
            && let Some(orphan) = orphan
        {
            log::info!("Migrating to orphaned master {}", self.nodes[orphan]);
            self.follow(orphan);
            self.announce();
        }
    }
}
