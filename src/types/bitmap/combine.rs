//! Boolean operations over whole strings.

use multiversion::multiversion;

/// The result is built a block at a time, so that it stays in the cache while each source passes.
const BLOCK: usize = 8 * 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    And,
    Or,
    Xor,
    /// Of the first source.
    Not,
    /// In the first source and in no other.
    FirstOnly,
    /// In some other source but not in the first.
    OthersOnly,
    /// In the first source and in some other.
    FirstAndOther,
    /// In exactly one source.
    One,
}

/// The result is as long as the longest source, and the others count as padded with zeros.
pub fn combine(operation: Operation, sources: &[&[u8]]) -> Vec<u8> {
    let len = sources.iter().map(|source| source.len()).max().unwrap_or(0);
    let mut result = Vec::with_capacity(len);
    for start in (0..len).step_by(BLOCK) {
        result.resize(len.min(start + BLOCK), 0);
        combine_block(operation, &mut result[start..], sources, start);
    }
    result
}

/// `block` starts as zeros, and stands for the bytes from `start` on.
#[multiversion(targets("x86_64+avx2"))]
fn combine_block(operation: Operation, block: &mut [u8], sources: &[&[u8]], start: usize) {
    let mut parts = sources.iter().map(|source| source.get(start..).unwrap_or_default());
    let first = parts.next().unwrap_or_default();
    let either = |own, other| own | other;
    match operation {
        Operation::Not => fold(block, [first], |_, bits| !bits),
        Operation::Or => fold(block, parts.chain([first]), either),
        Operation::Xor => fold(block, parts.chain([first]), |own, other| own ^ other),
        Operation::And => {
            fold(block, [first], either);
            for part in parts {
                intersect(block, part);
            }
        }
        Operation::FirstOnly => {
            fold(block, [first], either);
            fold(block, parts, |own, other| own & !other);
        }
        Operation::OthersOnly => {
            fold(block, parts, either);
            fold(block, [first], |own, other| own & !other);
        }
        Operation::FirstAndOther => {
            fold(block, parts, either);
            intersect(block, first);
        }
        Operation::One => {
            let mut seen = [0; BLOCK];
            for part in parts.chain([first]) {
                for ((once, seen), bits) in block.iter_mut().zip(&mut seen).zip(part) {
                    *once = (*once & !bits) | (bits & !*seen);
                    *seen |= bits;
                }
            }
        }
    }
}

/// Inlined so that it is compiled for its caller's instruction set.
#[inline(always)]
fn fold<'a>(
    block: &mut [u8],
    parts: impl IntoIterator<Item = &'a [u8]>,
    operator: impl Fn(u8, u8) -> u8,
) {
    for part in parts {
        for (own, other) in block.iter_mut().zip(part) {
            *own = operator(*own, *other);
        }
    }
}

#[inline(always)]
fn intersect(block: &mut [u8], part: &[u8]) {
    fold(block, [part], |own, other| own & other);
    block.get_mut(part.len()..).unwrap_or_default().fill(0);
}
