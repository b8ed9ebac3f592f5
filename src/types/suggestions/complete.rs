//! Finds the completions of a prefix, the best first.
//!
//! A queue holds subtrees, each under the best rank that it can contain, beside single suggestions.
//! When a suggestion comes first, nothing that is left can beat it.

use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::ops::Range;

use super::suggestion::folded;
use super::tree::{Node, Tree};
use super::{Dictionary, Suggestion};
use crate::resp::Outcome;

/// It replaces the score of the suggestion that is the prefix itself, in lower case.
const EXACT_SCORE: f32 = 2_147_483_648.0;
/// A search from the root costs about as much as queueing so many candidates.
const WORK_PER_SEARCH: usize = 32;

pub struct Completions<'a, F> {
    tree: &'a Tree,
    prefix_bytes: usize,
    queue: BinaryHeap<Candidate<'a>>,
    work: usize,
    check_work: F,
}

struct Candidate<'a> {
    rank: f32,
    /// Among equals, the first in the dictionary wins.
    position: usize,
    has_typo: bool,
    item: Item<'a>,
}

enum Item<'a> {
    One(&'a Suggestion),
    Subtree(&'a Tree),
}

impl<'a, F: Fn(usize) -> Outcome> Completions<'a, F> {
    /// If it is fuzzy, the prefix may have one character too many, too few or wrong. `check_work`
    /// is told the work so far, in suggestions looked at, and may end the search.
    pub fn new(of: &'a Dictionary, prefix: &[u8], is_fuzzy: bool, check_work: F) -> Outcome<Self> {
        let (tree, queue) = (&of.tree, BinaryHeap::new());
        let mut this = Self { tree, prefix_bytes: prefix.len(), queue, work: 0, check_work };
        let letters: Vec<_> = folded(prefix).collect();
        let all = this.starting_with(&letters)?;

        let mut gap = all.start..all.start;
        let lower_case: Option<String> = letters.iter().map(|it| char::from_u32(*it)).collect();
        if let Some(exact) = lower_case.and_then(|text| of.get(text.as_bytes())) {
            let position = of.position(exact.text());
            let rank = this.rank(EXACT_SCORE, false, exact.characters);
            this.queue.push(Candidate { rank, position, has_typo: false, item: Item::One(exact) });
            gap = position..position + 1;
        }
        this.add(tree, 0, &(all.start..gap.start), false)?;
        this.add(tree, 0, &(gap.end..all.end), false)?;

        if is_fuzzy {
            let mut ranges = this.with_one_typo(&letters)?;
            ranges.sort_unstable_by_key(|range| range.start);
            let mut done = 0;
            for Range { start, end } in ranges {
                let start = start.max(done);
                this.add(tree, 0, &(start..end.min(all.start)), true)?;
                this.add(tree, 0, &(start.max(all.end)..end), true)?;
                done = done.max(end);
            }
        }
        Ok(this)
    }

    /// The best that is left, with its rank.
    pub fn next_best(&mut self) -> Outcome<Option<(&'a Suggestion, f32)>> {
        while let Some(Candidate { rank, position, has_typo, item }) = self.queue.pop() {
            match item {
                Item::One(suggestion) => return Ok(Some((suggestion, rank))),
                Item::Subtree(tree) => self.add(tree, position, &(0..usize::MAX), has_typo)?,
            }
        }
        Ok(None)
    }

    fn spend(&mut self, work: usize) -> Outcome {
        self.work += work;
        (self.check_work)(self.work)
    }

    /// As in Redis, down to the rounding, and to comparing characters with the prefix's bytes.
    fn rank(&self, score: f32, has_typo: bool, characters: u16) -> f32 {
        const TYPO_FACTOR: f64 = 1.0 / (std::f64::consts::E * std::f64::consts::E);
        let score = if has_typo { (f64::from(score) * TYPO_FACTOR) as f32 } else { score };
        let excess = usize::from(characters).abs_diff(self.prefix_bytes);
        (f64::from(score) / (1.0 + excess as f64).sqrt()) as f32
    }

    /// Queues the part of a subtree that is in `range`. The subtree begins at `position`.
    fn add(
        &mut self,
        tree: &'a Tree,
        mut position: usize,
        range: &Range<usize>,
        has_typo: bool,
    ) -> Outcome {
        if range.is_empty() {
            return Ok(());
        }
        let queued = self.queue.len();
        match &*tree.node {
            Node::Leaf(items) => {
                for (position, item) in (position..).zip(items).filter(|it| range.contains(&it.0)) {
                    let rank = self.rank(item.score, has_typo, item.characters);
                    self.queue.push(Candidate { rank, position, has_typo, item: Item::One(item) });
                }
            }
            Node::Branch(children) => {
                for child in children {
                    let end = position + child.totals.count;
                    if range.start <= position && end <= range.end {
                        let (rank, item) = (self.best_rank(child, has_typo), Item::Subtree(child));
                        self.queue.push(Candidate { rank, position, has_typo, item });
                    } else if range.start < end && position < range.end {
                        self.add(child, position, range, has_typo)?;
                    }
                    position = end;
                }
            }
        }
        self.spend(self.queue.len() - queued)
    }

    fn best_rank(&self, Tree { totals, .. }: &Tree, has_typo: bool) -> f32 {
        let nearest = (self.prefix_bytes as u16).clamp(totals.shortest, totals.longest);
        // A negative score gains by being divided.
        let lengths = [nearest, totals.shortest, totals.longest];
        let ranks = lengths.map(|characters| self.rank(totals.best_score, has_typo, characters));
        ranks.into_iter().fold(f32::NEG_INFINITY, f32::max)
    }

    fn starting_with(&mut self, letters: &[u32]) -> Outcome<Range<usize>> {
        self.spend(2 * WORK_PER_SEARCH + letters.len())?;
        let order =
            |it: &Suggestion| folded(it.text()).take(letters.len()).cmp(letters.iter().copied());
        let start = self.tree.partition_point(|it| order(it).is_lt());
        if self.tree.get(start).is_none_or(|first| order(first).is_gt()) {
            return Ok(start..start);
        }
        Ok(start..self.tree.partition_point(|it| order(it).is_le()))
    }

    /// Tries each edit at each place, with only those letters that some suggestion has there.
    fn with_one_typo(&mut self, letters: &[u32]) -> Outcome<Vec<Range<usize>>> {
        let mut found = Vec::new();
        for place in 0..letters.len() {
            let (before, rest) = letters.split_at(place);
            let mut left = self.starting_with(before)?;
            if left.is_empty() {
                break;
            }
            found.push(self.starting_with(&[before, &rest[1..]].concat())?);
            // Whatever the last letter is replaced by, or follows, it is in that range too.
            while rest.len() > 1
                && let Some(first) = left.next().and_then(|position| self.tree.get(position))
            {
                self.spend(1)?;
                let Some(letter) = folded(first.text()).nth(place) else { continue };
                let edited = [before, &[letter]].concat();
                left.start = self.starting_with(&edited)?.end;
                found.push(self.starting_with(&[&edited, &rest[1..]].concat())?);
                found.push(self.starting_with(&[&edited, rest].concat())?);
            }
        }
        found.retain(|range| !range.is_empty());
        Ok(found)
    }
}

impl Ord for Candidate<'_> {
    fn cmp(&self, other: &Self) -> Ordering {
        let by_rank = self.rank.partial_cmp(&other.rank).expect("no score is NaN");
        by_rank.then(other.position.cmp(&self.position))
    }
}

impl PartialOrd for Candidate<'_> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Candidate<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Candidate<'_> {}
