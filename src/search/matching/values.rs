//! The clauses that test a document's numbers, points, shape or vectors.

use std::ops::RangeInclusive;

use super::clause::END;
use crate::resp::{Error, Outcome};
use crate::search::DocId;
use crate::search::fields::Content;
use crate::search::fields::numbers::{Code, encode_range};
use crate::search::fields::points::Disc;
use crate::search::fields::shape::Shape;
use crate::search::fields::vector::Probe;
use crate::search::index::Index;
use crate::search::query::{NodeKind, Relation};
use crate::search::schema::FieldId;

/// So many documents can be listed and sorted within a step.
const MAX_LISTED: usize = 32 * 1024;
/// Listing a document takes about as long as passing over so many in a column.
const LISTING_COST: usize = 16;

pub const WRONG_FIELD: Error = Error::fixed("ERR The field is of another type");

enum Test {
    Numbers(RangeInclusive<Code>),
    Disc(Disc),
    Shape(Relation, Shape),
    Range { probe: Probe, radius: f64, epsilon: Option<f64>, name: Option<usize> },
    Missing,
}

pub struct ValueTest {
    field: FieldId,
    test: Test,
    /// The documents that may match, sorted, and how many of them have been passed. Without it,
    /// each document is tested.
    candidates: Option<(Vec<DocId>, usize)>,
    latest_distance: f64,
    /// Why some document could not be tested.
    pub error: Option<Error>,
}

impl ValueTest {
    /// What FT.PROFILE calls it.
    pub fn kind(&self) -> &'static str {
        match self.test {
            Test::Numbers(_) => "NUMERIC",
            Test::Disc(_) => "GEO",
            Test::Shape(..) => "GEOSHAPE",
            Test::Range { .. } => "METRIC - VECTOR DISTANCE",
            Test::Missing => "MISSING",
        }
    }

    pub fn new(kind: NodeKind, index: &Index, distance_names: &mut Vec<Vec<u8>>) -> Outcome<Self> {
        let content = |field: FieldId| &index.fields[field].content;
        let (field, test) = match kind {
            NodeKind::Numbers(field, min, max) => (field, Test::Numbers(encode_range(min, max))),
            NodeKind::Circle(field, circle) => (field, Test::Disc(Disc::new(circle))),
            NodeKind::Missing(field) => (field, Test::Missing),
            NodeKind::Shape(field, relation, text) if let Content::Shapes(it) = content(field) => {
                (field, Test::Shape(relation, it.parse(&text)?))
            }
            NodeKind::VectorRange(range) if let Content::Vectors(it) = content(range.field) => {
                let name = range.distance_name.is_some().then_some(distance_names.len());
                distance_names.extend(range.distance_name);
                let (probe, radius, epsilon) =
                    (it.probe(&range.vector)?, range.radius, range.epsilon);
                (range.field, Test::Range { probe, radius, epsilon, name })
            }
            _ => return Err(WRONG_FIELD),
        };
        Ok(Self { field, test, candidates: None, latest_distance: 0.0, error: None })
    }

    pub fn is_vector_range(&self) -> bool {
        matches!(self.test, Test::Range { .. })
    }

    pub fn is_costly(&self) -> bool {
        matches!(self.test, Test::Range { .. } | Test::Shape(..))
    }

    pub fn distance(&self) -> Option<(usize, f64)> {
        let Test::Range { name, .. } = self.test else { return None };
        Some((name?, self.latest_distance))
    }

    pub fn estimate(&self, index: &Index) -> usize {
        let field = &index.fields[self.field];
        match (&self.candidates, &self.test, &field.content) {
            (Some((docs, _)), ..) => docs.len(),
            (_, Test::Numbers(range), Content::Numbers(numbers)) => numbers.estimate(range),
            (_, Test::Disc(disc), Content::Points(points)) => points.estimate(&disc.codes),
            (_, Test::Missing, _) => field.missing.len() as usize,
            _ => index.keys.len(),
        }
    }

    /// Lists its candidates if that is quicker than testing each of `others` documents.
    pub fn plan(&mut self, index: &Index, others: usize) {
        /// Below this, measuring each distance is quicker than a walk of the graph, and exact.
        const FEW_VECTORS: usize = 1024;
        let others = others.min(index.keys.len());
        let is_few = || self.estimate(index) <= MAX_LISTED.min(others / LISTING_COST);
        let mut docs: Vec<_> = match (&self.test, &index.fields[self.field].content) {
            _ if self.candidates.is_some() || others == 0 => return,
            (Test::Numbers(range), Content::Numbers(numbers)) if is_few() => {
                numbers.range(range.clone()).map(|(_, doc)| doc).collect()
            }
            (Test::Disc(disc), Content::Points(points))
                if self.estimate(index) <= others.min(4 * MAX_LISTED) =>
            {
                points
                    .range(disc.codes.clone())
                    .filter(|it| disc.is_near(it.0))
                    .map(|it| it.1)
                    .collect()
            }
            (Test::Shape(relation, shape), Content::Shapes(shapes)) => {
                shapes.candidates(*relation, shape).iter().collect()
            }
            (Test::Range { probe, radius, epsilon, .. }, Content::Vectors(vectors))
                if others > FEW_VECTORS
                    && vectors.unlinked().len() <= MAX_LISTED as u64
                    && let Some(found) = vectors.in_range(probe, *radius, *epsilon) =>
            {
                found.into_iter().map(|(doc, _)| doc).chain(vectors.unlinked()).collect()
            }
            _ => return,
        };
        docs.sort_unstable();
        self.candidates = Some((docs, 0));
    }

    #[inline]
    pub fn lower_bound(&mut self, index: &Index, from: DocId) -> DocId {
        let field = &index.fields[self.field];
        let next = match (&mut self.candidates, &self.test, &field.content) {
            (Some((docs, passed)), ..) => {
                // A pass may start again, but most often it wants the next one.
                *passed += usize::from(docs.get(*passed).is_some_and(|doc| *doc < from));
                if docs.get(*passed).is_some_and(|doc| *doc < from)
                    || docs[..*passed].last().is_some_and(|doc| *doc >= from)
                {
                    *passed = docs.partition_point(|doc| *doc < from);
                }
                docs.get(*passed).copied()
            }
            (_, Test::Numbers(range), Content::Numbers(numbers)) => numbers.skip_to(from, range),
            (_, Test::Disc(disc), Content::Points(points)) => points.skip_to(from, &disc.codes),
            (_, Test::Missing, _) => field.missing.range(from..).next(),
            _ => Some(from),
        };
        next.unwrap_or(END)
    }

    #[inline]
    pub fn matches(&mut self, index: &Index, doc: DocId) -> bool {
        let field = &index.fields[self.field];
        match (&self.test, &field.content) {
            (Test::Numbers(range), Content::Numbers(all)) => {
                all.of(doc).any(|it| range.contains(&it))
            }
            (Test::Disc(disc), Content::Points(all)) => all.of(doc).any(|it| disc.contains(it)),
            (Test::Shape(relation, shape), Content::Shapes(all)) => {
                all.matches(doc, *relation, shape).map_err(|error| self.error = Some(error))
                    == Ok(true)
            }
            (Test::Range { probe, radius, .. }, Content::Vectors(all)) => {
                self.latest_distance = all.distance(probe, doc).unwrap_or(f64::NAN);
                self.latest_distance <= *radius
            }
            (Test::Missing, _) => field.missing.contains(doc),
            _ => false,
        }
    }
}
