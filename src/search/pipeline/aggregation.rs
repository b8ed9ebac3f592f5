//! A pipeline as the task of a query.

use std::collections::BTreeSet;

use super::hits::{HitColumns, Hits};
use super::memory::Memory;
use super::output::{RowWriter, Shape};
use super::row::Layout;
use super::shards::{PartWriter, Parts, Sharding};
use super::{Pipeline, Plan, Pulled};
use crate::gauge::Gauge;
use crate::resp::{Outcome, Protocol, Reply};
use crate::search::matching::{Hit, Matches};
use crate::search::run::{Effort, Task};
use crate::search::view::View;

pub struct Aggregation {
    /// In a cluster, this is run first.
    part: Option<ShardPart>,
    pipeline: Pipeline,
    hit_columns: Vec<HitColumns>,
    layout: Layout,
    writer: RowWriter,
    /// The most rows in one reply.
    page: usize,
    memory: Memory,
    /// Those of the other shards.
    warnings: BTreeSet<String>,
    /// When it first ran, and how long ago that was at the end of its last step.
    started: u64,
    elapsed: u64,
    /// Whether it has begun, and may have rows left.
    has_more: bool,
}

struct ShardPart {
    sharding: Sharding,
    pipeline: Pipeline,
    writer: PartWriter,
    is_done: bool,
}

impl Aggregation {
    /// `started` is the clock's time now.
    pub fn new(plan: Plan, shape: Shape, protocol: Protocol, memory: &Gauge, started: u64) -> Self {
        Self {
            part: None,
            pipeline: plan.pipeline,
            hit_columns: plan.hit_columns,
            layout: plan.layout,
            writer: RowWriter::new(shape, protocol),
            page: usize::MAX,
            memory: Memory::new(memory),
            warnings: BTreeSet::new(),
            started,
            elapsed: 0,
            has_more: false,
        }
    }

    /// Makes it one of several shards. `plan` is a second one for the same request.
    pub fn shard(&mut self, sharding: Sharding, plan: Plan) {
        self.pipeline = std::mem::take(&mut self.pipeline).for_merging();
        let pipeline = plan.pipeline.for_shard(&sharding);
        self.part =
            Some(ShardPart { sharding, pipeline, writer: PartWriter::default(), is_done: false });
    }

    fn pipelines(&mut self) -> impl Iterator<Item = &mut Pipeline> {
        self.part.iter_mut().map(|part| &mut part.pipeline).chain([&mut self.pipeline])
    }

    /// Returns whether it can reply.
    fn advance(&mut self, view: &View) -> Outcome<bool> {
        let memory = &mut self.memory;
        if let Some(part) = self.part.as_mut().filter(|part| !part.is_done) {
            match part.pipeline.advance(view, memory)? {
                Pulled::Row(row) => part.writer.add(&row, view, memory)?,
                Pulled::Busy => {}
                Pulled::Done => {
                    let Some(answers) = &part.sharding.answers else { return Ok(true) };
                    memory.hold(answers.iter().map(|answer| answer.len()).sum())?;
                    let own = part.writer.finish(&part.sharding, part.pipeline.total, &[]);
                    self.pipeline.start_with(Box::new(Parts::new(
                        own,
                        answers,
                        &mut self.warnings,
                    )?));
                    part.is_done = true;
                }
            }
        } else if !self.writer.is_within_row() {
            match self.pipeline.advance(view, memory)? {
                Pulled::Row(row) => self.writer.start_row(self.layout.properties(&row))?,
                Pulled::Busy => {}
                Pulled::Done => self.has_more = false,
            }
        }
        if self.writer.is_within_row() {
            self.writer.continue_row(memory)?;
        }
        Ok(!self.has_more || (self.writer.rows >= self.page && !self.writer.is_within_row()))
    }
}

impl Task for Aggregation {
    fn begin(&mut self, matches: Vec<Matches>, view: &View) -> Outcome {
        self.memory.settle(view.room);
        // Only a cursor keeps its matches for long.
        if self.page < usize::MAX {
            self.memory.hold(matches.iter().map(|it| it.len() * size_of::<Hit>()).sum())?;
        }
        let hits = Hits(matches.into_iter().zip(self.hit_columns.drain(..)).collect());
        self.pipelines().next().expect("there is a last one").start_with(Box::new(hits));
        self.has_more = true;
        Ok(())
    }

    fn step(&mut self, view: &View) -> Outcome<bool> {
        self.memory.settle(view.room);
        // One row may be a number or a large document, so the clock is read after each.
        let mut can_reply = self.advance(view)?;
        while !can_reply && view.deadline.has_time_now() {
            can_reply = self.advance(view)?;
        }
        self.memory.report();
        self.elapsed = view.deadline.nanos() - self.started;
        Ok(can_reply)
    }

    fn reply(&mut self, reply: &mut Reply, warnings: &[&str]) -> Outcome {
        if let Some(part) = self.part.as_mut().filter(|part| part.sharding.answers.is_none()) {
            return reply
                .bulks(part.writer.finish(&part.sharding, part.pipeline.total, warnings).iter());
        }
        let mut all = self.warnings.clone();
        all.extend(warnings.iter().map(ToString::to_string));
        self.writer.reply(reply, (self.pipeline.total, self.elapsed), &all, &mut self.memory)?;
        self.memory.report();
        Ok(())
    }

    fn has_more(&self) -> bool {
        self.has_more
    }

    fn set_page(&mut self, rows: usize, protocol: Protocol) {
        (self.page, self.writer.protocol) = (rows, protocol);
    }

    fn time_stages(&mut self) {
        self.pipelines().for_each(|pipeline| pipeline.is_timed = true);
    }

    fn stages(&self) -> [Vec<(&'static str, Effort)>; 2] {
        let efforts = |pipeline: &Pipeline| {
            pipeline.stages.iter().map(|(stage, effort)| (stage.name(), *effort)).collect()
        };
        match &self.part {
            Some(part) => [efforts(&part.pipeline), efforts(&self.pipeline)],
            None => [efforts(&self.pipeline), Vec::new()],
        }
    }
}
