//! What the writes share: finding the places to change, checking the limits, and changing them.
//!
//! A write makes every check before its first change, so one that fails has changed nothing.

use std::cmp::Reverse;

use smallvec::SmallVec;

use super::arguments::{NO_KEY, PathArg, WRONG_KEY_TYPE, budget};
use crate::commands::prelude::*;
use crate::keyspace::{Edit, Keyspace};
use crate::state::State;
use crate::types::json::{Budget, Json, Location, MAX_DEPTH, Node, Parsed, ValueRef};

/// The memory that a write may make one document take.
const MAX_DOCUMENT: usize = 1 << 30;

pub fn open<'a>(
    db: &'a mut Keyspace,
    key: Key<'a>,
    event: &'static str,
) -> Outcome<Option<Edit<'a, Json>>> {
    db.edit(key, Event::module(event)).map_err(|_| WRONG_KEY_TYPE)
}

/// What a write may take.
pub struct Limits<'a> {
    pub budget: Budget,
    /// `None` for what a master or a log has done, which must be done here too.
    state: Option<&'a State>,
}

impl<'a> Limits<'a> {
    #[inline]
    pub fn new(budget: Budget, db: &Keyspace, state: &'a State) -> Self {
        Self { budget, state: (!db.is_replaying).then_some(state) }
    }

    /// `maxmemory` is checked between commands, which does not do for one that multiplies its value.
    /// A full cache still has room for an eighth of it, and evicts afterwards.
    fn has_room_for(&self, bytes: usize) -> bool {
        self.state.filter(|_| bytes > 0).is_none_or(|State { memory, process, .. }| {
            let (used, limit) = (process.host().used_memory(), memory.limit());
            bytes <= memory.available().saturating_sub(used)
                && (!memory.is_enforced() || bytes <= limit.saturating_sub(used).max(limit / 8))
        })
    }
}

/// What a write does to each of its targets.
#[derive(Clone, Copy, Default)]
pub struct Effect {
    /// The bytes that it adds, and how many levels they reach below the target.
    pub bytes: usize,
    pub depth: usize,
    /// What it takes of the paths' budget, for each target after the first.
    pub steps: usize,
    /// Whether it may drop values.
    pub removes: bool,
}

impl Effect {
    pub const REMOVES: Self = Self { bytes: 0, depth: 0, steps: 0, removes: true };

    pub fn of_storing(value: &Parsed) -> Self {
        Self { bytes: value.node.as_ref().bytes(), depth: value.depth, ..Self::REMOVES }
    }

    pub fn check<'a>(
        self,
        root: ValueRef,
        mut targets: impl ExactSizeIterator<Item = &'a Location>,
        limits: &mut Limits,
    ) -> Outcome {
        let further = targets.len().saturating_sub(1);
        limits.budget.spend(self.steps.saturating_mul(further))?;
        let added = self.bytes.saturating_mul(targets.len());
        if added > MAX_DOCUMENT.saturating_sub(root.bytes()) && limits.state.is_some() {
            return Err(Error::fixed("ERR the document would take more than 1 GB"));
        }
        if !limits.has_room_for(self.bytes.saturating_mul(further)) {
            return Err(Error::fixed("OOM there is no room for the value at so many matches"));
        }
        if targets.any(|location| location.len() + self.depth > MAX_DEPTH) {
            let message = format_args!("the document would be more than {MAX_DEPTH} levels deep");
            return Err(Error::new(message));
        }
        Ok(())
    }

    /// Changes the document. If that drops much of a large one, another thread frees it.
    #[inline]
    pub fn apply<R>(self, document: &mut Edit<Json>, change: impl FnOnce(&mut Node) -> R) -> R {
        const MANY_ALLOCATIONS: usize = 4096;
        let before = document.root().allocations();
        let old = (self.removes && before > MANY_ALLOCATIONS).then(|| document.root().to_node());
        let result = document.edit(change);
        if let Some(old) = old {
            document.discard(old, before.saturating_sub(document.root().allocations()));
        }
        result
    }
}

/// For each match, what its change has given, or `None` if it was left alone.
pub type Results<T> = SmallVec<[Option<T>; 1]>;

/// Changes each match for which `plan` gives something. A change may move what is inside its
/// target, so the deepest go first.
pub fn change_each<P, T>(
    call: &mut Call,
    (key, path): (Key, &PathArg),
    (event, effect): (&'static str, Effect),
    mut plan: impl FnMut(&Location, ValueRef) -> Outcome<Option<P>>,
    mut change: impl FnMut(&mut Node, &P) -> T,
) -> Outcome<Results<T>> {
    let mut limits = Limits::new(budget(call), call.db, call.state);
    let mut document = open(call.db, key, event)?.ok_or(NO_KEY)?;
    let (mut targets, mut results) = (SmallVec::<[_; 1]>::new(), Results::new());
    limits.budget.allow_for(document.root());
    let matches = path.get()?.locate(document.root(), &mut limits.budget)?;
    for (index, value) in matches.values().enumerate() {
        let location = matches.location(index);
        limits.budget.spend(location.len())?;
        targets.extend(plan(&location, value)?.map(|planned| (location, index, planned)));
        results.push(None);
    }
    drop(matches);
    let locations = targets.iter().map(|target| &target.0);
    effect.check(document.root(), locations, &mut limits)?;
    targets.sort_by_key(|target| Reverse(target.0.len()));
    if !targets.is_empty() {
        effect.apply(&mut document, |root| {
            for (location, index, planned) in &targets {
                root.edit(location, &mut |node| results[*index] = Some(change(node, planned)));
            }
        });
    }
    Ok(results)
}

/// Replies with each result of a JSONPath, or with the last of a legacy path. `missing` is the error
/// if that has none.
pub fn reply_each<T>(
    reply: &mut Reply,
    path: &PathArg,
    results: &[Option<T>],
    missing: impl FnOnce() -> Error,
    mut write: impl FnMut(&mut Reply, &T) -> Outcome,
) -> Outcome {
    if path.is_legacy() {
        return write(reply, results.iter().flatten().next_back().ok_or_else(missing)?);
    }
    reply.array(results.len())?;
    results.iter().try_for_each(|result| match result {
        Some(result) => write(reply, result),
        None => reply.null(),
    })
}
