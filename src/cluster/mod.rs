//! Redis Cluster's protocol, from the side of one node.
//!
//! [`Cluster`] owns this node's view of the cluster: the other nodes, who owns each slot, the links
//! of the cluster bus, and any election. It is a state machine with no I/O and no clock, so that
//! the same code runs in the server and on the simulated network in `tests`.
//!
//! Its driver gives it the time and the state of replication with [`Cluster::observe`], hands it
//! [`BusEvent`]s, and carries out its [`Order`]s. The driver must put nodes.conf on disk before it
//! carries out the orders that came with a change, or a restart could take back a vote or an epoch.

mod admin;
mod announced;
mod election;
mod gossip;
mod health;
mod links;
mod node;
mod nodes_file;
mod ownership;
mod packet;
mod secret;
mod slot_set;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, HashMap};
use std::hash::BuildHasherDefault;
use std::sync::Arc;

pub use admin::{FailoverMode, SlotChange};
pub use announced::{Announced, ClientKind};
use election::{Election, ManualFailover};
use indexmap::IndexMap;
pub use links::{BusEvent, Link, LinkId, Order, PacketCounts};
pub use node::{Health, Host, Node, NodeAddress, NodeId};
pub use nodes_file::NodesFormat;
pub use packet::{Kind, Packet, Publication};
pub use slot_set::SlotSet;

use crate::settings::{Address, Settings};
use crate::types::SLOTS;

/// An index into the table of nodes. Removing a node can change another's, so it must not be kept.
pub type NodeIndex = usize;
pub const MYSELF: NodeIndex = 0;
const UNASSIGNED: u16 = u16::MAX;
/// The table holds no more nodes than this. Gossip about further ones is ignored.
const MAX_NODES: usize = 2 * SLOTS;

type Hasher = BuildHasherDefault<ahash::AHasher>;

/// What the protocol needs to know about replication on this node.
#[derive(Clone, Copy, Default)]
pub struct ReplicationStatus {
    /// This node's offset in the replication stream.
    pub offset: u64,
    /// On a replica, when its link to the master was last up. `None` if it has never synced.
    pub synced_at: Option<i64>,
    /// Writes are paused for a manual failover and none is running, so `offset` is final.
    pub is_offset_final: bool,
    /// A promotion would cut the load short, and make a master with no data.
    pub is_loading: bool,
}

/// What has happened since the engine last looked, for it to apply to clients and data.
#[derive(Default)]
pub struct Changes {
    /// Roles, owners or the cluster's state have changed.
    pub is_topology_changed: bool,
    /// Other nodes have taken these slots from this one's shard, whose keys are now out of date.
    pub lost_slots: Vec<u16>,
    /// Pub/sub messages from other nodes, for this node's subscribers.
    pub publications: Vec<Publication>,
}

/// One node's view of the cluster. Times are Unix milliseconds.
pub struct Cluster {
    nodes: IndexMap<NodeId, Node, Hasher>,
    /// The index in `nodes` of each slot's owner, or [`UNASSIGNED`].
    owners: Box<[u16; SLOTS]>,
    /// Slots that their owner no longer lists in its heartbeats. Any other master's claim wins
    /// them, whatever its epoch.
    unclaimed: SlotSet,
    /// The slots of this node's shard, which every packet carries. Cleared when any owner changes.
    cached_claims: Option<Arc<SlotSet>>,
    /// Slots that are being moved from this node, each with its target.
    pub migrating: BTreeMap<u16, NodeId>,
    /// Slots that are being moved to this node, each with its source.
    pub importing: BTreeMap<u16, NodeId>,
    /// Slots of other shards in which any key here is only a copy; see [`crate::migration`].
    stale_slots: SlotSet,
    secret: Option<NodeId>,
    pub current_epoch: u64,
    last_vote_epoch: u64,
    /// Nodes removed by CLUSTER FORGET, and until when gossip about them is ignored.
    blacklist: BTreeMap<NodeId, i64>,
    links: HashMap<LinkId, Link, Hasher>,
    last_link: LinkId,
    /// The port that the bus listens on. CONFIG SET of the clients' port does not move it.
    bus_port: u16,
    election: Election,
    manual: Option<ManualFailover>,
    is_up: bool,
    /// How many masters have slots. Quorums are a majority of these.
    size: usize,
    /// A master that has started, or was cut off, serves nothing before this time. It may have been
    /// replaced, and needs time to hear of that.
    rejoins_at: i64,
    ticks: u64,
    orders: Vec<Order>,
    /// nodes.conf is out of date.
    is_unsaved: bool,
    /// `is_up` and `size` may be out of date.
    needs_state_update: bool,
    pub changes: Changes,
    pub packet_counts: PacketCounts,
    settings: Arc<Settings>,
    replication_status: ReplicationStatus,
    now: i64,
    rng: fastrand::Rng,
}

impl Cluster {
    /// A node with a new id, which knows no other.
    pub fn new(settings: Arc<Settings>, now: i64, mut rng: fastrand::Rng) -> Self {
        const FIRST_WRITE_DELAY: i64 = 2000;
        let myself = Node::new(NodeId::random(&mut rng), NodeAddress::default(), &mut rng);
        let mut cluster = Self {
            nodes: [(myself.id, myself)].into_iter().collect(),
            owners: Box::new([UNASSIGNED; SLOTS]),
            unclaimed: SlotSet::default(),
            cached_claims: None,
            migrating: BTreeMap::new(),
            importing: BTreeMap::new(),
            stale_slots: SlotSet::default(),
            secret: None,
            current_epoch: 0,
            last_vote_epoch: 0,
            blacklist: BTreeMap::new(),
            links: HashMap::default(),
            last_link: 0,
            bus_port: settings.bus_port().unwrap_or(0),
            election: Election::default(),
            manual: None,
            is_up: false,
            size: 0,
            rejoins_at: now + FIRST_WRITE_DELAY,
            ticks: 0,
            orders: Vec::new(),
            is_unsaved: true,
            needs_state_update: true,
            changes: Changes { is_topology_changed: true, ..Changes::default() },
            packet_counts: PacketCounts::default(),
            settings: settings.clone(),
            replication_status: ReplicationStatus::default(),
            now,
            rng,
        };
        cluster.configure(settings);
        cluster
    }

    /// Applies changed settings, among them the address and names that this node announces.
    pub fn configure(&mut self, settings: Arc<Settings>) {
        let or = |announced: u16, real: u16| if announced == 0 { real } else { announced };
        let me = &mut self.nodes[MYSELF];
        let before = (me.address, me.announced.clone(), me.never_fails_over);
        if !(settings.announced_ip.is_empty() && self.settings.announced_ip.is_empty()) {
            me.address.host = Host::from(&settings.announced_ip).unwrap_or_default();
        }
        me.address.port = or(settings.announced_port, settings.port);
        me.address.tls_port = or(settings.announced_tls_port, settings.tls_port);
        me.address.bus_port = or(settings.announced_bus_port, self.bus_port);
        me.announced = Announced::from_settings(&settings);
        me.never_fails_over = settings.never_fails_over;
        self.is_unsaved |= before != (me.address, me.announced.clone(), me.never_fails_over);
        (self.settings, self.needs_state_update) = (settings, true);
    }

    /// Sets the time and the state of replication, which hold until the next call.
    pub fn observe(&mut self, now: i64, replication_status: ReplicationStatus) {
        (self.now, self.replication_status) = (now, replication_status);
    }

    pub fn handle(&mut self, event: BusEvent) {
        match event {
            BusEvent::Tick => self.tick(),
            BusEvent::Accepted { link, peer, local } => self.accept_link(link, peer, local),
            BusEvent::Connected(link) => self.link_connected(link),
            BusEvent::Received(link, packet) => self.receive(link, *packet),
            BusEvent::Closed(link) => self.forget_link(link),
        }
        self.update_state();
    }

    /// The periodic work, due ten times a second.
    fn tick(&mut self) {
        self.ticks += 1;
        self.maintain_links();
        self.suspect_timed_out_nodes();
        self.check_manual_failover();
        self.advance_election();
        if self.ticks.is_multiple_of(10) {
            self.ping_random_node();
            self.migrate_to_orphaned_master();
            self.blacklist.retain(|_, until| *until > self.now);
        }
        self.needs_state_update |= !self.is_up;
    }

    pub fn has_orders(&self) -> bool {
        self.is_unsaved || !self.orders.is_empty()
    }

    /// Returns whether nodes.conf has to be written, and the orders to carry out after that.
    pub fn take_orders(&mut self) -> (bool, Vec<Order>) {
        (std::mem::take(&mut self.is_unsaved), std::mem::take(&mut self.orders))
    }

    pub fn is_unsaved(&self) -> bool {
        self.is_unsaved
    }

    pub fn ask_for_save(&mut self) {
        self.is_unsaved = true;
    }

    /// Notes a change to what nodes.conf holds.
    fn changed(&mut self) {
        (self.is_unsaved, self.needs_state_update, self.changes.is_topology_changed) =
            (true, true, true);
        self.cached_claims = None;
    }

    #[inline]
    pub fn is_up(&self) -> bool {
        self.is_up
    }

    pub fn size(&self) -> usize {
        self.size
    }

    pub fn myself(&self) -> &Node {
        &self.nodes[MYSELF]
    }

    pub fn node(&self, index: NodeIndex) -> &Node {
        &self.nodes[index]
    }

    pub fn nodes(&self) -> impl ExactSizeIterator<Item = &Node> + Clone {
        self.nodes.values()
    }

    pub fn index_of(&self, id: &NodeId) -> Option<NodeIndex> {
        self.nodes.get_index_of(id)
    }

    #[inline]
    pub fn owner(&self, slot: u16) -> Option<NodeIndex> {
        Some(self.owners[usize::from(slot)])
            .filter(|index| *index != UNASSIGNED)
            .map(NodeIndex::from)
    }

    pub fn master_of(&self, index: NodeIndex) -> Option<NodeIndex> {
        self.index_of(self.nodes[index].master.as_ref()?)
    }

    /// The master of the node's shard: its own master if it is a replica, or else itself.
    pub fn shard_master(&self, index: NodeIndex) -> NodeIndex {
        self.master_of(index).unwrap_or(index)
    }

    pub fn replicas_of(&self, index: NodeIndex) -> impl Iterator<Item = NodeIndex> + Clone {
        let id = Some(self.nodes[index].id);
        (0..self.nodes.len()).filter(move |other| self.nodes[*other].master == id)
    }

    pub fn offset_of(&self, index: NodeIndex) -> u64 {
        if index == MYSELF { self.replication_status.offset } else { self.nodes[index].offset }
    }

    /// Where this node should replicate from, if it is a replica and knows where its master is.
    pub fn upstream(&self) -> Option<Address> {
        let address = &self.nodes[self.master_of(MYSELF)?].address;
        let port = address.client_port(self.settings.tls_replication);
        (!address.host.is_empty()).then(|| Address { host: address.host.to_string(), port })
    }

    fn timeout(&self) -> i64 {
        self.settings.node_timeout
    }

    fn quorum(&self) -> usize {
        self.size / 2 + 1
    }

    fn add_node(&mut self, node: Node) -> Option<NodeIndex> {
        self.is_unsaved |= node.handshake.is_none();
        (self.nodes.len() < MAX_NODES).then(|| self.nodes.insert_full(node.id, node).0)
    }

    /// The last node in the table takes the removed one's index.
    fn remove_node(&mut self, index: NodeIndex) {
        self.close_links_of(index);
        self.transfer_all(index, None);
        let (id, node) = self.nodes.swap_remove_index(index).expect("the index is current");
        if self.nodes.get_index(index).is_some_and(|(_, moved)| moved.slot_count > 0) {
            let last = self.nodes.len() as u16;
            self.owners
                .iter_mut()
                .filter(|owner| **owner == last)
                .for_each(|owner| *owner = index as u16);
        }
        if node.handshake.is_none() {
            [&mut self.migrating, &mut self.importing]
                .into_iter()
                .for_each(|open| open.retain(|_, peer| *peer != id));
            for other in self.nodes.values_mut() {
                other.master.take_if(|master| *master == id);
                other.reports.retain(|(reporter, _)| *reporter != id);
            }
            self.changed();
        }
    }
}
