//! What a path is compiled to.

use smallvec::SmallVec;

use super::functions::Function;
use crate::types::json::Node;

pub enum Expression {
    Query(Query),
    Literal(Node),
    Not(Box<Self>),
    All(Vec<Self>),
    Any(Vec<Self>),
    Relation(Relation, Box<[Self; 2]>),
    /// Worked from left to right.
    Arithmetic(Box<Self>, Vec<(Operator, Self)>),
    Call(Function, Vec<Self>),
}

pub struct Query {
    /// Whether it begins with `@`, not `$`.
    pub is_relative: bool,
    pub segments: Vec<Segment>,
}

pub struct Segment {
    /// Whether it comes after `..`.
    pub descends: bool,
    pub selectors: SmallVec<[Selector; 1]>,
}

pub type Name = SmallVec<[u8; 32]>;

pub enum Selector {
    Name(Name),
    Index(i64),
    Slice { start: Option<i64>, end: Option<i64>, step: i64 },
    Wildcard,
    Filter(Box<Expression>),
}

#[derive(Clone, Copy, PartialEq)]
pub enum Relation {
    Equal,
    Unequal,
    Less,
    AtMost,
    Greater,
    AtLeast,
    /// A regular expression matches a part of the string.
    Search,
    /// It matches the whole string.
    Match,
    In,
    NotIn,
    SubsetOf,
    AnyOf,
    NoneOf,
    Size,
    Empty,
}

#[derive(Clone, Copy)]
pub enum Operator {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
}
