//! The named lists of terms that FT.SPELLCHECK can draw on. All databases share them.

use std::collections::{BTreeMap, BTreeSet};

pub type Terms = BTreeSet<Vec<u8>>;

/// None is empty.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Dictionaries(BTreeMap<Vec<u8>, Terms>);

impl Dictionaries {
    /// Returns whether the term is new.
    pub fn add(&mut self, name: &[u8], term: &[u8]) -> bool {
        self.0.entry(name.into()).or_default().insert(term.into())
    }

    pub fn add_all(&mut self, more: &Self) {
        for (name, terms) in more.iter() {
            self.0.entry(name.into()).or_default().extend(terms.iter().cloned());
        }
    }

    /// Returns whether the term was there.
    pub fn remove(&mut self, name: &[u8], term: &[u8]) -> bool {
        let Some(terms) = self.0.get_mut(name) else { return false };
        let was_there = terms.remove(term);
        if terms.is_empty() {
            self.0.remove(name);
        }
        was_there
    }

    pub fn get(&self, name: &[u8]) -> Option<&Terms> {
        self.0.get(name)
    }

    pub fn iter(&self) -> impl Iterator<Item = (&[u8], &Terms)> {
        self.0.iter().map(|(name, terms)| (&name[..], terms))
    }
}
