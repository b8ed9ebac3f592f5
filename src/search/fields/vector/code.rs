//! Codes: vectors of floats, rounded to a byte for each number.
//!
//! A walk through a graph spends its time waiting for memory, so it compares codes, and only its
//! best results are measured exactly. A code is its scale, the sum of its squares, and its bytes.

use super::space::{Element, Measure};
use crate::search::schema::Metric;
use crate::types::hnsw::kernels::{self, Float};

/// A shorter vector takes few cache lines as it is, and its rounding errors do not even out.
pub const MIN_DIMENSIONS: usize = 64;
const HEADER_BYTES: usize = 2 * size_of::<f32>();
/// Codes are trusted when they are so many times farther apart than rounding has moved them.
const MIN_SEPARATION: f32 = 16.0;

pub fn bytes(dimensions: usize) -> usize {
    HEADER_BYTES + dimensions
}

pub fn encode<F: Float>(vector: &[u8], code: &mut [u8]) {
    let numbers = vector.chunks_exact(size_of::<F>()).map(|it| F::read::<1>(it)[0].into() as f32);
    let largest = numbers.clone().map(|it| it.abs().to_bits()).max().unwrap_or_default();
    let scale = f32::from_bits(largest) / 127.0;
    let (header, bytes) = code.split_at_mut(HEADER_BYTES);
    for (byte, number) in bytes.iter_mut().zip(numbers) {
        *byte = ((number / scale + 0.5_f32.copysign(number)) as i8).cast_unsigned();
    }
    let squares = kernels::dot_i8(bytes, bytes) as f32 * scale * scale;
    header.copy_from_slice([scale, squares].map(f32::to_le_bytes).as_flattened());
}

/// Makes every estimate from this row exact.
pub fn distrust(row: &mut [u8]) {
    row[..size_of::<f32>()].copy_from_slice(&f32::NAN.to_le_bytes());
}

/// Measures rows by their codes, or exactly if the codes cannot tell.
pub struct Codes<F>(F);

impl<F: Float + Element> Measure for Codes<F> {
    #[inline]
    fn squares(row: &[u8]) -> f32 {
        f32::read::<2>(row)[1]
    }

    #[inline]
    fn distance(metric: Metric, left: &[u8], right: &[u8]) -> f32 {
        let dimensions = (left.len() - HEADER_BYTES) / (1 + size_of::<F>());
        let (code, end) = (HEADER_BYTES..bytes(dimensions), bytes(dimensions));
        let ([left_scale, left_squares], [right_scale, right_squares]) =
            (f32::read(left), f32::read(right));
        let dot =
            kernels::dot_i8(&left[code.clone()], &right[code]) as f32 * left_scale * right_scale;
        let squared_gap = left_squares + right_squares - 2.0 * dot;
        // Rounding to a step of 1 has a variance of 1/12.
        let squared_error = (left_scale.powi(2) + right_scale.powi(2)) * (dimensions as f32 / 12.0);
        let is_trusted =
            squared_gap > MIN_SEPARATION.powi(2) * squared_error && squared_gap.is_finite();
        match metric {
            _ if !is_trusted => F::distance(metric, &left[end..], &right[end..]) as f32,
            Metric::L2 => squared_gap,
            Metric::InnerProduct => 1.0 - dot,
            Metric::Cosine => squared_gap / 2.0,
        }
    }
}
