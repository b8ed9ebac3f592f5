//! Choosing a new node's links, and mending the graph around one that is removed.

use super::{Hnsw, Neighbour, NodeId};

/// A larger effort for an insertion acts as this one, since other clients wait meanwhile.
const MAX_EFFORT: usize = 4096;
/// Enough to try every link of a node, with the usual M, for one that can be spared.
const MIN_SHADOW_COMPARISONS: usize = 33 * 33;
/// The effort with which a node that has lost most of its links looks for new ones.
const REPAIR_EFFORT: usize = 64;
/// Of a removed node's neighbours, so many are paired up. It takes a distance for each pair.
const MAX_PAIRED: usize = 64;

impl Hnsw {
    /// Adds a node, and links it.
    pub fn insert(&mut self, vector: &[u8], level: usize, effort: usize) -> NodeId {
        let node = self.push_unlinked(vector, level);
        self.link(node, effort);
        node
    }

    /// Links a node to some of the `effort` nearest that a search finds.
    pub fn link(&mut self, node: NodeId, effort: usize) {
        if let Some(entry) = self.entry {
            let (level, effort) = (self.level(node), effort.clamp(self.m, MAX_EFFORT));
            let mut nearby = vec![self.descend(self.query(self.vector(node)), entry, level)];
            for layer in (0..=level.min(self.top_level())).rev() {
                let (query, budget) = (self.query(self.vector(node)), &mut self.max_comparisons());
                nearby = self.search_layer(query, &nearby, layer, effort, None, budget);
                self.connect(node, &nearby, layer);
            }
        }
        self.mark_linked(node);
    }

    /// No link is taken from a node that has only so many, unless another would be left with none.
    fn min_links(&self) -> usize {
        (self.m / 4).max(2)
    }

    /// Whether a link to `far` adds little, as it lies beyond one of the `nearer` nodes, or on it.
    fn is_shadowed(&self, far: Neighbour, nearer: &[Neighbour]) -> bool {
        let vector = self.vector(far.node());
        nearer.iter().any(|near| {
            self.distance_to(vector, near.node()).distance() < far.distance()
                || (near.distance() == far.distance() && self.vector(near.node()) == vector)
        })
    }

    /// Links a node to those of the candidates, nearest first, that lie in different directions.
    fn connect(&mut self, node: NodeId, candidates: &[Neighbour], layer: usize) {
        let mut chosen = Vec::with_capacity(self.m);
        for candidate in candidates.iter().filter(|it| it.node() != node) {
            if self.links(node, layer).len() >= self.m {
                break;
            }
            if !self.is_shadowed(*candidate, &chosen) {
                chosen.push(*candidate);
                self.link_or_displace(node, candidate.node(), layer);
            }
        }
        for candidate in candidates {
            if self.links(node, layer).len() >= self.min_links() {
                break;
            }
            self.link_or_displace(node, candidate.node(), layer);
        }
    }

    /// Links a node that has room to another. If that one is full, its least useful link goes,
    /// which may be the new one.
    fn link_or_displace(&mut self, node: NodeId, other: NodeId, layer: usize) {
        let is_new = node != other && !self.links(node, layer).contains(&other);
        if !is_new || self.try_link(node, other, layer) {
            return;
        }
        let (vector, links) = (self.vector(other), self.links(other, layer));
        links.iter().for_each(|link| self.prefetch_vector(*link));
        let mut ranked: Vec<_> =
            links.iter().chain([&node]).map(|link| self.distance_to(vector, *link)).collect();
        ranked.sort_unstable();
        let count = |rank: &usize| self.links(ranked[*rank].node(), layer).len();
        let mut spare = (0..ranked.len()).rev().filter(|rank| count(rank) > self.min_links());
        // Where few links are shadowed, as among random vectors, trying all would take M³ steps.
        let tried = (self.max_comparisons() / self.m).max(MIN_SHADOW_COMPARISONS) / ranked.len();
        let shadowed = spare
            .clone()
            .take(tried)
            .find(|rank| self.is_shadowed(ranked[*rank], &ranked[..*rank]));
        let richest = || (0..ranked.len()).max_by_key(count).filter(|rank| count(rank) > 1);
        let Some(rank) = shadowed.or_else(|| spare.next()).or_else(richest) else { return };
        if ranked[rank].node() != node {
            self.unlink(other, ranked[rank].node(), layer);
            self.try_link(node, other, layer);
        }
    }

    /// Removes a node. The last one takes its id.
    pub fn remove(&mut self, node: NodeId) {
        if self.entry == Some(node) {
            // The highest of its neighbours, or else any other linked node.
            let mut layers = (0..=self.level(node)).rev();
            let heir = layers.find_map(|layer| self.links(node, layer).first().copied());
            let other = || (0..self.node_count()).find(|it| *it != node && self.is_linked(*it));
            self.entry = heir.or_else(other);
        }
        let orphans: Vec<_> =
            (0..=self.level(node)).map(|it| self.links(node, it).to_vec()).collect();
        for (layer, orphans) in orphans.iter().enumerate() {
            orphans.iter().for_each(|orphan| self.unlink(node, *orphan, layer));
        }
        for (layer, orphans) in orphans.iter().enumerate() {
            self.link_among(orphans, layer);
            for orphan in orphans {
                if self.links(*orphan, layer).len() < self.min_links() {
                    self.reconnect(*orphan, layer);
                }
            }
        }
        self.swap_remove(node);
    }

    /// Links the nodes along the shortest tree that spans them, so that whatever could be reached
    /// through the removed node still can.
    pub fn link_among(&mut self, nodes: &[NodeId], layer: usize) {
        let in_layer = nodes.iter().copied().filter(|it| layer == 0 || self.level(*it) >= layer);
        let nodes: Vec<_> = in_layer.take(MAX_PAIRED).collect();
        nodes.iter().for_each(|node| self.prefetch_vector(*node));
        let mut pairs = Vec::new();
        for (a, node) in nodes.iter().enumerate() {
            let vector = self.vector(*node);
            pairs.extend((0..a).map(|b| (self.distance_to(vector, nodes[b]), a, b)));
        }
        pairs.sort_unstable();
        let mut parts: Vec<_> = (0..nodes.len()).collect();
        for (_, a, b) in pairs {
            let (kept, joined) = (parts[a], parts[b]);
            if kept != joined
                && (self.links(nodes[a], layer).contains(&nodes[b])
                    || self.try_link(nodes[a], nodes[b], layer))
            {
                parts.iter_mut().filter(|part| **part == joined).for_each(|part| *part = kept);
            }
        }
    }

    fn reconnect(&mut self, node: NodeId, layer: usize) {
        let query = self.query(self.vector(node));
        let mut starts = vec![self.distance_to(query.vector, node)];
        if let Some(entry) = self.entry.filter(|entry| self.level(*entry) >= layer) {
            starts.push(self.descend(query, entry, layer));
            starts.dedup();
        }
        let budget = &mut self.max_comparisons();
        let nearby = self.search_layer(query, &starts, layer, REPAIR_EFFORT, None, budget);
        self.connect(node, &nearby, layer);
    }
}
