//! Owns a shard of the client sockets. It reads and parses into batches, and writes the replies.
//!
//! A worker has [`CREDITS`] batches. Each is either here, being filled, or with the executor, which
//! sends it back with the replies. With none left the worker stops reading, and the clients' own
//! socket buffers push back on them.

mod control;
mod limits;
mod link;
mod poller;
mod serve;
mod write_queue;

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;

use actix::{Actor, ArbiterHandle, AsyncContext, Context};
use futures::channel::mpsc;
pub use link::Link;
use link::Tally;
use poller::Poller;
use troupe_engine::engine::Batch;

use troupe_engine::state::{ClientId, IdMap, Peer};
pub use write_queue::WriteQueue;

use crate::connection::{Connection, Presence};
use crate::executor::Executor;
use crate::mailbox::{Mailbox, metered};
use crate::messages::{Ack, Terms};
use crate::meter::Meter;
use crate::pump::Pump;
use crate::registry::{Registry, Role};

/// Two let the worker fill one batch while the executor runs the other.
const CREDITS: usize = 2;

pub type Worker = Mailbox<IoWorker>;

/// A link, and what ties it to this worker.
struct Slot {
    link: Link,
    connection: Mailbox<Connection>,
    is_queued: bool,
}

pub struct IoWorker {
    route: usize,
    meter: Arc<Meter>,
    registry: Arc<Registry>,
    terms: Arc<Terms>,
    own_mailbox: Worker,
    executor: Mailbox<Executor>,
    poller: Poller,
    slots: IdMap<Box<Slot>>,
    /// Clients that have something to do, each listed once, served in turn.
    ready: VecDeque<ClientId>,
    /// Clients that were given output by the message being handled.
    written_to: Vec<ClientId>,
    #[expect(clippy::vec_box, reason = "batches travel in messages")]
    batches: Vec<Box<Batch>>,
    spare_input: Vec<u8>,
    tally: Tally,
    /// Clients whose sockets are with their connection actors.
    greeting: IdMap<Mailbox<Connection>>,
    /// Clients that the executor has not been told of yet.
    opened: Vec<Peer>,
    is_paused: bool,
    pause_ack: Option<Ack>,
    presence: Presence,
    absence: Option<mpsc::Receiver<()>>,
}

impl IoWorker {
    /// It starts paused.
    pub fn start(
        route: usize,
        thread: &ArbiterHandle,
        executor: Mailbox<Executor>,
        registry: Arc<Registry>,
        terms: Arc<Terms>,
    ) -> io::Result<Worker> {
        let poll = mio::Poll::new()?;
        let (mailbox, inbox) = Mailbox::new(registry.enrol(Role::IoWorker(route)));
        let own_mailbox = mailbox.clone();
        let (presence, absence) = mpsc::channel(0);
        inbox.start_on(thread, move || Self {
            route,
            meter: own_mailbox.meter.clone(),
            registry,
            terms,
            own_mailbox,
            executor,
            poller: Poller::new(poll),
            slots: IdMap::default(),
            ready: VecDeque::new(),
            written_to: Vec::new(),
            batches: (0..CREDITS).map(|_| Box::default()).collect(),
            spare_input: Vec::new(),
            tally: Tally::default(),
            greeting: IdMap::default(),
            opened: Vec::new(),
            is_paused: true,
            pause_ack: None,
            presence,
            absence: Some(absence),
        });
        Ok(mailbox)
    }

    fn publish_tally(&mut self) {
        let Tally { reads, writes, bytes_read, bytes_written } = std::mem::take(&mut self.tally);
        let (traffic, is_threaded) = (&self.registry.traffic, u64::from(self.route > 0));
        let additions = [
            (&self.meter.reads, reads),
            (&self.meter.writes, writes),
            (&traffic.total_reads_processed, reads),
            (&traffic.total_writes_processed, writes),
            (&traffic.io_threaded_reads_processed, reads * is_threaded),
            (&traffic.io_threaded_writes_processed, writes * is_threaded),
            (&traffic.total_net_input_bytes, bytes_read),
            (&traffic.total_net_output_bytes, bytes_written),
        ];
        additions
            .into_iter()
            .filter(|(_, amount)| *amount > 0)
            .for_each(|(counter, amount)| _ = counter.add(amount));
    }
}

impl Slot {
    fn queue(&mut self, ready: &mut VecDeque<ClientId>) {
        if !std::mem::replace(&mut self.is_queued, true) {
            ready.push_back(self.link.id);
        }
    }
}

impl Actor for IoWorker {
    type Context = Context<Self>;

    fn started(&mut self, ctx: &mut Context<Self>) {
        ctx.spawn(Pump(Self::pump));
    }
}

metered!(IoWorker);
