//! Ranks FT.SEARCH's matches, and writes the page of them that is asked for.

use std::mem;

use super::rank::{Best, Ranked, SortKey};
use super::result::{Property, ResultFormat};
use super::shards::{self, ShardResults};
use crate::commands::prelude::*;
use crate::resp::{Output, Protocol, REPLY_TOO_LARGE};
use crate::search::fields::SortValue;
use crate::search::fields::numbers::{Code, encode_number};
use crate::search::matching::{Hit, Matches};
use crate::search::pipeline::JsonForm;
use crate::search::run::{Effort, Task};
use crate::search::view::View;
use crate::types::slot_of;

#[derive(Clone, Copy)]
enum Found {
    Here(Hit),
    /// By its place among the other shards' results.
    Elsewhere(usize),
}

/// What a search is to give.
pub struct Page {
    pub format: ResultFormat,
    /// With whether it descends. Without it, the best score comes first.
    pub sort: Option<(Property, bool)>,
    pub offset: usize,
    pub count: usize,
    /// The K of KNN.
    pub nearest: Option<usize>,
    pub protocol: Protocol,
    pub is_for_other_node: bool,
    pub others: ShardResults,
}

pub struct SearchTask {
    page: Page,
    matches: Option<Matches>,
    /// The matches here that are in no moving slot.
    counted: usize,
    /// In a cluster, how many KNN has kept.
    kept: Option<usize>,
    found_here: usize,
    /// How many of the other shards' results have been offered.
    merged: usize,
    /// In a cluster, KNN keeps all that are nearer than this, and so many that are just as near.
    cutoff: Option<(Code, usize)>,
    best: Best<Found>,
    /// The page's results that are not written yet, the first at the end.
    unwritten: Vec<Ranked<Found>>,
    written: usize,
    output: Output,
    /// For FT.PROFILE: the nanoseconds of sorting, and of loading.
    times: Option<[u64; 2]>,
}

fn distance_of(hit: Hit, matches: &Matches) -> Code {
    matches.distance(0, hit.doc).filter(|it| !it.is_nan()).map_or(Code::MAX, encode_number)
}

impl SearchTask {
    pub fn new(mut page: Page) -> Self {
        if page.is_for_other_node {
            let wanted = if page.count == 0 { 0 } else { page.offset.saturating_add(page.count) };
            // Which of its nearest are among the nearest of all, a shard cannot tell.
            (page.offset, page.count) = (0, page.nearest.unwrap_or(wanted));
        }
        Self {
            matches: None,
            counted: 0,
            kept: None,
            found_here: 0,
            merged: 0,
            cutoff: None,
            best: Best::new(page.offset.saturating_add(page.count)),
            unwritten: Vec::new(),
            written: 0,
            output: Output::default(),
            times: None,
            page,
        }
    }

    /// Returns whether every match has been offered.
    fn rank(&mut self, view: &View) -> Outcome<bool> {
        let (Some(matches), Page { sort, others, .. }) = (&mut self.matches, &mut self.page) else {
            return Ok(false);
        };
        let mut is_near = |distance: &dyn Fn() -> Code| match &mut self.cutoff {
            Some((cutoff, ties)) if distance() == *cutoff => {
                mem::replace(ties, ties.saturating_sub(1)) > 0
            }
            Some((cutoff, _)) => distance() < *cutoff,
            None => true,
        };
        while let Some(hit) = matches.next() {
            let key = || view.key(hit.doc);
            if !others.moving_slots.is_empty() && others.moving_slots.contains(&slot_of(key())) {
                self.counted -= 1;
                others.moving.insert(key().into());
            }
            let is_new = others.keys.is_empty() || !others.keys.contains(key());
            if is_new && is_near(&|| distance_of(hit, matches)) {
                let (value, descends) = match sort {
                    Some((property, descends)) => {
                        (property.sort_value(hit.doc, matches, view), *descends)
                    }
                    None => (Some(SortValue::Number(-hit.score)), false),
                };
                let tie = || if descends { !view.order(hit.doc) } else { view.order(hit.doc) };
                self.best.offer(SortKey::new(value, descends), tie, Found::Here(hit));
            }
            if self.best.bytes > view.room {
                return Err(REPLY_TOO_LARGE);
            }
            if !view.has_time() {
                return Ok(false);
            }
        }
        for (place, result) in others.results.iter().enumerate().skip(self.merged) {
            if is_near(&|| result.distance) {
                let tie = || (1 << 62) + place as u64;
                self.best.offer(SortKey::decode(&result.sort_key), tie, Found::Elsewhere(place));
            }
            self.merged += 1;
            if !view.has_time() {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Returns whether the page's results are known.
    fn sort(&mut self, view: &View) -> Outcome<bool> {
        if !self.rank(view)? {
            return Ok(false);
        }
        while self.best.len() > self.page.offset {
            self.unwritten.extend(self.best.pop_worst());
            if !view.has_time() {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Returns whether they are all written.
    fn write(&mut self, view: &View) -> Outcome<bool> {
        while !self.unwritten.is_empty() {
            self.write_next(view)?;
            if !view.deadline.has_time_now() {
                break;
            }
        }
        Ok(self.unwritten.is_empty())
    }

    fn write_next(&mut self, view: &View) -> Outcome {
        let (Some(next), Some(matches)) = (self.unwritten.pop(), &mut self.matches) else {
            return Ok(());
        };
        let room = view.room.saturating_sub(self.output.flat().len());
        let (page, reply) = (&self.page, &mut Reply::new(&mut self.output, self.page.protocol));
        reply.bound(room);
        self.written += 1;
        let hit = match next.item {
            Found::Here(hit) => hit,
            Found::Elsewhere(place) => return reply.raw(&page.others.results[place].items),
        };
        if page.is_for_other_node {
            let (key, items) = (view.key(hit.doc), page.format.items(reply));
            shards::begin_result(reply, key, &next.key, distance_of(hit, matches), items)?;
        }
        page.format.write(reply, hit, page.sort.as_ref().map(|it| &it.0), matches, view)
    }
}

impl Task for SearchTask {
    fn begin(&mut self, mut matches: Vec<Matches>, view: &View) -> Outcome {
        self.matches = matches.pop();
        let (Some(matches), others) = (&self.matches, &self.page.others) else { return Ok(()) };
        (self.found_here, self.counted) = (matches.len(), matches.len());
        if let Some(count) = self.page.nearest.filter(|_| !others.results.is_empty()) {
            let here = matches.peek().filter(|hit| !others.keys.contains(view.key(hit.doc)));
            let here = here.map(|hit| distance_of(hit, matches));
            let mut all: Vec<_> = here.chain(others.results.iter().map(|it| it.distance)).collect();
            all.sort_unstable();
            all.truncate(count);
            self.kept = Some(all.len());
            self.cutoff =
                all.last().map(|last| (*last, all.iter().filter(|it| *it == last).count()));
        }
        Ok(())
    }

    fn step(&mut self, view: &View) -> Outcome<bool> {
        if self.page.count == 0 && self.page.others.moving_slots.is_empty() {
            return Ok(true);
        }
        let (mut times, deadline) = (self.times, view.deadline);
        let is_done = deadline.timed(times.as_mut().map(|it| &mut it[0]), || self.sort(view))?
            && deadline.timed(times.as_mut().map(|it| &mut it[1]), || self.write(view))?;
        self.times = times;
        Ok(is_done)
    }

    fn time_stages(&mut self) {
        self.times = Some([0; 2]);
    }

    fn stages(&self) -> [Vec<(&'static str, Effort)>; 2] {
        let [sorting, loading] = self.times.unwrap_or_default();
        let stage = |name, rows: usize, nanos| (name, Effort { rows: rows as u64, nanos });
        let stages = vec![
            stage("Index", self.found_here, 0),
            stage("Sorter", self.written + self.unwritten.len(), sorting),
            stage("Loader", self.written, loading),
        ];
        [stages, Vec::new()]
    }

    fn reply(&mut self, reply: &mut Reply, warnings: &[&str]) -> Outcome {
        let mut warnings = warnings.to_vec();
        warnings.extend(self.page.others.warnings.iter().map(String::as_str));
        warnings.sort_unstable();
        warnings.dedup();
        let others = &self.page.others;
        let total = self.kept.unwrap_or(others.total(self.counted));
        if self.page.is_for_other_node {
            others.write_header(reply, self.counted, &warnings, self.written)?;
        } else if reply.is_resp3() {
            let is_expanded = self.page.format.json_form == JsonForm::Expanded;
            reply.map(5)?;
            reply.status("attributes").and_then(|()| reply.array(0))?;
            reply.status("total_results").and_then(|()| reply.int(total))?;
            reply.status("format")?;
            reply.status(if is_expanded { "EXPAND" } else { "STRING" })?;
            reply.status("results").and_then(|()| reply.array(self.written))?;
        } else {
            reply.array(1 + self.written * self.page.format.items(reply))?;
            reply.int(total)?;
        }
        reply.output().append_shared(mem::take(&mut self.output));
        if reply.is_resp3() && !self.page.is_for_other_node {
            reply.status("warning").and_then(|()| reply.array(warnings.len()))?;
            warnings.iter().try_for_each(|warning| reply.status(warning))?;
        }
        Ok(())
    }
}
