//! KNN: by a walk of the graph where that will do, and else by measuring each match of the filter.

use std::collections::{BTreeMap, BTreeSet};

use super::values::WRONG_FIELD;
use crate::resp::Outcome;
use crate::search::fields::Content;
use crate::search::fields::numbers::{Code, decode_number, encode_number};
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
    ranks: BTreeMap<DocId, Rank>,
    room: usize,
    /// Every document that is not in `best` for want of room is at least this far.
    horizon: Option<Rank>,
}

impl NearestSearch {
    pub fn new(query: Nearest, index: &Index) -> Outcome<Self> {
        let probe = vectors(index, query.field).ok_or(WRONG_FIELD)?.probe(&query.vector)?;
        let (best, ranks, room) = (BTreeSet::new(), BTreeMap::new(), query.count.saturating_add(8));
        Ok(Self { query, probe, best, ranks, room, horizon: None })
    }

    /// Decides for the graph or against it, given about how many documents pass the filter. If for
    /// it, this gives the documents that must be offered all the same.
    pub fn choose_graph<'a>(&mut self, index: &'a Index, candidates: usize) -> Option<&'a DocSet> {
        let unlinked = vectors(index, self.query.field)?.unlinked();
        self.query.is_exhaustive |= candidates <= unlinked.len() as usize;
        (!self.query.is_exhaustive).then_some(unlinked)
    }

    #[inline]
    pub fn offer(&mut self, index: &Index, doc: DocId) {
        let distance =
            vectors(index, self.query.field).and_then(|it| it.distance(&self.probe, doc));
        // This NaN is positive, and so comes last.
        let Some(code) = distance.map(|it| encode_number(if it.is_nan() { f64::NAN } else { it }))
        else {
            return;
        };
        if self.horizon.is_some_and(|(horizon, _)| code > horizon) {
            return;
        }
        let rank = (code, index.documents.get(doc).map_or(0, |document| document.order));
        if self.horizon.is_none_or(|horizon| rank < horizon) {
            self.best.insert((rank, doc));
            self.ranks.insert(doc, rank);
        }
        if self.best.len() > self.room
            && let Some((rank, doc)) = self.best.pop_last()
        {
            self.ranks.remove(&doc);
            self.horizon = Some(rank);
        }
    }

    /// Whether it measures every match of the filter.
    pub fn is_exhaustive(&self) -> bool {
        self.query.is_exhaustive
    }

    pub fn forget(&mut self, doc: DocId) {
        if let Some(rank) = self.ranks.remove(&doc) {
            self.best.remove(&(rank, doc));
        }
    }

    /// `None` if the walk has given up, or too many of the nearest have changed. Every match of the
    /// filter must then be offered afresh.
    pub fn result(
        &mut self,
        index: &Index,
        candidates: usize,
        filter_cost: usize,
        accepts: &mut dyn FnMut(DocId) -> bool,
    ) -> Option<Vec<(DocId, f64)>> {
        let Nearest { field, count, ef_runtime, is_exhaustive, .. } = self.query;
        let walked = match vectors(index, field).filter(|_| !is_exhaustive) {
            Some(it) => {
                let (candidates, mut spent) = (candidates.min(it.doc_count()), 0);
                // Taking every document is the quickest way to end a walk.
                let accepts = &mut |doc| {
                    spent += filter_cost;
                    spent > MAX_FILTER_LOOKUPS || accepts(doc)
                };
                let found = it.nearest(&self.probe, count, ef_runtime, candidates, accepts);
                found.filter(|_| spent <= MAX_FILTER_LOOKUPS)
            }
            None => Some(Vec::new()),
        };
        if walked.is_some() && self.best.is_empty() && self.horizon.is_none() {
            return walked;
        }
        walked.iter().flatten().for_each(|(doc, _)| self.offer(index, *doc));
        let is_short = self.best.len() < count && self.horizon.is_some();
        if is_short || walked.is_none() {
            (self.best, self.ranks, self.horizon) = Default::default();
            self.room = self.room.saturating_mul(if is_short { 8 } else { 1 });
            self.query.is_exhaustive = true;
            return None;
        }
        let nearest = self.best.iter().take(self.query.count);
        Some(nearest.map(|((code, _), doc)| (*doc, decode_number(*code))).collect())
    }
}
