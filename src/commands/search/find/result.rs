//! What FT.SEARCH shows of one document.

use super::highlights::Highlights;
use super::request::{Extras, SearchRequest};
use crate::commands::prelude::*;
use crate::commands::search::arguments::error;
use crate::search::DocId;
use crate::search::fields::SortValue;
use crate::search::matching::{Explanation, Hit, Matches};
use crate::search::pipeline::{FieldLoader, JsonForm, Shape, write_value};
use crate::search::schema::{Definition, FieldFlags, FieldId, FieldKind, KeyType};
use crate::search::source::Source;
use crate::search::value::Value;
use crate::search::view::View;
use crate::text::excerpt;
use crate::text::number::format_f64;

/// Where a value to show or to sort by comes from.
pub enum Property {
    Key,
    /// By the place of its name.
    Distance(usize),
    Sortable(FieldId),
    Field(FieldLoader),
}

impl Property {
    fn new(name: &[u8], distances: &[Vec<u8>], definition: &Definition, form: JsonForm) -> Self {
        match distances.iter().position(|it| it == name) {
            Some(place) => Self::Distance(place),
            None if name == b"__key" && definition.field(name).is_none() => Self::Key,
            None => Self::Field(FieldLoader::new(name, definition, form)),
        }
    }

    pub fn to_sort_by(
        name: &[u8],
        distances: &[Vec<u8>],
        definition: &Definition,
    ) -> Outcome<Self> {
        match (Self::new(name, distances, definition, JsonForm::FirstMatch), definition.field(name))
        {
            (Self::Field(_), None) => Err(error(format_args!(
                "Property `{}` not loaded nor in schema",
                excerpt(name, 128)
            ))),
            (Self::Field(_), Some((id, field)))
                if field.kind == FieldKind::Numeric
                    || field.flags.contains(FieldFlags::SORTABLE) =>
            {
                Ok(Self::Sortable(id))
            }
            (property, _) => Ok(property),
        }
    }

    #[inline]
    pub fn sort_value<'a>(
        &self,
        doc: DocId,
        matches: &Matches,
        view: &View<'a>,
    ) -> Option<SortValue<'a>> {
        match self {
            Self::Key => Some(SortValue::Text(view.key(doc).into())),
            Self::Distance(place) => matches.distance(*place, doc).map(SortValue::Number),
            Self::Sortable(field) => view.sort_value(doc, *field),
            Self::Field(field) => match field.read(view.source(doc)?)? {
                Value::Number(number) => Some(SortValue::Number(number)),
                value => Some(SortValue::Text(value.as_bytes()?.to_vec().into())),
            },
        }
    }
}

pub struct ResultFormat {
    extras: Extras,
    has_content: bool,
    /// With the field of the schema that each is.
    named: Vec<(Vec<u8>, Property, Option<FieldId>)>,
    highlights: Option<Highlights>,
    /// Whether all of a hash's fields follow those.
    has_whole_hash: bool,
    pub json_form: JsonForm,
}

impl ResultFormat {
    pub fn new(
        request: &SearchRequest,
        highlights: Option<Highlights>,
        distances: &[Vec<u8>],
        definition: &Definition,
        json_form: JsonForm,
    ) -> Self {
        let is_json = definition.key_type == KeyType::Json;
        let sort = request.sort.map(|(name, _)| name);
        let is_distance = |name: &[u8]| distances.iter().any(|it| it == name);
        let whole = || {
            let rest =
                sort.filter(|it| !is_distance(it)).into_iter().chain(is_json.then_some(&b"$"[..]));
            distances.iter().map(Vec::as_slice).chain(rest).map(|name| (name, name)).collect()
        };
        let has_whole_hash = request.fields.is_none() && !is_json;
        let mut fields = request.fields.clone().unwrap_or_else(whole);
        // As in Redis, for clients that go by position.
        fields.sort_by_key(|(_, name)| (!is_distance(name), sort != Some(name)));
        let named = fields.into_iter().map(|(it, name)| {
            let property = match Property::new(it, distances, definition, json_form) {
                Property::Field(field) if has_whole_hash => Property::Field(field.keeping_text()),
                property => property,
            };
            let field = highlights.as_ref().and_then(|_| {
                definition.field(it).map(|it| it.0).or_else(|| text_field_at(it, definition))
            });
            (name.into(), property, field)
        });
        Self {
            extras: request.extras,
            has_content: request.has_content,
            named: named.collect(),
            highlights,
            has_whole_hash,
            json_form,
        }
    }

    /// How many items a result is, in the array of all results.
    pub fn items(&self, reply: &Reply) -> usize {
        if reply.is_resp3() { 1 } else { self.parts() }
    }

    fn parts(&self) -> usize {
        let Extras { score, payload, sort_key, .. } = self.extras;
        [true, score, payload, sort_key, self.has_content].into_iter().map(usize::from).sum()
    }

    pub fn write(
        &self,
        reply: &mut Reply,
        Hit { doc, score }: Hit,
        sort: Option<&Property>,
        matches: &mut Matches,
        view: &View,
    ) -> Outcome {
        let label =
            |reply: &mut Reply, name| if reply.is_resp3() { reply.status(name) } else { Ok(()) };
        if reply.is_resp3() {
            reply.map(self.parts() + 1)?;
        }
        label(reply, "id")?;
        reply.bulk(view.key(doc))?;
        if self.extras.score {
            label(reply, "score")?;
            if self.extras.explanation {
                reply.array(2)?;
                reply.double(score)?;
                write_explanation(reply, &matches.explain(view.index, doc))?;
            } else {
                reply.double(score)?;
            }
        }
        if self.extras.payload {
            label(reply, "payload")?;
            reply.bulk_or_null(view.payload(doc))?;
        }
        if self.extras.sort_key {
            label(reply, "sortkey")?;
            let text =
                sort.and_then(|it| it.sort_value(doc, matches, view)).map(|value| match value {
                    SortValue::Number(number) => [b"#", &format_f64(number)[..]].concat(),
                    SortValue::Text(text) => [b"$", &text[..]].concat(),
                });
            reply.bulk_or_null(text.as_ref())?;
        }
        if self.has_content {
            label(reply, "extra_attributes")?;
            self.write_fields(reply, doc, matches, view)?;
        }
        if reply.is_resp3() {
            reply.status("values")?;
            reply.array(0)?;
        }
        Ok(())
    }

    fn write_fields(
        &self,
        reply: &mut Reply,
        doc: DocId,
        matches: &mut Matches,
        view: &View,
    ) -> Outcome {
        let highlights =
            self.highlights.as_ref().map(|it| (it, matches.matched_terms(view.index, doc)));
        let marked = |field: Option<FieldId>, text: &[u8]| match (&highlights, field) {
            (Some((highlights, terms)), Some(field)) if let Some(source) = view.source(doc) => {
                highlights.show(&view.definition().fields[field], text, terms, source, view)
            }
            _ => Ok(None),
        };
        let (begin, mut count, mut found) = (reply.begin(), 0, None);
        let mut source = || *found.get_or_insert_with(|| view.source(doc));
        let definition = view.definition();
        let shape =
            if self.json_form == JsonForm::Expanded { Shape::Expanded } else { Shape::Aggregate };
        // These say something of the document, and are no part of it.
        let hidden =
            [&definition.score_field, &definition.language_field, &definition.payload_field];
        let is_hidden = |name: &[u8]| {
            hidden.iter().any(|it| it.as_deref() == Some(name)) && definition.field(name).is_none()
        };
        for (name, property, field) in &self.named {
            let value = match property {
                Property::Key => Some(Value::string(view.key(doc))),
                Property::Distance(place) => matches.distance(*place, doc).map(Value::Number),
                Property::Field(field) if !is_hidden(name) => {
                    source().and_then(|it| field.read(it))
                }
                _ => None,
            };
            if let Some(value) = value {
                reply.bulk(name)?;
                match &value {
                    Value::String(text) if let Some(text) = marked(*field, text)? => {
                        reply.bulk(&text)?
                    }
                    _ => write_value(&value, shape, reply)?,
                }
                count += 1;
            }
        }
        if let Some(Source::Hash(hash, now)) = self.has_whole_hash.then(source).flatten() {
            let is_named = |name| self.named.iter().any(|(other, ..)| other == name);
            for field in hash
                .iter()
                .filter(|it| it.is_live(now) && !is_hidden(it.name) && !is_named(it.name))
            {
                reply.bulk(field.name)?;
                let id = highlights.as_ref().and_then(|_| text_field_at(field.name, definition));
                match marked(id, field.value.bytes())? {
                    Some(text) => reply.bulk(&text)?,
                    None => reply.bulk(field.value)?,
                }
                count += 1;
            }
        }
        reply.end_map(begin, count)
    }
}

/// The text field that is read from a hash's field or a JSON path.
fn text_field_at(identifier: &[u8], definition: &Definition) -> Option<FieldId> {
    let mut ids = definition.text_fields().map(|(id, _)| id);
    ids.find(|id| definition.fields[*id].identifier == identifier)
}

fn write_explanation(reply: &mut Reply, explanation: &Explanation) -> Outcome {
    if explanation.parts.is_empty() {
        return reply.status(&explanation.text);
    }
    reply.array(2)?;
    reply.status(&explanation.text)?;
    reply.array(explanation.parts.len())?;
    explanation.parts.iter().try_for_each(|part| write_explanation(reply, part))
}
