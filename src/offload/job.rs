//! The reader's side of a large read: a handler that runs over a keyspace of its own, on a stack of
//! its own, so that it can be suspended after each chunk of its reply.

use std::mem;
use std::sync::Arc;

use corosensei::stack::DefaultStack;
use corosensei::{Coroutine, CoroutineResult};

use super::keys::KeyList;
use crate::clients::{Client, ClientId};
use crate::commands::{by_id, call_offloaded};
use crate::keyspace::Keyspace;
use crate::resp::{
    Error, FlushReply, Outcome, Output, OwnedRequest, Protocol, REPLY_TOO_LARGE, Reply,
};
use crate::settings::Settings;
use crate::shard_query::ShardContext;
use crate::state::{NullHost, State};
use crate::types::Entry;
use crate::users::{User, Users};

/// No read recurses with its input. Only the pages that are touched take memory.
const STACK_BYTES: usize = 512 * 1024;
const CANCELLED: Error = Error::fixed("ERR the client has gone");

pub(super) enum Work {
    /// A command's id and request, shares of its keys, and what it has from other shards.
    Command(usize, OwnedRequest, Vec<Entry>, Option<Arc<ShardContext>>),
    Keys(KeyList),
}

/// A read-only command, with its data as that was at its instant.
pub struct ReadJob {
    pub client: ClientId,
    pub(super) protocol: Protocol,
    pub(super) work: Work,
    /// Unix milliseconds.
    pub(super) now: i64,
    pub(super) settings: Arc<Settings>,
    pub(super) seed: u64,
    /// The most that the reply may take at once.
    pub(super) room: usize,
    pub(super) output_limit: Option<usize>,
    /// Whether the reply may leave in chunks.
    pub(super) is_streamed: bool,
}

/// The next part of a reply.
pub struct ReadChunk {
    pub output: Output,
    /// How the command has ended, if this part is the last.
    pub end: Option<Outcome>,
}

impl ReadJob {
    /// Runs it up to its first chunk. The read is returned if that chunk is not the last.
    pub fn start(self) -> (ReadChunk, Option<RunningRead>) {
        match DefaultStack::new(STACK_BYTES) {
            Ok(stack) if self.is_streamed => {
                RunningRead(Coroutine::with_stack(stack, move |yielder, _| {
                    self.run(Some(&|output| yielder.suspend(mem::take(output))))
                }))
                .step()
            }
            _ => (self.run(None), None),
        }
    }

    /// Ends it without running it.
    pub fn fail(self, error: Error) -> ReadChunk {
        ReadChunk { output: Output::default(), end: Some(Err(error)) }
    }

    fn run(self, flush: Option<FlushReply>) -> ReadChunk {
        let mut output = Output::default();
        let mut reply =
            Reply::offloaded(&mut output, self.protocol, self.room, self.output_limit, flush);
        let end = match self.work {
            Work::Keys(list) if list.bytes > self.room => Err(REPLY_TOO_LARGE),
            Work::Keys(list) => list.reply(self.now, &mut reply),
            Work::Command(id, request, entries, shard_context) => {
                let mut db = Keyspace::of_shared_entries(entries, self.now, &self.settings);
                let (host, users) = (Box::<NullHost>::default(), Users::new(User::default()));
                let mut state = State::new(host, self.settings, users, None, self.seed);
                let mut client =
                    Client { protocol: self.protocol, shard_context, ..Client::default() };
                call_offloaded(by_id(id), request.borrow(), &mut db, &mut state, &mut client, reply)
            }
        };
        ReadChunk { output, end: Some(end) }
    }
}

/// A read that is suspended between two chunks. It must end in [`Self::step`] or [`Self::cancel`],
/// as what its stack holds is not dropped otherwise.
pub struct RunningRead(Coroutine<Outcome, Output, ReadChunk>);

impl RunningRead {
    /// Runs it up to its next chunk. The read is returned if that chunk is not the last.
    pub fn step(mut self) -> (ReadChunk, Option<Self>) {
        match self.0.resume(Ok(())) {
            CoroutineResult::Yield(output) => (ReadChunk { output, end: None }, Some(self)),
            CoroutineResult::Return(last) => (last, None),
        }
    }

    /// The handler's next write fails, and so it returns.
    pub fn cancel(mut self) {
        while let CoroutineResult::Yield(_) = self.0.resume(Err(CANCELLED)) {}
    }
}
