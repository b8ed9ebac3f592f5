//! Redis Sentinel's protocol, from the side of one Sentinel.
//!
//! [`Sentinel`] watches *groups*: each is a named master, its replicas, and the other Sentinels that
//! watch it, called *peers*. It is a state machine with no I/O and no clock, so that the same code
//! runs in the server and on the simulated network in `tests`.
//!
//! Its driver gives it the time with [`Sentinel::observe`], hands it [`Event`]s, and carries out its
//! [`Order`]s, which need no care about their timing: whatever must wait for sentinel.conf is held
//! back here until [`Event::Saved`]. The one exception is the reply to a peer that asks for a vote,
//! which the driver must hold for as long as [`Opinion::awaited_save`] says.

mod admin;
mod clock;
mod conf_file;
mod connection;
mod context;
mod election;
mod failover;
mod group;
mod handover;
mod hello;
mod link;
mod monitor;
mod names;
mod options;
mod peers;
mod reply;
mod report;
mod scripts;
mod server;
#[cfg(test)]
mod tests;
mod views;

use std::mem;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

pub use admin::CRASH_POINTS;
pub use conf_file::{Line, Startup, rewrite};
use context::Context;
pub use election::Opinion;
pub use failover::FailoverKind;
use group::Group;
pub use hello::HELLO_CHANNEL;
use indexmap::IndexMap;
pub use link::LinkId;
use link::Route;
pub use options::{GlobalOptions, Timers};
use peers::Peers;
pub use scripts::{ScriptExit, ScriptId};
pub use views::{Fields, GroupHealth, PendingScript};

/// A group's name, or a Sentinel's id.
type Name = Arc<str>;

pub enum Event {
    /// Due ten times a second.
    Tick,
    /// With the address of this end, which is announced to the peers.
    Connected(LinkId, IpAddr),
    Received(LinkId, Vec<u8>),
    /// It has ended, or could not be made.
    Closed(LinkId),
    /// The addresses of a name. There are none if the lookup has failed.
    Resolved(String, Vec<IpAddr>),
    /// Whether this version of sentinel.conf is now synced to the disk.
    Saved(u64, bool),
    /// With its process id.
    ScriptStarted(ScriptId, u32),
    ScriptEnded(ScriptId, ScriptExit),
}

#[derive(Debug)]
pub enum Order {
    /// With the host as it was named, for TLS.
    Connect(LinkId, SocketAddr, String),
    Send(LinkId, Vec<u8>),
    /// What is unsent should be dropped. No event need follow.
    Close(LinkId),
    Resolve(String),
    /// Put this version of the state into sentinel.conf, with [`rewrite`]. One is under way at a time.
    Save(u64, Vec<Line>),
    /// With the program and its arguments.
    RunScript(ScriptId, Vec<Vec<u8>>),
    KillScript(ScriptId),
    /// Send this Sentinel's own subscribers a message on a channel.
    Publish(&'static str, String),
    /// End the process at once, as SENTINEL SIMULATE-FAILURE has asked.
    Crash,
}

pub struct Sentinel {
    groups: IndexMap<Name, Group>,
    peers: Peers,
    cx: Context,
}

impl Sentinel {
    pub fn id(&self) -> &str {
        &self.cx.id
    }

    /// Sets the time in Unix milliseconds, which holds until the next call.
    pub fn observe(&mut self, wall_time: i64) {
        self.cx.observe(wall_time);
    }

    pub fn handle(&mut self, event: Event) {
        match event {
            Event::Saved(version, is_saved) => self.saved(version, is_saved),
            Event::Tick if self.cx.is_crashing && !self.cx.file.is_being_saved() => {
                self.cx.orders.push(Order::Crash)
            }
            _ if self.cx.is_crashing => {}
            Event::Tick => self.tick(),
            Event::Connected(link, _) | Event::Received(link, _) | Event::Closed(link) => {
                match self.cx.routes.get(&link).cloned() {
                    Some(Route::Group(name)) => self.server_event(&name, link, event),
                    Some(Route::Peer(id)) => self.peer_event(&id, event),
                    None => {}
                }
            }
            Event::Resolved(name, found) => {
                if self.cx.names.resolved(&name, &found) {
                    self.groups.values_mut().for_each(|group| group.drop_aliases(&mut self.cx));
                }
            }
            Event::ScriptStarted(script, pid) => self.cx.scripts.started(script, pid),
            Event::ScriptEnded(script, exit) => self.cx.script_ended(script, exit),
        }
    }

    fn tick(&mut self) {
        self.cx.note_tick();
        for group in self.groups.values_mut() {
            group.poll(&mut self.peers, &mut self.cx);
            group.advance(&mut self.peers, &mut self.cx);
        }
        self.cx.run_scripts();
        self.cx.names.forget_unused(self.cx.now);
    }

    fn saved(&mut self, version: u64, is_saved: bool) {
        self.cx.file.note_outcome(version, is_saved, self.cx.now);
        for group in self.groups.values_mut().filter(|group| group.failover.is_some()) {
            if !is_saved {
                group.withdraw_if_unsaved(version, &mut self.cx);
            }
            group.advance(&mut self.peers, &mut self.cx);
        }
    }

    pub fn take_orders(&mut self) -> Vec<Order> {
        if let Some(version) = self.cx.file.begin_save(self.cx.now) {
            let lines = self.lines();
            self.cx.orders.push(Order::Save(version, lines));
        }
        mem::take(&mut self.cx.orders)
    }

    /// Returns the version of sentinel.conf that will hold the present state.
    pub fn ask_for_save(&mut self) -> u64 {
        self.cx.file.changed()
    }
}
