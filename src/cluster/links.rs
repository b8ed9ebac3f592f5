//! The links of the cluster bus, and the packets sent over them. Two nodes have two links between
//! them, one opened by each.

use smallvec::SmallVec;

use super::node::Handshake;
use super::packet::{Body, Flags, Gossip, GossipEntry};
use super::{
    Cluster, Health, Host, Kind, MYSELF, Node, NodeAddress, NodeId, NodeIndex, Packet, Publication,
};
use crate::settings::Address;

/// Identifies a connection of the bus. Outbound links get even numbers from the state machine, and
/// inbound ones odd numbers from its driver, so the two never clash.
pub type LinkId = u64;

/// What the driver reports to the state machine.
pub enum BusEvent {
    /// Due every 100 ms.
    Tick,
    Accepted {
        link: LinkId,
        peer: Host,
        local: Host,
    },
    Connected(LinkId),
    Received(LinkId, Box<Packet>),
    Closed(LinkId),
}

/// What the state machine asks its driver to do with the bus's sockets.
pub enum Order {
    Connect(LinkId, Address),
    Send(SmallVec<[LinkId; 1]>, Box<Packet>),
    Close(LinkId),
}

pub struct Link {
    /// The node at the other end. On an inbound link that is known only after its first packet.
    pub node: Option<NodeId>,
    pub is_inbound: bool,
    pub created_at: i64,
    pub(super) is_connected: bool,
    pub(super) data_received_at: i64,
    /// On an inbound link, the peer's IP address and the local one.
    pub(super) ends: Option<Box<(Host, Host)>>,
}

/// How many packets have been sent and received, indexed by [`Kind`].
#[derive(Default)]
pub struct PacketCounts {
    pub sent: [u64; Kind::ALL.len()],
    pub received: [u64; Kind::ALL.len()],
}

impl Node {
    pub(super) fn flags(&self) -> Flags {
        let flags = [
            (!self.is_replica && self.handshake.is_none(), Flags::MASTER),
            (self.is_replica, Flags::REPLICA),
            (self.health == Health::Suspected, Flags::SUSPECTED),
            (self.has_failed(), Flags::FAILED),
            (self.handshake.is_some(), Flags::HANDSHAKE),
            (self.never_fails_over, Flags::NO_FAILOVER),
        ];
        flags.into_iter().filter_map(|(is_set, flag)| is_set.then_some(flag)).collect()
    }

    fn gossip_entry(&self) -> GossipEntry {
        let [ping_sent_at, pong_received_at] =
            [self.ping_sent_at, self.pong_received_at].map(|time| (time / 1000) as u32);
        GossipEntry {
            id: self.id,
            ping_sent_at,
            pong_received_at,
            address: self.address,
            flags: self.flags(),
        }
    }
}

impl Cluster {
    /// The links whose peer is known, in the order of the nodes.
    pub fn links(&self) -> impl Iterator<Item = (LinkId, &Link)> {
        let ids = self.nodes().flat_map(|node| [node.outbound, node.inbound]).flatten();
        ids.map(|id| (id, &self.links[&id]))
    }

    /// The outbound link to a node, if it is connected.
    pub(super) fn connected_link(&self, index: NodeIndex) -> Option<LinkId> {
        self.nodes[index].outbound.filter(|link| self.links[link].is_connected)
    }

    pub(super) fn accept_link(&mut self, link: LinkId, peer: Host, local: Host) {
        let (now, ends) = (self.now, Some(Box::new((peer, local))));
        self.links.insert(
            link,
            Link {
                node: None,
                is_inbound: true,
                created_at: now,
                is_connected: true,
                data_received_at: now,
                ends,
            },
        );
    }

    pub(super) fn link_connected(&mut self, id: LinkId) {
        let Some(link) = self.links.get_mut(&id) else { return };
        link.is_connected = true;
        if let Some(index) = link.node.and_then(|node| self.index_of(&node)) {
            self.ping(index);
        }
    }

    pub(super) fn forget_link(&mut self, id: LinkId) {
        if let Some(node) = self.links.remove(&id).and_then(|link| self.nodes.get_mut(&link.node?))
        {
            [&mut node.outbound, &mut node.inbound]
                .into_iter()
                .for_each(|link| _ = link.take_if(|link| *link == id));
        }
    }

    pub(super) fn close_link(&mut self, id: Option<LinkId>) {
        if let Some(id) = id {
            self.forget_link(id);
            self.orders.push(Order::Close(id));
        }
    }

    pub(super) fn close_links_of(&mut self, index: NodeIndex) {
        self.close_link(self.nodes[index].outbound);
        self.close_link(self.nodes[index].inbound);
    }

    pub(super) fn start_handshake(&mut self, address: NodeAddress, must_meet: bool) {
        if !self.nodes().any(|node| node.handshake.is_some() && node.address == address) {
            let mut node = Node::new(NodeId::random(&mut self.rng), address, &mut self.rng);
            node.handshake = Some(Handshake { since: self.now, must_meet });
            self.add_node(node);
        }
    }

    /// Drops handshakes that have timed out, opens the links that are missing, closes those that
    /// seem stuck, and sends the pings that are due.
    pub(super) fn maintain_links(&mut self) {
        let (now, timeout) = (self.now, self.timeout());
        let ping_interval = Some(self.settings.ping_interval).filter(|millis| *millis > 0);
        let ping_interval = ping_interval.unwrap_or(timeout / 2);
        for index in (1..self.nodes.len()).rev() {
            let node = &self.nodes[index];
            if node.handshake.is_some_and(|handshake| now - handshake.since > timeout.max(1000)) {
                self.remove_node(index);
            } else if let Some(link) = node.outbound {
                let is_silent = node.ping_sent_at != 0
                    && now - node.ping_sent_at.max(node.data_received_at) > timeout / 2;
                if is_silent && now - self.links[&link].created_at > timeout {
                    self.close_link(Some(link));
                } else if node.ping_sent_at == 0 && now - node.pong_received_at > ping_interval {
                    self.ping(index);
                }
            } else if !node.address.host.is_empty() {
                self.connect(index);
            }
        }
        if self.ticks.is_multiple_of(10) {
            let unidentified = self.links.iter().filter(|(_, link)| {
                link.node.is_none() && now - link.data_received_at > timeout.max(1000)
            });
            let mut unidentified: Vec<_> = unidentified.map(|(id, _)| *id).collect();
            unidentified.sort_unstable();
            unidentified.into_iter().for_each(|id| self.close_link(Some(id)));
        }
    }

    fn connect(&mut self, index: NodeIndex) {
        self.last_link += 2;
        let (node, now) = (&mut self.nodes[index], self.now);
        // Connecting counts as a ping, so that a node that cannot be reached is suspected too.
        node.ping_sent_at = if node.ping_sent_at == 0 { now } else { node.ping_sent_at };
        node.outbound = Some(self.last_link);
        let link = Link {
            node: Some(node.id),
            is_inbound: false,
            created_at: now,
            is_connected: false,
            data_received_at: now,
            ends: None,
        };
        self.links.insert(self.last_link, link);
        let address = Address { host: node.address.host.to_string(), port: node.address.bus_port };
        self.orders.push(Order::Connect(self.last_link, address));
    }

    /// Picks five nodes at random, and pings the one whose last pong is the oldest.
    pub(super) fn ping_random_node(&mut self) {
        let draws = [(); 5].map(|()| self.rng.usize(..self.nodes.len()));
        let idle = draws.into_iter().filter(|index| {
            self.nodes[*index].ping_sent_at == 0 && self.connected_link(*index).is_some()
        });
        if let Some(index) = idle.min_by_key(|index| self.nodes[*index].pong_received_at) {
            self.ping(index);
        }
    }

    pub(super) fn ping(&mut self, index: NodeIndex) {
        let Some(link) = self.connected_link(index) else { return };
        let node = &mut self.nodes[index];
        node.ping_sent_at = if node.ping_sent_at == 0 { self.now } else { node.ping_sent_at };
        let kind = if node.handshake.is_some_and(|handshake| handshake.must_meet) {
            Kind::Meet
        } else {
            Kind::Ping
        };
        self.send_heartbeat([link], kind);
    }

    pub(super) fn send_heartbeat(&mut self, links: impl IntoIterator<Item = LinkId>, kind: Kind) {
        let links: SmallVec<[_; 1]> = links.into_iter().collect();
        let gossip = Gossip { secret: self.secret_for(&links), ..self.gossip() };
        self.send(links, kind, Body::Gossip(gossip));
    }

    /// The body of a heartbeat. It describes some nodes at random, and all that are suspected: a
    /// majority must hear of those before the failure reports expire.
    fn gossip(&mut self) -> Gossip {
        let others = self.nodes.len() - 1;
        let mut ranks: Vec<_> = (1..=others).collect();
        let wanted = (others * self.settings.gossip_percent / 100).max(3).min(others);
        (0..wanted).for_each(|place| ranks.swap(place, self.rng.usize(place..others)));
        let chosen =
            ranks.iter().map(|index| &self.nodes[*index]).enumerate().filter(|(place, node)| {
                let is_reachable = *place < wanted && (node.outbound.is_some() || node.is_voter());
                (is_reachable || node.health == Health::Suspected)
                    && node.handshake.is_none()
                    && !node.address.host.is_empty()
            });
        let blacklist = self.blacklist.iter().filter(|(_, until)| **until > self.now);
        let me = self.myself();
        Gossip {
            entries: chosen.map(|(_, node)| node.gossip_entry()).collect(),
            announced: me.announced.clone(),
            shard: Some(me.shard),
            secret: None,
            forgotten: blacklist
                .map(|(id, until)| (*id, (until - self.now) as u64 / 1000))
                .collect(),
        }
    }

    /// The connected outbound links to the nodes that `is_wanted` selects.
    pub(super) fn links_to(&self, is_wanted: impl Fn(&Node) -> bool) -> Vec<LinkId> {
        let ranks = (1..self.nodes.len()).filter(|index| {
            self.nodes[*index].handshake.is_none() && is_wanted(&self.nodes[*index])
        });
        ranks.filter_map(|index| self.connected_link(index)).collect()
    }

    /// Tells every node of this one's role and slots.
    pub(super) fn announce(&mut self) {
        self.send_heartbeat(self.links_to(|_| true), Kind::Pong);
    }

    /// Sends a pub/sub message to every node, or a shard channel's to the nodes of this shard.
    pub fn publish(&mut self, publication: Publication) {
        let shard_master = self.nodes[self.shard_master(MYSELF)].id;
        let links = self.links_to(|node| {
            !publication.is_sharded || node.id == shard_master || node.master == Some(shard_master)
        });
        let kind = if publication.is_sharded { Kind::ShardPublish } else { Kind::Publish };
        self.send(links, kind, Body::Publication(publication));
    }

    pub(super) fn send(&mut self, links: impl IntoIterator<Item = LinkId>, kind: Kind, body: Body) {
        let links: SmallVec<_> = links.into_iter().collect();
        if links.is_empty() {
            return;
        }
        self.packet_counts.sent[kind as usize] += links.len() as u64;
        let shard_master = self.shard_master(MYSELF);
        let slots = self.cached_claims.take().unwrap_or_else(|| self.claims_of(shard_master));
        self.cached_claims = Some(slots.clone());
        let me = self.myself();
        let host =
            if self.settings.announced_ip.is_empty() { Host::new() } else { me.address.host };
        let packet = Packet {
            kind,
            sender: me.id,
            address: NodeAddress { host, ..me.address },
            flags: me.flags() | Flags::MYSELF,
            master: me.master,
            current_epoch: self.current_epoch,
            config_epoch: self.nodes[shard_master].config_epoch,
            slots,
            offset: self.replication_status.offset,
            is_up: self.is_up,
            is_paused: self.must_pause_writes() && self.replication_status.is_offset_final,
            is_forced: kind == Kind::VoteRequest && self.manual.is_some(),
            is_from_troupe: true,
            body,
        };
        self.orders.push(Order::Send(links, Box::new(packet)));
    }
}
