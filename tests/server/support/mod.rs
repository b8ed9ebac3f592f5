//! A real server, a plain client, and transcripts that run on them.

mod client;
mod program;
mod server;
mod transcript;

use std::time::{Duration, Instant};

pub use client::{Client, Value};
pub use program::{Folder, assert_mentions};
pub use server::{Server, free_port};
pub use transcript::{check, check_with};

/// Nothing that a test waits for takes this long unless it is broken.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// Runs a test against a fresh server at `io-threads` 1, and again at 4.
pub fn each_server(flags: &[&str], test: impl Fn(&mut Server)) {
    for threads in ["1", "4"] {
        println!("io-threads {threads}");
        test(&mut Server::builder().args(["--io-threads", threads]).args(flags).start());
    }
}

#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let started = Instant::now();
    while !condition() {
        assert!(started.elapsed() < PATIENCE, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(2));
    }
}
