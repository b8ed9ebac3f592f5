//! Rows of 32-bit floats that begin with a *code*: each number, rounded to a byte.
//!
//! A walk through a graph spends its time waiting for memory, so it compares codes, and only its
//! best results are measured in full. The code takes no memory of its own. It gives a number to
//! within a factor of 2, and so stands in for the float's top byte, which has its sign and most of
//! its exponent. Only a number that rounds to 0 needs that byte, and drops its last one instead.
//!
//! A row is the code's scale, the sum of its squares, and its bytes. Then come the low 16 bits of
//! each number's rest, and then the high 8.

use super::space::{Element, Measure, float_distance};
use crate::search::schema::Metric;
use crate::types::hnsw::kernels::{self, Layout};

/// A shorter vector takes few cache lines as it is, and its rounding errors do not even out.
pub const MIN_DIMENSIONS: usize = 64;
pub const HEADER_BYTES: usize = 2 * size_of::<f32>();
/// Codes are trusted when they are so many times farther apart than rounding has moved them.
const MIN_SEPARATION: f32 = 16.0;

pub struct Coded;

#[inline(always)]
fn join(code: i8, scale: f32, rest: u32) -> u32 {
    let near = (f32::from(code) * scale).to_bits();
    let offset = (rest.wrapping_sub(near) << 8).cast_signed() >> 8;
    if code == 0 { rest << 8 } else { near.wrapping_add_signed(offset) }
}

/// A number's code and its rest, of which the low 24 bits count.
#[inline]
fn split(number: f32, scale: f32) -> (i8, u32) {
    let (code, bits) = ((number / scale + 0.5_f32.copysign(number)) as i8, number.to_bits());
    if code != 0 && join(code, scale, bits) == bits {
        return (code, bits);
    }
    (0, (bits >> 8) + u32::from(bits & 0x80 != 0 && number.is_finite()))
}

impl Layout for Coded {
    type Wide = f32;

    #[inline(always)]
    fn count(row: &[u8]) -> usize {
        (row.len() - HEADER_BYTES) / size_of::<f32>()
    }

    #[inline(always)]
    fn read<const N: usize>(row: &[u8], start: usize) -> [f32; N] {
        let ([scale], count) = (f32::read(row, 0), Self::count(row));
        let codes = &row[HEADER_BYTES + start..][..N];
        let low = &row[HEADER_BYTES + count + 2 * start..].as_chunks().0[..N];
        let high = &row[HEADER_BYTES + 3 * count + start..][..N];
        let mut numbers = [0.0; N];
        for at in 0..N {
            let rest = u32::from(u16::from_le_bytes(low[at])) | u32::from(high[at]) << 16;
            numbers[at] = f32::from_bits(join(codes[at].cast_signed(), scale, rest));
        }
        numbers
    }
}

impl Element for Coded {
    const EXTRA_BYTES: usize = HEADER_BYTES;

    fn row(vector: &[u8], metric: Metric) -> Vec<u8> {
        let plain = f32::row(vector, metric);
        let numbers = plain.as_chunks().0.iter().map(|bytes| f32::from_le_bytes(*bytes));
        let largest = numbers.clone().map(|it| it.abs().to_bits()).max().unwrap_or_default();
        let (scale, mut row) =
            (f32::from_bits(largest) / 127.0, vec![0; HEADER_BYTES + plain.len()]);
        let (codes, rests) = row[HEADER_BYTES..].split_at_mut(numbers.len());
        let (low, high) = rests.split_at_mut(2 * numbers.len());
        let places = codes.iter_mut().zip(low.as_chunks_mut().0).zip(high);
        for (number, ((code, low), high)) in numbers.zip(places) {
            let (rounded, rest) = split(number, scale);
            (*code, *low, *high) = (rounded as u8, (rest as u16).to_le_bytes(), (rest >> 16) as u8);
        }
        let squares = kernels::dot_i8(codes, codes) as f32 * scale * scale;
        row[..HEADER_BYTES].copy_from_slice([scale, squares].map(f32::to_le_bytes).as_flattened());
        row
    }

    #[inline]
    fn distance(metric: Metric, left: &[u8], right: &[u8]) -> f64 {
        float_distance::<Self>(metric, left, right)
    }

    /// It is that of the code, which will do for choosing links.
    #[inline]
    fn squares(row: &[u8]) -> f64 {
        f32::read::<1>(row, 1)[0].into()
    }
}

impl Measure for Coded {
    type Element = Self;

    /// By the codes, or in full if they cannot tell.
    #[inline]
    fn estimate(metric: Metric, left: &[u8], right: &[u8]) -> f32 {
        let code = HEADER_BYTES..HEADER_BYTES + Self::count(left);
        let ([left_scale, left_squares], [right_scale, right_squares]) =
            (f32::read(left, 0), f32::read(right, 0));
        // Rounding to a step of 1 has a variance of 1/12.
        let squared_error = (left_scale.powi(2) + right_scale.powi(2)) * (code.len() as f32 / 12.0);
        let dot =
            kernels::dot_i8(&left[code.clone()], &right[code]) as f32 * left_scale * right_scale;
        let squared_gap = left_squares + right_squares - 2.0 * dot;
        let is_trusted =
            squared_gap > MIN_SEPARATION.powi(2) * squared_error && squared_gap.is_finite();
        match metric {
            _ if !is_trusted => Self::distance(metric, left, right) as f32,
            Metric::L2 => squared_gap,
            Metric::InnerProduct => 1.0 - dot,
            Metric::Cosine => squared_gap / 2.0,
        }
    }
}
