//! A map from small numbers to values, in pages that take memory only while they hold something.

use std::mem;

use crate::types::prefetch;

const WORD: usize = u64::BITS as usize;
/// Large enough that a walk over ids goes through few pieces of memory.
const PAGE: usize = 512;

#[derive(Default)]
struct Page<T> {
    /// A bit for each item that is present.
    used: [u64; PAGE / WORD],
    /// Up to the last of those.
    items: Vec<T>,
}

impl<T> Page<T> {
    #[inline]
    fn has(&self, slot: usize) -> bool {
        self.used[slot / WORD] >> (slot % WORD) & 1 == 1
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
        self.pages.get(page).filter(|page| page.has(slot))?.items.get(slot)
    }

    /// Starts to load a value into the cache.
    #[inline]
    pub fn prefetch(&self, id: u32) {
        self.get(id).into_iter().for_each(|value| prefetch(value));
    }

    pub fn get_mut(&mut self, id: u32) -> Option<&mut T> {
        let (page, slot) = place(id);
        self.pages.get_mut(page).filter(|page| page.has(slot))?.items.get_mut(slot)
    }

    /// Adds the default value if there is none.
    pub fn entry(&mut self, id: u32) -> &mut T {
        let (page, slot) = place(id);
        if page >= self.pages.len() {
            self.pages.resize_with(page + 1, Page::default);
        }
        let page = &mut self.pages[page];
        if slot >= page.items.len() {
            self.capacity -= page.items.capacity();
            page.items.reserve_exact((slot + 1).next_power_of_two() - page.items.len());
            page.items.resize_with(slot + 1, T::default);
            self.capacity += page.items.capacity();
        }
        self.len += usize::from(!page.has(slot));
        page.used[slot / WORD] |= 1 << (slot % WORD);
        &mut page.items[slot]
    }

    pub fn remove(&mut self, id: u32) -> Option<T> {
        let value = mem::take(self.get_mut(id)?);
        let (page, slot) = place(id);
        let page = &mut self.pages[page];
        page.used[slot / WORD] ^= 1 << (slot % WORD);
        self.len -= 1;
        let last = (0..page.items.len()).rfind(|slot| page.has(*slot));
        page.items.truncate(last.map_or(0, |last| last + 1));
        if page.items.len() <= page.items.capacity() / 4 {
            self.capacity -= page.items.capacity();
            page.items.shrink_to_fit();
            self.capacity += page.items.capacity();
        }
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
                if test(&page.items[start + bit]) {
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
        for _ in 0..5000 {
            let (id, value) = (rng.u32(..50) * rng.u32(..100), rng.bool().then(|| rng.u8(..)));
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
