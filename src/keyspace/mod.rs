//! The databases, and the only paths by which they are read and written.
//!
//! Every write names its [`Event`] and lands in the [`Journal`], from which the engine feeds
//! WATCH, blocked clients, tracking and notifications. A command cannot reach a value mutably in
//! any other way, so it cannot forget one of them.

mod access_clock;
mod compaction;
mod db;
mod declared;
mod defrag;
mod edit;
mod eviction;
mod expiry;
mod feed;
mod field_expiry;
mod garbage;
mod graphs;
mod hidden;
mod indexes;
mod journal;
mod read;
mod restore;
mod search;
mod search_definitions;
mod share;
mod sizes;
mod slot_index;
mod slots;
mod snapshot;
mod write;

pub use access_clock::AccessClock;
pub use db::Db;
pub use edit::Edit;
pub use eviction::Evicted;
pub use feed::{Feed, FeedRecord, FeedStream};
pub use garbage::{Free, Garbage};
pub use hidden::SlotFilter;
pub use journal::{Change, Event, Journal};
pub use sizes::Sizes;
pub use snapshot::{CopyCost, DbSize, KeyHeader, LargeValuePart, Slice, WalkProgress, WholeKeys};
pub use write::Expiry;

use std::sync::Arc;

use crate::codec::rdb::{Unsupported, Version};
use crate::scripting::Libraries;
use crate::search::dictionaries::Dictionaries;
use crate::settings::{CompatibilityTarget, Settings};

#[derive(Default)]
pub struct KeyspaceStats {
    pub hits: u64,
    pub misses: u64,
    pub expired_keys: u64,
    pub expired_fields: u64,
    pub evicted_keys: u64,
    pub defrag_moved: u64,
    pub defrag_left: u64,
}

/// All of the data: the databases and the function libraries. It also owns what must follow every
/// write: the journal, the feed and the running snapshot.
pub struct Keyspace {
    dbs: Vec<Db>,
    selected: usize,
    /// Unix milliseconds. It stands still for the length of a command, transaction or script.
    now: i64,
    /// Whether a lookup updates the key's idle time or access frequency.
    pub touches: bool,
    /// While set, reads treat expired keys and fields as missing but leave them in place.
    pub keeps_expired: bool,
    /// While set, nothing expires: a log is being replayed, which has a command for each expiry.
    pub is_replaying: bool,
    /// What is replayed is an append-only file, after which saved graphs may link its vectors.
    pub is_replaying_log: bool,
    /// The same for the commands of a client that imports another server's data, under `import-mode`.
    pub ignores_deadlines: bool,
    /// A script is suspended half-way, so a snapshot must not begin now.
    pub is_mid_script: bool,
    /// Whether some search index may have keys to scan or vectors to link.
    pub has_index_work: bool,
    pub libraries: Libraries,
    pub dictionaries: Arc<Dictionaries>,
    pub journal: Journal,
    pub feed: Feed,
    pub garbage: Garbage,
    pub stats: KeyspaceStats,
    snapshot: snapshot::Snapshot,
    hidden: SlotFilter,
    import: hidden::Import,
    declared: Option<declared::DeclaredKeys>,
    usage: AccessClock,
    rng: fastrand::Rng,
    candidates: eviction::CandidatePool,
    defrag: Option<Box<defrag::DefragPass>>,
    free_expired: Free,
    free_overwritten: Free,
    /// The database that background expiry is working through.
    expiring: usize,
    /// When background expiry began its pass over the databases, if one is under way.
    expiring_since: Option<i64>,
}

impl Keyspace {
    pub fn new(settings: &Settings) -> Self {
        let dbs = (0..settings.databases).map(|_| Db::new(settings.cluster_enabled));
        Self::with_dbs(dbs.collect(), settings)
    }

    fn with_dbs(dbs: Vec<Db>, settings: &Settings) -> Self {
        let mut keyspace = Self {
            dbs,
            selected: 0,
            now: 0,
            touches: true,
            keeps_expired: false,
            is_replaying: false,
            is_replaying_log: false,
            ignores_deadlines: false,
            snapshot: Default::default(),
            is_mid_script: false,
            has_index_work: false,
            libraries: Libraries::default(),
            dictionaries: Arc::default(),
            journal: Journal::default(),
            feed: Feed::default(),
            garbage: Garbage::default(),
            stats: KeyspaceStats::default(),
            hidden: SlotFilter::default(),
            import: Default::default(),
            declared: None,
            usage: AccessClock::default(),
            rng: fastrand::Rng::with_seed(0),
            candidates: Default::default(),
            defrag: None,
            free_expired: Free::Promptly,
            free_overwritten: Free::Promptly,
            expiring: 0,
            expiring_since: None,
        };
        keyspace.configure(settings);
        keyspace
    }

    pub fn configure(&mut self, settings: &Settings) {
        self.ignores_deadlines &= settings.import_mode;
        self.free_expired = Free::lazily_if(settings.lazy_expire);
        self.free_overwritten = Free::lazily_if(settings.lazy_server_del);
        self.journal.classes = settings.notify_events;
        self.usage = AccessClock::new(settings);
        self.candidates = Default::default();
    }

    #[inline]
    pub fn now(&self) -> i64 {
        self.now
    }

    /// The time against which deadlines are judged.
    #[inline]
    pub fn expiry_now(&self) -> i64 {
        if self.is_replaying || self.ignores_deadlines { 0 } else { self.now }
    }

    #[inline]
    pub fn set_now(&mut self, unix_millis: i64) {
        self.now = unix_millis;
    }

    pub fn dbs(&self) -> &[Db] {
        &self.dbs
    }

    /// The oldest of Redis's RDB versions, from the baseline on, that holds all of the data.
    pub fn oldest_rdb_version(&self) -> Version {
        self.dbs.iter().map(Db::oldest_rdb_version).max().unwrap_or_default()
    }

    /// A key whose value the target cannot hold. The keys are searched only if there is one.
    pub fn find_unsupported(&self, target: CompatibilityTarget) -> Option<(&[u8], Unsupported)> {
        let db = self.dbs.iter().find(|db| {
            !target.holds(db.oldest_rdb_version())
                || target.check_module(db.has_module_values()).is_err()
        })?;
        let version = target.rdb_version(db.oldest_rdb_version());
        db.entries().find_map(|entry| {
            let checked = target.check_module(entry.kind().is_module());
            Some((entry.key(), checked.and(entry.rdb_type(version)).err()?))
        })
    }

    /// The index of the database that key operations act on.
    #[inline]
    pub fn selected(&self) -> usize {
        self.selected
    }

    #[inline]
    pub fn select(&mut self, index: usize) {
        self.selected = index;
    }

    /// Runs `action` with another database selected.
    pub fn within<R>(&mut self, index: usize, action: impl FnOnce(&mut Self) -> R) -> R {
        let previous = std::mem::replace(&mut self.selected, index);
        let result = action(self);
        self.selected = previous;
        result
    }

    #[inline]
    pub fn current(&self) -> &Db {
        &self.dbs[self.selected]
    }

    #[inline]
    fn current_mut(&mut self) -> &mut Db {
        &mut self.dbs[self.selected]
    }

    /// Shrinks sparse tables while `has_time` allows. Returns whether it finished.
    pub fn shrink_tables(&mut self, mut has_time: impl FnMut() -> bool) -> bool {
        self.dbs.iter_mut().all(|db| {
            while db.table.shrink_step() {
                if !has_time() {
                    return false;
                }
            }
            true
        })
    }

    /// Counts a change to the libraries as a write.
    pub fn note_write(&mut self) {
        self.journal.writes += 1;
    }

    pub fn flush_libraries(&mut self) {
        let effort = self.libraries.vm_memory();
        self.garbage.discard(self.libraries.flush(), effort, Free::Lazily);
    }

    /// Says how the running command is to be logged and replicated, in place of its own arguments.
    /// It may be called several times. Use it where a replay of the arguments could end otherwise.
    #[inline]
    pub fn propagate(&mut self, build: impl FnOnce(&mut FeedRecord)) {
        self.feed.rewritten = true;
        self.feed.append(self.selected, build);
    }
}
