//! The registry: the one structure that the actors share. It has their meters, the counters of INFO,
//! and the sizes of the clients' buffers, so that all of these can be read while an actor is busy.

use std::hash::BuildHasherDefault;
use std::sync::{Arc, Mutex};

use troupe_engine::clients::ClientId;
use troupe_engine::state::{LinkReport, Rate};

use super::client_sizes::ClientSizes;
use super::counter::RecentPeak;
use super::{Counter, Meter};

/// No client chooses the keys, so the hash needs no secret.
type DashMap<K, V> = dashmap::DashMap<K, V, BuildHasherDefault<ahash::AHasher>>;

/// Names an actor, in the order of INFO THREADS.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum ActorId {
    IoWorker(usize),
    Executor,
    Listener,
    Bio(&'static str),
    Cron,
    MasterLink,
    ClusterBus,
    Sentinel,
    Migrator,
    SlotLink,
    Metrics,
    Reader,
    Coordinator,
}

impl ActorId {
    pub fn name(self) -> String {
        match self {
            Self::IoWorker(route) => format!("io_thread_{route}"),
            Self::Executor => "executor".into(),
            Self::Listener => "listener".into(),
            Self::Bio(job) => format!("bio_{job}"),
            Self::Cron => "cron".into(),
            Self::MasterLink => "master_link".into(),
            Self::ClusterBus => "cluster_bus".into(),
            Self::Sentinel => "sentinel".into(),
            Self::Migrator => "courier".into(),
            Self::SlotLink => "slot_link".into(),
            Self::Metrics => "metrics".into(),
            Self::Reader => "reader".into(),
            Self::Coordinator => "coordinator".into(),
        }
    }
}

/// Declares the counters of INFO STATS under their names there.
macro_rules! traffic {
    ($($name:ident,)*) => {
        #[derive(Default)]
        pub struct Traffic {
            $(pub $name: Counter,)*
        }

        impl Traffic {
            pub fn counters(&self) -> impl Iterator<Item = (&'static str, &Counter)> {
                [$((stringify!($name), &self.$name),)*].into_iter()
            }
        }
    };
}

traffic! {
    total_connections_received,
    rejected_connections,
    total_net_input_bytes,
    total_net_output_bytes,
    total_reads_processed,
    total_writes_processed,
    io_threaded_reads_processed,
    io_threaded_writes_processed,
    client_query_buffer_limit_disconnections,
    client_output_buffer_limit_disconnections,
}

#[derive(Default)]
pub struct Registry {
    /// The sizes of each client's buffers, for as long as its IO worker knows its socket to be
    /// open.
    pub client_buffers: DashMap<ClientId, LinkReport>,
    pub actors: DashMap<ActorId, Arc<Meter>>,
    pub traffic: Traffic,
    /// All connection actors share one meter.
    pub connections: Arc<Meter>,
    pub connections_alive: Counter,
    pub connections_draining: Counter,
    /// The places under `maxclients` that are in use.
    pub slots_taken: Counter,
    pub last_client_id: Counter,
    pub client_memory: Counter,
    /// The part of that which `maxmemory-clients` limits.
    pub evictable: ClientSizes,
    /// What the workers hold for replicas, which is not in `client_memory`.
    pub replica_memory: Counter,
    /// The largest input and output buffers of the last few seconds.
    pub recent_input: RecentPeak,
    pub recent_output: RecentPeak,
    /// The rates of network input and output. Cron samples them.
    pub rates: Mutex<[Rate; 2]>,
    /// Values that wait to be freed on Bio, and those that have been.
    pub garbage_pending: Counter,
    pub garbage_freed: Counter,
    /// 1 while Bio is writing a snapshot.
    pub snapshots_running: Counter,
    /// The unsent bytes of each link of the cluster bus, and how many were closed for those.
    pub bus_backlogs: DashMap<troupe_engine::cluster::LinkId, Arc<Counter>>,
    pub bus_overflows: Counter,
    /// The migrator's idle connections.
    pub migrate_cached_sockets: Counter,
}

impl Registry {
    /// Makes an actor's meter, and lists it in INFO THREADS.
    pub fn register(&self, role: ActorId) -> Arc<Meter> {
        let meter = Arc::new(Meter::new());
        self.actors.insert(role, meter.clone());
        meter
    }

    pub fn rates(&self) -> std::sync::MutexGuard<'_, [Rate; 2]> {
        self.rates.lock().expect("a panic ends the process")
    }

    /// Every actor's meter, in the order of INFO THREADS.
    pub fn meters(&self) -> Vec<(ActorId, Arc<Meter>)> {
        let mut actors: Vec<_> =
            self.actors.iter().map(|actor| (*actor.key(), actor.value().clone())).collect();
        actors.sort_by_key(|(role, _)| *role);
        actors
    }

    pub fn reset(&self) {
        self.actors.iter().for_each(|meter| meter.reset());
        self.connections.reset();
        self.traffic.counters().for_each(|(_, counter)| counter.set(0));
        self.garbage_freed.set(0);
        self.bus_overflows.set(0);
    }
}

/// One of the `maxclients` places, with the client's part in the memory totals. A client holds it
/// until its last reply is written.
pub struct ClientSlot {
    registry: Arc<Registry>,
    memory: MemoryShares,
}

/// A client's part in each of the registry's totals.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct MemoryShares {
    pub client: usize,
    pub replica: usize,
}

impl ClientSlot {
    /// Only the listener takes slots, so the check cannot race.
    pub fn take(registry: &Arc<Registry>, max_clients: usize) -> Option<Self> {
        (registry.slots_taken.get() < max_clients as u64).then(|| {
            registry.slots_taken.add(1);
            Self { registry: registry.clone(), memory: MemoryShares::default() }
        })
    }

    #[inline]
    pub fn count_memory(&mut self, shares: MemoryShares) {
        let before = std::mem::replace(&mut self.memory, shares);
        if before == self.memory {
            return;
        }
        self.registry.client_memory.shift(before.client, shares.client);
        if before.replica != shares.replica {
            self.registry.replica_memory.shift(before.replica, shares.replica);
        }
    }
}

impl Drop for ClientSlot {
    fn drop(&mut self) {
        self.count_memory(MemoryShares::default());
        self.registry.slots_taken.sub(1);
    }
}
