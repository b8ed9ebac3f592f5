//! A query's tree, ready to be tested against one document after another.

use super::phrase::{PhraseSearch, Words};
use super::proximity::are_close;
use super::terms::Terms;
use super::values::ValueTest;
use crate::resp::{Error, Outcome};
use crate::search::DocId;
use crate::search::fields::inverted::TermId;
use crate::search::index::Index;
use crate::search::query::{Node, NodeKind, Proximity};
use crate::search::schema::{FieldFlags, IndexFlags};
use crate::search::view::Deadline;

/// Greater than every document's id.
pub const END: DocId = DocId::MAX;
const IN_A_ROW: Proximity = Proximity { slop: Some(0), is_in_order: true };

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Access {
    /// Each document comes after the last. Only then can a match be scored.
    InOrder,
    Random,
}

pub enum Kind {
    Everything,
    Nothing,
    Terms(Terms),
    Values(Box<ValueTest>),
    /// With the children's places, from the one that has the fewest matches on.
    All(Vec<Clause>, Vec<usize>, Option<Proximity>),
    Any(Vec<Clause>),
    Not(Box<Clause>),
    Optional(Box<Clause>),
}

pub struct Clause {
    pub kind: Kind,
    pub weight: f64,
    /// The outcome of the latest test.
    pub is_match: bool,
    pub tests: u64,
    /// For a phrase that no other clause narrows down.
    phrase: Option<Box<PhraseSearch>>,
}

impl Clause {
    pub fn new(node: Node, index: &Index, distance_names: &mut Vec<Vec<u8>>) -> Outcome<Self> {
        let mut clauses = |nodes: Vec<Node>| -> Outcome<Vec<Self>> {
            // In a debug build, `collect` would take more stack than the deepest query leaves.
            let mut clauses = Vec::with_capacity(nodes.len());
            for node in nodes {
                clauses.push(Self::new(node, index, distance_names)?);
            }
            Ok(clauses)
        };
        let kind = match node.kind {
            NodeKind::Everything => Kind::Everything,
            NodeKind::Nothing => Kind::Nothing,
            NodeKind::Numbers(field, ..) | NodeKind::Circle(field, _)
                if index.definition().fields[field].flags.contains(FieldFlags::NO_INDEX) =>
            {
                Kind::Nothing
            }
            NodeKind::Term(fields, terms) => {
                Kind::Terms(Terms::of_text(index, fields, terms, None))
            }
            NodeKind::TermPattern(fields, pattern) => {
                Kind::Terms(Terms::of_text(index, fields, Vec::new(), Some(pattern)))
            }
            NodeKind::Tags(field, patterns) => Kind::Terms(Terms::of_tags(field, patterns)),
            NodeKind::All(nodes, proximity) => {
                let proximity = proximity.filter(|_| !index.has(IndexFlags::NO_OFFSETS));
                let order = (0..nodes.len()).collect();
                Kind::All(clauses(nodes)?, order, proximity)
            }
            NodeKind::Any(nodes) => Kind::Any(clauses(nodes)?),
            NodeKind::Not(node) => Kind::Not(Self::new(*node, index, distance_names)?.into()),
            NodeKind::Optional(node) => {
                Kind::Optional(Self::new(*node, index, distance_names)?.into())
            }
            kind => Kind::Values(ValueTest::new(kind, index, distance_names)?.into()),
        };
        Ok(Self { kind, weight: node.weight, is_match: false, tests: 0, phrase: None })
    }

    pub fn is_everything(&self) -> bool {
        matches!(self.kind, Kind::Everything)
    }

    pub fn children(&self) -> &[Self] {
        match &self.kind {
            Kind::All(children, ..) | Kind::Any(children) => children,
            Kind::Not(child) | Kind::Optional(child) => std::slice::from_ref(child),
            _ => &[],
        }
    }

    pub fn for_each_terms(&mut self, visit: &mut impl FnMut(&mut Terms)) {
        match &mut self.kind {
            Kind::Terms(terms) => visit(terms),
            Kind::All(children, ..) | Kind::Any(children) => {
                children.iter_mut().for_each(|child| child.for_each_terms(visit));
            }
            Kind::Not(child) | Kind::Optional(child) => child.for_each_terms(visit),
            _ => {}
        }
    }

    pub fn any_terms(&self, test: &impl Fn(&Terms) -> bool) -> bool {
        matches!(&self.kind, Kind::Terms(terms) if test(terms))
            || self.children().iter().any(|child| child.any_terms(test))
    }

    pub fn error(&self) -> Option<Error> {
        match &self.kind {
            Kind::Values(test) => test.error.clone(),
            _ => self.children().iter().find_map(Self::error),
        }
    }

    /// Roughly what testing a document may take, in lookups.
    pub fn cost(&self) -> usize {
        let is_costly = match &self.kind {
            Kind::Values(test) => test.is_costly(),
            kind => matches!(kind, Kind::All(_, _, Some(_))),
        };
        self.children().iter().map(Self::cost).sum::<usize>() + if is_costly { 100 } else { 1 }
    }

    /// About how many documents match. It errs on the high side.
    pub fn estimate(&self, index: &Index) -> usize {
        let (all, estimates) =
            (index.keys.len(), self.children().iter().map(|it| it.estimate(index)));
        match &self.kind {
            Kind::Everything | Kind::Not(_) | Kind::Optional(_) => all,
            Kind::Nothing => 0,
            Kind::Terms(terms) => terms.estimate().min(all),
            Kind::Values(test) => test.estimate(index).min(all),
            Kind::All(..) => estimates.min().unwrap_or(all),
            Kind::Any(_) => estimates.sum::<usize>().min(all),
        }
    }

    /// Chooses how to skip documents, given that other clauses leave about `others` of them.
    pub fn plan(&mut self, index: &Index, others: usize, deadline: &Deadline) {
        match &mut self.kind {
            Kind::Values(test) if deadline.has_time_now() => test.plan(index, others),
            Kind::All(children, order, proximity) => {
                let estimates: Vec<_> =
                    children.iter().map(|child| child.estimate(index)).collect();
                order.sort_by_key(|place| estimates[*place]);
                let is_leading = estimates.iter().any(|estimate| *estimate <= others);
                self.phrase = (is_leading && *proximity == Some(IN_A_ROW)).then(Box::default);
                let mut left = others;
                for place in order {
                    children[*place].plan(index, left, deadline);
                    left = left.min(children[*place].estimate(index));
                }
            }
            Kind::Any(children) => {
                children.iter_mut().for_each(|it| it.plan(index, others, deadline))
            }
            _ => {}
        }
    }

    /// No document from `from` up to the one returned matches.
    #[inline]
    pub fn lower_bound(&mut self, index: &Index, from: DocId) -> DocId {
        match &mut self.kind {
            Kind::Terms(terms) => terms.seek(index, from),
            Kind::Values(test) => test.lower_bound(index, from),
            Kind::Everything | Kind::Not(_) | Kind::Optional(_) => from,
            Kind::Nothing => END,
            _ => self.lower_bound_of_children(index, from),
        }
    }

    fn lower_bound_of_children(&mut self, index: &Index, from: DocId) -> DocId {
        match &mut self.kind {
            Kind::All(children, ..)
                if let Some(phrase) = &mut self.phrase
                    && let Some(doc) = phrase.lower_bound(index, from, || words_of(children)) =>
            {
                doc
            }
            Kind::All(children, order, _) => {
                order.iter().fold(from, |from, place| children[*place].lower_bound(index, from))
            }
            Kind::Any(children) => {
                children.iter_mut().map(|child| child.lower_bound(index, from)).min().unwrap_or(END)
            }
            _ => from,
        }
    }

    #[inline]
    pub fn matches(&mut self, index: &Index, doc: DocId, access: Access) -> bool {
        self.tests += 1;
        self.is_match = match &mut self.kind {
            Kind::Terms(terms) if access == Access::InOrder => terms.seek(index, doc) == doc,
            Kind::Terms(terms) => terms.positions(index, doc).next().is_some(),
            Kind::Values(test) => test.matches(index, doc),
            Kind::Everything => true,
            _ => self.children_match(index, doc, access),
        };
        self.is_match
    }

    fn children_match(&mut self, index: &Index, doc: DocId, access: Access) -> bool {
        match &mut self.kind {
            Kind::All(children, order, proximity) => {
                order.iter().all(|place| children[*place].matches(index, doc, access))
                    && proximity.is_none_or(|it| lie_close(children, it, index, doc))
            }
            // Each child is tested, as each adds to the score.
            Kind::Any(children) => children
                .iter_mut()
                .fold(false, |any, child| child.matches(index, doc, access) | any),
            Kind::Not(child) => !child.matches(index, doc, access),
            Kind::Optional(child) => child.matches(index, doc, access) | true,
            _ => false,
        }
    }

    /// Visits the clauses without children that have a part in the latest match.
    pub fn for_each_match(&self, visit: &mut impl FnMut(&Kind)) {
        match &self.kind {
            _ if !self.is_match => {}
            Kind::Not(_) => {}
            Kind::All(..) | Kind::Any(_) | Kind::Optional(_) => {
                self.children().iter().for_each(|child| child.for_each_match(visit));
            }
            kind => visit(kind),
        }
    }

    /// The named distances of the latest match.
    pub fn distances(&self, visit: &mut impl FnMut(usize, f64)) {
        self.for_each_match(&mut |kind| {
            if let Kind::Values(test) = kind
                && let Some((name, distance)) = test.distance()
            {
                visit(name, distance);
            }
        });
    }
}

fn word_of(clause: &Clause) -> Option<(TermId, bool)> {
    if let Kind::Terms(terms) = &clause.kind { terms.only_word() } else { None }
}

fn words_of(clauses: &[Clause]) -> Option<Words> {
    clauses.iter().map(|clause| Some(word_of(clause)?.0)).collect()
}

/// The clauses have just matched the document.
fn lie_close(clauses: &[Clause], proximity: Proximity, index: &Index, doc: DocId) -> bool {
    // A plain phrase needs no lists of positions, except to tell which fields it is in.
    if proximity == IN_A_ROW
        && let Some(words) = words_of(clauses)
    {
        let is_found = index.text.has_phrase(doc, &words);
        if !is_found || clauses.iter().filter_map(word_of).all(|(_, in_any_field)| in_any_field) {
            return is_found;
        }
    }
    are_close(&positions_of(clauses, index, doc), proximity)
}

/// For each clause whose latest match was in the text, its positions there, in order.
pub fn positions_of(clauses: &[Clause], index: &Index, doc: DocId) -> Vec<Vec<u32>> {
    let positions = clauses.iter().map(|clause| {
        let mut positions = Vec::new();
        clause.for_each_match(&mut |kind| match kind {
            Kind::Terms(terms) if terms.is_text() => positions.extend(terms.positions(index, doc)),
            _ => {}
        });
        positions.sort_unstable();
        positions.dedup();
        positions
    });
    positions.filter(|positions| !positions.is_empty()).collect()
}
