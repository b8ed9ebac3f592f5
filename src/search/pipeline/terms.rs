//! `matched_terms()`, which is found by analysing a document's text again.

use std::collections::{BTreeMap, BTreeSet};

use crate::search::analysis::printable;
use crate::search::index::Index;
use crate::search::query::{Node, NodeKind, Pattern, Query};
use crate::search::schema::{Definition, Language, TextFields, TextOptions};
use crate::search::source::{Selected, Selector, Source};
use crate::search::value::Value;
use crate::types::json::View;

/// The text terms by which a query can find a document, each with its place in the query.
pub struct QueryTerms {
    exact: BTreeMap<Vec<u8>, (usize, TextFields)>,
    patterns: Vec<(usize, TextFields, Pattern)>,
    fields: Vec<(Selector, TextOptions)>,
    language: Option<Selector>,
}

impl QueryTerms {
    /// As many as the function gives at most.
    const MAX_PATTERNS: usize = 100;

    pub fn new(query: &Query, definition: &Definition) -> Self {
        let selector = |identifier: &Vec<u8>| Selector::new(identifier, definition.key_type);
        let fields = definition.text_fields();
        let mut terms = Self {
            exact: BTreeMap::new(),
            patterns: Vec::new(),
            fields: fields
                .map(|(id, it)| (selector(&definition.fields[id].identifier), it))
                .collect(),
            language: definition.language_field.as_ref().map(selector),
        };
        terms.add(&query.root);
        terms
    }

    fn add(&mut self, node: &Node) {
        match &node.kind {
            NodeKind::Term(fields, spellings) => {
                for term in spellings {
                    let place = self.exact.len() + self.patterns.len();
                    self.exact.entry(term.clone()).or_insert((place, 0)).1 |= fields;
                }
            }
            NodeKind::TermPattern(fields, pattern) if self.patterns.len() < Self::MAX_PATTERNS => {
                let place = self.exact.len() + self.patterns.len();
                self.patterns.push((place, *fields, pattern.clone()));
            }
            NodeKind::All(nodes, _) | NodeKind::Any(nodes) => {
                nodes.iter().for_each(|it| self.add(it))
            }
            NodeKind::Optional(node) => self.add(node),
            _ => {}
        }
    }

    /// Null if the document has none.
    pub fn found_in(&self, source: Source, index: &Index) -> Value {
        let language = self.language.as_ref().and_then(|it| Language::parse(it.text(source)?));
        let (language, mut found) =
            (language.unwrap_or(index.definition().language), BTreeSet::new());
        for (bit, (selector, options)) in self.fields.iter().enumerate() {
            let mut analyse = |text| {
                index.analyzer.tokens(text, *options, language, |token| {
                    let exact = self.exact.get(token.term).copied();
                    let patterns = self.patterns.iter().filter(|_| !token.is_derived);
                    let patterns =
                        patterns.filter(|it| it.2.accepts(token.term)).map(|it| (it.0, it.1));
                    let place = exact.into_iter().chain(patterns).find(|it| it.1 >> bit & 1 == 1);
                    found.extend(
                        place.map(|(place, _)| (place, Value::string(&printable(token.term)))),
                    );
                });
            };
            match selector.select(source) {
                Selected::Nothing => {}
                Selected::Bytes(text) => analyse(text),
                Selected::Json(matches) => {
                    for value in matches.iter().flat_map(|it| it.values().chain([*it])) {
                        if let View::String(text) = value.view() {
                            analyse(text);
                        }
                    }
                }
            }
        }
        if found.is_empty() { Value::Null } else { found.into_iter().map(|it| it.1).collect() }
    }
}
