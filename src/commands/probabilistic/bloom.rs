//! `BF.*`: Bloom filters.

use super::filters::{self, BAD_CAPACITY, EXISTS, NOT_FOUND, UNKNOWN_ARGUMENT};
use super::{after, check_filling, edit_existing, expand, room};
use crate::commands::prelude::*;
use crate::settings::Settings;
use crate::text::number::{parse_f64, parse_i64};
use crate::types::probabilistic::bloom::{Filter, Options};
use crate::types::probabilistic::{BadChunk, BadHeader, Bloom, Full, Layout};

const BAD_DATA: Error = Error::fixed("ERR received bad data");

fn default_options(settings: &Settings) -> Options {
    Options {
        capacity: settings.bloom_capacity,
        error_rate: settings.bloom_error_rate,
        expansion: settings.bloom_expansion,
        is_scaling: settings.bloom_expansion > 0,
    }
}

/// Half of it must be above zero too, as that is the rate of the first sub-filter.
fn is_error_rate(rate: f64) -> bool {
    rate / 2.0 > 0.0 && rate < 1.0
}

fn as_expansion(factor: i64) -> Option<u32> {
    u32::try_from(factor).ok().filter(|factor| *factor > 0)
}

fn create(call: &mut Call, key: Key, options: Options) -> Outcome {
    let filter = Filter::new(options, room(call.state, call.db.is_replaying));
    filters::create(call, key, filter.map_err(filters::cannot_create)?);
    Ok(())
}

fn reserve(call: &mut Call) -> Outcome {
    if call.args.len() > 6 {
        return Err(call.wrong_arity());
    }
    let (key, mut options) = (call.args.key()?, default_options(&call.state.settings));
    options.error_rate = parse_f64(call.args.bytes()?).ok_or(Error::fixed("ERR bad error rate"))?;
    if !is_error_rate(options.error_rate) {
        return Err(Error::fixed("ERR (0 < error rate range < 1)"));
    }
    let capacity = call.args.int_or(.., "bad capacity")?;
    options.capacity = (capacity.try_into().ok().filter(|capacity| *capacity > 0))
        .ok_or(Error::fixed("ERR (capacity should be larger than 0)"))?;
    let is_fixed = after(&call.args, "NONSCALING").is_some();
    options.is_scaling &= !is_fixed;
    if let Some(mut rest) = after(&call.args, "EXPANSION") {
        if rest.is_done() {
            return Err(Error::fixed("ERR no expansion"));
        }
        if is_fixed {
            return Err(Error::fixed("Nonscaling filters cannot expand"));
        }
        options.expansion = as_expansion(rest.int_or(..=i64::from(u32::MAX), "bad expansion")?)
            .ok_or(Error::fixed("ERR expansion should be greater or equal to 1"))?;
        options.is_scaling = true;
    }
    if call.db.inspect_as::<Bloom>(key)?.is_some() {
        return Err(EXISTS);
    }
    create(call, key, options)?;
    call.reply.ok()
}

fn refusal(full: Full) -> Error {
    match full {
        Full::Fixed => Error::fixed("ERR non scaling filter is full"),
        Full::TooLarge(size) => filters::cannot_grow(size),
    }
}

fn add(call: &mut Call) -> Outcome {
    let (key, item) = (call.args.key()?, call.args.bytes()?);
    let is_new = match add_if_exists(call, key, item)? {
        Some(is_new) => is_new,
        None => {
            create(call, key, default_options(&call.state.settings))?;
            add_if_exists(call, key, item)?;
            filters::propagate_additions(call, 0);
            true
        }
    };
    call.reply.boolean(is_new)
}

#[inline]
fn add_if_exists(call: &mut Call, key: Key, item: &[u8]) -> Outcome<Option<bool>> {
    let is_replaying = call.db.is_replaying;
    let Some(mut filter) = call.db.edit::<Bloom>(key, Event::SILENT)? else { return Ok(None) };
    check_filling(&filter, 1, call.state, is_replaying)?;
    let added = filter.add(item, || room(call.state, is_replaying));
    filter.changed_if(added == Ok(true));
    added.map(Some).map_err(refusal)
}

/// Adds the remaining arguments. The reply ends with the first that is refused.
fn add_all(call: &mut Call, key: Key, if_missing: Option<Options>) -> Outcome {
    let is_replaying = call.db.is_replaying;
    if call.db.inspect_as::<Bloom>(key)?.is_none() {
        create(call, key, if_missing.ok_or(NOT_FOUND)?)?;
    }
    let mut filter = edit_existing::<Bloom>(call.db, key, NOT_FOUND)?;
    check_filling(&filter, call.args.len(), call.state, is_replaying)?;
    let (reply, items) = (call.reply.begin(), call.args.len());
    let (mut added, mut refused) = (0, 0);
    while let Some(item) = call.args.next() {
        filters::prefetch_next(&*filter, &call.args);
        match filter.add(item, || room(call.state, is_replaying)) {
            Ok(is_new) => {
                added += usize::from(is_new);
                call.reply.boolean(is_new)?;
            }
            Err(full) => {
                call.reply.error(&refusal(full));
                refused = 1 + call.args.len();
                break;
            }
        }
    }
    filter.changed_by(added);
    if added > 0 {
        filters::propagate_additions(call, refused);
    }
    call.reply.end_array(reply, items - call.args.len())
}

fn madd(call: &mut Call) -> Outcome {
    let key = call.args.key()?;
    add_all(call, key, Some(default_options(&call.state.settings)))
}

fn insert(call: &mut Call) -> Outcome {
    const KEYWORDS: &[&str] =
        &["ITEMS", "CAPACITY", "ERROR", "EXPANSION", "NOCREATE", "NONSCALING"];
    let key = call.args.key()?;
    let (mut capacity, mut error_rate, mut expansion) = (None, None, None);
    let (mut may_create, mut is_fixed) = (true, false);
    loop {
        let mut next = || call.args.next().ok_or_else(|| Error::wrong_arity(call.command.name));
        match expand(next()?, KEYWORDS).ok_or(UNKNOWN_ARGUMENT)? {
            "CAPACITY" => capacity = Some(parse_i64(next()?).ok_or(BAD_CAPACITY)?),
            "ERROR" => error_rate = Some(parse_f64(next()?).ok_or(Error::fixed("Bad error rate"))?),
            "EXPANSION" => {
                expansion = Some(parse_i64(next()?).ok_or(Error::fixed("Bad expansion"))?)
            }
            "NOCREATE" => may_create = false,
            "NONSCALING" => is_fixed = true,
            _ => break,
        }
    }
    if call.args.is_done() {
        return Err(call.wrong_arity());
    }
    if capacity.is_some_and(|capacity| capacity <= 0)
        || error_rate.is_some_and(|rate| !is_error_rate(rate))
        || expansion.is_some_and(|factor| as_expansion(factor).is_none())
    {
        return Err(Error::fixed("Bad argument received"));
    }
    let is_contradictory = !may_create && (capacity.is_some() || error_rate.is_some());
    if is_contradictory && !call.db.is_replaying && call.db.inspect_as::<Bloom>(key)?.is_some() {
        return Err(Error::fixed("ERR NOCREATE cannot be used with CAPACITY or ERROR"));
    }
    let defaults = default_options(&call.state.settings);
    let options = Options {
        capacity: capacity.map_or(defaults.capacity, i64::unsigned_abs),
        error_rate: error_rate.unwrap_or(defaults.error_rate),
        expansion: expansion.and_then(as_expansion).unwrap_or(defaults.expansion),
        is_scaling: !is_fixed && (defaults.is_scaling || expansion.is_some()),
    };
    add_all(call, key, may_create.then_some(options))
}

fn card(call: &mut Call) -> Outcome {
    let filter = call.db.get::<Bloom>(call.args.key()?)?;
    call.reply.int(filter.map_or(0, |filter| filter.items() as i64))
}

fn info(call: &mut Call) -> Outcome {
    if call.args.len() > 2 {
        return Err(call.wrong_arity());
    }
    let filter = call.db.get::<Bloom>(call.args.key()?)?.ok_or(NOT_FOUND)?;
    let capacity = filter.shapes().fold(0u64, |sum, (shape, _)| sum.saturating_add(shape.capacity));
    let count = filter.shapes().len() as u64;
    let fields = [
        ("CAPACITY", "Capacity", Some(capacity)),
        // With the bookkeeping that RedisBloom counts, so that sizes can be compared.
        ("SIZE", "Size", Some(32 + 64 * count + filter.array_bytes())),
        ("FILTERS", "Number of filters", Some(count)),
        ("ITEMS", "Number of items inserted", Some(filter.items())),
        ("EXPANSION", "Expansion rate", filter.expansion().map(u64::from)),
    ];
    let wanted = call.args.keyword();
    let mut shown = fields.to_vec();
    shown.retain(|(keyword, ..)| wanted.as_deref().is_none_or(|wanted| wanted == *keyword));
    let has_names = wanted.is_none() || call.reply.is_resp3();
    match shown.len() {
        0 => return Err(Error::fixed("Invalid information value")),
        len if has_names => call.reply.map(len)?,
        len => call.reply.array(len)?,
    }
    shown.into_iter().try_for_each(|(_, name, value)| {
        if has_names {
            call.reply.status(name)?;
        }
        call.reply.int_or_null(value.map(|value| value as i64))
    })
}

/// A number from 0 to 1, as C's `%g` prints it.
fn six_digits(rate: f64) -> String {
    let scientific = format!("{rate:.5e}");
    let (digits, exponent) = scientific.split_once('e').expect("the format has an exponent");
    match exponent.trim_start_matches('-') {
        "0" | "1" | "2" | "3" | "4" => scientific.parse().unwrap_or(rate).to_string(),
        exponent => {
            format!("{}e-{exponent:0>2}", digits.trim_end_matches('0').trim_end_matches('.'))
        }
    }
}

fn debug(call: &mut Call) -> Outcome {
    let filter = call.db.get::<Bloom>(call.args.key()?)?.ok_or(NOT_FOUND)?;
    call.reply.array(1 + filter.shapes().len())?;
    call.reply.bulk(&format!("size:{}", filter.items()))?;
    filter.shapes().try_for_each(|(shape, bytes)| {
        call.reply.bulk(&format!(
            "bytes:{bytes} bits:{} hashes:{} hashwidth:{} capacity:{} size:{} ratio:{}",
            shape.bits,
            shape.hashes,
            filter.hash_bits(),
            shape.capacity,
            shape.items,
            six_digits(shape.error_rate)
        ))
    })
}

fn scandump(call: &mut Call) -> Outcome {
    call.allow_offload();
    let filter = call.db.get::<Bloom>(call.args.key()?)?.ok_or(NOT_FOUND)?;
    let iterator = call.args.int().map_err(|_| Error::fixed("Second argument must be numeric"))?;
    let (next, chunk) = filters::next_chunk(filter, iterator, &call.reply)?.unwrap_or_default();
    call.reply.array(2)?;
    call.reply.int(next)?;
    call.reply.bulk(&chunk)
}

fn loadchunk(call: &mut Call) -> Outcome {
    let key = call.args.key()?;
    let iterator = call.args.int_or(.., "Second argument must be numeric")?;
    let chunk = call.args.bytes()?;
    if iterator == 1 {
        call.db.inspect_as::<Bloom>(key)?;
        let filter = Filter::from_header(chunk, room(call.state, call.db.is_replaying));
        let filter = filter.map_err(|fault| match fault {
            BadHeader::Malformed => BAD_DATA,
            BadHeader::TooLarge(size) => filters::cannot_create(size),
        })?;
        filters::create(call, key, filter);
        return call.reply.ok();
    }
    let mut filter = edit_existing::<Bloom>(call.db, key, NOT_FOUND)?;
    let loaded = filter.load_chunk(iterator, chunk);
    filter.changed_if(loaded.is_ok());
    match loaded {
        Ok(()) => call.reply.ok(),
        Err(_) if iterator < chunk.len().max(1) as i64 => Err(BAD_DATA),
        Err(BadChunk::Offset) => Err(Error::new("invalid offset - no link found")),
        Err(BadChunk::Length) => Err(Error::new("invalid chunk - Too big for current filter")),
    }
}

#[rustfmt::skip]
pub fn commands() -> Vec<Command> {
    const ONE: &str = "O(K) in the hashes of all sub-filters";
    const EACH: &str = "O(K) for each item, in the hashes of all sub-filters";
    vec![
        Command::new("bf.add", 3, add, WRITE | DENYOOM).key(1, RW | ACCESS | INSERT)
            .doc("1.0.0", ONE, "key item", "Adds an item to a Bloom filter, and says whether it is new."),
        Command::new("bf.card", 2, card, READONLY | FAST).key(1, RO | ACCESS)
            .doc("2.4.4", "O(1)", "key", "Counts the items that were new to a Bloom filter."),
        Command::new("bf.debug", 2, debug, READONLY | FAST).key(1, RO | ACCESS)
            .doc("1.0.0", "O(N) in the sub-filters", "key", "Describes each sub-filter of a Bloom filter."),
        Command::new("bf.exists", 3, filters::exists::<Bloom>, READONLY).key(1, RO | ACCESS)
            .doc("1.0.0", ONE, "key item", "Says whether an item may be in a Bloom filter."),
        Command::new("bf.info", -2, info, READONLY | FAST).key(1, RO | ACCESS)
            .doc("1.0.0", "O(1)", "key [CAPACITY | SIZE | FILTERS | ITEMS | EXPANSION]", "Gives a Bloom filter's sizes and counts."),
        Command::new("bf.insert", -4, insert, WRITE | DENYOOM).key(1, RW | ACCESS | INSERT)
            .doc("1.0.0", EACH, "key [CAPACITY capacity:int] [ERROR error:double] [EXPANSION expansion:int] [NOCREATE] [NONSCALING] ITEMS <item...>", "Adds items to a Bloom filter, with options for creating it."),
        Command::new("bf.loadchunk", 4, loadchunk, WRITE | DENYOOM).key(1, RW | UPDATE)
            .doc("1.0.0", "O(N) in the chunk's size", "key iterator:int data", "Restores a part of a Bloom filter that BF.SCANDUMP gave."),
        Command::new("bf.madd", -3, madd, WRITE | DENYOOM).key(1, RW | ACCESS | INSERT)
            .doc("1.0.0", EACH, "key item...", "Adds items to a Bloom filter, and says which are new."),
        Command::new("bf.mexists", -3, filters::mexists::<Bloom>, READONLY).key(1, RO | ACCESS)
            .doc("1.0.0", EACH, "key item...", "Says which items may be in a Bloom filter."),
        Command::new("bf.reserve", -4, reserve, WRITE | DENYOOM | FAST).key(1, RW | INSERT)
            .doc("1.0.0", "O(1)", "key error_rate:double capacity:int [EXPANSION expansion:int] [NONSCALING]", "Creates an empty Bloom filter."),
        Command::new("bf.scandump", 3, scandump, READONLY).key(1, RO | ACCESS)
            .doc("1.0.0", "O(N) in the chunk's size", "key iterator:int", "Gives the next part of a Bloom filter, for BF.LOADCHUNK."),
    ]
}
