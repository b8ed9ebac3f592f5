//! Strings read as rows of bits. Bit 0 is the most significant bit of the first byte.
//!
//! The loops over whole strings are written so that the compiler vectorises them. Each is compiled
//! for several instruction sets beside the portable one, and the best is chosen at run time.

mod combine;
mod field;
#[cfg(test)]
mod tests;

use std::ops::Range;

pub use combine::{Operation, combine};
pub use field::{Field, Overflow};
use multiversion::multiversion;

/// A bit's byte, and its mask in that byte.
fn place(offset: u64) -> (usize, u8) {
    ((offset / 8) as usize, 0x80 >> (offset % 8))
}

/// Bits past the end are zero.
pub fn get(bytes: &[u8], offset: u64) -> bool {
    let (index, mask) = place(offset);
    bytes.get(index).is_some_and(|byte| byte & mask != 0)
}

/// Returns the old bit. The string must be long enough.
pub fn set(bytes: &mut [u8], offset: u64, bit: bool) -> bool {
    let (index, mask) = place(offset);
    let old = bytes[index];
    bytes[index] = if bit { old | mask } else { old & !mask };
    old & mask != 0
}

/// Splits bits into those before the first whole byte, the whole bytes, and those after them.
fn split(bits: Range<u64>) -> (Range<u64>, Range<usize>, Range<u64>) {
    let (first, last) = (bits.start.div_ceil(8), bits.end / 8);
    if first >= last {
        return (bits, 0..0, 0..0);
    }
    (bits.start..first * 8, first as usize..last as usize, last * 8..bits.end)
}

/// Counts the ones among `bits`, which must lie inside the string.
pub fn count(bytes: &[u8], bits: Range<u64>) -> u64 {
    let (head, whole, tail) = split(bits);
    head.chain(tail).filter(|offset| get(bytes, *offset)).count() as u64 + count_ones(&bytes[whole])
}

/// Finds the first `bit` among `bits`, which must lie inside the string.
pub fn find(bytes: &[u8], bit: bool, bits: Range<u64>) -> Option<u64> {
    let (head, whole, tail) = split(bits);
    let among = |mut bits: Range<u64>| bits.find(|offset| get(bytes, *offset) == bit);
    let in_whole_bytes = || {
        let skipped = first_unlike(&bytes[whole.clone()], if bit { 0 } else { 0xff })?;
        let start = (whole.start + skipped) as u64 * 8;
        among(start..start + 8)
    };
    among(head).or_else(in_whole_bytes).or_else(|| among(tail))
}

#[multiversion(targets("x86_64+avx512vpopcntdq+popcnt", "x86_64+avx2+popcnt", "x86_64+popcnt"))]
fn count_ones(bytes: &[u8]) -> u64 {
    let (words, rest) = bytes.as_chunks();
    let mut ones = rest.iter().map(|byte| u64::from(byte.count_ones())).sum();
    for word in words {
        ones += u64::from(u64::from_ne_bytes(*word).count_ones());
    }
    ones
}

#[multiversion(targets("x86_64+avx2"))]
fn first_unlike(bytes: &[u8], filler: u8) -> Option<usize> {
    let mut skipped = 0;
    // A block is tested without a branch per byte.
    for block in bytes.as_chunks::<128>().0 {
        if block.iter().fold(0, |unlike, byte| unlike | (byte ^ filler)) != 0 {
            break;
        }
        skipped += block.len();
    }
    bytes[skipped..].iter().position(|byte| *byte != filler).map(|index| skipped + index)
}
