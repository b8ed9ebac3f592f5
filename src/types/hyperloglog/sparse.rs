//! The sparse form: runs of registers with one rank.
//!
//! ```text
//! 00llllll            l + 1 zeros
//! 01llllll llllllll   l + 1 zeros
//! 1rrrrrll            l + 1 registers of rank r + 1
//! ```

use std::ops::Range;

use super::{Corrupt, HEADER, Observation, REGISTERS, mark_stale};

const LONG_ZEROS: u8 = 0x40;
const RANKED: u8 = 0x80;
const MAX_SHORT_ZEROS: usize = 64;
const MAX_RANKED_LEN: usize = 4;
const MAX_RANK: u8 = 32;
/// How many steps joining takes after a change. Any other number would give other bytes than Redis.
const JOIN_STEPS: usize = 5;

#[derive(Clone, Copy)]
struct Run {
    rank: u8,
    len: usize,
}

impl Run {
    /// The run that `bytes` start with, and the bytes that it takes.
    #[inline]
    fn read(bytes: &[u8]) -> Option<(Self, usize)> {
        let (rank, len, size) = match *bytes {
            [byte, ..] if byte >= RANKED => ((byte >> 2 & 0x1f) + 1, usize::from(byte & 3), 1),
            [byte, ..] if byte < LONG_ZEROS => (0, usize::from(byte), 1),
            [high, low, ..] => (0, usize::from(u16::from_be_bytes([high & 0x3f, low])), 2),
            _ => return None,
        };
        Some((Self { rank, len: len + 1 }, size))
    }

    /// An empty run takes no bytes.
    fn encode(self) -> impl Iterator<Item = u8> + Clone {
        let [high, low] = (self.len.saturating_sub(1) as u16).to_be_bytes();
        let (bytes, size) = match (self.rank, self.len) {
            (_, 0) => ([0, 0], 0),
            (0, ..=MAX_SHORT_ZEROS) => ([low, 0], 1),
            (0, _) => ([LONG_ZEROS | high, low], 2),
            (rank, _) => ([RANKED | (rank - 1) << 2 | low, 0], 1),
        };
        bytes.into_iter().take(size)
    }
}

/// Each run, and the bytes that hold it.
fn runs(body: &[u8]) -> impl Iterator<Item = (Run, Range<usize>)> {
    let mut at = 0;
    std::iter::from_fn(move || {
        let (run, size) = Run::read(&body[at..])?;
        at += size;
        Some((run, at - size..at))
    })
}

/// Visits each run's registers and rank, and checks that the runs cover every register once.
pub fn walk(body: &[u8], mut visit: impl FnMut(Range<usize>, u8)) -> Result<(), Corrupt> {
    let (mut next, mut read) = (0, 0);
    for (run, bytes) in runs(body) {
        if next + run.len > REGISTERS {
            return Err(Corrupt);
        }
        visit(next..next + run.len, run.rank);
        (next, read) = (next + run.len, bytes.end);
    }
    if next == REGISTERS && read == body.len() { Ok(()) } else { Err(Corrupt) }
}

/// Where a register is.
struct Place {
    run: Run,
    bytes: Range<usize>,
    /// The run's registers that come before this one.
    before: usize,
    /// Where the run before starts, or this one if it is the first.
    previous: usize,
}

/// This is nearly all of the cost of an addition. It reads only lengths, and without a branch on
/// the kind of run, which a processor cannot predict.
fn locate(body: &[u8], register: usize) -> Result<Place, Corrupt> {
    let (mut before, mut previous, mut at) = (register, 0, 0);
    while at + 1 < body.len() {
        let (first, second) = (body[at] as usize, body[at + 1] as usize);
        let is_long = (first >> 6 == 1) as usize;
        let len_bits = first & [0x3f, 3][first >> 7];
        let len = (len_bits << (8 * is_long) | (second * is_long)) + 1;
        if before < len {
            break;
        }
        (before, previous, at) = (before - len, at, at + 1 + is_long);
    }
    let (run, size) = Run::read(&body[at..]).filter(|(run, _)| before < run.len).ok_or(Corrupt)?;
    Ok(Place { run, bytes: at..at + size, before, previous })
}

pub fn get(body: &[u8], register: usize) -> Result<u8, Corrupt> {
    Ok(locate(body, register)?.run.rank)
}

/// Updates a whole sketch. Returns false, with nothing changed, if only the dense form will do.
pub fn observe(sketch: &mut Vec<u8>, seen: Observation, max_len: usize) -> Result<bool, Corrupt> {
    if seen.rank > MAX_RANK {
        return Ok(false);
    }
    let Place { run, bytes, before, previous } = locate(&sketch[HEADER..], seen.register)?;
    if run.rank >= seen.rank {
        return Ok(true);
    }
    let pieces = Run { len: before, ..run }
        .encode()
        .chain(Run { rank: seen.rank, len: 1 }.encode())
        .chain(Run { len: run.len - before - 1, ..run }.encode());
    let growth = pieces.clone().count().saturating_sub(bytes.len());
    if growth > 0 && sketch.len() + growth > max_len {
        return Ok(false);
    }
    sketch.splice(HEADER + bytes.start..HEADER + bytes.end, pieces);
    join_runs(sketch, HEADER + previous);
    mark_stale(sketch);
    Ok(true)
}

/// Joins neighbours of equal rank among the few runs from `at` on.
fn join_runs(sketch: &mut Vec<u8>, mut at: usize) {
    for _ in 0..JOIN_STEPS {
        let Some((run, size)) = Run::read(&sketch[at..]) else { return };
        let joined = Run::read(&sketch[at + size..])
            .filter(|(next, _)| run.rank > 0 && next.rank == run.rank)
            .map(|(next, _)| Run { len: run.len + next.len, ..run })
            .filter(|joined| joined.len <= MAX_RANKED_LEN);
        match joined {
            Some(joined) => _ = sketch.splice(at..at + 2, joined.encode()),
            None => at += size,
        }
    }
}

pub fn describe(body: &[u8]) -> String {
    let words = runs(body).map(|(Run { rank, len }, bytes)| match (rank, bytes.len()) {
        (0, 1) => format!("z:{len}"),
        (0, _) => format!("Z:{len}"),
        _ => format!("v:{rank},{len}"),
    });
    words.collect::<Vec<_>>().join(" ")
}
