//! The bound on what aggregations and cursors hold.

use crate::gauge::{Charge, Gauge};
use crate::resp::{Error, Outcome};

/// An aggregation may hold this much however much the others do.
const LEAST_ROOM: usize = 1 << 20;
const EXHAUSTED: Error = Error::fixed(
    "OOM aggregations and their cursors may hold at most 2 GB, or a quarter of the memory",
);

/// One aggregation's share of what all hold.
pub struct Memory {
    held: usize,
    room: usize,
    charge: Charge,
}

impl Memory {
    pub fn new(all: &Gauge) -> Self {
        Self { held: 0, room: LEAST_ROOM, charge: all.charge(0) }
    }

    /// Takes what the others leave of `room`.
    pub fn settle(&mut self, room: usize) {
        let others = self.charge.gauge().get() - self.charge.bytes();
        self.room = room.saturating_sub(others).max(LEAST_ROOM);
    }

    /// Brings the total up to date.
    pub fn report(&mut self) {
        self.charge = self.charge.gauge().charge(self.held);
    }

    pub fn held(&self) -> usize {
        self.held
    }

    pub fn check(&self, bytes: usize) -> Outcome {
        if self.held.saturating_add(bytes) > self.room { Err(EXHAUSTED) } else { Ok(()) }
    }

    pub fn hold(&mut self, bytes: usize) -> Outcome {
        self.check(bytes).map(|()| self.held += bytes)
    }

    pub fn release(&mut self, bytes: usize) {
        self.held = self.held.saturating_sub(bytes);
    }
}

/// What an entry of type `T` adds to a B-tree that has `len` others. A node has room for 11, and is
/// at least about half full.
pub fn tree_entry_bytes<T>(len: usize) -> usize {
    size_of::<T>() * if len == 0 { 11 } else { 2 }
}
