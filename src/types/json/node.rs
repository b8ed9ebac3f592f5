//! A value that is owned, and the ways to change it.

use std::mem;
use std::ops::Range;
use std::sync::Arc;

use super::index::Index;
use super::packed::{self, HEADER, MAX_BYTES, MAX_ITEMS, OBJECT};
use super::tree::{Body, Tree};
use super::value::{Form, Items, find};
use super::{Number, ValueRef, View};
use crate::types::{Defragmenter, Key};

/// A value is packed for as long as it can be. A container that has a large value is large too.
#[derive(Clone)]
pub enum Node {
    Packed(Vec<u8>),
    Large(Arc<Large>),
}

#[derive(Clone)]
pub enum Large {
    String(Vec<u8>),
    Array(Tree),
    Object(Tree, Index),
}

impl Large {
    /// A container of these items. If a name occurs twice, it gives them back.
    pub(super) fn container(items: Tree) -> Result<Self, Tree> {
        if !items.is_object {
            return Ok(Self::Array(items));
        }
        let mut index = Index::default();
        let are_distinct = Items::of_tree(&items).enumerate().all(|(position, (name, _))| {
            let name = Key::new(name);
            let is_new = find(&items, &index, name).is_none();
            index.insert(name.hash, position);
            is_new
        });
        if are_distinct { Ok(Self::Object(items, index)) } else { Err(items) }
    }

    pub(super) fn items(&self) -> Option<&Tree> {
        match self {
            Self::String(_) => None,
            Self::Array(items) | Self::Object(items, _) => Some(items),
        }
    }

    fn items_mut(&mut self) -> &mut Tree {
        match self {
            Self::String(_) => unreachable!("a string has no items"),
            Self::Array(items) | Self::Object(items, _) => items,
        }
    }
}

impl From<Number> for Node {
    fn from(number: Number) -> Self {
        let mut bytes = Vec::with_capacity(16);
        packed::put_number(&mut bytes, number);
        Self::Packed(bytes)
    }
}

impl From<bool> for Node {
    fn from(value: bool) -> Self {
        Self::Packed(vec![if value { packed::TRUE } else { packed::FALSE }])
    }
}

impl Node {
    pub fn null() -> Self {
        Self::Packed(vec![packed::NULL])
    }

    /// `text` must be valid UTF-8.
    pub fn string(text: &[u8]) -> Self {
        if HEADER + text.len() > MAX_BYTES {
            return Self::Large(Arc::new(Large::String(text.into())));
        }
        let mut bytes = Vec::with_capacity(HEADER + text.len());
        packed::put_string(&mut bytes, text, packed::is_plain(text));
        Self::Packed(bytes)
    }

    pub fn array() -> Self {
        Self::Packed(packed::header(false, 0, 0).into())
    }

    pub fn object() -> Self {
        Self::Packed(packed::header(true, 0, 0).into())
    }

    #[inline]
    pub fn as_ref(&self) -> ValueRef<'_> {
        ValueRef(match self {
            Self::Packed(bytes) => Form::Packed(bytes),
            Self::Large(large) => Form::Large(large),
        })
    }

    /// Changes the value that these positions lead to, which must exist.
    pub fn edit(&mut self, location: &[u32], change: &mut dyn FnMut(&mut Node)) {
        match location {
            [] => change(self),
            [first, rest @ ..] => self.update(*first as usize, &mut |it| it.edit(rest, change)),
        }
    }

    fn update(&mut self, position: usize, change: &mut dyn FnMut(&mut Node)) {
        let count = self.as_ref().count();
        let Self::Packed(bytes) = self else {
            return self.edit_large(|large| large.items_mut().update(position, change));
        };
        let (items, is_object) = (&bytes[HEADER..], bytes[0] >= OBJECT);
        let old = packed::value_range(items, is_object, packed::offset(items, is_object, position));
        let mut value = Self::Packed(items[old.clone()].into());
        change(&mut value);
        if !matches!(&value, Self::Packed(new) if packed::replace(bytes, old, new, count)) {
            self.edit_large(|large| {
                large.items_mut().update(position, &mut |old| mem::swap(old, &mut value));
            });
        }
    }

    /// Changes a container in its large form, and packs it if it is then well within the limits.
    fn edit_large(&mut self, change: impl FnOnce(&mut Large)) {
        if let Self::Packed(bytes) = self {
            let (is_object, count) = (bytes[0] >= OBJECT, usize::from(bytes[2]));
            let run = (count > 0).then(|| Tree::run(is_object, &bytes[HEADER..], count));
            let large = Large::container(Tree::root(is_object, run.into_iter().collect()));
            *self = Self::Large(Arc::new(large.ok().expect("its names are distinct")));
        }
        let Self::Large(large) = self else { unreachable!("unpacked above") };
        let large = Arc::make_mut(large);
        change(large);
        let items = large.items_mut();
        if items.bytes <= MAX_BYTES / 2 && items.len <= MAX_ITEMS / 2 {
            let mut bytes = vec![0; HEADER];
            for leaf in items.children() {
                let Body::Run(run) = &leaf.body else { return };
                bytes.extend_from_slice(run);
            }
            let header = packed::header(items.is_object, bytes.len() - HEADER, items.len);
            bytes[..HEADER].copy_from_slice(&header);
            *self = Self::Packed(bytes);
        }
    }

    /// Puts `values` in the place of a range of an array's elements.
    pub fn splice(&mut self, range: Range<usize>, values: &[Node]) {
        let count = self.as_ref().count() - range.len() + values.len();
        if let Self::Packed(bytes) = self
            && let Some(new) = pack_all(values)
        {
            let [start, end] =
                [range.start, range.end].map(|at| packed::offset(&bytes[HEADER..], false, at));
            if packed::replace(bytes, start..end, &new, count) {
                return;
            }
        }
        let leaves = values.iter().map(|value| Tree::leaf(&[], value.clone())).collect();
        self.edit_large(|large| large.items_mut().splice(range, leaves));
    }

    pub fn push(&mut self, value: Node) {
        let len = self.as_ref().count();
        self.splice(len..len, &[value]);
    }

    /// Sets a member of an object. A new one goes last. `name` must be valid UTF-8.
    pub fn insert(&mut self, name: &[u8], mut value: Node) {
        if let Some((position, _)) = self.as_ref().member(name) {
            return self.update(position, &mut |old| mem::swap(old, &mut value));
        }
        let (name, count, mut packed_name) = (Key::new(name), self.as_ref().count(), Vec::new());
        packed::put_name(&mut packed_name, name, packed::is_plain(&name), count);
        if let (Self::Packed(bytes), Self::Packed(value)) = (&mut *self, &value) {
            let end = bytes.len() - HEADER;
            if packed::replace(bytes, end..end, &[&packed_name[..], value].concat(), count + 1) {
                return;
            }
        }
        self.edit_large(|large| {
            let Large::Object(members, index) = large else { unreachable!("it is an object") };
            members.splice(count..count, vec![Tree::leaf(&packed_name, value)]);
            index.insert(name.hash, count);
        });
    }

    /// Removes a member of an object, if it is there. The last one takes its place, as in Redis.
    pub fn remove(&mut self, name: &[u8]) {
        let Some((position, _)) = self.as_ref().member(name) else { return };
        let last = self.as_ref().count() - 1;
        if let Self::Packed(bytes) = self {
            let items = &bytes[HEADER..];
            let [start, end, moved] =
                [position, position + 1, last].map(|at| packed::offset(items, true, at));
            let rest = [&items[moved.max(end)..], &items[end..moved.max(end)]].concat();
            let range = start..items.len();
            packed::replace(bytes, range, &rest, last);
            return;
        }
        self.edit_large(|large| {
            let Large::Object(members, index) = large else { unreachable!("it is an object") };
            index.remove(Key::new(name).hash, position);
            if position < last {
                let (name, value) = members.get(last);
                let hash = Key::new(packed::split_name(name).0).hash;
                members.splice(position..position + 1, vec![Tree::leaf(name, value.to_node())]);
                index.remove(hash, last);
                index.insert(hash, position);
            }
            members.splice(last..last + 1, Vec::new());
        });
    }

    /// Appends valid UTF-8 to a string, and returns its new length.
    pub fn append(&mut self, tail: &[u8]) -> usize {
        let View::String(text) = self.as_ref().view() else { unreachable!("it is a string") };
        let len = text.len() + tail.len();
        match self {
            Self::Packed(_) => *self = Self::string(&[text, tail].concat()),
            Self::Large(large) => {
                let Large::String(text) = Arc::make_mut(large) else { unreachable!("as above") };
                if len > text.capacity() {
                    text.reserve_exact(tail.len() + len / 8);
                }
                text.extend_from_slice(tail);
            }
        }
        len
    }

    /// Applies a merge patch, as RFC 7396 defines it.
    pub fn merge(&mut self, patch: ValueRef) {
        if !matches!(patch.view(), View::Object(_)) {
            return *self = patch.to_node();
        }
        if !matches!(self.as_ref().view(), View::Object(_)) {
            *self = Self::object();
        }
        for (name, value) in patch.items() {
            if value.view() == View::Null {
                self.remove(name);
            } else if let Some((position, _)) = self.as_ref().member(name) {
                self.update(position, &mut |member| member.merge(value));
            } else {
                let mut member = Self::null();
                member.merge(value);
                self.insert(name, member);
            }
        }
    }

    /// See [`Tree::defragment`].
    pub(super) fn defragment(&mut self, window: &Range<usize>, defragmenter: &mut Defragmenter) {
        match self {
            Self::Packed(bytes) => defragmenter.vector(bytes),
            Self::Large(large) => match Arc::get_mut(large) {
                Some(Large::String(text)) => defragmenter.vector(text),
                Some(large) => large.items_mut().defragment(window.clone(), defragmenter),
                None => {}
            },
        }
    }
}

/// The values end to end, if they are few and all packed.
fn pack_all(values: &[Node]) -> Option<Vec<u8>> {
    values.iter().try_fold(Vec::new(), |mut bytes, value| {
        let Node::Packed(value) = value else { return None };
        bytes.extend_from_slice(value);
        (bytes.len() <= MAX_BYTES).then_some(bytes)
    })
}
