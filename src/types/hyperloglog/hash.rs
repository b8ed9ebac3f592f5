//! From an element to its register and rank. The hash and its seed are part of the format.

use super::{INDEX_BITS, REGISTERS};
use crate::types::murmur::murmur64;

const SEED: u64 = 0xadc8_3b19;

/// The register that an element hashes to, and the rank that it offers there.
#[derive(Clone, Copy)]
pub struct Observation {
    pub(super) register: usize,
    pub(super) rank: u8,
}

impl Observation {
    pub fn of(element: &[u8]) -> Self {
        let hash = murmur64(element, SEED);
        let rest = hash >> INDEX_BITS | 1 << (64 - INDEX_BITS);
        Self { register: hash as usize % REGISTERS, rank: rest.trailing_zeros() as u8 + 1 }
    }
}
