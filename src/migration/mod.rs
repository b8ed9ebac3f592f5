//! Atomic slot migration, as a state machine with no I/O and no clock. It speaks Redis 8.4's protocol.
//!
//! The target opens two connections to the source. One brings a snapshot of the slots, as commands,
//! and the other the writes that follow it. The source serves the slots meanwhile, and the target
//! hides its copy. Once the target has nearly caught up, the source holds the slots' writes and ends
//! the stream. The target then claims the slots under a new epoch, and the source trims its keys.
//!
//! `import` is the target's side and `export` the source's; a node runs one of each at a time.
//! `requests` lets the source begin, as Valkey's commands do. `trim` deletes the copies that either
//! side is left with. The engine carries out [`Order`]s, and the SlotLink actor [`LinkOrder`]s.

mod channel;
mod export;
mod import;
mod protocol;
mod requests;
mod target_errors;
mod task;
mod trim;

use std::collections::VecDeque;
use std::mem;
use std::sync::Arc;

use export::Export;
use import::Import;
pub use import::{ImportEvent, ImportPlan};
pub use protocol::{Contact, Exchange, INTERNAL_USER, Marker, Scope, parse_import};
use requests::Request;
pub use task::{Stage, Task};
use trim::Trim;
pub use trim::TrimStats;

use crate::clients::ClientId;
use crate::cluster::{Cluster, NodeIndex, SlotSet};
use crate::gauge::Gauge;
use crate::keyspace::Keyspace;
use crate::persistence::Persistence;
use crate::replication::Replication;
use crate::resp::{Error, Outcome};
use crate::settings::Settings;

/// How long after a failure or a refusal the next attempt is made.
const RETRY_MILLIS: i64 = 1000;

/// What a step of migration may read and change besides its own state.
pub struct Context<'a> {
    pub cluster: &'a mut Cluster,
    pub keyspace: &'a mut Keyspace,
    pub persistence: &'a mut Persistence,
    pub replication: &'a mut Replication,
    pub settings: &'a Arc<Settings>,
    /// Unix milliseconds, like every time in this module.
    pub now: i64,
}

/// What the engine knows of the server's condition.
#[derive(Clone, Copy)]
pub struct Condition {
    /// Writes are not paused, and no script, load or shutdown is under way.
    pub may_write: bool,
    /// A write has passed its checks and is still to happen, as at the end of a MIGRATE.
    pub has_pending_writes: bool,
    /// nodes.conf was written the last time. If it cannot be, no other node hears of a takeover.
    pub can_save_claim: bool,
    /// The process is near the memory that the machine or container has.
    pub is_memory_short: bool,
    /// The size of that memory.
    pub memory_available: usize,
}

/// What migration asks of the engine.
pub enum Order {
    Close(ClientId),
    /// Let the commands that were held back try again.
    ResumeWrites,
}

/// What migration asks of the SlotLink actor.
pub enum LinkOrder {
    /// Begin an attempt to import, in place of any earlier one.
    Import(ImportPlan),
    /// Send this to the source, unless a later one follows first.
    Acknowledge(Vec<u8>),
    Stop,
    /// Send a command to another node. With a name, the reply goes to [`Migration::answered`].
    Call(Contact, Exchange, Option<String>),
}

#[derive(Default)]
pub struct MigrationStats {
    pub imported_bytes: u64,
    pub exported_bytes: u64,
    /// The most that [`Migration::input_memory`] has been.
    pub input_peak: usize,
}

#[derive(Default)]
pub struct Migration {
    import: Option<Box<Import>>,
    export: Option<Box<Export>>,
    /// The exports that CLUSTER MIGRATESLOTS has asked for and that have not begun, in order.
    requests: VecDeque<Request>,
    /// The tasks that have ended, the newest first.
    archive: VecDeque<Task>,
    trim: Trim,
    /// On a replica, the imports that its master has announced, by their ids.
    masters_imports: Vec<(Vec<u8>, SlotSet)>,
    /// What the replicas are to be told of imports, as soon as their stream may move.
    announcements: Vec<String>,
    /// Numbers the attempts to import, so that events of an earlier one are ignored.
    session: u64,
    input_memory: Gauge,
    output_memory: Gauge,
    pub stats: MigrationStats,
    rng: fastrand::Rng,
    orders: Vec<Order>,
    link_orders: Vec<LinkOrder>,
}

impl Migration {
    pub fn new(rng: fastrand::Rng) -> Self {
        Self { rng, ..Self::default() }
    }

    /// Whether [`Self::advance`] has nothing to do.
    #[inline]
    pub fn is_idle(&self) -> bool {
        self.import.is_none()
            && self.export.is_none()
            && self.requests.is_empty()
            && self.announcements.is_empty()
    }

    /// Does what has become possible. Call it between commands, after [`Self::collect_writes`].
    pub fn advance(&mut self, condition: Condition, cx: &mut Context) {
        self.stats.input_peak = self.stats.input_peak.max(self.input_memory.get());
        self.advance_import(condition, cx);
        self.advance_export(condition, cx);
        self.advance_requests(cx);
        if condition.may_write {
            for task in self.announcements.drain(..) {
                protocol::announce(&task, cx);
            }
        }
    }

    /// Call it when roles or owners have changed, and when the data has been loaded.
    pub fn topology_changed(&mut self, cx: &mut Context) {
        self.check_import_topology(cx);
        self.check_export_topology(cx);
        self.check_requests_topology(cx);
        self.review_stale_slots(cx);
    }

    /// The tasks that have not ended.
    pub fn active(&self) -> impl Iterator<Item = &Task> {
        let import = self.import.iter().map(|import| &import.task);
        let export = self.export.iter().map(|export| &export.task);
        import.chain(export).chain(self.requests.iter().map(|request| &request.task))
    }

    /// The tasks that have ended, the newest first.
    pub fn archived(&self) -> impl Iterator<Item = &Task> {
        self.archive.iter()
    }

    pub fn is_moving(&self, slot: u16) -> bool {
        self.active().any(|task| task.slots.contains(slot))
    }

    /// Cancels the active tasks that `is_meant` selects, and counts them. It is too late for an
    /// export that has ended its stream, as the target may own the slots already.
    pub fn cancel(&mut self, is_meant: impl Fn(&Task) -> bool, cx: &mut Context) -> usize {
        const REASON: &str = "Cancelled due to user request";
        let before = self.active().count();
        if self.import.as_ref().is_some_and(|import| is_meant(&import.task)) {
            self.end_import(Stage::Canceled, REASON.into(), cx);
        }
        if self.export.as_ref().is_some_and(|it| is_meant(&it.task) && !it.has_ended_stream()) {
            self.end_export(Stage::Canceled, REASON.into(), cx);
        }
        self.end_requests(is_meant, Stage::Canceled, REASON, cx);
        before - self.active().count()
    }

    /// The source's writes that wait here for the end of its snapshot.
    pub fn input_memory(&self) -> usize {
        self.input_memory.get()
    }

    /// What waits to be sent to the target.
    pub fn output_memory(&self) -> usize {
        self.output_memory.get()
    }

    pub fn reset_stats(&mut self) {
        self.stats = MigrationStats::default();
    }

    pub fn take_orders(&mut self) -> Vec<Order> {
        mem::take(&mut self.orders)
    }

    #[inline]
    pub fn take_link_orders(&mut self) -> Vec<LinkOrder> {
        mem::take(&mut self.link_orders)
    }

    fn archive(&mut self, mut task: Task, stage: Stage, error: String, cx: &Context) {
        task.end(stage, error, cx.now);
        self.archive.push_front(task);
        self.archive.truncate(cx.settings.archived_migrations.max(cx.settings.migration_log_len));
    }
}

/// The one node that owns all of the slots.
fn sole_owner(cluster: &Cluster, slots: &SlotSet) -> Outcome<NodeIndex> {
    let mut sole = None;
    for slot in slots.iter() {
        let unowned = || Error::new(format_args!("slot has no owner: {slot}"));
        let owner = cluster.owner(slot).ok_or_else(unowned)?;
        if *sole.get_or_insert(owner) != owner {
            return Err(Error::new("slots belong to different source nodes"));
        }
    }
    sole.ok_or(Error::fixed("ERR No slot ranges specified"))
}

/// What either side needs of its own node.
fn check_may_begin(cluster: &Cluster) -> Outcome {
    if cluster.myself().is_replica {
        return Err(Error::new("slot migration not allowed on replica."));
    }
    if !cluster.migrating.is_empty() || !cluster.importing.is_empty() {
        return Err(Error::new("all slot states must be STABLE to start a slot migration task."));
    }
    Ok(())
}
