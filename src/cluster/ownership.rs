//! Which master owns each slot, and which master each replica follows. Of two masters that claim a
//! slot, the one with the higher config epoch wins.

use std::sync::Arc;

use super::packet::Body;
use super::{Cluster, Kind, LinkId, MYSELF, NodeId, NodeIndex, Packet, SlotSet, UNASSIGNED};
use crate::types::SLOTS;

impl Cluster {
    /// The ranges of consecutive slots with one owner: the first slot, the last, and the owner.
    pub fn runs(&self) -> impl Iterator<Item = (u16, u16, NodeIndex)> {
        let runs = self.owners.chunk_by(|left, right| left == right).scan(0, |next, run| {
            *next += run.len() as u16;
            Some((*next - run.len() as u16, *next - 1, run[0]))
        });
        runs.filter(|(.., owner)| *owner != UNASSIGNED)
            .map(|(first, last, owner)| (first, last, owner.into()))
    }

    fn slots_of(&self, index: NodeIndex) -> impl Iterator<Item = u16> {
        let slots = (0..SLOTS as u16)
            .filter(move |slot| usize::from(self.owners[usize::from(*slot)]) == index);
        slots.take(self.nodes[index].slot_count)
    }

    pub(super) fn claims_of(&self, index: NodeIndex) -> Arc<SlotSet> {
        Arc::new(self.slots_of(index).filter(|slot| !self.unclaimed.contains(*slot)).collect())
    }

    pub(super) fn assign(&mut self, slot: u16, owner: Option<NodeIndex>) {
        self.owner(slot).into_iter().for_each(|old| self.nodes[old].slot_count -= 1);
        owner.into_iter().for_each(|new| self.nodes[new].slot_count += 1);
        self.owners[usize::from(slot)] = owner.map_or(UNASSIGNED, |index| index as u16);
        self.unclaimed.set(slot, false);
        self.changed();
    }

    pub(super) fn transfer_all(&mut self, from: NodeIndex, to: Option<NodeIndex>) {
        self.slots_of(from).collect::<Vec<_>>().into_iter().for_each(|slot| self.assign(slot, to));
    }

    /// Takes slots from another master, at the end of their atomic migration.
    pub fn claim(&mut self, slots: &SlotSet) {
        slots.iter().for_each(|slot| self.assign(slot, Some(MYSELF)));
        if !self.bump_epoch() {
            self.take_new_epoch();
        }
        self.update_state();
        self.announce();
    }

    pub fn stale_slots(&self) -> &SlotSet {
        &self.stale_slots
    }

    pub fn set_stale_slots(&mut self, slots: SlotSet) {
        self.is_unsaved |= slots != self.stale_slots;
        self.stale_slots = slots;
    }

    /// Sets the shard id of a master and of its replicas.
    pub(super) fn set_shard_id(&mut self, master: NodeIndex, shard: NodeId) {
        let ranks: Vec<_> = self.replicas_of(master).chain([master]).collect();
        ranks.into_iter().for_each(|index| self.nodes[index].shard = shard);
        self.changed();
    }

    pub(super) fn make_master(&mut self, index: NodeIndex) {
        let node = &mut self.nodes[index];
        if node.is_replica {
            node.has_had_replicas |= node.master.is_some();
            (node.is_replica, node.master) = (false, None);
            self.changed();
        }
    }

    pub(super) fn make_replica(&mut self, index: NodeIndex, master: Option<NodeIndex>) {
        let (id, shard) =
            master.map(|master| (self.nodes[master].id, self.nodes[master].shard)).unzip();
        let node = &mut self.nodes[index];
        if !node.is_replica || node.master != id {
            (node.is_replica, node.master, node.shard) = (true, id, shard.unwrap_or(node.shard));
            master.into_iter().for_each(|master| self.nodes[master].has_had_replicas = true);
            self.changed();
        }
    }

    /// Makes this node a replica of `master`. It must have no slots.
    pub(super) fn follow(&mut self, master: NodeIndex) {
        log::info!("Reconfiguring myself as a replica of {}", self.nodes[master]);
        self.make_replica(MYSELF, Some(master));
        self.migrating.clear();
        self.importing.clear();
        self.changes.lost_slots.clear();
        (self.manual, self.election) = (None, Default::default());
    }

    /// If this node's master has become a replica, follows that one's master instead.
    pub(super) fn avoid_replica_chain(&mut self) {
        let next = self.master_of(MYSELF).and_then(|master| self.master_of(master));
        next.filter(|next| !self.nodes[*next].is_replica)
            .into_iter()
            .for_each(|next| self.follow(next));
    }

    /// Applies what a heartbeat says of its sender's role and slots.
    pub(super) fn learn_role(&mut self, link: LinkId, sender: NodeIndex, packet: &Packet) {
        match &packet.master {
            None if packet.flags.contains(super::packet::Flags::REPLICA) => {
                self.demote(sender, None, packet)
            }
            None => {
                self.apply_slot_claim(sender, packet.config_epoch, &packet.slots);
                self.resolve_epoch_collision(sender);
            }
            Some(master) => self.demote(
                sender,
                self.index_of(master).filter(|master| *master != sender),
                packet,
            ),
        }
        // If the sender claims a slot that has a newer owner, it is told of that owner.
        let owners = packet
            .slots
            .iter()
            .filter(|slot| !self.unclaimed.contains(*slot))
            .filter_map(|slot| self.owner(slot));
        if let Some(owner) = { owners }
            .find(|owner| *owner != sender && self.nodes[*owner].config_epoch > packet.config_epoch)
        {
            let update = Body::Update(
                self.nodes[owner].id,
                self.nodes[owner].config_epoch,
                self.claims_of(owner),
            );
            self.send([link], Kind::Update, update);
        }
    }

    /// Records that the sender is a replica. After a failover the old master may be heard before
    /// the new one, so its slots go to the master that it names instead of being left unassigned.
    fn demote(&mut self, sender: NodeIndex, master: Option<NodeIndex>, packet: &Packet) {
        let node = &self.nodes[sender];
        if node.is_voter() {
            let is_successor = |master: &NodeIndex| {
                *master != MYSELF
                    && self.nodes[*master].shard == node.shard
                    && packet.config_epoch > node.config_epoch
            };
            if let Some(successor) = master
                .filter(is_successor)
                .filter(|successor| self.nodes[*successor].config_epoch < packet.config_epoch)
            {
                self.apply_slot_claim(successor, packet.config_epoch, &packet.slots);
            }
            self.transfer_all(sender, None);
        }
        self.make_replica(sender, master);
    }

    /// Gives a master each slot that it claims, unless the slot's owner has an epoch as high. If
    /// this node's shard loses its last slot that way, this node may become the claimant's replica.
    pub(super) fn apply_slot_claim(&mut self, claimant: NodeIndex, epoch: u64, slots: &SlotSet) {
        if epoch < self.nodes[claimant].config_epoch && self.nodes[claimant].is_voter() {
            return;
        }
        self.make_master(claimant);
        if std::mem::replace(&mut self.nodes[claimant].config_epoch, epoch) != epoch {
            self.changed();
        }
        let (shard_master, mut held, mut claimed, mut taken) = (self.shard_master(MYSELF), 0, 0, 0);
        for slot in slots.iter() {
            let owner = self.owner(slot);
            let is_weaker = |owner: NodeIndex| {
                self.unclaimed.contains(slot) || self.nodes[owner].config_epoch < epoch
            };
            if owner == Some(claimant) {
                self.unclaimed.set(slot, false);
            } else if owner.is_none_or(is_weaker)
                && (shard_master != MYSELF || !self.importing.contains_key(&slot))
            {
                // A replica may have missed its master's word that the move is over.
                if shard_master != MYSELF {
                    _ = (self.migrating.remove(&slot), self.importing.remove(&slot));
                }
                self.changes.lost_slots.extend((owner == Some(shard_master)).then_some(slot));
                taken += usize::from(owner == Some(shard_master));
                self.assign(slot, Some(claimant));
            }
            claimed += 1;
            held += usize::from(self.owner(slot) == Some(claimant));
        }
        if held < self.nodes[claimant].slot_count {
            let dropped: Vec<_> =
                self.slots_of(claimant).filter(|slot| !slots.contains(*slot)).collect();
            dropped.into_iter().for_each(|slot| _ = self.unclaimed.set(slot, true));
            self.cached_claims = None;
        }
        let has_succeeded =
            held > 0 && (taken == claimed || self.nodes[claimant].shard == self.myself().shard);
        if shard_master != claimant
            && !self.nodes[shard_master].is_voter()
            && (has_succeeded || (taken > 0 && self.settings.replicas_may_migrate))
        {
            self.follow(claimant);
        }
    }

    /// Two masters must not share a config epoch. The one with the lower id takes a new one.
    fn resolve_epoch_collision(&mut self, other: NodeIndex) {
        let (me, other) = (self.myself(), &self.nodes[other]);
        if !me.is_replica
            && !other.is_replica
            && me.config_epoch == other.config_epoch
            && me.id < other.id
        {
            self.take_new_epoch();
        }
    }

    /// Gives this node a new, highest config epoch without an election.
    pub(super) fn take_new_epoch(&mut self) {
        self.current_epoch += 1;
        self.nodes[MYSELF].config_epoch = self.current_epoch;
        self.changed();
    }
}
