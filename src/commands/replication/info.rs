//! INFO REPLICATION. Sentinel and several clients read it field by field.

use crate::commands::View;
use crate::state::Info;
use crate::state::replication::{LinkState, Upstream};

pub fn write(view: &View, info: &mut Info) {
    let (replication, settings, now) =
        (&view.state.replication, &view.state.settings, view.state.clock.unix_millis());
    info.field("role", if replication.is_replica() { "slave" } else { "master" });
    replication.upstream.iter().for_each(|upstream| write_link(view, upstream, info));
    info.field("connected_slaves", replication.replicas.len());
    if settings.min_replicas > 0 && settings.max_replica_lag > 0 {
        info.field("min_slaves_good_slaves", replication.count_keeping_up(settings, now));
    }
    for (index, replica) in replication.replicas.iter().enumerate() {
        let (address, lag) =
            (&replica.address, if replica.is_online() { replica.lag_seconds(now) } else { 0 });
        info.field(
            format_args!("slave{index}"),
            format_args!(
                "ip={},port={},state={},offset={},lag={lag}",
                address.host,
                address.port,
                replica.state(),
                replica.acknowledged
            ),
        );
    }
    let failover = replication.failover.as_ref().map_or("no-failover", |failover| {
        if failover.is_handing_over { "failover-in-progress" } else { "waiting-for-sync" }
    });
    let (previous_id, parted_at) = replication
        .previous
        .clone()
        .map_or(("0".repeat(40), -1), |(id, offset)| (id, offset as i64 + 1));
    let (offset, first) = (
        view.db.feed.replicas.offset(),
        replication.backlog.as_ref().map(|backlog| backlog.start()),
    );
    info.field("master_failover_state", failover)
        .field("master_replid", &replication.id)
        .field("master_replid2", previous_id)
        .field("master_repl_offset", offset)
        .field("second_repl_offset", parted_at)
        .field("repl_backlog_active", u8::from(first.is_some()))
        .field("repl_backlog_size", settings.backlog_size)
        .field("repl_backlog_first_byte_offset", first.map_or(0, |first| first + 1))
        .field("repl_backlog_histlen", first.map_or(0, |first| offset - first));
}

fn write_link(view: &View, upstream: &Upstream, info: &mut Info) {
    let (settings, offset) = (&view.state.settings, view.db.feed.replicas.offset());
    let seconds_since = |time: i64| (view.state.clock.unix_millis() - time) / 1000;
    info.field("master_host", &upstream.address.host)
        .field("master_port", upstream.address.port)
        .field("master_link_status", if upstream.is_up() { "up" } else { "down" })
        .field(
            "master_last_io_seconds_ago",
            if upstream.is_up() { seconds_since(upstream.heard_at) } else { -1 },
        )
        .field("master_sync_in_progress", u8::from(upstream.state == LinkState::Syncing))
        .field("slave_read_repl_offset", offset + upstream.unapplied)
        .field("slave_repl_offset", offset);
    if upstream.state == LinkState::Syncing {
        let (read, total) =
            (upstream.transferred.0 as i64, upstream.transferred.1.unwrap_or(0) as i64);
        info.field("master_sync_total_bytes", total)
            .field("master_sync_read_bytes", read)
            .field("master_sync_left_bytes", total - read)
            .field(
                "master_sync_perc",
                format_args!(
                    "{:.2}",
                    if total > 0 { read as f64 * 100.0 / total as f64 } else { 0.0 }
                ),
            )
            .field("master_sync_last_io_seconds_ago", seconds_since(upstream.heard_at));
    }
    if !upstream.is_up() {
        info.field("master_link_down_since_seconds", upstream.down_since.map_or(-1, seconds_since));
        upstream.problem.iter().for_each(|problem| _ = info.field("master_link_error", problem));
    }
    info.field("slave_priority", settings.replica_priority)
        .field("slave_read_only", u8::from(settings.replica_read_only))
        .field("replica_announced", u8::from(settings.replica_announced));
}
