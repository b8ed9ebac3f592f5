//! What one node knows of another, or of itself.

use std::fmt;

use super::LinkId;

/// Forty lower-case letters or digits. Shards are named in the same way.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NodeId([u8; 40]);

impl NodeId {
    pub fn random(rng: &mut fastrand::Rng) -> Self {
        Self(std::array::from_fn(|_| rng.digit(16) as u8))
    }

    pub fn parse(text: &[u8]) -> Option<Self> {
        let is_valid = text.iter().all(|byte| byte.is_ascii_digit() || byte.is_ascii_lowercase());
        text.try_into().ok().filter(|_| is_valid).map(Self)
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }
}

impl fmt::Display for NodeId {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&String::from_utf8_lossy(&self.0))
    }
}

/// An address as text, or a short name. It is empty if it is not known.
pub type Host = arrayvec::ArrayString<45>;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Contact {
    pub host: Host,
    pub port: u16,
    pub tls_port: u16,
    pub bus_port: u16,
}

impl Contact {
    pub fn client_port(&self, is_tls: bool) -> u16 {
        if is_tls { self.tls_port } else { self.port }
    }

    /// `ports` are the one of the kind that the bus uses, the other one, and the bus's own.
    pub fn new(host: Host, [usual, other, bus_port]: [u16; 3], is_tls: bool) -> Self {
        let (port, tls_port) = if is_tls { (other, usual) } else { (usual, other) };
        Self { host, port, tls_port, bus_port }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Health {
    #[default]
    Good,
    /// It has not answered this node in time.
    Suspected,
    /// A majority of the masters has suspected it, as of this time.
    Failed(i64),
}

/// A node that is known only by its address, under an id that is made up.
#[derive(Clone, Copy)]
pub struct Handshake {
    pub since: i64,
    /// It has to be asked to accept this node.
    pub must_meet: bool,
}

/// Times are Unix milliseconds, and 0 for never.
pub struct Node {
    pub id: NodeId,
    pub shard: NodeId,
    pub contact: Contact,
    pub hostname: String,
    pub nickname: String,
    pub is_replica: bool,
    /// A replica's master, if that is known.
    pub master: Option<NodeId>,
    pub config_epoch: u64,
    pub slot_count: usize,
    pub health: Health,
    pub handshake: Option<Handshake>,
    pub never_fails_over: bool,
    pub(super) offset: u64,
    /// Of the oldest ping that it has not answered.
    pub(super) pinged_at: i64,
    pub(super) answered_at: i64,
    pub(super) heard_at: i64,
    /// When this node last voted for one of its replicas.
    pub(super) voted_at: i64,
    /// Only a master that has had replicas is given another.
    pub(super) has_had_replicas: bool,
    pub(super) orphaned_at: i64,
    /// The masters that suspect it, and when each last said so.
    pub(super) reports: Vec<(NodeId, i64)>,
    /// Each node pings over a link that it has opened itself.
    pub(super) outbound: Option<LinkId>,
    pub(super) inbound: Option<LinkId>,
}

impl Node {
    pub(super) fn new(id: NodeId, contact: Contact, rng: &mut fastrand::Rng) -> Self {
        Self {
            id,
            shard: NodeId::random(rng),
            contact,
            hostname: String::new(),
            nickname: String::new(),
            is_replica: false,
            master: None,
            config_epoch: 0,
            slot_count: 0,
            health: Health::Good,
            handshake: None,
            never_fails_over: false,
            offset: 0,
            pinged_at: 0,
            answered_at: 0,
            heard_at: 0,
            voted_at: 0,
            has_had_replicas: false,
            orphaned_at: 0,
            reports: Vec::new(),
            outbound: None,
            inbound: None,
        }
    }

    pub fn has_failed(&self) -> bool {
        matches!(self.health, Health::Failed(_))
    }

    /// Only a master with slots has a say.
    pub(super) fn is_voter(&self) -> bool {
        self.slot_count > 0
    }
}

/// As the log names it.
impl fmt::Display for Node {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{} ({})", self.id, self.nickname)
    }
}
