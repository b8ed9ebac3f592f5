//! Where memory goes: INFO MEMORY, and the figures that MEMORY STATS shares with it.

use super::info::InfoSource;
use crate::keyspace::Keyspace;
use crate::settings::Choice;
use crate::state::{Info, ProcessMemory, State};

/// All in bytes.
pub struct Breakdown {
    pub process: ProcessMemory,
    pub used: usize,
    pub log_buffer: usize,
    pub backlog: usize,
    /// The part of the replication stream that slow replicas still need, beyond the backlog.
    pub replica_buffers: usize,
    pub script_caches: usize,
    pub interpreters: usize,
    pub tables: usize,
}

pub fn percent(part: usize, whole: usize) -> f64 {
    part as f64 * 100.0 / whole.max(1) as f64
}

impl Breakdown {
    pub fn new(state: &State, db: &Keyspace) -> Self {
        let excess = state.replica_buffers();
        let replication = state.replication.backlog_memory(&state.settings) + excess;
        // The stream is kept in whole blocks, so it is a little larger than the backlog. With no
        // replica to charge that excess to, it counts as backlog.
        let replica_buffers = if state.replication.replicas().is_empty() { 0 } else { excess };
        Self {
            used: state.process.host().used_memory(),
            process: state.process.host().process_memory(),
            log_buffer: (db.feed.log.offset() - state.persistence.log().written) as usize,
            backlog: replication - replica_buffers,
            replica_buffers,
            script_caches: state.scripts.cache.own_memory() + db.libraries.own_memory(),
            interpreters: state.scripts.cache.vm_memory() + db.libraries.vm_memory(),
            tables: db.dbs().iter().filter(|db| !db.is_empty()).map(|db| db.table_bytes()).sum(),
        }
    }

    /// All that is not keys and values.
    pub fn overhead(&self) -> usize {
        (self.process.at_start
            + self.process.clients
            + self.log_buffer
            + self.backlog
            + self.replica_buffers
            + self.script_caches
            + self.interpreters
            + self.tables)
            .min(self.used)
    }

    pub fn dataset(&self) -> usize {
        self.used - self.overhead()
    }

    pub fn since_start(&self) -> usize {
        self.used.saturating_sub(self.process.at_start)
    }
}

/// Valkey's section on its scripting engines. Troupe has one, which is built in.
pub fn scripting_engines(source: &InfoSource, info: &mut Info) {
    let Breakdown { interpreters, script_caches, .. } = Breakdown::new(source.state, source.db);
    info.field("engines_count", 1)
        .field("engines_total_used_memory", interpreters)
        .field("engines_total_memory_overhead", script_caches)
        .field(
            "engine_0",
            format_args!("name=LUA,used_memory={interpreters},memory_overhead={script_caches}"),
        );
}

pub fn write(source: &InfoSource, info: &mut Info) {
    let (state, cache, libraries) =
        (source.state, &source.state.scripts.cache, &source.db.libraries);
    let all @ Breakdown { process, used, .. } =
        Breakdown { used: source.used_memory, ..Breakdown::new(state, source.db) };
    info.bytes("used_memory", used as u64)
        .bytes("used_memory_peak", process.peak as u64)
        .field("used_memory_peak_time", process.peak_time)
        .field("used_memory_peak_perc", format_args!("{:.2}%", percent(used, process.peak)))
        .field("used_memory_overhead", all.overhead())
        .field("used_memory_startup", process.at_start)
        .field("used_memory_dataset", all.dataset())
        .field(
            "used_memory_dataset_perc",
            format_args!("{:.2}%", percent(all.dataset(), all.since_start())),
        )
        .field("allocator_allocated", used);
    if let Some(resident) = process.resident {
        info.bytes("used_memory_rss", resident as u64)
            .field("mem_fragmentation_ratio", format_args!("{:.2}", resident as f64 / used as f64))
            .field("mem_fragmentation_bytes", resident as i64 - used as i64);
    }
    if let Some(heap) = process.resident_heap {
        info.field("allocator_resident", heap)
            .field("allocator_frag_ratio", format_args!("{:.2}", heap as f64 / used as f64))
            .field("allocator_frag_bytes", heap.saturating_sub(used));
    }
    info.bytes("used_memory_lua", cache.vm_memory() as u64)
        .field("used_memory_vm_eval", cache.vm_memory())
        .field("used_memory_scripts_eval", cache.own_memory())
        .field("number_of_cached_scripts", cache.count())
        .field("number_of_functions", libraries.function_count())
        .field("number_of_libraries", libraries.iter().len())
        .field("used_memory_vm_functions", libraries.vm_memory())
        .bytes("used_memory_vm_total", all.interpreters as u64)
        .field("used_memory_functions", libraries.own_memory())
        .bytes("used_memory_scripts", all.script_caches as u64)
        .bytes("maxmemory", state.memory.limit() as u64)
        .field("maxmemory_policy", state.settings.eviction_policy.word())
        .field("mem_not_counted_for_evict", state.uncounted_memory(source.db))
        .field("mem_replication_backlog", all.backlog)
        .field("mem_total_replication_buffers", all.backlog + all.replica_buffers)
        .field("mem_clients_slaves", all.replica_buffers)
        .field("mem_clients_normal", process.clients)
        .field("mem_aof_buffer", all.log_buffer)
        .field("active_defrag_running", state.defrag.map_or(0, |pass| pass.effort));
    // Redis's names, and then Valkey's.
    let [input, output, peak] = state.migration().map_or([0; 3], |migration| {
        [migration.input_memory(), migration.output_memory(), migration.stats.input_peak]
    });
    info.field("mem_cluster_slot_migration_output_buffer", output)
        .field("mem_cluster_slot_migration_input_buffer", input)
        .field("mem_cluster_slot_migration_input_buffer_peak", peak)
        .field("mem_cluster_slot_import", input)
        .field("mem_cluster_slot_export", output);
}
