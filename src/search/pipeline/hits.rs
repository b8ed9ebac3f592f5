//! The first stage: a row for each match.

use super::{Context, Pulled, Row, Stage};
use crate::resp::Outcome;
use crate::search::expression::Column;
use crate::search::matching::Matches;
use crate::search::value::Value;

/// Where the rows of one query get what the matcher has worked out.
#[derive(Clone, Default)]
pub struct HitColumns {
    pub score: Option<Column>,
    /// In the order of the matcher's names for them.
    pub distances: Vec<Column>,
}

/// For each of the command's queries.
pub struct Hits(pub Vec<(Matches, HitColumns)>);

impl Stage for Hits {
    fn name(&self) -> &'static str {
        "Index"
    }

    fn finish(&mut self, total: &mut usize) {
        *total = self.0.iter().map(|(matches, _)| matches.len()).sum();
    }

    fn pull(&mut self, Context { view, .. }: &mut Context) -> Outcome<Pulled> {
        for (query, (matches, columns)) in (0..).zip(&mut self.0) {
            let Some(hit) = matches.next() else { continue };
            if view.is_removed(hit.doc) {
                return Ok(Pulled::Busy);
            }
            let order = view.order(hit.doc);
            let mut row = Row { doc: Some(hit.doc), order, query, ..Row::default() };
            columns.score.iter().for_each(|it| row.set(*it, Some(Value::Number(hit.score))));
            for (which, column) in columns.distances.iter().enumerate() {
                row.set(*column, matches.distance(which, hit.doc).map(Value::Number));
            }
            return Ok(Pulled::Row(row));
        }
        Ok(Pulled::Done)
    }
}
