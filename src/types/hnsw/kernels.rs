//! Sums over two vectors, as they are stored: little-endian, and at any alignment.
//!
//! Each is a plain loop that the compiler vectorises. On x86 there is a copy for AVX-512 and one
//! for AVX2, chosen at run time. NEON is always there on 64-bit ARM.

use std::ops::{AddAssign, Mul, Sub};

use half::{bf16, f16};
use multiversion::multiversion;

/// Float sums may not be reordered, so this many are kept side by side. That fills four of the
/// widest registers, and gives the same result on every processor.
const LANES: usize = 64;
/// What does not fill the lanes is summed in groups of so many, and the rest one by one.
const GROUP: usize = 16;

/// A way of storing a vector of floats.
pub trait Layout: Sized {
    /// The type in which they are summed.
    type Wide: Copy
        + Default
        + From<u8>
        + Into<f64>
        + AddAssign
        + Sub<Output = Self::Wide>
        + Mul<Output = Self::Wide>;

    #[inline(always)]
    fn count(vector: &[u8]) -> usize {
        vector.len() / size_of::<Self>()
    }

    /// So many of the numbers, from the one at `start` on.
    fn read<const N: usize>(vector: &[u8], start: usize) -> [Self::Wide; N];
}

#[inline(always)]
fn read<T: Copy + Default, const SIZE: usize, const N: usize>(
    vector: &[u8],
    start: usize,
    convert: impl Fn([u8; SIZE]) -> T,
) -> [T; N] {
    let (mut numbers, bytes) = ([T::default(); N], &vector.as_chunks().0[start..][..N]);
    for index in 0..N {
        numbers[index] = convert(bytes[index]);
    }
    numbers
}

impl Layout for f64 {
    type Wide = f64;

    #[inline(always)]
    fn read<const N: usize>(vector: &[u8], start: usize) -> [f64; N] {
        read(vector, start, f64::from_le_bytes)
    }
}

impl Layout for f32 {
    type Wide = f32;

    #[inline(always)]
    fn read<const N: usize>(vector: &[u8], start: usize) -> [f32; N] {
        read(vector, start, f32::from_le_bytes)
    }
}

impl Layout for f16 {
    type Wide = f32;

    /// The crate's conversion cannot be vectorised, and would take most of a sum's time.
    #[inline(always)]
    fn read<const N: usize>(vector: &[u8], start: usize) -> [f32; N] {
        read(vector, start, |bytes| {
            let bits = u32::from(u16::from_le_bytes(bytes));
            let (sign, magnitude) = (bits & 0x8000, bits & 0x7fff);
            let subnormal = (magnitude as i32 as f32 / (1 << 24) as f32).to_bits();
            let exponent_shift = if magnitude >= 0x7c00 { 255 - 31 } else { 127 - 15 };
            let normal = (magnitude << 13) + (exponent_shift << 23);
            f32::from_bits(sign << 16 | if magnitude < 0x400 { subnormal } else { normal })
        })
    }
}

impl Layout for bf16 {
    type Wide = f32;

    /// It is the upper half of an `f32`. The crate's conversion would also test for NaN.
    #[inline(always)]
    fn read<const N: usize>(vector: &[u8], start: usize) -> [f32; N] {
        read(vector, start, |bytes| f32::from_bits(u32::from(u16::from_le_bytes(bytes)) << 16))
    }
}

/// Adds the terms of as many whole runs of `N` as there are from `next` on, and moves past them.
#[inline(always)]
fn add_runs<L: Layout, const N: usize>(
    sums: &mut [L::Wide; N],
    (left, right): (&[u8], &[u8]),
    next: &mut usize,
    term: impl Fn(L::Wide, L::Wide) -> L::Wide,
) {
    while *next + N <= L::count(left) {
        let (left, right) = (L::read::<N>(left, *next), L::read::<N>(right, *next));
        for lane in 0..N {
            sums[lane] += term(left[lane], right[lane]);
        }
        *next += N;
    }
}

/// Adds up the runs of `TO` lanes.
#[inline(always)]
fn fold<T: Copy + Default + AddAssign, const TO: usize>(lanes: &[T]) -> [T; TO] {
    let mut sums = [T::default(); TO];
    for run in lanes.as_chunks::<TO>().0 {
        for lane in 0..TO {
            sums[lane] += run[lane];
        }
    }
    sums
}

#[inline(always)]
fn sum<L: Layout>(
    left: &[u8],
    right: &[u8],
    term: impl Fn(L::Wide, L::Wide) -> L::Wide + Copy,
) -> L::Wide {
    let (vectors, next) = ((left, &right[..left.len()]), &mut 0);
    let mut lanes = [L::Wide::default(); LANES];
    add_runs::<L, LANES>(&mut lanes, vectors, next, term);
    let mut group = fold(&lanes);
    add_runs::<L, GROUP>(&mut group, vectors, next, term);
    let mut total = fold(&fold::<_, 4>(&group));
    add_runs::<L, 1>(&mut total, vectors, next, term);
    total[0]
}

#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
pub fn dot<L: Layout>(left: &[u8], right: &[u8]) -> L::Wide {
    sum::<L>(left, right, |a, b| a * b)
}

#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
pub fn squared_distance<L: Layout>(left: &[u8], right: &[u8]) -> L::Wide {
    sum::<L>(left, right, |a, b| (a - b) * (a - b))
}

/// It cannot overflow below 131,072 dimensions.
#[multiversion(targets("x86_64+avx512bw+avx512vnni", "x86_64+avx512bw", "x86_64+avx2"))]
pub fn dot_i8(left: &[u8], right: &[u8]) -> i32 {
    let product = |(a, b): (&u8, &u8)| i32::from(a.cast_signed()) * i32::from(b.cast_signed());
    left.iter().zip(right).map(product).sum()
}

/// It cannot overflow up to 65,536 dimensions.
#[multiversion(targets("x86_64+avx512bw+avx512vnni", "x86_64+avx512bw", "x86_64+avx2"))]
pub fn dot_u8(left: &[u8], right: &[u8]) -> u32 {
    left.iter().zip(right).map(|(a, b)| u32::from(*a) * u32::from(*b)).sum()
}

/// The number of bits that differ, in whole words of 8 bytes.
#[multiversion(targets("x86_64+avx512vpopcntdq+popcnt", "x86_64+avx2+popcnt", "x86_64+popcnt"))]
pub fn hamming(left: &[u8], right: &[u8]) -> u32 {
    let words = left.as_chunks().0.iter().zip(right.as_chunks().0);
    words.map(|(a, b)| (u64::from_ne_bytes(*a) ^ u64::from_ne_bytes(*b)).count_ones()).sum()
}
