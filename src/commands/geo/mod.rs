//! Places on the Earth, kept in a sorted set with a geohash for each score.

mod area;
mod members;
mod polygon;
mod search;

use std::io::Write;

use arrayvec::ArrayVec;

use crate::commands::prelude::*;
use crate::types::geo_point::{Point, metres_per};

fn parse_point(args: &mut Args) -> Outcome<Point> {
    let (longitude, latitude) = (args.double()?, args.double()?);
    Point::new(longitude, latitude).ok_or_else(|| {
        Error::new(format_args!("invalid longitude,latitude pair {longitude:.6},{latitude:.6}"))
    })
}

/// Reads a unit of length, and returns how many meters it is.
fn parse_unit(args: &mut Args) -> Outcome<f64> {
    args.next()
        .and_then(metres_per)
        .ok_or_else(|| Error::new("unsupported unit provided. please use M, KM, FT, MI"))
}

fn reply_point(reply: &mut Reply, point: Point) -> Outcome {
    reply.array(2)?;
    reply.double(point.longitude)?;
    reply.double(point.latitude)
}

/// Writes a distance as a string with four decimals, in RESP3 too.
fn reply_distance(reply: &mut Reply, distance: f64) -> Outcome {
    let (scaled, mut text) = ((distance * 1e4).round_ties_even() as u64, ArrayVec::<u8, 24>::new());
    write!(text, "{}.{:04}", scaled / 10_000, scaled % 10_000).expect("a u64 has 20 digits");
    reply.bulk(&*text)
}

pub fn commands() -> Vec<Command> {
    [members::commands, search::commands].iter().flat_map(|table| table()).collect()
}
