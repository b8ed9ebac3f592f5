//! VSIM.

use super::{BAD_VECTOR, MAX_EFFORT, Stored, dimension_mismatch, is_finite, positive, vector};
use crate::commands::prelude::*;
use crate::text::excerpt;
use crate::text::number::{parse_f64, parse_i64};
use crate::types::hnsw::{Filter, Neighbour};
use crate::types::vector_set::{Expression, VectorSet};

#[derive(Default)]
struct Options {
    count: usize,
    effort: usize,
    /// The most by which a result's similarity may be under 1.
    epsilon: f64,
    filter: Option<Expression>,
    filter_effort: Option<usize>,
    is_exact: bool,
    with_scores: bool,
    with_attributes: bool,
}

impl Options {
    fn parse(args: &mut Args) -> Outcome<Self> {
        let mut this = Self { count: 10, effort: 100, epsilon: 1.0, ..Self::default() };
        while let Some(option) = args.keyword() {
            let invalid = || Error::new(format!("invalid {}", &*option));
            match (&*option, args.is_done()) {
                ("WITHSCORES", _) => this.with_scores = true,
                ("WITHATTRIBS", _) => this.with_attributes = true,
                ("TRUTH", _) => this.is_exact = true,
                // A search leaves the executor by what it will cost, whatever the client prefers.
                ("NOTHREAD", _) => {}
                ("COUNT", false) => this.count = positive(args, usize::MAX).ok_or_else(invalid)?,
                ("EF", false) => this.effort = positive(args, MAX_EFFORT).ok_or_else(invalid)?,
                ("EPSILON", false) => {
                    this.epsilon =
                        parse_f64(args.bytes()?).filter(|it| *it > 0.0).ok_or_else(invalid)?;
                }
                ("FILTER-EF", false) => {
                    let effort = parse_i64(args.bytes()?).and_then(|it| usize::try_from(it).ok());
                    let effort = effort.ok_or_else(invalid)?;
                    this.filter_effort = Some(if effort == 0 { usize::MAX } else { effort });
                }
                ("FILTER", false) => {
                    let compiled = Expression::compile(args.bytes()?).map_err(|near| {
                        Error::new(format!(
                            "syntax error in FILTER expression near: {}",
                            excerpt(near, 128)
                        ))
                    });
                    this.filter = Some(compiled?);
                }
                _ => return Err(Error::new("syntax error in VSIM command")),
            }
        }
        Ok(this)
    }

    fn filter_effort(&self) -> usize {
        self.filter_effort.unwrap_or(self.count.saturating_mul(100))
    }

    /// In the terms of [`Reply::expect_work`], where an element takes some 50 ns.
    fn work(&self, set: &VectorSet) -> usize {
        const BYTES_PER_ELEMENT: usize = 1024;
        let steps =
            self.filter.as_ref().map_or(self.effort.max(self.count), |_| self.filter_effort());
        let met = if self.is_exact { usize::MAX } else { steps.saturating_mul(set.m) };
        let each = set.graph.vector(0).len() / BYTES_PER_ELEMENT
            + self.filter.as_ref().map_or(1, |filter| 4 + filter.cost() / 8);
        met.min(set.count()).saturating_mul(each)
    }

    fn search(&self, set: &VectorSet, query: &[u8]) -> Vec<Neighbour> {
        let mut accepts = |node| {
            let both = self.filter.as_ref().zip(set.element(node).attributes());
            both.is_some_and(|(filter, attributes)| filter.matches(attributes))
        };
        let filter = self
            .filter
            .is_some()
            .then_some(Filter { accepts: &mut accepts, effort: self.filter_effort() });
        let mut found = if self.is_exact {
            set.graph.search_exactly(query, self.count, filter)
        } else {
            set.graph.search(query, self.effort.max(self.count), filter)
        };
        found.truncate(self.count);
        found.retain(|it| 1.0 - set.space.similarity(it.distance()) <= self.epsilon);
        found
    }

    fn reply(&self, reply: &mut Reply, set: &VectorSet, found: &[Neighbour]) -> Outcome {
        let extras = usize::from(self.with_scores) + usize::from(self.with_attributes);
        let is_map = reply.is_resp3() && extras > 0;
        if is_map { reply.map(found.len()) } else { reply.array(found.len() * (1 + extras)) }?;
        for neighbour in found {
            let element = set.element(neighbour.node());
            reply.bulk(element.name())?;
            if is_map && extras == 2 {
                reply.array(2)?;
            }
            if self.with_scores {
                reply.double(set.space.similarity(neighbour.distance()))?;
            }
            if self.with_attributes {
                reply.bulk_or_null(element.attributes())?;
            }
        }
        Ok(())
    }
}

/// Reads the query, and gives it in the form in which the set stores vectors.
fn query(args: &mut Args, set: &VectorSet) -> Outcome<Vec<u8>> {
    if args.eat("ELE") {
        let node = set.find(args.bytes()?).ok_or(Error::new("element not found in set"))?;
        // Quantising has changed its length a little, which this puts right.
        let vector = set.space.decode(set.graph.vector(node), set.element(node).length);
        return Ok(set.space.encode(&vector).0);
    }
    let mut vector = vector(args).filter(|it| is_finite(it)).ok_or(BAD_VECTOR)?;
    if set.space.projected_dimensions() == Some(vector.len()) {
        vector = set.space.project(vector);
    }
    if vector.len() != set.space.dimensions {
        return Err(dimension_mismatch(vector.len(), set));
    }
    Ok(set.space.encode(&vector).0)
}

fn vsim(call: &mut Call) -> Outcome {
    let Some(set) = call.db.get::<Stored>(call.args.key()?)? else { return call.reply.array(0) };
    let query = query(&mut call.args, set)?;
    let options = Options::parse(&mut call.args)?;
    call.reply.expect_work(options.work(set))?;
    options.reply(&mut call.reply, set, &options.search(set, &query))
}

#[rustfmt::skip]
pub fn commands() -> Vec<Command> {
    vec![
        Command::new("vsim", -4, vsim, READONLY).key(1, RO | ACCESS)
            .doc("8.0.0", "O(log N), or O(N) with TRUTH", "key <ELE element | FP32 blob | VALUES count:int number:double...> [WITHSCORES] [WITHATTRIBS] [COUNT results:int] [EPSILON delta:double] [EF effort:int] [FILTER expression] [FILTER-EF steps:int] [TRUTH] [NOTHREAD]", "Lists the elements whose vectors are most like a given one."),
    ]
}
