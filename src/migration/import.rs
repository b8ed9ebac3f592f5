//! The target's side: when to connect to the source, what to acknowledge, and when to take over.
//! The SlotLink actor holds the sockets, and the engine applies what they bring.

use std::collections::VecDeque;
use std::sync::Arc;

use super::protocol::{self, Contact, Exchange, Marker};
use super::{Condition, Context, LinkOrder, Migration, RETRY_MILLIS, Stage, Task};
use super::{check_may_begin, sole_owner};
use crate::cluster::{MYSELF, NodeId, SlotSet};
use crate::gauge::Gauge;
use crate::replication::{StreamChunk, random_id};
use crate::resp::{Error, Outcome};
use crate::settings::ClientClass;

/// The longest that a takeover waits for replicas, as the source holds its clients' writes meanwhile.
const REPLICA_WAIT_MILLIS: i64 = 1000;
/// Acknowledgements that are closer together than this are remembered as one.
const ACK_GRAIN_MILLIS: i64 = 100;

/// One attempt to import, from connecting to the first failure.
pub struct ImportPlan {
    /// Events of an earlier one are ignored.
    pub session: u64,
    pub source: Contact,
    pub main_handshake: [Exchange; 2],
    pub snapshot_handshake: Exchange,
    /// How many bytes of the main channel to read during the snapshot. The rest waits at the source.
    pub buffer_limit: usize,
    /// Counts those bytes.
    pub memory: Gauge,
}

/// What the SlotLink actor reports of an attempt.
pub enum ImportEvent {
    /// The source has begun its snapshot.
    Accepted,
    Snapshot(StreamChunk),
    /// With whether more of what came during the snapshot is to follow.
    Stream(StreamChunk, bool),
    Lost(String),
}

pub(super) struct Import {
    pub task: Task,
    /// After a failover in it, the import goes on from the new master.
    source_shard: NodeId,
    /// The database that the source's commands have selected.
    db: usize,
    /// The bytes of the main channel that have been applied.
    applied: u64,
    /// The acknowledgements at which the source may have begun to hold writes: when, and of what.
    acks: VecDeque<(i64, u64)>,
    acknowledged_at: i64,
    /// Where the log's feed and the replicas' stood at the end of the stream.
    final_offsets: (u64, u64),
}

impl Import {
    fn is_connected(&self) -> bool {
        !matches!(self.task.stage, Stage::Pending | Stage::Failed)
    }

    fn acknowledge(&mut self, now: i64) -> LinkOrder {
        match self.acks.back_mut() {
            Some((at, offset)) if now - *at < ACK_GRAIN_MILLIS || *offset == self.applied => {
                *offset = self.applied
            }
            _ => self.acks.push_back((now, self.applied)),
        }
        self.acknowledged_at = now;
        LinkOrder::Acknowledge(protocol::acknowledgement(self.task.stage, self.applied))
    }

    /// The source gives up a handoff that takes too long, and takes writes again. A takeover after
    /// that would lose them, so it is made only in the first half of that time.
    fn time_left(&self, cx: &Context) -> i64 {
        let held_since = self.acks.front().map_or(0, |(at, _)| *at);
        cx.settings.write_pause_timeout / 2 - (cx.now - held_since)
    }

    /// The source deletes its keys next, so a power loss or a failover here must not lose them.
    fn is_stored(&self, cx: &Context) -> bool {
        let ((log, stream), waited) = (self.final_offsets, cx.now - self.task.updated_at);
        let mut online = cx.replication.replicas().iter().filter(|replica| replica.is_online());
        cx.persistence.has_stored(log, cx.settings)
            && (waited >= REPLICA_WAIT_MILLIS.min(self.time_left(cx))
                || online.all(|replica| replica.has_reached(stream, false)))
    }
}

impl Migration {
    /// CLUSTER MIGRATION IMPORT. Returns the task's id.
    pub fn begin_import(&mut self, slots: SlotSet, cx: &mut Context) -> Outcome<String> {
        check_may_begin(cx.cluster)?;
        let source = sole_owner(cx.cluster, &slots)?;
        if source == MYSELF {
            return Err(Error::new("this node is already the owner of the slot range"));
        }
        if let Some(Import { task, .. }) = self.import.as_deref() {
            let overlaps =
                |range: &[u16; 2]| (range[0]..=range[1]).any(|it| task.slots.contains(it));
            if let Some([first, last]) = slots.ranges().find(overlaps) {
                return Err(Error::new(format_args!(
                    "overlapping import exists for slot range: {first}-{last}"
                )));
            }
            if task.stage != Stage::Failed {
                return Err(Error::new("another ASM task is already in progress"));
            }
            self.end_import(Stage::Canceled, "Cancelled due to a new import".into(), cx);
        }
        let (id, source) = (random_id(&mut self.rng), cx.cluster.node(source));
        self.import = Some(Box::new(Import {
            task: Task::import(id.clone(), slots, [source.id, cx.cluster.myself().id], cx.now),
            source_shard: source.shard,
            db: 0,
            applied: 0,
            acks: VecDeque::new(),
            acknowledged_at: 0,
            final_offsets: (0, 0),
        }));
        Ok(id)
    }

    /// The slots into which an attempt is bringing keys.
    pub fn importing_slots(&self) -> Option<&Arc<SlotSet>> {
        self.import.as_ref().filter(|import| import.is_connected()).map(|it| &it.task.slots)
    }

    pub fn is_current_session(&self, session: u64) -> bool {
        self.session == session
    }

    /// The database in which the source's next command runs.
    pub fn import_db(&self) -> usize {
        self.import.as_ref().map_or(0, |import| import.db)
    }

    /// Takes an event of the current session, once its commands are applied and have selected `db`.
    pub fn import_event(&mut self, event: ImportEvent, db: usize, cx: &mut Context) {
        let Some(import) = &mut self.import else { return };
        (import.db, import.task.heard_at) = (db, cx.now);
        let stage = match &event {
            ImportEvent::Accepted => Stage::ReceivingSnapshot,
            ImportEvent::Snapshot(chunk) if !Marker::SnapshotEnd.ends(chunk) => import.task.stage,
            ImportEvent::Snapshot(_) => {
                import.db = 0;
                Stage::ApplyingStream
            }
            ImportEvent::Stream(chunk, is_buffered) => {
                import.applied += chunk.bytes.len() as u64;
                let is_far = |(_, offset): &mut (i64, u64)| {
                    import.applied - *offset > (cx.settings.handoff_lag + chunk.bytes.len()) as u64
                };
                while import.acks.len() > 1 && import.acks.pop_front_if(is_far).is_some() {}
                match is_buffered {
                    _ if Marker::StreamEnd.ends(chunk) => Stage::Takeover,
                    true => Stage::ApplyingBuffer,
                    false => Stage::ApplyingStream,
                }
            }
            ImportEvent::Lost(problem) => return self.fail_attempt(problem.clone(), cx),
        };
        if let ImportEvent::Snapshot(chunk) | ImportEvent::Stream(chunk, _) = &event {
            self.stats.imported_bytes += chunk.bytes.len() as u64;
        }
        if stage != import.task.stage {
            import.task.enter(stage, cx.now);
        }
        match stage {
            // The first one also tells the source that the snapshot is applied.
            Stage::ApplyingBuffer | Stage::ApplyingStream => {
                self.link_orders.push(import.acknowledge(cx.now))
            }
            Stage::Takeover => {
                import.final_offsets = cx.keyspace.feed.offsets();
                cx.persistence.sync_log_soon();
                cx.replication.request_acks();
            }
            _ => {}
        }
    }

    /// Ends the import for a reason that another attempt would meet again.
    pub fn refuse_import(&mut self, problem: String, cx: &mut Context) {
        self.end_import(Stage::Canceled, problem, cx);
    }

    /// Fails the attempt if something else has deleted keys that it has brought.
    pub fn check_import_is_whole(&mut self, cx: &mut Context) {
        if cx.keyspace.is_import_damaged() {
            self.fail_attempt("The imported keys were flushed".into(), cx);
        }
    }

    pub(super) fn advance_import(&mut self, condition: Condition, cx: &mut Context) {
        self.check_import_is_whole(cx);
        let Some(import) = &mut self.import else { return };
        match import.task.stage {
            Stage::Failed if (0..RETRY_MILLIS).contains(&(cx.now - import.task.updated_at)) => {}
            Stage::Pending | Stage::Failed if condition.may_write => self.connect(condition, cx),
            Stage::Takeover if import.time_left(cx) < 0 => self.fail_attempt(
                "It is too late to take over, as the source may write again".into(),
                cx,
            ),
            Stage::Takeover => {
                let may_claim =
                    condition.may_write && condition.can_save_claim && cx.cluster.is_up();
                if may_claim && import.is_stored(cx) {
                    self.take_over(cx);
                }
            }
            Stage::ApplyingBuffer | Stage::ApplyingStream
                if !(0..1000).contains(&(cx.now - import.acknowledged_at)) =>
            {
                self.link_orders.push(import.acknowledge(cx.now))
            }
            _ => {}
        }
    }

    /// Begins an attempt, once the slots are empty.
    fn connect(&mut self, condition: Condition, cx: &mut Context) {
        let Some(import) = &mut self.import else { return };
        let slots = import.task.slots.clone();
        if self.trim.is_running() {
            return;
        }
        if slots.iter().any(|slot| cx.keyspace.count_in_slot(slot) > 0) {
            return self.trim_slots(&slots, cx);
        }
        let Ok(source) = sole_owner(cx.cluster, &slots) else { return };
        let task = &mut import.task;
        task.retries += u64::from(task.started_at.is_some());
        task.source = cx.cluster.node(source).id;
        task.start(Stage::Connecting, cx.now);
        (import.db, import.applied) = (0, 0);
        import.acks.clear();
        let limit = Some(cx.settings.output_limits[ClientClass::Replica].hard);
        self.link_orders.push(LinkOrder::Import(ImportPlan {
            session: self.session,
            source: Contact::of(source, cx),
            main_handshake: protocol::main_handshake(task),
            snapshot_handshake: protocol::snapshot_handshake(task),
            buffer_limit: limit
                .filter(|it| *it > 0)
                .unwrap_or(usize::MAX)
                .min(condition.memory_available / 16),
            memory: self.input_memory.clone(),
        }));
        self.announcements.push(protocol::describe(task, Stage::Connecting));
        let description = protocol::describe(task, Stage::ReceivingSnapshot);
        cx.keyspace.protect_import(Some((slots, description)));
        self.review_stale_slots(cx);
    }

    fn take_over(&mut self, cx: &mut Context) {
        self.check_import_topology(cx);
        if let Some(slots) = self.importing_slots() {
            cx.cluster.claim(slots);
            self.end_import(Stage::Completed, String::new(), cx);
        }
    }

    pub(super) fn check_import_topology(&mut self, cx: &mut Context) {
        let Some(import) = &self.import else { return };
        let owner = sole_owner(cx.cluster, &import.task.slots).ok().map(|it| cx.cluster.node(it));
        let is_source = owner.is_some_and(|owner| owner.id == import.task.source);
        let is_successor = owner.is_some_and(|owner| owner.shard == import.source_shard);
        if cx.cluster.myself().is_replica || !(is_source || is_successor) {
            self.end_import(Stage::Canceled, "Cancelled due to a change in the cluster".into(), cx);
        } else if !is_source && import.is_connected() {
            self.fail_attempt("The source has been replaced by its replica".into(), cx);
        }
    }

    /// Closes the attempt's connections, and tells the replicas how it has ended.
    fn disconnect(&mut self, stage: Stage, cx: &mut Context) {
        if let Some(import) = self.import.as_ref().filter(|import| import.is_connected()) {
            self.announcements.push(protocol::describe(&import.task, stage));
            self.link_orders.push(LinkOrder::Stop);
            self.session += 1;
            cx.keyspace.protect_import(None);
        }
    }

    fn fail_attempt(&mut self, problem: String, cx: &mut Context) {
        self.disconnect(Stage::Failed, cx);
        let Some(Import { task, .. }) = self.import.as_deref_mut() else { return };
        // A source that stays away would otherwise fill the log.
        if task.last_error != problem {
            log::warn!("{task} failed, and will be tried again: {problem}");
        }
        task.enter(Stage::Failed, cx.now);
        task.last_error = problem;
        self.review_stale_slots(cx);
    }

    pub(super) fn end_import(&mut self, stage: Stage, error: String, cx: &mut Context) {
        self.disconnect(stage, cx);
        if let Some(import) = self.import.take() {
            self.archive(import.task, stage, error, cx);
            self.review_stale_slots(cx);
        }
    }
}
