//! The list: one flat block while it is small, and a chain of blocks when it is not.

mod block;
mod chain;
mod compressed;
mod iter;
mod rdb;
mod snapshot;
#[cfg(test)]
mod tests;

use std::collections::vec_deque;
use std::io::{self, BufRead};
use std::mem;

use block::{Block, BlockIter, EncodedElement, MAX_SIZE};
use chain::{Chain, Node};
pub use iter::{Element, ListIter};

use super::capture::{Fragment, ValueHeader};
use super::chunk_deque::Shareable;
use super::{DataType, Decoder, Defragmenter, Scalar, UnalignedBox};
use crate::codec::rdb::{RdbType, ValueEncoder};
use crate::codec::{CommandWriter, DecodeResult, Digest};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    Front,
    Back,
}

impl End {
    #[inline]
    pub fn opposite(self) -> Self {
        if self == Self::Front { Self::Back } else { Self::Front }
    }

    /// The index, among `len` items, of the one that is `steps` from this end.
    #[inline]
    pub fn index(self, steps: usize, len: usize) -> usize {
        if self == Self::Front { steps } else { len - 1 - steps }
    }

    /// The end of `0..=last` that is nearer to `index`, and how far it is.
    #[inline]
    fn nearer(index: usize, last: usize) -> (Self, usize) {
        if index <= last / 2 { (Self::Front, index) } else { (Self::Back, last - index) }
    }
}

/// How much one block may hold, and which blocks are compressed.
#[derive(Clone, Copy)]
pub struct ListLimit {
    bytes: usize,
    elements: usize,
    /// So many nodes at each end are not compressed. With 0, none is.
    plain_nodes: usize,
    /// A text that takes more has a node to itself, even if a block has room for it.
    largest_text: usize,
}

impl ListLimit {
    /// From `list-max-listpack-size`: a count of elements, or -1 to -5 for 4 to 64 KB.
    #[inline]
    pub fn new(setting: i32) -> Self {
        let (bytes, elements) = match usize::try_from(setting) {
            Ok(elements) => (8192, elements.max(1)),
            Err(_) => (MAX_SIZE >> (5 + setting.max(-5)), usize::MAX),
        };
        Self { bytes, elements, plain_nodes: 0, largest_text: usize::MAX }
    }

    /// From `list-compress-depth`.
    #[inline]
    pub fn with_compress_depth(self, plain_nodes: usize) -> Self {
        Self { plain_nodes, ..self }
    }

    /// From DEBUG QUICKLIST-PACKED-THRESHOLD.
    #[inline]
    pub fn with_largest_text(self, bytes: Option<usize>) -> Self {
        Self { largest_text: bytes.unwrap_or(usize::MAX), ..self }
    }

    #[inline]
    fn packs(self, cell: EncodedElement) -> bool {
        cell.size <= self.largest_text || matches!(cell.element, Scalar::Int(_))
    }

    #[inline]
    fn compress_depth(self) -> Option<usize> {
        Some(self.plain_nodes).filter(|depth| *depth > 0)
    }

    #[inline]
    fn allows(self, bytes: usize, elements: usize) -> bool {
        bytes <= self.bytes && elements <= self.elements
    }

    #[inline]
    fn admits(self, block: &Block, cell: EncodedElement) -> bool {
        self.packs(cell) && self.allows(block.size() + cell.size, block.len() + 1)
    }

    /// Whether `cell` fits in place of the `removed` elements at `index`.
    fn admits_in_place(
        self,
        block: &Block,
        index: usize,
        removed: usize,
        cell: EncodedElement,
    ) -> bool {
        let old = block.iter(End::Front).skipping(index * removed).take(removed);
        let freed: usize = old.map(|element| EncodedElement::new(element).size).sum();
        self.packs(cell) && self.allows(block.size() + cell.size - freed, block.len() + 1 - removed)
    }
}

#[derive(Clone)]
enum Form {
    Flat(Block),
    Chained(UnalignedBox<Chain>),
}

#[derive(Clone)]
pub struct List(Form);

/// Nodes that were trimmed from a list, so that the caller can have them freed on another thread.
pub struct TrimmedNodes(Vec<Node>);

impl TrimmedNodes {
    pub fn allocations(&self) -> usize {
        self.0.len()
    }
}

impl Default for List {
    fn default() -> Self {
        Self(Form::Flat(Block::default()))
    }
}

impl List {
    #[inline]
    pub fn len(&self) -> usize {
        match &self.0 {
            Form::Flat(block) => block.len(),
            Form::Chained(chain) => chain.len,
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    #[inline]
    pub fn iter(&self, from: End) -> ListIter<'_> {
        match &self.0 {
            Form::Flat(block) => {
                ListIter::new(block.iter(from), vec_deque::Iter::default(), from, block.len())
            }
            Form::Chained(chain) => {
                ListIter::new(BlockIter::empty(), chain.nodes.iter(), from, chain.len)
            }
        }
    }

    /// The elements from `index` to the back.
    pub fn iter_from(&self, index: usize) -> ListIter<'_> {
        let (left, no_nodes) = (self.len().saturating_sub(index), vec_deque::Iter::default());
        match &self.0 {
            _ if left == 0 => ListIter::new(BlockIter::empty(), no_nodes, End::Front, 0),
            Form::Flat(block) => {
                ListIter::new(block.iter(End::Front).skipping(index), no_nodes, End::Front, left)
            }
            Form::Chained(chain) => {
                let (position, offset) = chain.locate(index);
                let mut iter = ListIter::new(
                    BlockIter::empty(),
                    chain.nodes.range(position..),
                    End::Front,
                    left,
                );
                iter.skip_in_first_node(offset);
                iter
            }
        }
    }

    pub fn get(&self, index: usize) -> Option<Element<'_>> {
        let (block, offset) = match &self.0 {
            _ if index >= self.len() => return None,
            Form::Flat(block) => (block, index),
            Form::Chained(chain) => {
                let (position, offset) = chain.locate(index);
                match &chain.nodes[position] {
                    Node::Block(block) => (&**block, offset),
                    _ => return self.iter_from(index).next(),
                }
            }
        };
        let (from, steps) = End::nearer(offset, block.len() - 1);
        block.iter(from).skipping(steps).next().map(Element::Held)
    }

    #[inline]
    pub fn push(&mut self, end: End, element: Scalar, limit: ListLimit) {
        let cell = EncodedElement::new(element);
        match self.form_for(cell, limit) {
            Form::Flat(block) => block.push(end, cell),
            Form::Chained(chain) => chain.push(end, cell, limit),
        }
    }

    /// Puts `element` at `index`, which may be the length.
    pub fn insert(&mut self, index: usize, element: Scalar, limit: ListLimit) {
        if index == self.len() {
            self.push(End::Back, element, limit);
        } else {
            self.put(index, false, element, limit);
        }
    }

    /// Replaces the element at `index`, which must exist.
    pub fn set(&mut self, index: usize, element: Scalar, limit: ListLimit) {
        self.put(index, true, element, limit);
        self.shrink(limit);
    }

    fn put(&mut self, index: usize, replaces: bool, element: Scalar, limit: ListLimit) {
        let cell = EncodedElement::new(element);
        match self.form_for(cell, limit) {
            Form::Flat(block) => block.splice(index, replaces.into(), Some(cell)),
            Form::Chained(chain) => chain.put(index, replaces, cell, limit),
        }
    }

    /// Removes up to `count` elements from one end.
    #[inline]
    pub fn trim(&mut self, end: End, count: usize, limit: ListLimit) -> TrimmedNodes {
        let (count, mut removed) = (count.min(self.len()), Vec::new());
        match &mut self.0 {
            _ if count == 0 => return TrimmedNodes(removed),
            Form::Flat(block) => block.trim(end, count),
            Form::Chained(chain) => removed = chain.trim(end, count),
        }
        self.shrink(limit);
        TrimmedNodes(removed)
    }

    /// Removes the first `most` elements that equal `unwanted`, and returns how many there were.
    pub fn remove_equal(
        &mut self,
        unwanted: Scalar,
        from: End,
        most: usize,
        limit: ListLimit,
    ) -> usize {
        let removed = match &mut self.0 {
            _ if most == 0 => 0,
            Form::Flat(block) => block
                .without(unwanted, from, most)
                .map_or(0, |kept| mem::replace(block, kept).len() - block.len()),
            Form::Chained(chain) => chain.remove_equal(unwanted, from, most, limit),
        };
        if removed > 0 {
            self.shrink(limit);
        }
        removed
    }

    #[inline]
    fn form_for(&mut self, cell: EncodedElement, limit: ListLimit) -> &mut Form {
        if let Form::Flat(block) = &mut self.0
            && !limit.admits(block, cell)
        {
            self.0 = Form::Chained(UnalignedBox::new(Chain::starting_with(mem::take(block))));
        }
        &mut self.0
    }

    /// A list turns flat again only at half the limit, so that it does not flap.
    #[inline]
    fn shrink(&mut self, limit: ListLimit) {
        if let Form::Chained(chain) = &mut self.0
            && chain.nodes.len() == 1
            && !chain.nodes.is_being_captured()
            && let Node::Block(block) = chain.nodes.at_mut(0)
            && limit.allows(2 * block.size(), 2 * block.len())
        {
            self.0 = Form::Flat(mem::take(block).into_owned());
        }
        if let Form::Flat(block) = &mut self.0 {
            block.shrink_if_sparse();
        }
    }
}

impl DataType for List {
    const NAME: &'static str = "list";
    const RDB_TYPES: &'static [RdbType] = rdb::TYPES;
    const DIGEST_CODE: u32 = 1;
    const SIZES_NAME: Option<&'static str> = Some("lists_items");

    fn read_rdb(input: &mut Decoder<impl BufRead>, rdb_type: RdbType) -> DecodeResult<Self> {
        rdb::read(input, rdb_type.code())
    }

    fn write_rdb(&self, out: &mut ValueEncoder) -> io::Result<()> {
        rdb::write(self, out)
    }

    fn write_commands(&self, out: &mut CommandWriter) -> io::Result<()> {
        out.batched("RPUSH", self.iter(End::Front), |out, element| out.scalar(element.scalar()))
    }

    fn digest(&self, digest: Digest) -> Digest {
        self.iter(End::Front).fold(digest, |digest, element| digest.then_scalar(element.scalar()))
    }

    #[inline]
    fn should_delete_key(&self) -> bool {
        self.is_empty()
    }

    fn encoding(&self) -> &'static str {
        match self.0 {
            Form::Flat(_) => "listpack",
            Form::Chained(_) => "quicklist",
        }
    }

    fn allocations(&self) -> usize {
        match &self.0 {
            Form::Flat(_) => 1,
            Form::Chained(chain) => chain.nodes.len(),
        }
    }

    fn heap_bytes(&self, samples: usize) -> usize {
        let node_bytes = |node: &Node| size_of::<Node>() + node.heap_bytes();
        match &self.0 {
            Form::Flat(block) => block.heap_bytes(),
            Form::Chained(chain) => {
                super::extrapolate(chain.nodes.iter().map(node_bytes), chain.nodes.len(), samples)
            }
        }
    }

    #[inline]
    fn size(&self) -> Option<usize> {
        Some(self.len())
    }

    fn defragment(&mut self, cursor: usize, defragmenter: &mut Defragmenter) -> Option<usize> {
        match &mut self.0 {
            Form::Flat(block) => block.defragment(defragmenter),
            Form::Chained(chain) => {
                if let Node::Block(chunk) = chain.nodes.get_mut(cursor)? {
                    chunk.unshared().into_iter().for_each(|block| block.defragment(defragmenter));
                }
                return Some(cursor + 1);
            }
        }
        None
    }

    fn begin_capture(&mut self, _: &mut Fragment) -> Option<Box<dyn ValueHeader>> {
        let Form::Chained(chain) = &mut self.0 else { return None };
        chain.nodes.begin_capture();
        Some(Box::new(snapshot::Header { nodes: chain.nodes.len() }))
    }

    fn capture(&mut self, out: &mut Fragment, effort: usize) -> bool {
        let Form::Chained(chain) = &mut self.0 else { unreachable!("it stays a chain meanwhile") };
        chain.nodes.capture(out, effort)
    }

    fn end_capture(&mut self) {
        if let Form::Chained(chain) = &mut self.0 {
            chain.nodes.end_capture();
        }
    }

    fn share(&mut self) -> Self {
        match &mut self.0 {
            Form::Flat(_) => self.clone(),
            Form::Chained(chain) => Self(Form::Chained(UnalignedBox::new(chain.share()))),
        }
    }
}
