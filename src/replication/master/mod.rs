//! The master's side: sending the stream to replicas, and taking their acknowledgements.
//!
//! Each replica has a window: so many bytes may be with its IO worker unwritten. The rest waits in
//! the backlog, which all replicas share, so that is where the output limit is measured.

mod health;
mod replica;
mod sync;

use std::mem;

use replica::Phase;
pub use replica::{Replica, ReplicaOptions, SnapshotFilter};
pub use sync::SyncRequest;

use super::{Context, Replication};
use crate::clients::ClientId;
use crate::keyspace::FeedStream;
use crate::settings::Settings;
use crate::text::Blob;

const WINDOW: usize = 2 << 20;

/// Takes the bytes that are to go to replicas.
pub trait ReplicaOutput {
    fn write(&mut self, replica: ClientId, bytes: Blob);

    /// Ends a run of writes, `len` bytes in all. They are owed to [`Replication::return_credit`].
    fn flush(&mut self, replica: ClientId, len: usize);
}

impl Replication {
    /// Moves the feed into the backlog, and hands each replica what its window has room for.
    /// While `is_paused`, nothing is added to the stream.
    pub fn send_stream(
        &mut self,
        feed: &mut FeedStream,
        settings: &Settings,
        is_paused: bool,
        output: &mut impl ReplicaOutput,
    ) {
        if !is_paused && mem::take(&mut self.wants_acks) {
            feed.ask_for_acks();
        }
        let Some(backlog) = &mut self.backlog else { return };
        feed.drain(|bytes| backlog.append(bytes));
        let mut needed_from = backlog.end().saturating_sub(settings.backlog_size as u64);
        for replica in &mut self.replicas {
            let before = replica.in_flight;
            while replica.in_flight < WINDOW {
                if let Some(bytes) = replica.queue.pop_front() {
                    output.write(replica.id, (&bytes).into());
                    replica.queued_bytes -= bytes.len();
                    replica.in_flight += bytes.len();
                } else if replica.phase == Phase::Online
                    && replica.needs_stream()
                    && replica.sent < backlog.end()
                {
                    let piece = backlog.after(replica.sent);
                    output.write(replica.id, piece);
                    replica.sent += piece.len() as u64;
                    replica.in_flight += piece.len();
                } else {
                    break;
                }
            }
            if let len @ 1.. = replica.in_flight - before {
                output.flush(replica.id, len);
                self.stats.output_bytes += len as u64;
            }
            if replica.needs_stream() {
                needed_from = needed_from.min(replica.sent);
            }
        }
        backlog.trim(needed_from);
    }

    /// A replica's IO worker has written so many bytes, which frees that much of its window.
    pub fn return_credit(&mut self, id: ClientId, bytes: usize, now: i64) {
        let Some(replica) = self.replica_mut(id) else { return };
        // Some of it may be for a large reply that the client got before it became a replica.
        replica.in_flight = replica.in_flight.saturating_sub(bytes);
        if replica.phase != Phase::Online || !replica.queue.is_empty() {
            replica.heard_at = now;
        }
    }

    /// A replica has sent REPLCONF ACK.
    pub fn acknowledged(&mut self, id: ClientId, offset: u64, fsynced: Option<u64>, now: i64) {
        let Some(replica) = self.replica_mut(id) else { return };
        replica.acknowledged = offset.max(replica.acknowledged);
        (replica.fsynced, replica.heard_at) = (fsynced, now);
        if replica.phase == Phase::AwaitsAck {
            replica.phase = Phase::Online;
        }
    }

    /// Sends the replicas one REPLCONF GETACK at the end of the batch, however many clients ask.
    pub fn request_acks(&mut self) {
        self.wants_acks = true;
    }

    /// How many replicas have the stream up to an offset, or have synced it to their logs.
    pub fn count_acknowledged(&self, offset: u64, needs_fsync: bool) -> usize {
        self.replicas.iter().filter(|replica| replica.has_reached(offset, needs_fsync)).count()
    }

    /// How much of the stream up to `end` the slowest online replica has yet to be sent.
    pub fn most_unsent(&self, end: u64) -> u64 {
        let online = self.replicas.iter().filter(|it| it.is_online() && it.needs_stream());
        online.map(|replica| end - replica.sent).max().unwrap_or(0)
    }

    /// Those that count for `min-replicas-to-write`.
    pub fn count_good_replicas(&self, settings: &Settings, now: i64) -> usize {
        let online = self.replicas.iter().filter(|replica| replica.is_online());
        online.filter(|replica| replica.lag_seconds(now) <= settings.max_replica_lag).count()
    }

    /// Does what has become possible. Call it between commands, after [`Self::send_stream`].
    pub fn advance_master(&mut self, is_memory_short: bool, cx: &mut Context) {
        self.start_full_sync(cx);
        self.close_finished_and_failed(is_memory_short, cx);
        if !self.replicas.iter().any(Replica::is_in_snapshot) {
            cx.persistence.cancel_transfer(cx.keyspace);
        }
        self.advance_failover(cx);
    }

    fn replica_mut(&mut self, id: ClientId) -> Option<&mut Replica> {
        self.replicas.iter_mut().find(|replica| replica.id == id)
    }
}
