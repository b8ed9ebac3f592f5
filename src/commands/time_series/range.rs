//! Reading series that are named by their keys.

use super::options::{self, parse_time, range_syntax};
use super::rows::{self, Rows};
use super::{WRONG_TYPE, error, existing, read};
use crate::clients::{KeyWait, TimeoutReply, Want};
use crate::commands::prelude::*;
use crate::resp::OwnedRequest;
use crate::types::time_series::{Budget, Query, Series, TimeSeries, View};

/// `LATEST` reads the source of a compaction too, so a large read must take that along.
pub(super) fn share_sources<'a>(call: &mut Call, keys: impl Iterator<Item = &'a [u8]>) {
    let sources = keys.filter_map(|key| call.db.series(key)?.source.as_deref());
    call.state.offloaded_keys.extend(sources.map(<[u8]>::to_vec));
}

fn get(call: &mut Call) -> Outcome {
    if call.args.len() > 2 {
        return Err(call.wrong_arity());
    }
    let key = call.args.key()?;
    let last = existing(call.db.get::<TimeSeries>(key))?.last();
    if call.args.is_done() {
        return rows::sample_or_nothing(&mut call.reply, last);
    }
    call.args.one_of(&[("LATEST", ())]).map_err(|_| error("wrong 3rd argument"))?;
    let latest = call.db.series(&key).and_then(|series| call.db.view(series, true).last());
    rows::sample_or_nothing(&mut call.reply, latest)
}

fn range(call: &mut Call, is_reverse: bool) -> Outcome {
    let key = call.args.key()?;
    let options = options::parse(call, call.args.clone(), 1, is_reverse);
    let (db, series) = read(call.db, key)?;
    let (options, budget) = (options?, Budget::new(call.reply.may_offload()));
    let view = db.view(series, options.has_latest);
    let outcome = rows::range(&mut call.reply, view, &options.queries[0], &budget);
    if options.has_latest && call.will_offload(&outcome) {
        share_sources(call, [key.bytes].into_iter());
    }
    outcome
}

/// Joins the rows of several series by their timestamps.
fn nrange(call: &mut Call, is_reverse: bool) -> Outcome {
    let count = call.args.int_or(1.., "TSDB: numkeys must be a positive integer")? as usize;
    if call.args.len() < count.saturating_add(2) {
        return Err(call.wrong_arity());
    }
    let keys: Vec<_> = call.args.split_off(count)?.keys().collect();
    let options = options::parse(call, call.args.clone(), count, is_reverse)?;
    keys.iter().try_for_each(|key| existing(call.db.get::<TimeSeries>(*key)).map(drop))?;
    let series = keys.iter().filter_map(|key| call.db.series(key));
    let views = series.map(|series| call.db.view(series, options.has_latest));
    let outcome =
        join(&mut call.reply, views.zip(options.queries.iter().cycle()), &options.queries[0]);
    if options.has_latest && call.will_offload(&outcome) {
        share_sources(call, keys.iter().map(|key| key.bytes));
    }
    outcome
}

fn join<'a>(
    reply: &mut Reply,
    queries: impl Iterator<Item = (View<'a>, &'a Query)>,
    &Query { is_reverse, count, .. }: &Query,
) -> Outcome {
    let (budget, mut held) = (Budget::new(reply.may_offload()), 0);
    let mut columns = Vec::new();
    for (view, query) in queries {
        let mut rows = Rows::default();
        view.run(query, &budget, &mut |time, values| {
            rows.push(time, values);
            held += 2 * size_of::<u64>() + size_of_val(values);
            reply.expect_bytes(held)
        })?;
        columns.push((rows, query.width(), 0));
    }
    let mut times: Vec<_> = columns.iter().flat_map(|(rows, ..)| &rows.times).copied().collect();
    times.sort_by_key(|time| if is_reverse { !*time } else { *time });
    times.dedup();
    times.truncate(count.try_into().unwrap_or(usize::MAX));
    reply.array(times.len())?;
    let total_width = columns.iter().map(|(_, width, _)| width).sum();
    for time in times {
        reply.array(2)?;
        reply.int(time)?;
        reply.array(total_width)?;
        for (rows, width, next) in &mut columns {
            let has_row = rows.times.get(*next) == Some(&time);
            for index in *next * *width..(*next + 1) * *width {
                rows::value(reply, if has_row { rows.values[index] } else { f64::NAN })?;
            }
            *next += usize::from(has_row);
        }
    }
    Ok(())
}

/// The options of TS.READ.
struct Read {
    /// BLOCK's milliseconds, and the fewest samples to wait for.
    block: Option<(i64, u64)>,
    most: u64,
}

impl Read {
    fn parse(call: &mut Call) -> Outcome<Self> {
        let (mut block, mut most) = (None, None);
        while let Some(word) = call.args.keyword() {
            let args = &mut call.args;
            match (&*word, args.len()) {
                ("BLOCK", 2..) if block.is_none() => {
                    let millis = args
                        .int_or(0.., "TSDB: BLOCK milliseconds must be a non-negative integer")?;
                    let least =
                        args.int_or(1.., "TSDB: BLOCK min_count must be a positive integer")?;
                    block = Some((millis, least as u64));
                }
                ("MAX_COUNT", 1..) if most.is_none() => {
                    most =
                        Some(args.int_or(1.., "TSDB: MAX_COUNT must be a positive integer")? as u64)
                }
                _ => return Err(call.wrong_arity()),
            }
        }
        let most = most.unwrap_or(i64::MAX as u64);
        if block.is_some_and(|(_, least)| least > most) {
            return Err(error("BLOCK min_count must be <= MAX_COUNT"));
        }
        Ok(Self { block, most })
    }
}

fn resolve_cursor(cursor: &[u8], series: Option<&Series>) -> Outcome<u64> {
    let last = series.and_then(Series::last).map(|last| last.time);
    match cursor {
        b"-" => Ok(series.and_then(|it| it.samples_from(0).next()).map_or(0, |first| first.time)),
        b"+" => Ok(last.unwrap_or(0)),
        b"$" => Ok(last.map_or(0, |last| last + 1)),
        time => parse_time(time).ok_or_else(|| error("invalid timestamp")),
    }
}

/// A timeout replies with what there is, so the command runs again then. It is retried with its
/// cursor resolved, and with its deadline in Unix microseconds in place of the milliseconds.
fn read_from(call: &mut Call) -> Outcome {
    let (key, cursor) = (call.args.key()?, call.args.bytes()?);
    let (Read { block, most }, is_retry) = (Read::parse(call)?, call.origin == Origin::Retry);
    let (now, can_wait) = (call.state.process.unix_micros(), call.can_wait());
    call.allow_offload();
    let series = call.db.get::<TimeSeries>(key).map_err(|_| WRONG_TYPE)?.map(|series| &**series);
    let from = resolve_cursor(cursor, series)?;
    if let Some((timeout, least)) = block
        && call.origin != Origin::Offloaded
        && !series.map_or(is_retry, |series| series.has_samples_from(from, least))
    {
        if !can_wait {
            return Err(error("TS.READ cannot block inside MULTI or a script"));
        }
        let deadline = match timeout {
            0 => 0,
            deadline if is_retry => deadline,
            millis => now.saturating_add(millis.saturating_mul(1000)),
        };
        if deadline == 0 || now < deadline {
            let numbers = [from, deadline as u64, least, most].map(|number| number.to_string());
            let [from_text, deadline_text, least_text, most] =
                numbers.each_ref().map(String::as_bytes);
            let name = call.args.request().arg(0);
            // `$` can resolve to a time that no sample can have.
            let cursor = if parse_time(from_text).is_some() { from_text } else { b"$" };
            let retry =
                [name, &key, cursor, b"BLOCK", deadline_text, least_text, b"MAX_COUNT", most];
            return call.block(KeyWait {
                retry_as: Some(OwnedRequest::from_args(&retry)),
                retry_at: (deadline > 0).then_some(deadline),
                ..KeyWait::new([(key, Want::Samples(least, from))], None, TimeoutReply::EmptyArray)
            });
        }
    }
    let Some(series) = series else { return call.reply.array(0) };
    let query = Query { count: most, ..Query::between(from, i64::MAX as u64) };
    let budget = Budget::new(call.reply.may_offload());
    rows::range(&mut call.reply, View::of(series), &query, &budget)
}

#[rustfmt::skip]
pub fn commands() -> Vec<Command> {
    const COST: &str = "O(log C + N) in the chunks and the samples in the range";
    const ONE: &str = range_syntax!("key ", "aggregators", "");
    const SEVERAL: &str = range_syntax!("numkeys:int key... ", "<aggregators...>", "");
    vec![
        Command::new("ts.get", -2, get, READONLY | FAST).key(1, RO | ACCESS)
            .doc("1.0.0", "O(1)", "key [LATEST]", "Reads a time series' newest sample."),
        Command::new("ts.nrange", -5, |call| nrange(call, false), READONLY).counted_keys(1, 1, RO | ACCESS)
            .doc("8.10.0", COST, SEVERAL, "Reads a range of several time series, with a row for each timestamp."),
        Command::new("ts.nrevrange", -5, |call| nrange(call, true), READONLY).counted_keys(1, 1, RO | ACCESS)
            .doc("8.10.0", COST, SEVERAL, "Acts as TS.NRANGE, from the newest row to the oldest."),
        Command::new("ts.range", -4, |call| range(call, false), READONLY).key(1, RO | ACCESS)
            .doc("1.0.0", COST, ONE, "Reads a time series' samples between two times, or aggregates them into buckets."),
        Command::new("ts.read", -3, read_from, READONLY | BLOCKING).key(1, RO | ACCESS).tips(&["dont_cache"])
            .doc("8.10.0", COST, "key timestamp [BLOCK <milliseconds:int min-count:int>] [MAX_COUNT max-count:int]", "Reads a time series' samples from a time on, and can wait for them."),
        Command::new("ts.revrange", -4, |call| range(call, true), READONLY).key(1, RO | ACCESS)
            .doc("1.4.0", COST, ONE, "Acts as TS.RANGE, from the newest sample to the oldest."),
    ]
}
