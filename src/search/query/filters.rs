//! Reads the clauses for tags, numbers, places, shapes and vectors.

use std::borrow::Cow;
use std::ops::Bound::{self, Excluded, Included};

use super::lexer::{Text, Token};
use super::parser::Parser;
use super::syntax::{Attributes, Clause, Form, Kind, VectorClause};
use super::{Circle, Relation, error, shown};
use crate::resp::{Error, Outcome};
use crate::search::analysis::fold_case;
use crate::text::number::parse_f64_lax;
use crate::types::geo_point::metres_per;

/// A number in brackets, before it is known what for.
struct Number<'a> {
    text: &'a [u8],
    /// The parameter that it came from.
    param: &'a [u8],
    is_negated: bool,
    is_excluded: bool,
}

impl<'a> Parser<'a> {
    /// `{tag | tag}`
    pub fn tags(&mut self, field: &'a [u8]) -> Outcome<Clause<'a>> {
        let mut tags = Vec::new();
        loop {
            let start = self.lexer.end;
            self.advance()?;
            self.tag(start, &mut tags)?;
            if self.lexer.token != Token::Symbol(b'|') {
                break;
            }
        }
        // Dialect 1 takes any number of closing braces.
        if !(self.is_dialect_1 && self.lexer.token == Token::End) {
            self.expect(b'}')?;
        }
        while self.is_dialect_1 && self.take(b'}')? {}
        Ok(Kind::Tags(field, tags).into())
    }

    fn tag(&mut self, start: usize, tags: &mut Vec<(Form, Cow<'a, [u8]>)>) -> Outcome {
        let mut is_bare = matches!(self.lexer.token, Token::Text(Text::Word(_) | Text::Number(_)));
        let (mut form, mut tag) = match self.lexer.token {
            Token::Text(text) => (Form::Exact, Cow::Borrowed(self.value_of(text)?)),
            Token::Affix(text, stars) => (Form::Affix(stars), self.value_of(text)?.into()),
            Token::Wildcard(pattern) => (Form::Wildcard, self.wildcard(pattern)?.into()),
            _ => return Err(self.unexpected("a tag")),
        };
        self.advance()?;
        while let (Form::Exact | Form::Words, Token::Text(text)) = (form, self.lexer.token) {
            is_bare &= matches!(text, Text::Word(_) | Text::Number(_));
            tag.to_mut().push(b' ');
            tag.to_mut().extend_from_slice(self.value_of(text)?);
            form = Form::Words;
            self.advance()?;
        }
        // Redis reads stray punctuation as a space, and its reference says that it stands for
        // itself. Both tags are looked for.
        let rest = &self.lexer.source[start..];
        let is_closed = self.lexer.token != Token::End;
        let literal = if is_closed { &rest[..self.lexer.start - start] } else { rest }.trim_ascii();
        let differs = is_bare && *literal != *tag;
        tags.push((form, tag));
        if differs {
            tags.push((Form::Exact, literal.into()));
        }
        Ok(())
    }

    /// `@field >= number`
    pub fn comparison(&mut self, field: &'a [u8], operator: &[u8]) -> Outcome<Clause<'a>> {
        self.advance()?;
        let value = self.number(false)?.value()?;
        let (least, most) = (Included(f64::NEG_INFINITY), Included(f64::INFINITY));
        let (min, max) = match operator {
            b"<" => (least, Excluded(value)),
            b"<=" => (least, Included(value)),
            b">" => (Excluded(value), most),
            b">=" => (Included(value), most),
            _ => (Included(value), Included(value)),
        };
        let clause = Kind::Numbers(field, min, max).into();
        Ok(if operator == b"!=" { Kind::Not(Box::new(clause)).into() } else { clause })
    }

    /// `[...]`
    pub fn range(&mut self, field: &'a [u8]) -> Outcome<Clause<'a>> {
        self.advance()?;
        let kind = match self.lexer.token {
            Token::Text(Text::Word(word)) => self.named_range(field, word)?,
            _ => self.numbers(field)?,
        };
        self.expect(b']')?;
        Ok(kind.into())
    }

    fn named_range(&mut self, field: &'a [u8], name: &[u8]) -> Outcome<Kind<'a>> {
        let relation = match &*fold_case(name) {
            b"within" => Some(Relation::Within),
            b"contains" => Some(Relation::Contains),
            b"intersects" => Some(Relation::Intersects),
            b"disjoint" => Some(Relation::Disjoint),
            b"vector_range" => None,
            _ => {
                let expected = "a number, VECTOR_RANGE, WITHIN, CONTAINS, INTERSECTS or DISJOINT";
                return Err(self.unexpected(expected));
            }
        };
        if self.is_dialect_1 {
            return Err(self.needs_dialect_2(&shown(name)));
        }
        self.advance()?;
        Ok(match relation {
            Some(relation) => Kind::Shape(field, relation, self.blob("the shape")?.1),
            None => {
                let radius = self.number(false)?.value()?;
                Kind::VectorRange(radius, Box::new(self.vector(field)?))
            }
        })
    }

    /// One number, a range, or a circle.
    fn numbers(&mut self, field: &'a [u8]) -> Outcome<Kind<'a>> {
        let is_last =
            |parser: &Self| matches!(parser.lexer.token, Token::Symbol(b']') | Token::End);
        let first = self.number(true)?;
        if is_last(self) && !self.is_dialect_1 && !first.is_excluded {
            let value = Included(first.value()?);
            return Ok(Kind::Numbers(field, value, value));
        }
        let second = self.number(true)?;
        if is_last(self) {
            return Ok(Kind::Numbers(field, first.bound("lower")?, second.bound("upper")?));
        }
        let (radius, unit) = (self.number(false)?, self.value("a unit: m, km, mi or ft")?);
        let (longitude, latitude, radius) = (first.value()?, second.value()?, radius.value()?);
        let metres_per_unit = metres_per(unit).ok_or(Error::fixed("Invalid GeoFilter unit"))?;
        if longitude.abs() > 180.0 || latitude.abs() > 90.0 {
            return Err(Error::fixed("Invalid GeoFilter lat/lon"));
        }
        if radius <= 0.0 {
            return Err(Error::fixed("Invalid GeoFilter radius"));
        }
        Ok(Kind::Circle(field, Circle { longitude, latitude, radius, metres_per_unit }, unit))
    }

    fn number(&mut self, may_be_excluded: bool) -> Outcome<Number<'a>> {
        let is_excluded = may_be_excluded && self.take(b'(')?;
        let mut is_negated = false;
        while self.take(b'-')? {
            is_negated = !is_negated;
        }
        let (text, param) = match self.lexer.token {
            Token::Text(Text::Number(number)) => (self.with_leading_point(number), number),
            Token::Text(Text::Param(name)) => (self.param(name)?, name),
            _ => return Err(self.syntax_error("expected a number")),
        };
        self.advance()?;
        Ok(Number { text, param, is_negated, is_excluded })
    }

    /// `=>[KNN count @field $vector option value ... AS name]`, and its attributes.
    pub fn nearest(&mut self) -> Outcome<(usize, VectorClause<'a>)> {
        self.advance()?;
        if !self.lexer.token.text().is_some_and(|it| it.eq_ignore_ascii_case(b"knn")) {
            return Err(self.syntax_error("expected KNN"));
        }
        self.advance()?;
        let whole = |text: &[u8]| str::from_utf8(text).ok()?.parse().ok();
        let count = match self.lexer.token {
            Token::Text(Text::Param(name)) => {
                let text = self.param(name)?;
                Some(whole(text).ok_or_else(|| invalid_number(text, name))?)
            }
            Token::Text(Text::Number(text)) => whole(text),
            _ => None,
        };
        let count =
            count.ok_or_else(|| self.syntax_error("expected how many neighbours to find"))?;
        self.advance()?;
        let field = self.field()?;
        let mut vector = self.vector(field)?;
        while let Token::Text(Text::Word(name)) = self.lexer.token {
            self.advance()?;
            let value = self.value("a value")?;
            if name.eq_ignore_ascii_case(b"as") {
                vector.name_distance(value)?;
            } else {
                vector.options.push((name, value));
            }
        }
        self.expect(b']')?;
        self.attributes(&mut Attributes::default(), Some(&mut vector))?;
        Ok((count, vector))
    }

    fn vector(&mut self, field: &'a [u8]) -> Outcome<VectorClause<'a>> {
        let (param, vector) = self.blob("the vector")?;
        Ok(VectorClause { field, param, vector, options: Vec::new(), distance_name: None })
    }

    /// A parameter's name and value, where nothing else may stand.
    fn blob(&mut self, what: &str) -> Outcome<(&'a [u8], &'a [u8])> {
        let Token::Text(Text::Param(name)) = self.lexer.token else {
            return Err(self.syntax_error(format_args!("expected {what} as a `$name` from PARAMS")));
        };
        let value = self.param(name)?;
        self.advance().map(|()| (name, value))
    }
}

impl Number<'_> {
    fn value(&self) -> Outcome<f64> {
        let value = parse_f64_lax(self.text).filter(|_| !self.text.is_empty());
        let value = value.ok_or_else(|| invalid_number(self.text, self.param))?;
        Ok(if self.is_negated { -value } else { value })
    }

    /// A parameter may bring its own `(`.
    fn bound(&self, side: &str) -> Outcome<Bound<f64>> {
        let bare = self.text.strip_prefix(b"(");
        let value = Number { text: bare.unwrap_or(self.text), ..*self }.value();
        let value =
            value.map_err(|_| error(format_args!("Bad {side} range: {}", shown(self.text))))?;
        Ok(if self.is_excluded || bare.is_some() { Excluded(value) } else { Included(value) })
    }
}

fn invalid_number(text: &[u8], param: &[u8]) -> Error {
    error(format_args!("Invalid numeric value ({}) for parameter `{}`", shown(text), shown(param)))
}
