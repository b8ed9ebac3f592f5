//! Lua: the interpreter, its sandbox and libraries, the script cache and the function libraries.
//!
//! A script runs on a stack of its own and knows nothing of the keyspace. Whatever it needs, it
//! [`Ask`]s for, and it stays suspended until it is resumed. So the executor can leave a long
//! script standing while it answers other clients, at any depth of Lua and C calls.

mod api;
mod cache;
mod context;
mod debugger;
mod flags;
mod from_reply;
mod libraries;
mod lua;
mod modules;
mod registration;
mod run;
mod sandbox;
mod to_reply;

pub use cache::{Cache, Sha};
pub use context::{Ask, Exchange};
pub use flags::ScriptFlags;
pub use libraries::{Conflict, Libraries};
pub use run::{Failure, Program, Run};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Flavour {
    /// EVAL: the arguments are globals.
    Script,
    /// FCALL: the arguments are the function's own.
    Function,
}
