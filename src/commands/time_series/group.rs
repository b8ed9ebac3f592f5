//! `GROUPBY label REDUCE reducer`: combines the series that share a label's value, timestamp by timestamp.

use std::collections::BTreeMap;

use super::select::{Found, MultiRange, Shown, reply_for_each};
use super::{error, rows};
use crate::commands::prelude::*;
use crate::resp::MALFORMED_REPLY;
use crate::types::time_series::{Aggregator, Budget, Labels, Sample, Totals};

/// About what a timestamp takes in a group's map.
const BYTES_PER_ROW: usize = 64;
/// Finding its place there is as much work as decoding so many samples.
const SAMPLES_PER_ROW: u64 = 16;

pub struct Grouping<'a> {
    pub label: &'a [u8],
    reducer: Aggregator,
}

impl<'a> Grouping<'a> {
    pub fn parse(call: &Call, mut args: Args<'a>) -> Outcome<Self> {
        let (Some(label), true, Some(reducer), None) =
            (args.next(), args.eat("REDUCE"), args.next(), args.next())
        else {
            return Err(call.wrong_arity());
        };
        let reducer = Aggregator::parse(reducer).filter(|reducer| reducer.is_reducer());
        Ok(Self { label, reducer: reducer.ok_or_else(|| error("Invalid reducer type"))? })
    }
}

/// A shard's answer: for each series, its group and its rows, as pairs of little-endian words.
pub fn send(
    reply: &mut Reply,
    all: &[(&[u8], Found)],
    range: &MultiRange,
    grouping: &Grouping,
    budget: &Budget,
) -> Outcome {
    reply_for_each(reply, all, 2, |reply, view| {
        let mut packed = Vec::new();
        view.run(&range.query, budget, &mut |time, values| {
            packed.extend([time.to_le_bytes(), values[0].to_le_bytes()].as_flattened());
            reply.expect_bytes(packed.len())
        })?;
        reply.bulk_or_null(view.series.labels().get(grouping.label))?;
        reply.bulk(&packed[..])
    })
}

pub fn reduce(
    reply: &mut Reply,
    all: &[(&[u8], Found)],
    range: &MultiRange,
    grouping: &Grouping,
    budget: &Budget,
) -> Outcome {
    let mut groups = BTreeMap::<_, Vec<&(&[u8], Found)>>::new();
    for member in all {
        let value = match &member.1 {
            Found::Here(view) => view.series.labels().get(grouping.label).unwrap_or_default(),
            Found::Elsewhere(fields) => fields.clone().bulk()?,
        };
        groups.entry(value).or_default().push(member);
    }
    rows::keyed(reply, groups.len())?;
    for (value, members) in groups {
        let keys: Vec<_> = members.iter().map(|(key, _)| *key).collect();
        describe(reply, &range.shown, grouping, value, &keys)?;
        let mut totals = BTreeMap::<u64, Totals>::new();
        let mut add = |time: u64, values: &[f64]| {
            let order = if range.query.is_reverse { !time } else { time };
            totals
                .entry(order)
                .or_default()
                .add(grouping.reducer, &[Sample { time, value: values[0] }]);
            if totals.len() as u64 > range.query.count {
                totals.pop_last();
            }
            budget.spend(SAMPLES_PER_ROW)?;
            reply.expect_bytes(totals.len() * BYTES_PER_ROW)
        };
        members.iter().try_for_each(|(_, found)| match found {
            Found::Here(view) => view.run(&range.query, budget, &mut add),
            Found::Elsewhere(fields) => {
                let mut fields = fields.clone();
                let (words, []) = fields.bulk().and(fields.bulk())?.as_chunks() else {
                    return Err(MALFORMED_REPLY);
                };
                (words.as_chunks().0.iter()).try_for_each(|[time, value]| {
                    add(u64::from_le_bytes(*time), &[f64::from_le_bytes(*value)])
                })
            }
        })?;
        reply.array(totals.len())?;
        for (order, totals) in totals {
            let has_value = totals.count > 0 || grouping.reducer.counts();
            let value = if has_value { totals.result(grouping.reducer) } else { f64::NAN };
            rows::row(reply, if range.query.is_reverse { !order } else { order }, &[value])?;
        }
    }
    Ok(())
}

/// Writes what comes before a group's rows. RESP2 has its reducer and its sources as labels.
fn describe(
    reply: &mut Reply,
    shown: &Shown,
    grouping: &Grouping,
    value: &[u8],
    keys: &[&[u8]],
) -> Outcome {
    let (is_resp3, reducer, sources) =
        (reply.is_resp3(), grouping.reducer.name(), keys.join(&b','));
    rows::entry(reply, &[grouping.label, b"=", value].concat(), if is_resp3 { 4 } else { 2 })?;
    let pairs =
        [(grouping.label, value), (b"__reducer__", reducer.as_bytes()), (b"__source__", &sources)];
    let len = if is_resp3 && matches!(shown, Shown::All) { 1 } else { pairs.len() };
    shown.write(reply, &Labels::new(b"", pairs.into_iter().take(len)))?;
    if is_resp3 {
        reply.map(1)?;
        reply.field("reducers")?.bulks([reducer].into_iter())?;
        reply.map(1)?;
        reply.field("sources")?.bulks(keys.iter().copied())?;
    }
    Ok(())
}
