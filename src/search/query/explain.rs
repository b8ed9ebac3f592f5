//! Prints a query's clauses in the layout of Redis's FT.EXPLAIN.

use std::fmt::Display;
use std::ops::Bound;

use super::lexer::Stars;
use super::resolve::{Resolver, Scope};
use super::syntax::{Attributes, Clause, Form, Kind, VectorClause, Written, unescape};
use super::{MAX_BYTES, Relation, error};
use crate::resp::Outcome;
use crate::search::analysis::printable;
use crate::search::schema::TextFields;

struct Printer<'a> {
    resolver: &'a Resolver<'a>,
    out: Vec<u8>,
    depth: usize,
}

pub fn write(written: &Written, resolver: &Resolver) -> Outcome<Vec<u8>> {
    let mut printer = Printer { resolver, out: Vec::new(), depth: 0 };
    let mut scope = resolver.scope(written);
    scope.fields = TextFields::MAX;
    match (&written.root, &written.nearest) {
        (None, None) => _ = printer.text("<empty>\n"),
        (Some(root), None) => printer.clause(root, scope),
        (root, Some((count, vector))) => {
            printer.text("VECTOR {");
            if let Some(filter) = root.as_ref().filter(|it| !matches!(it.kind, Kind::Everything)) {
                printer.block(|it| it.clause(filter, scope));
                printer.text(" => {");
            }
            printer.text(format_args!("K={count} nearest vectors to"));
            let default = vector.default_distance_name();
            printer.vector(vector, vector.distance_name.or(Some(&default)));
            printer.text("\n");
        }
    }
    if printer.out.len() > MAX_BYTES {
        return Err(error(format_args!("The explanation is longer than {MAX_BYTES} bytes")));
    }
    Ok(printer.out)
}

impl Printer<'_> {
    /// Stops writing once the output is too long.
    fn bytes(&mut self, bytes: &[u8]) -> &mut Self {
        if self.out.len() <= MAX_BYTES {
            self.out.extend_from_slice(bytes);
        }
        self
    }

    fn text(&mut self, text: impl Display) -> &mut Self {
        self.bytes(text.to_string().as_bytes())
    }

    fn name(&mut self, escaped: &[u8]) -> &mut Self {
        self.bytes(&unescape(escaped))
    }

    /// Begins a line.
    fn line(&mut self, fields: TextFields) -> &mut Self {
        self.bytes(&b"  ".repeat(self.depth));
        if fields == 0 {
            self.text("@NULL:");
        } else if fields != TextFields::MAX && self.out.len() <= MAX_BYTES {
            let definition = self.resolver.definition;
            let named = definition.text_fields().enumerate().filter(|it| fields >> it.0 & 1 == 1);
            for (count, (_, (id, _))) in named.enumerate() {
                self.text(if count == 0 { "@" } else { "|" }).bytes(&definition.fields[id].name);
            }
            self.text(":");
        }
        self
    }

    /// The lines after a `{`, and the `}`.
    fn block(&mut self, inside: impl FnOnce(&mut Self)) {
        self.text("\n").depth += 1;
        inside(self);
        self.depth -= 1;
        self.line(TextFields::MAX).text("}");
    }

    fn clause(&mut self, clause: &Clause, scope: Scope) {
        let scope = scope.enter(clause);
        let (fields, attributes) = (scope.fields, clause.attributes);
        let mut list = |title: &str, clauses: &[Clause]| {
            let each = |printer: &mut Self| clauses.iter().for_each(|it| printer.clause(it, scope));
            self.line(fields).text(title).block(each);
        };
        match &clause.kind {
            Kind::All(clauses) => list("INTERSECT {", clauses),
            Kind::Any(clauses) => list("UNION {", clauses),
            Kind::Not(inner) => list("NOT{", std::slice::from_ref(inner)),
            Kind::Optional(inner) => list("OPTIONAL{", std::slice::from_ref(inner)),
            Kind::Word(word) => return self.word(word, attributes, scope),
            Kind::Number(word) => {
                return self.word(word, attributes, Scope { expands: false, ..scope });
            }
            Kind::Phrase(text) => {
                let options = self.resolver.options;
                match &self.resolver.phrase_words(text, options.language)[..] {
                    [word] if options.dialect == 1 => return self.term(word, attributes, fields),
                    words => self.line(fields).text("EXACT {").block(|printer| {
                        words.iter().for_each(|it| printer.term(it, Attributes::default(), fields));
                    }),
                }
            }
            Kind::Pattern(form, text) => self.line(fields).pattern(*form, &unescape(text)),
            filter => self.line(TextFields::MAX).filter(filter),
        }
        self.attributes(attributes);
    }

    fn word(&mut self, word: &[u8], attributes: Attributes, scope: Scope) {
        let terms = self.resolver.terms(word, scope);
        if terms.len() == 1 {
            return self.term(&terms[0], attributes, scope.fields);
        }
        self.line(scope.fields).text("UNION {").block(|printer| {
            printer.term(&terms[0], attributes, scope.fields);
            for term in &terms[1..] {
                printer.line(scope.fields).bytes(&printable(term)).text("(expanded)\n");
            }
        });
        self.text("\n");
    }

    fn term(&mut self, term: &[u8], attributes: Attributes, fields: TextFields) {
        self.line(fields).pattern(Form::Exact, term);
        if let Some(weight) = attributes.weight.filter(|&it| it != 1.0) {
            self.text(format_args!(" => {{$weight: {weight};}}"));
        }
        self.text("\n");
    }

    fn pattern(&mut self, form: Form, text: &[u8]) {
        let (before, after) = match form {
            Form::Words => {
                return self.text("INTERSECT {").block(|printer| {
                    for word in text.split(|&it| it == b' ') {
                        printer.term(word, Attributes::default(), TextFields::MAX);
                    }
                });
            }
            Form::Exact if text.is_empty() => ("\"", "\""),
            Form::Exact => ("", ""),
            Form::Affix(Stars::After) => ("PREFIX{", "*}"),
            Form::Affix(Stars::Before) => ("SUFFIX{*", "}"),
            Form::Affix(Stars::Both) => ("INFIX{*", "*}"),
            Form::Wildcard => ("WILDCARD{", "}"),
            Form::Fuzzy(_) => ("FUZZY{", "}"),
        };
        self.text(before).bytes(text).text(after);
    }

    fn filter(&mut self, filter: &Kind) {
        match filter {
            Kind::Tags(field, tags) => self.text("TAG:@").name(field).text(" {").block(|printer| {
                for (form, tag) in tags {
                    printer.line(TextFields::MAX).pattern(*form, tag);
                    printer.text("\n");
                }
            }),
            Kind::Numbers(field, min, max) => {
                let ((min, above), (max, below)) = (limit(*min), limit(*max));
                self.text(format_args!("NUMERIC {{{min:.6} {above} @")).name(field);
                self.text(format_args!(" {below} {max:.6}}}"));
            }
            Kind::Circle(field, circle, unit) => {
                let (x, y, radius) = (circle.longitude, circle.latitude, circle.radius);
                self.text("GEO ").name(field);
                self.text(format_args!(":{{{x:.6},{y:.6} --> {radius:.6} "));
                self.bytes(&unit.to_ascii_lowercase()).text("}");
            }
            Kind::Shape(_, relation, shape) => {
                let code = match relation {
                    Relation::Contains => 1,
                    Relation::Within => 2,
                    Relation::Disjoint => 3,
                    Relation::Intersects => 4,
                };
                self.text(format_args!("GEOSHAPE{{{code} ")).bytes(shape).text("}");
            }
            Kind::VectorRange(radius, vector) => {
                self.text("VECTOR {Vectors that are within ").text(radius);
                self.text(" distance radius from").vector(vector, vector.distance_name);
            }
            Kind::Missing(field) => _ = self.text("ISMISSING{").name(field).text("}"),
            _ => _ = self.text("<WILDCARD>"),
        }
    }

    fn vector(&mut self, vector: &VectorClause, distance_name: Option<&[u8]>) {
        self.text(" `$").bytes(vector.param).text("` in vector index associated with field @");
        self.name(vector.field);
        for (name, value) in &vector.options {
            self.text(", ").bytes(name).text(" = ").bytes(value);
        }
        if let Some(name) = distance_name {
            self.text(", yields distance as `").bytes(name).text("`");
        }
        self.text("}");
    }

    /// Also ends the line.
    fn attributes(&mut self, attributes: Attributes) {
        let is_in_order = attributes.is_in_order == Some(true);
        let shows_order = is_in_order || attributes.slop.is_some();
        let listed = [
            attributes.weight.filter(|&it| it != 1.0).map(|it| format!(" $weight: {it};")),
            attributes.slop.map(|it| format!(" $slop: {it};")),
            shows_order.then(|| format!(" $inorder: {is_in_order};")),
        ];
        let listed: String = listed.into_iter().flatten().collect();
        if !listed.is_empty() {
            self.text(format_args!(" => {{{listed} }}"));
        }
        self.text("\n");
    }
}

fn limit(bound: Bound<f64>) -> (f64, &'static str) {
    match bound {
        Bound::Included(value) => (value, "<="),
        Bound::Excluded(value) => (value, "<"),
        Bound::Unbounded => (f64::INFINITY, "<="),
    }
}
