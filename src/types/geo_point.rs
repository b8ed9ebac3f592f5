//! Points, the distances between them, and their 52-bit geohashes.
//!
//! Scores are stored and distances are compared by clients, so each formula rounds as Redis's does.

use std::ops::Range;

pub const EARTH_RADIUS: f64 = 6_372_797.560_856;
/// How many times a geohash halves each axis.
pub const FULL_DEPTH: u32 = 26;
pub const LONGITUDE: Axis = Axis { limit: 180.0 };
/// As far as the Web Mercator map goes.
pub const LATITUDE: Axis = Axis { limit: 85.051_128_78 };

/// How many meters a unit of length is.
pub fn metres_per(unit: &[u8]) -> Option<f64> {
    let units = [("m", 1.0), ("km", 1000.0), ("ft", 0.3048), ("mi", 1609.34)];
    units.iter().find(|(name, _)| unit.eq_ignore_ascii_case(name.as_bytes())).map(|unit| unit.1)
}

/// The degrees from `-limit` to `limit`, which at some depth are cut into `2^depth` slices.
#[derive(Clone, Copy)]
pub struct Axis {
    pub limit: f64,
}

impl Axis {
    /// The upper limit itself lies in an extra slice, just past the last.
    pub fn slice_of(self, degrees: f64, depth: u32) -> i64 {
        ((degrees + self.limit) / (2.0 * self.limit) * f64::from(1 << depth)).floor() as i64
    }

    pub fn start_of(self, slice: i64, depth: u32) -> f64 {
        -self.limit + slice as f64 / f64::from(1 << depth) * (2.0 * self.limit)
    }

    pub fn middle_of(self, slice: i64) -> f64 {
        let ends = self.start_of(slice, FULL_DEPTH) + self.start_of(slice + 1, FULL_DEPTH);
        (ends / 2.0).clamp(-self.limit, self.limit)
    }
}

const MASKS: [u64; 6] = [
    0x5555_5555_5555_5555,
    0x3333_3333_3333_3333,
    0x0f0f_0f0f_0f0f_0f0f,
    0x00ff_00ff_00ff_00ff,
    0x0000_ffff_0000_ffff,
    0x0000_0000_ffff_ffff,
];

/// The bits of a column and a row in turn, the row's lowest.
fn interleave(column: i64, row: i64) -> u64 {
    let spread = |slice: i64| {
        (0..5).rev().fold(slice as u64, |bits, level| (bits | bits << (1 << level)) & MASKS[level])
    };
    spread(column) << 1 | spread(row)
}

/// The scores of the points in one cell of the grid of this depth.
pub fn scores_of_cell(column: i64, row: i64, depth: u32) -> Range<f64> {
    let (hash, shift) = (interleave(column, row), 2 * (FULL_DEPTH - depth));
    (hash << shift) as f64..((hash + 1) << shift) as f64
}

fn even_bits(hash: u64) -> i64 {
    (0..5).fold(hash & MASKS[0], |bits, level| (bits | bits >> (1 << level)) & MASKS[level + 1])
        as i64
}

#[derive(Clone, Copy, Debug)]
pub struct Point {
    pub longitude: f64,
    pub latitude: f64,
}

impl Point {
    pub fn new(longitude: f64, latitude: f64) -> Option<Self> {
        (longitude.abs() <= LONGITUDE.limit && latitude.abs() <= LATITUDE.limit)
            .then_some(Self { longitude, latitude })
    }

    /// The middle of a geohash's cell. Any score gives some point.
    pub fn from_score(score: f64) -> Self {
        let hash = score as u64;
        Self {
            longitude: LONGITUDE.middle_of(even_bits(hash >> 1)),
            latitude: LATITUDE.middle_of(even_bits(hash)),
        }
    }

    pub fn score(self) -> f64 {
        self.hash(LATITUDE) as f64
    }

    fn hash(self, latitudes: Axis) -> u64 {
        let column = LONGITUDE.slice_of(self.longitude, FULL_DEPTH);
        interleave(column, latitudes.slice_of(self.latitude, FULL_DEPTH))
    }

    /// The standard geohash, whose latitudes reach the poles. The bits run out before its last
    /// character, which is always 0.
    pub fn geohash(self) -> [u8; 11] {
        const DIGITS: &[u8; 32] = b"0123456789bcdefghjkmnpqrstuvwxyz";
        let hash = self.hash(Axis { limit: 90.0 });
        std::array::from_fn(|index| match 47usize.checked_sub(5 * index) {
            Some(shift) => DIGITS[(hash >> shift) as usize % 32],
            None => b'0',
        })
    }

    /// The meters along a meridian to the other's latitude.
    pub fn north_south_distance(self, other: Self) -> f64 {
        EARTH_RADIUS * (other.latitude.to_radians() - self.latitude.to_radians()).abs()
    }

    /// The meters along a great circle, by the haversine formula.
    pub fn distance(self, other: Self) -> f64 {
        let across = ((other.longitude.to_radians() - self.longitude.to_radians()) / 2.0).sin();
        if across == 0.0 {
            return self.north_south_distance(other);
        }
        let (from, to) = (self.latitude.to_radians(), other.latitude.to_radians());
        let along = ((to - from) / 2.0).sin();
        let haversine = along * along + from.cos() * to.cos() * across * across;
        2.0 * EARTH_RADIUS * haversine.sqrt().min(1.0).asin()
    }
}
