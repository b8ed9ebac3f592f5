//! One index: its documents, and how a key's value becomes one.

use std::sync::Arc;

use smallvec::SmallVec;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::DocId;
use super::analysis::Analyzer;
use super::fields::inverted::{InvertedIndex, TextSize, Token};
use super::fields::numbers::Numbers;
use super::fields::{Content, Failures, FieldIndex, FieldValues};
use super::pipeline::DocumentFilter;
use super::schema::{Definition, Field, FieldFlags, FieldKind, IndexFlags, Language};
use super::source::{Selector, Source, read_field};
use super::store::{Column, Names};
use super::usage::Usage;
use super::watch::Watchers;
use crate::resp::{Error, Outcome};
use crate::types::{DataType, Entry, NEVER, Table};

/// The positions left out between two strings of a JSON array, so that no phrase spans them.
const ARRAY_GAP: u32 = 99;
/// What a stem, sound or synonym counts for beside its word.
const DERIVED_WEIGHT: f64 = 0.2;

/// Names an index, and tells it from a later one of the same name.
#[derive(Clone)]
pub struct IndexId(Arc<[u8]>);

impl IndexId {
    pub fn name(&self) -> &[u8] {
        &self.0
    }
}

impl PartialEq for IndexId {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

/// What most scorers read of every match. It is small, so that many stay in the processor's cache.
#[derive(Clone, Copy, Default)]
pub struct Document {
    pub score: f32,
    pub length: u32,
}

#[derive(Clone, Copy, Default)]
struct Details {
    order: u64,
    size: TextSize,
    /// With it, a write to other fields need not analyse the text again.
    text_hash: u64,
}

/// The walk over the keys that were there before the index, or before a change to it.
#[derive(Clone, Copy, Default)]
pub struct Scan {
    cursor: u64,
    pub visited: usize,
    /// Queries wait for its end, as clients may have seen the index whole before a restart.
    pub is_awaited: bool,
}

/// Why a key is being indexed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Cause {
    Write,
    /// A scan or a load has come upon it. It keeps its place among its equals, and its vectors are
    /// linked later, perhaps from a saved graph.
    Scan,
}

/// Where a document has its fields, and what else it may say of itself.
struct Selectors {
    fields: Vec<Selector>,
    language: Option<Selector>,
    score: Option<Selector>,
    payload: Option<Selector>,
    /// One from a file may not compile. It then fails for every document.
    filter: Option<Outcome<DocumentFilter>>,
}

pub struct Index {
    id: IndexId,
    definition: Definition,
    pub analyzer: Analyzer,
    selectors: Selectors,
    pub keys: Names,
    pub documents: Column<Document>,
    details: Column<Details>,
    pub payloads: Column<Box<[u8]>>,
    /// An expired key stays until the keyspace removes it, so queries leave it out.
    pub(super) deadlines: Column<i64>,
    /// For each hash, the time after which some field of it may have expired.
    field_deadlines: Numbers,
    pub text: InvertedIndex,
    pub fields: Vec<FieldIndex>,
    /// The sum of the documents' lengths.
    pub total_length: u64,
    pub failures: Failures,
    pub scan: Option<Scan>,
    pub usage: Usage,
    /// It rises with every change.
    pub(super) version: u64,
    /// It seeds the texts' hashes, so that a new scan analyses them again.
    scan_count: u64,
    pub(super) watchers: Watchers,
}

impl Index {
    pub(super) fn new(definition: Definition) -> Self {
        let selector = |identifier: &Vec<u8>| Selector::new(identifier, definition.key_type);
        let selectors = Selectors {
            fields: definition.fields.iter().map(|field| selector(&field.identifier)).collect(),
            language: definition.language_field.as_ref().map(selector),
            score: definition.score_field.as_ref().map(selector),
            payload: definition.payload_field.as_ref().map(selector),
            filter: DocumentFilter::of(&definition),
        };
        Self {
            id: IndexId(definition.name.as_slice().into()),
            analyzer: Analyzer::new(&definition),
            selectors,
            keys: Names::default(),
            documents: Column::default(),
            details: Column::default(),
            payloads: Column::default(),
            deadlines: Column::default(),
            field_deadlines: Numbers::default(),
            text: InvertedIndex::default(),
            fields: definition.fields.iter().map(FieldIndex::new).collect(),
            total_length: 0,
            failures: Failures::default(),
            scan: None,
            usage: Usage::default(),
            version: 0,
            scan_count: 0,
            watchers: Watchers::default(),
            definition,
        }
    }

    pub fn id(&self) -> &IndexId {
        &self.id
    }

    #[inline]
    pub fn definition(&self) -> &Definition {
        &self.definition
    }

    /// Documents that are there already get the field only from a scan, or with their next write.
    pub fn add_field(&mut self, field: Field) {
        self.selectors.fields.push(Selector::new(&field.identifier, self.definition.key_type));
        self.fields.push(FieldIndex::new(&field));
        self.definition.fields.push(field);
        self.selectors.filter = DocumentFilter::of(&self.definition);
    }

    /// Has every key indexed afresh, in steps. Queries see the old documents meanwhile.
    pub fn start_scan(&mut self) {
        self.scan = Some(Scan::default());
        self.forget_analyses();
    }

    /// Has each document's text analysed again when it is next indexed, even if it is the same.
    pub fn forget_analyses(&mut self) {
        self.scan_count += 1;
    }

    /// Whether queries wait for the scan, in a database with so many keys.
    pub fn is_scan_awaited(&self, keys: usize) -> bool {
        const SMALL_DATABASE: usize = 10_000;
        self.scan.is_some_and(|scan| scan.is_awaited || keys <= SMALL_DATABASE)
    }

    pub(super) fn covers(&self, key: &[u8]) -> bool {
        self.definition.prefixes.iter().any(|prefix| key.starts_with(prefix))
    }

    /// Returns whether the scan is over.
    pub fn step_scan(
        &mut self,
        table: &Table<Entry>,
        now: i64,
        has_time: &mut dyn FnMut() -> bool,
    ) -> bool {
        while let Some(Scan { cursor, mut visited, is_awaited }) = self.scan {
            let cursor = table.scan(cursor, |_, entry| {
                visited += 1;
                if self.covers(entry.key()) {
                    self.update(entry, now, Cause::Scan);
                }
            });
            self.scan = (cursor != 0).then_some(Scan { cursor, visited, is_awaited });
            if !has_time() {
                break;
            }
        }
        self.scan.is_none()
    }

    pub(super) fn has_vector_work(&self) -> bool {
        self.fields.iter().any(|it| matches!(&it.content, Content::Vectors(it) if it.has_work()))
    }

    /// Links the vectors that wait for it. Returns whether none is left.
    pub(super) fn link_vectors(&mut self, has_time: &mut dyn FnMut() -> bool) -> bool {
        self.fields.iter_mut().all(|field| match &mut field.content {
            Content::Vectors(vectors) => vectors.work(has_time),
            _ => true,
        })
    }

    /// A document that has to be indexed again, as some field of it has expired.
    pub(super) fn overdue(&self, now: i64) -> Option<DocId> {
        let before = u64::try_from(now).ok()?.checked_sub(1)?;
        self.field_deadlines.range(0..=before).next().map(|(_, doc)| doc)
    }

    /// Makes the index true for a key.
    pub(super) fn update(&mut self, entry: &Entry, now: i64, cause: Cause) {
        let key = entry.key();
        let Some(source) = Source::of(entry, self.definition.key_type, now) else {
            return self.remove(key);
        };
        // The values borrow from the selectors, while the rest of the index changes.
        let selectors = std::mem::take(&mut self.selectors.fields);
        match self.read(key, source, &selectors) {
            Some(values) => self.store(entry, source, values, cause),
            None => self.remove(key),
        }
        self.selectors.fields = selectors;
    }

    fn read<'a>(
        &mut self,
        key: &[u8],
        source: Source<'a>,
        selectors: &'a [Selector],
    ) -> Option<Vec<FieldValues<'a>>> {
        if let Some(filter) = &self.selectors.filter {
            let passes =
                filter.as_ref().map_err(Error::clone).and_then(|it| it.accepts(key, source));
            passes.map_err(|error| self.failures.note(key, error.text())).ok()?.then_some(())?;
        }
        let fields = self.definition.fields.iter().zip(&mut self.fields).zip(selectors);
        let values = fields.map(|((field, index), selector)| {
            let values = read_field(selector.select(source), field, &index.content);
            values
                .map_err(|it| [&mut index.failures, &mut self.failures].map(|to| to.note(key, &it)))
        });
        values.collect::<Result<_, _>>().ok()
    }

    fn store(&mut self, entry: &Entry, source: Source, values: Vec<FieldValues>, cause: Cause) {
        let doc = self.keys.intern(entry.key());
        let old = self.details.get(doc).copied();
        self.note_change(doc);
        let old_deadline = self.deadlines.replace(doc, entry.deadline());
        let mut details = old.unwrap_or_default();
        if old.is_none() || (cause == Cause::Write && old_deadline == entry.deadline()) {
            details.order = self.version;
        }
        let Selectors { language, score, payload, .. } = &self.selectors;
        let score = score.as_ref().and_then(|it| it.number(source));
        let score = score.unwrap_or(self.definition.score) as f32;
        self.payloads.replace(doc, payload.as_ref().and_then(|it| it.text(source)).map(Box::from));
        let language = language.as_ref().and_then(|it| Language::parse(it.text(source)?));
        self.store_text(doc, &mut details, &values, language.unwrap_or(self.definition.language));
        *self.details.entry(doc) = details;
        *self.documents.entry(doc) = Document { score, length: details.size.length };
        self.field_deadlines.set(doc, self.next_field_deadline(source).as_slice());
        let fields = self.fields.iter_mut().zip(&self.definition.fields).zip(values);
        fields
            .for_each(|((index, field), values)| index.set(field, doc, entry.key(), values, cause));
    }

    fn next_field_deadline(&self, source: Source) -> Option<u64> {
        let Source::Hash(hash, now) = source else { return None };
        let fields = self.definition.fields.iter().filter(|_| hash.due() != NEVER);
        fields.filter_map(|it| hash.get_live(&it.identifier, now)?.deadline?.try_into().ok()).min()
    }

    fn store_text(
        &mut self,
        doc: DocId,
        details: &mut Details,
        values: &[FieldValues],
        language: Language,
    ) {
        let fields = self.definition.fields.iter().zip(values);
        let text_fields = fields.filter_map(|(field, values)| match field.kind {
            FieldKind::Text(options) => Some((field.flags, options, &values.texts)),
            _ => None,
        });
        let text_fields: SmallVec<[_; 8]> = text_fields.collect();
        let indexed = || {
            let all = text_fields.iter().enumerate();
            all.filter(|(_, (flags, _, it))| {
                !flags.contains(FieldFlags::NO_INDEX) && !it.is_empty()
            })
        };
        let mut hash = xxh3_64_with_seed(language.name().as_bytes(), self.scan_count);
        for (place, (_, _, texts)) in indexed() {
            texts.iter().for_each(|text| hash = xxh3_64_with_seed(text, hash ^ place as u64));
        }
        if std::mem::replace(&mut details.text_hash, hash) == hash {
            return;
        }

        let (mut tokens, terms) = (Vec::new(), &mut self.text.terms);
        for (place, (flags, options, texts)) in indexed() {
            tokens.push(Token::field(place));
            for (index, text) in texts.iter().enumerate() {
                tokens.extend((index > 0).then(|| Token::gap(ARRAY_GAP)));
                if text.is_empty() && flags.contains(FieldFlags::INDEX_EMPTY) {
                    tokens.push(Token::term(terms.intern(b""), false));
                }
                self.analyzer.tokens(text, *options, language, |token| {
                    tokens.push(Token::term(terms.intern(token.term), token.is_derived));
                });
            }
        }
        let size = self.text.set(doc, &tokens, |occurrence| {
            let weight = text_fields[occurrence.text_field as usize].1.weight;
            (if occurrence.is_derived { weight * DERIVED_WEIGHT } else { weight } as u32).max(1)
        });
        self.total_length += u64::from(size.length);
        self.total_length -= u64::from(std::mem::replace(&mut details.size, size).length);
    }

    pub(super) fn remove(&mut self, key: &[u8]) {
        let Some(doc) = self.keys.id(key) else { return };
        self.note_change(doc);
        self.watchers.note_removal(doc);
        for (index, field) in self.fields.iter_mut().zip(&self.definition.fields) {
            index.set(field, doc, key, FieldValues::default(), Cause::Write);
        }
        self.text.remove(doc);
        self.total_length -= self.documents.remove(doc).map_or(0, |it| it.length.into());
        self.details.remove(doc);
        self.field_deadlines.set(doc, &[]);
        self.deadlines.remove(doc);
        self.payloads.remove(doc);
        self.keys.remove(doc);
    }

    fn note_change(&mut self, doc: DocId) {
        self.version += 1;
        self.watchers.note_change(doc, self);
    }

    /// Documents that rank the same come in this order, which is that of their last writes.
    #[inline]
    pub fn order(&self, doc: DocId) -> u64 {
        self.details.get(doc).map_or(0, |details| details.order)
    }

    pub(super) fn max_frequency(&self, doc: DocId) -> u32 {
        self.details.get(doc).map_or(0, |details| details.size.max_frequency)
    }

    #[inline]
    pub fn is_live(&self, doc: DocId, now: i64) -> bool {
        self.deadlines.get(doc).is_none_or(|deadline| *deadline >= now)
    }

    pub fn has(&self, flag: IndexFlags) -> bool {
        self.definition.flags.contains(flag)
    }

    /// The table of documents, without their keys.
    pub fn document_bytes(&self) -> usize {
        self.documents.heap_bytes()
            + self.details.heap_bytes()
            + self.payloads.heap_bytes()
            + self.deadlines.heap_bytes()
            + self.field_deadlines.heap_bytes()
    }

    pub fn heap_bytes(&self) -> usize {
        let fields = self.fields.iter().map(|field| field.content_bytes() + field.sort_bytes());
        self.keys.heap_bytes()
            + self.document_bytes()
            + self.text.heap_bytes()
            + fields.sum::<usize>()
    }

    /// About how many allocations it holds.
    pub fn free_effort(&self) -> usize {
        self.keys.len() * (1 + self.fields.len()) + self.text.terms.len()
    }
}
