//! Making the data safe before the process ends. No command runs meanwhile.

use super::tasks::{DiskResult, Purpose};
use super::{Event, Loading, Mode, Persistence};
use crate::keyspace::Keyspace;
use crate::settings::{Settings, ShutdownOptions};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    /// For a snapshot that was running to end.
    AwaitingSnapshot {
        then_save: bool,
    },
    Saving(u64),
    Saved,
    ClosingLog,
    Ready,
}

pub(super) struct Shutdown {
    phase: Phase,
    /// Exit even if the data cannot be saved.
    is_forced: bool,
    /// Why the final dump failed.
    dump_error: Option<String>,
    has_retried_rewrite: bool,
}

impl Persistence {
    pub fn is_shutting_down(&self) -> bool {
        self.shutdown.is_some()
    }

    pub fn is_ready_to_exit(&self) -> bool {
        self.shutdown.as_ref().is_some_and(|shutdown| shutdown.phase == Phase::Ready)
    }

    /// What a shutdown that is ready to exit has left unwritten, and why.
    pub fn unwritten_at_exit(&self) -> Option<String> {
        let (log, dump_error) = (&self.log, self.shutdown.as_ref()?.dump_error.as_ref());
        let log_error = match log.mode {
            // A load has changed nothing, and a master's snapshot can be had again.
            _ if self.loading.is_some() && !log.is_rebuilding => None,
            Mode::Off => None,
            Mode::Starting => log.failure.as_deref().or(Some("it has no base yet")),
            Mode::On => log.sync_error.as_deref().or(log.failure.as_deref()),
        };
        log_error
            .map(|error| format!("the append only file lacks writes: {error}"))
            .or(dump_error.map(|error| format!("the final snapshot was not saved: {error}")))
    }

    pub fn begin_shutdown(
        &mut self,
        options: ShutdownOptions,
        keyspace: &mut Keyspace,
        settings: &Settings,
    ) {
        self.fail_backup("the server is shutting down", keyspace);
        let is_forced = options.contains(ShutdownOptions::FORCE) || keyspace.is_mid_script;
        let then_save = options.contains(ShutdownOptions::SAVE)
            || !(options.contains(ShutdownOptions::NOSAVE) || settings.save_rules.is_empty());
        // Half a load must not replace the files that it came from.
        let phase = if self.loading.as_ref().is_some_and(Loading::is_reading) {
            Phase::Ready
        } else {
            Phase::AwaitingSnapshot { then_save }
        };
        self.shutdown =
            Some(Shutdown { phase, is_forced, dump_error: None, has_retried_rewrite: false });
        if self.is_saving_in_background() {
            self.cancel(Purpose::Dump, keyspace);
        }
        self.unschedule_dump();
        self.cancel_transfer(keyspace);
        self.cancel(Purpose::Slots, keyspace);
        // A log with no base yet is what the next start would load, so its first rewrite is needed.
        let needs_base = self.log.mode == Mode::Starting && (self.log.is_rebuilding || !is_forced);
        if !needs_base {
            self.cancel(Purpose::Rewrite, keyspace);
        }
        let is_base_coming = self
            .job
            .as_ref()
            .is_some_and(|job| job.purpose == Purpose::Rewrite && !job.is_cancelled());
        self.rewrites.is_scheduled = needs_base && (self.rewrites.is_scheduled || !is_base_coming);
    }

    pub(super) fn advance_shutdown(&mut self, keyspace: &mut Keyspace) {
        let Some(Shutdown { mut phase, .. }) = self.shutdown else { return };
        // Half a script is never saved, so nothing may wait for a snapshot.
        self.dumps.is_scheduled &= !keyspace.is_mid_script;
        self.rewrites.is_scheduled &= !keyspace.is_mid_script;
        if self.job.is_some() || self.dumps.is_scheduled || self.rewrites.is_scheduled {
            return;
        }
        let log = &mut self.log;
        match phase {
            Phase::AwaitingSnapshot { then_save: true } => {
                log::info!("Saving the final RDB snapshot before exiting.");
                phase = Phase::Saving(self.await_dump());
            }
            // By then each reply that was held for the log has left, or has been taken back.
            Phase::AwaitingSnapshot { .. } | Phase::Saved
                if log.has_caught_up(&keyspace.feed.log) =>
            {
                if log.mode != Mode::Off {
                    log::info!("Calling fsync() on the AOF file.");
                }
                log.close(&mut keyspace.feed.log);
                phase = Phase::ClosingLog;
            }
            Phase::ClosingLog if !log.is_idle() || log.is_syncing => {}
            Phase::ClosingLog if log.mode == Mode::On && log.sync_error.is_some() => {
                self.rebuild_log(keyspace)
            }
            Phase::ClosingLog => phase = Phase::Ready,
            _ => {}
        }
        self.shutdown.iter_mut().for_each(|shutdown| shutdown.phase = phase);
    }

    pub(super) fn shutdown_dumped(&mut self, number: u64, outcome: &DiskResult) {
        match self.shutdown.as_mut().filter(|shutdown| shutdown.phase == Phase::Saving(number)) {
            Some(shutdown) if outcome.is_ok() || shutdown.is_forced => {
                (shutdown.phase, shutdown.dump_error) = (Phase::Saved, outcome.clone().err())
            }
            Some(_) => self.fail_shutdown("Error trying to save the DB, can't exit."),
            None => {}
        }
    }

    /// The rewrite that was to give the log its base has failed. It gets a second try, as the
    /// cause may be over: whoever deleted the log may have deleted its temporary file too.
    pub(super) fn shutdown_lacks_log(&mut self) {
        let Some(shutdown) = &mut self.shutdown else { return };
        if !std::mem::replace(&mut shutdown.has_retried_rewrite, true) {
            self.rewrites.is_scheduled = true;
        } else if !shutdown.is_forced {
            self.fail_shutdown("Writing initial AOF, can't exit.");
        }
    }

    fn fail_shutdown(&mut self, reason: &str) {
        log::warn!("{reason}");
        self.shutdown = None;
        self.events.push(Event::ShutdownFailed);
    }
}
