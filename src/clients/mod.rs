//! The connected clients, and everything that they have signed up for: waits, watches,
//! subscriptions, tracking and MONITOR.
//!
//! Each of those is kept twice, on the client and in an index by key or channel. Only [`Clients`]
//! changes them, so the two always agree, and nothing outlives its client.

mod ack_waiters;
mod audience;
mod blocking;
mod changes;
mod client;
mod fieldsets;
mod key_waiters;
mod per_key;
mod prefixes;
mod pubsub;
mod tracking;
mod watch;

use std::collections::HashMap;
use std::hash::BuildHasherDefault;
use std::mem;
use std::rc::Rc;

pub use ack_waiters::AckWait;
pub use audience::{Audience, Push, Recipients};
pub use blocking::{Blocking, KeyWait, TimeoutReply, Wait, WaitQueue, Waiting};
pub use client::{
    Client, ClientId, ClientTraffic, Closing, Debugging, Peer, ReplyMode, SuspendedExec,
    Transaction,
};
pub use fieldsets::{Fieldset, Fieldsets};
pub use key_waiters::{ReadyKey, Want};
pub use pubsub::{PubSub, Subscriptions, Topic};
pub use tracking::{Tracking, TrackingMode, TrackingOptions};
pub use watch::Watches;

use crate::resp::{Error, Outcome, Reply};

/// A map whose keys the server chooses, so it needs no secret seed.
pub type IdMap<V> = HashMap<ClientId, V, BuildHasherDefault<ahash::AHasher>>;

/// A key, channel or prefix that several indexes hold.
pub type Name = Rc<[u8]>;
/// About what such a name costs beyond its bytes.
const NAME_OVERHEAD: usize = 96;

/// What a command sets off for other clients. The engine carries it out when the command is over.
pub enum FollowUp {
    Push(Push),
    /// Tells tracking clients that a key has changed, or that all have.
    Invalidate {
        key: Option<Vec<u8>>,
        clients: Recipients,
        by: Option<ClientId>,
    },
    Close(ClientId, Closing),
    /// Ends a wait on keys, with an error or as if it had timed out.
    Unblock(ClientId, Option<Error>),
    /// Lets the commands that were held back try again.
    Unpause,
    /// Redirects the clients that wait or listen in a slot that this node no longer serves.
    ClusterChanged,
    /// Tells those who wait for a shutdown that there will be none.
    AbortShutdown,
}

/// A CLIENT PAUSE that is in force.
#[derive(Clone, Copy)]
pub struct Pause {
    /// Unix microseconds.
    pub until: i64,
    pub reads_too: bool,
}

#[derive(Default)]
pub struct Clients {
    /// The client whose command is running is lent out: it counts, but is not found.
    by_id: IdMap<Option<Box<Client>>>,
    /// It goes up whenever a subscriber or monitor may have changed its route or protocol.
    layout: u64,
    blocking: Blocking,
    watches: Watches,
    pubsub: PubSub,
    tracking: Tracking,
    monitors: Audience,
    pause: Option<Pause>,
    follow_ups: Vec<FollowUp>,
}

impl Clients {
    pub fn count(&self) -> usize {
        self.by_id.len()
    }

    pub fn get(&self, id: ClientId) -> Option<&Client> {
        self.by_id.get(&id)?.as_deref()
    }

    pub fn get_mut(&mut self, id: ClientId) -> Option<&mut Client> {
        self.by_id.get_mut(&id)?.as_deref_mut()
    }

    pub fn iter(&self) -> impl Iterator<Item = &Client> {
        self.by_id.values().filter_map(Option::as_deref)
    }

    /// Takes a client out of the table while its command runs. [`Self::put`] returns it.
    #[inline]
    pub fn lend(&mut self, id: ClientId) -> Option<Box<Client>> {
        self.by_id.get_mut(&id)?.take()
    }

    /// Adds a client, or takes back the one that was lent.
    #[inline]
    pub fn put(&mut self, client: Box<Client>) {
        // An insertion takes twice the instructions of a lookup.
        match self.by_id.get_mut(&client.id) {
            Some(slot) => *slot = Some(client),
            None => _ = self.by_id.insert(client.id, Some(client)),
        }
    }

    pub fn remove(&mut self, id: ClientId) -> Option<Box<Client>> {
        let mut client = self.by_id.remove(&id)??;
        self.end_wait(&mut client);
        self.reset(&mut client);
        Some(client)
    }

    /// Ends everything that a client has signed up for, as RESET does.
    pub fn reset(&mut self, client: &mut Client) {
        (client.transaction, client.debugging) = (None, None);
        client.fieldsets.clear();
        self.unwatch(client.id);
        self.pubsub.unsubscribe_all(client);
        self.disable_tracking(client);
        if mem::take(&mut client.is_monitor) {
            self.monitors.remove(client.id);
        }
    }

    /// Call it when a client that may get pushes has changed its IO worker or its protocol.
    pub fn note_layout_change(&mut self) {
        self.layout += 1;
    }

    /// What the executor holds for a client. Its buffers are with its IO worker.
    #[inline]
    pub fn memory_of(&self, client: &Client) -> usize {
        let prefixes = client.tracking.iter().flat_map(|options| &options.prefixes);
        size_of::<Client>()
            + client.transaction.as_ref().map_or(0, |open| open.bytes)
            + client.waiting.as_ref().map_or(0, |waiting| waiting.request.borrow().frame.len())
            + client.subscriptions.bytes
            + client.fieldsets.bytes()
            + self.watches.bytes_of(client.id)
            + prefixes.map(|prefix| prefix.len() + NAME_OVERHEAD).sum::<usize>()
    }

    pub fn add_monitor(&mut self, client: &mut Client) {
        client.is_monitor = true;
        self.monitors.insert(client.id);
    }

    #[inline]
    pub fn has_monitors(&self) -> bool {
        !self.monitors.is_empty()
    }

    pub fn tell_monitors(&mut self, write: impl Fn(&mut Reply) -> Outcome) {
        self.defer(FollowUp::Push(Push::new(self.monitors.recipients(), write)));
    }

    #[inline]
    pub fn pause(&self) -> Option<Pause> {
        self.pause
    }

    /// Pauses add up to the later end and the wider scope.
    pub fn extend_pause(&mut self, new: Pause) {
        let Pause { until, reads_too } = self.pause.unwrap_or(new);
        self.pause =
            Some(Pause { until: until.max(new.until), reads_too: reads_too || new.reads_too });
    }

    pub fn unpause(&mut self) {
        self.pause = None;
        self.defer(FollowUp::Unpause);
    }

    pub fn defer(&mut self, follow_up: FollowUp) {
        self.follow_ups.push(follow_up);
    }

    /// Closes a client once the running command is over. What it has not been sent is dropped.
    pub fn close(&mut self, id: ClientId) {
        self.defer(FollowUp::Close(id, Closing::Now));
    }

    #[inline]
    pub fn has_follow_ups(&self) -> bool {
        !self.follow_ups.is_empty()
    }

    pub fn take_follow_ups(&mut self) -> Vec<FollowUp> {
        mem::take(&mut self.follow_ups)
    }
}
