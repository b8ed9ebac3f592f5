//! The order of a large sorted set: a B+ tree whose branches count the members under each child.
//!
//! A search reads a node's scores, which lie side by side, and looks at names only among equal
//! scores. Branches hold those names inline, cut to the prefix that matters.
//!
//! Nodes are copied on write, so a clone of the tree is one reference count. That rules out links
//! between leaves: a walk descends again for each leaf.

use std::mem;
use std::ops::Range;
use std::sync::Arc;

use super::node::{Branch, Leaf, Node};
use super::{Boundary, Member};
use crate::types::Item;

#[derive(Clone, Default)]
pub struct Tree {
    root: Node,
}

impl Tree {
    /// The leaf in which a boundary falls, and the rank of its first member.
    #[inline]
    fn leaf_at_boundary(&self, boundary: Boundary) -> (&Leaf, usize) {
        let (mut node, mut before) = (&self.root, 0);
        loop {
            match node {
                Node::Leaf(leaf) => return (leaf, before),
                Node::Branch(branch) => {
                    let index = branch.child_at_boundary(boundary);
                    before += branch.count_before(index);
                    node = &branch.children[index];
                }
            }
        }
    }

    /// The leaf that holds a rank, and the rank within it.
    #[inline]
    fn leaf_at_rank(&self, mut rank: usize) -> (&Leaf, usize) {
        let mut node = &self.root;
        loop {
            match node {
                Node::Leaf(leaf) => return (leaf, rank),
                Node::Branch(branch) => {
                    let index;
                    (index, rank) = branch.child_at_rank(rank);
                    node = &branch.children[index];
                }
            }
        }
    }

    pub fn count_before(&self, boundary: Boundary) -> usize {
        let (leaf, before) = self.leaf_at_boundary(boundary);
        before + leaf.place(boundary)
    }

    /// The rank of a member that is in the tree.
    pub fn rank_of(&self, member: &Member) -> usize {
        let (leaf, before) = self.leaf_at_boundary(Boundary::after(member.name(), member.score()));
        before + leaf.index_of(member)
    }

    pub fn at(&self, rank: usize) -> &Member {
        let (leaf, index) = self.leaf_at_rank(rank);
        &leaf.members[index]
    }

    /// The members at some ranks, a leaf at a time.
    pub fn runs(&self, ranks: Range<usize>) -> Runs<'_> {
        Runs { tree: self, ranks }
    }

    /// Adds a member whose name is not in the tree.
    pub fn insert(&mut self, member: Member) {
        if self.root.room() == 0 {
            self.root = Node::Branch(Arc::new(Branch::over(mem::take(&mut self.root))));
        }
        let (mut node, boundary) = (&mut self.root, Boundary::after(member.name(), member.score()));
        loop {
            match node {
                Node::Branch(branch) => {
                    let branch = Arc::make_mut(branch);
                    let mut index = branch.child_at_boundary(boundary);
                    if branch.children[index].room() == 0 {
                        branch.make_room(index);
                        index = branch.child_at_boundary(boundary);
                    }
                    branch.counts[index] += 1;
                    node = &mut branch.children[index];
                }
                Node::Leaf(leaf) => {
                    let leaf = Arc::make_mut(leaf);
                    let index = leaf.place(boundary);
                    leaf.scores.insert(index, boundary.score);
                    return leaf.members.insert(index, member);
                }
            }
        }
    }

    /// Takes out the tree's clone of a member.
    pub fn remove(&mut self, member: &Member) -> Member {
        let (boundary, mut removed) = (Boundary::after(member.name(), member.score()), None);
        self.shrink(
            |branch| branch.child_at_boundary(boundary),
            |leaf| {
                let index = leaf.index_of(member);
                leaf.scores.remove(index);
                removed = Some(leaf.members.remove(index));
                1
            },
        );
        removed.expect("every descent ends in a leaf")
    }

    /// Takes out the members at some ranks, and shows them to `leaving` a leaf at a time.
    pub fn remove_ranks(&mut self, mut ranks: Range<usize>, mut leaving: impl FnMut(&[Member])) {
        while !ranks.is_empty() {
            let rank = std::cell::Cell::new(ranks.start);
            ranks.end -= self.shrink(
                |branch| {
                    let (index, within) = branch.child_at_rank(rank.get());
                    rank.set(within);
                    index
                },
                |leaf| {
                    let run = rank.get()..leaf.members.len().min(rank.get() + ranks.len());
                    leaving(&leaf.members[run.clone()]);
                    leaf.scores.drain(run.clone());
                    leaf.members.drain(run).len()
                },
            );
        }
    }

    /// Descends as `choose` says, lets `cut_out` remove members from the leaf and count them, and
    /// restores the balance on the way up.
    fn shrink(
        &mut self,
        mut choose: impl FnMut(&Branch) -> usize,
        cut_out: impl FnOnce(&mut Leaf) -> usize,
    ) -> usize {
        let removed = shrink(&mut self.root, &mut choose, cut_out);
        if let Node::Branch(root) = &self.root
            && let [only] = &root.children[..]
        {
            self.root = only.clone();
        }
        removed
    }

    /// Checks the balance and the counts, and returns the share of the leaves' room that is used.
    #[cfg(test)]
    pub fn audit(&self) -> f64 {
        /// Returns the members and the free slots.
        fn audit(node: &Node) -> (usize, usize) {
            let Node::Branch(branch) = node else { return (node.width(), node.room()) };
            branch.children.iter().zip(&branch.counts).fold((0, 0), |sum, (child, count)| {
                let (members, room) = audit(child);
                assert!(!child.is_sparse() && members == *count);
                (sum.0 + members, sum.1 + room)
            })
        }
        let (members, room) = audit(&self.root);
        members as f64 / (members + room) as f64
    }
}

fn shrink(
    node: &mut Node,
    choose: &mut impl FnMut(&Branch) -> usize,
    cut_out: impl FnOnce(&mut Leaf) -> usize,
) -> usize {
    let branch = match node {
        Node::Leaf(leaf) => return cut_out(Arc::make_mut(leaf)),
        Node::Branch(branch) => Arc::make_mut(branch),
    };
    let index = choose(branch);
    let removed = shrink(&mut branch.children[index], choose, cut_out);
    branch.counts[index] -= removed;
    if branch.children[index].is_sparse() {
        branch.refill(index);
    } else {
        branch.compact(index);
    }
    removed
}

/// Each run is prefetched as it is handed out, so that its members' cache misses overlap.
#[derive(Clone)]
pub struct Runs<'a> {
    tree: &'a Tree,
    ranks: Range<usize>,
}

impl<'a> Iterator for Runs<'a> {
    type Item = &'a [Member];

    fn next(&mut self) -> Option<Self::Item> {
        let (leaf, first) = self.tree.leaf_at_rank(self.ranks.clone().next()?);
        let run = &leaf.members[first..leaf.members.len().min(first + self.ranks.len())];
        self.ranks.start += run.len();
        run.iter().for_each(Member::prefetch);
        Some(run)
    }
}

impl DoubleEndedIterator for Runs<'_> {
    fn next_back(&mut self) -> Option<Self::Item> {
        let (leaf, last) = self.tree.leaf_at_rank(self.ranks.clone().next_back()?);
        let run = &leaf.members[(last + 1).saturating_sub(self.ranks.len())..=last];
        self.ranks.end -= run.len();
        run.iter().rev().for_each(Member::prefetch);
        Some(run)
    }
}
