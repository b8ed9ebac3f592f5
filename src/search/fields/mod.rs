//! What an index keeps for each kind of field.

pub mod inverted;
pub mod numbers;
pub mod points;
pub mod shape;
pub mod vector;

use std::borrow::Cow;

use inverted::{InvertedIndex, Token};
use numbers::{Code, Numbers, decode_number};
use shape::{Shape, ShapeIndex};
use smallvec::SmallVec;
use vector::VectorIndex;

use super::analysis::{fold_case, split_tags};
use super::index::Cause;
use super::schema::{Field, FieldFlags, FieldKind};
use super::store::Column;
use super::{DocId, DocSet};

pub type Texts<'a> = SmallVec<[&'a [u8]; 1]>;

/// What one document has in one field, read and checked.
#[derive(Default)]
pub struct FieldValues<'a> {
    pub is_missing: bool,
    /// Texts, tags, and points as they were written.
    pub texts: Texts<'a>,
    pub codes: SmallVec<[Code; 1]>,
    pub vectors: Cow<'a, [u8]>,
    pub shape: Option<Box<Shape>>,
}

pub enum Content {
    /// All text fields share one inverted index.
    Text,
    Tags(InvertedIndex),
    Numbers(Numbers),
    Points(Numbers),
    Shapes(ShapeIndex),
    Vectors(Box<VectorIndex>),
}

/// The documents that could not be indexed.
#[derive(Clone, Default)]
pub struct Failures {
    pub count: u64,
    pub last_error: String,
    pub last_key: Vec<u8>,
}

impl Failures {
    pub(super) fn note(&mut self, key: &[u8], error: &str) {
        *self = Self { count: self.count + 1, last_error: error.into(), last_key: key.into() };
    }
}

#[derive(Clone, Debug, PartialEq, PartialOrd)]
pub enum SortValue<'a> {
    Number(f64),
    Text(Cow<'a, [u8]>),
}

impl SortValue<'_> {
    pub fn into_owned(self) -> SortValue<'static> {
        match self {
            Self::Number(number) => SortValue::Number(number),
            Self::Text(text) => SortValue::Text(text.into_owned().into()),
        }
    }

    pub fn borrowed(&self) -> SortValue<'_> {
        match self {
            Self::Number(number) => SortValue::Number(*number),
            Self::Text(text) => SortValue::Text(Cow::Borrowed(text)),
        }
    }
}

pub struct FieldIndex {
    pub content: Content,
    /// Kept only under INDEXMISSING.
    pub missing: DocSet,
    pub failures: Failures,
    sort_texts: Column<Box<[u8]>>,
    sort_text_bytes: usize,
}

impl FieldIndex {
    pub(super) fn new(field: &Field) -> Self {
        let content = match field.kind {
            FieldKind::Text(_) => Content::Text,
            FieldKind::Tag(_) => Content::Tags(InvertedIndex::default()),
            FieldKind::Numeric => Content::Numbers(Numbers::default()),
            FieldKind::Geo => Content::Points(Numbers::default()),
            FieldKind::GeoShape(coordinates) => Content::Shapes(ShapeIndex::new(coordinates)),
            FieldKind::Vector(options) => Content::Vectors(VectorIndex::new(options).into()),
        };
        let (missing, failures, sort_texts) = Default::default();
        Self { content, missing, failures, sort_texts, sort_text_bytes: 0 }
    }

    /// The default values remove the document.
    pub(super) fn set(
        &mut self,
        field: &Field,
        doc: DocId,
        key: &[u8],
        values: FieldValues,
        cause: Cause,
    ) {
        if values.is_missing && field.flags.contains(FieldFlags::INDEX_MISSING) {
            self.missing.insert(doc);
        } else {
            self.missing.remove(doc);
        }
        if field.flags.contains(FieldFlags::SORTABLE) {
            self.set_sort_text(field, doc, values.texts.first().copied());
        }
        match (&mut self.content, &field.kind) {
            (Content::Numbers(numbers) | Content::Points(numbers), _) => {
                numbers.set(doc, &values.codes)
            }
            _ if field.flags.contains(FieldFlags::NO_INDEX) => {}
            (Content::Tags(tags), FieldKind::Tag(options)) => {
                let mut tokens = SmallVec::<[Token; 8]>::new();
                for text in &values.texts {
                    split_tags(text, *options, |tag| {
                        if !tag.is_empty() || field.flags.contains(FieldFlags::INDEX_EMPTY) {
                            tokens.push(Token::term(tags.terms.intern(tag), false));
                        }
                    });
                }
                tags.set(doc, &tokens, |_| 1);
            }
            (Content::Shapes(shapes), _) => match values.shape {
                Some(shape) => shapes.set(doc, *shape),
                None => shapes.remove(doc),
            },
            (Content::Vectors(vectors), _) if values.vectors.is_empty() => vectors.remove(doc),
            (Content::Vectors(vectors), _) if cause == Cause::Scan => {
                vectors.set_unlinked(doc, key, &values.vectors);
            }
            (Content::Vectors(vectors), _) => vectors.set(doc, key, &values.vectors),
            (Content::Text | Content::Tags(_), _) => {}
        }
    }

    fn set_sort_text(&mut self, field: &Field, doc: DocId, text: Option<&[u8]>) {
        let is_kept = field.flags.contains(FieldFlags::UNNORMALISED);
        let text = text.map(|text| if is_kept { text.into() } else { fold_case(text) });
        self.sort_text_bytes += text.as_ref().map_or(0, |text| text.len());
        let old = self.sort_texts.replace(doc, text.map(Box::from));
        self.sort_text_bytes -= old.map_or(0, |text| text.len());
    }

    /// Any numeric field has one, and other fields if they are SORTABLE.
    #[inline]
    pub fn sort_value(&self, doc: DocId) -> Option<SortValue<'_>> {
        match &self.content {
            Content::Numbers(numbers) => {
                numbers.first(doc).map(decode_number).map(SortValue::Number)
            }
            _ => self.sort_texts.get(doc).map(|text| SortValue::Text(Cow::Borrowed(text))),
        }
    }

    pub fn sort_bytes(&self) -> usize {
        self.sort_texts.heap_bytes() + self.sort_text_bytes
    }

    pub fn content_bytes(&self) -> usize {
        match &self.content {
            Content::Text => 0,
            Content::Tags(tags) => tags.heap_bytes(),
            Content::Numbers(numbers) | Content::Points(numbers) => numbers.heap_bytes(),
            Content::Shapes(shapes) => shapes.heap_bytes(),
            Content::Vectors(vectors) => vectors.heap_bytes(),
        }
    }
}
