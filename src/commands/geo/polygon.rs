//! Polygons, and the ranges of scores that cover them.
//!
//! As in GeoJSON, an edge is a straight line in longitude and latitude, so none crosses the date
//! line. Where edges cross each other, a point is inside if an odd number of them lie to its east.

use std::ops::{Range, RangeInclusive};

use crate::types::geo_point::{Axis, FULL_DEPTH, LATITUDE, LONGITUDE, Point, scores_of_cell};

pub struct Polygon {
    /// There are at least three.
    vertices: Vec<Point>,
    /// Distances are measured from here.
    centroid: Point,
}

impl Polygon {
    pub fn new(vertices: Vec<Point>) -> Self {
        let mut sum = [0.0; 3];
        for vertex in &vertices {
            let (east, north) = (vertex.longitude.to_radians(), vertex.latitude.to_radians());
            sum[0] += north.cos() * east.cos();
            sum[1] += north.cos() * east.sin();
            sum[2] += north.sin();
        }
        let [x, y, z] = sum.map(|total| total / vertices.len() as f64);
        let (east, north) = (y.atan2(x), z.atan2((x * x + y * y).sqrt()));
        let centroid = Point { longitude: east.to_degrees(), latitude: north.to_degrees() };
        Self { vertices, centroid }
    }

    /// How far a point is from the centroid, if it is in the polygon.
    pub fn distance_within(&self, point: Point) -> Option<f64> {
        let edges = self.vertices.iter().cycle().skip(1).zip(&self.vertices);
        let to_the_east = edges.filter(|(from, to)| {
            let (across, up) = (to.longitude - from.longitude, to.latitude - from.latitude);
            (from.latitude > point.latitude) != (to.latitude > point.latitude)
                && point.longitude < across * (point.latitude - from.latitude) / up + from.longitude
        });
        (to_the_east.count() % 2 == 1).then(|| self.centroid.distance(point))
    }

    /// Disjoint ranges of scores that hold every point of the polygon: the cells that its bounding
    /// box touches, in the finest grid where those are few.
    pub fn cover(&self) -> impl Iterator<Item = Range<f64>> + use<> {
        const MOST_CELLS: i64 = 32;
        let extent = |degrees: fn(&Point) -> f64| {
            let all = self.vertices.iter().map(degrees);
            [all.clone().fold(f64::MAX, f64::min), all.fold(f64::MIN, f64::max)]
        };
        let (across, up) = (extent(|it| it.longitude), extent(|it| it.latitude));
        let slices = |axis: Axis, [low, high]: [f64; 2], depth| {
            axis.slice_of(low, depth)..=axis.slice_of(high, depth)
        };
        let grid = |depth| (slices(LONGITUDE, across, depth), slices(LATITUDE, up, depth));
        let count = |slices: RangeInclusive<i64>| slices.end() - slices.start() + 1;
        let is_coarse = |depth: &u32| count(grid(*depth).0) * count(grid(*depth).1) <= MOST_CELLS;
        let depth = (1..=FULL_DEPTH).take_while(is_coarse).last().unwrap_or(1);
        let (columns, rows) = grid(depth);
        rows.flat_map(move |row| columns.clone().map(move |it| scores_of_cell(it, row, depth)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_cover_holds_every_point_of_a_polygon_once() {
        let (mut rng, mut inside) = (fastrand::Rng::with_seed(1), 0);
        for _ in 0..2000 {
            let size = 10f64.powf(rng.f64() * 8.0 - 5.0);
            let centre = [LONGITUDE, LATITUDE].map(|axis| axis.limit * (rng.f64() * 2.0 - 1.0));
            let mut point = || {
                let [longitude, latitude] =
                    [(centre[0], LONGITUDE), (centre[1], LATITUDE)].map(|(at, axis)| {
                        (at + size * (rng.f64() - 0.5)).clamp(-axis.limit, axis.limit)
                    });
                Point { longitude, latitude }
            };
            let polygon = Polygon::new((0..5).map(|_| point()).collect());
            for score in (0..30).map(|_| point().score()) {
                if polygon.distance_within(Point::from_score(score)).is_some() {
                    inside += 1;
                    assert_eq!(polygon.cover().filter(|cell| cell.contains(&score)).count(), 1);
                }
            }
        }
        assert!(inside > 5000, "only {inside} points were inside");
    }
}
