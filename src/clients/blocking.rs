//! Clients whose command has to wait, and what for.

use std::collections::{BTreeMap, BTreeSet};

use super::ack_waiters::{AckWait, AckWaiters};
use super::key_waiters::KeyWaiters;
use super::{Client, ClientId, Clients, FollowUp, Name, ReadyKey, Want};
use crate::persistence::tasks::BackupStep;
use crate::resp::{Error, Outcome, OwnedRequest, Reply, Request};
use crate::search::index::IndexId;
use crate::types::Key;

#[derive(Clone, Copy)]
pub enum TimeoutReply {
    Null,
    NullArray,
    EmptyArray,
}

impl TimeoutReply {
    pub fn write(self, reply: &mut Reply) -> Outcome {
        match self {
            Self::Null => reply.null(),
            Self::NullArray => reply.null_array(),
            Self::EmptyArray => reply.array(0),
        }
    }
}

/// A wait for one of some keys to hold data. The command then runs again.
pub struct KeyWait {
    pub keys: Vec<Name>,
    /// One for each key.
    pub wants: Vec<Want>,
    /// Unix microseconds.
    pub deadline: Option<i64>,
    pub on_timeout: TimeoutReply,
    /// What to run instead of the original arguments, where those would mean something else later.
    pub retry_as: Option<OwnedRequest>,
    /// The Unix microsecond at which to run again even if no key has changed.
    pub retry_at: Option<i64>,
}

impl KeyWait {
    pub fn new<'k>(
        keys: impl IntoIterator<Item = (Key<'k>, Want)>,
        deadline: Option<i64>,
        on_timeout: TimeoutReply,
    ) -> Self {
        let (keys, wants) = keys.into_iter().map(|(key, want)| (key.bytes.into(), want)).unzip();
        Self { keys, wants, deadline, on_timeout, retry_as: None, retry_at: None }
    }

    /// When the wait next needs attention.
    fn alarm(&self, client: ClientId) -> Option<(i64, ClientId)> {
        self.deadline.into_iter().chain(self.retry_at).min().map(|time| (time, client))
    }
}

pub enum Wait {
    // Boxed, as every command returns an `Option<Wait>`.
    Keys(Box<KeyWait>),
    Acks(Box<AckWait>),
    /// The command has not run, and will when CLIENT PAUSE or a failover ends.
    Unpause,
    /// The command has not run, and will when the listener and the IO workers are paused.
    IoPause,
    /// The command has not run, and will when a snapshot has caught up or a load is over.
    Disk,
    /// The command has not run, and will when the memory that is being freed is back.
    Memory,
    /// The command has not run, and will when MIGRATE is done with its keys, or their slot's handoff ends.
    MigratingKeys,
    /// The command has run, and gets `OK` once the garbage that it made is freed.
    Freed,
    /// The command runs again when the other shards have answered; see [`crate::shard_query`].
    Shards,
    /// MIGRATE waits for the target's answer.
    MigrateResult,
    /// The command gets `OK` once this version of nodes.conf is written.
    NodesFile(u64),
    /// The command gets this reply once this version of sentinel.conf is written.
    SentinelFile(Box<(u64, crate::resp::Output)>),
    /// TRIMSLOTS waits until the keys are deleted.
    Trim,
    /// FT.DROPINDEX waits until the documents are deleted.
    IndexDrop(Box<IndexId>),
    /// SAVE waits for the dump with this number.
    Dump(u64),
    /// BACKUP waits for this change to its folder.
    Backup(BackupStep),
    /// DEBUG RELOAD waits for the load.
    Load,
    /// SHUTDOWN is answered only if it fails.
    Shutdown,
    /// Its script has run past `busy-reply-threshold`, and goes on when the command is run again.
    Script,
    /// It is a large read, whose reply is being written away from the executor.
    Offloaded,
    /// It is a long query, and is run again for each step; see [`crate::search::run`].
    Search,
}

/// The waits that are kept in order of arrival, grouped by what ends them.
#[derive(Clone, Copy)]
pub enum WaitQueue {
    /// Commands that have not run, and are tried again whenever something may have changed.
    Held,
    IoPause,
    Freed,
    /// Commands that have run, and wait for another thread's report.
    Report,
}

impl Wait {
    fn alarm(&self, client: ClientId) -> Option<(i64, ClientId)> {
        match self {
            Self::Keys(wait) => wait.alarm(client),
            Self::Acks(wait) => wait.deadline.map(|deadline| (deadline, client)),
            _ => None,
        }
    }

    /// Whether its client counts as blocked. The waits that the server imposes for a moment do not.
    pub fn is_blocking(&self) -> bool {
        !matches!(
            self,
            Self::IoPause
                | Self::Script
                | Self::Offloaded
                | Self::Search
                | Self::MigratingKeys
                | Self::MigrateResult
        )
    }

    /// Whether it can time out, and CLIENT UNBLOCK can end it.
    pub fn can_be_given_up(&self) -> bool {
        matches!(self, Self::Keys(_) | Self::Acks(_))
    }
}

pub struct Waiting {
    pub wait: Wait,
    pub request: OwnedRequest,
    /// The client's place in every queue that it is in.
    pub ticket: u64,
}

#[derive(Default)]
pub struct Blocking {
    next_ticket: u64,
    blocked_count: usize,
    pub on_keys: KeyWaiters,
    pub on_acks: AckWaiters,
    deadlines: BTreeSet<(i64, ClientId)>,
    /// By [`WaitQueue`], and then by ticket.
    queues: [BTreeMap<u64, ClientId>; 4],
}

impl Blocking {
    pub fn blocked_count(&self) -> usize {
        self.blocked_count
    }

    pub fn timed_count(&self) -> usize {
        self.deadlines.len()
    }

    pub fn next_deadline(&self) -> Option<(i64, ClientId)> {
        self.deadlines.first().copied()
    }

    /// The ticket that the next client to wait will get.
    pub fn next_ticket(&self) -> u64 {
        self.next_ticket
    }

    /// The ticket and the client at the head of a queue.
    #[inline]
    pub fn first(&self, queue: WaitQueue) -> Option<(u64, ClientId)> {
        self.queues[queue as usize].first_key_value().map(|(ticket, id)| (*ticket, *id))
    }

    pub fn queued(&self, queue: WaitQueue) -> impl Iterator<Item = ClientId> {
        self.queues[queue as usize].values().copied()
    }

    /// For a wait that is not on keys or acknowledgements.
    fn queue_for(&mut self, wait: &Wait) -> &mut BTreeMap<u64, ClientId> {
        &mut self.queues[match wait {
            Wait::Unpause | Wait::Disk | Wait::Memory | Wait::MigratingKeys => WaitQueue::Held,
            Wait::IoPause => WaitQueue::IoPause,
            Wait::Freed => WaitQueue::Freed,
            _ => WaitQueue::Report,
        } as usize]
    }
}

impl Clients {
    #[inline]
    pub fn blocking(&self) -> &Blocking {
        &self.blocking
    }

    pub fn begin_wait(&mut self, client: &mut Client, mut wait: Wait, request: Request) {
        let (blocking, mut retry_as) = (&mut self.blocking, None);
        let ticket = blocking.next_ticket;
        blocking.next_ticket += 1;
        blocking.blocked_count += usize::from(wait.is_blocking());
        match &mut wait {
            Wait::Keys(wait) => {
                retry_as = wait.retry_as.take();
                for (key, want) in wait.keys.iter().zip(&wait.wants) {
                    blocking.on_keys.add(client.db, key.clone(), (want.clone(), ticket), client.id);
                }
            }
            Wait::Script | Wait::Offloaded => {}
            Wait::Acks(wait) => blocking.on_acks.add(wait, client.id),
            other => _ = blocking.queue_for(other).insert(ticket, client.id),
        }
        blocking.deadlines.extend(wait.alarm(client.id));
        let request = retry_as.unwrap_or_else(|| request.to_owned());
        client.waiting = Some(Box::new(Waiting { wait, request, ticket }));
    }

    pub fn end_wait(&mut self, client: &mut Client) -> Option<Box<Waiting>> {
        let (blocking, waiting) = (&mut self.blocking, client.waiting.take()?);
        blocking.blocked_count -= usize::from(waiting.wait.is_blocking());
        match &waiting.wait {
            Wait::Keys(wait) => {
                for (key, want) in wait.keys.iter().zip(&wait.wants) {
                    blocking.on_keys.remove(client.db, key, &(want.clone(), waiting.ticket));
                }
            }
            Wait::Script | Wait::Offloaded => {}
            Wait::Acks(wait) => blocking.on_acks.remove(wait, client.id),
            other => _ = blocking.queue_for(other).remove(&waiting.ticket),
        }
        waiting.wait.alarm(client.id).inspect(|alarm| _ = blocking.deadlines.remove(alarm));
        Some(waiting)
    }

    /// Changes when a client that waits on keys runs its command again without any change to them.
    pub fn reschedule(&mut self, id: ClientId, retry_at: Option<i64>) {
        let waiting = self.by_id.get_mut(&id).and_then(|client| client.as_mut()?.waiting.as_mut());
        if let Some(Wait::Keys(wait)) = waiting.map(|waiting| &mut waiting.wait)
            && wait.retry_at != retry_at
        {
            wait.alarm(id).inspect(|alarm| _ = self.blocking.deadlines.remove(alarm));
            wait.retry_at = retry_at;
            self.blocking.deadlines.extend(wait.alarm(id));
        }
    }

    /// Has those who are blocked on a key look at it again. Writes do this by themselves.
    pub fn signal_key(&mut self, db: usize, key: &[u8], has_new_deliveries: bool) {
        self.blocking.on_keys.key_changed(db, key, has_new_deliveries);
    }

    pub fn pop_ready_key(&mut self) -> Option<ReadyKey> {
        self.blocking.on_keys.pop_ready()
    }

    /// Closes every client that waits on keys or acknowledgements, after this error. One that
    /// takes redirects gets `redirect` instead, if there is one, and stays.
    pub fn close_blocked(&mut self, error: &Error, redirect: Option<Error>) {
        let blocked = self.iter().filter(|client| client.wait().is_some_and(Wait::can_be_given_up));
        for (id, takes_redirects) in
            blocked.map(|it| (it.id, it.takes_redirects)).collect::<Vec<_>>()
        {
            let redirect = redirect.as_ref().filter(|_| takes_redirects);
            self.defer(FollowUp::Unblock(id, Some(redirect.unwrap_or(error).clone())));
            if redirect.is_none() {
                self.close(id);
            }
        }
    }
}
