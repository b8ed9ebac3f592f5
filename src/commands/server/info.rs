//! INFO. Each section has the engine's fields, and then those that only the process knows.

use crate::commands::all;
use crate::commands::prelude::*;
use crate::state::{Info, Topic};

struct Section {
    title: &'static str,
    is_default: bool,
    write: fn(&Call, &mut Info),
}

const fn section(title: &'static str, is_default: bool, write: fn(&Call, &mut Info)) -> Section {
    Section { title, is_default, write }
}

const SECTIONS: &[Section] = &[
    section("Server", true, server),
    section("Clients", true, clients),
    section("Memory", true, memory),
    section("Persistence", true, super::info_persistence::write),
    section("Threads", true, |_, _| {}),
    section("Stats", true, stats),
    section("Replication", true, |_, info| {
        _ = info.field("role", "master").field("connected_slaves", 0)
    }),
    section("CPU", true, |_, _| {}),
    section("Modules", true, |_, _| {}),
    section("Commandstats", false, commandstats),
    section("Errorstats", true, errorstats),
    section("Cluster", true, |_, info| _ = info.field("cluster_enabled", 0)),
    section("Keyspace", true, keyspace),
];

fn server(call: &Call, info: &mut Info) {
    let state = &call.state;
    let now = state.clock.unix_micros();
    let uptime = (now - state.started_at) / 1_000_000;
    info.field("redis_version", crate::REDIS_VERSION)
        .field("troupe_version", crate::VERSION)
        .field("redis_mode", "standalone")
        .field("arch_bits", usize::BITS)
        .field("run_id", &state.run_id)
        .field("tcp_port", state.settings.port)
        .field("server_time_usec", now)
        .field("uptime_in_seconds", uptime)
        .field("uptime_in_days", uptime / 86_400)
        .field("hz", state.hz())
        .field("configured_hz", state.settings.hz)
        .field("lru_clock", call.db.clock());
}

fn clients(call: &Call, info: &mut Info) {
    let state = &call.state;
    let everyone = || state.clients.iter().chain([&*call.client]);
    info.field("connected_clients", state.clients.len())
        .field("maxclients", state.settings.max_clients)
        .field("blocked_clients", everyone().filter(|client| client.is_blocked()).count())
        .field("tracking_clients", state.tracking.clients().len())
        .field(
            "pubsub_clients",
            everyone().filter(|client| !client.subscriptions.is_empty()).count(),
        )
        .field("watching_clients", state.watches.client_count())
        .field("clients_in_timeout_table", state.blocking.timed_count())
        .field("total_watched_keys", state.watches.key_count())
        .field("total_blocking_keys", state.blocking.key_count())
        .field("total_blocking_keys_on_nokey", state.blocking.missing_key_count());
}

fn memory(call: &Call, info: &mut Info) {
    let (cache, libraries) = (&call.state.scripts.cache, &call.db.libraries);
    info.bytes("used_memory_lua", cache.vm_memory() as u64)
        .field("used_memory_vm_eval", cache.vm_memory())
        .field("used_memory_scripts_eval", cache.own_memory())
        .field("number_of_cached_scripts", cache.count())
        .field("number_of_functions", libraries.function_count())
        .field("number_of_libraries", libraries.iter().len())
        .field("used_memory_vm_functions", libraries.vm_memory())
        .bytes("used_memory_vm_total", (cache.vm_memory() + libraries.vm_memory()) as u64)
        .field("used_memory_functions", libraries.own_memory())
        .bytes("used_memory_scripts", (cache.own_memory() + libraries.own_memory()) as u64);
    info.bytes("maxmemory", 0).field("maxmemory_policy", "noeviction");
}

fn stats(call: &Call, info: &mut Info) {
    let (state, stats, keys) = (&call.state, &call.state.stats, &call.db.stats);
    info.field("total_commands_processed", stats.commands_processed)
        .field("instantaneous_ops_per_sec", stats.commands_per_second())
        .field("expired_subkeys", keys.expired_fields)
        .field("expired_keys", keys.expired_keys)
        .field("expired_time_cap_reached_count", stats.expire_steps_cut_short)
        .field("expire_cycle_cpu_milliseconds", stats.expire_nanos / 1_000_000)
        .field("evicted_keys", 0)
        .field("evicted_scripts", state.scripts.cache.evictions)
        .field("keyspace_hits", keys.hits)
        .field("keyspace_misses", keys.misses)
        .field("pubsub_channels", state.pubsub.names(Topic::Channel).len())
        .field("pubsub_patterns", state.pubsub.names(Topic::Pattern).len())
        .field("pubsubshard_channels", state.pubsub.names(Topic::Shard).len())
        .field("latest_fork_usec", 0)
        .field("total_forks", 0)
        .field("tracking_total_keys", state.tracking.key_count())
        .field("tracking_total_items", state.tracking.reader_count())
        .field("tracking_total_prefixes", state.tracking.prefix_count())
        .field("total_error_replies", stats.error_replies);
}

fn commandstats(call: &Call, info: &mut Info) {
    for command in all().iter().flat_map(Command::with_subcommands) {
        let used = call
            .state
            .stats
            .commands
            .get(command.id)
            .filter(|stats| stats.calls + stats.rejected + stats.failed > 0);
        let Some(stats) = used else { continue };
        let (calls, micros) = (stats.calls, stats.nanos / 1000);
        let per_call = stats.nanos as f64 / 1000.0 / calls.max(1) as f64;
        info.field(
            format_args!("cmdstat_{}", command.name),
            format_args!("calls={calls},usec={micros},usec_per_call={per_call:.2},rejected_calls={},failed_calls={}", stats.rejected, stats.failed),
        );
    }
}

fn errorstats(call: &Call, info: &mut Info) {
    for (code, count) in &call.state.stats.errors {
        info.field(
            format_args!("errorstat_{}", code.replace([':', '#'], "_")),
            format_args!("count={count}"),
        );
    }
}

fn keyspace(call: &Call, info: &mut Info) {
    for (index, db) in call.db.dbs().iter().enumerate().filter(|(_, db)| !db.is_empty()) {
        let (keys, expires, avg_ttl) = (db.len(), db.volatile(), db.average_ttl(call.db.now()));
        let hashes = db.with_timed_fields();
        info.field(
            format_args!("db{index}"),
            format_args!("keys={keys},expires={expires},avg_ttl={avg_ttl},subexpiry={hashes}"),
        );
    }
}

fn info(call: &mut Call) -> Outcome {
    let asks_for =
        |name: &str| call.args.clone().any(|arg| arg.eq_ignore_ascii_case(name.as_bytes()));
    let (all, default) =
        (asks_for("all") || asks_for("everything"), call.args.is_done() || asks_for("default"));
    let wanted = SECTIONS
        .iter()
        .filter(|section| all || (default && section.is_default) || asks_for(section.title));
    let texts = wanted.map(|section| {
        let mut info = Info(format!("# {}\r\n", section.title));
        (section.write)(call, &mut info);
        call.state.host.info(section.title, &mut info);
        info.0
    });
    let text = texts.collect::<Vec<_>>().join("\r\n");
    call.reply.verbatim(&text)
}

#[rustfmt::skip]
pub fn commands() -> Vec<Command> {
    vec![
        Command::new("info", -1, info, LOADING | STALE).acl(ACL_DANGEROUS).tips(&[tips::RANDOM, tips::TO_ALL_SHARDS, tips::SPECIAL_RESPONSE])
            .doc("1.0.0", "O(N) in the clients", "[section...]", "Reports on the server, its actors and its data."),
    ]
}
