//! Finding the documents that have a phrase, a batch at a time.
//!
//! Testing one document is mostly a wait for its tokens. In a batch, those waits overlap.

use std::ops::Range;

use smallvec::SmallVec;

use super::clause::END;
use crate::search::DocId;
use crate::search::fields::inverted::{InvertedIndex, TermId};
use crate::search::index::Index;
use crate::search::store::Place;

const BATCH: usize = 32;
/// A batch ends early after about so many moves in the postings.
const MAX_SEEKS: usize = 1024;

pub type Words = SmallVec<[TermId; 8]>;

#[derive(Default)]
pub struct PhraseSearch {
    /// The version of the index, and the documents, that the latest batch has covered.
    version: u64,
    covered: Range<DocId>,
    found: Vec<DocId>,
}

impl PhraseSearch {
    /// No document from `from` up to the one returned has the words in a row.
    #[inline]
    pub fn lower_bound(
        &mut self,
        index: &Index,
        from: DocId,
        words: impl FnOnce() -> Option<Words>,
    ) -> Option<DocId> {
        if self.version != index.version || !self.covered.contains(&from) {
            let words = words()?;
            self.found.clear();
            let end = intersect(&index.text, &words, from, &mut self.found).unwrap_or(END);
            (self.version, self.covered) = (index.version, from..end);
            index.text.retain_with_phrase(&mut self.found, &words);
            self.found.iter().for_each(|doc| index.documents.prefetch(*doc));
        }
        Some(self.found.iter().copied().find(|doc| *doc >= from).unwrap_or(self.covered.end))
    }
}

/// Adds a batch of the documents that have all the words. Returns where the next would begin.
fn intersect(
    text: &InvertedIndex,
    words: &[TermId],
    mut doc: DocId,
    batch: &mut Vec<DocId>,
) -> Option<DocId> {
    let cursors = words.iter().map(|word| Some((text.postings(*word)?, Place::default())));
    let mut cursors = cursors.collect::<Option<SmallVec<[_; 8]>>>()?;
    for _ in 0..MAX_SEEKS.div_ceil(words.len().max(1)) {
        let mut agreeing = 0;
        for (postings, place) in &mut cursors {
            let next = postings.seek(place, |it| it.doc < doc)?.doc;
            (agreeing, doc) = (if next == doc { agreeing + 1 } else { 1 }, next);
        }
        if agreeing == words.len() {
            batch.push(doc);
            doc += 1;
            if batch.len() == BATCH {
                break;
            }
        }
    }
    Some(doc)
}
