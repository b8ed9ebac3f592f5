//! The simulated world: machines with their processes, disks and network, on one clock. All of it
//! runs on one real thread, and every choice in it follows from the seed.

pub mod clock;
pub mod disk;
pub mod heap;
pub mod network;
pub mod scheduler;
pub mod trace;

use std::cell::RefCell;
use std::thread::LocalKey;

use fastrand::Rng;

/// A machine, by its number.
pub type Machine = usize;

/// The servers' machines come first, then two for clients, and the operator's.
pub const MACHINES: usize = 9;
pub const CLIENTS: [Machine; 2] = [6, 7];
pub const OPERATOR: Machine = 8;

/// Each part draws from its own generator, so that a shrunk run changes the others less.
pub fn start(rng: &mut Rng) {
    clock::start(rng.fork());
    scheduler::start(rng.fork());
    network::start(rng.fork());
    disk::start(rng.fork());
    fastrand::seed(rng.u64(..));
    troupe_engine::types::seed_hash([(); 4].map(|()| rng.u64(..)));
}

/// Works on a part of the world. What that allocates counts towards no server's memory.
fn with<T, R>(part: &'static LocalKey<RefCell<T>>, work: impl FnOnce(&mut T) -> R) -> R {
    heap::uncounted(|| part.with_borrow_mut(work))
}

pub fn pick<T: Copy>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())]
}
