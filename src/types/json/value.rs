//! Reading a value where it is stored, whatever its form.

use std::slice;
use std::sync::Arc;

use super::index::Index;
use super::node::Large;
use super::packed::{self, ARRAY, HEADER, OBJECT};
use super::tree::{ARC_BYTES, Body, Tree};
use super::{Node, Number};
use crate::types::Key;

/// A document, or any value inside one.
#[derive(Clone, Copy)]
pub struct ValueRef<'a>(pub(super) Form<'a>);

#[derive(Clone, Copy)]
pub(super) enum Form<'a> {
    Packed(&'a [u8]),
    Large(&'a Arc<Large>),
}

/// A value's type, with its content if it is a scalar and its length if it is not.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum View<'a> {
    Null,
    Bool(bool),
    Number(Number),
    /// Valid UTF-8.
    String(&'a [u8]),
    Array(usize),
    Object(usize),
}

impl View<'_> {
    /// What JSON.TYPE replies.
    pub fn type_name(self) -> &'static str {
        match self {
            Self::Null => "null",
            Self::Bool(_) => "boolean",
            Self::Number(Number::Float(_)) => "number",
            Self::Number(_) => "integer",
            Self::String(_) => "string",
            Self::Array(_) => "array",
            Self::Object(_) => "object",
        }
    }
}

impl<'a> ValueRef<'a> {
    #[inline]
    pub(super) fn packed(bytes: &'a [u8]) -> Self {
        Self(Form::Packed(bytes))
    }

    #[inline]
    pub fn view(self) -> View<'a> {
        match self.0 {
            Form::Packed(bytes) => packed::view(bytes),
            Form::Large(large) => match &**large {
                Large::String(text) => View::String(text),
                Large::Array(elements) => View::Array(elements.len),
                Large::Object(members, _) => View::Object(members.len),
            },
        }
    }

    /// How many elements or members it has. A scalar has none.
    #[inline]
    pub fn count(self) -> usize {
        match self.0 {
            Form::Packed([ARRAY..=u8::MAX, _, count, ..]) => (*count).into(),
            Form::Packed(_) => 0,
            Form::Large(large) => large.items().map_or(0, |items| items.len),
        }
    }

    /// Its members, or its elements with empty names.
    #[inline]
    pub fn items(self) -> Items<'a> {
        self.items_from(0)
    }

    /// `position` may be the count, and no more.
    #[inline]
    pub fn items_from(self, mut position: usize) -> Items<'a> {
        let mut items = Items { run: &[], is_object: false, branches: Vec::new() };
        match self.0 {
            Form::Packed(bytes @ [tag @ ARRAY..=u8::MAX, ..]) => {
                (items.run, items.is_object) = (&bytes[HEADER..], *tag >= OBJECT);
            }
            Form::Packed(_) => {}
            Form::Large(large) => {
                let mut below = large.items();
                while let Some(tree) = below.take() {
                    let (index, within) = Tree::find(tree.children(), position);
                    let mut rest = tree.children()[index..].iter();
                    if within > 0 {
                        below = rest.next();
                    }
                    items.is_object = tree.is_object;
                    match &tree.body {
                        Body::Run(run) => items.run = run,
                        _ => position = within,
                    }
                    items.branches.push(rest);
                }
            }
        }
        items.run = &items.run[packed::offset(items.run, items.is_object, position)..];
        items
    }

    pub fn values(self) -> impl Iterator<Item = ValueRef<'a>> {
        self.items().map(|(_, value)| value)
    }

    /// The value of the element or member at a position.
    pub fn get(self, position: usize) -> Option<Self> {
        match self.0 {
            _ if position >= self.count() => None,
            Form::Packed(_) => Some(self.items_from(position).next()?.1),
            Form::Large(large) => Some(large.items()?.get(position).1),
        }
    }

    /// The position and the value of an object's member.
    #[inline]
    pub fn member(self, name: &[u8]) -> Option<(usize, Self)> {
        match self.0 {
            Form::Packed([OBJECT..=u8::MAX, ..]) => {
                let mut members = self.items().enumerate();
                members.find(|(_, member)| member.0 == name).map(|(at, member)| (at, member.1))
            }
            Form::Packed(_) => None,
            Form::Large(large) => match &**large {
                Large::Object(members, index) => find(members, index, Key::new(name)),
                _ => None,
            },
        }
    }

    /// Deep equality, in which the order of members does not count. `same_number` compares numbers.
    pub fn equals(self, other: ValueRef, same_number: fn(Number, Number) -> bool) -> bool {
        match (self.view(), other.view()) {
            (View::Number(left), View::Number(right)) => same_number(left, right),
            (left, right) if left != right => false,
            (View::Array(_), _) => {
                self.values().zip(other.values()).all(|(own, it)| own.equals(it, same_number))
            }
            _ => self.items().all(|(name, own)| {
                other.member(name).is_some_and(|(_, it)| own.equals(it, same_number))
            }),
        }
    }

    /// The memory that it takes. Constant time.
    pub fn bytes(self) -> usize {
        let large = match self.0 {
            Form::Packed(bytes) => return bytes.len(),
            Form::Large(large) => &**large,
        };
        let content = match large {
            Large::String(text) => text.capacity(),
            Large::Array(elements) => elements.bytes,
            Large::Object(members, _) => members.bytes + members.len * Index::BYTES_PER_MEMBER,
        };
        ARC_BYTES + size_of::<Large>() + content
    }

    /// See [`crate::types::DataType::allocations`]. Constant time.
    pub fn allocations(self) -> usize {
        const STRING_BYTES_PER_ALLOCATION: usize = 16 * 1024;
        let Form::Large(large) = self.0 else { return 1 };
        1 + match &**large {
            Large::String(text) => text.len().div_ceil(STRING_BYTES_PER_ALLOCATION),
            Large::Array(elements) => elements.allocations,
            Large::Object(members, _) => {
                members.allocations + members.len / Index::MEMBERS_PER_ALLOCATION
            }
        }
    }

    /// A copy that is quick to make at any size.
    pub fn to_node(self) -> Node {
        match self.0 {
            Form::Packed(bytes) => Node::Packed(bytes.into()),
            Form::Large(large) => Node::Large(large.clone()),
        }
    }
}

pub(super) fn find<'a>(
    members: &'a Tree,
    index: &Index,
    name: Key,
) -> Option<(usize, ValueRef<'a>)> {
    index.candidates(name.hash).find_map(|position| {
        let (found, value) = members.get(position);
        (packed::split_name(found).0 == name.bytes).then_some((position, value))
    })
}

pub struct Items<'a> {
    /// What is left of the current run.
    run: &'a [u8],
    is_object: bool,
    /// What is left of each branch on the way down to that run.
    branches: Vec<slice::Iter<'a, Tree>>,
}

impl<'a> Items<'a> {
    pub(super) fn of_tree(tree: &'a Tree) -> Self {
        Self { run: &[], is_object: tree.is_object, branches: vec![slice::from_ref(tree).iter()] }
    }

    #[inline(always)]
    fn split_name(&self, bytes: &'a [u8]) -> (&'a [u8], &'a [u8]) {
        if self.is_object { packed::split_name(bytes) } else { (&[], bytes) }
    }
}

impl<'a> Iterator for Items<'a> {
    type Item = (&'a [u8], ValueRef<'a>);

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        while self.run.is_empty() {
            match self.branches.last_mut()?.next().map(|tree| &tree.body) {
                Some(Body::Run(run)) => self.run = run,
                Some(Body::Large(item)) => {
                    return Some((self.split_name(&item.0).0, item.1.as_ref()));
                }
                Some(Body::Branch(children)) => self.branches.push(children.iter()),
                None => _ = self.branches.pop(),
            }
        }
        let (name, rest) = self.split_name(self.run);
        let value;
        (value, self.run) = rest.split_at(packed::size(rest));
        Some((name, ValueRef::packed(value)))
    }
}
