//! CLUSTER SYNCSLOTS, which only nodes send: a migration's target to its source, and a master to its
//! replicas. [`crate::migration`] has the protocol.

use super::{cluster, migrate, read_slot, read_slot_ranges};
use crate::clients::ReplyMode;
use crate::cluster::{NodeId, SlotSet};
use crate::commands::prelude::*;
use crate::migration::parse_import;
use crate::text::excerpt;
use crate::text::number::parse_u64;

fn sync_slots(call: &mut Call) -> Outcome {
    if call.client.is_master {
        return from_master(call);
    }
    cluster(call.state, call.db)?;
    if !call.client.is_internal() {
        return Err(Error::new(
            "CLUSTER SYNCSLOTS subcommands are only allowed for internal clients",
        ));
    }
    let (client, is_channel) = (call.client.id, call.client.is_replica);
    match (call.args.keyword().as_deref(), call.args.len()) {
        (Some("CONF"), len) if len.is_multiple_of(2) => configure(call),
        (Some("SYNC"), len @ 3..) if !len.is_multiple_of(2) && !is_channel => sync(call),
        (Some("RDBCHANNEL"), 1) if !is_channel => {
            let id = call.args.bytes()?;
            migrate(call, |it, cx| it.add_snapshot_channel(client, id, cx.now))??;
            become_channel(call)
        }
        (Some("ACK"), 2) if is_channel => {
            let applied = call.args.nth(1).and_then(parse_u64).ok_or(Error::SYNTAX)?;
            migrate(call, |migration, cx| migration.acknowledged(client, applied, cx.now))
        }
        // Redis reserves it for a side that gives up. That side closes its connections anyway.
        (Some("FAIL"), 1) if is_channel => Ok(()),
        _ => Err(Error::SYNTAX),
    }
}

fn configure(call: &mut Call) -> Outcome {
    while let Some(option) = call.args.keyword() {
        let value = call.args.bytes()?;
        match &*option {
            "NODE-ID" => {
                let cluster = cluster(call.state, call.db)?;
                let id = NodeId::parse(value).filter(|id| cluster.index_of(id).is_some());
                let unknown = format_args!("Node {} not found in cluster", excerpt(value, 128));
                call.client.node_id = Some(Box::new(id.ok_or(Error::new(unknown))?));
            }
            "CAPA" | "SLOT-INFO" => {}
            _ => return Err(Error::new(format_args!("Unknown option {}", option.typed()))),
        }
    }
    call.reply.ok()
}

fn sync(call: &mut Call) -> Outcome {
    let target = call.client.node_id.as_deref().copied();
    let target =
        target.ok_or(Error::fixed("ERR CLUSTER SYNCSLOTS CONF NODE-ID must come first"))?;
    // It goes into the log and into replies, and has the form of a node's id.
    let id = NodeId::parse(call.args.bytes()?).ok_or(Error::fixed("ERR Invalid task id"))?;
    let (slots, client) = (read_slot_ranges(&mut call.args, true, |_| None)?, call.client.id);
    migrate(call, |it, cx| it.begin_export((client, target), id.to_string(), slots, cx))??;
    become_channel(call)
}

/// From here on the client gets only what the migration sends, under the rules for a replica.
fn become_channel(call: &mut Call) -> Outcome {
    (call.client.is_replica, call.client.reply_mode) = (true, ReplyMode::Off);
    Ok(())
}

/// A master tells of its imports, Redis's in one way and Valkey's in another. The rest of what it
/// passes on is the talk between it and its source.
fn from_master(call: &mut Call) -> Outcome {
    let (id, slots, state) = match call.args.keyword().as_deref() {
        Some("CONF") if call.args.eat("ASM-TASK") => {
            let task = str::from_utf8(call.args.bytes()?).unwrap_or_default();
            let Some((id, state, slots)) = parse_import(task) else { return Ok(()) };
            (id.as_bytes(), Some(slots), state)
        }
        Some("ESTABLISH") => {
            let id = value_after(call.args.clone(), "NAME")?;
            while call.args.next().is_some_and(|word| !word.eq_ignore_ascii_case(b"SLOTSRANGE")) {}
            let mut slots = SlotSet::default();
            while let (Ok(first), Ok(last)) = (read_slot(&mut call.args), read_slot(&mut call.args))
            {
                (first..=last).for_each(|slot| _ = slots.set(slot, true));
            }
            (id, Some(slots), "connecting")
        }
        Some("FINISH") => {
            let is_success =
                value_after(call.args.clone(), "STATE")?.eq_ignore_ascii_case(b"SUCCESS");
            let state = if is_success { "completed" } else { "failed" };
            (value_after(call.args.clone(), "NAME")?, None, state)
        }
        _ => return Ok(()),
    };
    // A replica outside the cluster serves whatever its master has.
    call.state.migrate_slots(call.db, |migration, cx| match (state, slots) {
        ("completed" | "failed" | "canceled", _) | (_, None) => {
            migration.masters_import_ended(id, state == "completed", cx)
        }
        (_, Some(slots)) => migration.master_imports(id, slots, state == "connecting", cx),
    });
    Ok(())
}

fn value_after<'a>(mut args: Args<'a>, name: &str) -> Outcome<&'a [u8]> {
    args.find(|word| word.eq_ignore_ascii_case(name.as_bytes()));
    args.bytes()
}

#[rustfmt::skip]
pub fn commands() -> Vec<Command> {
    vec![
        Command::new("cluster|syncslots", -3, sync_slots, ADMIN | STALE | NO_ASYNC_LOADING).tips(&[tips::RANDOM])
            .doc("8.4.0", "O(N) in the slots", "<SYNC <task-id <start-slot:int end-slot:int>...> | RDBCHANNEL task-id | SNAPSHOT-EOF | STREAM-EOF | ACK <state offset:int> | FAIL error | CONF <option value>...>", "Is how nodes carry out an atomic slot migration."),
    ]
}
