//! An index's groups of synonyms.

use std::collections::BTreeMap;

use super::{SYNONYM, fold_case};

/// For each word, the derived terms that stand for its groups.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Synonyms(BTreeMap<Vec<u8>, Vec<Vec<u8>>>);

impl Synonyms {
    pub fn add(&mut self, group: &[u8], word: &[u8]) {
        let groups = self.0.entry(fold_case(word).into_owned()).or_default();
        if groups.iter().all(|it| it[1..] != *group) {
            groups.push([&[SYNONYM], group].concat());
        }
    }

    /// How many groups a word is in, beside this one.
    pub fn other_groups(&self, word: &[u8], group: &[u8]) -> usize {
        self.groups(&fold_case(word)).iter().filter(|it| it[1..] != *group).count()
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Each word, with the names of its groups.
    pub fn iter(&self) -> impl Iterator<Item = (&[u8], impl ExactSizeIterator<Item = &[u8]>)> {
        self.0.iter().map(|(word, groups)| (&word[..], groups.iter().map(|it| &it[1..])))
    }

    pub(super) fn groups(&self, word: &[u8]) -> &[Vec<u8>] {
        self.0.get(word).map_or(&[], Vec::as_slice)
    }
}
