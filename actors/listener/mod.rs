//! The listener: the actor that watches the listening sockets. It accepts clients, enforces
//! `maxclients`, and gives each client to the IO worker that has the fewest. With a thread of its
//! own, a burst of connections does not delay commands.

pub mod messages;

use std::io::{self, ErrorKind};
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::task::{self, Poll};
use std::time::Duration;

use actix::{Actor, AsyncContext, Context};
use messages::ListenerMailbox;
use messages::{Pause, Resume};
use socket2::SockAddr;
use tokio::io::Interest;
use troupe_engine::clients::Peer;

use crate::connection::messages::NewClient;
use crate::io_worker::messages::{Accepted, WorkerMailbox};
use crate::platform::mailbox::{Mailbox, Receive};
use crate::platform::net::readiness::AsyncFd;
use crate::platform::net::{Port, Socket, readiness};
use crate::platform::on_wake::OnWake;
use crate::platform::process::clock;
use crate::platform::runtime::{self, Instant};
use crate::platform::stats::{ActorId, ClientSlot, Meter, Registry};
use crate::platform::timers::Timers;

/// After so many accepts from one port, the other ports and the mailbox get their turn.
const ACCEPTS_PER_TURN: usize = 64;
/// How long to leave the ports alone when the process has no descriptors or memory left.
const BACK_OFF: Duration = Duration::from_millis(50);
const WARN_EVERY: Duration = Duration::from_secs(10);

pub struct Listener {
    meter: Arc<Meter>,
    registry: Arc<Registry>,
    ports: Vec<AsyncFd<Arc<Port>>>,
    workers: Vec<WorkerMailbox>,
    /// `None` while paused.
    max_clients: Option<usize>,

    is_backing_off: bool,
    warned_at: Option<Instant>,
}

impl Listener {
    /// Starts the listener on its own thread. It accepts nothing until it gets `Resume`.
    pub fn start(registry: Arc<Registry>) -> io::Result<ListenerMailbox> {
        let (mailbox, inbox) = Mailbox::new(registry.register(ActorId::Listener));
        let meter = mailbox.meter.clone();
        inbox.start_on(&runtime::thread(&ActorId::Listener.name())?, || Self {
            meter,
            registry,
            ports: Vec::new(),
            workers: Vec::new(),
            max_clients: None,

            is_backing_off: false,
            warned_at: None,
        });
        Ok(mailbox)
    }

    fn poll_ports(&mut self, ctx: &mut Context<Self>, task: &mut task::Context<'_>) {
        let Some(max_clients) = self.max_clients.filter(|_| !self.is_backing_off) else { return };
        let started = clock::nanos();
        for index in 0..self.ports.len() {
            if let Err(error) = self.accept_from(index, max_clients, task) {
                self.back_off(&error, ctx);
                break;
            }
        }
        self.meter.worked_since(started);
    }

    fn accept_from(
        &mut self,
        index: usize,
        max_clients: usize,
        task: &mut task::Context<'_>,
    ) -> io::Result<()> {
        for accepted in 0..ACCEPTS_PER_TURN {
            let Poll::Ready(ready) = self.ports[index].poll_read_ready(task) else {
                self.meter.count_batch(accepted.saturating_sub(1));
                return Ok(());
            };
            match ready?.try_io(|port| port.get_ref().socket.accept()) {
                Ok(Ok((socket, address))) => {
                    self.admit(socket, &address, self.ports[index].get_ref().is_tls, max_clients)
                }
                Ok(Err(error))
                    if !matches!(
                        error.kind(),
                        ErrorKind::ConnectionAborted | ErrorKind::Interrupted
                    ) =>
                {
                    return Err(error);
                }
                _ => {}
            }
        }
        self.meter.count_batch(ACCEPTS_PER_TURN);
        task.waker().wake_by_ref();
        Ok(())
    }

    fn back_off(&mut self, error: &io::Error, ctx: &mut Context<Self>) {
        if self.warned_at.is_none_or(|at| at.elapsed() > WARN_EVERY) {
            self.warned_at = Some(Instant::now());
            log::warn!("Accepting client connection: {error}");
        }
        self.is_backing_off = true;
        ctx.run_after(BACK_OFF, |listener, ctx| {
            listener.is_backing_off = false;
            // A new future makes the context poll the ports again.
            ctx.spawn(actix::fut::ready(()));
        });
    }

    fn admit(&mut self, socket: Socket, address: &SockAddr, is_tls: bool, max_clients: usize) {
        let (Ok(()), Ok(local)) = (socket.set_nonblocking(true), socket.local_addr()) else {
            return;
        };
        let Some(slot) = ClientSlot::take(&self.registry, max_clients) else {
            self.registry.traffic.rejected_connections.add(1);
            // A new socket has room for this, and if the client has gone there is nobody to tell.
            _ = socket.send(b"-ERR max number of clients reached\r\n");
            return;
        };

        let describe = |address: &SockAddr| match (address.as_socket(), local.as_pathname()) {
            (Some(address), _) => address.to_string(),
            (None, path) => format!("{}:0", path.unwrap_or("".as_ref()).display()),
        };
        let peer = Peer {
            traffic: Default::default(),
            id: self.registry.last_client_id.add(1),
            address: describe(address),
            local_address: describe(&local),
            fd: socket.as_raw_fd(),
            is_unix: local.is_unix(),
            is_tls,
            is_local: address
                .as_socket()
                .is_none_or(|address| address.ip().to_canonical().is_loopback()),
        };
        log::debug!("Accepted {}", peer.address);
        let worker = self
            .workers
            .iter()
            .min_by_key(|worker| worker.meter.clients.get())
            .expect("there is always a worker");
        // Counted here, or a burst would all go to the one worker that has not noticed yet.
        worker.meter.clients.add(1);
        worker.send(Accepted(NewClient { socket, peer, slot }));
    }
}

impl Actor for Listener {
    type Context = Context<Self>;

    fn started(&mut self, ctx: &mut Context<Self>) {
        ctx.spawn(OnWake(Self::poll_ports));
    }
}

impl Receive<Pause> for Listener {
    fn receive(&mut self, Pause(workers): Pause, _: &mut Context<Self>) {
        self.max_clients = None;
        self.ports.clear();
        self.meter.pauses.add(1);
        workers.into_iter().for_each(|(worker, pause)| worker.send(pause));
    }
}

impl Receive<Resume> for Listener {
    fn receive(&mut self, Resume { ports, workers, max_clients }: Resume, _: &mut Context<Self>) {
        let watch = |port| {
            readiness::watch(port, Interest::READABLE)
                .inspect_err(|error| log::warn!("Cannot watch a listening socket: {error}"))
        };
        self.ports = ports.into_iter().flat_map(watch).collect();
        (self.workers, self.max_clients) = (workers, Some(max_clients));
    }
}
