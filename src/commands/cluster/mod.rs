//! CLUSTER, and the commands by which a client follows redirects: ASKING, READONLY and READWRITE.

mod admin;
mod migration;
pub mod routing;
pub mod scan;
mod shard_query;
pub mod slots;
mod sync_slots;
mod views;

pub use shard_query::{query_shards, shard_of};

use crate::cluster::{Cluster, NodeId, NodeIndex, SlotSet};
use crate::commands::prelude::*;
use crate::keyspace::Keyspace;
use crate::migration::{Context, Migration};
use crate::state::State;
use crate::text::excerpt;
use crate::types::SLOTS;

const NOT_A_CLUSTER: Error = Error::fixed("ERR This instance has cluster support disabled");

/// The cluster's state machine, brought up to date, or the error for a server outside cluster mode.
fn cluster<'a>(state: &'a mut State, db: &Keyspace) -> Outcome<&'a mut Cluster> {
    state.cluster_now(db).ok_or(NOT_A_CLUSTER)
}

/// Runs a step of slot migration.
fn migrate<T>(call: &mut Call, step: impl FnOnce(&mut Migration, &mut Context) -> T) -> Outcome<T> {
    call.state.migrate_slots(call.db, step).ok_or(NOT_A_CLUSTER)
}

/// The node with this id, or an error that is `complaint` followed by the id.
fn find_node(cluster: &Cluster, id: &[u8], complaint: &str) -> Outcome<NodeIndex> {
    let index = NodeId::parse(id).and_then(|id| cluster.index_of(&id));
    index.ok_or_else(|| Error::new(format_args!("{complaint} {}", excerpt(id, 128))))
}

fn read_slot(args: &mut Args) -> Outcome<u16> {
    Ok(args.int_or(0..SLOTS as i64, "Invalid or out of range slot")? as u16)
}

/// Reads the rest of the arguments: single slots, or with `are_ranges` pairs of a first and a last.
/// `fault` says what is wrong with a slot, if anything, in words that follow "Slot 7".
fn read_slot_ranges(
    args: &mut Args,
    are_ranges: bool,
    fault: impl Fn(u16) -> Option<&'static str>,
) -> Outcome<SlotSet> {
    let (mut ranges, mut slots) = (Vec::new(), SlotSet::default());
    while !args.is_done() {
        let first = read_slot(args)?;
        ranges.push((first, if are_ranges { read_slot(args)? } else { first }));
    }
    for (first, last) in ranges {
        if first > last {
            return Err(Error::new(format_args!(
                "start slot number {first} is greater than end slot number {last}"
            )));
        }
        for slot in first..=last {
            let repeated = slots.set(slot, true).then_some("specified multiple times");
            if let Some(fault) = fault(slot).or(repeated) {
                return Err(Error::new(format_args!("Slot {slot} {fault}")));
            }
        }
    }
    Ok(slots)
}

fn switch(call: &mut Call, set: fn(&mut crate::clients::Client)) -> Outcome {
    // Outside a cluster too, READONLY lets a client that takes redirects read from a replica.
    if !call.client.takes_redirects || call.command.name == "asking" {
        cluster(call.state, call.db)?;
    }
    set(call.client);
    call.reply.ok()
}

#[rustfmt::skip]
pub fn commands() -> Vec<Command> {
    let mut subcommands: Vec<_> = [admin::commands(), migration::commands(), shard_query::subcommands(), slots::subcommands(), sync_slots::commands(), views::commands()].into_iter().flatten().collect();
    subcommands.sort_by_key(|command| command.name);
    let switch_for = |name, handler, flags| Command::new(name, 1, handler, flags | FAST).acl(ACL_CONNECTION);
    vec![
        switch_for("asking", |call| switch(call, |client| client.is_asking = true), Flags::default())
            .doc("3.0.0", "O(1)", "", "Lets the next command use a slot that is being imported, after an ASK redirect."),
        Command::container("cluster|help", "3.0.0", "Inspects and changes the cluster.", subcommands),
        switch_for("readonly", |call| switch(call, |client| client.reads_replicas = true), LOADING | STALE)
            .doc("3.0.0", "O(1)", "", "Lets the connection read from a replica instead of being redirected."),
        switch_for("readwrite", |call| switch(call, |client| client.reads_replicas = false), LOADING | STALE)
            .doc("3.0.0", "O(1)", "", "Undoes READONLY."),
    ]
}
