//! The subcommands of CLUSTER that change something.

use std::net::IpAddr;

use super::{cluster, find_node, read_slot, read_slot_ranges};
use crate::clients::Wait;
use crate::cluster::{FailoverMode, Host, MYSELF, NodeAddress, NodeId, SlotChange};
use crate::commands::prelude::*;
use crate::keyspace::{Free, Keyspace};
use crate::text::excerpt;
use crate::text::number::parse_i64;

/// Answers `OK` once the change is in nodes.conf.
fn confirm(call: &mut Call) -> Outcome {
    let cluster = cluster(call.state, call.db)?;
    cluster.update_state();
    cluster.ask_for_save();
    match &call.state.cluster_node {
        Some(node) if call.can_wait() => call.wait = Some(Wait::NodesFile(node.saves() + 1)),
        _ => call.reply.ok()?,
    }
    call.state.clients.defer(crate::clients::FollowUp::ClusterChanged);
    Ok(())
}

/// Deletes the keys that are left from when this node last had the slot, before it is used again.
fn delete_leftover_keys(call: &mut Call, slot: u16) {
    if let Some(node) = &mut call.state.cluster_node {
        node.migration.finish_trimming(slot, call.db);
    }
}

fn has_keys(keyspace: &Keyspace) -> bool {
    keyspace.dbs().iter().any(|db| !db.is_empty())
}

/// Makes a replica a master with no data, and passes that on to its own replicas and its log.
fn promote_empty(call: &mut Call) {
    call.state.replicate(call.db, |replication, cx| replication.promote(cx));
    call.db.flush(None, Free::Lazily);
    call.db.propagate(|record| _ = record.arg("FLUSHALL"));
}

fn change_slots(call: &mut Call, are_added: bool, are_ranges: bool) -> Outcome {
    let cluster = cluster(call.state, call.db)?;
    if are_ranges && !call.args.len().is_multiple_of(2) {
        return Err(call.wrong_arity());
    }
    let slots = read_slot_ranges(&mut call.args, are_ranges, |slot| {
        match (cluster.owner(slot), are_added) {
            (Some(_), true) => Some("is already busy"),
            (None, false) => Some("is already unassigned"),
            _ => None,
        }
    })?;
    if are_added && cluster.myself().is_replica {
        return Err(Error::new("A replica cannot be given slots"));
    }
    cluster.set_slots(slots.iter(), are_added);
    slots.iter().for_each(|slot| delete_leftover_keys(call, slot));
    confirm(call)
}

fn flush_slots(call: &mut Call) -> Outcome {
    let cluster = cluster(call.state, call.db)?;
    if has_keys(call.db) {
        return Err(Error::new("DB must be empty to perform CLUSTER FLUSHSLOTS."));
    }
    cluster.flush_slots();
    confirm(call)
}

fn set_slot(call: &mut Call) -> Outcome {
    let cluster = cluster(call.state, call.db)?;
    // Valkey tells its replicas first, so that a move outlives a failover.
    let is_from_master = call.client.is_master;
    if cluster.myself().is_replica && !is_from_master {
        return Err(Error::new("Please use SETSLOT only with masters."));
    }
    let (slot, action) = (read_slot(&mut call.args)?, call.args.keyword());
    let peer = if action.as_deref() == Some("STABLE") { None } else { call.args.next() };
    // It bounds Valkey's wait for its replicas. Troupe does not pass SETSLOT on, so there is none.
    if call.args.eat("TIMEOUT") {
        let timeout = call.args.next().ok_or(Error::fixed("ERR Missing timeout value"))?;
        parse_i64(timeout).ok_or(Error::fixed("ERR timeout is not an integer or out of range"))?;
    }
    let (is_own, unknown) = (cluster.owner(slot) == Some(MYSELF), "I don't know about node");
    let change = match (action.as_deref().filter(|_| call.args.is_done()), peer) {
        (Some("MIGRATING"), Some(_)) if !is_own && !is_from_master => {
            return Err(Error::new(format_args!("I'm not the owner of hash slot {slot}")));
        }
        (Some("IMPORTING"), Some(_)) if is_own && !is_from_master => {
            return Err(Error::new(format_args!("I'm already the owner of hash slot {slot}")));
        }
        (Some("MIGRATING"), Some(peer)) => {
            SlotChange::MigratingTo(find_node(cluster, peer, unknown)?)
        }
        (Some("IMPORTING"), Some(peer)) => {
            SlotChange::ImportingFrom(find_node(cluster, peer, unknown)?)
        }
        (Some("NODE"), Some(peer)) => SlotChange::Owner(find_node(cluster, peer, "Unknown node")?),
        (Some("STABLE"), None) => SlotChange::Stable,
        _ => {
            return Err(Error::new(
                "Invalid CLUSTER SETSLOT action or number of arguments. Try CLUSTER HELP",
            ));
        }
    };
    if call.state.migration().is_some_and(|migration| migration.is_moving(slot)) {
        return Err(Error::new(format_args!(
            "Slot {slot} is currently in an active atomic slot migration. CLUSTER SETSLOT cannot be used at this time. \
             To perform a legacy slot migration instead, first cancel the ongoing task with CLUSTER MIGRATION CANCEL"
        )));
    }
    delete_leftover_keys(call, slot);
    let has_keys = call.db.count_in_slot(slot) > 0;
    super::cluster(call.state, call.db)?.change_slot(slot, change, has_keys)?;
    confirm(call)
}

fn meet(call: &mut Call) -> Outcome {
    let is_tls = call.state.settings.tls_cluster;
    let cluster = cluster(call.state, call.db)?;
    if call.args.len() > 3 {
        return Err(call.bad_subcommand());
    }
    let (host, port) = (excerpt(call.args.bytes()?, 128), call.args.bytes()?);
    let number = |text, kind| {
        parse_i64(text).ok_or_else(|| {
            Error::new(format_args!("Invalid {kind} port specified: {}", excerpt(text, 128)))
        })
    };
    let base = number(port, "base")?;
    let bus =
        call.args.next().map_or(Ok(base.saturating_add(10_000)), |text| number(text, "bus"))?;
    let ip = host.parse::<IpAddr>().ok().and_then(|ip| Host::from(&ip.to_string()).ok());
    let (Some(ip), Ok(base @ 1..), Ok(bus @ 1..)) = (ip, u16::try_from(base), u16::try_from(bus))
    else {
        return Err(Error::new(format_args!("Invalid node address specified: {host}:{base}")));
    };
    cluster.meet(NodeAddress::new(ip, [base, 0, bus], is_tls));
    call.reply.ok()
}

fn forget(call: &mut Call) -> Outcome {
    let (cluster, id) = (cluster(call.state, call.db)?, call.args.bytes()?);
    // The node may be gone already, if gossip has brought another node's FORGET first.
    if !NodeId::parse(id)
        .is_some_and(|id| cluster.is_banned(&id) && cluster.index_of(&id).is_none())
    {
        cluster.forget(find_node(cluster, id, "Unknown node")?)?;
    }
    confirm(call)
}

fn replicate(call: &mut Call) -> Outcome {
    let cluster = cluster(call.state, call.db)?;
    if call.args.len() > 1 {
        if !(call.args.eat("NO") && call.args.eat("ONE") && call.args.is_done()) {
            return Err(call.bad_subcommand());
        }
        if cluster.myself().is_replica {
            cluster.leave_shard();
            promote_empty(call);
        }
        return confirm(call);
    }
    cluster
        .replicate(find_node(cluster, call.args.bytes()?, "Unknown node")?, has_keys(call.db))?;
    call.state.replicate(call.db, |replication, cx| replication.retry_refused_master(cx));
    confirm(call)
}

/// Reads the one optional argument of FAILOVER or RESET.
fn read_mode<T: Copy>(call: &mut Call, default: T, choices: &[(&str, T)]) -> Outcome<T> {
    cluster(call.state, call.db)?;
    match call.args.len() {
        0 => Ok(default),
        1 => call.args.one_of(choices),
        _ => Err(call.bad_subcommand()),
    }
}

fn failover(call: &mut Call) -> Outcome {
    // A master that shuts down sends this to all of its replicas, and names the one to take over.
    if call.client.is_master && call.args.eat("FORCE") && call.args.eat("REPLICAID") {
        let cluster = cluster(call.state, call.db)?;
        if call.args.bytes()? == cluster.myself().id.as_bytes() {
            cluster.fail_over(FailoverMode::Forced)?;
        }
        return confirm(call);
    }
    if call.client.is_master {
        return Err(Error::SYNTAX);
    }
    let mode = read_mode(
        call,
        FailoverMode::Agreed,
        &[("FORCE", FailoverMode::Forced), ("TAKEOVER", FailoverMode::Takeover)],
    )?;
    cluster(call.state, call.db)?.fail_over(mode)?;
    confirm(call)
}

fn reset(call: &mut Call) -> Outcome {
    let is_hard = read_mode(call, false, &[("HARD", true), ("SOFT", false)])?;
    let cluster = cluster(call.state, call.db)?;
    let was_replica = cluster.myself().is_replica;
    if !was_replica && has_keys(call.db) {
        return Err(Error::new("CLUSTER RESET can't be called with master nodes containing keys"));
    }
    cluster.reset(is_hard);
    if was_replica {
        promote_empty(call);
    }
    confirm(call)
}

fn bump_epoch(call: &mut Call) -> Outcome {
    let cluster = cluster(call.state, call.db)?;
    let word = if cluster.bump_epoch() { "BUMPED" } else { "STILL" };
    call.reply.status(&format!("{word} {}", cluster.myself().config_epoch))
}

fn set_epoch(call: &mut Call) -> Outcome {
    let (cluster, epoch) = (cluster(call.state, call.db)?, call.args.int()?);
    // Epochs only grow, so the first must leave room for that.
    let epoch = u64::try_from(epoch)
        .ok()
        .filter(|epoch| *epoch < 1 << 62)
        .ok_or_else(|| Error::new(format_args!("Invalid config epoch specified: {epoch}")))?;
    cluster.set_first_epoch(epoch)?;
    confirm(call)
}

#[rustfmt::skip]
pub fn commands() -> Vec<Command> {
    const RANGES: &str = "<start-slot:int end-slot:int>...";
    let flags = ADMIN | STALE | NO_ASYNC_LOADING;
    vec![
        Command::new("cluster|addslots", -3, |call| change_slots(call, true, false), flags)
            .doc("3.0.0", "O(N) in the slots", "slot:int...", "Gives this node slots that have no owner."),
        Command::new("cluster|addslotsrange", -4, |call| change_slots(call, true, true), flags)
            .doc("7.0.0", "O(N) in the slots", RANGES, "Gives this node ranges of slots that have no owner."),
        Command::new("cluster|bumpepoch", 2, bump_epoch, flags).tips(&[tips::RANDOM])
            .doc("3.0.0", "O(N) in the nodes", "", "Makes this node's epoch the highest, without a vote."),
        Command::new("cluster|delslots", -3, |call| change_slots(call, false, false), flags)
            .doc("3.0.0", "O(N) in the slots", "slot:int...", "Makes this node forget who owns some slots."),
        Command::new("cluster|delslotsrange", -4, |call| change_slots(call, false, true), flags)
            .doc("7.0.0", "O(N) in the slots", RANGES, "Makes this node forget who owns ranges of slots."),
        Command::new("cluster|failover", -2, failover, flags)
            .doc("3.0.0", "O(1)", "[FORCE | TAKEOVER]", "Makes this replica take its master's place."),
        Command::new("cluster|flushslots", 2, flush_slots, flags)
            .doc("3.0.0", "O(1)", "", "Gives up all the slots of a node that has no keys."),
        Command::new("cluster|forget", 3, forget, flags)
            .doc("3.0.0", "O(N) in the nodes", "node-id", "Removes a node from the cluster."),
        Command::new("cluster|meet", -4, meet, flags)
            .doc("3.0.0", "O(N) in the nodes", "ip port:int [cluster-bus-port:int]", "Joins the cluster of the node at an address."),
        Command::new("cluster|replicate", -3, replicate, flags)
            .doc("3.0.0", "O(1)", "<node-id | <NO ONE>>", "Makes this node a replica of a master, or an empty master."),
        Command::new("cluster|reset", -2, reset, ADMIN | STALE | NOSCRIPT)
            .doc("3.0.0", "O(N) in the nodes", "[HARD | SOFT]", "Leaves the cluster. HARD also takes a new id."),
        Command::new("cluster|saveconfig", 2, confirm, flags)
            .doc("3.0.0", "O(N) in the nodes", "", "Writes nodes.conf."),
        Command::new("cluster|set-config-epoch", 3, set_epoch, flags)
            .doc("3.0.0", "O(1)", "config-epoch:int", "Gives a new node its first epoch."),
        Command::new("cluster|setslot", -4, set_slot, flags)
            .doc("3.0.0", "O(1)", "slot:int <IMPORTING node-id | MIGRATING node-id | NODE node-id | STABLE> [TIMEOUT timeout:int]", "Begins or ends the move of a slot."),
    ]
}
