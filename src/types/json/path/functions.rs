//! The functions of paths. With arguments that do not fit, each gives nothing.

use either::Either::{Left, Right};

use super::PathError;
use super::expression::{Item, Operand};
use super::select::Evaluator;
use super::syntax::Relation;
use crate::types::json::{Node, Number, ValueRef, View};

/// What copying a value costs.
const BYTES_PER_STEP: usize = 16;
/// What adding one value to a list costs.
const STEPS_PER_ELEMENT: usize = 16;

#[derive(Clone, Copy)]
pub enum Function {
    Length,
    Count,
    Value,
    Keys,
    Concat,
    Append,
    First,
    Last,
    Index,
    Plus,
    Minus,
    Abs,
    Ceiling,
    Floor,
    Aggregate(fn(&[f64]) -> f64),
    Relation(Relation),
}

impl Function {
    pub fn named(name: &[u8]) -> Option<Self> {
        Some(match name {
            b"length" => Self::Length,
            b"count" => Self::Count,
            b"value" => Self::Value,
            b"keys" => Self::Keys,
            b"concat" => Self::Concat,
            b"append" => Self::Append,
            b"first" => Self::First,
            b"last" => Self::Last,
            b"index" => Self::Index,
            b"abs" => Self::Abs,
            b"ceiling" => Self::Ceiling,
            b"floor" => Self::Floor,
            b"min" => Self::Aggregate(|all| all.iter().copied().fold(f64::MAX, f64::min)),
            b"max" => Self::Aggregate(|all| all.iter().copied().fold(f64::MIN, f64::max)),
            b"sum" => Self::Aggregate(|all| all.iter().sum()),
            b"avg" => Self::Aggregate(mean),
            b"stddev" => Self::Aggregate(deviation),
            b"match" => Self::Relation(Relation::Match),
            b"search" => Self::Relation(Relation::Search),
            b"subsetof" => Self::Relation(Relation::SubsetOf),
            b"anyof" => Self::Relation(Relation::AnyOf),
            b"noneof" => Self::Relation(Relation::NoneOf),
            _ => return None,
        })
    }
}

fn mean(numbers: &[f64]) -> f64 {
    numbers.iter().sum::<f64>() / numbers.len() as f64
}

fn deviation(numbers: &[f64]) -> f64 {
    let mean = mean(numbers);
    let squares = numbers.iter().map(|number| (number - mean).powi(2));
    (squares.sum::<f64>() / numbers.len() as f64).sqrt()
}

fn as_array<'a>(operand: &'a Operand) -> Option<ValueRef<'a>> {
    operand.single().filter(|value| matches!(value.view(), View::Array(_)))
}

/// The elements of one array, or else the matches themselves.
fn elements<'a>(operand: &'a Operand) -> impl Iterator<Item = ValueRef<'a>> {
    as_array(operand).map_or_else(|| Right(operand.values()), |array| Left(array.values()))
}

/// Whether it is one array or several matches, which is what a function of arrays takes.
fn is_sequence(operand: &Operand) -> bool {
    as_array(operand).is_some() || operand.values().nth(1).is_some()
}

fn element(operand: &Operand, index: i64) -> Option<Node> {
    let array = as_array(operand);
    let len = array.map_or_else(|| operand.values().count(), ValueRef::count);
    let position = usize::try_from(if index < 0 { index + len as i64 } else { index }).ok()?;
    array
        .map_or_else(|| operand.values().nth(position), |it| it.get(position))
        .map(ValueRef::to_node)
}

fn numeric(function: Function, number: Number) -> Option<Number> {
    let in_range = |value: f64| (value.abs() < i64::MAX as f64).then_some(Number::Float(value));
    match (function, number) {
        (Function::Minus, Number::Int(value)) => value.checked_neg().map(Number::Int),
        (Function::Minus, _) => Some(Number::Float(-number.to_f64())),
        (Function::Abs, Number::Int(value)) => value.checked_abs().map(Number::Int),
        (Function::Abs, Number::Float(value)) => Some(Number::Float(value.abs())),
        (Function::Ceiling, Number::Float(value)) => in_range(value.ceil()),
        (Function::Floor, Number::Float(value)) => in_range(value.floor()),
        (Function::Plus, _) | (_, Number::Int(_)) => Some(number),
        _ => None,
    }
}

impl<'a> Evaluator<'a, '_> {
    pub fn call(
        &mut self,
        function: Function,
        arguments: &[Operand],
    ) -> Result<Operand<'a>, PathError> {
        use Function::*;
        let int = |count: usize| Number::Int(count as i64);
        if arguments.iter().any(|argument| matches!(argument, Operand::Nothing)) {
            return Ok(Operand::Nothing);
        }
        self.budget.spend(STEPS_PER_ELEMENT)?;
        Ok(match (function, arguments) {
            (Length, [of]) => {
                Operand::of(of.single().map_or(Ok(None), |it| self.length(it))?.map(int))
            }
            (Count, [Operand::List(list)]) => Operand::of(Some(int(list.value().count()))),
            (Count, [of]) => Operand::of(Some(int(of.values().count()))),
            (Value, [of]) => Operand::of(of.single().map(ValueRef::to_node)),
            (Keys, [of]) => {
                let mut names = Node::array();
                for object in of.values().filter(|it| matches!(it.view(), View::Object(_))) {
                    for (name, _) in object.items() {
                        self.extend(&mut names, Node::string(name))?;
                    }
                }
                Operand::List(Item::Computed(names))
            }
            (Concat, [_, ..]) => {
                let mut joined = Vec::new();
                for part in arguments {
                    let Some(View::String(text)) = part.single().map(ValueRef::view) else {
                        return Ok(Operand::Nothing);
                    };
                    self.budget.spend(text.len() / BYTES_PER_STEP)?;
                    self.budget.check_room(joined.len() + text.len())?;
                    joined.extend_from_slice(text);
                }
                Operand::of(Some(Node::string(&joined)))
            }
            (Append, [to, values @ ..]) if !values.is_empty() => {
                let mut list = self.list(elements(to))?;
                for value in values {
                    let value = match value.single() {
                        Some(single) => single.to_node(),
                        None if is_sequence(value) => self.list(value.values())?,
                        None => return Ok(Operand::Nothing),
                    };
                    self.extend(&mut list, value)?;
                }
                Operand::List(Item::Computed(list))
            }
            (First, [of]) if is_sequence(of) => Operand::of(element(of, 0)),
            (Last, [of]) if is_sequence(of) => Operand::of(element(of, -1)),
            (Index, [of, index]) if is_sequence(of) => {
                Operand::of(index.number().and_then(|index| element(of, index.to_f64() as i64)))
            }
            (Plus | Minus | Abs | Ceiling | Floor, [of]) => {
                Operand::of(of.number().and_then(|number| numeric(function, number)))
            }
            (Aggregate(aggregate), [of]) if is_sequence(of) => {
                self.budget.spend(as_array(of).map_or(0, ValueRef::count))?;
                let numbers = elements(of).map(|element| match element.view() {
                    View::Number(number) => Some(number.to_f64()),
                    _ => None,
                });
                let numbers = numbers.collect::<Option<Vec<_>>>().filter(|all| !all.is_empty());
                Operand::of(numbers.and_then(|all| Number::finite(aggregate(&all))))
            }
            (Relation(relation), [left, right]) => {
                Operand::of(Some(self.relate(relation, left, right)?))
            }
            _ => Operand::Nothing,
        })
    }

    /// A string's characters, or a container's items.
    pub fn length(&mut self, value: ValueRef) -> Result<Option<usize>, PathError> {
        Ok(match value.view() {
            View::String(text) => {
                self.budget.spend(text.len() / 64)?;
                Some(text.iter().filter(|byte| !matches!(byte, 0x80..0xC0)).count())
            }
            View::Array(len) | View::Object(len) => Some(len),
            _ => None,
        })
    }

    /// An array of copies.
    pub fn list<'v>(
        &mut self,
        mut values: impl Iterator<Item = ValueRef<'v>>,
    ) -> Result<Node, PathError> {
        let mut list = Node::array();
        values.try_for_each(|value| self.extend(&mut list, value.to_node())).map(|()| list)
    }

    fn extend(&mut self, list: &mut Node, value: Node) -> Result<(), PathError> {
        self.budget.spend(STEPS_PER_ELEMENT + value.as_ref().bytes() / BYTES_PER_STEP)?;
        if list.as_ref().count() >= self.budget.matches {
            return Err(PathError::TooManyMatches);
        }
        list.push(value);
        self.budget.check_room(list.as_ref().bytes())
    }
}
