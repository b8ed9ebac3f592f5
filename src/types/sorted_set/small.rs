//! The small form: names and scores in turn, in order, in one packed buffer.

use std::ops::Range;

use arrayvec::ArrayVec;

use super::Cut;
use crate::types::{Packed, PackedIter};

#[derive(Clone, Default)]
pub struct Small(Packed);

/// A whole number takes only the bytes that it needs, from none to seven; any other takes eight.
/// As in Redis's small form, -0 becomes 0.
fn encode(score: f64) -> ArrayVec<u8, 8> {
    let whole = score as i64;
    let zigzag = ((whole << 1) ^ (whole >> 63)) as u64;
    let len = 8 - zigzag.leading_zeros() as usize / 8;
    if whole as f64 != score || len == 8 {
        return score.to_le_bytes().into();
    }
    zigzag.to_le_bytes().into_iter().take(len).collect()
}

#[inline]
fn decode(bytes: &[u8]) -> f64 {
    if let Ok(bytes) = bytes.try_into() {
        return f64::from_le_bytes(bytes);
    }
    let zigzag = bytes.iter().rev().fold(0, |value, byte| value << 8 | i64::from(*byte));
    ((zigzag >> 1) ^ -(zigzag & 1)) as f64
}

pub struct Found {
    pub rank: usize,
    pub score: f64,
    bytes: Range<usize>,
}

impl Small {
    pub fn len(&self) -> usize {
        self.0.len() / 2
    }

    pub fn iter(&self) -> Pairs<'_> {
        Pairs(self.0.iter())
    }

    #[inline]
    pub fn find(&self, name: &[u8]) -> Option<Found> {
        let mut strings = self.0.iter();
        (0..self.len()).find_map(|rank| {
            let (start, other, score) = (strings.offset(), strings.next()?, strings.next()?);
            // Names often share their start, and the last byte saves most calls of memcmp.
            (other.last() == name.last() && other == name).then(|| Found {
                rank,
                score: decode(score),
                bytes: start..strings.offset(),
            })
        })
    }

    /// Adds a member whose name is not there.
    pub fn insert(&mut self, name: &[u8], score: f64) {
        let (cut, mut pairs, mut offset) = (Cut::after(name, score), self.iter(), 0);
        while pairs.next().is_some_and(|(name, score)| cut.follows(name, score)) {
            offset = pairs.0.offset();
        }
        self.0.splice(offset..offset, 0, &[name, &encode(score)]);
    }

    /// Adds a member that comes after all the others.
    pub fn push(&mut self, name: &[u8], score: f64) {
        self.0.push(&[name, &encode(score)]);
    }

    pub fn remove(&mut self, found: Found) {
        self.0.splice(found.bytes, 2, &[]);
    }

    pub fn remove_ranks(&mut self, ranks: Range<usize>) {
        let mut strings = self.0.iter();
        let mut skip = |members| {
            strings.by_ref().take(2 * members).for_each(drop);
            strings.offset()
        };
        let bytes = skip(ranks.start)..skip(ranks.len());
        self.0.splice(bytes, 2 * ranks.len(), &[]);
    }
}

#[derive(Clone)]
pub struct Pairs<'a>(PackedIter<'a>);

impl<'a> Iterator for Pairs<'a> {
    type Item = (&'a [u8], f64);

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        Some((self.0.next()?, decode(self.0.next()?)))
    }
}
