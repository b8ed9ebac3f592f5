//! The queries that have not ended within their first step.

use std::collections::VecDeque;
use std::time::Duration;

use bytes::Bytes;

use super::Cursor;
use crate::clients::{ClientId, IdMap};
use crate::search::run::Run;
use crate::search::view::STEP;

/// So many take turns. The others wait, as each that runs holds all of its matches.
const AT_ONCE: usize = 8;
/// With more than these waiting, a first step is short, so that each holds little meanwhile.
const CROWD: usize = 64;

const CROWDED_STEP: Duration = Duration::from_micros(50);

pub struct Search {
    pub run: Run,
    /// The nanoseconds that its steps may take in all.
    pub timeout: u64,
    pub cursor: Option<Cursor>,
    pub profile: Option<Profile>,
}

/// What FT.PROFILE keeps beside its query.
pub struct Profile {
    pub is_limited: bool,
    /// In nanoseconds.
    pub parsing: u64,
    /// The other shards' profiles, as they are encoded.
    pub shards: Vec<Bytes>,
    pub is_for_other_node: bool,
}

impl Search {
    /// `timeout` is in milliseconds, and 0 is none.
    pub fn new(run: Run, timeout: u64) -> Self {
        let timeout = if timeout == 0 { u64::MAX } else { timeout.saturating_mul(1_000_000) };
        Self { run, timeout, cursor: None, profile: None }
    }
}

#[derive(Default)]
pub struct Searches {
    turns: VecDeque<ClientId>,
    by_client: IdMap<Search>,
}

impl Searches {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.turns.is_empty()
    }

    pub fn len(&self) -> usize {
        self.by_client.len()
    }

    pub fn step_budget(&self, is_first: bool) -> Duration {
        if is_first && self.turns.len() > CROWD { CROWDED_STEP } else { STEP }
    }

    pub fn put(&mut self, client: ClientId, search: Search, is_first: bool) {
        let place = if is_first { self.turns.len() } else { self.turns.len().min(AT_ONCE - 1) };
        self.turns.insert(place, client);
        self.by_client.insert(client, search);
    }

    /// Whose query is to take a step.
    pub fn next_turn(&mut self) -> Option<ClientId> {
        self.turns.pop_front()
    }

    pub fn take(&mut self, client: ClientId) -> Option<Search> {
        self.by_client.remove(&client)
    }
}
