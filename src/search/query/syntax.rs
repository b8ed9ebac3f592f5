//! A query as it was written, but with its parameters filled in and its stop words left out.

use std::borrow::Cow;
use std::ops::Bound;

use super::lexer::{Stars, can_be_escaped};
use super::{Circle, Relation};
use crate::search::schema::TextFields;

pub struct Written<'a> {
    /// There is none if the query has only stop words.
    pub root: Option<Clause<'a>>,
    /// KNN, with its count.
    pub nearest: Option<(usize, VectorClause<'a>)>,
}

pub struct Clause<'a> {
    pub kind: Kind<'a>,
    /// The fields that it names itself. Those of the clauses around it narrow them.
    pub fields: TextFields,
    pub attributes: Attributes,
}

/// Text is still escaped, and the names of fields are too.
pub enum Kind<'a> {
    Everything,
    Word(&'a [u8]),
    /// A word that is not expanded.
    Number(&'a [u8]),
    Phrase(&'a [u8]),
    Pattern(Form, &'a [u8]),
    Tags(&'a [u8], Vec<(Form, Cow<'a, [u8]>)>),
    Numbers(&'a [u8], Bound<f64>, Bound<f64>),
    Circle(&'a [u8], Circle, &'a [u8]),
    Shape(&'a [u8], Relation, &'a [u8]),
    /// With its radius.
    VectorRange(f64, Box<VectorClause<'a>>),
    Missing(&'a [u8]),
    All(Vec<Clause<'a>>),
    Any(Vec<Clause<'a>>),
    Not(Box<Clause<'a>>),
    Optional(Box<Clause<'a>>),
}

#[derive(Clone, Copy, PartialEq)]
pub enum Form {
    Exact,
    /// A tag that was written as several words.
    Words,
    Affix(Stars),
    Wildcard,
    Fuzzy(u8),
}

#[derive(Clone, Copy, Default, PartialEq)]
pub struct Attributes {
    pub weight: Option<f64>,
    pub slop: Option<u32>,
    pub is_in_order: Option<bool>,
    pub is_phonetic: Option<bool>,
}

pub struct VectorClause<'a> {
    pub field: &'a [u8],
    pub param: &'a [u8],
    pub vector: &'a [u8],
    pub options: Vec<(&'a [u8], &'a [u8])>,
    pub distance_name: Option<&'a [u8]>,
}

impl<'a> From<Kind<'a>> for Clause<'a> {
    fn from(kind: Kind<'a>) -> Self {
        Self { kind, fields: TextFields::MAX, attributes: Attributes::default() }
    }
}

/// Drops each backslash that is before punctuation or white space.
pub fn unescape(text: &[u8]) -> Cow<'_, [u8]> {
    if !text.contains(&b'\\') {
        return Cow::Borrowed(text);
    }
    let mut plain = Vec::with_capacity(text.len());
    let mut rest = text;
    loop {
        rest = match rest {
            [b'\\', byte, rest @ ..] if can_be_escaped(*byte) => {
                plain.push(*byte);
                rest
            }
            [byte, rest @ ..] => {
                plain.push(*byte);
                rest
            }
            [] => return Cow::Owned(plain),
        };
    }
}
