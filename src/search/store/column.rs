//! A map from small numbers to values, in pages that exist only while they hold something.

use std::mem;

const PAGE: usize = u64::BITS as usize;

struct Page<T> {
    /// A bit for each item that is present.
    used: u64,
    items: [T; PAGE],
}

#[derive(Default)]
pub struct Column<T> {
    pages: Vec<Option<Box<Page<T>>>>,
    page_count: usize,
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
        let page = self.pages.get(page)?.as_deref()?;
        (page.used >> slot & 1 == 1).then(|| &page.items[slot])
    }

    pub fn get_mut(&mut self, id: u32) -> Option<&mut T> {
        let (page, slot) = place(id);
        let page = self.pages.get_mut(page)?.as_deref_mut()?;
        (page.used >> slot & 1 == 1).then(|| &mut page.items[slot])
    }

    /// Adds the default value if there is none.
    pub fn entry(&mut self, id: u32) -> &mut T {
        let (page, slot) = place(id);
        if page >= self.pages.len() {
            self.pages.resize_with(page + 1, || None);
        }
        let page = self.pages[page].get_or_insert_with(|| {
            self.page_count += 1;
            Box::new(Page { used: 0, items: std::array::from_fn(|_| T::default()) })
        });
        self.len += usize::from(page.used >> slot & 1 == 0);
        page.used |= 1 << slot;
        &mut page.items[slot]
    }

    pub fn remove(&mut self, id: u32) -> Option<T> {
        let value = mem::take(self.get_mut(id)?);
        let (index, slot) = place(id);
        let page = self.pages[index].as_mut()?;
        page.used ^= 1 << slot;
        self.len -= 1;
        if page.used == 0 {
            (self.pages[index], self.page_count) = (None, self.page_count - 1);
            while self.pages.pop_if(|page| page.is_none()).is_some() {}
            if self.pages.len() < self.pages.capacity() / 4 {
                self.pages.shrink_to_fit();
            }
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
        const PAGES_PER_CALL: usize = 16;
        let (first, slot) = place(from);
        let mut wanted = u64::MAX << slot;
        for index in first..first + PAGES_PER_CALL {
            if let Some(page) = self.pages.get(index)? {
                let mut left = page.used & wanted;
                while left != 0 {
                    let slot = left.trailing_zeros() as usize;
                    if test(&page.items[slot]) {
                        return Some((index * PAGE + slot) as u32);
                    }
                    left &= left - 1;
                }
            }
            wanted = u64::MAX;
        }
        u32::try_from((first + PAGES_PER_CALL) * PAGE).ok()
    }

    /// Without what the values own.
    pub fn heap_bytes(&self) -> usize {
        self.page_count * size_of::<Page<T>>() + self.pages.capacity() * size_of::<usize>()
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
        assert!(column.heap_bytes() < 64);
    }
}
