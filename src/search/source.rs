//! Reading a field's values out of a hash or a JSON document.

use smallvec::SmallVec;

use super::fields::numbers::encode_number;
use super::fields::points::parse_point;
use super::fields::{Content, FieldValues};
use super::schema::{Field, FieldFlags, FieldKind, KeyType, VectorOptions};
use crate::text::excerpt;
use crate::text::number::parse_f64;
use crate::types::json::{Budget, Item, Json, Path, ValueRef, View};
use crate::types::{Entry, Hash, Stored};

/// A key's value, as a document.
#[derive(Clone, Copy)]
pub enum Source<'a> {
    /// With the Unix millisecond by which its fields' deadlines are judged.
    Hash(&'a Hash, i64),
    Json(&'a Json),
}

impl<'a> Source<'a> {
    pub fn of(entry: &'a Entry, key_type: KeyType, now: i64) -> Option<Self> {
        match key_type {
            KeyType::Hash => Hash::of(entry.object()?).map(|hash| Self::Hash(hash, now)),
            KeyType::Json => Json::of(entry.object()?).map(Self::Json),
        }
    }
}

/// A hash's field or a compiled JSON path.
pub enum Selector {
    Field(Vec<u8>),
    /// One that does not compile selects nothing.
    Path(Option<Path>),
}

pub enum Selected<'a> {
    Nothing,
    Bytes(&'a [u8]),
    /// At least one.
    Json(SmallVec<[ValueRef<'a>; 1]>),
}

impl Selector {
    pub fn new(identifier: &[u8], key_type: KeyType) -> Self {
        match key_type {
            KeyType::Hash => Self::Field(identifier.into()),
            KeyType::Json => Self::Path(Path::parse(identifier).ok()),
        }
    }

    pub fn select<'a>(&'a self, source: Source<'a>) -> Selected<'a> {
        let found = match (self, source) {
            (Self::Field(name), Source::Hash(hash, now)) => {
                hash.get_live(name, now).map(|field| Selected::Bytes(field.value.bytes()))
            }
            (Self::Path(Some(path)), Source::Json(json)) => {
                let mut budget = Budget::default();
                budget.allow_for(json.root());
                let items = path.select(json.root(), &mut budget).unwrap_or_default().into_iter();
                let stored = |item| if let Item::Stored(value) = item { Some(value) } else { None };
                let values: SmallVec<_> = items.filter_map(stored).collect();
                (!values.is_empty()).then_some(Selected::Json(values))
            }
            _ => None,
        };
        found.unwrap_or(Selected::Nothing)
    }

    pub fn text<'a>(&'a self, source: Source<'a>) -> Option<&'a [u8]> {
        match self.select(source) {
            Selected::Bytes(bytes) => Some(bytes),
            Selected::Json(values) if let View::String(text) = values[0].view() => Some(text),
            _ => None,
        }
    }

    pub fn number(&self, source: Source) -> Option<f64> {
        match self.select(source) {
            Selected::Bytes(bytes) => parse_f64(bytes),
            Selected::Json(values) if let View::Number(it) = values[0].view() => Some(it.to_f64()),
            _ => None,
        }
    }
}

/// The error is why the document cannot be indexed.
pub(super) fn read_field<'a>(
    selected: Selected<'a>,
    field: &Field,
    content: &Content,
) -> Result<FieldValues<'a>, String> {
    let mut values = FieldValues::default();
    match (selected, &field.kind) {
        (Selected::Nothing, _) => values.is_missing = true,
        (Selected::Bytes(text), FieldKind::Numeric) => {
            let invalid = || format!("Invalid numeric value: '{}'", excerpt(text, 128));
            values.codes.push(encode_number(parse_f64(text).ok_or_else(invalid)?));
        }
        (Selected::Bytes(blob), FieldKind::Vector(options)) => {
            let (size, expected) = (blob.len(), options.vector_bytes());
            if size != expected {
                return Err(format!(
                    "Could not add vector with blob size {size} (expected size {expected})"
                ));
            }
            values.vectors = blob.into();
        }
        (Selected::Bytes(text), _) => values.texts.push(text),
        (Selected::Json(found), kind) => read_json(&found, kind, &mut values)?,
    }
    match content {
        Content::Points(_) => {
            values.codes =
                values.texts.iter().map(|it| parse_point(it)).collect::<Result<_, _>>()?;
        }
        Content::Shapes(shapes) if !field.flags.contains(FieldFlags::NO_INDEX) => {
            let shape = values.texts.first().map(|text| shapes.parse(text)).transpose();
            values.shape = shape
                .map_err(|error| {
                    error.text().replacen("querying geoshape index", "indexing geoshape", 1)
                })?
                .map(Box::new);
        }
        _ => {}
    }
    Ok(values)
}

fn read_json<'a>(
    found: &[ValueRef<'a>],
    kind: &FieldKind,
    values: &mut FieldValues<'a>,
) -> Result<(), String> {
    use FieldKind::*;
    let wrong_type = |reason| Err(format!("Invalid JSON type: {reason}"));
    let mut add = |value: &ValueRef<'a>| -> Result<(), String> {
        match (value.view(), kind) {
            (View::Null, _) => {}
            (_, Vector(options)) => read_vector(*value, options, values.vectors.to_mut())?,
            (View::Number(number), Numeric) => values.codes.push(encode_number(number.to_f64())),
            (_, Numeric) => return Err("NUMERIC fields can only contain numeric or nulls".into()),
            (View::String(text), _) => values.texts.push(text),
            (View::Bool(true), Tag(_)) => values.texts.push(b"true"),
            (View::Bool(false), Tag(_)) => values.texts.push(b"false"),
            _ => return Err("TEXT/TAG fields can only contain strings or nulls".into()),
        }
        Ok(())
    };
    let [only] = found else { return found.iter().try_for_each(add) };
    match (only.view(), kind) {
        (View::String(_), Numeric | Vector(_)) => {
            wrong_type("String type can represent only TEXT, TAG, GEO or GEOMETRY field")
        }
        (View::Number(_), Numeric) | (View::Bool(_), Tag(_)) | (View::Array(_), Vector(_)) => {
            add(only)
        }
        (View::Number(_), _) => wrong_type("Numeric type can represent only NUMERIC field"),
        (View::Bool(_), _) => wrong_type("Boolean type can be represent only TAG field"),
        (View::Object(_), _) => wrong_type("Object type can represent only GEOMETRY fields"),
        (View::Array(_), GeoShape(_)) => wrong_type("Array type cannot represent GEOMETRY field"),
        (View::Array(_), _) => only.values().try_for_each(|value| add(&value)),
        (View::Null | View::String(_), _) => add(only),
    }
}

fn read_vector(array: ValueRef, options: &VectorOptions, out: &mut Vec<u8>) -> Result<(), String> {
    match array.view() {
        View::Array(len) if len == options.dimensions => {}
        View::Array(0) => return Err("Empty array for vector field on JSON document".into()),
        View::Array(len) => {
            return Err(format!(
                "Invalid vector length. Expected {}, got {len}",
                options.dimensions
            ));
        }
        _ => return Err("A vector must be an array of numbers".into()),
    }
    out.reserve(options.vector_bytes());
    let wrong = array.values().position(|value| {
        !matches!(value.view(), View::Number(number) if options.element.push(number.to_f64(), out))
    });
    wrong.map_or(Ok(()), |index| Err(format!("Invalid vector element at index {index}")))
}
