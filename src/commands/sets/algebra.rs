//! Intersections, unions and differences of sets.

use either::Either::{Left, Right};

use super::{limits, reply_members};
use crate::commands::prelude::*;
use crate::types::{Member, Set, SetLimits};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Operation {
    Intersection,
    Union,
    Difference,
}

impl Operation {
    /// A missing key counts as an empty set.
    fn apply(self, sets: Vec<Option<&Set>>) -> impl Iterator<Item = Member<'_>> {
        let present = |from: usize| sets[from..].iter().flatten().copied().collect();
        match (self, sets.first().copied().flatten()) {
            (Self::Union, _) => Left(Left(Set::union(present(0)))),
            (Self::Difference, Some(first)) => Left(Right(first.difference(present(1)))),
            (Self::Intersection, _) if sets.iter().all(Option::is_some) => {
                Right(Set::intersection(present(0)))
            }
            _ => Right(Set::intersection(Vec::new())),
        }
    }

    fn build(self, sets: Vec<Option<&Set>>, limits: SetLimits) -> Set {
        let mut result = Set::default();
        let add = |member: Member| _ = result.insert(&member, limits);
        if self == Self::Union {
            // The result weeds out repeats by itself.
            sets.into_iter().flatten().flat_map(Set::iter).for_each(add);
        } else {
            self.apply(sets).for_each(add);
        }
        result
    }
}

fn list(call: &mut Call, operation: Operation) -> Outcome {
    let limits = limits(call);
    let sets = call.db.get_all::<Set>(&call.args.keys().collect::<Vec<_>>())?;
    if operation == Operation::Union && sets.iter().flatten().all(|set| set.is_sorted()) {
        // Small sets of integers come back in order, as they do from Redis.
        return reply_members(&mut call.reply, &operation.build(sets, limits));
    }
    let (begin, mut count) = (call.reply.begin(), 0);
    for member in operation.apply(sets) {
        call.reply.bulk(&*member)?;
        count += 1;
    }
    call.reply.end_set(begin, count)
}

fn store(call: &mut Call, operation: Operation) -> Outcome {
    let (destination, limits) = (call.args.key()?, limits(call));
    let result = operation.build(call.db.get_all(&call.args.keys().collect::<Vec<_>>())?, limits);
    call.reply.int(result.len())?;
    call.db.store(destination, result, Event::set(call.command.name));
    Ok(())
}

fn sintercard(call: &mut Call) -> Outcome {
    let count = call.args.int_or(1.., "numkeys should be greater than 0")?;
    let keys = call.args.split_off(count as usize);
    let mut keys =
        keys.map_err(|_| Error::new("Number of keys can't be greater than number of args"))?;
    let mut limit = 0;
    while call.args.eat("LIMIT") {
        limit = call.args.int_or(0.., "LIMIT can't be negative")? as usize;
    }
    call.args.finish()?;
    let common = Operation::Intersection.apply(call.db.get_all(&keys.keys().collect::<Vec<_>>())?);
    call.reply.int(common.take(if limit == 0 { usize::MAX } else { limit }).count())
}

#[rustfmt::skip]
pub fn commands() -> Vec<Command> {
    use Operation::*;
    const ALL_MEMBERS: &str = "O(N) in the members of all the sets";
    const SMALLEST: &str = "O(N*M) in the smallest set's members and the sets";
    let lister = |name, handler| Command::new(name, -2, handler, READONLY).keys(1, -1, 1, RO | ACCESS).tips(&[tips::UNORDERED]);
    let storer = |name, handler| Command::new(name, -3, handler, WRITE | DENYOOM).key(1, OW | UPDATE).keys(2, -1, 1, RO | ACCESS);
    vec![
        lister("sdiff", |call| list(call, Difference))
            .doc("1.0.0", ALL_MEMBERS, "key...", "Lists the members of the first set that no other has."),
        storer("sdiffstore", |call| store(call, Difference))
            .doc("1.0.0", ALL_MEMBERS, "destination:key key...", "Stores the members of the first set that no other has."),
        lister("sinter", |call| list(call, Intersection))
            .doc("1.0.0", SMALLEST, "key...", "Lists the members that some sets have in common."),
        Command::new("sintercard", -3, sintercard, READONLY).counted_keys(1, 1, RO | ACCESS)
            .doc("7.0.0", SMALLEST, "numkeys:int key... [LIMIT limit:int]", "Counts the members that some sets have in common."),
        storer("sinterstore", |call| store(call, Intersection))
            .doc("1.0.0", SMALLEST, "destination:key key...", "Stores the members that some sets have in common."),
        lister("sunion", |call| list(call, Union))
            .doc("1.0.0", ALL_MEMBERS, "key...", "Lists the members that are in any of some sets."),
        storer("sunionstore", |call| store(call, Union))
            .doc("1.0.0", ALL_MEMBERS, "destination:key key...", "Stores the members that are in any of some sets."),
    ]
}
