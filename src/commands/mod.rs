//! The commands. A family has a file or a folder, and each file ends with the table of its commands.

pub mod access;
mod arrays;
mod bitmaps;
pub mod cluster;
mod connection;
mod framework;
mod geo;
mod hashes;
mod hyperloglog;
mod index_range;
mod json;
mod keys;
mod lists;
mod multi_pop;
mod probabilistic;
mod pubsub;
mod replication;
mod sampling;
mod scripting;
mod search;
mod sentinel;
mod server;
mod sets;
mod sorted_sets;
mod streams;
mod strings;
mod time_series;
mod transactions;
mod vector_sets;

pub use framework::{
    Args, Begin, Call, Command, Find, Group, KeySpec, Origin, Resolved, Resolver, all, by_id,
    find_original, flags, invoke, lookup_replicated, rename_commands, resolve, resolve_admitted,
    resolve_stored, syntax,
};

pub use framework::{call_offloaded, record_offloaded, sentinel_table, use_sentinel_commands};
pub use scripting::script_effect;
pub use server::info::{InfoSource, info_text};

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
    (Group::Array, arrays::read::commands),
    (Group::Array, arrays::write::commands),
    (Group::Bitmap, bitmaps::commands),
    (Group::Bloom, probabilistic::bloom::commands),
    (Group::Cuckoo, probabilistic::cuckoo::commands),
    (Group::CountMin, probabilistic::count_min::commands),
    (Group::TopK, probabilistic::top_k::commands),
    (Group::TDigest, probabilistic::t_digest::commands),
    (Group::Cluster, cluster::commands),
    (Group::Cluster, cluster::scan::commands),
    (Group::Connection, connection::client::commands),
    (Group::Connection, connection::session::commands),
    (Group::Generic, keys::dump::commands),
    (Group::Generic, keys::expiry::commands),
    (Group::Generic, keys::generic::commands),
    (Group::Generic, keys::migrate::commands),
    (Group::Generic, keys::object::commands),
    (Group::Generic, keys::scan::commands),
    (Group::Generic, keys::sort::commands),
    (Group::Geo, geo::commands),
    (Group::Hash, hashes::commands),
    (Group::HyperLogLog, hyperloglog::commands),
    (Group::Json, json::commands),
    (Group::List, lists::commands),
    (Group::Generic, server::saving::waits),
    (Group::PubSub, pubsub::commands),
    (Group::Scripting, scripting::eval::commands),
    (Group::Scripting, scripting::functions::commands),
    (Group::Search, search::commands),
    (Group::Server, access::acl::commands),
    (Group::Server, cluster::slots::commands),
    (Group::Server, keys::dump::server_commands),
    (Group::Server, replication::role::commands),
    (Group::Server, replication::sync::commands),
    (Group::Server, server::admin::commands),
    (Group::Server, server::hot_keys::commands),
    (Group::Server, server::latency::commands),
    (Group::Server, server::command::commands),
    (Group::Server, server::backup::commands),
    (Group::Server, server::command_log::commands),
    (Group::Server, server::config::commands),
    (Group::Server, server::databases::commands),
    (Group::Server, server::debug::commands),
    (Group::Server, server::info::commands),
    (Group::Server, server::memory::commands),
    (Group::Server, server::modules::commands),
    (Group::Server, server::saving::commands),
    (Group::Set, sets::commands),
    (Group::SortedSet, sorted_sets::commands),
    (Group::Stream, streams::commands),
    (Group::String, strings::commands),
    (Group::TimeSeries, time_series::commands),
    (Group::Transactions, transactions::commands),
    (Group::VectorSet, vector_sets::read::commands),
    (Group::VectorSet, vector_sets::similar::commands),
    (Group::VectorSet, vector_sets::write::commands),
];
