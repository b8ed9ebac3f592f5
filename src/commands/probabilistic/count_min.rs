//! `CMS.*`: count-min sketches.

use std::mem;

use super::{
    after, check_filling, check_free_memory, edit_existing, reply_with_counts, room, too_large,
};
use crate::commands::prelude::*;
use crate::text::number::parse_i64;
use crate::types::DataType;
use crate::types::probabilistic::count_min::{Grid, Sketch};
use crate::types::probabilistic::{CountMin, MAX_DEPTH, Paged, TooLarge};

const MISSING: Error = Error::fixed("CMS: key does not exist");
/// The most bytes of counters that one CMS.MERGE reads.
const MAX_MERGED: usize = 1 << 30;

fn create(call: &mut Call, size: fn(&mut Args) -> Outcome<(u64, u32)>) -> Outcome {
    let key = call.args.key()?;
    if call.db.contains(key) {
        return Err(Error::fixed("CMS: key already exists"));
    }
    let (width, depth) = size(&mut call.args)?;
    let sketch = Sketch::new(width, depth, room(call.state, call.db.is_replaying))
        .map_err(|size| too_large("CMS: Insufficient memory to create the key", size))?;
    call.db.store(key, Paged::new(sketch), Event::SILENT);
    call.reply.ok()
}

fn initbydim(call: &mut Call) -> Outcome {
    create(call, |args| {
        let width = args.int_or(1.., "").map_err(|_| Error::fixed("CMS: invalid width"))?;
        let depth = args.int_or(1..=i64::from(MAX_DEPTH), "");
        Ok((width as u64, depth.map_err(|_| Error::fixed("CMS: invalid depth"))? as u32))
    })
}

fn initbyprob(call: &mut Call) -> Outcome {
    create(call, |args| {
        let mut fraction = || args.double().ok().filter(|it| *it > 0.0 && *it < 1.0);
        let error = fraction().ok_or(Error::fixed("CMS: invalid overestimation value"))?;
        let probability = fraction().ok_or(Error::fixed("CMS: invalid prob value"))?;
        Ok(((2.0 / error).ceil() as u64, (-probability.log2()).ceil() as u32))
    })
}

fn incrby(call: &mut Call) -> Outcome {
    if call.args.len().is_multiple_of(2) {
        return Err(call.wrong_arity());
    }
    let is_replaying = call.db.is_replaying;
    let mut sketch = edit_existing::<CountMin>(call.db, call.args.key()?, MISSING)?;
    for increment in call.args.clone().skip(1).step_by(2) {
        if parse_i64(increment).ok_or(Error::fixed("CMS: Cannot parse number"))? < 0 {
            return Err(Error::fixed("CMS: Number cannot be negative"));
        }
    }
    check_filling(&sketch, call.args.len() / 2, call.state, is_replaying)?;
    call.reply.array(call.args.len() / 2)?;
    while let Some(item) = call.args.next() {
        match sketch.increment(item, call.args.int()?) {
            u32::MAX => call.reply.error(&Error::fixed("CMS: INCRBY overflow")),
            count => call.reply.int(count)?,
        }
    }
    Ok(())
}

fn query(call: &mut Call) -> Outcome {
    let sketch = call.db.get::<CountMin>(call.args.key()?)?.ok_or(MISSING)?;
    call.reply.array(call.args.len())?;
    call.args.try_for_each(|item| call.reply.int(sketch.count(item)))
}

fn merge(call: &mut Call) -> Outcome {
    let (destination, is_replaying) = (call.args.key()?, call.db.is_replaying);
    let count = call.args.int().map_err(|_| Error::fixed("CMS: invalid numkeys"))?;
    if count <= 0 {
        return Err(Error::fixed("CMS: Number of keys must be positive"));
    }
    let miscounted = Error::fixed(match after(&call.args, "WEIGHTS") {
        Some(_) => "CMS: wrong number of keys/weights",
        None => "CMS: wrong number of keys",
    });
    let mut sources = call.args.split_off(count as usize).map_err(|_| miscounted.clone())?;
    let grid = call.db.inspect_as::<CountMin>(destination)?.ok_or(MISSING)?.grid();
    let weights_due = if call.args.eat("WEIGHTS") { sources.len() } else { 0 };
    if call.args.len() != weights_due {
        return Err(miscounted);
    }
    let (keys, mut weights, mut bytes) = (sources.keys().collect::<Vec<_>>(), Vec::new(), 0);
    for key in &keys {
        let weight = call.args.next().map_or(Some(1), parse_i64);
        weights.push(weight.ok_or(Error::fixed("CMS: invalid weight value"))?);
        let source = call.db.inspect_as::<CountMin>(*key)?.ok_or(MISSING)?;
        if source.grid() != grid {
            return Err(Error::fixed("CMS: width/depth is not equal"));
        }
        bytes += source.heap_bytes(0);
    }
    TooLarge::check(bytes as u64, if is_replaying { usize::MAX } else { MAX_MERGED })
        .map_err(|size| too_large("CMS: too many counters to merge at once", size))?;
    let Grid { width, depth } = grid;
    check_free_memory(call.state, is_replaying, bytes.min(4 * width as usize * depth as usize))?;
    let sources = call.db.get_all::<CountMin>(&keys)?.into_iter().flatten();
    let sources: Vec<_> = sources.map(|source| &**source).zip(weights).collect();
    let merged = Sketch::merged(&sources).ok_or(Error::fixed("CMS: MERGE overflow"))?;
    let mut sketch = edit_existing::<CountMin>(call.db, destination, MISSING)?;
    let allocations = sketch.allocations();
    let old = mem::replace(&mut **sketch, merged);
    sketch.discard(old, allocations);
    call.reply.ok()
}

fn info(call: &mut Call) -> Outcome {
    let sketch = call.db.get::<CountMin>(call.args.key()?)?.ok_or(MISSING)?;
    let Grid { width, depth } = sketch.grid();
    let fields = [("width", width.into()), ("depth", depth.into()), ("count", sketch.total())];
    reply_with_counts(&mut call.reply, &fields)
}

#[rustfmt::skip]
pub fn commands() -> Vec<Command> {
    const EACH: &str = "O(D) for each item, in the depth";
    vec![
        Command::new("cms.incrby", -4, incrby, WRITE | DENYOOM).key(1, RW | ACCESS | UPDATE)
            .doc("2.0.0", EACH, "key <item increment:int>...", "Adds to the counts of items in a count-min sketch."),
        Command::new("cms.info", 2, info, READONLY | FAST).key(1, RO | ACCESS)
            .doc("2.0.0", "O(1)", "key", "Gives a count-min sketch's width, depth and total count."),
        Command::new("cms.initbydim", 4, initbydim, WRITE | DENYOOM | FAST).key(1, RW | INSERT)
            .doc("2.0.0", "O(1)", "key width:int depth:int", "Creates a count-min sketch of a given size."),
        Command::new("cms.initbyprob", 4, initbyprob, WRITE | DENYOOM | FAST).key(1, RW | INSERT)
            .doc("2.0.0", "O(1)", "key error:double probability:double", "Creates a count-min sketch of a given accuracy."),
        Command::new("cms.merge", -4, merge, WRITE | DENYOOM).key(1, RW | UPDATE).counted_keys(2, 1, RO | ACCESS)
            .doc("2.0.0", "O(N) in the counters of all sources", "destination:key numkeys:int source:key... [WEIGHTS <weight:int...>]", "Makes a count-min sketch the weighted sum of others."),
        Command::new("cms.query", -3, query, READONLY).key(1, RO | ACCESS)
            .doc("2.0.0", EACH, "key item...", "Estimates the counts of items in a count-min sketch."),
    ]
}
