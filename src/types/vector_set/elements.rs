//! What a vector set holds beside the vectors: each node's name and attributes, and the names' order.

use std::sync::Arc;

use crate::types::hnsw::{NodeId, Rows};
use crate::types::{Chunk, extrapolate};

const RUN: usize = if cfg!(test) { 8 } else { 1024 };

#[derive(Clone, Default)]
pub struct Element {
    /// The name, and then the attributes.
    text: Arc<[u8]>,
    name_len: u32,
    /// The length of the vector as it was given.
    pub length: f32,
}

impl Element {
    /// Empty attributes are none.
    pub fn new(name: &[u8], attributes: &[u8], length: f32) -> Self {
        Self { text: [name, attributes].concat().into(), name_len: name.len() as u32, length }
    }

    #[inline]
    pub fn name(&self) -> &[u8] {
        &self.text[..self.name_len as usize]
    }

    #[inline]
    pub fn attributes(&self) -> Option<&[u8]> {
        Some(&self.text[self.name_len as usize..]).filter(|text| !text.is_empty())
    }
}

#[derive(Clone)]
pub struct Elements {
    by_node: Rows<Element>,
    /// The nodes in the order of their names, in runs. No run is empty.
    by_name: Vec<Chunk<Vec<NodeId>>>,
    pub with_attributes: usize,
}

impl Default for Elements {
    fn default() -> Self {
        Self { by_node: Rows::new(1), by_name: Vec::new(), with_attributes: 0 }
    }
}

impl Elements {
    #[inline]
    pub fn get(&self, node: NodeId) -> &Element {
        &self.by_node.get(node)[0]
    }

    /// The run where a name belongs, and its place there, taken or not.
    fn search(&self, name: &[u8]) -> (usize, Result<usize, usize>) {
        let Some((_, earlier)) = self.by_name.split_last() else { return (0, Err(0)) };
        let run = earlier.partition_point(|run| self.get(run[run.len() - 1]).name() < name);
        (run, self.by_name[run].binary_search_by(|node| self.get(*node).name().cmp(name)))
    }

    pub fn find(&self, name: &[u8]) -> Option<NodeId> {
        let (run, place) = self.search(name);
        place.ok().map(|place| self.by_name[run][place])
    }

    /// The elements whose names are this one or later, in order.
    pub fn iter_from(&self, name: &[u8]) -> impl Iterator<Item = &Element> + Clone + use<'_> {
        let (run, Ok(place) | Err(place)) = self.search(name);
        self.by_name[run..]
            .iter()
            .flat_map(|run| run.iter())
            .skip(place)
            .map(|node| self.get(*node))
    }

    /// Adds the element of the next node, unless its name is taken.
    pub fn push(&mut self, element: Element) -> bool {
        let (index, Err(place)) = self.search(element.name()) else { return false };
        if self.by_name.is_empty() {
            self.by_name = vec![Chunk::default()];
        }
        let run = self.by_name[index].to_mut();
        run.insert(place, self.by_node.len());
        if run.len() == RUN {
            let upper = run.split_off(RUN / 2);
            run.shrink_to_fit();
            self.by_name.insert(index + 1, Chunk::Own(upper));
        }
        self.with_attributes += usize::from(element.attributes().is_some());
        self.by_node.push()[0] = element;
        true
    }

    pub fn set_attributes(&mut self, node: NodeId, attributes: &[u8]) {
        let element = &mut self.by_node.get_mut(node)[0];
        self.with_attributes += usize::from(!attributes.is_empty());
        self.with_attributes -= usize::from(element.attributes().is_some());
        *element = Element::new(element.name(), attributes, element.length);
    }

    /// Removes a node's element. That of the last node takes its id.
    pub fn swap_remove(&mut self, node: NodeId) {
        let places = [self.by_node.len() - 1, node].map(|node| self.search(self.get(node).name()));
        let [(last_run, Ok(last_place)), (run, Ok(place))] = places else {
            unreachable!("every element is in the order")
        };
        self.by_name[last_run].to_mut()[last_place] = node;
        self.by_name[run].to_mut().remove(place);
        if self.by_name[run].is_empty() {
            self.by_name.remove(run);
        }
        self.with_attributes -= usize::from(self.get(node).attributes().is_some());
        self.by_node.swap_remove(node);
    }

    pub fn share(&mut self) -> Self {
        let by_name = self.by_name.iter_mut().map(Chunk::share).collect();
        Self { by_node: self.by_node.share(), by_name, ..*self }
    }

    pub fn heap_bytes(&self, samples: usize) -> usize {
        const BESIDE_TEXT: usize = 2 * size_of::<usize>() + size_of::<NodeId>();
        let sizes = (0..self.by_node.len()).map(|node| self.get(node).text.len() + BESIDE_TEXT);
        self.by_node.heap_bytes() + extrapolate(sizes, self.by_node.len() as usize, samples)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_finds_and_orders_names_like_a_sorted_vec() {
        let (mut rng, mut elements) = (fastrand::Rng::with_seed(1), Elements::default());
        let mut model = Vec::<Vec<u8>>::new();
        for step in 0..6000 {
            let name = rng.u8(..150).to_string().into_bytes();
            let node = model.iter().position(|it| *it == name);
            assert_eq!(elements.find(&name), node.map(|node| node as NodeId));
            if step / 1000 % 2 == 0 {
                assert_eq!(elements.push(Element::new(&name, b"{}", 1.0)), node.is_none());
                model.extend(node.is_none().then(|| name.clone()));
            } else if let Some(node) = node {
                elements.swap_remove(node as NodeId);
                model.swap_remove(node);
            }
            let mut later: Vec<_> = model.iter().filter(|it| **it >= name).collect();
            later.sort();
            assert!(elements.iter_from(&name).map(Element::name).eq(later));
            assert_eq!(elements.with_attributes, model.len());
        }
    }
}
