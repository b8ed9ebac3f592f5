//! The append-only file, as the engine sees it: how far the feed is written, and how far synced.

use std::collections::VecDeque;
use std::sync::Arc;

use bytes::Bytes;

use super::tasks::{BackupStep, DiskResult, LogTask, Step, Sync};
use crate::keyspace::FeedStream;
use crate::settings::{FsyncPolicy, Settings};

const SYNC_EVERY_MILLIS: i64 = 1000;
/// An idle log gets an empty task this often, so that its writer notices files that have gone.
const CHECK_EVERY_MILLIS: i64 = 1000;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Mode {
    #[default]
    Off,
    /// Wanted, but its first base is not written yet, so nothing in it counts.
    Starting,
    On,
}

#[derive(Default)]
pub struct Log {
    pub mode: Mode,
    pub size: u64,
    /// The total size after the last rewrite or load, against which growth is measured.
    pub base_size: u64,
    /// Why the last append failed. It is retried until it succeeds.
    pub append_error: Option<String>,
    /// Why the file may lack acknowledged writes, as after a failed fsync. The kernel may have
    /// dropped the pages and a second fsync would not say so, so only a rewrite clears this.
    pub sync_error: Option<String>,
    /// It is `Starting` because its files were lost or damaged, not because it was off.
    pub(super) is_rebuilding: bool,
    /// Why the last attempt at a base failed, or why the log was closed with writes left over.
    pub(super) failure: Option<String>,
    /// The feed's offset when the log came on. Replies before that may not have waited for it.
    pub(super) on_since: u64,
    /// Offsets in the feed.
    pub written: u64,
    pub synced: u64,
    /// Some client waits for an fsync, so the next need not wait for its second.
    pub is_sync_awaited: bool,
    pub is_syncing: bool,
    /// Appends wait, so that more writes can share the next fsync.
    pub(super) is_gathering: bool,
    pub(super) synced_at: i64,
    last_task_at: i64,
    /// Taken from the feed, and not known to be in the file.
    unconfirmed: Vec<Bytes>,
    /// While the log is on for a backup alone: settings that name its temporary folder.
    pub(super) own_settings: Option<Arc<Settings>>,
    /// Each with the settings to take it under, if those are not the server's.
    steps: VecDeque<(Step, Option<Arc<Settings>>)>,
    under_way: Option<(u64, Sync, Option<Step>)>,
    /// A failed append is tried again on the next tick, not at once.
    pub(super) may_retry: bool,
}

impl Log {
    pub fn error(&self) -> Option<&str> {
        match self.mode {
            Mode::On => self.append_error.as_deref().or(self.sync_error.as_deref()),
            Mode::Starting if self.is_rebuilding => self.failure.as_deref(),
            Mode::Starting | Mode::Off => None,
        }
    }

    /// Whether `appendonly` is off, though a backup may be logging for itself.
    pub fn is_off_for_clients(&self) -> bool {
        self.mode == Mode::Off || self.own_settings.is_some()
    }

    pub fn is_idle(&self) -> bool {
        self.under_way.is_none() && self.steps.is_empty()
    }

    /// Whether all that was fed is in the file, or has been tried and has failed.
    pub(super) fn has_caught_up(&self, feed: &FeedStream) -> bool {
        self.is_idle() && (self.written == feed.offset() || self.append_error.is_some())
    }

    pub fn unconfirmed(&self) -> &[Bytes] {
        &self.unconfirmed
    }

    pub(super) fn queue(&mut self, step: Step) {
        self.queue_with(step, self.own_settings.clone());
    }

    pub(super) fn queue_with(&mut self, step: Step, settings: Option<Arc<Settings>>) {
        self.steps.push_back((step, settings));
    }

    pub(super) fn has_backup_step(&self) -> bool {
        let current = self.under_way.and_then(|(_, _, step)| step);
        let mut steps = self.steps.iter().map(|(step, _)| *step).chain(current);
        steps.any(|step| matches!(step, Step::Backup(_)))
    }

    /// Takes over the feed's bytes, so that what is fed later can go elsewhere.
    pub fn drain(&mut self, feed: &mut FeedStream) {
        self.unconfirmed
            .extend(Some(feed.take()).filter(|bytes| !bytes.is_empty()).map(Bytes::from));
    }

    /// Stops logging. What has been fed so far is still appended.
    pub(super) fn close(&mut self, feed: &mut FeedStream) {
        feed.is_enabled = false;
        self.queue(Step::Close);
    }

    fn sync_due(&self, offset: u64, policy: FsyncPolicy, now: i64) -> Sync {
        let is_due =
            self.is_sync_awaited || !(0..SYNC_EVERY_MILLIS).contains(&(now - self.synced_at));
        match policy {
            _ if offset == self.synced || self.mode == Mode::Off => Sync::No,
            FsyncPolicy::Always => Sync::Now,
            FsyncPolicy::EverySecond if is_due && !self.is_syncing && self.sync_error.is_none() => {
                Sync::Background
            }
            _ => Sync::No,
        }
    }

    /// The next task, if one is due and none is under way.
    pub(super) fn next_task(
        &mut self,
        feed: &mut FeedStream,
        policy: FsyncPolicy,
        settings: &Arc<Settings>,
        now: i64,
    ) -> Option<LogTask> {
        let is_resting = self.is_gathering || (self.append_error.is_some() && !self.may_retry);
        if self.under_way.is_some() || (self.steps.is_empty() && (is_resting || !feed.is_enabled)) {
            return None;
        }
        let (offset, (step, own_settings)) = (feed.offset(), self.steps.pop_front().unzip());
        let sync = match step {
            Some(Step::Rotate(_) | Step::Close | Step::Backup(BackupStep::Seal)) => Sync::Now,
            _ if self.own_settings.is_some() => Sync::No,
            _ => self.sync_due(offset, policy, now),
        };
        let is_check_due = !(0..CHECK_EVERY_MILLIS).contains(&(now - self.last_task_at));
        if offset == self.written && sync == Sync::No && step.is_none() && !is_check_due {
            return None;
        }
        self.last_task_at = now;
        self.drain(feed);
        if sync != Sync::No {
            self.synced_at = now;
        }
        self.is_syncing |= sync == Sync::Background;
        (self.under_way, self.may_retry) = (Some((offset, sync, step)), false);
        Some(LogTask {
            chunks: self.unconfirmed.clone(),
            offset,
            sync,
            step,
            settings: own_settings.flatten().unwrap_or_else(|| settings.clone()),
        })
    }

    /// Returns the step that the task had.
    pub(super) fn logged(&mut self, appended: DiskResult, size: u64) -> Option<Step> {
        let (offset, sync, step) = self.under_way.take().expect("each task is reported once");
        self.size = size;
        match (&appended, &self.append_error) {
            (Err(error), None) => log::warn!("Error writing to the AOF file: {error}"),
            (Ok(()), Some(_)) => {
                log::warn!("AOF write error looks solved, Troupe can write again.")
            }
            _ => {}
        }
        // Only a shutdown closes a log that is on.
        if step == Some(Step::Close) && self.mode == Mode::On {
            self.failure = appended.clone().err();
            if self.written < self.on_since && self.sync_error.is_none() {
                self.sync_error = self.failure.clone();
            }
        }
        if appended.is_ok() || step == Some(Step::Close) {
            (self.written, self.append_error) = (offset, None);
            self.unconfirmed.clear();
        } else {
            self.append_error = appended.clone().err();
        }
        match sync {
            Sync::Now if appended.is_ok() && self.sync_error.is_none() => self.synced = offset,
            Sync::Background if appended.is_err() => self.is_syncing = false,
            _ => {}
        }
        step
    }

    pub(super) fn note_sync(&mut self, offset: u64, outcome: DiskResult) {
        self.is_syncing = false;
        match outcome {
            Ok(()) => self.synced = self.synced.max(offset),
            Err(error) => {
                log::warn!(
                    "Fail to fsync the AOF file: {error}. Writes are refused until a rewrite has replaced it."
                );
                self.sync_error = Some(error);
            }
        }
    }
}
