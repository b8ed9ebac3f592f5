//! The `FT.*` commands. Replies and errors are RediSearch's, as clients parse them.

mod config;
mod steps;

use crate::commands::prelude::*;

#[rustfmt::skip]
const TABLES: &[fn() -> Vec<Command>] = &[
    config::commands,
];

pub fn commands() -> Vec<Command> {
    TABLES.iter().flat_map(|table| table()).collect()
}
