//! The `FT.*` commands. Replies and errors are RediSearch's, as clients parse them.

mod access;
mod aliases;
mod arguments;
mod config;
mod create;
mod documents;
mod figures;
mod find;
mod info;
mod options;
mod schema;
mod steps;

pub use info::section as info_section;

use crate::commands::prelude::*;

#[rustfmt::skip]
const TABLES: &[fn() -> Vec<Command>] = &[
    aliases::commands,
    config::commands,
    create::commands,
    documents::commands,
    find::commands,
    info::commands,
];

pub fn commands() -> Vec<Command> {
    TABLES.iter().flat_map(|table| table()).collect()
}
