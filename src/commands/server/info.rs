//! INFO. Each section has the engine's fields, and then those that only the process knows.

use super::{info_memory, info_stats};
use crate::commands::prelude::*;
use crate::keyspace::Keyspace;
use crate::state::{Info, State};
use crate::types::Kind;

/// The state that INFO and the metrics endpoint are written from.
pub struct InfoSource<'a> {
    pub state: &'a State,
    pub db: &'a Keyspace,
    /// Read first, so that it does not include the memory of INFO's own text.
    pub used_memory: usize,
}

impl<'a> InfoSource<'a> {
    pub fn new(state: &'a State, db: &'a Keyspace) -> Self {
        Self { state, db, used_memory: state.process.host().used_memory() }
    }
}

struct Section {
    title: &'static str,
    is_default: bool,
    write: fn(&InfoSource, &mut Info),
}

const fn section(
    title: &'static str,
    is_default: bool,
    write: fn(&InfoSource, &mut Info),
) -> Section {
    Section { title, is_default, write }
}

const SECTIONS: &[Section] = &[
    section("Server", true, server),
    section("TLS", true, |_, _| {}),
    section("Clients", true, clients),
    section("Memory", true, info_memory::write),
    section("Persistence", true, super::info_persistence::write),
    section("Threads", true, |_, _| {}),
    section("Stats", true, info_stats::stats),
    section("Replication", true, crate::commands::replication::info::write),
    section("CPU", true, |_, _| {}),
    section("Modules", true, super::modules::info),
    section("Search", false, crate::commands::search::info_section),
    section("Commandstats", false, info_stats::commandstats),
    section("Errorstats", true, info_stats::errorstats),
    section("Latencystats", false, info_stats::latencystats),
    section("Cluster", true, |source, info| {
        _ = info.field("cluster_enabled", u8::from(source.state.settings.cluster_enabled))
    }),
    section("Scripting Engines", false, info_memory::scripting_engines),
    section("Keyspace", true, keyspace),
    section("Keysizes", false, keysizes),
];

/// A Sentinel has no data to report on.
const SENTINEL_SECTIONS: &[Section] = &[
    section("Server", true, server),
    section("TLS", true, |_, _| {}),
    section("Clients", true, clients),
    section("Threads", true, |_, _| {}),
    section("Stats", true, info_stats::stats),
    section("CPU", true, |_, _| {}),
    section("Sentinel", true, |source, info| {
        let fields = source.state.sentinel.iter().flat_map(|node| node.sentinel.info().0);
        fields.for_each(|(name, value)| _ = info.field(name, value));
    }),
];

fn server(source: &InfoSource, info: &mut Info) {
    let state = &source.state;
    let now = state.process.unix_micros();
    let uptime = state.process.uptime_seconds();
    info.field("redis_version", crate::REDIS_VERSION)
        .field("troupe_version", crate::VERSION)
        .field("redis_mode", state.settings.mode())
        .field("server_mode", state.settings.mode())
        .field("arch_bits", usize::BITS)
        .field("run_id", state.process.run_id())
        .field("tcp_port", state.settings.port)
        .field("server_time_usec", now)
        .field("uptime_in_seconds", uptime)
        .field("uptime_in_days", uptime / 86_400)
        .field("hz", state.hz())
        .field("configured_hz", state.settings.hz)
        .field("availability_zone", String::from_utf8_lossy(&state.settings.availability_zone))
        .field("lru_clock", source.db.usage().lru_clock());
    if let Some(deadline) = state.replication.shutdown_deadline() {
        info.field("shutdown_in_milliseconds", (deadline - now / 1000).max(0));
    }
}

fn clients(source: &InfoSource, info: &mut Info) {
    let state = &source.state;
    info.field(
        "connected_clients",
        state.clients.count() - state.replication.replicas().len().min(state.clients.count()),
    )
    .field("cluster_connections", state.cluster().map_or(0, |cluster| cluster.links().count()))
    .field("maxclients", state.settings.max_clients)
    .field("blocked_clients", state.clients.blocking().blocked_count())
    .field("tracking_clients", state.clients.tracking().clients().len())
    .field("pubsub_clients", state.clients.pubsub().clients().len())
    .field("watching_clients", state.clients.watches().client_count())
    .field("clients_in_timeout_table", state.clients.blocking().timed_count())
    .field("total_watched_keys", state.clients.watches().key_count())
    .field("total_blocking_keys", state.clients.blocking().on_keys.key_count())
    .field(
        "total_blocking_keys_on_nokey",
        state.clients.blocking().on_keys.keys_with_group_readers(),
    );
    pause(source.state, info);
}

/// Why clients' commands are held back, which of them, and for how much longer if that is known.
fn pause(state: &State, info: &mut Info) {
    let (pause, now) = (state.clients.pause(), state.process.unix_millis());
    let (reason, until) = match (pause, state.replication.shutdown_deadline()) {
        (Some(pause), _) => ("client_pause", pause.until / 1000),
        (None, Some(deadline)) => ("shutdown_in_progress", deadline),
        (None, None) if state.holds_writes() => (
            "failover_in_progress",
            state.replication.failover().and_then(|it| it.deadline).unwrap_or(0),
        ),
        (None, None) => ("none", 0),
    };
    let actions = match pause {
        Some(pause) if pause.reads_too => "all",
        _ if state.holds_writes() => "write",
        _ => "none",
    };
    info.field("paused_reason", reason)
        .field("paused_actions", actions)
        .field("paused_timeout_milliseconds", (until - now).max(0));
}

fn keyspace(source: &InfoSource, info: &mut Info) {
    for (index, db) in source.db.dbs().iter().enumerate().filter(|(_, db)| !db.is_empty()) {
        let (keys, expires, avg_ttl) = (db.len(), db.volatile(), db.average_ttl(source.db.now()));
        let hashes = db.with_timed_fields();
        info.field(
            format_args!("db{index}"),
            format_args!("keys={keys},expires={expires},avg_ttl={avg_ttl},subexpiry={hashes}"),
        );
    }
}

fn keysizes(source: &InfoSource, info: &mut Info) {
    let kinds = Kind::ALL.iter().filter_map(|kind| Some((*kind, kind.sizes_name()?)));
    for (index, db) in source.db.dbs().iter().enumerate().filter(|(_, db)| !db.is_empty()) {
        for (kind, name) in kinds.clone() {
            let classes = db.sizes.of(kind).map(|(size, count)| {
                let power = size.max(1).ilog2() / 10;
                format!(
                    "{}{}={count}",
                    size >> (10 * power),
                    ["", "K", "M", "G", "T", "P", "E"][power as usize]
                )
            });
            let classes = classes.collect::<Vec<_>>().join(",");
            if !classes.is_empty() {
                info.field(format_args!("db{index}_distrib_{name}"), classes);
            }
        }
    }
}

/// `is_wanted` is asked with each section's title, and whether plain INFO has it.
pub fn info_text(source: &InfoSource, is_wanted: impl Fn(&str, bool) -> bool) -> String {
    let sections = if source.state.settings.is_sentinel { SENTINEL_SECTIONS } else { SECTIONS };
    let texts = sections.iter().filter(|section| is_wanted(section.title, section.is_default)).map(
        |section| {
            let mut info = Info(format!("# {}\r\n", section.title));
            (section.write)(source, &mut info);
            source.state.process.host().info(section.title, &mut info);
            info.0
        },
    );
    texts.collect::<Vec<_>>().join("\r\n")
}

fn info(call: &mut Call) -> Outcome {
    let asks_for = |title: &str| {
        let name = title.replace(' ', "");
        call.args.clone().any(|arg| arg.eq_ignore_ascii_case(name.as_bytes()))
    };
    let (all, default) =
        (asks_for("all") || asks_for("everything"), call.args.is_done() || asks_for("default"));
    let source = InfoSource::new(call.state, call.db);
    let text = info_text(&source, |title, is_default| {
        let is_of_module = title == "Search" && asks_for("modules");
        all || (default && is_default) || asks_for(title) || is_of_module
    });
    call.reply.verbatim(&text)
}

#[rustfmt::skip]
pub fn commands() -> Vec<Command> {
    vec![
        Command::new("info", -1, info, LOADING | STALE).acl(ACL_DANGEROUS).tips(&[tips::RANDOM, tips::TO_ALL_SHARDS, tips::SPECIAL_RESPONSE])
            .doc("1.0.0", "O(N) in the clients", "[section...]", "Reports on the server, its actors and its data."),
    ]
}
