use std::collections::BTreeMap;

use super::Name;
use crate::types::KeyedMap;

/// Values filed under prefixes. Finding those that a text starts with takes one lookup for each
/// length in use, however many prefixes there are.
#[derive(Default)]
pub struct Prefixes<V>(BTreeMap<usize, KeyedMap<Name, V>>);

impl<V: Default> Prefixes<V> {
    pub fn len(&self) -> usize {
        self.0.values().map(KeyedMap::len).sum()
    }

    pub fn get(&self, prefix: &[u8]) -> Option<&V> {
        self.0.get(&prefix.len())?.get(prefix)
    }

    pub fn entry(&mut self, prefix: Name) -> &mut V {
        self.0.entry(prefix.len()).or_default().entry(prefix).or_default()
    }

    /// Lets `change` alter a prefix's value, and removes the value if it returns true.
    pub fn remove_if(&mut self, prefix: &[u8], change: impl FnOnce(&mut V) -> bool) {
        let Some(same_length) = self.0.get_mut(&prefix.len()) else { return };
        if same_length.get_mut(prefix).is_some_and(change) {
            same_length.remove(prefix);
        }
        if same_length.is_empty() {
            self.0.remove(&prefix.len());
        }
    }

    /// The prefixes of `text`, the shortest first.
    pub fn of(&self, text: &[u8]) -> impl Iterator<Item = (&Name, &V)> {
        self.0.range(..=text.len()).filter_map(|(len, filed)| filed.get_key_value(&text[..*len]))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_finds_what_a_scan_would() {
        let (mut rng, mut prefixes) = (fastrand::Rng::with_seed(1), Prefixes::<()>::default());
        let mut model = std::collections::BTreeSet::new();
        for _ in 0..2000 {
            let text: Name = (0..rng.usize(..6)).map(|_| rng.u8(..2)).collect();
            if rng.bool() {
                prefixes.entry(text.clone());
                model.insert(text.clone());
            } else {
                prefixes.remove_if(&text, |()| true);
                model.remove(&text);
            }
            let found = prefixes.of(&text).map(|(prefix, ())| prefix);
            assert!(found.eq(model.iter().filter(|prefix| text.starts_with(prefix))));
            assert_eq!(prefixes.len(), model.len());
        }
    }
}
