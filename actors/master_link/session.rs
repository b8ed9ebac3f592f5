//! One connection to the master, from its handshake to its end.

use std::io;
use std::os::fd::AsRawFd;
use std::pin::pin;
use std::rc::Rc;
use std::time::Duration;

use futures::channel::{mpsc, oneshot};
use futures::future::select;
use futures::{FutureExt, StreamExt};
use troupe_engine::clients::Peer;
use troupe_engine::commands::lookup_replicated;
use troupe_engine::persistence::tasks::DiskResult;
use troupe_engine::replication::{
    Handshake, HandshakeStep, LinkEvent, PsyncReply, Session, StreamParser,
};
use troupe_engine::resp::encode_request;

use super::{Acknowledgement, SessionContext};
use crate::executor::messages::MasterEvent;
use crate::platform::net::AsyncTransport;
use crate::platform::net::tls::Tls;
use crate::platform::process::clock;
use crate::platform::runtime::timeout;

pub(super) struct MasterConnection {
    pub context: Rc<SessionContext>,
    pub plan: Session,
    pub stream: AsyncTransport,
    /// `repl-timeout`.
    pub time_limit: Duration,
}

pub(super) async fn run(
    context: Rc<SessionContext>,
    plan: Session,
    tls: Tls,
    acks: mpsc::Receiver<Acknowledgement>,
) {
    let (number, time_limit) =
        (plan.number, Duration::from_secs(plan.settings.replication_timeout as u64));
    let follow = async {
        let stream = timeout(
            time_limit,
            AsyncTransport::connect(
                &plan.address,
                &plan.settings.source_address,
                Some(&tls).filter(|_| plan.settings.tls_replication),
            ),
        )
        .await??;
        MasterConnection { context: context.clone(), plan, stream, time_limit }.follow(acks).await
    };
    if let Err(error) = follow.await {
        drop(
            context
                .executor
                .ask(|ack| MasterEvent(number, LinkEvent::Lost(error.to_string()), ack)),
        );
    }
}

pub(super) async fn outcome(answer: oneshot::Receiver<DiskResult>) -> io::Result<()> {
    answer.await.map_err(io::Error::other)?.map_err(io::Error::other)
}

impl MasterConnection {
    /// The event is sent at once. The future ends when it has been applied.
    pub fn report(&self, event: LinkEvent) -> impl Future<Output = io::Result<()>> + use<> {
        outcome(self.context.executor.ask(|ack| MasterEvent(self.plan.number, event, ack)))
    }

    /// Tells the engine that the session ends because of what the master has sent, not because the
    /// connection has failed.
    pub fn refuse(&self, problem: String) -> io::Error {
        drop(self.report(LinkEvent::Refused(problem.clone())));
        io::Error::other(problem)
    }

    pub async fn send(&self, args: &[impl AsRef<[u8]>]) -> io::Result<()> {
        let mut request = Vec::new();
        encode_request(&mut request, args.iter());
        timeout(self.time_limit, self.stream.write_all(&request)).await?
    }

    fn peer(&self) -> Peer {
        let socket = &self.stream.transport().socket;
        let [address, local_address] = [socket.peer_addr(), socket.local_addr()].map(|address| {
            address
                .ok()
                .and_then(|address| address.as_socket())
                .map(|address| address.to_string())
                .unwrap_or_default()
        });
        Peer {
            id: self.context.registry.last_client_id.add(1),
            address,
            local_address,
            fd: socket.as_raw_fd(),
            ..Peer::default()
        }
    }

    async fn handshake(&self, input: &mut Vec<u8>) -> io::Result<PsyncReply> {
        let (mut handshake, mut reply) = (Handshake::new(&self.plan), String::new());
        loop {
            match handshake.step(&reply).map_err(io::Error::other)? {
                HandshakeStep::Send(command) => self.send(&command).await?,
                HandshakeStep::Done(psync) => return Ok(psync),
            }
            reply = self.stream.read_line(input, self.time_limit).await?;
        }
    }

    async fn follow(&self, acks: mpsc::Receiver<Acknowledgement>) -> io::Result<()> {
        let (mut parser, peer) = (StreamParser::new(lookup_replicated), self.peer());
        let event = match self.handshake(&mut parser.input).await? {
            PsyncReply::Continue(id) => LinkEvent::Resumed { peer, id },
            PsyncReply::Full { id, offset } => {
                log::info!("Full resync from master: {id}:{offset}");
                self.receive_snapshot(&mut parser.input).await?;
                LinkEvent::Synced { peer, id, offset }
            }
        };
        self.report(event).await?;
        select(pin!(self.relay(parser)), pin!(self.acknowledge(acks))).await.factor_first().0
    }

    /// Passes the stream of writes to the executor. One piece is being applied while the next is
    /// read and parsed.
    async fn relay(&self, mut parser: StreamParser) -> io::Result<()> {
        const MAX_READ_AHEAD: usize = 256 * 1024;
        let mut applied = None;
        loop {
            let started = clock::nanos();
            let piece = parser.next_chunk().map_err(|problem| self.refuse(problem))?;
            self.context.meter.worked_since(started);
            if let Some(piece) = piece
                && let Some(earlier) = applied.replace(self.report(LinkEvent::Stream(piece)))
            {
                earlier.await?;
            }
            timeout(self.time_limit, self.stream.read(&mut parser.input)).await??;
            // An end or an error is still there for the next read to find.
            while parser.input.len() < MAX_READ_AHEAD
                && matches!(self.stream.read(&mut parser.input).now_or_never(), Some(Ok(())))
            {
            }
        }
    }

    async fn acknowledge(&self, acks: mpsc::Receiver<Acknowledgement>) -> io::Result<()> {
        let mut latest = acks.ready_chunks(super::MAX_UNSENT_ACKS).map(|mut waiting| waiting.pop());
        while let Some(Some((offset, fsynced))) = latest.next().await {
            let (offset, fsynced) = (offset.to_string(), fsynced.map(|offset| offset.to_string()));
            let words = ["REPLCONF", "ACK", &offset]
                .into_iter()
                .chain(fsynced.iter().flat_map(|offset| ["FACK", offset]));
            self.send(&words.collect::<Vec<_>>()).await?;
        }
        Ok(())
    }
}
