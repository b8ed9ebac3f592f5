//! The pipelines of FT.AGGREGATE and FT.HYBRID.
//!
//! Rows are pulled from one stage, and pushed through those after it until one keeps them or they
//! come out at the end. When that stage has no more, the next is pulled from. No single push or pull
//! takes long, so a pipeline can stop after any of them, for other clients or until a cursor is read.

mod aggregation;
mod compute;
mod fuse;
mod group;
mod hits;
mod load;
mod memory;
mod output;
mod plan;
mod reducers;
mod request;
mod row;
mod shards;
mod sort;
mod terms;
mod wire;

pub use aggregation::Aggregation;
pub use compute::DocumentFilter;
pub use fuse::Fusion;
pub use load::{FieldLoader, JsonForm};
pub use output::{Shape, write_value};
pub use plan::Plan;
pub use request::*;
pub use shards::Sharding;

use super::run::Effort;
use super::view::View;
use crate::resp::Outcome;
use memory::Memory;
use row::Row;

struct Context<'a> {
    view: &'a View<'a>,
    memory: &'a mut Memory,
    /// How many results there are, before any limit, as far as is known yet.
    total: &'a mut usize,
}

enum Pulled {
    Row(Row),
    /// It needs another call.
    Busy,
    Done,
}

/// What becomes of a stage when a pipeline is split between the shards and the client's node.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Role {
    /// It reads documents, so only a shard can run it.
    Loads,
    /// It takes each row by itself.
    Maps,
    Filters,
    /// It needs the rows of all shards.
    Gathers,
}

trait Stage: Send {
    /// What FT.PROFILE calls it.
    fn name(&self) -> &'static str;

    fn role(&self) -> Role {
        Role::Gathers
    }

    /// Gives the row back if it goes on at once.
    fn push(&mut self, row: Row, _: &mut Context) -> Outcome<Option<Row>> {
        Ok(Some(row))
    }

    /// Goes on with the row that it has kept last. Returns whether it is ready for another.
    fn catch_up(&mut self, _: &mut Context) -> Outcome<bool> {
        Ok(true)
    }

    /// Whether it will let no more rows through.
    fn is_full(&self) -> bool {
        false
    }

    /// No more rows will be pushed.
    fn finish(&mut self, _total: &mut usize) {}

    fn pull(&mut self, _: &mut Context) -> Outcome<Pulled> {
        Ok(Pulled::Done)
    }

    /// Makes a stage that gathers give what the same stage on the client's node needs of one shard.
    fn work_for_one_shard(&mut self) {}
}

#[derive(Default)]
struct Pipeline {
    stages: Vec<(Box<dyn Stage>, Effort)>,
    /// The stage that is pulled from.
    source: usize,
    /// A row on its way, and the stage that it goes to next.
    moving: Option<(Row, usize)>,
    /// A stage that has to catch up.
    behind: Option<usize>,
    total: usize,
    /// Whether filters must see all rows, even past a limit, for the total to be exact.
    counts_all: bool,
    is_timed: bool,
}

impl Pipeline {
    /// A row passes at most so many stages between two looks at the clock.
    const STAGES_AT_ONCE: usize = 4;

    fn add(&mut self, stage: Box<dyn Stage>) {
        self.stages.push((stage, Effort::default()));
    }

    fn start_with(&mut self, mut source: Box<dyn Stage>) {
        source.finish(&mut self.total);
        self.stages.insert(0, (source, Effort::default()));
    }

    fn call<T>(
        &mut self,
        index: usize,
        (view, memory): (&View, &mut Memory),
        work: impl FnOnce(&mut dyn Stage, &mut Context) -> T,
    ) -> T {
        let (stage, effort) = &mut self.stages[index];
        let context = &mut Context { view, memory, total: &mut self.total };
        view.deadline
            .timed(self.is_timed.then_some(&mut effort.nanos), || work(&mut **stage, context))
    }

    fn pull_from(&mut self, index: usize) {
        self.source = index;
        self.stages.get_mut(index).into_iter().for_each(|(stage, _)| stage.finish(&mut self.total));
    }

    /// Does a little work.
    fn advance(&mut self, view: &View, memory: &mut Memory) -> Outcome<Pulled> {
        if let Some(index) = self.behind {
            let is_ready = self.call(index, (view, memory), |stage, it| stage.catch_up(it))?;
            self.behind = (!is_ready).then_some(index);
            return Ok(Pulled::Busy);
        }
        let (mut row, first) = match self.moving.take() {
            Some(moving) => moving,
            None if self.source == self.stages.len() => return Ok(Pulled::Done),
            None => match self.call(self.source, (view, memory), |stage, it| stage.pull(it))? {
                Pulled::Row(row) => {
                    self.stages[self.source].1.rows += 1;
                    (row, self.source + 1)
                }
                Pulled::Busy => return Ok(Pulled::Busy),
                Pulled::Done => {
                    self.pull_from(self.source + 1);
                    return Ok(Pulled::Busy);
                }
            },
        };
        for index in first..self.stages.len() {
            if index == first + Self::STAGES_AT_ONCE {
                self.moving = Some((row, index));
                return Ok(Pulled::Busy);
            }
            let (passed, is_ready) = self.call(index, (view, memory), |stage, context| {
                let passed = stage.push(row, context)?;
                let is_ready = passed.is_some() || stage.catch_up(context)?;
                Outcome::Ok((passed, is_ready))
            })?;
            self.behind = (!is_ready).then_some(index);
            if self.stages[index].0.is_full() && !self.must_count_before(index) {
                self.pull_from(index);
            }
            let Some(passed) = passed else { return Ok(Pulled::Busy) };
            self.stages[index].1.rows += 1;
            row = passed;
        }
        Ok(Pulled::Row(row))
    }

    fn must_count_before(&self, index: usize) -> bool {
        let between = &self.stages[self.source..index];
        self.counts_all && between.iter().any(|(stage, _)| stage.role() == Role::Filters)
    }
}
