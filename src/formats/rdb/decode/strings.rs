use std::collections::HashSet;
use std::io::BufRead;

use smallvec::SmallVec;

use crate::formats::damage::Checked;
use crate::formats::rdb::elements::Elements;
use crate::formats::rdb::source::Source;
use crate::types::{Key, Scalar};

/// Strings in one buffer that is used again and again.
#[derive(Default)]
pub struct Strings {
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl Strings {
    pub fn len(&self) -> usize {
        self.ends.len()
    }

    pub fn total_bytes(&self) -> usize {
        self.bytes.len()
    }

    pub fn clear(&mut self) {
        self.bytes.clear();
        self.ends.clear();
    }

    #[inline]
    pub fn push(&mut self, string: &[u8]) {
        self.bytes.extend_from_slice(string);
        self.ends.push(self.bytes.len());
    }

    #[inline]
    pub fn push_scalar(&mut self, scalar: Scalar) {
        scalar.with_text(|text| self.push(&text));
    }

    pub fn read(&mut self, source: &mut Source<impl BufRead>, count: u64) -> Checked {
        (0..count).try_for_each(|_| source.string().map(|string| self.push(string)))
    }

    pub fn unpack(&mut self, mut elements: Elements) -> Checked {
        while let Some(element) = elements.next()? {
            self.push_scalar(element);
        }
        Ok(())
    }

    #[inline]
    pub fn get(&self, index: usize) -> &[u8] {
        let start = index.checked_sub(1).map_or(0, |previous| self.ends[previous]);
        &self.bytes[start..self.ends[index]]
    }

    #[inline]
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &[u8]> + Clone {
        (0..self.len()).map(|index| self.get(index))
    }
}

/// It sorts hashes, and compares the names themselves only if two of those are equal.
pub fn are_distinct<'a>(mut names: impl Iterator<Item = &'a [u8]> + Clone) -> bool {
    let mut hashes: SmallVec<[u64; 128]> = names.clone().map(|name| Key::new(name).hash).collect();
    hashes.sort_unstable();
    hashes.is_sorted_by(|a, b| a < b) || {
        let mut seen = HashSet::new();
        names.all(|name| seen.insert(name))
    }
}
