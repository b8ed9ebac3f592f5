//! The limits on memory, and what counts towards them.

use super::{Host, State};
use crate::gauge::Gauge;
use crate::keyspace::Keyspace;
use crate::resp::Error;
use crate::settings::Settings;

pub const OUT_OF_MEMORY: Error =
    Error::fixed("OOM command not allowed when used memory > 'maxmemory'.");

/// `maxmemory` as it applies now, and where the server stands against it.
#[derive(Default)]
pub struct Memory {
    /// The memory of the machine, or the cap on the process's if that is less.
    pub(super) available: usize,
    /// The process is ended if it takes more than that.
    pub(super) is_capped: bool,
    limit: usize,
    is_enforced: bool,
    is_exhausted: bool,
    exceeded_since: Option<u64>,
    in_transit: Gauge,
    /// What the news of this batch's evictions has taken, before it is in an outbox.
    announcements: usize,
}

impl Memory {
    pub(super) fn new(host: &dyn Host) -> Self {
        let (available, is_capped) = (host.memory_available(), host.is_memory_capped());
        Self { available, is_capped, ..Self::default() }
    }

    pub(super) fn configure(&mut self, settings: &Settings, is_replica: bool) {
        self.limit = settings.max_memory.of(self.available);
        self.is_enforced = self.limit > 0 && !(is_replica && settings.replica_ignores_limit);
        self.is_exhausted &= self.is_enforced;
    }

    pub fn available(&self) -> usize {
        self.available
    }

    /// `maxmemory` in bytes, or 0.
    pub fn limit(&self) -> usize {
        self.limit
    }

    #[inline]
    pub fn is_enforced(&self) -> bool {
        self.is_enforced
    }

    /// Whether the limit is passed, and nothing is left that may be evicted.
    #[inline]
    pub fn is_exhausted(&self) -> bool {
        self.is_exhausted
    }

    /// The monotonic nanosecond since which the limit has been passed.
    #[inline]
    pub fn exceeded_since(&self) -> Option<u64> {
        self.exceeded_since
    }

    /// An eviction that began at this monotonic nanosecond has ended over the limit.
    pub fn note_exceeded(&mut self, since: u64, is_exhausted: bool) {
        self.exceeded_since.get_or_insert(since);
        self.is_exhausted = is_exhausted;
    }

    /// Memory is within the limit. Returns since when it had not been.
    pub fn note_within_limit(&mut self) -> Option<u64> {
        self.is_exhausted = false;
        self.exceeded_since.take()
    }

    /// Counts the replies and pushes that are on their way to the IO workers.
    #[inline]
    pub fn in_transit(&self) -> &Gauge {
        &self.in_transit
    }

    /// Leaves out of the limit what telling clients of an eviction has taken.
    pub fn excuse_announcement(&mut self, bytes: usize) {
        self.announcements += bytes;
    }

    /// The announcements are in the outboxes now, where [`Self::in_transit`] counts them.
    pub fn clear_announcements(&mut self) {
        self.announcements = 0;
    }

    /// `maxmemory-clients` in bytes, or 0. It is never so low that nobody could connect to raise it.
    pub fn client_limit(&self, settings: &Settings) -> usize {
        const LEAST: usize = 128 * 1024;
        match settings.max_client_memory.of(self.limit) {
            0 => 0,
            limit => limit.max(LEAST),
        }
    }
}

impl State {
    /// What waits for replicas, beyond what `repl-backlog-size` keeps anyway.
    #[inline]
    pub fn replica_buffers(&self) -> usize {
        self.replication.memory() - self.replication.backlog_memory(&self.settings)
            + self.process.host().replica_memory()
    }

    /// Up to 4 MB of a snapshot wait for the replicas, in pieces that the allocator may have rounded
    /// up by a quarter.
    #[inline]
    fn sync_rounding(&self) -> usize {
        let is_syncing = self.replication.replicas().iter().any(|replica| !replica.is_online());
        usize::from(is_syncing) << 20
    }

    /// Buffers that evicting would only add to, or that are about to be freed.
    #[inline]
    pub fn uncounted_memory(&self, keyspace: &Keyspace) -> usize {
        (keyspace.feed.log.offset() - self.persistence.log().written) as usize
            + self.replica_buffers()
            + self.sync_rounding()
            + self.snapshot_memory(keyspace)
            + self.memory.in_transit.get()
            + self.aggregation_memory.get()
            + self.memory.announcements
            + keyspace.journal.pending_bytes()
            + keyspace.feed.replicas.pending_bytes()
            + self.migration().map_or(0, |migration| {
                migration.input_memory()
                    + migration.output_memory()
                    + keyspace.feed.export.pending_bytes()
            })
    }

    #[inline]
    pub fn is_over_limit(&self, keyspace: &Keyspace) -> bool {
        self.memory.is_enforced
            && self.process.host().used_memory().saturating_sub(self.uncounted_memory(keyspace))
                > self.memory.limit
            && !keyspace.is_retention_unknown()
    }

    /// Whether the process is near what the container or machine has, whatever `maxmemory` counts.
    pub fn is_memory_short(&self) -> bool {
        self.process.host().used_memory() > self.memory.available / 8 * 7
    }
}
