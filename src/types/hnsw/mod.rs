//! An index for nearest neighbours: the hierarchical navigable small world of Malkov and Yashunin.
//!
//! Every vector is a node of the bottom layer, and each layer above has about one in M of the nodes
//! below it. A search walks down the layers, in each towards the query.
//!
//! Unlike in the paper, every link goes both ways. So a node knows all that point at it, and can be
//! removed outright: its neighbours are linked to each other, and the last node takes its id. There
//! are no tombstones and no holes. Redis's files need such links too.
//!
//! A node may be stored first and linked later. Searches do not find it meanwhile.

pub mod kernels;
mod linking;
mod rows;
mod search;
#[cfg(test)]
mod tests;

use roaring::RoaringBitmap;
pub use rows::Rows;
pub use search::{Filter, Neighbour, Query};

use super::Defragmenter;

/// Nodes are numbered from 0, with no gaps.
pub type NodeId = u32;

/// How far apart two stored vectors are. Only the order of the results matters.
pub type Distance = fn(&[u8], &[u8]) -> f32;

pub const MAX_LEVEL: usize = 16;
/// A larger M acts as this one. Beyond it, recall does not rise, and every node would pay.
const MAX_M: usize = 256;
/// A walk on the executor may compare so many bytes of vectors, which takes a few milliseconds.
const MAX_WALK_BYTES: usize = 32 << 20;

#[derive(Clone)]
pub struct Hnsw {
    distance: Distance,
    /// How much of a vector, from its start, the distance usually reads.
    compared_bytes: usize,
    /// A node has at most so many links in each layer, and twice as many in the bottom one.
    m: usize,
    vectors: Rows<u8>,
    /// A list of links is a count, and then room for as many as the layer allows.
    bottom: Rows<NodeId>,
    /// For each node, its lists in the other layers, end to end.
    upper: Rows<Box<[NodeId]>>,
    /// Where searches start, unless no node is linked.
    entry: Option<NodeId>,
    unlinked: RoaringBitmap,
}

impl Hnsw {
    /// `m` must be 2 or more.
    pub fn new(vector_bytes: usize, distance: Distance, m: usize) -> Self {
        let m = m.min(MAX_M);
        let (vectors, bottom) = (Rows::new(vector_bytes), Rows::new(1 + 2 * m));
        let (upper, unlinked) = (Rows::new(1), RoaringBitmap::new());
        let compared_bytes = vector_bytes;
        Self { distance, compared_bytes, m, vectors, bottom, upper, entry: None, unlinked }
    }

    /// For a distance that seldom reads more than the first so many bytes.
    pub fn comparing(self, compared_bytes: usize) -> Self {
        Self { compared_bytes, ..self }
    }

    /// How many comparisons a walk may make while other clients wait.
    pub fn max_comparisons(&self) -> usize {
        (MAX_WALK_BYTES / self.compared_bytes).clamp(4096, 65_536)
    }

    #[inline]
    pub fn node_count(&self) -> NodeId {
        self.bottom.len()
    }

    #[inline]
    pub fn vector(&self, node: NodeId) -> &[u8] {
        self.vectors.get(node)
    }

    /// The highest layer that the node is in.
    pub fn level(&self, node: NodeId) -> usize {
        self.upper.get(node)[0].len() / (1 + self.m)
    }

    pub fn top_level(&self) -> usize {
        self.entry.map_or(0, |entry| self.level(entry))
    }

    /// The level for a new node. It comes from a hash of something that names the node, so that a
    /// replica builds the same graph.
    pub fn level_for(&self, name: &[u8]) -> usize {
        let draw = xxhash_rust::xxh3::xxh3_64(name).max(1);
        ((u64::MAX / draw).ilog(self.m as u64) as usize).min(MAX_LEVEL)
    }

    pub fn max_links(&self, layer: usize) -> usize {
        if layer == 0 { 2 * self.m } else { self.m }
    }

    #[inline]
    pub fn links(&self, node: NodeId, layer: usize) -> &[NodeId] {
        let list = match layer {
            0 => self.bottom.get(node),
            _ => &self.upper.get(node)[0][(layer - 1) * (1 + self.m)..],
        };
        &list[1..=list[0] as usize]
    }

    fn list_mut(&mut self, node: NodeId, layer: usize) -> &mut [NodeId] {
        match layer {
            0 => self.bottom.get_mut(node),
            _ => &mut self.upper.get_mut(node)[0][(layer - 1) * (1 + self.m)..],
        }
    }

    /// Adds a node with no links. Only a loader leaves it so, to go on with [`Self::try_link`].
    pub fn push(&mut self, vector: &[u8], level: usize) -> NodeId {
        let node = self.push_unlinked(vector, level);
        self.mark_linked(node);
        node
    }

    /// Adds a node that awaits [`Self::link`].
    pub fn push_unlinked(&mut self, vector: &[u8], level: usize) -> NodeId {
        let node = self.node_count();
        self.vectors.push().copy_from_slice(vector);
        self.bottom.push();
        self.upper.push()[0] = vec![0; level * (1 + self.m)].into();
        self.unlinked.insert(node);
        node
    }

    pub fn is_linked(&self, node: NodeId) -> bool {
        !self.unlinked.contains(node)
    }

    /// Says that a node has the links that it needs.
    pub fn mark_linked(&mut self, node: NodeId) {
        self.unlinked.remove(node);
        if self.entry.is_none() || self.level(node) > self.top_level() {
            self.entry = Some(node);
        }
    }

    /// Links two nodes in a layer, unless they are the same or linked already, or either is not
    /// in the layer or has no room there.
    pub fn try_link(&mut self, a: NodeId, b: NodeId, layer: usize) -> bool {
        let has_room = |node| {
            (layer == 0 || self.level(node) >= layer)
                && self.links(node, layer).len() < self.max_links(layer)
        };
        let may_link = a != b && has_room(a) && has_room(b) && !self.links(a, layer).contains(&b);
        for (from, to) in [(a, b), (b, a)].into_iter().filter(|_| may_link) {
            let list = self.list_mut(from, layer);
            list[0] += 1;
            list[list[0] as usize] = to;
        }
        may_link
    }

    fn unlink(&mut self, a: NodeId, b: NodeId, layer: usize) {
        for (from, to) in [(a, b), (b, a)] {
            let place = self.place_of_link(from, to, layer);
            let list = self.list_mut(from, layer);
            list[place] = list[list[0] as usize];
            list[0] -= 1;
        }
    }

    /// The index of a link in its list.
    fn place_of_link(&self, from: NodeId, to: NodeId, layer: usize) -> usize {
        1 + self.links(from, layer).iter().position(|it| *it == to).expect("links go both ways")
    }

    /// Removes a node that has no links. The last node takes its id.
    fn swap_remove(&mut self, node: NodeId) {
        let last = self.node_count() - 1;
        for layer in 0..=self.level(last) {
            for neighbour in self.links(last, layer).to_vec() {
                let place = self.place_of_link(neighbour, last, layer);
                self.list_mut(neighbour, layer)[place] = node;
            }
        }
        if self.entry == Some(last) {
            self.entry = Some(node);
        }
        self.unlinked.remove(node);
        if self.unlinked.remove(last) {
            self.unlinked.insert(node);
        }
        self.vectors.swap_remove(node);
        self.bottom.swap_remove(node);
        self.upper.swap_remove(node);
    }

    /// A copy that shares every chunk until either writes to it.
    pub fn share(&mut self) -> Self {
        Self { vectors: self.vectors.share(), ..self.share_links() }
    }

    /// As [`Self::share`], but with no vectors, so that only its links can be read.
    pub fn share_links(&mut self) -> Self {
        let (vectors, bottom) = (Rows::new(1), self.bottom.share());
        Self {
            vectors,
            bottom,
            upper: self.upper.share(),
            unlinked: self.unlinked.clone(),
            ..*self
        }
    }

    pub fn heap_bytes(&self) -> usize {
        let upper_lists = self.node_count() as usize / (self.m - 1);
        self.vectors.heap_bytes()
            + self.bottom.heap_bytes()
            + self.upper.heap_bytes()
            + upper_lists * (1 + self.m) * size_of::<NodeId>()
    }

    /// Defragments the chunks with this index. Returns whether there are more.
    pub fn defragment(&mut self, index: usize, defragmenter: &mut Defragmenter) -> bool {
        self.vectors.defragment(index, defragmenter);
        self.bottom.defragment(index, defragmenter);
        self.upper.defragment(index, defragmenter);
        index + 1 < self.vectors.chunk_count().max(self.bottom.chunk_count())
    }
}
