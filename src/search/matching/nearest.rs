//! KNN: by a walk of the graph where that will do, and else by measuring each match of the filter.

use std::collections::{BTreeMap, BTreeSet};

use super::values::WRONG_FIELD;
use crate::resp::Outcome;
use crate::search::fields::Content;
use crate::search::fields::numbers::{Code, encode_number};
use crate::search::fields::vector::{Probe, VectorIndex};
use crate::search::index::Index;
use crate::search::query::Nearest;
use crate::search::schema::FieldId;
use crate::search::{DocId, DocSet};

/// A walk is one step, so it gives up once its filter has cost this much.
const MAX_FILTER_LOOKUPS: usize = 1 << 17;

fn vectors(index: &Index, field: FieldId) -> Option<&VectorIndex> {
    if let Content::Vectors(vectors) = &index.fields[field].content { Some(vectors) } else { None }
}

/// A distance, and then the order in which equals come.
type Rank = (Code, u64);

pub struct NearestSearch {
    query: Nearest,
    probe: Probe,
    /// The nearest that the pass has met. It holds more than are wanted, as some may yet change.
    best: BTreeSet<(Rank, DocId)>,
    /// How many more.
    spare: usize,
    ranks: BTreeMap<DocId, Rank>,
    /// Every document that is not in `best` for want of room is at least this far.
    horizon: Option<Rank>,
}

impl NearestSearch {
    pub fn new(query: Nearest, index: &Index) -> Outcome<Self> {
        let probe = vectors(index, query.field).ok_or(WRONG_FIELD)?.probe(&query.vector)?;
        let (best, ranks) = Default::default();
        Ok(Self { query, probe, best, spare: 8, ranks, horizon: None })
    }

    /// Decides for the graph or against it, given about how many documents pass the filter. If for
    /// it, this gives the documents that must be offered all the same.
    pub fn choose_graph<'a>(&mut self, index: &'a Index, candidates: usize) -> Option<&'a DocSet> {
        let unlinked = vectors(index, self.query.field)?.unlinked();
        self.query.is_exhaustive |= candidates <= unlinked.len() as usize;
        (!self.query.is_exhaustive).then_some(unlinked)
    }

    /// Whether it measures every match of the filter.
    pub fn is_exhaustive(&self) -> bool {
        self.query.is_exhaustive
    }

    #[inline]
    pub fn distance(&self, index: &Index, doc: DocId) -> Option<f64> {
        vectors(index, self.query.field)?.distance(&self.probe, doc)
    }

    /// Returns whether the document is among the nearest so far.
    #[inline]
    pub fn offer(&mut self, index: &Index, doc: DocId, distance: f64) -> bool {
        let code = if distance.is_nan() { Code::MAX } else { encode_number(distance) };
        if self.horizon.is_some_and(|(horizon, _)| code > horizon) {
            return false;
        }
        let rank = (code, index.order(doc));
        let is_taken = self.horizon.is_none_or(|horizon| rank <= horizon);
        if is_taken {
            self.forget(doc);
            self.best.insert((rank, doc));
            self.ranks.insert(doc, rank);
        }
        is_taken
    }

    /// Drops the farthest, if there is no room for it.
    pub fn pop_excess(&mut self) -> Option<DocId> {
        self.pop_beyond(self.query.count.saturating_add(self.spare))
    }

    /// Drops the farthest, if it is not wanted.
    pub fn pop_spare(&mut self) -> Option<DocId> {
        self.pop_beyond(self.query.count)
    }

    fn pop_beyond(&mut self, count: usize) -> Option<DocId> {
        let (rank, doc) = (self.best.len() > count).then(|| self.best.pop_last())??;
        self.ranks.remove(&doc);
        self.horizon = Some(rank);
        Some(doc)
    }

    pub fn forget(&mut self, doc: DocId) {
        if let Some(rank) = self.ranks.remove(&doc) {
            self.best.remove(&(rank, doc));
        }
    }

    /// Whether so many of the nearest have changed that some which were dropped are needed.
    pub fn is_short(&self) -> bool {
        self.best.len() < self.query.count && self.horizon.is_some()
    }

    /// Every match of the filter must then be offered afresh.
    pub fn start_again(&mut self) {
        if self.is_short() {
            self.spare = self.spare.saturating_mul(8).max(self.query.count / 8);
        }
        (self.best, self.ranks, self.horizon) = Default::default();
        self.query.is_exhaustive = true;
    }

    /// What the graph adds to the documents that have been offered, by id. `None` if it gives up.
    pub fn walk(
        &self,
        index: &Index,
        candidates: usize,
        filter_cost: usize,
        accepts: &mut dyn FnMut(DocId) -> bool,
    ) -> Option<Vec<(DocId, f64)>> {
        let Nearest { field, count, ef_runtime, is_exhaustive, .. } = self.query;
        let Some(vectors) = vectors(index, field).filter(|_| !is_exhaustive) else {
            return Some(Vec::new());
        };
        let (candidates, mut spent) = (candidates.min(vectors.doc_count()), 0);
        // Taking every document is the quickest way to end a walk.
        let mut found =
            vectors.nearest(&self.probe, count, ef_runtime, candidates, &mut |doc| {
                spent += filter_cost;
                spent > MAX_FILTER_LOOKUPS || accepts(doc)
            })?;
        found.sort_unstable_by_key(|(doc, _)| *doc);
        (spent <= MAX_FILTER_LOOKUPS).then_some(found)
    }
}
