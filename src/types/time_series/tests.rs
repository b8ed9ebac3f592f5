//! Checks a series against a plain map, for any sequence of choices. The fuzz target runs it too.

use std::collections::BTreeMap;

use super::*;
use crate::codec::rdb::{Encoder, Sink, Source};

/// Gives a number below its argument.
pub type Choose<'a> = &'a mut dyn FnMut(u64) -> u64;

type Model = BTreeMap<u64, f64>;
type Rows = Vec<(u64, Vec<u64>)>;

fn value(choose: Choose) -> f64 {
    match choose(12) {
        0 => f64::NAN,
        1 => f64::from_bits(choose(u64::MAX)),
        2..5 => choose(1000) as f64 / 10.0,
        _ => choose(4) as f64,
    }
}

/// All NaNs count as one.
fn bits(value: f64) -> u64 {
    if value.is_nan() { u64::MAX } else { value.to_bits() }
}

fn rows(series: &Series, query: &Query) -> Rows {
    let mut rows = Vec::new();
    let mut keep = |time, values: &[f64]| {
        rows.push((time, values.iter().copied().map(bits).collect()));
        Ok(())
    };
    View::of(series).run(query, &Budget::new(false), &mut keep).unwrap();
    rows
}

fn as_rows<'a>(samples: impl Iterator<Item = (&'a u64, &'a f64)>) -> Rows {
    samples.map(|(time, value)| (*time, vec![bits(*value)])).collect()
}

fn saved_and_loaded(series: &TimeSeries) -> TimeSeries {
    let mut encoder = Encoder::new(Sink::new(Vec::new(), false, false), Version::BASELINE);
    series.write_rdb(&mut encoder).unwrap();
    let (bytes, layout) = (encoder.sink.finish().unwrap(), rdb::layout(rdb::version_for(series)));
    TimeSeries(rdb::read(&mut Source::new(&bytes[..], usize::MAX), layout).unwrap().into())
}

fn aggregation(aggregator: Aggregator, buckets: Buckets) -> Option<Aggregation> {
    let aggregators = [aggregator].into_iter().collect();
    Some(Aggregation { aggregators, buckets, offset: 0, reports_empty: false })
}

fn check_query(series: &Series, model: &Model, choose: Choose) {
    let newest = series.last().map_or(0, |last| last.time);
    let from = choose(newest + 1);
    let mut query =
        Query::between(from, from.saturating_add(choose(newest + 9)).min(Sample::MAX_TIME));
    query.values = (choose(4) == 0).then_some((1.0, 50.0));
    let passes = |value: &f64| query.values.is_none() || (1.0..=50.0).contains(value);
    let wanted = model.range(from..=query.to).filter(|(_, value)| passes(value));
    assert_eq!(rows(series, &query), as_rows(wanted.clone()));

    let buckets = Buckets { duration: 1 + choose(40), alignment: choose(50) };
    let mut counts = Model::new();
    wanted.for_each(|(time, _)| *counts.entry(buckets.around(*time).0).or_default() += 1.0);
    query.aggregation = aggregation(Aggregator::CountAll, buckets);
    assert_eq!(rows(series, &query), as_rows(counts.iter()));

    let any = Aggregator::ALL[choose(15) as usize].0;
    query.aggregation = aggregation(any, buckets).filter(|_| choose(4) > 0);
    query.aggregation.iter_mut().for_each(|it| it.reports_empty = newest < 5000 && choose(2) == 0);
    let (forwards, count) = (rows(series, &query), 1 + choose(9));
    for count in [count, u64::MAX] {
        let backwards = rows(series, &Query { is_reverse: true, count, ..query.clone() });
        assert!(backwards.iter().eq(forwards.iter().rev().take(count.min(1 << 30) as usize)));
    }
}

/// Makes so many writes, and checks reads, the saved form and a compaction along the way.
pub fn check_against_model(writes: usize, choose: Choose) {
    let (chunk_size, is_compressed) = (48 + 8 * choose(4) as u32, choose(4) > 0);
    let options = Options { chunk_size, is_compressed, ..Options::default() };
    let mut series = TimeSeries::new(options, Labels::default());
    // `twa` is left out, as a late sample does not revise the buckets beside its own.
    let aggregator =
        Aggregator::ALL[[choose(12), 13, 14][choose(9).saturating_sub(6) as usize] as usize].0;
    let buckets = Buckets { duration: 1 + choose(30), alignment: choose(50) };
    series.rules.push(Rule::new(b"compacted"[..].into(), aggregator, buckets));
    let (mut model, mut compacted) = (Model::new(), Model::new());
    for _ in 0..writes {
        let (newest, mut effects) = (series.last().map_or(0, |it| it.time), Effects::default());
        let time = match choose(16) {
            0..3 => choose(newest + 1),
            3..6 => newest,
            6 if choose(20) == 0 => (1 << choose(63)) + newest,
            _ => newest + 1 + choose(3) * choose(9),
        };
        let time = time.min(Sample::MAX_TIME);
        match choose(30) {
            0 => {
                let (from, to) = (time.saturating_sub(choose(60)), time);
                let expected = model.extract_if(from..=to, |_, _| true).count();
                assert_eq!(series.delete(from, to, &mut effects), expected as u64);
            }
            1 => series = saved_and_loaded(&series),
            2 | 3 => check_query(&series, &model, choose),
            _ => {
                let (value, copy) = (value(choose), (choose(9) == 0).then(|| series.clone()));
                assert_eq!(series.value_at(time).map(bits), model.get(&time).copied().map(bits));
                series.put(Sample { time, value }, &mut effects);
                let everything = Query::between(0, Sample::MAX_TIME);
                copy.inspect(|copy| assert_eq!(rows(copy, &everything), as_rows(model.iter())));
                model.insert(time, value);
            }
        }
        for (_, change) in effects.compactions {
            match change {
                Compacted::Closed(it) | Compacted::Revised(it) => {
                    _ = compacted.insert(it.time, it.value)
                }
                Compacted::Emptied(from, to) => compacted.retain(|it, _| !(from..=to).contains(it)),
            }
        }
    }
    let mut everything = Query::between(0, Sample::MAX_TIME);
    assert_eq!(
        (rows(&series, &everything), series.count()),
        (as_rows(model.iter()), model.len() as u64)
    );
    everything.aggregation = aggregation(aggregator, buckets);
    compacted.extend(series.rules[0].latest().map(|latest| (latest.time, latest.value)));
    assert_eq!(as_rows(compacted.iter()), rows(&series, &everything), "{aggregator:?} {buckets:?}");
}

#[test]
fn a_series_and_its_compaction_act_as_plain_maps() {
    for seed in 0..300 {
        let mut rng = fastrand::Rng::with_seed(seed);
        check_against_model(300, &mut |limit| rng.u64(..limit));
    }
}
