//! FT.SPELLCHECK's search for words that are spelt much like a query's.

use std::collections::{BTreeMap, BTreeSet};
use std::mem;
use std::ops::Bound;
use std::sync::Arc;

use super::analysis::{fold_case, is_derived};
use super::dictionaries::Dictionaries;
use super::fields::inverted::{InvertedIndex, Posting, TermId};
use super::matching::{Matches, is_within_edits};
use super::query::{Node, NodeKind};
use super::run::{TIMEOUT_WARNING, Task};
use super::schema::TextFields;
use super::store::Place;
use super::view::View;
use crate::resp::{
    Error, MALFORMED_REPLY, Outcome, Output, Protocol, REPLY_TOO_LARGE, Reply, ReplyItems,
};
use crate::text::number::{format_f64, parse_u64};

/// Shorter words are never taken for mistakes.
const MIN_LETTERS: usize = 3;

pub struct SpellingOptions {
    pub edits: u8,
    pub dictionaries: Arc<Dictionaries>,
    /// By name.
    pub included: Vec<Vec<u8>>,
    pub excluded: Vec<Vec<u8>>,
    pub is_for_other_node: bool,
    pub protocol: Protocol,
}

struct Word {
    text: Vec<u8>,
    fields: TextFields,
    is_known: bool,
    /// With how many documents have each.
    suggestions: BTreeMap<Vec<u8>, u64>,
}

pub struct SpellCheck {
    options: SpellingOptions,
    words: Vec<Word>,
    documents: u64,
    /// Of the current word's suggestions.
    bytes: usize,
    /// Each word is written as it ends, since a wide distance can give it thousands of suggestions.
    output: Output,
    written: usize,
    /// The keys of RESP3's map.
    seen: BTreeSet<Vec<u8>>,
    /// Where the work goes on: the word; the index (0) or an included dictionary; and the term.
    word: usize,
    source: usize,
    next: Vec<u8>,
}

impl SpellingOptions {
    fn excludes(&self, term: &[u8]) -> bool {
        self.excluded
            .iter()
            .any(|name| self.dictionaries.get(name).is_some_and(|it| it.contains(term)))
    }
}

impl SpellCheck {
    pub fn new(query: &Node, options: SpellingOptions) -> Self {
        let mut check = Self {
            options,
            words: Vec::new(),
            documents: 0,
            bytes: 0,
            output: Output::default(),
            written: 0,
            seen: BTreeSet::new(),
            word: 0,
            source: 0,
            next: Vec::new(),
        };
        check.add_words(query);
        check
    }

    fn add_words(&mut self, node: &Node) {
        match &node.kind {
            NodeKind::Term(fields, terms) => {
                let text = terms[0].clone();
                let is_known = String::from_utf8_lossy(&text).chars().count() < MIN_LETTERS
                    || self.options.excludes(&text);
                self.words.push(Word {
                    text,
                    fields: *fields,
                    is_known,
                    suggestions: BTreeMap::new(),
                });
            }
            NodeKind::All(nodes, _) | NodeKind::Any(nodes) => {
                nodes.iter().for_each(|node| self.add_words(node));
            }
            NodeKind::Not(node) | NodeKind::Optional(node) => self.add_words(node),
            _ => {}
        }
    }

    /// Takes in what another shard has found, as [`Word::write_for_node`] wrote it.
    pub fn merge(&mut self, answer: &[u8]) -> Outcome {
        let number = |items: &mut ReplyItems| parse_u64(items.bulk()?).ok_or(MALFORMED_REPLY);
        let mut answer = ReplyItems::of(answer)?;
        self.documents = self.documents.saturating_add(number(&mut answer)?);
        for word in &mut self.words {
            let mut items = answer.aggregate()?;
            word.is_known |= number(&mut items)? == 1;
            while !items.is_empty() {
                let count = word.suggestions.entry(items.bulk()?.into()).or_default();
                *count = count.saturating_add(number(&mut items)?);
            }
        }
        Ok(())
    }

    /// Walks the current word's current source. Returns whether it came to the end.
    fn walk(&mut self, view: &View) -> Outcome<bool> {
        let (Self { options, next, .. }, index) = (&*self, &view.index.text);
        let mut terms: Box<dyn Iterator<Item = (&[u8], Option<TermId>)>> = match self.source {
            0 => Box::new(index.terms.iter_from(next).map(|(term, id)| (term, Some(id)))),
            place => {
                let range = (Bound::Included(&next[..]), Bound::Unbounded);
                let terms = options.dictionaries.get(&options.included[place - 1]).into_iter();
                Box::new(
                    terms.flat_map(move |it| it.range::<[u8], _>(range)).map(|it| (&it[..], None)),
                )
            }
        };
        let (word, mut found) = (&self.words[self.word], Vec::new());
        let stopped_at = terms.find(|&(term, id)| {
            if !view.has_time() {
                return true;
            }
            let is_near = match id {
                Some(_) => !is_derived(term) && is_within_edits(&word.text, term, options.edits),
                None => is_within_edits(&word.text, &fold_case(term), options.edits),
            };
            if is_near && !term.is_empty() && !options.excludes(term) {
                let count = id.map_or(0, |id| documents_with(index, id, word.fields));
                found.extend((count > 0 || id.is_none()).then(|| (term.to_vec(), count)));
            }
            false
        });
        let stopped_at = stopped_at.map(|(term, _)| term.to_vec());
        drop(terms);
        for (term, count) in found {
            self.bytes += term.len() + size_of::<(Vec<u8>, u64)>();
            let total = self.words[self.word].suggestions.entry(term).or_default();
            *total = total.saturating_add(count);
        }
        let is_done = stopped_at.is_none();
        self.next = stopped_at.unwrap_or_default();
        if self.bytes > view.room { Err(REPLY_TOO_LARGE) } else { Ok(is_done) }
    }

    /// Writes the current word, and goes on to the next.
    fn end_word(&mut self, view: &View) -> Outcome {
        let (word, room) =
            (&mut self.words[self.word], view.room.saturating_sub(self.output.flat().len()));
        let reply = &mut Reply::new(&mut self.output, self.options.protocol);
        reply.bound(room);
        if self.options.is_for_other_node {
            word.write_for_node(reply)?;
        } else if !word.is_known && (!reply.is_resp3() || self.seen.insert(word.text.clone())) {
            word.write(self.documents, reply)?;
            self.written += 1;
        }
        word.suggestions.clear();
        (self.word, self.source, self.next, self.bytes) = (self.word + 1, 0, Vec::new(), 0);
        Ok(())
    }
}

impl Word {
    fn write_for_node(&self, reply: &mut Reply) -> Outcome {
        reply.array(1 + 2 * self.suggestions.len())?;
        reply.bulk_int(u8::from(self.is_known))?;
        self.suggestions.iter().try_for_each(|(term, count)| {
            reply.bulk(term)?;
            reply.bulk_int(*count)
        })
    }

    fn write(&self, documents: u64, reply: &mut Reply) -> Outcome {
        if !reply.is_resp3() {
            reply.array(3)?;
            reply.status("TERM")?;
        }
        reply.bulk(&self.text)?;
        reply.array(self.suggestions.len())?;
        let mut suggestions: Vec<_> = self.suggestions.iter().collect();
        suggestions.sort_by(|a, b| b.1.cmp(a.1));
        suggestions.into_iter().try_for_each(|(term, count)| {
            let score = *count as f64 / documents.max(1) as f64;
            if !reply.is_resp3() {
                return reply.bulks([&format_f64(score)[..], term].into_iter());
            }
            reply.map(1)?;
            reply.bulk(term)?;
            reply.double(score)
        })
    }
}

/// Text fields after the fifteenth count as one.
fn documents_with(index: &InvertedIndex, term: TermId, fields: TextFields) -> u64 {
    let Some(postings) = index.postings(term) else { return 0 };
    if fields == TextFields::MAX {
        return postings.len() as u64;
    }
    let (mut place, bits) = (Place::default(), Posting::field_bits(fields));
    std::iter::from_fn(|| postings.next(&mut place)).filter(|it| it.fields & bits != 0).count()
        as u64
}

impl Task for SpellCheck {
    fn begin(&mut self, _: Vec<Matches>, view: &View) -> Outcome {
        self.documents = self.documents.saturating_add(view.index.keys.len() as u64);
        Ok(())
    }

    fn step(&mut self, view: &View) -> Outcome<bool> {
        let sources =
            if self.options.is_for_other_node { 1 } else { 1 + self.options.included.len() };
        while let Some(word) = self.words.get_mut(self.word) {
            word.is_known |= view.index.text.terms.id(&word.text).is_some();
            if word.is_known || self.source == sources {
                self.end_word(view)?;
            } else if self.walk(view)? {
                self.source += 1;
            } else {
                return Ok(false);
            }
            if !view.deadline.has_time_now() {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn reply(&mut self, reply: &mut Reply, warnings: &[&str]) -> Outcome {
        // This reply has no place for a warning.
        if warnings.contains(&TIMEOUT_WARNING) {
            return Err(Error::fixed(TIMEOUT_WARNING));
        }
        if self.options.is_for_other_node {
            reply.array(1 + self.words.len())?;
            reply.bulk_int(self.documents)?;
        } else if reply.is_resp3() {
            reply.map(1)?;
            reply.status("results")?;
            reply.map(self.written)?;
        } else {
            reply.array(self.written)?;
        }
        reply.output().append_shared(mem::take(&mut self.output));
        Ok(())
    }
}
