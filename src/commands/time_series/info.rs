//! TS.INFO.

use super::range::share_sources;
use super::{read, rows};
use crate::commands::prelude::*;
use crate::settings::Choice;
use crate::types::time_series::Series;

/// Writes a field's name, which here is a simple string.
fn field<'r, 'a>(reply: &'r mut Reply<'a>, name: &str) -> Outcome<&'r mut Reply<'a>> {
    reply.status(name)?;
    Ok(reply)
}

fn info(call: &mut Call) -> Outcome {
    if call.args.len() > 2 {
        return Err(call.wrong_arity());
    }
    let key = call.args.key()?;
    let outcome = describe(call, key);
    if call.will_offload(&outcome) {
        share_sources(call, [key.bytes].into_iter());
        let rules = call.db.series(&key).into_iter().flat_map(|series| &series.rules);
        call.state.offloaded_keys.extend(rules.map(|rule| rule.destination.to_vec()));
    }
    outcome
}

fn describe(call: &mut Call, key: Key) -> Outcome {
    const SIZE_SAMPLES: usize = 1024;
    let (reply, has_chunks) = (&mut call.reply, call.args.eat("DEBUG"));
    let (db, series) = read(call.db, key)?;
    let options = series.options;
    let bytes = db.current().get(key).map_or(0, |entry| entry.heap_bytes(SIZE_SAMPLES));
    let policy = options.duplicates.unwrap_or(call.state.settings.ts_duplicates);
    reply.map(if has_chunks { 16 } else { 14 })?;
    field(reply, "totalSamples")?.int(series.count())?;
    field(reply, "memoryUsage")?.int(bytes)?;
    field(reply, "firstTimestamp")?.int(series.samples_from(0).next().unwrap_or_default().time)?;
    field(reply, "lastTimestamp")?.int(series.last().unwrap_or_default().time)?;
    field(reply, "retentionTime")?.int(options.retention)?;
    field(reply, "chunkCount")?.int(series.blocks().len().max(1))?;
    field(reply, "chunkSize")?.int(options.chunk_size)?;
    field(reply, "chunkType")?.status(if options.is_compressed {
        "compressed"
    } else {
        "uncompressed"
    })?;
    field(reply, "duplicatePolicy")?.status(policy.word())?;
    let labels = series.labels().pairs().map(|(name, value)| (name, Some(value)));
    rows::labels(field(reply, "labels")?, labels)?;
    field(reply, "sourceKey")?
        .bulk_or_null(db.source_of(series).map(|(source, _)| source.key()))?;
    rows::keyed(field(reply, "rules")?, db.rules_of(series).count())?;
    for rule in db.rules_of(series) {
        rows::entry(reply, &rule.destination, 3)?;
        reply.int(rule.buckets.duration)?;
        reply.status(&rule.aggregator.name().to_uppercase())?;
        reply.int(rule.buckets.alignment)?;
    }
    field(reply, "ignoreMaxTimeDiff")?.int(options.ignored_interval)?;
    field(reply, "ignoreMaxValDiff")?.double(options.ignored_change)?;
    if has_chunks {
        field(reply, "keySelfName")?.bulk(key)?;
        describe_chunks(field(reply, "Chunks")?, series)?;
    }
    Ok(())
}

/// An empty series shows the chunk that its first sample will begin.
fn describe_chunks(reply: &mut Reply, series: &Series) -> Outcome {
    let chunks = (series.blocks())
        .map(|it| ([it.first().time as i64, it.last().time as i64], it.count(), it.size()));
    let unused =
        series.last().is_none().then_some(([-1; 2], 0, series.options.chunk_size as usize));
    reply.array(chunks.len().max(1))?;
    chunks.chain(unused).try_for_each(|([start, end], samples, size)| {
        reply.map(5)?;
        field(reply, "startTimestamp")?.int(start)?;
        field(reply, "endTimestamp")?.int(end)?;
        field(reply, "samples")?.int(samples)?;
        field(reply, "size")?.int(size)?;
        let each = if samples == 0 { 0.0 } else { size as f32 / samples as f32 };
        field(reply, "bytesPerSample")?.double(each.into())
    })
}

#[rustfmt::skip]
pub fn commands() -> Vec<Command> {
    vec![
        Command::new("ts.info", -2, info, READONLY | FAST).key(1, RO | ACCESS)
            .doc("1.0.0", "O(1), and with DEBUG O(N) in the chunks", "key [DEBUG]", "Describes a time series: its size, options, labels and rules."),
    ]
}
