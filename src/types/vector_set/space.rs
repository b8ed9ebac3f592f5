//! How a set turns the vectors that it is given into those that it stores: projected, scaled to
//! length 1, and quantised. Similarity is the cosine, so only the direction counts.

use std::sync::Arc;

use crate::types::hnsw::{Distance, kernels};

pub const MAX_DIMENSIONS: usize = 1 << 16;
/// A projection multiplies each vector by a matrix of at most so many numbers.
pub const MAX_PROJECTION: usize = 1 << 24;

/// The numbers are those of Redis's files.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Quantization {
    None = 0,
    /// A signed byte for each number, and then the float that 127 stands for.
    Byte = 1,
    /// A bit for each number, set if it is positive, in whole words of 8 bytes.
    Bit = 2,
}

impl Quantization {
    pub fn name(self) -> &'static str {
        ["f32", "int8", "bin"][self as usize]
    }
}

#[derive(Clone)]
pub struct Space {
    /// Of the stored vectors.
    pub dimensions: usize,
    pub quantization: Quantization,
    /// A row for each of the stored dimensions, and a column for each of the given ones.
    pub(super) projection: Option<Arc<[f32]>>,
}

pub fn floats(bytes: &[u8]) -> impl ExactSizeIterator<Item = f32> {
    bytes.as_chunks().0.iter().map(|bytes| f32::from_le_bytes(*bytes))
}

/// The bytes of a [`Quantization::Byte`] vector, and the float that 127 stands for.
#[inline]
fn split_range(stored: &[u8]) -> (&[u8], f32) {
    let (bytes, range) = stored.split_last_chunk().expect("a vector ends with its range");
    (bytes, f32::from_le_bytes(*range))
}

/// From 0 for the same direction to 2 for the opposite, whatever rounding or a file has done.
#[inline]
#[expect(clippy::manual_clamp, reason = "clamp would pass NaN on")]
fn from_cosine(cosine: f32) -> f32 {
    (1.0 - cosine).min(2.0).max(0.0)
}

impl Space {
    /// With fewer `dimensions` than `given`, vectors are projected as Redis does: by the first rows
    /// of a Hadamard matrix. Every replica then has the same.
    pub fn new(given: usize, reduced: Option<usize>, quantization: Quantization) -> Self {
        let scale = 1.0 / (given as f32).sqrt();
        let entry =
            |at: usize| [scale, -scale][((at / given) & (at % given)).count_ones() as usize % 2];
        let projection = reduced.map(|rows| (0..rows * given).map(entry).collect());
        Self { dimensions: reduced.unwrap_or(given), quantization, projection }
    }

    /// The dimensions of the vectors that it projects, if it does.
    pub fn projected_dimensions(&self) -> Option<usize> {
        self.projection.as_ref().map(|matrix| matrix.len() / self.dimensions)
    }

    pub(super) fn stored_bytes(&self) -> usize {
        match self.quantization {
            Quantization::None => 4 * self.dimensions,
            Quantization::Byte => self.dimensions + 4,
            Quantization::Bit => 8 * self.dimensions.div_ceil(64),
        }
    }

    pub(super) fn distance(&self) -> Distance {
        match self.quantization {
            Quantization::None => |a, b| from_cosine(kernels::dot::<f32>(a, b)),
            Quantization::Byte => |a, b| {
                let ((a, a_range), (b, b_range)) = (split_range(a), split_range(b));
                from_cosine(kernels::dot_i8(a, b) as f32 * ((a_range / 127.0) * (b_range / 127.0)))
            },
            Quantization::Bit => |a, b| kernels::hamming(a, b) as f32,
        }
    }

    /// From 1 for the same direction to 0 for the opposite.
    pub fn similarity(&self, distance: f32) -> f64 {
        let is_bits = self.quantization == Quantization::Bit;
        1.0 - f64::from(if is_bits { distance * 2.0 / self.dimensions as f32 } else { distance })
            / 2.0
    }

    /// The vector must have the [`Self::projected_dimensions`], if there are any.
    pub fn project(&self, vector: Vec<f32>) -> Vec<f32> {
        let Some(matrix) = &self.projection else { return vector };
        let rows = matrix.chunks(vector.len());
        rows.map(|row| row.iter().zip(&vector).map(|(a, b)| a * b).sum()).collect()
    }

    /// The stored form of a vector of the set's own dimensions, and the length that it had.
    pub fn encode(&self, vector: &[f32]) -> (Vec<u8>, f32) {
        let length = vector.iter().map(|number| number * number).sum::<f32>().sqrt();
        let length = if length == 0.0 { 1.0 } else { length };
        let unit = vector.iter().map(|number| number / length);
        let mut stored = Vec::with_capacity(self.stored_bytes());
        match self.quantization {
            Quantization::None => stored.extend(unit.flat_map(f32::to_le_bytes)),
            Quantization::Byte => {
                let range = unit.clone().map(f32::abs).fold(0.0, f32::max);
                stored
                    .extend(unit.map(|it| ((it * (127.0 / range)).round() as i8).cast_unsigned()));
                stored.extend(range.to_le_bytes());
            }
            Quantization::Bit => {
                stored.resize(self.stored_bytes(), 0);
                for (index, number) in unit.enumerate() {
                    stored[index / 8] |= u8::from(number > 0.0) << (index % 8);
                }
            }
        }
        (stored, length)
    }

    /// As near as can be to what [`Self::encode`] was given. Bits give only the signs.
    pub fn decode(&self, stored: &[u8], length: f32) -> Vec<f32> {
        match self.quantization {
            Quantization::None => floats(stored).map(|number| number * length).collect(),
            Quantization::Byte => {
                let (bytes, range) = split_range(stored);
                bytes
                    .iter()
                    .map(|it| f32::from(it.cast_signed()) * range / 127.0 * length)
                    .collect()
            }
            Quantization::Bit => (0..self.dimensions)
                .map(|index| if stored[index / 8] >> (index % 8) & 1 == 1 { 1.0 } else { -1.0 })
                .collect(),
        }
    }

    /// A stored vector as Redis keeps it: its numbers, and apart from them its range, if it has one.
    pub fn split<'a>(&self, stored: &'a [u8]) -> (&'a [u8], Option<f32>) {
        if self.quantization != Quantization::Byte {
            return (stored, None);
        }
        let (bytes, range) = split_range(stored);
        (bytes, Some(range))
    }
}
