//! Atomic slot migration for operators: Redis's CLUSTER MIGRATION, and Valkey's CLUSTER MIGRATESLOTS
//! and its kin.

use super::{NOT_A_CLUSTER, cluster, find_node, migrate, read_slot, read_slot_ranges};
use crate::cluster::{MYSELF, NodeId, SlotSet};
use crate::commands::prelude::*;
use crate::migration::{Migration, Stage, Task};
use crate::persistence::tasks::Purpose;
use crate::state::Info;
use crate::text::excerpt;

fn migration(call: &mut Call) -> Outcome {
    cluster(call.state, call.db)?;
    match call.args.keyword().as_deref() {
        Some("IMPORT") if !call.args.len().is_multiple_of(2) => Err(call.wrong_arity()),
        Some("IMPORT") => {
            let slots = read_slot_ranges(&mut call.args, true, |_| None)?;
            let id = migrate(call, |migration, cx| migration.begin_import(slots, cx))??;
            call.reply.bulk(&id)
        }
        Some("CANCEL") => {
            let is_meant = read_selection(call)?;
            let count = migrate(call, |migration, cx| migration.cancel(is_meant, cx))?;
            call.reply.int(count)
        }
        Some("STATUS") => status(call),
        _ => Err(Error::new("unknown argument")),
    }
}

/// Reads `ID task-id` or `ALL`.
fn read_selection<'a>(call: &mut Call<'a>) -> Outcome<impl Fn(&Task) -> bool + use<'a>> {
    let id = match (call.args.keyword().as_deref(), call.args.len()) {
        (Some("ID"), 1) => call.args.next(),
        (Some("ALL"), 0) => None,
        (Some("ID" | "ALL"), _) => return Err(call.wrong_arity()),
        _ => return Err(Error::new("unknown argument")),
    };
    Ok(move |task: &Task| id.is_none_or(|id| id == task.id.as_bytes()))
}

fn status(call: &mut Call) -> Outcome {
    let most = if call.args.len() == 2 { 1 } else { usize::MAX };
    let is_meant = read_selection(call)?;
    let (migration, reply) = (call.state.migration().ok_or(NOT_A_CLUSTER)?, &mut call.reply);
    let archived = migration.archived().take(call.state.settings.archived_migrations);
    let tasks = migration.active().chain(archived).filter(|task| is_meant(task));
    let tasks: Vec<_> = tasks.take(most).collect();
    reply.array(tasks.len())?;
    tasks.into_iter().try_for_each(|task| {
        reply.map(12)?;
        reply.field("id")?.bulk(&task.id)?;
        reply.field("slots")?.bulk(&task.slots.to_string())?;
        reply.field("source")?.bulk(task.source.as_bytes())?;
        reply.field("dest")?.bulk(task.target.as_bytes())?;
        reply.field("operation")?.bulk(if task.is_import { "import" } else { "migrate" })?;
        reply.field("state")?.bulk(task.stage.names()[0])?;
        reply.field("last_error")?.bulk(&task.last_error)?;
        reply.field("retries")?.int(task.retries)?;
        reply.field("create_time")?.int(task.created_at)?;
        reply.field("start_time")?.int(task.started_at.unwrap_or(-1))?;
        reply.field("end_time")?.int(task.ended_at.unwrap_or(-1))?;
        reply.field("write_pause_ms")?.int(task.write_pause_millis)
    })
}

/// Reads the ranges after SLOTSRANGE, as far as NODE. `taken` has the slots of the earlier targets.
fn read_slots_for_node(args: &mut Args, taken: &mut SlotSet) -> Outcome<SlotSet> {
    let (mut slots, mut ranges) = (SlotSet::default(), Vec::new());
    while !args.eat("NODE") {
        if args.is_done() {
            return Err(Error::SYNTAX);
        }
        let (first, last) = (read_slot(args)?, read_slot(args)?);
        if first > last {
            return Err(Error::new(format_args!(
                "Start slot number {first} is greater than end slot number {last}."
            )));
        }
        if (first..=last).any(|slot| slots.set(slot, true))
            && let Some((from, to)) = ranges.iter().find(|(from, to)| *from <= last && first <= *to)
        {
            return Err(Error::new(format_args!(
                "Slot range {first}-{last} overlaps with previous range {from}-{to}."
            )));
        }
        ranges.push((first, last));
    }
    match () {
        _ if ranges.is_empty() => Err(Error::new("No slot ranges specified")),
        _ if slots.iter().any(|slot| taken.set(slot, true)) => {
            Err(Error::new("Slot ranges in migrations overlap"))
        }
        _ => Ok(slots),
    }
}

fn migrate_slots(call: &mut Call) -> Outcome {
    let cluster = cluster(call.state, call.db)?;
    if cluster.myself().is_replica {
        return Err(Error::new("Slot migration can only be used on primary nodes."));
    }
    let (mut exports, mut taken) = (Vec::new(), SlotSet::default());
    while !call.args.is_done() {
        if !call.args.eat("SLOTSRANGE") {
            return Err(Error::SYNTAX);
        }
        let (slots, id) = (read_slots_for_node(&mut call.args, &mut taken)?, call.args.bytes()?);
        let invalid = || Error::new(format_args!("Invalid node name: {}", excerpt(id, 128)));
        let target = NodeId::parse(id).ok_or_else(invalid)?;
        if find_node(cluster, id, "Unknown node name:")? == MYSELF {
            return Err(Error::new("Target node can not be this node."));
        }
        exports.push((slots, target));
    }
    migrate(call, |migration, cx| migration.request_exports(exports, cx))??;
    call.reply.ok()
}

fn cancel_exports(call: &mut Call) -> Outcome {
    if migrate(call, |migration, cx| migration.cancel(|task| !task.is_import, cx))? == 0 {
        return Err(Error::new("No migrations ongoing"));
    }
    call.reply.ok()
}

fn list_migrations(call: &mut Call) -> Outcome {
    let (state, reply) = (&*call.state, &mut call.reply);
    let migration = state.migration().ok_or(NOT_A_CLUSTER)?;
    let archived = migration.archived().take(state.settings.migration_log_len);
    let mut tasks: Vec<_> = migration.active().collect();
    tasks.reverse();
    tasks.extend(archived);
    let job = state.persistence.job().filter(|job| job.purpose == Purpose::Slots);
    reply.array(tasks.len())?;
    tasks.into_iter().try_for_each(|task| {
        let job = job.filter(|_| task.stage == Stage::SendingSnapshot);
        reply.map(12)?;
        reply.field("name")?.bulk(task.name.as_ref().unwrap_or(&task.id))?;
        reply.field("operation")?.bulk(if task.is_import { "IMPORT" } else { "EXPORT" })?;
        reply.field("slot_ranges")?.bulk(&task.slots.to_string())?;
        reply.field("target_node")?.bulk(task.target.as_bytes())?;
        reply.field("source_node")?.bulk(task.source.as_bytes())?;
        reply.field("create_time")?.int(task.created_at / 1000)?;
        reply.field("last_update_time")?.int(task.updated_at / 1000)?;
        reply.field("last_ack_time")?.int(task.heard_at / 1000)?;
        reply.field("state")?.bulk(task.stage.names()[1])?;
        reply.field("message")?.bulk(&task.last_error)?;
        reply.field("cow_size")?.int(job.map_or(0, |job| job.copies_bytes(call.db)))?;
        reply.field("remaining_repl_size")?.int(migration.unacknowledged(task))
    })
}

/// Its part of CLUSTER INFO.
pub(super) fn write_info(migration: &Migration, info: &mut Info) {
    let trim = migration.trim_stats();
    info.field("cluster_slot_migration_active_tasks", migration.active().count())
        .field("cluster_slot_migration_active_trim_running", u8::from(migration.is_trimming()))
        .field("cluster_slot_migration_active_trim_current_job_keys", trim.keys)
        .field("cluster_slot_migration_active_trim_current_job_trimmed", trim.trimmed)
        .field("cluster_slot_migration_stats_active_trim_started", trim.started)
        .field("cluster_slot_migration_stats_active_trim_completed", trim.completed)
        .field("cluster_slot_migration_stats_active_trim_cancelled", trim.cancelled);
}

#[rustfmt::skip]
pub fn commands() -> Vec<Command> {
    const BY_SLOTS: &str = "O(N) in the slots";
    let flags = ADMIN | STALE | NO_ASYNC_LOADING;
    vec![
        Command::new("cluster|cancelslotmigrations", 2, cancel_exports, flags)
            .doc("9.0.0", "O(N) in the migrations", "", "Cancels the migrations of slots from this node."),
        Command::new("cluster|getslotmigrations", 2, list_migrations, flags)
            .doc("9.0.0", "O(N) in the migrations", "", "Lists the running and recent migrations of slots, in Valkey's terms."),
        Command::new("cluster|migrateslots", -4, migrate_slots, flags)
            .doc("9.0.0", BY_SLOTS, "<SLOTSRANGE <start-slot:int end-slot:int>... NODE node-id>...", "Moves slots of this node to other masters, each range as a whole."),
        Command::new("cluster|migration", -4, migration, flags)
            .doc("8.4.0", BY_SLOTS, "<IMPORT <start-slot:int end-slot:int>... | CANCEL <ID task-id | ALL> | STATUS <ID task-id | ALL>>", "Moves slots to this node as a whole, or cancels or reports on such a move."),
    ]
}
