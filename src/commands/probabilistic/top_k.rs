//! `TOPK.*`: the most frequent items of a stream.

use super::{check_filling, edit_existing, expand, room, too_large};
use crate::commands::prelude::*;
use crate::text::number::parse_i64;
use crate::types::probabilistic::top_k::{MAX_K, Sketch};
use crate::types::probabilistic::{MAX_DEPTH, Paged, TopK};

const MISSING: Error = Error::fixed("TopK: key does not exist");
const MAX_INCREMENT: i64 = 100_000;
/// The run of spaces is RedisBloom's too.
const BAD_INCREMENT: Error = Error::fixed(
    "TopK: increment must be an integer greater or equal to 0                            and smaller or equal to 100,000",
);

fn reserve(call: &mut Call) -> Outcome {
    if !matches!(call.args.len(), 2 | 5) {
        return Err(call.wrong_arity());
    }
    let (key, args) = (call.args.key()?, &mut call.args);
    if call.db.contains(key) {
        return Err(Error::fixed("TopK: key already exists"));
    }
    let mut positive = |default, error| {
        let number = args.next().map_or(Some(default), parse_i64);
        number.filter(|number| *number > 0).map(i64::unsigned_abs).ok_or(Error::fixed(error))
    };
    let k = positive(0, "TopK: invalid k")?;
    let (width, depth) = (positive(8, "TopK: invalid width")?, positive(7, "TopK: invalid depth")?);
    let decay = if args.is_done() { Some(0.9) } else { args.double().ok() };
    let decay = (decay.filter(|decay| *decay > 0.0 && *decay <= 1.0))
        .ok_or(Error::fixed("TopK: invalid decay value. must be '<= 1' & '> 0'"))?;
    // A master may be RedisBloom, which has no limit.
    let max_k = if call.db.is_replaying { 100 * MAX_K } else { MAX_K };
    for (name, number, limit) in [("k", k, max_k as u64), ("depth", depth, MAX_DEPTH.into())] {
        if number > limit {
            return Err(Error::verbatim(format!("TopK: invalid {name}: the limit is {limit}")));
        }
    }
    let room = room(call.state, call.db.is_replaying);
    let sketch = Sketch::new(k as usize, (width, depth as u32), decay, room)
        .map_err(|size| too_large("ERR Insufficient memory to create topk data structure", size))?;
    call.db.store(key, Paged::new(sketch), Event::SILENT);
    call.reply.ok()
}

/// The reply has what each item expels, and ends at the first increment that is refused.
fn add<const HAS_INCREMENTS: bool>(call: &mut Call) -> Outcome {
    if HAS_INCREMENTS && call.args.len().is_multiple_of(2) {
        return Err(call.wrong_arity());
    }
    let is_replaying = call.db.is_replaying;
    let mut sketch = edit_existing::<TopK>(call.db, call.args.key()?, MISSING)?;
    check_filling(&sketch, call.args.len(), call.state, is_replaying)?;
    let (reply, mut len) = (call.reply.begin(), 0);
    while let Some(item) = call.args.next() {
        len += 1;
        let increment = if HAS_INCREMENTS { call.args.int().ok() } else { Some(1) };
        let Some(increment @ 0..=MAX_INCREMENT) = increment else {
            call.reply.error(&BAD_INCREMENT);
            break;
        };
        call.reply.bulk_or_null(sketch.add(item, increment as u32).as_deref())?;
    }
    call.reply.end_array(reply, len)
}

fn query(call: &mut Call) -> Outcome {
    let sketch = call.db.get::<TopK>(call.args.key()?)?.ok_or(MISSING)?;
    call.reply.array(call.args.len())?;
    call.args.try_for_each(|item| call.reply.boolean(sketch.contains(item)))
}

fn count(call: &mut Call) -> Outcome {
    let sketch = call.db.get::<TopK>(call.args.key()?)?.ok_or(MISSING)?;
    call.reply.array(call.args.len())?;
    call.args.try_for_each(|item| call.reply.int(sketch.count(item)))
}

fn list(call: &mut Call) -> Outcome {
    if call.args.len() > 2 {
        return Err(call.wrong_arity());
    }
    call.allow_offload();
    let (key, option) = (call.args.key()?, call.args.next());
    if option.is_some_and(|word| expand(word, &["WITHCOUNT"]).is_none()) {
        return Err(Error::fixed("WITHCOUNT keyword expected"));
    }
    let sketch = call.db.get::<TopK>(key)?.ok_or(MISSING)?;
    call.reply.expect_work(sketch.k())?;
    let list = sketch.list();
    call.reply.array(list.len() * (1 + usize::from(option.is_some())))?;
    list.into_iter().try_for_each(|(item, count)| {
        call.reply.bulk(item)?;
        option.map_or(Ok(()), |_| call.reply.int(count))
    })
}

fn info(call: &mut Call) -> Outcome {
    let sketch = call.db.get::<TopK>(call.args.key()?)?.ok_or(MISSING)?;
    let grid = sketch.grid();
    call.reply.map(4)?;
    for (name, number) in [("k", sketch.k() as u32), ("width", grid.width), ("depth", grid.depth)] {
        call.reply.status(name)?;
        call.reply.int(number)?;
    }
    call.reply.status("decay")?;
    call.reply.double(sketch.decay())
}

#[rustfmt::skip]
pub fn commands() -> Vec<Command> {
    const EACH: &str = "O(D + K) for each item, in the depth and k";
    vec![
        Command::new("topk.add", -3, add::<false>, WRITE | DENYOOM).key(1, RW | ACCESS | UPDATE)
            .doc("2.0.0", EACH, "key item...", "Counts items in a top-k sketch, and gives those that they expel."),
        Command::new("topk.count", -3, count, READONLY).key(1, RO | ACCESS).deprecated("2.4.0", "`TOPK.LIST` with `WITHCOUNT`")
            .doc("2.0.0", EACH, "key item...", "Estimates the counts of items in a top-k sketch, from below."),
        Command::new("topk.incrby", -4, add::<true>, WRITE | DENYOOM).key(1, RW | ACCESS | UPDATE)
            .doc("2.0.0", EACH, "key <item increment:int>...", "Counts items several times in a top-k sketch."),
        Command::new("topk.info", 2, info, READONLY | FAST).key(1, RO | ACCESS)
            .doc("2.0.0", "O(1)", "key", "Gives a top-k sketch's k, width, depth and decay."),
        Command::new("topk.list", -2, list, READONLY).key(1, RO | ACCESS)
            .doc("2.0.0", "O(K log K)", "key [WITHCOUNT]", "Lists the top items, the most frequent first."),
        Command::new("topk.query", -3, query, READONLY).key(1, RO | ACCESS)
            .doc("2.0.0", "O(K) for each item", "key item...", "Says which items are among the top k."),
        Command::new("topk.reserve", -3, reserve, WRITE | DENYOOM | FAST).key(1, RW | INSERT)
            .doc("2.0.0", "O(K)", "key topk:int [width:int depth:int decay:double]", "Creates an empty top-k sketch."),
    ]
}
