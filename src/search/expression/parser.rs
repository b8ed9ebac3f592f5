//! Reads an expression, by precedence climbing.

use super::{MAX_LEN, MAX_NESTING, Names, Node, Operator, functions};
use crate::resp::{Error, Outcome};
use crate::search::value::Value;
use crate::text::excerpt;

/// A higher level binds more tightly. Of two spellings that start alike, the longer comes first.
#[rustfmt::skip]
const OPERATORS: &[(&str, Operator, u8)] = &[
    ("||", Operator::Or, 1),
    ("&&", Operator::And, 2),
    ("==", Operator::Equal, COMPARISON), ("!=", Operator::NotEqual, COMPARISON),
    ("<=", Operator::AtMost, COMPARISON), ("<", Operator::Less, COMPARISON),
    (">=", Operator::AtLeast, COMPARISON), (">", Operator::Greater, COMPARISON),
    ("+", Operator::Add, 4), ("-", Operator::Subtract, 4),
    ("*", Operator::Multiply, 5), ("/", Operator::Divide, 5), ("%", Operator::Remainder, 5),
    ("^", Operator::Power, POWER),
];
const COMPARISON: u8 = 3;
const POWER: u8 = 6;

struct Parser<'a> {
    text: &'a [u8],
    rest: &'a [u8],
    names: &'a mut dyn Names,
    depth: usize,
}

pub fn parse(text: &[u8], names: &mut dyn Names) -> Outcome<Node> {
    if text.len() > MAX_LEN {
        return Err(Error::verbatim(format!("The expression is longer than {MAX_LEN} bytes")));
    }
    let mut parser = Parser { text, rest: text, names, depth: 0 };
    let node = parser.expression(0)?;
    if parser.peek().is_some() { Err(parser.expected("an operator")) } else { Ok(node) }
}

fn is_name_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'_' || !byte.is_ascii()
}

impl<'a> Parser<'a> {
    fn peek(&mut self) -> Option<u8> {
        self.rest = self.rest.trim_ascii_start();
        self.rest.first().copied()
    }

    fn eat(&mut self, byte: u8) -> bool {
        let is_next = self.peek() == Some(byte);
        self.rest = &self.rest[usize::from(is_next)..];
        is_next
    }

    fn expected(&self, what: &str) -> Error {
        let (offset, near) = (self.text.len() - self.rest.len(), excerpt(self.rest, 24));
        Error::verbatim(format!("Syntax error at offset {offset} near '{near}': expected {what}"))
    }

    /// Takes operands for as long as the operators between them are of this level or higher.
    fn expression(&mut self, lowest: u8) -> Outcome<Node> {
        let (first, mut rest) = (self.operand()?, Vec::new());
        while self.peek().is_some()
            && let Some(&(spelling, operator, level)) =
                OPERATORS.iter().find(|(spelling, ..)| self.rest.starts_with(spelling.as_bytes()))
            && level >= lowest
        {
            self.rest = &self.rest[spelling.len()..];
            let right =
                if level == POWER { self.nested(POWER) } else { self.expression(level + 1) };
            rest.push((operator, right?));
        }
        Ok(if rest.is_empty() { first } else { Node::Chain(first.into(), rest) })
    }

    fn nested(&mut self, lowest: u8) -> Outcome<Node> {
        if self.depth == MAX_NESTING {
            let message = format!("The expression is nested more than {MAX_NESTING} levels deep");
            return Err(Error::verbatim(message));
        }
        self.depth += 1;
        let node = self.expression(lowest);
        self.depth -= 1;
        node
    }

    fn operand(&mut self) -> Outcome<Node> {
        let first = self.peek().ok_or_else(|| self.expected("a value"))?;
        match first {
            b'0'..=b'9' | b'.' => return self.number(),
            _ if is_name_byte(first) => return self.word(),
            b'(' | b'!' | b'-' | b'+' | b'"' | b'\'' | b'@' | b'$' => self.rest = &self.rest[1..],
            _ => return Err(self.expected("a value")),
        }
        match first {
            b'(' => {
                let node = self.nested(0)?;
                if self.eat(b')') { Ok(node) } else { Err(self.expected("')'")) }
            }
            b'!' => Ok(Node::Not(self.nested(COMPARISON)?.into())),
            b'-' | b'+' => {
                let sign = Node::Literal(Value::Number(if first == b'-' { -1.0 } else { 1.0 }));
                Ok(Node::Chain(sign.into(), vec![(Operator::Multiply, self.nested(POWER + 1)?)]))
            }
            b'@' => {
                let name = self.name()?;
                self.names.property(&name).map(Node::Property)
            }
            b'$' => {
                let name = self.name()?;
                self.names.parameter(&name).map(Node::Literal).ok_or_else(|| {
                    Error::verbatim(format!("No such parameter `{}`", excerpt(&name, 128)))
                })
            }
            quote => {
                let text = self.unescaped(|byte| byte != quote);
                self.rest.split_off_first().ok_or_else(|| self.expected("a closing quote"))?;
                Ok(Node::Literal(Value::string(&text)))
            }
        }
    }

    /// A backslash makes a punctuation mark or a space stand for itself.
    fn unescaped(&mut self, belongs: impl Fn(u8) -> bool) -> Vec<u8> {
        let mut text = Vec::new();
        loop {
            let (byte, rest) = match self.rest {
                [b'\\', byte, rest @ ..]
                    if byte.is_ascii_punctuation() || byte.is_ascii_whitespace() =>
                {
                    (byte, rest)
                }
                [byte, rest @ ..] if belongs(*byte) => (byte, rest),
                _ => return text,
            };
            text.push(*byte);
            self.rest = rest;
        }
    }

    fn name(&mut self) -> Outcome<Vec<u8>> {
        let name = self.unescaped(is_name_byte);
        if name.is_empty() { Err(self.expected("a name")) } else { Ok(name) }
    }

    fn number(&mut self) -> Outcome<Node> {
        let digits = |text: &[u8]| text.iter().take_while(|byte| byte.is_ascii_digit()).count();
        let mut len = self.rest.iter().take_while(|it| matches!(it, b'0'..=b'9' | b'.')).count();
        len += match &self.rest[len..] {
            [b'e' | b'E', b'+' | b'-', rest @ ..] => 2 + digits(rest),
            [b'e' | b'E', rest @ ..] => 1 + digits(rest),
            _ => 0,
        };
        let number = str::from_utf8(&self.rest[..len]).ok().and_then(|text| text.parse().ok());
        let number = number.ok_or_else(|| self.expected("a number"))?;
        self.rest = &self.rest[len..];
        Ok(Node::Literal(Value::Number(number)))
    }

    fn word(&mut self) -> Outcome<Node> {
        let word = self.name()?;
        let (name, typed) = (word.to_ascii_lowercase(), excerpt(&word, 128));
        if !self.eat(b'(') {
            return match &name[..] {
                b"null" => Ok(Node::Literal(Value::Null)),
                b"inf" => Ok(Node::Literal(Value::Number(f64::INFINITY))),
                _ => Err(Error::verbatim(format!("Unknown symbol '{typed}'"))),
            };
        }
        let mut arguments = self.arguments()?;
        let invalid = || Error::verbatim(format!("Invalid arguments for function '{typed}'"));
        match &name[..] {
            b"exists" => {
                let [operand] = arguments.try_into().map_err(|_| invalid())?;
                return Ok(Node::Exists(operand.into()));
            }
            b"case" => return arguments.try_into().map(Node::Case).map_err(|_| invalid()),
            b"matched_terms" => {
                let terms = self.names.matched_terms();
                arguments.insert(0, terms.map_or(Node::Literal(Value::Null), Node::Property));
            }
            _ => {}
        }
        let (counts, function) = functions::find(&name)
            .ok_or_else(|| Error::verbatim(format!("Unknown function name '{typed}'")))?;
        if counts.contains(&arguments.len()) {
            Ok(Node::Call(function, arguments))
        } else {
            Err(invalid())
        }
    }

    fn arguments(&mut self) -> Outcome<Vec<Node>> {
        let mut arguments = Vec::new();
        while !self.eat(b')') {
            if !arguments.is_empty() && !self.eat(b',') {
                return Err(self.expected("',' or ')'"));
            }
            arguments.push(self.nested(0)?);
        }
        Ok(arguments)
    }
}
