//! One client's protocol state.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::{Fieldsets, Subscriptions, TrackingOptions, Wait, Waiting};
use crate::cluster::{ClientKind, NodeId};
use crate::resp::{Output, OwnedRequest, Protocol};
use crate::settings::ClientClass;
use crate::shard_query::ShardContext;
use crate::users::SharedUser;

/// Never reused within a run.
pub type ClientId = u64;

/// What is known of a client when it connects.
#[derive(Clone, Default)]
pub struct Peer {
    pub id: ClientId,
    pub address: String,
    pub local_address: String,
    pub fd: i32,
    pub is_unix: bool,
    pub is_tls: bool,
    /// On a loopback address or a Unix socket.
    pub is_local: bool,
    pub traffic: Arc<ClientTraffic>,
}

/// The bytes that have crossed a client's socket. Only its IO worker adds to them, so that takes no
/// locked instruction.
#[derive(Default)]
pub struct ClientTraffic([AtomicU64; 2]);

impl ClientTraffic {
    #[inline]
    pub fn add_received(&self, bytes: u64) {
        self.0[0].store(self.0[0].load(Relaxed) + bytes, Relaxed);
    }

    #[inline]
    pub fn add_sent(&self, bytes: u64) {
        self.0[1].store(self.0[1].load(Relaxed) + bytes, Relaxed);
    }

    /// Received, and sent.
    pub fn totals(&self) -> [u64; 2] {
        self.0.each_ref().map(|total| total.load(Relaxed))
    }
}

impl Peer {
    pub fn kind(&self) -> ClientKind {
        ClientKind { is_tls: self.is_tls, is_ipv6: self.address.starts_with('[') }
    }

    /// Its address without the port.
    pub fn host(&self) -> &str {
        self.address.rsplit_once(':').map_or("", |(host, _)| host.trim_matches(['[', ']']))
    }
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum ReplyMode {
    #[default]
    On,
    Off,
    /// CLIENT REPLY SKIP has just run.
    SkipNext,
    Skipping,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Closing {
    AfterReplies,
    Now,
}

#[derive(Default)]
pub struct Transaction {
    pub queued: Vec<OwnedRequest>,
    pub bytes: usize,
    /// The union of the queued commands' flags.
    pub flags: u32,
    /// A command was refused, so EXEC must fail.
    pub is_aborted: bool,
    /// The database that the last queued SELECT names.
    pub selected_db: Option<usize>,
}

/// An EXEC that waits for a script in it. No part of its reply may leave before the rest.
pub struct SuspendedExec {
    /// The commands that have not finished, from the script on.
    pub queue: std::vec::IntoIter<OwnedRequest>,
    pub replies: Output,
}

/// What SCRIPT DEBUG has asked for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Debugging {
    /// Redis undoes such a session's writes by forking. Here they are refused.
    ReadOnly,
    Synchronous,
}

/// A client's protocol state. Its socket and buffers belong to an IO worker.
#[derive(Default)]
pub struct Client {
    pub id: ClientId,
    /// The index of the IO worker that has the socket.
    pub route: usize,
    pub db: usize,
    pub protocol: Protocol,
    pub authenticated: bool,
    /// `None` for the server itself, and for its master. They may do anything.
    pub user: Option<SharedUser>,
    /// The time that its command took before it had to wait.
    pub carried_nanos: u64,
    pub reply_mode: ReplyMode,
    pub closing: Option<Closing>,
    /// ASKING holds for its next command.
    pub is_asking: bool,
    /// It has sent READONLY.
    pub reads_replicas: bool,
    /// CLIENT CAPA redirect: a replica sends it to the master instead of serving it.
    pub takes_redirects: bool,
    /// CLIENT IMPORT-SOURCE: under `import-mode`, nothing has expired for its commands.
    pub is_import_source: bool,
    pub no_touch: bool,
    pub no_evict: bool,
    pub is_monitor: bool,
    /// It is sent a stream of writes, as a replica or as the target of a slot migration.
    pub is_replica: bool,
    /// It stands for the master, whose socket is with the link actor.
    pub is_master: bool,
    /// Unix milliseconds.
    pub connected_at: i64,
    pub active_at: i64,
    /// Where the log's feed and the replicas' were after the client's last write.
    pub write_offsets: (u64, u64),
    pub commands_run: u64,
    pub last_command: Option<&'static str>,
    pub transaction: Option<Transaction>,
    pub suspended_exec: Option<Box<SuspendedExec>>,
    pub debugging: Option<Debugging>,
    pub waiting: Option<Box<Waiting>>,
    pub tracking: Option<Box<TrackingOptions>>,
    pub subscriptions: Subscriptions,
    pub fieldsets: Fieldsets,
    pub shard_context: Option<Arc<ShardContext>>,
    /// How often its command has asked the other shards again.
    pub shard_retries: u8,
    /// Whether it has asked this node too, as keys were leaving that.
    pub asks_itself: bool,
    /// The node that it has said it is, before it asks for slots.
    pub node_id: Option<Box<NodeId>>,
    pub peer: Peer,
    pub name: String,
    pub library_name: String,
    pub library_version: String,
}

impl Client {
    /// `now` is in Unix milliseconds.
    pub fn new(peer: Peer, now: i64) -> Self {
        Self { id: peer.id, peer, connected_at: now, active_at: now, ..Self::default() }
    }

    pub fn class(&self) -> ClientClass {
        if self.is_replica {
            ClientClass::Replica
        } else if self.subscriptions.is_empty() {
            ClientClass::Normal
        } else {
            ClientClass::Subscriber
        }
    }

    /// Whether it counts towards `maxmemory-clients`.
    #[inline]
    pub fn is_evictable(&self) -> bool {
        !(self.no_evict || self.is_replica || self.is_master)
    }

    /// The database in which its next command will run, after any SELECT in its transaction.
    pub fn next_db(&self) -> usize {
        self.transaction.as_ref().and_then(|open| open.selected_db).unwrap_or(self.db)
    }

    /// What CLIENT LIST shows as `capa=`.
    pub fn capability_letters(&self) -> &'static str {
        if self.takes_redirects { "r" } else { "" }
    }

    /// Whether it has logged in with the cluster's secret.
    pub fn is_internal(&self) -> bool {
        self.user.as_ref().is_some_and(|user| user.borrow().is_internal)
    }

    pub fn user_name(&self) -> Vec<u8> {
        self.user.as_ref().map_or(b"(superuser)".into(), |user| user.borrow().name.clone())
    }

    #[inline]
    pub fn wait(&self) -> Option<&Wait> {
        self.waiting.as_ref().map(|waiting| &waiting.wait)
    }

    pub fn is_blocked(&self) -> bool {
        self.wait().is_some_and(Wait::is_blocking)
    }

    /// Who gets the client's invalidations: an id, 0 for itself, or -1 if it does not track.
    pub fn redirect(&self) -> i64 {
        self.tracking.as_ref().map_or(-1, |options| options.redirect.unwrap_or(0) as i64)
    }

    /// It waits for pushes, so silence does not make it idle.
    #[inline]
    pub fn is_listening(&self) -> bool {
        self.is_monitor || self.is_replica || !self.subscriptions.is_empty()
    }

    /// In RESP2 a subscriber could not tell replies from messages, so it may run few commands.
    #[inline]
    pub fn is_in_subscriber_mode(&self) -> bool {
        !self.subscriptions.is_empty() && self.protocol == Protocol::Resp2
    }
}
