//! Reading the value of an option, with RediSearch's errors.

use std::fmt::Display;
use std::ops::RangeBounds;

use crate::commands::prelude::*;
use crate::settings::Choice;
use crate::text::number::{parse_f64, parse_i64};

const MALFORMED: &str = "Could not convert argument to expected type";
const MISSING: &str = "Expected an argument, but none provided";
const OUT_OF_RANGE: &str = "Value is outside acceptable bounds";

/// These errors have no code.
pub fn error(message: impl Display) -> Error {
    Error::verbatim(message.to_string())
}

pub fn bad_arguments(option: &str, reason: &str) -> Error {
    error(format_args!("Bad arguments for {option}: {reason}"))
}

pub fn word<'a>(args: &mut Args<'a>, option: &str) -> Outcome<&'a [u8]> {
    args.next().ok_or_else(|| bad_arguments(option, MISSING))
}

pub fn integer(args: &mut Args, option: &str) -> Outcome<i64> {
    parse_i64(word(args, option)?).ok_or_else(|| bad_arguments(option, MALFORMED))
}

pub fn count(args: &mut Args, option: &str, range: impl RangeBounds<usize>) -> Outcome<usize> {
    let count = integer(args, option)?.try_into().ok().filter(|count| range.contains(count));
    count.ok_or_else(|| bad_arguments(option, OUT_OF_RANGE))
}

/// A finite number.
pub fn number(args: &mut Args, option: &str, range: impl RangeBounds<f64>) -> Outcome<f64> {
    match args.next().and_then(parse_f64).filter(|number| number.is_finite()) {
        Some(number) if range.contains(&number) => Ok(number),
        Some(_) => Err(bad_arguments(option, OUT_OF_RANGE)),
        None => Err(bad_arguments(option, MALFORMED)),
    }
}

/// A count, and then so many arguments.
pub fn counted<'a>(args: &mut Args<'a>, option: &str) -> Outcome<Args<'a>> {
    let count = count(args, option, ..)?;
    args.split_off(count).map_err(|_| bad_arguments(option, MISSING))
}

pub fn choice<T: Choice>(args: &mut Args, option: &str) -> Outcome<T> {
    T::from_word(word(args, option)?).map_err(|_| bad_arguments(option, "Unknown argument"))
}
