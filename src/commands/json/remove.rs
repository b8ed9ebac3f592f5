//! JSON.DEL and JSON.CLEAR.

use std::cmp::Reverse;
use std::collections::HashSet;

use super::arguments::{NO_KEY, PathArg, budget};
use super::targets::{Effect, open};
use crate::commands::prelude::*;
use crate::keyspace::Free;
use crate::types::json::{Budget, Location, Node, Number, ValueRef, View};

/// The places of the matches that `is_wanted`, less those inside another of them.
fn outermost(
    root: ValueRef,
    path: &PathArg,
    budget: &mut Budget,
    is_wanted: fn(ValueRef) -> bool,
) -> Outcome<Vec<Location>> {
    budget.allow_for(root);
    let (matches, mut locations) = (path.get()?.locate(root, budget)?, Vec::new());
    for (index, _) in matches.values().enumerate().filter(|(_, value)| is_wanted(*value)) {
        let location = matches.location(index);
        budget.spend(location.len() * location.len().div_ceil(8))?;
        locations.push(location);
    }
    if locations.iter().all(|location| location.len() == locations[0].len()) {
        return Ok(locations);
    }
    let all: HashSet<&[u32]> = locations.iter().map(|location| &location[..]).collect();
    let is_outermost = |it: &&Location| !(0..it.len()).any(|len| all.contains(&it[..len]));
    Ok(locations.iter().filter(is_outermost).cloned().collect())
}

/// What is taken out of a container. The order is that in which it is safe to do so.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Removal {
    Element(Reverse<usize>),
    /// They go in the order of their names, which leaves the rest in the same order as in Redis.
    Member(Vec<u8>),
}

pub fn del(call: &mut Call) -> Outcome {
    const EVENT: &str = "json.del";
    let (key, path, mut budget) = (call.args.key()?, PathArg::next(&mut call.args), budget(call));
    let Some(mut document) = open(call.db, key, EVENT)? else { return call.reply.int(0) };
    let mut locations = outermost(document.root(), &path, &mut budget, |_| true)?;
    if locations.first().is_some_and(Location::is_empty) {
        drop(document);
        let entry = call.db.take(key, Event::module(EVENT)).expect("it was found above");
        call.db.discard_entry(entry, Free::lazily_if(call.state.settings.lazy_server_del));
        return call.reply.int(1);
    }
    if locations.len() > 1 {
        let mut seen = HashSet::new();
        locations.retain(|location| seen.insert(location.clone()));
    }
    let describe = |mut location: Location| {
        let position = location.pop().expect("it is not the root") as usize;
        let parent = location.iter().try_fold(document.root(), |it, at| it.get(*at as usize));
        let removal = match parent.expect("it has been located") {
            array if matches!(array.view(), View::Array(_)) => Removal::Element(Reverse(position)),
            object => {
                let name = object.items_from(position).next().expect("as above").0;
                Removal::Member(name.into())
            }
        };
        (Reverse(location.len()), removal, location)
    };
    let mut removals: Vec<_> = locations.into_iter().map(describe).collect();
    if removals.is_empty() {
        return call.reply.int(0);
    }
    removals.sort_unstable();
    Effect::REMOVES.apply(&mut document, |root| {
        // Neighbours in an array go in one cut.
        let runs = removals.chunk_by(|(_, first, parent), (_, second, other)| {
            matches!((first, second), (Removal::Element(a), Removal::Element(b)) if a.0 == b.0 + 1)
                && parent == other
        });
        for run in runs {
            root.edit(&run[0].2, &mut |parent| match &run[0].1 {
                Removal::Element(Reverse(last)) => {
                    parent.splice(last + 1 - run.len()..last + 1, &[])
                }
                Removal::Member(name) => parent.remove(name),
            });
        }
    });
    let is_emptied = document.root().count() == 0;
    drop(document);
    // Redis 8 deletes a document that this leaves empty, and RedisJSON 2.8 keeps it. So replicas are
    // told to delete it, and what a master has sent keeps it for the writes that may follow.
    if is_emptied && !call.db.is_replaying {
        call.db.delete(key);
        call.db.propagate(|record| _ = record.arg("DEL").arg(key));
    }
    call.reply.int(removals.len())
}

pub fn clear(call: &mut Call) -> Outcome {
    let (key, path, mut budget) = (call.args.key()?, PathArg::next(&mut call.args), budget(call));
    // RedisJSON 2.8 ignores further paths, and passes them on.
    if !call.args.is_done() && !call.db.is_replaying {
        return Err(call.wrong_arity());
    }
    let mut document = open(call.db, key, "json.clear")?.ok_or(NO_KEY)?;
    let locations = outermost(document.root(), &path, &mut budget, |value| match value.view() {
        View::Number(number) => number.to_f64() != 0.0,
        _ => value.count() > 0,
    })?;
    let clear = &mut |node: &mut Node| {
        *node = match node.as_ref().view() {
            View::Array(_) => Node::array(),
            View::Object(_) => Node::object(),
            _ => Number::Int(0).into(),
        }
    };
    if !locations.is_empty() {
        Effect::REMOVES.apply(&mut document, |root| {
            locations.iter().for_each(|location| root.edit(location, clear));
        });
    }
    call.reply.int(locations.len())
}
