//! Large reads, run away from the executor so that they stall nobody.
//!
//! A read starts on the executor like any command. If its reply or its work turns out to be large,
//! the handler gives up ([`crate::resp::Reply::allow_offload`]). At that same instant the executor
//! takes a copy-on-write share of the command's keys, so the command keeps its place in the one
//! order of commands. The reader actor then runs the same handler over that share, as a [`ReadJob`].
//!
//! The reply comes back in chunks, each asked for when the client has room for it. This module is
//! the executor's side of that: a state machine that takes chunks and credits, and hands out
//! [`ReadOrder`]s. The client's later commands, and pushes for it, wait until the reply is whole.

mod job;
mod keys;

use std::collections::VecDeque;
use std::mem;
use std::time::Duration;

use job::Work;
pub use job::{ReadChunk, ReadJob, RunningRead};
use keys::KeyScan;

use crate::clients::{Client, ClientId, IdMap};
use crate::commands::Command;
use crate::keyspace::Keyspace;
use crate::resp::{Output, Protocol, Request};
use crate::settings::ClientClass;
use crate::state::{State, time_limit};
use crate::types::Key;

/// So much of a reply may be with the client's IO worker, unwritten.
const WINDOW: usize = 4 << 20;
/// With more pushes than this behind it, a reply no longer waits for its client.
const MAX_HELD_PUSHES: usize = 1 << 20;
/// A reply from keys that are smaller than this is not streamed, so that its bound can refuse it.
const LARGE_VALUE: usize = 256 * 1024;
/// Whether a smaller reply closes its client is left to the IO worker.
const LEAST_OUTPUT_LIMIT: usize = 1 << 20;
const KEY_SCAN_STEP: Duration = Duration::from_micros(500);

/// What the executor asks of the reader. `Start` and `Continue` are each answered by one chunk.
pub enum ReadOrder {
    Start(Box<ReadJob>),
    Continue(ClientId),
    Cancel(ClientId),
}

/// One client's read.
pub struct Offload {
    /// Pushes that came after the command, and must not land inside its reply.
    pub held_pushes: Output,
    /// The bytes of the reply so far, and those of them that the IO worker has not written yet.
    pub replied: usize,
    unwritten: usize,
    /// The most that may be unwritten.
    room: usize,
    /// The client's hard limit on output, if a reply meets that before `room`.
    pub output_limit: Option<usize>,
    /// The next chunk is asked for only when the window has room for it.
    is_paced: bool,
    is_chunk_due: bool,
    protocol: Protocol,
    class: ClientClass,
    db: usize,
    /// The keys that it shares, and their bytes at the command's instant.
    keys: Vec<(Vec<u8>, usize)>,
    used_memory_at_start: usize,
}

impl Offload {
    /// Whether some of the reply has left, so that an error can no longer replace it.
    pub fn has_begun(&self) -> bool {
        self.replied > 0
    }

    fn shared_bytes(&self) -> usize {
        self.keys.iter().map(|(_, bytes)| bytes).sum()
    }
}

#[derive(Default)]
pub struct Offloads {
    by_client: IdMap<Offload>,
    /// How many of those clients speak RESP3. Only they can get pushes during a read, as a
    /// subscribed RESP2 client cannot run one.
    push_recipients: usize,
    /// The sum over all of them.
    unwritten: usize,
    /// One runs at a time.
    key_scans: VecDeque<KeyScan>,
    orders: Vec<ReadOrder>,
}

/// The estimate need not be close, and must be quick.
const SIZE_SAMPLES: usize = 8;

impl Offloads {
    /// Call it before anything else has touched the data.
    pub fn begin(
        &mut self,
        command: &'static Command,
        request: Request,
        client: &Client,
        keyspace: &mut Keyspace,
        state: &mut State,
    ) {
        let keys = command.find_keys(request).unwrap_or_default();
        let further = mem::take(&mut state.offloaded_keys);
        let keys =
            keys.iter().map(|(at, _)| request.arg(*at)).chain(further.iter().map(Vec::as_slice));
        let entries = keyspace.share_entries(keys.map(Key::new));
        let room = state.reply_room(&Output::default());
        let hard = state.settings.output_limits[client.class()].hard;
        let offload = Offload {
            output_limit: (1..room).contains(&hard).then(|| hard.max(LEAST_OUTPUT_LIMIT)),
            held_pushes: Output::default(),
            replied: 0,
            unwritten: 0,
            room,
            is_paced: true,
            is_chunk_due: true,
            protocol: client.protocol,
            class: client.class(),
            db: client.db,
            keys: entries.iter().map(|it| (it.key().into(), it.heap_bytes(SIZE_SAMPLES))).collect(),
            used_memory_at_start: self.memory_beside_replies(state.process.host().used_memory()),
        };
        self.push_recipients += usize::from(client.protocol == Protocol::Resp3);
        self.by_client.insert(client.id, offload);
        if command.name == "keys" {
            self.key_scans.push_back(KeyScan::new(client.id, client.db, request.arg(1)));
        } else {
            let work = Work::Command(
                command.id,
                request.to_owned(),
                entries,
                client.shard_context.clone(),
            );
            self.start(client.id, work, keyspace, state);
        }
    }

    #[inline]
    pub fn has_key_scan(&self) -> bool {
        !self.key_scans.is_empty()
    }

    /// Takes the first KEYS forward by a short step. Returns its client, and the time spent.
    pub fn step_key_scan(
        &mut self,
        keyspace: &mut Keyspace,
        state: &mut State,
    ) -> Option<(ClientId, u64)> {
        let (scan, started) = (self.key_scans.front_mut()?, state.process.read_clock());
        let (client, has_time) = (scan.client, time_limit(state.process.host(), KEY_SCAN_STEP));
        // A list that is larger than a reply may be is not finished, and then fails in the reader.
        let is_over = |offload: &Offload| {
            scan.step(keyspace, &mut state.clients, has_time) || scan.found.bytes > offload.room
        };
        if self.by_client.get(&client).is_none_or(is_over) {
            state.clients.watch_database(None);
            let found = self.key_scans.pop_front()?.found;
            self.start(client, Work::Keys(found), keyspace, state);
        }
        Some((client, state.process.read_clock() - started))
    }

    fn start(&mut self, client: ClientId, work: Work, keyspace: &Keyspace, state: &mut State) {
        let Some(offload) = self.by_client.get(&client) else { return };
        let Offload { protocol, class, room, output_limit, .. } = *offload;
        // From little data only the arguments can make a large reply, as a negative count does.
        let is_large = matches!(work, Work::Keys(_)) || offload.shared_bytes() >= LARGE_VALUE;
        let limit = state.settings.output_limits[class];
        self.orders.push(ReadOrder::Start(Box::new(ReadJob {
            client,
            protocol,
            work,
            now: keyspace.now(),
            settings: state.settings.clone(),
            seed: state.rng.u64(..),
            room,
            output_limit,
            // An output limit is there to refuse large replies, so it must get to see them whole.
            is_streamed: is_large && limit.hard == 0 && limit.soft == 0,
        })));
    }

    /// Notes that a chunk is on its way to the client, and that more is to come. Returns whether
    /// what is unwritten is still within its bound.
    pub fn chunk_sent(&mut self, id: ClientId, len: usize) -> bool {
        let Some(offload) = self.by_client.get_mut(&id) else { return true };
        offload.is_chunk_due = false;
        offload.replied += len;
        offload.unwritten += len;
        self.unwritten += len;
        let fits = offload.is_paced || offload.unwritten <= offload.room;
        self.ask_for_chunk(id);
        fits
    }

    /// A client's IO worker has written so many bytes.
    pub fn return_credit(&mut self, id: ClientId, bytes: usize) {
        if let Some(offload) = self.by_client.get_mut(&id) {
            // Some of the credit may be left from the client's previous read.
            let written = bytes.min(offload.unwritten);
            offload.unwritten -= written;
            self.unwritten -= written;
            self.ask_for_chunk(id);
        }
    }

    fn ask_for_chunk(&mut self, id: ClientId) {
        if let Some(offload) = self.by_client.get_mut(&id)
            && (offload.unwritten < WINDOW || !offload.is_paced)
            && !mem::replace(&mut offload.is_chunk_due, true)
        {
            self.orders.push(ReadOrder::Continue(id));
        }
    }

    /// The rest of the reply is written into the client's buffer at once, whether it reads or not.
    fn stop_pacing(&mut self, id: ClientId) {
        self.by_client.get_mut(&id).into_iter().for_each(|offload| offload.is_paced = false);
        self.ask_for_chunk(id);
    }

    pub fn finish(&mut self, id: ClientId) -> Option<Offload> {
        let offload = self.by_client.remove(&id)?;
        self.push_recipients -= usize::from(offload.protocol == Protocol::Resp3);
        self.unwritten -= offload.unwritten;
        Some(offload)
    }

    /// Call it for every client that goes.
    pub fn client_closed(&mut self, id: ClientId) {
        if self.finish(id).is_some() {
            self.orders.push(ReadOrder::Cancel(id));
        }
    }

    /// Whether [`Self::hold_push`] may hold anything.
    #[inline]
    pub fn may_hold_pushes(&self) -> bool {
        self.push_recipients > 0
    }

    /// Keeps a push for later, if the client is in the middle of a read. Returns whether it is.
    pub fn hold_push(&mut self, id: ClientId, write: impl FnOnce(&mut Output)) -> bool {
        let Some(offload) = self.by_client.get_mut(&id) else { return false };
        write(&mut offload.held_pushes);
        // Only the IO worker applies the output limits, so the pushes must soon get there.
        if offload.held_pushes.len_since(Default::default()) > MAX_HELD_PUSHES {
            self.stop_pacing(id);
        }
        true
    }

    /// While a read waits for its client, writes copy the parts of its keys that they change, and
    /// deleting those keys frees nothing. A read for which that may pass `budget` stops waiting.
    pub fn limit_copies(&mut self, keyspace: &Keyspace, used_memory: usize, budget: usize) {
        let used_memory = self.memory_beside_replies(used_memory);
        let is_too_costly = |offload: &Offload| {
            let lost = offload.keys.iter().map(|(key, bytes)| {
                let entry = keyspace.dbs()[offload.db].get(Key::new(key));
                bytes.saturating_sub(entry.map_or(0, |entry| entry.heap_bytes(SIZE_SAMPLES)))
            });
            let growth = used_memory.saturating_sub(offload.used_memory_at_start);
            (lost.sum::<usize>() + growth).min(offload.shared_bytes()) > budget
        };
        let waiting = self.by_client.iter().filter(|(_, offload)| !offload.is_chunk_due);
        let costly = waiting.filter(|(_, offload)| is_too_costly(offload)).map(|(id, _)| *id);
        costly.collect::<Vec<_>>().into_iter().for_each(|id| self.stop_pacing(id));
    }

    /// Unwritten replies must not count as the copies that writes have made.
    fn memory_beside_replies(&self, used_memory: usize) -> usize {
        used_memory.saturating_sub(self.unwritten)
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.by_client.is_empty()
    }

    #[inline]
    pub fn has_orders(&self) -> bool {
        !self.orders.is_empty()
    }

    pub fn take_orders(&mut self) -> Vec<ReadOrder> {
        mem::take(&mut self.orders)
    }
}
