//! A table of the member names that recur, so that a document holds two bytes for each.
//!
//! A slot is written once and never freed, so every thread reads it with no lock, and a document
//! owes the table nothing when it is copied or dropped. A name that finds no slot is stored in the
//! document itself. Files and replies always have the names in full.

use std::sync::atomic::{AtomicU16, Ordering::Relaxed};
use std::sync::{LazyLock, OnceLock};

use crate::types::Key;

const SLOTS: usize = 16 * 1024;
/// How many slots, from the one that its hash gives, a name may take.
const PROBES: usize = 8;
/// With this, a slot takes 32 bytes.
const LONGEST: usize = 27;
/// A name gets a slot when it has come this often, so that ids used as names do not fill the table.
const SIGHTINGS: u16 = 15;

/// A length, and so many bytes.
type Slot = OnceLock<(u8, [u8; LONGEST])>;

struct Table {
    slots: Box<[Slot]>,
    /// Twelve bits of a candidate's hash, above a count. A race can only lose a sighting.
    candidates: Box<[AtomicU16]>,
}

static TABLE: LazyLock<Table> = LazyLock::new(|| Table {
    slots: (0..SLOTS).map(|_| OnceLock::new()).collect(),
    candidates: (0..SLOTS).map(|_| AtomicU16::new(0)).collect(),
});

#[inline]
pub fn get(id: u16) -> &'static [u8] {
    let (len, text) = TABLE.slots[usize::from(id)].get().expect("an id is that of a full slot");
    &text[..usize::from(*len)]
}

/// The name's id, if it has one or has now earned one.
#[inline]
pub fn intern(name: Key) -> Option<u16> {
    if !(2..=LONGEST).contains(&name.len()) {
        return None;
    }
    let table = &*TABLE;
    for probe in 0..PROBES {
        let id = (name.hash as usize).wrapping_add(probe) % SLOTS;
        let slot = &table.slots[id];
        let (len, text) = match slot.get() {
            Some(taken) => taken,
            None if table.recurs(name.hash) => slot.get_or_init(|| {
                let mut text = [0; LONGEST];
                text[..name.len()].copy_from_slice(&name);
                (name.len() as u8, text)
            }),
            None => return None,
        };
        if text[..usize::from(*len)] == *name {
            return Some(id as u16);
        }
    }
    None
}

impl Table {
    /// Counts a sighting. A name may take either of two counters, so that two names which share
    /// one do not displace each other for ever.
    fn recurs(&self, hash: u64) -> bool {
        let mark = (hash >> 48) as u16 & !SIGHTINGS;
        let pair = [16, 32].map(|shift| &self.candidates[(hash >> shift) as usize % SLOTS]);
        let count = |counter: &AtomicU16| counter.load(Relaxed) & SIGHTINGS;
        if let Some(own) = pair.iter().find(|it| it.load(Relaxed) & !SIGHTINGS == mark) {
            let is_due = count(own) + 1 >= SIGHTINGS;
            own.store(if is_due { 0 } else { mark | (count(own) + 1) }, Relaxed);
            return is_due;
        }
        pair[usize::from(count(pair[1]) < count(pair[0]))].store(mark | 1, Relaxed);
        false
    }
}
