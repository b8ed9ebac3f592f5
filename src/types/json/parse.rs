//! From JSON text to the stored form, in one pass. `serde_json` reads the text.
//!
//! Every value is packed at the end of one buffer. A container that outgrows the packed form has its
//! items cut from there, a run at a time, as the leaves of a tree.

use std::fmt;
use std::sync::Arc;

use serde_core::de::{self, DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};
use smallvec::SmallVec;

use super::node::Large;
use super::packed::{self, HEADER, MAX_BYTES, MAX_ITEMS};
use super::tree::Tree;
use super::value::Items;
use super::{FloatType, MAX_DEPTH, Node, Number, View};
use crate::types::Key;

pub type ParseError = serde_json::Error;

#[derive(Clone, Copy)]
pub struct ParseOptions {
    /// How many arrays and objects may be inside one another.
    pub max_depth: usize,
    /// The precision of the arrays that have nothing but numbers.
    pub float_type: Option<FloatType>,
    /// Whether anything may follow the value.
    pub ignores_rest: bool,
}

impl Default for ParseOptions {
    fn default() -> Self {
        Self { max_depth: MAX_DEPTH, float_type: None, ignores_rest: false }
    }
}

pub struct Parsed {
    pub node: Node,
    /// How many arrays and objects are inside one another.
    pub depth: usize,
}

pub fn parse(text: &str, options: ParseOptions) -> Result<Parsed, ParseError> {
    let mut builder = Builder::new(text.len(), options);
    let mut input = serde_json::Deserializer::from_str(text);
    input.disable_recursion_limit();
    let large = builder.deserialize(&mut input)?;
    if !options.ignores_rest {
        input.end()?;
    }
    Ok(builder.finish(large))
}

pub(super) struct Builder {
    pub out: Vec<u8>,
    /// Those of the names in each object that is open and still packed.
    hashes: SmallVec<[u32; 128]>,
    depth: usize,
    deepest: usize,
    /// See [`packed::put_float`].
    places: u8,
    options: ParseOptions,
}

/// A value that has been read: `None` if it is packed at the end of the buffer.
pub(super) type Built = Option<Arc<Large>>;

/// An array or object that is being read.
pub(super) struct Open {
    is_object: bool,
    /// Where its header is in the buffer, and how many items follow that.
    start: usize,
    pending: usize,
    /// The items before those.
    leaves: Vec<Tree>,
    /// Where the hashes of its names begin, and whether two of them are equal.
    first_hash: usize,
    may_repeat: bool,
}

impl Builder {
    #[inline]
    pub fn new(input_len: usize, options: ParseOptions) -> Self {
        let out = Vec::with_capacity(input_len.min(2 * MAX_BYTES) + 16);
        Self { out, hashes: SmallVec::new(), depth: 0, deepest: 0, places: 2, options }
    }

    #[inline]
    pub fn finish(&self, root: Built) -> Parsed {
        let node = root.map_or_else(|| Node::Packed(self.out[..].into()), Node::Large);
        Parsed { node, depth: self.deepest }
    }

    #[inline]
    pub fn note_name(&mut self, open: &mut Open, hash: u32) {
        if open.leaves.is_empty() {
            open.may_repeat |= self.hashes[open.first_hash..].contains(&hash);
            self.hashes.push(hash);
        }
    }

    #[inline]
    pub fn open<E: de::Error>(&mut self, is_object: bool) -> Result<Open, E> {
        self.depth += 1;
        self.deepest = self.deepest.max(self.depth);
        if self.depth > self.options.max_depth {
            return Err(E::custom("recursion limit exceeded"));
        }
        self.out.extend_from_slice(&[0; HEADER]);
        let (start, first_hash) = (self.out.len() - HEADER, self.hashes.len());
        Ok(Open { is_object, start, pending: 0, leaves: Vec::new(), first_hash, may_repeat: false })
    }

    /// Takes in the item that begins at `item` in the buffer.
    #[inline]
    pub fn add(&mut self, open: &mut Open, item: usize, value: Built) {
        if let Some(large) = value {
            self.cut_run(open, item);
            let name = open.start + HEADER;
            open.leaves.push(Tree::leaf(&self.out[name..], Node::Large(large)));
            return self.out.truncate(name);
        }
        if open.pending == MAX_ITEMS || self.out.len() - open.start > MAX_BYTES {
            self.cut_run(open, item);
        }
        open.pending += 1;
    }

    #[cold]
    fn cut_run(&mut self, open: &mut Open, end: usize) {
        if open.pending > 0 {
            let run = self.out.drain(open.start + HEADER..end);
            open.leaves.push(Tree::run(open.is_object, run.as_slice(), open.pending));
            open.pending = 0;
        }
    }

    #[inline]
    pub fn close(&mut self, mut open: Open) -> Built {
        self.hashes.truncate(open.first_hash);
        self.depth -= 1;
        let size = self.out.len() - open.start;
        if open.leaves.is_empty() && size <= MAX_BYTES && !open.may_repeat {
            let header = packed::header(open.is_object, size - HEADER, open.pending);
            self.out[open.start..][..HEADER].copy_from_slice(&header);
            return None;
        }
        self.cut_run(&mut open, self.out.len());
        self.out.truncate(open.start);
        match Large::container(Tree::root(open.is_object, open.leaves)) {
            Ok(large) => Some(Arc::new(large)),
            // A repeated name keeps its first place and its last value.
            Err(members) => {
                let mut object = Node::object();
                Items::of_tree(&members).for_each(|(name, it)| object.insert(name, it.to_node()));
                self.put(object)
            }
        }
    }

    fn put(&mut self, value: Node) -> Built {
        match value {
            Node::Packed(bytes) => self.out.extend_from_slice(&bytes),
            Node::Large(large) => return Some(large),
        }
        None
    }

    #[inline]
    pub fn number<E>(&mut self, number: Number) -> Result<Built, E> {
        packed::put_number(&mut self.out, number);
        Ok(None)
    }

    #[inline]
    pub fn string<E>(&mut self, text: &str, is_plain: bool) -> Result<Built, E> {
        if HEADER + text.len() > MAX_BYTES {
            return Ok(self.put(Node::string(text.as_bytes())));
        }
        packed::put_string(&mut self.out, text.as_bytes(), is_plain);
        Ok(None)
    }

    /// Rounds the array that has just been read from `start` on, if it has only numbers.
    #[cold]
    fn round<E: de::Error>(
        &mut self,
        start: usize,
        array: Built,
        to: FloatType,
    ) -> Result<Built, E> {
        let array = array.map_or_else(|| Node::Packed(self.out.split_off(start)), Node::Large);
        let numbers = array.as_ref().values().map(|value| match value.view() {
            View::Number(number) => Some(number.to_f64()),
            _ => None,
        });
        let Some(numbers) = numbers.collect::<Option<Vec<_>>>() else { return Ok(self.put(array)) };
        let mut open = self.open(false)?;
        for number in numbers {
            let too_large = || E::custom(format_args!("value out of range for {to:?}"));
            let item = self.out.len();
            self.number(Number::Float(to.round(number).ok_or_else(too_large)?))?;
            self.add(&mut open, item, None);
        }
        Ok(self.close(open))
    }
}

impl<'de> DeserializeSeed<'de> for &mut Builder {
    type Value = Built;

    #[inline]
    fn deserialize<D: Deserializer<'de>>(self, input: D) -> Result<Built, D::Error> {
        input.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for &mut Builder {
    type Value = Built;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a JSON value")
    }

    fn visit_unit<E>(self) -> Result<Built, E> {
        self.out.push(packed::NULL);
        Ok(None)
    }

    fn visit_bool<E>(self, value: bool) -> Result<Built, E> {
        self.out.push(if value { packed::TRUE } else { packed::FALSE });
        Ok(None)
    }

    fn visit_i64<E>(self, value: i64) -> Result<Built, E> {
        self.number(Number::Int(value))
    }

    fn visit_u64<E>(self, value: u64) -> Result<Built, E> {
        self.number(value.into())
    }

    fn visit_f64<E>(self, value: f64) -> Result<Built, E> {
        packed::put_float(&mut self.out, value, &mut self.places);
        Ok(None)
    }

    /// Only a string with no escape in it can be borrowed from the text.
    fn visit_borrowed_str<E>(self, text: &'de str) -> Result<Built, E> {
        self.string(text, true)
    }

    fn visit_str<E>(self, text: &str) -> Result<Built, E> {
        self.string(text, packed::is_plain(text.as_bytes()))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut elements: A) -> Result<Built, A::Error> {
        let mut open = self.open(false)?;
        let (start, mut item) = (open.start, self.out.len());
        while let Some(value) = elements.next_element_seed(&mut *self)? {
            self.add(&mut open, item, value);
            item = self.out.len();
        }
        let array = self.close(open);
        match self.options.float_type {
            Some(to) => self.round(start, array, to),
            None => Ok(array),
        }
    }

    fn visit_map<A: MapAccess<'de>>(self, mut members: A) -> Result<Built, A::Error> {
        let mut open = self.open(true)?;
        for position in 0.. {
            let item = self.out.len();
            let name = Name { out: &mut self.out, position };
            let Some(hash) = members.next_key_seed(name)? else { break };
            self.note_name(&mut open, hash);
            let value = members.next_value_seed(&mut *self)?;
            self.add(&mut open, item, value);
        }
        Ok(self.close(open))
    }
}

/// Packs a member's name, and gives its hash.
struct Name<'a> {
    out: &'a mut Vec<u8>,
    position: usize,
}

impl Name<'_> {
    #[inline]
    fn put<E>(self, name: &str, is_plain: bool) -> Result<u32, E> {
        let name = Key::new(name.as_bytes());
        packed::put_name(self.out, name, is_plain, self.position);
        Ok(name.hash as u32)
    }
}

impl<'de> DeserializeSeed<'de> for Name<'_> {
    type Value = u32;

    #[inline]
    fn deserialize<D: Deserializer<'de>>(self, input: D) -> Result<u32, D::Error> {
        input.deserialize_str(self)
    }
}

impl<'de> Visitor<'de> for Name<'_> {
    type Value = u32;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a name")
    }

    #[inline]
    fn visit_borrowed_str<E>(self, name: &'de str) -> Result<u32, E> {
        self.put(name, true)
    }

    fn visit_str<E>(self, name: &str) -> Result<u32, E> {
        self.put(name, packed::is_plain(name.as_bytes()))
    }
}
