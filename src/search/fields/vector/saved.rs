//! Saving a field's graph, and giving its links back to the vectors that a load has added.
//!
//! Nodes are known by their fingerprints, so a graph of any age will do: it is used as far as it
//! fits. It has no vectors, and so cannot bring a wrong document or distance into a result.

use std::sync::Arc;

use super::{NODES_AT_ONCE, Store, VectorIndex};
use crate::types::KeyedMap;
use crate::types::hnsw::{Hnsw, NodeId, Rows};

/// A graph as it was at one instant. It shares its memory with the index until that changes.
pub struct SharedGraph {
    pub fingerprints: Rows<u64>,
    /// It has no vectors.
    pub links: Hnsw,
}

/// A saved graph comes as all the pieces of each kind in turn.
pub enum GraphPiece {
    /// An index that a log has made has yet to scan its keys. Each part has a share of that done.
    Scan {
        part: u32,
        parts: u32,
    },
    /// The saved ids, by fingerprint. Each part has a share of the index's nodes looked up.
    Nodes {
        ids: Arc<KeyedMap<u64, NodeId>>,
        count: NodeId,
        part: u32,
        parts: u32,
    },
    /// Saved ids, each with its lists of links from the bottom layer up.
    Links(Vec<(NodeId, Vec<Vec<NodeId>>)>),
    End,
}

impl SharedGraph {
    pub fn heap_bytes(&self) -> usize {
        self.fingerprints.heap_bytes() + self.links.heap_bytes()
    }
}

impl VectorIndex {
    pub fn is_unsaved(&self) -> bool {
        self.is_unsaved
    }

    /// For a file.
    pub fn share_graph(&mut self) -> Option<SharedGraph> {
        self.is_unsaved &= !self.unlinked.is_empty();
        let Store::Graph(graph) = &mut self.store else { return None };
        Some(SharedGraph { fingerprints: self.fingerprints.share(), links: graph.share_links() })
    }

    /// Nothing else may change the index between a graph's pieces.
    pub fn restore(&mut self, piece: GraphPiece) {
        match piece {
            GraphPiece::Scan { .. } => {}
            GraphPiece::Nodes { ids, count, part, parts } => {
                if part == 0 {
                    self.restoring = vec![0; count as usize];
                }
                let [start, end] = [part, part + 1].map(|it| {
                    u64::from(self.fingerprints.len()) * u64::from(it) / u64::from(parts)
                });
                for node in start as NodeId..end as NodeId {
                    if let Some(id) = ids.get(&self.fingerprints.get(node)[0]) {
                        self.restoring[*id as usize] = node + 1;
                    }
                }
            }
            GraphPiece::Links(nodes) => {
                nodes.into_iter().for_each(|(id, layers)| self.restore_links(id, layers))
            }
            GraphPiece::End => {
                self.restoring = Vec::new();
                self.is_unsaved &= !self.unlinked.is_empty();
            }
        }
    }

    fn restore_links(&mut self, id: NodeId, mut layers: Vec<Vec<NodeId>>) {
        let Store::Graph(graph) = &mut self.store else { return };
        let node_of = |id: NodeId| self.restoring.get(id as usize)?.checked_sub(1);
        let saved_count = layers.first().map_or(0, Vec::len);
        for links in &mut layers {
            links.retain_mut(|link| node_of(*link).map(|node| *link = node).is_some());
        }
        let Some(node) = node_of(id) else {
            // It has gone since, and leaves a hole to mend.
            return layers.iter().enumerate().for_each(|(layer, it)| graph.link_among(it, layer));
        };
        for (layer, links) in layers.iter().enumerate() {
            links.iter().for_each(|link| _ = graph.try_link(node, *link, layer));
        }
        // One that has lost half of its neighbours looks for new ones, in the background.
        if layers.first().is_some_and(|links| 2 * links.len() > saved_count) {
            graph.mark_linked(node);
            let is_whole = |(place, node)| place < NODES_AT_ONCE && graph.is_linked(node);
            if let Some(doc) = self.owners.doc(node)
                && self.owners.nodes(doc).enumerate().all(is_whole)
            {
                self.unlinked.remove(doc);
            }
        }
    }
}
