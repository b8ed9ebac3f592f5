//! The options that all queries of a range share.

use smallvec::SmallVec;

use super::{after, error, has};
use crate::commands::prelude::*;
use crate::text::number::parse_i64;
use crate::types::time_series::{Aggregation, Aggregator, Buckets, Query, Sample};

const MAX_AGGREGATORS: usize = 16;

pub fn parse_time(text: &[u8]) -> Option<u64> {
    parse_i64(text)?.try_into().ok()
}

pub fn parse_range(args: &mut Args) -> Outcome<(u64, u64)> {
    let (from, to) = (args.bytes()?, args.bytes()?);
    let from = if from == b"-" { Some(0) } else { parse_time(from) };
    let to = if to == b"+" { Some(Sample::MAX_TIME) } else { parse_time(to) };
    Ok((
        from.ok_or_else(|| error("wrong fromTimestamp"))?,
        to.ok_or_else(|| error("wrong toTimestamp"))?,
    ))
}

pub fn parse_aggregator(name: &[u8]) -> Outcome<Aggregator> {
    Aggregator::parse(name).ok_or_else(|| error("Unknown aggregation type"))
}

/// Reads a bucket's duration, and in the midst of that the aggregators, as the errors come in that order.
pub fn parse_duration<T>(
    duration: Option<&[u8]>,
    parse_aggregators: impl FnOnce() -> Outcome<T>,
) -> Outcome<(T, u64)> {
    let duration =
        duration.and_then(parse_i64).ok_or_else(|| error("Couldn't parse AGGREGATION"))?;
    let aggregators = parse_aggregators()?;
    if duration <= 0 {
        return Err(error("bucketDuration must be greater than zero"));
    }
    Ok((aggregators, duration as u64))
}

fn parse_list(list: &[u8]) -> Outcome<SmallVec<[Aggregator; 8]>> {
    let names = list.split(|byte| *byte == b',');
    if names.clone().nth(MAX_AGGREGATORS).is_some() {
        return Err(error("AGGREGATION takes at most 16 aggregators for a series"));
    }
    names.map(parse_aggregator).collect()
}

/// What a command asks of its series.
pub struct RangeOptions {
    /// One for each series that has its own aggregators, or else one for all.
    pub queries: SmallVec<[Query; 1]>,
    pub has_latest: bool,
}

/// `args` has the two ends of the range, and then the options. AGGREGATION takes so many `lists`.
pub fn parse(call: &Call, mut args: Args, lists: usize, is_reverse: bool) -> Outcome<RangeOptions> {
    let (mut ends, (from, to)) = (args.clone(), parse_range(&mut args)?);
    let mut query = Query { is_reverse, ..Query::between(from, to) };
    let aggregation = after(&args, "AGGREGATION");
    query.count = parse_count(&args, aggregation.as_ref(), lists)?;
    let aggregation =
        aggregation.map(|rest| parse_aggregation(call, &args, rest, lists)).transpose()?;
    let mut aggregations = aggregation.unwrap_or_default();
    if let Some(mut rest) = after(&args, "ALIGN") {
        let (word, is_open) = (rest.keyword(), [b"-", b"+"].map(|it| ends.next() == Some(it)));
        let (alignment, refusal) = match &*word.ok_or_else(|| call.wrong_arity())? {
            "-" | "START" => (from, is_open[0].then_some("start")),
            "+" | "END" => (to, is_open[1].then_some("end")),
            time => {
                (parse_time(time.as_bytes()).ok_or_else(|| error("unknown ALIGN parameter"))?, None)
            }
        };
        if aggregations.is_empty() {
            return Err(error("ALIGN parameter can only be used with AGGREGATION"));
        }
        if let Some(end) = refusal {
            return Err(error(&format!(
                "{end} alignment can only be used with explicit {end} timestamp"
            )));
        }
        aggregations.iter_mut().for_each(|it| it.buckets.alignment = alignment);
    }
    parse_filters(&args, &mut query)?;
    let queries = match aggregations.is_empty() {
        true => SmallVec::from([query]),
        false => (aggregations.into_iter())
            .map(|aggregation| Query { aggregation: Some(aggregation), ..query.clone() })
            .collect(),
    };
    Ok(RangeOptions { queries, has_latest: has(&args, "LATEST") })
}

/// `count` is also an aggregator's name.
fn parse_count(args: &Args, aggregation: Option<&Args>, lists: usize) -> Outcome<u64> {
    let names = aggregation.map_or(0..0, |rest| rest.position()..rest.position() + lists);
    let mut found = std::iter::successors(after(args, "COUNT"), |rest| after(rest, "COUNT"));
    let Some(mut rest) = found.find(|rest| !names.contains(&(rest.position() - 1))) else {
        return Ok(u64::MAX);
    };
    let count = rest.next().ok_or_else(|| error("COUNT argument is missing"))?;
    match parse_i64(count).ok_or_else(|| error("Couldn't parse COUNT"))? {
        count @ 1.. => Ok(count as u64),
        _ => Err(error("Invalid COUNT value")),
    }
}

/// `args` is the part of `options` after AGGREGATION.
fn parse_aggregation(
    call: &Call,
    options: &Args,
    mut args: Args,
    lists: usize,
) -> Outcome<SmallVec<[Aggregation; 1]>> {
    let given = args.clone().take_while(|word| parse_i64(word).is_none()).count();
    if lists > 1 && given != lists && given < args.len() {
        return Err(error("the number of AGGREGATION arguments must be equal to numkeys"));
    }
    let names = args.split_off(lists.min(args.len()))?;
    let (lists, duration) = parse_duration(args.next(), || {
        names.map(parse_list).collect::<Outcome<SmallVec<[_; 1]>>>()
    })?;
    let flag = |name, places: [usize; 2], in_words| match after(options, name) {
        Some(rest) if !places.map(|it| args.position() + it + 1).contains(&rest.position()) => {
            Err(error(&format!("{name} flag should be the {in_words} flag after AGGREGATION flag")))
        }
        found => Ok(found),
    };
    let reports_empty = flag("EMPTY", [0, 2], "3rd or 5th")?.is_some();
    let offset = match flag("BUCKETTIMESTAMP", [0, 1], "3rd or 4th")? {
        None => 0,
        Some(mut rest) => match &*rest.keyword().ok_or_else(|| call.wrong_arity())? {
            "-" | "START" => 0,
            "~" | "MID" => duration / 2,
            "+" | "END" => duration,
            _ => return Err(error("unknown BUCKETTIMESTAMP parameter")),
        },
    };
    let buckets = Buckets { duration, alignment: 0 };
    let aggregation = |aggregators| Aggregation { aggregators, buckets, offset, reports_empty };
    Ok(lists.into_iter().map(aggregation).collect())
}

fn parse_filters(args: &Args, query: &mut Query) -> Outcome {
    if let Some(mut rest) = after(args, "FILTER_BY_VALUE") {
        if rest.len() < 2 {
            return Err(error("FILTER_BY_VALUE one or more arguments are missing"));
        }
        let least = rest.double().map_err(|_| error("Couldn't parse MIN"))?;
        query.values = Some((least, rest.double().map_err(|_| error("Couldn't parse MAX"))?));
    }
    if let Some(rest) = after(args, "FILTER_BY_TS") {
        let mut times: Vec<_> = rest.map_while(parse_time).collect();
        if times.is_empty() {
            return Err(error("FILTER_BY_TS one or more arguments are missing"));
        }
        times.sort_unstable();
        query.times = Some(times.into());
    }
    Ok(())
}

/// The syntax of a query, around its options.
macro_rules! range_syntax {
    ($start:literal, $aggregators:literal, $end:literal) => {
        concat!(
            $start,
            "from-timestamp to-timestamp [LATEST] [FILTER_BY_TS <timestamp:int...>] \
             [FILTER_BY_VALUE <min:double max:double>] [COUNT count:int] [[ALIGN align] AGGREGATION ",
            $aggregators,
            " bucket-duration:int [BUCKETTIMESTAMP <START | MID | END>] [EMPTY]]",
            $end
        )
    };
}

pub(super) use range_syntax;
