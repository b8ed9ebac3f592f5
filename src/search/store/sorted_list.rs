//! A sorted set of small items, in blocks. It is read as quickly as an array, and changed anywhere.

use smallvec::SmallVec;

const BLOCK: usize = 256;

struct Block<T> {
    /// A copy of the last item, so that a search touches no block but the one that it ends in.
    last: T,
    /// There is at least one.
    items: Vec<T>,
}

impl<T: Copy> Block<T> {
    fn new(items: Vec<T>) -> Self {
        Self { last: items[items.len() - 1], items }
    }

    fn edit(&mut self, change: impl FnOnce(&mut Vec<T>)) {
        change(&mut self.items);
        self.last = self.items.last().copied().unwrap_or(self.last);
    }
}

/// As `partition_point`, but quickest if the point is near the start.
#[inline]
fn gallop<T>(items: &[T], is_before: impl Fn(&T) -> bool) -> usize {
    let (mut passed, mut stride) = (0, 1);
    while items.get(passed + stride - 1).is_some_and(&is_before) {
        (passed, stride) = (passed + stride, 2 * stride);
    }
    passed + items[passed..items.len().min(passed + stride - 1)].partition_point(is_before)
}

pub struct SortedList<T> {
    blocks: SmallVec<[Block<T>; 1]>,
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
        let mut block = self.blocks.get(place.block as usize)?;
        if is_before(&block.last) {
            let next = place.block as usize + 1;
            let index = next + gallop(&self.blocks[next..], |block| is_before(&block.last));
            *place = Place { block: index as u32, offset: 0 };
            block = self.blocks.get(index)?;
        }
        place.offset += gallop(&block.items[place.offset as usize..], is_before) as u32;
        block.items.get(place.offset as usize).copied()
    }

    /// Gives the item at a place, and moves past it.
    #[inline]
    pub fn next(&self, place: &mut Place) -> Option<T> {
        let items = &self.blocks.get(place.block as usize)?.items;
        let item = items[place.offset as usize];
        place.offset += 1;
        if place.offset as usize == items.len() {
            *place = Place { block: place.block + 1, offset: 0 };
        }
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
            ..=8 => self.blocks[first..last].iter().map(|it| it.items.len()).sum(),
            blocks => blocks * self.len / self.blocks.len(),
        };
        (whole + end.offset as usize).saturating_sub(start.offset as usize)
    }

    /// Adds an item, or replaces the one with the same key. Returns whether it is new.
    #[inline]
    pub fn insert<K: Ord>(&mut self, item: T, key: impl Fn(&T) -> K) -> bool {
        match self.blocks.last_mut() {
            Some(block) if key(&block.last) >= key(&item) => return self.insert_within(item, key),
            Some(block) if block.items.len() < BLOCK => block.edit(|items| items.push(item)),
            _ => self.blocks.push(Block::new(vec![item])),
        }
        self.len += 1;
        true
    }

    fn insert_within<K: Ord>(&mut self, item: T, key: impl Fn(&T) -> K) -> bool {
        let mut place = Place::default();
        let next = self.seek(&mut place, |it| key(it) < key(&item));
        let (mut block, mut offset) = (place.block as usize, place.offset as usize);
        if next.is_some_and(|next| key(&next) == key(&item)) {
            self.blocks[block].edit(|items| items[offset] = item);
            return false;
        }
        if self.blocks[block].items.len() == BLOCK {
            let halves = self.blocks[block].items.split_at(BLOCK / 2);
            let [lower, upper] = [halves.0, halves.1].map(|half| Block::new(half.into()));
            self.blocks[block] = lower;
            self.blocks.insert(block + 1, upper);
            if offset > BLOCK / 2 {
                (block, offset) = (block + 1, offset - BLOCK / 2);
            }
        }
        self.blocks[block].edit(|items| {
            if items.len() == items.capacity() {
                items.reserve_exact(items.len() / 4 + 1);
            }
            items.insert(offset, item);
        });
        self.len += 1;
        true
    }

    pub fn remove<K: Ord>(&mut self, sought: K, key: impl Fn(&T) -> K) -> Option<T> {
        let mut place = Place::default();
        let item = self.seek(&mut place, |it| key(it) < sought).filter(|it| key(it) == sought)?;
        let index = place.block as usize;
        self.blocks[index].edit(|items| {
            items.remove(place.offset as usize);
            if items.len() < items.capacity() / 2 {
                items.shrink_to(items.len() + items.len() / 4);
            }
        });
        self.len -= 1;
        let len = self.blocks[index].items.len();
        if len == 0 {
            self.blocks.remove(index);
        } else if index > 0 && len + self.blocks[index - 1].items.len() <= BLOCK / 2 {
            let merged = self.blocks.remove(index).items;
            self.blocks[index - 1].edit(|items| items.extend(merged));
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
