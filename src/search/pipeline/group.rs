//! GROUPBY.

use std::collections::BTreeMap;

use super::memory::{Memory, tree_entry_bytes};
use super::reducers::{Accumulator, Reducer};
use super::{Context, Pulled, Row, Stage};
use crate::resp::{MALFORMED_REPLY, Outcome};
use crate::search::expression::Column;
use crate::search::value::Value;

type Key = Vec<Value>;

pub struct Group {
    columns: Vec<Column>,
    reducers: Vec<Reducer>,
    /// Unlike a hash table, a B-tree never has to grow in one go.
    groups: BTreeMap<Key, Vec<Accumulator>>,
    /// A row with lists among its keys is in a group for each combination of their items. This has
    /// the row, and the position in each list of the next combination.
    spreading: Option<(Row, Vec<usize>)>,
    /// The group that is being given out, and its results so far.
    finishing: Option<(Row, Vec<Accumulator>)>,
    /// Kept so that looking a group up allocates nothing.
    key: Key,
    given: u64,
    /// What it has been charged for, and not given back.
    held: usize,
    is_partial: bool,
}

impl Group {
    pub fn new(columns: Vec<Column>, reducers: Vec<Reducer>) -> Self {
        Self {
            columns,
            reducers,
            groups: BTreeMap::new(),
            spreading: None,
            finishing: None,
            key: Key::new(),
            given: 0,
            held: 0,
            is_partial: false,
        }
    }

    /// Runs `work`, and keeps count of what it holds and releases.
    fn counted<T>(
        &mut self,
        memory: &mut Memory,
        work: impl FnOnce(&mut Self, &mut Memory) -> T,
    ) -> T {
        let before = memory.held();
        let result = work(self, memory);
        self.held = (self.held + memory.held()).saturating_sub(before);
        result
    }

    /// Adds a row to the group of `self.key`.
    fn add(&mut self, row: &Row, memory: &mut Memory) -> Outcome {
        let accumulators = match self.groups.get_mut(&self.key) {
            Some(accumulators) => accumulators,
            None => {
                let entry = tree_entry_bytes::<(Key, Vec<Accumulator>)>(self.groups.len());
                memory.hold(entry + self.reducers.len() * size_of::<Accumulator>())?;
                self.key.iter().try_for_each(|value| memory.hold(value.bytes()))?;
                let accumulators = self.reducers.iter().map(Reducer::start).collect();
                self.groups.entry(self.key.clone()).or_insert(accumulators)
            }
        };
        for (index, (reducer, accumulator)) in self.reducers.iter().zip(accumulators).enumerate() {
            if !row.is_partial {
                reducer.add(accumulator, row, memory)?;
            } else if let Some(state) = row.get(self.columns.len() + index) {
                reducer.merge(accumulator, state, memory)?;
            }
        }
        Ok(())
    }

    /// Adds a row to the group at these positions in its lists. True if that was its last group.
    fn add_at(&mut self, row: &Row, positions: &mut [usize], memory: &mut Memory) -> Outcome<bool> {
        let mut is_last = true;
        self.key.clear();
        for (index, column) in self.columns.iter().enumerate() {
            let value = row.get(*column).unwrap_or(&Value::Null);
            let Value::Array(items) = value else {
                self.key.push(value.clone());
                continue;
            };
            let position = &mut positions[index];
            self.key.push(items.get(*position).cloned().unwrap_or(Value::Null));
            if is_last {
                *position = (*position + 1) % items.len().max(1);
                is_last = *position == 0;
            }
        }
        self.add(row, memory).map(|()| is_last)
    }

    fn next_row(&mut self, memory: &mut Memory) -> Outcome<Pulled> {
        let Some((mut row, mut accumulators)) = self.finishing.take().or_else(|| {
            let (key, accumulators) = self.groups.pop_first()?;
            let mut values = Vec::with_capacity(key.len() + accumulators.len());
            values.extend(key.into_iter().map(Some));
            self.given += 1;
            Some((Row { values, order: self.given, ..Row::default() }, accumulators))
        }) else {
            return Ok(Pulled::Done);
        };
        if self.is_partial {
            let mut values = row.values.clone();
            values.extend(accumulators.iter_mut().map(|it| it.take_state(memory)));
            if !accumulators.iter().all(Accumulator::is_empty) {
                self.finishing = Some((row, accumulators));
            }
            return Ok(Pulled::Row(Row { values, is_partial: true, ..Row::default() }));
        }
        let done = row.values.len() - self.columns.len();
        for (reducer, accumulator) in self.reducers.iter().zip(&mut accumulators).skip(done) {
            let Some(result) = reducer.finish(accumulator, memory)? else {
                self.finishing = Some((row, accumulators));
                return Ok(Pulled::Busy);
            };
            row.values.push(Some(result));
        }
        Ok(Pulled::Row(row))
    }
}

impl Stage for Group {
    fn name(&self) -> &'static str {
        "Grouper"
    }

    fn push(&mut self, row: Row, context: &mut Context) -> Outcome<Option<Row>> {
        let is_list = |column: &Column| matches!(row.get(*column), Some(Value::Array(_)));
        if row.is_partial {
            let key = (0..self.columns.len()).map(|column| row.get(column).cloned());
            self.key = key.collect::<Option<_>>().ok_or(MALFORMED_REPLY)?;
            self.counted(context.memory, |this, memory| this.add(&row, memory))?;
        } else if self.columns.iter().any(is_list) {
            self.spreading = Some((row, vec![0; self.columns.len()]));
        } else {
            self.counted(context.memory, |this, memory| this.add_at(&row, &mut [], memory))?;
        }
        Ok(None)
    }

    fn catch_up(&mut self, context: &mut Context) -> Outcome<bool> {
        let Some((row, mut positions)) = self.spreading.take() else { return Ok(true) };
        let is_last =
            self.counted(context.memory, |this, memory| this.add_at(&row, &mut positions, memory))?;
        self.spreading = (!is_last).then_some((row, positions));
        Ok(is_last)
    }

    fn finish(&mut self, total: &mut usize) {
        *total = self.groups.len();
    }

    fn pull(&mut self, context: &mut Context) -> Outcome<Pulled> {
        let pulled = self.counted(context.memory, Self::next_row)?;
        // Groups are not weighed one by one, so each that leaves gives back an equal share.
        if self.finishing.is_none() {
            let share = self.held / (self.groups.len() + 1);
            self.held -= share;
            context.memory.release(share);
        }
        Ok(pulled)
    }

    fn work_for_one_shard(&mut self) {
        self.is_partial = true;
    }
}
