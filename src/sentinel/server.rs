//! A master or a replica that is watched: its two links, and what is known of it.

use super::Name;
use super::connection::Connection;
use super::context::Context;
use super::link::{Expect, Link, Route};
use super::options::GroupOptions;
use super::report::Report;
use crate::settings::Address;

/// What follows a change of role. The role is saved, and the clients are closed so that they ask
/// a Sentinel again.
const AFTER_ROLE_CHANGE: [&[&str]; 3] = [
    &["CONFIG", "REWRITE"],
    &["CLIENT", "KILL", "TYPE", "normal"],
    &["CLIENT", "KILL", "TYPE", "pubsub"],
];

/// How far the leader of a failover has got with a replica.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Progress {
    Untouched,
    /// With the time at which it was first told.
    Sent(i64),
    Syncing,
    Done,
}

pub struct Server {
    pub address: Address,
    /// How its master lists it, which is the only name that FAILOVER knows it by.
    pub listed_as: Option<Address>,
    pub commands: Connection,
    /// Listens to the hello channel.
    pub subscription: Link,
    pub report: Report,
    pub info: Option<Info>,
    pub info_asked_at: Option<i64>,
    pub hello_sent_at: Option<i64>,
    /// Since when it has reported its present role, and its present master.
    pub role_since: i64,
    pub following_since: i64,
    /// Since when this Sentinel has held it to be down, and when it last did.
    pub down_since: Option<i64>,
    pub was_down_at: i64,
    /// When a master was found restarted, until it has loaded its data.
    pub rebooted_at: Option<i64>,
    pub is_script_kill_sent: bool,
    pub progress: Progress,
    /// When it was last told to change its role.
    pub ordered_at: Option<i64>,
    /// It has refused a whole transaction, as when CONFIG is disabled or not allowed.
    pub refuses_transactions: bool,
}

/// The last reply to INFO. It is true of some instant between its two times.
pub struct Info {
    pub text: String,
    pub asked_at: i64,
    pub received_at: i64,
}

impl Server {
    pub fn new(group: &Name, address: Address, is_master: bool, now: i64) -> Self {
        Self {
            address,
            listed_as: None,
            commands: Connection::new(Route::Group(group.clone()), now),
            subscription: Link::new(Route::Group(group.clone())),
            report: Report::assumed(is_master),
            info: None,
            info_asked_at: None,
            hello_sent_at: None,
            role_since: now,
            following_since: now,
            down_since: None,
            was_down_at: now,
            rebooted_at: None,
            is_script_kill_sent: false,
            progress: Progress::Untouched,
            ordered_at: None,
            refuses_transactions: false,
        }
    }

    pub fn listed_address(&self) -> &Address {
        self.listed_as.as_ref().unwrap_or(&self.address)
    }

    pub fn is_connected(&self) -> bool {
        let is_subscribed = self.subscription.is_up() && self.subscription.pending().count() == 0;
        self.commands.link.is_up() && is_subscribed
    }

    /// Whether it is worth giving it an order.
    pub fn is_reachable(&self) -> bool {
        self.commands.link.is_up() && self.down_since.is_none()
    }

    pub fn has_reported_since(&self, time: i64) -> bool {
        self.info.as_ref().is_some_and(|info| info.asked_at >= time)
    }

    pub fn follows(&self, master: &Address, cx: &Context) -> bool {
        self.report.master.as_ref().is_some_and(|followed| cx.names.is_same(followed, master))
    }

    pub fn disconnect(&mut self, cx: &mut Context) {
        self.commands.link.reset(cx);
        self.subscription.reset(cx);
    }

    pub fn send(
        &mut self,
        words: &[&str],
        expect: Expect,
        options: &GroupOptions,
        cx: &mut Context,
    ) {
        let mut bytes: Vec<_> = words.iter().map(|word| word.as_bytes()).collect();
        bytes[0] = options.command(words[0]);
        self.commands.link.send(&bytes, expect, cx);
    }

    pub fn ask_for_info(&mut self, options: &GroupOptions, cx: &mut Context) {
        self.info_asked_at = Some(cx.now);
        self.send(&["INFO"], Expect::Info { asked_at: cx.now }, options, cx);
    }

    /// `expect` is for the reply to EXEC. INFO follows, so that the effect is seen at once.
    pub fn send_transaction(
        &mut self,
        commands: &[&[&str]],
        expect: Expect,
        options: &GroupOptions,
        cx: &mut Context,
    ) {
        self.send(&["MULTI"], Expect::Success, options, cx);
        commands.iter().for_each(|words| self.send(words, Expect::Success, options, cx));
        self.send(&["EXEC"], expect, options, cx);
        self.ask_for_info(options, cx);
    }

    /// Makes it a replica of `master`, or else a master.
    pub fn set_role(&mut self, master: Option<&Address>, options: &GroupOptions, cx: &mut Context) {
        let (host, port) = master
            .map_or(("NO".into(), "ONE".into()), |it| (cx.shown_host(it), it.port.to_string()));
        if self.report.is_handing_over {
            self.send(&["FAILOVER", "ABORT"], Expect::Anything, options, cx);
        }
        // The old name, as it is the one that ACLs written for Sentinel allow.
        let change = ["SLAVEOF", &host, &port];
        if self.refuses_transactions {
            self.send(&change, Expect::RoleChange, options, cx);
            self.ask_for_info(options, cx);
        } else {
            let commands = [&[&change[..]][..], &AFTER_ROLE_CHANGE].concat();
            self.send_transaction(&commands, Expect::Reconfiguration, options, cx);
        }
        self.ordered_at = Some(cx.now);
    }

    /// Follows up a change of role that was made outside a transaction.
    pub fn finish_role_change(&mut self, options: &GroupOptions, cx: &mut Context) {
        AFTER_ROLE_CHANGE.iter().for_each(|words| self.send(words, Expect::Anything, options, cx));
    }

    /// Whether to give an order that has not taken effect: for the first time, or again.
    pub fn needs_order(&self, cx: &Context) -> bool {
        self.commands.link.is_up()
            && cx.is_due(self.ordered_at, cx.timers.ping_period)
            && self.ordered_at.is_none_or(|at| self.has_reported_since(at))
    }
}
