//! AROP: one figure over a range of an array. Elements that are no numbers are passed over.

use std::cmp::Ordering;

use super::IndexRange;
use crate::commands::prelude::*;
use crate::text::LongDouble;
use crate::types::Scalar;
use crate::types::array::Array;

enum Operation<'a> {
    Sum,
    /// The least or the greatest.
    Extreme(Ordering),
    Bitwise(fn(i64, i64) -> i64),
    Match(Scalar<'a>),
    Used,
}

pub fn arop(call: &mut Call) -> Outcome {
    let (key, range) = (call.args.key()?, IndexRange::parse(&mut call.args)?);
    let operation = match &*call.args.keyword().ok_or(Error::SYNTAX)? {
        "SUM" => Operation::Sum,
        "MIN" => Operation::Extreme(Ordering::Less),
        "MAX" => Operation::Extreme(Ordering::Greater),
        "AND" => Operation::Bitwise(|a, b| a & b),
        "OR" => Operation::Bitwise(|a, b| a | b),
        "XOR" => Operation::Bitwise(|a, b| a ^ b),
        "MATCH" if call.args.len() == 1 => Operation::Match(Scalar::new(call.args.bytes()?)),
        "MATCH" => return Err(Error::new("MATCH requires a value argument")),
        "USED" => Operation::Used,
        _ => return Err(Error::new("unknown operation")),
    };
    if !call.args.is_done() {
        return Err(call.wrong_arity());
    }
    let array = call.db.get::<Array>(key)?;
    call.reply.expect_work(array.map_or(0, |array| range.most_elements(array)))?;
    // A sum of floats depends on the direction.
    let values = array.iter().flat_map(|array| range.elements(array)).map(|(_, value)| value);
    let number = match operation {
        Operation::Used => {
            return call.reply.int(array.map_or(0, |array| array.count_in(range.ascending())));
        }
        Operation::Match(wanted) => {
            return call.reply.int(values.filter(|value| *value == wanted).count());
        }
        Operation::Bitwise(combine) => {
            return call.reply.int_or_null(values.filter_map(truncated).reduce(combine));
        }
        Operation::Sum => values.filter_map(Number::of).reduce(Number::plus),
        Operation::Extreme(wanted) => values.filter_map(Number::of).reduce(|best, number| {
            if number.compare(best) == Some(wanted) { number } else { best }
        }),
    };
    call.reply.bulk_or_null(number.map(|number| number.float().to_general()).as_deref())
}

fn truncated(value: Scalar) -> Option<i64> {
    match value {
        Scalar::Int(value) => Some(value),
        Scalar::Text(text) => LongDouble::parse(&text)?.truncated(),
    }
}

/// Redis computes in 80-bit floats. Those hold any 64-bit integer exactly and are slow in software,
/// so integers stay integers for as long as they can.
#[derive(Clone, Copy)]
enum Number {
    Int(i64),
    Float(LongDouble),
}

impl Number {
    #[inline]
    fn of(value: Scalar) -> Option<Self> {
        match value {
            Scalar::Int(value) => Some(Self::Int(value)),
            Scalar::Text(text) => LongDouble::parse(&text).map(Self::Float),
        }
    }

    fn float(self) -> LongDouble {
        match self {
            Self::Int(value) => value.into(),
            Self::Float(value) => value,
        }
    }

    #[inline]
    fn plus(self, other: Self) -> Self {
        if let (Self::Int(a), Self::Int(b)) = (self, other)
            && let Some(sum) = a.checked_add(b)
        {
            return Self::Int(sum);
        }
        Self::Float(self.float() + other.float())
    }

    #[inline]
    fn compare(self, other: Self) -> Option<Ordering> {
        match (self, other) {
            (Self::Int(a), Self::Int(b)) => Some(a.cmp(&b)),
            _ => self.float().partial_cmp(&other.float()),
        }
    }
}
