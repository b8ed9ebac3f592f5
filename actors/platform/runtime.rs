//! Threads, tasks, timers and randomness. The actors take them from here and not from their crates,
//! so that tests/simulation can put its own in their place.

use std::io;
pub use std::process::id as process_id;
pub use std::thread::{sleep as sleep_thread, yield_now as yield_thread};

pub use actix::ArbiterHandle as Thread;
use actix::{Arbiter, System};
pub use actix_rt::spawn;
pub use futures::executor::block_on;
pub use getrandom::{fill as fill_random, u64 as random_u64};
pub use tokio::task::{JoinHandle, yield_now};
pub use tokio::time::{Instant, sleep, timeout, timeout_at};

/// Starts an arbiter: a thread with a tokio runtime of its own, under a name that `top -H` shows.
pub fn thread(name: &str) -> io::Result<Thread> {
    let name = name.to_owned();
    Ok(Arbiter::builder().name(move |_, _| name.clone()).try_build()?.handle())
}

/// Has the main thread end the process with this status.
pub fn stop(status: i32) {
    System::current().stop_with_code(status);
}
