//! One of the target's two connections, as the source sees it. Like a replica, it is a client of an
//! IO worker, which may have a window of its bytes unwritten. The rest waits here.

use std::collections::VecDeque;

use bytes::Bytes;

use crate::clients::ClientId;
use crate::replication::ReplicaOutput;

const WINDOW: usize = 2 << 20;

pub(super) struct Channel {
    pub client: ClientId,
    queue: VecDeque<Bytes>,
    queued_bytes: usize,
    /// Bytes that its IO worker has, and has not reported as written.
    in_flight: usize,
}

impl Channel {
    pub fn new(client: ClientId) -> Self {
        Self { client, queue: VecDeque::new(), queued_bytes: 0, in_flight: 0 }
    }

    pub fn enqueue(&mut self, bytes: impl Into<Bytes>) {
        let bytes = bytes.into();
        self.queued_bytes += bytes.len();
        self.queue.extend((!bytes.is_empty()).then_some(bytes));
    }

    pub fn queued_bytes(&self) -> usize {
        self.queued_bytes
    }

    /// How much more may be queued by a sender that can wait.
    pub fn room(&self) -> usize {
        WINDOW.saturating_sub(self.queued_bytes)
    }

    /// Hands the IO worker what the window has room for, and returns how much that is.
    pub fn send(&mut self, output: &mut impl ReplicaOutput) -> usize {
        let mut sent = 0;
        while let Some(bytes) = self.queue.pop_front_if(|_| self.in_flight + sent < WINDOW) {
            output.write(self.client, (&bytes).into());
            sent += bytes.len();
        }
        if sent > 0 {
            output.flush(self.client, sent);
        }
        (self.queued_bytes, self.in_flight) = (self.queued_bytes - sent, self.in_flight + sent);
        sent
    }

    pub fn return_credit(&mut self, bytes: usize) {
        self.in_flight = self.in_flight.saturating_sub(bytes);
    }
}
