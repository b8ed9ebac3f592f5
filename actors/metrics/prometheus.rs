//! Prometheus's text format. Every name and label comes from the server, but for the names of
//! a Sentinel's masters, which are escaped.

use std::collections::HashMap;
use std::fmt::{Display, Write};
use std::time::Duration;

use troupe_engine::drivers::{CommandMetrics, EngineMetrics};
use troupe_engine::sentinel::GroupHealth;

use crate::platform::process::allocator;
use crate::platform::stats::{ActorId, Meter, Registry};

/// A field of INFO, its metric, and what that means. A metric that ends in `_total` is a counter.
#[rustfmt::skip]
const FROM_INFO: &[(&str, &str, &str)] = &[
    ("uptime_in_seconds", "uptime_seconds", "Time since the start."),
    ("connected_clients", "connected_clients", "Clients that are connected."),
    ("blocked_clients", "blocked_clients", "Clients that wait in a blocking command."),
    ("maxclients", "max_clients", "The limit on clients."),
    ("used_memory_rss", "memory_resident_bytes", "Memory that the process has resident."),
    ("used_memory_peak", "memory_peak_bytes", "The most memory that has been allocated."),
    ("maxmemory", "memory_max_bytes", "The limit on allocated memory, or 0."),
    ("mem_clients_normal", "memory_clients_bytes", "Memory that clients take."),
    ("used_memory_vm_total", "memory_scripts_bytes", "Memory that the Lua interpreters take."),
    ("loading", "loading", "Whether the data is being loaded."),
    ("rdb_changes_since_last_save", "rdb_unsaved_changes", "Changes since the RDB file's instant."),
    ("rdb_bgsave_in_progress", "rdb_saving", "Whether the RDB file is being written."),
    ("rdb_last_save_time", "rdb_last_save_timestamp_seconds", "When the RDB file was last written."),
    ("rdb_last_bgsave_status", "rdb_last_save_ok", "Whether the last save worked."),
    ("aof_rewrite_in_progress", "aof_rewriting", "Whether the append-only file is being rewritten."),
    ("aof_last_write_status", "aof_last_write_ok", "Whether the last append worked."),
    ("aof_current_size", "aof_size_bytes", "The size of the append-only files."),
    ("total_commands_processed", "commands_processed_total", "Commands that have run."),
    ("total_error_replies", "error_replies_total", "Errors that have been replied."),
    ("keyspace_hits", "keyspace_hits_total", "Reads that found their key."),
    ("keyspace_misses", "keyspace_misses_total", "Reads that did not find their key."),
    ("expired_keys", "expired_keys_total", "Keys that have expired."),
    ("evicted_keys", "evicted_keys_total", "Keys that have been evicted."),
    ("evicted_clients", "evicted_clients_total", "Clients that were closed for their memory."),
    ("acl_access_denied_auth", "failed_logins_total", "Attempts to log in that failed."),
    ("connected_slaves", "connected_replicas", "Replicas that are connected."),
    ("master_repl_offset", "replication_offset_bytes", "The position in the replication stream."),
    ("master_link_status", "master_link_up", "On a replica, whether its link is up."),
    ("sync_full", "full_syncs_total", "Full syncs that replicas have asked for."),
    ("pubsub_channels", "pubsub_channels", "Channels that have listeners."),
    ("search_number_of_indexes", "search_indexes", "Search indexes."),
    ("search_number_of_active_indexes_indexing", "search_indexes_scanning", "Those that are still indexing older keys."),
    ("search_total_num_docs_in_indexes", "search_documents", "Their documents."),
    ("search_used_memory_indexes", "search_memory_bytes", "Their memory."),
    ("search_vectors_awaiting_links", "search_unlinked_vectors", "Vectors that wait for their place in a graph."),
    ("search_errors_indexing_failures", "search_indexing_failures", "Writes that the present indexes could not take."),
    ("sentinel_tilt", "sentinel_tilt", "Whether a Sentinel is in TILT mode."),
    ("sentinel_last_save_status", "sentinel_last_save_ok", "Whether it could save its file. It does not vote otherwise."),
    ("sentinel_scripts_queue_length", "sentinel_scripts", "Its scripts that are running or waiting."),
];

struct Page(String);

impl Page {
    fn describe(&mut self, name: &str, kind: &str, help: &str) {
        _ = writeln!(self.0, "# HELP troupe_{name} {help}\n# TYPE troupe_{name} {kind}");
    }

    /// Each sample has its labels, with their braces.
    fn family<V: Display>(
        &mut self,
        name: &str,
        help: &str,
        samples: impl IntoIterator<Item = (String, V)>,
    ) {
        self.describe(name, if name.ends_with("_total") { "counter" } else { "gauge" }, help);
        samples
            .into_iter()
            .for_each(|(labels, value)| _ = writeln!(self.0, "troupe_{name}{labels} {value}"));
    }

    fn single(&mut self, name: &str, help: &str, value: impl Display) {
        self.family(name, help, [(String::new(), value)]);
    }
}

fn seconds(nanos: u64) -> f64 {
    nanos as f64 / 1e9
}

pub fn render(figures: &EngineMetrics, registry: &Registry, silence: Option<Duration>) -> String {
    let (mut page, traffic) = (Page(String::new()), &registry.traffic);
    page.family(
        "build_info",
        "The version.",
        [(format!("{{version=\"{}\"}}", troupe_engine::VERSION), 1)],
    );
    page.single(
        "executor_silent_seconds",
        "How long the executor has not answered. The engine's figures are at least this old.",
        silence.unwrap_or_default().as_secs_f64(),
    );
    page.single("memory_used_bytes", "Memory that is allocated.", allocator::used());
    page.single(
        "connections_received_total",
        "Clients that were accepted.",
        &traffic.total_connections_received,
    );
    page.single(
        "connections_rejected_total",
        "Clients that were turned away.",
        &traffic.rejected_connections,
    );
    page.single(
        "network_input_bytes_total",
        "Bytes read from clients.",
        &traffic.total_net_input_bytes,
    );
    page.single(
        "network_output_bytes_total",
        "Bytes written to clients.",
        &traffic.total_net_output_bytes,
    );
    actors(&mut page, registry);
    from_info(&mut page, &figures.info);
    if !figures.masters.is_empty() {
        sentinel_masters(&mut page, &figures.masters);
    }
    commands(&mut page, &figures.commands);
    page.0
}

fn actors(page: &mut Page, registry: &Registry) {
    let meters = registry.meters();
    let mut each = |name, help, only_workers: bool, read: fn(&Meter) -> f64| {
        let chosen =
            meters.iter().filter(|(role, _)| !only_workers || matches!(role, ActorId::IoWorker(_)));
        page.family(
            name,
            help,
            chosen.map(|(role, meter)| (format!("{{actor=\"{}\"}}", role.name()), read(meter))),
        );
    };
    each("actor_mailbox_depth", "Messages that wait for the actor.", false, |meter| {
        meter.depth() as f64
    });
    each("actor_messages_total", "Messages that it has handled.", false, |meter| {
        meter.messages() as f64
    });
    each("actor_queue_seconds_total", "Time that they have waited.", false, |meter| {
        seconds(meter.delay_nanos.get())
    });
    each("actor_busy_seconds_total", "Time that it has spent working.", false, |meter| {
        seconds(meter.busy_nanos.get())
    });
    each("actor_cpu_seconds_total", "CPU time of its thread.", false, |meter| {
        seconds(meter.cpu_nanos.get())
    });
    each("actor_clients", "An IO worker's clients.", true, |meter| meter.clients.get() as f64);
}

fn from_info(page: &mut Page, info: &str) {
    let fields: HashMap<_, _> = info.lines().filter_map(|line| line.split_once(':')).collect();
    for (field, name, help) in FROM_INFO {
        let Some(value) = fields.get(field) else { continue };
        page.single(name, help, value.parse().unwrap_or(f64::from(matches!(*value, "ok" | "up"))));
    }
    let dbs = info.lines().filter_map(|line| line.strip_prefix("db")?.split_once(":keys="));
    let counts = |column: usize| {
        dbs.clone().filter_map(move |(db, rest)| {
            Some((format!("{{db=\"{db}\"}}"), rest.split([',', '=']).nth(column)?))
        })
    };
    page.family("db_keys", "Keys in a database.", counts(0));
    page.family("db_keys_expiring", "Those that have a deadline.", counts(2));
}

#[rustfmt::skip]
fn sentinel_masters(page: &mut Page, masters: &[GroupHealth]) {
    let mut each = |name, help, read: fn(&GroupHealth) -> u64| {
        let label = |name: &str| format!("{{master=\"{}\"}}", name.replace('\\', r"\\").replace('"', "\\\""));
        page.family(name, help, masters.iter().map(|it| (label(&it.name), read(it))));
    };
    each("sentinel_master_ok", "Whether a Sentinel holds a master to be up.", |it| it.is_master_up.into());
    each("sentinel_master_config_epoch", "Its epoch, which rises with each failover.", |it| it.config_epoch);
    each("sentinel_master_replicas", "Its replicas that are known.", |it| it.replicas as u64);
    each("sentinel_master_replicas_up", "Those that can be reached.", |it| it.replicas_up as u64);
    each("sentinel_master_sentinels", "Its Sentinels that are known, with this one.", |it| it.sentinels as u64);
    each("sentinel_master_sentinels_usable", "Those that could vote.", |it| it.sentinels_usable as u64);
}

fn commands(page: &mut Page, commands: &[CommandMetrics]) {
    /// From a microsecond to 17 s, by fours.
    const BOUNDS: [u32; 13] = [10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30, 32, 34];
    const HISTOGRAM: &str = "command_duration_seconds";
    let each = |read: fn(&CommandMetrics) -> u64| {
        commands
            .iter()
            .map(move |command| (format!("{{command=\"{}\"}}", command.name), read(command)))
    };
    page.family("command_calls_total", "Calls of a command.", each(|command| command.calls));
    page.family(
        "command_failed_total",
        "Those that ended in an error.",
        each(|command| command.failed),
    );
    page.family(
        "command_rejected_total",
        "Calls that were refused before they ran.",
        each(|command| command.rejected),
    );
    page.describe(HISTOGRAM, "histogram", "How long a command has held the executor.");
    for CommandMetrics { name, nanos, latencies, .. } in commands {
        let Some((_, count)) = latencies.last() else { continue };
        let below = |bound| {
            latencies.iter().find(|(known, _)| *known == bound).map_or(count, |(_, calls)| calls)
        };
        let buckets =
            BOUNDS.into_iter().map(|power| (seconds(1 << power).to_string(), below(1 << power)));
        for (bound, calls) in buckets.chain([("+Inf".into(), count)]) {
            _ = writeln!(
                page.0,
                "troupe_{HISTOGRAM}_bucket{{command=\"{name}\",le=\"{bound}\"}} {calls}"
            );
        }
        _ = writeln!(page.0, "troupe_{HISTOGRAM}_sum{{command=\"{name}\"}} {}", seconds(*nanos));
        _ = writeln!(page.0, "troupe_{HISTOGRAM}_count{{command=\"{name}\"}} {count}");
    }
}
