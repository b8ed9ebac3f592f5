//! What each writer's keys have held, and which of that the servers have promised to keep.
//!
//! A writer has a group of keys to itself, and sends one operation at a time. Each makes a version of
//! the group. The versions form a tree, since a writer goes on from whichever it finds after a loss.

use std::ops::RangeInclusive;

use crate::world::scheduler::Process;

/// A hash for each of the group's probes.
pub type State = Vec<u64>;

/// From when a command was sent until its reply came.
pub type Span = RangeInclusive<u64>;

#[derive(Default)]
pub struct Version {
    pub parent: Option<usize>,
    pub operation: Vec<String>,
    pub state: State,
    /// It has been sent, and not refused.
    pub may_exist: bool,
    /// The operations and reads that have shown it to the writer.
    pub seen_in: Vec<Span>,
    /// A server has confirmed that it is on disk, by SAVE or WAITAOF.
    pub is_confirmed: bool,
    /// Other groups' versions that the same server had acknowledged before this one was sent.
    pub follows: Vec<(usize, usize)>,
}

#[derive(Default)]
pub struct History {
    /// The first is that of no keys.
    pub versions: Vec<Version>,
    /// The version that the writer has last seen.
    pub head: usize,
    /// Where, for as long as its connection lasts.
    pub served_by: Option<Process>,
    /// Its slot has been migrated, so a replica may hold a part of it.
    pub has_moved: bool,
}

impl History {
    /// A version and its ancestors, the newest first.
    pub fn lineage(&self, version: usize) -> impl Iterator<Item = usize> {
        std::iter::successors(Some(version), |version| self.versions[*version].parent)
    }

    pub fn includes(&self, version: usize, ancestor: usize) -> bool {
        self.lineage(version).any(|it| it == ancestor)
    }

    /// The versions that a server with this state could be at, the newest first.
    pub fn matching(&self, state: &State) -> impl Iterator<Item = usize> {
        let is_match = |version: &Version| version.may_exist && version.state == *state;
        (0..self.versions.len()).rev().filter(move |it| is_match(&self.versions[*it]))
    }

    /// The newest version that must not be lost. What was seen only within `losses` may be.
    pub fn promised(&self, losses: &[Span]) -> usize {
        let is_safe = |seen: &Span| {
            losses.iter().all(|loss| seen.end() < loss.start() || seen.start() > loss.end())
        };
        let is_promised = |it: &Version| it.is_confirmed || it.seen_in.iter().any(is_safe);
        self.lineage(self.head).find(|it| is_promised(&self.versions[*it])).unwrap_or(0)
    }

    pub fn see(&mut self, version: usize, span: Span) {
        self.head = version;
        self.versions[version].seen_in.push(span);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_loss_excuses_only_what_was_seen_within_it_and_is_not_confirmed() {
        let mut history = History::default();
        for (parent, seen) in [(None, 0..=0), (Some(0), 10..=11), (Some(1), 20..=21)] {
            history.versions.push(Version { parent, ..Version::default() });
            history.see(history.versions.len() - 1, seen);
        }
        assert_eq!(history.promised(&[]), 2);
        assert_eq!(history.promised(&[12..=19, 22..=30]), 2);
        assert_eq!(history.promised(&[21..=30, 40..=50]), 1);
        assert_eq!(history.promised(&[11..=20, 40..=50]), 0);
        history.versions[1].is_confirmed = true;
        assert_eq!(history.promised(&[11..=20, 40..=50]), 1);
    }
}
