//! The expressions of VSIM's FILTER, such as `.year > 1980 and .genre in ["noir", "western"]`.
//!
//! An expression is compiled to postfix order, so neither compiling nor running it recurses.

use std::fmt;

use serde_core::de::{DeserializeSeed, IgnoredAny, MapAccess, Visitor};
use serde_json::Value;

/// It is run for every candidate, so its length is bounded. Lists of ids are what makes one long.
const MAX_STEPS: usize = 4096;
const MAX_BYTES: usize = 1 << 20;

#[derive(Clone, Copy, PartialEq)]
enum Operator {
    Or,
    And,
    Equal,
    Unequal,
    Less,
    AtMost,
    Greater,
    AtLeast,
    In,
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    Power,
    Not,
}

/// With their precedence. Of two that start alike, the longer comes first.
const OPERATORS: [(&str, Operator, u8); 19] = {
    use Operator::*;
    [
        ("or", Or, 1),
        ("||", Or, 1),
        ("and", And, 2),
        ("&&", And, 2),
        ("==", Equal, 3),
        ("!=", Unequal, 3),
        ("<=", AtMost, 3),
        ("<", Less, 3),
        (">=", AtLeast, 3),
        (">", Greater, 3),
        ("in", In, 3),
        ("+", Add, 4),
        ("-", Subtract, 4),
        ("**", Power, 6),
        ("*", Multiply, 5),
        ("/", Divide, 5),
        ("%", Remainder, 5),
        ("not", Not, 7),
        ("!", Not, 7),
    ]
};

enum Step {
    Literal(Value),
    /// The attribute at this index of [`Expression::fields`].
    Field(usize),
    Apply(Operator),
}

pub struct Expression {
    steps: Vec<Step>,
    fields: Vec<String>,
}

/// Takes the longest start of `rest` whose bytes are all wanted.
fn take_while<'a>(rest: &mut &'a [u8], is_wanted: impl Fn(&u8) -> bool) -> &'a [u8] {
    let (taken, after) = rest.split_at(rest.iter().take_while(|byte| is_wanted(byte)).count());
    *rest = after;
    taken
}

/// Takes a word or a sign, and the spaces before it.
fn eat(rest: &mut &[u8], word: &str) -> bool {
    let after = rest.trim_ascii_start().strip_prefix(word.as_bytes());
    let is_cut = |after: &&[u8]| {
        word.starts_with(char::is_alphabetic) && after.first().is_some_and(u8::is_ascii_alphabetic)
    };
    after.filter(|after| !is_cut(after)).map(|after| *rest = after).is_some()
}

fn parse_number(text: &[u8]) -> Option<f64> {
    str::from_utf8(text).ok()?.parse().ok()
}

fn scalar(rest: &mut &[u8]) -> Option<Value> {
    let words = [("null", Value::Null), ("true", 1.into()), ("false", 0.into())];
    if let Some((_, value)) = words.into_iter().find(|(word, _)| eat(rest, word)) {
        return Some(value);
    }
    *rest = rest.trim_ascii_start();
    let &quote @ (b'"' | b'\'') = rest.first()? else {
        let sign = if eat(rest, "-") { -1.0 } else { 1.0 };
        let end = (0..rest.len()).find(|at| match rest[*at] {
            b'+' | b'-' => !rest[..*at].ends_with(b"e") && !rest[..*at].ends_with(b"E"),
            byte => !byte.is_ascii_digit() && !b".eE".contains(&byte),
        });
        return Some((sign * parse_number(rest.split_off(..end.unwrap_or(rest.len()))?)?).into());
    };
    let (mut text, mut bytes) = (Vec::new(), rest[1..].iter());
    loop {
        match *bytes.next()? {
            b'\\' => text.push(*bytes.next()?),
            byte if byte != quote => text.push(byte),
            _ => break,
        }
    }
    *rest = bytes.as_slice();
    Some(String::from_utf8_lossy(&text).into())
}

impl Expression {
    /// An error is the text from where it went wrong.
    pub fn compile(text: &[u8]) -> Result<Self, &[u8]> {
        let (mut compiled, mut rest) = (Self { steps: Vec::new(), fields: Vec::new() }, text);
        // Operators that wait for their right side, with their precedence. `None` is a bracket.
        let mut waiting: Vec<Option<(Operator, u8)>> = Vec::new();
        let mut wants_operand = true;
        loop {
            rest = rest.trim_ascii_start();
            let here = rest;
            if text.len() > MAX_BYTES || compiled.steps.len() + waiting.len() > MAX_STEPS {
                return Err(here);
            }
            let mut operators =
                OPERATORS.iter().filter(|it| (it.1 == Operator::Not) == wants_operand);
            if let Some(&(_, operator, precedence)) = operators.find(|it| eat(&mut rest, it.0)) {
                let from_right = matches!(operator, Operator::Power | Operator::Not);
                compiled.apply_waiting(&mut waiting, precedence + u8::from(from_right));
                waiting.push(Some((operator, precedence)));
                wants_operand = true;
            } else if wants_operand && eat(&mut rest, "(") {
                waiting.push(None);
            } else if wants_operand {
                let operand =
                    compiled.operand(&mut rest).ok_or(if here.is_empty() { text } else { here })?;
                compiled.steps.push(operand);
                wants_operand = false;
            } else {
                compiled.apply_waiting(&mut waiting, 0);
                match (waiting.pop(), here.is_empty()) {
                    (None, true) => return Ok(compiled),
                    (Some(_), true) => return Err(text),
                    (Some(_), false) if eat(&mut rest, ")") => {}
                    _ => return Err(here),
                }
            }
        }
    }

    /// Emits the operators since the last bracket that have at least this precedence.
    fn apply_waiting(&mut self, waiting: &mut Vec<Option<(Operator, u8)>>, least: u8) {
        while let Some(Some((operator, _))) =
            waiting.pop_if(|it| it.is_some_and(|it| it.1 >= least))
        {
            self.steps.push(Step::Apply(operator));
        }
    }

    fn operand(&mut self, rest: &mut &[u8]) -> Option<Step> {
        if eat(rest, ".") {
            let name = take_while(rest, |it| {
                it.is_ascii_alphanumeric() || b"_-".contains(it) || *it > 127
            });
            let name = str::from_utf8(name).ok().filter(|name| !name.is_empty())?;
            let known = self.fields.iter().position(|field| field == name);
            return Some(Step::Field(known.unwrap_or_else(|| {
                self.fields.push(name.into());
                self.fields.len() - 1
            })));
        }
        if !eat(rest, "[") {
            return scalar(rest).map(Step::Literal);
        }
        let mut items = Vec::new();
        while !eat(rest, "]") {
            (items.is_empty() || eat(rest, ",")).then_some(())?;
            items.push(scalar(rest)?);
        }
        Some(Step::Literal(items.into()))
    }

    /// About how many comparisons a run may take.
    pub fn cost(&self) -> usize {
        let cost = |step: &Step| {
            if let Step::Literal(Value::Array(items)) = step { items.len() } else { 1 }
        };
        self.steps.iter().map(cost).sum()
    }

    /// It is false if the attributes are no JSON object, or lack a field that it names.
    pub fn matches(&self, attributes: &[u8]) -> bool {
        let mut values = vec![None; self.fields.len()];
        if !values.is_empty() {
            let picker = FieldPicker { names: &self.fields, values: &mut values };
            // What was read before a fault still counts, as in Redis.
            _ = picker.deserialize(&mut serde_json::Deserializer::from_slice(attributes));
        }
        let mut stack = smallvec::SmallVec::<[Operand; 8]>::new();
        for step in &self.steps {
            let operand = match step {
                Step::Literal(value) => value.into(),
                Step::Field(index) => match &values[*index] {
                    None | Some(Value::Object(_)) => return false,
                    Some(value) => value.into(),
                },
                Step::Apply(operator) => {
                    let mut pop = || stack.pop().expect("an operator follows its operands");
                    let right = pop();
                    let left = if *operator == Operator::Not { right } else { pop() };
                    Operand::Number(operator.apply(left, right))
                }
            };
            stack.push(operand);
        }
        stack[0].is_true()
    }
}

#[derive(Clone, Copy)]
enum Operand<'a> {
    Null,
    Number(f64),
    Text(&'a str),
    List(&'a [Value]),
}

impl<'a> From<&'a Value> for Operand<'a> {
    fn from(value: &'a Value) -> Self {
        match value {
            Value::Null | Value::Object(_) => Self::Null,
            Value::Bool(is_true) => Self::Number(u8::from(*is_true).into()),
            Value::Number(number) => number.as_f64().map_or(Self::Null, Self::Number),
            Value::String(text) => Self::Text(text),
            Value::Array(items) => Self::List(items),
        }
    }
}

impl Operand<'_> {
    fn number(self) -> f64 {
        match self {
            Self::Number(number) => number,
            Self::Text(text) => parse_number(text.as_bytes()).unwrap_or(0.0),
            Self::Null | Self::List(_) => 0.0,
        }
    }

    fn is_true(self) -> bool {
        match self {
            Self::Null => false,
            Self::Number(number) => number != 0.0,
            Self::Text(text) => !text.is_empty(),
            Self::List(_) => true,
        }
    }

    fn equals(self, other: Self) -> bool {
        match (self, other) {
            (Self::Text(left), Self::Text(right)) => left == right,
            (Self::Null, Self::Null) => true,
            (Self::Null, _) | (_, Self::Null) => false,
            _ => self.number() == other.number(),
        }
    }

    fn contains(self, item: Self) -> bool {
        match (self, item) {
            (Self::List(items), _) => items.iter().any(|other| item.equals(other.into())),
            (Self::Text(text), Self::Text(part)) => text.contains(part),
            _ => false,
        }
    }
}

impl Operator {
    fn apply(self, left: Operand, right: Operand) -> f64 {
        let (a, b) = (|| left.number(), || right.number());
        let is_true = match self {
            Self::Add => return a() + b(),
            Self::Subtract => return a() - b(),
            Self::Multiply => return a() * b(),
            Self::Divide => return a() / b(),
            Self::Remainder => return a() % b(),
            Self::Power => return a().powf(b()),
            Self::Or => left.is_true() || right.is_true(),
            Self::And => left.is_true() && right.is_true(),
            Self::Not => !right.is_true(),
            Self::Equal => left.equals(right),
            Self::Unequal => !left.equals(right),
            Self::Less => a() < b(),
            Self::AtMost => a() <= b(),
            Self::Greater => a() > b(),
            Self::AtLeast => a() >= b(),
            Self::In => right.contains(left),
        };
        u8::from(is_true).into()
    }
}

/// Reads the named fields of a JSON object, and builds nothing for the others.
struct FieldPicker<'a> {
    names: &'a [String],
    values: &'a mut [Option<Value>],
}

impl<'de> DeserializeSeed<'de> for FieldPicker<'_> {
    type Value = ();

    fn deserialize<D: serde_core::Deserializer<'de>>(self, json: D) -> Result<(), D::Error> {
        json.deserialize_map(self)
    }
}

impl<'de> Visitor<'de> for FieldPicker<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<(), A::Error> {
        while self.values.contains(&None)
            && let Some(name) = map.next_key::<String>()?
        {
            match self.names.iter().position(|it| *it == name).map(|index| &mut self.values[index])
            {
                Some(value @ None) => *value = Some(map.next_value()?),
                _ => _ = map.next_value::<IgnoredAny>()?,
            }
        }
        Ok(())
    }
}
