//! Writes samples and aggregated rows into replies.

use arrayvec::ArrayVec;

use crate::commands::prelude::*;
use crate::text::number::{digits_and_scale, format_f64};
use crate::types::time_series::{Budget, Query, RowSink, Sample, View};

type Line = ArrayVec<u8, 64>;

fn put(line: &mut Line, text: impl AsRef<[u8]>) {
    line.try_extend_from_slice(text.as_ref()).expect("a number is shorter than a line");
}

/// RESP2's form: the shortest digits. They have an exponent below 1, and past 2^53 in place of zeros.
fn put_text(line: &mut Line, value: f64) {
    const EXACT: f64 = (1u64 << 53) as f64;
    if value.is_nan() {
        return put(line, "NaN");
    }
    put(line, if value.is_sign_negative() { "-" } else { "" });
    let (value, mut number) = (value.abs(), itoa::Buffer::new());
    if value <= EXACT && value == (value as i64) as f64 {
        return put(line, number.format(value as i64));
    } else if value.is_infinite() {
        return put(line, "Infinity");
    }
    let mut shortest = ryu::Buffer::new();
    let shortest = shortest.format_finite(value);
    if (1.0..EXACT).contains(&value) {
        return put(line, shortest);
    }
    let (digits, scale) = digits_and_scale(shortest);
    let (first, rest) = number.format(digits).split_at(1);
    put(line, first);
    put(line, if scale == 0 || rest.is_empty() { "" } else { "." });
    put(line, rest);
    if scale != 0 {
        put(line, "E");
        put(line, itoa::Buffer::new().format(scale + rest.len() as i32));
    }
}

pub fn value(reply: &mut Reply, value: f64) -> Outcome {
    let mut line = Line::new();
    if reply.is_resp3() {
        line.push(b',');
        put(&mut line, &*format_f64(value));
    } else {
        line.push(b'+');
        put_text(&mut line, value);
    }
    put(&mut line, "\r\n");
    reply.raw(&line)
}

pub fn row(reply: &mut Reply, time: u64, values: &[f64]) -> Outcome {
    reply.array(1 + values.len())?;
    reply.int(time)?;
    values.iter().try_for_each(|it| value(reply, *it))
}

pub fn sample_or_nothing(reply: &mut Reply, sample: Option<Sample>) -> Outcome {
    match sample {
        Some(sample) => row(reply, sample.time, &[sample.value]),
        None => reply.array(0),
    }
}

/// The rows of one query.
#[derive(Default)]
pub struct Rows {
    pub times: Vec<u64>,
    pub values: Vec<f64>,
}

impl Rows {
    pub fn push(&mut self, time: u64, values: &[f64]) {
        self.times.push(time);
        self.values.extend(values.iter().copied());
    }

    fn write(&self, width: usize, sink: RowSink) -> Outcome {
        self.times
            .iter()
            .zip(self.values.chunks(width))
            .try_for_each(|(time, row)| sink(*time, row))
    }
}

/// Replies with a query's rows. Their number comes first, so if they are too many to keep, the
/// query runs a second time and they are streamed.
pub fn range(reply: &mut Reply, view: View, query: &Query, budget: &Budget) -> Outcome {
    const KEPT_ROWS: usize = 1 << 17;
    let (mut kept, mut count) = (Rows::default(), 0);
    view.run(query, budget, &mut |time, values| {
        count += 1;
        if count <= KEPT_ROWS {
            kept.push(time, values);
        }
        reply.expect_work(count)
    })?;
    reply.array(count)?;
    let sink: RowSink = &mut |time, values| row(reply, time, values);
    if count <= KEPT_ROWS { kept.write(query.width(), sink) } else { view.run(query, budget, sink) }
}

/// Labels: a map in RESP3, and in RESP2 an array of pairs.
pub fn labels<'a>(
    reply: &mut Reply,
    pairs: impl Iterator<Item = (&'a [u8], Option<&'a [u8]>)> + Clone,
) -> Outcome {
    keyed(reply, pairs.clone().count())?;
    pairs.into_iter().try_for_each(|(name, value)| {
        if !reply.is_resp3() {
            reply.array(2)?;
        }
        reply.bulk(name)?;
        reply.bulk_or_null(value)
    })
}

/// Begins what is a map in RESP3, and in RESP2 an array with an array for each key.
pub fn keyed(reply: &mut Reply, len: usize) -> Outcome {
    if reply.is_resp3() { reply.map(len) } else { reply.array(len) }
}

/// Begins one entry of that, for so many fields to follow.
pub fn entry(reply: &mut Reply, key: &[u8], fields: usize) -> Outcome {
    if reply.is_resp3() {
        reply.bulk(key)?;
        reply.array(fields)
    } else {
        reply.array(1 + fields)?;
        reply.bulk(key)
    }
}
