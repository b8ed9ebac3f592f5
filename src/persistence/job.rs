//! One snapshot's way to the disk.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use super::BUCKETS_PER_STEP;
use super::tasks::{Plan, Purpose, SnapshotTask, Task};
use crate::formats::rdb;
use crate::keyspace::Keyspace;
use crate::settings::Settings;

/// The walk stays this many slices ahead of the writer.
const SLICES_AHEAD: usize = 3;
/// Writes capture entries whatever the disk does. With this much captured and unwritten, they wait.
const MAX_BACKLOG: usize = 16 << 20;

pub(super) enum Stage {
    /// The log is moving on to a new file. The folder is not ours to write in until it has.
    Rotating(Box<Plan>),
    Writing,
    Finishing,
    Committing,
}

pub struct Job {
    pub purpose: Purpose,
    /// Unix milliseconds.
    pub started_at: i64,
    pub keys_total: usize,
    pub keys_written: usize,
    pub(super) writes_at_start: u64,
    pub(super) stage: Stage,
    pub(super) is_rdb: bool,
    /// It began after a background fsync had failed, so it replaces the doubtful file.
    pub(super) repairs_log: bool,
    is_cancelled: Arc<AtomicBool>,
    pub(super) key_delay: Arc<AtomicU64>,
    slices_out: usize,
    weight_out: usize,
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
            has_field_expiry: keyspace.dbs().iter().any(|db| db.with_timed_fields() > 0),
            created_at_millis: keyspace.now(),
            is_aof_base: purpose == Purpose::Rewrite,
        };
        let plan = Plan {
            purpose,
            settings: settings.clone(),
            options,
            sizes: keyspace.begin_snapshot(),
            libraries: keyspace.libraries.sources(),
            usage: keyspace.usage(),
            position: keyspace.feed.position().filter(|_| purpose != Purpose::Rewrite),
            is_cancelled: Arc::default(),
            key_delay: Arc::new(settings.key_save_delay.into()),
        };
        Self {
            purpose,
            started_at: keyspace.now(),
            keys_total: plan.sizes.iter().map(|size| size.keys).sum(),
            keys_written: 0,
            writes_at_start: keyspace.journal.writes(),
            is_rdb: settings.aof_rdb_preamble,
            repairs_log: false,
            is_cancelled: plan.is_cancelled.clone(),
            key_delay: plan.key_delay.clone(),
            stage: Stage::Rotating(Box::new(plan)),
            slices_out: 0,
            weight_out: 0,
        }
    }

    pub(super) fn start_writing(&mut self, tasks: &mut Vec<Task>) {
        if let Stage::Rotating(plan) = std::mem::replace(&mut self.stage, Stage::Writing) {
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

    /// The bytes captured and not written yet.
    pub fn backlog(&self, keyspace: &Keyspace) -> usize {
        self.weight_out + keyspace.captured().map_or(0, |slice| slice.weight)
    }

    /// Whether writes will soon have to wait.
    pub fn is_pressed(&self, keyspace: &Keyspace) -> bool {
        self.backlog(keyspace) > MAX_BACKLOG / 2
            && keyspace.captured().is_some()
            && keyspace.is_walking()
            && self.slices_out > SLICES_AHEAD
    }

    #[inline]
    pub fn holds_writes(&self, keyspace: &Keyspace) -> bool {
        self.backlog(keyspace) > MAX_BACKLOG && keyspace.is_walking()
    }

    /// Takes one step of the walk if the writer is keeping up, and hands over what is captured.
    /// Each slice's report leads to another step, so an empty slice is sent too.
    pub(super) fn advance(&mut self, keyspace: &mut Keyspace, tasks: &mut Vec<Task>) {
        if !matches!(self.stage, Stage::Writing) {
            return;
        }
        let may_walk = self.slices_out < SLICES_AHEAD;
        if may_walk {
            keyspace.walk_snapshot(BUCKETS_PER_STEP);
        }
        let is_over = !keyspace.is_walking() || keyspace.captured().is_none();
        if may_walk || is_over || keyspace.captured().is_some_and(|slice| slice.is_full()) {
            let slice = keyspace.take_captured();
            self.slices_out += 1;
            self.weight_out += slice.weight;
            tasks.push(Task::Snapshot(SnapshotTask::Write(slice)));
        }
        if is_over {
            self.stage = Stage::Finishing;
            tasks.push(Task::Snapshot(SnapshotTask::Finish));
        }
    }

    pub(super) fn slice_written(&mut self, keys: usize, weight: usize) {
        self.slices_out -= 1;
        self.weight_out -= weight;
        self.keys_written += keys;
    }
}
