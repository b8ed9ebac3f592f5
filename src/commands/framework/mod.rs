//! How commands are declared, found and called.

mod args;
mod call;
mod command;
pub mod compatibility;
pub mod flags;
mod key_spec;
pub mod monitor;
mod observe;
mod secrets;
pub mod syntax;
mod table;

pub use args::Args;
pub use call::{Call, Origin, call_offloaded, invoke, record_offloaded};
pub use command::{Command, Group};
pub use key_spec::{Begin, Find, KeySpec};
pub use table::{
    Resolved, Resolver, all, by_id, find, find_original, lookup_replicated, rename_commands,
    resolve, resolve_admitted, resolve_stored, sentinel_table, use_sentinel_commands,
};
