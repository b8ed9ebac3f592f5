//! Whether this node may run a request, or where its client should go.

use std::borrow::Cow;

use super::scan::stays_on_source;
use crate::clients::Client;
use crate::cluster::{ClientKind, Cluster, MYSELF, Node, NodeIndex};
use crate::commands::Group;
use crate::commands::access::named_databases;
use crate::commands::prelude::*;
use crate::commands::{Resolved, resolve_admitted, resolve_stored};
use crate::keyspace::Keyspace;
use crate::migration::Scope;
use crate::resp::Request;
use crate::settings::{Endpoint, Settings};
use crate::text::number::parse_u64;
use crate::types::slot_of;

/// Why this node does not run a request.
#[derive(Clone, Copy)]
pub enum RouteError {
    /// The request is malformed, so that its keys cannot be found.
    UnknownKeys,
    CrossSlot,
    Unserved,
    Down,
    DownButForReads,
    /// Some of the keys have moved, and some have not.
    TryAgain,
    Ask(u16, NodeIndex),
    Moved(u16, NodeIndex),
}

/// A node's host, as clients are to be told it. `None` means the one that they are talking to.
pub fn endpoint<'a>(
    node: &'a Node,
    settings: &Settings,
    client: ClientKind,
) -> Option<Cow<'a, str>> {
    let hostname = &node.announced.hostname;
    match settings.endpoint {
        Endpoint::Ip => Some(node.ip_for(client)),
        Endpoint::Hostname => Some(if hostname.is_empty() { "?" } else { hostname }.into()),
        Endpoint::Unknown => None,
    }
}

impl RouteError {
    #[cold]
    pub fn error(self, cluster: &Cluster, settings: &Settings, client: &Client) -> Error {
        let redirect = |code, slot, index| {
            let node = cluster.node(index);
            let (host, port) = (
                endpoint(node, settings, client.peer.kind()).unwrap_or_default(),
                node.port_for(client.peer.is_tls),
            );
            Error::with_code(code, format_args!("{slot} {host}:{port}"))
        };
        match self {
            Self::UnknownKeys => Error::SYNTAX,
            Self::CrossSlot => {
                Error::fixed("CROSSSLOT Keys in request don't hash to the same slot")
            }
            Self::Unserved => Error::fixed("CLUSTERDOWN Hash slot not served"),
            Self::Down => Error::fixed("CLUSTERDOWN The cluster is down"),
            Self::DownButForReads => {
                Error::fixed("CLUSTERDOWN The cluster is down and only accepts read commands")
            }
            Self::TryAgain => {
                Error::fixed("TRYAGAIN Multiple keys request during rehashing of slot")
            }
            Self::Ask(slot, index) => redirect("ASK", slot, index),
            Self::Moved(slot, index) => redirect("MOVED", slot, index),
        }
    }

    pub fn error_in_script(self, command: &Command) -> Error {
        Error::new(match self {
            Self::UnknownKeys => return Error::SYNTAX,
            Self::CrossSlot => format!(
                "Command '{}' in script attempted to access keys that don't hash to the same slot",
                command.name
            ),
            Self::Unserved => "Script attempted to access a slot not served".into(),
            Self::Down => "Script attempted to access a key while the cluster is down".into(),
            Self::DownButForReads => {
                "Script attempted to execute a write command while the cluster is down and readonly"
                    .into()
            }
            Self::TryAgain => format!(
                "Unable to execute multiple keys command '{}' in script because undeclared keys were accessed during rehashing of the slot",
                command.name
            ),
            Self::Ask(..) | Self::Moved(..) => {
                "Script attempted to access a non local key in a cluster node".into()
            }
        })
    }
}

/// What a command in a stream of writes applies to.
pub fn scope_of(request: Request) -> Scope {
    let Resolved::Command(command) = resolve_stored(request) else { return Scope::Other };
    match command.name {
        _ if !command.accepts(request.argc()) => return Scope::Other,
        "select" => return Scope::Select,
        "multi" | "exec" | "ping" | "cluster|syncslots" | "trimslots" => return Scope::Nothing,
        name if name.starts_with("function|") => return Scope::Functions,
        "ft._restoreifnx" | "ft.dictadd" => return Scope::Functions,
        _ if !command.changes_data() => return Scope::Other,
        // Each shard is told of a change to an index by the node where it was made.
        _ if command.group == Group::Search && command.key_specs.is_empty() => {
            return Scope::Nothing;
        }
        _ => {}
    }
    let (mut first, mut is_mixed) = (None, false);
    let visited = command.visit_routed(request, |index| {
        let slot = slot_of(request.arg(index));
        is_mixed |= *first.get_or_insert(slot) != slot;
    });
    visited.and(first).filter(|_| !is_mixed).map_or(Scope::Other, Scope::Slot)
}

/// Decides whether this node may run one client's requests.
pub struct Router<'a> {
    pub cluster: &'a Cluster,
    pub settings: &'a Settings,
    pub db: &'a Keyspace,
    pub client: &'a Client,
}

impl Router<'_> {
    /// Visits the keys and shard channels of a command, or of the transaction that it would run.
    #[inline]
    fn each_key<'r>(
        &'r self,
        command: &Command,
        request: Request<'r>,
        mut visit: impl FnMut(&Command, &'r [u8]),
    ) -> Result<(), RouteError> {
        let mut visit_request = |command: &Command, request: Request<'r>| {
            let visited = command.visit_routed(request, |index| visit(command, request.arg(index)));
            // A script reaches keys only through commands that are routed themselves.
            let is_known = visited.is_some() || command.flags.has(RUNS_SCRIPT);
            if is_known { Ok(()) } else { Err(RouteError::UnknownKeys) }
        };
        match &self.client.transaction {
            Some(transaction) if command.name == "exec" => {
                let mut queued = transaction.queued.iter().map(|queued| queued.borrow());
                queued.try_for_each(|request| visit_request(resolve_admitted(request), request))
            }
            _ => visit_request(command, request),
        }
    }

    /// Gives the slot of the request's keys, if it has any. `effect` is what the request will do.
    #[inline]
    pub fn route(
        &self,
        command: &Command,
        effect: Flags,
        request: Request,
    ) -> Result<Option<u16>, RouteError> {
        let (mut first, mut is_mixed, mut is_of_channels) = (None, false, true);
        self.each_key(command, request, |command, key| {
            let slot = slot_of(key);
            is_mixed |= *first.get_or_insert(slot) != slot;
            is_of_channels &= command.flags.has(PUBSUB);
        })?;
        let (Some(slot), cluster) = (first, self.cluster) else { return Ok(None) };
        let owner = cluster.owner(slot).ok_or(RouteError::Unserved)?;
        if is_mixed {
            return Err(RouteError::CrossSlot);
        }
        if !cluster.is_up() {
            self.check_while_down(is_of_channels, effect)?;
        }
        let target = cluster
            .migrating
            .get(&slot)
            .filter(|_| owner == cluster.shard_master(MYSELF))
            .and_then(|id| cluster.index_of(id));
        let is_imported = cluster.importing.contains_key(&slot) && !cluster.myself().is_replica;
        if target.is_some() || is_imported {
            let is_asking = is_imported && (self.client.is_asking || effect.has(ASKING));
            match (self.count_present_keys(command, request)?, target) {
                _ if command.name == "migrate" => return Ok(first),
                ((1.., 1.., _), Some(_)) => return Err(RouteError::TryAgain),
                ((0, 1.., _), Some(target)) => return Err(RouteError::Ask(slot, target)),
                ((_, 1.., true), _) if is_asking => return Err(RouteError::TryAgain),
                _ if is_asking => return Ok(first),
                _ => {}
            }
        }
        let may_read_copy = (self.client.reads_replicas || is_of_channels) && !effect.has(WRITE);
        let is_here =
            owner == MYSELF || (may_read_copy && cluster.master_of(MYSELF) == Some(owner));
        if is_here { Ok(first) } else { Err(RouteError::Moved(slot, owner)) }
    }

    fn check_while_down(&self, is_of_channels: bool, effect: Flags) -> Result<(), RouteError> {
        match () {
            _ if is_of_channels && self.settings.shard_channels_when_down => Ok(()),
            _ if is_of_channels || !self.settings.reads_when_down => Err(RouteError::Down),
            _ if effect.has(WRITE) => Err(RouteError::DownButForReads),
            _ => Ok(()),
        }
    }

    /// For a slot that is being moved: how many of the request's keys are here, how many are not,
    /// and whether it has more than one distinct key.
    #[cold]
    fn count_present_keys(
        &self,
        command: &Command,
        request: Request,
    ) -> Result<(usize, usize, bool), RouteError> {
        let (mut present, mut missing, mut first, mut are_several) = (0, 0, None, false);
        let queued = self.client.transaction.as_ref().filter(|_| command.name == "exec");
        let (requests, mut db): (Vec<_>, _) = match queued {
            Some(open) => (open.queued.iter().map(|it| it.borrow()).collect(), self.client.db),
            None => (vec![request], self.client.next_db()),
        };
        for request in requests {
            let command = if queued.is_some() { resolve_admitted(request) } else { command };
            let mut named =
                named_databases(command, request).filter_map(|index| parse_u64(request.arg(index)));
            match named.find(|named| *named != db as u64 && *named < self.db.dbs().len() as u64) {
                Some(named) if command.name == "select" => db = named as usize,
                // MOVE and COPY cannot tell whether the other database's key has moved already.
                Some(_) => return Err(RouteError::TryAgain),
                None => {}
            }
            command.visit_routed(request, |index| {
                let key = request.arg(index);
                if !command.flags.has(PUBSUB) && !stays_on_source(command, key) {
                    let is_here =
                        self.db.dbs()[db].get(Key::new(key)).is_some_and(|it| self.db.is_live(it));
                    *(if is_here { &mut present } else { &mut missing }) += 1;
                    are_several |= *first.get_or_insert(key) != key;
                }
            });
        }
        Ok((present, missing, are_several))
    }

    /// Why a client that waits on a key of this slot can wait no longer.
    pub fn error_for_waiter(&self, slot: u16, command: &Command) -> Option<RouteError> {
        let (cluster, may_read_copy) =
            (self.cluster, self.client.reads_replicas && !command.flags.has(WRITE));
        match cluster.owner(slot) {
            _ if !cluster.is_up() => Some(RouteError::Down),
            _ if cluster.importing.contains_key(&slot) => None,
            None => Some(RouteError::Unserved),
            Some(owner) => (owner
                != if may_read_copy { cluster.shard_master(MYSELF) } else { MYSELF })
            .then_some(RouteError::Moved(slot, owner)),
        }
    }
}
