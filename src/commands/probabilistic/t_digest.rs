//! `TDIGEST.*`: quantiles and ranks of a stream of numbers.
//!
//! An estimate first compresses the digest, and when that happens affects later estimates. So it is
//! propagated, as the cheapest read that does the same on any server.

use smallvec::SmallVec;

use super::{after, edit_existing, reply_with_counts};
use crate::commands::prelude::*;
use crate::keyspace::{Free, Keyspace};
use crate::text::number::{parse_f64, parse_i64};
use crate::types::probabilistic::t_digest::{MAX_COMPRESSION, Overflow};
use crate::types::probabilistic::{Distribution, TDigest};

const MISSING: Error = Error::fixed("ERR T-Digest: key does not exist");
const WRONG_KEYWORD: Error = Error::fixed("ERR T-Digest: wrong keyword");
/// The most centroids and buffered observations that one TDIGEST.MERGE reads.
const MAX_MERGED: usize = 4 << 20;

impl From<Overflow> for Error {
    fn from(_: Overflow) -> Self {
        refusal("overflow detected")
    }
}

fn refusal(message: impl std::fmt::Display) -> Error {
    Error::new(format_args!("T-Digest: {message}"))
}

fn double(arg: &[u8], name: &str) -> Outcome<f64> {
    parse_f64(arg).ok_or_else(|| refusal(format_args!("error parsing {name}")))
}

/// Reads all that is left of the arguments, so that none is used unless all are sound.
fn parse_all<T>(args: &mut Args, parse: impl Fn(&[u8]) -> Outcome<T>) -> Outcome<SmallVec<[T; 8]>> {
    args.map(parse).collect()
}

fn compression(args: &mut Args, is_replaying: bool) -> Outcome<u64> {
    // A master may be RedisBloom, which has no limit.
    let limit = if is_replaying { 1000 * MAX_COMPRESSION } else { MAX_COMPRESSION };
    match args.int_or(.., "T-Digest: error parsing compression parameter")? {
        ..=0 => Err(refusal("compression parameter needs to be a positive integer")),
        number if number as u64 <= limit => Ok(number as u64),
        _ => Err(refusal(format_args!("compression parameter needs to be at most {limit}"))),
    }
}

/// Compresses a digest, if there is one. To clients that is no change.
fn compress(db: &mut Keyspace, key: Key, only_if: fn(&TDigest) -> bool) -> Outcome<bool> {
    let Some(mut digest) = db.edit::<TDigest>(key, Event::SILENT)? else { return Ok(false) };
    let is_due = only_if(&digest);
    if is_due {
        digest.compress();
    }
    digest.changed_if(false);
    Ok(is_due)
}

fn propagate_compression(db: &mut Keyspace, key: Key) {
    db.feed.append(db.selected(), |record| _ = record.arg("TDIGEST.QUANTILE").arg(key).int(0));
}

fn create(call: &mut Call) -> Outcome {
    if !matches!(call.args.len(), 1 | 3) {
        return Err(call.wrong_arity());
    }
    let key = call.args.key()?;
    if call.db.inspect_as::<TDigest>(key)?.is_some() {
        return Err(refusal("key already exists"));
    }
    let compression = match call.args.keyword().as_deref() {
        None => 100,
        Some("COMPRESSION") => compression(&mut call.args, call.db.is_replaying)?,
        Some(_) => return Err(WRONG_KEYWORD),
    };
    call.db.store(key, TDigest::new(compression), Event::SILENT);
    call.reply.ok()
}

fn reset(call: &mut Call) -> Outcome {
    let mut digest = edit_existing::<TDigest>(call.db, call.args.key()?, MISSING)?;
    *digest = TDigest::new(digest.counts().compression);
    call.reply.ok()
}

fn add(call: &mut Call) -> Outcome {
    let key = call.args.key()?;
    // Whoever has loaded a snapshot has the digest compressed, so everyone goes on from there.
    if !call.db.is_replaying && compress(call.db, key, TDigest::is_saved_compressed)? {
        propagate_compression(call.db, key);
    }
    let mut digest = edit_existing::<TDigest>(call.db, key, MISSING)?;
    let values = parse_all(&mut call.args, |arg| {
        let value = Some(double(arg, "val parameter")?).filter(|value| value.is_finite());
        value.ok_or_else(|| refusal("val parameter needs to be a finite number"))
    })?;
    let added = digest.add(&values);
    digest.changed_if(added.is_ok());
    added?;
    call.reply.ok()
}

fn merge(call: &mut Call) -> Outcome {
    let (destination, is_replaying) = (call.args.key()?, call.db.is_replaying);
    let count = call.args.int_or(.., "T-Digest: error parsing numkeys")?;
    if count <= 0 {
        return Err(refusal("numkeys needs to be a positive integer"));
    }
    let mut sources = call.args.split_off(count as usize).map_err(|_| call.wrong_arity())?;
    let own = call.db.inspect_as::<TDigest>(destination)?.map(|it| it.counts().compression);
    let overrides = after(&call.args, "OVERRIDE").is_some();
    let wanted = match after(&call.args, "COMPRESSION") {
        Some(rest) if rest.is_done() => return Err(call.wrong_arity()),
        Some(mut rest) => Some(compression(&mut rest, is_replaying)?),
        None if overrides || call.args.is_done() => None,
        None => return Err(WRONG_KEYWORD),
    };
    let kept = own.filter(|_| !overrides);
    let keys: Vec<_> = kept.map(|_| destination).into_iter().chain(sources.keys()).collect();
    let (mut greatest, mut nodes) = (0, 0);
    for key in &keys {
        let source = call.db.inspect_as::<TDigest>(*key)?.ok_or(MISSING)?;
        (greatest, nodes) = (greatest.max(source.counts().compression), nodes + source.nodes());
    }
    let mut merged = TDigest::new(wanted.or(kept).unwrap_or(greatest));
    // The result is compressed again before each source.
    let work = nodes + keys.len() * nodes.min(merged.counts().compression as usize);
    if work > MAX_MERGED && !is_replaying {
        return Err(refusal(format_args!("over {MAX_MERGED} centroids to merge at once")));
    }
    call.db.get_all::<TDigest>(&keys)?.into_iter().flatten().try_for_each(|it| merged.merge(it))?;
    keys.iter().try_for_each(|key| compress(call.db, *key, TDigest::has_buffered).map(drop))?;
    // As in RedisBloom, the result is a new key, with no deadline.
    if let Some(old) = call.db.take(destination, Event::SILENT) {
        call.db.discard_entry(old, Free::Promptly);
    }
    call.db.store(destination, merged, Event::SILENT);
    call.reply.ok()
}

/// A digest that is being read.
struct Reading<'a> {
    key: Key<'a>,
    observations: i64,
    min: f64,
    max: f64,
}

impl<'a> Reading<'a> {
    fn begin(call: &mut Call<'a>) -> Outcome<Self> {
        let key = call.args.key()?;
        let digest = call.db.get::<TDigest>(key)?.ok_or(MISSING)?;
        let (min, max) = digest.range();
        Ok(Self { key, observations: digest.counts().observations as i64, min, max })
    }

    /// `None` if the digest is empty.
    fn distribution(&self, db: &mut Keyspace) -> Outcome<Option<Distribution>> {
        // Where a read may not remove an expired key, it must not change a digest either.
        let may_change = db.is_replaying || !db.keeps_expired;
        if may_change && db.inspect_as(self.key)?.is_some_and(TDigest::has_buffered) {
            compress(db, self.key, TDigest::has_buffered)?;
            propagate_compression(db, self.key);
        }
        Ok(db.inspect_as(self.key)?.and_then(TDigest::distribution))
    }

    fn distribution_if(&self, is_needed: bool, db: &mut Keyspace) -> Outcome<Option<Distribution>> {
        if is_needed { self.distribution(db) } else { Ok(None) }
    }
}

fn min(call: &mut Call) -> Outcome {
    Reading::begin(call).and_then(|digest| call.reply.double(digest.min))
}

fn max(call: &mut Call) -> Outcome {
    Reading::begin(call).and_then(|digest| call.reply.double(digest.max))
}

fn estimate_each(
    call: &mut Call,
    parse: fn(&[u8]) -> Outcome<f64>,
    estimate: fn(&Distribution, f64) -> f64,
) -> Outcome {
    let (digest, inputs) = (Reading::begin(call)?, parse_all(&mut call.args, parse)?);
    let distribution = digest.distribution(call.db)?;
    call.reply.array(inputs.len())?;
    inputs.into_iter().try_for_each(|input| {
        call.reply.double(distribution.as_ref().map_or(f64::NAN, |it| estimate(it, input)))
    })
}

fn quantile(call: &mut Call) -> Outcome {
    let parse = |arg: &[u8]| match double(arg, "quantile")? {
        fraction @ 0.0..=1.0 => Ok(fraction),
        _ => Err(refusal("quantile should be in [0,1]")),
    };
    estimate_each(call, parse, Distribution::quantile)
}

fn cdf(call: &mut Call) -> Outcome {
    estimate_each(call, |arg| double(arg, "cdf"), Distribution::cdf)
}

fn rank<const IS_REVERSE: bool>(call: &mut Call) -> Outcome {
    let digest = Reading::begin(call)?;
    let values = parse_all(&mut call.args, |arg| double(arg, "value"))?;
    let is_inside = |value: &f64| (digest.min..=digest.max).contains(value);
    let distribution = digest.distribution_if(values.iter().any(is_inside), call.db)?;
    let count = digest.observations;
    call.reply.array(values.len())?;
    values.into_iter().try_for_each(|value| {
        let below = distribution.as_ref().map(|it| it.cdf(value) * count as f64);
        call.reply.int(match below.filter(|_| is_inside(&value)) {
            _ if count == 0 => -2,
            // A half is rounded down, from whichever end the ranks start.
            Some(below) if IS_REVERSE => count.saturating_sub(below.round() as i64),
            Some(below) => (below - 0.5).ceil() as i64,
            None if (value < digest.min) == IS_REVERSE => count,
            None => -1,
        })
    })
}

fn by_rank<const IS_REVERSE: bool>(call: &mut Call) -> Outcome {
    let digest = Reading::begin(call)?;
    let ranks = parse_all(&mut call.args, |arg| match parse_i64(arg) {
        None => Err(refusal("error parsing rank")),
        Some(..0) => Err(refusal("rank needs to be non negative")),
        Some(rank) => Ok(rank),
    })?;
    let count = digest.observations;
    let is_inside = |rank: &i64| (1..count).contains(rank);
    let distribution = digest.distribution_if(ranks.iter().any(is_inside), call.db)?;
    let (first, beyond) =
        if IS_REVERSE { (digest.max, f64::NEG_INFINITY) } else { (digest.min, f64::INFINITY) };
    call.reply.array(ranks.len())?;
    ranks.into_iter().try_for_each(|rank| {
        call.reply.double(match distribution.as_ref().filter(|_| is_inside(&rank)) {
            Some(it) if IS_REVERSE => it.quantile((count - 1 - rank) as f64 / count as f64),
            Some(it) => it.quantile(rank as f64 / count as f64),
            None if rank == 0 || count == 0 => first,
            None => beyond,
        })
    })
}

fn trimmed_mean(call: &mut Call) -> Outcome {
    let digest = Reading::begin(call)?;
    let low = double(call.args.bytes()?, "low_cut_percentile")?;
    let high = double(call.args.bytes()?, "high_cut_percentile")?;
    if ![low, high].iter().all(|cut| (0.0..=1.0).contains(cut)) {
        return Err(refusal("low_cut_percentile and high_cut_percentile should be in [0,1]"));
    }
    if low >= high {
        return Err(refusal("low_cut_percentile should be lower than high_cut_percentile"));
    }
    let distribution = digest.distribution(call.db)?;
    call.reply.double(distribution.map_or(f64::NAN, |it| it.trimmed_mean(low, high)))
}

fn info(call: &mut Call) -> Outcome {
    let digest = call.db.get::<TDigest>(call.args.key()?)?.ok_or(MISSING)?;
    let (counts, capacity) = (digest.counts(), digest.capacity() as i64);
    let fields = [
        ("Compression", counts.compression as i64),
        ("Capacity", capacity),
        ("Merged nodes", counts.merged_nodes as i64),
        ("Unmerged nodes", (digest.nodes() - counts.merged_nodes) as i64),
        ("Merged weight", counts.merged_weight as i64),
        ("Unmerged weight", (counts.observations - counts.merged_weight) as i64),
        ("Observations", counts.observations as i64),
        ("Total compressions", counts.compressions as i64),
        // With a full buffer, as RedisBloom counts it.
        ("Memory usage", 8 + 16 * capacity),
    ];
    reply_with_counts(&mut call.reply, &fields)
}

#[rustfmt::skip]
pub fn commands() -> Vec<Command> {
    const ESTIMATE: &str = "O(C) in the compression, and O(log C) for each argument";
    let read = |name, arity, handler| Command::new(name, arity, handler, READONLY).key(1, RO | ACCESS);
    vec![
        Command::new("tdigest.add", -3, add, WRITE | DENYOOM).key(1, RW | INSERT)
            .doc("2.4.0", "O(log C) for each value, in the compression", "key value:double...", "Adds observations to a t-digest."),
        read("tdigest.byrank", -3, by_rank::<false>)
            .doc("2.4.0", ESTIMATE, "key rank:int...", "Estimates the values at ranks, counted from the least."),
        read("tdigest.byrevrank", -3, by_rank::<true>)
            .doc("2.4.0", ESTIMATE, "key reverse_rank:int...", "Estimates the values at ranks, counted from the greatest."),
        read("tdigest.cdf", -3, cdf)
            .doc("2.4.0", ESTIMATE, "key value:double...", "Estimates what fraction of the observations lies below each value."),
        Command::new("tdigest.create", -2, create, WRITE | DENYOOM).key(1, RW | INSERT)
            .doc("2.4.0", "O(1)", "key [COMPRESSION compression:int]", "Creates an empty t-digest."),
        read("tdigest.info", 2, info)
            .doc("2.4.0", "O(1)", "key", "Gives a t-digest's sizes and counts."),
        Command::new("tdigest.max", 2, max, READONLY | FAST).key(1, RO | ACCESS)
            .doc("2.4.0", "O(1)", "key", "Gives the greatest observation of a t-digest."),
        Command::new("tdigest.merge", -4, merge, WRITE | DENYOOM).key(1, RW | ACCESS | UPDATE).counted_keys(2, 1, RO | ACCESS)
            .doc("2.4.0", "O(N log C) in the centroids of all sources and the compression", "destination:key numkeys:int source:key... [COMPRESSION compression:int] [OVERRIDE]", "Adds to one t-digest all that others have seen."),
        Command::new("tdigest.min", 2, min, READONLY | FAST).key(1, RO | ACCESS)
            .doc("2.4.0", "O(1)", "key", "Gives the least observation of a t-digest."),
        read("tdigest.quantile", -3, quantile)
            .doc("2.4.0", ESTIMATE, "key quantile:double...", "Estimates the values below which given fractions of the observations lie."),
        read("tdigest.rank", -3, rank::<false>)
            .doc("2.4.0", ESTIMATE, "key value:double...", "Estimates how many observations lie below each value."),
        Command::new("tdigest.reset", 2, reset, WRITE | DENYOOM | FAST).key(1, RW | DELETE)
            .doc("2.4.0", "O(1)", "key", "Empties a t-digest."),
        read("tdigest.revrank", -3, rank::<true>)
            .doc("2.4.0", ESTIMATE, "key value:double...", "Estimates how many observations lie above each value."),
        read("tdigest.trimmed_mean", 4, trimmed_mean)
            .doc("2.4.0", "O(C) in the compression", "key low_cut_quantile:double high_cut_quantile:double", "Estimates the mean of the observations between two quantiles."),
    ]
}
