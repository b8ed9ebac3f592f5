//! Reading properties out of documents.

use super::terms::QueryTerms;
use super::{Context, Role, Row, Stage};
use crate::resp::Outcome;
use crate::search::expression::Column;
use crate::search::fields::SortValue;
use crate::search::schema::{Definition, FieldFlags, FieldId, FieldKind, KeyType};
use crate::search::source::{Selected, Selector, Source};
use crate::search::value::Value;
use crate::text::number::parse_f64;
use crate::types::json::{self, ValueRef};

/// What a row shows for a JSON path.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum JsonForm {
    #[default]
    FirstMatch,
    /// A JSON array of all matches, from dialect 3 on.
    AllMatches,
    /// The same in RESP3's own types.
    Expanded,
}

pub enum Loader {
    Key,
    Sortable(FieldId),
    Field(FieldLoader),
    /// A map of all of a hash's fields.
    Hash,
    MatchedTerms(QueryTerms),
}

pub struct FieldLoader {
    selector: Selector,
    is_numeric: bool,
    is_sortable: bool,
    json_form: JsonForm,
}

impl FieldLoader {
    /// `name` is that of a field in the schema, or else a hash's field or a JSON path.
    pub fn new(name: &[u8], definition: &Definition, json_form: JsonForm) -> Self {
        let field = definition.field(name).map(|(_, field)| field);
        let selector = match (field, definition.key_type) {
            (None, KeyType::Json) if !name.starts_with(b"$") => Selector::Path(None),
            (_, key_type) => Selector::new(field.map_or(name, |it| &it.identifier), key_type),
        };
        Self {
            selector,
            is_numeric: field.is_some_and(|field| field.kind == FieldKind::Numeric),
            is_sortable: field.is_some_and(|field| field.flags.contains(FieldFlags::SORTABLE)),
            json_form,
        }
    }

    /// A hash's number then stays the text that it is.
    pub fn keeping_text(self) -> Self {
        Self { is_numeric: false, ..self }
    }

    pub fn read(&self, source: Source) -> Option<Value> {
        let matches = match self.selector.select(source) {
            Selected::Nothing => return None,
            Selected::Bytes(text) => {
                let number = self.is_numeric.then(|| parse_f64(text)).flatten();
                return Some(number.map_or_else(|| Value::string(text), Value::Number));
            }
            Selected::Json(matches) => matches,
        };
        let is_scalar = !matches!(matches[0].view(), json::View::Array(_) | json::View::Object(_));
        let first = flat(matches[0]);
        let shown = match self.json_form {
            JsonForm::FirstMatch => return Some(first),
            _ if self.is_sortable && is_scalar && matches.len() == 1 => return Some(first),
            JsonForm::AllMatches => {
                let texts: Vec<_> = matches.iter().map(|value| value.to_text()).collect();
                Value::string(&[b"[", &texts.join(&b',')[..], b"]"].concat())
            }
            JsonForm::Expanded => matches.into_iter().map(expanded).collect(),
        };
        Some(Value::selection(first, shown))
    }
}

/// An array or an object becomes its JSON text.
fn flat(value: ValueRef) -> Value {
    match value.view() {
        json::View::Null => Value::Null,
        json::View::Bool(is_true) => is_true.into(),
        json::View::Number(number) => Value::Number(number.to_f64()),
        json::View::String(text) => Value::string(text),
        json::View::Array(_) | json::View::Object(_) => Value::string(&value.to_text()),
    }
}

fn expanded(value: ValueRef) -> Value {
    match value.view() {
        json::View::Array(_) => value.values().map(expanded).collect(),
        json::View::Object(_) => {
            let members = value.items().flat_map(|(name, it)| [Value::string(name), expanded(it)]);
            Value::Map(Vec::from_iter(members).into())
        }
        _ => flat(value),
    }
}

pub struct Load(pub Vec<(Column, Loader)>);

impl Stage for Load {
    fn name(&self) -> &'static str {
        "Loader"
    }

    fn role(&self) -> Role {
        Role::Loads
    }

    fn push(&mut self, mut row: Row, context: &mut Context) -> Outcome<Option<Row>> {
        let view = context.view;
        let Some(doc) = row.doc.filter(|doc| !view.is_removed(*doc)) else { return Ok(None) };
        let (mut found, mut bytes) = (None, 0);
        let mut source = || *found.get_or_insert_with(|| view.source(doc));
        for (column, loader) in &self.0 {
            let value = match loader {
                Loader::Key => Some(Value::string(view.key(doc))),
                Loader::Sortable(field) => view.sort_value(doc, *field).map(|value| match value {
                    SortValue::Number(number) => Value::Number(number),
                    SortValue::Text(text) => Value::string(&text[..]),
                }),
                Loader::Field(field) => source().and_then(|source| field.read(source)),
                Loader::Hash => source().and_then(all_fields),
                Loader::MatchedTerms(terms) => source().map(|it| terms.found_in(it, view.index)),
            };
            bytes += value.as_ref().map_or(0, Value::bytes);
            context.memory.check(bytes)?;
            row.set(*column, value);
        }
        Ok(Some(row))
    }
}

fn all_fields(source: Source) -> Option<Value> {
    let Source::Hash(hash, now) = source else { return None };
    let live = hash.iter().filter(|field| field.is_live(now));
    let pairs = live.flat_map(|field| [Value::string(field.name), Value::string(field.value)]);
    Some(Value::Map(Vec::from_iter(pairs).into()))
}
