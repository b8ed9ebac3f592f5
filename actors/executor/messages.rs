//! The messages that the executor accepts.

use std::time::Duration;

use troupe_engine::clients::ClientId;
use troupe_engine::cluster::BusEvent;
use troupe_engine::drivers::EngineMetrics;
use troupe_engine::engine::Batch;
use troupe_engine::migration::ImportEvent;
use troupe_engine::offload::ReadChunk;
use troupe_engine::persistence::tasks::{DiskResult, Progress, Report, Restored};
use troupe_engine::replication::LinkEvent;
use troupe_engine::shard_query::ShardContext;

use crate::platform::mailbox::{Ack, mailbox};

mailbox!(ExecutorMailbox accepts ExecutorMessage:
    Execute, EvictClients, Tick, Freed, Report, Restore, AofLost, MasterEvent, BusEvents,
    BusOrdersDone, CollectMetrics, WaitForLoad, Terminate, ReadProgress, ShardsAnswered, SentinelEvent, SlotEvent, TargetAnswered,
);

/// From an IO worker: run this batch of requests, and send it back with the replies.
pub struct Execute {
    pub batch: Box<Batch>,
    /// The number of the worker that sends it.
    pub route: usize,
}

/// From an IO worker: clients take more than `maxmemory-clients`, so close the largest. The worker
/// reads no input until it is resumed.
pub struct EvictClients;

/// From Cron: do a step of background work. The answer says when the next is due.
pub struct Tick(pub Ack<Duration>);

/// From Bio: the values that were sent to it with this number have been freed.
pub struct Freed(pub u64);

/// From Bio: apply this decoded piece of the file that is being loaded.
pub struct Restore(pub Restored, pub Progress, pub Ack<DiskResult>);

/// From Bio: someone has deleted, moved or changed the append-only files, and Bio has closed them.
pub struct AofLost(pub String);

/// From the master link, or from Bio during a full sync: an event of the session with this number.
/// It is answered once the engine has applied it.
pub struct MasterEvent(pub u64, pub LinkEvent, pub Ack<DiskResult>);

/// From the slot link: an event of the import with this number. It is answered once the engine has
/// applied it.
pub struct SlotEvent(pub u64, pub ImportEvent, pub Ack<DiskResult>);

/// From the slot link: a target's reply to the request with this name.
pub struct TargetAnswered(pub String, pub Result<String, String>);

/// From the cluster bus: packets, new and closed links, and ticks. It is answered when the link
/// that they came from may read on.
pub struct BusEvents(pub Vec<BusEvent>, pub Ack);

/// From the cluster bus: it has carried out its last orders. If they included saving nodes.conf,
/// this says how that went.
pub struct BusOrdersDone(pub Option<DiskResult>);

/// From the Sentinel actor: a tick, or what has come of an order. It is answered once applied.
pub struct SentinelEvent(pub troupe_engine::sentinel::Event, pub Ack);

/// From the reader: the next part of a client's large reply.
pub struct ReadProgress {
    pub client: ClientId,
    pub chunk: ReadChunk,
    /// The time that it took to make.
    pub nanos: u64,
}

/// From the coordinator: the other shards' answers to this client's query.
pub struct ShardsAnswered(pub ClientId, pub ShardContext);

/// From Metrics: answer with the engine's figures that `/metrics` shows.
pub struct CollectMetrics(pub Ack<EngineMetrics>);

/// From the main thread: answer when the load at start-up has ended.
pub struct WaitForLoad(pub Ack<DiskResult>);

/// From the main thread: the signal with this name asks the server to shut down.
pub struct Terminate(pub &'static str);
