//! Creating a series, with the compactions of `ts-compaction-policy`, and changing its options.

use super::{after, edit, error, has, rules};
use crate::commands::prelude::*;
use crate::settings::{Choice, ChunkEncoding};
use crate::text::number::{parse_f64, parse_i64};
use crate::types::time_series::{DuplicatePolicy, Labels, Options, Rule, TimeSeries};
use crate::types::{Entry, slot_of};

pub(super) fn parse_policy(args: &Args, keyword: &str) -> Outcome<Option<DuplicatePolicy>> {
    let Some(mut rest) = after(args, keyword) else { return Ok(None) };
    let word = rest.next().ok_or_else(|| error("Couldn't parse DUPLICATE_POLICY"))?;
    DuplicatePolicy::from_word(word).map(Some).map_err(|_| error("Unknown DUPLICATE_POLICY"))
}

fn parse_labels(call: &Call, key: &[u8]) -> Outcome<Option<Labels>> {
    const MAX_LABELS: usize = 1024;
    let Some(mut rest) = after(&call.args, "LABELS") else { return Ok(None) };
    let pairs: Vec<_> = std::iter::from_fn(|| rest.next().zip(rest.next())).collect();
    if pairs.len() > MAX_LABELS && !call.db.is_replaying {
        return Err(error("a series can have at most 1024 labels"));
    }
    // No filter could name such a value.
    let is_valid = |(name, value): &(&[u8], &[u8])| {
        !name.is_empty() && !value.is_empty() && memchr::memchr3(b'(', b')', b',', value).is_none()
    };
    if !pairs.iter().all(is_valid) {
        return Err(error("Couldn't parse LABELS"));
    }
    Ok(Some(Labels::new(key, pairs)))
}

/// Reads what is left of the arguments. What they do not set stays as in `options`.
fn parse(call: &Call, key: &[u8], mut options: Options) -> Outcome<(Options, Option<Labels>)> {
    let args = &call.args;
    let labels = parse_labels(call, key)?;
    let integer = |rest: &mut Args, option| {
        rest.int().map_err(|_| error(&format!("Couldn't parse {option}")))
    };
    if let Some(mut rest) = after(args, "RETENTION") {
        options.retention = u64::try_from(integer(&mut rest, "RETENTION")?)
            .map_err(|_| Error::fixed("TSDB: Couldn't parse RETENTION"))?;
    }
    if let Some(mut rest) = after(args, "CHUNK_SIZE") {
        let size = integer(&mut rest, "CHUNK_SIZE")?;
        if !Options::is_chunk_size(size) {
            return Err(error(
                "CHUNK_SIZE value must be a multiple of 8 in the range [48 .. 1048576]",
            ));
        }
        options.chunk_size = size as u32;
    }
    if let Some(mut rest) = after(args, "ENCODING") {
        let encoding = ChunkEncoding::from_word(rest.next().ok_or_else(|| call.wrong_arity())?);
        let encoding = encoding.map_err(|_| error("unknown ENCODING parameter"))?;
        options.is_compressed = encoding == ChunkEncoding::Compressed;
    } else if has(args, "UNCOMPRESSED") {
        options.is_compressed = false;
    }
    options.duplicates = parse_policy(args, "DUPLICATE_POLICY")?.or(options.duplicates);
    if let Some(mut rest) = after(args, "IGNORE") {
        let limits = rest.next().and_then(parse_i64).zip(rest.next().and_then(parse_f64));
        let (interval, change) = limits.ok_or_else(|| error("Couldn't parse IGNORE"))?;
        if interval < 0 || change < 0.0 {
            return Err(error("IGNORE arguments cannot be negative"));
        }
        (options.ignored_interval, options.ignored_change) = (interval as u64, change);
    }
    Ok((options, labels))
}

/// A series as the rest of the arguments and the settings describe it.
pub(super) fn parse_new(call: &Call, key: Key) -> Outcome<TimeSeries> {
    let (options, labels) = parse(call, &key, call.state.settings.series_defaults())?;
    Ok(TimeSeries::new(options, labels.unwrap_or_else(|| Labels::new(&key, []))))
}

/// It is propagated with every option, as a replica or a later start may have other settings.
fn store(call: &mut Call, key: Key, series: TimeSeries, event: Event) {
    let options = series.options;
    call.db.propagate(|record| {
        record.arg("TS.CREATE").arg(key).arg("RETENTION").int(options.retention);
        record.arg("ENCODING").arg(if options.is_compressed {
            "COMPRESSED"
        } else {
            "UNCOMPRESSED"
        });
        record.arg("CHUNK_SIZE").int(options.chunk_size);
        record.arg("DUPLICATE_POLICY").arg(options.duplicates.unwrap_or_default().word());
        record.arg("IGNORE").int(options.ignored_interval).double(options.ignored_change);
        record.arg("LABELS").args(series.labels().pairs().flat_map(<[_; 2]>::from));
    });
    call.db.put(key, Entry::from_object(&key, series.into(), None), event);
}

/// Stores a series that a first sample brings into being, and the compactions that the settings ask
/// for. One is left out if its key is taken, or is in another slot of a cluster.
pub(super) fn store_with_compactions(call: &mut Call, key: Key, series: TimeSeries) -> Outcome {
    let settings = call.state.settings.clone();
    let planned = settings.ts_compactions.rules.iter().map(|rule| (rule.key_for(&key), rule));
    let is_here = |name: &[u8]| !settings.cluster_enabled || slot_of(name) == slot_of(&key);
    let planned: Vec<_> = planned.filter(|(name, _)| is_here(name)).collect();
    call.check_further_writes(planned.iter().map(|(name, _)| &name[..]))?;
    let labels = series.labels().clone();
    store(call, key, series, Event::SILENT);
    for (name, rule) in planned {
        call.db.allow_any_key();
        let destination = Key::new(&name);
        if call.db.contains(destination) {
            continue;
        }
        let (aggregator, duration) =
            (rule.aggregator.name().to_uppercase(), rule.buckets.duration.to_string());
        let own = [("aggregation", &aggregator), ("time_bucket", &duration)];
        let own = own.map(|(name, value)| (name.as_bytes(), value.as_bytes()));
        let options = Options {
            retention: rule.retention,
            is_compressed: settings.ts_encoding == ChunkEncoding::Compressed,
            ..settings.series_defaults()
        };
        let compaction = TimeSeries::new(options, Labels::new(&name, labels.pairs().chain(own)));
        store(call, destination, compaction, Event::SILENT);
        call.db.propagate(|record| {
            record.arg("TS.CREATERULE").arg(key).arg(destination).arg("AGGREGATION");
            record.arg(&aggregator).arg(&duration).int(rule.buckets.alignment);
        });
        let rule = Rule::new(name[..].into(), rule.aggregator, rule.buckets);
        rules::link(call.db, key, destination, rule)?;
    }
    Ok(())
}

fn create(call: &mut Call) -> Outcome {
    let key = call.args.key()?;
    let series = parse_new(call, key)?;
    if call.db.contains(key) {
        return Err(error("key already exists"));
    }
    store(call, key, series, Event::module("ts.create"));
    call.reply.ok()
}

fn alter(call: &mut Call) -> Outcome {
    let key = call.args.key()?;
    let old = call.db.series(&key).map(|series| series.options).unwrap_or_default();
    let (options, labels) = parse(call, &key, old)?;
    let mut series = edit(call.db, key, "ts.alter")?;
    series.options = Options { is_compressed: old.is_compressed, ..options };
    labels.into_iter().for_each(|labels| series.set_labels(labels));
    call.reply.ok()
}

/// The syntax of a command that may create a series.
macro_rules! with_options {
    ($start:literal) => {
        concat!(
            $start,
            " [RETENTION retention:int] [ENCODING <COMPRESSED | UNCOMPRESSED>] [CHUNK_SIZE size:int] \
             [DUPLICATE_POLICY <BLOCK | FIRST | LAST | MIN | MAX | SUM>] \
             [IGNORE <max-time-diff:int max-value-diff:double>] [LABELS <<label value>...>]"
        )
    };
}

pub(super) use with_options;

#[rustfmt::skip]
pub fn commands() -> Vec<Command> {
    vec![
        Command::new("ts.alter", -2, alter, WRITE | DENYOOM).key(1, RW | UPDATE)
            .doc("1.0.0", "O(N) in the labels", "key [RETENTION retention:int] [CHUNK_SIZE size:int] [DUPLICATE_POLICY <BLOCK | FIRST | LAST | MIN | MAX | SUM>] [IGNORE <max-time-diff:int max-value-diff:double>] [LABELS <<label value>...>]", "Changes a time series' options, or replaces its labels."),
        Command::new("ts.create", -2, create, WRITE | DENYOOM | FAST).key(1, RW | INSERT)
            .doc("1.0.0", "O(N) in the labels", with_options!("key"), "Creates an empty time series."),
    ]
}
