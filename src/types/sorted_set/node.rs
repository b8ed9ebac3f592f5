//! The nodes of a sorted set's B+ tree, and how they are split, merged and rebalanced.

use std::mem;
use std::ops::Range;
use std::sync::Arc;

use arrayvec::ArrayVec;
use smallvec::SmallVec;

use super::{Boundary, Member};
use crate::types::{Item, prefetch};

/// With its `Arc`'s counts, a leaf then fills a 1 KB allocation. Tests get deep trees cheaply.
const LEAF_WIDTH: usize = if cfg!(test) { 12 } else { 62 };
const BRANCH_WIDTH: usize = if cfg!(test) { 8 } else { 64 };
/// How many names a search among equal scores fetches at once.
const PROBES: usize = 8;

#[derive(Clone, Default)]
pub struct Leaf {
    pub scores: ArrayVec<f64, LEAF_WIDTH>,
    pub members: ArrayVec<Member, LEAF_WIDTH>,
}

/// Just enough of a name to separate the last member of one leaf from the first of the next.
type Prefix = SmallVec<[u8; 24]>;

/// Four columns with a row for each child. A child's score and prefix are its fence: nothing in
/// it is lower, and everything in the children before it is. The first fence is not kept current.
#[derive(Clone, Default)]
pub struct Branch {
    scores: Vec<f64>,
    prefixes: Vec<Prefix>,
    /// How many members lie under each child.
    pub counts: Vec<usize>,
    pub children: Vec<Node>,
}

#[derive(Clone)]
pub enum Node {
    Leaf(Arc<Leaf>),
    Branch(Arc<Branch>),
}

impl Default for Node {
    fn default() -> Self {
        Self::Leaf(Arc::default())
    }
}

impl Node {
    #[inline]
    pub fn width(&self) -> usize {
        match self {
            Self::Leaf(leaf) => leaf.scores.len(),
            Self::Branch(branch) => branch.children.len(),
        }
    }

    #[inline]
    fn max_width(&self) -> usize {
        if matches!(self, Self::Leaf(_)) { LEAF_WIDTH } else { BRANCH_WIDTH }
    }

    #[inline]
    pub fn room(&self) -> usize {
        self.max_width() - self.width()
    }

    #[inline]
    pub fn is_sparse(&self) -> bool {
        self.width() < self.max_width() / 3
    }

    fn count(&self) -> usize {
        match self {
            Self::Leaf(leaf) => leaf.scores.len(),
            Self::Branch(branch) => branch.counts.iter().sum(),
        }
    }

    /// Starts loading a whole leaf, so that a search in it waits for memory only once.
    #[inline]
    pub fn prefetch(&self) {
        if let Self::Leaf(leaf) = self {
            let start = Arc::as_ptr(leaf).cast::<u8>();
            (0..size_of::<Leaf>()).step_by(64).for_each(|at| prefetch(start.wrapping_add(at)));
        }
    }
}

impl Leaf {
    /// How many members come before the boundary.
    #[inline]
    pub fn place(&self, boundary: Boundary) -> usize {
        boundary.place(&self.scores, |ties| {
            // Each name is a cache miss, so this takes two rounds of overlapping misses where
            // a binary search would wait for six in turn.
            let ties = &self.members[ties];
            let precedes = |member: &&Member| boundary.name.follows(member.name());
            let count = |probes: std::iter::StepBy<std::slice::Iter<Member>>| {
                probes.clone().for_each(Member::prefetch);
                probes.take_while(precedes).count()
            };
            let pivots = ties.get(PROBES - 1..).unwrap_or_default();
            let start = count(pivots.iter().step_by(PROBES)) * PROBES;
            start + count(ties[start..ties.len().min(start + PROBES - 1)].iter().step_by(1))
        })
    }

    /// Where a member of this leaf is.
    #[inline]
    pub fn index_of(&self, member: &Member) -> usize {
        let start = self.scores.partition_point(|score| *score < member.score());
        let ties = self.members[start..].iter().position(|other| other.is(member));
        start + ties.expect("the table and the tree hold the same members")
    }

    /// The shortest fence between this leaf and the next.
    fn fence_before(&self, next: &Self) -> (f64, Prefix) {
        let (last, score) = (self.scores.len() - 1, next.scores[0]);
        if self.scores[last] < score {
            return (score, Prefix::new());
        }
        let (lower, upper) = (self.members[last].name(), next.members[0].name());
        let common = lower.iter().zip(upper).take_while(|(a, b)| a == b).count();
        (score, upper[..=common].into())
    }
}

impl Branch {
    /// A new root over the old one.
    pub fn over(child: Node) -> Self {
        let mut branch = Self::default();
        branch.insert_child(0, child);
        branch
    }

    /// The child in which the boundary falls.
    #[inline]
    pub fn child_at_boundary(&self, boundary: Boundary) -> usize {
        let index = boundary.place(&self.scores[1..], |ties| {
            self.prefixes[1..][ties].partition_point(|prefix| boundary.name.follows(prefix))
        });
        self.children[index].prefetch();
        index
    }

    /// The child that holds a rank, and the rank within it.
    #[inline]
    pub fn child_at_rank(&self, mut rank: usize) -> (usize, usize) {
        let mut index = 0;
        while rank >= self.counts[index] {
            rank -= self.counts[index];
            index += 1;
        }
        (index, rank)
    }

    #[inline]
    pub fn count_before(&self, index: usize) -> usize {
        self.counts[..index].iter().sum()
    }

    /// Its fence is left for [`Self::divide`] to set.
    fn insert_child(&mut self, index: usize, child: Node) {
        self.scores.insert(index, f64::NEG_INFINITY);
        self.prefixes.insert(index, Prefix::new());
        self.counts.insert(index, child.count());
        self.children.insert(index, child);
    }

    /// Makes room in a full child. Spilling into a neighbour before splitting keeps nodes over 80%
    /// full, where splitting alone leaves them half full under ascending insertions.
    pub fn make_room(&mut self, index: usize) {
        let has_room = |index: usize| {
            self.children.get(index).is_some_and(|node| node.room() > node.max_width() / 8)
        };
        if index > 0 && has_room(index - 1) {
            return self.rebalance(index - 1);
        }
        if !has_room(index + 1) {
            let empty = match self.children[index] {
                Node::Leaf(_) => Node::default(),
                Node::Branch(_) => Node::Branch(Arc::default()),
            };
            self.insert_child(index + 1, empty);
        }
        self.rebalance(index);
    }

    /// Merges a sparse child with a neighbour, or else takes some of the neighbour's load.
    pub fn refill(&mut self, index: usize) {
        let left = index.min(self.children.len() - 2);
        if self.pair_width(left) > self.children[left].max_width() {
            return self.rebalance(left);
        }
        self.merge(left);
    }

    /// Where three leaves in a row fit in two, spreads the middle one over the others. Merging only
    /// the sparse ones would leave a set that has shrunk a third full.
    pub fn compact(&mut self, index: usize) {
        /// The two keep this much room, so that the next insertions do not split them again.
        const ROOM: usize = LEAF_WIDTH / 4;
        // Most removals end here, and read no neighbour.
        if self.children[index].width() > (2 * LEAF_WIDTH - ROOM) / 3 || self.children.len() < 3 {
            return;
        }
        let index = index.clamp(1, self.children.len() - 2);
        let [low, middle @ Node::Leaf(_), high] = &self.children[index - 1..=index + 1] else {
            return;
        };
        let (pair, all) =
            (low.width() + middle.width(), low.width() + middle.width() + high.width());
        if pair <= LEAF_WIDTH - ROOM / 2 {
            self.merge(index - 1);
        } else if all <= 2 * LEAF_WIDTH - ROOM {
            self.divide(index - 1, all / 2);
            self.merge(index);
        }
    }

    /// Moves all of the next child into this one.
    fn merge(&mut self, left: usize) {
        self.divide(left, self.pair_width(left));
        self.scores.remove(left + 1);
        self.prefixes.remove(left + 1);
        self.counts.remove(left + 1);
        self.children.remove(left + 1);
    }

    fn pair_width(&self, left: usize) -> usize {
        self.children[left].width() + self.children[left + 1].width()
    }

    fn rebalance(&mut self, left: usize) {
        self.divide(left, self.pair_width(left) / 2);
    }

    /// Moves the border between a child and the next so that the former is `width` wide.
    fn divide(&mut self, left: usize, width: usize) {
        let right = left + 1;
        let fence = match &mut self.children[left..=right] {
            [Node::Leaf(low), Node::Leaf(high)] => {
                let (low, high) = (Arc::make_mut(low), Arc::make_mut(high));
                move_border(&mut low.scores, &mut high.scores, width);
                move_border(&mut low.members, &mut high.members, width);
                (!high.scores.is_empty()).then(|| low.fence_before(high))
            }
            [Node::Branch(low), Node::Branch(high)] => {
                let (low, high) = (Arc::make_mut(low), Arc::make_mut(high));
                if !high.children.is_empty() {
                    high.scores[0] = self.scores[right];
                    high.prefixes[0] = mem::take(&mut self.prefixes[right]);
                }
                move_border(&mut low.scores, &mut high.scores, width);
                move_border(&mut low.prefixes, &mut high.prefixes, width);
                move_border(&mut low.counts, &mut high.counts, width);
                move_border(&mut low.children, &mut high.children, width);
                high.scores.first().map(|score| (*score, mem::take(&mut high.prefixes[0])))
            }
            _ => unreachable!("all leaves are at one depth"),
        };
        (self.scores[right], self.prefixes[right]) = fence.unwrap_or_default();
        for index in [left, right] {
            self.counts[index] = self.children[index].count();
        }
    }
}

/// One array of a node.
trait Column<T>: AsMut<[T]> + Extend<T> {
    fn cut_out(&mut self, range: Range<usize>) -> impl Iterator<Item = T>;
}

impl<T> Column<T> for Vec<T> {
    fn cut_out(&mut self, range: Range<usize>) -> impl Iterator<Item = T> {
        self.drain(range)
    }
}

impl<T> Column<T> for ArrayVec<T, LEAF_WIDTH> {
    fn cut_out(&mut self, range: Range<usize>) -> impl Iterator<Item = T> {
        self.drain(range)
    }
}

fn move_border<T, C: Column<T>>(low: &mut C, high: &mut C, width: usize) {
    let len = low.as_mut().len();
    if width >= len {
        low.extend(high.cut_out(0..width - len));
    } else {
        high.extend(low.cut_out(width..len));
        high.as_mut().rotate_right(len - width);
    }
}
