//! One connection of the bus. Whatever goes wrong with it closes it, and nothing else.

use std::io;
use std::pin::pin;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures::StreamExt;
use futures::channel::mpsc;
use futures::future::select;
use socket2::SockAddr;
use troupe_engine::cluster::{BusEvent, Host, LinkId, Packet};
use troupe_engine::settings::Address;

use super::Shared;
use crate::platform::net::{AsyncTransport, Socket, Transport, set_tcp_options};
use crate::platform::process::clock;
use crate::platform::runtime::{self, JoinHandle, timeout};
use crate::platform::stats::{Counter, Registry};

/// The actor's handle on the task that serves a link. Dropping it closes the socket.
pub(super) struct Link {
    link: LinkId,
    packets: mpsc::UnboundedSender<Bytes>,
    /// The bytes in `packets`. The bus closes a link that has too many.
    unsent: Arc<Counter>,
    task: JoinHandle<()>,
    registry: Arc<Registry>,
}

impl Drop for Link {
    fn drop(&mut self) {
        self.task.abort();
        self.registry.bus_backlogs.remove(&self.link);
    }
}

fn host(address: io::Result<SockAddr>) -> io::Result<Host> {
    let ip = address?.as_socket().ok_or(io::ErrorKind::InvalidInput)?.ip().to_canonical();
    Host::from(&ip.to_string()).map_err(|_| io::ErrorKind::InvalidInput.into())
}

impl Link {
    /// Queues a packet, and returns how many bytes were unsent before it.
    pub fn push(&self, packet: Bytes) -> usize {
        let before = self.unsent.get();
        self.unsent.add(packet.len() as u64);
        _ = self.packets.unbounded_send(packet);
        before as usize
    }

    pub fn open(shared: &Rc<Shared>, link: LinkId, address: Address) {
        let (settings, tls) = shared.config.borrow().clone();
        Self::start(shared, link, async move {
            let stream = AsyncTransport::connect(
                &address,
                &settings.source_address,
                Some(&tls).filter(|_| settings.tls_cluster),
            )
            .await?;
            Ok((stream, BusEvent::Connected(link)))
        });
    }

    pub fn accept(shared: &Rc<Shared>, link: LinkId, socket: Socket) {
        let (settings, tls) = shared.config.borrow().clone();
        Self::start(shared, link, async move {
            let event = BusEvent::Accepted {
                link,
                peer: host(socket.peer_addr())?,
                local: host(socket.local_addr())?,
            };
            socket.set_nonblocking(true)?;
            set_tcp_options(&socket, (settings.node_timeout as u64 / 500).max(1))?;
            let session = settings.tls_cluster.then(|| tls.accept_node()).transpose()?;
            Ok((AsyncTransport::new(Transport::new(socket, session))?, event))
        });
    }

    fn start(
        shared: &Rc<Shared>,
        link: LinkId,
        connect: impl Future<Output = io::Result<(AsyncTransport, BusEvent)>> + 'static,
    ) {
        let ((packets, queue), unsent) = (mpsc::unbounded(), Arc::<Counter>::default());
        let time_limit =
            Duration::from_millis(shared.config.borrow().0.node_timeout.max(1000) as u64);
        let (own, backlog) = (shared.clone(), unsent.clone());
        let task = runtime::spawn(async move {
            let serve = async {
                let (stream, event) = timeout(time_limit, connect).await??;
                own.report(vec![event]).await;
                select(pin!(read(&own, link, &stream)), pin!(write(&stream, queue, &backlog)))
                    .await
                    .factor_first()
                    .0
            };
            match serve.await {
                Err(error) if error.kind() == io::ErrorKind::InvalidData => log::warn!(
                    "A link of the cluster bus is closed for a malformed packet: {error}"
                ),
                outcome => log::trace!("A link of the cluster bus has ended: {outcome:?}"),
            }
            own.close(link);
        });
        shared.registry.bus_backlogs.insert(link, unsent.clone());
        shared
            .links
            .borrow_mut()
            .insert(link, Self { link, packets, unsent, task, registry: shared.registry.clone() });
    }
}

/// Nothing more is read until the engine has taken in what has come.
async fn read(shared: &Shared, link: LinkId, stream: &AsyncTransport) -> io::Result<()> {
    let malformed = |fault| io::Error::new(io::ErrorKind::InvalidData, fault);
    let mut input = Vec::new();
    loop {
        let is_handshaking = stream.transport().is_handshaking();
        stream.read(&mut input).await?;
        if is_handshaking {
            stream.write_all(&[]).await?;
        }
        let (started, is_tls, mut rest, mut events) =
            (clock::nanos(), shared.config.borrow().0.tls_cluster, &input[..], Vec::new());
        while let Some(frame) =
            Packet::frame_len(rest).map_err(malformed)?.and_then(|len| rest.split_off(..len))
        {
            events.extend(
                Packet::decode(frame, is_tls)
                    .map_err(malformed)?
                    .map(|packet| BusEvent::Received(link, Box::new(packet))),
            );
        }
        if rest.len() < input.len() {
            input = rest.to_vec();
        }
        shared.meter.worked_since(started);
        if !events.is_empty() {
            shared.report(events).await;
        }
    }
}

async fn write(
    stream: &AsyncTransport,
    packets: mpsc::UnboundedReceiver<Bytes>,
    unsent: &Counter,
) -> io::Result<()> {
    const PER_WRITE: usize = 32;
    let mut groups = packets.ready_chunks(PER_WRITE);
    while let Some(group) = groups.next().await {
        let bytes = if let [only] = &group[..] { only.clone() } else { group.concat().into() };
        stream.write_all(&bytes).await?;
        unsent.sub(bytes.len() as u64);
    }
    Ok(())
}
