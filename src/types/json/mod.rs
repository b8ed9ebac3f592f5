//! JSON documents, and the paths that select from them.
//!
//! A value of up to 4 KB is [`packed`] in one allocation. A larger array or object is a
//! copy-on-write [`tree`] of packed runs, so a change costs about what it changes, whoever shares
//! the document.
//!
//! To read with no command around it, compile a [`Path`] once, [`Path::select`] from
//! [`Json::root`], and take each match's [`ValueRef::view`].

mod cbor;
mod index;
mod names;
mod node;
mod number;
mod packed;
mod parse;
mod path;
mod rdb;
mod snapshot;
#[cfg(test)]
mod tests;
mod text;
mod tree;
mod value;

use std::io::{self, BufRead};
use std::mem;

pub use node::Node;
pub use number::{FloatType, Number};
pub use parse::{ParseError, ParseOptions, Parsed, parse};
pub use path::{Budget, Item, LastStep, Location, Matches, Path, PathError, Selection};
pub use text::{Style, TextWriter};
pub use value::{ValueRef, View};

use super::capture::{Capturing, Fragment, ValueHeader};
use super::{DataType, Decoder, Defragmenter, UnalignedBox, UnalignedBytes, prefetch};
use crate::codec::rdb::{RdbType, ValueEncoder};
use crate::codec::{CommandWriter, DecodeResult, Digest};

/// How many arrays and objects of a document may be inside one another.
pub const MAX_DEPTH: usize = 256;

#[derive(Clone)]
pub struct Json(Root);

#[derive(Clone)]
enum Root {
    Packed(UnalignedBytes),
    /// A document that is large, or was when a snapshot began to take it.
    Boxed(UnalignedBox<Boxed>),
}

#[derive(Clone)]
struct Boxed {
    root: Node,
    unsaved: Capturing<snapshot::Unsaved>,
}

impl From<Node> for Json {
    #[inline]
    fn from(root: Node) -> Self {
        Self(match root {
            Node::Packed(bytes) => Root::Packed(bytes.into()),
            root => Root::Boxed(UnalignedBox::new(Boxed { root, unsaved: Capturing::default() })),
        })
    }
}

impl Json {
    #[inline]
    pub fn root(&self) -> ValueRef<'_> {
        match &self.0 {
            Root::Packed(bytes) => ValueRef::packed(bytes),
            Root::Boxed(boxed) => boxed.root.as_ref(),
        }
    }

    #[inline]
    pub fn edit<R>(&mut self, change: impl FnOnce(&mut Node) -> R) -> R {
        let mut root = match &mut self.0 {
            Root::Packed(bytes) => Node::Packed(mem::take(bytes).into_vec()),
            Root::Boxed(boxed) => {
                let result = change(&mut boxed.root);
                if matches!(boxed.root, Node::Packed(_)) && boxed.unsaved.0.is_none() {
                    *self = boxed.root.clone().into();
                }
                return result;
            }
        };
        let result = change(&mut root);
        *self = root.into();
        result
    }
}

impl DataType for Json {
    const NAME: &'static str = "ReJSON-RL";
    const RDB_TYPES: &'static [RdbType] = &[rdb::TYPE, rdb::NEWEST_TYPE];

    fn heap_bytes(&self, _: usize) -> usize {
        self.root().bytes() + if let Root::Boxed(_) = self.0 { size_of::<Boxed>() } else { 0 }
    }

    fn read_rdb(input: &mut Decoder<impl BufRead>, rdb_type: RdbType) -> DecodeResult<Self> {
        rdb::read(&mut input.source, rdb_type).map(Self::from)
    }

    fn write_rdb(&self, out: &mut ValueEncoder) -> io::Result<()> {
        out.sink.module_string(&self.root().to_text())
    }

    fn write_commands(&self, out: &mut CommandWriter) -> io::Result<()> {
        rdb::write_command(self.root(), out)
    }

    fn digest(&self, digest: Digest) -> Digest {
        digest.then(self.root().to_text())
    }

    fn defragment(&mut self, cursor: usize, defragmenter: &mut Defragmenter) -> Option<usize> {
        const ALLOCATIONS_PER_STEP: usize = 64;
        let window = cursor..cursor + ALLOCATIONS_PER_STEP;
        match &mut self.0 {
            Root::Packed(bytes) => defragmenter.bytes(bytes),
            Root::Boxed(boxed) => boxed.root.defragment(&window, defragmenter),
        }
        (window.end < self.allocations()).then_some(window.end)
    }

    fn allocations(&self) -> usize {
        self.root().allocations()
    }

    fn begin_capture(&mut self, _: &mut Fragment) -> Option<Box<dyn ValueHeader>> {
        let Root::Boxed(boxed) = &mut self.0 else { return None };
        let (unsaved, header) = snapshot::begin(&boxed.root);
        boxed.unsaved.0 = Some(Box::new(unsaved));
        Some(header)
    }

    fn capture(&mut self, out: &mut Fragment, effort: usize) -> bool {
        let Root::Boxed(boxed) = &mut self.0 else { unreachable!("it stays boxed until the end") };
        boxed.unsaved.0.as_mut().expect("the capture has begun").capture(out, effort)
    }

    fn end_capture(&mut self) {
        if let Root::Boxed(boxed) = &mut self.0 {
            boxed.unsaved.0 = None;
        }
    }

    /// The root's path reads or replaces all of a packed document. Another begins at its start.
    fn prefetch_item(&self, path: &[u8]) {
        const LINE: usize = 64;
        if let Root::Packed(bytes) = &self.0 {
            let lines = if path.len() == 1 { 16 } else { 2 };
            bytes.iter().step_by(LINE).take(lines).for_each(|byte| prefetch(byte));
        }
    }
}
