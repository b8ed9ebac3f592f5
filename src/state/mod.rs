//! What commands share besides the keyspace, grouped by owner. Each group keeps its own
//! invariants behind its methods. [`State`] has only the rules that span several groups.

mod cluster_node;
mod command_log;
mod cursors;
mod default_limit;
mod diagnostics;
mod headroom;
mod host;
mod hot_keys;
mod memory;
mod migrate;
mod migration;
mod null_host;
mod process;
mod replication;
mod scripts;
mod searches;
mod sentinel_node;
mod snapshot_memory;
mod stats;

use std::ops::Deref;
use std::sync::Arc;

pub use cluster_node::{BusWork, ClusterNode, IndexSync, Membership, SlotUsage};
pub use command_log::{CommandLog, CommandLogEntry, LogKind};
pub use cursors::{Cursor, Cursors};
pub use default_limit::default_max_memory;
pub use diagnostics::Diagnostics;
pub use headroom::LEAST_HEADROOM;
pub use host::{Host, Info, LinkReport, ProcessMemory, Refusal, time_limit};
pub use hot_keys::{HotKeys, TopKeys};
pub use memory::{Memory, OUT_OF_MEMORY};
pub use migrate::{Migrate, MigrateJob, MigrateResult};
pub use null_host::NullHost;
pub use process::Process;
pub use scripts::{BusyScript, RunningScript, Scripts};
pub use searches::{Profile, Search, Searches};
pub use sentinel_node::SentinelNode;
pub use stats::{CommandStats, Rate, SlowCalls, Stats};

use crate::clients::{Client, ClientId, Clients};
use crate::cluster::Cluster;
use crate::gauge::Gauge;
use crate::keyspace::Keyspace;
use crate::persistence::Persistence;
use crate::replication::Replication;
use crate::settings::Settings;
use crate::shard_query::ShardQueries;
use crate::users::Users;

/// The settings in force. Only [`State::apply_settings`] replaces them, so that what is derived
/// from them is never out of date.
pub struct CurrentSettings(Arc<Settings>);

impl Deref for CurrentSettings {
    type Target = Arc<Settings>;

    #[inline]
    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

/// What DEBUG can switch, for tests.
#[derive(Default)]
pub struct DebugSwitches {
    /// Keys then expire only when they are looked up.
    pub skips_active_expiry: bool,
    pub skips_background_work: bool,
    /// Scripts may call DEBUG and CLIENT LIST.
    pub allows_debug_in_scripts: bool,
    /// See [`crate::types::ListLimit::with_largest_text`].
    pub largest_packed_text: Option<usize>,
}

#[derive(Clone, Copy)]
pub struct DefragPass {
    /// The share of the executor's time that it has, in percent.
    pub effort: usize,
    /// The monotonic nanosecond at which it began.
    pub since: u64,
}

pub struct State {
    pub process: Process,
    pub settings: CurrentSettings,
    pub clients: Clients,
    pub users: Users,
    pub scripts: Scripts,
    pub memory: Memory,
    pub persistence: Persistence,
    pub replication: Replication,
    /// `None` outside cluster mode.
    pub cluster_node: Option<Box<ClusterNode>>,
    /// `None` outside Sentinel mode.
    pub sentinel: Option<Box<SentinelNode>>,
    pub migrate: Migrate,
    pub shard_queries: ShardQueries,
    pub searches: Searches,
    pub cursors: Cursors,
    /// What aggregations and cursors hold. It has its own bound, and no key is evicted for it.
    pub aggregation_memory: Gauge,
    /// The keys that a command needs on the reader, beside those that it names.
    pub offloaded_keys: Vec<Vec<u8>>,
    pub stats: Stats,
    pub diagnostics: Diagnostics,
    /// `None` unless a pass of defragmentation is running.
    pub defrag: Option<DefragPass>,
    pub debug: DebugSwitches,
    pub rng: fastrand::Rng,
}

impl State {
    pub fn new(
        host: Box<dyn Host>,
        settings: Arc<Settings>,
        users: Users,
        cluster: Option<Cluster>,
        seed: u64,
    ) -> Self {
        let mut rng = fastrand::Rng::with_seed(seed);
        let cluster_node = cluster.map(|it| ClusterNode::new(it, &*host, rng.fork()));
        let mut state = Self {
            memory: Memory::new(&*host),
            process: Process::new(host, &mut rng),
            settings: CurrentSettings(settings.clone()),
            clients: Clients::default(),
            users,
            scripts: Scripts::new(rng.fork()),
            persistence: Persistence::default(),
            replication: Replication::new(rng.fork()),
            cluster_node,
            sentinel: None,
            migrate: Migrate::default(),
            shard_queries: ShardQueries::default(),
            searches: Searches::default(),
            cursors: Cursors::default(),
            aggregation_memory: Gauge::default(),
            offloaded_keys: Vec::new(),
            stats: Stats::default(),
            diagnostics: Diagnostics::default(),
            defrag: None,
            debug: DebugSwitches::default(),
            rng,
        };
        state.apply_settings(settings);
        state
    }

    /// Puts settings into force, and works out again what follows from them and from the role.
    pub fn apply_settings(&mut self, settings: Arc<Settings>) {
        let was_enforced = self.memory.is_enforced();
        self.memory.configure(&settings, self.replication.is_replica());
        self.diagnostics.configure(&settings);
        self.cluster_node.iter_mut().for_each(|node| node.cluster.configure(settings.clone()));
        self.settings.0 = settings;
        if !was_enforced {
            self.fit_default_limit();
        }
    }

    fn change_settings(&mut self, change: impl FnOnce(&mut Settings)) {
        let mut settings = Settings::clone(&self.settings);
        change(&mut settings);
        self.apply_settings(Arc::new(settings));
    }

    /// CONFIG RESETSTAT.
    pub fn reset_stats(&mut self) {
        self.stats = Stats::default();
        self.cluster_node.iter_mut().for_each(|node| node.reset_stats());
        self.process.host_mut().reset_stats();
        self.persistence.reset_stats();
        self.replication.reset_stats();
        self.scripts.cache.evictions = 0;
    }

    pub fn needs_auth(&self, client: &Client) -> bool {
        !client.authenticated && !self.users.default_access().is_logged_in
    }

    /// While this holds, the data and the replicas' stream stand still.
    #[inline]
    pub fn holds_writes(&self) -> bool {
        self.clients.pause().is_some() || self.replication.holds_writes()
    }

    /// Whether expired keys are left for later, or for the master or an import's source to remove.
    #[inline]
    pub fn keeps_expired(&self) -> bool {
        self.holds_writes() || self.replication.is_replica() || self.settings.import_mode
    }

    /// Passes the keyspace's journal on to the clients that follow keys. `by` is the client whose
    /// command has just run, if there is one.
    #[inline]
    pub fn announce_changes(&mut self, keyspace: &mut Keyspace, by: Option<ClientId>) {
        if !keyspace.journal.is_empty() {
            self.clients.announce_changes(keyspace, keyspace.notified_classes(), by);
        }
    }

    /// Returns whether the tracked keys are within `tracking-table-max-keys` now.
    pub fn trim_tracked_keys(&mut self) -> bool {
        self.clients.trim_tracked_keys(self.settings.tracking_max_keys, &mut self.rng)
    }

    /// Records an event for the latency monitor, if it took long enough.
    pub fn note_latency(&mut self, event: &'static str, nanos: u64) {
        self.diagnostics.note_latency(event, nanos, self.process.unix_millis());
    }

    /// How many times a second background work runs.
    pub fn hz(&self) -> u32 {
        const CLIENTS_PER_TICK: usize = 200;
        const MAX_HZ: u32 = 500;
        let mut hz = self.settings.hz;
        while self.settings.dynamic_hz
            && hz < MAX_HZ
            && self.clients.count() / hz as usize > CLIENTS_PER_TICK
        {
            hz = MAX_HZ.min(hz * 2);
        }
        hz
    }
}
