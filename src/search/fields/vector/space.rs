//! How a field's vectors are stored as rows, and how far apart two rows are.
//!
//! A row is the vector in the field's own type. For the cosine, floats are scaled to length 1.
//! Integers are followed by the sum of their squares. In a graph, long vectors of `f32` are [`Coded`].

use half::{bf16, f16};

use super::code::{self, Coded};
use crate::search::schema::{ElementType, Metric, VectorOptions};
use crate::types::hnsw::Distance;
use crate::types::hnsw::kernels::{self, Layout};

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

/// A type of float whose rows are its numbers, end to end.
trait Float: Layout {
    /// Appends the nearest number of this type.
    fn write(number: f64, out: &mut Vec<u8>);
}

impl Float for f64 {
    fn write(number: f64, out: &mut Vec<u8>) {
        out.extend(number.to_le_bytes());
    }
}

impl Float for f32 {
    fn write(number: f64, out: &mut Vec<u8>) {
        out.extend((number as f32).to_le_bytes());
    }
}

impl Float for f16 {
    fn write(number: f64, out: &mut Vec<u8>) {
        out.extend(f16::from_f32(number as f32).to_le_bytes());
    }
}

impl Float for bf16 {
    fn write(number: f64, out: &mut Vec<u8>) {
        out.extend(bf16::from_f32(number as f32).to_le_bytes());
    }
}

/// An element type, as rows hold it.
pub trait Element {
    /// What a row takes beyond the vector's size.
    const EXTRA_BYTES: usize = 0;

    fn row(vector: &[u8], metric: Metric) -> Vec<u8>;

    fn distance(metric: Metric, left: &[u8], right: &[u8]) -> f64;

    /// The square of a row's length.
    fn squares(row: &[u8]) -> f64;
}

/// What a graph goes by: rows as they are, or their codes.
pub trait Measure {
    type Element: Element;

    fn estimate(metric: Metric, left: &[u8], right: &[u8]) -> f32;

    /// What nodes are linked by, for the inner product. By that itself, every node would want the
    /// same few long vectors, which have room for few links. So this is the distance after x goes to
    /// x/|x|², which gathers the long vectors in the middle of the graph.
    #[inline]
    fn inverted_distance(left: &[u8], right: &[u8]) -> f32 {
        let squares = Self::Element::squares(left) * Self::Element::squares(right);
        (f64::from(Self::estimate(Metric::L2, left, right)) / squares) as f32
    }

    /// As the plain pointer that a graph takes.
    fn for_metric(metric: Metric) -> Distance {
        match metric {
            Metric::L2 => |a, b| Self::estimate(Metric::L2, a, b),
            Metric::InnerProduct => |a, b| Self::estimate(Metric::InnerProduct, a, b),
            Metric::Cosine => |a, b| Self::estimate(Metric::Cosine, a, b),
        }
    }
}

struct Exact<E>(E);

impl<E: Element> Measure for Exact<E> {
    type Element = E;

    #[inline]
    fn estimate(metric: Metric, left: &[u8], right: &[u8]) -> f32 {
        E::distance(metric, left, right) as f32
    }
}

#[inline]
pub fn float_distance<L: Layout>(metric: Metric, left: &[u8], right: &[u8]) -> f64 {
    match metric {
        Metric::L2 => kernels::squared_distance::<L>(left, right).into(),
        _ => (L::Wide::from(1) - kernels::dot::<L>(left, right)).into(),
    }
}

impl<F: Float> Element for F {
    fn row(vector: &[u8], metric: Metric) -> Vec<u8> {
        if metric != Metric::Cosine {
            return vector.into();
        }
        let numbers = (0..F::count(vector)).map(|at| F::read::<1>(vector, at)[0].into());
        let length = numbers.clone().map(|it: f64| it * it).sum::<f64>().sqrt();
        // Rounded as Redis rounds it, so that short vectors give the same digits.
        let length = if size_of::<F>() < 8 { f64::from(length as f32) } else { length };
        let mut row = Vec::with_capacity(vector.len());
        numbers.for_each(|number| F::write(number / length, &mut row));
        row
    }

    #[inline]
    fn distance(metric: Metric, left: &[u8], right: &[u8]) -> f64 {
        float_distance::<F>(metric, left, right)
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
    const EXTRA_BYTES: usize = size_of::<u32>();

    fn row(vector: &[u8], _: Metric) -> Vec<u8> {
        [vector, &(Self::dot(vector, vector) as u32).to_le_bytes()].concat()
    }

    #[inline]
    fn distance(metric: Metric, left: &[u8], right: &[u8]) -> f64 {
        let (left_squares, right_squares) = (Self::squares(left), Self::squares(right));
        let dot = Self::dot(&left[..left.len() - Self::EXTRA_BYTES], right);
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
    /// How much of a row an estimate usually reads.
    pub estimated_bytes: usize,
    row: fn(&[u8], Metric) -> Vec<u8>,
    distance: fn(Metric, &[u8], &[u8]) -> f64,
    /// What a query's walk goes by at first, and what it goes by if that proves too coarse.
    pub estimate: Distance,
    pub exact: Distance,
    pub link_distance: Distance,
}

impl Space {
    pub fn new(options: &VectorOptions) -> Self {
        let VectorOptions { element, dimensions, graph, .. } = *options;
        match element {
            ElementType::Float32 if graph.is_some() && dimensions >= code::MIN_DIMENSIONS => Self {
                estimated_bytes: code::HEADER_BYTES + dimensions,
                ..Self::of::<Coded>(options)
            },
            ElementType::Float64 => Self::of::<Exact<f64>>(options),
            ElementType::Float32 => Self::of::<Exact<f32>>(options),
            ElementType::Float16 => Self::of::<Exact<f16>>(options),
            ElementType::BFloat16 => Self::of::<Exact<bf16>>(options),
            ElementType::Int8 => Self::of::<Exact<Byte<true>>>(options),
            ElementType::UInt8 => Self::of::<Exact<Byte<false>>>(options),
        }
    }

    fn of<M: Measure>(options: &VectorOptions) -> Self {
        let (metric, row_bytes) =
            (options.metric, options.vector_bytes() + M::Element::EXTRA_BYTES);
        let estimate = M::for_metric(metric);
        Self {
            metric,
            row_bytes,
            estimated_bytes: row_bytes,
            row: M::Element::row,
            distance: M::Element::distance,
            estimate,
            exact: Exact::<M::Element>::for_metric(metric),
            link_distance: if metric == Metric::InnerProduct {
                M::inverted_distance
            } else {
                estimate
            },
        }
    }

    pub fn row(&self, vector: &[u8]) -> Vec<u8> {
        (self.row)(vector, self.metric)
    }

    /// A NaN is positive, so that `total_cmp` puts it last.
    #[inline]
    pub fn distance(&self, left: &[u8], right: &[u8]) -> f64 {
        let distance = (self.distance)(self.metric, left, right);
        if distance.is_nan() { f64::NAN } else { distance }
    }

    /// Whether a row has a place among others. One with NaN or infinity has none, nor but for
    /// L2 has one of zeros.
    pub fn is_finite(&self, row: &[u8]) -> bool {
        (self.link_distance)(row, row).is_finite()
    }
}
