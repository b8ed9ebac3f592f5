//! INFO's counters.

use super::info::InfoSource;
use crate::clients::Topic;
use crate::commands::all;
use crate::commands::prelude::*;
use crate::state::{Info, SlowCalls};
use crate::users::Denied;

fn millis(nanos: u64) -> String {
    format!("{:.2}", nanos as f64 / 1e6)
}

pub fn stats(source: &InfoSource, info: &mut Info) {
    let (state, stats, keys) = (&source.state, &source.state.stats, &source.db.stats);
    let over_limit = state.memory.exceeded_since().map_or(0, |since| state.process.nanos() - since);
    let defragmenting = state.defrag.map_or(0, |pass| state.process.nanos() - pass.since);
    let synced = state.replication.stats();
    let migrated = state.migration().map(|migration| &migration.stats);
    info.field("total_commands_processed", stats.commands_processed)
        .field("instantaneous_ops_per_sec", stats.command_rate.per_second() as u64)
        .field("total_net_repl_input_bytes", synced.input_bytes)
        .field("total_net_repl_output_bytes", synced.output_bytes)
        .field("total_net_cluster_slot_import_bytes", migrated.map_or(0, |it| it.imported_bytes))
        .field("total_net_cluster_slot_export_bytes", migrated.map_or(0, |it| it.exported_bytes))
        .field("sync_full", synced.full_syncs)
        .field("sync_partial_ok", synced.partial_syncs)
        .field("sync_partial_err", synced.refused_partial_syncs)
        .field(
            "slave_expires_tracked_keys",
            state.replication.master().map_or(0, |master| master.local_deadlines.count()),
        )
        .field("expired_subkeys", keys.expired_fields)
        .field("expired_subkeys_active", stats.actively_expired[1])
        .field("expired_fields", keys.expired_fields)
        .field("expired_keys", keys.expired_keys)
        .field("expired_keys_active", stats.actively_expired[0])
        .field("expired_time_cap_reached_count", stats.expire_steps_cut_short)
        .field("expire_cycle_cpu_milliseconds", stats.expire_nanos / 1_000_000)
        .field("evicted_keys", keys.evicted_keys)
        .field("evicted_clients", stats.evicted_clients)
        .field("total_eviction_exceeded_time", (stats.nanos_over_limit + over_limit) / 1_000_000)
        .field("current_eviction_exceeded_time", over_limit / 1_000_000)
        .field("active_defrag_hits", keys.defrag_moved)
        .field("active_defrag_misses", keys.defrag_left)
        .field("total_active_defrag_time", (stats.defrag_nanos + defragmenting) / 1_000_000)
        .field("current_active_defrag_time", defragmenting / 1_000_000)
        .field("evicted_scripts", state.scripts.cache.evictions)
        .field("keyspace_hits", keys.hits)
        .field("keyspace_misses", keys.misses)
        .field("pubsub_channels", state.clients.pubsub().names(Topic::Channel).len())
        .field("pubsub_patterns", state.clients.pubsub().names(Topic::Pattern).len())
        .field("pubsubshard_channels", state.clients.pubsub().names(Topic::Shard).len())
        .field("latest_fork_usec", 0)
        .field("total_forks", 0)
        .field("tracking_total_keys", state.clients.tracking().key_count())
        .field("tracking_total_items", state.clients.tracking().reader_count())
        .field("tracking_total_prefixes", state.clients.tracking().prefix_count())
        .field("total_error_replies", stats.error_replies);
    info.field(
        "eventloop_duration_cmd_sum",
        stats.commands.iter().map(|command| command.nanos).sum::<u64>() / 1000,
    );
    for (direction, rate) in ["input", "output"].into_iter().zip(&stats.replication_rates) {
        info.field(
            format_args!("instantaneous_{direction}_repl_kbps"),
            format_args!("{:.2}", rate.per_second() / 1024.0),
        );
    }
    let slow = stats.commands.iter().map(|it| it.slow).fold(SlowCalls::default(), SlowCalls::merge);
    info.field("slowlog_commands_count", slow.count)
        .field("slowlog_commands_time_ms_max", millis(slow.max_nanos))
        .field("slowlog_commands_time_ms_sum", millis(slow.total_nanos));
    for denied in Denied::ALL {
        let count = stats.denials[denied as usize];
        info.field(format_args!("acl_access_denied_{}", denied.counter_name()), count);
    }
}

pub fn commandstats(source: &InfoSource, info: &mut Info) {
    for command in all().iter().flat_map(Command::with_subcommands) {
        let used = source
            .state
            .stats
            .commands
            .get(command.id)
            .filter(|stats| stats.calls + stats.rejected + stats.failed > 0);
        let Some(stats) = used else { continue };
        let (calls, micros) = (stats.calls, stats.nanos / 1000);
        let per_call = stats.nanos as f64 / 1000.0 / calls.max(1) as f64;
        let slow = match stats.slow {
            SlowCalls { count: 0, .. } => String::new(),
            SlowCalls { count, total_nanos, max_nanos } => {
                let [sum, max] = [total_nanos, max_nanos].map(millis);
                format!(
                    ",slowlog_count={count},slowlog_time_ms_sum={sum},slowlog_time_ms_max={max}"
                )
            }
        };
        info.field(
            format_args!("cmdstat_{}", command.name),
            format_args!("calls={calls},usec={micros},usec_per_call={per_call:.2},rejected_calls={},failed_calls={}{slow}", stats.rejected, stats.failed),
        );
    }
}

pub fn errorstats(source: &InfoSource, info: &mut Info) {
    for (code, count) in &source.state.stats.errors {
        info.field(
            format_args!("errorstat_{}", code.replace([':', '#'], "_")),
            format_args!("count={count}"),
        );
    }
}

pub fn latencystats(source: &InfoSource, info: &mut Info) {
    let percentiles = &source.state.settings.latency_percentiles;
    for command in all()
        .iter()
        .flat_map(Command::with_subcommands)
        .filter(|_| source.state.settings.latency_tracking && !percentiles.is_empty())
    {
        let Some(histogram) =
            source.state.stats.commands.get(command.id).and_then(|stats| stats.latencies())
        else {
            continue;
        };
        let micros = |percentile: &f64| {
            format!(
                "p{percentile}={:.3}",
                histogram.value_at_percentile(*percentile) as f64 / 1000.0
            )
        };
        info.field(
            format_args!("latency_percentiles_usec_{}", command.name),
            percentiles.iter().map(micros).collect::<Vec<_>>().join(","),
        );
    }
}
