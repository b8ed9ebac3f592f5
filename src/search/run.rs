//! A query under way. It runs on the executor in short steps, between which other commands run.
//!
//! First its [`Matcher`]s find the matches. The step in which they all end is the query's instant.
//! Then its [`Task`] sorts, groups or loads them, and sees documents as they were at that instant.

use std::mem;

use super::index::{Cause, Index, IndexId};
use super::matching::{ClauseProfile, KeyFilter, Matcher, Matches, Scene};
use super::view::{Deadline, View};
use super::watch::{Interest, Watch, WatchHandle};
use crate::resp::{Outcome, Protocol, Reply};
use crate::types::{Entry, Key, Table};

pub const TIMEOUT_WARNING: &str = "Timeout limit was reached";
const EXPANSION_WARNING: &str = "Max prefix expansions limit was reached";
const SCAN_WARNING: &str = "Index contains partial data, as existing keys are still being indexed";

/// What a command makes of its matches.
pub trait Task: Send {
    /// Takes one [`Matches`] for each matcher. It must be quick.
    fn begin(&mut self, matches: Vec<Matches>, view: &View) -> Outcome;

    /// Works while the view has time, and returns whether it can reply.
    fn step(&mut self, view: &View) -> Outcome<bool>;

    /// After a timeout it is called early, even before [`Self::begin`], and gives what it has.
    fn reply(&mut self, reply: &mut Reply, warnings: &[&str]) -> Outcome;

    /// Whether a cursor could read more after this reply.
    fn has_more(&self) -> bool {
        false
    }

    /// Makes its next reply end after so many rows.
    fn set_page(&mut self, _rows: usize, _: Protocol) {}

    /// Has it measure what [`Self::stages`] gives.
    fn time_stages(&mut self) {}

    /// For FT.PROFILE: the stages that work on this node's matches, and those that merge shards.
    fn stages(&self) -> [Vec<(&'static str, Effort)>; 2] {
        Default::default()
    }
}

/// The rows that a stage has given, and the time that it has taken.
#[derive(Clone, Copy, Default)]
pub struct Effort {
    pub rows: u64,
    pub nanos: u64,
}

/// What a step has to work with.
pub struct Step<'a> {
    pub index: &'a mut Index,
    pub table: &'a Table<Entry>,
    pub deadline: &'a Deadline<'a>,
    /// Unix milliseconds.
    pub now: i64,
    pub room: usize,
    pub may_scan: bool,
}

/// What FT.PROFILE has measured, in nanoseconds, before the task's own steps.
#[derive(Default)]
pub struct RunProfile {
    /// The time that each matcher has taken.
    matching: Vec<u64>,
    /// One for each matcher, once they have ended.
    pub queries: Vec<ClauseProfile>,
    /// The time of [`Task::begin`].
    pub beginning: u64,
}

pub struct Run {
    pub index: IndexId,
    pub task: Box<dyn Task>,
    pub warnings: Vec<&'static str>,
    /// The nanoseconds that its steps have taken.
    pub spent: u64,
    pub profile: Option<RunProfile>,
    /// Until they have ended.
    matchers: Option<Vec<Matcher>>,
    filter: Option<KeyFilter>,
    /// Only a query that takes more than one step has it.
    watch: Option<WatchHandle>,
    instant: i64,
}

impl Run {
    /// `filter` says which keys it may see.
    pub fn new(
        index: IndexId,
        matchers: Vec<Matcher>,
        filter: Option<KeyFilter>,
        task: Box<dyn Task>,
    ) -> Self {
        Self {
            index,
            task,
            warnings: Vec::new(),
            spent: 0,
            profile: None,
            matchers: Some(matchers),
            filter,
            watch: None,
            instant: 0,
        }
    }

    pub fn is_long(&self) -> bool {
        self.watch.is_some()
    }

    /// Returns whether the task can reply.
    pub fn step(&mut self, mut step: Step) -> Outcome<bool> {
        if self.matchers.is_some() && !catch_up(&mut step) {
            return Ok(false);
        }
        let started = step.deadline.nanos();
        let handle = self.watch.take();
        let is_done = self.advance(&step, handle.as_ref().map(WatchHandle::lock).as_deref_mut());
        self.watch = handle;
        self.spent += step.deadline.nanos() - started;
        if is_done == Ok(false) && self.watch.is_none() {
            let is_matching = self.matchers.is_some();
            self.watch_for(
                if is_matching { Interest::Changes } else { Interest::OldValues },
                step.index,
            );
        }
        is_done
    }

    fn advance(&mut self, step: &Step, mut watch: Option<&mut Watch>) -> Outcome<bool> {
        let Step { ref index, table, deadline, now, room, .. } = *step;
        let mut matches = None;
        if let Some(matchers) = &mut self.matchers {
            let changed = watch.as_mut().map(|it| mem::take(&mut it.changed)).unwrap_or_default();
            let scene = Scene { index, now, deadline, filter: self.filter.as_ref() };
            let mut is_done = true;
            for (place, matcher) in matchers.iter_mut().enumerate() {
                let clock = self.profile.as_mut().map(|it| &mut it.matching[place]);
                is_done &= deadline.timed(clock, || matcher.step(&scene, &changed))?;
            }
            if !is_done {
                return Ok(false);
            }
            self.warnings.extend(matchers.iter().any(Matcher::is_cut).then_some(EXPANSION_WARNING));
            self.warnings.extend(index.scan.map(|_| SCAN_WARNING));
            if let Some(RunProfile { matching, queries, .. }) = &mut self.profile {
                let times = matchers.iter().zip(matching);
                queries.extend(times.map(|(matcher, nanos)| matcher.profile(index, *nanos)));
            }
            matches = self.matchers.take().map(|it| it.into_iter().map(Matcher::finish).collect());
            watch.iter_mut().for_each(|watch| watch.interest = Interest::OldValues);
            self.instant = now;
        }
        let is_cursor = watch.as_ref().is_some_and(|watch| watch.interest == Interest::Removals);
        let now = if is_cursor { now } else { self.instant };
        let view = View { index, deadline, room, now, table, watch: watch.as_deref() };
        if let Some(matches) = matches {
            let clock = self.profile.as_mut().map(|profile| &mut profile.beginning);
            deadline.timed(clock, || self.task.begin(matches, &view))?;
        }
        self.task.step(&view)
    }

    pub fn reply(&mut self, reply: &mut Reply) -> Outcome {
        self.task.reply(reply, &self.warnings)
    }

    /// Call it before the first step.
    pub fn start_profile(&mut self) {
        let matching = vec![0; self.matchers.as_ref().map_or(0, Vec::len)];
        self.profile = Some(RunProfile { matching, ..RunProfile::default() });
        self.task.time_stages();
    }

    /// The task's, of which the first is charged with the matching.
    pub fn stages(&self) -> [Vec<(&'static str, Effort)>; 2] {
        let mut stages = self.task.stages();
        if let (Some((_, first)), Some(profile), None) =
            (stages[0].first_mut(), &self.profile, &self.matchers)
        {
            first.nanos += profile.matching.iter().sum::<u64>();
        }
        stages
    }

    fn watch_for(&mut self, interest: Interest, index: &mut Index) {
        let handle = self.watch.get_or_insert_with(|| {
            let handle = WatchHandle::default();
            index.watchers.add(&handle);
            handle
        });
        handle.lock().interest = interest;
    }

    /// Makes it a cursor's: from now on it sees documents as they are, and keeps no old values.
    pub fn pause(&mut self, index: &mut Index) {
        self.watch_for(Interest::Removals, index);
        self.spent = 0;
        self.warnings.retain(|warning| *warning != TIMEOUT_WARNING);
        let Some(mut watch) = self.watch.as_ref().map(WatchHandle::lock) else { return };
        let kept = mem::take(&mut watch.kept).into_iter();
        watch
            .removed
            .extend(kept.filter(|(doc, it)| index.keys.name(*doc) != it.key).map(|it| it.0));
    }
}

/// Makes the index true before it is queried. Returns whether it is.
fn catch_up(Step { index, table, deadline, now, may_scan, .. }: &mut Step) -> bool {
    if *may_scan
        && index.is_scan_awaited(table.len())
        && !index.step_scan(table, *now, &mut || deadline.has_time_now())
    {
        return false;
    }
    while let Some(doc) = index.overdue(*now) {
        let key = index.keys.name(doc).to_vec();
        match table.get(Key::new(&key)) {
            Some(entry) => index.update(entry, *now, Cause::Scan),
            None => index.remove(&key),
        }
        if !deadline.has_time_now() {
            return index.overdue(*now).is_none();
        }
    }
    true
}
