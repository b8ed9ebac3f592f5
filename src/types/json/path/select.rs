//! Follows a query's segments through a document.

use smallvec::{SmallVec, smallvec};

use super::patterns::Patterns;
use super::syntax::{Segment, Selector};
use super::{Budget, PathError};
use crate::types::json::packed::MAX_ITEMS;
use crate::types::json::{ValueRef, View};

/// The positions of the items that lead from the root to a value.
pub type Location = SmallVec<[u32; 4]>;

/// The link of a match whose place is not needed, and that of the root.
const UNTRACKED: u32 = u32::MAX;
const ROOT: u32 = u32::MAX - 1;

#[derive(Clone, Copy)]
pub(super) struct Match<'a> {
    pub value: ValueRef<'a>,
    /// An index into the links.
    link: u32,
}

type Found<'a> = SmallVec<[Match<'a>; 2]>;
/// For each value on the way to a match, its parent's link and its position in that parent.
type Links = SmallVec<[(u32, u32); 4]>;

/// What a query has selected, in order.
pub struct Matches<'a> {
    found: Found<'a>,
    links: Links,
}

impl<'a> Matches<'a> {
    pub fn values(&self) -> impl ExactSizeIterator<Item = ValueRef<'a>> {
        self.found.iter().map(|found| found.value)
    }

    pub fn location(&self, index: usize) -> Location {
        let (mut location, mut link) = (Location::new(), self.found[index].link);
        while let Some(&(parent, position)) = self.links.get(link as usize) {
            location.push(position);
            link = parent;
        }
        location.reverse();
        location
    }
}

pub(super) struct Evaluator<'a, 'b> {
    pub root: ValueRef<'a>,
    pub budget: &'b mut Budget,
    pub patterns: Patterns,
    links: Links,
}

impl<'a, 'b> Evaluator<'a, 'b> {
    pub fn new(root: ValueRef<'a>, budget: &'b mut Budget) -> Self {
        Self { root, budget, patterns: Patterns::default(), links: Links::new() }
    }

    pub fn locate(mut self, segments: &'a [Segment]) -> Result<Matches<'a>, PathError> {
        let found = self.follow(segments, Match { value: self.root, link: ROOT })?;
        Ok(Matches { found, links: self.links })
    }

    pub fn select(
        &mut self,
        segments: &'a [Segment],
        value: ValueRef<'a>,
    ) -> Result<Found<'a>, PathError> {
        self.follow(segments, Match { value, link: UNTRACKED })
    }

    fn follow(&mut self, segments: &'a [Segment], from: Match<'a>) -> Result<Found<'a>, PathError> {
        let mut current: Found = smallvec![from];
        for segment in segments {
            if current.is_empty() {
                break;
            }
            let mut next = Found::new();
            for parent in &current {
                self.apply(segment, *parent, &mut next)?;
                if segment.descends {
                    self.descend(segment, *parent, &mut next)?;
                }
            }
            current = next;
        }
        Ok(current)
    }

    /// Applies a segment to every container below `top`, each before those inside it. It keeps its
    /// own stack, as a filter may descend again from any depth.
    fn descend(
        &mut self,
        segment: &'a Segment,
        top: Match<'a>,
        out: &mut Found<'a>,
    ) -> Result<(), PathError> {
        let mut stack = vec![(top, top.value.values().enumerate())];
        while let Some((parent, children)) = stack.last_mut() {
            let Some((position, value)) = children.next() else {
                stack.pop();
                continue;
            };
            self.budget.spend(1)?;
            if value.count() > 0 {
                let child = self.child(*parent, position, value)?;
                self.apply(segment, child, out)?;
                stack.push((child, value.values().enumerate()));
            }
        }
        Ok(())
    }

    #[inline]
    fn child(
        &mut self,
        parent: Match,
        position: usize,
        value: ValueRef<'a>,
    ) -> Result<Match<'a>, PathError> {
        if parent.link == UNTRACKED {
            return Ok(Match { value, link: UNTRACKED });
        }
        if self.links.len() / 4 > self.budget.matches {
            return Err(PathError::TooManyMatches);
        }
        self.links.push((parent.link, position as u32));
        Ok(Match { value, link: self.links.len() as u32 - 1 })
    }

    #[inline]
    fn add(
        &mut self,
        parent: Match,
        (position, value): (usize, ValueRef<'a>),
        out: &mut Found<'a>,
    ) -> Result<(), PathError> {
        let child = self.child(parent, position, value)?;
        self.push(child, out)
    }

    #[inline]
    fn push(&mut self, found: Match<'a>, out: &mut Found<'a>) -> Result<(), PathError> {
        if out.len() >= self.budget.matches {
            return Err(PathError::TooManyMatches);
        }
        out.push(found);
        self.budget.spend(1)
    }

    fn apply(
        &mut self,
        segment: &'a Segment,
        parent: Match<'a>,
        out: &mut Found<'a>,
    ) -> Result<(), PathError> {
        let (value, view) = (parent.value, parent.value.view());
        // A lookup passes over the items of one packed run.
        let lookup = 1 + value.count().min(MAX_ITEMS) / 16;
        for selector in &segment.selectors {
            self.budget.spend(lookup)?;
            match (selector, view) {
                (Selector::Name(name), _) => {
                    self.budget.spend(name.len() / 64)?;
                    value.member(name).map_or(Ok(()), |member| self.add(parent, member, out))?;
                }
                // As in Redis, an index before the first element stands for the first.
                (Selector::Index(index), View::Array(len)) => {
                    let position = from_end(*index, len).max(0) as usize;
                    value
                        .get(position)
                        .map_or(Ok(()), |it| self.add(parent, (position, it), out))?;
                }
                (&Selector::Slice { start, end, step: 1 }, View::Array(len)) => {
                    let [start, end] = [start.unwrap_or(0), end.unwrap_or(i64::MAX)]
                        .map(|bound| from_end(bound, len).clamp(0, len as i64) as usize);
                    for (position, (_, element)) in (start..end).zip(value.items_from(start)) {
                        self.add(parent, (position, element), out)?;
                    }
                }
                (&Selector::Slice { start, end, step }, View::Array(len)) => {
                    for position in stepped(start, end, step, len) {
                        self.budget.spend(lookup)?;
                        let element = value.get(position).expect("it is within the length");
                        self.add(parent, (position, element), out)?;
                    }
                }
                (Selector::Wildcard, _) => {
                    value.values().enumerate().try_for_each(|it| self.add(parent, it, out))?;
                }
                (Selector::Filter(condition), View::Array(_) | View::Object(_)) => {
                    for child in value.values().enumerate() {
                        if self.test(condition, child.1)? {
                            self.add(parent, child, out)?;
                        }
                    }
                }
                // As in Redis, a filter on a scalar tests that scalar.
                (Selector::Filter(condition), _)
                    if !segment.descends && self.test(condition, value)? =>
                {
                    self.push(parent, out)?;
                }
                _ => {}
            }
        }
        Ok(())
    }
}

fn from_end(index: i64, len: usize) -> i64 {
    if index < 0 { index + len as i64 } else { index }
}

/// The positions that a slice selects, by the rules of RFC 9535.
fn stepped(
    start: Option<i64>,
    end: Option<i64>,
    step: i64,
    len: usize,
) -> impl Iterator<Item = usize> {
    let (least, most) = if step > 0 { (0, len as i64) } else { (-1, len as i64 - 1) };
    let bound = |bound: Option<i64>| bound.map(|it| from_end(it, len).clamp(least, most));
    let (first, last) = if step > 0 { (least, most) } else { (most, least) };
    let (start, end) = (bound(start).unwrap_or(first), bound(end).unwrap_or(last));
    std::iter::successors(Some(start), move |at| at.checked_add(step))
        .take_while(move |at| (step > 0 && *at < end) || (step < 0 && *at > end))
        .map(|at| at as usize)
}
