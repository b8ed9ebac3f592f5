//! The changes that an operator makes with CLUSTER's subcommands.

use super::election::ManualFailover;
use super::packet::Body;
use super::{Cluster, Kind, MYSELF, NodeAddress, NodeId, NodeIndex};
use crate::resp::{Error, Outcome};

/// The action of CLUSTER SETSLOT.
#[derive(Clone, Copy)]
pub enum SlotChange {
    MigratingTo(NodeIndex),
    ImportingFrom(NodeIndex),
    Stable,
    Owner(NodeIndex),
}

/// How CLUSTER FAILOVER makes a replica the master.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum FailoverMode {
    /// The master pauses writes until the replica has them all. An election follows.
    Agreed,
    /// FORCE: an election at once, without asking the master.
    Forced,
    /// TAKEOVER: no election either. The replica gives itself a new epoch.
    Takeover,
}

fn refuse(message: impl std::fmt::Display) -> Outcome {
    Err(Error::new(message))
}

impl Cluster {
    pub fn meet(&mut self, address: NodeAddress) {
        self.start_handshake(address, true);
    }

    pub fn is_banned(&self, id: &NodeId) -> bool {
        self.blacklist.contains_key(id)
    }

    pub fn forget(&mut self, index: NodeIndex) -> Outcome {
        if index == MYSELF {
            return refuse("I tried hard but I can't forget myself...");
        }
        if Some(index) == self.master_of(MYSELF) {
            return refuse("Can't forget my master!");
        }
        self.blacklist.insert(self.nodes[index].id, self.now + self.settings.blacklist_ttl * 1000);
        self.remove_node(index);
        Ok(())
    }

    /// Makes this node the owner of the slots if `are_own`, or else leaves them unassigned.
    pub fn set_slots(&mut self, slots: impl Iterator<Item = u16>, are_own: bool) {
        for slot in slots {
            self.importing.remove(&slot);
            self.assign(slot, are_own.then_some(MYSELF));
        }
    }

    pub fn flush_slots(&mut self) {
        self.transfer_all(MYSELF, None);
    }

    /// `has_keys` says whether this node has keys in the slot.
    pub fn change_slot(&mut self, slot: u16, change: SlotChange, has_keys: bool) -> Outcome {
        let is_own = self.owner(slot) == Some(MYSELF);
        match change {
            SlotChange::MigratingTo(index)
            | SlotChange::ImportingFrom(index)
            | SlotChange::Owner(index)
                if self.nodes[index].is_replica =>
            {
                return refuse("Target node is not a master");
            }
            SlotChange::MigratingTo(index) => _ = self.migrating.insert(slot, self.nodes[index].id),
            SlotChange::ImportingFrom(index) => {
                _ = self.importing.insert(slot, self.nodes[index].id)
            }
            SlotChange::Stable => _ = (self.migrating.remove(&slot), self.importing.remove(&slot)),
            SlotChange::Owner(index) if is_own && index != MYSELF && has_keys => {
                return refuse(format_args!(
                    "Can't assign hashslot {slot} to a different node while I still hold keys for this hash slot."
                ));
            }
            SlotChange::Owner(index) => {
                if !has_keys {
                    self.migrating.remove(&slot);
                }
                self.assign(slot, Some(index));
                if is_own && !self.myself().is_voter() && self.settings.replicas_may_migrate {
                    self.follow(index);
                }
                if index == self.shard_master(MYSELF)
                    && self.importing.remove(&slot).is_some()
                    && index == MYSELF
                {
                    self.bump_epoch();
                    self.announce();
                }
            }
        }
        self.changed();
        Ok(())
    }

    /// Called at start-up for each slot in which keys were loaded. A master takes the slot if it is
    /// unassigned. If another node owns it, it is marked as importing, for `redis-cli --cluster
    /// fix` to sort out. Keys that are known to be copies are left to be trimmed.
    pub fn account_for_keys(&mut self, slot: u16) {
        match self.owner(slot) {
            Some(MYSELF) => {}
            _ if self.stale_slots.contains(slot) => {}
            _ if self.myself().is_replica || self.importing.contains_key(&slot) => {}
            None => self.assign(slot, Some(MYSELF)),
            Some(owner) => {
                log::warn!(
                    "There are keys in slot {slot}, which is {}'s. It is set to importing.",
                    self.nodes[owner]
                );
                self.importing.insert(slot, self.nodes[owner].id);
                self.changed();
            }
        }
    }

    /// Gives this node the highest epoch. Returns false if it had that already.
    pub fn bump_epoch(&mut self) -> bool {
        self.current_epoch =
            self.nodes().map(|node| node.config_epoch).fold(self.current_epoch, u64::max);
        let is_behind = self.myself().config_epoch != self.current_epoch || self.current_epoch == 0;
        if is_behind {
            self.take_new_epoch();
        }
        is_behind
    }

    pub fn set_first_epoch(&mut self, epoch: u64) -> Outcome {
        if self.nodes.len() > 1 {
            return refuse(
                "The user can assign a config epoch only when the node does not know any other node.",
            );
        }
        if self.myself().config_epoch != 0 {
            return refuse("Node config epoch is already non-zero");
        }
        (self.nodes[MYSELF].config_epoch, self.current_epoch) =
            (epoch, epoch.max(self.current_epoch));
        self.changed();
        Ok(())
    }

    pub fn replicate(&mut self, master: NodeIndex, has_keys: bool) -> Outcome {
        if master == MYSELF {
            return refuse("Can't replicate myself");
        }
        if self.nodes[master].is_replica || self.nodes[master].handshake.is_some() {
            return refuse("I can only replicate a master, not a replica.");
        }
        if !self.myself().is_replica && (self.myself().is_voter() || has_keys) {
            return refuse("To set a master the node must be empty and without assigned slots.");
        }
        self.follow(master);
        self.announce();
        Ok(())
    }

    /// CLUSTER REPLICATE NO ONE: makes this replica a master with no slots, in a shard of its own.
    pub fn leave_shard(&mut self) {
        self.make_master(MYSELF);
        (self.manual, self.election) = (None, Default::default());
        (self.nodes[MYSELF].shard, self.nodes[MYSELF].has_had_replicas) =
            (NodeId::random(&mut self.rng), false);
        self.migrating.clear();
        self.importing.clear();
        self.announce();
    }

    pub fn fail_over(&mut self, mode: FailoverMode) -> Outcome {
        if !self.myself().is_replica {
            return refuse("You should send CLUSTER FAILOVER to a replica");
        }
        let Some(master) = self.master_of(MYSELF) else {
            return refuse("I'm a replica but my master is unknown to me");
        };
        if mode == FailoverMode::Agreed
            && (self.nodes[master].has_failed() || self.connected_link(master).is_none())
        {
            return refuse("Master is down or failed, please use CLUSTER FAILOVER FORCE");
        }
        log::info!("Manual failover user request accepted.");
        let offset = (mode != FailoverMode::Agreed).then_some(0);
        (self.manual, self.election) = (
            Some(ManualFailover::CatchingUp {
                until: self.now + self.settings.manual_failover_timeout,
                offset,
            }),
            Default::default(),
        );
        match mode {
            FailoverMode::Agreed => {
                self.send(self.connected_link(master), Kind::ManualFailover, Body::Nothing)
            }
            FailoverMode::Forced => self.advance_election(),
            FailoverMode::Takeover => {
                self.bump_epoch();
                self.take_over_from(master);
            }
        }
        Ok(())
    }

    /// Forgets every other node and all slots. A hard reset also takes a new id and zeroes the
    /// epochs.
    pub fn reset(&mut self, is_hard: bool) {
        self.make_master(MYSELF);
        self.flush_slots();
        (1..self.nodes.len()).rev().for_each(|index| self.remove_node(index));
        (self.manual, self.election) = (None, Default::default());
        self.blacklist.clear();
        self.stale_slots = Default::default();
        self.nodes[MYSELF].shard = NodeId::random(&mut self.rng);
        if is_hard {
            let id = NodeId::random(&mut self.rng);
            _ = self.nodes.replace_index(MYSELF, id);
            (self.nodes[MYSELF].id, self.nodes[MYSELF].config_epoch) = (id, 0);
            (self.current_epoch, self.last_vote_epoch) = (0, 0);
        }
        self.changed();
    }
}
