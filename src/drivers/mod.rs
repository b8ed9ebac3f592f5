//! Everything that reaches the [`Engine`] other than requests: ticks, the disk's reports, the
//! master's stream and the cluster's bus. Each file passes such events to the state machine that
//! they are for, and carries its decisions over to the clients.

mod cluster;
mod defrag;
mod index_drops;
mod index_sync;
mod io_pause;
mod loading;
mod metrics;
mod migrate;
mod migration;
mod offload;
mod persistence;
mod replication;
mod search;
mod sentinel;
mod shard_query;
mod tick;

pub(crate) use defrag::Defrag;
pub use loading::needs_replay;
pub use metrics::{CommandMetrics, EngineMetrics};
pub use persistence::ReplyGate;
pub use sentinel::SentinelWork;

use crate::engine::Engine;
use crate::persistence::tasks::Task;

impl Engine {
    /// Does what the last batch or event has made possible, and returns the disk's next tasks.
    pub fn advance(&mut self) -> Vec<Task> {
        self.apply_cluster_changes();
        self.finish_migrate();
        self.advance_migration();
        self.advance_replication();
        self.run_follow_ups();
        self.feed_replicas();
        self.advance_persistence()
    }
}
