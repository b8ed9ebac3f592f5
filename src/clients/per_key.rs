use std::collections::BTreeMap;

use super::Name;
use crate::types::KeyedMap;

/// A value for some of the keys of some of the databases.
pub struct PerKey<V>(BTreeMap<usize, KeyedMap<Name, V>>);

impl<V> Default for PerKey<V> {
    fn default() -> Self {
        Self(BTreeMap::new())
    }
}

impl<V: Default> PerKey<V> {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn len(&self) -> usize {
        self.0.values().map(KeyedMap::len).sum()
    }

    pub fn get(&self, db: usize, key: &[u8]) -> Option<(&Name, &V)> {
        self.0.get(&db)?.get_key_value(key)
    }

    pub fn entry(&mut self, db: usize, key: Name) -> &mut V {
        self.0.entry(db).or_default().entry(key).or_default()
    }

    /// Lets `change` alter a key's value, and removes the value if it returns true.
    pub fn remove_if(&mut self, db: usize, key: &[u8], change: impl FnOnce(&mut V) -> bool) {
        let Some(keys) = self.0.get_mut(&db) else { return };
        if keys.get_mut(key).is_some_and(change) {
            keys.remove(key);
        }
        if keys.is_empty() {
            self.0.remove(&db);
        }
    }

    /// The keys of one database, or of all.
    pub fn iter(&self, only: Option<usize>) -> impl Iterator<Item = (usize, &Name, &V)> {
        let dbs = self.0.range(only.map_or(0..=usize::MAX, |db| db..=db));
        dbs.flat_map(|(db, keys)| keys.iter().map(|(key, value)| (*db, key, value)))
    }
}
