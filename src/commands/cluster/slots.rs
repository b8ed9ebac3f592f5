//! What is in each slot: CLUSTER SLOT-STATS, CLUSTER FLUSHSLOT and TRIMSLOTS.

use super::{NOT_A_CLUSTER, cluster, migrate, read_slot, read_slot_ranges};
use crate::clients::Wait;
use crate::cluster::MYSELF;
use crate::commands::prelude::*;
use crate::keyspace::Free;
use crate::settings::SlotMetrics;
use crate::types::SLOTS;

/// The name of each figure, and what `cluster-slot-stats-enabled` must have for it.
const METRICS: [(&str, SlotMetrics); 4] = [
    ("key-count", SlotMetrics::empty()),
    ("cpu-usec", SlotMetrics::CPU),
    ("network-bytes-in", SlotMetrics::NET),
    ("network-bytes-out", SlotMetrics::NET),
];

/// A slot, and its figures in the order of [`METRICS`].
type Row = (u16, [u64; METRICS.len()]);

fn keep_range(args: &mut Args, rows: &mut Vec<Row>) -> Outcome {
    let (first, last) = (read_slot(args)?, read_slot(args)?);
    if first > last {
        return Err(Error::new(format_args!(
            "Start slot number {first} is greater than end slot number {last}"
        )));
    }
    rows.retain(|(slot, _)| (first..=last).contains(slot));
    Ok(())
}

/// `shown` has the indexes of the metrics that are turned on.
fn keep_top(args: &mut Args, shown: &[usize], rows: &mut Vec<Row>) -> Outcome {
    let name = args.bytes()?;
    let metric =
        shown.iter().find(|index| name.eq_ignore_ascii_case(METRICS[**index].0.as_bytes()));
    let metric = *metric.ok_or(Error::fixed("ERR Unrecognized sort metric for ORDERBY."))?;
    let (mut limit, mut is_ascending) = (None, None);
    while let Some(word) = args.keyword() {
        let is_repeated = match &*word {
            "LIMIT" => {
                let message = "Limit has to lie in between 1 and 16384 (maximum number of slots).";
                limit.replace(args.int_or(1..=SLOTS as i64, message)? as usize).is_some()
            }
            "ASC" | "DESC" => is_ascending.replace(&*word == "ASC").is_some(),
            _ => return Err(Error::SYNTAX),
        };
        if is_repeated {
            return Err(Error::new("Multiple filters of the same type are disallowed."));
        }
    }
    // The sort is stable, so equal slots stay in ascending order.
    rows.sort_by_key(
        |(_, figures)| if is_ascending == Some(true) { figures[metric] } else { !figures[metric] },
    );
    rows.truncate(limit.unwrap_or(SLOTS));
    Ok(())
}

fn slot_stats(call: &mut Call) -> Outcome {
    let node = call.state.cluster_node.as_ref().ok_or(NOT_A_CLUSTER)?;
    let enabled = call.state.settings.slot_metrics.in_effect();
    let shown: Vec<_> =
        (0..METRICS.len()).filter(|index| enabled.contains(METRICS[*index].1)).collect();
    let own = node.cluster.runs().filter(|(.., owner)| *owner == node.cluster.shard_master(MYSELF));
    let row = |slot| {
        let (keys, usage) = (call.db.count_in_slot(slot) as u64, node.slot_usage(slot));
        (slot, [keys, usage.nanos / 1000, usage.bytes_in, usage.bytes_out])
    };
    let mut rows: Vec<Row> = own.flat_map(|(first, last, _)| first..=last).map(row).collect();
    match (call.args.keyword().as_deref(), call.args.len()) {
        (Some("SLOTSRANGE"), 2) => keep_range(&mut call.args, &mut rows)?,
        (Some("ORDERBY"), _) => keep_top(&mut call.args, &shown, &mut rows)?,
        _ => return Err(call.bad_subcommand()),
    }
    let reply = &mut call.reply;
    reply.array(rows.len())?;
    rows.into_iter().try_for_each(|(slot, figures)| {
        reply.array(2)?;
        reply.int(slot)?;
        reply.map(shown.len())?;
        shown.iter().try_for_each(|index| reply.field(METRICS[*index].0)?.int(figures[*index]))
    })
}

/// Like TRIMSLOTS, it is propagated as the deletion of each key, which both Redis and Valkey take.
fn flush_slot(call: &mut Call) -> Outcome {
    cluster(call.state, call.db)?;
    if call.args.len() > 2 {
        return Err(call.bad_subcommand());
    }
    let slot = read_slot(&mut call.args)?;
    let is_lazy = if call.args.is_done() {
        call.state.settings.lazy_user_flush
    } else {
        call.args.one_of(&[("ASYNC", true), ("SYNC", false)])?
    };
    call.db.allow_any_key();
    call.db.flush_slot(slot, Free::lazily_if(is_lazy));
    call.db.feed.rewritten = true;
    call.reply.ok()
}

/// A Redis master sends it after it has moved slots away, perhaps before the bus has said so here.
fn trim_slots(call: &mut Call) -> Outcome {
    let cluster = cluster(call.state, call.db)?;
    if !call.args.eat("RANGES") {
        return Err(Error::new("missing ranges argument"));
    }
    if call.args.int()?.checked_mul(2) != Some(call.args.len() as i64) {
        return Err(Error::new("invalid number of ranges"));
    }
    let slots = read_slot_ranges(&mut call.args, true, |_| None)?;
    let is_served = |slot: &u16| cluster.owner(*slot) == Some(cluster.shard_master(MYSELF));
    if let Some(slot) = slots.iter().find(is_served).filter(|_| !call.db.is_replaying) {
        return Err(Error::new(format_args!("the slot {slot} is served by this node")));
    }
    let is_open = cluster.importing.keys().any(|slot| slots.contains(*slot));
    let importing = call.state.migration().and_then(|migration| migration.importing_slots());
    if let Some(slot) = importing.and_then(|it| slots.iter().find(|slot| it.contains(*slot))) {
        return Err(Error::new(format_args!("the slot {slot} is being imported")));
    }
    // Its deletions are in many slots, so they cannot be propagated as one transaction.
    if call.origin == Origin::Script {
        return Err(Error::new("This Redis command is not allowed from script"));
    }
    call.db.feed.rewritten = true;
    // The next command of a log or a transaction may need the slots empty, and ASKING reaches them.
    if is_open || !(call.can_wait() || call.client.is_master) {
        slots.iter().for_each(|slot| _ = call.db.empty_slot(slot, usize::MAX));
        return call.reply.ok();
    }
    let is_trimming = migrate(call, |migration, cx| {
        migration.trim_slots(&slots, cx);
        migration.is_trimming()
    })?;
    if is_trimming && call.can_wait() {
        call.wait = Some(Wait::Trim);
        return Ok(());
    }
    call.reply.ok()
}

#[rustfmt::skip]
pub fn subcommands() -> Vec<Command> {
    vec![
        Command::new("cluster|flushslot", -3, flush_slot, WRITE | ADMIN | NO_ASYNC_LOADING).acl(ACL_KEYSPACE)
            .doc("9.0.0", "O(N) in the slot's keys", "slot:int [ASYNC | SYNC]", "Deletes a slot's keys, in every database."),
        Command::new("cluster|slot-stats", -4, slot_stats, LOADING | STALE).tips(&[tips::RANDOM, tips::TO_ALL_SHARDS])
            .doc("8.2.0", "O(N) in the slots", "<SLOTSRANGE <start-slot:int end-slot:int> | ORDERBY <metric [LIMIT limit:int] [ASC | DESC]>>", "Gives the keys, time and traffic of this shard's slots."),
    ]
}

#[rustfmt::skip]
pub fn commands() -> Vec<Command> {
    vec![
        Command::new("trimslots", -5, trim_slots, WRITE).acl(ACL_KEYSPACE | ACL_DANGEROUS)
            .doc("8.4.0", "O(N) in the slots' keys", "RANGES <numranges:int <start-slot:int end-slot:int>...>", "Deletes the keys of slots that this shard does not serve."),
    ]
}
