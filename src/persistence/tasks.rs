//! What the engine asks of the threads that touch the disk, and what they report.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};

use bytes::Bytes;

use crate::formats::graphs::Place;
use crate::formats::rdb;
use crate::keyspace::{AccessClock, DbSize, Slice};
use crate::resp::OwnedRequest;
use crate::search::dictionaries::Dictionaries;
use crate::search::fields::vector::{GraphPiece, SharedGraph};
use crate::search::saved::{SavedIndex, SavedSearch};
use crate::settings::Settings;
use crate::types::Entry;

/// The text of an I/O error, as it goes into the log and into MISCONF replies.
pub type DiskResult<T = ()> = Result<T, String>;

pub enum Task {
    Snapshot(SnapshotTask),
    Log(LogTask),
    Load(Source, Arc<Settings>),
}

/// What a snapshot is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// The RDB file.
    Dump,
    /// A new base for the append-only file.
    Rewrite,
    /// A full sync, sent as it is made or through a temporary file.
    Replicas { is_diskless: bool },
    /// The keys of some slots, as commands for the node that they migrate to.
    Slots,
}

pub struct Plan {
    pub purpose: Purpose,
    pub settings: Arc<Settings>,
    pub options: rdb::Options,
    pub sizes: Vec<DbSize>,
    pub libraries: Vec<Bytes>,
    pub search: SavedSearch,
    /// For a file. They are written first, since writes copy their links until then.
    pub graphs: Vec<(Place, SharedGraph)>,
    pub usage: AccessClock,
    pub position: Option<rdb::StreamPosition>,
    /// For replicas, the description of the import of slots that is under way.
    pub import: Option<String>,
    /// Set by the engine. The writer then drops what it is given, even half-way through a value.
    pub is_cancelled: Arc<AtomicBool>,
    /// `rdb-key-save-delay`, which follows CONFIG SET.
    pub key_delay: Arc<AtomicU64>,
    /// Set by the writer: the memory in which encoded bytes wait.
    pub spooled: Arc<AtomicUsize>,
}

pub struct SliceTask {
    pub slice: Slice,
    /// The data is complete with it. Empty slices may follow, until the writer has no backlog.
    pub is_last: bool,
    /// About how many bytes of the file to pass on.
    pub room: usize,
    /// The most to spool in memory, where no temporary file can be made.
    pub spool_limit: usize,
}

#[derive(Default)]
pub struct Written {
    /// The next bytes for the replicas, framing included, or for a migration's target.
    pub for_replicas: Bytes,
    /// How many more bytes could be passed on now.
    pub backlog: usize,
}

pub enum SnapshotTask {
    Begin(Plan),
    /// Answered by [`Report::SliceWritten`].
    Write(SliceTask),
    /// Answered by [`Report::SnapshotEnded`]. A dump is then in place; a base awaits [`Step::Commit`].
    Finish,
    /// The file of graphs that would go with such a snapshot, alone. It is not answered.
    SaveGraphs(Vec<(Place, SharedGraph)>, Purpose, Arc<Settings>),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Sync {
    No,
    /// Before the task is reported.
    Now,
    /// On another thread, which sends [`Report::Synced`].
    Background,
}

/// Where the writes go that come after a rewrite's instant.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Increment {
    /// Nowhere: the append-only file is off.
    None,
    /// To a file that counts only once the base is committed, as there is no good base before it.
    Provisional,
    /// To a file that joins the manifest at once.
    Listed,
}

/// A change to the append-only folder, made after the task's bytes are appended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Step {
    Rotate(Increment),
    /// Make the finished snapshot the base, and drop the files that it replaces.
    Commit {
        is_rdb: bool,
    },
    /// Stop appending, and remove a provisional file.
    Close,
    Backup(BackupStep),
}

/// A change to the folder that BACKUP fills.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum BackupStep {
    /// Make the folder, or check that it is empty.
    Prepare,
    /// Link the base that has just been committed.
    LinkBase,
    /// Move the log on to a new file, link the one before it, and write the backup's manifest.
    Seal,
    Remove,
    /// Remove the log that the backup kept for itself under `appendonly no`.
    RemoveOwnLog,
}

/// One is under way at a time. Whatever is fed meanwhile goes into the next, and shares its fsync.
pub struct LogTask {
    /// Appended whole or not at all.
    pub chunks: Vec<Bytes>,
    /// The feed's offset after them.
    pub offset: u64,
    pub sync: Sync,
    pub step: Option<Step>,
    pub settings: Arc<Settings>,
}

pub enum Report {
    /// With `None` if the snapshot has failed.
    SliceWritten(Option<Written>),
    SnapshotEnded(DiskResult),
    Logged {
        appended: DiskResult,
        /// With the backup's files, after a step that has added to them.
        stepped: DiskResult<Vec<PathBuf>>,
        size: u64,
    },
    Synced {
        offset: u64,
        outcome: DiskResult,
    },
    /// With the size of the append-only files, if they are what was loaded and are open to append to.
    Loaded(DiskResult<Option<u64>>),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Source {
    Dump,
    /// The append-only files, or the dump if there are none.
    Log,
    /// What `preload-file` names.
    Preload,
}

/// A piece of a file, decoded.
pub enum Restored {
    Reserve {
        db: usize,
        keys: usize,
    },
    /// Each with its key's hash.
    Entries {
        db: usize,
        entries: Vec<(u64, Entry)>,
    },
    Library(Bytes),
    Indexes(Vec<SavedIndex>),
    Dictionaries(Dictionaries),
    /// It comes after all the data.
    Graph(Arc<Place>, GraphPiece),
    /// Where the file says that it stands in a replication stream.
    Position(rdb::StreamPosition),
    /// The imports of slots that the writer had under way.
    Imports(Vec<String>),
    /// Commands that are known to exist, and to suit their arity.
    Commands(Vec<OwnedRequest>),
    /// Each file of commands starts in database 0.
    NextFile,
}

#[derive(Clone, Copy, Default)]
pub struct Progress {
    pub total_bytes: u64,
    pub loaded_bytes: u64,
    pub keys_loaded: u64,
    pub keys_expired: u64,
    /// The memory that the snapshot's writer was using, or 0 if it does not say.
    pub used_memory: u64,
}
