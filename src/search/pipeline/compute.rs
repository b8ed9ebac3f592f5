//! APPLY and FILTER, and the FILTER of an index.

use super::load::{FieldLoader, JsonForm};
use super::{Context, Role, Row, Stage};
use crate::resp::Outcome;
use crate::search::expression::{Column, Expression, Names};
use crate::search::schema::Definition;
use crate::search::source::Source;
use crate::search::value::Value;

pub struct Apply(pub Expression, pub Column);

impl Stage for Apply {
    fn name(&self) -> &'static str {
        "Projector"
    }

    fn role(&self) -> Role {
        Role::Maps
    }

    fn push(&mut self, mut row: Row, context: &mut Context) -> Outcome<Option<Row>> {
        row.set(self.1, self.0.evaluate(&row.values)?);
        context.memory.check(row.heap_bytes()).map(|()| Some(row))
    }
}

pub struct Filter(pub Expression);

impl Stage for Filter {
    fn name(&self) -> &'static str {
        "Filter"
    }

    fn role(&self) -> Role {
        Role::Filters
    }

    fn push(&mut self, row: Row, context: &mut Context) -> Outcome<Option<Row>> {
        let passes = self.0.holds_for(&row.values)?;
        *context.total = context.total.saturating_sub(usize::from(!passes));
        Ok(passes.then_some(row))
    }
}

/// Says which documents an index takes.
pub struct DocumentFilter {
    expression: Expression,
    /// By column. `None` stands for the key.
    loaders: Vec<Option<FieldLoader>>,
}

/// The properties that an index's filter names, by column.
#[derive(Default)]
struct Properties(indexmap::IndexSet<Vec<u8>, crate::types::KeyedHash>);

impl Names for Properties {
    fn property(&mut self, name: &[u8]) -> Outcome<Column> {
        Ok(self.0.insert_full(name.into()).0)
    }

    fn parameter(&self, _: &[u8]) -> Option<Value> {
        None
    }

    fn matched_terms(&mut self) -> Option<Column> {
        None
    }
}

impl DocumentFilter {
    /// `None` if the index has no filter.
    pub fn of(definition: &Definition) -> Option<Outcome<Self>> {
        definition.filter.as_ref().map(|text| Self::new(text, definition))
    }

    fn new(text: &[u8], definition: &Definition) -> Outcome<Self> {
        let mut names = Properties::default();
        let expression = Expression::parse(text, &mut names)?;
        let loaders = names.0.iter().map(|name| {
            (name != b"__key").then(|| FieldLoader::new(name, definition, JsonForm::FirstMatch))
        });
        Ok(Self { expression, loaders: loaders.collect() })
    }

    pub fn accepts(&self, key: &[u8], source: Source) -> Outcome<bool> {
        let values = self.loaders.iter().map(|loader| match loader {
            Some(loader) => loader.read(source),
            None => Some(Value::string(key)),
        });
        self.expression.holds_for(&smallvec::SmallVec::<[_; 4]>::from_iter(values))
    }
}
