//! Estimates from a t-digest's centroids.
//!
//! Half of a centroid's weight lies on each side of its mean, and values are interpolated between
//! the means. A centroid of one observation is exact, and so are the least and the greatest.

use super::t_digest::Centroid;

#[derive(Clone, Copy)]
struct Point {
    mean: f64,
    weight: f64,
    /// The weight of the centroids before it.
    before: f64,
}

impl Point {
    fn middle(self) -> f64 {
        self.before + self.weight / 2.0
    }

    /// The weight on each side of the mean that is not spread towards the neighbour.
    fn exact_half(self) -> f64 {
        if self.weight == 1.0 { 0.5 } else { 0.0 }
    }
}

pub struct Distribution {
    /// There is at least one.
    points: Vec<Point>,
    total: f64,
    min: f64,
    max: f64,
}

impl Distribution {
    pub(super) fn new(centroids: &[Centroid], min: f64, max: f64) -> Option<Self> {
        let mut total = 0.0;
        let points = centroids.iter().map(|Centroid { mean, weight }| {
            let point = Point { mean: *mean, weight: *weight as f64, before: total };
            total += point.weight;
            point
        });
        let points: Vec<_> = points.collect();
        (!points.is_empty()).then_some(Self { points, total, min, max })
    }

    fn ends(&self) -> (Point, Point) {
        (self.points[0], self.points[self.points.len() - 1])
    }

    /// The neighbours between which `is_before` turns false, if there are two such.
    fn around(&self, is_before: impl Fn(&Point) -> bool) -> Option<(Point, Point)> {
        let next = self.points.partition_point(is_before);
        Some((self.points[next.checked_sub(1)?], *self.points.get(next)?))
    }

    /// The value below which this fraction of the observations lies.
    pub fn quantile(&self, fraction: f64) -> f64 {
        let (rank, (first, last)) = (fraction * self.total, self.ends());
        if self.points.len() == 1 {
            return first.mean;
        }
        if rank < 1.0 {
            return self.min;
        }
        if rank < first.weight / 2.0 {
            return self.min + (rank - 1.0) / (first.weight / 2.0 - 1.0) * (first.mean - self.min);
        }
        let above = self.total - rank;
        if above < 1.0 || (above == 1.0 && last.weight > 1.0) {
            return self.max;
        }
        if above <= last.weight / 2.0 {
            return self.max - (above - 1.0) / (last.weight / 2.0 - 1.0) * (self.max - last.mean);
        }
        let Some((left, right)) = self.around(|point| point.middle() <= rank) else {
            return self.max;
        };
        let past_left = rank - left.middle() - left.exact_half();
        let short_of_right = right.middle() - rank - right.exact_half();
        if past_left < 0.0 {
            return left.mean;
        }
        if short_of_right <= 0.0 {
            return right.mean;
        }
        let mean =
            (left.mean * short_of_right + right.mean * past_left) / (short_of_right + past_left);
        mean.min(right.mean).max(left.mean)
    }

    /// The fraction of the observations that are below `value`, and half of those that equal it.
    pub fn cdf(&self, value: f64) -> f64 {
        let (first, last) = self.ends();
        if value < self.min || value > self.max {
            return f64::from(value > self.max);
        }
        if self.points.len() == 1 {
            return 0.5;
        }
        let in_tail = |end: f64, point: Point| {
            let spread = (value - end) / (point.mean - end) * (point.weight / 2.0 - 1.0);
            (if value == end { 0.5 } else { 1.0 + spread }) / self.total
        };
        if value < first.mean {
            return in_tail(self.min, first);
        }
        if value > last.mean {
            return 1.0 - in_tail(self.max, last);
        }
        let start = self.points.partition_point(|point| point.mean < value);
        let end = self.points.partition_point(|point| point.mean <= value);
        if start < end && start + 1 < self.points.len() {
            let (first, last) = (self.points[start], self.points[end - 1]);
            return (first.before + (last.before + last.weight - first.before) / 2.0) / self.total;
        }
        let Some((left, right)) = self.around(|point| point.mean <= value) else {
            return 1.0 - 0.5 / self.total;
        };
        let spread = (left.weight + right.weight) / 2.0 - left.exact_half() - right.exact_half();
        let part = spread * (value - left.mean) / (right.mean - left.mean);
        // The distance between two huge values may overflow.
        let part = if part.is_finite() { part } else { spread / 2.0 };
        (left.middle() + left.exact_half() + part) / self.total
    }

    /// The mean of the observations between two quantiles.
    pub fn trimmed_mean(&self, low: f64, high: f64) -> f64 {
        if let [only] = self.points[..] {
            return only.mean;
        }
        let (from, to) = ((self.total * low).floor(), (self.total * high).ceil());
        let points = self.points.iter().take_while(|point| point.before < to);
        let (sum, count) = points.fold((0.0, 0.0), |(sum, count), point| {
            let past_low = point.weight - (from - point.before).max(0.0).min(point.weight);
            let weight = past_low.min(to - point.before);
            (sum + point.mean * weight, count + weight)
        });
        sum / count
    }
}
