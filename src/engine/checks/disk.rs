//! Who is refused or held back while the data is being loaded, or the disk fails.

use crate::commands::flags::*;
use crate::commands::{Command, Resolved, resolve_stored};
use crate::engine::Engine;
use crate::persistence::log_failure;
use crate::resp::parse::{Limits, Parsed, Parser};
use crate::resp::{Error, Outcome, Request};
use crate::types::KeyedSet;

/// The keys whose last writes could not be appended to the log, or synced. Nobody may see them.
#[derive(Default)]
pub(crate) struct UnloggedKeys {
    keys: KeyedSet<Vec<u8>>,
    /// A write with no keys, such as FLUSHALL, is among them.
    everything: bool,
}

impl UnloggedKeys {
    pub fn add(&mut self, mut fed: &[u8]) {
        const LIMITS: Limits = Limits { max_bulk: usize::MAX / 2, authenticated: true };
        let mut spans = Vec::new();
        while let Ok(Parsed::Frame(len)) = Parser::default().parse(fed, LIMITS, &mut spans) {
            let request = Request { frame: fed, spans: &spans, owner: None };
            if let Resolved::Command(command) = resolve_stored(request) {
                let keys = command.find_keys(request).unwrap_or_default();
                self.everything |= keys.is_empty() && command.flags.has(WRITE);
                self.keys.extend(keys.into_iter().map(|(index, _)| request.arg(index).to_vec()));
            }
            spans.clear();
            fed = &fed[len..];
        }
    }

    fn is_seen_by(&self, command: &Command, request: Request) -> bool {
        let keys = command.find_keys(request).unwrap_or_default();
        let may_read_any =
            keys.is_empty() || command.name == "sort_ro" || command.flags.has(RUNS_SCRIPT);
        command.flags.has(READONLY | RUNS_SCRIPT)
            && (self.everything
                || may_read_any
                || keys.iter().any(|(index, _)| self.keys.contains(request.arg(*index))))
    }
}

fn needs_data(command: &Command, flags: Flags) -> bool {
    !command.flags.has(LOADING) || flags.has(READONLY | WRITE | RUNS_SCRIPT)
}

impl Engine {
    /// Refuses what the disk's state does not allow. `flags` are an EXEC's queued commands'.
    #[inline]
    pub(super) fn check_disk(&self, command: &Command, flags: Flags, request: Request) -> Outcome {
        if self.state.persistence.is_healthy() {
            Ok(())
        } else {
            self.check_troubled_disk(command, flags, request)
        }
    }

    #[cold]
    fn check_troubled_disk(&self, command: &Command, flags: Flags, request: Request) -> Outcome {
        let persistence = &self.state.persistence;
        if persistence.loading().is_some() {
            let is_refused = needs_data(command, flags);
            return if is_refused
                && self.loading_grace().is_some_and(|end| self.state.process.unix_micros() >= end)
            {
                Err(Error::fixed("LOADING Redis is loading the dataset in memory"))
            } else {
                Ok(())
            };
        }
        // PING fails too, as in Redis, so that a health check notices.
        let is_write = flags.has(WRITE) || command.name == "ping";
        let sees = |unlogged: &UnloggedKeys| {
            unlogged.is_seen_by(command, request)
                || (command.name == "exec" && flags.has(READONLY | RUNS_SCRIPT))
        };
        match persistence.log().error() {
            _ if is_write => persistence.check_takes_writes(&self.state.settings),
            Some(error) if self.unlogged.as_ref().is_some_and(sees) => Err(log_failure(error)),
            _ => Ok(()),
        }
    }

    /// A load that is over quickly should not be noticed, so until this Unix microsecond commands
    /// wait for it instead of being refused.
    pub(crate) fn loading_grace(&self) -> Option<i64> {
        const GRACE_MILLIS: i64 = 500;
        Some((self.state.persistence.loading()?.started_at + GRACE_MILLIS) * 1000)
    }

    #[inline]
    pub(super) fn is_held_by_disk(&self, command: &Command, flags: Flags) -> bool {
        let persistence = &self.state.persistence;
        persistence.loading().is_some() && needs_data(command, flags)
    }
}
