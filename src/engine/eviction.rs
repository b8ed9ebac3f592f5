//! Evicting keys before a command, to keep within `maxmemory`.

use super::Engine;
use crate::keyspace::Evicted;

/// What a write that needs memory may have to wait for.
#[derive(Default)]
pub(super) struct Eviction {
    /// Batches of garbage that Bio has and has not freed yet.
    pub freeing: usize,
    /// Writes have just waited for garbage, and do not wait for more.
    pub has_waited: bool,
    /// Keys must go, but every one that was found would first have to be copied for a snapshot.
    pub awaits_snapshot: bool,
}

impl Engine {
    /// Whether memory is about to come back by itself.
    #[inline]
    pub(super) fn is_freeing(&self) -> bool {
        !self.keyspace.garbage.is_empty()
            || (self.eviction.freeing > 0 && !self.eviction.has_waited)
    }

    /// Evicts until memory is within its limit, or for as long as a command may wait. Returns
    /// whether the limit is still passed.
    pub(crate) fn make_room(&mut self) -> bool {
        self.needs_room() && self.evict()
    }

    #[inline]
    pub(super) fn needs_room(&self) -> bool {
        self.state.is_over_limit(&self.keyspace) || self.state.memory.exceeded_since().is_some()
    }

    fn evict(&mut self) -> bool {
        if !self.is_data_whole() {
            return false;
        }
        self.outboxes.iter_mut().for_each(|outbox| outbox.count_in(self.state.memory.in_transit()));
        let started = self.state.process.nanos();
        let budget = match self.state.settings.eviction_tenacity {
            tenacity @ ..=10 => 50_000 * u64::from(tenacity),
            100 => u64::MAX,
            tenacity => (500_000.0 * 1.15f64.powi(tenacity as i32 - 10)) as u64,
        };
        self.keyspace.set_now(self.state.process.unix_millis());
        self.keyspace.journal.is_followed = self.state.clients.follow_keys();
        let (mut is_over, mut last, mut evicted) =
            (self.state.is_over_limit(&self.keyspace), Evicted::OneKey, 0u32);
        while is_over && last == Evicted::OneKey && !self.is_freeing() && !self.state.holds_writes()
        {
            let may_copy = !self.state.is_out_of_copies(&self.keyspace)
                && !self.state.is_retained_limit_reached(&self.keyspace);
            last = self.keyspace.evict(&self.state.settings, may_copy);
            self.announce_eviction();
            is_over = self.state.is_over_limit(&self.keyspace);
            evicted += 1;
            if evicted.is_multiple_of(16) && self.state.process.host().nanos() - started > budget {
                break;
            }
        }
        let now = self.state.process.read_clock();
        self.eviction.awaits_snapshot = is_over && last == Evicted::NothingSaved;
        if is_over {
            self.state.memory.note_exceeded(started, last == Evicted::Nothing);
        } else {
            self.state.stats.nanos_over_limit +=
                now - self.state.memory.note_within_limit().unwrap_or(started);
        }
        self.state.note_latency("eviction-cycle", now - started);
        is_over
    }

    /// Returns whether nothing is left to do.
    pub(crate) fn eviction_step(&mut self) -> bool {
        let is_over = self.make_room();
        // With a disk that stands still, no report makes the writes that wait look again.
        if self.keyspace.is_capturing() && !self.state.holds_writes() {
            self.release_paused();
        }
        !is_over
            || self.state.memory.is_exhausted()
            || self.is_freeing()
            || self.eviction.awaits_snapshot
            || self.state.holds_writes()
    }
}
