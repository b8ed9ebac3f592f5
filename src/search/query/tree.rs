//! A parsed query. Its fields are resolved, its parameters filled in, and its terms normalised and
//! expanded by stemming, sound and synonyms. Only the terms that a pattern stands for are left open.

use std::ops::Bound;

use crate::search::schema::{FieldId, TextFields};

#[derive(Clone, Debug, PartialEq)]
pub struct Query {
    /// With KNN, this is its filter.
    pub root: Node,
    pub nearest: Option<Nearest>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Node {
    pub kind: NodeKind,
    /// What its score is multiplied by.
    pub weight: f64,
}

#[derive(Clone, Debug, PartialEq)]
pub enum NodeKind {
    Everything,
    Nothing,
    /// The first is what was typed, and the rest are its expansions. Each is spelt as in the index.
    Term(TextFields, Vec<Vec<u8>>),
    TermPattern(TextFields, Pattern),
    /// Any of these tags. They are in lower case, unless the field is case-sensitive.
    Tags(FieldId, Vec<Pattern>),
    Numbers(FieldId, Bound<f64>, Bound<f64>),
    Circle(FieldId, Circle),
    /// The shape is in well-known text.
    Shape(FieldId, Relation, Vec<u8>),
    VectorRange(VectorRange),
    Missing(FieldId),
    All(Vec<Node>, Option<Proximity>),
    Any(Vec<Node>),
    Not(Box<Node>),
    /// It adds to the score, but need not match.
    Optional(Box<Node>),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Pattern {
    Exact(Vec<u8>),
    Prefix(Vec<u8>),
    Suffix(Vec<u8>),
    Infix(Vec<u8>),
    /// With `*`, `?`, and `\` to escape them.
    Wildcard(Vec<u8>),
    /// Within so many edits.
    Fuzzy(Vec<u8>, u8),
}

/// How close the terms must be. A quoted phrase is in order, with a slop of 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Proximity {
    /// The most other terms that may lie among them. `None` allows any number.
    pub slop: Option<u32>,
    pub is_in_order: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Circle {
    pub longitude: f64,
    pub latitude: f64,
    pub radius: f64,
    pub metres_per_unit: f64,
}

/// How a document's shape lies to the query's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Relation {
    Within,
    Contains,
    Intersects,
    Disjoint,
}

#[derive(Clone, Debug, PartialEq)]
pub struct VectorRange {
    pub field: FieldId,
    pub vector: Vec<u8>,
    pub radius: f64,
    pub epsilon: Option<f64>,
    /// The name under which results show their distance.
    pub distance_name: Option<Vec<u8>>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Nearest {
    pub field: FieldId,
    pub vector: Vec<u8>,
    pub count: usize,
    pub ef_runtime: Option<usize>,
    /// `HYBRID_POLICY ADHOC_BF`: compare with every document that passes the filter.
    pub is_exhaustive: bool,
    pub distance_name: Vec<u8>,
}

impl From<NodeKind> for Node {
    fn from(kind: NodeKind) -> Self {
        Self { kind, weight: 1.0 }
    }
}
