//! The commands that change arrays.

use super::arguments::{OUT_OF_BOUNDS, PathArg, ValueReader, integer};
use super::replies::Format;
use super::targets::{Effect, change_each, reply_each};
use crate::commands::prelude::*;
use crate::text::number::parse_i64;
use crate::types::json::{Location, Node, Style, ValueRef, View};

const NOT_AN_ARRAY: &str = " or not an array";

fn arrays(_: &Location, value: ValueRef) -> Outcome<Option<()>> {
    Ok(matches!(value.view(), View::Array(_)).then_some(()))
}

fn from_end(index: i64, len: usize) -> i64 {
    if index < 0 { index + len as i64 } else { index }
}

/// The rest of the arguments as new elements.
fn elements(call: &mut Call) -> Outcome<(Vec<Node>, Effect)> {
    const STEPS_PER_ELEMENT: usize = 4;
    let (reader, mut effect) = (ValueReader::new(call), Effect::default());
    let read = |text| {
        let value = reader.read(text)?;
        effect.bytes += value.node.as_ref().bytes();
        effect.steps += STEPS_PER_ELEMENT;
        effect.depth = effect.depth.max(1 + value.depth);
        Ok(value.node)
    };
    Ok((call.args.by_ref().map(read).collect::<Outcome<_>>()?, effect))
}

fn insert(array: &mut Node, position: usize, elements: &[Node]) -> usize {
    array.splice(position..position, elements);
    array.as_ref().count()
}

pub fn arrappend(call: &mut Call) -> Outcome {
    let (key, path) = (call.args.key()?, PathArg::next(&mut call.args));
    let (elements, effect) = elements(call)?;
    let append = |array: &mut Node, _: &()| insert(array, array.as_ref().count(), &elements);
    let results = change_each(call, (key, &path), ("json.arrappend", effect), arrays, append)?;
    let missing = || path.missing_as_typed(NOT_AN_ARRAY);
    reply_each(&mut call.reply, &path, &results, missing, |reply, len| reply.int(*len))
}

pub fn arrinsert(call: &mut Call) -> Outcome {
    let (key, path) = (call.args.key()?, PathArg::next(&mut call.args));
    let (index, (elements, effect)) = (integer(&mut call.args)?, elements(call)?);
    let results = change_each(
        call,
        (key, &path),
        ("json.arrinsert", effect),
        |_, value| match value.view() {
            View::Array(len) if index.unsigned_abs() > len as u64 => Err(OUT_OF_BOUNDS),
            view => Ok(matches!(view, View::Array(_)).then_some(())),
        },
        |array, ()| insert(array, from_end(index, array.as_ref().count()) as usize, &elements),
    )?;
    let missing = || path.missing(NOT_AN_ARRAY);
    reply_each(&mut call.reply, &path, &results, missing, |reply, len| reply.int(*len))
}

pub fn arrpop(call: &mut Call) -> Outcome {
    let (key, mut format) = (call.args.key()?, Format::Text);
    if call.args.len() > 1 && call.args.eat("FORMAT") {
        format = Format::parse(&mut call.args, "STRINGS")?;
        if !call.db.is_replaying {
            Format::check_protocol(&call.reply)?;
        }
    }
    let path = PathArg::next(&mut call.args);
    if path.is_legacy() && format != Format::Text {
        return Err(Error::fixed("Legacy paths are supported only with FORMAT STRINGS"));
    }
    // As in Redis, an index that is no integer stands for the last.
    let index = call.args.next().and_then(parse_i64).unwrap_or(-1);
    let pop = |array: &mut Node, _: &()| {
        let len = array.as_ref().count();
        let position = from_end(index, len).clamp(0, len.checked_sub(1)? as i64) as usize;
        let element = array.as_ref().get(position)?.to_node();
        array.splice(position..position + 1, &[]);
        Some(element)
    };
    // Only for a legacy path does an empty array count as changed.
    let poppable = |at: &Location, value: ValueRef| {
        Ok(arrays(at, value)?.filter(|()| value.count() > 0 || path.is_legacy()))
    };
    let results =
        change_each(call, (key, &path), ("json.arrpop", Effect::default()), poppable, pop)?;
    let missing = || path.missing(NOT_AN_ARRAY);
    reply_each(&mut call.reply, &path, &results, missing, |reply, popped| match popped {
        Some(element) => format.reply(reply, Style::default(), element.as_ref()),
        None => reply.null(),
    })
}

pub fn arrtrim(call: &mut Call) -> Outcome {
    let (key, path) = (call.args.key()?, PathArg::next(&mut call.args));
    let (start, stop) = (integer(&mut call.args)?, integer(&mut call.args)?);
    let trim = |array: &mut Node, _: &()| {
        let len = array.as_ref().count();
        let end = (from_end(stop, len).max(0) as usize).saturating_add(1).min(len);
        array.splice(end..len, &[]);
        array.splice(0..end.min(from_end(start, len).max(0) as usize), &[]);
        array.as_ref().count()
    };
    let results = change_each(call, (key, &path), ("json.arrtrim", Effect::REMOVES), arrays, trim)?;
    let missing = || path.missing(NOT_AN_ARRAY);
    reply_each(&mut call.reply, &path, &results, missing, |reply, len| reply.int(*len))
}
