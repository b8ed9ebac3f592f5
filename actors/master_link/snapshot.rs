//! Passes a full sync's snapshot from the socket to Bio, without its framing.

use std::io;
use std::pin::pin;
use std::time::Duration;

use bytes::Bytes;
use futures::channel::mpsc;
use futures::future::{Either, select, try_join};
use futures::{SinkExt, TryFutureExt};
use troupe_engine::replication::LinkEvent;

use super::session::{MasterConnection, outcome};
use crate::bio::messages::LoadFullSync;
use crate::platform::runtime::{sleep, timeout};

const PIECES_AHEAD: usize = 16;
const MARK_LEN: usize = 40;
const REPORT_EVERY: u64 = 1 << 20;

/// How the end of a snapshot is known: by its length, or by a random mark that follows it.
enum End {
    After(u64),
    Mark(String),
}

impl MasterConnection {
    /// Returns once the snapshot has been decoded. What follows it stays in `input`.
    pub(super) async fn receive_snapshot(&self, input: &mut Vec<u8>) -> io::Result<()> {
        self.report(LinkEvent::Receiving(0, None)).await?;
        let header = self.stream.read_line(input, self.time_limit).await?;
        let end = match (header.strip_prefix("$EOF:"), header.strip_prefix('$').map(str::parse)) {
            (Some(mark), _) if mark.len() == MARK_LEN => End::Mark(mark.into()),
            (_, Some(Ok(len))) => End::After(len),
            _ => {
                return Err(io::Error::other(format!(
                    "instead of a snapshot it has sent {header}"
                )));
            }
        };
        let ((sender, pieces), plan) = (mpsc::channel(PIECES_AHEAD), &self.plan);
        let loaded = self.context.loader.ask(|ack| LoadFullSync {
            session: plan.number,
            pieces,
            settings: plan.settings.clone(),
            has_data: plan.has_data,
            ack,
        });
        let loaded = outcome(loaded).map_err(|error| self.refuse(error.to_string()));
        let load = try_join(self.forward_snapshot(input, end, sender), loaded).map_ok(drop);
        match select(pin!(load), pin!(self.send_keepalives())).await {
            Either::Left((outcome, _)) => outcome,
            // A snapshot that has come whole is loaded even if the master has gone.
            Either::Right((_, load)) => load.await,
        }
    }

    /// Sends a newline every second, or the master would take a long load for a dead replica.
    async fn send_keepalives(&self) -> io::Result<()> {
        loop {
            sleep(Duration::from_secs(1)).await;
            self.stream.write_all(b"\n").await?;
        }
    }

    async fn forward_snapshot(
        &self,
        input: &mut Vec<u8>,
        end: End,
        mut pieces: mpsc::Sender<Bytes>,
    ) -> io::Result<()> {
        let (mut read, total) = (0, if let End::After(len) = end { Some(len) } else { None });
        loop {
            let (len, is_last) = match &end {
                End::After(total) => {
                    (input.len().min((total - read) as usize), input.len() as u64 >= total - read)
                }
                // Nothing follows the mark until the replica has acknowledged it.
                End::Mark(mark) => {
                    (input.len().saturating_sub(MARK_LEN), input.ends_with(mark.as_bytes()))
                }
            };
            if len > 0
                && pieces.send(Bytes::copy_from_slice(input.drain(..len).as_slice())).await.is_err()
            {
                return Ok(());
            }
            read += len as u64;
            if is_last || read % REPORT_EVERY < len as u64 {
                self.report(LinkEvent::Receiving(read, total)).await?;
            }
            if is_last {
                input.drain(..if total.is_some() { 0 } else { MARK_LEN });
                _ = pieces.send(Bytes::new()).await;
                return Ok(());
            }
            timeout(self.time_limit, self.stream.read(input)).await??;
        }
    }
}
