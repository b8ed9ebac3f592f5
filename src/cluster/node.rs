//! What one node knows of another, or of itself.

use std::fmt;

use super::{Announced, LinkId};

/// The id of a node or a shard: forty lower-case letters or digits.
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

/// An IP address as text, or a host name that fits the bus's field. It is empty if it is not known.
pub type Host = arrayvec::ArrayString<45>;

/// Where a node listens. A port that it does not have is 0.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct NodeAddress {
    pub host: Host,
    pub port: u16,
    pub tls_port: u16,
    pub bus_port: u16,
}

impl NodeAddress {
    pub fn client_port(&self, is_tls: bool) -> u16 {
        if is_tls { self.tls_port } else { self.port }
    }

    /// From ports in the order of a packet: first the clients' port of the bus's kind (TLS if
    /// `is_tls`), then that of the other kind, then the bus's.
    pub fn new(host: Host, [usual, other, bus_port]: [u16; 3], is_tls: bool) -> Self {
        let (port, tls_port) = if is_tls { (other, usual) } else { (usual, other) };
        Self { host, port, tls_port, bus_port }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Health {
    #[default]
    Good,
    /// It has not answered this node's ping within the node timeout. Redis calls this PFAIL.
    Suspected,
    /// A majority of the masters suspected it, at this time. Redis calls this FAIL.
    Failed(i64),
}

/// The state of a node that is known only by its address. It has a random id until it answers.
#[derive(Clone, Copy)]
pub struct Handshake {
    pub since: i64,
    /// It gets MEET in place of PING, which makes it add this node to its own table.
    pub must_meet: bool,
}

/// One entry in the table of nodes. Times are Unix milliseconds, and 0 for never.
pub struct Node {
    pub id: NodeId,
    pub shard: NodeId,
    pub address: NodeAddress,
    pub announced: Announced,
    pub is_replica: bool,
    /// A replica's master, if that is known.
    pub master: Option<NodeId>,
    pub config_epoch: u64,
    pub slot_count: usize,
    pub health: Health,
    pub handshake: Option<Handshake>,
    pub never_fails_over: bool,
    /// Its heartbeats have a flag that only Troupe sets.
    pub is_troupe: bool,
    /// It is Troupe, or has sent a secret itself.
    pub(super) takes_secret: bool,
    /// Its replication offset, as of its last packet.
    pub(super) offset: u64,
    /// When the oldest ping was sent that it has not answered.
    pub(super) ping_sent_at: i64,
    pub(super) pong_received_at: i64,
    pub(super) data_received_at: i64,
    /// When this node last voted for one of its replicas.
    pub(super) voted_at: i64,
    /// Replicas migrate only to a master that has had some before.
    pub(super) has_had_replicas: bool,
    /// Since when this master has had no working replica.
    pub(super) orphaned_at: i64,
    /// The masters that suspect it, and when each last said so.
    pub(super) reports: Vec<(NodeId, i64)>,
    /// The link that this node has opened to it. Pings go over this one.
    pub(super) outbound: Option<LinkId>,
    /// The link that it has opened to this node.
    pub(super) inbound: Option<LinkId>,
}

impl Node {
    pub(super) fn new(id: NodeId, address: NodeAddress, rng: &mut fastrand::Rng) -> Self {
        Self {
            id,
            shard: NodeId::random(rng),
            address,
            announced: Announced::default(),
            is_replica: false,
            master: None,
            config_epoch: 0,
            slot_count: 0,
            health: Health::Good,
            handshake: None,
            never_fails_over: false,
            is_troupe: false,
            takes_secret: false,
            offset: 0,
            ping_sent_at: 0,
            pong_received_at: 0,
            data_received_at: 0,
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

    /// Only masters with slots count in elections and in failure reports.
    pub(super) fn is_voter(&self) -> bool {
        self.slot_count > 0
    }
}

/// The id and the human-readable name, for the log.
impl fmt::Display for Node {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{} ({})", self.id, self.announced.human_name)
    }
}
