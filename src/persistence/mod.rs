//! When to save, log and load. This is a state machine with no I/O: it hands out [`Task`]s for the
//! threads that touch the disk, takes their [`Report`]s, and raises [`Event`]s for waiting clients.
//!
//! One snapshot runs at a time, for the dump or for a rewrite. SAVE, a reload and the save at
//! shutdown are the same snapshot as BGSAVE, with someone waiting for its end.

mod backup;
mod encoder;
mod failure;
mod job;
mod loading;
mod log;
mod schedule;
mod shutdown;
mod spool;
pub mod tasks;
mod writer;

use std::sync::Arc;

pub use backup::{Backup, temporary_log_folder};
pub use failure::log_failure;
use job::Stage;
pub use job::{Job, Pace};
pub use loading::Loading;
pub use schedule::History;
use shutdown::Shutdown;
pub use spool::SpillFile;
use tasks::{BackupStep, DiskResult, Increment, Progress, Purpose, Report, Step, Task};
pub use writer::Writer;

pub use self::log::{Log, Mode};
use crate::cluster::SlotSet;
use crate::keyspace::Keyspace;
use crate::settings::{FsyncPolicy, Settings};

/// How far one step of a snapshot's walk goes if it finds too little to fill a slice.
const BUCKETS_PER_STEP: usize = 2048;

pub enum Event {
    /// The dump with this number has ended, and was not cancelled.
    Dumped(u64, DiskResult),
    Loaded(DiskResult),
    ShutdownFailed,
    /// A backup's step has ended, or never will.
    Backup(BackupStep, DiskResult),
    /// The snapshot for replicas or for a migration's target has ended, and all of it has been handed over.
    Transferred(Purpose, DiskResult),
}

#[derive(Default)]
pub struct Persistence {
    job: Option<Job>,
    log: Log,
    dumps: History,
    rewrites: History,
    backup: Backup,
    loading: Option<Loading>,
    last_load: Progress,
    /// The journal's count of writes at the instant of the last dump.
    writes_saved: u64,
    /// The last dump that a client or the shutdown waits for. Its failure goes to them alone.
    awaited_dump: u64,
    shutdown: Option<Shutdown>,
    tasks: Vec<Task>,
    events: Vec<Event>,
}

impl Persistence {
    /// The snapshot that is being written.
    #[inline]
    pub fn job(&self) -> Option<&Job> {
        self.job.as_ref()
    }

    #[inline]
    pub fn log(&self) -> &Log {
        &self.log
    }

    #[cfg(test)]
    pub fn log_mut(&mut self) -> &mut Log {
        &mut self.log
    }

    pub fn dumps(&self) -> &History {
        &self.dumps
    }

    pub fn rewrites(&self) -> &History {
        &self.rewrites
    }

    pub fn backup(&self) -> &Backup {
        &self.backup
    }

    pub fn schedule_dump(&mut self) {
        self.dumps.is_scheduled = true;
    }

    pub fn schedule_rewrite(&mut self) {
        self.rewrites.is_scheduled = true;
    }

    /// Says whether a client in WAITAOF needs the log synced, whatever `appendfsync` says.
    pub fn await_log_sync(&mut self, is_awaited: bool) {
        self.log.is_sync_awaited = is_awaited;
    }

    /// Has the next fsync of `appendfsync everysec` not wait for its second.
    pub fn sync_log_soon(&mut self) {
        self.log.synced_at = 0;
    }

    /// Whether the log has the feed up to `offset`, and has synced it if it is to sync at all.
    pub fn has_stored(&self, offset: u64, settings: &Settings) -> bool {
        let syncs = self.log.mode == Mode::On && self.fsync_policy(settings) != FsyncPolicy::Never;
        offset <= if syncs { self.log.synced } else { self.log.written }
    }

    fn fsync_policy(&self, settings: &Settings) -> FsyncPolicy {
        let is_suspended = settings.no_fsync_on_rewrite && self.job.is_some();
        if is_suspended { FsyncPolicy::Never } else { settings.fsync_policy }
    }

    /// Has appends to the log wait, or go on.
    pub fn gather_writes(&mut self, is_gathering: bool) {
        self.log.is_gathering = is_gathering;
    }

    /// Says how much the replicas and the memory allow the running snapshot to hand out.
    pub fn set_pace(&mut self, pace: Pace) {
        self.job.iter_mut().for_each(|job| job.pace = pace);
    }

    pub fn take_tasks(&mut self) -> Vec<Task> {
        std::mem::take(&mut self.tasks)
    }

    pub fn take_events(&mut self) -> Vec<Event> {
        std::mem::take(&mut self.events)
    }

    pub fn is_running(&self, purpose: Purpose) -> bool {
        self.job.as_ref().is_some_and(|job| job.purpose == purpose)
    }

    /// Whether a dump that nobody waits for is running.
    pub fn is_saving_in_background(&self) -> bool {
        self.is_running(Purpose::Dump) && self.dumps.started > self.awaited_dump
    }

    /// Whether a rewrite is running, or will start as soon as the log's current task is done.
    pub fn is_rewriting(&self) -> bool {
        self.is_running(Purpose::Rewrite) || (self.rewrites.is_scheduled && !self.delays_rewrite())
    }

    /// Whether a rewrite would have to wait, for another snapshot or for a backup to be sealed.
    pub fn delays_rewrite(&self) -> bool {
        self.job.is_some() || self.backup.holds_rewrites()
    }

    /// Takes back a scheduled dump that nobody waits for. Returns whether there was one.
    pub fn unschedule_dump(&mut self) -> bool {
        self.awaited_dump <= self.dumps.started && std::mem::take(&mut self.dumps.is_scheduled)
    }

    /// Asks for a dump of the data as it is from now on. Returns the number of its [`Event::Dumped`].
    pub fn await_dump(&mut self) -> u64 {
        self.dumps.is_scheduled = true;
        self.awaited_dump = self.dumps.started + 1;
        self.awaited_dump
    }

    fn may_begin_snapshot(&self, keyspace: &Keyspace) -> bool {
        self.job.is_none() && !keyspace.is_walking() && !keyspace.is_mid_script
    }

    /// Starts a dump at this instant if no other snapshot is in the way. Returns whether it did.
    pub fn try_dump(&mut self, keyspace: &mut Keyspace, settings: &Arc<Settings>) -> bool {
        if !self.may_begin_snapshot(keyspace) {
            return false;
        }
        ::log::info!("Background saving started");
        self.dumps.start(keyspace.now());
        self.job
            .insert(Job::begin(Purpose::Dump, keyspace, settings))
            .start_writing(&mut self.tasks);
        true
    }

    fn may_begin_transfer(&self, keyspace: &Keyspace) -> bool {
        self.may_begin_snapshot(keyspace)
            && self.loading.is_none()
            && self.shutdown.is_none()
            && !(self.log.is_rebuilding && self.rewrites.is_scheduled)
    }

    /// Starts a snapshot of some slots at this instant, if it can.
    pub fn try_export(
        &mut self,
        slots: &Arc<SlotSet>,
        keyspace: &mut Keyspace,
        settings: &Arc<Settings>,
    ) -> bool {
        let may_begin = self.may_begin_transfer(keyspace);
        if may_begin {
            let job = self.job.insert(Job::begin(Purpose::Slots, keyspace, settings));
            job.keys_total = keyspace.limit_snapshot_to(slots);
            job.start_writing(&mut self.tasks);
        }
        may_begin
    }

    /// Starts a snapshot for replicas at this instant, if it can.
    pub fn try_transfer(
        &mut self,
        is_diskless: bool,
        keyspace: &mut Keyspace,
        settings: &Arc<Settings>,
    ) -> bool {
        let may_begin = self.may_begin_transfer(keyspace);
        if may_begin {
            self.job
                .insert(Job::begin(Purpose::Replicas { is_diskless }, keyspace, settings))
                .start_writing(&mut self.tasks);
        }
        may_begin
    }

    /// The purpose of the snapshot for replicas, if one is running.
    pub fn transfer(&self) -> Option<Purpose> {
        self.job
            .as_ref()
            .map(|job| job.purpose)
            .filter(|purpose| matches!(purpose, Purpose::Replicas { .. }))
    }

    pub fn cancel_transfer(&mut self, keyspace: &mut Keyspace) {
        self.transfer().into_iter().for_each(|purpose| self.cancel(purpose, keyspace));
    }

    /// The data has been replaced, so the log needs a new base. Until then its files stay as they are.
    pub fn restart_log(&mut self, keyspace: &mut Keyspace) {
        self.fail_backup("the data was replaced", keyspace);
        if self.log.mode != Mode::Off {
            self.cancel(Purpose::Rewrite, keyspace);
            (self.log.mode, self.log.is_rebuilding) = (Mode::Off, true);
            self.log.close(&mut keyspace.feed.log);
        }
    }

    /// The log's files no longer hold the data, so they are made afresh from memory. Writes go on
    /// meanwhile, and are refused only if that fails.
    pub fn rebuild_log(&mut self, keyspace: &mut Keyspace) {
        self.fail_backup("the append only file is being written afresh", keyspace);
        if self.log.mode != Mode::Off {
            self.cancel(Purpose::Rewrite, keyspace);
            // A slow replica could put it off for any time.
            self.cancel_transfer(keyspace);
            self.cancel(Purpose::Slots, keyspace);
            self.log.is_rebuilding |= self.log.mode == Mode::On;
            (self.log.mode, self.log.failure) = (Mode::Starting, None);
            self.log.close(&mut keyspace.feed.log);
            self.rewrites.is_scheduled = true;
        }
    }

    /// The log must be idle, so that the file changes exactly at the snapshot's instant.
    fn try_rewrite(&mut self, keyspace: &mut Keyspace, settings: &Arc<Settings>) {
        if !self.may_begin_snapshot(keyspace) || !self.log.is_idle() || self.delays_rewrite() {
            return;
        }
        ::log::info!("Background append only file rewriting started");
        self.rewrites.start(keyspace.now());
        self.backup_rewrite_began();
        let settings = self.log.own_settings.as_ref().unwrap_or(settings);
        self.job.insert(Job::begin(Purpose::Rewrite, keyspace, settings)).repairs_log =
            self.log.sync_error.is_some();
        self.log.queue(Step::Rotate(match self.log.mode {
            Mode::Off => Increment::None,
            Mode::Starting => Increment::Provisional,
            Mode::On => Increment::Listed,
        }));
        keyspace.feed.log.is_enabled = self.log.mode != Mode::Off;
        keyspace.feed.log.forget_selection();
    }

    pub fn cancel(&mut self, purpose: Purpose, keyspace: &mut Keyspace) {
        let is_cancellable =
            |job: &&mut Job| job.purpose == purpose && !matches!(job.stage, Stage::Committing);
        if let Some(job) = self.job.as_mut().filter(is_cancellable) {
            job.cancel(keyspace);
            // For all but a large keyspace this clears the way for the next snapshot at once.
            keyspace.walk_snapshot(BUCKETS_PER_STEP);
        }
    }

    /// Does whatever has become possible. Call it between commands.
    pub fn advance(&mut self, keyspace: &mut Keyspace, settings: &Arc<Settings>) {
        if !self.loading.as_ref().is_some_and(Loading::is_reading) {
            self.advance_backup(keyspace, settings);
            self.follow_setting(keyspace, settings);
            self.advance_shutdown(keyspace);
            if self.dumps.is_scheduled {
                self.try_dump(keyspace, settings);
            } else if self.rewrites.is_scheduled {
                self.try_rewrite(keyspace, settings);
            }
        }
        if let Some(job) = &mut self.job {
            job.key_delay.store(settings.key_save_delay, std::sync::atomic::Ordering::Relaxed);
            job.advance(keyspace, &mut self.tasks);
        }
        let (policy, now) = (self.fsync_policy(settings), keyspace.now());
        self.tasks.extend(
            self.log.next_task(&mut keyspace.feed.log, policy, settings, now).map(Task::Log),
        );
        self.advance_loading(keyspace, settings);
    }

    fn follow_setting(&mut self, keyspace: &mut Keyspace, settings: &Settings) {
        if settings.append_only != self.log.is_off_for_clients() {
            return;
        }
        self.cancel(Purpose::Rewrite, keyspace);
        self.rewrites.is_scheduled = settings.append_only;
        self.log.is_rebuilding &= settings.append_only;
        self.log.failure = None;
        self.log.mode = if settings.append_only { Mode::Starting } else { Mode::Off };
        if !settings.append_only {
            self.log.close(&mut keyspace.feed.log);
        }
    }

    pub fn report(&mut self, report: Report, keyspace: &mut Keyspace, settings: &Settings) {
        match report {
            Report::SliceWritten(written) => {
                let backlog = written.as_ref().map_or(0, |written| written.backlog);
                self.job.iter_mut().for_each(|job| job.slice_written(backlog, keyspace.now()));
                if written.is_none() {
                    keyspace.abandon_snapshot();
                }
            }
            Report::SnapshotEnded(outcome) => match &mut self.job {
                Some(job)
                    if job.purpose == Purpose::Rewrite
                        && outcome.is_ok()
                        && !job.is_cancelled() =>
                {
                    job.stage = Stage::Committing;
                    self.log.queue(Step::Commit { is_rdb: job.is_rdb });
                }
                _ => self.end_job(outcome, keyspace),
            },
            Report::Logged { appended, stepped, size } => {
                match (self.log.logged(appended, size), &mut self.job) {
                    (Some(Step::Rotate(_)), Some(job)) if stepped.is_ok() => {
                        job.start_writing(&mut self.tasks)
                    }
                    (Some(Step::Rotate(_) | Step::Commit { .. }), _) => {
                        self.end_job(stepped.map(drop), keyspace)
                    }
                    (Some(Step::Backup(step)), _) => self.backup_stepped(step, stepped, keyspace),
                    _ => {}
                }
            }
            Report::Synced { offset, outcome } => self.log.note_sync(offset, outcome),
            Report::Loaded(outcome) => self.loaded(outcome, keyspace, settings),
        }
    }

    fn end_job(&mut self, outcome: DiskResult, keyspace: &mut Keyspace) {
        let job = self.job.take().expect("only a job ends");
        keyspace.abandon_snapshot();
        match job.purpose {
            // A cancellation can come too late to stop a dump.
            Purpose::Dump if job.is_cancelled() && outcome.is_err() => {
                ::log::info!("Background saving cancelled")
            }
            Purpose::Dump => self.end_dump(&job, outcome, keyspace.now()),
            Purpose::Rewrite if job.is_cancelled() => {
                ::log::info!("Background AOF rewrite cancelled");
                self.backup_rewrite_ended(&Err("its snapshot was cancelled".into()), keyspace)
            }
            Purpose::Replicas { .. } | Purpose::Slots => {
                self.events.push(Event::Transferred(job.purpose, outcome))
            }
            Purpose::Rewrite => self.end_rewrite(&job, outcome, keyspace),
        }
    }

    fn end_dump(&mut self, job: &Job, outcome: DiskResult, now: i64) {
        match &outcome {
            Ok(()) => {
                ::log::info!("DB saved on disk");
                // Scripts wait for Redis's words.
                ::log::info!("Background saving terminated with success");
                self.writes_saved = job.writes_at_start;
            }
            Err(error) => ::log::warn!("Error saving DB on disk: {error}"),
        }
        let number = self.dumps.started;
        if outcome.is_ok() || number > self.awaited_dump {
            self.dumps.end(outcome.is_ok(), now);
        }
        self.shutdown_dumped(number, &outcome);
        self.reload_dumped(number, &outcome);
        self.events.push(Event::Dumped(number, outcome));
    }

    fn end_rewrite(&mut self, job: &Job, outcome: DiskResult, keyspace: &mut Keyspace) {
        self.rewrites.end(outcome.is_ok(), keyspace.now());
        // The log may have been turned off and on again while this rewrite was being committed.
        let was_first = self.log.mode == Mode::Starting
            && keyspace.feed.log.is_enabled
            && !self.log.is_off_for_clients();
        match &outcome {
            Ok(()) => {
                ::log::info!("Background AOF rewrite finished successfully");
                self.log.base_size = self.log.size;
                self.log.sync_error.take_if(|_| job.repairs_log);
                if was_first {
                    (self.log.mode, self.log.on_since) = (Mode::On, keyspace.feed.log.offset());
                    (self.log.is_rebuilding, self.log.failure) = (false, None);
                }
            }
            Err(error) => {
                ::log::warn!("Background AOF rewrite failed: {error}");
                if was_first {
                    self.log.failure = Some(error.clone());
                    self.log.close(&mut keyspace.feed.log);
                }
            }
        }
        if was_first && outcome.is_err() {
            self.shutdown_lacks_log();
        }
        self.log_created(&outcome);
        self.backup_rewrite_ended(&outcome, keyspace);
    }
}
