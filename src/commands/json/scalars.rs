//! The commands that change numbers, strings and booleans.

use std::collections::BTreeMap;

use super::arguments::{PathArg, ValueReader, wrong_type};
use super::replies;
use super::targets::{Effect, change_each, reply_each};
use crate::commands::prelude::*;
use crate::text::excerpt;
use crate::types::json::{Node, Number, Style, View};

/// An operation on two numbers. Two integers give an integer.
struct Arithmetic {
    event: &'static str,
    /// The wrapped result and whether it has wrapped, or `None` if there is no integer result.
    on_integers: fn(i64, i64) -> Option<(i64, bool)>,
    on_floats: fn(f64, f64) -> f64,
}

impl Arithmetic {
    /// RedisJSON 2.8 lets integers wrap, and so must its replica.
    fn apply(&self, left: Number, right: Number, may_wrap: bool) -> Outcome<Number> {
        if let (Number::Int(left), Number::Int(right)) = (left, right)
            && let Some((result, has_wrapped)) = (self.on_integers)(left, right)
        {
            let result = (may_wrap || !has_wrapped).then_some(Number::Int(result));
            return result.ok_or(Error::fixed("ERR numeric overflow"));
        }
        Number::finite((self.on_floats)(left.to_f64(), right.to_f64()))
            .ok_or(Error::fixed("ERR result is not a number"))
    }

    fn run(self, call: &mut Call) -> Outcome {
        let (key, path) = (call.args.key()?, PathArg::next(&mut call.args));
        let operand = ValueReader::new(call).read_with_code(call.args.bytes()?).and_then(|it| {
            let View::Number(number) = it.node.as_ref().view() else {
                return Err(Error::fixed("bad input number"));
            };
            Ok(number)
        });
        // A path may match one number several times, and each time works on the last result.
        let (may_wrap, mut earlier) = (call.db.is_replaying, BTreeMap::new());
        let may_repeat = path.get().is_ok_and(|path| path.last_step().is_none());
        let results = change_each(
            call,
            (key, &path),
            (self.event, Effect::default()),
            |location, value| {
                let View::Number(stored) = value.view() else { return Ok(None) };
                let old = earlier.get(location).copied().unwrap_or(stored);
                let new = self.apply(old, operand.clone()?, may_wrap)?;
                earlier.extend(may_repeat.then(|| (location.clone(), new)));
                Ok(Some(new))
            },
            |node, new| {
                *node = Node::from(*new);
                *new
            },
        )?;
        let reply = &mut call.reply;
        if reply.is_resp3() {
            reply.array(results.len())?;
            return results.iter().try_for_each(|result| match result {
                Some(number) => replies::number(reply, *number),
                None => reply.null(),
            });
        }
        if path.is_legacy() {
            let missing = || path.missing(" or does not contains a number");
            let last = results.iter().flatten().next_back().ok_or_else(missing)?;
            return reply.bulk(&Node::from(*last).as_ref().to_text());
        }
        let nodes: Vec<_> =
            results.iter().map(|it| it.map_or_else(Node::null, Node::from)).collect();
        replies::text(reply, Style::default(), &|out| out.array(nodes.iter().map(Node::as_ref)))
    }
}

pub fn numincrby(call: &mut Call) -> Outcome {
    let on_integers = |left: i64, right| Some(left.overflowing_add(right));
    Arithmetic { event: "json.numincrby", on_integers, on_floats: |a, b| a + b }.run(call)
}

pub fn nummultby(call: &mut Call) -> Outcome {
    let on_integers = |left: i64, right| Some(left.overflowing_mul(right));
    Arithmetic { event: "json.nummultby", on_integers, on_floats: |a, b| a * b }.run(call)
}

pub fn numpowby(call: &mut Call) -> Outcome {
    let on_integers = |left: i64, right: i64| Some(left.overflowing_pow(right.try_into().ok()?));
    Arithmetic { event: "json.numpowby", on_integers, on_floats: f64::powf }.run(call)
}

pub fn strappend(call: &mut Call) -> Outcome {
    let key = call.args.key()?;
    let path = if call.args.len() > 1 { PathArg::next(&mut call.args) } else { PathArg::new(b".") };
    let text = call.args.bytes()?;
    let value = ValueReader::new(call).read_with_code(text);
    let tail = value.as_ref().map_err(Error::clone).and_then(|it| match it.node.as_ref().view() {
        View::String(tail) => Ok(tail),
        _ => Err(wrong_type("string", &excerpt(&it.node.as_ref().to_text(), 1024))),
    });
    let results = change_each(
        call,
        (key, &path),
        ("json.strappend", Effect { bytes: text.len(), ..Effect::default() }),
        |_, value| matches!(value.view(), View::String(_)).then(|| tail.clone()).transpose(),
        |node, tail| node.append(tail),
    )?;
    let missing = || path.missing(" or not a string");
    reply_each(&mut call.reply, &path, &results, missing, |reply, len| reply.int(*len))
}

pub fn toggle(call: &mut Call) -> Outcome {
    let (key, path) = (call.args.key()?, PathArg::next(&mut call.args));
    let results = change_each(
        call,
        (key, &path),
        ("json.toggle", Effect::default()),
        |_, value| Ok(matches!(value.view(), View::Bool(_)).then_some(())),
        |node, ()| {
            let new = node.as_ref().view() == View::Bool(false);
            *node = new.into();
            new
        },
    )?;
    let missing = || path.missing(" or not a bool");
    reply_each(&mut call.reply, &path, &results, missing, |reply, new| {
        if path.is_legacy() { reply.bulk(&new.to_string()) } else { reply.flag(*new) }
    })
}
