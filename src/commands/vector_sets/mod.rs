//! The commands of vector sets.

pub mod read;
pub mod similar;
pub mod write;

use crate::commands::prelude::*;
use crate::text::number::{parse_f64, parse_i64};
use crate::types::vector_set::{MAX_DIMENSIONS, VectorSet, floats};

type Stored = Box<VectorSet>;

const BAD_VECTOR: Error = Error::fixed("ERR invalid vector specification");
const MAX_EFFORT: usize = 1_000_000;

/// Reads an integer from 1 to `most`.
fn positive(args: &mut Args, most: usize) -> Option<usize> {
    let number = usize::try_from(parse_i64(args.bytes().ok()?)?).ok()?;
    (1..=most).contains(&number).then_some(number)
}

/// Reads `FP32 blob` or `VALUES count number…`.
fn vector(args: &mut Args) -> Option<Vec<f32>> {
    if args.eat("FP32") {
        let blob = args.bytes().ok()?;
        let is_sound = blob.len() % 4 == 0 && (1..=MAX_DIMENSIONS).contains(&(blob.len() / 4));
        return is_sound.then(|| floats(blob).collect());
    }
    let count = args.eat("VALUES").then(|| positive(args, MAX_DIMENSIONS))??;
    (0..count).map(|_| Some(parse_f64(args.bytes().ok()?)? as f32)).collect()
}

/// Whether the vector has a direction that can be worked out.
fn is_finite(vector: &[f32]) -> bool {
    vector.iter().map(|number| number * number).sum::<f32>().is_finite()
}

fn dimension_mismatch(given: usize, set: &VectorSet) -> Error {
    Error::new(format!(
        "Vector dimension mismatch - got {given} but set has {}",
        set.space.dimensions
    ))
}
