//! The messages that a connection actor accepts. All come from its client's IO worker.

use std::sync::Arc;
use std::time::Duration;

use troupe_engine::clients::Peer;

use crate::io_worker::IoConfig;
use crate::platform::mailbox::mailbox;
use crate::platform::net::{Socket, Transport, WriteQueue};
use crate::platform::stats::ClientSlot;

mailbox!(ConnectionMailbox accepts ConnectionMessage: SetTimer, Handshake, Drain, Stop);

/// A client that has been accepted and is not being served yet.
pub struct NewClient<S = Transport> {
    pub socket: S,
    pub peer: Peer,
    pub slot: ClientSlot,
}

/// Apply protected mode, set the socket's options and begin TLS. The answer is `HandshakeDone`.
pub struct Handshake(pub NewClient<Socket>, pub Arc<IoConfig>);

#[derive(Clone, Copy)]
pub enum Timer {
    /// The `timeout` setting.
    Idle,
    /// The soft limit of `client-output-buffer-limit`.
    SlowReader,
    /// `tls-handshake-timeout`.
    Handshake,
}

/// Set this timer, in place of its earlier setting. The worker gets `TimerFired` when it is due.
pub struct SetTimer(pub Timer, pub Duration);

/// Write the output that is left, close the socket, and stop.
pub struct Drain {
    pub socket: Transport,
    pub output: WriteQueue,
    pub slot: ClientSlot,
}

/// Stop at once: the socket is closed, or has moved to another worker.
pub struct Stop;
