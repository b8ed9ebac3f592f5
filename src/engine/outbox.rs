//! What the executor sends to an IO worker: the bytes for its clients, and how each may go on.

use std::ops::Range;

use super::fanout::{Deliveries, Fanouts};
use crate::clients::{Client, ClientId, Closing, Wait};
use crate::gauge::{Charge, Gauge};
use crate::resp::{Mark, Output};
use crate::settings::ClientClass;
use crate::state::State;
use crate::text::Blob;

/// The reply buffer keeps this much room between batches.
const KEPT_CAPACITY: usize = 2 << 20;

/// What an IO worker may do with a client's input.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Flow {
    /// Send more.
    #[default]
    Open,
    /// Wait for the next status, which will come shortly.
    Held,
    /// Wait for the next status, which may take for ever. A client that hangs up is gone.
    Blocked,
    /// A long reply is coming in parts. Keep reading, as the client may not read until it has sent
    /// everything, and keep it even if it has closed its own end.
    Streaming,
    /// Write what is pending, then close.
    Drain,
    /// Close now.
    Drop,
}

/// What an IO worker needs to know of a client's protocol state.
#[derive(Clone, Copy, Debug, Default)]
pub struct Status {
    pub flow: Flow,
    pub db: usize,
    pub authenticated: bool,
    pub class: ClientClass,
    /// It waits for pushes, so silence does not make it idle.
    pub is_listening: bool,
    /// What the executor holds for it.
    pub memory: usize,
    /// It does not count towards `maxmemory-clients`.
    pub is_exempt: bool,
}

impl Status {
    #[inline]
    pub(super) fn of(client: &Client, state: &State) -> Self {
        let flow = match (client.closing, client.wait()) {
            (Some(Closing::Now), _) => Flow::Drop,
            (Some(Closing::AfterReplies), _) => Flow::Drain,
            (None, Some(Wait::Keys(_) | Wait::Acks(_) | Wait::Unpause | Wait::Search)) => {
                Flow::Blocked
            }
            (None, Some(Wait::Disk | Wait::Memory)) if state.is_snapshot_stalled() => Flow::Blocked,
            (None, Some(Wait::Offloaded)) => Flow::Streaming,
            (None, Some(_)) => Flow::Held,
            (None, None) => Flow::Open,
        };
        Self {
            flow,
            db: client.db,
            authenticated: client.authenticated,
            class: client.class(),
            memory: state.clients.memory_of(client),
            is_exempt: !client.is_evictable(),
            is_listening: client.is_listening(),
        }
    }
}

/// A run of an outbox's bytes that is for one client.
pub struct Segment {
    pub client: ClientId,
    pub range: Range<Mark>,
    /// Present at the end of a turn or a wait.
    pub status: Option<Status>,
    /// For a replica or a streamed reply, its length. The worker gives that back once it has nearly written it.
    pub credit: usize,
}

/// What the executor has for one IO worker, in order.
#[derive(Default)]
pub struct Outbox {
    pub output: Output,
    pub segments: Vec<Segment>,
    pub(super) fanouts: Fanouts,
    /// The output before this is in segments.
    sealed: Mark,
    /// How much the output has grown for replicas. It stays, and must not cost keys.
    stream_room: usize,
    /// The last field, so that the bytes stay counted until the buffers are freed.
    charge: Option<Charge>,
}

impl Outbox {
    pub fn is_empty(&self) -> bool {
        self.segments.is_empty() && self.fanouts.is_empty()
    }

    /// Makes a segment of what has been written since the last one.
    #[inline]
    pub(crate) fn seal(&mut self, client: ClientId, status: Option<Status>) {
        let range = self.take_unsealed();
        self.segments.push(Segment { client, range, status, credit: 0 });
    }

    /// The same for bytes that the IO worker is to report once it has nearly written them.
    pub(crate) fn seal_for_credit(&mut self, client: ClientId, credit: usize) {
        let range = self.take_unsealed();
        self.segments.push(Segment { client, range, status: None, credit });
    }

    #[inline]
    fn take_unsealed(&mut self) -> Range<Mark> {
        let end = self.output.mark();
        std::mem::replace(&mut self.sealed, end)..end
    }

    /// Adds a piece of the replicas' stream or snapshot.
    #[inline]
    pub(super) fn put_for_replica(&mut self, bytes: Blob) {
        let before = self.output.memory();
        self.output.put(bytes);
        self.stream_room += self.output.memory() - before;
    }

    /// Has `gauge` count what it takes beyond the usual, wherever it goes from here.
    #[inline]
    pub(super) fn count_in(&mut self, gauge: &Gauge) {
        const USUAL: usize = 64 * 1024;
        let kept = self.output.memory() + self.segments.capacity() * size_of::<Segment>();
        let bytes =
            kept.saturating_sub(USUAL).max(self.stream_room.min(kept)) + self.fanouts.memory();
        if bytes != self.charge.as_ref().map_or(0, Charge::bytes) {
            self.recharge(gauge, bytes);
        }
    }

    #[cold]
    fn recharge(&mut self, gauge: &Gauge, bytes: usize) {
        self.charge = Some(gauge.charge(bytes));
    }

    /// Everyone who has something in it, some more than once.
    pub fn clients(&self) -> impl Iterator<Item = ClientId> {
        self.segments.iter().map(|segment| segment.client).chain(self.fanouts.recipients())
    }

    pub fn take_deliveries(&mut self) -> Deliveries {
        if self.fanouts.is_empty() {
            return Deliveries::default();
        }
        std::mem::take(&mut self.fanouts).into_deliveries()
    }

    pub fn recycle(&mut self) {
        self.output.recycle(KEPT_CAPACITY);
        self.segments.clear();
        self.segments.shrink_to(KEPT_CAPACITY / size_of::<Segment>());
        if !self.fanouts.is_empty() {
            self.fanouts = Fanouts::default();
        }
        self.sealed = Mark::default();
        if let Some(gauge) = self.charge.as_ref().map(Charge::gauge) {
            self.count_in(&gauge);
        }
    }
}
