//! Finds a database's series by their labels.
//!
//! It is made of B-trees, which grow without ever being rebuilt and give keys in order.

use std::borrow::Borrow;
use std::cmp::Ordering;
use std::collections::{BTreeMap, BTreeSet};

use super::{Filter, Labels};

/// A series' labels, which compare by its key.
struct ByKey(Labels);

impl Borrow<[u8]> for ByKey {
    fn borrow(&self) -> &[u8] {
        self.0.key()
    }
}

impl Ord for ByKey {
    fn cmp(&self, other: &Self) -> Ordering {
        self.0.key().cmp(other.0.key())
    }
}

impl PartialOrd for ByKey {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for ByKey {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for ByKey {}

type TextMap<T> = BTreeMap<Box<[u8]>, T>;

fn entry<'a, T: Default>(map: &'a mut TextMap<T>, text: &[u8]) -> &'a mut T {
    if !map.contains_key(text) {
        map.insert(text.into(), T::default());
    }
    map.get_mut(text).expect("it has just been added")
}

#[derive(Default)]
pub struct LabelIndex {
    /// Every series that has a label.
    all: BTreeSet<ByKey>,
    /// By a label's name, and then its value.
    by_label: TextMap<TextMap<BTreeSet<ByKey>>>,
}

impl LabelIndex {
    pub fn insert(&mut self, labels: &Labels) {
        for (name, value) in labels.pairs() {
            entry(entry(&mut self.by_label, name), value).insert(ByKey(labels.clone()));
        }
        self.all.extend(labels.pairs().next().map(|_| ByKey(labels.clone())));
    }

    pub fn remove(&mut self, key: &[u8]) {
        let Some(ByKey(labels)) = self.all.take(key) else { return };
        for (name, value) in labels.pairs() {
            let Some(by_value) = self.by_label.get_mut(name) else { continue };
            if by_value.get_mut(value).is_some_and(|series| series.remove(key) && series.is_empty())
            {
                by_value.remove(value);
            }
            if by_value.is_empty() {
                self.by_label.remove(name);
            }
        }
    }

    /// The series that pass, in the order of their keys. It looks only at those that meet the
    /// narrowest condition.
    pub fn select(&self, filter: &Filter) -> Vec<&Labels> {
        let candidates = filter.0.iter().filter_map(|condition| {
            let (by_value, values) =
                (self.by_label.get(condition.name), condition.required_values()?);
            let mut values = values.to_vec();
            values.dedup();
            Some(values.iter().filter_map(|value| by_value?.get(*value)).collect::<Vec<_>>())
        });
        let narrowest =
            candidates.min_by_key(|sets| sets.iter().map(|set| set.len()).sum::<usize>());
        let sets = narrowest.unwrap_or_else(|| vec![&self.all]);
        let mut found: Vec<_> =
            sets.iter().copied().flatten().filter(|it| filter.selects(&it.0)).collect();
        if sets.len() > 1 {
            found.sort();
            found.dedup();
        }
        found.into_iter().map(|it| &it.0).collect()
    }

    /// The names of the labels of those series whose keys count.
    pub fn names(&self, counts: impl Fn(&[u8]) -> bool + Copy) -> Vec<&[u8]> {
        let names = self.by_label.keys().map(|name| &**name);
        names.filter(|name| self.values(name, counts).next().is_some()).collect()
    }

    /// The values that they have for one label.
    pub fn values(
        &self,
        name: &[u8],
        counts: impl Fn(&[u8]) -> bool,
    ) -> impl Iterator<Item = &[u8]> {
        let values = self.by_label.get(name).into_iter().flatten();
        let used = values.filter(move |(_, series)| series.iter().any(|it| counts(it.0.key())));
        used.map(|(value, _)| &**value)
    }
}
