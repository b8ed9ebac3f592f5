//! How a field's vectors are stored as rows, and how far apart two rows are.
//!
//! A row is the vector in the field's own type. For the cosine, floats are scaled to length 1.
//! Integers are followed by the sum of their squares. In a graph, a [`code`] may come first.

use half::{bf16, f16};

use super::code;
use crate::search::schema::{ElementType, Metric, VectorOptions};
use crate::types::hnsw::Distance;
use crate::types::hnsw::kernels::{self, Float};

impl ElementType {
    pub fn bytes(self) -> usize {
        match self {
            Self::Float64 => 8,
            Self::Float32 => 4,
            Self::Float16 | Self::BFloat16 => 2,
            Self::Int8 | Self::UInt8 => 1,
        }
    }

    /// Appends a number, unless the type is an integer that cannot hold it.
    pub fn push(self, number: f64, out: &mut Vec<u8>) -> bool {
        match self {
            Self::Float64 => f64::write(number, out),
            Self::Float32 => f32::write(number, out),
            Self::Float16 => f16::write(number, out),
            Self::BFloat16 => bf16::write(number, out),
            Self::Int8 if f64::from(number as i8) == number => out.push(number as i8 as u8),
            Self::UInt8 if f64::from(number as u8) == number => out.push(number as u8),
            Self::Int8 | Self::UInt8 => return false,
        }
        true
    }
}

impl VectorOptions {
    pub fn vector_bytes(&self) -> usize {
        self.dimensions * self.element.bytes()
    }
}

/// An element type, as rows hold it.
pub trait Element {
    /// What a row has after the vector.
    const SUFFIX_BYTES: usize = 0;

    fn store(vector: &[u8], metric: Metric, row: &mut Vec<u8>);

    fn distance(metric: Metric, left: &[u8], right: &[u8]) -> f64;
}

impl<F: Float<Wide: From<u8>>> Element for F {
    fn store(vector: &[u8], metric: Metric, row: &mut Vec<u8>) {
        if metric != Metric::Cosine {
            return row.extend_from_slice(vector);
        }
        let numbers = vector.chunks_exact(size_of::<F>()).map(|it| F::read::<1>(it)[0].into());
        let length = numbers.clone().map(|it: f64| it * it).sum::<f64>().sqrt();
        // Rounded as Redis rounds it, so that short vectors give the same digits.
        let length = if size_of::<F>() < 8 { f64::from(length as f32) } else { length };
        numbers.for_each(|number| F::write(number / length, row));
    }

    #[inline]
    fn distance(metric: Metric, left: &[u8], right: &[u8]) -> f64 {
        match metric {
            Metric::L2 => kernels::squared_distance::<F>(left, right).into(),
            _ => (F::Wide::from(1) - kernels::dot::<F>(left, right)).into(),
        }
    }
}

struct Byte<const IS_SIGNED: bool>;

impl<const IS_SIGNED: bool> Byte<IS_SIGNED> {
    #[inline]
    fn dot(left: &[u8], right: &[u8]) -> f64 {
        if IS_SIGNED {
            kernels::dot_i8(left, right).into()
        } else {
            kernels::dot_u8(left, right).into()
        }
    }
}

impl<const IS_SIGNED: bool> Element for Byte<IS_SIGNED> {
    const SUFFIX_BYTES: usize = size_of::<u32>();

    fn store(vector: &[u8], _: Metric, row: &mut Vec<u8>) {
        row.extend_from_slice(vector);
        row.extend((Self::dot(vector, vector) as u32).to_le_bytes());
    }

    #[inline]
    fn distance(metric: Metric, left: &[u8], right: &[u8]) -> f64 {
        let [(left, left_squares), (right, right_squares)] = [left, right].map(|row| {
            let (vector, squares) = row.split_last_chunk().expect("a row ends with its squares");
            (vector, f64::from(u32::from_le_bytes(*squares)))
        });
        let dot = Self::dot(left, right);
        let distance = match metric {
            Metric::L2 => left_squares + right_squares - 2.0 * dot,
            Metric::InnerProduct => 1.0 - dot,
            Metric::Cosine => 1.0 - dot / (left_squares * right_squares).sqrt(),
        };
        f64::from(distance as f32)
    }
}

#[derive(Clone, Copy)]
pub struct Space {
    metric: Metric,
    pub row_bytes: usize,
    /// It is 0 if rows have no code.
    pub code_bytes: usize,
    store: fn(&[u8], Metric, &mut Vec<u8>),
    encode: fn(&[u8], &mut [u8]),
    distance: fn(Metric, &[u8], &[u8]) -> f64,
    /// What a graph goes by.
    pub estimate: Distance,
}

/// Makes a function for each metric, since a graph takes a plain pointer.
macro_rules! for_metric {
    ($metric:expr, $function:expr) => {
        match $metric {
            Metric::L2 => |a, b| $function(Metric::L2, a, b) as f32,
            Metric::InnerProduct => |a, b| $function(Metric::InnerProduct, a, b) as f32,
            Metric::Cosine => |a, b| $function(Metric::Cosine, a, b) as f32,
        }
    };
}

impl Space {
    pub fn new(options: &VectorOptions) -> Self {
        let has_code = options.graph.is_some() && options.dimensions >= code::MIN_DIMENSIONS;
        match options.element {
            ElementType::Float64 if has_code => Self::with_code::<f64>(options),
            ElementType::Float32 if has_code => Self::with_code::<f32>(options),
            ElementType::Float64 => Self::plain::<f64>(options),
            ElementType::Float32 => Self::plain::<f32>(options),
            ElementType::Float16 => Self::plain::<f16>(options),
            ElementType::BFloat16 => Self::plain::<bf16>(options),
            ElementType::Int8 => Self::plain::<Byte<true>>(options),
            ElementType::UInt8 => Self::plain::<Byte<false>>(options),
        }
    }

    fn plain<E: Element>(options: &VectorOptions) -> Self {
        Self {
            metric: options.metric,
            row_bytes: options.vector_bytes() + E::SUFFIX_BYTES,
            code_bytes: 0,
            store: E::store,
            encode: |_, _| {},
            distance: E::distance,
            estimate: for_metric!(options.metric, E::distance),
        }
    }

    fn with_code<F: Float + Element>(options: &VectorOptions) -> Self {
        let code_bytes = code::bytes(options.dimensions);
        Self {
            row_bytes: code_bytes + options.vector_bytes(),
            code_bytes,
            encode: code::encode::<F>,
            estimate: for_metric!(options.metric, code::estimate::<F>),
            ..Self::plain::<F>(options)
        }
    }

    pub fn row(&self, vector: &[u8]) -> Vec<u8> {
        let mut row = Vec::with_capacity(self.row_bytes);
        row.resize(self.code_bytes, 0);
        (self.store)(vector, self.metric, &mut row);
        let (code, stored) = row.split_at_mut(self.code_bytes);
        (self.encode)(stored, code);
        row
    }

    /// A NaN is positive, so that `total_cmp` puts it last.
    #[inline]
    pub fn distance(&self, left: &[u8], right: &[u8]) -> f64 {
        let (left, right) = (&left[self.code_bytes..], &right[self.code_bytes..]);
        let distance = (self.distance)(self.metric, left, right);
        if distance.is_nan() { f64::NAN } else { distance }
    }

    /// Whether a row has a place among others. One with NaN or infinity has none, nor for the
    /// cosine has one of zeros.
    pub fn is_finite(&self, row: &[u8]) -> bool {
        self.distance(row, row).is_finite()
    }
}
