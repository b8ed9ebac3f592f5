//! JSON.SET, JSON.MSET and JSON.MERGE.

use std::cmp::Reverse;

use indexmap::IndexMap;
use smallvec::SmallVec;

use super::arguments::{OUT_OF_BOUNDS, PathArg, ValueReader, WRONG_KEY_TYPE, budget};
use super::targets::{Effect, Limits, open};
use crate::commands::prelude::*;
use crate::types::json::{FloatType, Json, LastStep, Location, Node, Parsed, ValueRef, View};
use crate::types::{DataType, Entry};

const NOT_AT_ROOT: Error = Error::fixed("ERR new objects must be created at the root");

#[derive(Clone, Copy, PartialEq)]
enum Condition {
    Always,
    IfMissing,
    IfPresent,
}

/// What a new value does to one that is there.
type Change = fn(&mut Node, &Node);

/// Where a value goes in a document that exists.
struct Places<'a> {
    locations: SmallVec<[Location; 1]>,
    /// The name of a member to add to the object at the one location.
    new_member: Option<&'a [u8]>,
}

impl<'a> Places<'a> {
    /// `None` if the condition fails, or a member has no object to go into.
    fn find(
        root: ValueRef,
        (path, mut effect): (&'a PathArg, Effect),
        condition: Condition,
        limits: &mut Limits,
    ) -> Outcome<Option<Self>> {
        let (path, budget) = (path.get()?, &mut limits.budget);
        budget.allow_for(root);
        let (mut matches, mut new_member) = (path.locate(root, budget)?, None);
        let count = matches.values().len();
        match (count, condition) {
            (0, Condition::IfPresent) | (1.., Condition::IfMissing) => return Ok(None),
            (1.., _) => {}
            (0, _) => match path.last_step().ok_or(Error::fixed("ERR wrong static path"))? {
                LastStep::Index => return Err(OUT_OF_BOUNDS),
                LastStep::Name(name) => {
                    (matches, new_member) = (path.locate_parent(root, budget)?, Some(name));
                    (effect.depth, effect.bytes) = (effect.depth + 1, effect.bytes + name.len());
                    if !matches.values().any(|parent| matches!(parent.view(), View::Object(_))) {
                        return Ok(None);
                    }
                }
            },
        }
        let mut locations = SmallVec::<[Location; 1]>::new();
        for index in 0..matches.values().len() {
            locations.push(matches.location(index));
            budget.spend(locations[index].len())?;
        }
        effect.check(root, locations.iter(), limits)?;
        locations.sort_by_key(|location| Reverse(location.len()));
        Ok(Some(Self { locations, new_member }))
    }

    /// Adds the new member, or calls `change` on each value that is there, the deepest first.
    fn store(&self, root: &mut Node, value: &Node, change: Change) {
        for location in &self.locations {
            root.edit(location, &mut |node| match self.new_member {
                Some(name) => node.insert(name, value.clone()),
                None => change(node, value),
            });
        }
    }
}

/// Makes a value the whole document. The key keeps its deadline.
#[inline]
fn store_root(call: &mut Call, key: Key, root: Node, event: &'static str) -> Outcome {
    // A large one leaves with its record, so that a snapshot or another thread can take it over.
    if let Some(mut document) = open(call.db, key, event)?.filter(|it| it.allocations() == 1) {
        document.edit(|old| *old = root);
        return Ok(());
    }
    let deadline = call.db.inspect(key).and_then(Entry::deadline);
    let entry = Entry::from_object(&key, Json::from(root).into(), deadline);
    call.db.put(key, entry, Event::module(event));
    Ok(())
}

/// What JSON.SET and JSON.MERGE are asked to do.
struct Write<'a> {
    key: Key<'a>,
    path: PathArg<'a>,
    text: &'a [u8],
    condition: Condition,
    float_type: Option<FloatType>,
}

impl<'a> Write<'a> {
    #[inline]
    fn parse(call: &mut Call<'a>, is_set: bool) -> Outcome<Self> {
        use FloatType::*;
        let (key, path, text) =
            (call.args.key()?, PathArg::next(&mut call.args), call.args.bytes()?);
        let (mut condition, mut float_type) = (Condition::Always, None);
        while let Some(keyword) = call.args.keyword() {
            match &*keyword {
                "NX" if is_set && condition == Condition::Always => {
                    condition = Condition::IfMissing
                }
                "XX" if is_set && condition == Condition::Always => {
                    condition = Condition::IfPresent
                }
                "FPHA" | "FORMAT" if call.args.is_done() => return Err(call.wrong_arity()),
                "FPHA" if is_set && float_type.is_none() => {
                    let types = [("FP16", F16), ("BF16", BF16), ("FP32", F32), ("FP64", F64)];
                    let invalid = |_| Error::fixed("ERR invalid FPHA type");
                    float_type = Some(call.args.one_of(&types).map_err(invalid)?);
                }
                "FORMAT" if call.args.eat("JSON") || call.args.eat("STRING") => {}
                "FORMAT" => return Err(Error::fixed("ERR wrong format")),
                _ => return Err(Error::SYNTAX),
            }
        }
        Ok(Self { key, path, text, condition, float_type })
    }

    /// Returns whether it has stored the value.
    fn run(
        &self,
        call: &mut Call,
        value: Parsed,
        (event, change): (&'static str, Option<Change>),
        exists: bool,
    ) -> Outcome<bool> {
        if !exists || (self.path.is_root() && change.is_none()) {
            // An emptied document that a master has deleted may still be here; see JSON.DEL.
            let is_refused = match self.condition {
                Condition::Always => false,
                Condition::IfMissing => exists && !call.db.is_replaying,
                Condition::IfPresent => !exists,
            };
            if !is_refused {
                self.path.is_root().then_some(()).ok_or(NOT_AT_ROOT)?;
                store_root(call, self.key, value.node, event)?;
            }
            return Ok(!is_refused);
        }
        let limits = &mut Limits::new(budget(call), call.db, call.state);
        let mut document = open(call.db, self.key, event)?.expect("it exists");
        let mut effect = Effect::of_storing(&value);
        // A merge goes through all of its patch at each target.
        effect.steps = change.map_or(0, |_| effect.bytes);
        let places = Places::find(document.root(), (&self.path, effect), self.condition, limits)?;
        let Some(places) = places else { return Ok(false) };
        let change = change.unwrap_or(Node::clone_from);
        Effect::REMOVES.apply(&mut document, |root| places.store(root, &value.node, change));
        Ok(true)
    }
}

fn exists(call: &mut Call, key: Key) -> Outcome<bool> {
    Ok(call.db.inspect_as::<Json>(key).map_err(|_| WRONG_KEY_TYPE)?.is_some())
}

pub fn set(call: &mut Call) -> Outcome {
    let write = Write::parse(call, true)?;
    let exists = exists(call, write.key)?;
    let value = ValueReader::new(call).rounding_to(write.float_type).read(write.text)?;
    // The rounded numbers are passed on, as replicas before Redis 8.8 do not know FPHA.
    let rounded = (write.float_type.is_some() && call.db.feed.is_read())
        .then(|| value.node.as_ref().to_text());
    if !write.run(call, value, ("json.set", None), exists)? {
        return call.reply.null();
    }
    if let Some(text) = rounded {
        call.db
            .propagate(|it| _ = it.arg("JSON.SET").arg(write.key).arg(write.path.text).arg(text));
    }
    call.reply.ok()
}

pub fn merge(call: &mut Call) -> Outcome {
    let write = Write::parse(call, false)?;
    let (exists, patch) = (exists(call, write.key)?, ValueReader::new(call).read(write.text)?);
    let merge = |node: &mut Node, patch: &Node| node.merge(patch.as_ref());
    let is_stored = write.run(call, patch, ("json.merge", Some(merge)), exists)?;
    if is_stored { call.reply.ok() } else { call.reply.null() }
}

/// A document as JSON.MSET will leave it.
struct Staged<'a> {
    key: Key<'a>,
    root: Node,
    is_replaced: bool,
    writes: usize,
}

/// It works on copies, which are quick to make, so that it can fail at any of its values.
pub fn mset(call: &mut Call) -> Outcome {
    const EVENT: &str = "json.mset";
    if !call.args.len().is_multiple_of(3) {
        return Err(call.wrong_arity());
    }
    let limits = &mut Limits::new(budget(call), call.db, call.state);
    let mut staged = IndexMap::<&[u8], Staged, std::hash::RandomState>::default();
    for mut args in call.args.chunks(3) {
        let (key, path, reader) = (args.key()?, PathArg::next(&mut args), ValueReader::new(call));
        let old = call.db.inspect_as::<Json>(key).map_err(|_| WRONG_KEY_TYPE)?;
        if old.is_none() && !path.is_root() {
            return Err(NOT_AT_ROOT);
        }
        let document = staged.entry(key.bytes).or_insert_with(|| {
            let root = old.filter(|_| !path.is_root()).map(|old| old.root().to_node());
            Staged { key, root: root.unwrap_or_else(Node::null), is_replaced: false, writes: 0 }
        });
        path.get()?;
        let value = reader.read(args.bytes()?)?;
        if path.is_root() {
            (document.root, document.is_replaced) = (value.node, true);
        } else {
            let root = document.root.as_ref();
            let places =
                Places::find(root, (&path, Effect::of_storing(&value)), Condition::Always, limits)?;
            let Some(places) = places else { continue };
            places.store(&mut document.root, &value.node, Node::clone_from);
        }
        document.writes += 1;
    }
    for Staged { key, root, is_replaced, writes } in staged.into_values() {
        if is_replaced {
            store_root(call, key, root, EVENT)?;
        } else if writes > 0 {
            let mut document = open(call.db, key, EVENT)?.expect("it was found above");
            Effect::REMOVES.apply(&mut document, |old| *old = root);
        }
        (1..writes).for_each(|_| call.db.notify(key, Event::module(EVENT)));
    }
    call.reply.ok()
}
