//! Taking a packet in: who has sent it, and what it says of the other nodes.

use super::packet::{Body, Flags, Gossip, Rumour};
use super::{Cluster, Contact, Health, Kind, LinkId, MYSELF, Node, NodeId, Packet, Rank};

/// How long a forgotten node is kept out, for every other one to forget it too.
pub(super) const BAN_MILLIS: i64 = 60_000;

impl Cluster {
    /// Another node that has been met.
    pub(super) fn member(&self, id: &NodeId) -> Option<Rank> {
        self.rank_of(id).filter(|rank| *rank != MYSELF && self.nodes[*rank].handshake.is_none())
    }

    pub(super) fn receive(&mut self, link: LinkId, packet: Packet) {
        let Some(record) = self.links.get_mut(&link) else { return };
        record.heard_at = self.now;
        self.traffic.received[packet.kind as usize] += 1;
        if packet.kind != Kind::Pong && matches!(packet.body, Body::Gossip(_)) {
            self.welcome(link, &packet);
        }
        if !self.identify(link, &packet) {
            return;
        }
        if let Some(sender) = self.member(&packet.sender) {
            self.note_progress(sender, &packet);
            self.act_on(link, sender, &packet);
        }
        // The answer goes last, so that it tells of what has just been learnt.
        if matches!(packet.kind, Kind::Ping | Kind::Meet) {
            self.send_heartbeat([link], Kind::Pong);
        }
    }

    /// Where the sender of a packet on an inbound link can be reached.
    fn contact_of(&self, link: LinkId, packet: &Packet) -> Option<Contact> {
        let (peer, _) = **self.links.get(&link)?.ends.as_ref()?;
        Some(Contact {
            host: if packet.contact.host.is_empty() { peer } else { packet.contact.host },
            ..packet.contact
        })
    }

    /// A node learns its own address from those who reach it. Only MEET makes a stranger a member.
    fn welcome(&mut self, link: LinkId, packet: &Packet) {
        let (Some(ends), Some(contact)) =
            (self.links[&link].ends.as_deref().copied(), self.contact_of(link, packet))
        else {
            return;
        };
        let own = &mut self.nodes[MYSELF].contact.host;
        if (packet.kind == Kind::Meet || own.is_empty())
            && self.settings.announced_ip.is_empty()
            && *own != ends.1
        {
            *own = ends.1;
            log::info!("IP address for this node updated to {own}");
            self.changed();
        }
        if packet.kind == Kind::Meet && !self.nodes.contains_key(&packet.sender) {
            self.start_handshake(contact, false);
        }
    }

    /// Ties the link to the sender. Returns whether the packet can be believed.
    fn identify(&mut self, link: LinkId, packet: &Packet) -> bool {
        let (is_inbound, expected) = (self.links[&link].is_inbound, self.links[&link].node);
        match expected.and_then(|id| self.rank_of(&id)) {
            None => {
                if let Some(sender) = self.member(&packet.sender) {
                    self.close_link(self.nodes[sender].inbound);
                    self.nodes[sender].inbound = Some(link);
                    self.links.entry(link).and_modify(|link| link.node = Some(packet.sender));
                }
                true
            }
            Some(_) if expected == Some(packet.sender) => true,
            Some(rank) if self.nodes[rank].handshake.is_some() => {
                self.end_handshake(rank, link, packet)
            }
            Some(rank) => {
                if !is_inbound {
                    log::info!(
                        "Node {} is no longer at its address: {} answers there.",
                        self.nodes[rank],
                        packet.sender
                    );
                    self.nodes[rank].contact = Contact::default();
                    self.changed();
                }
                self.close_link(Some(link));
                false
            }
        }
    }

    fn end_handshake(&mut self, rank: Rank, link: LinkId, packet: &Packet) -> bool {
        let contact = Contact { host: self.nodes[rank].contact.host, ..packet.contact };
        let contact = if packet.contact.host.is_empty() { contact } else { packet.contact };
        if self.nodes.contains_key(&packet.sender) {
            self.member(&packet.sender)
                .into_iter()
                .for_each(|known| self.move_node(known, contact));
            self.remove_node(rank);
            return false;
        }
        _ = self.nodes.replace_index(rank, packet.sender);
        let node = &mut self.nodes[rank];
        (node.id, node.contact, node.handshake) = (packet.sender, contact, None);
        self.links.entry(link).and_modify(|link| link.node = Some(packet.sender));
        self.changed();
        true
    }

    fn move_node(&mut self, rank: Rank, contact: Contact) {
        if std::mem::replace(&mut self.nodes[rank].contact, contact) != contact {
            log::info!(
                "Address updated for node {}, now {}:{}",
                self.nodes[rank],
                contact.host,
                contact.port
            );
            self.close_link(self.nodes[rank].outbound);
            self.changed();
        }
    }

    /// What every packet's header says.
    fn note_progress(&mut self, sender: Rank, packet: &Packet) {
        if packet.current_epoch > self.current_epoch {
            (self.current_epoch, self.is_unsaved) = (packet.current_epoch, true);
        }
        let node = &mut self.nodes[sender];
        (node.heard_at, node.offset) = (self.now, packet.offset);
        if packet.is_paused {
            self.note_paused_master(sender, packet.offset);
        }
    }

    fn act_on(&mut self, link: LinkId, sender: Rank, packet: &Packet) {
        match (&packet.body, packet.kind) {
            (Body::Gossip(gossip), _) => self.take_heartbeat(link, sender, packet, gossip),
            (Body::Failed(id), _) => self.believe_failure(sender, id),
            (Body::Publication(publication), _) => {
                self.notices.publications.push(publication.clone())
            }
            (Body::Update(id, epoch, slots), _) => {
                if let Some(rank) =
                    self.member(id).filter(|rank| self.nodes[*rank].config_epoch < *epoch)
                {
                    self.weigh_claim(rank, *epoch, slots);
                }
            }
            (_, Kind::VoteRequest) => self.consider_vote(link, sender, packet),
            (_, Kind::Vote) => self.count_vote(sender, packet.current_epoch),
            (_, Kind::ManualFailover) => self.yield_to(sender),
            _ => {}
        }
    }

    fn take_heartbeat(&mut self, link: LinkId, sender: Rank, packet: &Packet, gossip: &Gossip) {
        match self.contact_of(link, packet) {
            Some(contact) if packet.kind != Kind::Pong => self.move_node(sender, contact),
            None if packet.kind == Kind::Pong => self.note_answer(sender),
            _ => {}
        }
        let node = &mut self.nodes[sender];
        let shard = gossip.shard.filter(|_| packet.master.is_none()).unwrap_or(node.shard);
        let never_fails_over = packet.flags.contains(Flags::NO_FAILOVER);
        if (&node.hostname, &node.nickname, node.shard, node.never_fails_over)
            != (&gossip.hostname, &gossip.nickname, shard, never_fails_over)
        {
            (node.hostname, node.nickname, node.never_fails_over) =
                (gossip.hostname.clone(), gossip.nickname.clone(), never_fails_over);
            self.name_shard(sender, shard);
        }
        self.learn_role(link, sender, packet);
        gossip.rumours.iter().for_each(|rumour| self.take_rumour(sender, rumour));
        // This goes last, as it changes ranks.
        for (id, seconds) in &gossip.forgotten {
            if let Some(rank) = self.member(id).filter(|rank| Some(*rank) != self.master_of(MYSELF))
            {
                self.banned
                    .insert(*id, self.now + BAN_MILLIS.min((*seconds).min(3600) as i64 * 1000));
                self.remove_node(rank);
            }
        }
    }

    fn take_rumour(&mut self, sender: Rank, rumour: &Rumour) {
        const CLOCK_SKEW: i64 = 500;
        let is_failing = rumour.flags.intersects(Flags::SUSPECTED | Flags::FAILED);
        let has_address =
            !rumour.contact.host.is_empty() && !rumour.flags.contains(Flags::NO_ADDRESS);
        let Some(rank) = self.rank_of(&rumour.id) else {
            if has_address && !self.banned.contains_key(&rumour.id) {
                let mut node = Node::new(rumour.id, rumour.contact, &mut self.rng);
                node.is_replica = rumour.flags.contains(Flags::REPLICA);
                self.add_node(node);
            }
            return;
        };
        if rank == MYSELF {
            return;
        }
        self.take_report(sender, rank, is_failing);
        let (node, answered_at) = (&mut self.nodes[rank], i64::from(rumour.answered_at) * 1000);
        // An answer to somebody else spares this node a ping.
        if !is_failing
            && node.pinged_at == 0
            && node.reports.is_empty()
            && answered_at <= self.now + CLOCK_SKEW
        {
            node.answered_at = node.answered_at.max(answered_at);
        }
        if !is_failing
            && has_address
            && (node.health != Health::Good || node.contact.host.is_empty())
        {
            self.move_node(rank, rumour.contact);
        }
    }
}
