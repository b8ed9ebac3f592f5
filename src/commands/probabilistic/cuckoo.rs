//! `CF.*`: cuckoo filters.

use std::ops::RangeInclusive;

use super::filters::{self, BAD_CAPACITY, EXISTS, NOT_FOUND, UNKNOWN_ARGUMENT};
use super::{after, check_filling, edit_existing, expand, reply_with_counts, room};
use crate::commands::prelude::*;
use crate::keyspace::{Edit, Keyspace};
use crate::settings::Settings;
use crate::state::State;
use crate::text::number::parse_i64;
use crate::types::probabilistic::cuckoo::{Filter, Options};
use crate::types::probabilistic::{BadHeader, Cuckoo, Full, Layout};

const BAD_POSITION: Error = Error::fixed("Invalid position");

fn default_options(settings: &Settings) -> Options {
    Options {
        bucket_size: settings.cuckoo_bucket_size,
        max_iterations: settings.cuckoo_max_iterations,
        expansion: settings.cuckoo_expansion,
    }
}

fn check_capacity(capacity: i64, bucket_size: u8) -> Outcome<u64> {
    let capacity = u64::try_from(capacity).ok().filter(|it| *it >= 2 * u64::from(bucket_size));
    capacity.ok_or(Error::fixed("Capacity must be at least (BucketSize * 2)"))
}

fn create(call: &mut Call, key: Key, capacity: u64, options: Options) -> Outcome {
    let filter = Filter::new(capacity, options, room(call.state, call.db.is_replaying));
    filters::create(call, key, filter.map_err(filters::cannot_create)?);
    Ok(())
}

fn option(args: &Args, name: &str, range: RangeInclusive<i64>) -> Outcome<Option<u16>> {
    let Some(mut rest) = after(args, name) else { return Ok(None) };
    let value = rest.int().map_err(|_| Error::verbatim(format!("Couldn't parse {name}")))?;
    if !range.contains(&value) {
        let (least, most) = range.into_inner();
        let text =
            format!("{name}: value must be an integer between {least} and {most}, inclusive.");
        return Err(Error::verbatim(text));
    }
    Ok(Some(value as u16))
}

fn reserve(call: &mut Call) -> Outcome {
    if call.args.len() % 2 == 1 {
        return Err(call.wrong_arity());
    }
    let (key, capacity) = (call.args.key()?, call.args.int().map_err(|_| BAD_CAPACITY)?);
    let (args, defaults) = (&call.args, default_options(&call.state.settings));
    let options = Options {
        max_iterations: option(args, "MAXITERATIONS", 1..=65535)?
            .unwrap_or(defaults.max_iterations),
        bucket_size: option(args, "BUCKETSIZE", 1..=255)?
            .map_or(defaults.bucket_size, |it| it as u8),
        expansion: option(args, "EXPANSION", 0..=32768)?.unwrap_or(defaults.expansion),
    };
    let capacity = check_capacity(capacity, options.bucket_size)?;
    if call.db.inspect_as::<Cuckoo>(key)?.is_some() {
        return Err(EXISTS);
    }
    create(call, key, capacity, options)?;
    call.reply.ok()
}

/// Creates the filter with this capacity if it is missing.
fn ensure_exists(call: &mut Call, key: Key, capacity: Option<u64>) -> Outcome {
    if call.db.inspect_as::<Cuckoo>(key)?.is_none() {
        create(call, key, capacity.ok_or(NOT_FOUND)?, default_options(&call.state.settings))?;
    }
    Ok(())
}

fn open_to_add<'a>(db: &'a mut Keyspace, key: Key<'a>, state: &State) -> Outcome<Edit<'a, Cuckoo>> {
    let limit = if db.is_replaying { usize::MAX } else { state.settings.cuckoo_max_expansions };
    let filter = edit_existing::<Cuckoo>(db, key, NOT_FOUND)?;
    // A filter that has never grown has not used up even one expansion.
    if filter.sub_filters() >= limit.max(2) {
        return Err(Error::fixed("Maximum expansions reached"));
    }
    Ok(filter)
}

fn add<const IF_NEW: bool>(call: &mut Call) -> Outcome {
    let (key, item, is_replaying) = (call.args.key()?, call.args.bytes()?, call.db.is_replaying);
    ensure_exists(call, key, Some(call.state.settings.cuckoo_capacity))?;
    let mut filter = open_to_add(call.db, key, call.state)?;
    if IF_NEW && filter.contains(item) {
        return call.reply.boolean(false);
    }
    check_filling(&filter, 1, call.state, is_replaying)?;
    let added = filter.add(item, || room(call.state, is_replaying));
    filter.changed_if(added.is_ok());
    added.map_err(|full| match full {
        Full::Fixed => Error::fixed("Filter is full"),
        Full::TooLarge(size) => filters::cannot_grow(size),
    })?;
    filters::propagate_additions(call, 0);
    call.reply.boolean(true)
}

fn insert<const IF_NEW: bool>(call: &mut Call) -> Outcome {
    let (key, settings) = (call.args.key()?, &call.state.settings);
    let (mut capacity, mut may_create) = (settings.cuckoo_capacity, true);
    // A master may have a smaller `cf-bucket-size`.
    let bucket_size = if call.db.is_replaying { 1 } else { settings.cuckoo_bucket_size };
    loop {
        let mut next = || call.args.next().ok_or_else(|| Error::wrong_arity(call.command.name));
        match expand(next()?, &["ITEMS", "CAPACITY", "NOCREATE"]).ok_or(UNKNOWN_ARGUMENT)? {
            "CAPACITY" => {
                capacity = check_capacity(parse_i64(next()?).ok_or(BAD_CAPACITY)?, bucket_size)?;
            }
            "NOCREATE" => may_create = false,
            _ => break,
        }
    }
    if call.args.is_done() {
        return Err(call.wrong_arity());
    }
    ensure_exists(call, key, may_create.then_some(capacity))?;
    let is_replaying = call.db.is_replaying;
    let mut filter = open_to_add(call.db, key, call.state)?;
    check_filling(&filter, call.args.len(), call.state, is_replaying)?;
    call.reply.array(call.args.len())?;
    let (mut added, mut refused) = (0, 0);
    while let Some(item) = call.args.next() {
        filters::prefetch_next(&*filter, &call.args);
        let outcome = match refused {
            1.. => Err(true),
            0 if IF_NEW && filter.contains(item) => Ok(false),
            0 => (filter.add(item, || room(call.state, is_replaying)))
                .map(|()| true)
                .map_err(|full| matches!(full, Full::TooLarge(_))),
        };
        added += usize::from(outcome == Ok(true));
        refused += usize::from(outcome == Err(true));
        match outcome {
            Ok(is_added) if IF_NEW => call.reply.flag(is_added)?,
            Ok(is_added) => call.reply.boolean(is_added)?,
            Err(_) => call.reply.int(-1)?,
        }
    }
    filter.changed_by(added);
    if added > 0 {
        filters::propagate_additions(call, refused);
    }
    Ok(())
}

fn count(call: &mut Call) -> Outcome {
    let (filter, item) = (call.db.get::<Cuckoo>(call.args.key()?)?, call.args.bytes()?);
    call.reply.int(filter.map_or(0, |filter| filter.count(item)))
}

fn del(call: &mut Call) -> Outcome {
    let (key, item) = (call.args.key()?, call.args.bytes()?);
    let filter = call.db.edit::<Cuckoo>(key, Event::SILENT).ok().flatten();
    let mut filter = filter.ok_or(Error::fixed("Not found"))?;
    let is_removed = filter.remove(item);
    filter.changed_if(is_removed);
    call.reply.boolean(is_removed)
}

fn compact(call: &mut Call) -> Outcome {
    let filter = call.db.edit::<Cuckoo>(call.args.key()?, Event::SILENT).ok().flatten();
    filter.ok_or(Error::fixed("Cuckoo filter was not found"))?.compact(true);
    call.reply.ok()
}

fn info(call: &mut Call) -> Outcome {
    let filter = call.db.get::<Cuckoo>(call.args.key()?)?.ok_or(NOT_FOUND)?;
    let (options, count) = (filter.options(), filter.sub_filters() as i64);
    let fields = [
        // With the bookkeeping that RedisBloom counts, so that sizes can be compared.
        ("Size", 40 + 16 * count + filter.array_bytes() as i64),
        ("Number of buckets", filter.buckets() as i64),
        ("Number of filters", count),
        ("Number of items inserted", filter.items() as i64),
        ("Number of items deleted", filter.deletions() as i64),
        ("Bucket size", options.bucket_size.into()),
        ("Expansion rate", options.expansion.into()),
        ("Max iterations", options.max_iterations.into()),
    ];
    reply_with_counts(&mut call.reply, &fields)
}

fn debug(call: &mut Call) -> Outcome {
    let filter = call.db.get::<Cuckoo>(call.args.key()?)?.ok_or(NOT_FOUND)?;
    let Options { bucket_size, max_iterations, expansion } = filter.options();
    call.reply.bulk(&format!(
        "bktsize:{bucket_size} buckets:{} items:{} deletes:{} filters:{} \
         max_iterations:{max_iterations} expansion:{expansion}",
        filter.buckets(),
        filter.items(),
        filter.deletions(),
        filter.sub_filters()
    ))
}

fn scandump(call: &mut Call) -> Outcome {
    call.allow_offload();
    let key = call.args.key()?;
    let iterator = call.args.int().ok().filter(|at| *at >= 0).ok_or(BAD_POSITION)?;
    let filter = call.db.get::<Cuckoo>(key)?.ok_or(NOT_FOUND)?;
    let step = filters::next_chunk(filter, iterator, &call.reply)?.filter(|_| filter.items() > 0);
    call.reply.array(2)?;
    call.reply.int(step.as_ref().map_or(0, |(next, _)| *next))?;
    call.reply.bulk_or_null(step.as_ref().map(|(_, chunk)| chunk))
}

fn loadchunk(call: &mut Call) -> Outcome {
    let key = call.args.key()?;
    let iterator = call.args.int().ok().filter(|at| *at != 0).ok_or(BAD_POSITION)?;
    let chunk = call.args.bytes()?;
    if iterator == 1 {
        call.db.inspect_as::<Cuckoo>(key)?;
        let filter = Filter::from_header(chunk, room(call.state, call.db.is_replaying));
        let filter = filter.map_err(|fault| match fault {
            BadHeader::Malformed => Error::fixed("Invalid header"),
            BadHeader::TooLarge(size) => filters::cannot_create(size),
        })?;
        filters::create(call, key, filter);
        return call.reply.ok();
    }
    let mut filter = edit_existing::<Cuckoo>(call.db, key, NOT_FOUND)?;
    let is_loaded = !chunk.is_empty() && filter.load_chunk(iterator, chunk).is_ok();
    filter.changed_if(is_loaded);
    if is_loaded { call.reply.ok() } else { Err(Error::fixed("Couldn't load chunk!")) }
}

#[rustfmt::skip]
pub fn commands() -> Vec<Command> {
    const ADD: &str = "O(K + I) for each item, in the sub-filters and MAXITERATIONS";
    const FIND: &str = "O(K) for each item, in the sub-filters";
    const INSERTION: &str = "key [CAPACITY capacity:int] [NOCREATE] ITEMS <item...>";
    vec![
        Command::new("cf.add", 3, add::<false>, WRITE | DENYOOM).key(1, RW | INSERT)
            .doc("1.0.0", ADD, "key item", "Adds an item to a cuckoo filter, even if it is there already."),
        Command::new("cf.addnx", 3, add::<true>, WRITE | DENYOOM).key(1, RW | ACCESS | INSERT)
            .doc("1.0.0", ADD, "key item", "Adds an item to a cuckoo filter unless it seems to be there."),
        Command::new("cf.compact", 2, compact, WRITE).key(1, RW | UPDATE)
            .doc("1.0.0", "O(N) in the filter's size", "key", "Moves a cuckoo filter's items into as few sub-filters as it can."),
        Command::new("cf.count", 3, count, READONLY).key(1, RO | ACCESS)
            .doc("1.0.0", FIND, "key item", "Estimates how many times an item is in a cuckoo filter."),
        Command::new("cf.debug", 2, debug, READONLY | FAST).key(1, RO | ACCESS)
            .doc("1.0.0", "O(1)", "key", "Describes a cuckoo filter in one line."),
        Command::new("cf.del", 3, del, WRITE).key(1, RW | ACCESS | DELETE)
            .doc("1.0.0", "O(K) in the sub-filters, and O(N) in their size when it compacts them", "key item", "Removes one copy of an item from a cuckoo filter."),
        Command::new("cf.exists", 3, filters::exists::<Cuckoo>, READONLY).key(1, RO | ACCESS)
            .doc("1.0.0", FIND, "key item", "Says whether an item may be in a cuckoo filter."),
        Command::new("cf.info", 2, info, READONLY | FAST).key(1, RO | ACCESS)
            .doc("1.0.0", "O(1)", "key", "Gives a cuckoo filter's sizes and counts."),
        Command::new("cf.insert", -4, insert::<false>, WRITE | DENYOOM).key(1, RW | INSERT)
            .doc("1.0.0", ADD, INSERTION, "Adds items to a cuckoo filter, with options for creating it."),
        Command::new("cf.insertnx", -4, insert::<true>, WRITE | DENYOOM).key(1, RW | ACCESS | INSERT)
            .doc("1.0.0", ADD, INSERTION, "Adds to a cuckoo filter the items that do not seem to be there."),
        Command::new("cf.loadchunk", 4, loadchunk, WRITE | DENYOOM).key(1, RW | UPDATE)
            .doc("1.0.0", "O(N) in the chunk's size", "key iterator:int data", "Restores a part of a cuckoo filter that CF.SCANDUMP gave."),
        Command::new("cf.mexists", -3, filters::mexists::<Cuckoo>, READONLY).key(1, RO | ACCESS)
            .doc("1.0.0", FIND, "key item...", "Says which items may be in a cuckoo filter."),
        Command::new("cf.reserve", -3, reserve, WRITE | DENYOOM | FAST).key(1, RW | INSERT)
            .doc("1.0.0", "O(1)", "key capacity:int [BUCKETSIZE bucketsize:int] [MAXITERATIONS maxiterations:int] [EXPANSION expansion:int]", "Creates an empty cuckoo filter."),
        Command::new("cf.scandump", 3, scandump, READONLY).key(1, RO | ACCESS)
            .doc("1.0.0", "O(N) in the chunk's size", "key iterator:int", "Gives the next part of a cuckoo filter, for CF.LOADCHUNK."),
    ]
}
