//! Which keys are in each slot of a cluster.
//!
//! The keys stay in the one table, so that reads and overwrites cost the same as outside a cluster.
//! Beside it each slot has the low 32 bits of its keys' hashes, which name their buckets. Those
//! are kept in blocks that each cover a range, so a slot with millions of keys is no slower to
//! change. A block is sorted only when it is split or listed, so an insertion writes one cache line.

use std::mem;

use arrayvec::ArrayVec;
use smallvec::SmallVec;

use crate::types::{SLOTS, prefetch};

const BLOCK: usize = if cfg!(test) { 8 } else { 256 };
/// Changes are made so many at a time, which overlaps their cache misses.
const BURST: usize = 32;

/// The hashes of one slot's keys, with repeats. No block is empty.
#[derive(Default)]
struct Hashes(SmallVec<[Block; 1]>);

struct Block {
    /// The next block's hashes are above this, and its own are not. The last block has no bound.
    bound: u32,
    hashes: Vec<u32>,
}

impl Hashes {
    #[inline]
    fn block_for(&self, hash: u32) -> usize {
        self.0[..self.0.len().saturating_sub(1)].partition_point(|block| block.bound < hash)
    }

    fn insert(&mut self, hash: u32) {
        let index = self.block_for(hash);
        let Some(Block { bound, hashes }) = self.0.get_mut(index) else {
            return self.0.push(Block { bound: u32::MAX, hashes: vec![hash] });
        };
        if hashes.len() == hashes.capacity() {
            hashes.reserve_exact((hashes.len() / 4).max(4));
        }
        hashes.push(hash);
        if hashes.len() < BLOCK {
            return;
        }
        hashes.sort_unstable();
        let middle = hashes[BLOCK / 2];
        // Repeats stay together.
        let upper = hashes.split_off(hashes.partition_point(|hash| *hash <= middle));
        if !upper.is_empty() {
            hashes.shrink_to_fit();
            let upper = Block { bound: mem::replace(bound, middle), hashes: upper };
            self.0.insert(index + 1, upper);
        }
    }

    fn remove(&mut self, hash: u32) {
        let index = self.block_for(hash);
        let hashes = &mut self.0[index].hashes;
        hashes.swap_remove(hashes.iter().position(|it| *it == hash).expect("every key is listed"));
        if hashes.is_empty() {
            self.0.remove(index);
        } else if hashes.len() < hashes.capacity() / 4 {
            hashes.shrink_to_fit();
        }
    }
}

/// Its tables are made for the first key, so that a database that is never used costs nothing.
#[derive(Default)]
pub struct SlotIndex {
    counts: Box<[usize]>,
    hashes: Box<[Hashes]>,
    /// Changes not yet applied: a slot, a key's hash, and whether the key was added or removed.
    pending: ArrayVec<(u16, u32, bool), BURST>,
}

impl SlotIndex {
    #[cold]
    fn allocate(&mut self) {
        self.counts = vec![0; SLOTS].into();
        self.hashes = (0..SLOTS).map(|_| Hashes::default()).collect();
    }

    pub fn count(&self, slot: u16) -> usize {
        self.counts.get(usize::from(slot)).copied().unwrap_or(0)
    }

    pub fn note(&mut self, slot: u16, hash: u64, has_come: bool) {
        if usize::from(slot) >= self.counts.len() {
            self.allocate();
        }
        let count = &mut self.counts[usize::from(slot)];
        *count = if has_come { *count + 1 } else { *count - 1 };
        prefetch(&self.hashes[usize::from(slot)]);
        self.pending.push((slot, hash as u32, has_come));
        if self.pending.is_full() {
            self.apply();
        }
    }

    fn apply(&mut self) {
        const PER_LINE: usize = 16;
        for (slot, ..) in &self.pending {
            prefetch(self.hashes[usize::from(*slot)].0.as_ptr());
        }
        for (slot, hash, has_come) in &self.pending {
            let blocks = &self.hashes[usize::from(*slot)];
            let Some(Block { hashes, .. }) = blocks.0.get(blocks.block_for(*hash)) else {
                continue;
            };
            prefetch(hashes.as_ptr_range().end);
            if !has_come {
                hashes.iter().step_by(PER_LINE).for_each(|line| prefetch(line));
            }
        }
        for (slot, hash, has_come) in self.pending.drain(..) {
            let hashes = &mut self.hashes[usize::from(slot)];
            if has_come { hashes.insert(hash) } else { hashes.remove(hash) }
        }
    }

    /// A slot's hashes from `first` on, in order, and each one once.
    pub fn hashes(&mut self, slot: u16, first: u32) -> impl Iterator<Item = u32> {
        self.apply();
        let (hashes, mut last) = (self.hashes.get_mut(usize::from(slot)), None);
        let blocks = hashes.into_iter().flat_map(move |hashes| {
            let start = hashes.block_for(first);
            &mut hashes.0[start..]
        });
        blocks
            .flat_map(|block| {
                block.hashes.sort_unstable();
                &block.hashes
            })
            .copied()
            .skip_while(move |hash| *hash < first)
            .filter(move |hash| last.replace(*hash) != Some(*hash))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_lists_what_a_plain_multiset_holds() {
        let (mut rng, mut index, mut model) =
            (fastrand::Rng::with_seed(1), SlotIndex::default(), Vec::new());
        for step in 0..20_000 {
            if model.is_empty() || rng.u8(..10) < if step / 2000 % 2 == 0 { 6 } else { 4 } {
                model.push(rng.u32(..90));
                index.note(5, model[model.len() - 1].into(), true);
            } else {
                index.note(5, model.swap_remove(rng.usize(..model.len())).into(), false);
            }
            if step % 50 == 0 {
                let distinct: std::collections::BTreeSet<_> = model.iter().copied().collect();
                assert!(index.hashes(5, 45).eq(distinct.range(45..).copied()));
                assert!(index.hashes(5, 0).eq(distinct) && index.count(5) == model.len());
            }
        }
    }
}
