//! The subcommands of CLUSTER that only report.

use std::collections::BTreeMap;

use super::routing::endpoint;
use super::{cluster, find_node};
use crate::cluster::{
    Announced, ClientKind, Cluster, Health, Kind, MYSELF, Node, NodeIndex, NodesFormat,
};
use crate::commands::prelude::*;
use crate::settings::{Endpoint, Settings};
use crate::state::Info;
use crate::types::{SLOTS, slot_of};

/// The cluster as it is now, borrowed so that the rest of the state can be read too.
fn view<'a>(
    state: &'a mut crate::state::State,
    db: &crate::keyspace::Keyspace,
) -> Outcome<(&'a Cluster, &'a crate::state::State)> {
    cluster(state, db)?.update_state();
    Ok((state.cluster().ok_or(super::NOT_A_CLUSTER)?, state))
}

fn info(call: &mut Call) -> Outcome {
    let ((cluster, state), mut info) = (view(call.state, call.db)?, Info::default());
    let slots = |is_counted: fn(&Node) -> bool| {
        cluster.nodes().filter(|node| is_counted(node)).map(|node| node.slot_count).sum::<usize>()
    };
    let nodes = |least_slots, is_counted: fn(&Node) -> bool| {
        cluster.nodes().filter(|node| node.slot_count >= least_slots && is_counted(node)).count()
    };
    info.field("cluster_state", if cluster.is_up() { "ok" } else { "fail" })
        .field("cluster_slots_assigned", slots(|_| true))
        .field("cluster_slots_ok", slots(|node| node.health == Health::Good))
        .field("cluster_slots_pfail", slots(|node| node.health == Health::Suspected))
        .field("cluster_slots_fail", slots(Node::has_failed))
        .field("cluster_nodes_pfail", nodes(0, |node| node.health == Health::Suspected))
        .field("cluster_nodes_fail", nodes(0, Node::has_failed))
        .field("cluster_voting_nodes_pfail", nodes(1, |node| node.health == Health::Suspected))
        .field("cluster_voting_nodes_fail", nodes(1, Node::has_failed))
        .field("cluster_known_nodes", cluster.nodes().len())
        .field("cluster_size", cluster.size())
        .field("cluster_current_epoch", cluster.current_epoch)
        .field("cluster_my_epoch", cluster.node(cluster.shard_master(MYSELF)).config_epoch);
    for (direction, counts) in
        [("sent", &cluster.packet_counts.sent), ("received", &cluster.packet_counts.received)]
    {
        for ((_, name), count) in Kind::ALL.iter().zip(counts).filter(|(_, count)| **count > 0) {
            info.field(format_args!("cluster_stats_messages_{name}_{direction}"), count);
        }
        info.field(format_args!("cluster_stats_messages_{direction}"), counts.iter().sum::<u64>());
    }
    state.process.host().info("Bus", &mut info);
    state.migration().into_iter().for_each(|it| super::migration::write_info(it, &mut info));
    call.reply.verbatim(&info.0)
}

fn nodes(call: &mut Call) -> Outcome {
    let lines = cluster(call.state, call.db)?.describe(NodesFormat::Reply(call.client.peer.kind()));
    call.reply.verbatim(&(lines.join("\n") + "\n"))
}

fn replicas(call: &mut Call) -> Outcome {
    let cluster = cluster(call.state, call.db)?;
    let master = find_node(cluster, call.args.bytes()?, "Unknown node")?;
    if cluster.node(master).is_replica {
        return Err(Error::new("The specified node is not a master"));
    }
    let lines = cluster.describe(NodesFormat::Reply(call.client.peer.kind()));
    call.reply.bulks(
        cluster.replicas_of(master).map(|index| &lines[index]).collect::<Vec<_>>().into_iter(),
    )
}

/// One node's entry in CLUSTER SLOTS.
fn write_server(
    reply: &mut Reply,
    node: &Node,
    settings: &Settings,
    client: ClientKind,
) -> Outcome {
    reply.array(4)?;
    reply.bulk_or_null(endpoint(node, settings, client).as_deref())?;
    reply.int(node.port_for(client.is_tls))?;
    reply.bulk(node.id.as_bytes())?;
    let (ip, Announced { hostname, zone, .. }) = (node.ip_for(client), &node.announced);
    let extras = [
        ("ip", &*ip, settings.endpoint != Endpoint::Ip),
        ("hostname", hostname, settings.endpoint != Endpoint::Hostname && !hostname.is_empty()),
        ("availability-zone", zone, !zone.is_empty()),
    ];
    let mut extras = extras.into_iter().filter(|(.., is_shown)| *is_shown);
    reply.map(extras.clone().count())?;
    extras.try_for_each(|(name, value, _)| reply.field(name)?.bulk(value))
}

/// For each master, the nodes of its shard, with itself first.
fn shards(cluster: &Cluster) -> BTreeMap<NodeIndex, Vec<NodeIndex>> {
    let mut shards = BTreeMap::<_, Vec<_>>::new();
    for index in (0..cluster.nodes().len()).filter(|index| cluster.node(*index).handshake.is_none())
    {
        let members = shards.entry(cluster.shard_master(index)).or_default();
        members.insert(if cluster.shard_master(index) == index { 0 } else { members.len() }, index);
    }
    shards
}

fn slots(call: &mut Call) -> Outcome {
    let ((cluster, state), reply) = (view(call.state, call.db)?, &mut call.reply);
    let shards = shards(cluster);
    reply.array(cluster.runs().count())?;
    cluster.runs().try_for_each(|(first, last, owner)| {
        let is_usable = |index: &&NodeIndex| {
            **index == owner
                || (!cluster.node(**index).has_failed() && cluster.offset_of(**index) > 0)
        };
        let mut servers = shards.get(&owner).into_iter().flatten().filter(is_usable);
        reply.array(2 + servers.clone().count())?;
        [first, last].into_iter().try_for_each(|slot| reply.int(slot))?;
        servers.try_for_each(|index| {
            write_server(reply, cluster.node(*index), &state.settings, call.client.peer.kind())
        })
    })
}

/// One node's entry in CLUSTER SHARDS.
fn write_member(
    reply: &mut Reply,
    node: &Node,
    offset: u64,
    settings: &Settings,
    client: ClientKind,
) -> Outcome {
    let ports = [("port", node.port_for(false)), ("tls-port", node.port_for(true))];
    let mut ports = ports.into_iter().filter(|(_, port)| *port != 0);
    let [hostname, zone] = [&node.announced.hostname, &node.announced.zone]
        .map(|text| Some(text).filter(|it| !it.is_empty()));
    reply.map(6 + ports.clone().count() + hostname.iter().chain(&zone).count())?;
    reply.field("id")?.bulk(node.id.as_bytes())?;
    ports.try_for_each(|(name, port)| reply.field(name)?.int(port))?;
    reply.field("ip")?.bulk(&*node.ip_for(client))?;
    reply.field("endpoint")?.bulk(&*endpoint(node, settings, client).unwrap_or_default())?;
    hostname.into_iter().try_for_each(|name| reply.field("hostname")?.bulk(name))?;
    reply.field("role")?.bulk(if node.is_replica { "replica" } else { "master" })?;
    reply.field("replication-offset")?.int(offset)?;
    reply.field("health")?.bulk(match () {
        _ if node.has_failed() => "fail",
        _ if node.is_replica && offset == 0 => "loading",
        _ => "online",
    })?;
    zone.into_iter().try_for_each(|zone| reply.field("availability-zone")?.bulk(zone))
}

fn list_shards(call: &mut Call) -> Outcome {
    let ((cluster, state), reply) = (view(call.state, call.db)?, &mut call.reply);
    // A master that has been replaced, and has not come back, is listed with its successor.
    let mut shards = BTreeMap::<_, (Vec<_>, Vec<_>)>::new();
    for members in self::shards(cluster).into_values() {
        shards.entry(cluster.node(members[0]).shard).or_default().1.extend(members);
    }
    for (first, last, owner) in cluster.runs() {
        shards.entry(cluster.node(owner).shard).or_default().0.extend([first, last]);
    }
    reply.array(shards.len())?;
    shards.values().try_for_each(|(bounds, members)| {
        reply.map(2)?;
        reply.field("slots")?.array(bounds.len())?;
        bounds.iter().try_for_each(|slot| reply.int(*slot))?;
        reply.field("nodes")?.array(members.len())?;
        members.iter().try_for_each(|index| {
            write_member(
                reply,
                cluster.node(*index),
                cluster.offset_of(*index),
                &state.settings,
                call.client.peer.kind(),
            )
        })
    })
}

fn links(call: &mut Call) -> Outcome {
    let ((cluster, state), reply) = (view(call.state, call.db)?, &mut call.reply);
    reply.array(cluster.links().count())?;
    cluster.links().try_for_each(|(id, link)| {
        let unsent = state.process.host().bus_backlog(id);
        reply.map(6)?;
        reply.field("direction")?.bulk(if link.is_inbound { "from" } else { "to" })?;
        reply.field("node")?.bulk_or_null(link.node.as_ref().map(|node| node.as_bytes()))?;
        reply.field("create-time")?.int(link.created_at)?;
        reply.field("events")?.bulk(if unsent > 0 { "rw" } else { "r" })?;
        reply.field("send-buffer-allocated")?.int(unsent)?;
        reply.field("send-buffer-used")?.int(unsent)
    })
}

fn count_reports(call: &mut Call) -> Outcome {
    let cluster = cluster(call.state, call.db)?;
    call.reply.int(cluster.report_count(find_node(cluster, call.args.bytes()?, "Unknown node")?))
}

fn valid_slot(slot: i64) -> Option<u16> {
    (0..SLOTS as i64).contains(&slot).then_some(slot as u16)
}

fn count_keys(call: &mut Call) -> Outcome {
    cluster(call.state, call.db)?;
    let slot = valid_slot(call.args.int()?).ok_or(Error::fixed("ERR Invalid slot"))?;
    let is_hidden = call.db.hidden().has_slot(slot);
    call.reply.int(if is_hidden { 0 } else { call.db.current().count_in_slot(slot) })
}

fn list_keys(call: &mut Call) -> Outcome {
    cluster(call.state, call.db)?;
    let wanted = valid_slot(call.args.int()?).zip(usize::try_from(call.args.int()?).ok());
    let (slot, most) = wanted.ok_or(Error::fixed("ERR Invalid slot or number of keys"))?;
    let most = if call.db.hidden().has_slot(slot) { 0 } else { most };
    call.reply.bulks(call.db.keys_in_slot(slot).take(most).collect::<Vec<_>>().into_iter())
}

fn key_slot(call: &mut Call) -> Outcome {
    cluster(call.state, call.db)?;
    call.reply.int(slot_of(call.args.bytes()?))
}

#[rustfmt::skip]
pub fn commands() -> Vec<Command> {
    const BY_NODES: &str = "O(N) in the nodes";
    let changing = |name, arity, handler, flags| Command::new(name, arity, handler, flags | STALE).tips(&[tips::RANDOM]);
    vec![
        changing("cluster|count-failure-reports", 3, count_reports, ADMIN | LOADING)
            .doc("3.0.0", BY_NODES, "node-id", "Counts the other masters that suspect a node."),
        Command::new("cluster|countkeysinslot", 3, count_keys, STALE)
            .doc("3.0.0", "O(1)", "slot:int", "Counts this node's keys in a slot."),
        changing("cluster|getkeysinslot", 4, list_keys, Flags::default())
            .doc("3.0.0", "O(N) in the keys listed", "slot:int count:int", "Lists some of this node's keys in a slot."),
        changing("cluster|info", 2, info, LOADING)
            .doc("3.0.0", BY_NODES, "", "Reports on the cluster's state and the bus's traffic."),
        Command::new("cluster|keyslot", 3, key_slot, LOADING | STALE)
            .doc("3.0.0", "O(N) in the key's length", "key", "Gives the slot of a key."),
        changing("cluster|links", 2, links, LOADING)
            .doc("7.0.0", BY_NODES, "", "Lists the bus's links to and from other nodes."),
        Command::new("cluster|myid", 2, |call| call.reply.bulk(cluster(call.state, call.db)?.myself().id.as_bytes()), LOADING | STALE)
            .doc("3.0.0", "O(1)", "", "Gives this node's id."),
        changing("cluster|myshardid", 2, |call| call.reply.bulk(cluster(call.state, call.db)?.myself().shard.as_bytes()), LOADING)
            .doc("7.2.0", "O(1)", "", "Gives the id that this node shares with its master or replicas."),
        changing("cluster|nodes", 2, nodes, LOADING)
            .doc("3.0.0", BY_NODES, "", "Gives a line for each node."),
        changing("cluster|replicas", 3, replicas, ADMIN | LOADING)
            .doc("5.0.0", BY_NODES, "node-id", "Gives the lines of a master's replicas."),
        changing("cluster|shards", 2, list_shards, LOADING)
            .doc("7.0.0", BY_NODES, "", "Lists each shard's slots and nodes."),
        changing("cluster|slaves", 3, replicas, ADMIN | LOADING)
            .doc("3.0.0", BY_NODES, "node-id", "Gives the lines of a master's replicas.").deprecated("5.0.0", "`CLUSTER REPLICAS`"),
        changing("cluster|slots", 2, slots, LOADING)
            .doc("3.0.0", BY_NODES, "", "Lists each range of slots with the nodes that serve it.").deprecated("7.0.0", "`CLUSTER SHARDS`"),
    ]
}
