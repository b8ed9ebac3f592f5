//! Creating and deleting compaction rules.

use super::options::{parse_aggregator, parse_duration};
use super::{edit, error, existing};
use crate::commands::prelude::*;
use crate::keyspace::Keyspace;
use crate::types::time_series::{Buckets, Rule, Series, TimeSeries};

/// Gives a series, after removing those that it is linked to and that have expired.
fn inspect(db: &mut Keyspace, key: Key) -> Outcome<Series> {
    db.expire_all_linked(&key);
    existing(db.inspect_as::<TimeSeries>(key)).map(|series| series.without_samples())
}

pub(super) fn link(db: &mut Keyspace, source: Key, destination: Key, rule: Rule) -> Outcome {
    let kept = db.series(&source).into_iter().flat_map(|series| db.rules_of(series));
    let rules = kept.cloned().chain([rule]).collect();
    let mut series = edit(db, source, "ts.createrule:src")?;
    (series.rules, series.source) = (rules, None);
    drop(series);
    let mut series = edit(db, destination, "ts.createrule:dest")?;
    (series.rules, series.source) = (Vec::new(), Some(source.bytes.into()));
    Ok(())
}

fn createrule(call: &mut Call) -> Outcome {
    let (source, destination) = (call.args.key()?, call.args.key()?);
    if call.args.len() > 4 || !call.args.eat("AGGREGATION") {
        return Err(call.wrong_arity());
    }
    let (name, duration) = (call.args.bytes()?, call.args.next());
    let (aggregator, duration) = parse_duration(duration, || parse_aggregator(name))?;
    let alignment = match call.args.is_done() {
        true => 0,
        false => call.args.int_or(0.., "TSDB: Couldn't parse alignTimestamp")? as u64,
    };
    if source == destination {
        return Err(error("the source key and destination key should be different"));
    }
    let series = inspect(call.db, source)?;
    if call.db.source_of(&series).is_some() {
        return Err(error("the source key already has a source rule"));
    }
    if call.db.rules_of(&series).count() >= Rule::MAX_PER_SOURCE {
        return Err(error("a series can have at most 1024 compaction rules"));
    }
    let series = inspect(call.db, destination)?;
    if call.db.rules_of(&series).next().is_some() {
        return Err(error("the destination key already has a dst rule"));
    }
    if call.db.source_of(&series).is_some() {
        return Err(error("the destination key already has a src rule"));
    }
    let rule = Rule::new(destination.bytes.into(), aggregator, Buckets { duration, alignment });
    link(call.db, source, destination, rule)?;
    call.reply.ok()
}

fn deleterule(call: &mut Call) -> Outcome {
    let (source, destination) = (call.args.key()?, call.args.key()?);
    let series = inspect(call.db, source)?;
    if !call.db.rules_of(&series).any(|rule| *rule.destination == *destination) {
        return Err(error("compaction rule does not exist"));
    }
    edit(call.db, source, "ts.deleterule:src")?.rules.retain(|it| *it.destination != *destination);
    edit(call.db, destination, "ts.deleterule:dest")?.source = None;
    call.reply.ok()
}

#[rustfmt::skip]
pub fn commands() -> Vec<Command> {
    vec![
        Command::new("ts.createrule", -6, createrule, WRITE | DENYOOM | FAST).key(1, RW | ACCESS | UPDATE).key(2, RW | UPDATE)
            .doc("1.0.0", "O(N) in the source's rules", "source:key destination:key AGGREGATION aggregator bucket-duration:int [alignment:int]", "Has a time series' new samples aggregated into another, a bucket at a time."),
        Command::new("ts.deleterule", 3, deleterule, WRITE | FAST).key(1, RW | UPDATE).key(2, RW | UPDATE)
            .doc("1.0.0", "O(N) in the source's rules", "source:key destination:key", "Ends a compaction rule, and keeps both time series."),
    ]
}
