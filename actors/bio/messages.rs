//! The messages that the Bio actors accept, and which of them takes which.

use std::sync::Arc;

use bytes::Bytes;
use futures::channel::mpsc;
use troupe_engine::keyspace::Garbage;
use troupe_engine::persistence::tasks::{DiskResult, LogTask, SnapshotTask, Source};
use troupe_engine::sentinel::Line;
use troupe_engine::settings::Settings;
use troupe_engine::users::UserLine;

use crate::platform::fs::File;
use crate::platform::mailbox::{Ack, Barrier, mailbox};
use crate::platform::net::tls::Tls;
use crate::platform::storage::{NodesFile, SentinelFile};

mailbox!(BioMailbox accepts BioMessage:
    LogTask, LoadData, Close, MaintainHeap, Fsync, FsyncAof, OwnNodesFile, SaveNodesFile,
    LoadFullSync, LoadTls, Free, Purge, Barrier, SnapshotTask, SaveSentinelFile,
);

/// One mailbox for each Bio thread.
#[derive(Clone)]
pub struct BioMailboxes {
    /// Takes `LogTask` and `LoadData`.
    pub aof: BioMailbox,
    /// Takes `Close`, `MaintainHeap` and `LoadTls`.
    pub close: BioMailbox,
    /// Takes `Fsync`, `FsyncAof`, `OwnNodesFile`, `SaveNodesFile` and `SaveSentinelFile`.
    pub fsync: BioMailbox,
    /// Takes `LoadFullSync`.
    pub full_sync: BioMailbox,
    /// Takes `Free`, `Purge` and `Barrier`.
    pub lazy_free: BioMailbox,
    /// Takes `SnapshotTask`.
    pub snapshot: BioMailbox,
}

/// Decode the RDB file or the append-only files, and send the executor their pieces.
pub struct LoadData(pub Source, pub Arc<Settings>);

/// Close this file. The last close of a deleted file waits for the disk.
pub struct Close(pub File);

/// From Cron, once a second: give free pages back to the system, and make huge pages of full ranges.
pub struct MaintainHeap;

/// Read the certificates, keys and CAs that the settings name.
pub struct LoadTls(pub Arc<Settings>, pub Ack<Result<Tls, String>>);

/// Sync this file or folder, and log a failure.
pub struct Fsync(pub File);

/// Sync the append-only file, which has the writes up to this offset, and report to the executor.
pub struct FsyncAof(pub Option<Arc<File>>, pub u64);

/// Keep the open and locked nodes.conf, for the `SaveNodesFile` messages that follow.
pub struct OwnNodesFile(pub NodesFile);

/// Write this text to nodes.conf. With `None`, write the last text again if the file has gone.
pub struct SaveNodesFile(pub Option<String>, pub Ack<DiskResult>);

/// Put these lines, and any users, into sentinel.conf. The answer gives the file back, and says
/// whether it is saved.
pub struct SaveSentinelFile {
    pub file: SentinelFile,
    pub lines: Vec<Line>,
    pub users: Option<Vec<UserLine>>,
    pub ack: Ack<(SentinelFile, bool)>,
}

/// From the master link: decode a master's snapshot, and send the executor its pieces.
pub struct LoadFullSync {
    /// The number of the master link's session.
    pub session: u64,
    /// The snapshot's bytes. It is complete if the last piece is an empty one.
    pub pieces: mpsc::Receiver<Bytes>,
    pub settings: Arc<Settings>,
    /// Whether the replica has data that a damaged snapshot must not replace.
    pub has_data: bool,
    pub ack: Ack<DiskResult>,
}

/// Drop these deleted values, and then send the executor `Freed` with this receipt.
pub struct Free {
    pub garbage: Garbage,
    pub receipt: u64,
}

/// Give free pages back to the system now, as MEMORY PURGE asks.
pub struct Purge;
