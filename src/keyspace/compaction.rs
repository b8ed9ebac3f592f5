//! The part of compaction rules that spans keys: finding the series at a rule's other end, writing
//! to destinations, and following a series to a new name. See [`crate::types::time_series::Rule`].

use std::sync::Arc;

use super::{Event, Free, Keyspace};
use crate::types::time_series::{Compacted, Effects, Rule, Series, TimeSeries, View};
use crate::types::{Entry, Key, Stored};

impl Keyspace {
    /// A live series. The lookup leaves no trace, and the command need not have declared the key.
    pub fn series(&self, key: &[u8]) -> Option<&Series> {
        let entry = self.current().get(Key::new(key)).filter(|entry| self.is_live(entry))?;
        entry.object().and_then(TimeSeries::of).map(|series| &**series)
    }

    fn compacts_into(&self, source: &[u8], destination: &[u8]) -> bool {
        self.series(destination).is_some_and(|it| it.source.as_deref() == Some(source))
    }

    /// Those of a series' rules that are in force.
    pub fn rules_of<'a>(&'a self, series: &'a Series) -> impl Iterator<Item = &'a Rule> + Clone {
        series.rules.iter().filter(|rule| self.compacts_into(series.key(), &rule.destination))
    }

    /// The series that is compacted into this one, and its rule.
    pub fn source_of(&self, series: &Series) -> Option<(&Series, &Rule)> {
        let source = self.series(series.source.as_ref()?)?;
        Some((source, source.rule_for(series.key())?))
    }

    /// With `has_latest`, a compaction includes the bucket that is still open.
    pub fn view<'a>(&self, series: &'a Series, has_latest: bool) -> View<'a> {
        let source = has_latest.then(|| self.source_of(series)).flatten();
        View::with_latest(series, source.and_then(|(_, rule)| rule.latest()))
    }

    /// Changes the series at the other end of a rule. A replica does the same when it repeats the command.
    fn edit_linked(&mut self, key: &[u8], event: Event, change: impl FnOnce(&mut Series)) {
        self.allow_any_key();
        if let Ok(Some(mut series)) = self.edit::<TimeSeries>(Key::new(key), event) {
            series.changes = 0;
            change(&mut series);
        }
    }

    /// Removes the series at the other end of a rule if it has expired, so that the log and the
    /// replicas learn of that before they repeat the command.
    pub fn expire_linked(&mut self, key: &[u8]) {
        self.allow_any_key();
        self.locate(Key::new(key));
    }

    /// Does the same for all the series that the one at `key` is linked to.
    pub fn expire_all_linked(&mut self, key: &[u8]) {
        self.series(key).map(linked_keys).iter().flatten().for_each(|it| self.expire_linked(it));
    }

    /// Finishes a write to the series at `source`.
    pub fn apply_effects(&mut self, source: &[u8], mut effects: Effects) {
        for (destination, change) in std::mem::take(&mut effects.compactions) {
            self.expire_linked(&destination);
            if !self.compacts_into(source, &destination) {
                continue;
            }
            let is_closed = matches!(change, Compacted::Closed(_));
            let event = if is_closed { Event::module("ts.add:dest") } else { Event::SILENT };
            self.edit_linked(&destination, event, |series| match change {
                Compacted::Closed(sample) | Compacted::Revised(sample) => {
                    series.put(sample, &mut effects)
                }
                Compacted::Emptied(from, to) => _ = series.delete(from, to, &mut effects),
            });
        }
        let allocations = 2 * effects.dropped.len();
        self.garbage.discard(effects.dropped, allocations, Free::Promptly);
    }

    /// Lets the rules of a series follow it to a new name. RENAME has taken its entry out.
    pub fn rename_in_rules(&mut self, entry: &mut Entry, to: &[u8]) {
        let Some(series) = entry.object_mut().and_then(TimeSeries::of_mut) else { return };
        linked_keys(series).iter().for_each(|key| self.expire_linked(key));
        let (from, new) = (series.key().to_vec(), Arc::<[u8]>::from(to));
        series.rules = self.rules_of(series).filter(|it| it.destination != new).cloned().collect();
        let has_source = self.source_of(series).is_some();
        series.source.take_if(|source| !has_source || *source == new);
        series.set_key(to);
        for key in linked_keys(series) {
            self.edit_linked(&key, Event::SILENT, |other| {
                other.rules.retain(|rule| rule.destination != new);
                let destinations = other.rules.iter_mut().map(|rule| &mut rule.destination);
                let names = destinations.chain(&mut other.source).filter(|name| ***name == *from);
                names.for_each(|name| *name = new.clone());
            });
        }
    }
}

fn linked_keys(series: &Series) -> Vec<Arc<[u8]>> {
    series.rules.iter().map(|rule| &rule.destination).chain(&series.source).cloned().collect()
}
