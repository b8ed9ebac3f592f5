//! The index of a VECTOR field: its vectors, and for HNSW a graph over them.
//!
//! It never gives an estimate for a distance. A graph only chooses which vectors are measured.

mod code;
mod owners;
mod saved;
mod space;
#[cfg(test)]
mod tests;
mod walk;

use std::cell::Cell;

use owners::Owners;
pub use saved::{GraphPiece, SharedGraph};
use space::Space;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::resp::{Error, Outcome};
use crate::search::schema::VectorOptions;
use crate::search::{DocId, DocSet};
use crate::types::hnsw::{Hnsw, NodeId, Rows};
use crate::types::prefetch_lines;

pub const MAX_DIMENSIONS: usize = 32_768;
/// A write links or removes at most so many of a document's nodes. The rest is background work.
const NODES_AT_ONCE: usize = 8;

/// A scan asks for a vector so many documents before it measures it.
const SCAN_AHEAD: DocId = 4;

enum Store {
    Flat(Rows<u8>),
    Graph(Hnsw),
}

pub struct VectorIndex {
    options: VectorOptions,
    space: Space,
    store: Store,
    owners: Owners,
    /// By node, a hash of the options, key and vector. Unlike an id, it outlasts a restart.
    fingerprints: Rows<u64>,
    unlinked: DocSet,
    /// While a saved graph is restored: by saved id, one more than the node, or 0 if there is none.
    restoring: Vec<NodeId>,
    /// A load has added vectors whose links no file has.
    is_unsaved: bool,
}

/// A query's vector.
pub struct Probe {
    row: Vec<u8>,
    /// The document that was measured last.
    latest: Cell<DocId>,
}

impl VectorIndex {
    pub fn new(options: VectorOptions) -> Self {
        let space = Space::new(&options);
        let store = options.graph.map_or(Store::Flat(Rows::new(space.row_bytes)), |graph| {
            let m = graph.m.max(2);
            Store::Graph(
                Hnsw::new(space.row_bytes, space.link_distance, m).comparing(space.estimated_bytes),
            )
        });
        let (owners, fingerprints) = (Owners::new(), Rows::new(1));
        Self {
            options,
            space,
            store,
            owners,
            fingerprints,
            unlinked: DocSet::new(),
            restoring: Vec::new(),
            is_unsaved: false,
        }
    }

    pub fn doc_count(&self) -> usize {
        self.owners.doc_count()
    }

    pub fn vector_count(&self) -> usize {
        self.fingerprints.len() as usize - self.owners.discarded_count()
    }

    /// The documents that a walk may miss, as they await linking. A query must scan them.
    pub fn unlinked(&self) -> &DocSet {
        &self.unlinked
    }

    /// Gives a document one or more whole vectors, end to end.
    pub fn set(&mut self, doc: DocId, key: &[u8], vectors: &[u8]) {
        if self.store(doc, key, vectors) {
            let mut done = 0..NODES_AT_ONCE - 1;
            self.link(doc, &mut || done.next().is_some());
        }
    }

    /// As [`Self::set`], for a load: it leaves the linking to a saved graph or to [`Self::work`].
    pub fn set_unlinked(&mut self, doc: DocId, key: &[u8], vectors: &[u8]) {
        self.is_unsaved |= self.store(doc, key, vectors) && self.options.graph.is_some();
    }

    /// Returns whether the vectors have changed.
    fn store(&mut self, doc: DocId, key: &[u8], vectors: &[u8]) -> bool {
        let (vectors, seed) = (vectors.chunks_exact(self.options.vector_bytes()), self.seed(key));
        let fingerprint = |(place, vector)| xxh3_64_with_seed(vector, seed ^ place as u64);
        let fingerprints = vectors.clone().enumerate().map(fingerprint);
        if self.owners.nodes(doc).map(|it| self.fingerprints.get(it)[0]).eq(fingerprints.clone()) {
            return false;
        }
        self.remove(doc);
        for (vector, fingerprint) in vectors.zip(fingerprints) {
            let row = self.space.row(vector);
            match &mut self.store {
                Store::Flat(rows) => rows.push().copy_from_slice(&row),
                Store::Graph(graph) => {
                    graph.push_unlinked(&row, graph.level_for(&fingerprint.to_le_bytes()));
                    self.unlinked.insert(doc);
                }
            }
            self.fingerprints.push()[0] = fingerprint;
            self.owners.push(doc);
        }
        true
    }

    /// Saved graphs go by it, so it must not change between releases.
    fn seed(&self, key: &[u8]) -> u64 {
        let VectorOptions { element, metric, graph, .. } = self.options;
        let (m, effort) = graph.map_or((0, 0), |it| (it.m as u16, it.ef_construction as u32));
        let options = element as u64 | (metric as u64) << 8 | u64::from(m) << 16;
        xxh3_64_with_seed(key, options | u64::from(effort) << 32)
    }

    /// Links at least one of a document's nodes, if any awaits that, and more while there is time.
    fn link(&mut self, doc: DocId, has_time: &mut dyn FnMut() -> bool) {
        let (Store::Graph(graph), Some(options)) = (&mut self.store, self.options.graph) else {
            return;
        };
        for node in self.owners.nodes(doc) {
            if !graph.is_linked(node) && self.space.is_finite(graph.vector(node)) {
                graph.link(node, options.ef_construction);
                if !has_time() && self.owners.nodes(doc).last() != Some(node) {
                    return;
                }
            }
        }
        self.unlinked.remove(doc);
    }

    pub fn remove(&mut self, doc: DocId) {
        self.owners.discard(doc);
        self.unlinked.remove(doc);
        (0..NODES_AT_ONCE).take_while(|_| self.remove_discarded()).count();
    }

    fn remove_discarded(&mut self) -> bool {
        let Some(node) = self.owners.remove_discarded() else { return false };
        self.fingerprints.swap_remove(node);
        match &mut self.store {
            Store::Flat(rows) => rows.swap_remove(node),
            Store::Graph(graph) => graph.remove(node),
        }
        true
    }

    pub fn has_work(&self) -> bool {
        !self.unlinked.is_empty() || self.owners.discarded_count() > 0
    }

    /// Removes and links nodes while there is time. Returns whether none is left.
    pub fn work(&mut self, has_time: &mut dyn FnMut() -> bool) -> bool {
        while self.has_work() && has_time() {
            if !self.remove_discarded()
                && let Some(doc) = self.unlinked.min()
            {
                self.link(doc, has_time);
            }
        }
        !self.has_work()
    }

    pub fn probe(&self, vector: &[u8]) -> Outcome<Probe> {
        let (given, expected) = (vector.len(), self.options.vector_bytes());
        if given != expected {
            return Err(Error::verbatim(format!(
                "Error parsing vector similarity query: query vector blob size ({given}) does not \
                 match index's expected size ({expected})."
            )));
        }
        Ok(Probe { row: self.space.row(vector), latest: Cell::new(0) })
    }

    #[inline]
    fn row(&self, node: NodeId) -> &[u8] {
        match &self.store {
            Store::Flat(rows) => rows.get(node),
            Store::Graph(graph) => graph.vector(node),
        }
    }

    #[inline]
    fn prefetch(&self, node: NodeId) {
        prefetch_lines(self.row(node));
    }

    /// To the nearest of a document's vectors. It may be NaN, which `total_cmp` puts last.
    #[inline]
    pub fn distance(&self, probe: &Probe, doc: DocId) -> Option<f64> {
        // A scan would otherwise spend most of its time waiting for memory.
        let is_in_order = probe.latest.replace(doc).wrapping_add(1) == doc;
        let next = if is_in_order { doc.saturating_add(SCAN_AHEAD) } else { doc };
        self.owners.first_node(next).into_iter().for_each(|node| self.prefetch(node));
        let distances =
            self.owners.nodes(doc).map(|it| self.space.distance(&probe.row, self.row(it)));
        distances.min_by(f64::total_cmp)
    }

    pub fn heap_bytes(&self) -> usize {
        let store = match &self.store {
            Store::Flat(rows) => rows.heap_bytes(),
            Store::Graph(graph) => graph.heap_bytes(),
        };
        store + self.owners.heap_bytes() + self.fingerprints.heap_bytes()
    }
}
