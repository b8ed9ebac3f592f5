//! From the stored form to JSON text, which is handed on in portions so that it may be of any size.

use super::node::Large;
use super::packed::{self, *};
use super::tree::{Body, Tree};
use super::value::Form;
use super::{Number, ValueRef, View};

/// The white space of JSON.GET's options.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Style<'a> {
    pub indent: &'a [u8],
    pub newline: &'a [u8],
    pub space: &'a [u8],
}

/// Takes a portion of the text. An error ends the writing.
pub type Spill<'a, E> = &'a mut dyn FnMut(&[u8]) -> Result<(), E>;

pub struct TextWriter<'a, E> {
    /// What has not been spilled.
    pub text: Vec<u8>,
    portion: usize,
    spill: Spill<'a, E>,
    style: Option<Style<'a>>,
    depth: usize,
    /// Whether the innermost container has no item yet.
    is_first: bool,
}

impl<'a, E> TextWriter<'a, E> {
    /// The text is spilled whenever it has reached the size of a `portion`.
    pub fn new(style: Style<'a>, portion: usize, spill: Spill<'a, E>) -> Self {
        let style = [style.indent, style.newline, style.space]
            .iter()
            .any(|part| !part.is_empty())
            .then_some(style);
        Self { text: Vec::new(), portion, spill, style, depth: 0, is_first: true }
    }

    #[inline(always)]
    fn spill_if_full(&mut self) -> Result<(), E> {
        if self.text.len() >= self.portion {
            (self.spill)(&self.text)?;
            self.text.clear();
        }
        Ok(())
    }

    pub fn value(&mut self, value: ValueRef) -> Result<(), E> {
        match value.0 {
            Form::Packed(bytes) => {
                self.text.reserve(2 * bytes.len() + 32);
                self.packed(bytes)
            }
            Form::Large(large) => match &**large {
                Large::String(text) => self.string(text),
                Large::Array(items) | Large::Object(items, _) => {
                    self.open(items.is_object);
                    self.tree(items)?;
                    self.close(items.is_object)
                }
            },
        }
    }

    pub fn array<'v>(&mut self, mut values: impl Iterator<Item = ValueRef<'v>>) -> Result<(), E> {
        self.open(false);
        values.try_for_each(|value| self.separate().and_then(|()| self.value(value)))?;
        self.close(false)
    }

    #[inline]
    pub fn open(&mut self, is_object: bool) {
        self.text.push(if is_object { b'{' } else { b'[' });
        (self.depth, self.is_first) = (self.depth + 1, true);
    }

    #[inline]
    pub fn close(&mut self, is_object: bool) -> Result<(), E> {
        self.depth -= 1;
        if let Some(style) = self.style.filter(|_| !self.is_first) {
            self.break_line(style)?;
        }
        self.text.push(if is_object { b'}' } else { b']' });
        self.is_first = false;
        Ok(())
    }

    /// Begins a member of the object that is open.
    pub fn name(&mut self, name: &[u8]) -> Result<(), E> {
        self.separate()?;
        self.string(name)?;
        self.colon();
        Ok(())
    }

    #[inline(always)]
    fn separate(&mut self) -> Result<(), E> {
        if !std::mem::replace(&mut self.is_first, false) {
            self.text.push(b',');
        }
        if let Some(style) = self.style {
            self.break_line(style)?;
        }
        self.spill_if_full()
    }

    #[inline(always)]
    fn colon(&mut self) {
        self.text.push(b':');
        if let Some(style) = &self.style {
            self.text.extend_from_slice(style.space);
        }
    }

    #[inline(never)]
    fn break_line(&mut self, style: Style) -> Result<(), E> {
        self.text.extend_from_slice(style.newline);
        (0..self.depth).try_for_each(|_| {
            self.text.extend_from_slice(style.indent);
            self.spill_if_full()
        })?;
        self.spill_if_full()
    }

    /// Items of the container that is open.
    pub(super) fn tree(&mut self, tree: &Tree) -> Result<(), E> {
        match &tree.body {
            Body::Run(items) => self.run(items, tree.is_object),
            Body::Large(item) => {
                if tree.is_object { self.name(split_name(&item.0).0) } else { self.separate() }?;
                self.value(item.1.as_ref())
            }
            Body::Branch(children) => children.iter().try_for_each(|child| self.tree(child)),
        }
    }

    fn run(&mut self, mut items: &[u8], is_object: bool) -> Result<(), E> {
        while let [first, ..] = items {
            self.separate()?;
            if is_object {
                let name;
                (name, items) = split_name(items);
                if *first == LONG_NAME {
                    self.string(name)?;
                } else {
                    self.plain_string(name);
                }
                self.colon();
            }
            let value;
            (value, items) = items.split_at(packed::size(items));
            self.packed(value)?;
        }
        Ok(())
    }

    #[inline(always)]
    fn packed(&mut self, value: &[u8]) -> Result<(), E> {
        match value[0] {
            ..SMALL_INT => self.plain_string(&value[1..]),
            PLAIN_STRING => self.plain_string(&value[HEADER..]),
            SHORT_DECIMAL..ARRAY => self.decimal(packed::decimal(value)),
            tag @ ARRAY.. => {
                self.open(tag >= OBJECT);
                self.run(&value[HEADER..], tag >= OBJECT)?;
                return self.close(tag >= OBJECT);
            }
            _ => match packed::view(value) {
                View::String(text) => return self.string(text),
                View::Number(Number::Int(value)) => self.put(itoa::Buffer::new().format(value)),
                View::Number(Number::Unsigned(it)) => self.put(itoa::Buffer::new().format(it)),
                View::Number(Number::Float(it)) => self.put(ryu::Buffer::new().format_finite(it)),
                View::Bool(true) => self.put("true"),
                View::Bool(false) => self.put("false"),
                _ => self.put("null"),
            },
        }
        Ok(())
    }

    #[inline(always)]
    fn put(&mut self, text: &str) {
        self.text.extend_from_slice(text.as_bytes());
    }

    fn decimal(&mut self, (digits, places): (i32, usize)) {
        let mut buffer = itoa::Buffer::new();
        let text = buffer.format(digits.unsigned_abs());
        let (whole, fraction) = text.split_at(text.len().saturating_sub(places));
        if digits < 0 {
            self.text.push(b'-');
        }
        self.put(if whole.is_empty() { "0" } else { whole });
        self.text.push(b'.');
        (fraction.len()..places.max(1)).for_each(|_| self.text.push(b'0'));
        self.put(fraction);
    }

    #[inline(always)]
    fn plain_string(&mut self, text: &[u8]) {
        self.text.push(b'"');
        self.text.extend_from_slice(text);
        self.text.push(b'"');
    }

    fn string(&mut self, text: &[u8]) -> Result<(), E> {
        self.text.push(b'"');
        self.escape(text)?;
        self.text.push(b'"');
        Ok(())
    }

    /// Part of a string, without the quotes.
    pub(super) fn escape(&mut self, text: &[u8]) -> Result<(), E> {
        const HEX: &[u8; 16] = b"0123456789abcdef";
        for block in text.chunks(64) {
            self.spill_if_full()?;
            if is_plain(block) {
                self.text.extend_from_slice(block);
                continue;
            }
            for &byte in block {
                match byte {
                    b'"' | b'\\' => self.text.extend([b'\\', byte]),
                    b'\n' => self.put("\\n"),
                    b'\r' => self.put("\\r"),
                    b'\t' => self.put("\\t"),
                    0x08 => self.put("\\b"),
                    0x0C => self.put("\\f"),
                    ..0x20 => {
                        self.put("\\u00");
                        self.text.extend([byte >> 4, byte & 0xF].map(|it| HEX[usize::from(it)]));
                    }
                    _ => self.text.push(byte),
                }
            }
        }
        Ok(())
    }
}

/// What `write` writes, with no white space and in one buffer.
pub(super) fn collect(write: impl FnOnce(&mut TextWriter<()>) -> Result<(), ()>) -> Vec<u8> {
    let never = &mut |_: &[u8]| Ok(());
    let mut writer = TextWriter::new(Style::default(), usize::MAX, never);
    _ = write(&mut writer);
    writer.text
}

impl ValueRef<'_> {
    pub fn to_text(self) -> Vec<u8> {
        collect(|writer| writer.value(self))
    }

    /// The length of [`Self::to_text`], which is found with little memory.
    pub(super) fn text_len(self) -> usize {
        let mut spilled = 0;
        let count = &mut |portion: &[u8]| -> Result<(), ()> {
            spilled += portion.len();
            Ok(())
        };
        let mut writer = TextWriter::new(Style::default(), 64 * 1024, count);
        _ = writer.value(self);
        writer.text.len() + spilled
    }
}
