//! Adding and deleting samples.

use super::create::{parse_new, parse_policy, store_with_compactions, with_options};
use super::options::parse_range;
use super::{WRONG_TYPE, after, edit, error, existing};
use crate::commands::prelude::*;
use crate::keyspace::Keyspace;
use crate::text::number::{parse_f64, parse_i64};
use crate::types::time_series::{DuplicatePolicy, Effects, Sample, Series, TimeSeries};

const NOT_A_SERIES: Error = Error::fixed("ERR TSDB: the key is not a TSDB key");

#[inline]
fn parse_time(text: &[u8], now: i64) -> Outcome<u64> {
    let time = if text == b"*" { Some(now) } else { parse_i64(text) };
    u64::try_from(time.ok_or_else(|| error("invalid timestamp"))?)
        .map_err(|_| error("invalid timestamp, must be a nonnegative integer"))
}

fn is_nan(text: &[u8]) -> bool {
    let unsigned = text.strip_prefix(b"-").or(text.strip_prefix(b"+")).unwrap_or(text);
    unsigned.eq_ignore_ascii_case(b"nan")
}

/// A finite number as JSON writes it, or NaN.
#[inline]
fn parse_value(text: &[u8]) -> Outcome<f64> {
    let digits = text.strip_prefix(b"-").unwrap_or(text);
    let whole = digits.iter().take_while(|byte| byte.is_ascii_digit()).count();
    // Rust reads all that JSON does, and also `+1`, `01`, `.5`, `5.` and `inf`.
    let is_json = match digits.split_at(whole) {
        ([] | [b'0', _, ..], _) => false,
        (_, [b'.', fraction @ ..]) => fraction.first().is_some_and(u8::is_ascii_digit),
        _ => true,
    };
    let number = || str::from_utf8(text).ok()?.parse().ok().filter(|it: &f64| it.is_finite());
    let value = if is_json { number() } else { is_nan(text).then_some(f64::NAN) };
    value.ok_or_else(|| error("invalid value"))
}

/// RedisTimeSeries 1.12 ignores what follows a number, and passes that on to its replicas and its log.
#[cold]
fn parse_value_prefix(text: &[u8]) -> Option<f64> {
    const LONGEST: usize = 1024;
    (1..=text.len().min(LONGEST)).rev().find_map(|len| parse_value(&text[..len]).ok())
}

#[inline]
fn parse_sample(args: &mut Args, db: &Keyspace) -> Outcome<Sample> {
    let (time, text) = (args.bytes()?, args.bytes()?);
    let value = parse_value(text).or_else(|error| {
        db.is_replaying.then(|| parse_value_prefix(text)).flatten().ok_or(error)
    })?;
    Ok(Sample { time: parse_time(time, db.now())?, value })
}

/// A write to a series is a write to its destinations too.
#[inline]
fn check_destinations(call: &mut Call, key: Key) -> Outcome {
    if call.is_unrestricted() {
        return Ok(());
    }
    let rules = call.db.series(&key).into_iter().flat_map(|series| call.db.rules_of(series));
    let destinations: Vec<_> = rules.map(|rule| rule.destination.clone()).collect();
    call.check_further_writes(destinations.iter().map(|key| &**key))
}

/// What became of a sample.
#[derive(Clone, Copy)]
struct Added {
    /// Its time, or that of the newest sample if it was too close to that one to be kept.
    time: u64,
    is_stored: bool,
}

/// The sample that is to be stored, if any, under the series' retention and policies.
#[inline]
fn admit(
    series: &Series,
    new: Sample,
    policy: DuplicatePolicy,
    is_compaction: bool,
) -> Outcome<Option<Sample>> {
    let Some(last) = series.last() else { return Ok(Some(new)) };
    if new.time < series.horizon() {
        return Err(error("Timestamp is older than retention"));
    }
    let is_close = || {
        new.time.checked_sub(last.time).is_some_and(|it| it <= series.options.ignored_interval)
            && (new.value - last.value).abs() <= series.options.ignored_change
    };
    if policy == DuplicatePolicy::Last && !is_compaction && is_close() {
        return Ok(None);
    }
    let old = series.value_at(new.time);
    let value = old.map_or(Ok(new.value), |old| policy.resolve(old, new.value))?;
    Ok(Some(Sample { value, ..new }))
}

/// Adds the sample that `make` gives, under the policy that it gives or else the series' own.
/// `None` means that there is no such key.
#[inline]
fn add_to(
    call: &mut Call,
    key: Key,
    event: &'static str,
    make: impl FnOnce(&Series) -> Outcome<(Sample, Option<DuplicatePolicy>)>,
) -> Outcome<Option<Added>> {
    check_destinations(call, key)?;
    let event = Event::module(event);
    let Some(mut series) = call.db.edit::<TimeSeries>(key, event)? else {
        return Ok(None);
    };
    let (sample, policy) = make(&series)?;
    let policy = policy.or(series.options.duplicates).unwrap_or(call.state.settings.ts_duplicates);
    let is_compaction = series.source.is_some() && series.keyspace().source_of(&series).is_some();
    let Some(sample) = admit(&series, sample, policy, is_compaction)? else {
        return Ok(series.last().map(|last| Added { time: last.time, is_stored: false }));
    };
    let mut effects = Effects::default();
    series.put(sample, &mut effects);
    if !effects.is_empty() {
        // The destinations' events come first.
        series.event = Event::SILENT;
        drop(series);
        call.db.apply_effects(&key, effects);
        call.db.notify(key, event);
    }
    Ok(Some(Added { time: sample.time, is_stored: true }))
}

fn renaming_wrong_type(to: Error) -> impl FnOnce(Error) -> Error {
    |error| if error == Error::WRONG_TYPE { to } else { error }
}

#[cold]
fn create_with(call: &mut Call, key: Key, sample: Sample, event: &'static str) -> Outcome {
    let series = parse_new(call, key)?;
    store_with_compactions(call, key, series)?;
    add_to(call, key, event, |_| Ok((sample, None))).map(drop)
}

fn add(call: &mut Call) -> Outcome {
    let key = call.args.key()?;
    let is_now = call.args.clone().next() == Some(b"*");
    let (sample, options) = (parse_sample(&mut call.args, call.db)?, call.args.clone());
    let added =
        add_to(call, key, "ts.add", |_| Ok((sample, parse_policy(&options, "ON_DUPLICATE")?)));
    let added = added.map_err(renaming_wrong_type(NOT_A_SERIES))?;
    if added.is_none() {
        create_with(call, key, sample, "ts.add")?;
    }
    if added.is_none_or(|added| added.is_stored && is_now) {
        let (value, rest) = (options.request().arg(3), added.map(|_| options));
        call.db.propagate(|record| {
            record
                .arg("TS.ADD")
                .arg(key)
                .int(sample.time)
                .arg(value)
                .args(rest.into_iter().flatten());
        });
    }
    call.reply.int(added.map_or(sample.time, |added| added.time))
}

fn madd(call: &mut Call) -> Outcome {
    if !call.args.len().is_multiple_of(3) {
        return Err(call.wrong_arity());
    }
    call.reply.array(call.args.len() / 3)?;
    let mut stored = Vec::new();
    for mut args in call.args.chunks(3) {
        let (key, value) = (args.key()?, args.request().arg(args.position() + 1));
        let added = parse_sample(&mut args, call.db)
            .and_then(|sample| add_to(call, key, "ts.add", |_| Ok((sample, None))))
            .map_err(renaming_wrong_type(NOT_A_SERIES));
        match added.and_then(|added| added.ok_or(NOT_A_SERIES)) {
            Ok(Added { time, is_stored }) => {
                stored.extend((is_stored && call.db.feed.is_read()).then_some((key, time, value)));
                call.reply.int(time)?;
            }
            Err(error) => {
                call.state.stats.count_error(&error);
                call.reply.error(&error);
            }
        }
    }
    if !stored.is_empty() {
        call.db.propagate(|record| {
            record.arg("TS.MADD");
            stored.iter().for_each(|(key, time, value)| _ = record.arg(key).int(*time).arg(value));
        });
    }
    Ok(())
}

fn increment(call: &mut Call, name: &'static str, sign: f64) -> Outcome {
    let (key, text) = (call.args.key()?, call.args.bytes()?);
    if call.db.inspect_as::<TimeSeries>(key).map_err(|_| WRONG_TYPE)?.is_none() {
        parse_new(call, key)?;
    }
    let step = sign * parse_f64(text).ok_or_else(|| error("invalid increase/decrease value"))?;
    let time = after(&call.args, "TIMESTAMP").map(|mut rest| rest.next().unwrap_or_default());
    let time = parse_time(time.unwrap_or(b"*"), call.db.now())?;
    let added = add_to(call, key, name, |series| {
        let last = series.last().unwrap_or_default();
        if time < last.time {
            return Err(Error::fixed(
                "TSDB: timestamp must be equal to or higher than the maximum existing timestamp",
            ));
        }
        if last.value.is_nan() {
            return Err(error("cannot increment/decrement NaN value"));
        }
        Ok((Sample { time, value: last.value + step }, Some(DuplicatePolicy::Last)))
    })?;
    if added.is_none() {
        create_with(call, key, Sample { time, value: 0.0 + step }, name)?;
    }
    if added.is_none_or(|added| added.is_stored) {
        call.db
            .propagate(|record| _ = record.arg(name).arg(key).arg(text).arg("TIMESTAMP").int(time));
    }
    call.reply.int(added.map_or(time, |added| added.time))
}

fn del(call: &mut Call) -> Outcome {
    let key = call.args.key()?;
    let (from, to) = parse_range(&mut call.args)?;
    call.db.expire_all_linked(&key);
    existing(call.db.inspect_as::<TimeSeries>(key))?;
    check_destinations(call, key)?;
    let mut series = edit(call.db, key, "ts.del")?;
    // Such a bucket could not be aggregated again.
    let horizon = series.horizon();
    if series.keyspace().rules_of(&series).any(|rule| rule.buckets.around(from).0 < horizon) {
        return Err(error(
            "When a series has compactions, deleting samples or compaction buckets beyond the series retention period is not possible",
        ));
    }
    let mut effects = Effects::default();
    let deleted = series.delete(from, to, &mut effects);
    drop(series);
    call.db.apply_effects(&key, effects);
    call.reply.int(deleted)
}

#[rustfmt::skip]
pub fn commands() -> Vec<Command> {
    const COST: &str = "O(M) in the compaction rules";
    const ADDS: KeyFlags = KeyFlags(RW.0 | INSERT.0 | UPDATE.0);
    vec![
        Command::new("ts.add", -4, add, WRITE | DENYOOM).key(1, ADDS)
            .doc("1.0.0", COST, with_options!("key timestamp value:double [ON_DUPLICATE <BLOCK | FIRST | LAST | MIN | MAX | SUM>]"), "Adds a sample to a time series, which is created if need be."),
        Command::new("ts.decrby", -3, |call| increment(call, "ts.decrby", -1.0), WRITE | DENYOOM).key(1, ADDS | ACCESS)
            .doc("1.0.0", COST, with_options!("key subtrahend:double [TIMESTAMP timestamp]"), "Adds a sample that is so much less than a time series' newest."),
        Command::new("ts.del", 4, del, WRITE).key(1, RW | DELETE)
            .doc("1.6.0", "O(N) in the chunks in the range", "key from-timestamp to-timestamp", "Deletes a time series' samples between two times."),
        Command::new("ts.incrby", -3, |call| increment(call, "ts.incrby", 1.0), WRITE | DENYOOM).key(1, ADDS | ACCESS)
            .doc("1.0.0", COST, with_options!("key addend:double [TIMESTAMP timestamp]"), "Adds a sample that is so much more than a time series' newest."),
        Command::new("ts.madd", -4, madd, WRITE | DENYOOM).keys(1, -1, 3, ADDS)
            .doc("1.0.0", "O(N × M) in the samples and the compaction rules", "<key timestamp value:double>...", "Adds samples to time series that exist."),
    ]
}
