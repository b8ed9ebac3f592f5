//! The promotion of a coordinated failover. The master runs the command FAILOVER, which holds its
//! writes until the replica has them all and then changes places with it, so none is lost.
//!
//! CLIENT PAUSE keeps the writers waiting for a little longer, until they are closed. So they ask
//! a Sentinel again, and get no error from what is now a replica.

use super::context::Context;
use super::failover::{FailoverKind, Stage};
use super::group::{Group, MASTER};
use super::link::Expect;
use super::reply::Value;

/// The time that the change of places may take, once the replica has caught up.
const GRACE: i64 = 2000;

impl Group {
    pub fn is_handing_over(&self) -> bool {
        self.failover.is_some_and(|failover| {
            failover.kind == FailoverKind::Coordinated
                && matches!(failover.stage, Stage::Promotion(_))
        })
    }

    /// How long the replica may take to catch up. It reports its offset once a second.
    fn catch_up_limit(&self) -> i64 {
        self.options.down_after.min(self.options.failover_timeout).max(2000)
    }

    /// From the vote until the master's writes are no longer paused.
    pub fn longest_handover(&self) -> i64 {
        self.catch_up_limit() + 2 * GRACE
    }

    /// Whether the master's writes may be paused, by this Sentinel or another.
    pub fn expects_handover(&self, cx: &Context) -> bool {
        self.is_handing_over() || cx.now < self.expects_handover_until
    }

    pub fn begin_handover(&mut self, epoch: u64, chosen: usize, cx: &mut Context) {
        let target = self.servers[chosen].listed_address().clone();
        let limit = self.catch_up_limit();
        let [port, pause, limit] =
            [target.port.into(), limit + GRACE, limit].map(|it| it.to_string());
        let commands: [&[&str]; 2] = [
            &["CLIENT", "PAUSE", &pause, "WRITE"],
            &["FAILOVER", "TO", &target.host, &port, "TIMEOUT", &limit],
        ];
        self.servers[MASTER].send_transaction(
            &commands,
            Expect::Handover { epoch },
            &self.options,
            cx,
        );
    }

    pub fn take_handover_reply(&mut self, epoch: u64, reply: &Value, cx: &mut Context) {
        let results = if let Value::Array(results) = reply {
            &results[..]
        } else {
            std::slice::from_ref(reply)
        };
        if let Some(Value::Error(error)) = results.last()
            && self.is_handing_over()
            && self.failover.is_some_and(|failover| failover.epoch == epoch)
        {
            log::warn!("The master of {} does not hand over: {error:.200}", self.name);
            self.abort_failover("-failover-abort-refused", cx);
        }
    }

    /// The master knows this even if the replica can no longer be reached from here.
    pub fn has_handed_over(&self, chosen: usize, cx: &Context) -> bool {
        let master = self.master();
        !master.report.is_handing_over && master.follows(self.servers[chosen].listed_address(), cx)
    }

    /// The replica that the master has changed places with, though no failover has made that known:
    /// its leader has died, or someone has run FAILOVER by hand.
    pub fn heir(&self, cx: &Context) -> Option<usize> {
        let followed = self.find(self.master().report.master.as_ref()?, cx)?;
        self.servers[followed].report.is_master.then_some(followed)
    }

    pub fn abort_if_handover_failed(&mut self, began_at: i64, cx: &mut Context) {
        let (master, waited) = (self.master(), cx.now - began_at);
        let has_given_up = master.has_reported_since(began_at + 1)
            && master.report.is_master
            && !master.report.is_handing_over;
        if has_given_up && waited < self.catch_up_limit() {
            log::warn!(
                "The master of {} has given up handing over, and its log says why. Does it have masterauth?",
                self.name
            );
            self.abort_failover("-failover-abort-refused", cx);
        } else if has_given_up || waited > self.catch_up_limit() + GRACE {
            self.abort_failover("-failover-abort-slave-timeout", cx);
        }
    }

    pub fn cancel_handover(&mut self, cx: &mut Context) {
        for words in [["FAILOVER", "ABORT"], ["CLIENT", "UNPAUSE"]] {
            self.servers[MASTER].send(&words, Expect::Anything, &self.options, cx);
        }
    }

    pub fn end_handover(&mut self, promoted: usize, cx: &mut Context) {
        for index in [promoted, MASTER] {
            self.servers[index].finish_role_change(&self.options, cx);
        }
        self.servers[MASTER].send(&["CLIENT", "UNPAUSE"], Expect::Success, &self.options, cx);
    }
}
