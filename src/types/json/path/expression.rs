//! Evaluates the conditions of filters, and the expressions that compute a value.

use std::cmp::Ordering;

use smallvec::smallvec;

use super::select::Evaluator;
use super::syntax::{Expression, Operator, Relation};
use super::{PathError, Selection};
use crate::types::json::{Node, Number, ValueRef, View};

/// A value that a path gives.
pub enum Item<'a> {
    Stored(ValueRef<'a>),
    Computed(Node),
}

impl Item<'_> {
    #[inline]
    pub fn value(&self) -> ValueRef<'_> {
        match self {
            Self::Stored(value) => *value,
            Self::Computed(node) => node.as_ref(),
        }
    }
}

pub(super) enum Operand<'a> {
    /// What cannot be evaluated. No relation holds for it.
    Nothing,
    /// What a query selects, or one computed value. A relation holds if it does for any of them.
    Values(Selection<'a>),
    /// What `keys` and `append` give. A relation takes it for one array.
    List(Item<'a>),
}

impl<'a> Operand<'a> {
    pub fn of(value: Option<impl Into<Node>>) -> Self {
        value.map_or(Self::Nothing, |it| Self::Values(smallvec![Item::Computed(it.into())]))
    }

    fn items(&self) -> &[Item<'a>] {
        match self {
            Self::Nothing => &[],
            Self::Values(items) => items,
            Self::List(list) => std::slice::from_ref(list),
        }
    }

    pub fn values(&self) -> impl Iterator<Item = ValueRef<'_>> {
        self.items().iter().map(Item::value)
    }

    /// Its value, if it has exactly one.
    pub fn single(&self) -> Option<ValueRef<'_>> {
        let mut values = self.values();
        values.next().filter(|_| values.next().is_none())
    }

    pub fn number(&self) -> Option<Number> {
        if let View::Number(number) = self.single()?.view() { Some(number) } else { None }
    }

    #[inline]
    pub fn into_items(self) -> Selection<'a> {
        match self {
            Self::Nothing => Selection::new(),
            Self::Values(items) => items,
            Self::List(list) => {
                list.value().values().map(|value| Item::Computed(value.to_node())).collect()
            }
        }
    }
}

impl<'a> Evaluator<'a, '_> {
    /// Whether a filter's condition holds where `@` is `current`.
    pub fn test(&mut self, it: &'a Expression, current: ValueRef<'a>) -> Result<bool, PathError> {
        self.budget.spend(1)?;
        Ok(match it {
            Expression::Not(inner) => !self.test(inner, current)?,
            Expression::All(parts) | Expression::Any(parts) => {
                let decisive = matches!(it, Expression::Any(_));
                for part in parts {
                    if self.test(part, current)? == decisive {
                        return Ok(decisive);
                    }
                }
                !decisive
            }
            Expression::Relation(relation, sides) => {
                let left = self.evaluate(&sides[0], current)?;
                let right = self.evaluate(&sides[1], current)?;
                self.relate(*relation, &left, &right)?
            }
            // These test that there is a value, even `false`.
            Expression::Query(_) | Expression::Literal(_) => {
                self.evaluate(it, current)?.values().next().is_some()
            }
            _ => self.evaluate(it, current)?.values().any(|it| it.view() != View::Bool(false)),
        })
    }

    pub fn evaluate(
        &mut self,
        expression: &'a Expression,
        current: ValueRef<'a>,
    ) -> Result<Operand<'a>, PathError> {
        self.budget.spend(1)?;
        Ok(match expression {
            Expression::Query(query) => {
                let start = if query.is_relative { current } else { self.root };
                let found = self.select(&query.segments, start)?;
                Operand::Values(found.iter().map(|found| Item::Stored(found.value)).collect())
            }
            Expression::Literal(node) => Operand::Values(smallvec![Item::Stored(node.as_ref())]),
            Expression::Arithmetic(first, rest) => {
                let mut result = self.evaluate(first, current)?.number();
                for (operator, next) in rest {
                    let pair = result.zip(self.evaluate(next, current)?.number());
                    result = pair.and_then(|(left, right)| calculate(*operator, left, right));
                }
                Operand::of(result)
            }
            Expression::Call(function, arguments) => {
                // All the arguments together may hold as many matches as one query.
                let (room, mut operands) = (self.budget.matches, Vec::new());
                for argument in arguments {
                    let operand = self.evaluate(argument, current)?;
                    self.budget.hold(operand.items())?;
                    operands.push(operand);
                }
                self.budget.matches = room;
                self.call(*function, &operands)?
            }
            condition => Operand::of(Some(self.test(condition, current)?)),
        })
    }

    pub fn relate(
        &mut self,
        relation: Relation,
        left: &Operand,
        right: &Operand,
    ) -> Result<bool, PathError> {
        use Relation::*;
        match (relation, left, right) {
            (_, Operand::Nothing, _) | (_, _, Operand::Nothing) => Ok(false),
            (NotIn, ..) => Ok(!self.relate(In, left, right)?),
            // A member that is missing is unequal to everything.
            (Unequal, ..) if left.values().next().and(right.values().next()).is_none() => Ok(true),
            (In | SubsetOf | AnyOf | NoneOf, ..) => {
                let mut sets = right.values().filter(|it| matches!(it.view(), View::Array(_)));
                // Several matches that are no arrays are themselves the set.
                let matches = (sets.next().is_none() && right.values().nth(1).is_some())
                    .then(|| self.list(right.values()))
                    .transpose()?;
                any(left.values(), |left| match &matches {
                    Some(set) => self.holds(relation, left, set.as_ref()),
                    None => any(right.values(), |right| self.holds(relation, left, right)),
                })
            }
            _ => any(left.values(), |left| {
                any(right.values(), |right| self.holds(relation, left, right))
            }),
        }
    }

    fn holds(&mut self, it: Relation, left: ValueRef, right: ValueRef) -> Result<bool, PathError> {
        use Relation::*;
        self.budget.spend(1)?;
        Ok(match (it, left.view(), right.view()) {
            (Equal | Unequal, ..) => {
                self.budget.spend_on_pair(left, right)?;
                left.equals(right, |left, right| left.compare(right).is_eq()) == (it == Equal)
            }
            (Less | AtMost | Greater | AtLeast, own, other) => {
                self.budget.spend_on_pair(left, right)?;
                order(own, other).is_some_and(|order| match order {
                    Ordering::Less => matches!(it, Less | AtMost),
                    Ordering::Equal => matches!(it, AtMost | AtLeast),
                    Ordering::Greater => matches!(it, Greater | AtLeast),
                })
            }
            (Search | Match, View::String(text), View::String(pattern)) => {
                self.patterns.is_match(pattern, it == Match, text, self.budget)?
            }
            (In, _, View::Array(_)) => any(right.values(), |it| self.holds(Equal, left, it))?,
            (SubsetOf, View::Array(_), View::Array(_)) => {
                !any(left.values(), |element| Ok(!self.holds(In, element, right)?))?
            }
            (AnyOf | NoneOf, View::Array(_), View::Array(_)) => {
                any(left.values(), |element| self.holds(In, element, right))? == (it == AnyOf)
            }
            (Size, _, View::Number(size)) => {
                self.length(left)?.is_some_and(|len| len as f64 == size.to_f64().trunc())
            }
            (Empty, _, View::Bool(is_empty)) => {
                self.length(left)?.is_some_and(|len| (len == 0) == is_empty)
            }
            _ => false,
        })
    }
}

fn any<'a>(
    values: impl Iterator<Item = ValueRef<'a>>,
    holds: impl FnMut(ValueRef<'a>) -> Result<bool, PathError>,
) -> Result<bool, PathError> {
    values.map(holds).find(|holds| !matches!(holds, Ok(false))).unwrap_or(Ok(false))
}

/// Only scalars of one type have an order.
fn order(left: View, right: View) -> Option<Ordering> {
    Some(match (left, right) {
        (View::Null, View::Null) => Ordering::Equal,
        (View::Bool(left), View::Bool(right)) => left.cmp(&right),
        (View::Number(left), View::Number(right)) => left.compare(right),
        (View::String(left), View::String(right)) => left.cmp(right),
        _ => return None,
    })
}

/// Integers stay integers, unless they are divided or the result is too large for one.
fn calculate(operator: Operator, left: Number, right: Number) -> Option<Number> {
    type Exact = fn(i64, i64) -> Option<i64>;
    let (exact, float): (Exact, fn(f64, f64) -> f64) = match operator {
        Operator::Add => (i64::checked_add, |left, right| left + right),
        Operator::Subtract => (i64::checked_sub, |left, right| left - right),
        Operator::Multiply => (i64::checked_mul, |left, right| left * right),
        Operator::Divide => (|_, _| None, |left, right| left / right),
        Operator::Remainder => (i64::checked_rem, |left, right| left % right),
    };
    if let (Number::Int(left), Number::Int(right)) = (left, right)
        && let Some(result) = exact(left, right)
    {
        return Some(Number::Int(result));
    }
    Number::finite(float(left.to_f64(), right.to_f64()))
}
