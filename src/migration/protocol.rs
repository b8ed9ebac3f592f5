//! What the two nodes say to each other, and what the target tells its replicas.
//!
//! ```text
//! main channel       > AUTH "internal connection" secret            < +OK
//!                    > CLUSTER SYNCSLOTS CONF NODE-ID target        < +OK
//!                    > CLUSTER SYNCSLOTS SYNC task first last…      < +RDBCHANNELSYNCSLOTS
//! snapshot channel   > AUTH "internal connection" secret            < +OK
//!                    > CLUSTER SYNCSLOTS RDBCHANNEL task            < +SLOTSSNAPSHOT
//!                    < commands…, CLUSTER SYNCSLOTS SNAPSHOT-EOF
//! main channel       < the slots' writes since the snapshot, with no MULTI or EXEC
//!                    > CLUSTER SYNCSLOTS ACK state bytes-applied
//!                    < CLUSTER SYNCSLOTS STREAM-EOF
//! to replicas        CLUSTER SYNCSLOTS CONF ASM-TASK task:source:target:import:state:ranges
//!                    and the same in a full sync's snapshot, as the field cluster-asm-task
//! ```

use std::sync::Arc;

use super::{Context, Stage, Task};
use crate::cluster::{NodeIndex, SlotSet};
use crate::replication::StreamChunk;
use crate::resp::encode_request;
use crate::settings::{Address, Settings};

/// The name under which nodes log in to each other, with the cluster's secret.
pub const INTERNAL_USER: &str = "internal connection";

pub(super) const SYNC_ACCEPTED: &str = "+RDBCHANNELSYNCSLOTS";
pub(super) const SNAPSHOT_FOLLOWS: &str = "+SLOTSSNAPSHOT";

/// What a command in a stream of writes applies to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Scope {
    Slot(u16),
    Select,
    Functions,
    /// It changes no data, or none of a slot that the node serves.
    Nothing,
    /// It may write to several slots, or is no write at all.
    Other,
}

/// The command that ends a channel's data.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Marker {
    SnapshotEnd,
    StreamEnd,
}

impl Marker {
    fn words(self) -> [&'static str; 3] {
        ["CLUSTER", "SYNCSLOTS", ["SNAPSHOT-EOF", "STREAM-EOF"][self as usize]]
    }

    pub(super) fn encoded(self) -> Vec<u8> {
        encode(&self.words(), None)
    }

    pub fn ends(self, chunk: &StreamChunk) -> bool {
        let Some(last) = chunk.commands.last() else { return false };
        let (args, words) = (chunk.request(last).args(), self.words());
        args.len() == words.len()
            && args.zip(words).all(|(arg, word)| arg.eq_ignore_ascii_case(word.as_bytes()))
    }
}

/// A command, and how its reply must begin.
pub struct Exchange {
    pub request: Vec<u8>,
    pub expected: &'static str,
}

/// How to reach another node and log in.
pub struct Contact {
    pub address: Address,
    pub login: Exchange,
    pub settings: Arc<Settings>,
}

impl Contact {
    pub(super) fn of(node: NodeIndex, cx: &Context) -> Self {
        let address = &cx.cluster.node(node).address;
        let port = address.client_port(cx.settings.tls_replication);
        let secret = cx.cluster.secret().map(|secret| secret.to_string()).unwrap_or_default();
        Self {
            address: Address { host: address.host.to_string(), port },
            login: exchange(&["AUTH", INTERNAL_USER, &secret], None, "+OK"),
            settings: cx.settings.clone(),
        }
    }
}

fn encode(words: &[&str], slots: Option<&SlotSet>) -> Vec<u8> {
    let bounds = slots.into_iter().flat_map(SlotSet::ranges).flatten();
    let words = words.iter().map(|word| word.to_string());
    let args: Vec<_> = words.chain(bounds.map(|slot| slot.to_string())).collect();
    let mut request = Vec::new();
    encode_request(&mut request, args.iter());
    request
}

fn exchange(words: &[&str], slots: Option<&SlotSet>, expected: &'static str) -> Exchange {
    Exchange { request: encode(words, slots), expected }
}

pub(super) fn main_handshake(task: &Task) -> [Exchange; 2] {
    let target = task.target.to_string();
    [
        exchange(&["CLUSTER", "SYNCSLOTS", "CONF", "NODE-ID", &target], None, "+OK"),
        exchange(&["CLUSTER", "SYNCSLOTS", "SYNC", &task.id], Some(&task.slots), SYNC_ACCEPTED),
    ]
}

pub(super) fn snapshot_handshake(task: &Task) -> Exchange {
    exchange(&["CLUSTER", "SYNCSLOTS", "RDBCHANNEL", &task.id], None, SNAPSHOT_FOLLOWS)
}

pub(super) fn acknowledgement(stage: Stage, applied: u64) -> Vec<u8> {
    encode(&["CLUSTER", "SYNCSLOTS", "ACK", stage.names()[0], &applied.to_string()], None)
}

pub(super) fn import_request(slots: &SlotSet) -> Exchange {
    exchange(&["CLUSTER", "MIGRATION", "IMPORT"], Some(slots), "$")
}

pub(super) fn cancel_request(id: &str) -> Exchange {
    exchange(&["CLUSTER", "MIGRATION", "CANCEL", "ID", id], None, ":")
}

pub(super) fn stats_request() -> Exchange {
    exchange(&["INFO", "stats"], None, "$")
}

/// An import as its replicas are told of it.
pub(super) fn describe(task: &Task, stage: Stage) -> String {
    let Task { id, source, target, slots, .. } = task;
    format!("{id}:{source}:{target}:import:{}:{slots}", stage.names()[0])
}

/// The id, the state and the slots of an import that a master has described.
pub fn parse_import(description: &str) -> Option<(&str, &str, SlotSet)> {
    match description.split(':').collect::<Vec<_>>()[..] {
        [id, _, _, "import", state, slots, ..] => Some((id, state, SlotSet::parse(slots)?)),
        _ => None,
    }
}

pub(super) fn announce(description: &str, cx: &mut Context) {
    if cx.settings.compatibility_target.knows_writes_of((8, 4)) {
        let words = ["CLUSTER", "SYNCSLOTS", "CONF", "ASM-TASK", description];
        cx.keyspace.feed.append_for_replicas(0, |record| _ = record.args(words));
        cx.keyspace.feed.end_unit();
    }
}
