//! The `FT.*` commands. Replies and errors are RediSearch's, as clients parse them.

mod access;
mod aggregate;
mod aliases;
mod arguments;
mod config;
mod create;
mod cursor;
mod documents;
mod figures;
mod find;
mod hybrid;
mod info;
mod options;
mod pipeline;
mod profile;
mod schema;
mod spelling;
mod steps;
mod suggestions;

pub use info::section as info_section;

use crate::commands::prelude::*;

#[rustfmt::skip]
const TABLES: &[fn() -> Vec<Command>] = &[
    aliases::commands,
    aggregate::commands,
    config::commands,
    cursor::commands,
    hybrid::commands,
    profile::commands,
    create::commands,
    documents::commands,
    find::commands,
    info::commands,
    spelling::commands,
    suggestions::commands,
];

pub fn commands() -> Vec<Command> {
    TABLES.iter().flat_map(|table| table()).collect()
}
