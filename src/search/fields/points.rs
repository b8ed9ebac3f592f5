//! Points on the map as codes that sort by latitude, so that a circle lies in one range of them.

use std::ops::RangeInclusive;

use super::numbers::Code;
use crate::search::query::Circle;
use crate::text::number::parse_f64;
use crate::types::geo_point::{EARTH_RADIUS, FULL_DEPTH, LATITUDE, LONGITUDE, Point};

/// Reads `longitude,latitude`. Points are as precise as those of GEOADD.
pub fn parse_point(text: &[u8]) -> Result<Code, String> {
    let comma = text.iter().position(|byte| matches!(byte, b',' | b' '));
    let pair =
        comma.and_then(|at| parse_f64(&text[..at]).zip(parse_f64(text[at + 1..].trim_ascii())));
    let (longitude, latitude) = pair.ok_or("Invalid geo string")?;
    if Point::new(longitude, latitude).is_none() {
        return Err(format!("Invalid geo coordinates: {longitude:.6}, {latitude:.6}"));
    }
    Ok(row_of(latitude) | LONGITUDE.slice_of(longitude, FULL_DEPTH) as Code)
}

fn row_of(latitude: f64) -> Code {
    (LATITUDE.slice_of(latitude.clamp(-LATITUDE.limit, LATITUDE.limit), FULL_DEPTH) as Code) << 32
}

/// A query's circle, prepared to test points.
pub struct Disc {
    centre: Point,
    metres: f64,
    /// The band of latitudes that it lies in.
    pub codes: RangeInclusive<Code>,
    /// How many degrees of longitude it reaches to either side.
    reach: f64,
}

impl Disc {
    pub fn new(circle: Circle) -> Self {
        // A point may lie half a cell from where its code puts it.
        const MARGIN: f64 = 1e-5;
        let Circle { longitude, latitude, .. } = circle;
        let metres = circle.radius * circle.metres_per_unit;
        let angle = metres / EARTH_RADIUS;
        let degrees = angle.to_degrees() + MARGIN;
        let reach = match latitude.abs() + degrees < 90.0 {
            true => (angle.sin() / latitude.to_radians().cos()).asin().to_degrees() + MARGIN,
            false => 180.0,
        };
        let codes = row_of(latitude - degrees)..=row_of(latitude + degrees) | Code::from(u32::MAX);
        Self { centre: Point { longitude, latitude }, metres, codes, reach }
    }

    /// Whether a point is in its bounding box, which is quick to tell.
    #[inline]
    pub fn is_near(&self, code: Code) -> bool {
        let apart = (LONGITUDE.middle_of((code as u32).into()) - self.centre.longitude).abs();
        self.codes.contains(&code) && apart.min(360.0 - apart) <= self.reach
    }

    pub fn contains(&self, code: Code) -> bool {
        let point = || Point {
            longitude: LONGITUDE.middle_of((code as u32).into()),
            latitude: LATITUDE.middle_of((code >> 32) as i64),
        };
        self.is_near(code) && self.centre.distance(point()) <= self.metres
    }
}
