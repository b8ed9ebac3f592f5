//! Reads operators and words. What is particular to a kind of field is in `filters`.
//!
//! The dialects differ in what binds more tightly:
//!
//! - 1: adjacent plain words, `|`, `@field:`, intersection, `-`, `~`. A `-` also ends at a phrase
//! - 2 and later: `@field:`, `-` and `~`; intersection; `|`

use std::fmt::Display;

use super::lexer::{Lexer, Text, Token};
use super::syntax::{Attributes, Clause, Form, Kind, Written, unescape};
use super::{MAX_BYTES, MAX_DEPTH, MAX_TOKENS, ParseOptions, error, shown, too_many_tokens};
use crate::resp::{Error, Outcome};
use crate::search::analysis::{Analyzer, fold_case};
use crate::search::schema::{Definition, TextFields};
use crate::text::number::parse_f64;

/// `None` is a clause of only stop words, which counts as not written.
pub type Parsed<'a> = Outcome<Option<Clause<'a>>>;

/// What an operand belongs to. It takes in the operators that bind more tightly.
#[derive(Clone, Copy)]
enum Operator {
    None,
    Optional,
    Not,
    And,
    Field,
    Or,
}

pub struct Parser<'a> {
    pub lexer: Lexer<'a>,
    pub is_dialect_1: bool,
    definition: &'a Definition,
    analyzer: &'a Analyzer,
    options: &'a ParseOptions<'a>,
    /// After dialect 1, what follows `@field:` may name no other field.
    is_in_field: bool,
    depth: usize,
    tokens: usize,
    bytes: usize,
}

impl<'a> Parser<'a> {
    pub fn new(
        text: &'a [u8],
        definition: &'a Definition,
        analyzer: &'a Analyzer,
        options: &'a ParseOptions<'a>,
    ) -> Outcome<Self> {
        check_bytes(text.len())?;
        let is_dialect_1 = options.dialect == 1;
        Ok(Self {
            lexer: Lexer::new(text, is_dialect_1),
            is_dialect_1,
            definition,
            analyzer,
            options,
            is_in_field: false,
            depth: 0,
            tokens: 0,
            bytes: text.len(),
        })
    }

    pub fn query(mut self) -> Outcome<Written<'a>> {
        let root = if self.lexer.token == Token::End {
            None
        } else if self.skip_star() {
            Some(Kind::Everything.into())
        } else {
            self.expression(Operator::None)?
        };
        let has_vector = self.lexer.token == Token::VectorArrow && !self.is_dialect_1;
        let nearest = if has_vector { Some(self.nearest()?) } else { None };
        match self.lexer.token {
            Token::End => Ok(Written { root, nearest }),
            _ => Err(self.unexpected("the end of the query")),
        }
    }

    /// Takes the `*` that stands for every document, and any parentheses around it.
    fn skip_star(&mut self) -> bool {
        let mut ahead = self.lexer.clone();
        let mut take = |symbol| (ahead.token == Token::Symbol(symbol)).then(|| ahead.advance());
        let most = if self.is_dialect_1 { 0 } else { MAX_DEPTH };
        let depth = (0..most).take_while(|_| take(b'(').is_some()).count();
        let is_star = take(b'*').is_some() && (0..depth).all(|_| take(b')').is_some());
        if is_star {
            self.lexer = ahead;
        }
        is_star
    }

    fn expression(&mut self, owner: Operator) -> Parsed<'a> {
        let mut left = self.operand()?;
        loop {
            let next = match self.lexer.token {
                Token::Symbol(b'|') => Operator::Or,
                Token::Symbol(b'-') | Token::Text(Text::Quoted(_)) if self.is_dialect_1 => {
                    Operator::Not
                }
                Token::Symbol(b'~') if self.is_dialect_1 => Operator::Optional,
                Token::Symbol(b'-' | b'~' | b'(' | b'%' | b'"') => Operator::And,
                Token::Text(_) | Token::Affix(..) | Token::Wildcard(_) | Token::Field(_) => {
                    Operator::And
                }
                _ => return Ok(left),
            };
            if self.binding(next) <= self.binding(owner) {
                return Ok(left);
            }
            let is_union = self.take(b'|')?;
            let right = self.expression(if is_union { Operator::Or } else { Operator::And })?;
            left = join(left, right, is_union);
        }
    }

    fn binding(&self, operator: Operator) -> u8 {
        match operator {
            _ if self.is_dialect_1 => operator as u8,
            Operator::None => 0,
            Operator::Or => 1,
            Operator::And => 2,
            Operator::Optional | Operator::Not | Operator::Field => 3,
        }
    }

    fn nested(&mut self, owner: Operator) -> Parsed<'a> {
        if self.depth == MAX_DEPTH {
            return Err(self.syntax_error(format_args!("clauses nest more than {MAX_DEPTH} deep")));
        }
        self.depth += 1;
        let clause = self.expression(owner);
        self.depth -= 1;
        clause
    }

    fn operand(&mut self) -> Parsed<'a> {
        let mut clause = match self.lexer.token {
            Token::Symbol(b'-') => {
                self.advance()?;
                self.nested(Operator::Not)?.map(|it| Kind::Not(Box::new(it)).into())
            }
            Token::Symbol(b'~') => {
                self.advance()?;
                self.nested(Operator::Optional)?.map(|it| Kind::Optional(Box::new(it)).into())
            }
            Token::Symbol(b'(') => {
                self.advance()?;
                let clause = self.nested(Operator::None)?;
                self.expect(b')')?;
                clause
            }
            Token::Field(name) => self.field_clause(name)?,
            _ => self.text_clause()?,
        };
        self.attributes_of(clause.as_mut())?;
        Ok(clause)
    }

    fn field_clause(&mut self, name: &'a [u8]) -> Parsed<'a> {
        if self.is_in_field && !self.is_dialect_1 {
            return Err(self.syntax_error("a field cannot be named inside another's clause"));
        }
        self.advance()?;
        if let Token::Comparison(operator) = self.lexer.token {
            return self.comparison(name, operator).map(Some);
        }
        let (mut fields, mut is_single) = (self.text_bit(name), true);
        while self.take(b'|')? {
            let name = self.word("a field's name, without `@`")?;
            fields |= self.text_bit(name);
            is_single = false;
        }
        if !self.take(b':')? {
            let hint = "`:` after a field's name. To search for `@`, write `\\@`";
            return Err(self.syntax_error(format_args!("expected {hint}")));
        }
        match self.lexer.token {
            Token::Symbol(b'{') if is_single => return self.tags(name).map(Some),
            Token::Symbol(b'[') if is_single => return self.range(name).map(Some),
            _ => {}
        }
        self.is_in_field = true;
        let clause = self.nested(Operator::Field)?;
        self.is_in_field = false;
        Ok(clause.map(|it| Clause { fields: it.fields & fields, ..it }))
    }

    fn text_bit(&self, name: &[u8]) -> TextFields {
        self.definition.field(&unescape(name)).map_or(0, |(id, _)| self.definition.text_bit(id))
    }

    fn text_clause(&mut self) -> Parsed<'a> {
        let kind = match self.lexer.token {
            Token::Symbol(b'%') => return self.fuzzy().map(Some),
            Token::Text(Text::Word(word)) if self.is_missing_call(word) => {
                return self.missing().map(Some);
            }
            Token::Text(Text::Word(word)) if self.is_stop_word(word) => {
                return self.advance().map(|()| None);
            }
            Token::Text(Text::Word(_) | Text::Number(_)) if self.is_dialect_1 => {
                return self.adjacent_words();
            }
            Token::Text(Text::Quoted(b"")) if self.is_dialect_1 => {
                return Err(self.needs_dialect_2("an empty string"));
            }
            Token::Text(Text::Quoted(b"")) => Kind::Word(b""),
            Token::Text(Text::Quoted(phrase)) => Kind::Phrase(phrase),
            Token::Text(Text::Word(word)) => Kind::Word(word),
            Token::Text(text) => match self.value_of(text)? {
                word if matches!(text, Text::Param(_)) && parse_f64(word).is_none() => {
                    Kind::Word(word)
                }
                number => Kind::Number(number),
            },
            Token::Affix(text, stars) => Kind::Pattern(Form::Affix(stars), self.value_of(text)?),
            Token::Wildcard(pattern) => Kind::Pattern(Form::Wildcard, self.wildcard(pattern)?),
            _ => return Err(self.unexpected("a word or a clause")),
        };
        self.advance()?;
        Ok(Some(kind.into()))
    }

    /// In dialect 1 they are one operand, up to a stop word, or to a number after the second.
    fn adjacent_words(&mut self) -> Parsed<'a> {
        let mut words = None;
        for count in 0.. {
            let word = match self.lexer.token {
                Token::Text(Text::Word(word)) if count == 0 || !self.is_stop_word(word) => word,
                Token::Text(Text::Number(word)) if count < 2 => word,
                _ => break,
            };
            words = join(words, Some(Kind::Word(word).into()), false);
            self.advance()?;
        }
        Ok(words)
    }

    fn is_stop_word(&self, word: &[u8]) -> bool {
        !self.options.keeps_stop_words && self.analyzer.is_stop_word(&fold_case(&unescape(word)))
    }

    fn fuzzy(&mut self) -> Outcome<Clause<'a>> {
        let mut edits = 0;
        while edits < 3 && self.take(b'%')? {
            edits += 1;
        }
        let hint = "a fuzzy word has one to three `%` on each side. To search for `%`, write `\\%`";
        let Token::Text(text) = self.lexer.token else { return Err(self.syntax_error(hint)) };
        let word = self.value_of(text)?;
        self.advance()?;
        for _ in 0..edits {
            if !self.take(b'%')? {
                return Err(self.syntax_error(hint));
            }
        }
        Ok(Kind::Pattern(Form::Fuzzy(edits), word).into())
    }

    fn is_missing_call(&self, word: &[u8]) -> bool {
        word.eq_ignore_ascii_case(b"ismissing")
            && !self.is_dialect_1
            && !self.is_in_field
            && self.lexer.peek() == Token::Symbol(b'(')
    }

    fn missing(&mut self) -> Outcome<Clause<'a>> {
        self.advance()?;
        self.expect(b'(')?;
        let name = self.field()?;
        self.expect(b')')?;
        Ok(Kind::Missing(name).into())
    }

    pub fn advance(&mut self) -> Outcome {
        self.tokens += 1;
        self.lexer.advance();
        if self.tokens > MAX_TOKENS { Err(too_many_tokens()) } else { Ok(()) }
    }

    pub fn take(&mut self, symbol: u8) -> Outcome<bool> {
        if self.lexer.token == Token::Symbol(symbol) {
            self.advance().map(|()| true)
        } else {
            Ok(false)
        }
    }

    pub fn expect(&mut self, symbol: u8) -> Outcome {
        if self.take(symbol)? {
            return Ok(());
        }
        Err(self.unexpected(format_args!("`{}`", char::from(symbol))))
    }

    pub fn field(&mut self) -> Outcome<&'a [u8]> {
        let Token::Field(name) = self.lexer.token else { return Err(self.unexpected("`@field`")) };
        self.advance().map(|()| name)
    }

    pub fn word(&mut self, expected: &str) -> Outcome<&'a [u8]> {
        match self.lexer.token {
            Token::Text(Text::Word(word) | Text::Number(word)) => self.advance().map(|()| word),
            _ => Err(self.unexpected(expected)),
        }
    }

    /// A word, a number or a parameter's value.
    pub fn value(&mut self, expected: &str) -> Outcome<&'a [u8]> {
        let Token::Text(text) = self.lexer.token else { return Err(self.unexpected(expected)) };
        let value = match text {
            Text::Number(number) => self.with_leading_point(number),
            text => self.value_of(text)?,
        };
        self.advance().map(|()| value)
    }

    /// Among words a point is white space, but where a number is expected, `.5` is a half.
    pub fn with_leading_point(&self, number: &'a [u8]) -> &'a [u8] {
        let Lexer { source, start, end, .. } = self.lexer;
        let has_point = source[..start].ends_with(b".") && number.iter().all(u8::is_ascii_digit);
        if has_point { &source[start - 1..end] } else { number }
    }

    pub fn value_of(&mut self, text: Text<'a>) -> Outcome<&'a [u8]> {
        match text {
            Text::Quoted(_) if self.is_dialect_1 => Err(self.needs_dialect_2("quoting this")),
            Text::Word(text) | Text::Number(text) | Text::Quoted(text) => Ok(text),
            Text::Param(name) => self.param(name),
        }
    }

    pub fn wildcard(&mut self, pattern: &'a [u8]) -> Outcome<&'a [u8]> {
        pattern.strip_prefix(b"$").map_or(Ok(pattern), |name| self.param(name))
    }

    pub fn param(&mut self, name: &[u8]) -> Outcome<&'a [u8]> {
        if self.is_dialect_1 {
            let hint = "a parameter needs DIALECT 2. To search for `$`, write `\\$`";
            return Err(self.syntax_error(hint));
        }
        let place = self.options.params.binary_search_by_key(&name, |it| it.0);
        let place =
            place.map_err(|_| error(format_args!("No such parameter `{}`", shown(name))))?;
        let value = self.options.params[place].1;
        self.bytes += value.len();
        check_bytes(self.bytes).map(|()| value)
    }

    pub fn needs_dialect_2(&self, what: &str) -> Error {
        self.syntax_error(format_args!("{what} needs DIALECT 2"))
    }

    pub fn unexpected(&self, expected: impl Display) -> Error {
        let symbol = match self.lexer.token {
            Token::VectorArrow if self.is_dialect_1 => return self.needs_dialect_2("KNN"),
            Token::VectorArrow => {
                return self.syntax_error("KNN comes once, after the whole query");
            }
            Token::End => {
                return self.syntax_error(format_args!("expected {expected}, but the query ends"));
            }
            Token::Symbol(symbol) => char::from(symbol),
            Token::Field(_) => '@',
            Token::Affix(..) => '*',
            Token::Arrow => '=',
            _ => return self.syntax_error(format_args!("expected {expected}")),
        };
        self.syntax_error(format_args!(
            "expected {expected}, but found `{symbol}`. To search for it, write `\\{symbol}`"
        ))
    }

    pub fn syntax_error(&self, reason: impl Display) -> Error {
        let (offset, near) = (self.lexer.start, shown(self.lexer.near));
        error(format_args!("Syntax error at offset {offset} near {near}: {reason}"))
    }
}

fn check_bytes(bytes: usize) -> Outcome {
    if bytes <= MAX_BYTES {
        return Ok(());
    }
    Err(error(format_args!("Query is too long: the limit is {MAX_BYTES} bytes, with parameters")))
}

/// A list on the left grows, unless it has fields or attributes of its own.
fn join<'a>(
    left: Option<Clause<'a>>,
    right: Option<Clause<'a>>,
    is_union: bool,
) -> Option<Clause<'a>> {
    let (mut left, right) = match (left, right) {
        (Some(left), Some(right)) => (left, right),
        (left, right) => return left.or(right),
    };
    let is_open = left.fields == TextFields::MAX && left.attributes == Attributes::default();
    match (&mut left.kind, is_union) {
        (Kind::Any(list), true) | (Kind::All(list), false) if is_open => list.push(right),
        (_, true) => left = Kind::Any(vec![left, right]).into(),
        (_, false) => left = Kind::All(vec![left, right]).into(),
    }
    Some(left)
}
