//! The messages that an IO worker accepts.

use std::sync::Arc;

use troupe_engine::clients::ClientId;
use troupe_engine::engine::Batch;

use super::{Client, IoConfig};
use crate::connection::messages::{NewClient, Timer};
use crate::platform::mailbox::{Ack, Barrier, mailbox};
use crate::platform::net::Socket;

mailbox!(WorkerMailbox accepts WorkerMessage:
    Replies, Accepted, HandshakeDone, TimerFired, Pause, Resume, Reconfigure, ReleaseClients,
    AdoptClients, ShutDown, Barrier,
);

/// From the executor: replies and pushes to write to clients.
pub struct Replies {
    pub batch: Box<Batch>,
    /// Whether this is one of the worker's own batches coming back, which it may then fill again.
    pub is_returned: bool,
}

/// From the listener: serve this new client.
pub struct Accepted(pub NewClient<Socket>);

/// From a connection: its client is ready to be served, or with `None` has been turned away.
pub struct HandshakeDone(pub ClientId, pub Option<NewClient>);

/// From a connection: one of its client's timers has fired.
pub struct TimerFired(pub ClientId, pub Timer);

/// From the executor, through the listener: stop reading requests, and answer once all that were
/// read have their replies.
pub struct Pause(pub Ack);

/// From the executor: read requests again, under this configuration.
pub struct Resume(pub Arc<IoConfig>);

/// From the executor: settings have changed without a pause. It comes before CONFIG SET's reply.
pub struct Reconfigure(pub Arc<IoConfig>);

/// From the executor, while paused: hand over every client, as `io-threads` has changed.
pub struct ReleaseClients(pub Ack<Vec<Client>>);

/// From the executor, while paused: serve these clients, which workers have released.
pub struct AdoptClients(pub Vec<Client>);

/// From the executor, while paused: close every client after its last replies, answer, and end the
/// thread.
pub struct ShutDown(pub Ack);
