//! One attempt to import slots, from its handshakes to its end.

use std::collections::VecDeque;
use std::pin::pin;
use std::sync::Arc;
use std::{io, mem};

use bytes::Bytes;
use futures::channel::mpsc;
use futures::future::{pending, select};
use futures::{FutureExt, StreamExt};
use troupe_engine::commands::lookup_replicated;
use troupe_engine::migration::{ImportEvent, ImportPlan, Marker};
use troupe_engine::replication::StreamParser;

use super::connection::NodeConnection;
use crate::executor::messages::{ExecutorMailbox, SlotEvent};
use crate::platform::net::tls::Tls;
use crate::platform::process::clock;
use crate::platform::runtime::timeout;
use crate::platform::stats::Meter;

/// About how much the executor applies in one step.
const PIECE: usize = 32 * 1024;

pub(super) struct Session {
    pub plan: ImportPlan,
    pub executor: ExecutorMailbox,
    pub meter: Arc<Meter>,
}

impl Session {
    pub async fn run(self, tls: Tls, acks: mpsc::Receiver<Vec<u8>>) {
        if let Err(error) = self.import(&tls, acks).await {
            let problem = format!("Source {}: {error}", self.plan.source.address);
            drop(self.report(ImportEvent::Lost(problem)));
        }
    }

    /// The event is sent at once. The future ends when it has been applied.
    fn report(&self, event: ImportEvent) -> impl Future<Output = io::Result<()>> + use<> {
        let answer = self.executor.ask(|ack| SlotEvent(self.plan.session, event, ack));
        async { answer.await.map_err(io::Error::other)?.map_err(io::Error::other) }
    }

    async fn import(&self, tls: &Tls, acks: mpsc::Receiver<Vec<u8>>) -> io::Result<()> {
        let mut main = NodeConnection::open(&self.plan.source, tls).await?;
        for exchange in &self.plan.main_handshake {
            main.call(exchange).await?;
        }
        let mut snapshot = NodeConnection::open(&self.plan.source, tls).await?;
        snapshot.call(&self.plan.snapshot_handshake).await?;
        self.report(ImportEvent::Accepted).await?;

        let (first, mut buffered) = (Bytes::from(mem::take(&mut snapshot.input)), VecDeque::new());
        select(
            pin!(self.relay(&snapshot, [first].into(), Marker::SnapshotEnd)),
            pin!(self.buffer(&mut main, &mut buffered)),
        )
        .await
        .factor_first()
        .0?;
        drop(snapshot);

        buffered.push_back(mem::take(&mut main.input).into());
        let stream = async {
            self.relay(&main, buffered, Marker::StreamEnd).await?;
            // If the source closes the connection before the takeover, it has given up.
            loop {
                main.stream.read(&mut Vec::new()).await?;
            }
        };
        select(pin!(stream), pin!(acknowledge(&main, acks))).await.factor_first().0
    }

    /// Reads the source's writes while its snapshot is applied, as far as the limit.
    async fn buffer(
        &self,
        main: &mut NodeConnection,
        pieces: &mut VecDeque<Bytes>,
    ) -> io::Result<()> {
        while self.plan.memory.get() < self.plan.buffer_limit {
            main.stream.read(&mut main.input).await?;
            if main.input.len() >= PIECE {
                let piece = mem::take(&mut main.input).into_boxed_slice();
                pieces.push_back(self.plan.memory.track(piece));
            }
        }
        pending().await
    }

    /// Passes a channel's commands to the executor until `end`, those that are `buffered` first. One
    /// piece is being applied while the next is read and parsed.
    async fn relay(
        &self,
        from: &NodeConnection,
        mut buffered: VecDeque<Bytes>,
        end: Marker,
    ) -> io::Result<()> {
        let (mut parser, mut applied) = (StreamParser::new(lookup_replicated), None);
        loop {
            match buffered.pop_front() {
                Some(piece) => parser.input.extend_from_slice(&piece),
                None => timeout(from.time_limit, from.stream.read(&mut parser.input)).await??,
            }
            let started = clock::nanos();
            let chunk = parser.next_chunk().map_err(io::Error::other)?;
            self.meter.worked_since(started);
            let Some(chunk) = chunk else { continue };
            let is_last = end.ends(&chunk);
            let event = match end {
                Marker::SnapshotEnd => ImportEvent::Snapshot(chunk),
                Marker::StreamEnd => ImportEvent::Stream(chunk, !buffered.is_empty()),
            };
            if is_last && end == Marker::StreamEnd {
                from.stream.read(&mut Vec::new()).now_or_never().transpose()?;
            }
            let latest = self.report(event);
            if is_last {
                return latest.await;
            }
            if let Some(earlier) = applied.replace(latest) {
                earlier.await?;
            }
        }
    }
}

async fn acknowledge(main: &NodeConnection, acks: mpsc::Receiver<Vec<u8>>) -> io::Result<()> {
    let mut latest = acks.ready_chunks(super::MAX_UNSENT_ACKS).map(|mut waiting| waiting.pop());
    while let Some(Some(ack)) = latest.next().await {
        timeout(main.time_limit, main.stream.write_all(&ack)).await??;
    }
    Ok(())
}
