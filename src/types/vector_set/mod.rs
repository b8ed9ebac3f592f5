//! Vector sets: named vectors, each with optional attributes, in a graph for finding similar ones.

mod elements;
mod filter;
mod rdb;
mod space;

use std::io::{self, BufRead};
use std::sync::atomic::{AtomicU64, Ordering};

pub use elements::Element;
use elements::Elements;
pub use filter::Expression;
pub use space::{MAX_DIMENSIONS, MAX_PROJECTION, Quantization, Space, floats};

use super::hnsw::{Hnsw, NodeId};
use super::{DataType, Decoder, Defragmenter};
use crate::codec::rdb::{ModuleId, RdbType, ValueEncoder};
use crate::codec::{DecodeResult, Digest};

/// The values that VADD takes for M.
pub const M_RANGE: std::ops::RangeInclusive<usize> = 4..=4096;
pub const DEFAULT_M: usize = 16;

#[derive(Clone)]
pub struct VectorSet {
    pub space: Space,
    /// As it was asked for.
    pub m: usize,
    pub graph: Hnsw,
    elements: Elements,
    /// How many sets the process had made before this one.
    pub serial: u64,
    /// How many vectors it has been given, since it was made or loaded.
    pub insertions: u64,
}

impl VectorSet {
    pub fn new(space: Space, m: usize) -> Self {
        static MADE: AtomicU64 = AtomicU64::new(0);
        let graph = Hnsw::new(space.stored_bytes(), space.distance(), m);
        let serial = MADE.fetch_add(1, Ordering::Relaxed);
        Self { space, m, graph, elements: Elements::default(), serial, insertions: 0 }
    }

    pub fn count(&self) -> usize {
        self.graph.node_count() as usize
    }

    pub fn count_with_attributes(&self) -> usize {
        self.elements.with_attributes
    }

    pub fn find(&self, name: &[u8]) -> Option<NodeId> {
        self.elements.find(name)
    }

    #[inline]
    pub fn element(&self, node: NodeId) -> &Element {
        self.elements.get(node)
    }

    /// The elements whose names are this one or later, in order.
    pub fn iter_from(&self, name: &[u8]) -> impl Iterator<Item = &Element> + Clone + use<'_> {
        self.elements.iter_from(name)
    }

    /// Adds or replaces a vector of the set's own dimensions. With `None`, an element keeps its
    /// attributes. Returns whether the element is new.
    pub fn set(
        &mut self,
        name: &[u8],
        vector: &[f32],
        attributes: Option<&[u8]>,
        effort: usize,
    ) -> bool {
        let ((stored, length), old) = (self.space.encode(vector), self.find(name));
        let attributes = attributes.or_else(|| self.element(old?).attributes());
        let element = Element::new(name, attributes.unwrap_or_default(), length);
        old.into_iter().for_each(|node| self.remove(node));
        self.graph.insert(&stored, self.graph.level_for(name), effort);
        self.elements.push(element);
        self.insertions += 1;
        old.is_none()
    }

    /// Empty attributes are none.
    pub fn set_attributes(&mut self, node: NodeId, attributes: &[u8]) {
        self.elements.set_attributes(node, attributes);
    }

    pub fn remove(&mut self, node: NodeId) {
        self.graph.remove(node);
        self.elements.swap_remove(node);
    }
}

impl DataType for Box<VectorSet> {
    const NAME: &'static str = "vectorset";
    const RDB_TYPES: &'static [RdbType] = &[RdbType::Module(ModuleId::new(b"vectorset", 0))];

    fn read_rdb(input: &mut Decoder<impl BufRead>, _: RdbType) -> DecodeResult<Self> {
        rdb::read(&mut input.source).map(Box::new)
    }

    fn write_rdb(&self, out: &mut ValueEncoder) -> io::Result<()> {
        rdb::write(self, out)
    }

    /// The links are left out, as they depend on the order in which the elements came.
    fn digest(&self, digest: Digest) -> Digest {
        (0..self.graph.node_count()).fold(digest, |digest, node| {
            let element = self.element(node);
            let own = Digest::default().then(element.name()).then(self.graph.vector(node));
            digest.mix(own.then(element.attributes().unwrap_or_default()))
        })
    }

    fn should_delete_key(&self) -> bool {
        self.count() == 0
    }

    fn heap_bytes(&self, samples: usize) -> usize {
        let projection = self.space.projection.as_deref().map_or(0, size_of_val);
        size_of::<VectorSet>()
            + projection
            + self.graph.heap_bytes()
            + self.elements.heap_bytes(samples)
    }

    fn allocations(&self) -> usize {
        self.count()
    }

    fn defragment(&mut self, cursor: usize, defragmenter: &mut Defragmenter) -> Option<usize> {
        self.graph.defragment(cursor, defragmenter).then_some(cursor + 1)
    }

    fn share(&mut self) -> Self {
        let (graph, elements) = (self.graph.share(), self.elements.share());
        Box::new(VectorSet { space: self.space.clone(), graph, elements, ..**self })
    }
}
