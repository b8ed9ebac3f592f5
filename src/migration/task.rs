//! The record of one migration, as operators see it.

use std::fmt;
use std::sync::Arc;

use crate::cluster::{NodeId, SlotSet};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    /// An import waits for old keys to be trimmed, or a requested export for its target.
    Pending,

    Connecting,
    /// The snapshot is being applied, and the source's writes are kept for later.
    ReceivingSnapshot,
    ApplyingBuffer,
    ApplyingStream,
    /// The stream has ended. The log and the replicas get its last writes.
    Takeover,

    AwaitsChannel,
    /// Another snapshot is in the way.
    AwaitsSnapshot,
    SendingSnapshot,
    SendingStream,
    /// The slots' writes are held, and a Redis is to show that it has applied them all.
    PreparingHandoff,
    /// The stream has ended, and the slots' writes are held until the target has claimed them.
    Handoff,

    Completed,
    /// An import is tried again from here.
    Failed,
    Canceled,
}

impl Stage {
    /// Its name in CLUSTER MIGRATION STATUS, and in CLUSTER GETSLOTMIGRATIONS.
    pub fn names(self) -> [&'static str; 2] {
        match self {
            Self::Pending => ["none", "connecting"],
            Self::Connecting => ["connecting", "connecting"],
            Self::ReceivingSnapshot => ["accumulate-buffer", "receiving-snapshot"],
            Self::ApplyingBuffer => ["streaming-buffer", "waiting-for-paused"],
            Self::ApplyingStream => ["wait-stream-eof", "waiting-for-paused"],
            Self::Takeover => ["takeover", "failover-granted"],
            Self::AwaitsChannel => ["wait-rdbchannel", "connecting"],
            Self::AwaitsSnapshot => ["wait-bgsave-start", "waiting-to-snapshot"],
            Self::SendingSnapshot => ["send-bulk-and-stream", "snapshotting"],
            Self::SendingStream => ["send-stream", "waiting-to-pause"],
            Self::PreparingHandoff => ["handoff-prep", "failover-paused"],
            Self::Handoff => ["handoff", "failover-granted"],
            Self::Completed => ["completed", "success"],
            Self::Failed => ["failed", "failed"],
            Self::Canceled => ["canceled", "cancelled"],
        }
    }
}

/// Times are Unix milliseconds.
pub struct Task {
    /// The target chooses it.
    pub id: String,
    /// What CLUSTER MIGRATESLOTS has called it, before it had an id.
    pub name: Option<String>,
    pub is_import: bool,
    pub slots: Arc<SlotSet>,
    pub source: NodeId,
    pub target: NodeId,
    pub stage: Stage,
    pub last_error: String,
    pub retries: u64,
    pub created_at: i64,
    /// When the latest attempt began.
    pub started_at: Option<i64>,
    /// When it came to its stage.
    pub updated_at: i64,
    pub ended_at: Option<i64>,
    /// When the other side last showed progress.
    pub heard_at: i64,
    /// How long the source held the slots' writes.
    pub write_pause_millis: i64,
}

impl Task {
    pub(super) fn export(
        id: String,
        slots: SlotSet,
        [source, target]: [NodeId; 2],
        now: i64,
    ) -> Self {
        Self {
            id,
            name: None,
            is_import: false,
            slots: Arc::new(slots),
            source,
            target,
            stage: Stage::Pending,
            last_error: String::new(),
            retries: 0,
            created_at: now,
            started_at: None,
            updated_at: now,
            ended_at: None,
            heard_at: now,
            write_pause_millis: 0,
        }
    }

    pub(super) fn import(id: String, slots: SlotSet, ends: [NodeId; 2], now: i64) -> Self {
        Self { is_import: true, ..Self::export(id, slots, ends, now) }
    }

    pub(super) fn enter(&mut self, stage: Stage, now: i64) {
        (self.stage, self.updated_at) = (stage, now);
    }

    pub(super) fn start(&mut self, stage: Stage, now: i64) {
        log::info!("{self} started for slots: {}", self.slots);
        self.enter(stage, now);
        (self.started_at, self.heard_at) = (Some(now), now);
    }

    pub(super) fn end(&mut self, stage: Stage, error: String, now: i64) {
        match stage {
            Stage::Completed => log::info!("{self} completed for slots: {}", self.slots),
            _ => log::warn!("{self} {}: {error}", stage.names()[0]),
        }
        self.enter(stage, now);
        (self.last_error, self.ended_at) = (error, Some(now));
    }
}

/// For the log.
impl fmt::Display for Task {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{} task {}", if self.is_import { "Import" } else { "Migrate" }, self.id)
    }
}
