//! Which documents have each term, and which terms each document has.
//!
//! One of these serves all text fields of an index, and one each tag field. A document's list of
//! tokens gives the positions for phrases, and says which postings to remove with the document.

use crate::search::DocId;
use crate::search::schema::TextFields;
use crate::search::store::{Column, Names, SortedList};
use crate::types::prefetch_lines;

pub type TermId = u32;

#[derive(Clone, Copy, Default)]
pub struct Posting {
    pub doc: DocId,
    /// Weighted by field.
    pub frequency: u16,
    /// A bit for each of the first 15 text fields, and one for all the others.
    pub fields: u16,
}

impl Posting {
    pub const LATER_FIELDS: u16 = 1 << 15;

    pub fn field_bits(fields: TextFields) -> u16 {
        fields as u16 | if fields >> 15 == 0 { 0 } else { Self::LATER_FIELDS }
    }
}

/// One of four kinds, in the top two bits, and a number.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Token(u32);

impl Token {
    const WORD: u32 = 0;
    /// A stem, sound or synonym, at the position of the word before it.
    const DERIVED: u32 = 1 << 30;
    /// The tokens that follow are in this text field.
    const FIELD: u32 = 2 << 30;
    /// So many positions are left out.
    const GAP: u32 = 3 << 30;

    pub fn term(term: TermId, is_derived: bool) -> Self {
        Self(term | if is_derived { Self::DERIVED } else { Self::WORD })
    }

    pub fn field(text_field: usize) -> Self {
        Self(Self::FIELD | text_field as u32)
    }

    pub fn gap(positions: u32) -> Self {
        Self(Self::GAP | positions)
    }
}

#[derive(Clone, Copy)]
pub struct Occurrence {
    pub term: TermId,
    pub position: u32,
    pub text_field: u32,
    pub is_derived: bool,
}

#[inline]
fn occurrences(tokens: &[Token]) -> impl Iterator<Item = Occurrence> {
    let (mut position, mut text_field) = (0u32, 0);
    tokens.iter().filter_map(move |token| {
        let (kind, number) = (token.0 & Token::GAP, token.0 & !Token::GAP);
        match kind {
            Token::FIELD => text_field = number,
            Token::GAP => position = position.saturating_add(number),
            _ => position = position.saturating_add((kind == Token::WORD).into()),
        }
        let is_derived = kind == Token::DERIVED;
        (kind < Token::FIELD).then_some(Occurrence {
            term: number,
            position,
            text_field,
            is_derived,
        })
    })
}

/// What scorers want to know of a document's text. Both are weighted.
#[derive(Clone, Copy, Default)]
pub struct TextSize {
    pub length: u32,
    pub max_frequency: u32,
}

#[derive(Default)]
pub struct InvertedIndex {
    pub terms: Names,
    postings: Column<SortedList<Posting>>,
    tokens: Column<Box<[Token]>>,
    posting_count: usize,
    token_count: usize,
}

impl InvertedIndex {
    #[inline]
    pub fn postings(&self, term: TermId) -> Option<&SortedList<Posting>> {
        self.postings.get(term)
    }

    /// How many documents have a term.
    pub fn document_count(&self, term: &[u8]) -> usize {
        self.terms.id(term).and_then(|term| self.postings(term)).map_or(0, SortedList::len)
    }

    #[inline]
    pub fn occurrences(&self, doc: DocId) -> impl Iterator<Item = Occurrence> {
        occurrences(self.tokens.get(doc).map_or(&[], |tokens| tokens))
    }

    /// Whether a document has these words in a row, in any of its fields.
    pub fn has_phrase(&self, doc: DocId, words: &[TermId]) -> bool {
        // So many are compared at once, with no branch.
        const RUN: usize = 16;
        let tokens = self.tokens.get(doc).map_or(&[][..], |tokens| tokens);
        let is_first = |token: &Token| Some(&token.0) == words.first();
        let begins_at = |start: usize| {
            let takes_place = |it: &&Token| matches!(it.0 & Token::GAP, Token::WORD | Token::GAP);
            tokens[start..].iter().filter(takes_place).map(|it| &it.0).take(words.len()).eq(words)
        };
        tokens.chunks(RUN).zip((0..).step_by(RUN)).any(|(run, start)| {
            run.iter().fold(false, |any, token| any | is_first(token))
                && run.iter().zip(start..).any(|(token, start)| is_first(token) && begins_at(start))
        })
    }

    /// Keeps the documents that have a phrase. It asks for all their tokens before it reads any.
    pub fn retain_with_phrase(&self, docs: &mut Vec<DocId>, words: &[TermId]) {
        docs.iter().for_each(|doc| self.tokens.prefetch(*doc));
        docs.iter().filter_map(|doc| self.tokens.get(*doc)).for_each(|it| prefetch_lines(it));
        docs.retain(|doc| self.has_phrase(*doc, words));
    }

    /// Replaces a document's tokens, whose terms the caller has interned.
    pub fn set(
        &mut self,
        doc: DocId,
        tokens: &[Token],
        weight: impl Fn(Occurrence) -> u32,
    ) -> TextSize {
        let mut found: Vec<_> = occurrences(tokens).collect();
        found.sort_unstable_by_key(|it| it.term);
        let mut size = TextSize::default();
        for group in found.chunk_by(|a, b| a.term == b.term) {
            let (mut frequency, mut fields) = (0u32, 0);
            for occurrence in group {
                let weight = weight(*occurrence);
                frequency = frequency.saturating_add(weight);
                fields |= Posting::field_bits(1 << occurrence.text_field);
                size.length =
                    size.length.saturating_add(weight * u32::from(!occurrence.is_derived));
            }
            size.max_frequency = size.max_frequency.max(frequency);
            let posting =
                Posting { doc, frequency: frequency.try_into().unwrap_or(u16::MAX), fields };
            let is_new = self.postings.entry(group[0].term).insert(posting, |it| it.doc);
            self.posting_count += usize::from(is_new);
        }
        let kept = Some(Box::from(tokens)).filter(|_| !found.is_empty());
        self.token_count += kept.as_deref().map_or(0, <[_]>::len);
        let old = self.tokens.replace(doc, kept).unwrap_or_default();
        self.token_count -= old.len();
        let mut gone: Vec<_> = occurrences(&old).map(|it| it.term).collect();
        gone.sort_unstable();
        gone.dedup();
        gone.retain(|term| found.binary_search_by_key(term, |it| it.term).is_err());
        gone.into_iter().for_each(|term| self.remove_posting(term, doc));
        size
    }

    pub fn remove(&mut self, doc: DocId) {
        self.set(doc, &[], |_| 0);
    }

    fn remove_posting(&mut self, term: TermId, doc: DocId) {
        let postings = self.postings.entry(term);
        postings.remove(doc, |it| it.doc);
        self.posting_count -= 1;
        if postings.is_empty() {
            self.postings.remove(term);
            self.terms.remove(term);
        }
    }

    pub fn posting_count(&self) -> usize {
        self.posting_count
    }

    pub fn posting_bytes(&self) -> usize {
        self.postings.heap_bytes() + self.posting_count * size_of::<Posting>()
    }

    pub fn token_count(&self) -> usize {
        self.token_count
    }

    pub fn token_bytes(&self) -> usize {
        self.tokens.heap_bytes() + self.token_count * size_of::<Token>()
    }

    pub fn heap_bytes(&self) -> usize {
        self.terms.heap_bytes() + self.posting_bytes() + self.token_bytes()
    }
}
