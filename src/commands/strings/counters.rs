//! Strings as numbers.

use crate::commands::prelude::*;
use crate::keyspace::Expiry;
use crate::text::LongDouble;
use crate::text::number::parse_i64;

fn add(call: &mut Call, key: Key, increment: i64) -> Outcome {
    let current = call
        .db
        .inspect_string(key)?
        .map_or(Some(0), |text| parse_i64(&text))
        .ok_or(Error::NOT_INTEGER)?;
    let sum = current.checked_add(increment).ok_or(Error::OVERFLOW)?;
    call.db.set_string(
        key,
        itoa::Buffer::new().format(sum).into(),
        Expiry::Keep,
        Event::string("incrby"),
    );
    call.reply.int(sum)
}

fn step(call: &mut Call, increment: i64) -> Outcome {
    let key = call.args.key()?;
    add(call, key, increment)
}

fn incrby(call: &mut Call) -> Outcome {
    let (key, increment) = (call.args.key()?, call.args.int()?);
    add(call, key, increment)
}

fn decrby(call: &mut Call) -> Outcome {
    let (key, decrement) = (call.args.key()?, call.args.int()?);
    add(call, key, decrement.checked_neg().ok_or(Error::fixed("ERR decrement would overflow"))?)
}

fn incrbyfloat(call: &mut Call) -> Outcome {
    let key = call.args.key()?;
    let current = call
        .db
        .inspect_string(key)?
        .map_or(Some(LongDouble::ZERO), |text| LongDouble::parse(&text));
    let (current, increment) =
        current.zip(LongDouble::parse(call.args.bytes()?)).ok_or(Error::NOT_FLOAT)?;
    let sum = current.checked_add(increment).ok_or(Error::NOT_FINITE)?.to_string();
    call.db.set_string(key, (&sum).into(), Expiry::Keep, Event::string("incrbyfloat"));
    call.db.propagate(|record| _ = record.arg("SET").arg(key).arg(&sum).arg("KEEPTTL"));
    call.reply.bulk(&sum)
}

#[rustfmt::skip]
pub fn commands() -> Vec<Command> {
    let counter = |name, arity, handler| Command::new(name, arity, handler, WRITE | DENYOOM | FAST).key(1, RW | ACCESS | UPDATE);
    vec![
        counter("decr", 2, |call| step(call, -1))
            .doc("1.0.0", "O(1)", "key", "Takes one from an integer, which starts at 0."),
        counter("decrby", 3, decrby)
            .doc("1.0.0", "O(1)", "key decrement:int", "Subtracts from an integer, which starts at 0."),
        counter("incr", 2, |call| step(call, 1))
            .doc("1.0.0", "O(1)", "key", "Adds one to an integer, which starts at 0."),
        counter("incrby", 3, incrby)
            .doc("1.0.0", "O(1)", "key increment:int", "Adds to an integer, which starts at 0."),
        counter("incrbyfloat", 3, incrbyfloat)
            .doc("2.6.0", "O(1)", "key increment:double", "Adds to a decimal number, which starts at 0."),
    ]
}
