//! Turns what was written into what is run.
//!
//! A clause matches nothing if its field is unknown, not indexed, or of another kind.

use std::collections::BTreeSet;
use std::ops::Bound::{self, Excluded, Included};

use super::lexer::Stars;
use super::syntax::{Attributes, Clause, Form, Kind, Written, unescape};
use super::{MAX_TOKENS, Node, NodeKind, ParseOptions, Pattern, Proximity, Query};
use super::{error, shown, too_many_tokens};
use crate::resp::{Error, Outcome};
use crate::search::analysis::{Analyzer, Words, fold_case, is_ideograph};
use crate::search::schema::{Definition, FieldFlags, FieldId, FieldKind};
use crate::search::schema::{Language, TextFields};

const NO_EMPTY: Error = Error::fixed(
    "Use `INDEXEMPTY` in field creation in order to index and query for empty strings",
);

/// What a clause takes from those around it.
#[derive(Clone, Copy)]
pub struct Scope {
    pub fields: TextFields,
    /// As in Redis, words stand only for themselves under `-` and `~`, and in the filter of KNN.
    pub expands: bool,
    pub is_phonetic: bool,
}

impl Scope {
    pub fn enter(self, clause: &Clause) -> Self {
        Self {
            fields: self.fields & clause.fields,
            expands: self.expands && !matches!(clause.kind, Kind::Not(_) | Kind::Optional(_)),
            is_phonetic: clause.attributes.is_phonetic.unwrap_or(self.is_phonetic),
        }
    }
}

pub struct Resolver<'a> {
    pub definition: &'a Definition,
    analyzer: &'a Analyzer,
    pub options: &'a ParseOptions<'a>,
    pub distance_names: BTreeSet<Vec<u8>>,
    phonetic_fields: TextFields,
    /// Those with INDEXEMPTY.
    empty_fields: TextFields,
    phrase_words: usize,
}

impl<'a> Resolver<'a> {
    pub fn new(
        definition: &'a Definition,
        analyzer: &'a Analyzer,
        options: &'a ParseOptions<'a>,
    ) -> Self {
        let (mut phonetic_fields, mut empty_fields) = (0, 0);
        for (place, (id, text)) in definition.text_fields().enumerate() {
            let has_empty = definition.fields[id].flags.contains(FieldFlags::INDEX_EMPTY);
            phonetic_fields |= TextFields::from(text.is_phonetic) << place;
            empty_fields |= TextFields::from(has_empty) << place;
        }
        let distance_names = BTreeSet::new();
        Self {
            definition,
            analyzer,
            options,
            distance_names,
            phonetic_fields,
            empty_fields,
            phrase_words: 0,
        }
    }

    pub fn scope(&self, written: &Written) -> Scope {
        let expands = !self.options.is_verbatim && written.nearest.is_none();
        Scope { fields: self.options.fields, expands, is_phonetic: true }
    }

    pub fn query(&mut self, written: &Written) -> Outcome<Query> {
        let scope = self.scope(written);
        let root = written.root.as_ref().map(|root| self.node(root, scope)).transpose()?;
        let Some((count, vector)) = &written.nearest else {
            return Ok(Query { root: root.unwrap_or(NodeKind::Nothing.into()), nearest: None });
        };
        let root = root.unwrap_or(NodeKind::Everything.into());
        let nearest = self.nearest(*count, vector, root.kind != NodeKind::Everything)?;
        Ok(Query { root: if nearest.is_some() { root } else { NodeKind::Nothing.into() }, nearest })
    }

    fn node(&mut self, clause: &Clause, scope: Scope) -> Outcome<Node> {
        let scope = scope.enter(clause);
        if clause.attributes.is_phonetic == Some(true) && scope.fields & self.phonetic_fields == 0 {
            return Err(Error::fixed("field does not support phonetics"));
        }
        let kind = match &clause.kind {
            Kind::All(list) => {
                NodeKind::All(self.nodes(list, scope)?, self.proximity(clause.attributes))
            }
            Kind::Any(list) => NodeKind::Any(self.nodes(list, scope)?),
            Kind::Not(inner) => NodeKind::Not(Box::new(self.node(inner, scope)?)),
            Kind::Optional(inner) => NodeKind::Optional(Box::new(self.node(inner, scope)?)),
            Kind::Word(word) => self.word(word, scope)?,
            Kind::Number(word) => self.word(word, Scope { expands: false, ..scope })?,
            Kind::Phrase(text) => self.phrase(text, self.options.language, scope)?,
            Kind::Pattern(form, text) => self.term_pattern(*form, text, scope)?,
            Kind::VectorRange(radius, vector) => self.vector_range(*radius, vector)?,
            Kind::Everything => NodeKind::Everything,
            filter => self.filter(filter)?,
        };
        Ok(Node { kind, weight: clause.attributes.weight.unwrap_or(1.0) })
    }

    fn nodes(&mut self, clauses: &[Clause], scope: Scope) -> Outcome<Vec<Node>> {
        let mut nodes = Vec::with_capacity(clauses.len());
        for clause in clauses {
            nodes.push(self.node(clause, scope)?);
        }
        Ok(nodes)
    }

    fn proximity(&self, own: Attributes) -> Option<Proximity> {
        let given = self.options.proximity;
        let slop = own.slop.or(given.and_then(|it| it.slop));
        let is_in_order = own.is_in_order.unwrap_or(given.is_some_and(|it| it.is_in_order));
        (slop.is_some() || is_in_order).then_some(Proximity { slop, is_in_order })
    }

    /// A word, and the terms that it also stands for.
    pub fn terms(&self, word: &[u8], scope: Scope) -> Vec<Vec<u8>> {
        let word = fold_case(&unescape(word)).into_owned();
        if !scope.expands || word.is_empty() {
            return vec![word];
        }
        let by_sound = scope.is_phonetic && scope.fields & self.phonetic_fields != 0;
        self.analyzer.expand(word, self.options.language, by_sound)
    }

    fn word(&mut self, word: &[u8], scope: Scope) -> Outcome<NodeKind> {
        let names_fields = scope.fields != 0 && scope.fields != TextFields::MAX;
        if word.is_empty() && names_fields && scope.fields & self.empty_fields == 0 {
            return Err(NO_EMPTY);
        }
        let term = NodeKind::Term(scope.fields, self.terms(word, scope));
        self.or_chinese(term, word, scope)
    }

    /// Chinese is indexed an ideograph at a time, so its words are looked for as phrases.
    fn or_chinese(&mut self, plain: NodeKind, text: &[u8], scope: Scope) -> Outcome<NodeKind> {
        let has_ideograph = || text.utf8_chunks().any(|it| it.valid().chars().any(is_ideograph));
        let may_be_chinese = self.definition.language_field.is_some()
            || [self.options.language, self.definition.language].contains(&Language::CHINESE);
        if !may_be_chinese || !has_ideograph() {
            return Ok(plain);
        }
        let phrase = self.phrase(text, Language::CHINESE, scope)?;
        Ok(match self.definition.language_field {
            Some(_) if phrase != plain => NodeKind::Any(vec![plain.into(), phrase.into()]),
            _ => phrase,
        })
    }

    /// A phrase is cut up as a document is.
    pub fn phrase_words(&self, text: &[u8], language: Language) -> Vec<Vec<u8>> {
        let (mut words, mut found) = (Words::new(text, language), Vec::new());
        while let Some((word, _)) = words.next_word().filter(|_| found.len() <= MAX_TOKENS) {
            if self.options.keeps_stop_words || !self.analyzer.is_stop_word(word) {
                found.push(word.to_vec());
            }
        }
        found
    }

    fn phrase(&mut self, text: &[u8], language: Language, scope: Scope) -> Outcome<NodeKind> {
        let words = self.phrase_words(text, language);
        self.phrase_words += words.len();
        if self.phrase_words > MAX_TOKENS {
            return Err(too_many_tokens());
        }
        let fields = scope.fields;
        let nodes = words.into_iter().map(|word| NodeKind::Term(fields, vec![word]).into());
        let mut nodes: Vec<Node> = nodes.collect();
        let exact = Attributes { slop: Some(0), is_in_order: Some(true), ..Attributes::default() };
        let phrase = match nodes.len() {
            0 | 1 => nodes.pop().map_or(NodeKind::Nothing, |it| it.kind),
            _ => NodeKind::All(nodes, self.proximity(exact)),
        };
        if language == Language::CHINESE {
            Ok(phrase)
        } else {
            self.or_chinese(phrase, text, scope)
        }
    }

    fn term_pattern(&mut self, form: Form, text: &[u8], scope: Scope) -> Outcome<NodeKind> {
        let pattern = self.pattern(form, &fold_case(text));
        let plain = pattern.map_or(NodeKind::Nothing, |it| NodeKind::TermPattern(scope.fields, it));
        if matches!(form, Form::Affix(_)) { self.or_chinese(plain, text, scope) } else { Ok(plain) }
    }

    /// There is none if it is too short to expand.
    fn pattern(&self, form: Form, text: &[u8]) -> Option<Pattern> {
        let plain = unescape(text).into_owned();
        Some(match form {
            Form::Exact | Form::Words => Pattern::Exact(plain),
            Form::Affix(_) if plain.len() < self.options.min_prefix => return None,
            Form::Affix(Stars::After) => Pattern::Prefix(plain),
            Form::Affix(Stars::Before) => Pattern::Suffix(plain),
            Form::Affix(Stars::Both) => Pattern::Infix(plain),
            Form::Wildcard => Pattern::Wildcard(text.into()),
            Form::Fuzzy(edits) => Pattern::Fuzzy(plain, edits),
        })
    }

    pub fn indexed_field(&self, name: &[u8]) -> Option<(FieldId, &'a FieldKind, FieldFlags)> {
        let (id, field) = self.definition.field(&unescape(name))?;
        (!field.flags.contains(FieldFlags::NO_INDEX)).then_some((id, &field.kind, field.flags))
    }

    fn filter(&self, filter: &Kind) -> Outcome<NodeKind> {
        let (Kind::Tags(name, _)
        | Kind::Numbers(name, ..)
        | Kind::Circle(name, ..)
        | Kind::Shape(name, ..)
        | Kind::Missing(name)) = filter
        else {
            return Ok(NodeKind::Nothing);
        };
        let Some((id, kind, flags)) = self.indexed_field(name) else {
            return Ok(NodeKind::Nothing);
        };
        Ok(match (filter, kind) {
            (Kind::Tags(_, tags), FieldKind::Tag(options)) => {
                let is_empty = |(form, tag): &(Form, _)| *form == Form::Exact && *tag == &b""[..];
                if !flags.contains(FieldFlags::INDEX_EMPTY) && tags.iter().any(is_empty) {
                    return Err(NO_EMPTY);
                }
                let patterns =
                    tags.iter().filter_map(|(form, tag)| match options.is_case_sensitive {
                        true => self.pattern(*form, tag),
                        false => self.pattern(*form, &fold_case(tag)),
                    });
                NodeKind::Tags(id, patterns.collect())
            }
            (&Kind::Numbers(_, min, max), FieldKind::Numeric) if has_room(min, max) => {
                NodeKind::Numbers(id, min, max)
            }
            (Kind::Circle(_, circle, _), FieldKind::Geo) => NodeKind::Circle(id, *circle),
            (Kind::Shape(_, relation, shape), FieldKind::GeoShape(_)) => {
                NodeKind::Shape(id, *relation, shape.to_vec())
            }
            (Kind::Missing(_), _) if flags.contains(FieldFlags::INDEX_MISSING) => {
                NodeKind::Missing(id)
            }
            (Kind::Missing(name), _) => {
                return Err(error(format_args!(
                    "'ismissing' requires field '{}' to be defined with 'INDEXMISSING'",
                    shown(name)
                )));
            }
            _ => NodeKind::Nothing,
        })
    }
}

fn has_room(min: Bound<f64>, max: Bound<f64>) -> bool {
    match (min, max) {
        (Included(min), Included(max)) => min <= max,
        (Included(min) | Excluded(min), Included(max) | Excluded(max)) => min < max,
        _ => true,
    }
}
