//! The commands. A file holds one family and ends with that family's table.

pub mod access;
mod bitmaps;
pub mod cluster;
mod connection;
mod framework;
mod geo;
mod hashes;
mod hyperloglog;
mod index_range;
mod keys;
mod lists;
mod multi_pop;
mod pubsub;
mod replication;
mod sampling;
mod scripting;
mod server;
mod sets;
mod sorted_sets;
mod streams;
mod strings;
mod transactions;

pub use framework::{
    Args, Begin, Call, Command, Find, Group, KeySpec, Origin, Resolved, Resolver, all,
    find_original, flags, invoke, rename_commands, resolve, resolve_admitted, resolve_stored,
    syntax,
};

pub use scripting::script_effect;
pub use server::info::{View, info_text};

/// What nearly every command file needs.
mod prelude {
    pub use super::framework::flags::*;
    pub use super::framework::{Args, Call, Command, KeySpec, Origin};
    pub use crate::keyspace::Event;
    pub use crate::resp::{Error, Outcome, Reply};
    pub use crate::text::Blob;
    pub use crate::types::Key;
}

type Family = (Group, fn() -> Vec<Command>);

const FAMILIES: &[Family] = &[
    (Group::Bitmap, bitmaps::bits::commands),
    (Group::Bitmap, bitmaps::fields::commands),
    (Group::Cluster, cluster::commands),
    (Group::Connection, connection::client::commands),
    (Group::Connection, connection::session::commands),
    (Group::Generic, keys::dump::commands),
    (Group::Generic, keys::expiry::commands),
    (Group::Generic, keys::generic::commands),
    (Group::Generic, keys::migrate::commands),
    (Group::Generic, keys::object::commands),
    (Group::Generic, keys::scan::commands),
    (Group::Generic, keys::sort::commands),
    (Group::Geo, geo::places::commands),
    (Group::Geo, geo::search::commands),
    (Group::Hash, hashes::deadlines::commands),
    (Group::Hash, hashes::read::commands),
    (Group::Hash, hashes::write::commands),
    (Group::HyperLogLog, hyperloglog::commands),
    (Group::List, lists::elements::commands),
    (Group::List, lists::moves::commands),
    (Group::List, lists::push_pop::commands),
    (Group::Generic, server::saving::waits),
    (Group::PubSub, pubsub::commands),
    (Group::Scripting, scripting::eval::commands),
    (Group::Scripting, scripting::functions::commands),
    (Group::Server, access::acl::commands),
    (Group::Server, keys::dump::between_nodes),
    (Group::Server, replication::role::commands),
    (Group::Server, replication::sync::commands),
    (Group::Server, server::admin::commands),
    (Group::Server, server::hot_keys::commands),
    (Group::Server, server::latency::commands),
    (Group::Server, server::command::commands),
    (Group::Server, server::config::commands),
    (Group::Server, server::databases::commands),
    (Group::Server, server::debug::commands),
    (Group::Server, server::info::commands),
    (Group::Server, server::memory::commands),
    (Group::Server, server::saving::commands),
    (Group::Set, sets::algebra::commands),
    (Group::Set, sets::members::commands),
    (Group::SortedSet, sorted_sets::algebra::commands),
    (Group::SortedSet, sorted_sets::members::commands),
    (Group::SortedSet, sorted_sets::pop::commands),
    (Group::SortedSet, sorted_sets::ranges::commands),
    (Group::Stream, streams::add::commands),
    (Group::Stream, streams::claim::commands),
    (Group::Stream, streams::delete::commands),
    (Group::Stream, streams::groups::commands),
    (Group::Stream, streams::info::commands),
    (Group::Stream, streams::range::commands),
    (Group::Stream, streams::read::commands),
    (Group::String, strings::conditional::commands),
    (Group::String, strings::counters::commands),
    (Group::String, strings::get_set::commands),
    (Group::String, strings::lcs::commands),
    (Group::String, strings::ranges::commands),
    (Group::Transactions, transactions::commands),
];
