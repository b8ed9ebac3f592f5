//! A real server, a plain client, and transcripts that run on them.

mod certificates;
mod client;
mod program;
mod relay;
mod server;
mod transcript;

use std::time::{Duration, Instant};

pub use certificates::{Authority, TlsStream};
pub use client::{Client, Value};
pub use program::{Folder, assert_mentions};
pub use relay::Relay;
pub use server::{Builder, Server, free_port};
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

/// Checks that a page of docs/ is what `generate` makes of it, or with `UPDATE_DOCS` rewrites it.
#[track_caller]
pub fn keep_current(name: &str, generate: impl FnOnce(&str) -> String) {
    let path = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("docs").join(name);
    let page = std::fs::read_to_string(&path).unwrap_or_default();
    let current = generate(&page);
    if std::env::var_os("UPDATE_DOCS").is_some() {
        std::fs::write(path, current).unwrap();
    } else {
        assert!(page == current, "docs/{name} is out of date: run this with UPDATE_DOCS=1");
    }
}

/// How many messages the reader has had. It changes when a read moves there.
pub fn reader_messages(client: &mut Client) -> u64 {
    let info = client.call("INFO threads").text();
    let line = info.lines().find(|line| line.starts_with("reader:")).unwrap_or("messages=0");
    line.split([':', ',']).find_map(|it| it.strip_prefix("messages=")).unwrap().parse().unwrap()
}
