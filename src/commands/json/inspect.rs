//! The commands that reply with a fact about each match: its type, its length and the like.

use super::arguments::*;
use super::replies;
use crate::commands::prelude::*;
use crate::types::json::{Budget, Json, ValueRef, View};

/// A reply of null, or an error.
type Fallback = fn(&PathArg) -> Option<Error>;

/// What a command replies where it has no value to tell of. RedisJSON's commands all differ in that.
struct Otherwise {
    no_key: Fallback,
    /// These two are for a legacy path. JSONPath gives an empty array, and a null in the array.
    no_match: Fallback,
    wrong_type: fn(&PathArg, View) -> Error,
}

const NULL: Fallback = |_| None;
const MISSING: Fallback = |path| Some(path.missing(""));
const NO_KEY_UNLESS_LEGACY: Fallback = |path| (!path.is_legacy()).then_some(NO_KEY);
/// For a command that takes values of every type.
const USUAL: Otherwise =
    Otherwise { no_key: NULL, no_match: MISSING, wrong_type: |path, _| path.missing("") };

/// Replies for each match of a JSONPath, or for the first of a legacy path. `tell` gives `None`, and
/// writes nothing, for a value of the wrong type.
fn tell_of_each(
    call: &mut Call,
    (key, path): (Key, &PathArg),
    otherwise: Otherwise,
    mut tell: impl FnMut(&mut Reply, ValueRef, &mut Budget) -> Option<Outcome>,
) -> Outcome {
    let (mut budget, reply) = (budget(call), &mut call.reply);
    let Some(document) = call.db.get::<Json>(key).map_err(|_| WRONG_KEY_TYPE)? else {
        return (otherwise.no_key)(path).map_or_else(|| reply.null(), Err);
    };
    if path.is_legacy() && path.is_malformed() && (otherwise.no_match)(path).is_none() {
        return reply.null();
    }
    budget.allow_for(document.root());
    let found = path.get()?.select(document.root(), &mut budget)?;
    if !path.is_legacy() {
        reply.array(found.len())?;
        return found.iter().try_for_each(|item| {
            tell(reply, item.value(), &mut budget).unwrap_or_else(|| reply.null())
        });
    }
    let Some(first) = found.first().map(|item| item.value()) else {
        return (otherwise.no_match)(path).map_or_else(|| reply.null(), Err);
    };
    tell(reply, first, &mut budget)
        .unwrap_or_else(|| Err((otherwise.wrong_type)(path, first.view())))
}

/// The same for a command that has nothing but a key and a path.
fn tell(
    call: &mut Call,
    otherwise: Otherwise,
    tell: fn(&mut Reply, ValueRef) -> Option<Outcome>,
) -> Outcome {
    let (key, path) = (call.args.key()?, PathArg::next(&mut call.args));
    tell_of_each(call, (key, &path), otherwise, |reply, value, _| tell(reply, value))
}

pub fn type_of(call: &mut Call) -> Outcome {
    if call.reply.is_resp3() {
        call.reply.array(1)?;
    }
    let otherwise = Otherwise { no_match: NULL, ..USUAL };
    tell(call, otherwise, |reply, value| Some(reply.bulk(value.view().type_name())))
}

pub fn resp(call: &mut Call) -> Outcome {
    tell(call, USUAL, |reply, value| {
        Some(reply.expect_work(value.bytes() / 8).and_then(|()| replies::bracketed(reply, value)))
    })
}

pub fn memory(call: &mut Call) -> Outcome {
    let mut args = call.args.clone();
    if !call.db.contains(args.key()?) {
        let is_legacy = PathArg::next(&mut args).is_legacy();
        return if is_legacy { call.reply.int(0) } else { call.reply.array(0) };
    }
    tell(call, USUAL, |reply, value| Some(reply.int(value.bytes())))
}

pub fn strlen(call: &mut Call) -> Outcome {
    let otherwise = Otherwise {
        no_key: NO_KEY_UNLESS_LEGACY,
        no_match: MISSING,
        wrong_type: |_, found| wrong_type("string", found.type_name()),
    };
    tell(call, otherwise, |reply, value| match value.view() {
        View::String(text) => Some(reply.int(text.len())),
        _ => None,
    })
}

pub fn arrlen(call: &mut Call) -> Outcome {
    let otherwise = Otherwise {
        no_key: NO_KEY_UNLESS_LEGACY,
        no_match: |path| Some(path.missing_as_typed("")),
        wrong_type: |path, _| path.missing_as_typed(" or not an array"),
    };
    tell(call, otherwise, |reply, value| match value.view() {
        View::Array(len) => Some(reply.int(len)),
        _ => None,
    })
}

pub fn objlen(call: &mut Call) -> Outcome {
    let otherwise = Otherwise {
        no_key: |path| (!path.is_legacy()).then(|| path.missing(" or not an object")),
        no_match: NULL,
        wrong_type: |_, found| wrong_type("object", found.type_name()),
    };
    tell(call, otherwise, |reply, value| match value.view() {
        View::Object(len) => Some(reply.int(len)),
        _ => None,
    })
}

pub fn objkeys(call: &mut Call) -> Outcome {
    let otherwise = Otherwise {
        no_key: NO_KEY_UNLESS_LEGACY,
        no_match: NULL,
        wrong_type: |path, _| path.missing(" or not an object"),
    };
    tell(call, otherwise, |reply, value| {
        let View::Object(len) = value.view() else { return None };
        Some(reply.array(len).and_then(|()| value.items().try_for_each(|it| reply.bulk(it.0))))
    })
}

pub fn arrindex(call: &mut Call) -> Outcome {
    let (key, path) = (call.args.key()?, PathArg::next(&mut call.args));
    let wanted = ValueReader::new(call).read_with_code(call.args.bytes()?)?.node;
    let mut bound = || if call.args.is_done() { Ok(0) } else { integer(&mut call.args) };
    let (start, stop) = (bound()?, bound()?);
    call.args.finish().map_err(|_| call.wrong_arity())?;
    let otherwise = Otherwise {
        no_key: |path| Some(path.missing_as_typed("")),
        no_match: MISSING,
        wrong_type: |_, found| wrong_type("array", found.type_name()),
    };
    tell_of_each(call, (key, &path), otherwise, |reply, array, budget| {
        matches!(array.view(), View::Array(_))
            .then(|| reply.int(search(array, wanted.as_ref(), (start, stop), budget)?))
    })
}

/// The index of the first equal element, or -1. An integer and a float are never equal.
fn search(
    array: ValueRef,
    wanted: ValueRef,
    (start, stop): (i64, i64),
    budget: &mut Budget,
) -> Outcome<i64> {
    let len = array.count() as i64;
    let start = if start < 0 { len + start } else { start.min(len - 1) }.max(0);
    let stop = if stop <= 0 { len + stop } else { stop };
    for (index, (_, element)) in (start..stop).zip(array.items_from(start as usize)) {
        budget.spend_on_pair(element, wanted)?;
        if element.equals(wanted, |left, right| left == right) {
            return Ok(index);
        }
    }
    Ok(-1)
}
