//! The clients that are blocked on each key, sorted by what they wait for, so that a change to a
//! key visits only those whom it serves.

use std::collections::{BTreeMap, HashMap, VecDeque};

use super::per_key::PerKey;
use super::{ClientId, Name};
use crate::types::stream::{Stream, StreamId};
use crate::types::time_series::TimeSeries;
use crate::types::{Entry, Kind, Stored};

/// What a blocked command needs of a key.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Want {
    /// A value of the [`Kind`] with this number.
    Value(u8),
    /// A stream's entry with a greater id.
    EntryAfter(StreamId),
    /// So many samples of a time series from this time on, or the news that it is gone.
    Samples(u64, u64),
    /// An entry that is new to this consumer group, or the news that the group is gone.
    EntryFor(Name),
}

/// A place in a key's queue. Of those who want the same, the lowest ticket comes first.
pub type Place = (Want, u64);

impl Want {
    pub fn value(kind: Kind) -> Self {
        Self::Value(kind as u8)
    }

    fn is_met(&self, entry: Option<&Entry>) -> bool {
        let stream = entry.and_then(Entry::object).and_then(Stream::of);
        let has_after = |id| stream.and_then(|it| it.log.last()).is_some_and(|last| last.id > id);
        match self {
            Self::Value(kind) => entry.is_some_and(|entry| entry.kind() as u8 == *kind),
            Self::EntryAfter(id) => has_after(*id),
            Self::Samples(count, from) => (entry.and_then(Entry::object).and_then(TimeSeries::of))
                .is_none_or(|series| series.has_samples_from(*from, *count)),
            Self::EntryFor(group) => stream
                .and_then(|stream| stream.groups.get(&**group))
                .is_none_or(|group| has_after(group.last_id)),
        }
    }

    /// If this is not met, neither is anything up to that place.
    fn last_place_like_it(&self) -> Place {
        match self {
            Self::EntryAfter(_) => (Self::EntryAfter(StreamId::MAX), u64::MAX),
            Self::Samples(count, _) => (Self::Samples(*count, u64::MAX), u64::MAX),
            _ => (self.clone(), u64::MAX),
        }
    }
}

/// A key that has changed while clients wait on it.
pub struct ReadyKey {
    pub db: usize,
    pub key: Name,
    /// Its groups may have idle entries to claim, so all their readers are to look again.
    pub has_new_deliveries: bool,
}

type Queue = BTreeMap<Place, ClientId>;

fn has_group_readers(queue: &Queue) -> bool {
    matches!(queue.last_key_value(), Some(((Want::EntryFor(_), _), _)))
}

#[derive(Default)]
pub struct KeyWaiters {
    by_key: PerKey<Queue>,
    keys_with_group_readers: usize,
    /// Each key is listed once.
    ready: VecDeque<(usize, Name)>,
    has_new_deliveries: HashMap<(usize, Name), bool>,
}

impl KeyWaiters {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.by_key.is_empty()
    }

    pub fn key_count(&self) -> usize {
        self.by_key.len()
    }

    /// Such readers also want to know that the key is gone.
    pub fn keys_with_group_readers(&self) -> usize {
        self.keys_with_group_readers
    }

    pub(super) fn add(&mut self, db: usize, key: Name, place: Place, client: ClientId) {
        let queue = self.by_key.entry(db, key);
        self.keys_with_group_readers -= usize::from(has_group_readers(queue));
        queue.insert(place, client);
        self.keys_with_group_readers += usize::from(has_group_readers(queue));
    }

    pub(super) fn remove(&mut self, db: usize, key: &[u8], place: &Place) {
        self.by_key.remove_if(db, key, |queue| {
            self.keys_with_group_readers -= usize::from(has_group_readers(queue));
            queue.remove(place);
            self.keys_with_group_readers += usize::from(has_group_readers(queue));
            queue.is_empty()
        });
    }

    pub fn key_changed(&mut self, db: usize, key: &[u8], has_new_deliveries: bool) {
        if let Some((key, _)) = self.by_key.get(db, key) {
            *self.has_new_deliveries.entry((db, key.clone())).or_insert_with(|| {
                self.ready.push_back((db, key.clone()));
                false
            }) |= has_new_deliveries;
        }
    }

    /// The keys of one database, or of all, were flushed or swapped.
    pub fn keys_replaced(&mut self, db: Option<usize>) {
        let keys: Vec<_> = self.by_key.iter(db).map(|(db, key, _)| (db, key.clone())).collect();
        keys.iter().for_each(|(db, key)| self.key_changed(*db, key, true));
    }

    #[inline]
    pub fn has_ready(&self) -> bool {
        !self.ready.is_empty()
    }

    pub fn pop_ready(&mut self) -> Option<ReadyKey> {
        let listed = self.ready.pop_front()?;
        let has_new_deliveries = self.has_new_deliveries.remove(&listed) == Some(true);
        Some(ReadyKey { db: listed.0, key: listed.1, has_new_deliveries })
    }

    /// The first client behind `after` who can use what the key holds.
    pub fn next_served(
        &self,
        ready: &ReadyKey,
        entry: Option<&Entry>,
        mut after: Option<Place>,
    ) -> Option<(Place, ClientId)> {
        use std::ops::Bound::{Excluded, Unbounded};
        let (_, queue) = self.by_key.get(ready.db, &ready.key)?;
        loop {
            let (place @ (want, _), client) =
                queue.range((after.map_or(Unbounded, Excluded), Unbounded)).next()?;
            if (ready.has_new_deliveries && matches!(want, Want::EntryFor(_))) || want.is_met(entry)
            {
                return Some((place.clone(), *client));
            }
            after = Some(want.last_place_like_it());
        }
    }
}
