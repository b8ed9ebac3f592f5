//! The `troupe` program. Each actor is a module here, with the messages that it accepts in its
//! `messages.rs`. Other actors use only that file, except to start it.

// The six that serve every client.
mod bio;
mod connection;
mod coordinator;
mod cron;
mod executor;
mod io_worker;
mod listener;

// Those that run only where their feature is used.
mod cluster_bus;
mod master_link;
mod metrics;
mod migrator;
mod reader;
mod sentinel;
mod slot_link;

// Not actors: the command line, and what the actors need of the system.
mod cli;
mod platform;

use std::process::ExitCode;

use platform::process;

fn main() -> ExitCode {
    process::allocator::purge_only_on_request();
    process::usage::spare_address_space();
    process::file_modes::restrict();
    cli::run(std::env::args_os()).unwrap_or_else(|problem| {
        eprintln!("{problem}");
        ExitCode::FAILURE
    })
}
