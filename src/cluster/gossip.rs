//! Processing a received packet: who sent it, what it says of its sender, and its gossip about
//! other nodes.

use super::packet::{Body, Flags, Gossip, GossipEntry};
use super::{Cluster, Health, Kind, LinkId, MYSELF, Node, NodeAddress, NodeId, NodeIndex, Packet};

impl Cluster {
    /// The node with this id, unless it is this one or is still in its handshake.
    pub(super) fn member(&self, id: &NodeId) -> Option<NodeIndex> {
        self.index_of(id).filter(|index| *index != MYSELF && self.nodes[*index].handshake.is_none())
    }

    pub(super) fn receive(&mut self, link: LinkId, packet: Packet) {
        let Some(record) = self.links.get_mut(&link) else { return };
        record.data_received_at = self.now;
        self.packet_counts.received[packet.kind as usize] += 1;
        if packet.kind != Kind::Pong && matches!(packet.body, Body::Gossip(_)) {
            self.learn_addresses(link, &packet);
        }
        if !self.identify_sender(link, &packet) {
            return;
        }
        if let Some(sender) = self.member(&packet.sender) {
            self.process_header(sender, &packet);
            self.process_body(link, sender, &packet);
        }
        // The answer goes last, so that it tells of what has just been learnt.
        if matches!(packet.kind, Kind::Ping | Kind::Meet) {
            self.send_heartbeat([link], Kind::Pong);
        }
    }

    /// Where the sender of a packet on an inbound link can be reached.
    fn contact_of(&self, link: LinkId, packet: &Packet) -> Option<NodeAddress> {
        let (peer, _) = **self.links.get(&link)?.ends.as_ref()?;
        Some(NodeAddress {
            host: if packet.address.host.is_empty() { peer } else { packet.address.host },
            ..packet.address
        })
    }

    /// Takes this node's own IP address from the local end of an inbound link. After a MEET from an
    /// unknown node, it also starts a handshake with that one; no other packet adds its sender.
    fn learn_addresses(&mut self, link: LinkId, packet: &Packet) {
        let (Some(ends), Some(address)) =
            (self.links[&link].ends.as_deref().copied(), self.contact_of(link, packet))
        else {
            return;
        };
        let own = &mut self.nodes[MYSELF].address.host;
        if (packet.kind == Kind::Meet || own.is_empty())
            && self.settings.announced_ip.is_empty()
            && *own != ends.1
        {
            *own = ends.1;
            log::info!("IP address for this node updated to {own}");
            self.changed();
        }
        if packet.kind == Kind::Meet && !self.nodes.contains_key(&packet.sender) {
            self.start_handshake(address, false);
        }
    }

    /// Records which node is at the other end of the link. Returns false if the packet must be
    /// dropped, as when some other node answers at a known node's address.
    fn identify_sender(&mut self, link: LinkId, packet: &Packet) -> bool {
        let (is_inbound, expected) = (self.links[&link].is_inbound, self.links[&link].node);
        match expected.and_then(|id| self.index_of(&id)) {
            None => {
                if let Some(sender) = self.member(&packet.sender) {
                    self.close_link(self.nodes[sender].inbound);
                    self.nodes[sender].inbound = Some(link);
                    self.links.entry(link).and_modify(|link| link.node = Some(packet.sender));
                }
                true
            }
            Some(_) if expected == Some(packet.sender) => true,
            Some(index) if self.nodes[index].handshake.is_some() => {
                self.end_handshake(index, link, packet)
            }
            Some(index) => {
                if !is_inbound {
                    log::info!(
                        "Node {} is no longer at its address: {} answers there.",
                        self.nodes[index],
                        packet.sender
                    );
                    self.nodes[index].address = NodeAddress::default();
                    self.changed();
                }
                self.close_link(Some(link));
                false
            }
        }
    }

    /// Replaces a handshake's random id by the real one. Returns false if that node was known
    /// already.
    fn end_handshake(&mut self, index: NodeIndex, link: LinkId, packet: &Packet) -> bool {
        let address = NodeAddress { host: self.nodes[index].address.host, ..packet.address };
        let address = if packet.address.host.is_empty() { address } else { packet.address };
        if self.nodes.contains_key(&packet.sender) {
            self.member(&packet.sender)
                .into_iter()
                .for_each(|known| self.update_address(known, address));
            self.remove_node(index);
            return false;
        }
        _ = self.nodes.replace_index(index, packet.sender);
        let node = &mut self.nodes[index];
        (node.id, node.address, node.handshake) = (packet.sender, address, None);
        self.links.entry(link).and_modify(|link| link.node = Some(packet.sender));
        self.changed();
        true
    }

    fn update_address(&mut self, index: NodeIndex, address: NodeAddress) {
        if std::mem::replace(&mut self.nodes[index].address, address) != address {
            log::info!(
                "Address updated for node {}, now {}:{}",
                self.nodes[index],
                address.host,
                address.port
            );
            self.close_link(self.nodes[index].outbound);
            self.changed();
        }
    }

    /// Takes the epoch and the replication offset, which every kind of packet carries.
    fn process_header(&mut self, sender: NodeIndex, packet: &Packet) {
        if packet.current_epoch > self.current_epoch {
            (self.current_epoch, self.is_unsaved) = (packet.current_epoch, true);
        }
        let node = &mut self.nodes[sender];
        (node.data_received_at, node.offset) = (self.now, packet.offset);
        if packet.is_paused {
            self.note_paused_master(sender, packet.offset);
        }
    }

    fn process_body(&mut self, link: LinkId, sender: NodeIndex, packet: &Packet) {
        match (&packet.body, packet.kind) {
            (Body::Gossip(gossip), _) => self.process_heartbeat(link, sender, packet, gossip),
            (Body::Failed(id), _) => self.process_fail(sender, id),
            (Body::Publication(publication), _) => {
                self.changes.publications.push(publication.clone())
            }
            (Body::Update(id, epoch, slots), _) => {
                if let Some(index) =
                    self.member(id).filter(|index| self.nodes[*index].config_epoch < *epoch)
                {
                    self.apply_slot_claim(index, *epoch, slots);
                }
            }
            (_, Kind::VoteRequest) => self.consider_vote(link, sender, packet),
            (_, Kind::Vote) => self.count_vote(sender, packet.current_epoch),
            (_, Kind::ManualFailover) => self.pause_writes_for(sender),
            _ => {}
        }
    }

    fn process_heartbeat(
        &mut self,
        link: LinkId,
        sender: NodeIndex,
        packet: &Packet,
        gossip: &Gossip,
    ) {
        match self.contact_of(link, packet) {
            Some(address) if packet.kind != Kind::Pong => self.update_address(sender, address),
            None if packet.kind == Kind::Pong => self.process_pong(sender),
            _ => {}
        }
        let node = &mut self.nodes[sender];
        let shard = gossip.shard.filter(|_| packet.master.is_none()).unwrap_or(node.shard);
        let never_fails_over = packet.flags.contains(Flags::NO_FAILOVER);
        if (&node.announced, node.shard, node.never_fails_over)
            != (&gossip.announced, shard, never_fails_over)
        {
            (node.announced, node.never_fails_over) = (gossip.announced.clone(), never_fails_over);
            self.set_shard_id(sender, shard);
        }
        self.learn_secret(sender, gossip.secret, packet.is_from_troupe);
        self.learn_role(link, sender, packet);
        gossip.entries.iter().for_each(|entry| self.process_gossip_entry(sender, entry));
        // This goes last, as removing a node changes the indexes of others.
        for (id, seconds) in &gossip.forgotten {
            if let Some(index) =
                self.member(id).filter(|index| Some(*index) != self.master_of(MYSELF))
            {
                let seconds = (*seconds).min(i32::MAX as u64) as i64;
                self.blacklist.insert(*id, self.now + seconds * 1000);
                self.remove_node(index);
            }
        }
    }

    fn process_gossip_entry(&mut self, sender: NodeIndex, entry: &GossipEntry) {
        const CLOCK_SKEW: i64 = 500;
        let is_failing = entry.flags.intersects(Flags::SUSPECTED | Flags::FAILED);
        let has_address =
            !entry.address.host.is_empty() && !entry.flags.contains(Flags::NO_ADDRESS);
        let Some(index) = self.index_of(&entry.id) else {
            if has_address && !self.blacklist.contains_key(&entry.id) {
                let mut node = Node::new(entry.id, entry.address, &mut self.rng);
                node.is_replica = entry.flags.contains(Flags::REPLICA);
                self.add_node(node);
            }
            return;
        };
        if index == MYSELF {
            return;
        }
        self.update_failure_report(sender, index, is_failing);
        let (node, pong_received_at) =
            (&mut self.nodes[index], i64::from(entry.pong_received_at) * 1000);
        // A recent pong to the sender counts as one to this node, which saves a ping.
        if !is_failing
            && node.ping_sent_at == 0
            && node.reports.is_empty()
            && pong_received_at <= self.now + CLOCK_SKEW
        {
            node.pong_received_at = node.pong_received_at.max(pong_received_at);
        }
        if !is_failing
            && has_address
            && (node.health != Health::Good || node.address.host.is_empty())
        {
            self.update_address(index, entry.address);
        }
    }
}
