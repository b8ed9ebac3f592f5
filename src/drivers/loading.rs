//! Applies what the loader has decoded from a snapshot or an append-only file.

use std::mem;

use crate::clients::Client;
use crate::commands::{Origin, Resolved, invoke, resolve_stored};
use crate::engine::Engine;
use crate::keyspace::Keyspace;
use crate::persistence::tasks::{DiskResult, Progress, Restored};
use crate::resp::{Mark, Output, OwnedRequest, Request};
use crate::scripting::Conflict;
use crate::settings::OnPropagationError;
use crate::state::State;
use crate::text::excerpt;
use crate::text::number::parse_i64;
use crate::text::user_data::{loggable, loggable_key};

/// Whether a command from an append-only file has to be run, or else why the file is no good.
pub fn needs_replay(request: Request, databases: usize) -> Result<bool, String> {
    let name = || excerpt(request.arg(0), 64);
    let Resolved::Command(command) = resolve_stored(request) else {
        return Err(format!("Unknown command '{}'", name()));
    };
    match command.name {
        _ if !command.accepts(request.argc()) => {
            Err(format!("Wrong number of arguments for '{}'", name()))
        }
        "select"
            if parse_i64(request.arg(1)).is_some_and(|db| (0..databases as i64).contains(&db)) =>
        {
            Ok(true)
        }
        "select" => Err(format!(
            "Database {} is beyond the 'databases' setting",
            excerpt(request.arg(1), 64)
        )),
        // Before 7.0 it logged scripts, not their effects.
        "eval" | "evalsha" | "script|load" | "script|flush" => Ok(true),
        "ping" | "publish" | "spublish" => Ok(false),
        _ if command.changes_data() => Ok(true),
        _ => Err(format!("Unexpected command '{}'", name())),
    }
}

/// Puts a piece of a snapshot into a keyspace.
pub(super) fn insert(keyspace: &mut Keyspace, state: &mut State, restored: Restored) -> DiskResult {
    match restored {
        Restored::Reserve { db, keys } => keyspace.reserve(db, keys),
        Restored::Entries { db, entries } => keyspace
            .restore(db, entries)
            .map_err(|key| format!("The key {} is there twice", loggable_key(&key)))?,
        Restored::Library(source) => {
            let loaded = state.load_libraries(keyspace, &[source], Conflict::Refuse);
            loaded.map_err(|error| {
                format!("A library of functions cannot be loaded: {}", error.message())
            })?;
        }
        Restored::Indexes(indexes) => indexes.into_iter().try_for_each(|index| {
            let twice =
                format!("The index {} is there twice", loggable_key(&index.definition.name));
            keyspace.restore_index(index).then_some(()).ok_or(twice)
        })?,
        Restored::Dictionaries(dictionaries) => keyspace.add_dictionaries(&dictionaries),
        Restored::Graph(place, piece) => keyspace.restore_graph(&place, piece),
        Restored::Imports(imports) => keyspace.note_loaded_imports(imports),
        Restored::Position(_) | Restored::Commands(_) | Restored::NextFile => {}
    }
    Ok(())
}

impl Engine {
    pub fn restore(&mut self, restored: Restored, progress: Progress) -> DiskResult {
        self.sync_clock();
        self.state.persistence.note_load_progress(progress);
        match restored {
            Restored::Commands(requests) => return self.replay(&requests),
            Restored::NextFile => self.replay_db = 0,
            Restored::Position(position) if !self.has_started && !position.id.is_empty() => {
                self.state.replicate(&mut self.keyspace, |it, cx| it.resume_history(position, cx))
            }
            data => return insert(&mut self.keyspace, &mut self.state, data),
        }
        Ok(())
    }

    /// The log says when each key expired, so nothing expires by the clock while it is replayed.
    fn replay(&mut self, requests: &[OwnedRequest]) -> DiskResult {
        let (mut client, mut out) =
            (Client { db: self.replay_db, ..Client::default() }, Output::default());
        let (keyspace, state) = (&mut self.keyspace, &mut self.state);
        let live = (
            mem::take(&mut state.stats),
            mem::take(&mut keyspace.stats),
            mem::take(&mut keyspace.feed),
        );
        (keyspace.is_replaying, keyspace.is_replaying_log) = (true, true);
        let mut outcome = Ok(());
        for request in requests.iter().map(OwnedRequest::borrow) {
            let Resolved::Command(command) = resolve_stored(request) else {
                unreachable!("the loader checks each command")
            };
            let errors = state.stats.error_replies;
            invoke(command, request, Origin::Transaction, keyspace, state, &mut client, &mut out);
            // As in Redis this is no reason to stop: it failed in the same way when it first ran.
            if errors == 0 && state.stats.error_replies > 0 {
                let reply = out.to_vec(&(Mark::default()..out.mark()));
                let problem = format!(
                    "{} failed while the append only file was replayed: {}",
                    command.title(),
                    loggable(excerpt(&reply, 200))
                );
                if state.settings.on_propagation_error == OnPropagationError::Panic {
                    outcome = Err(format!("{problem}, and propagation-error-behavior is panic"));
                    break;
                }
                log::warn!("{problem}");
            }
            out.truncate(Mark::default());
        }
        (keyspace.is_replaying, keyspace.is_replaying_log) = (false, false);
        keyspace.await_scans();
        (state.stats, keyspace.stats, keyspace.feed) = live;
        self.replay_db = client.db;
        outcome
    }
}
