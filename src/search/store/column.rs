//! A map from small numbers to values, in pages that take little memory while they hold little.

use std::mem;

use crate::types::prefetch;

const WORD: usize = u64::BITS as usize;
/// Large enough that a walk over ids goes through few pieces of memory.
const PAGE: usize = 512;

/// A page with more items than this has a place for each slot, until half of them have gone.
const MAX_PACKED: usize = PAGE / 4;

#[derive(Default)]
struct Page<T> {
    /// A bit for each item that is present.
    used: [u64; PAGE / WORD],
    /// Either by slot, or only those that are present.
    items: Vec<T>,
    is_by_slot: bool,
}

impl<T: Default> Page<T> {
    #[inline]
    fn has(&self, slot: usize) -> bool {
        self.used[slot / WORD] >> (slot % WORD) & 1 == 1
    }

    fn len(&self) -> usize {
        self.used.iter().map(|word| word.count_ones() as usize).sum()
    }

    /// Where a slot's item is, or belongs.
    #[inline]
    fn position(&self, slot: usize) -> usize {
        if self.is_by_slot {
            return slot;
        }
        let own = self.used[slot / WORD] & ((1 << (slot % WORD)) - 1);
        self.used[..slot / WORD].iter().chain([&own]).map(|word| word.count_ones() as usize).sum()
    }

    fn add(&mut self, slot: usize) {
        if !self.is_by_slot && self.items.len() == MAX_PACKED {
            let mut packed = mem::take(&mut self.items).into_iter();
            let by_slot = (0..PAGE).map(|slot| self.has(slot).then(|| packed.next()).flatten());
            (self.items, self.is_by_slot) =
                (by_slot.map(Option::unwrap_or_default).collect(), true);
        }
        if !self.is_by_slot {
            self.items.insert(self.position(slot), T::default());
        }
        self.used[slot / WORD] |= 1 << (slot % WORD);
    }

    fn remove(&mut self, slot: usize) -> T {
        let position = self.position(slot);
        self.used[slot / WORD] ^= 1 << (slot % WORD);
        let item = match self.is_by_slot {
            true => mem::take(&mut self.items[position]),
            false => self.items.remove(position),
        };
        if self.is_by_slot && self.len() <= MAX_PACKED / 2 {
            let by_slot = mem::take(&mut self.items).into_iter().enumerate();
            self.items = by_slot.filter(|(slot, _)| self.has(*slot)).map(|(_, it)| it).collect();
            self.is_by_slot = false;
        }
        // A new allocation, since shrinking one in place may free nothing.
        if self.items.len() <= self.items.capacity() / 4 {
            let mut fitted = Vec::with_capacity(self.items.len());
            fitted.append(&mut self.items);
            self.items = fitted;
        }
        item
    }
}

#[derive(Default)]
pub struct Column<T> {
    pages: Vec<Page<T>>,
    /// Of all pages.
    capacity: usize,
    len: usize,
}

#[inline]
fn place(id: u32) -> (usize, usize) {
    (id as usize / PAGE, id as usize % PAGE)
}

impl<T: Default> Column<T> {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    #[inline]
    pub fn get(&self, id: u32) -> Option<&T> {
        let (page, slot) = place(id);
        let page = self.pages.get(page).filter(|page| page.has(slot))?;
        page.items.get(page.position(slot))
    }

    /// Starts to load a value into the cache.
    #[inline]
    pub fn prefetch(&self, id: u32) {
        self.get(id).into_iter().for_each(|value| prefetch(value));
    }

    pub fn get_mut(&mut self, id: u32) -> Option<&mut T> {
        let (page, slot) = place(id);
        let page = self.pages.get_mut(page).filter(|page| page.has(slot))?;
        let position = page.position(slot);
        page.items.get_mut(position)
    }

    /// Adds the default value if there is none.
    pub fn entry(&mut self, id: u32) -> &mut T {
        let (page, slot) = place(id);
        if page >= self.pages.len() {
            self.pages.resize_with(page + 1, Page::default);
        }
        let page = &mut self.pages[page];
        if !page.has(slot) {
            self.capacity -= page.items.capacity();
            page.add(slot);
            self.capacity += page.items.capacity();
            self.len += 1;
        }
        let position = page.position(slot);
        &mut page.items[position]
    }

    pub fn remove(&mut self, id: u32) -> Option<T> {
        let (page, slot) = place(id);
        let page = self.pages.get_mut(page).filter(|page| page.has(slot))?;
        self.capacity -= page.items.capacity();
        let value = page.remove(slot);
        self.capacity += page.items.capacity();
        self.len -= 1;
        while self.pages.pop_if(|page| page.items.is_empty()).is_some() {}
        if self.pages.len() <= self.pages.capacity() / 4 {
            self.pages.shrink_to_fit();
        }
        Some(value)
    }

    /// Sets or removes a value, and returns the old one.
    pub fn replace(&mut self, id: u32, value: Option<T>) -> Option<T> {
        match value {
            Some(value) if let Some(old) = self.get_mut(id) => Some(mem::replace(old, value)),
            Some(value) => {
                *self.entry(id) = value;
                None
            }
            None => self.remove(id),
        }
    }

    /// The first id from `from` on whose value passes the test. So that no call takes long, it may
    /// stop early, at an id that it has not tested.
    #[inline]
    pub fn skip_to(&self, from: u32, test: impl Fn(&T) -> bool) -> Option<u32> {
        const WORDS_PER_CALL: usize = 16;
        let first = from as usize / WORD;
        let mut wanted = u64::MAX << (from as usize % WORD);
        for word in first..first + WORDS_PER_CALL {
            let (page, start) = (self.pages.get(word * WORD / PAGE)?, word * WORD % PAGE);
            let mut left = page.used[start / WORD] & mem::replace(&mut wanted, u64::MAX);
            while left != 0 {
                let bit = left.trailing_zeros() as usize;
                if test(&page.items[page.position(start + bit)]) {
                    return Some((word * WORD + bit) as u32);
                }
                left &= left - 1;
            }
        }
        u32::try_from((first + WORDS_PER_CALL) * WORD).ok()
    }

    /// Without what the values own.
    pub fn heap_bytes(&self) -> usize {
        self.capacity * size_of::<T>() + self.pages.capacity() * size_of::<Page<T>>()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn it_agrees_with_a_map_and_gives_its_pages_back() {
        let mut rng = fastrand::Rng::with_seed(1);
        let (mut column, mut model) = (Column::<u8>::default(), BTreeMap::new());
        for turn in 0..10_000 {
            let (id, value) = (
                rng.u32(..50) * rng.u32(..100),
                (turn < 5000 && rng.u8(..4) > 0).then(|| rng.u8(..)),
            );
            let old = if let Some(it) = value { model.insert(id, it) } else { model.remove(&id) };
            assert_eq!((column.replace(id, value), column.len()), (old, model.len()));
            let is_wanted = |value: &u8| *value < 8;
            let mut found = column.skip_to(id, is_wanted);
            while let Some(from) = found.filter(|id| !column.get(*id).is_some_and(is_wanted)) {
                found = column.skip_to(from + 1, is_wanted);
            }
            assert_eq!(found, model.range(id..).find(|it| is_wanted(it.1)).map(|it| *it.0));
        }
        model.keys().for_each(|id| _ = column.remove(*id));
        assert_eq!(column.heap_bytes(), 0);
    }
}
