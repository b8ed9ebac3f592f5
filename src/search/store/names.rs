//! Gives strings small numbers, and keeps the strings in order.

use std::collections::BTreeMap;
use std::ops::Bound;

use roaring::RoaringBitmap;
use smallvec::SmallVec;

use super::Column;

/// Most terms and many keys fit inline, which spares a lookup its cache misses.
pub type Name = SmallVec<[u8; 16]>;

#[derive(Default)]
pub struct Names {
    ids: BTreeMap<Name, u32>,
    names: Column<Name>,
    /// The unused ids below the highest. The lowest is taken first, which keeps columns dense.
    free: RoaringBitmap,
    spilled_bytes: usize,
}

fn spilled_bytes(name: &Name) -> usize {
    if name.spilled() { 2 * name.len() } else { 0 }
}

impl Names {
    pub fn len(&self) -> usize {
        self.ids.len()
    }

    pub fn is_empty(&self) -> bool {
        self.ids.is_empty()
    }

    /// Every id is below this.
    pub fn id_limit(&self) -> u32 {
        self.ids.len() as u32 + self.free.len() as u32
    }

    #[inline]
    pub fn id(&self, name: &[u8]) -> Option<u32> {
        self.ids.get(name).copied()
    }

    /// It is empty for an unused id.
    #[inline]
    pub fn name(&self, id: u32) -> &[u8] {
        self.names.get(id).map_or(&[], |name| name)
    }

    pub fn intern(&mut self, name: &[u8]) -> u32 {
        self.id(name).unwrap_or_else(|| {
            let id = self.free.min().unwrap_or(self.ids.len() as u32);
            self.free.remove(id);
            let name = Name::from_slice(name);
            self.spilled_bytes += spilled_bytes(&name);
            *self.names.entry(id) = Name::from_slice(&name);
            self.ids.insert(name, id);
            id
        })
    }

    pub fn remove(&mut self, id: u32) {
        let Some(name) = self.names.remove(id) else { return };
        self.ids.remove(&name);
        self.spilled_bytes -= spilled_bytes(&name);
        self.free.insert(id);
        if self.ids.is_empty() {
            *self = Self::default();
        }
    }

    /// The names in order, with their ids.
    pub fn iter_from(&self, first: &[u8]) -> impl Iterator<Item = (&[u8], u32)> + use<'_> {
        let range = self.ids.range::<[u8], _>((Bound::Included(first), Bound::Unbounded));
        range.map(|(name, id)| (&name[..], *id))
    }

    /// The tree's nodes are taken to be two thirds full.
    pub fn heap_bytes(&self) -> usize {
        let tree = self.ids.len() * (size_of::<Name>() + size_of::<u32>()) * 3 / 2;
        tree + self.names.heap_bytes() + self.spilled_bytes
    }
}
