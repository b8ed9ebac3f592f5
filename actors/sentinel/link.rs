//! One connection to a server or a peer. The state machine bounds what is unsent, and decides when
//! it has waited long enough.

use std::io;
use std::net::SocketAddr;
use std::pin::pin;
use std::time::Duration;

use futures::StreamExt;
use futures::channel::mpsc;
use futures::future::select;
use troupe_engine::sentinel::{Event, LinkId};
use troupe_engine::settings::Address;

use super::report;
use crate::executor::messages::ExecutorMailbox;
use crate::platform::net::AsyncTransport;
use crate::platform::net::tls::Tls;
use crate::platform::runtime;

/// The actor's handle on the task that serves a link. Dropping it ends the task.
pub struct Link {
    requests: mpsc::UnboundedSender<Vec<u8>>,
    _keep_open: futures::channel::oneshot::Sender<()>,
}

impl Link {
    /// `tls` has the name to ask for in the handshake.
    pub fn open(
        id: LinkId,
        target: SocketAddr,
        source: String,
        tls: Option<(Tls, String)>,
        executor: ExecutorMailbox,
    ) -> Self {
        let ((requests, queue), (keep_open, closed)) =
            (mpsc::unbounded(), futures::channel::oneshot::channel());
        let serve = async move {
            let address = Address { host: target.ip().to_string(), port: target.port() };
            let outcome = async {
                let tls = tls.as_ref().map(|(tls, name)| (tls, &**name));
                let stream = AsyncTransport::connect_named(&address, &source, tls).await?;
                let local = stream.transport().socket.local_addr()?.as_socket();
                report(
                    &executor,
                    Event::Connected(id, local.ok_or(io::ErrorKind::InvalidInput)?.ip()),
                )
                .await;
                let stream = Abortive(stream);
                select(pin!(write(&stream.0, queue)), pin!(read(id, &stream.0, &executor)))
                    .await
                    .factor_first()
                    .0
            };
            if let Err::<(), io::Error>(error) = outcome.await {
                log::debug!("The link to {target} has ended: {error}");
            }
            report(&executor, Event::Closed(id)).await;
        };
        // `serve` is polled first, so what was sent just before the close still leaves.
        runtime::spawn(async { _ = select(pin!(serve), closed).await });
        Self { requests, _keep_open: keep_open }
    }

    pub fn send(&self, bytes: Vec<u8>) {
        _ = self.requests.unbounded_send(bytes);
    }
}

/// Resets the connection when it is dropped. The kernel would otherwise go on trying to deliver what
/// is unsent, and a change of role might arrive long after it was given up.
struct Abortive(AsyncTransport);

impl Drop for Abortive {
    fn drop(&mut self) {
        _ = self.0.transport().socket.set_linger(Some(Duration::ZERO));
    }
}

/// Nothing more is read until the engine has taken in what has come.
async fn read(id: LinkId, stream: &AsyncTransport, executor: &ExecutorMailbox) -> io::Result<()> {
    loop {
        let bytes = stream.read_without_buffer().await?;
        if !bytes.is_empty() {
            report(executor, Event::Received(id, bytes)).await;
        }
    }
}

async fn write(
    stream: &AsyncTransport,
    mut requests: mpsc::UnboundedReceiver<Vec<u8>>,
) -> io::Result<()> {
    while let Some(bytes) = requests.next().await {
        stream.write_all(&bytes).await?;
    }
    Ok(())
}
