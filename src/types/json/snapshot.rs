//! Hands a large document to a snapshot in pieces; see [`crate::types::capture`].
//!
//! A file has a document as one string of JSON text. The capture begins with a copy of the
//! document, which takes constant time, so writes need set nothing aside. It cuts that copy into
//! parts, in the order of the text, and the thread that writes the file prints them.

use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::node::Large;
use super::tree::{Body, Tree};
use super::{Node, View, packed, rdb, text};
use crate::codec::CommandWriter;
use crate::codec::rdb::{RdbType, Unsupported, ValueEncoder, Version};
use crate::types::capture::{Fragment, Piece, ValueHeader};

/// A part that takes more memory than this is cut up further.
const PART_BYTES: usize = 32 * 1024;

enum Part {
    Text(Vec<u8>),
    Value(Node),
    /// Some items of a container, with commas between them.
    Items(Tree),
    /// Some of a string, without the quotes.
    Bytes(Node, Range<usize>),
}

/// What the snapshot has not been given yet.
pub struct Unsaved {
    /// The next is the last.
    parts: Vec<Part>,
    /// Goes with the first piece.
    whole: Option<Node>,
    totals: Arc<Totals>,
}

#[derive(Default)]
struct Totals {
    /// The header gives it once the last piece has come.
    pieces: AtomicUsize,
    text_len: AtomicUsize,
}

pub fn begin(root: &Node) -> (Unsaved, Box<dyn ValueHeader>) {
    let totals = Arc::<Totals>::default();
    let header = Box::new(Header { root: root.clone(), totals: totals.clone() });
    (Unsaved { parts: vec![Part::Value(root.clone())], whole: Some(root.clone()), totals }, header)
}

impl Unsaved {
    /// See [`crate::types::DataType::capture`].
    pub fn capture(&mut self, out: &mut Fragment, effort: usize) -> bool {
        while out.effort() < effort {
            let (mut parts, mut bytes) = (Vec::new(), 0);
            while bytes < PART_BYTES
                && let Some(part) = self.parts.pop()
            {
                if part.bytes() > PART_BYTES && !matches!(part, Part::Text(_)) {
                    self.parts.extend(part.cut().into_iter().rev());
                } else {
                    bytes += size_of::<Part>() + part.bytes();
                    parts.push(part);
                }
            }
            if parts.is_empty() {
                return true;
            }
            let place = self.totals.pieces.fetch_add(1, Relaxed) as u32;
            let piece = Parts { parts, whole: self.whole.take(), totals: self.totals.clone() };
            out.add_piece(place, piece, bytes);
        }
        false
    }
}

impl Part {
    fn bytes(&self) -> usize {
        match self {
            Self::Text(text) => text.len(),
            Self::Value(value) => value.as_ref().bytes(),
            Self::Items(tree) => tree.bytes,
            Self::Bytes(_, range) => range.len(),
        }
    }

    /// Smaller parts that have the same text.
    fn cut(self) -> Vec<Self> {
        let text = |text: &str| Self::Text(text.into());
        match self {
            Self::Value(Node::Large(large)) => match &*large {
                Large::String(string) => {
                    let all = 0..string.len();
                    vec![text("\""), Self::Bytes(Node::Large(large), all), text("\"")]
                }
                Large::Array(items) => vec![text("["), Self::Items(items.clone()), text("]")],
                Large::Object(items, _) => vec![text("{"), Self::Items(items.clone()), text("}")],
            },
            Self::Bytes(string, Range { start, end }) => {
                let middle = start + PART_BYTES;
                vec![Self::Bytes(string.clone(), start..middle), Self::Bytes(string, middle..end)]
            }
            Self::Items(Tree { body: Body::Branch(children), .. }) => {
                let parts = children.iter().flat_map(|it| [text(","), Self::Items(it.clone())]);
                parts.skip(1).collect()
            }
            Self::Items(Tree { body: Body::Large(item), is_object, .. }) => {
                let name = || text::collect(|out| out.name(packed::split_name(&item.0).0));
                let name = is_object.then(name).map(Self::Text);
                name.into_iter().chain([Self::Value(item.1.clone())]).collect()
            }
            // A run with a very long name.
            other => vec![Self::Text(print(&[other]))],
        }
    }
}

fn print(parts: &[Part]) -> Vec<u8> {
    let texts = parts.iter().map(|part| match part {
        Part::Text(text) => text.clone(),
        Part::Value(value) => value.as_ref().to_text(),
        Part::Items(tree) => text::collect(|out| out.tree(tree)),
        Part::Bytes(string, range) => match string.as_ref().view() {
            View::String(string) => text::collect(|out| out.escape(&string[range.clone()])),
            _ => unreachable!("it was cut from a string"),
        },
    });
    texts.collect::<Vec<_>>().concat()
}

struct Header {
    root: Node,
    totals: Arc<Totals>,
}

impl ValueHeader for Header {
    fn count(&self) -> usize {
        self.totals.pieces.load(Relaxed)
    }

    fn rdb_type(&self, _: Version) -> Result<RdbType, Unsupported> {
        Ok(rdb::TYPE)
    }

    fn write_rdb(&self, out: &mut ValueEncoder, compressed_len: Option<usize>) {
        out.sink.module_string_header(self.root.as_ref().text_len(), compressed_len);
    }
}

struct Parts {
    parts: Vec<Part>,
    /// One command sets the whole document, and the first piece writes it.
    whole: Option<Node>,
    totals: Arc<Totals>,
}

impl Piece for Parts {
    fn write_rdb(&self, out: &mut ValueEncoder, is_compressed: bool) -> io::Result<()> {
        let text = print(&self.parts);
        rdb::check_len(self.totals.text_len.fetch_add(text.len(), Relaxed) + text.len())?;
        out.sink.run(&text, is_compressed)
    }

    fn write_commands(&self, out: &mut CommandWriter) -> io::Result<()> {
        self.whole.iter().try_for_each(|root| rdb::write_command(root.as_ref(), out))
    }

    fn wants_compression(&self, out: &mut ValueEncoder) -> bool {
        out.sink.is_worth_compressing(&print(&self.parts))
    }
}
