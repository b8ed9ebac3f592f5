//! The work that Cron's ticks drive, in steps short enough not to be noticed.

use std::time::Duration;

use crate::engine::Engine;
use crate::state::time_limit;

/// The rest between steps while work is left over.
const BUSY_INTERVAL: Duration = Duration::from_millis(1);
const SHRINK_STEP: Duration = Duration::from_micros(500);

impl Engine {
    /// Does one step of background work, and returns when the next is due.
    pub fn tick(&mut self) -> Duration {
        self.sync_clock();
        let (stats, synced) = (&mut self.state.stats, self.state.replication.stats());
        stats.command_rate.sample(self.state.process.nanos(), stats.commands_processed);
        for (rate, total) in
            stats.replication_rates.iter_mut().zip([synced.input_bytes, synced.output_bytes])
        {
            rate.sample(self.state.process.nanos(), total);
        }
        let is_paused = self.state.holds_writes();
        self.state.replicate(&mut self.keyspace, |it, cx| it.tick(is_paused, cx));
        self.limit_offload_copies();
        self.state.close_stale_cursors(&mut self.keyspace);
        let is_resting = self.state.debug.skips_background_work || !self.is_data_whole();
        let is_done = self.state.persistence.tick(&mut self.keyspace, &self.state.settings)
            & (is_resting
                || (self.expire_step()
                    & self.eviction_step()
                    & self.trim_step()
                    & self.index_drop_step()
                    & self.shrink_step()
                    & self.state.trim_tracked_keys()
                    & self.collect_script_garbage()));
        if !is_resting {
            self.step_indexing();
        }
        self.ask_for_indexes();
        let next_defrag = if is_resting { None } else { self.defrag_step() };
        self.run_follow_ups();
        self.send_broadcasts();
        let next = if is_done { Duration::from_secs(1) / self.state.hz() } else { BUSY_INTERVAL };
        next_defrag.map_or(next, |due| due.min(next))
    }

    fn expire_step(&mut self) -> bool {
        let (state, keyspace) = (&mut self.state, &mut self.keyspace);
        // Removing a key that a snapshot has not saved takes a copy of it.
        if state.debug.skips_active_expiry || state.is_out_of_copies(keyspace) {
            return true;
        }
        keyspace.keeps_expired = state.keeps_expired();
        keyspace.journal.is_followed = state.clients.follow_keys();
        let budget =
            Duration::from_micros(750 + 250 * u64::from(state.settings.active_expire_effort));
        let started = state.process.nanos();
        let before = [keyspace.stats.expired_keys, keyspace.stats.expired_fields];
        let is_done = keyspace.expire_due(time_limit(state.process.host(), budget));
        state.stats.actively_expired[0] += keyspace.stats.expired_keys - before[0];
        state.stats.actively_expired[1] += keyspace.stats.expired_fields - before[1];
        let nanos = state.process.read_clock() - started;
        state.stats.expire_nanos += nanos;
        state.note_latency("expire-cycle", nanos);
        state.stats.expire_steps_cut_short += u64::from(!is_done);
        if !self.state.holds_writes() {
            self.state.replication.expire_local_keys(&mut self.keyspace);
        }
        self.state.announce_changes(&mut self.keyspace, None);
        is_done
    }

    fn collect_script_garbage(&mut self) -> bool {
        let mut has_time = time_limit(self.state.process.host(), SHRINK_STEP);
        self.state.scripts.cache.collect_garbage(&mut has_time)
            && self.keyspace.libraries.collect_garbage(has_time)
    }

    fn shrink_step(&mut self) -> bool {
        !self.state.settings.active_rehashing
            || self.keyspace.shrink_tables(time_limit(self.state.process.host(), SHRINK_STEP))
    }
}
