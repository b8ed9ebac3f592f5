//! The connection: an actor for each client, which sees to its start, its timers and its end.
//!
//! It owns the socket only at the start, to apply protected mode and set options, and at the end, to
//! write the last replies and close cleanly. In between the IO worker has it, so no command passes
//! through this actor. It runs on its worker's thread.

pub mod messages;

use std::io;
use std::net::Shutdown;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use actix::{Actor, ActorContext, ActorFutureExt, AsyncContext, Context, SpawnHandle, WrapFuture};
use futures::channel::mpsc;
use futures::future::{Either, FusedFuture, FutureExt, select};
use messages::{ConnectionMailbox, Drain, Handshake, NewClient, SetTimer, Stop};
use troupe_engine::clients::ClientId;

use crate::io_worker::messages::{HandshakeDone, TimerFired, WorkerMailbox};
use crate::platform::event_loop;
use crate::platform::mailbox::{Mailbox, Receive};
use crate::platform::net::{AsyncTransport, Transport, WriteQueue, set_tcp_options};
use crate::platform::runtime::timeout;
use crate::platform::stats::{ClientSlot, Registry};
use crate::platform::timers::Timers;

/// A closing client that reads nothing for this long loses the rest of its replies.
const DRAIN_STALL: Duration = Duration::from_secs(30);
/// Closing a socket with unread input resets it, and the client may lose replies still on their
/// way. So input is read and dropped for up to this long, while the client closes its end.
const LINGER: Duration = Duration::from_secs(1);
/// Lingering takes a descriptor beyond `maxclients`, so with more sockets closing it is skipped.
const MAX_LINGERING: u64 = 512;

const DENIED: &[u8] = b"-DENIED Redis is running in protected mode because protected mode is enabled and no password is set \
for the default user. Only clients on the server's own machine are served. To serve others, set requirepass; or, if the \
network is trusted, set protected-mode to no. Either can be done with CONFIG SET from that machine.\r\n";

/// Each connection actor holds a clone, so the receiving end learns when all of them have stopped.
pub type AliveGuard = mpsc::Sender<()>;

pub struct Connection {
    client: ClientId,

    registry: Arc<Registry>,
    worker: WorkerMailbox,
    timers: [Option<SpawnHandle>; 3],
    _alive_guard: AliveGuard,
}

impl Connection {
    pub fn start(
        client: ClientId,
        worker: WorkerMailbox,
        registry: Arc<Registry>,
        alive_guard: AliveGuard,
    ) -> ConnectionMailbox {
        let (mailbox, inbox) = Mailbox::new(registry.connections.clone());
        registry.connections_alive.add(1);
        inbox.start_here(Self {
            client,
            registry,
            worker,
            timers: [None; 3],
            _alive_guard: alive_guard,
        });
        mailbox
    }
}

impl Actor for Connection {
    type Context = Context<Self>;

    fn stopped(&mut self, _: &mut Context<Self>) {
        self.registry.connections_alive.sub(1);
    }
}

impl Receive<Handshake> for Connection {
    fn receive(
        &mut self,
        Handshake(NewClient { socket, peer, slot }, config): Handshake,
        ctx: &mut Context<Self>,
    ) {
        let (settings, tls) = (&config.settings, peer.is_tls.then(|| config.tls.accept()));
        if let Some(None) = tls {
            ctx.stop();
            return self.worker.send(HandshakeDone(self.client, None));
        }
        let new_client = NewClient { socket: Transport::new(socket, tls.flatten()), peer, slot };
        if settings.protected_mode
            && config.default_access.has_no_password
            && !new_client.peer.is_local
        {
            self.registry.traffic.rejected_connections.add(1);
            self.worker.send(HandshakeDone(self.client, None));
            let mut output = WriteQueue::default();
            output.push_copy(DENIED);
            return self
                .receive(Drain { socket: new_client.socket, output, slot: new_client.slot }, ctx);
        }
        if !new_client.peer.is_unix
            && let Err(error) = set_tcp_options(&new_client.socket.socket, settings.tcp_keepalive)
        {
            log::debug!("Could not set the socket options of {}: {error}", new_client.peer.address);
        }

        self.registry.traffic.total_connections_received.add(1);
        self.worker.send(HandshakeDone(self.client, Some(new_client)));
    }
}

impl Receive<SetTimer> for Connection {
    fn receive(&mut self, SetTimer(timer, delay): SetTimer, ctx: &mut Context<Self>) {
        let armed = ctx.run_after(delay, move |connection, _| {
            connection.worker.send(TimerFired(connection.client, timer))
        });
        if let Some(earlier) = self.timers[timer as usize].replace(armed) {
            ctx.cancel_future(earlier);
        }
    }
}

impl Receive<Stop> for Connection {
    fn receive(&mut self, _: Stop, ctx: &mut Context<Self>) {
        ctx.stop();
    }
}

impl Receive<Drain> for Connection {
    fn receive(&mut self, Drain { socket, output, slot }: Drain, ctx: &mut Context<Self>) {
        let may_linger = self.registry.connections_draining.add(1) <= MAX_LINGERING;
        let drained = drain(socket, output, slot, may_linger, self.registry.clone());
        ctx.spawn(drained.into_actor(self).map(|outcome, connection, ctx| {
            if let Err(error) = outcome {
                log::debug!("Client {} did not take its last replies: {error}", connection.client);
            }
            connection.registry.connections_draining.sub(1);
            ctx.stop();
        }));
    }
}

/// Writes the rest of the output, frees the client's slot, and closes the socket.
async fn drain(
    transport: Transport,
    mut output: WriteQueue,
    slot: ClientSlot,
    may_linger: bool,
    registry: Arc<Registry>,
) -> io::Result<()> {
    let stream = AsyncTransport::new(transport)?;
    if stream.transport().is_handshaking() && !output.is_empty() {
        timeout(LINGER, stream.handshake()).await??;
    }
    // A client may not read until it has sent everything, so its input is consumed meanwhile.
    let mut discarding = pin!(discard_input(&stream).fuse());
    while !output.is_empty() {
        let write =
            timeout(DRAIN_STALL, stream.when_writable(|transport| output.write_to(transport)));
        if let Either::Left((written, _)) = select(pin!(write), &mut discarding).await {
            registry.traffic.total_net_output_bytes.add(written??.0 as u64);
        }
        // A client that reads as fast as it is written to must not keep the thread to itself.
        event_loop::yield_now().await;
    }
    stream.transport().close_notify();
    let mut farewell = pin!(timeout(DRAIN_STALL, stream.write_all(&[])));
    match select(&mut farewell, &mut discarding).await {
        Either::Left((written, _)) => written,
        Either::Right(_) => farewell.await,
    }??;
    drop(slot);
    stream.transport().socket.shutdown(Shutdown::Write)?;
    if may_linger && !discarding.is_terminated() {
        _ = timeout(LINGER, discarding).await;
    }
    Ok(())
}

/// Ends when the client closes its end, or the socket fails.
async fn discard_input(stream: &AsyncTransport) {
    let mut sink = Vec::new();
    while stream.read(&mut sink).await.is_ok() {
        sink.clear();
        event_loop::yield_now().await;
    }
}
