//! FT.HYBRID's fusion of the best rows by text with the best by vector.

use std::collections::BTreeMap;

use super::memory::tree_entry_bytes;
use super::{Context, Pulled, Row, Stage};
use crate::resp::Outcome;
use crate::search::expression::Column;
use crate::search::schema::Metric;
use crate::search::value::Value;

#[derive(Clone, Copy)]
pub enum Fusion {
    /// Reciprocal rank fusion, with its constant.
    Ranks(f64),
    /// The weights of the text's score and of the vector's similarity.
    Linear([f64; 2]),
}

#[derive(Clone, Copy)]
pub struct FuseColumns {
    pub key: Column,
    pub text_score: Column,
    pub distance: Column,
    pub similarity: Column,
    pub score: Column,
}

/// It takes the rows of each of the two queries in their order.
pub struct Fuse {
    fusion: Fusion,
    metric: Metric,
    columns: FuseColumns,
    ranks: [f64; 2],
    /// By key, each with the memory that it takes.
    rows: BTreeMap<Value, (Row, usize)>,
}

impl Fuse {
    pub fn new(fusion: Fusion, metric: Metric, columns: FuseColumns) -> Self {
        Self { fusion, metric, columns, ranks: [0.0; 2], rows: BTreeMap::new() }
    }
}

impl Stage for Fuse {
    fn name(&self) -> &'static str {
        "Hybrid Merger"
    }

    fn push(&mut self, mut row: Row, context: &mut Context) -> Outcome<Option<Row>> {
        let (columns, list) = (self.columns, usize::from(row.query > 0));
        let number = |row: &Row, column| row.get(column).and_then(Value::to_number);
        let distance = number(&row, columns.distance);
        let similarity = distance.map(|distance| match self.metric {
            Metric::L2 => 1.0 / (1.0 + distance),
            Metric::Cosine | Metric::InnerProduct => 1.0 - distance / 2.0,
        });
        self.ranks[list] += 1.0;
        let score = match self.fusion {
            Fusion::Ranks(constant) => 1.0 / (constant + self.ranks[list]),
            Fusion::Linear(weights) => {
                weights[list] * similarity.or(number(&row, columns.text_score)).unwrap_or(0.0)
            }
        };
        let key = row.get(columns.key).cloned().unwrap_or(Value::Null);
        let bytes = row.heap_bytes() + tree_entry_bytes::<(Value, Row, usize)>(self.rows.len());
        if !self.rows.contains_key(&key) {
            context.memory.hold(bytes)?;
        }
        row.query = 0;
        let (row, _) = self.rows.entry(key).or_insert((row, bytes));
        let score = score + number(row, columns.score).unwrap_or(0.0);
        row.set(columns.score, Some(Value::Number(score)));
        row.set(columns.distance, distance.map(Value::Number));
        row.set(columns.similarity, similarity.map(Value::Number));
        Ok(None)
    }

    fn finish(&mut self, total: &mut usize) {
        *total = self.rows.len();
    }

    fn pull(&mut self, context: &mut Context) -> Outcome<Pulled> {
        let Some((_, (row, bytes))) = self.rows.pop_first() else { return Ok(Pulled::Done) };
        context.memory.release(bytes);
        Ok(Pulled::Row(row))
    }
}
