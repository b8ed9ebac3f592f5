//! Finding the nodes that are nearest to a vector.

use std::cell::Cell;
use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;

use super::{Distance, Hnsw, NodeId};
use crate::types::prefetch_lines;

/// A walk asks for a vector so many comparisons before it needs it.
const PREFETCHED_NODES: usize = 8;

/// A node and its distance from something, in one word that sorts by the distance.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Neighbour(i64);

/// Turns a float's bits into an integer of the same order, and back.
#[inline]
fn reorder(bits: i32) -> i32 {
    bits ^ ((bits >> 31).cast_unsigned() >> 1).cast_signed()
}

impl Neighbour {
    #[inline]
    pub(super) fn new(distance: f32, node: NodeId) -> Self {
        Self(i64::from(reorder(distance.to_bits().cast_signed())) << 32 | i64::from(node))
    }

    #[inline]
    pub fn node(self) -> NodeId {
        self.0 as NodeId
    }

    #[inline]
    pub fn distance(self) -> f32 {
        f32::from_bits(reorder((self.0 >> 32) as i32).cast_unsigned())
    }
}

/// What a search goes towards. The distance need not be the one by which nodes are linked.
#[derive(Clone, Copy)]
pub struct Query<'a> {
    pub vector: &'a [u8],
    pub distance: Distance,
}

/// Which nodes a search may return. It passes through the others.
pub struct Filter<'a> {
    pub accepts: &'a mut dyn FnMut(NodeId) -> bool,
    /// It gives up after it has looked around so many nodes.
    pub effort: usize,
}

/// The nodes that a search has met. Clearing it costs what the search did, not what the graph holds.
#[derive(Default)]
struct Visited {
    bits: Vec<u64>,
    nodes: Vec<NodeId>,
}

thread_local! {
    static VISITED: Cell<Visited> = Cell::default();
}

impl Visited {
    /// It has no branch, since whether a node is new cannot be predicted.
    #[inline]
    fn add(&mut self, nodes: &[NodeId]) {
        let mut len = self.nodes.len();
        self.nodes.extend_from_slice(nodes);
        for node in nodes {
            let (word, bit) = (&mut self.bits[*node as usize / 64], 1 << (node % 64));
            self.nodes[len] = *node;
            len += usize::from(*word & bit == 0);
            *word |= bit;
        }
        self.nodes.truncate(len);
    }

    fn clear(&mut self) {
        const KEPT_CAPACITY: usize = 16 * 1024;
        self.nodes.drain(..).for_each(|node| self.bits[node as usize / 64] = 0);
        self.nodes.shrink_to(KEPT_CAPACITY);
    }
}

/// The nearest so many of the nodes that it is given.
struct Nearest {
    heap: BinaryHeap<Neighbour>,
    wanted: usize,
}

impl Nearest {
    fn new(wanted: usize) -> Self {
        Self { heap: BinaryHeap::with_capacity(wanted.min(1024)), wanted }
    }

    #[inline]
    fn would_take(&self, candidate: Neighbour) -> bool {
        self.heap.len() < self.wanted || self.heap.peek().is_some_and(|worst| candidate <= *worst)
    }

    #[inline]
    fn take(&mut self, candidate: Neighbour) {
        if self.heap.len() < self.wanted {
            self.heap.push(candidate);
        } else if let Some(mut worst) = self.heap.peek_mut() {
            *worst = candidate;
        }
    }
}

impl Hnsw {
    #[inline]
    pub(super) fn query<'a>(&self, vector: &'a [u8]) -> Query<'a> {
        Query { vector, distance: self.distance }
    }

    #[inline]
    fn measure(&self, query: Query, node: NodeId) -> Neighbour {
        Neighbour::new((query.distance)(query.vector, self.vector(node)), node)
    }

    #[inline]
    pub fn distance_to(&self, vector: &[u8], node: NodeId) -> Neighbour {
        self.measure(self.query(vector), node)
    }

    /// Up to `wanted` nodes, the nearest first. The more are wanted, the likelier it is that the
    /// first of them are the nearest of all.
    pub fn search(&self, query: &[u8], wanted: usize, filter: Option<Filter>) -> Vec<Neighbour> {
        // The walk would reach every node anyway.
        if self.node_count() as usize <= wanted {
            return self.search_exactly(query, wanted, filter);
        }
        self.search_within(self.query(query), wanted, filter, &mut { usize::MAX })
    }

    /// Takes the comparisons that it makes from `budget`. If that reaches 0, it was cut short.
    pub fn search_within(
        &self,
        query: Query,
        wanted: usize,
        filter: Option<Filter>,
        budget: &mut usize,
    ) -> Vec<Neighbour> {
        let start = self.entry.map(|entry| self.descend(query, entry, 0));
        self.search_layer(query, start.as_slice(), 0, wanted, filter, budget)
    }

    /// Compares the query with every node, whatever the filter's effort.
    pub fn search_exactly(
        &self,
        query: &[u8],
        wanted: usize,
        mut filter: Option<Filter>,
    ) -> Vec<Neighbour> {
        let mut nearest = Nearest::new(wanted);
        for node in 0..self.node_count() {
            let candidate = self.distance_to(query, node);
            if nearest.would_take(candidate) && filter.as_mut().is_none_or(|it| (it.accepts)(node))
            {
                nearest.take(candidate);
            }
        }
        nearest.heap.into_sorted_vec()
    }

    /// Walks greedily through the layers above `layer`, and returns where it ends.
    pub(super) fn descend(&self, query: Query, start: NodeId, layer: usize) -> Neighbour {
        let mut best = self.measure(query, start);
        for layer in (layer + 1..=self.level(start)).rev() {
            loop {
                let links = self.links(best.node(), layer);
                links.iter().for_each(|node| self.prefetch_vector(*node));
                match links.iter().map(|node| self.measure(query, *node)).min() {
                    Some(next) if next < best => best = next,
                    _ => break,
                }
            }
        }
        best
    }

    #[inline]
    pub(super) fn prefetch_vector(&self, node: NodeId) {
        prefetch_lines(&self.vector(node)[..self.compared_bytes]);
    }

    /// Looks around the nearest node that it has met and not yet looked around, until that is
    /// farther than all that it has found.
    pub(super) fn search_layer(
        &self,
        query: Query,
        starts: &[Neighbour],
        layer: usize,
        wanted: usize,
        mut filter: Option<Filter>,
        budget: &mut usize,
    ) -> Vec<Neighbour> {
        let mut visited = VISITED.take();
        visited.bits.resize(visited.bits.len().max(self.node_count() as usize / 64 + 1), 0);
        let mut effort = filter.as_ref().map_or(usize::MAX, |filter| filter.effort);
        let mut nearest = Nearest::new(wanted);
        let mut frontier = BinaryHeap::with_capacity(256);
        let mut meet =
            |candidate: Neighbour, nearest: &mut Nearest, frontier: &mut BinaryHeap<_>| {
                if nearest.would_take(candidate) {
                    prefetch_lines(self.bottom.get(candidate.node()));
                    frontier.push(Reverse(candidate));
                    if filter.as_mut().is_none_or(|filter| (filter.accepts)(candidate.node())) {
                        nearest.take(candidate);
                    }
                }
            };
        for start in starts {
            visited.add(&[start.node()]);
            meet(*start, &mut nearest, &mut frontier);
        }
        // The visited nodes are a queue, in which vectors are asked for some way ahead of their use.
        let (mut compared, mut fetched) = (visited.nodes.len(), visited.nodes.len());
        while compared < *budget {
            while compared == visited.nodes.len()
                && effort > 0
                && let Some(from) = frontier.peek_mut().filter(|it| nearest.would_take(it.0))
            {
                visited.add(self.links(PeekMut::pop(from).0.node(), layer));
                effort -= 1;
            }
            let Some(node) = visited.nodes.get(compared) else { break };
            while fetched < visited.nodes.len().min(compared + PREFETCHED_NODES) {
                self.prefetch_vector(visited.nodes[fetched]);
                fetched += 1;
            }
            meet(self.measure(query, *node), &mut nearest, &mut frontier);
            compared += 1;
        }
        *budget = budget.saturating_sub(visited.nodes.len());
        visited.clear();
        VISITED.set(visited);
        nearest.heap.into_sorted_vec()
    }
}
