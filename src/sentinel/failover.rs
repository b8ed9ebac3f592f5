//! A failover, as its leader runs it: be elected, select a replica, promote it, and point the other
//! replicas at it. Each step is taken as soon as the reply that allows it has come.

use std::cmp::Reverse;

use log::Level;

use super::admin::{CRASH_AFTER_ELECTION, CRASH_AFTER_PROMOTION};
use super::context::{Context, MAX_EPOCH};
use super::election::Tally;
use super::group::{Group, MASTER};
use super::peers::Peers;
use super::server::{Progress, Server};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum FailoverKind {
    /// A quorum holds the master to be down.
    Automatic,
    /// SENTINEL FAILOVER: no peer is asked, and nor is the master.
    Forced,
    /// SENTINEL FAILOVER COORDINATED: the peers vote, and the master hands over.
    Coordinated,
}

/// The last two have the index of the chosen replica.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stage {
    Election,
    Selection,
    Promotion(usize),
    Reconfiguration(usize),
}

#[derive(Clone, Copy)]
pub struct Failover {
    pub kind: FailoverKind,
    pub epoch: u64,
    pub stage: Stage,
    pub started_at: i64,
    pub stage_since: i64,
    /// The peers have been asked for their votes.
    has_asked: bool,
}

impl Group {
    /// Acts on all that is known.
    pub fn advance(&mut self, peers: &mut Peers, cx: &mut Context) {
        if cx.is_tilted() {
            return;
        }
        self.judge_servers(cx);
        self.judge_peers(peers, cx);
        self.judge_master(cx);
        if self.agreed_down_since.is_some()
            && self.failover.is_none()
            && cx.now >= self.next_attempt_at
            && cx.current_epoch < MAX_EPOCH
        {
            self.start_failover(FailoverKind::Automatic, cx);
        }
        while let Some(failover) = self.failover.filter(|_| !cx.is_crashing) {
            match failover.stage {
                Stage::Election => self.await_election(failover, cx),
                Stage::Selection => self.select(failover, cx),
                Stage::Promotion(chosen) => self.await_promotion(failover, chosen, peers, cx),
                Stage::Reconfiguration(promoted) => self.move_replicas(failover, promoted, cx),
            }
            if self.failover.is_some_and(|next| next.stage == failover.stage) {
                break;
            }
        }
        self.ask_peers(peers, cx);
    }

    pub fn start_failover(&mut self, kind: FailoverKind, cx: &mut Context) {
        let (epoch, stage, now) = (cx.current_epoch + 1, Stage::Election, cx.now);
        self.failover = Some(Failover {
            kind,
            epoch,
            stage,
            started_at: now,
            stage_since: now,
            has_asked: false,
        });
        self.raise_epoch(epoch, cx);
        self.announce_of(MASTER, Level::Warn, "+try-failover", cx);
        self.vote_for(cx.id.clone(), epoch, cx);
        for replica in &mut self.servers[MASTER + 1..] {
            replica.ask_for_info(&self.options, cx);
        }
    }

    fn enter(&mut self, stage: Stage, cx: &Context) {
        if let Some(failover) = &mut self.failover {
            (failover.stage, failover.stage_since) = (stage, cx.now);
        }
    }

    pub fn abort_failover(&mut self, event: &'static str, cx: &mut Context) {
        self.announce_of(MASTER, Level::Warn, event, cx);
        let was_planned = self.failover.is_some_and(|it| it.kind != FailoverKind::Automatic);
        if was_planned && self.vote.leader.as_ref() == Some(&cx.id) {
            self.stand_again_soon(cx);
        }
        self.drop_failover(cx);
    }

    pub fn drop_failover(&mut self, cx: &mut Context) {
        if self.is_handing_over() {
            self.cancel_handover(cx);
        }
        self.failover = None;
        for server in &mut self.servers {
            (server.progress, server.ordered_at) = (Progress::Untouched, None);
        }
    }

    /// A candidate that could not save its own vote gives way to one that can.
    pub fn withdraw_if_unsaved(&mut self, failed_version: u64, cx: &mut Context) {
        if self.failover.is_some_and(|failover| failover.stage == Stage::Election)
            && self.vote_version <= failed_version
            && !cx.file.has(self.vote_version)
        {
            self.abort_failover("-failover-abort-not-elected", cx);
        }
    }

    fn await_election(&mut self, failover: Failover, cx: &mut Context) {
        let time_limit = cx.timers.election_timeout.min(self.options.failover_timeout);
        if self.vote.epoch != failover.epoch || cx.now - failover.started_at > time_limit {
            return self.abort_failover("-failover-abort-not-elected", cx);
        }
        if !cx.file.has(self.vote_version) {
            return;
        }
        if !failover.has_asked {
            self.failover = Some(Failover { has_asked: true, ..failover });
            self.members.iter_mut().for_each(|member| member.asked_at = None);
        }
        let is_forced = failover.kind == FailoverKind::Forced;
        match if is_forced { Tally::Won } else { self.tally(failover.epoch, cx) } {
            Tally::Won => {
                self.announce_of(MASTER, Level::Warn, "+elected-leader", cx);
                cx.crash_if_asked(CRASH_AFTER_ELECTION);
                self.announce_of(MASTER, Level::Warn, "+failover-state-select-slave", cx);
                self.enter(Stage::Selection, cx);
            }
            Tally::Split => {
                self.abort_failover("-failover-abort-not-elected", cx);
                self.stand_again_soon(cx);
            }
            Tally::Open => {}
        }
    }

    /// The replica to promote, if any is fit for it.
    pub fn best_replica(&self, kind: FailoverKind, cx: &Context) -> Option<usize> {
        let (master, timers) = (self.master(), &cx.timers);
        let down_for = master.down_since.map(|since| cx.now - since);
        let max_report_age =
            if down_for.is_some() { 5 * timers.ping_period } else { 3 * timers.info_period }
                .max(2000);
        let is_fit = |replica: &Server| {
            let report = &replica.report;
            replica.is_reachable()
                && report.priority != 0
                && cx.now - replica.commands.alive_at <= (5 * timers.ping_period).max(2000)
                && replica.has_reported_since(cx.now - max_report_age)
                // If the master has turned replica, there is no newer data to wait for.
                && (report.link_down_for <= down_for.unwrap_or(0) + 10 * self.options.down_after
                    || !master.report.is_master)
                && (kind != FailoverKind::Coordinated
                    || (report.is_link_up && replica.follows(&master.address, cx)))
        };
        let fit = || self.replicas().filter(|index| is_fit(&self.servers[*index]));
        if let Some(heir) = fit().find(|index| Some(*index) == self.heir(cx)) {
            return Some(heir);
        }
        fit().min_by_key(|index| {
            let report = &self.servers[*index].report;
            // One that has not synced since it started may be empty, whatever its priority.
            (report.link_down_for < 0, report.priority, Reverse(report.offset), &report.run_id)
        })
    }

    fn select(&mut self, failover: Failover, cx: &mut Context) {
        let waited = cx.now - failover.stage_since;
        let is_awaited = |replica: &Server| {
            replica.is_reachable() && !replica.has_reported_since(failover.started_at)
        };
        // Offsets from before the master failed could favour a replica that has less.
        if waited < cx.timers.ping_period && self.servers[MASTER + 1..].iter().any(is_awaited) {
            return;
        }
        let is_in_time = waited <= self.options.failover_timeout.max(2 * cx.timers.ping_period);
        let Some(chosen) = self.best_replica(failover.kind, cx).filter(|_| is_in_time) else {
            return self.abort_failover("-failover-abort-no-good-slave", cx);
        };
        self.announce_of(chosen, Level::Warn, "+selected-slave", cx);
        self.announce_of(chosen, Level::Info, "+failover-state-send-slaveof-noone", cx);
        self.enter(Stage::Promotion(chosen), cx);
        if failover.kind == FailoverKind::Coordinated {
            self.begin_handover(failover.epoch, chosen, cx);
        } else {
            self.servers[chosen].set_role(None, &self.options, cx);
        }
        self.announce_of(chosen, Level::Info, "+failover-state-wait-promotion", cx);
    }

    fn await_promotion(
        &mut self,
        failover: Failover,
        chosen: usize,
        peers: &mut Peers,
        cx: &mut Context,
    ) {
        let (replica, is_coordinated) = (&self.servers[chosen], self.is_handing_over());
        if (replica.report.is_master && replica.has_reported_since(failover.stage_since))
            || (is_coordinated && self.has_handed_over(chosen, cx))
        {
            return self.complete_promotion(failover, chosen, peers, cx);
        }
        if is_coordinated {
            self.abort_if_handover_failed(failover.stage_since, cx);
        } else if cx.now - failover.stage_since > self.options.failover_timeout {
            self.abort_failover("-failover-abort-slave-timeout", cx);
        } else if replica.needs_order(cx) {
            self.servers[chosen].set_role(None, &self.options, cx);
        }
    }

    /// From here on the failover stands, and clients and peers are told of the new master.
    fn complete_promotion(
        &mut self,
        failover: Failover,
        promoted: usize,
        peers: &mut Peers,
        cx: &mut Context,
    ) {
        self.config_epoch = failover.epoch;
        cx.file.changed();
        self.enter(Stage::Reconfiguration(promoted), cx);
        self.announce_of(promoted, Level::Warn, "+promoted-slave", cx);
        if cx.crash_if_asked(CRASH_AFTER_PROMOTION) {
            return;
        }
        self.announce_of(MASTER, Level::Warn, "+failover-state-reconf-slaves", cx);
        self.run_reconfig_script("leader", promoted, cx);
        if failover.kind == FailoverKind::Coordinated {
            self.end_handover(promoted, cx);
        } else if self.master().commands.silence(cx) <= self.options.down_after
            && self.master().report.run_id != self.servers[promoted].report.run_id
        {
            // Whatever it takes from now on would be lost.
            let address = self.servers[promoted].address.clone();
            self.servers[MASTER].set_role(Some(&address), &self.options, cx);
        }
        self.send_hellos_now(peers, cx);
    }

    fn move_replicas(&mut self, failover: Failover, promoted: usize, cx: &mut Context) {
        let target = self.servers[promoted].address.clone();
        let run_id = &self.servers[promoted].report.run_id;
        let is_other =
            |index: &usize| *index != promoted && self.servers[*index].report.run_id != *run_id;
        let others: Vec<_> = self.replicas().filter(is_other).collect();
        others.iter().for_each(|index| self.note_progress(*index, promoted, cx));

        let is_late = cx.now - failover.stage_since > self.options.failover_timeout;
        // The next failover cannot begin until this one has ended.
        let has_failed_too = self.servers[promoted].down_since.is_some();
        let is_busy = |server: &Server| {
            matches!(server.progress, Progress::Sent(_) | Progress::Syncing)
                && server.down_since.is_none()
        };
        let mut busy = self.servers.iter().filter(|server| is_busy(server)).count();
        if is_late {
            self.announce_of(MASTER, Level::Warn, "+failover-end-for-timeout", cx);
        }
        for &index in others.iter().filter(|_| !has_failed_too) {
            let replica = &mut self.servers[index];
            let is_next = replica.progress == Progress::Untouched
                && replica.commands.link.is_up()
                && (is_late || busy < self.options.parallel_syncs);
            if is_next || (matches!(replica.progress, Progress::Sent(_)) && replica.needs_order(cx))
            {
                replica.set_role(Some(&target), &self.options, cx);
            }
            if is_next {
                replica.progress = Progress::Sent(cx.now);
                busy += usize::from(is_busy(replica));
                let event = if is_late { "+slave-reconf-sent-be" } else { "+slave-reconf-sent" };
                self.announce_of(index, Level::Info, event, cx);
            }
        }
        let is_settled = |index: &usize| {
            self.servers[*index].progress == Progress::Done
                || self.servers[*index].down_since.is_some()
        };
        if is_late || has_failed_too || others.iter().all(is_settled) {
            self.announce_of(MASTER, Level::Warn, "+failover-end", cx);
            self.switch_master(promoted, cx);
        }
    }

    fn note_progress(&mut self, index: usize, promoted: usize, cx: &mut Context) {
        loop {
            let replica = &self.servers[index];
            let (progress, event) = match replica.progress {
                Progress::Sent(_) if replica.follows(&self.servers[promoted].address, cx) => {
                    (Progress::Syncing, "+slave-reconf-inprog")
                }
                Progress::Sent(at) if cx.now - at > cx.timers.slave_reconf_timeout => {
                    (Progress::Done, "-slave-reconf-sent-timeout")
                }
                Progress::Syncing if replica.report.is_link_up => {
                    (Progress::Done, "+slave-reconf-done")
                }
                _ => return,
            };
            self.servers[index].progress = progress;
            self.announce_of(index, Level::Info, event, cx);
        }
    }
}
