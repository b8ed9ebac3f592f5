//! Passes the bus's events to the cluster's state machine, and hands out its orders.

use std::mem;

use crate::clients::{Topic, Wait};
use crate::cluster::{BusEvent, Cluster, Publication};
use crate::engine::Engine;
use crate::persistence::tasks::DiskResult;
use crate::resp::Error;
use crate::state::BusWork;
use crate::types::SLOTS;

impl Engine {
    pub fn bus_events(&mut self, events: impl IntoIterator<Item = BusEvent>) {
        self.sync_clock();
        if let Some(cluster) = self.state.cluster_now(&self.keyspace) {
            events.into_iter().for_each(|event| cluster.handle(event));
            for Publication { is_sharded, channel, message } in
                mem::take(&mut cluster.changes.publications)
            {
                self.state.clients.publish(
                    if is_sharded { Topic::Shard } else { Topic::Channel },
                    &channel,
                    (&message).into(),
                );
            }
        }
        self.apply_cluster_changes();
        self.run_follow_ups();
    }

    /// SHUTDOWN FAILOVER. Call it when the data is saved and the server is sure to exit.
    pub fn hand_over_at_exit(&mut self) {
        if self.state.cluster().is_some_and(|cluster| cluster.myself().slot_count > 0) {
            self.state.replication.hand_over_at_exit(&mut self.keyspace);
        }
    }

    /// The bus takes one piece of work at a time.
    pub fn take_bus_work(&mut self) -> Option<BusWork> {
        self.state.cluster_node.as_mut()?.take_bus_work()
    }

    pub fn nodes_file(&self) -> Option<String> {
        self.state.cluster().map(Cluster::to_file)
    }

    pub fn nodes_file_written(&mut self, outcome: DiskResult) {
        let Some(node) = &mut self.state.cluster_node else { return };
        (node.is_saving, node.has_save_failed) = (false, outcome.is_err());
        if node.has_save_failed {
            node.cluster.ask_for_save();
        }
        let (written, outcome) = (
            node.saves(),
            outcome.map_err(|error| {
                Error::new(format_args!("error saving the cluster node config: {error}"))
            }),
        );
        self.answer_all(
            |wait| matches!(wait, Wait::NodesFile(awaited) if *awaited <= written),
            outcome,
        );
    }

    /// Tells the cluster in which slots the load at start-up has brought keys.
    pub(super) fn account_for_keys(&mut self) {
        if let Some(node) = &mut self.state.cluster_node {
            let filled = (0..SLOTS as u16).filter(|slot| self.keyspace.count_in_slot(*slot) > 0);
            filled.for_each(|slot| node.cluster.account_for_keys(slot));
        }
    }
}
