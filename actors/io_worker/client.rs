//! One client as its IO worker sees it: the socket, the buffers, and what each is ready for.

use std::io::{self, ErrorKind};
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::sync::Arc;

use mio::unix::SourceFd;
use mio::{Interest, Token};
use troupe_engine::clients::ClientId;
use troupe_engine::clients::ClientTraffic;
use troupe_engine::engine::{Decoder, Status};
use troupe_engine::resp::{Mark, Output};
use troupe_engine::settings::Settings;
use troupe_engine::state::LinkReport;

use crate::connection::messages::NewClient;
use crate::platform::event_loop::Registry as Poller;
use crate::platform::net::tls::Certificate;
use crate::platform::net::{MAX_WRITE, Transport, WriteQueue};
use crate::platform::stats::ClientSlot;

/// System calls and bytes since they were last added to the shared counters.
#[derive(Default)]
pub struct IoCounts {
    pub reads: u64,
    pub writes: u64,
    pub bytes_read: u64,
    pub bytes_written: u64,
}

/// Sockets are polled edge-triggered, so a client counts as readable or writable from the last
/// event until a system call shows otherwise.
pub struct Client {
    pub id: ClientId,
    pub(super) address: String,
    pub(super) socket: Transport,
    pub(super) slot: ClientSlot,
    pub(super) input: Decoder,
    pub(super) output: WriteQueue,
    pub(super) status: Status,
    /// Some of its requests are with the executor.
    pub(super) in_flight: bool,
    pub(super) is_readable: bool,
    pub(super) is_writable: bool,
    /// The client has closed its end. Input may remain until `at_end`.
    pub(super) hung_up: bool,
    /// A read has found the end of its input.
    pub(super) at_end: bool,
    /// It is to be closed at once, and takes no more output.
    pub(super) is_broken: bool,
    pub(super) active_at: u64,
    pub(super) over_soft_limit_since: Option<u64>,
    /// Its buffers' sizes, as they were last copied to the registry.
    pub(super) published: LinkReport,
    /// Its size as last counted towards `maxmemory-clients`.
    pub(super) evictable_bytes: usize,
    /// For a replica: the bytes that it has been sent and that the executor has not been told are
    /// written. The executor sends only a fixed amount ahead.
    pub(super) credit: usize,
    watches_writes: bool,
    /// Its TLS handshake was not over when it was last read.
    awaits_certificate: bool,
    traffic: Arc<ClientTraffic>,
    /// `TCP_NODELAY` has been turned off.
    has_nagle: bool,
}

impl Client {
    pub(super) fn new(NewClient { socket, peer, slot }: NewClient, now: u64) -> Self {
        Self {
            id: peer.id,
            address: peer.address,
            awaits_certificate: socket.is_handshaking(),
            traffic: peer.traffic,
            socket,
            slot,
            input: Decoder::default(),
            output: WriteQueue::default(),
            status: Status::default(),
            in_flight: false,
            is_readable: false,
            is_writable: true,
            hung_up: false,
            at_end: false,
            is_broken: false,
            active_at: now,
            over_soft_limit_since: None,
            published: LinkReport::default(),
            evictable_bytes: 0,
            credit: 0,
            watches_writes: false,
            has_nagle: false,
        }
    }

    fn interest(&self) -> Interest {
        if self.watches_writes {
            Interest::READABLE | Interest::WRITABLE
        } else {
            Interest::READABLE
        }
    }

    pub(super) fn register(&mut self, poller: &Poller) {
        let outcome = poller.register(
            &mut SourceFd(&self.socket.as_raw_fd()),
            Token(self.id as usize),
            self.interest(),
        );
        self.check(outcome);
    }

    pub(super) fn deregister(&mut self, poller: &Poller) {
        let outcome = poller.deregister(&mut SourceFd(&self.socket.as_raw_fd()));
        self.check(outcome);
    }

    /// Has the poller watch for room to write only while there is output that waits for it.
    pub(super) fn update_interest(&mut self, poller: &Poller) {
        let wanted = self.has_output() && (self.watches_writes || !self.is_writable);
        if wanted != self.watches_writes {
            self.watches_writes = wanted;
            let outcome = poller.reregister(
                &mut SourceFd(&self.socket.as_raw_fd()),
                Token(self.id as usize),
                self.interest(),
            );
            self.check(outcome);
        }
    }

    /// Gives a system call's result, if any. Any error but a full or empty socket breaks the
    /// client.
    #[inline]
    fn check<T>(&mut self, outcome: io::Result<T>) -> Option<T> {
        outcome.map_err(|error| self.fail(error)).ok()
    }

    #[cold]
    fn fail(&mut self, error: io::Error) {
        if error.kind() != ErrorKind::WouldBlock {
            log::debug!("Closing client id={} addr={}: {error}", self.id, self.address);
            self.mark_broken();
        }
    }

    /// Drops its output, and marks it to be closed at once.
    pub(super) fn mark_broken(&mut self) {
        self.is_broken = true;
        self.output = WriteQueue::default();
    }

    #[inline]
    pub(super) fn read(&mut self, spare: &mut Vec<u8>, counts: &mut IoCounts) {
        let outcome = self.socket.read(self.input.room(spare));
        let received = self.check(outcome);
        counts.reads += 1;
        let bytes = received.as_ref().map_or(0, |received| received.bytes as u64);
        counts.bytes_read += bytes;
        self.traffic.add_received(bytes);
        self.at_end = received.as_ref().is_some_and(|received| received.at_end);
        // A short read has emptied the socket, which saves the call that would say so. Only the
        // end of the stream can still be behind it, and no further event will tell of that.
        self.is_readable =
            !self.at_end && received.is_some_and(|received| received.may_have_more || self.hung_up);
    }

    /// Once, after the TLS handshake: the users that `tls-auth-clients-user` finds in its certificate.
    #[inline]
    pub(super) fn take_certified_names(&mut self, settings: &Settings) -> Option<Vec<Vec<u8>>> {
        if !self.awaits_certificate || self.socket.is_handshaking() {
            return None;
        }
        self.awaits_certificate = false;
        let der = self.socket.peer_certificate()?;
        Some(Certificate::parse(&der)?.user_names(settings.tls_user_field))
            .filter(|it| !it.is_empty())
    }

    pub(super) fn enqueue(&mut self, output: &Output, range: &Range<Mark>) {
        match output.contiguous(range) {
            _ if self.is_broken => {}
            Some(bytes) => self.output.push_copy(bytes),
            None => output.pieces(range).for_each(|piece| self.output.push(piece)),
        }
    }

    /// Writes straight from the executor's buffer if nothing is ahead, and queues the rest.
    #[inline]
    pub(super) fn send(&mut self, output: &Output, range: &Range<Mark>, counts: &mut IoCounts) {
        let can_write = self.output.is_empty() && self.is_writable && !self.is_broken;
        let Some(bytes) = output
            .contiguous(range)
            .filter(|bytes| can_write && (1..MAX_WRITE).contains(&bytes.len()))
        else {
            return self.enqueue(output, range);
        };
        let outcome = self.socket.write(bytes);
        let written = self.check(outcome).unwrap_or(0);
        self.count_write(written, written == bytes.len() && !self.socket.has_unsent(), counts);
        if !self.is_writable && !self.is_broken {
            self.output.push_copy(&bytes[written..]);
        }
    }

    /// Whether to tell the executor how much of a replica's stream is written. That is done in
    /// large steps, so that a replica that keeps up costs few messages.
    #[inline]
    pub(super) fn owes_credit(&self) -> bool {
        const STEP: usize = 512 * 1024;
        self.credit >= STEP + self.output.len()
    }

    /// Applies `repl-disable-tcp-nodelay` to a replica's socket.
    pub(super) fn set_nagle(&mut self, is_on: bool) {
        if std::mem::replace(&mut self.has_nagle, is_on) != is_on {
            // This fails only on a Unix socket, which has no such delay.
            _ = self.socket.socket.set_tcp_nodelay(!is_on);
        }
    }

    #[inline]
    pub(super) fn wants_flush(&self) -> bool {
        self.is_writable && self.has_output()
    }

    #[inline]
    pub(super) fn has_output(&self) -> bool {
        !self.is_broken && (!self.output.is_empty() || self.socket.has_unsent())
    }

    pub(super) fn flush(&mut self, counts: &mut IoCounts) {
        let outcome = self.output.write_to(&self.socket);
        let (written, took_all) = self.check(outcome).unwrap_or((0, false));
        self.count_write(written, took_all, counts);
    }

    #[inline]
    fn count_write(&mut self, written: usize, took_all: bool, counts: &mut IoCounts) {
        self.is_writable = took_all;
        counts.writes += 1;
        counts.bytes_written += written as u64;
        self.traffic.add_sent(written as u64);
    }

    /// It has no output, and its buffers are as they were when its limits were last checked.
    #[inline]
    pub(super) fn is_as_published(&self) -> bool {
        !self.has_output() && !self.watches_writes && self.report() == self.published
    }

    #[inline]
    pub(super) fn report(&self) -> LinkReport {
        LinkReport {
            input_len: self.input.len(),
            input_free: self.input.free(),
            output_len: self.output.len(),
            output_chunks: self.output.chunk_count(),
        }
    }
}
