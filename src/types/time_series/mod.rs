//! The time series: samples in time order, with labels, and rules that compact them into others.
//!
//! The samples are in [`Block`]s, which copies of the series share. Retention hides old samples at
//! once, and drops whole blocks of them whenever a new block is begun.

mod aggregate;
mod block;
mod index;
mod labels;
mod policy;
mod query;
mod rdb;
mod rule;
mod snapshot;
#[cfg(any(test, feature = "fuzzing"))]
pub mod tests;

use std::io::{self, BufRead};
use std::sync::Arc;

pub use aggregate::{Aggregator, Buckets, Totals};
pub use block::Block;
pub use index::LabelIndex;
pub use labels::{Filter, Labels};
pub use policy::{CompactionPolicy, DuplicatePolicy};
pub use query::{Aggregation, Budget, Query, RowSink, View};
pub use rule::{Compacted, Compactions, Rule};

use super::capture::{Fragment, ValueHeader};
use super::chunk_deque::ChunkDeque;
use super::{DataType, Decoder, Defragmenter, extrapolate};
use crate::codec::rdb::{RdbType, Unsupported, ValueEncoder, Version};
use crate::codec::{DecodeResult, Digest};

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Sample {
    /// Unix milliseconds.
    pub time: u64,
    pub value: f64,
}

impl Sample {
    pub const MAX_TIME: u64 = i64::MAX as u64;
}

/// What TS.CREATE sets, beside the labels.
#[derive(Clone, Copy, Default)]
pub struct Options {
    /// Samples more than this much older than the newest have expired. 0 keeps all.
    pub retention: u64,
    pub chunk_size: u32,
    pub is_compressed: bool,
    /// Only a series from before Redis 8 has none. It follows `ts-duplicate-policy`.
    pub duplicates: Option<DuplicatePolicy>,
    /// Under the policy `LAST`, a sample this close to the newest in both time and value is dropped.
    pub ignored_interval: u64,
    pub ignored_change: f64,
}

impl Options {
    pub fn is_chunk_size(size: i64) -> bool {
        (48..=1 << 20).contains(&size) && size % 8 == 0
    }
}

#[derive(Clone)]
pub struct TimeSeries(Box<Series>);

#[derive(Clone, Default)]
pub struct Series {
    pub options: Options,
    /// None is empty.
    blocks: ChunkDeque<Arc<Block>>,
    /// With the expired ones that are still there.
    stored: u64,
    labels: Labels,
    /// See [`DataType::index_stamp`].
    label_changes: u8,
    /// A rule is in force only while the series at both ends name each other; see [`Rule`].
    pub rules: Vec<Rule>,
    pub source: Option<Arc<[u8]>>,
}

impl std::ops::Deref for TimeSeries {
    type Target = Series;

    #[inline]
    fn deref(&self) -> &Series {
        &self.0
    }
}

impl std::ops::DerefMut for TimeSeries {
    #[inline]
    fn deref_mut(&mut self) -> &mut Series {
        &mut self.0
    }
}

impl TimeSeries {
    pub fn new(options: Options, labels: Labels) -> Self {
        Self(Box::new(Series { options, labels, ..Series::default() }))
    }
}

/// What a write leaves for its caller to do.
#[derive(Default)]
pub struct Effects {
    pub compactions: Compactions,
    /// To be freed, perhaps on another thread.
    pub dropped: Vec<Arc<Block>>,
}

impl Effects {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.compactions.is_empty() && self.dropped.is_empty()
    }
}

impl Series {
    /// A copy of its options, labels and rules.
    pub fn without_samples(&self) -> Self {
        let (rules, source) = (self.rules.clone(), self.source.clone());
        Self {
            options: self.options,
            labels: self.labels.clone(),
            rules,
            source,
            ..Self::default()
        }
    }

    pub fn labels(&self) -> &Labels {
        &self.labels
    }

    pub fn key(&self) -> &[u8] {
        self.labels.key()
    }

    pub fn set_labels(&mut self, labels: Labels) {
        (self.labels, self.label_changes) = (labels, self.label_changes.wrapping_add(1));
    }

    pub fn set_key(&mut self, key: &[u8]) {
        self.labels = Labels::new(key, self.labels.pairs());
    }

    /// Makes it neither the source nor the destination of any rule.
    pub fn forget_rules(&mut self) {
        (self.rules, self.source) = (Vec::new(), None);
    }

    pub fn blocks(&self) -> impl ExactSizeIterator<Item = &Block> {
        self.blocks.iter().map(|block| &**block)
    }

    #[inline]
    pub fn last(&self) -> Option<Sample> {
        self.blocks.back().map(|block| block.last())
    }

    /// Samples before this time have expired.
    #[inline]
    pub fn horizon(&self) -> u64 {
        let last = self.last().filter(|_| self.options.retention > 0);
        last.map_or(0, |last| last.time.saturating_sub(self.options.retention))
    }

    /// The index of the first block that has a sample from `time` on.
    fn block_from(&self, time: u64) -> usize {
        self.blocks.partition_point(|block| block.last().time < time)
    }

    /// The samples from `time` on that have not expired.
    pub fn samples_from(&self, time: u64) -> impl Iterator<Item = Sample> {
        let time = time.max(self.horizon());
        self.blocks.range(self.block_from(time)..).flat_map(move |block| block.samples_from(time))
    }

    /// How many samples have not expired.
    pub fn count(&self) -> u64 {
        let horizon = self.horizon();
        let expired = self.blocks.iter().take(self.block_from(horizon) + 1);
        let expired = expired.map(|block| match block.last().time < horizon {
            true => block.count(),
            false => block.count() - block.samples_from(horizon).len(),
        });
        self.stored - expired.sum::<usize>() as u64
    }

    /// Whether at least `count` samples are from `time` on.
    pub fn has_samples_from(&self, time: u64, count: u64) -> bool {
        let time = time.max(self.horizon());
        let (mut blocks, mut found) = (self.blocks.range(self.block_from(time)..), 0);
        let Some(first) = blocks.next() else { return false };
        let mut is_enough = |more: usize| {
            found += more as u64;
            found >= count
        };
        count == 1
            || blocks.any(|block| is_enough(block.count()))
            || is_enough(first.samples_from(time).len())
    }

    #[inline]
    pub fn value_at(&self, time: u64) -> Option<f64> {
        let last = self.last().filter(|last| last.time >= time)?;
        let found = if last.time == time { last } else { self.samples_from(time).next()? };
        (found.time == time).then_some(found.value)
    }

    /// Adds a sample, or replaces the one at its time.
    #[inline]
    pub fn put(&mut self, sample: Sample, effects: &mut Effects) {
        let last = self.last();
        if last.is_none_or(|last| last.time < sample.time) {
            self.append(sample, effects);
        } else {
            self.insert(sample);
        }
        if !self.rules.is_empty() {
            self.compact_sample(sample, last, &mut effects.compactions);
        }
    }

    #[inline]
    fn append(&mut self, sample: Sample, effects: &mut Effects) {
        if !self.blocks.back_mut().is_some_and(|block| Arc::make_mut(block).push(sample)) {
            self.drop_blocks(0..self.block_from(self.horizon()), effects);
            let mut block = Block::new(self.options.chunk_size, self.options.is_compressed);
            block.push(sample);
            self.blocks.push_back(Arc::new(block));
        }
        self.stored += 1;
    }

    fn insert(&mut self, sample: Sample) {
        let index = self.blocks.partition_point(|block| block.first().time <= sample.time);
        self.splice(index.saturating_sub(1), sample.time, sample.time, Some(sample));
    }

    fn splice(&mut self, index: usize, from: u64, to: u64, new: Option<Sample>) {
        let block = Arc::make_mut(self.blocks.at_mut(index));
        self.stored += u64::from(new.is_some());
        self.stored -= block.splice(from, to, new) as u64;
        if let Some(newer) = block.split_if_overfull() {
            self.blocks.insert(index + 1, Arc::new(newer));
        } else if block.count() == 0 {
            self.blocks.remove(index);
        }
    }

    fn drop_blocks(&mut self, range: std::ops::Range<usize>, effects: &mut Effects) {
        if !range.is_empty() {
            let dropped = self.blocks.take_range(range);
            self.stored -= dropped.iter().map(|block| block.count() as u64).sum::<u64>();
            effects.dropped.extend(dropped);
        }
    }

    /// Deletes the samples from `from` to `to`, and returns how many they were.
    pub fn delete(&mut self, from: u64, to: u64, effects: &mut Effects) -> u64 {
        let stored = self.stored;
        if from <= to {
            let whole = self.blocks.partition_point(|block| block.first().time < from)
                ..self.block_from(to.saturating_add(1));
            self.drop_blocks(whole, effects);
            let partial = self.block_from(from)
                ..self.blocks.partition_point(|block| block.first().time <= to);
            partial.rev().for_each(|index| self.splice(index, from, to, None));
            self.compact_deletion(from, to, &mut effects.compactions);
        }
        stored - self.stored
    }
}

impl DataType for TimeSeries {
    const NAME: &'static str = "TSDB-TYPE";
    const RDB_TYPES: &'static [RdbType] = &[rdb::layout(rdb::WITH_NAN)];

    fn heap_bytes(&self, samples: usize) -> usize {
        // The last block is still growing, and so says nothing of the others.
        let full = self.blocks.len().saturating_sub(1);
        let sampled = self.blocks().take(full).map(Block::heap_bytes);
        size_of::<Series>()
            + extrapolate(sampled, full, samples)
            + self.blocks.back().map_or(0, |block| block.heap_bytes())
            + self.blocks.capacity() * size_of::<Arc<Block>>()
            + self.labels.heap_bytes()
            + self.rules.iter().map(|it| size_of::<Rule>() + it.destination.len()).sum::<usize>()
    }

    fn read_rdb(input: &mut Decoder<impl BufRead>, rdb_type: RdbType) -> DecodeResult<Self> {
        rdb::read(&mut input.source, rdb_type).map(|series| Self(Box::new(series)))
    }

    fn write_rdb(&self, out: &mut ValueEncoder) -> io::Result<()> {
        rdb::Header::of(self).write(out);
        self.blocks().try_for_each(|block| rdb::write_block(block, out))
    }

    fn rdb_type(&self, _: Version) -> Result<RdbType, Unsupported> {
        Ok(rdb::layout(rdb::version_for(self)))
    }

    /// It leaves out how the samples are cut into blocks.
    fn digest(&self, digest: Digest) -> Digest {
        let Options { retention, chunk_size, ignored_interval, ignored_change, .. } = self.options;
        let policy = self.options.duplicates.map_or(0, |policy| policy as u64);
        let numbers = [retention, chunk_size.into(), ignored_interval, ignored_change.to_bits()];
        let rules = self.rules.iter().flat_map(|rule| {
            [rule.aggregator as u64, rule.buckets.duration, rule.buckets.alignment]
        });
        let samples = self.samples_from(0).flat_map(|it| [it.time, it.value.to_bits()]);
        let numbers = numbers.into_iter().chain([policy]).chain(rules).chain(samples);
        let texts = (self.labels.pairs().flat_map(<[_; 2]>::from))
            .chain(self.rules.iter().map(|rule| &*rule.destination))
            .chain(self.source.as_deref());
        numbers.map(u64::to_le_bytes).fold(texts.fold(digest, Digest::then), Digest::then)
    }

    fn defragment(&mut self, cursor: usize, defragmenter: &mut Defragmenter) -> Option<usize> {
        const BLOCKS_PER_STEP: usize = 16;
        if cursor == 0 {
            defragmenter.boxed(&mut self.0);
        }
        for index in cursor..cursor + BLOCKS_PER_STEP {
            let shared = self.blocks.get_mut(index)?;
            let address = Arc::as_ptr(shared).addr();
            let Some(block) = Arc::get_mut(shared) else { continue };
            block.defragment(defragmenter);
            if defragmenter.should_move(address, size_of::<Block>()) {
                *shared = Arc::new(std::mem::replace(block, Block::new(0, false)));
                defragmenter.note_moved(Arc::as_ptr(shared).addr());
            }
        }
        Some(cursor + BLOCKS_PER_STEP)
    }

    #[inline]
    fn index_stamp(&self) -> u8 {
        self.label_changes | 0x80
    }

    fn allocations(&self) -> usize {
        3 + 2 * self.blocks.len()
    }

    fn begin_capture(&mut self, first: &mut Fragment) -> Option<Box<dyn ValueHeader>> {
        Some(snapshot::begin(self, first))
    }

    fn capture(&mut self, out: &mut Fragment, effort: usize) -> bool {
        self.blocks.capture(out, effort)
    }

    fn end_capture(&mut self) {
        self.blocks.end_capture();
    }
}
