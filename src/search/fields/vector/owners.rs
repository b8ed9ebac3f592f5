//! Which document each of a field's vectors belongs to, and the other way round.

use std::collections::BTreeMap;

use crate::search::DocId;
use crate::search::store::Column;
use crate::types::hnsw::{NodeId, Rows};

const NO_DOC: DocId = DocId::MAX;

#[derive(Clone, Copy, Default)]
struct Owner {
    doc: DocId,
    /// The node's position among those of its document, or among the discarded ones.
    place: u32,
}

pub struct Owners {
    by_node: Rows<Owner>,
    /// By document.
    first: Column<NodeId>,
    /// Only a JSON document can have more than one.
    others: BTreeMap<DocId, Vec<NodeId>>,
    /// Nodes that have no document any more, and are yet to be removed.
    discarded: Vec<NodeId>,
}

impl Owners {
    pub fn new() -> Self {
        let (by_node, first) = (Rows::new(1), Column::default());
        Self { by_node, first, others: BTreeMap::new(), discarded: Vec::new() }
    }

    pub fn doc_count(&self) -> usize {
        self.first.len()
    }

    #[inline]
    pub fn doc(&self, node: NodeId) -> Option<DocId> {
        Some(self.by_node.get(node)[0].doc).filter(|doc| *doc != NO_DOC)
    }

    #[inline]
    pub fn first_node(&self, doc: DocId) -> Option<NodeId> {
        self.first.get(doc).copied()
    }

    #[inline]
    pub fn nodes(&self, doc: DocId) -> impl Iterator<Item = NodeId> {
        self.first_node(doc).into_iter().chain(self.others.get(&doc).into_iter().flatten().copied())
    }

    /// Gives the next node to a document.
    pub fn push(&mut self, doc: DocId) {
        let node = self.by_node.len();
        let place = if self.first_node(doc).is_some() {
            let others = self.others.entry(doc).or_default();
            others.push(node);
            others.len() as u32
        } else {
            *self.first.entry(doc) = node;
            0
        };
        self.by_node.push()[0] = Owner { doc, place };
    }

    /// Takes all its nodes from a document.
    pub fn discard(&mut self, doc: DocId) {
        let Some(first) = self.first.remove(doc) else { return };
        for node in self.others.remove(&doc).into_iter().flatten().chain([first]) {
            self.by_node.get_mut(node)[0] =
                Owner { doc: NO_DOC, place: self.discarded.len() as u32 };
            self.discarded.push(node);
        }
    }

    pub fn discarded_count(&self) -> usize {
        self.discarded.len()
    }

    /// Removes a discarded node, if there is one. The last node takes its id.
    pub fn remove_discarded(&mut self) -> Option<NodeId> {
        let node = self.discarded.pop()?;
        self.discarded.shrink_to(4 * self.discarded.len().max(1));
        self.by_node.swap_remove(node);
        if node < self.by_node.len() {
            let Owner { doc, place } = self.by_node.get(node)[0];
            match (doc, place as usize) {
                (NO_DOC, place) => self.discarded[place] = node,
                (_, 0) => *self.first.entry(doc) = node,
                (_, place) => self.others.get_mut(&doc).expect("it has several")[place - 1] = node,
            }
        }
        Some(node)
    }

    pub fn heap_bytes(&self) -> usize {
        self.by_node.heap_bytes()
            + self.first.heap_bytes()
            + self.others.len() * size_of::<(DocId, Vec<NodeId>)>()
            + (self.by_node.len() as usize - self.doc_count()) * size_of::<NodeId>()
    }
}
