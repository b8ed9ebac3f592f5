//! A clause that matches documents with any of some terms or tags.

use std::collections::BTreeSet;

use super::clause::END;
use super::score::Scoring;
use crate::search::DocId;
use crate::search::analysis::is_derived;
use crate::search::fields::Content;
use crate::search::fields::inverted::{InvertedIndex, Occurrence, Posting, TermId};
use crate::search::index::Index;
use crate::search::query::Pattern;
use crate::search::schema::{FieldId, IndexFlags, TextFields};
use crate::search::store::{Name, Place};
use crate::search::view::Deadline;

/// A place in one term's postings.
pub struct Cursor {
    pub term: TermId,
    pub idf: f64,
    /// Its document is [`END`] after the last.
    pub posting: Posting,
    place: Place,
}

struct Expansion {
    pattern: Pattern,
    /// Where the walk over the dictionary goes on, unless it is over.
    next: Option<Name>,
    count: usize,
}

pub struct Terms {
    /// `None` for text.
    tag_field: Option<FieldId>,
    fields: TextFields,
    field_bits: u16,
    /// Ids are used again, so only names last from one step to the next.
    names: BTreeSet<Name>,
    expansions: Vec<Expansion>,
    /// Whether a pattern stands for more terms than it was given.
    pub is_cut: bool,
    /// A heap, with the lowest document first.
    cursors: Vec<Cursor>,
    /// Sorted.
    ids: Vec<TermId>,
    posting_count: usize,
}

impl Terms {
    pub fn of_text(
        index: &Index,
        fields: TextFields,
        terms: Vec<Vec<u8>>,
        pattern: Option<Pattern>,
    ) -> Self {
        let fields = if index.has(IndexFlags::NO_FIELDS) { TextFields::MAX } else { fields };
        Self::new(None, fields, terms.into_iter().map(Pattern::Exact).chain(pattern))
    }

    pub fn of_tags(field: FieldId, patterns: Vec<Pattern>) -> Self {
        Self::new(Some(field), TextFields::MAX, patterns.into_iter())
    }

    fn new(
        tag_field: Option<FieldId>,
        fields: TextFields,
        patterns: impl Iterator<Item = Pattern>,
    ) -> Self {
        let (mut names, mut expansions) = (BTreeSet::new(), Vec::new());
        for pattern in patterns {
            match pattern {
                Pattern::Exact(name) => _ = names.insert(Name::from_vec(name)),
                _ => expansions.push(Expansion {
                    next: Some(pattern.prefix().into()),
                    pattern,
                    count: 0,
                }),
            }
        }
        let (field_bits, cursors, ids) = (Posting::field_bits(fields), Vec::new(), Vec::new());
        Self {
            tag_field,
            fields,
            field_bits,
            names,
            expansions,
            is_cut: false,
            cursors,
            ids,
            posting_count: 0,
        }
    }

    pub fn len(&self) -> usize {
        self.names.len()
    }

    pub fn is_text(&self) -> bool {
        self.tag_field.is_none()
    }

    /// Whether it is a choice among terms, not one term.
    pub fn is_union(&self) -> bool {
        self.cursors.len() > 1 || !self.expansions.is_empty()
    }

    pub fn text_terms(&self) -> impl Iterator<Item = &[u8]> {
        self.names.iter().filter(|_| self.is_text()).map(|name| &name[..])
    }

    pub fn names(&self) -> impl Iterator<Item = &[u8]> {
        self.names.iter().map(|name| &name[..])
    }

    pub fn has_patterns(&self) -> bool {
        !self.expansions.is_empty()
    }

    /// Its term, if it is one plain word of the text, and whether that may be in any field.
    pub fn only_word(&self) -> Option<(TermId, bool)> {
        let is_word = self.is_text() && self.names.len() == 1 && !is_derived(self.names.first()?);
        self.ids.first().filter(|_| is_word).map(|term| (*term, self.fields == TextFields::MAX))
    }

    pub fn estimate(&self) -> usize {
        self.posting_count
    }

    #[inline]
    pub fn source<'a>(&self, index: &'a Index) -> &'a InvertedIndex {
        match self.tag_field.map(|field| &index.fields[field].content) {
            Some(Content::Tags(tags)) => tags,
            _ => &index.text,
        }
    }

    /// Whether a pattern may stand for a term at all.
    fn is_word(&self, name: &[u8]) -> bool {
        !(name.is_empty() || self.is_text() && is_derived(name))
    }

    /// Looks for the terms that its patterns stand for. Returns whether it has them all.
    pub fn expand(&mut self, index: &Index, most: usize, deadline: &Deadline) -> bool {
        for place in 0..self.expansions.len() {
            let Some(first) = self.expansions[place].next.take() else { continue };
            for (name, _) in self.source(index).terms.iter_from(&first) {
                let (is_word, expansion) = (self.is_word(name), &mut self.expansions[place]);
                if !name.starts_with(expansion.pattern.prefix()) {
                    break;
                }
                if !deadline.has_time() {
                    expansion.next = Some(name.into());
                    return false;
                }
                if is_word && expansion.pattern.accepts(name) {
                    if expansion.count == most {
                        self.is_cut = true;
                        break;
                    }
                    expansion.count += 1;
                    self.names.insert(name.into());
                }
            }
        }
        true
    }

    /// Adds those terms of some documents that its patterns stand for.
    pub fn adopt(&mut self, index: &Index, docs: &[DocId]) {
        if self.expansions.is_empty() || self.is_cut {
            return;
        }
        let source = self.source(index);
        for occurrence in docs.iter().flat_map(|doc| source.occurrences(*doc)) {
            let name = source.terms.name(occurrence.term);
            if self.is_word(name) && self.expansions.iter().any(|it| it.pattern.accepts(name)) {
                self.names.insert(name.into());
            }
        }
    }

    /// Goes back to the first document.
    pub fn rewind(&mut self, index: &Index, scoring: Option<&Scoring>) {
        let source = self.source(index);
        self.ids.clear();
        self.ids.extend(self.names.iter().filter_map(|name| source.terms.id(name)));
        self.cursors.clear();
        self.posting_count = 0;
        for term in &self.ids {
            let count = source.postings(*term).map_or(0, |postings| postings.len());
            let idf = scoring.map_or(0.0, |scoring| scoring.idf(count));
            let mut cursor =
                Cursor { term: *term, idf, posting: Posting::default(), place: Place::default() };
            cursor.seek(source, 0, self.fields, self.field_bits);
            self.cursors.push(cursor);
            self.posting_count += count;
        }
        self.cursors.sort_by_key(|cursor| cursor.posting.doc);
        self.ids.sort_unstable();
    }

    /// The first matching document from `from` on. It never goes back.
    #[inline]
    pub fn seek(&mut self, index: &Index, from: DocId) -> DocId {
        match self.cursors.first() {
            Some(first) if first.posting.doc >= from => first.posting.doc,
            Some(_) => self.advance(index, from),
            None => END,
        }
    }

    fn advance(&mut self, index: &Index, from: DocId) -> DocId {
        let (source, heap) = (self.source(index), &mut self.cursors[..]);
        while heap[0].posting.doc < from {
            heap[0].seek(source, from, self.fields, self.field_bits);
            let (mut parent, mut child) = (0, 1);
            while child < heap.len() {
                let right = heap.get(child + 1);
                child +=
                    usize::from(right.is_some_and(|it| it.posting.doc < heap[child].posting.doc));
                if heap[parent].posting.doc <= heap[child].posting.doc {
                    break;
                }
                heap.swap(parent, child);
                (parent, child) = (child, 2 * child + 1);
            }
        }
        heap[0].posting.doc
    }

    /// Visits the cursors that are at the current document.
    #[inline]
    pub fn for_each_current(&self, visit: &mut impl FnMut(&Cursor)) {
        match &self.cursors[..] {
            [only] => visit(only),
            _ => self.visit_from(0, visit),
        }
    }

    fn visit_from(&self, place: usize, visit: &mut impl FnMut(&Cursor)) {
        let is_current = |it: &&Cursor| it.posting.doc == self.cursors[0].posting.doc;
        if let Some(cursor) = self.cursors.get(place).filter(is_current) {
            visit(cursor);
            self.visit_from(2 * place + 1, visit);
            self.visit_from(2 * place + 2, visit);
        }
    }

    /// Where its terms stand in any one document.
    pub fn positions(&self, index: &Index, doc: DocId) -> impl Iterator<Item = u32> {
        self.occurrences(index, doc).map(|occurrence| occurrence.position)
    }

    pub fn occurrences(&self, index: &Index, doc: DocId) -> impl Iterator<Item = Occurrence> {
        self.source(index).occurrences(doc).filter(|it| {
            self.ids.binary_search(&it.term).is_ok() && self.fields >> it.text_field & 1 == 1
        })
    }
}

impl Cursor {
    #[inline]
    fn seek(&mut self, source: &InvertedIndex, mut from: DocId, fields: TextFields, bits: u16) {
        self.posting.doc = END;
        let Some(postings) = source.postings(self.term) else { return };
        while let Some(posting) = postings.seek(&mut self.place, |it| it.doc < from) {
            let is_in_field = match posting.fields & bits {
                0 => false,
                Posting::LATER_FIELDS if fields != TextFields::MAX => source
                    .occurrences(posting.doc)
                    .any(|it| it.term == self.term && fields >> it.text_field & 1 == 1),
                _ => true,
            };
            if is_in_field {
                self.posting = posting;
                return;
            }
            from = posting.doc + 1;
        }
    }
}
