//! Compaction rules: each aggregates a series' samples into another series, a bucket at a time.
//!
//! A source names its destinations, and a destination its source. A rule is in force only while
//! both are in one database and name each other. So a key can go in any way without a visit to the
//! other, and the two can be loaded or migrated in either order.

use std::mem;
use std::sync::Arc;

use super::aggregate::Accumulator;
use super::{Aggregator, Buckets, Sample, Series, View};

#[derive(Clone)]
pub struct Rule {
    pub destination: Arc<[u8]>,
    pub aggregator: Aggregator,
    pub buckets: Buckets,
    /// The bucket of the newest sample, which the destination gets when a later one is begun.
    pub(super) open: Option<OpenBucket>,
}

#[derive(Clone, Copy)]
pub(super) struct OpenBucket {
    pub start: u64,
    pub end: u64,
    pub accumulator: Accumulator,
    /// The same before the newest sample, so that a counter can change that without a pass over the
    /// bucket. It is kept once there has been such a pass.
    before_newest: Option<Accumulator>,
}

/// A change that is due to a rule's destination.
#[derive(Clone, Copy)]
pub enum Compacted {
    /// A bucket has been closed.
    Closed(Sample),
    /// A bucket that was closed before has a new value.
    Revised(Sample),
    /// The buckets that start in this range have no samples any more.
    Emptied(u64, u64),
}

pub type Compactions = Vec<(Arc<[u8]>, Compacted)>;

impl OpenBucket {
    pub fn new(start: u64, end: u64, accumulator: Accumulator) -> Self {
        Self { start, end, accumulator, before_newest: None }
    }

    fn add(&mut self, sample: Sample) {
        self.before_newest = self.before_newest.and(Some(self.accumulator));
        self.accumulator.add(&[sample]);
    }

    fn result(&self, next: Option<Sample>) -> Option<Sample> {
        let value = self.accumulator.result(self.end, next.filter(|next| !next.value.is_nan()));
        (!self.accumulator.is_empty()).then_some(Sample { time: self.start, value })
    }
}

impl Rule {
    pub const MAX_PER_SOURCE: usize = 1024;

    pub fn new(destination: Arc<[u8]>, aggregator: Aggregator, buckets: Buckets) -> Self {
        Self { destination, aggregator, buckets, open: None }
    }

    /// What the open bucket would give now.
    pub fn latest(&self) -> Option<Sample> {
        self.open?.result(None)
    }

    /// Takes a sample that is newer than all others. Returns the bucket that it closes.
    #[inline]
    fn append(&mut self, sample: Sample) -> Option<Sample> {
        if let Some(open) = self.open.as_mut().filter(|open| sample.time < open.end) {
            open.add(sample);
            return None;
        }
        let (start, end) = self.buckets.around(sample.time);
        let previous = self.open.and_then(|open| open.accumulator.previous);
        let mut next =
            OpenBucket::new(start, end, Accumulator::new(self.aggregator, start, previous));
        next.add(sample);
        self.open.replace(next)?.result(Some(sample))
    }

    /// Aggregates the bucket around `time` anew, as far as the samples before `limit`.
    fn aggregate(&self, series: &Series, time: u64, limit: u64) -> OpenBucket {
        let (start, end) = self.buckets.around(time);
        let view = View::of(series);
        let previous = (self.aggregator == Aggregator::Twa).then(|| view.number_before(start));
        let mut accumulator = Accumulator::new(self.aggregator, start, previous.flatten());
        view.visit(start..end.min(limit), |samples| accumulator.add(samples));
        OpenBucket::new(start, end, accumulator)
    }

    /// The value of a closed bucket, from its samples as they are now.
    fn revise(&self, series: &Series, time: u64) -> Compacted {
        let bucket = self.aggregate(series, time, u64::MAX);
        let next = (self.aggregator == Aggregator::Twa)
            .then(|| series.samples_from(bucket.end).find(|sample| !sample.value.is_nan()));
        let emptied = Compacted::Emptied(bucket.start, bucket.start);
        bucket.result(next.flatten()).map_or(emptied, Compacted::Revised)
    }

    /// Makes the bucket of the newest sample the open one, from its samples as they are now.
    fn reopen(&mut self, series: &Series) {
        self.open = series.last().map(|last| {
            let mut open = self.aggregate(series, last.time, last.time);
            open.before_newest = Some(open.accumulator);
            open.add(last);
            open
        });
    }

    fn replace_newest(&mut self, series: &Series, sample: Sample) {
        // A pass leaves out what has expired, and a replica may be making one.
        match self.open.as_mut().filter(|open| open.start >= series.horizon()) {
            Some(OpenBucket { accumulator, before_newest: Some(before), .. }) => {
                *accumulator = *before;
                accumulator.add(&[sample]);
            }
            _ => self.reopen(series),
        }
    }
}

impl Series {
    pub fn rule_for(&self, destination: &[u8]) -> Option<&Rule> {
        self.rules.iter().find(|rule| *rule.destination == *destination)
    }

    fn update_rules(&mut self, mut update: impl FnMut(&mut Rule, &Self)) {
        let mut rules = mem::take(&mut self.rules);
        rules.iter_mut().for_each(|rule| update(rule, self));
        self.rules = rules;
    }

    /// Follows up a sample that has been put. `last` was the newest before it.
    pub(super) fn compact_sample(
        &mut self,
        sample: Sample,
        last: Option<Sample>,
        out: &mut Compactions,
    ) {
        self.update_rules(|rule, series| {
            let change = match last.filter(|last| sample.time <= last.time) {
                None => rule.append(sample).map(Compacted::Closed),
                Some(last) if sample.time == last.time => {
                    return rule.replace_newest(series, sample);
                }
                Some(last) if sample.time >= rule.buckets.around(last.time).0 => {
                    return rule.reopen(series);
                }
                Some(_) => Some(rule.revise(series, sample.time)),
            };
            out.extend(change.map(|change| (rule.destination.clone(), change)));
        });
    }

    pub(super) fn compact_deletion(&mut self, from: u64, to: u64, out: &mut Compactions) {
        self.update_rules(|rule, series| {
            let [first, last] = [from, to].map(|time| rule.buckets.around(time).0);
            let newest = series.last().map_or(0, |last| rule.buckets.around(last.time).0);
            let mut changes = vec![Compacted::Emptied(first, last)];
            let edges = [first, last].into_iter().filter(|start| *start < newest);
            changes.extend(edges.map(|start| rule.revise(series, start)));
            if let Some(was_open) = rule.open.map(|open| open.start).filter(|start| *start <= last)
            {
                if was_open > newest {
                    changes.push(Compacted::Emptied(newest, newest));
                }
                rule.reopen(series);
            }
            out.extend(changes.into_iter().map(|change| (rule.destination.clone(), change)));
        });
    }
}
