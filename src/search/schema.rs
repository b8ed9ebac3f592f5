//! What FT.CREATE says of an index.

use bitflags::bitflags;

use super::fields::vector::MAX_DIMENSIONS;
use crate::settings::Choice;
use crate::text::excerpt;

pub const MAX_FIELDS: usize = 1024;
pub const MAX_TEXT_FIELDS: usize = 128;
/// The most text fields of an index without [`IndexFlags::MAX_TEXT_FIELDS`].
const FEW_TEXT_FIELDS: usize = 32;

/// A field's position in [`Definition::fields`]. FT.ALTER only appends, so it never changes.
pub type FieldId = usize;

/// A set of text fields, with a bit for each, in the order of the schema.
pub type TextFields = u128;

#[derive(Clone, Debug, PartialEq)]
pub struct Definition {
    pub name: Vec<u8>,
    pub key_type: KeyType,
    /// There is at least one. The empty prefix covers every key.
    pub prefixes: Vec<Vec<u8>>,
    /// An expression that a document must satisfy to be indexed.
    pub filter: Option<Vec<u8>>,
    pub language: Language,
    pub score: f64,
    /// The hash fields or JSON paths from which a document may give its own language, score and
    /// payload.
    pub language_field: Option<Vec<u8>>,
    pub score_field: Option<Vec<u8>>,
    pub payload_field: Option<Vec<u8>>,
    pub flags: IndexFlags,
    /// The index and its documents go after so many seconds without use.
    pub idle_seconds: Option<u64>,
    /// `None` stands for the default list.
    pub stop_words: Option<Vec<Vec<u8>>>,
    pub fields: Vec<Field>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeyType {
    Hash,
    Json,
}

bitflags! {
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct IndexFlags: u8 {
        const NO_OFFSETS = 1;
        const NO_HIGHLIGHT = 1 << 1;
        const NO_FIELDS = 1 << 2;
        const NO_FREQUENCIES = 1 << 3;
        const MAX_TEXT_FIELDS = 1 << 4;
        const SKIP_INITIAL_SCAN = 1 << 5;
        const INDEX_ALL = 1 << 6;
    }

    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct FieldFlags: u8 {
        const SORTABLE = 1;
        /// A sortable value is kept as it is, not in lower case.
        const UNNORMALISED = 1 << 1;
        const NO_INDEX = 1 << 2;
        const INDEX_EMPTY = 1 << 3;
        const INDEX_MISSING = 1 << 4;
        const SUFFIX_TRIE = 1 << 5;
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Field {
    /// A hash's field, or a JSON path.
    pub identifier: Vec<u8>,
    /// What queries call it.
    pub name: Vec<u8>,
    pub kind: FieldKind,
    pub flags: FieldFlags,
}

#[derive(Clone, Debug, PartialEq)]
pub enum FieldKind {
    Text(TextOptions),
    Tag(TagOptions),
    Numeric,
    Geo,
    GeoShape(Coordinates),
    Vector(VectorOptions),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct TextOptions {
    pub weight: f64,
    pub is_stemmed: bool,
    pub is_phonetic: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TagOptions {
    /// A JSON string is one tag unless a separator is given.
    pub separator: Option<u8>,
    pub is_case_sensitive: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Coordinates {
    Flat,
    Spherical,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct VectorOptions {
    pub element: ElementType,
    pub dimensions: usize,
    pub metric: Metric,
    /// `None` for FLAT.
    pub graph: Option<GraphOptions>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct GraphOptions {
    pub m: usize,
    pub ef_construction: usize,
    pub ef_runtime: usize,
    pub epsilon: f64,
    pub vamana: Option<VamanaOptions>,
}

impl GraphOptions {
    pub const DEFAULT: Self =
        Self { m: 16, ef_construction: 200, ef_runtime: 10, epsilon: 0.01, vamana: None };
}

/// A field of the algorithm SVS-VAMANA has the same graph as one of HNSW, and whole vectors. These
/// are kept only for FT.INFO and for files.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct VamanaOptions {
    /// Twice `m`, or one less.
    pub max_degree: usize,
    /// One of [`Self::COMPRESSIONS`].
    pub compression: Option<(&'static str, u64)>,
    pub training_threshold: usize,
    pub reduced_dimensions: usize,
}

impl VamanaOptions {
    /// Each name, with its number in files.
    pub const COMPRESSIONS: &[(&str, u64)] = &[
        ("GlobalSQ8", 1),
        ("LVQ4", 4),
        ("LVQ8", 8),
        ("LVQ4x4", 0x404),
        ("LVQ4x8", 0x804),
        ("LeanVec4x8", 0x1_0804),
        ("LeanVec8x8", 0x1_0808),
    ];
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ElementType {
    Float32,
    Float64,
    Float16,
    BFloat16,
    Int8,
    UInt8,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Metric {
    L2,
    InnerProduct,
    Cosine,
}

// Each list of words is in the order of the numbers that files have for them.

impl Choice for KeyType {
    const WORDS: &[(&str, Self)] = &[("HASH", Self::Hash), ("JSON", Self::Json)];
}

impl Choice for Coordinates {
    const WORDS: &[(&str, Self)] = &[("FLAT", Self::Flat), ("SPHERICAL", Self::Spherical)];
}

impl Choice for ElementType {
    const WORDS: &[(&str, Self)] = &[
        ("FLOAT32", Self::Float32),
        ("FLOAT64", Self::Float64),
        ("BFLOAT16", Self::BFloat16),
        ("FLOAT16", Self::Float16),
        ("INT8", Self::Int8),
        ("UINT8", Self::UInt8),
    ];
}

impl Choice for Metric {
    const WORDS: &[(&str, Self)] =
        &[("L2", Self::L2), ("IP", Self::InnerProduct), ("COSINE", Self::Cosine)];
}

impl IndexFlags {
    /// Those that FT.INFO lists.
    pub fn words(self) -> impl Iterator<Item = &'static str> {
        let words = [
            (Self::NO_FREQUENCIES, "NOFREQS"),
            (Self::NO_FIELDS, "NOFIELDS"),
            (Self::NO_OFFSETS, "NOOFFSETS"),
            (Self::NO_HIGHLIGHT, "NOHL"),
            (Self::MAX_TEXT_FIELDS, "MAXTEXTFIELDS"),
        ];
        words.into_iter().filter(move |(flag, _)| self.contains(*flag)).map(|(_, word)| word)
    }
}

impl FieldKind {
    pub fn word(&self) -> &'static str {
        match self {
            Self::Text(_) => "TEXT",
            Self::Tag(_) => "TAG",
            Self::Numeric => "NUMERIC",
            Self::Geo => "GEO",
            Self::GeoShape(_) => "GEOSHAPE",
            Self::Vector(_) => "VECTOR",
        }
    }
}

impl VectorOptions {
    fn check(&self) -> Result<(), String> {
        let graph = self.graph.unwrap_or(GraphOptions::DEFAULT);
        let is_float = matches!(self.element, ElementType::Float32 | ElementType::Float16);
        if !(1..=MAX_DIMENSIONS).contains(&self.dimensions) {
            return Err(format!("A vector is limited to {MAX_DIMENSIONS} dimensions"));
        }
        Err(match graph.vamana {
            _ if graph.m.min(graph.ef_construction).min(graph.ef_runtime) == 0
                || !(0.0..=f64::MAX).contains(&graph.epsilon) =>
            {
                "An option of a vector field is outside acceptable bounds"
            }
            Some(_) if !is_float => "SVS-VAMANA supports only the types FLOAT16 and FLOAT32",
            _ => return Ok(()),
        }
        .into())
    }

    pub fn algorithm(&self) -> &'static str {
        self.graph.map_or("FLAT", |it| if it.vamana.is_some() { "SVS-VAMANA" } else { "HNSW" })
    }
}

/// An index into [`Language::NAMES`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Language(u8);

impl Language {
    #[rustfmt::skip]
    const NAMES: &[&str] = &[
        "english", "arabic", "armenian", "basque", "catalan", "chinese", "danish", "dutch",
        "finnish", "french", "german", "greek", "hindi", "hungarian", "indonesian", "irish",
        "italian", "lithuanian", "nepali", "norwegian", "portuguese", "romanian", "russian",
        "serbian", "spanish", "swedish", "tamil", "turkish", "yiddish", "malay", "tagalog",
    ];

    pub const CHINESE: Self = Self(5);

    pub fn parse(name: &[u8]) -> Option<Self> {
        let index = Self::NAMES.iter().position(|it| name.eq_ignore_ascii_case(it.as_bytes()))?;
        Some(Self(index as u8))
    }

    pub fn name(self) -> &'static str {
        Self::NAMES[usize::from(self.0)]
    }
}

impl Definition {
    /// An index of all keys of one type, with no fields yet.
    pub fn new(name: &[u8], key_type: KeyType) -> Self {
        Self {
            name: name.into(),
            key_type,
            prefixes: vec![Vec::new()],
            filter: None,
            language: Language::default(),
            score: 1.0,
            language_field: None,
            score_field: None,
            payload_field: None,
            flags: IndexFlags::empty(),
            idle_seconds: None,
            stop_words: None,
            fields: Vec::new(),
        }
    }

    /// Checks the limits and the rules that span fields, for a command and a file alike.
    pub fn check(&self) -> Result<(), String> {
        let text_fields = self.text_fields().count();
        if self.fields.is_empty() || self.fields.len() > MAX_FIELDS {
            return Err(format!("Schema is limited to {MAX_FIELDS} fields"));
        } else if text_fields > MAX_TEXT_FIELDS {
            return Err(format!("Schema is limited to {MAX_TEXT_FIELDS} TEXT fields"));
        } else if !(0.0..=1.0).contains(&self.score)
            || self.text_fields().any(|(_, text)| !text.weight.is_finite())
        {
            return Err("Invalid score or weight".into());
        }
        let mut names = std::collections::BTreeSet::new();
        self.fields.iter().try_for_each(|field| match field.kind {
            _ if !names.insert(&field.name) => {
                Err(format!("Duplicate field in schema - {}", excerpt(&field.name, 256)))
            }
            FieldKind::Vector(vector) => vector.check(),
            _ => Ok(()),
        })
    }

    /// Whether it needs [`IndexFlags::MAX_TEXT_FIELDS`].
    pub fn has_many_text_fields(&self) -> bool {
        let is_indexed = |id: &FieldId| !self.fields[*id].flags.contains(FieldFlags::NO_INDEX);
        self.text_fields().map(|(id, _)| id).filter(is_indexed).count() > FEW_TEXT_FIELDS
    }

    pub fn field(&self, name: &[u8]) -> Option<(FieldId, &Field)> {
        self.fields.iter().enumerate().find(|(_, field)| field.name == name)
    }

    /// The text fields, in the order of their bits in [`TextFields`].
    pub fn text_fields(&self) -> impl Iterator<Item = (FieldId, TextOptions)> {
        self.fields.iter().enumerate().filter_map(|(id, field)| match field.kind {
            FieldKind::Text(options) => Some((id, options)),
            _ => None,
        })
    }

    /// It is empty for a field of another kind.
    pub fn text_bit(&self, field: FieldId) -> TextFields {
        self.text_fields().position(|(id, _)| id == field).map_or(0, |place| 1 << place)
    }
}
