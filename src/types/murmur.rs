//! Austin Appleby's MurmurHash2, which stored sketches depend on. Little-endian on every machine.

#[inline]
fn tail(rest: &[u8]) -> u64 {
    rest.iter().rfold(0, |word, byte| word << 8 | u64::from(*byte))
}

/// MurmurHash64A.
#[inline]
pub fn murmur64(bytes: &[u8], seed: u64) -> u64 {
    let scale = |word: u64| word.wrapping_mul(0xc6a4_a793_5bd1_e995);
    let fold = |word: u64| word ^ word >> 47;

    let (words, rest) = bytes.as_chunks();
    let mut hash = words.iter().fold(seed ^ scale(bytes.len() as u64), |hash, word| {
        scale(hash ^ scale(fold(scale(u64::from_le_bytes(*word)))))
    });
    if !rest.is_empty() {
        hash = scale(hash ^ tail(rest));
    }
    fold(scale(fold(hash)))
}

/// The 32-bit MurmurHash2.
#[inline]
pub fn murmur32(bytes: &[u8], seed: u32) -> u32 {
    let scale = |word: u32| word.wrapping_mul(0x5bd1_e995);
    let fold = |word: u32, by: u32| word ^ word >> by;

    let (words, rest) = bytes.as_chunks();
    let mut hash = words.iter().fold(seed ^ bytes.len() as u32, |hash, word| {
        scale(hash) ^ scale(fold(scale(u32::from_le_bytes(*word)), 24))
    });
    if !rest.is_empty() {
        hash = scale(hash ^ tail(rest) as u32);
    }
    fold(scale(fold(hash, 13)), 15)
}
