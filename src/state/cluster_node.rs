//! This server as a node of a cluster: what ties the protocol to the data and to replication.

use super::{Host, State};
use crate::cluster::{Cluster, MYSELF, Order, ReplicationStatus};
use crate::keyspace::Keyspace;
use crate::migration::Migration;
use crate::settings::ShutdownOptions;
use crate::types::SLOTS;

/// What the bus is to do. If there is a text for nodes.conf, that must be on disk first.
pub struct BusWork {
    pub nodes_file: Option<String>,
    pub orders: Vec<Order>,
}

pub struct ClusterNode {
    pub cluster: Cluster,
    pub migration: Migration,
    pub index_sync: IndexSync,
    /// How many versions of nodes.conf have been handed out to be written.
    saves: u64,
    /// The last of those has not been reported on yet.
    pub is_saving: bool,
    /// Whether the last that was reported on could not be written.
    pub has_save_failed: bool,
    /// By slot. It is empty until `cluster-slot-stats-enabled` has something to count.
    usage: Vec<SlotUsage>,
}

/// How far a node is on its way into the cluster.
#[derive(Clone, Copy, PartialEq)]
pub enum Membership {
    WithoutSlots,
    ImportingFirstSlots,
    Serving,
}

impl Membership {
    pub fn of(cluster: &Cluster, is_importing: bool) -> Self {
        match cluster.myself() {
            node if node.is_replica || node.slot_count > 0 => Self::Serving,
            _ if is_importing => Self::ImportingFirstSlots,
            _ => Self::WithoutSlots,
        }
    }
}

/// A master asks the others for their indexes at start-up, and when its [`Membership`] has changed.
#[derive(Default)]
pub struct IndexSync {
    pub done_as: Option<Membership>,
    pub asked_as: Option<Membership>,
    /// The answer that is on its way may be older than a change that has come meanwhile.
    pub is_overtaken: bool,
    /// Unix milliseconds.
    pub retry_at: i64,
}

impl IndexSync {
    pub const RETRY_MILLIS: i64 = 1000;
}

impl State {
    /// Call it when a command changes definitions. It may not have reached all other masters yet.
    pub fn postpone_index_sync(&mut self) {
        let Some(node) = &mut self.cluster_node else { return };
        node.index_sync.is_overtaken = true;
        node.index_sync.retry_at = self.process.unix_millis() + IndexSync::RETRY_MILLIS;
    }

    /// A flush of all masters reaches them one by one, and must not be undone from the last.
    pub fn cancel_index_sync(&mut self) {
        let Some(node) = &mut self.cluster_node else { return };
        node.index_sync.is_overtaken = true;
        node.index_sync.done_as = Some(Membership::of(&node.cluster, false));
    }
}

/// What the commands for one slot have cost, for CLUSTER SLOT-STATS.
#[derive(Clone, Copy, Default)]
pub struct SlotUsage {
    pub nanos: u64,
    /// Of their requests, and of their replies.
    pub bytes_in: u64,
    pub bytes_out: u64,
}

impl ClusterNode {
    pub(super) fn new(mut cluster: Cluster, host: &dyn Host, rng: fastrand::Rng) -> Box<Self> {
        let mut random = [0; _];
        match host.fill_with_secret(&mut random) {
            Ok(()) => cluster.create_secret(random),
            Err(error) => log::warn!("This node has no secret until it learns another's: {error}"),
        }
        Box::new(Self {
            cluster,
            index_sync: IndexSync::default(),
            migration: Migration::new(rng),
            saves: 0,
            is_saving: false,
            has_save_failed: false,
            usage: Vec::new(),
        })
    }

    pub fn slot_usage(&self, slot: u16) -> SlotUsage {
        self.usage.get(usize::from(slot)).copied().unwrap_or_default()
    }

    pub fn add_usage(&mut self, slot: u16, more: SlotUsage) {
        self.usage.resize(SLOTS, SlotUsage::default());
        let usage = &mut self.usage[usize::from(slot)];
        usage.nanos += more.nanos;
        usage.bytes_in += more.bytes_in;
        usage.bytes_out += more.bytes_out;
    }

    pub(super) fn reset_stats(&mut self) {
        (self.cluster.packet_counts, self.usage) = Default::default();
        self.migration.reset_stats();
    }

    /// The number of the last version of nodes.conf that was handed out.
    pub fn saves(&self) -> u64 {
        self.saves
    }

    /// Whether nodes.conf has every change.
    pub fn is_saved(&self) -> bool {
        !self.is_saving && !self.cluster.is_unsaved()
    }

    pub fn take_bus_work(&mut self) -> Option<BusWork> {
        self.cluster.has_orders().then(|| {
            let (is_unsaved, orders) = self.cluster.take_orders();
            self.saves += u64::from(is_unsaved);
            self.is_saving |= is_unsaved;
            BusWork { nodes_file: is_unsaved.then(|| self.cluster.to_file()), orders }
        })
    }
}

impl State {
    #[inline]
    pub fn cluster(&self) -> Option<&Cluster> {
        self.cluster_node.as_ref().map(|node| &node.cluster)
    }

    /// The cluster, brought up to date with the time and the data.
    pub fn cluster_now(&mut self, keyspace: &Keyspace) -> Option<&mut Cluster> {
        let is_handing_off = self.is_handing_off();
        let cluster = &mut self.cluster_node.as_mut()?.cluster;
        let master = self.replication.master();
        let synced_at =
            master.and_then(|it| if it.is_up() { Some(it.heard_at) } else { it.down_since });
        // Until it has synced, a replica's offset may be one in another shard's stream.
        let has_offset = master.is_none() || synced_at.is_some();
        let replication_status = ReplicationStatus {
            offset: if has_offset { keyspace.feed.replicas.offset() } else { 0 },
            synced_at,
            // A replica that took over during a handoff would claim the slots back.
            is_offset_final: self.replication.is_paused_for_cluster()
                && !keyspace.is_mid_script
                && !is_handing_off,
            is_loading: self.persistence.loading().is_some(),
        };
        cluster.observe(self.process.unix_millis(), replication_status);
        Some(cluster)
    }

    /// Whether a shutdown may go ahead. With SAFE, and without FORCE, a master with slots may not.
    pub fn is_safe_to_shut_down(&self, options: ShutdownOptions) -> bool {
        let is_refused = options.contains(ShutdownOptions::SAFE)
            && !options.contains(ShutdownOptions::FORCE)
            && self.cluster().is_some_and(|cluster| cluster.myself().slot_count > 0);
        if is_refused {
            log::warn!("The shutdown is refused, as this master has slots and SAFE is asked for.");
        }
        !is_refused
    }

    /// Makes replication and migration do what the node's role in the cluster asks for.
    pub fn assume_cluster_role(&mut self, keyspace: &mut Keyspace) {
        let Some(node) = &mut self.cluster_node else { return };
        let cluster = &mut node.cluster;
        let (is_replica, wanted, must_pause_writes) =
            (cluster.myself().is_replica, cluster.upstream(), cluster.must_pause_writes());
        // A slot that comes back starts from nothing.
        for (slot, usage) in (0..).zip(&mut node.usage) {
            if cluster.owner(slot) != Some(cluster.shard_master(MYSELF)) {
                *usage = SlotUsage::default();
            }
        }
        self.replication.set_node_id(cluster.myself().id.to_string());
        self.replicate(keyspace, |replication, cx| {
            replication.pause_for_cluster(must_pause_writes);
            match (wanted, replication.master()) {
                (Some(wanted), current) if current.is_none_or(|it| it.address != wanted) => {
                    replication.follow(wanted, cx)
                }
                (None, Some(_)) if !is_replica => replication.promote(cx),
                _ => {}
            }
        });
        self.migrate_slots(keyspace, |migration, cx| migration.topology_changed(cx));
    }
}
