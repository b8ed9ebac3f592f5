//! SORTBY and LIMIT.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use smallvec::SmallVec;

use super::memory::{Memory, tree_entry_bytes};
use super::{Context, Pulled, Row, Stage};
use crate::resp::Outcome;
use crate::search::expression::Column;
use crate::search::value::Value;

#[derive(Clone, Copy)]
pub struct SortKey {
    pub column: Column,
    pub is_descending: bool,
}

/// A row without the property comes last in either direction.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Place {
    Ascending(Value),
    Descending(Reverse<Value>),
    Missing,
}

/// Where a row comes in a sort. Less is earlier.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rank {
    places: SmallVec<[Place; 1]>,
    tie: u64,
    /// It makes each rank of a [`Ranking`] distinct.
    arrival: u64,
}

impl Rank {
    pub fn of(keys: &[SortKey], row: &Row) -> Self {
        Self::new(keys.iter().map(|key| (row.get(key.column).cloned(), key.is_descending)))
    }

    /// From values, each with whether it descends.
    pub fn new(values: impl IntoIterator<Item = (Option<Value>, bool)>) -> Self {
        let places = values.into_iter().map(|value| match value {
            (Some(value), false) => Place::Ascending(value),
            (Some(value), true) => Place::Descending(Reverse(value)),
            (None, _) => Place::Missing,
        });
        Self { places: places.collect(), tie: 0, arrival: 0 }
    }

    /// For another shard.
    pub fn to_value(&self) -> Value {
        Value::from_iter(self.places.iter().map(|place| match place {
            Place::Ascending(value) => Value::from_iter([value.clone(), false.into()]),
            Place::Descending(Reverse(value)) => Value::from_iter([value.clone(), true.into()]),
            Place::Missing => Value::Null,
        }))
    }

    pub fn from_value(value: &Value) -> Self {
        Self::new(value.items().iter().map(|place| match place.items() {
            [value, is_descending] => (Some(value.clone()), is_descending.is_true()),
            _ => (None, false),
        }))
    }

    pub fn heap_bytes(&self) -> usize {
        let bytes = self.places.iter().map(|place| match place {
            Place::Ascending(value) | Place::Descending(Reverse(value)) => value.bytes(),
            Place::Missing => size_of::<Place>(),
        });
        bytes.fold(0, usize::saturating_add)
    }
}

/// The best items so far. A B-tree sorts them as they come, and never has to grow in one go.
pub struct Ranking<T> {
    /// Each with the memory that it takes.
    items: BTreeMap<Rank, (T, usize)>,
    arrivals: u64,
}

impl<T> Default for Ranking<T> {
    fn default() -> Self {
        Self { items: BTreeMap::new(), arrivals: 0 }
    }
}

impl<T> Ranking<T> {
    pub fn len(&self) -> usize {
        self.items.len()
    }

    pub fn is_empty(&self) -> bool {
        self.items.is_empty()
    }

    /// The rank to insert an item with, unless `keep` others are at least as good.
    pub fn admit(&mut self, rank: Rank, keep: usize) -> Option<Rank> {
        self.arrivals += 1;
        let rank = Rank { arrival: self.arrivals, ..rank };
        let is_better = || self.items.last_key_value().is_some_and(|(worst, _)| rank < *worst);
        (self.items.len() < keep || is_better()).then_some(rank)
    }

    pub fn insert(&mut self, rank: Rank, item: T, bytes: usize, memory: &mut Memory) -> Outcome {
        let entry = tree_entry_bytes::<(Rank, T, usize)>(self.items.len());
        let bytes = bytes.saturating_add(rank.heap_bytes()).saturating_add(entry);
        memory.hold(bytes)?;
        self.items.insert(rank, (item, bytes));
        Ok(())
    }

    pub fn remove(&mut self, rank: &Rank, memory: &mut Memory) {
        memory.release(self.items.remove(rank).map_or(0, |(_, bytes)| bytes));
    }

    /// Takes out the worst, if there are more than `keep`.
    pub fn trim(&mut self, keep: usize, memory: &mut Memory) -> Option<T> {
        let (_, (item, bytes)) = (self.items.len() > keep).then(|| self.items.pop_last())??;
        memory.release(bytes);
        Some(item)
    }

    pub fn pop(&mut self, memory: &mut Memory) -> Option<(Rank, T)> {
        let (rank, (item, bytes)) = self.items.pop_first()?;
        memory.release(bytes);
        Some((rank, item))
    }
}

/// The best rows by some keys.
pub struct Top {
    keys: Vec<SortKey>,
    keep: usize,
    rows: Ranking<Row>,
}

impl Top {
    pub fn new(keys: Vec<SortKey>, keep: usize) -> Self {
        Self { keys, keep, rows: Ranking::default() }
    }
}

pub struct Sort {
    /// The rows of each query are sorted apart, and given out one list after the other.
    lists: Vec<Top>,
    /// Whether the later of two equal rows comes first.
    reverses_ties: bool,
    /// Whether the rows that it drops are no results at all, as with KNN.
    selects: bool,
}

impl Sort {
    pub fn new(keys: Vec<SortKey>, keep: usize) -> Self {
        let reverses_ties = keys.last().is_some_and(|key| key.is_descending);
        Self { lists: vec![Top::new(keys, keep)], reverses_ties, selects: false }
    }

    pub fn selecting(lists: Vec<Top>) -> Self {
        Self { lists, reverses_ties: false, selects: true }
    }
}

impl Stage for Sort {
    fn name(&self) -> &'static str {
        "Sorter"
    }

    fn push(&mut self, row: Row, context: &mut Context) -> Outcome<Option<Row>> {
        let list = usize::from(row.query).min(self.lists.len() - 1);
        let Top { keys, keep, rows } = &mut self.lists[list];
        let tie = if self.reverses_ties { !row.order } else { row.order };
        if let Some(rank) = rows.admit(Rank { tie, ..Rank::of(keys, &row) }, *keep) {
            let bytes = row.heap_bytes();
            rows.insert(rank, row, bytes, context.memory)?;
            rows.trim(*keep, context.memory);
        }
        Ok(None)
    }

    fn finish(&mut self, total: &mut usize) {
        if self.selects {
            *total = self.lists.iter().map(|list| list.rows.len()).sum();
        }
    }

    fn pull(&mut self, context: &mut Context) -> Outcome<Pulled> {
        let best = self.lists.iter_mut().find_map(|list| list.rows.pop(context.memory));
        Ok(best.map_or(Pulled::Done, |(_, row)| Pulled::Row(row)))
    }
}

pub struct Limit {
    pub offset: usize,
    pub count: usize,
}

impl Stage for Limit {
    fn name(&self) -> &'static str {
        "Pager/Limiter"
    }

    fn push(&mut self, row: Row, _: &mut Context) -> Outcome<Option<Row>> {
        let is_skipped = self.offset > 0;
        let left = if is_skipped { &mut self.offset } else { &mut self.count };
        let passes = !is_skipped && *left > 0;
        *left = left.saturating_sub(1);
        Ok(passes.then_some(row))
    }

    fn is_full(&self) -> bool {
        self.count == 0
    }

    fn work_for_one_shard(&mut self) {
        *self = Self { offset: 0, count: self.offset.saturating_add(self.count) };
    }
}
