//! Time series: saved chunks and rules, label filters, compaction policies, and sequences of writes.
#![no_main]

use troupe_engine::codec::rdb::ModuleId;
use troupe_engine::formats::rdb::payload;
use troupe_engine::resp::ReplyItems;
use troupe_engine::settings::Settings;
use troupe_engine::types::Stored;
use troupe_engine::types::time_series::{
    Aggregation, Aggregator, Buckets, Budget, CompactionPolicy, Effects, Filter, LabelIndex,
    Labels, Query, Sample, TimeSeries, View, tests,
};
use troupe_fuzz::assert_survives_saving;

/// Whatever loads must also take queries and writes, and be saved again.
fn load(version: u8, fields: &[u8]) {
    let id = ModuleId::new(b"TSDB-TYPE", u16::from(version % 10)).0.to_be_bytes();
    let unchecked = [&[7, 0x81][..], &id, fields, &[0, 11, 0], &[0; 8]].concat();
    let settings = Settings::defaults();
    let Ok(mut entry) = payload::restore(b"key", &unchecked, &settings) else { return };
    let series = entry.object_mut().and_then(TimeSeries::of_mut).unwrap();
    let aggregators = Aggregator::ALL.iter().map(|(aggregator, _)| *aggregator).collect();
    let buckets = Buckets { duration: 7, alignment: 3 };
    let aggregation = Some(Aggregation { aggregators, buckets, offset: 7, reports_empty: true });
    for is_reverse in [false, true] {
        let (aggregation, all) = (aggregation.clone(), Query::between(0, Sample::MAX_TIME));
        let query = Query { aggregation, is_reverse, count: 100, ..all };
        View::of(series).run(&query, &Budget::new(false), &mut |_, _| Ok(())).unwrap();
    }
    let newest = series.last().map_or(0, |last| last.time);
    for time in [(newest + 1).min(Sample::MAX_TIME), newest, newest / 2, Sample::MAX_TIME] {
        series.put(Sample { time, value: 1.5 }, &mut Effects::default());
    }
    series.delete(newest / 3, newest, &mut Effects::default());
    assert!(series.samples_from(0).is_sorted_by(|a, b| a.time < b.time));
    assert_eq!(series.samples_from(0).count() as u64, series.count());
    assert_survives_saving(&entry, &settings);
}

/// The first line is a filter, and each other one the labels of a series. The index must find just
/// the series that pass.
fn select(text: &[u8]) {
    let mut lines = text.split(|byte| *byte == b'\n').map(|line| line.split(|byte| *byte == b' '));
    let expressions: Vec<_> = lines.next().unwrap().collect();
    let Ok(filter) = Filter::parse(expressions.into_iter()) else { return };
    let all: Vec<_> = (0..u8::MAX)
        .zip(lines)
        .map(|(key, mut words)| {
            Labels::new(&[key], std::iter::from_fn(|| words.next().zip(words.next())))
        })
        .collect();
    let mut index = LabelIndex::default();
    all.iter().for_each(|labels| index.insert(labels));
    all.iter().step_by(3).for_each(|labels| index.remove(labels.key()));
    let expected = all.iter().filter(|labels| labels.key()[0] % 3 > 0 && filter.selects(labels));
    assert!(index.select(&filter).into_iter().map(Labels::key).eq(expected.map(Labels::key)));
    all.iter().for_each(|labels| index.remove(labels.key()));
    assert!(index.names(|_| true).is_empty());
}

/// As the answer of another shard.
fn take_apart(reply: &[u8]) {
    let Ok(mut items) = ReplyItems::of(reply) else { return };
    while items.clone().bulk().is_ok() || items.clone().aggregate().is_ok() {
        items.item().unwrap();
    }
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    match data {
        [b'r', version, fields @ ..] => load(*version, fields),
        [b'f', text @ ..] => select(text),
        [b'a', reply @ ..] => take_apart(reply),
        [b'p', text @ ..] => {
            let rules = CompactionPolicy::parse(text).unwrap_or_default().rules;
            assert!(
                rules.iter().all(|rule| rule.buckets.around(Sample::MAX_TIME).1 > Sample::MAX_TIME)
            );
        }
        _ => {
            let mut bytes = data.iter().copied();
            tests::check_against_model(data.len() / 4, &mut |limit| {
                let wanted = (u64::BITS - limit.leading_zeros()).div_ceil(8) as usize;
                bytes.by_ref().take(wanted).fold(0, |number, byte| number << 8 | u64::from(byte))
                    % limit
            });
        }
    }
});
