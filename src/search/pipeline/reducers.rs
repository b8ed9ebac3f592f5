//! The functions of REDUCE.
//!
//! A shard hands over what it has accumulated as a value, in pieces if it is large, and those are
//! merged on the client's node. Whatever goes through a whole group's values does so in batches.

use std::collections::BTreeMap;
use std::mem;

use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::memory::{Memory, tree_entry_bytes};
use super::row::{Layout, Row};
use super::sort::{Rank, Ranking, SortKey};
use crate::resp::{MALFORMED_REPLY, Outcome};
use crate::search::expression::Column;
use crate::search::value::{List, Value};

const BATCH: usize = 128;
/// COUNT_DISTINCTISH keeps the so many smallest hashes. It is exact up to there, and then has a
/// standard error of 3%.
const SKETCH_SIZE: usize = 1024;

pub enum Reducer {
    Count,
    Sum(Column),
    Average(Column),
    Deviation(Column),
    Min(Column),
    Max(Column),
    FirstValue(Column, Option<SortKey>),
    EstimateDistinct(Column),
    CountDistinct(Column),
    ToList(Column),
    Quantile(Column, f64),
    Sample(Column, usize),
    Collect(Box<Collect>),
}

pub struct Collect {
    pub layout: Layout,
    pub is_distinct: bool,
    pub keys: Vec<SortKey>,
    pub offset: usize,
    pub count: usize,
}

pub enum Accumulator {
    Sum {
        count: f64,
        sum: f64,
    },
    /// For Welford's method: `squares` is the sum of the squared differences from the mean.
    Moments {
        count: f64,
        mean: f64,
        squares: f64,
    },
    Best(Option<Box<(Rank, Value)>>),
    /// Hashes from 0 to 1, in ascending order.
    Sketch(Vec<f64>),
    Distinct(Box<Distinct>),
    Ranked(Box<Ranked>),
}

#[derive(Default)]
pub struct Distinct {
    counts: BTreeMap<Value, usize>,
    /// The sum of the counts, with those that finishing has passed.
    total: usize,
    passed: usize,
    /// Long lists, each with how many of its items are yet to be added.
    lists: Vec<(List, usize)>,
    result: ListBuilder,
}

#[derive(Default)]
pub struct Ranked {
    best: Ranking<Value>,
    /// Where each value is in `best`, if they must be distinct.
    ranks: BTreeMap<Value, Rank>,
    passed: usize,
    result: ListBuilder,
}

#[derive(Default)]
struct ListBuilder {
    items: Vec<Value>,
    bytes: usize,
}

impl ListBuilder {
    /// Room for the `more` that will follow is made at once, so the list is never copied.
    fn push(&mut self, item: Value, more: usize) {
        self.items.reserve_exact(1 + more);
        self.bytes = self.bytes.saturating_add(item.bytes());
        self.items.push(item);
    }

    fn take(&mut self) -> Value {
        Value::Array(List::measured(mem::take(&mut self.items), self.bytes))
    }
}

impl Distinct {
    fn add(&mut self, value: &Value, count: usize, memory: &mut Memory) -> Outcome {
        self.total = self.total.saturating_add(count);
        if let Some(old) = self.counts.get_mut(value) {
            *old = old.saturating_add(count);
            return Ok(());
        }
        memory.hold(tree_entry_bytes::<(Value, usize)>(self.counts.len()))?;
        memory.hold(value.bytes())?;
        self.counts.insert(value.clone(), count);
        Ok(())
    }

    /// Adds a batch from the long lists. False if there was none.
    fn add_from_lists(&mut self, memory: &mut Memory) -> Outcome<bool> {
        let Some((list, end)) = self.lists.pop() else { return Ok(false) };
        let start = end.saturating_sub(BATCH);
        list[start..end].iter().try_for_each(|item| self.add(item, 1, memory))?;
        self.lists.extend((start > 0).then_some((list, start)));
        Ok(true)
    }
}

impl Ranked {
    fn add(&mut self, rank: Rank, value: Value, reducer: &Reducer, memory: &mut Memory) -> Outcome {
        let (keep, is_distinct) = match reducer {
            Reducer::Collect(it) => (it.offset.saturating_add(it.count), it.is_distinct),
            Reducer::Sample(_, size) => (*size, false),
            _ => unreachable!("no other reducer ranks"),
        };
        let Some(rank) = self.best.admit(rank, keep) else { return Ok(()) };
        let mut bytes = value.bytes();
        if is_distinct {
            match self.ranks.get(&value) {
                Some(old) if *old < rank => return Ok(()),
                Some(old) => self.best.remove(old, memory),
                None => {}
            }
            bytes = bytes.saturating_add(tree_entry_bytes::<(Value, Rank)>(self.ranks.len()));
            self.ranks.insert(value.clone(), rank.clone());
        }
        self.best.insert(rank, value, bytes, memory)?;
        self.best.trim(keep, memory).and_then(|worst| self.ranks.remove(&worst));
        Ok(())
    }

    fn pop(&mut self, memory: &mut Memory) -> Option<(Rank, Value)> {
        self.ranks.pop_first();
        self.best.pop(memory)
    }
}

/// It is the same on every node.
fn hash(value: &Value, seed: u64) -> u64 {
    match value.operand() {
        Value::Null => seed,
        Value::Number(number) => xxh3_64_with_seed(&(number + 0.0).to_le_bytes(), !seed),
        Value::String(text) => xxh3_64_with_seed(text, seed),
        list => list.items().iter().fold(seed.wrapping_add(1), |seed, item| hash(item, seed)),
    }
}

fn add_hash(smallest: &mut Vec<f64>, hash: f64, memory: &mut Memory) -> Outcome {
    if let Err(place @ ..SKETCH_SIZE) = smallest.binary_search_by(|it| it.total_cmp(&hash)) {
        if smallest.len() < SKETCH_SIZE {
            memory.hold(2 * size_of::<f64>())?;
        }
        smallest.truncate(SKETCH_SIZE - 1);
        smallest.insert(place, hash);
    }
    Ok(())
}

fn keep_best(
    best: &mut Option<Box<(Rank, Value)>>,
    new: (Rank, Value),
    memory: &mut Memory,
) -> Outcome {
    let bytes = |(rank, value): &(Rank, Value)| {
        rank.heap_bytes().saturating_add(value.bytes()).saturating_add(size_of::<Rank>())
    };
    if best.as_ref().is_none_or(|old| new.0 < old.0) {
        memory.hold(bytes(&new))?;
        memory.release(best.replace(new.into()).map_or(0, |old| bytes(&old)));
    }
    Ok(())
}

impl Accumulator {
    fn add_moments(&mut self, more: f64, their_mean: f64, their_squares: f64) {
        if let Self::Moments { count, mean, squares } = self
            && more > 0.0
        {
            let (difference, share) = (their_mean - *mean, more / (*count + more));
            *squares += their_squares + difference * difference * *count * share;
            *mean += difference * share;
            *count += more;
        }
    }

    /// Takes out a batch of what it has, for [`Reducer::merge`].
    pub fn take_state(&mut self, memory: &mut Memory) -> Option<Value> {
        let numbers = |numbers: Vec<f64>| numbers.into_iter().map(Value::Number).collect();
        Some(match self {
            Self::Sum { count, sum } => numbers([count, sum].map(mem::take).into()),
            Self::Moments { count, mean, squares } => {
                numbers([count, mean, squares].map(mem::take).into())
            }
            Self::Best(best) => best.take().map(|it| Value::from_iter([it.0.to_value(), it.1]))?,
            Self::Sketch(smallest) => numbers(mem::take(smallest)),
            Self::Distinct(distinct) => match distinct.lists.pop() {
                Some((list, end)) => {
                    let start = end.saturating_sub(BATCH);
                    distinct.lists.extend((start > 0).then(|| (list.clone(), start)));
                    list[start..end].iter().flat_map(|item| [item.clone(), 1.into()]).collect()
                }
                None => (0..BATCH)
                    .map_while(|_| distinct.counts.pop_first())
                    .flat_map(|(value, count)| [value, count.into()])
                    .collect(),
            },
            Self::Ranked(ranked) => (0..BATCH)
                .map_while(|_| ranked.pop(memory))
                .flat_map(|(rank, value)| [rank.to_value(), value])
                .collect(),
        })
    }

    /// Whether [`Self::take_state`], which has been called, has left nothing.
    pub fn is_empty(&self) -> bool {
        match self {
            Self::Distinct(distinct) => distinct.counts.is_empty() && distinct.lists.is_empty(),
            Self::Ranked(ranked) => ranked.best.is_empty(),
            _ => true,
        }
    }
}

impl Reducer {
    pub fn start(&self) -> Accumulator {
        match self {
            Self::Count | Self::Sum(_) | Self::Average(_) => {
                Accumulator::Sum { count: 0.0, sum: 0.0 }
            }
            Self::Deviation(_) => Accumulator::Moments { count: 0.0, mean: 0.0, squares: 0.0 },
            Self::Min(_) | Self::Max(_) | Self::FirstValue(..) => Accumulator::Best(None),
            Self::EstimateDistinct(_) => Accumulator::Sketch(Vec::new()),
            Self::CountDistinct(_) | Self::ToList(_) | Self::Quantile(..) => {
                Accumulator::Distinct(Box::default())
            }
            Self::Sample(..) | Self::Collect(_) => Accumulator::Ranked(Box::default()),
        }
    }

    pub fn add(&self, accumulator: &mut Accumulator, row: &Row, memory: &mut Memory) -> Outcome {
        use Accumulator::{Best, Distinct, Ranked, Sketch, Sum};
        let number = |column: &Column| row.get(*column)?.to_number();
        match (self, accumulator) {
            (Self::Count, Sum { count, .. }) => *count += 1.0,
            (Self::Sum(column) | Self::Average(column), Sum { count, sum }) => {
                *count += 1.0;
                *sum += number(column).unwrap_or(0.0);
            }
            (Self::Deviation(column), moments) => {
                number(column).into_iter().for_each(|number| moments.add_moments(1.0, number, 0.0));
            }
            (Self::Min(column) | Self::Max(column), Best(best)) => {
                let value = number(column).map(Value::Number).or_else(|| row.get(*column).cloned());
                if let Some(value) = value.filter(|value| *value != Value::Null) {
                    let rank = Rank::new([(Some(value.clone()), matches!(self, Self::Max(_)))]);
                    keep_best(best, (rank, value), memory)?;
                }
            }
            (Self::FirstValue(column, Some(_)), _) if row.get(*column).is_none() => {}
            (Self::FirstValue(column, by), Best(best)) => {
                let value = row.get(*column).cloned().unwrap_or(Value::Null);
                keep_best(best, (Rank::of(by.as_slice(), row), value), memory)?;
            }
            (Self::EstimateDistinct(column), Sketch(smallest)) => {
                if let Some(value) = row.get(*column) {
                    add_hash(smallest, hash(value, 0) as f64 / u64::MAX as f64, memory)?;
                }
            }
            (Self::ToList(column), Distinct(distinct)) => match row.get(*column) {
                Some(long @ Value::Array(list)) if list.len() > BATCH => {
                    memory.hold(long.bytes())?;
                    distinct.lists.push((list.clone(), list.len()));
                }
                Some(Value::Array(list)) => {
                    list.iter().try_for_each(|item| distinct.add(item, 1, memory))?;
                }
                Some(value) => distinct.add(value, 1, memory)?,
                None => {}
            },
            (Self::CountDistinct(column), Distinct(distinct)) => {
                row.get(*column).map_or(Ok(()), |value| distinct.add(value, 1, memory))?;
            }
            (Self::Quantile(column, _), Distinct(distinct)) => {
                number(column).map_or(Ok(()), |it| distinct.add(&Value::Number(it), 1, memory))?;
            }
            // The values that draw the lowest lots are an even sample, also when merged.
            (Self::Sample(column, _), Ranked(ranked)) => {
                if let Some(value) = row.get(*column) {
                    let lot = Rank::new([(Some(Value::Number(fastrand::f64())), false)]);
                    ranked.add(lot, value.clone(), self, memory)?;
                }
            }
            (Self::Collect(collect), Ranked(ranked)) => {
                let entry = Value::Map(collect.layout.properties(row).into());
                ranked.add(Rank::of(&collect.keys, row), entry, self, memory)?;
            }
            _ => unreachable!("a reducer gets the accumulator that it has started"),
        }
        Ok(())
    }

    pub fn merge(
        &self,
        accumulator: &mut Accumulator,
        state: &Value,
        memory: &mut Memory,
    ) -> Outcome {
        let items = state.items();
        let number =
            |index: usize| items.get(index).and_then(Value::to_number).ok_or(MALFORMED_REPLY);
        let mut pairs = items.as_chunks().0.iter();
        match accumulator {
            Accumulator::Sum { count, sum } => {
                (*count, *sum) = (*count + number(0)?, *sum + number(1)?);
                Ok(())
            }
            Accumulator::Moments { .. } => {
                accumulator.add_moments(number(0)?, number(1)?, number(2)?);
                Ok(())
            }
            Accumulator::Best(best) => pairs.try_for_each(|[rank, value]| {
                keep_best(best, (Rank::from_value(rank), value.clone()), memory)
            }),
            Accumulator::Sketch(smallest) => {
                (0..items.len()).try_for_each(|index| add_hash(smallest, number(index)?, memory))
            }
            Accumulator::Distinct(distinct) => pairs.try_for_each(|[value, count]| {
                distinct.add(value, count.to_number().ok_or(MALFORMED_REPLY)? as usize, memory)
            }),
            Accumulator::Ranked(ranked) => pairs.try_for_each(|[rank, value]| {
                ranked.add(Rank::from_value(rank), value.clone(), self, memory)
            }),
        }
    }

    /// The result, or `None` if it needs another call.
    pub fn finish(
        &self,
        accumulator: &mut Accumulator,
        memory: &mut Memory,
    ) -> Outcome<Option<Value>> {
        let number = match accumulator {
            Accumulator::Sum { count, sum } => match self {
                Self::Count => *count,
                Self::Sum(_) => *sum,
                _ => *sum / *count,
            },
            Accumulator::Moments { count, squares, .. } => {
                (*squares / (*count - 1.0).max(1.0)).sqrt()
            }
            Accumulator::Sketch(smallest) => match smallest.get(SKETCH_SIZE - 1) {
                Some(largest) => ((SKETCH_SIZE - 1) as f64 / largest).round(),
                None => smallest.len() as f64,
            },
            Accumulator::Best(best) => return Ok(Some(best.take().map_or(Value::Null, |it| it.1))),
            Accumulator::Distinct(distinct) => {
                let was_adding = distinct.add_from_lists(memory)?;
                return Ok(if was_adding { None } else { self.finish_distinct(distinct) });
            }
            Accumulator::Ranked(ranked) => return Ok(self.finish_ranked(ranked, memory)),
        };
        Ok(Some(Value::Number(number)))
    }

    /// It goes through all values even when it needs none, as that frees them in batches.
    fn finish_distinct(&self, distinct: &mut Distinct) -> Option<Value> {
        let Distinct { counts, total, passed, result, .. } = distinct;
        for _ in 0..BATCH {
            let Some((value, count)) = counts.pop_first() else { break };
            match self {
                Self::ToList(_) => result.push(value, counts.len()),
                Self::Quantile(_, share) => {
                    *passed = passed.saturating_add(count);
                    if result.items.is_empty() && *passed as f64 >= share * *total as f64 {
                        result.push(value, 0);
                    }
                }
                _ => *passed += 1,
            }
        }
        counts.is_empty().then(|| match self {
            Self::ToList(_) => result.take(),
            Self::Quantile(..) => result.items.pop().unwrap_or(Value::Number(0.0)),
            _ => (*passed).into(),
        })
    }

    fn finish_ranked(&self, ranked: &mut Ranked, memory: &mut Memory) -> Option<Value> {
        let offset = if let Self::Collect(collect) = self { collect.offset } else { 0 };
        for _ in 0..BATCH {
            let Some((_, value)) = ranked.pop(memory) else { break };
            ranked.passed += 1;
            if ranked.passed > offset {
                ranked.result.push(value, ranked.best.len());
            }
        }
        ranked.best.is_empty().then(|| ranked.result.take())
    }
}
