//! Commands that select keys by their contents, and so in a cluster must ask every shard.
//!
//! Such a handler checks its arguments, and then calls `Call::ask_shards`:
//!
//! 1. On the client's node, that hands out a [`ShardQuery`], and the client waits. The coordinator
//!    actor sends the same request to every other master, after a CLUSTER SHARDQUERY that says for
//!    which user and which slots it is.
//! 2. On each of those, the handler gets a [`Scope`] for another node, and replies with its part.
//! 3. When all have answered, the command runs again on the client's node. Its scope now has the
//!    answers, which the handler merges with this node's part.
//!
//! Each node checks that it still has the slots that it was counted on for. So a slot that changes
//! hands meanwhile never gives a short result: the shards are asked again, and in the end it is an
//! error, like a shard that does not answer.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;

use crate::cluster::SlotSet;
use crate::resp::Error;
use crate::settings::{Address, Settings};
use crate::text::glob;
use crate::types::slot_of;

/// What CLUSTER SHARDQUERY replies while MIGRATE is taking keys from the node. A key may then have
/// left one shard before that answered, and reached another after that did. So all are asked a
/// second time, and the handler must merge keys that come twice.
pub const MIGRATING: &str = "MIGRATING";

pub const SLOTS_MOVED: Error =
    Error::fixed("TRYAGAIN Slots have moved while the shards were asked");

/// One client's request, on its way to the other shards.
pub struct ShardQuery {
    pub client: u64,
    pub shards: Vec<Shard>,
    /// What a new connection sends first.
    pub login: Vec<u8>,
    pub request: Vec<u8>,
    /// A shard may refuse a write for reasons of its own, so the error names it.
    pub is_write: bool,
    /// The slots that this node answers for itself.
    pub own_slots: Box<SlotSet>,
    /// The most bytes that answers may take.
    pub room: usize,
    /// How long to wait before asking.
    pub delay: Duration,
    pub settings: Arc<Settings>,
}

pub struct Shard {
    pub address: Address,
    pub is_tls: bool,
    /// As far as the bus has shown yet.
    pub is_troupe: bool,
    /// Its CLUSTER SHARDQUERY.
    pub preface: Vec<u8>,
    /// A read asks a master without slots only the second time, as keys may be migrating to it.
    pub is_needed: bool,
}

/// What a client's next command has to know of other nodes.
pub enum ShardContext {
    /// The client is another node, which asks for one of its users.
    Asked {
        user: Vec<u8>,
        readable: KeyPatterns,
        slots: Box<SlotSet>,
    },
    Answered {
        answers: Result<Vec<Bytes>, ShardFailure>,
        own_slots: Box<SlotSet>,
    },
}

#[derive(Clone)]
pub struct ShardFailure {
    pub error: Error,
    /// The nodes do not agree yet on a slot's owner, or on their secret after a node has joined.
    pub is_transient: bool,
}

impl From<Error> for ShardFailure {
    fn from(error: Error) -> Self {
        Self { is_transient: error == SLOTS_MOVED, error }
    }
}

/// The keys that a user may use in some way. `None` stands for all.
#[derive(Clone, Default)]
pub struct KeyPatterns(pub Option<Vec<Vec<u8>>>);

impl KeyPatterns {
    pub fn contains(&self, key: &[u8]) -> bool {
        self.0.as_ref().is_none_or(|patterns| patterns.iter().any(|it| glob::matches(it, key)))
    }
}

/// Which of this node's keys a command is about, and what the other shards have answered.
#[derive(Default)]
pub struct Scope {
    /// `None` outside a cluster.
    pub(crate) slots: Option<Box<SlotSet>>,
    /// What this node's rules let the user read.
    pub(crate) readable: KeyPatterns,
    pub(crate) context: Option<Arc<ShardContext>>,
}

impl Scope {
    /// A node also holds keys that are not its own yet, or not any more.
    pub fn covers(&self, key: &[u8]) -> bool {
        self.slots.as_ref().is_none_or(|slots| slots.contains(slot_of(key)))
    }

    /// The user's rules on this node must allow it, and so must those on the client's node.
    pub fn may_read(&self, key: &[u8]) -> bool {
        self.readable.contains(key)
            && match self.context.as_deref() {
                Some(ShardContext::Asked { readable, .. }) => readable.contains(key),
                _ => true,
            }
    }

    pub fn has_all_keys(&self) -> bool {
        self.slots.is_none() && self.readable.0.is_none() && self.context.is_none()
    }

    /// Whether the reply goes to another node, to be merged there.
    pub fn is_for_other_node(&self) -> bool {
        matches!(self.context.as_deref(), Some(ShardContext::Asked { .. }))
    }

    /// The other shards' replies, in the client's protocol.
    pub fn answers(&self) -> impl Iterator<Item = &[u8]> {
        self.shared_answers().iter().map(|answer| &answer[..])
    }

    pub fn shared_answers(&self) -> &[Bytes] {
        match self.context.as_deref() {
            Some(ShardContext::Answered { answers: Ok(answers), .. }) => answers,
            _ => &[],
        }
    }
}

#[derive(Default)]
pub struct ShardQueries {
    /// Until the coordinator has taken them.
    pub unsent: Vec<ShardQuery>,
    /// With those of clients that have gone.
    pub under_way: usize,
}

impl ShardQueries {
    pub const MAX: usize = 16 * 1024;
}
