//! What FT.PROFILE tells of a query's clauses.

use super::Matcher;
use super::clause::{Clause, Kind};
use crate::search::analysis::printable;
use crate::search::index::Index;

/// Its words are RediSearch's.
#[derive(Default)]
pub struct ClauseProfile {
    pub kind: &'static str,
    /// One more fact, with its name.
    pub detail: Option<(&'static str, Vec<u8>)>,
    /// Only a whole query is timed, as the clock takes longer to read than most clauses to test.
    pub nanos: Option<u64>,
    /// How many documents it was tested against. The terms of a union are not tested one by one.
    pub tests: Option<u64>,
    pub estimate: usize,
    pub children: Vec<ClauseProfile>,
    /// Whether its children are the terms that a pattern stands for.
    pub is_expansion: bool,
}

impl ClauseProfile {
    fn of(clause: &Clause, index: &Index) -> Self {
        let children = clause.children().iter().map(|child| Self::of(child, index)).collect();
        let (tests, estimate) = (Some(clause.tests), clause.estimate(index));
        let mut this = Self { tests, estimate, children, ..Self::default() };
        this.kind = match &clause.kind {
            Kind::Everything => "WILDCARD",
            Kind::Nothing => "EMPTY",
            Kind::All(..) => "INTERSECT",
            Kind::Any(_) => "UNION",
            Kind::Not(_) => "NOT",
            Kind::Optional(_) => "OPTIONAL",
            Kind::Values(test) => test.kind(),
            Kind::Terms(terms) => {
                let kind = if terms.is_text() { "TEXT" } else { "TAG" };
                let known = terms.names().map(|name| Self {
                    kind,
                    detail: Some((
                        "Term",
                        if terms.is_text() { printable(name) } else { name.into() },
                    )),
                    estimate: terms.source(index).document_count(name),
                    ..Self::default()
                });
                this.children.extend(known.filter(|term| term.estimate > 0));
                this.is_expansion = terms.has_patterns();
                match this.children.len() {
                    0 => "EMPTY",
                    1 if !this.is_expansion => return Self { tests, ..this.children.remove(0) },
                    _ => "UNION",
                }
            }
        };
        if this.kind == "UNION" {
            let is_tags = this.children.iter().all(|child| child.kind == "TAG");
            this.detail = Some(("Query type", (if is_tags { "TAG" } else { "UNION" }).into()));
        }
        this
    }
}

impl Matcher {
    /// Once it has ended, which has taken so long.
    pub fn profile(&self, index: &Index, nanos: u64) -> ClauseProfile {
        let (root, nanos) = (ClauseProfile::of(&self.root, index), Some(nanos));
        let Some(nearest) = &self.nearest else { return ClauseProfile { nanos, ..root } };
        let mode = match nearest.is_exhaustive() {
            _ if self.root.is_everything() => "STANDARD_KNN",
            true => "HYBRID_ADHOC_BF",
            false => "HYBRID_BATCHES",
        };
        ClauseProfile {
            kind: "VECTOR",
            detail: Some(("Vector search mode", mode.into())),
            nanos,
            estimate: self.found.hits.len(),
            children: Vec::from_iter((!self.root.is_everything()).then_some(root)),
            ..ClauseProfile::default()
        }
    }
}
