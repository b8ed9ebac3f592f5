//! Lists. The protocol's LEFT is the front, and its RIGHT the back.

mod elements;
mod move_many;
mod moves;
mod push_pop;

use crate::commands::prelude::*;
use crate::keyspace::Edit;
use crate::types::{End, List, ListLimit};

const ENDS: &[(&str, End)] = &[("LEFT", End::Front), ("RIGHT", End::Back)];

#[inline]
fn limit(call: &Call) -> ListLimit {
    call.state.settings.list_limit().with_largest_text(call.state.debug.largest_packed_text)
}

#[inline]
fn push_event(end: End) -> Event {
    Event::list(if end == End::Front { "lpush" } else { "rpush" })
}

#[inline]
fn pop_event(end: End) -> Event {
    Event::list(if end == End::Front { "lpop" } else { "rpop" })
}

/// Propagates pushes that add `elements`, in their order, at one end of the list under `key`.
pub fn propagate_pushes(call: &mut Call, key: Key, end: End, elements: &List) {
    const ELEMENTS_PER_RECORD: usize = 1024;
    let mut left = elements.iter(end.opposite());
    for _ in 0..elements.len().div_ceil(ELEMENTS_PER_RECORD) {
        call.db.propagate(|record| {
            record.arg(if end == End::Front { "LPUSH" } else { "RPUSH" }).arg(key);
            for element in left.by_ref().take(ELEMENTS_PER_RECORD) {
                element.with_text(|text| _ = record.arg(text));
            }
        });
    }
}

/// Removes up to `count` elements from one end.
#[inline]
fn trim(list: &mut Edit<List>, end: End, count: usize, limit: ListLimit) {
    let removed = list.trim(end, count, limit);
    let allocations = removed.allocations();
    list.discard(removed, allocations);
}

pub fn commands() -> Vec<Command> {
    [elements::commands, move_many::commands, moves::commands, push_pop::commands]
        .iter()
        .flat_map(|table| table())
        .collect()
}
