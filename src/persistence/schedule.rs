//! The rules by which dumps and rewrites start by themselves.

use std::sync::Arc;

use super::tasks::{Purpose, SnapshotTask, Task};
use super::{BUCKETS_PER_STEP, Mode, Persistence};
use crate::keyspace::Keyspace;
use crate::settings::Settings;

/// The wait after one failure. It doubles with each that follows.
const FIRST_RETRY_MILLIS: i64 = 1000;
/// Writes are being refused meanwhile, or are not being logged.
const URGENT_RETRY_MILLIS: i64 = 5000;
const SLOW_RETRY_MILLIS: i64 = 3_600_000;

/// How dumps, or rewrites, have gone. Times are Unix milliseconds.
#[derive(Default)]
pub struct History {
    pub is_scheduled: bool,
    /// How many have begun, which numbers the latest.
    pub started: u64,
    /// What `started` was when the statistics were reset.
    pub started_at_reset: u64,
    pub consecutive_failures: u32,
    pub succeeded_at: i64,
    pub last_duration: Option<i64>,
    began_at: i64,
    ended_at: i64,
}

impl History {
    pub(super) fn start(&mut self, now: i64) {
        (self.is_scheduled, self.began_at) = (false, now);
        self.started += 1;
    }

    pub(super) fn end(&mut self, is_ok: bool, now: i64) {
        (self.last_duration, self.ended_at) = (Some(now - self.began_at), now);
        if is_ok {
            (self.consecutive_failures, self.succeeded_at) = (0, now);
        } else {
            self.consecutive_failures += 1;
        }
    }

    fn is_retry_due(&self, longest: i64, now: i64) -> bool {
        let rest = self
            .consecutive_failures
            .checked_sub(1)
            .map_or(0, |doublings| FIRST_RETRY_MILLIS << doublings.min(20));
        !(0..rest.min(longest)).contains(&(now - self.ended_at))
    }
}

impl Persistence {
    pub fn unsaved_changes(&self, keyspace: &Keyspace) -> u64 {
        keyspace.journal.writes() - self.writes_saved
    }

    pub fn reset_stats(&mut self) {
        [&mut self.dumps, &mut self.rewrites]
            .into_iter()
            .for_each(|history| history.started_at_reset = history.started);
    }

    /// Schedules what the settings call for. Returns false while there is work for another tick.
    pub fn tick(&mut self, keyspace: &mut Keyspace, settings: &Arc<Settings>) -> bool {
        self.log.may_retry = true;
        if self.job.is_none() && self.loading.is_none() && self.shutdown.is_none() {
            self.dumps.is_scheduled |= self.is_dump_due(keyspace, settings);
            self.rewrites.is_scheduled |= self.is_rewrite_due(keyspace.now(), settings);
            self.save_graphs_if_due(keyspace, settings);
        }
        if keyspace.is_capturing() {
            return true;
        }
        keyspace.walk_snapshot(BUCKETS_PER_STEP);
        !keyspace.is_walking()
    }

    /// The next snapshot may be far off, and one that follows a load at once has few links.
    fn save_graphs_if_due(&mut self, keyspace: &mut Keyspace, settings: &Arc<Settings>) {
        let purpose = match self.log.mode {
            Mode::On => Purpose::Rewrite,
            _ if !settings.save_rules.is_empty() && !settings.dump_name.is_empty() => Purpose::Dump,
            _ => return,
        };
        if keyspace.are_graphs_due() {
            let task = SnapshotTask::SaveGraphs(keyspace.share_graphs(), purpose, settings.clone());
            self.tasks.push(Task::Snapshot(task));
        }
    }

    fn is_dump_due(&self, keyspace: &Keyspace, settings: &Settings) -> bool {
        let (changes, seconds) = (
            self.unsaved_changes(keyspace),
            (keyspace.now() - self.dumps.succeeded_at).max(0) as u64 / 1000,
        );
        let is_ruled = settings
            .save_rules
            .iter()
            .any(|rule| changes >= rule.changes && seconds >= rule.seconds);
        // While writes are refused the changes cannot grow to meet a rule, so a failure is retried anyway.
        let is_retry = self.dumps.consecutive_failures > 0 && !settings.save_rules.is_empty();
        (is_ruled || is_retry) && self.dumps.is_retry_due(URGENT_RETRY_MILLIS, keyspace.now())
    }

    fn is_rewrite_due(&self, now: i64, settings: &Settings) -> bool {
        let log = &self.log;
        let growth = (log.size * 100 / log.base_size.max(1)).saturating_sub(100);
        let has_grown = (1..=growth).contains(&settings.rewrite_percentage)
            && log.size > settings.rewrite_min_size as u64;
        match log.mode {
            _ if self.backup.holds_rewrites() => false,
            Mode::Off => false,
            Mode::On if log.sync_error.is_none() => {
                has_grown && self.rewrites.is_retry_due(SLOW_RETRY_MILLIS, now)
            }
            Mode::Starting | Mode::On => self.rewrites.is_retry_due(URGENT_RETRY_MILLIS, now),
        }
    }
}
