//! A master under its name, with its replicas and the peers that watch it.

use std::fmt::Display;

use log::Level;

use super::Name;
use super::context::Context;
use super::election::Vote;
use super::failover::{Failover, Stage};
use super::names::literal;
use super::options::GroupOptions;
use super::peers::Member;
use super::server::{Progress, Server};
use crate::settings::Address;

/// The index of the master in [`Group::servers`].
pub const MASTER: usize = 0;
/// Further replicas, and further peers, are ignored.
pub const MAX_INSTANCES: usize = 1024;

pub struct Group {
    pub name: Name,
    pub options: GroupOptions,
    /// The master, and then the replicas. None moves or goes during a failover.
    pub servers: Vec<Server>,
    pub members: Vec<Member>,
    /// The epoch of the failover that chose the master. The highest wins among the peers.
    pub config_epoch: u64,
    /// This Sentinel's last vote.
    pub vote: Vote,
    /// The version of sentinel.conf that has that vote.
    pub vote_version: u64,
    /// Since when a quorum has held the master to be down.
    pub agreed_down_since: Option<i64>,
    /// The failover that this Sentinel leads, or wants to.
    pub failover: Option<Failover>,
    /// It starts none before this, so as not to disturb one that may be under way.
    pub next_attempt_at: i64,
    /// Until when a peer that it has voted for may be having the master hand over.
    pub expects_handover_until: i64,
}

impl Group {
    pub fn new(name: Name, master: Address, options: GroupOptions, now: i64) -> Self {
        Self {
            servers: vec![Server::new(&name, master, true, now)],
            name,
            options,
            members: Vec::new(),
            config_epoch: 0,
            vote: Vote::default(),
            vote_version: 0,
            agreed_down_since: None,
            failover: None,
            next_attempt_at: now,
            expects_handover_until: now,
        }
    }

    pub fn master(&self) -> &Server {
        &self.servers[MASTER]
    }

    pub fn replicas(&self) -> std::ops::Range<usize> {
        MASTER + 1..self.servers.len()
    }

    /// The server that `config_epoch` stands for. A replica is that from its promotion on, though it
    /// takes the master's place only when the other replicas have been told.
    pub fn current_master(&self) -> usize {
        match self.failover {
            Some(Failover { stage: Stage::Reconfiguration(promoted), .. }) => promoted,
            _ => MASTER,
        }
    }

    pub fn current_address(&self) -> &Address {
        &self.servers[self.current_master()].address
    }

    /// A server that is spelt the same goes before one that only resolves the same.
    pub fn find(&self, address: &Address, cx: &Context) -> Option<usize> {
        let known = || self.servers.iter().map(|server| &server.address);
        known()
            .position(|known| known == address)
            .or_else(|| known().position(|known| cx.names.is_same(known, address)))
    }

    pub fn add_server(&mut self, address: Address, cx: &mut Context) -> usize {
        self.servers.push(Server::new(&self.name, address, false, cx.now));
        cx.file.changed();
        self.servers.len() - 1
    }

    /// Forgets replicas that were learnt by address, and have turned out to be known by name.
    pub fn drop_aliases(&mut self, cx: &mut Context) {
        for index in self.replicas().rev() {
            let address = &self.servers[index].address;
            let is_its_name = |other: &Server| {
                cx.names.is_confirmed(&other.address.host)
                    && cx.names.is_same(&other.address, address)
            };
            if self.failover.is_none()
                && literal(&address.host).is_some()
                && self.servers.iter().any(is_its_name)
            {
                self.servers.remove(index).disconnect(cx);
                cx.file.changed();
            }
        }
    }

    /// Makes a replica the master, and the master a replica.
    pub fn switch_master(&mut self, new: usize, cx: &mut Context) {
        let [from, to] = [MASTER, new].map(|index| cx.shown(&self.servers[index].address));
        self.announce(Level::Warn, "+switch-master", format!("{} {from} {to}", self.name), cx);
        self.servers.swap(MASTER, new);
        // Its offset as a replica is from before it was the master.
        self.servers[new].report.offset = 0;
        (self.failover, self.agreed_down_since, self.next_attempt_at) = (None, None, cx.now);
        self.expects_handover_until = cx.now;
        for server in &mut self.servers {
            (server.role_since, server.following_since) = (cx.now, cx.now);
            (server.down_since, server.rebooted_at, server.info_asked_at) = (None, None, None);
            (server.progress, server.ordered_at) = (Progress::Untouched, None);
        }
        self.servers[MASTER].commands.forgive_silence(cx.now);
        self.members.iter_mut().for_each(|member| member.said_down_at = None);
        self.replicas().for_each(|index| self.announce_of(index, Level::Info, "+slave", cx));
        cx.file.changed();
    }

    /// How events name a server.
    pub fn describe(&self, index: usize, cx: &Context) -> String {
        let address = &self.servers[index].address;
        if index == MASTER {
            return format!("master {} {}", self.name, cx.shown(address));
        }
        self.describe_other("slave", cx.shown_as_name(address), address, cx)
    }

    pub fn describe_other(
        &self,
        kind: &str,
        name: impl Display,
        at: &Address,
        cx: &Context,
    ) -> String {
        let master = cx.shown(&self.master().address);
        format!("{kind} {name} {} @ {} {master}", cx.shown(at), self.name)
    }

    /// Warnings also go to the notification script.
    pub fn announce(&self, level: Level, event: &'static str, message: String, cx: &mut Context) {
        if level == Level::Warn {
            cx.schedule_script(&self.options.notification_script, &[event, &message]);
        }
        cx.announce(level, event, message);
    }

    pub fn announce_of(&self, index: usize, level: Level, event: &'static str, cx: &mut Context) {
        self.announce(level, event, self.describe(index, cx), cx);
    }

    /// `role` is this Sentinel's part in the failover.
    pub fn run_reconfig_script(&self, role: &str, new: usize, cx: &mut Context) {
        let [from, to] = [MASTER, new].map(|index| &self.servers[index].address);
        let [from_host, to_host] = [from, to].map(|address| cx.shown_host(address));
        let [from_port, to_port] = [from, to].map(|address| address.port.to_string());
        let args = [&*self.name, role, "start", &from_host, &from_port, &to_host, &to_port];
        cx.schedule_script(&self.options.reconfig_script, &args);
    }
}
