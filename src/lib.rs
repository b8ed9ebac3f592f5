//! Troupe's engine: protocol, keyspace, data types, commands and settings.
//!
//! **This API is internal.** It exists for the `troupe` binary and changes without notice.
//!
//! The engine has no sockets, threads or clocks. Time and randomness are handed in, and replies,
//! log records and background jobs are handed out. Each layer uses only those before it:
//! [`gauge`], [`text`], [`resp`], [`codec`], [`types`], [`settings`], [`search`], [`cluster`], [`sentinel`], [`formats`],
//! [`scripting`], [`keyspace`], [`persistence`], [`users`], [`clients`], [`replication`], [`migration`], [`state`],
//! [`commands`], [`offload`], and [`engine`] with its [`drivers`].

pub mod clients;
pub mod cluster;
pub mod codec;
pub mod commands;
pub mod drivers;
pub mod engine;
pub mod formats;
pub mod gauge;
pub mod keyspace;
pub mod migration;
pub mod offload;
pub mod persistence;
pub mod replication;
pub mod resp;
pub mod scripting;
pub mod search;
pub mod sentinel;
pub mod settings;
pub mod shard_query;
pub mod state;
pub mod text;
pub mod types;
pub mod users;

/// The version that clients are told, so that they choose the right commands.
pub const REDIS_VERSION: &str = "8.10.0";
pub const VERSION: &str = env!("CARGO_PKG_VERSION");
