//! Time series. Replies and errors are RedisTimeSeries's, to the letter, as clients parse them.

mod create;
mod group;
mod info;
mod options;
mod range;
mod rows;
mod rules;
mod select;
mod write;

use crate::commands::prelude::*;
use crate::keyspace::{Edit, Keyspace};
use crate::types::time_series::{Series, TimeSeries};

const NO_SUCH_SERIES: Error = Error::fixed("ERR TSDB: the key does not exist");
const WRONG_TYPE: Error =
    Error::fixed("ERR WRONGTYPE Operation against a key holding the wrong kind of value");

fn error(message: &str) -> Error {
    Error::new(format_args!("TSDB: {message}"))
}

fn existing<T>(found: Outcome<Option<T>>) -> Outcome<T> {
    found.map_err(|_| WRONG_TYPE)?.ok_or(NO_SUCH_SERIES)
}

/// Reads a series, and leaves the keyspace free to be asked about its rules.
fn read<'a>(db: &'a mut Keyspace, key: Key) -> Outcome<(&'a Keyspace, &'a Series)> {
    existing(db.get::<TimeSeries>(key))?;
    Ok((db, db.series(&key).ok_or(NO_SUCH_SERIES)?))
}

fn edit<'a>(
    db: &'a mut Keyspace,
    key: Key<'a>,
    event: &'static str,
) -> Outcome<Edit<'a, TimeSeries>> {
    existing(db.edit(key, Event::module(event)))
}

/// The arguments after the first that is `keyword`. Options are found in this way, in any order and
/// even among the labels, where redis-py puts some. Other words are ignored.
fn after<'a>(args: &Args<'a>, keyword: &str) -> Option<Args<'a>> {
    let mut rest = args.clone();
    rest.any(|word| word.eq_ignore_ascii_case(keyword.as_bytes())).then_some(rest)
}

fn has(args: &Args, keyword: &str) -> bool {
    after(args, keyword).is_some()
}

pub fn commands() -> Vec<Command> {
    let tables = [create::commands, info::commands, range::commands, rules::commands];
    tables.into_iter().chain([select::commands, write::commands]).flat_map(|it| it()).collect()
}
