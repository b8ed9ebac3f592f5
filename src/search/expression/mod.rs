//! The expressions of APPLY and FILTER.
//!
//! An operand of the wrong type makes the result null. A property that the row lacks leaves it with
//! no result at all, unless `&&`, `||`, `exists` or `case` can do without that property.

mod functions;
mod parser;
mod time;

use std::cmp::Ordering;
use std::mem::discriminant;

use functions::Function;

use super::value::Value;
use crate::resp::{Error, Outcome};

pub const MAX_LEN: usize = 256 * 1024;
/// How many parentheses, calls and prefix operators may be inside one another.
const MAX_NESTING: usize = 64;
/// The bytes of strings and lists that one evaluation may read and make.
const MAX_WORK: usize = 16 << 20;

/// Where a row has a property's value.
pub type Column = usize;

/// Gives the names in an expression their meanings.
pub trait Names {
    fn property(&mut self, name: &[u8]) -> Outcome<Column>;
    /// The value of `$name`.
    fn parameter(&self, name: &[u8]) -> Option<Value>;
    /// The column with the terms by which the document was found. `None` if rows are no documents.
    fn matched_terms(&mut self) -> Option<Column>;
}

#[derive(Clone, Debug)]
pub struct Expression(Node);

#[derive(Clone, Debug)]
enum Node {
    Literal(Value),
    Property(Column),
    Not(Box<Node>),
    /// Operators are applied from left to right, so a long run of them takes no depth.
    Chain(Box<Node>, Vec<(Operator, Node)>),
    Exists(Box<Node>),
    Case(Box<[Node; 3]>),
    Call(Function, Vec<Node>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Operator {
    Or,
    And,
    Equal,
    NotEqual,
    Less,
    AtMost,
    Greater,
    AtLeast,
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    Power,
}

impl Expression {
    pub fn parse(text: &[u8], names: &mut dyn Names) -> Outcome<Self> {
        parser::parse(text, names).map(Self)
    }

    /// `None` if it needs a property that the row lacks.
    pub fn evaluate(&self, row: &[Option<Value>]) -> Outcome<Option<Value>> {
        self.0.evaluate(row, &mut Work(MAX_WORK))
    }

    pub fn holds_for(&self, row: &[Option<Value>]) -> Outcome<bool> {
        Ok(self.evaluate(row)?.is_some_and(|value| value.is_true()))
    }
}

/// What is left of [`MAX_WORK`].
struct Work(usize);

impl Work {
    fn spend(&mut self, bytes: usize) -> Outcome {
        const TOO_MUCH: Error =
            Error::fixed("An expression may read and make at most 16 MB of text for one row");
        self.0 = self.0.checked_sub(bytes).ok_or(TOO_MUCH)?;
        Ok(())
    }
}

impl Node {
    fn evaluate(&self, row: &[Option<Value>], work: &mut Work) -> Outcome<Option<Value>> {
        Ok(match self {
            Self::Literal(value) => Some(value.clone()),
            Self::Property(column) => row.get(*column).cloned().flatten(),
            Self::Not(operand) => operand.evaluate(row, work)?.map(|it| (!it.is_true()).into()),
            Self::Exists(operand) => Some(operand.evaluate(row, work)?.is_some().into()),
            Self::Case(parts) => {
                let holds = parts[0].evaluate(row, work)?.is_some_and(|it| it.is_true());
                parts[if holds { 1 } else { 2 }].evaluate(row, work)?
            }
            Self::Chain(first, rest) => {
                let first = first.evaluate(row, work)?;
                return rest.iter().try_fold(first, |left, (operator, right)| {
                    operator.apply(left, right, row, work)
                });
            }
            Self::Call(function, nodes) => {
                let mut arguments = smallvec::SmallVec::<[Value; 4]>::new();
                for node in nodes {
                    let Some(argument) = node.evaluate(row, work)? else { return Ok(None) };
                    work.spend(argument.operand().bytes())?;
                    arguments.push(argument);
                }
                Some(function(&arguments, work)?.unwrap_or(Value::Null))
            }
        })
    }
}

impl Operator {
    fn apply(
        self,
        left: Option<Value>,
        right: &Node,
        row: &[Option<Value>],
        work: &mut Work,
    ) -> Outcome<Option<Value>> {
        if let Self::And | Self::Or = self {
            let (decisive, left) = (self == Self::Or, left.map(|it| it.is_true()));
            if left == Some(decisive) {
                return Ok(Some(decisive.into()));
            }
            let right = right.evaluate(row, work)?.map(|it| it.is_true());
            return Ok(right.filter(|it| *it == decisive || left.is_some()).map(Value::from));
        }
        let (Some(left), Some(right)) = (left, right.evaluate(row, work)?) else { return Ok(None) };
        let (left, right) = (left.operand(), right.operand());
        work.spend(left.bytes().min(right.bytes()))?;
        let arithmetic = |apply: fn(f64, f64) -> f64| {
            Some(Value::Number(apply(left.to_number()?, right.to_number()?)))
        };
        let ordered = |test: fn(Ordering) -> bool| Some(test(compare(left, right)?).into());
        let result = match self {
            Self::Equal => Some((compare(left, right) == Some(Ordering::Equal)).into()),
            Self::NotEqual => Some((compare(left, right) != Some(Ordering::Equal)).into()),
            Self::Less => ordered(Ordering::is_lt),
            Self::AtMost => ordered(Ordering::is_le),
            Self::Greater => ordered(Ordering::is_gt),
            Self::AtLeast => ordered(Ordering::is_ge),
            Self::Add => arithmetic(|a, b| a + b),
            Self::Subtract => arithmetic(|a, b| a - b),
            Self::Multiply => arithmetic(|a, b| a * b),
            Self::Divide => arithmetic(|a, b| a / b),
            Self::Remainder => arithmetic(|a, b| a % b),
            Self::Power => arithmetic(f64::powf),
            Self::And | Self::Or => unreachable!("handled above"),
        };
        Ok(Some(result.unwrap_or(Value::Null)))
    }
}

/// Null is less than all else. Beside a number, a string is read as one.
fn compare(left: &Value, right: &Value) -> Option<Ordering> {
    match (left, right) {
        (Value::Null, _) | (_, Value::Null) => Some(left.cmp(right)),
        (Value::Number(_), _) | (_, Value::Number(_)) => {
            left.to_number()?.partial_cmp(&right.to_number()?)
        }
        _ => (discriminant(left) == discriminant(right)).then(|| left.cmp(right)),
    }
}
