//! A merging t-digest (Dunning and Ertl, 2019).
//!
//! Observations wait in a buffer. To compress is to sort them in among the centroids, and to join
//! neighbours as far as their place allows: those near either end stay small, and so exact.

use std::borrow::Cow;
use std::f64::consts::TAU;
use std::io::{self, BufRead};

use super::Distribution;
use crate::codec::rdb::{ModuleId, RdbType, ValueEncoder};
use crate::codec::{DecodeResult, ensure};
use crate::types::{Chunk, DataType, Decoder, Defragmenter};

/// The greatest compression of a new digest. It sorts six times as many values at once.
pub const MAX_COMPRESSION: u64 = 100_000;
const MAX_WEIGHT: u64 = i64::MAX as u64;

#[derive(Clone, Copy)]
pub(super) struct Centroid {
    pub mean: f64,
    pub weight: u64,
}

impl Centroid {
    fn absorb(&mut self, other: Self) {
        self.weight += other.weight;
        let (part, whole) = (other.weight as f64, self.weight as f64);
        let mean = self.mean + (other.mean - self.mean) * part / whole;
        // The difference of two huge values may overflow.
        let share = part / whole;
        self.mean =
            if mean.is_finite() { mean } else { self.mean * (1.0 - share) + other.mean * share };
    }
}

/// The number of observations would pass 2^63.
#[derive(Debug)]
pub struct Overflow;

/// What TDIGEST.INFO tells.
#[derive(Clone, Copy, Default)]
pub struct Counts {
    pub compression: u64,
    pub merged_nodes: usize,
    pub merged_weight: u64,
    pub observations: u64,
    pub compressions: u64,
}

#[derive(Clone, Default)]
struct Inner {
    /// The merged centroids in order, and then the buffer.
    nodes: Chunk<Vec<Centroid>>,
    counts: Counts,
    min: f64,
    max: f64,
    is_saved_compressed: bool,
}

#[derive(Clone)]
pub struct TDigest(Box<Inner>);

impl TDigest {
    pub fn new(compression: u64) -> Self {
        let counts = Counts { compression, ..Counts::default() };
        Self(Box::new(Inner { counts, min: f64::MAX, max: f64::MIN, ..Inner::default() }))
    }

    pub fn counts(&self) -> Counts {
        self.0.counts
    }

    pub fn nodes(&self) -> usize {
        self.0.nodes.len()
    }

    /// How many centroids and buffered observations it has room for.
    pub fn capacity(&self) -> usize {
        6 * self.0.counts.compression as usize + 10
    }

    /// The least and the greatest observation, or NaN if there is none.
    pub fn range(&self) -> (f64, f64) {
        if self.nodes() == 0 { (f64::NAN, f64::NAN) } else { (self.0.min, self.0.max) }
    }

    pub fn add(&mut self, values: &[f64]) -> Result<(), Overflow> {
        self.check_weight(values.len() as u64)?;
        values.iter().for_each(|value| self.push(Centroid { mean: *value, weight: 1 }));
        Ok(())
    }

    /// Adds all that another has seen.
    pub fn merge(&mut self, other: &Self) -> Result<(), Overflow> {
        self.check_weight(other.0.counts.observations)?;
        self.compress();
        other.compressed().0.nodes.iter().for_each(|centroid| self.push(*centroid));
        (self.0.min, self.0.max) = (self.0.min.min(other.0.min), self.0.max.max(other.0.max));
        Ok(())
    }

    fn check_weight(&self, more: u64) -> Result<(), Overflow> {
        if more <= MAX_WEIGHT - self.0.counts.observations { Ok(()) } else { Err(Overflow) }
    }

    fn push(&mut self, centroid: Centroid) {
        let limit = self.capacity() - 1;
        if self.nodes() >= limit {
            self.compress();
        }
        let Inner { nodes, counts, min, max, .. } = &mut *self.0;
        let nodes = nodes.to_mut();
        if nodes.len() == nodes.capacity() {
            nodes.reserve_exact(nodes.len().min(limit.saturating_sub(nodes.len())).max(1));
        }
        nodes.push(centroid);
        counts.observations += centroid.weight;
        (*min, *max) = (min.min(centroid.mean), max.max(centroid.mean));
    }

    /// Whether [`Self::compress`] would change it.
    pub fn has_buffered(&self) -> bool {
        self.nodes() > self.0.counts.merged_nodes && self.0.counts.observations > 1
    }

    /// Whether a snapshot may have taken it since it was last compressed. The stored form has no
    /// buffer, so whoever loads that has it compressed.
    pub fn is_saved_compressed(&self) -> bool {
        self.0.is_saved_compressed
    }

    pub fn compress(&mut self) {
        if !self.has_buffered() {
            return;
        }
        let Inner { nodes, counts, is_saved_compressed, .. } = &mut *self.0;
        let nodes = nodes.to_mut();
        nodes.sort_by(|a, b| a.mean.total_cmp(&b.mean));
        let total = counts.observations as f64;
        let scale = counts.compression as f64 / (TAU * total * total.ln());
        let mut before = 0.0;
        nodes.dedup_by(|next, last| {
            let joined = (last.weight + next.weight) as f64;
            let allows = |quantile: f64| joined * scale <= quantile * (1.0 - quantile);
            let joins = allows(before / total) && allows((before + joined) / total);
            if joins {
                last.absorb(*next);
            } else {
                before += last.weight as f64;
            }
            joins
        });
        (counts.merged_nodes, counts.merged_weight) = (nodes.len(), counts.observations);
        counts.compressions = counts.compressions.wrapping_add(1);
        *is_saved_compressed = false;
    }

    fn compressed(&self) -> Cow<'_, Self> {
        let mut digest = Cow::Borrowed(self);
        if self.has_buffered() {
            digest.to_mut().compress();
        }
        digest
    }

    /// `None` if it is empty.
    pub fn distribution(&self) -> Option<Distribution> {
        Distribution::new(&self.compressed().0.nodes, self.0.min, self.0.max)
    }
}

impl DataType for TDigest {
    const NAME: &'static str = "TDIS-TYPE";
    const RDB_TYPES: &'static [RdbType] = &[RdbType::Module(ModuleId::new(b"TDIS-TYPE", 0))];

    fn heap_bytes(&self, _: usize) -> usize {
        size_of::<Inner>() + self.0.nodes.capacity() * size_of::<Centroid>()
    }

    fn read_rdb(input: &mut Decoder<impl BufRead>, _: RdbType) -> DecodeResult<Self> {
        const MALFORMED: &str = "a t-digest's sizes do not add up";
        let source = &mut input.source;
        let compression = source.module_double()?;
        ensure((1.0..=f64::from(i32::MAX / 6)).contains(&compression), MALFORMED)?;
        let mut digest = Self::new(compression as u64);
        let (min, max) = (source.module_double()?, source.module_double()?);
        let mut number = || source.module_integer();
        let [_capacity, merged, buffered, compressions] =
            [number()?, number()?, number()?, number()?];
        let _weights = (source.module_double()?, source.module_double()?);
        let mut nodes = Vec::new();
        for _ in 0..merged {
            nodes.push(Centroid { mean: source.module_double()?, weight: 0 });
        }
        let mut total = 0u64;
        for node in &mut nodes {
            node.weight = source.module_double()? as u64;
            total = total.saturating_add(node.weight);
            ensure(node.weight > 0 && total <= MAX_WEIGHT, MALFORMED)?;
        }
        nodes.shrink_to_fit();
        let counts = &mut digest.0.counts;
        (counts.merged_nodes, counts.compressions) = (nodes.len(), compressions);
        (counts.merged_weight, counts.observations) = (total, total);
        (digest.0.nodes, digest.0.min, digest.0.max) = (Chunk::Own(nodes), min, max);
        // RedisBloom leaves a lone observation in the buffer, which it does not save.
        if (merged, buffered) == (0, 1) {
            digest.push(Centroid { mean: min, weight: 1 });
        }
        Ok(digest)
    }

    fn write_rdb(&self, out: &mut ValueEncoder) -> io::Result<()> {
        let (digest, sink) = (self.compressed(), &mut out.sink);
        let Inner { nodes, counts, min, max, .. } = &*digest.0;
        [counts.compression as f64, *min, *max].into_iter().for_each(|it| sink.module_double(it));
        let numbers = [self.capacity() as u64, nodes.len() as u64, 0, counts.compressions];
        numbers.into_iter().for_each(|number| sink.module_integer(number));
        let means = nodes.iter().map(|node| node.mean);
        // Rounding up could take the sum past its limit.
        let weights = nodes.iter().map(|node| match node.weight as f64 {
            rounded if rounded as u64 > node.weight => rounded.next_down(),
            rounded => rounded,
        });
        let mut doubles = [counts.observations as f64, 0.0].into_iter().chain(means).chain(weights);
        doubles.try_for_each(|double| {
            sink.module_double(double);
            sink.spill()
        })
    }

    fn defragment(&mut self, _: usize, defragmenter: &mut Defragmenter) -> Option<usize> {
        defragmenter.boxed(&mut self.0);
        defragmenter.vector(self.0.nodes.unshared()?);
        None
    }

    fn share(&mut self) -> Self {
        self.0.nodes.share();
        self.0.is_saved_compressed = self.has_buffered();
        self.clone()
    }
}
