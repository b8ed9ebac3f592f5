//! The links to other nodes, and what is sent over them.

use smallvec::SmallVec;

use super::node::Handshake;
use super::packet::{Body, Flags, Gossip, Rumour};
use super::{
    Cluster, Contact, Health, Host, Kind, MYSELF, Node, NodeId, Packet, Publication, Rank,
};
use crate::settings::Address;

/// The state machine gives even numbers to the links that it opens, and the bus odd ones to those that it accepts.
pub type LinkId = u64;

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

pub enum Order {
    Connect(LinkId, Address),
    Send(SmallVec<[LinkId; 1]>, Box<Packet>),
    Close(LinkId),
}

pub struct Link {
    pub node: Option<NodeId>,
    pub is_inbound: bool,
    pub created_at: i64,
    pub(super) is_connected: bool,
    pub(super) heard_at: i64,
    /// An inbound link's two ends.
    pub(super) ends: Option<Box<(Host, Host)>>,
}

/// Packets, by their kind.
#[derive(Default)]
pub struct Traffic {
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

    fn rumour(&self) -> Rumour {
        let [pinged_at, answered_at] =
            [self.pinged_at, self.answered_at].map(|time| (time / 1000) as u32);
        Rumour { id: self.id, pinged_at, answered_at, contact: self.contact, flags: self.flags() }
    }
}

impl Cluster {
    /// Those that belong to a node, in the order of the nodes.
    pub fn links(&self) -> impl Iterator<Item = (LinkId, &Link)> {
        let ids = self.nodes().flat_map(|node| [node.outbound, node.inbound]).flatten();
        ids.map(|id| (id, &self.links[&id]))
    }

    /// The link over which a node can be told something now.
    pub(super) fn line_to(&self, rank: Rank) -> Option<LinkId> {
        self.nodes[rank].outbound.filter(|link| self.links[link].is_connected)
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
                heard_at: now,
                ends,
            },
        );
    }

    pub(super) fn greet(&mut self, id: LinkId) {
        let Some(link) = self.links.get_mut(&id) else { return };
        link.is_connected = true;
        if let Some(rank) = link.node.and_then(|node| self.rank_of(&node)) {
            self.ping(rank);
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

    pub(super) fn close_links_of(&mut self, rank: Rank) {
        self.close_link(self.nodes[rank].outbound);
        self.close_link(self.nodes[rank].inbound);
    }

    pub(super) fn start_handshake(&mut self, contact: Contact, must_meet: bool) {
        if !self.nodes().any(|node| node.handshake.is_some() && node.contact == contact) {
            let mut node = Node::new(NodeId::random(&mut self.rng), contact, &mut self.rng);
            node.handshake = Some(Handshake { since: self.now, must_meet });
            self.add_node(node);
        }
    }

    /// Opens the links that are missing, renews those that seem stuck, and pings whoever is due.
    pub(super) fn tend_links(&mut self) {
        let (now, timeout) = (self.now, self.timeout());
        for rank in (1..self.nodes.len()).rev() {
            let node = &self.nodes[rank];
            if node.handshake.is_some_and(|handshake| now - handshake.since > timeout.max(1000)) {
                self.remove_node(rank);
            } else if let Some(link) = node.outbound {
                let is_silent =
                    node.pinged_at != 0 && now - node.pinged_at.max(node.heard_at) > timeout / 2;
                if is_silent && now - self.links[&link].created_at > timeout {
                    self.close_link(Some(link));
                } else if node.pinged_at == 0 && now - node.answered_at > timeout / 2 {
                    self.ping(rank);
                }
            } else if !node.contact.host.is_empty() {
                self.connect(rank);
            }
        }
        if self.ticks.is_multiple_of(10) {
            let strays = self
                .links
                .iter()
                .filter(|(_, link)| link.node.is_none() && now - link.heard_at > timeout.max(1000));
            let mut strays: Vec<_> = strays.map(|(id, _)| *id).collect();
            strays.sort_unstable();
            strays.into_iter().for_each(|id| self.close_link(Some(id)));
        }
    }

    fn connect(&mut self, rank: Rank) {
        self.last_link += 2;
        let (node, now) = (&mut self.nodes[rank], self.now);
        // A node that cannot even be reached is late with its answer too.
        node.pinged_at = if node.pinged_at == 0 { now } else { node.pinged_at };
        node.outbound = Some(self.last_link);
        let link = Link {
            node: Some(node.id),
            is_inbound: false,
            created_at: now,
            is_connected: false,
            heard_at: now,
            ends: None,
        };
        self.links.insert(self.last_link, link);
        let address = Address { host: node.contact.host.to_string(), port: node.contact.bus_port };
        self.orders.push(Order::Connect(self.last_link, address));
    }

    /// Of a few nodes at random, it is the one that was heard of longest ago.
    pub(super) fn ping_someone(&mut self) {
        let draws = [(); 5].map(|()| self.rng.usize(..self.nodes.len()));
        let idle = draws
            .into_iter()
            .filter(|rank| self.nodes[*rank].pinged_at == 0 && self.line_to(*rank).is_some());
        if let Some(rank) = idle.min_by_key(|rank| self.nodes[*rank].answered_at) {
            self.ping(rank);
        }
    }

    pub(super) fn ping(&mut self, rank: Rank) {
        let Some(link) = self.line_to(rank) else { return };
        let node = &mut self.nodes[rank];
        node.pinged_at = if node.pinged_at == 0 { self.now } else { node.pinged_at };
        let kind = if node.handshake.is_some_and(|handshake| handshake.must_meet) {
            Kind::Meet
        } else {
            Kind::Ping
        };
        self.send_heartbeat([link], kind);
    }

    pub(super) fn send_heartbeat(&mut self, links: impl IntoIterator<Item = LinkId>, kind: Kind) {
        let gossip = self.gossip();
        self.send(links, kind, Body::Gossip(gossip));
    }

    /// Rumours of a tenth of the nodes, and of all that are suspected: a majority must hear of
    /// those before the reports grow too old.
    fn gossip(&mut self) -> Gossip {
        let others = self.nodes.len() - 1;
        let mut ranks: Vec<_> = (1..=others).collect();
        let wanted = (others / 10).max(3).min(others);
        (0..wanted).for_each(|place| ranks.swap(place, self.rng.usize(place..others)));
        let chosen =
            ranks.iter().map(|rank| &self.nodes[*rank]).enumerate().filter(|(place, node)| {
                let is_reachable = *place < wanted && (node.outbound.is_some() || node.is_voter());
                (is_reachable || node.health == Health::Suspected)
                    && node.handshake.is_none()
                    && !node.contact.host.is_empty()
            });
        let banned = self.banned.iter().filter(|(_, until)| **until > self.now);
        let me = self.myself();
        Gossip {
            rumours: chosen.map(|(_, node)| node.rumour()).collect(),
            hostname: me.hostname.clone(),
            nickname: me.nickname.clone(),
            shard: Some(me.shard),
            forgotten: banned.map(|(id, until)| (*id, (until - self.now) as u64 / 1000)).collect(),
        }
    }

    /// The links to the nodes that are wanted.
    pub(super) fn lines(&self, is_wanted: impl Fn(&Node) -> bool) -> Vec<LinkId> {
        let ranks = (1..self.nodes.len())
            .filter(|rank| self.nodes[*rank].handshake.is_none() && is_wanted(&self.nodes[*rank]));
        ranks.filter_map(|rank| self.line_to(rank)).collect()
    }

    /// Tells every node of this one's role and slots.
    pub(super) fn announce(&mut self) {
        self.send_heartbeat(self.lines(|_| true), Kind::Pong);
    }

    /// A sharded one goes only to the nodes of this shard.
    pub fn publish(&mut self, publication: Publication) {
        let leader = self.nodes[self.leader(MYSELF)].id;
        let links = self.lines(|node| {
            !publication.is_sharded || node.id == leader || node.master == Some(leader)
        });
        let kind = if publication.is_sharded { Kind::ShardPublish } else { Kind::Publish };
        self.send(links, kind, Body::Publication(publication));
    }

    pub(super) fn send(&mut self, links: impl IntoIterator<Item = LinkId>, kind: Kind, body: Body) {
        let links: SmallVec<_> = links.into_iter().collect();
        if links.is_empty() {
            return;
        }
        self.traffic.sent[kind as usize] += links.len() as u64;
        let leader = self.leader(MYSELF);
        let slots = self.claims.take().unwrap_or_else(|| self.claims_of(leader));
        self.claims = Some(slots.clone());
        let me = self.myself();
        let host =
            if self.settings.announced_ip.is_empty() { Host::new() } else { me.contact.host };
        let packet = Packet {
            kind,
            sender: me.id,
            contact: Contact { host, ..me.contact },
            flags: me.flags() | Flags::MYSELF,
            master: me.master,
            current_epoch: self.current_epoch,
            config_epoch: self.nodes[leader].config_epoch,
            slots,
            offset: self.facts.offset,
            is_up: self.is_up,
            is_paused: self.is_yielding() && self.facts.is_still,
            is_forced: kind == Kind::VoteRequest && self.manual.is_some(),
            body,
        };
        self.orders.push(Order::Send(links, Box::new(packet)));
    }
}
