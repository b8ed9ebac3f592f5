//! Cuts a query into tokens. Punctuation that has no meaning counts as white space.

use crate::search::analysis::is_separator;

/// Text is still escaped.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Token<'a> {
    Text(Text<'a>),
    /// Text with a `*` before it, after it, or both.
    Affix(Text<'a>, Stars),
    /// `w'...'`
    Wildcard(&'a [u8]),
    /// `@name`
    Field(&'a [u8]),
    /// Only after a field.
    Comparison(&'a [u8]),
    /// `=>` before attributes.
    Arrow,
    /// `=>[`
    VectorArrow,
    Symbol(u8),
    End,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Text<'a> {
    Word(&'a [u8]),
    Number(&'a [u8]),
    Quoted(&'a [u8]),
    /// `$name`
    Param(&'a [u8]),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Stars {
    Before,
    After,
    Both,
}

impl<'a> Token<'a> {
    pub fn text(self) -> Option<&'a [u8]> {
        let (Self::Text(text) | Self::Affix(text, _)) = self else {
            return if let Self::Wildcard(it) | Self::Field(it) = self { Some(it) } else { None };
        };
        let (Text::Word(it) | Text::Number(it) | Text::Quoted(it) | Text::Param(it)) = text;
        Some(it)
    }
}

#[derive(Clone)]
pub struct Lexer<'a> {
    pub source: &'a [u8],
    is_dialect_1: bool,
    pub token: Token<'a>,
    /// Where `token` starts and ends. At the end of the query, the last token does.
    pub start: usize,
    pub end: usize,
    /// The latest text that any token had, which an error quotes.
    pub near: &'a [u8],
}

impl<'a> Lexer<'a> {
    pub fn new(source: &'a [u8], is_dialect_1: bool) -> Self {
        let mut lexer =
            Self { source, is_dialect_1, token: Token::End, start: 0, end: 0, near: b"" };
        lexer.advance();
        lexer
    }

    pub fn advance(&mut self) {
        let found = (self.end..self.source.len()).find_map(|at| Some((at, self.token_at(at)?)));
        let Some((start, (token, end))) = found else { return self.token = Token::End };
        (self.token, self.start, self.end) = (token, start, end);
        self.near = token.text().unwrap_or(self.near);
    }

    pub fn peek(&self) -> Token<'a> {
        let mut ahead = self.clone();
        ahead.advance();
        ahead.token
    }

    /// The token that starts here, and its end.
    fn token_at(&self, at: usize) -> Option<(Token<'a>, usize)> {
        let rest = &self.source[at..];
        if rest[0] <= b' ' {
            return None;
        }
        if let Some((pattern, end)) = self.wildcard(at) {
            return Some((Token::Wildcard(pattern), end));
        }
        let has_star = rest[0] == b'*';
        if let Some((text, end)) = self.text(at + usize::from(has_star)) {
            return Some(match (has_star, self.source.get(end) == Some(&b'*')) {
                (false, false) => (Token::Text(text), end),
                (true, false) => (Token::Affix(text, Stars::Before), end),
                (false, true) => (Token::Affix(text, Stars::After), end + 1),
                (true, true) => (Token::Affix(text, Stars::Both), end + 1),
            });
        }
        let compares = !self.is_dialect_1 && matches!(self.token, Token::Field(_));
        match rest {
            [b'@', ..] => self.word(at + 1).map(|(name, end)| (Token::Field(name), end)),
            [b'=', b'>', after @ ..] => Some(match after.trim_ascii_start() {
                [b'[', inside @ ..] => (Token::VectorArrow, self.source.len() - inside.len()),
                _ => (Token::Arrow, at + 2),
            }),
            [b'=' | b'!' | b'<' | b'>', b'=', ..] if compares => {
                Some((Token::Comparison(&rest[..2]), at + 2))
            }
            [b'<' | b'>', ..] if compares => Some((Token::Comparison(&rest[..1]), at + 1)),
            [symbol, ..] if b"()[]{}|-~*%:;\"".contains(symbol) => {
                Some((Token::Symbol(*symbol), at + 1))
            }
            _ => None,
        }
    }

    fn text(&self, at: usize) -> Option<(Text<'a>, usize)> {
        match self.source.get(at)? {
            b'$' => self.word(at + 1).map(|(name, end)| (Text::Param(name), end)),
            b'"' => self.quoted(at).map(|(text, end)| (Text::Quoted(text), end)),
            // Within a word, it is an apostrophe.
            b'\'' if !self.is_dialect_1 && (at == 0 || is_separator(self.source[at - 1])) => {
                self.quoted(at).map(|(text, end)| (Text::Quoted(text), end))
            }
            _ => match (self.word(at), self.end_of_number(at)) {
                (Some((word, end)), number) if number < Some(end) => Some((Text::Word(word), end)),
                (_, number) => number.map(|end| (Text::Number(&self.source[at..end]), end)),
            },
        }
    }

    fn word(&self, start: usize) -> Option<(&'a [u8], usize)> {
        let mut end = start;
        loop {
            end += match self.source[end..] {
                [b'\\', next, ..] if can_be_escaped(next) => 2,
                [byte, ..] if byte != b'\\' && !is_separator(byte) => 1,
                _ => return (end > start).then(|| (&self.source[start..end], end)),
            }
        }
    }

    fn end_of_number(&self, start: usize) -> Option<usize> {
        let is = |at: usize, any: &[u8]| self.source.get(at).is_some_and(|it| any.contains(it));
        let digits = |at: usize| {
            let count = self.source[at..].iter().take_while(|it| it.is_ascii_digit()).count();
            (count > 0).then_some(at + count)
        };
        let at = start + usize::from(is(start, b"+-"));
        if is(at, b"iI") {
            return self.word(at).filter(|it| it.0.eq_ignore_ascii_case(b"inf")).map(|it| it.1);
        }
        if self.is_dialect_1 && is(start, b"+") {
            return None;
        }
        let mut end = digits(at)?;
        if is(end, b".") {
            end = digits(end + 1).unwrap_or(end);
        }
        if is(end, b"eE") {
            end = digits(end + 1 + usize::from(is(end + 1, b"+-"))).unwrap_or(end);
        }
        Some(end)
    }

    /// What lies between the quote here and the next of its kind.
    fn quoted(&self, start: usize) -> Option<(&'a [u8], usize)> {
        let quote = self.source[start];
        let mut end = start + 1;
        loop {
            match *self.source.get(end)? {
                b'\\' => end += 2,
                byte if byte == quote => return Some((&self.source[start + 1..end], end + 1)),
                _ => end += 1,
            }
        }
    }

    /// The reference also shows a wildcard inside double quotes.
    fn wildcard(&self, at: usize) -> Option<(&'a [u8], usize)> {
        match self.source[at..] {
            _ if self.is_dialect_1 => None,
            [b'w', b'\'', ..] => self.quoted(at + 1).filter(|it| !it.0.is_empty()),
            [b'"', b'w', b'\'', ..] => match self.quoted(at)? {
                ([_, _, pattern @ .., b'\''], end) if !pattern.is_empty() => Some((pattern, end)),
                _ => None,
            },
            _ => None,
        }
    }
}

pub fn can_be_escaped(byte: u8) -> bool {
    byte.is_ascii_punctuation() || byte.is_ascii_whitespace()
}
