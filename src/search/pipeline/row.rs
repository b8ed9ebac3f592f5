//! What flows through a pipeline.

use crate::search::DocId;
use crate::search::expression::Column;
use crate::search::value::Value;

#[derive(Default)]
pub struct Row {
    /// By column. A missing property is not the same as a null one.
    pub values: Vec<Option<Value>>,
    /// `None` for a group, and for a document of another shard.
    pub doc: Option<DocId>,
    /// It settles ties in a sort.
    pub order: u64,
    /// Which of the command's queries has found it.
    pub query: u8,
    /// Whether it is one shard's share of a group, with the states of its reducers.
    pub is_partial: bool,
    /// Whether its key may be on another shard too.
    pub is_unsettled: bool,
}

impl Row {
    pub fn get(&self, column: Column) -> Option<&Value> {
        self.values.get(column)?.as_ref()
    }

    pub fn set(&mut self, column: Column, value: Option<Value>) {
        if self.values.len() <= column {
            self.values.resize(column + 1, None);
        }
        self.values[column] = value;
    }

    pub fn heap_bytes(&self) -> usize {
        let held = self.values.iter().flatten().map(|value| value.bytes() - size_of::<Value>());
        held.fold(self.values.capacity() * size_of::<Value>(), usize::saturating_add)
    }
}

/// The properties that a row shows, and their names.
#[derive(Clone, Default)]
pub struct Layout {
    pub named: Vec<(Value, Column)>,
    /// It has a map of all the document's fields, for `LOAD *`.
    pub document: Option<Column>,
}

impl Layout {
    /// Names and values in turn.
    pub fn properties(&self, row: &Row) -> Vec<Value> {
        let mut pairs = Vec::with_capacity(2 * self.named.len());
        if let Some(Value::Map(fields)) = self.document.and_then(|column| row.get(column)) {
            let is_replaced = |name: &Value| self.named.iter().any(|(other, _)| other == name);
            pairs.extend(fields.chunks(2).filter(|pair| !is_replaced(&pair[0])).flatten().cloned());
        }
        for (name, column) in &self.named {
            pairs.extend(row.get(*column).into_iter().flat_map(|it| [name.clone(), it.clone()]));
        }
        pairs
    }
}
