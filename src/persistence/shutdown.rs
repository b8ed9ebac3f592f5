//! Making the data safe before the process ends. No command runs meanwhile.

use super::tasks::{DiskResult, Purpose};
use super::{Event, Loading, Mode, Persistence};
use crate::keyspace::Keyspace;
use crate::settings::{Settings, ShutdownOptions};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    /// For a snapshot that was running to end.
    Clearing {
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
}

impl Persistence {
    pub fn is_shutting_down(&self) -> bool {
        self.shutdown.is_some()
    }

    pub fn is_ready_to_exit(&self) -> bool {
        self.shutdown.as_ref().is_some_and(|shutdown| shutdown.phase == Phase::Ready)
    }

    pub fn begin_shutdown(
        &mut self,
        options: ShutdownOptions,
        keyspace: &mut Keyspace,
        settings: &Settings,
    ) {
        // Half a script is never saved, so nothing may wait for a snapshot.
        let is_forced = options.contains(ShutdownOptions::FORCE) || keyspace.is_mid_script;
        self.dumps.is_scheduled &= !keyspace.is_mid_script;
        let then_save = options.contains(ShutdownOptions::SAVE)
            || !(options.contains(ShutdownOptions::NOSAVE) || settings.save_rules.is_empty());
        // Half a load must not replace the files that it came from.
        let phase = if self.loading.as_ref().is_some_and(Loading::is_reading) {
            Phase::Ready
        } else {
            Phase::Clearing { then_save }
        };
        self.shutdown = Some(Shutdown { phase, is_forced });
        if self.is_saving_in_background() {
            self.cancel(Purpose::Dump, keyspace);
        }
        self.unschedule_dump();
        self.cancel_transfer(keyspace);
        // A log with no base yet is what the next start would load, so its first rewrite is needed.
        let needs_base = self.log.mode == Mode::Starting && !is_forced;
        if !needs_base {
            self.cancel(Purpose::Rewrite, keyspace);
        }
        self.rewrites.is_scheduled = needs_base
            && self
                .job
                .as_ref()
                .is_none_or(|job| job.purpose != Purpose::Rewrite || job.is_cancelled());
    }

    pub(super) fn advance_shutdown(&mut self, keyspace: &mut Keyspace) {
        let Some(Shutdown { mut phase, is_forced }) = self.shutdown else { return };
        if self.job.is_some() || self.dumps.is_scheduled || self.rewrites.is_scheduled {
            return;
        }
        match phase {
            Phase::Clearing { then_save: true } => {
                log::info!("Saving the final RDB snapshot before exiting.");
                phase = Phase::Saving(self.await_dump());
            }
            Phase::Clearing { .. } | Phase::Saved if self.log.mode != Mode::Off => {
                log::info!("Calling fsync() on the AOF file.");
                self.log.close(&mut keyspace.feed.log);
                phase = Phase::ClosingLog;
            }
            Phase::Clearing { .. } | Phase::Saved | Phase::ClosingLog if self.log.is_idle() => {
                phase = Phase::Ready
            }
            _ => {}
        }
        self.shutdown = Some(Shutdown { phase, is_forced });
    }

    pub(super) fn shutdown_dumped(&mut self, number: u64, outcome: &DiskResult) {
        match self.shutdown.as_mut().filter(|shutdown| shutdown.phase == Phase::Saving(number)) {
            Some(shutdown) if outcome.is_ok() || shutdown.is_forced => {
                shutdown.phase = Phase::Saved
            }
            Some(_) => self.fail_shutdown("Error trying to save the DB, can't exit."),
            None => {}
        }
    }

    pub(super) fn shutdown_rewritten(&mut self, outcome: &DiskResult) {
        if outcome.is_err()
            && self.log.mode == Mode::Starting
            && self.shutdown.as_ref().is_some_and(|shutdown| !shutdown.is_forced)
        {
            self.fail_shutdown("Writing initial AOF, can't exit.");
        }
    }

    fn fail_shutdown(&mut self, reason: &str) {
        log::warn!("{reason}");
        self.shutdown = None;
        self.events.push(Event::ShutdownFailed);
    }
}
