//! Both ends of a query that covers every shard; see [`crate::shard_query`].

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use super::cluster;
use crate::clients::Wait;
use crate::cluster::{Cluster, MYSELF, Node, NodeIndex, SlotSet};
use crate::commands::access::{allowed_keys, check_request};
use crate::commands::prelude::*;
use crate::formats::rdb;
use crate::migration::INTERNAL_USER;
use crate::resp::{Protocol, encode_request};
use crate::settings::{Address, Settings};
use crate::shard_query::{
    KeyPatterns, MIGRATING, SLOTS_MOVED, Scope, Shard, ShardContext, ShardFailure, ShardQueries,
    ShardQuery,
};
use crate::state::State;
use crate::text::excerpt;
use crate::types::SLOTS;

/// Each retry waits this much longer than the last.
const RETRY_DELAY: Duration = Duration::from_millis(20);
const MAX_RETRIES: u8 = 8;

/// Ranges of slots, each as two big-endian numbers of 16 bits.
fn pack(slots: &SlotSet) -> Vec<u8> {
    slots.ranges().flatten().flat_map(u16::to_be_bytes).collect()
}

fn unpack(packed: &[u8]) -> Option<SlotSet> {
    let (ranges, []) = packed.as_chunks::<4>() else { return None };
    let (mut slots, mut next) = (SlotSet::default(), 0);
    for [a, b, c, d] in ranges {
        let (first, last) = (u16::from_be_bytes([*a, *b]), u16::from_be_bytes([*c, *d]));
        (next <= first && first <= last && usize::from(last) < SLOTS).then_some(())?;
        (first..=last).for_each(|slot| _ = slots.set(slot, true));
        next = last + 1;
    }
    Some(slots)
}

/// The slots that this node was counted on for, and those that MIGRATE is bringing keys of.
fn covered_slots(cluster: &Cluster, expected: &SlotSet, owner: NodeIndex) -> Outcome<Box<SlotSet>> {
    // The source of a slot that it has gained may not know yet, and would find nothing there.
    let has_gained = owner == MYSELF && cluster.myself().slot_count > expected.iter().count();
    if has_gained || expected.iter().any(|slot| cluster.owner(slot) != Some(owner)) {
        return Err(SLOTS_MOVED);
    }
    let mut slots = Box::new(expected.clone());
    cluster.importing.keys().for_each(|slot| _ = slots.set(*slot, true));
    Ok(slots)
}

impl Call<'_> {
    /// Gives `None` if the client has to wait for the other shards. The handler then returns, and
    /// is called again. The command must be one that `internal_user` allows.
    pub fn ask_shards(&mut self) -> Outcome<Option<Scope>> {
        let (context, mut readable) =
            (self.client.shard_context.clone(), self.allowed_keys(ACCESS));
        // The reader has no cluster, and only the keys that were selected.
        let Some(cluster) = self.state.cluster() else {
            return Ok(Some(Scope { slots: None, readable, context }));
        };
        let own_master = cluster.shard_master(MYSELF);
        let slots = match context.as_deref() {
            Some(ShardContext::Asked { user, slots, .. }) if self.client.is_internal() => {
                readable = self.keys_for(user, cluster, ACCESS)?;
                covered_slots(cluster, slots, MYSELF)?
            }
            _ if self.client.is_internal() => {
                return Err(Error::new("CLUSTER SHARDQUERY must come first"));
            }
            Some(ShardContext::Answered { answers, own_slots }) => {
                // Keys may have left for a shard after that answered.
                let has_begun = !cluster.migrating.is_empty() && !self.client.asks_itself;
                let slots = match answers {
                    Err(failure) => Err(failure.clone()),
                    Ok(_) if has_begun => Err(SLOTS_MOVED.into()),
                    Ok(_) => covered_slots(cluster, own_slots, own_master).map_err(Into::into),
                };
                match slots {
                    Ok(slots) => slots,
                    Err(failure) => {
                        return self.retry(failure, self.plan(cluster, &readable)).map(|()| None);
                    }
                }
            }
            _ if !cluster.is_up() && !self.state.settings.reads_when_down => {
                return Err(Error::fixed("CLUSTERDOWN The cluster is down"));
            }
            _ => {
                let query = self.plan(cluster, &readable);
                if query.shards.iter().any(|shard| shard.is_needed) {
                    return self.wait_for(query).map(|()| None);
                }
                covered_slots(cluster, &query.own_slots, own_master)?
            }
        };
        Ok(Some(Scope { slots: Some(slots), readable, context }))
    }

    /// Has every other master run this write, and then calls `apply`. Until they have, the client
    /// waits, and the handler is then called again. If one fails, this node stays as it was, so
    /// that the client can send the write again; see [`Self::is_between_shards`].
    pub fn tell_shards(&mut self, apply: impl FnOnce(&mut Self) -> Outcome) -> Outcome {
        let Some(cluster) = self.state.cluster().filter(|_| !self.db.is_replaying) else {
            return apply(self);
        };
        match self.client.shard_context.as_deref() {
            _ if self.client.is_internal() => _ = self.acting_users_keys(ACCESS)?,
            Some(ShardContext::Answered { answers: Err(failure), .. }) => {
                return self.retry(failure.clone(), self.plan(cluster, &self.allowed_keys(ACCESS)));
            }
            Some(ShardContext::Answered { .. }) => {}
            _ if !cluster.is_up() => return Err(Error::fixed("CLUSTERDOWN The cluster is down")),
            _ => {
                let query = self.plan(cluster, &self.allowed_keys(ACCESS));
                if query.shards.iter().any(|shard| shard.is_needed) {
                    return self.wait_for(query);
                }
            }
        }
        self.state.postpone_index_sync();
        apply(self)
    }

    /// Whether another node has sent this write, or the others have run it. Its work may then have
    /// been done already, by an earlier attempt or by another client's, and that is no error.
    pub fn is_between_shards(&self) -> bool {
        self.client.shard_context.is_some()
    }

    /// [`Self::allowed_keys`], but of the user for whom another node asks, if one does.
    pub fn acting_users_keys(&self, flags: KeyFlags) -> Outcome<KeyPatterns> {
        match (self.client.shard_context.as_deref(), self.state.cluster()) {
            _ if !self.client.is_internal() => Ok(self.allowed_keys(flags)),
            (Some(ShardContext::Asked { user, .. }), Some(cluster)) => {
                self.keys_for(user, cluster, flags)
            }
            _ => Err(Error::new("CLUSTER SHARDQUERY must come first")),
        }
    }

    /// The keys that this node's user of that name may use with this command.
    fn keys_for(&self, name: &[u8], cluster: &Cluster, flags: KeyFlags) -> Outcome<KeyPatterns> {
        let (request, db) = (self.args.request(), self.client.db);
        let user = self.state.users.by_name().get(name).map(|user| user.borrow());
        let fault = match user.filter(|user| user.is_enabled) {
            Some(user) if check_request(&user, self.command, request, db).is_ok() => {
                return Ok(allowed_keys(&user, self.command, request, db, flags));
            }
            Some(_) => format!("has no permissions to run the '{}' command", self.command.name),
            None => "does not exist or is disabled".into(),
        };
        let (user, node) = (excerpt(name, 256), cluster.myself().id);
        Err(Error::with_code("NOPERM", format_args!("User {user} {fault} on node {node}")))
    }

    fn plan(&self, cluster: &Cluster, readable: &KeyPatterns) -> ShardQuery {
        let is_master = |index: &NodeIndex| {
            let node = cluster.node(*index);
            node.slot_count > 0
                || (!node.is_replica
                    && node.handshake.is_none()
                    && node.health == Default::default())
        };
        let masters = (0..cluster.nodes().len()).filter(is_master);
        let mut slots_of: BTreeMap<_, _> =
            masters.map(|index| (index, SlotSet::default())).collect();
        let owned: Vec<_> =
            (0..SLOTS as u16).filter_map(|slot| Some((cluster.owner(slot)?, slot))).collect();
        for run in owned.chunk_by(|a, b| a.0 == b.0) {
            let slots = slots_of.entry(run[0].0).or_default();
            run.iter().for_each(|(_, slot)| _ = slots.set(*slot, true));
        }
        // A replica answers for its shard only to a client that accepts stale data. A node that
        // keys are leaving asks itself too, as it may have lost some by the time the others answer.
        let own = if self.client.reads_replicas { cluster.shard_master(MYSELF) } else { MYSELF };
        let is_write = self.command.flags.has(WRITE);
        let own_slots = match cluster.migrating.is_empty() || is_write {
            true => slots_of.remove(&own),
            false => slots_of.get(&own).cloned(),
        };
        let client = &*self.client;
        let (user, numbers) = (client.user_name(), [client.protocol as usize, client.db]);
        let numbers = numbers.map(|number| number.to_string());
        let patterns = readable.0.clone().unwrap_or_else(|| vec![b"*".into()]);
        let shards = slots_of.iter().map(|(index, slots)| {
            let (packed, mut preface) = (pack(slots), Vec::new());
            let words = [
                &b"CLUSTER"[..],
                b"SHARDQUERY",
                &user,
                numbers[0].as_bytes(),
                numbers[1].as_bytes(),
                &packed,
            ];
            let words: Vec<_> =
                words.into_iter().chain(patterns.iter().map(Vec::as_slice)).collect();
            encode_request(&mut preface, words.iter());
            let is_needed = !packed.is_empty() || (is_write && cluster.node(*index).is_troupe);
            shard_of(cluster, *index, &self.state.settings, preface, is_needed)
        });
        let mut request = Vec::new();
        encode_request(&mut request, self.args.request().args());
        let own_slots = own_slots.unwrap_or_default();
        let query = query_shards(self.state, client.id, shards.collect(), request, own_slots);
        ShardQuery { is_write, ..query }
    }

    /// Gives the failure's error if asking again cannot help.
    fn retry(&mut self, failure: ShardFailure, query: ShardQuery) -> Outcome {
        if !failure.is_transient || self.client.shard_retries >= MAX_RETRIES {
            return Err(failure.error);
        }
        let delay = RETRY_DELAY * u32::from(self.client.shard_retries);
        self.client.shard_retries += 1;
        self.wait_for(ShardQuery { delay, ..query })
    }

    fn wait_for(&mut self, query: ShardQuery) -> Outcome {
        if self.origin != Origin::Client {
            return Err(Error::new(format_args!(
                "{} asks other shards, which cannot be done in a transaction or script",
                self.command.title()
            )));
        }
        let queries = &mut self.state.shard_queries;
        if queries.under_way >= ShardQueries::MAX {
            return Err(Error::fixed("TRYAGAIN Too many queries are waiting for other shards"));
        }
        queries.under_way += 1;
        queries.unsent.push(query);
        self.client.asks_itself = self.state.cluster().is_some_and(|it| !it.migrating.is_empty());
        self.wait = Some(Wait::Shards);
        Ok(())
    }
}

pub fn shard_of(
    cluster: &Cluster,
    node: NodeIndex,
    settings: &Settings,
    preface: Vec<u8>,
    is_needed: bool,
) -> Shard {
    let Node { address, is_troupe, .. } = *cluster.node(node);
    let is_tls = settings.tls_cluster || address.port == 0;
    let address = Address { host: address.host.to_string(), port: address.client_port(is_tls) };
    Shard { address, is_tls, is_troupe, preface, is_needed }
}

pub fn query_shards(
    state: &State,
    client: u64,
    shards: Vec<Shard>,
    request: Vec<u8>,
    own_slots: SlotSet,
) -> ShardQuery {
    let (secret, mut login) = (state.cluster().and_then(Cluster::secret), Vec::new());
    let secret = secret.map(|secret| secret.to_string()).unwrap_or_default();
    encode_request(&mut login, ["AUTH", INTERNAL_USER, &secret].iter());
    let (room, settings) = (state.reply_room(&Default::default()), state.settings.clone());
    ShardQuery {
        client,
        shards,
        login,
        request,
        own_slots: own_slots.into(),
        room,
        delay: Duration::ZERO,
        is_write: false,
        settings,
    }
}

/// Replies with an RDB file that has no keys.
fn shardindexes(call: &mut Call) -> Outcome {
    if !call.client.is_internal() {
        return Err(Error::new("CLUSTER SHARDINDEXES is only for the nodes of the cluster"));
    }
    let file = rdb::Writer::new(Vec::new(), rdb::Options::default()).and_then(|mut writer| {
        writer.search(&call.db.saved_search())?;
        writer.finish()
    });
    call.reply.array(1)?;
    call.reply.bulk(&file.map_err(Error::new)?)
}

fn shardquery(call: &mut Call) -> Outcome {
    let is_migrating = !cluster(call.state, call.db)?.migrating.is_empty();
    if !call.client.is_internal() {
        return Err(Error::new("CLUSTER SHARDQUERY is only for the nodes of the cluster"));
    }
    call.client.shard_context = None;
    let user = call.args.bytes()?.to_vec();
    let protocol = call.args.one_of(&[("2", Protocol::Resp2), ("3", Protocol::Resp3)])?;
    let (db, slots) = (call.db_index()?, unpack(call.args.bytes()?).ok_or(Error::SYNTAX)?.into());
    let patterns: Vec<_> = call.args.by_ref().map(<[u8]>::to_vec).collect();
    let readable = KeyPatterns(Some(patterns).filter(|patterns| *patterns != [b"*"]));
    (call.client.protocol, call.client.db) = (protocol, db);
    call.client.shard_context = Some(Arc::new(ShardContext::Asked { user, readable, slots }));
    call.reply.status(if is_migrating { MIGRATING } else { "OK" })
}

#[rustfmt::skip]
pub fn subcommands() -> Vec<Command> {
    vec![
        Command::new("cluster|shardquery", -6, shardquery, ADMIN | NOSCRIPT | NO_MULTI | STALE | LOADING)
            .doc("8.10.0", "O(N) in the slots", "username protover:int db:int slots [pattern...]", "Internal: says for whom another node asks the next query that covers every shard."),
        Command::new("cluster|shardindexes", 2, shardindexes, ADMIN | NOSCRIPT | NO_MULTI)
            .doc("8.10.0", "O(N) in the indexes", "", "Internal: gives a new node the definitions of the search indexes."),
    ]
}
