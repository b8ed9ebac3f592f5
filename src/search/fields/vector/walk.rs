//! Queries that a field's graph answers. Each is short, and gives up rather than grow long or
//! return too little. None finds the documents in [`VectorIndex::unlinked`].

use super::{Probe, Store, VectorIndex};
use crate::search::DocId;
use crate::types::hnsw::{Filter, Hnsw, Neighbour, Query};

/// Documents with their distances, the nearest first.
type Found = Vec<(DocId, f64)>;

/// A walk keeps at least so many nodes more than it is asked for, and measures them too.
const MARGIN: usize = 4;
/// About how many nodes a walk compares for each that it keeps.
const COMPARED_PER_KEPT: usize = 16;

struct Walk<'a> {
    index: &'a VectorIndex,
    graph: &'a Hnsw,
    probe: &'a Probe,
    /// It goes by codes, as they have not proved too coarse.
    is_estimating: bool,
    /// The comparisons that are left.
    budget: usize,
}

impl<'a> Walk<'a> {
    /// It may cost about as much as a scan of the candidates would.
    fn new(index: &'a VectorIndex, probe: &'a Probe, candidates: usize) -> Option<Self> {
        let Store::Graph(graph) = &index.store else { return None };
        let vectors_each = index.vector_count().div_ceil(index.doc_count().max(1));
        let budget = graph.max_comparisons().min(candidates.saturating_mul(vectors_each));
        let is_estimating = index.space.estimated_bytes < index.space.row_bytes;
        let walk = Self { index, graph, probe, is_estimating, budget };
        index.space.is_finite(&probe.row).then_some(walk)
    }

    /// Finds `kept` nodes, and measures the documents of the first `measured`.
    fn run(
        &mut self,
        kept: usize,
        measured: usize,
        accepts: &mut dyn FnMut(DocId) -> bool,
    ) -> Option<Found> {
        let VectorIndex { owners, space, .. } = self.index;
        let accepts_node = &mut |node| owners.doc(node).is_some_and(&mut *accepts);
        let filter = Filter { accepts: accepts_node, effort: usize::MAX };
        let vector = &self.probe.row;
        let query = Query {
            vector,
            distance: if self.is_estimating { space.estimate } else { space.exact },
        };
        let nodes = self.graph.search_within(query, kept, Some(filter), &mut self.budget);
        if self.budget == 0 || nodes.len() < kept {
            return None;
        }
        let nodes = &nodes[..measured.min(kept)];
        nodes.iter().for_each(|it| self.index.prefetch(it.node()));
        let distance = |it: &Neighbour| space.distance(vector, self.graph.vector(it.node()));
        let distances: Vec<_> = nodes.iter().map(distance).collect();
        if self.is_estimating && is_blurred(nodes, &distances) {
            self.is_estimating = false;
            return self.run(kept, measured, accepts);
        }
        let docs = nodes.iter().filter_map(|it| owners.doc(it.node()));
        let mut found: Found = docs.zip(distances).collect();
        if self.index.vector_count() > self.index.doc_count() {
            found.sort_unstable_by_key(|(doc, _)| *doc);
            found.dedup_by_key(|(doc, _)| *doc);
            for (doc, distance) in &mut found {
                self.budget = self.budget.checked_sub(owners.nodes(*doc).count())?;
                *distance = self.index.distance(self.probe, *doc)?;
            }
        }
        found.sort_unstable_by(|a, b| a.1.total_cmp(&b.1).then(a.0.cmp(&b.0)));
        Some(found)
    }
}

/// Whether the estimates' errors are so large, beside the differences between the nodes, that
/// nearer ones may have been passed over.
fn is_blurred(nodes: &[Neighbour], distances: &[f64]) -> bool {
    fn spread(numbers: impl Iterator<Item = f64> + Clone) -> f64 {
        numbers.clone().fold(f64::MIN, f64::max) - numbers.fold(f64::MAX, f64::min)
    }
    let errors = nodes.iter().zip(distances).map(|(it, exact)| f64::from(it.distance()) - exact);
    2.0 * spread(errors) > spread(distances.iter().copied())
}

impl VectorIndex {
    /// The `count` nearest of the `candidates` documents that are accepted. With `None`, they must
    /// be scanned instead.
    pub fn nearest(
        &self,
        probe: &Probe,
        count: usize,
        ef: Option<usize>,
        candidates: usize,
        accepts: &mut dyn FnMut(DocId) -> bool,
    ) -> Option<Found> {
        let mut walk = Walk::new(self, probe, candidates)?;
        let mut measured = count.saturating_add(MARGIN.max(count / 8));
        let ef = ef.unwrap_or(self.options.graph?.ef_runtime);
        let passed_per_accepted = (self.doc_count() / candidates.max(1)).max(1);
        loop {
            let kept = ef.max(measured);
            if kept.saturating_mul(COMPARED_PER_KEPT * passed_per_accepted) >= walk.budget {
                return None;
            }
            let mut found = walk.run(kept, measured, accepts)?;
            if found.len() >= count {
                found.truncate(count);
                return Some(found);
            }
            // Several of the nodes were one document's.
            measured *= 4;
        }
    }

    /// The documents within a radius, found by ever wider walks until one has gone well beyond it.
    /// With `None`, all must be scanned instead.
    pub fn in_range(&self, probe: &Probe, radius: f64, epsilon: Option<f64>) -> Option<Found> {
        let mut walk = Walk::new(self, probe, self.doc_count())?;
        let options = self.options.graph?;
        let boundary = radius + radius.abs() * epsilon.unwrap_or(options.epsilon);
        let mut kept = options.ef_runtime.max(32);
        while kept.saturating_mul(COMPARED_PER_KEPT) < walk.budget {
            let mut found = walk.run(kept, kept, &mut |_| true)?;
            if found[found.len() / 2].1 > boundary {
                found.retain(|(_, distance)| *distance <= radius);
                return Some(found);
            }
            kept *= 4;
        }
        None
    }
}
