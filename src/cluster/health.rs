//! Which nodes have failed, and whether the cluster can serve.

use super::packet::Body;
use super::{Cluster, Health, Kind, MYSELF, NodeId, Rank};
use crate::types::SLOTS;

impl Cluster {
    pub(super) fn suspect_the_silent(&mut self) {
        for rank in 1..self.nodes.len() {
            let node = &mut self.nodes[rank];
            // Other packets count too, as an answer may be stuck behind publications.
            let is_silent = node.pinged_at != 0
                && self.now - node.pinged_at.max(node.heard_at) > self.settings.node_timeout;
            if is_silent && node.health == Health::Good && node.handshake.is_none() {
                log::debug!("Node {node} is possibly failing.");
                (node.health, self.needs_review) = (Health::Suspected, true);
                self.judge(rank);
            }
        }
    }

    pub(super) fn note_answer(&mut self, rank: Rank) {
        let node = &mut self.nodes[rank];
        (node.pinged_at, node.answered_at) = (0, self.now);
        match node.health {
            Health::Suspected => (node.health, self.needs_review) = (Health::Good, true),
            // A master's replicas get their chance first, or a flapping one would never be replaced.
            Health::Failed(since)
                if !node.is_voter() || self.now - since > 2 * self.settings.node_timeout =>
            {
                log::info!("Clear FAIL state for node {node}: it is reachable again.");
                node.health = Health::Good;
                self.changed();
            }
            _ => {}
        }
    }

    pub(super) fn take_report(&mut self, reporter: Rank, rank: Rank, is_failing: bool) {
        let (id, has_a_say) = (self.nodes[reporter].id, self.nodes[reporter].is_voter());
        let (oldest, reports) = (self.oldest_report(), &mut self.nodes[rank].reports);
        reports.retain(|(other, time)| *other != id && *time >= oldest);
        if is_failing && has_a_say {
            reports.push((id, self.now));
            self.judge(rank);
        }
    }

    fn oldest_report(&self) -> i64 {
        self.now - 2 * self.timeout()
    }

    /// How many other masters have suspected the node of late.
    pub fn report_count(&self, rank: Rank) -> usize {
        self.nodes[rank].reports.iter().filter(|(_, time)| *time >= self.oldest_report()).count()
    }

    fn judge(&mut self, rank: Rank) {
        if self.nodes[rank].health == Health::Suspected
            && self.report_count(rank) + usize::from(self.myself().is_voter()) >= self.quorum()
        {
            log::info!("Marking node {} as failing (quorum reached).", self.nodes[rank]);
            self.mark_failed(rank);
            self.send(self.lines(|_| true), Kind::Fail, Body::Failed(self.nodes[rank].id));
        }
    }

    pub(super) fn believe_failure(&mut self, sender: Rank, id: &NodeId) {
        if let Some(rank) = self.member(id).filter(|rank| !self.nodes[*rank].has_failed()) {
            log::info!(
                "FAIL message received from {} about {}",
                self.nodes[sender],
                self.nodes[rank]
            );
            self.mark_failed(rank);
        }
    }

    fn mark_failed(&mut self, rank: Rank) {
        self.nodes[rank].health = Health::Failed(self.now);
        self.changed();
    }

    /// Works out what follows from the changes so far.
    pub fn review(&mut self) {
        if !std::mem::take(&mut self.needs_review) {
            return;
        }
        self.skip_demoted_master();
        let voters = self.nodes().filter(|node| node.is_voter());
        let covered: usize =
            voters.clone().filter(|node| !node.has_failed()).map(|node| node.slot_count).sum();
        let reachable = voters.clone().filter(|node| node.health == Health::Good).count();
        self.size = voters.count();
        if reachable < self.quorum() && self.size > 0 {
            self.rejoins_at = self.now + self.timeout().clamp(500, 5000);
        }
        let is_up = reachable >= self.quorum()
            && (covered == SLOTS || !self.settings.needs_full_coverage)
            && (self.is_up || self.nodes[MYSELF].is_replica || self.now >= self.rejoins_at);
        if std::mem::replace(&mut self.is_up, is_up) != is_up {
            log::warn!("Cluster state changed: {}", if is_up { "ok" } else { "fail" });
            self.notices.is_reshaped = true;
        }
    }
}
