//! Sums over two vectors, as they are stored: little-endian, and at any alignment.
//!
//! Each is a plain loop that the compiler vectorises. On x86 there is a copy for AVX-512 and one
//! for AVX2, chosen at run time. NEON is always there on 64-bit ARM.

use multiversion::multiversion;

/// Float sums may not be reordered, so this many are kept side by side. That fills four of the
/// widest registers, and gives the same result on every processor.
const LANES: usize = 64;

#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
pub fn dot_f32(left: &[u8], right: &[u8]) -> f32 {
    let product = |(a, b): (&[u8; 4], &[u8; 4])| f32::from_le_bytes(*a) * f32::from_le_bytes(*b);
    let (left, left_rest) = left.as_chunks::<4>().0.as_chunks::<LANES>();
    let (right, right_rest) = right.as_chunks::<4>().0.as_chunks::<LANES>();
    let mut sums = [0.0; LANES];
    for (left, right) in left.iter().zip(right) {
        for lane in 0..LANES {
            sums[lane] += product((&left[lane], &right[lane]));
        }
    }
    for (sum, pair) in sums.iter_mut().zip(left_rest.iter().zip(right_rest)) {
        *sum += product(pair);
    }
    let mut width = LANES;
    while width > 1 {
        width /= 2;
        for lane in 0..width {
            sums[lane] += sums[lane + width];
        }
    }
    sums[0]
}

/// It cannot overflow below 131,072 dimensions.
#[multiversion(targets("x86_64+avx512bw+avx512vnni", "x86_64+avx512bw", "x86_64+avx2"))]
pub fn dot_i8(left: &[u8], right: &[u8]) -> i32 {
    let product = |(a, b): (&u8, &u8)| i32::from(a.cast_signed()) * i32::from(b.cast_signed());
    left.iter().zip(right).map(product).sum()
}

/// The number of bits that differ, in whole words of 8 bytes.
#[multiversion(targets("x86_64+avx512vpopcntdq+popcnt", "x86_64+avx2+popcnt", "x86_64+popcnt"))]
pub fn hamming(left: &[u8], right: &[u8]) -> u32 {
    let words = left.as_chunks().0.iter().zip(right.as_chunks().0);
    words.map(|(a, b)| (u64::from_ne_bytes(*a) ^ u64::from_ne_bytes(*b)).count_ones()).sum()
}
