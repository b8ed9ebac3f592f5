//! What an IO worker sends to the executor: the parsed requests of many clients.

use std::ops::Range;

use bytes::Bytes;

use super::{Deliveries, Engine, Outbox};
use crate::clients::{ClientId, Peer};
use crate::commands::{Resolved, Resolver};
use crate::keyspace::Db;
use crate::resp::parse::short_frame;
use crate::resp::{Error, Request, Span};
use crate::types::{Key, PREFETCH_WINDOW};

/// A batch takes no more clients once it has this many bytes or requests.
const FULL_BYTES: usize = 256 * 1024;
const FULL_REQUESTS: usize = 4096;
/// Only so many keys of one request are hashed ahead, and prefetched.
const KEYS_AHEAD: usize = 128;

/// Where a request's bytes are.
enum Frame {
    /// In the batch's `frames`.
    Flat(Range<u32>),
    /// At this index of its `large_frames`.
    Large(usize),
}

pub(super) struct ParsedRequest {
    pub resolved: Resolved,
    frame: Frame,
    spans: Range<usize>,
    pub keys: Range<usize>,
}

impl ParsedRequest {
    /// Putting it back would take a large copy.
    #[inline]
    pub fn is_large(&self) -> bool {
        matches!(self.frame, Frame::Large(_))
    }
}

struct Lookup {
    db: usize,
    hash: u64,
    /// The hash of the field or member that is likely to be looked up in the key, or 0.
    member: u64,
}

/// The requests of one client in a batch. A client has at most one turn under way.
pub(super) struct Turn {
    pub client: ClientId,
    pub requests: Range<usize>,
    /// A protocol error, which has a turn to itself.
    pub fault: Option<Error>,
    /// How many requests the executor consumed.
    pub done: usize,
}

/// All that an IO worker has for the executor after one pass over its sockets. It comes back with
/// the replies and is used again, so a steady load allocates nothing.
#[derive(Default)]
pub struct Batch {
    pub opened: Vec<Peer>,
    pub closed: Vec<ClientId>,
    /// Clients whose TLS handshake is over, each with the users that its certificate names. Each
    /// waits for its status, as after a turn.
    pub certified: Vec<(ClientId, Vec<Vec<u8>>)>,
    /// Replicas, each with so many bytes of its window free again.
    pub credits: Vec<(ClientId, usize)>,
    pub outbox: Outbox,
    pub(super) turns: Vec<Turn>,
    pub(super) requests: Vec<ParsedRequest>,
    pub(super) spans: Vec<Span>,
    frames: Vec<u8>,
    /// Requests that have a buffer of their own, which the keyspace can then share.
    large_frames: Vec<Bytes>,
    /// In the order in which they will be looked up.
    keys: Vec<Lookup>,
    /// Whether the keys are of more than one database, whether any has a `member`, and whether any
    /// request names an item.
    has_several_dbs: bool,
    has_members: bool,
    has_items: bool,
    pub(super) bytes: usize,
    /// How many times in a row it has used little of its room.
    idle_trips: u8,
    resolver: Resolver,
}

impl Batch {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.turns.is_empty()
            && self.opened.is_empty()
            && self.closed.is_empty()
            && self.certified.is_empty()
            && self.credits.is_empty()
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        self.bytes >= FULL_BYTES || self.requests.len() + self.turns.len() >= FULL_REQUESTS
    }

    #[inline]
    pub fn request_count(&self) -> usize {
        self.requests.len()
    }

    /// The pushes in its outbox that many clients share, if there are any.
    #[inline]
    pub fn take_pushes(&mut self) -> Option<Deliveries> {
        (!self.outbox.fanouts.is_empty()).then(|| self.outbox.take_deliveries())
    }

    pub fn recycle(&mut self) {
        const LITTLE: usize = 64 * 1024;
        const IDLE_TRIPS_TO_SHRINK: u8 = 16;
        let room = self.frames.capacity()
            + self.spans.capacity() * size_of::<Span>()
            + self.outbox.output.capacity();
        let is_idle = room > LITTLE
            && self.bytes + self.outbox.output.copied_since(Default::default()) < room / 8;
        self.idle_trips = if is_idle { self.idle_trips + 1 } else { 0 };
        if self.idle_trips == IDLE_TRIPS_TO_SHRINK {
            return *self = Self::default();
        }
        self.outbox.recycle();
        self.turns.clear();
        self.requests.clear();
        self.spans.clear();
        self.spans.shrink_to(FULL_BYTES / 4);
        self.frames.clear();
        self.large_frames.clear();
        self.keys.clear();
        (self.has_several_dbs, self.has_members, self.has_items) = (false, false, false);
        self.bytes = 0;
    }

    /// Adds the short requests at the start of `input`, at most `count` and until they have
    /// `max_bytes`, and returns their length. They are copied in one piece.
    #[inline]
    pub(super) fn push_short_run(
        &mut self,
        input: &[u8],
        db: usize,
        count: usize,
        max_bytes: usize,
    ) -> usize {
        let (base, mut taken) = (self.frames.len(), 0);
        for _ in 0..count {
            let (rest, first_span) = (&input[taken..], self.spans.len());
            let Some(len) = short_frame(rest, &mut self.spans) else { break };
            let start = (base + taken) as u32;
            self.add(&rest[..len], Frame::Flat(start..start + len as u32), first_span, db);
            taken += len;
            if taken >= max_bytes {
                break;
            }
        }
        self.frames.extend_from_slice(&input[..taken]);
        self.bytes += taken;
        taken
    }

    /// Adds the request whose spans have just been pushed, from `first_span` on. `own` is its
    /// buffer, if it is large enough to have one.
    pub(super) fn push(&mut self, bytes: &[u8], own: Option<Bytes>, first_span: usize, db: usize) {
        let frame = if let Some(own) = own {
            self.large_frames.push(own);
            Frame::Large(self.large_frames.len() - 1)
        } else {
            let start = self.frames.len() as u32;
            self.frames.extend_from_slice(bytes);
            Frame::Flat(start..self.frames.len() as u32)
        };
        self.bytes += bytes.len();
        self.add(bytes, frame, first_span, db);
    }

    /// Notes that the keys that follow are of this database.
    #[inline]
    pub(super) fn select(&mut self, db: usize) {
        self.has_several_dbs |= self.keys.last().is_some_and(|last| last.db != db);
    }

    /// Looks the command up and hashes its keys, which the executor then need not do.
    #[inline(always)]
    fn add(&mut self, bytes: &[u8], frame: Frame, first_span: usize, db: usize) {
        let request = Request { frame: bytes, spans: &self.spans[first_span..], owner: None };
        let resolved = self.resolver.resolve(request);
        let first_key = self.keys.len();
        if let Resolved::Command(command) = resolved
            && let Some(positions) =
                command.key_specs.first().and_then(|spec| spec.positions(request))
        {
            let member = command.likely_member(request).map_or(0, |member| {
                self.has_members = true;
                Key::new(member).hash
            });
            if command.names_item() {
                self.has_items = true;
            }
            for index in positions {
                let span = &mut self.spans[first_span + index];
                span.hash = Key::new(&bytes[span.start as usize..][..span.len as usize]).hash;
                self.keys.push(Lookup { db, hash: span.hash, member });
                if self.keys.len() - first_key == KEYS_AHEAD {
                    break;
                }
            }
        }
        self.requests.push(ParsedRequest {
            resolved,
            frame,
            spans: first_span..self.spans.len(),
            keys: first_key..self.keys.len(),
        });
    }

    #[inline]
    pub(super) fn request<'a>(&'a self, parsed: &'a ParsedRequest) -> Request<'a> {
        let (frame, owner) = match &parsed.frame {
            Frame::Flat(range) => (&self.frames[range.start as usize..range.end as usize], None),
            Frame::Large(index) => {
                (&self.large_frames[*index][..], Some(&self.large_frames[*index]))
            }
        };
        Request { frame, spans: &self.spans[parsed.spans.clone()], owner }
    }

    /// Prefetches the keys in `needed`, and those after it to fill the window. Returns the end.
    pub(super) fn prefetch(&self, mut needed: Range<usize>, dbs: &[Db]) -> usize {
        // Prefetching overlaps the waits for several keys, so a lone one gains nothing.
        if self.keys.len() == 1 {
            return 1;
        }
        while needed.start < needed.end {
            let mut window =
                &self.keys[needed.start..self.keys.len().min(needed.start + PREFETCH_WINDOW)];
            let db = window[0].db;
            if self.has_several_dbs {
                window = &window[..window.iter().take_while(|key| key.db == db).count()];
            }
            dbs[db].prefetch(window.iter().map(|key| key.hash));
            if self.has_members && window.iter().any(|key| key.member != 0) {
                dbs[db].prefetch_members(
                    window.iter().filter(|key| key.member != 0).map(|key| (key.hash, key.member)),
                );
            }
            if self.has_items {
                self.prefetch_items(needed.start..needed.start + window.len(), &dbs[db]);
            }
            needed.start += window.len();
        }
        needed.start
    }

    /// Prefetches inside the values of the requests whose first keys are among `keys`.
    #[inline(never)]
    fn prefetch_items(&self, keys: Range<usize>, db: &Db) {
        /// Hashing a longer one twice would cost more than the wait.
        const LONGEST: usize = 256;
        let first = self.requests.partition_point(|parsed| parsed.keys.start < keys.start);
        for parsed in self.requests[first..].iter().take_while(|it| it.keys.start < keys.end) {
            let request = self.request(parsed);
            if let Resolved::Command(command) = parsed.resolved
                && command.names_item()
                && !parsed.keys.is_empty()
                && request.argc() > 2
                && request.arg(2).len() <= LONGEST
            {
                db.prefetch_item(self.keys[parsed.keys.start].hash, request.arg(2));
            }
        }
    }

    /// For each client whose turn was cut short, how many requests ran, and the bytes of the rest.
    #[inline]
    pub fn leftovers(&self) -> impl Iterator<Item = (ClientId, usize, Vec<u8>)> {
        self.turns.iter().filter(|turn| turn.done < turn.requests.len()).map(|turn| {
            let left = &self.requests[turn.requests.start + turn.done..turn.requests.end];
            (
                turn.client,
                turn.done,
                left.iter().map(|parsed| self.request(parsed).frame).collect::<Vec<_>>().concat(),
            )
        })
    }
}

impl Engine {
    /// Runs a batch. The replies go into its own outbox, whose buffers are thus used again.
    #[inline]
    pub fn run_and_reply(&mut self, batch: &mut Batch, route: usize) {
        self.open_outbox(route);
        std::mem::swap(&mut batch.outbox, &mut self.outboxes[route]);
        self.run(batch, route);
        std::mem::swap(&mut batch.outbox, self.outbox(route));
    }

    /// Whether anything waits to go to this IO worker outside of a batch.
    #[inline]
    pub fn has_output(&self, route: usize) -> bool {
        self.outboxes.get(route).is_some_and(|outbox| !outbox.is_empty())
    }
}
