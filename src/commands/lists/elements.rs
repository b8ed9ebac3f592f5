//! Reading and changing a list's elements by index or by value.

use super::{limit, trim};
use crate::commands::index_range::index_range;
use crate::commands::prelude::*;
use crate::types::{End, List, Scalar};

fn llen(call: &mut Call) -> Outcome {
    let key = call.args.key()?;
    call.reply.int(call.db.get::<List>(key)?.map_or(0, List::len))
}

fn position(list: &List, index: i64) -> Option<usize> {
    index_range(index, index, list.len()).next()
}

fn lindex(call: &mut Call) -> Outcome {
    let key = call.args.key()?;
    let Some(list) = call.db.get::<List>(key)? else { return call.reply.null() };
    match position(list, call.args.int()?).and_then(|index| list.get(index)) {
        Some(element) => element.with_text(|text| call.reply.bulk(text)),
        None => call.reply.null(),
    }
}

fn lrange(call: &mut Call) -> Outcome {
    let (key, start, stop) = (call.args.key()?, call.args.int()?, call.args.int()?);
    let Some(list) = call.db.get::<List>(key)? else { return call.reply.array(0) };
    let range = index_range(start, stop, list.len());
    call.reply.array(range.len())?;
    let mut elements = list.iter_from(range.start).take(range.len());
    elements.try_for_each(|element| element.with_text(|text| call.reply.bulk(text)))
}

fn lpos(call: &mut Call) -> Outcome {
    let (key, wanted) = (call.args.key()?, Scalar::new(call.args.bytes()?));
    let (mut rank, mut count, mut max_len) = (1, None, 0);
    while let Some(option) = call.args.keyword() {
        match &*option {
            "RANK" => rank = call.args.int_between(-i64::MAX, i64::MAX)?,
            "COUNT" => count = Some(call.args.int_or(0.., "COUNT can't be negative")?),
            "MAXLEN" => max_len = call.args.int_or(0.., "MAXLEN can't be negative")?,
            _ => return Err(Error::SYNTAX),
        }
        if rank == 0 {
            return Err(Error::new(
                "RANK can't be zero: use 1 to start from the first match, 2 from the second ... \
                 or use negative to start from the end of the list",
            ));
        }
    }
    let (from, empty) = (if rank > 0 { End::Front } else { End::Back }, List::default());
    let list = call.db.get::<List>(key)?.unwrap_or(&empty);
    let mut found = (list.iter(from).take(all_if_zero(max_len)).enumerate())
        .filter(|(_, element)| *element == wanted)
        .map(|(steps, _)| from.index(steps, list.len()))
        .skip(rank.unsigned_abs() as usize - 1);
    let Some(count) = count else { return call.reply.int_or_null(found.next()) };
    let found: Vec<_> = found.take(all_if_zero(count)).collect();
    call.reply.array(found.len())?;
    found.into_iter().try_for_each(|index| call.reply.int(index))
}

fn all_if_zero(count: i64) -> usize {
    if count == 0 { usize::MAX } else { count.unsigned_abs() as usize }
}

fn lset(call: &mut Call) -> Outcome {
    let (key, limit) = (call.args.key()?, limit(call));
    let mut list = call.db.edit::<List>(key, Event::list("lset"))?.ok_or(Error::NO_SUCH_KEY)?;
    let index = position(&list, call.args.int()?).ok_or(Error::fixed("ERR index out of range"))?;
    list.set(index, Scalar::new(call.args.blob()?), limit);
    call.reply.ok()
}

fn linsert(call: &mut Call) -> Outcome {
    let (key, offset) = (call.args.key()?, call.args.one_of(&[("BEFORE", 0), ("AFTER", 1)])?);
    let (pivot, element, limit) = (Scalar::new(call.args.bytes()?), call.args.blob()?, limit(call));
    let Some(mut list) = call.db.edit::<List>(key, Event::list("linsert"))? else {
        return call.reply.int(0);
    };
    let Some(index) = list.iter(End::Front).position(|element| element == pivot) else {
        return call.reply.int(-1);
    };
    list.insert(index + offset, Scalar::new(element), limit);
    call.reply.int(list.len())
}

fn lrem(call: &mut Call) -> Outcome {
    let (key, count) = (call.args.key()?, call.args.int_between(-i64::MAX, i64::MAX)?);
    let (unwanted, limit) = (Scalar::new(call.args.bytes()?), limit(call));
    let Some(mut list) = call.db.edit::<List>(key, Event::list("lrem"))? else {
        return call.reply.int(0);
    };
    let from = if count < 0 { End::Back } else { End::Front };
    let removed = list.remove_equal(unwanted, from, all_if_zero(count), limit);
    list.changed_by(removed);
    call.reply.int(removed)
}

fn ltrim(call: &mut Call) -> Outcome {
    let (key, start, stop) = (call.args.key()?, call.args.int()?, call.args.int()?);
    let limit = limit(call);
    if let Some(mut list) = call.db.edit::<List>(key, Event::list("ltrim"))? {
        let len = list.len();
        let kept = index_range(start, stop, len);
        list.changes = len - kept.len();
        trim(&mut list, End::Front, kept.start, limit);
        trim(&mut list, End::Back, len - kept.end, limit);
    }
    call.reply.ok()
}

#[rustfmt::skip]
pub fn commands() -> Vec<Command> {
    vec![
        Command::new("lindex", 3, lindex, READONLY).key(1, RO | ACCESS)
            .doc("1.0.0", "O(N) in the distance from the nearer end", "key index:int", "Reads the element at an index of a list."),
        Command::new("linsert", 5, linsert, WRITE | DENYOOM).key(1, RW | INSERT)
            .doc("2.2.0", "O(N) in the elements before the pivot", "key <BEFORE | AFTER> pivot element", "Inserts an element next to another."),
        Command::new("llen", 2, llen, READONLY | FAST).key(1, RO)
            .doc("1.0.0", "O(1)", "key", "Counts a list's elements."),
        Command::new("lpos", -3, lpos, READONLY).key(1, RO | ACCESS)
            .doc("6.0.6", "O(N) in the elements compared", "key element [RANK rank:int] [COUNT count:int] [MAXLEN length:int]",
                "Finds the indexes at which a list holds an element."),
        Command::new("lrange", 4, lrange, READONLY).key(1, RO | ACCESS)
            .doc("1.0.0", "O(S + N) in the distance from the nearer end and the elements read", "key start:int stop:int", "Reads a range of a list."),
        Command::new("lrem", 4, lrem, WRITE).key(1, RW | DELETE)
            .doc("1.0.0", "O(N) in the elements compared", "key count:int element", "Removes occurrences of an element from a list."),
        Command::new("lset", 4, lset, WRITE | DENYOOM).key(1, RW | UPDATE)
            .doc("1.0.0", "O(N) in the distance from the nearer end", "key index:int element", "Replaces the element at an index of a list."),
        Command::new("ltrim", 4, ltrim, WRITE).key(1, RW | DELETE)
            .doc("1.0.0", "O(N) in the removed elements", "key start:int stop:int", "Cuts a list down to a range."),
    ]
}
