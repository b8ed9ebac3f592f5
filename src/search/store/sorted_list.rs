//! A sorted set of small items, in blocks. It is read as quickly as an array, and changed anywhere.

use smallvec::SmallVec;

const BLOCK: usize = 256;

pub struct SortedList<T> {
    /// None is empty.
    blocks: SmallVec<[Vec<T>; 1]>,
    len: usize,
}

/// A position in a list. Any change to the list voids it.
#[derive(Clone, Copy, Default)]
pub struct Place {
    block: u32,
    offset: u32,
}

impl<T> Default for SortedList<T> {
    fn default() -> Self {
        Self { blocks: SmallVec::new(), len: 0 }
    }
}

impl<T: Copy> SortedList<T> {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Moves forward past the items that are `is_before` what is sought, and gives the next one.
    #[inline]
    pub fn seek(&self, place: &mut Place, is_before: impl Fn(&T) -> bool) -> Option<T> {
        let block = self.blocks.get(place.block as usize)?;
        // A walk most often wants this item or the next.
        for item in block[place.offset as usize..].iter().take(2) {
            if !is_before(item) {
                return Some(*item);
            }
            place.offset += 1;
        }
        self.search(place, is_before)
    }

    fn search(&self, place: &mut Place, is_before: impl Fn(&T) -> bool) -> Option<T> {
        let is_passed = |block: &Vec<T>| is_before(&block[block.len() - 1]);
        let rest = &self.blocks[place.block as usize..];
        let passed = match rest.iter().take(2).position(|block| !is_passed(block)) {
            Some(passed) => passed,
            None => rest.partition_point(is_passed),
        };
        *place = Place { block: place.block + passed as u32, offset: 0 };
        let block = rest.get(passed)?;
        place.offset = block.partition_point(is_before) as u32;
        Some(block[place.offset as usize])
    }

    /// Gives the item at a place, and moves past it.
    #[inline]
    pub fn next(&self, place: &mut Place) -> Option<T> {
        if self.blocks.get(place.block as usize)?.len() == place.offset as usize {
            *place = Place { block: place.block + 1, offset: 0 };
        }
        let item = self.blocks.get(place.block as usize)?[place.offset as usize];
        place.offset += 1;
        Some(item)
    }

    pub fn iter_from(&self, is_before: impl Fn(&T) -> bool) -> impl Iterator<Item = T> {
        let mut place = Place::default();
        self.seek(&mut place, is_before);
        std::iter::from_fn(move || self.next(&mut place))
    }

    /// About how many items lie between two points. It is exact within a block.
    pub fn estimate(&self, is_before: impl Fn(&T) -> bool, is_in: impl Fn(&T) -> bool) -> usize {
        let mut start = Place::default();
        self.seek(&mut start, is_before);
        let mut end = start;
        self.seek(&mut end, is_in);
        let (first, last) = (start.block as usize, end.block as usize);
        let whole = match last - first {
            ..=8 => self.blocks[first..last].iter().map(Vec::len).sum(),
            blocks => blocks * self.len / self.blocks.len(),
        };
        (whole + end.offset as usize).saturating_sub(start.offset as usize)
    }

    /// Adds an item, or replaces the one with the same key. Returns whether it is new.
    #[inline]
    pub fn insert<K: Ord>(&mut self, item: T, key: impl Fn(&T) -> K) -> bool {
        match self.blocks.last_mut() {
            Some(last) if key(&last[last.len() - 1]) >= key(&item) => {
                return self.insert_within(item, key);
            }
            Some(last) if last.len() < BLOCK => last.push(item),
            _ => self.blocks.push(vec![item]),
        }
        self.len += 1;
        true
    }

    fn insert_within<K: Ord>(&mut self, item: T, key: impl Fn(&T) -> K) -> bool {
        let mut place = Place::default();
        let next = self.search(&mut place, |it| key(it) < key(&item));
        let (mut block, mut offset) = (place.block as usize, place.offset as usize);
        if next.is_some_and(|next| key(&next) == key(&item)) {
            self.blocks[block][offset] = item;
            return false;
        }
        if self.blocks[block].len() == BLOCK {
            let upper = self.blocks[block].split_off(BLOCK / 2);
            self.blocks[block].shrink_to_fit();
            self.blocks.insert(block + 1, upper);
            if offset > BLOCK / 2 {
                (block, offset) = (block + 1, offset - BLOCK / 2);
            }
        }
        let block = &mut self.blocks[block];
        block.reserve_exact(if block.len() == block.capacity() { block.len() / 4 + 1 } else { 0 });
        block.insert(offset, item);
        self.len += 1;
        true
    }

    pub fn remove<K: Ord>(&mut self, sought: K, key: impl Fn(&T) -> K) -> Option<T> {
        let mut place = Place::default();
        let item = self.seek(&mut place, |it| key(it) < sought).filter(|it| key(it) == sought)?;
        let index = place.block as usize;
        self.blocks[index].remove(place.offset as usize);
        self.len -= 1;
        let len = self.blocks[index].len();
        if len == 0 {
            self.blocks.remove(index);
        } else if index > 0 && len + self.blocks[index - 1].len() <= BLOCK / 2 {
            let merged = self.blocks.remove(index);
            self.blocks[index - 1].extend(merged);
        } else if len < self.blocks[index].capacity() / 2 {
            self.blocks[index].shrink_to(len + len / 4);
        }
        if self.blocks.len() < self.blocks.capacity() / 4 {
            self.blocks.shrink_to_fit();
        }
        Some(item)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn it_agrees_with_a_set_as_it_grows_and_shrinks() {
        let mut rng = fastrand::Rng::with_seed(1);
        let (mut list, mut model) = (SortedList::<u16>::default(), BTreeSet::new());
        for turn in 0..24_000 {
            let item = rng.u16(..3000);
            if rng.u32(..20) < if turn < 8000 { 16 } else { 1 } {
                assert_eq!(list.insert(item, |it| *it), model.insert(item));
            } else {
                assert_eq!(list.remove(item, |it| *it), model.take(&item));
            }
            if turn % 200 == 0 {
                assert!(list.iter_from(|it| *it < item).eq(model.range(item..).copied()));
                let count = list.estimate(|it| *it < item, |it| *it < item + 200);
                assert_eq!(count, model.range(item..item + 200).count());
                let (mut place, mut sought) = (Place::default(), 0);
                while sought < 3100 {
                    let next = model.range(sought..).next().copied();
                    assert_eq!(list.seek(&mut place, |it| *it < sought), next);
                    sought += rng.u16(..4) * rng.u16(..4).pow(5);
                }
            }
        }
        assert_eq!(list.len(), model.len());
    }
}
