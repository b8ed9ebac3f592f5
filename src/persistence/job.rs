//! One snapshot on its way to the disk or to replicas. The executor walks the keyspace in slices, and
//! the writer's thread encodes them. A job paces the walk by the writer's reports, so that little waits
//! in memory, and hands over the old values that clients' writes have copied meanwhile.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering};

use super::BUCKETS_PER_STEP;
use super::tasks::{Plan, Purpose, SliceTask, SnapshotTask, Task};
use super::writer::SPOOLED_IN_MEMORY;
use crate::formats::rdb;
use crate::keyspace::{Keyspace, Slice};
use crate::settings::Settings;

/// The walk stays this many slices ahead of the writer.
const SLICES_AHEAD: usize = 3;
/// With each slice, the writer passes on up to this much more than it is given.
const BACKLOG_STEP: usize = 2 * Slice::FULL;
/// The writer's buffers, and what is on its way from there to the replicas.
const WRITER_BYTES: usize = 512 * 1024;

/// What the engine knows of how fast the snapshot may go.
#[derive(Clone, Copy, Default)]
pub struct Pace {
    /// How many more bytes the slowest replica's queue takes.
    pub room: usize,
    /// `snapshot-memory-limit` for the copies, in bytes.
    pub copies_limit: usize,
}

/// A slice that the writer has and has not reported on.
struct Sent {
    keys: usize,
    bytes: usize,
    is_copies: bool,
    room: usize,
}

pub(super) enum Stage {
    /// The log is moving on to a new file. The folder is not ours to write in until it has.
    Rotating(Box<Plan>),
    Walking,
    /// The writer has all of the data, and is passing on what it has spooled.
    Draining,
    Finishing,
    Committing,
}

pub struct Job {
    pub purpose: Purpose,
    /// Unix milliseconds.
    pub started_at: i64,
    /// When the writer last reported on a slice.
    pub reported_at: i64,
    pub keys_total: usize,
    pub keys_written: usize,
    pub(super) writes_at_start: u64,
    pub(super) stage: Stage,
    pub(super) is_rdb: bool,
    /// It began after a background fsync had failed, so it replaces the doubtful file.
    pub(super) repairs_log: bool,
    is_cancelled: Arc<AtomicBool>,
    pub(super) key_delay: Arc<AtomicU64>,
    pub pace: Pace,
    sent: VecDeque<Sent>,
    /// The memory of those slices that the walk has filled, and of those that writes have.
    sent_bytes: [usize; 2],
    spooled: Arc<AtomicUsize>,
    /// The most that writes can copy of the graphs, which are written before the first slice.
    graph_bytes: usize,
    /// What the writer has in order and has not passed on, as of its last report.
    backlog: usize,
}

impl Job {
    /// Makes now the snapshot's instant.
    pub(super) fn begin(
        purpose: Purpose,
        keyspace: &mut Keyspace,
        settings: &Arc<Settings>,
    ) -> Self {
        let options = rdb::Options {
            compression: settings.rdb_compression,
            checksum: settings.rdb_checksum,
            version: settings.compatibility_target.rdb_version(keyspace.oldest_rdb_version()),
            created_at_millis: keyspace.now(),
            is_aof_base: purpose == Purpose::Rewrite,
        };
        let plan = Plan {
            purpose,
            settings: settings.clone(),
            options,
            sizes: keyspace.begin_snapshot(),
            libraries: keyspace.libraries.sources(),
            search: keyspace.saved_search(),
            graphs: match purpose {
                Purpose::Dump | Purpose::Rewrite => keyspace.share_graphs(),
                Purpose::Replicas { .. } | Purpose::Slots => Vec::new(),
            },
            usage: keyspace.usage(),
            position: keyspace.feed.position().filter(|_| purpose != Purpose::Rewrite),
            import: keyspace
                .import_description()
                .filter(|_| matches!(purpose, Purpose::Replicas { .. })),
            is_cancelled: Arc::default(),
            key_delay: Arc::new(settings.key_save_delay.into()),
            spooled: Arc::default(),
        };
        Self {
            purpose,
            started_at: keyspace.now(),
            reported_at: keyspace.now(),
            keys_total: plan.sizes.iter().map(|size| size.keys).sum(),
            keys_written: 0,
            writes_at_start: keyspace.journal.writes(),
            is_rdb: settings.aof_rdb_preamble,
            repairs_log: false,
            is_cancelled: plan.is_cancelled.clone(),
            key_delay: plan.key_delay.clone(),
            spooled: plan.spooled.clone(),
            graph_bytes: plan.graphs.iter().map(|(_, graph)| graph.heap_bytes()).sum(),
            stage: Stage::Rotating(Box::new(plan)),
            pace: Pace::default(),
            sent: VecDeque::new(),
            sent_bytes: [0; 2],
            backlog: 0,
        }
    }

    pub(super) fn start_writing(&mut self, tasks: &mut Vec<Task>) {
        if let Stage::Rotating(plan) = std::mem::replace(&mut self.stage, Stage::Walking) {
            tasks.push(Task::Snapshot(SnapshotTask::Begin(*plan)));
        }
    }

    pub fn is_cancelled(&self) -> bool {
        self.is_cancelled.load(Ordering::Relaxed)
    }

    pub(super) fn cancel(&mut self, keyspace: &mut Keyspace) {
        self.is_cancelled.store(true, Ordering::Relaxed);
        keyspace.abandon_snapshot();
    }

    /// The memory that clients' writes have made the snapshot take. The walk's is no part of it.
    #[inline]
    pub fn copies_bytes(&self, keyspace: &Keyspace) -> usize {
        let unspilled = self.spooled.load(Ordering::Relaxed).saturating_sub(2 * SPOOLED_IN_MEMORY);
        keyspace.copies_bytes() + self.sent_bytes[1] + unspilled
    }

    /// The memory of all that is captured and not written yet.
    #[inline]
    pub fn buffer_bytes(&self, keyspace: &Keyspace) -> usize {
        // A buffer that is still being filled may have as much room again.
        keyspace.copies_bytes()
            + keyspace.copies_weight()
            + self.sent_bytes.iter().sum::<usize>()
            + self.spooled.load(Ordering::Relaxed)
            + self.graph_bytes
            + WRITER_BYTES
    }

    /// Hands over what writes have captured, and takes one step of the walk if the writer is keeping
    /// up. Each slice's report leads to another step, so an empty slice is sent too.
    pub(super) fn advance(&mut self, keyspace: &mut Keyspace, tasks: &mut Vec<Task>) {
        if !matches!(self.stage, Stage::Walking | Stage::Draining) {
            return;
        }
        let is_walking = matches!(self.stage, Stage::Walking);
        if !keyspace.is_capturing() || (!is_walking && self.sent.is_empty() && self.backlog == 0) {
            self.stage = Stage::Finishing;
            return tasks.push(Task::Snapshot(SnapshotTask::Finish));
        }
        // One huge element makes a slice of any size, and the walk then waits for that one.
        let is_keeping_up =
            self.sent.len() < SLICES_AHEAD && self.sent_bytes[0] < 2 * SLICES_AHEAD * Slice::FULL;
        // A slow replica sets the walk's pace, unless only the walk can give memory back.
        let is_urgent = keyspace.retained_bytes() > 0
            || self.copies_bytes(keyspace) >= self.pace.copies_limit / 2;
        let walks = is_walking && is_keeping_up && (self.backlog < BACKLOG_STEP || is_urgent);
        if keyspace.copies_weight() >= if walks { 1 } else { Slice::FULL } {
            self.send(keyspace.take_copies(), true, false, tasks);
        }
        if walks {
            // Keys of other slots take time without filling the slice.
            let share = if self.purpose == Purpose::Slots { 4 } else { 1 };
            let slice = keyspace.walk_snapshot(BUCKETS_PER_STEP / share);
            self.send(slice, false, !keyspace.is_walking(), tasks);
        } else if is_keeping_up && self.backlog > 0 && self.room() > 0 {
            self.send(Slice::default(), false, false, tasks);
        }
    }

    /// How many more bytes the writer may pass on.
    fn room(&self) -> usize {
        let (Purpose::Replicas { .. } | Purpose::Slots) = self.purpose else { return usize::MAX };
        self.pace.room.saturating_sub(self.sent.iter().map(|sent| sent.room).sum())
    }

    fn send(&mut self, slice: Slice, is_copies: bool, is_last: bool, tasks: &mut Vec<Task>) {
        let (bytes, room) = (slice.heap_bytes(), self.room().min(slice.weight + BACKLOG_STEP));
        self.sent_bytes[usize::from(is_copies)] += bytes;
        self.sent.push_back(Sent { keys: slice.key_count(), bytes, is_copies, room });
        if is_last {
            self.stage = Stage::Draining;
        }
        // The walk alone spools no more than one value, and may do so in memory.
        let is_walk_alone = !is_copies
            && self.backlog < BACKLOG_STEP
            && self.purpose != Purpose::Replicas { is_diskless: false };
        let spool_limit = if is_walk_alone { usize::MAX } else { self.pace.copies_limit };
        tasks.push(Task::Snapshot(SnapshotTask::Write(SliceTask {
            slice,
            is_last,
            room,
            spool_limit,
        })));
    }

    pub(super) fn slice_written(&mut self, backlog: usize, now: i64) {
        let sent = self.sent.pop_front().expect("only a slice is reported");
        self.sent_bytes[usize::from(sent.is_copies)] -= sent.bytes;
        self.keys_written += sent.keys;
        self.graph_bytes = 0;
        (self.backlog, self.reported_at) = (backlog, now);
    }
}
