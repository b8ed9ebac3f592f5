//! Circles and boxes, and the ranges of scores that cover them.
//!
//! An area is covered by the cells of one grid that touch its exact bounds, so nothing is missed
//! across a pole or the date line. An unsorted search replies in the order of its cells, so the
//! grid is as fine as the one that Redis picks, and the nine nearest cells come in Redis's order.

use std::f64::consts::FRAC_PI_2;
use std::ops::{Range, RangeInclusive};

use smallvec::SmallVec;

use crate::types::geo_point::{
    Axis, EARTH_RADIUS, FULL_DEPTH, LATITUDE, LONGITUDE, Point, scores_of_cell,
};

/// Steps east and north from the centre's cell.
const NEAREST: [(i64, i64); 9] =
    [(0, 0), (0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)];
/// Degrees added to the bounds, far above any rounding error and far below the finest cell.
const MARGIN: f64 = 1e-9;

/// Sizes are in meters.
#[derive(Clone, Copy, Debug)]
pub enum Shape {
    Circle { radius: f64 },
    Box { width: f64, height: f64 },
}

#[derive(Clone, Copy, Debug)]
pub struct Area {
    pub centre: Point,
    pub shape: Shape,
}

impl Area {
    /// How far a point is from the centre, if it is in the area.
    pub fn distance_within(self, point: Point) -> Option<f64> {
        match self.shape {
            Shape::Circle { radius } => {
                Some(self.centre.distance(point)).filter(|distance| *distance <= radius)
            }
            Shape::Box { width, height } => {
                let on_centre_meridian = Point { longitude: self.centre.longitude, ..point };
                (point.north_south_distance(self.centre) <= height / 2.0
                    && point.distance(on_centre_meridian) <= width / 2.0)
                    .then(|| self.centre.distance(point))
            }
        }
    }

    /// The meters from the centre to the sides, to the top, and to the farthest point.
    fn half_sizes(self) -> (f64, f64, f64) {
        match self.shape {
            Shape::Circle { radius } => (radius, radius, radius),
            Shape::Box { width, height } => {
                let (side, top) = (width / 2.0, height / 2.0);
                (side, top, (side * side + top * top).sqrt())
            }
        }
    }

    /// The most degrees of longitude and of latitude between the centre and a point inside.
    fn spread(self) -> (f64, f64) {
        let (side, top, _) = self.half_sizes();
        let (side, top) = (side / EARTH_RADIUS, top / EARTH_RADIUS);
        let latitude = self.centre.latitude.abs().to_radians();
        let widened = |angle: f64, latitude: f64| {
            let sine = angle.min(FRAC_PI_2).sin() / latitude.cos();
            (sine < 1.0).then(|| sine.asin().to_degrees())
        };
        let across = match self.shape {
            Shape::Circle { .. } => widened(side, latitude),
            Shape::Box { .. } => {
                let polar_edge = (latitude + top).min(LATITUDE.limit.to_radians());
                widened(side / 2.0, polar_edge).map(|half| 2.0 * half)
            }
        };
        (across.unwrap_or(180.0) + MARGIN, top.to_degrees().min(180.0) + MARGIN)
    }

    /// The depth of a grid in which about three cells span the area.
    fn depth(self) -> u32 {
        const HALF_EQUATOR: f64 = 20_037_726.37;
        let (side, top, farthest) = self.half_sizes();
        let latitude = self.centre.latitude.abs();
        let doublings = (0..32).take_while(|n| farthest * 2f64.powi(*n) < HALF_EQUATOR).count();
        let polar = usize::from(latitude > 66.0) + usize::from(latitude > 80.0);
        let depth = (doublings.saturating_sub(1 + polar) as u32).clamp(1, FULL_DEPTH);

        let along = (top / EARTH_RADIUS).to_degrees();
        let across = (side / EARTH_RADIUS / (latitude + along).to_radians().cos()).to_degrees();
        let overhangs = |axis: Axis, centre: f64, spread: f64| {
            let slice = |step: i64| (axis.slice_of(centre, depth) + step).rem_euclid(1 << depth);
            axis.start_of(slice(1) + 1, depth) < centre + spread
                || axis.start_of(slice(-1), depth) > centre - spread
        };
        let is_too_fine = overhangs(LONGITUDE, self.centre.longitude, across)
            || overhangs(LATITUDE, self.centre.latitude, along);
        (depth - u32::from(is_too_fine)).max(1)
    }

    /// Disjoint ranges of scores that hold every point of the area.
    pub fn cover(self) -> impl Iterator<Item = Range<f64>> {
        let (depth, (across, along)) = (self.depth(), self.spread());
        let (side, Point { longitude, latitude }) = (1 << depth, self.centre);
        let slices = |axis: Axis, centre: f64, spread: f64| -> RangeInclusive<i64> {
            axis.slice_of(centre - spread, depth)..=axis.slice_of(centre + spread, depth)
        };
        let (columns, rows) =
            (slices(LONGITUDE, longitude, across), slices(LATITUDE, latitude, along));

        let mut cells = SmallVec::<[(i64, i64); 16]>::new();
        for row in rows.filter(|row| (0..=side).contains(row)) {
            cells.extend(
                columns.clone().take(side as usize).map(|column| (column.rem_euclid(side), row)),
            );
            // Longitude 180 has a column of its own.
            if columns.contains(&side) || columns.contains(&-1) {
                cells.push((side, row));
            }
        }
        let (column, row) =
            (LONGITUDE.slice_of(longitude, depth), LATITUDE.slice_of(latitude, depth));
        let nearest = NEAREST.map(|(east, north)| {
            ((column + east).rem_euclid(side), (row + north).rem_euclid(side))
        });
        cells.sort_by_key(|cell| nearest.iter().take_while(|near| *near != cell).count());
        cells.into_iter().map(move |(column, row)| scores_of_cell(column, row, depth))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Often at or near a limit.
    fn degrees(rng: &mut fastrand::Rng, axis: Axis) -> f64 {
        let inset = *rng.choice(&[0.0, 1e-7, 1e-3, 0.1, 1.0, 1.0]).unwrap() * rng.f64();
        axis.limit * (1.0 - inset) * if rng.bool() { 1.0 } else { -1.0 }
    }

    #[test]
    fn a_few_cells_cover_every_point_of_an_area_once() {
        let (mut rng, mut inside) = (fastrand::Rng::with_seed(1), 0);
        for _ in 0..4000 {
            let centre =
                Point::new(degrees(&mut rng, LONGITUDE), degrees(&mut rng, LATITUDE)).unwrap();
            let [width, height] = [(); 2].map(|()| 10f64.powf(rng.f64() * 9.0 - 1.0));
            let shape = if rng.bool() {
                Shape::Circle { radius: width }
            } else {
                Shape::Box { width, height }
            };
            let area = Area { centre, shape };
            let cover: Vec<_> = area.cover().collect();
            assert!(cover.len() <= 64, "{area:?} takes {} cells", cover.len());
            for _ in 0..60 {
                let mut near = |centre: f64, meters: f64| centre + (rng.f64() - 0.5) * meters / 1e4;
                let longitude = (near(centre.longitude, width) + 180.0).rem_euclid(360.0) - 180.0;
                let latitude = near(centre.latitude, area.half_sizes().1 / 3.0);
                let longitude =
                    if rng.u8(..8) == 0 { degrees(&mut rng, LONGITUDE) } else { longitude };
                let score =
                    Point { longitude, latitude: latitude.clamp(-LATITUDE.limit, LATITUDE.limit) }
                        .score();
                if area.distance_within(Point::from_score(score)).is_some() {
                    inside += 1;
                    let cells = cover.iter().filter(|scores| scores.contains(&score)).count();
                    assert_eq!(cells, 1, "{longitude},{latitude} in {area:?}");
                }
            }
        }
        assert!(inside > 20_000, "only {inside} points were inside");
    }
}
