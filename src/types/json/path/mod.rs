//! Paths: RedisJSON's dialect of JSONPath, with what RFC 9535 has beyond it, and the legacy syntax.

mod budget;
mod expression;
mod functions;
mod parser;
mod patterns;
mod select;
mod syntax;

use std::fmt;

pub use budget::Budget;
pub use expression::Item;
use select::Evaluator;
pub use select::{Location, Matches};
use smallvec::SmallVec;
use syntax::{Expression, Segment, Selector};

use super::ValueRef;

const MAX_LEN: usize = 64 * 1024;
/// How many filters, parentheses, calls and literals may be inside one another.
const MAX_NESTING: usize = 32;

#[derive(Clone, Debug, PartialEq)]
pub enum PathError {
    /// The path as it was read, the offset in it, and what may stand there.
    Syntax(String, usize, &'static str),
    TooLong,
    TooDeep,
    PatternTooLarge,
    TooManySteps,
    TooManyMatches,
    /// See [`Budget::interrupting_after`].
    Interrupted,
    /// The path computes a value, where the places of values are needed.
    Projection,
}

impl fmt::Display for PathError {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Syntax(path, at, expected) => {
                const SHOWN: usize = 256;
                let before = &path[path.ceil_char_boundary(at.saturating_sub(SHOWN))..*at];
                let after = &path[*at..path.floor_char_boundary(at + SHOWN)];
                let arrow = if after.is_empty() { "<<<<----" } else { "---->>>> " };
                write!(f, "Error occurred on position {at}, \"{before} {arrow}{after}\", ")?;
                write!(f, "expected one of the following: {expected}.")
            }
            Self::TooLong => write!(f, "the path is longer than {MAX_LEN} bytes"),
            Self::TooDeep => write!(f, "the path is nested more than {MAX_NESTING} levels deep"),
            Self::PatternTooLarge => f.write_str("a regular expression in the path is too large"),
            Self::TooManySteps | Self::Interrupted => {
                f.write_str("the path takes too many steps for this document")
            }
            Self::TooManyMatches => f.write_str("the path has too many matches for this document"),
            Self::Projection => f.write_str("a path that computes a value cannot be written to"),
        }
    }
}

/// A compiled path.
pub struct Path {
    expression: Expression,
    is_legacy: bool,
}

/// The values that a path gives.
pub type Selection<'a> = SmallVec<[Item<'a>; 1]>;

/// How a path ends that names one place, step by step.
pub enum LastStep<'a> {
    Name(&'a [u8]),
    Index,
}

impl Path {
    pub fn parse(text: &[u8]) -> Result<Self, PathError> {
        if text.len() > MAX_LEN {
            return Err(PathError::TooLong);
        }
        let text = str::from_utf8(text).map_err(|error| {
            let shown = String::from_utf8_lossy(text).into_owned();
            PathError::Syntax(shown, error.valid_up_to(), "UTF-8")
        })?;
        let standard =
            || parser::parse(text).map(|expression| Self { expression, is_legacy: false });
        if !Self::looks_legacy(text.as_bytes()) {
            return standard();
        }
        // What is no legacy path may compute a value, as `length($.a)` does.
        match parser::parse_query(&Self::with_root(text)) {
            Ok(expression) => Ok(Self { expression, is_legacy: true }),
            Err(error) if text.contains('$') => standard().map_err(|other| match other {
                PathError::Syntax(..) => error,
                limit => limit,
            }),
            Err(error) => Err(error),
        }
    }

    /// What to take a path for that cannot be compiled.
    pub fn looks_legacy(text: &[u8]) -> bool {
        !matches!(text, b"$" | [b'$', b'.' | b'[', ..] | [b'-' | b'+', b'$', ..])
    }

    /// A legacy path as JSONPath.
    pub fn with_root(legacy: &str) -> String {
        match legacy {
            "." => "$".into(),
            _ if legacy.starts_with('.') => ["$", legacy].concat(),
            _ => ["$.", legacy].concat(),
        }
    }

    /// Whether it is in the syntax with which commands reply with one value, not a list.
    pub fn is_legacy(&self) -> bool {
        self.is_legacy
    }

    fn segments(&self) -> Result<&[Segment], PathError> {
        match &self.expression {
            Expression::Query(query) => Ok(&query.segments),
            _ => Err(PathError::Projection),
        }
    }

    pub fn is_root(&self) -> bool {
        self.segments().is_ok_and(<[_]>::is_empty)
    }

    /// The values that it selects from a document, or computes.
    pub fn select<'a>(
        &'a self,
        root: ValueRef<'a>,
        budget: &mut Budget,
    ) -> Result<Selection<'a>, PathError> {
        Ok(Evaluator::new(root, budget).evaluate(&self.expression, root)?.into_items())
    }

    /// The values that it selects, with their places.
    pub fn locate<'a>(
        &'a self,
        root: ValueRef<'a>,
        budget: &mut Budget,
    ) -> Result<Matches<'a>, PathError> {
        Evaluator::new(root, budget).locate(self.segments()?)
    }

    /// Like [`Self::locate`], without the last step.
    pub fn locate_parent<'a>(
        &'a self,
        root: ValueRef<'a>,
        budget: &mut Budget,
    ) -> Result<Matches<'a>, PathError> {
        let segments = self.segments()?;
        Evaluator::new(root, budget).locate(&segments[..segments.len().saturating_sub(1)])
    }

    /// `None` for the root, and for a path that has anything but single names and indexes.
    pub fn last_step(&self) -> Option<LastStep<'_>> {
        self.segments().ok()?.iter().try_fold(None, |_, segment| match &segment.selectors[..] {
            _ if segment.descends => None,
            [Selector::Name(name)] => Some(Some(LastStep::Name(name))),
            [Selector::Index(_)] => Some(Some(LastStep::Index)),
            _ => None,
        })?
    }
}
