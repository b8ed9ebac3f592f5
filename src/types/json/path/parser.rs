//! Reads a path, by recursive descent.
//!
//! From the loosest to the tightest, the operators are `||`, `&&`, `!`, the relations, `+ -`,
//! `* / %` and the signs. Outside a filter only the last three may stand.

use smallvec::smallvec;

use super::functions::Function;
use super::syntax::*;
use super::{MAX_NESTING, PathError};
use crate::types::json::{Node, ParseOptions};

type Parse<T> = Result<T, PathError>;

const NAME: &str = "<string>, '*'";
const SELECTOR: &str = "'<string>[,<string>,...]', '<number>', ['start:end:steps'], '*'";
const OPERAND: &str = "<number>, <string>, true, false, null, '@', '$', <function>";

/// One that begins another comes after it.
const RELATIONS: &[(&str, Relation)] = &[
    ("==", Relation::Equal),
    ("!=", Relation::Unequal),
    ("<=", Relation::AtMost),
    ("<", Relation::Less),
    (">=", Relation::AtLeast),
    (">", Relation::Greater),
    ("=~", Relation::Search),
    ("in", Relation::In),
    ("nin", Relation::NotIn),
    ("subsetof", Relation::SubsetOf),
    ("anyof", Relation::AnyOf),
    ("noneof", Relation::NoneOf),
    ("sizeof", Relation::Size),
    ("size", Relation::Size),
    ("empty", Relation::Empty),
];
const SUMS: &[(&str, Operator)] = &[("+", Operator::Add), ("-", Operator::Subtract)];
const PRODUCTS: &[(&str, Operator)] =
    &[("*", Operator::Multiply), ("/", Operator::Divide), ("%", Operator::Remainder)];

/// A query, or an expression that computes a value from queries.
pub fn parse(text: &str) -> Parse<Expression> {
    Parser::new(text).whole(Parser::sum)
}

/// Only a query.
pub fn parse_query(text: &str) -> Parse<Expression> {
    Parser::new(text).whole(Parser::query)
}

struct Parser<'a> {
    text: &'a str,
    at: usize,
    nesting: usize,
    is_in_filter: bool,
}

/// Whether a name after a dot may have it.
fn is_name_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric()
        || matches!(
            byte,
            b'_' | b'-' | b'+' | b'#' | b'$' | b'%' | b'/' | b':' | b'^' | b'`' | 0x80..
        )
}

impl<'a> Parser<'a> {
    fn new(text: &'a str) -> Self {
        Self { text, at: 0, nesting: 0, is_in_filter: false }
    }

    fn whole(mut self, rule: fn(&mut Self) -> Parse<Expression>) -> Parse<Expression> {
        let expression = rule(&mut self)?;
        if self.peek().is_some() { self.fail("EOI, '..'") } else { Ok(expression) }
    }

    #[cold]
    fn fail<T>(&self, expected: &'static str) -> Parse<T> {
        Err(PathError::Syntax(self.text.into(), self.at, expected))
    }

    #[inline]
    fn rest(&self) -> &'a [u8] {
        &self.text.as_bytes()[self.at..]
    }

    #[inline]
    fn take_while(&mut self, belongs: impl Fn(u8) -> bool) -> &'a [u8] {
        let rest = self.rest();
        let len = rest.iter().take_while(|byte| belongs(**byte)).count();
        self.at += len;
        &rest[..len]
    }

    /// The next byte after white space.
    #[inline]
    fn peek(&mut self) -> Option<u8> {
        self.take_while(|byte| matches!(byte, b' ' | b'\t' | b'\n' | b'\r'));
        self.rest().first().copied()
    }

    #[inline]
    fn eat(&mut self, token: &str) -> bool {
        let is_next = self.peek().is_some() && self.rest().starts_with(token.as_bytes());
        self.at += if is_next { token.len() } else { 0 };
        is_next
    }

    fn expect(&mut self, token: &str, expected: &'static str) -> Parse<()> {
        if self.eat(token) { Ok(()) } else { self.fail(expected) }
    }

    #[inline]
    fn one_of<T: Copy>(&mut self, choices: &[(&str, T)]) -> Option<T> {
        self.peek()?;
        choices.iter().find(|(token, _)| self.eat(token)).map(|(_, choice)| *choice)
    }

    fn deepen(&mut self) -> Parse<()> {
        self.nesting += 1;
        if self.nesting > MAX_NESTING { Err(PathError::TooDeep) } else { Ok(()) }
    }

    fn nested<T>(&mut self, rule: impl FnOnce(&mut Self) -> Parse<T>) -> Parse<T> {
        self.deepen()?;
        let parsed = rule(self)?;
        self.nesting -= 1;
        Ok(parsed)
    }

    /// Reads what is separated by commas, and the `end` after it.
    fn list(&mut self, end: &str, mut each: impl FnMut(&mut Self) -> Parse<()>) -> Parse<()> {
        let mut is_first = true;
        while !self.eat(end) {
            if !std::mem::take(&mut is_first) {
                self.expect(",", "',', a closing bracket")?;
            }
            self.nested(&mut each)?;
        }
        Ok(())
    }

    fn joined(
        &mut self,
        token: &str,
        rule: fn(&mut Self) -> Parse<Expression>,
        join: fn(Vec<Expression>) -> Expression,
    ) -> Parse<Expression> {
        let mut parts = vec![rule(self)?];
        while self.eat(token) {
            parts.push(rule(self)?);
        }
        Ok(if parts.len() == 1 { parts.remove(0) } else { join(parts) })
    }

    fn condition(&mut self) -> Parse<Expression> {
        self.joined("||", |it| it.joined("&&", Self::relation, Expression::All), Expression::Any)
    }

    fn relation(&mut self) -> Parse<Expression> {
        if self.eat("!") {
            return Ok(Expression::Not(self.nested(Self::relation)?.into()));
        }
        let left = self.sum()?;
        Ok(match self.one_of(RELATIONS) {
            Some(relation) => Expression::Relation(relation, Box::new([left, self.sum()?])),
            None => left,
        })
    }

    /// What may stand in parentheses, or as an argument.
    fn inner(&mut self) -> Parse<Expression> {
        if self.is_in_filter { self.condition() } else { self.sum() }
    }

    fn sum(&mut self) -> Parse<Expression> {
        self.arithmetic(SUMS, |parser| parser.arithmetic(PRODUCTS, Self::signed))
    }

    #[inline]
    fn arithmetic(
        &mut self,
        operators: &[(&str, Operator)],
        rule: fn(&mut Self) -> Parse<Expression>,
    ) -> Parse<Expression> {
        let (first, mut rest) = (rule(self)?, Vec::new());
        while let Some(operator) = self.one_of(operators) {
            rest.push((operator, rule(self)?));
        }
        Ok(if rest.is_empty() { first } else { Expression::Arithmetic(first.into(), rest) })
    }

    fn signed(&mut self) -> Parse<Expression> {
        self.peek();
        let function = match self.rest() {
            [b'-', b'0'..=b'9', ..] => return self.operand(),
            [b'-', ..] => Function::Minus,
            [b'+', ..] => Function::Plus,
            _ => return self.operand(),
        };
        self.at += 1;
        Ok(Expression::Call(function, vec![self.nested(Self::signed)?]))
    }

    /// An operand, with the methods that are called on it.
    fn operand(&mut self) -> Parse<Expression> {
        let mut operand = match self.peek() {
            Some(b'$') => self.query()?,
            Some(b'@') if self.is_in_filter => self.query()?,
            Some(b'(') => {
                self.at += 1;
                let inner = self.nested(Self::inner)?;
                self.expect(")", "an operator, ')'").map(|()| inner)?
            }
            _ if self.is_call() => self.call(Vec::new())?,
            _ => Expression::Literal(self.literal()?),
        };
        if matches!(operand, Expression::Query(_)) && self.eat("~") {
            return Ok(Expression::Call(Function::Keys, vec![operand]));
        }
        // Each method puts all that is before it one level deeper.
        let nesting = self.nesting;
        while self.eat(".") {
            self.deepen()?;
            operand = self.call(vec![operand])?;
        }
        self.nesting = nesting;
        Ok(operand)
    }

    fn is_call(&self) -> bool {
        let len = self.rest().iter().take_while(|byte| byte.is_ascii_lowercase()).count();
        len > 0 && self.rest().get(len) == Some(&b'(')
    }

    fn call(&mut self, mut arguments: Vec<Expression>) -> Parse<Expression> {
        let start = self.at;
        let Some(function) = Function::named(self.take_while(|byte| byte.is_ascii_lowercase()))
        else {
            self.at = start;
            return self.fail("<function>");
        };
        self.expect("(", "'('")?;
        self.list(")", |parser| parser.inner().map(|argument| arguments.push(argument)))?;
        Ok(Expression::Call(function, arguments))
    }

    fn query(&mut self) -> Parse<Expression> {
        let (is_relative, mut segments) = (self.rest()[0] == b'@', Vec::new());
        self.at += 1;
        // In a filter, `@name` is `@.name`.
        let mut has_dot =
            self.is_in_filter && self.rest().first().is_some_and(|it| is_name_byte(*it));
        loop {
            let (start, descends) = (self.at, !has_dot && self.eat(".."));
            has_dot = has_dot || descends || self.eat(".");
            let selectors = if self.eat("[") {
                self.selectors()?
            } else if !has_dot || (!descends && self.is_call()) {
                self.at = start;
                return Ok(Expression::Query(Query { is_relative, segments }));
            } else if self.eat("*") {
                smallvec![Selector::Wildcard]
            } else {
                match self.take_while(is_name_byte) {
                    [] => return self.fail(NAME),
                    name => smallvec![Selector::Name(Name::from_slice(name))],
                }
            };
            segments.push(Segment { descends, selectors });
            has_dot = false;
        }
    }

    fn selectors(&mut self) -> Parse<smallvec::SmallVec<[Selector; 1]>> {
        let mut selectors = smallvec![self.selector()?];
        while self.eat(",") {
            selectors.push(self.selector()?);
        }
        self.expect("]", "',', ']'").map(|()| selectors)
    }

    fn selector(&mut self) -> Parse<Selector> {
        if matches!(self.peek(), Some(b'"' | b'\'')) {
            return self.string().map(Selector::Name);
        }
        if self.eat("*") {
            return Ok(Selector::Wildcard);
        }
        if self.eat("?") {
            let was_in_filter = std::mem::replace(&mut self.is_in_filter, true);
            let condition = self.nested(Self::condition)?;
            self.is_in_filter = was_in_filter;
            return Ok(Selector::Filter(condition.into()));
        }
        let start = self.integer()?;
        if !self.eat(":") {
            return start.map_or_else(|| self.fail(SELECTOR), |index| Ok(Selector::Index(index)));
        }
        let end = self.integer()?;
        let step = if self.eat(":") { self.integer()? } else { None };
        Ok(Selector::Slice { start, end, step: step.unwrap_or(1) })
    }

    fn integer(&mut self) -> Parse<Option<i64>> {
        self.peek();
        let start = self.at;
        self.at += usize::from(self.rest().starts_with(b"-"));
        let digits = self.take_while(|byte| byte.is_ascii_digit());
        match self.text[start..self.at].parse() {
            _ if start == self.at => Ok(None),
            Ok(integer) if !matches!(digits, [b'0', _, ..]) => Ok(Some(integer)),
            _ => {
                self.at = start;
                self.fail("'<number>'")
            }
        }
    }

    /// Reads from the opening quote on.
    fn string(&mut self) -> Parse<Name> {
        let (quote, mut string) = (self.rest()[0], Name::new());
        self.at += 1;
        loop {
            string.extend_from_slice(self.take_while(|byte| byte != quote && byte != b'\\'));
            let (letter, len) = match self.rest() {
                [] => return self.fail("a closing quote"),
                [b'\\', b'b', ..] => ('\x08', 2),
                [b'\\', b'f', ..] => ('\x0C', 2),
                [b'\\', b'n', ..] => ('\n', 2),
                [b'\\', b'r', ..] => ('\r', 2),
                [b'\\', b't', ..] => ('\t', 2),
                [b'\\', same, ..] if [b'\\', b'/', quote].contains(same) => (char::from(*same), 2),
                [b'\\', ..] => match self.unicode_escape() {
                    Some(letter) => (letter, 6 * letter.len_utf16()),
                    None => return self.fail("an escape sequence"),
                },
                _ => break,
            };
            string.extend_from_slice(letter.encode_utf8(&mut [0; 4]).as_bytes());
            self.at += len;
        }
        self.at += 1;
        Ok(string)
    }

    /// The character of `\uXXXX`, or of two of those.
    fn unicode_escape(&self) -> Option<char> {
        let units = self.rest().chunks_exact(6).take(2).map_while(|escape| {
            let mut digits = escape.strip_prefix(b"\\u")?.iter();
            digits
                .try_fold(0, |sum, digit| Some(sum << 4 | char::from(*digit).to_digit(16)? as u16))
        });
        char::decode_utf16(units).next()?.ok()
    }

    /// A JSON value, in which strings may have single quotes too.
    fn literal(&mut self) -> Parse<Node> {
        if matches!(self.peek(), Some(b'"' | b'\'')) {
            return Ok(Node::string(&self.string()?));
        }
        if self.eat("[") {
            let mut array = Node::array();
            self.list("]", |parser| parser.literal().map(|element| array.push(element)))?;
            return Ok(array);
        }
        if self.eat("{") {
            let mut object = Node::object();
            self.list("}", |parser| {
                let Some(b'"' | b'\'') = parser.peek() else { return parser.fail("<string>") };
                let name = parser.string()?;
                parser.expect(":", "':'")?;
                parser.literal().map(|value| object.insert(&name, value))
            })?;
            return Ok(object);
        }
        let rest = self.rest();
        let belongs = |at: &usize| match rest[*at] {
            b'-' | b'+' => *at == 0 || (*at > 1 && rest[*at - 1] | 0x20 == b'e' && rest[0] < b'a'),
            b'.' => rest.get(*at + 1).is_some_and(u8::is_ascii_digit),
            other => other.is_ascii_alphanumeric(),
        };
        let len = (0..rest.len()).take_while(belongs).count();
        match crate::types::json::parse(&self.text[self.at..][..len], ParseOptions::default()) {
            Ok(parsed) => {
                self.at += len;
                Ok(parsed.node)
            }
            Err(_) => self.fail(OPERAND),
        }
    }
}
