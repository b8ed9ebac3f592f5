//! How a field's vectors are stored as rows, and how far apart two rows are.
//!
//! A row is the vector in the field's own type. For the cosine, floats are scaled to length 1.
//! Integers are followed by the sum of their squares. In a graph, a [`code`] may come first.

use half::{bf16, f16};

use super::code::{self, Codes};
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

    /// The square of a row's length.
    fn squares(row: &[u8]) -> f64;
}

/// What a graph goes by: rows as they are, or their codes.
pub trait Measure {
    fn distance(metric: Metric, left: &[u8], right: &[u8]) -> f32;

    fn squares(row: &[u8]) -> f32;

    /// What nodes are linked by, for the inner product. By that itself, every node would want the
    /// same few long vectors, which have room for few links. So this is the distance after x goes to
    /// x/|x|², which gathers the long vectors in the middle of the graph (Zhou and others, 2019).
    #[inline]
    fn inverted_distance(left: &[u8], right: &[u8]) -> f32 {
        Self::distance(Metric::L2, left, right) / Self::squares(left) / Self::squares(right)
    }
}

struct Exact<E>(E);

impl<E: Element> Measure for Exact<E> {
    #[inline]
    fn distance(metric: Metric, left: &[u8], right: &[u8]) -> f32 {
        E::distance(metric, left, right) as f32
    }

    #[inline]
    fn squares(row: &[u8]) -> f32 {
        E::squares(row) as f32
    }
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

    #[inline]
    fn squares(row: &[u8]) -> f64 {
        kernels::dot::<F>(row, row).into()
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
        let (left_squares, right_squares) = (Self::squares(left), Self::squares(right));
        let dot = Self::dot(&left[..left.len() - Self::SUFFIX_BYTES], right);
        let distance = match metric {
            Metric::L2 => left_squares + right_squares - 2.0 * dot,
            Metric::InnerProduct => 1.0 - dot,
            Metric::Cosine => 1.0 - dot / (left_squares * right_squares).sqrt(),
        };
        f64::from(distance as f32)
    }

    #[inline]
    fn squares(row: &[u8]) -> f64 {
        u32::from_le_bytes(*row.last_chunk().expect("a row ends with its squares")).into()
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
    /// What a query's walk goes by.
    pub estimate: Distance,
    pub link_distance: Distance,
}

/// A query's distance and that of links, as the plain pointers that a graph takes.
fn graph_distances<M: Measure>(metric: Metric) -> (Distance, Distance) {
    let distance: Distance = match metric {
        Metric::L2 => |a, b| M::distance(Metric::L2, a, b),
        Metric::InnerProduct => |a, b| M::distance(Metric::InnerProduct, a, b),
        Metric::Cosine => |a, b| M::distance(Metric::Cosine, a, b),
    };
    (distance, if metric == Metric::InnerProduct { M::inverted_distance } else { distance })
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
        let (estimate, link_distance) = graph_distances::<Exact<E>>(options.metric);
        Self {
            metric: options.metric,
            row_bytes: options.vector_bytes() + E::SUFFIX_BYTES,
            code_bytes: 0,
            store: E::store,
            encode: |_, _| {},
            distance: E::distance,
            estimate,
            link_distance,
        }
    }

    fn with_code<F: Float + Element>(options: &VectorOptions) -> Self {
        let (estimate, link_distance) = graph_distances::<Codes<F>>(options.metric);
        let code_bytes = code::bytes(options.dimensions);
        Self {
            row_bytes: code_bytes + options.vector_bytes(),
            code_bytes,
            encode: code::encode::<F>,
            estimate,
            link_distance,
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

    /// Whether a row has a place among others. One with NaN or infinity has none, nor but for
    /// L2 has one of zeros.
    pub fn is_finite(&self, row: &[u8]) -> bool {
        (self.link_distance)(row, row).is_finite()
    }
}
