//! The aggregators, and the buckets of time that they sum up.

use super::Sample;

/// Numbered as in RDB files.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Aggregator {
    Min = 1,
    Max,
    Sum,
    Avg,
    Count,
    First,
    Last,
    Range,
    StdP,
    StdS,
    VarP,
    VarS,
    /// The time-weighted average.
    Twa,
    CountNan,
    CountAll,
}

use Aggregator::*;

impl Aggregator {
    pub const ALL: [(Self, &str); 15] = [
        (Min, "min"),
        (Max, "max"),
        (Sum, "sum"),
        (Avg, "avg"),
        (Count, "count"),
        (First, "first"),
        (Last, "last"),
        (Range, "range"),
        (StdP, "std.p"),
        (StdS, "std.s"),
        (VarP, "var.p"),
        (VarS, "var.s"),
        (Twa, "twa"),
        (CountNan, "countnan"),
        (CountAll, "countall"),
    ];

    pub fn parse(text: &[u8]) -> Option<Self> {
        let found = Self::ALL.iter().find(|(_, name)| name.as_bytes().eq_ignore_ascii_case(text));
        found.map(|(aggregator, _)| *aggregator)
    }

    pub fn name(self) -> &'static str {
        Self::ALL[self as usize - 1].1
    }

    /// Whether it can combine series, in which samples have no order.
    pub fn is_reducer(self) -> bool {
        !matches!(self, First | Last | Twa)
    }

    pub fn counts(self) -> bool {
        matches!(self, Count | CountNan | CountAll)
    }
}

/// Spans of `duration` milliseconds, one of which starts at `alignment`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Buckets {
    pub duration: u64,
    pub alignment: u64,
}

impl Buckets {
    /// The start of the bucket that holds `time`, and that of the next. The first bucket is cut
    /// off at 0.
    #[inline]
    pub fn around(self, time: u64) -> (u64, u64) {
        let offset = time.abs_diff(self.alignment) % self.duration;
        let is_behind = time < self.alignment && offset > 0;
        let into = if is_behind { self.duration - offset } else { offset };
        (time.saturating_sub(into), time + (self.duration - into))
    }
}

/// What an aggregator has made of some values. `first` and `second` mean:
///
/// | aggregator | `first` | `second` |
/// | --- | --- | --- |
/// | min, max, range | the greatest | the least |
/// | sum, first, last | the result | |
/// | avg | the sum, or the mean once that would overflow | 1 from then on |
/// | std, var | the sum | the sum of the squares |
/// | twa | the area under the line through the samples | |
#[derive(Clone, Copy, Default)]
pub struct Totals {
    /// How many values the aggregator has taken: for most, those that are not NaN.
    pub count: u64,
    pub first: f64,
    pub second: f64,
}

impl Totals {
    /// For any aggregator but `twa`.
    #[inline]
    pub fn add(&mut self, aggregator: Aggregator, samples: &[Sample]) {
        let Self { mut count, mut first, mut second } = *self;
        if count == 0 && matches!(aggregator, Min | Max | Range) {
            (first, second) = (f64::NEG_INFINITY, f64::INFINITY);
        }
        let values = samples.iter().map(|sample| sample.value);
        let numbers = values.clone().filter(|value| !value.is_nan());
        match aggregator {
            CountAll => count += samples.len() as u64,
            CountNan => count += values.filter(|value| value.is_nan()).count() as u64,
            Count | Twa => count += numbers.count() as u64,
            Sum => numbers.for_each(|value| (count, first) = (count + 1, first + value)),
            Last => numbers.for_each(|value| (count, first) = (count + 1, value)),
            First => numbers.for_each(|value| {
                (count, first) = (count + 1, if count == 0 { value } else { first })
            }),
            Min | Max | Range => numbers.for_each(|value| {
                count += 1;
                first = if value > first { value } else { first };
                second = if value < second { value } else { second };
            }),
            StdP | StdS | VarP | VarS => numbers.for_each(|value| {
                (count, first, second) = (count + 1, first + value, second + value * value)
            }),
            Avg => {
                numbers.clone().for_each(|value| (count, first) = (count + 1, first + value));
                if second != 0.0 || !first.is_finite() {
                    return numbers.for_each(|value| self.add_to_large_mean(value));
                }
            }
        }
        *self = Self { count, first, second };
    }

    #[cold]
    fn add_to_large_mean(&mut self, value: f64) {
        let before = self.count as f64;
        self.count += 1;
        if self.second != 0.0 {
            self.first = self.first / (before + 1.0) * before + value / (before + 1.0);
        } else if (self.first + value).is_finite() {
            self.first += value;
        } else {
            (self.first, self.second) = (self.first / (before + 1.0) + value / (before + 1.0), 1.0);
        }
    }

    #[inline]
    pub fn result(&self, aggregator: Aggregator) -> f64 {
        let (count, Self { first, second, .. }) = (self.count as f64, *self);
        let variance = |is_of_sample: bool| {
            let mean = first / count;
            let variance = (second - 2.0 * first * first / count + mean * mean * count) / count;
            match () {
                // Rounding can take it below zero.
                _ if self.count == 1 || variance < 0.0 => 0.0,
                _ if is_of_sample => variance * count / (count - 1.0),
                _ => variance,
            }
        };
        match aggregator {
            Count | CountNan | CountAll => count,
            Sum => first,
            _ if self.count == 0 => f64::NAN,
            Avg if second == 0.0 => first / count,
            Avg | Max | First | Last | Twa => first,
            Min => second,
            Range => first - second,
            VarP | VarS => variance(aggregator == VarS),
            StdP | StdS => variance(aggregator == StdS).sqrt(),
        }
    }
}

/// The value at `time` on the line through two samples.
fn interpolate(before: Sample, after: Sample, time: u64) -> f64 {
    let elapsed = time as f64 - before.time as f64;
    before.value + elapsed * (after.value - before.value) / after.time.abs_diff(before.time) as f64
}

fn area(from: Sample, to: Sample) -> f64 {
    (from.value + to.value) * to.time.abs_diff(from.time) as f64 / 2.0
}

/// One aggregator's work on one bucket.
#[derive(Clone, Copy)]
pub struct Accumulator {
    pub aggregator: Aggregator,
    pub(super) totals: Totals,
    /// For `twa`: where the area begins, and the last sample so far, which may be before the bucket.
    pub(super) since: u64,
    pub(super) previous: Option<Sample>,
}

impl Accumulator {
    /// `previous` is the last sample before `start` that is not NaN. Only `twa` needs it.
    pub fn new(aggregator: Aggregator, start: u64, previous: Option<Sample>) -> Self {
        Self { aggregator, totals: Totals::default(), since: start, previous }
    }

    /// Whether it has had no value that its aggregator takes.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.totals.count == 0
    }

    #[inline]
    pub fn add(&mut self, samples: &[Sample]) {
        if self.aggregator != Twa {
            return self.totals.add(self.aggregator, samples);
        }
        for sample in samples.iter().filter(|sample| !sample.value.is_nan()) {
            match self.previous.replace(*sample) {
                None => self.since = sample.time,
                Some(previous) if self.is_empty() => {
                    let value = interpolate(previous, *sample, self.since);
                    self.totals.first += area(Sample { time: self.since, value }, *sample);
                }
                Some(previous) => self.totals.first += area(previous, *sample),
            }
            self.totals.count += 1;
        }
    }

    /// `next` is the first sample from `end` on that is not NaN. Only `twa` needs the two.
    #[inline]
    pub fn result(&self, end: u64, next: Option<Sample>) -> f64 {
        if self.aggregator != Twa {
            return self.totals.result(self.aggregator);
        }
        let (total, until) = match (self.previous, next) {
            (Some(previous), Some(next)) if self.is_empty() => {
                let [start, end] = [self.since, end].map(|time| interpolate(previous, next, time));
                return (start + end) / 2.0;
            }
            (Some(previous), Some(next)) => {
                let edge = Sample { time: end, value: interpolate(previous, next, end) };
                (self.totals.first + area(previous, edge), end)
            }
            (Some(previous), None) if !self.is_empty() => (self.totals.first, previous.time),
            _ => return f64::NAN,
        };
        match until.abs_diff(self.since) {
            0 => self.previous.map_or(f64::NAN, |only| only.value),
            span => total / span as f64,
        }
    }
}
