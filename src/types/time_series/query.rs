//! Reads a range of a series: filtered, aggregated into buckets, in either direction.
//!
//! Samples are decoded in batches, and each aggregator runs over a bucket's part of a batch in a
//! loop of its own. Compressed blocks can only be read forwards, so a reverse query runs forwards
//! over windows that go back in time, and turns each round. Both directions give the same values.

use std::cell::Cell;
use std::ops::ControlFlow::{self, Break, Continue};
use std::ops::Range;
use std::sync::Arc;

use smallvec::SmallVec;

use super::aggregate::Accumulator;
use super::{Aggregator, Block, Buckets, Sample, Series};
use crate::resp::{Error, Outcome, REPLY_TOO_LARGE};

const BATCH: usize = 128;
/// A window of a reverse query has about so many rows at most.
const WINDOW_ROWS: u64 = 1 << 16;
/// `EMPTY` makes rows out of nothing, so their number has a limit of its own.
const MAX_FILLED_BUCKETS: u64 = 1 << 24;

#[derive(Clone)]
pub struct Aggregation {
    pub aggregators: SmallVec<[Aggregator; 8]>,
    pub buckets: Buckets,
    /// How far from its start a bucket's timestamp is.
    pub offset: u64,
    pub reports_empty: bool,
}

#[derive(Clone)]
pub struct Query {
    pub from: u64,
    pub to: u64,
    /// A sample must have one of these times. They are sorted.
    pub times: Option<Arc<[u64]>>,
    /// The least and the greatest value that a sample may have.
    pub values: Option<(f64, f64)>,
    pub aggregation: Option<Aggregation>,
    pub is_reverse: bool,
    /// The most rows.
    pub count: u64,
}

impl Query {
    pub fn between(from: u64, to: u64) -> Self {
        let (times, count) = (None, u64::MAX);
        Self { from, to, times, values: None, aggregation: None, is_reverse: false, count }
    }

    /// How many values a row has.
    pub fn width(&self) -> usize {
        self.aggregation.as_ref().map_or(1, |it| it.aggregators.len())
    }

    fn is_filtered(&self) -> bool {
        self.values.is_some() || self.times.is_some()
    }

    #[inline]
    fn passes(&self, sample: Sample) -> bool {
        self.values.is_none_or(|(least, greatest)| (least..=greatest).contains(&sample.value))
            && self.times.as_ref().is_none_or(|times| times.binary_search(&sample.time).is_ok())
    }

    /// Whether a bucket's value may be drawn from this sample outside it.
    fn is_neighbour(&self, sample: Sample) -> bool {
        !sample.value.is_nan() && self.passes(sample)
    }
}

/// How many more samples a command may decode. Running out fails as a large reply does, which
/// moves the command to the reader.
pub struct Budget(Cell<u64>);

impl Budget {
    /// About a millisecond's work.
    const INLINE: u64 = 256 * 1024;
    /// What a row costs beside its samples.
    const PER_ROW: u64 = 8;

    pub fn new(may_offload: bool) -> Self {
        Self(Cell::new(if may_offload { Self::INLINE } else { u64::MAX }))
    }

    #[inline]
    pub fn spend(&self, samples: u64) -> Outcome {
        self.0.set(self.0.get().checked_sub(samples).ok_or(REPLY_TOO_LARGE)?);
        Ok(())
    }
}

/// Takes a row: a timestamp, and a value for each aggregator.
pub type RowSink<'a> = &'a mut dyn FnMut(u64, &[f64]) -> Outcome;

/// Why a pass over samples has ended early: with an error, or because it has enough.
type Flow = ControlFlow<Outcome>;

fn flow(outcome: Outcome) -> Flow {
    if outcome.is_ok() { Continue(()) } else { Break(outcome) }
}

fn attempt<T>(outcome: Outcome<T>) -> ControlFlow<Outcome, T> {
    outcome.map_or_else(|error| Break(Err(error)), Continue)
}

/// A series as a query sees it.
#[derive(Clone, Copy)]
pub struct View<'a> {
    pub series: &'a Series,
    /// For `LATEST`: the bucket that its source has not closed yet.
    latest: Option<Sample>,
}

impl<'a> View<'a> {
    pub fn of(series: &'a Series) -> Self {
        Self { series, latest: None }
    }

    pub fn with_latest(series: &'a Series, latest: Option<Sample>) -> Self {
        let is_newest = |latest: &Sample| series.last().is_none_or(|last| last.time < latest.time);
        Self { series, latest: latest.filter(is_newest) }
    }

    pub fn last(&self) -> Option<Sample> {
        self.latest.or(self.series.last())
    }

    /// The blocks that may have samples from `from` to `to`.
    fn blocks(&self, from: u64, to: u64) -> impl DoubleEndedIterator<Item = &'a Block> + use<'a> {
        let (blocks, from) = (&self.series.blocks, from.max(self.series.horizon()));
        let end = blocks.partition_point(|block| block.first().time <= to);
        blocks.range(self.series.block_from(from).min(end)..end).map(|block| &**block)
    }

    /// Hands out the samples from `from` to `to` that pass the query's filters, in batches.
    fn scan(
        &self,
        query: &Query,
        (from, to): (u64, u64),
        budget: &Budget,
        mut take: impl FnMut(&[Sample]) -> Flow,
    ) -> Flow {
        let mut room = [Sample::default(); BATCH];
        let start = from.max(self.series.horizon());
        for block in self.blocks(from, to) {
            let misses_block = |times: &Arc<[u64]>| {
                let next = times.get(times.partition_point(|time| *time < block.first().time));
                next.is_none_or(|time| *time > block.last().time)
            };
            if query.times.as_ref().is_some_and(misses_block) {
                flow(budget.spend(1))?;
                continue;
            }
            let mut samples = block.samples_from(start);
            flow(budget.spend((block.count() - samples.len()) as u64))?;
            while samples.len() > 0 {
                let batch = samples.read(&mut room);
                flow(budget.spend(batch.len() as u64))?;
                let is_last = batch[batch.len() - 1].time > to;
                let mut len =
                    if is_last { batch.partition_point(|it| it.time <= to) } else { batch.len() };
                if query.is_filtered() {
                    for index in 0..std::mem::take(&mut len) {
                        batch[len] = batch[index];
                        len += usize::from(query.passes(batch[len]));
                    }
                }
                take(&batch[..len])?;
                if is_last {
                    break;
                }
            }
        }
        take(
            self.latest.filter(|it| (from..=to).contains(&it.time) && query.passes(*it)).as_slice(),
        )
    }

    /// The first sample from `time` on that passes the filters, and is not NaN if that is asked.
    fn after(
        &self,
        query: &Query,
        time: u64,
        skips_nan: bool,
        budget: &Budget,
    ) -> Outcome<Option<Sample>> {
        let mut found = None;
        let flow = self.scan(query, (time, Sample::MAX_TIME), budget, |batch| {
            found = batch.iter().copied().find(|it| !(skips_nan && it.value.is_nan()));
            if found.is_some() { Break(Ok(())) } else { Continue(()) }
        });
        flow.break_value().unwrap_or(Ok(())).map(|()| found)
    }

    /// The last such sample before `time`.
    fn before(
        &self,
        query: &Query,
        time: u64,
        skips_nan: bool,
        budget: &Budget,
    ) -> Outcome<Option<Sample>> {
        let fits =
            |it: &Sample| if skips_nan { query.is_neighbour(*it) } else { query.passes(*it) };
        if let Some(latest) = self.latest.filter(|latest| latest.time < time).filter(fits) {
            return Ok(Some(latest));
        }
        let Some(to) = time.checked_sub(1) else { return Ok(None) };
        for block in self.blocks(0, to).rev() {
            budget.spend(block.count() as u64)?;
            let samples = block.samples_from(self.series.horizon());
            if let Some(found) = samples.take_while(|it| it.time < time).filter(fits).last() {
                return Ok(Some(found));
            }
        }
        Ok(None)
    }

    /// Hands out all samples of these times, in batches.
    pub(super) fn visit(&self, times: Range<u64>, mut take: impl FnMut(&[Sample])) {
        if !times.is_empty() {
            let query = Query::between(times.start, times.end - 1);
            _ = self.scan(&query, (query.from, query.to), &Budget::new(false), |batch| {
                take(batch);
                Continue(())
            });
        }
    }

    /// The last sample before `time` that is not NaN.
    pub(super) fn number_before(&self, time: u64) -> Option<Sample> {
        self.before(&Query::between(0, 0), time, true, &Budget::new(false)).ok().flatten()
    }

    /// Gives `sink` the query's rows, in its order.
    pub fn run(&self, query: &Query, budget: &Budget, sink: RowSink) -> Outcome {
        let Some(range) = self.range(query, budget)? else { return Ok(()) };
        // A query that is sure to run out does so before any work is wasted.
        if query.count == u64::MAX && query.times.is_none() && budget.0.get() <= Budget::INLINE {
            let (left, inner) = (Budget(budget.0.clone()), self.blocks(range.0, range.1).skip(1));
            inner.into_iter().try_for_each(|block| left.spend(block.count() as u64))?;
        }
        let mut left = query.count;
        let mut emit = |time, values: &[f64]| {
            flow(sink(time, values))?;
            left -= 1;
            if left == 0 { Break(Ok(())) } else { Continue(()) }
        };
        let flow = match query.is_reverse {
            true => self.run_backwards(query, range, budget, &mut emit),
            false => self.run_forwards(query, range, budget, &mut emit),
        };
        flow.break_value().unwrap_or(Ok(()))
    }

    /// The times for which there may be rows. Empty buckets are reported only between samples.
    fn range(&self, query: &Query, budget: &Budget) -> Outcome<Option<(u64, u64)>> {
        let Some(last) = self.last() else { return Ok(None) };
        let (mut from, mut to) = (query.from, query.to.min(last.time));
        if let Some(aggregation) = query.aggregation.as_ref().filter(|it| it.reports_empty) {
            if self.before(query, from, false, budget)?.is_none() {
                from = self.after(query, from, false, budget)?.map_or(u64::MAX, |it| it.time);
            }
            if self.after(query, to + 1, false, budget)?.is_none() {
                let Some(last) = self.before(query, to + 1, false, budget)? else {
                    return Ok(None);
                };
                to = last.time;
            }
            let buckets = to.saturating_sub(from) / aggregation.buckets.duration;
            if buckets.min(query.count) > MAX_FILLED_BUCKETS {
                return Err(Error::fixed(
                    "ERR TSDB: EMPTY would report more than 16777216 buckets",
                ));
            }
        }
        Ok((from <= to).then_some((from, to)))
    }

    fn run_forwards(
        &self,
        query: &Query,
        range: (u64, u64),
        budget: &Budget,
        emit: &mut impl FnMut(u64, &[f64]) -> Flow,
    ) -> Flow {
        let Some(aggregation) = &query.aggregation else {
            return self.scan(query, range, budget, |batch| {
                batch.iter().try_for_each(|sample| emit(sample.time, &[sample.value]))
            });
        };
        let mut buckets = attempt(Bucketing::new(*self, query, aggregation, range.0, budget))?;
        self.scan(query, range, budget, |mut batch| {
            while let Some(first) = batch.first() {
                if first.time >= buckets.end {
                    buckets.close_before(*first, emit)?;
                }
                let len = count_before(batch, buckets.end);
                buckets.add(batch.split_off(..len).unwrap_or_default());
            }
            Continue(())
        })?;
        buckets.close_through(range.1, emit)
    }

    fn run_backwards(
        &self,
        query: &Query,
        (from, mut to): (u64, u64),
        budget: &Budget,
        emit: &mut impl FnMut(u64, &[f64]) -> Flow,
    ) -> Flow {
        let (mut times, mut values) = (Vec::new(), Vec::new());
        let mut wanted = query.count.min(WINDOW_ROWS);
        loop {
            let start = self.window_start(query, to, wanted).max(from);
            self.run_forwards(query, (start, to), budget, &mut |time, row| {
                times.push(time);
                values.extend_from_slice(row);
                Continue(())
            })?;
            let mut rows = times.iter().zip(values.chunks(query.width())).rev();
            rows.try_for_each(|(time, row)| emit(*time, row))?;
            if start == from {
                return Continue(());
            }
            times.clear();
            values.clear();
            (to, wanted) = (start - 1, (2 * wanted).min(WINDOW_ROWS));
        }
    }

    /// Where a window must start that ends at `to`, and has about so many rows.
    fn window_start(&self, query: &Query, to: u64, rows: u64) -> u64 {
        let mut samples = 0;
        let enough = self.blocks(0, to).rev().find(|block| {
            samples += block.count() as u64;
            samples >= rows
        });
        let by_samples = enough.map_or(0, |block| block.first().time);
        let Some(Aggregation { buckets, reports_empty, .. }) = query.aggregation else {
            return by_samples;
        };
        let by_buckets = to.saturating_sub(rows.saturating_mul(buckets.duration));
        buckets.around(if reports_empty { by_buckets } else { by_buckets.min(by_samples) }).0
    }
}

/// How many samples are older than `time`. It is quick for a few, unlike a binary search.
#[inline]
fn count_before(samples: &[Sample], time: u64) -> usize {
    let (runs, _) = samples.as_chunks::<8>();
    let skipped = 8 * runs.iter().take_while(|run| run[7].time < time).count();
    skipped + samples[skipped..].iter().take_while(|it| it.time < time).count()
}

/// The aggregation of one bucket after the other.
struct Bucketing<'a> {
    view: View<'a>,
    query: &'a Query,
    aggregation: &'a Aggregation,
    budget: &'a Budget,
    start: u64,
    end: u64,
    accumulators: SmallVec<[Accumulator; 2]>,
    row: SmallVec<[f64; 8]>,
    has_twa: bool,
    /// The last sample so far that is not NaN.
    previous: Option<Sample>,
    /// The first such sample from `end` on, once it has been looked for.
    next: Option<Option<Sample>>,
}

impl<'a> Bucketing<'a> {
    fn new(
        view: View<'a>,
        query: &'a Query,
        aggregation: &'a Aggregation,
        from: u64,
        budget: &'a Budget,
    ) -> Outcome<Self> {
        let has = |aggregator| aggregation.aggregators.contains(&aggregator);
        let has_twa = has(Aggregator::Twa);
        let looks_back = has_twa || (aggregation.reports_empty && has(Aggregator::Last));
        let previous = if looks_back { view.before(query, from, true, budget)? } else { None };
        let accumulators = aggregation.aggregators.iter().map(|it| Accumulator::new(*it, 0, None));
        let mut buckets = Self {
            view,
            query,
            aggregation,
            budget,
            start: 0,
            end: 0,
            accumulators: accumulators.collect(),
            row: SmallVec::new(),
            has_twa,
            previous,
            next: None,
        };
        buckets.open(from);
        Ok(buckets)
    }

    #[inline]
    fn open(&mut self, time: u64) {
        // Mostly it is the very next bucket, which takes no division.
        let duration = self.aggregation.buckets.duration;
        (self.start, self.end) = match time.checked_sub(self.end) {
            Some(into) if into < duration && self.end > 0 => (self.end, self.end + duration),
            _ => self.aggregation.buckets.around(time),
        };
        let (start, previous) = (self.start.max(self.query.from), self.previous);
        for accumulator in &mut self.accumulators {
            *accumulator = Accumulator::new(accumulator.aggregator, start, previous);
        }
    }

    #[inline]
    fn add(&mut self, samples: &[Sample]) {
        self.accumulators.iter_mut().for_each(|accumulator| accumulator.add(samples));
        self.previous = samples.iter().rfind(|it| !it.value.is_nan()).copied().or(self.previous);
    }

    /// Closes the buckets before that of `sample`, and opens that one.
    #[inline]
    fn close_before(&mut self, sample: Sample, emit: &mut impl FnMut(u64, &[f64]) -> Flow) -> Flow {
        if !sample.value.is_nan() {
            self.next = Some(Some(sample));
        }
        while sample.time >= self.end {
            self.close(emit)?;
            self.open(if self.aggregation.reports_empty { self.end } else { sample.time });
        }
        Continue(())
    }

    fn close_through(&mut self, to: u64, emit: &mut impl FnMut(u64, &[f64]) -> Flow) -> Flow {
        self.close(emit)?;
        while self.aggregation.reports_empty && self.end <= to {
            self.open(self.end);
            self.close(emit)?;
        }
        Continue(())
    }

    #[inline]
    fn close(&mut self, emit: &mut impl FnMut(u64, &[f64]) -> Flow) -> Flow {
        let reports_empty = self.aggregation.reports_empty;
        if !reports_empty && self.accumulators.iter().all(Accumulator::is_empty) {
            return Continue(());
        }
        flow(self.budget.spend(Budget::PER_ROW))?;
        if self.has_twa && self.next.is_none_or(|next| next.is_some_and(|it| it.time < self.end)) {
            let from = self.end.min(self.query.to + 1);
            self.next = Some(attempt(self.view.after(self.query, from, true, self.budget))?);
        }
        let (end, next) = (self.end.min(self.query.to), self.next.flatten());
        self.row.clear();
        for accumulator in &self.accumulators {
            let carries_on = accumulator.aggregator == Aggregator::Last && accumulator.is_empty();
            self.row.push(match self.previous {
                Some(previous) if carries_on && reports_empty => previous.value,
                _ => accumulator.result(end, next),
            });
        }
        emit((self.start + self.aggregation.offset).min(Sample::MAX_TIME), &self.row)
    }
}
