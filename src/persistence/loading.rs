//! Loading at start-up, and again for DEBUG RELOAD and DEBUG LOADAOF.

use std::sync::Arc;

use super::tasks::{DiskResult, Progress, Purpose, Source, Task};
use super::{Event, Mode, Persistence};
use crate::keyspace::{Db, Keyspace};
use crate::settings::Settings;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    /// For the dump with this number, which is what will be loaded.
    Saving(u64),
    /// For the snapshot and the log to come to rest.
    Waiting(Source),
    Reading,
    /// A master's snapshot, for which the old data has gone.
    Receiving,
    /// The log is wanted but was not there to load. No write is taken until it has a base.
    CreatingLog,
}

pub struct Loading {
    /// Unix milliseconds.
    pub started_at: i64,
    phase: Phase,
    is_startup: bool,
}

impl Loading {
    /// Whether the keyspace is, or is about to be, only partly there.
    pub(super) fn is_reading(&self) -> bool {
        matches!(self.phase, Phase::Waiting(_) | Phase::Reading | Phase::Receiving)
    }
}

impl Persistence {
    #[inline]
    pub fn loading(&self) -> Option<&Loading> {
        self.loading.as_ref()
    }

    /// How far the running load is, or where the last one ended.
    pub fn last_load(&self) -> &Progress {
        &self.last_load
    }

    pub fn note_load_progress(&mut self, progress: Progress) {
        self.last_load = progress;
    }

    pub fn load_at_startup(&mut self, settings: &Settings, now: i64) {
        let usual = if settings.append_only { Source::Log } else { Source::Dump };
        let source = if settings.preload.is_some() { Source::Preload } else { usual };
        self.dumps.succeeded_at = now;
        self.loading =
            Some(Loading { started_at: now, phase: Phase::Waiting(source), is_startup: true });
    }

    pub fn begin_receiving(&mut self, now: i64) {
        self.loading =
            Some(Loading { started_at: now, phase: Phase::Receiving, is_startup: false });
    }

    pub fn is_receiving(&self) -> bool {
        self.loading.as_ref().is_some_and(|loading| loading.phase == Phase::Receiving)
    }

    pub fn end_receiving(&mut self) {
        self.loading.take_if(|loading| loading.phase == Phase::Receiving);
    }

    pub fn reload(&mut self, source: Source, save_first: bool, keyspace: &mut Keyspace) {
        self.fail_backup("the data was replaced", keyspace);
        if self.is_saving_in_background() {
            self.cancel(Purpose::Dump, keyspace);
        }
        let phase =
            if save_first { Phase::Saving(self.await_dump()) } else { Phase::Waiting(source) };
        self.loading = Some(Loading { started_at: keyspace.now(), phase, is_startup: false });
    }

    pub(super) fn reload_dumped(&mut self, number: u64, outcome: &DiskResult) {
        match self.loading.as_mut().filter(|loading| loading.phase == Phase::Saving(number)) {
            Some(loading) if outcome.is_ok() => loading.phase = Phase::Waiting(Source::Dump),
            Some(_) => self.end_loading(outcome.clone()),
            None => {}
        }
    }

    pub(super) fn advance_loading(&mut self, keyspace: &mut Keyspace, settings: &Arc<Settings>) {
        let Some(Loading { phase: phase @ Phase::Waiting(_), .. }) = &mut self.loading else {
            return;
        };
        if let (Phase::Waiting(source), None, true) = (*phase, &self.job, self.log.is_idle()) {
            *phase = Phase::Reading;
            self.last_load = Progress::default();
            keyspace.clear_for_load();
            self.tasks.push(Task::Load(source, settings.clone()));
        }
    }

    pub(super) fn loaded(
        &mut self,
        outcome: DiskResult<Option<u64>>,
        keyspace: &mut Keyspace,
        settings: &Settings,
    ) {
        let loading = self.loading.as_mut().expect("only a load ends");
        self.writes_saved = keyspace.journal.writes();
        if loading.is_startup && settings.preload.is_some() {
            // The server's own dump does not have this data, so the `save` rules must see changes.
            let keys: usize = keyspace.dbs().iter().map(Db::len).sum();
            keyspace.journal.adjust_writes(keys.max(1).cast_signed());
        }
        keyspace.announce_load();
        match outcome {
            Ok(Some(size)) => {
                (self.log.mode, self.log.size, self.log.base_size) = (Mode::On, size, size);
                keyspace.feed.log.is_enabled = true;
                keyspace.feed.log.forget_selection();
            }
            Ok(None) if loading.is_startup && settings.append_only => {
                return loading.phase = Phase::CreatingLog;
            }
            // The phase stays, so that nothing is ever saved from half a load.
            Err(error) if loading.is_startup => return self.events.push(Event::Loaded(Err(error))),
            _ => {}
        }
        self.end_loading(outcome.map(drop));
    }

    pub(super) fn log_created(&mut self, outcome: &DiskResult) {
        if self.loading.as_ref().is_some_and(|loading| loading.phase == Phase::CreatingLog) {
            match outcome {
                Ok(()) => self.end_loading(Ok(())),
                // The phase stays, so that no client is served before the process ends.
                Err(error) => {
                    let error = format!("Can't create the append only file: {error}");
                    self.events.push(Event::Loaded(Err(error)))
                }
            }
        }
    }

    fn end_loading(&mut self, outcome: DiskResult) {
        self.loading = None;
        self.events.push(Event::Loaded(outcome));
    }
}
