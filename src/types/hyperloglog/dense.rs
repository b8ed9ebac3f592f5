//! The dense form: six bits for each register, from the low bits of each byte up.

use multiversion::multiversion;

use super::REGISTERS;

pub const LEN: usize = REGISTERS / 4 * 3;
const MASK: u8 = 0x3f;

#[inline(always)]
fn unpack_four([a, b, c]: [u8; 3]) -> [u8; 4] {
    [a & MASK, (a >> 6 | b << 2) & MASK, (b >> 4 | c << 4) & MASK, c >> 2]
}

#[inline(always)]
fn pack_four([a, b, c, d]: [u8; 4]) -> [u8; 3] {
    [a | b << 6, b >> 2 | c << 4, c >> 4 | d << 2]
}

pub fn get(body: &[u8], register: usize) -> u8 {
    unpack_four(body.as_chunks().0[register / 4])[register % 4]
}

pub fn set(body: &mut [u8], register: usize, rank: u8) {
    let packed = &mut body.as_chunks_mut().0[register / 4];
    let mut ranks = unpack_four(*packed);
    ranks[register % 4] = rank;
    *packed = pack_four(ranks);
}

/// Raises each of `ranks` to the body's.
#[multiversion(targets("x86_64+avx2"))]
pub fn merge(body: &[u8], ranks: &mut [u8; REGISTERS]) {
    for (own, packed) in ranks.as_chunks_mut::<4>().0.iter_mut().zip(body.as_chunks().0) {
        let [a, b, c, d] = unpack_four(*packed);
        *own = [own[0].max(a), own[1].max(b), own[2].max(c), own[3].max(d)];
    }
}

#[multiversion(targets("x86_64+avx2"))]
pub fn pack(ranks: &[u8; REGISTERS], body: &mut [u8]) {
    for (packed, ranks) in body.as_chunks_mut().0.iter_mut().zip(ranks.as_chunks().0) {
        *packed = pack_four(*ranks);
    }
}
