//! One numbered database.

use arrayvec::ArrayVec;

use super::indexes::Indexes;
use super::sizes::{SizeClass, Sizes};
use super::slot_index::SlotIndex;
use super::snapshot::DbWalk;
use crate::codec::rdb::Version;
use crate::search::catalog::Catalog;
use crate::types::{
    Entry, Key, Kind, NEVER, PREFETCH_WINDOW, Position, PrefetchStep, RecordObject, Stored, Table,
    slot_of,
};

/// One database: its table, and totals that are kept in step with it.
#[derive(Default)]
pub struct Db {
    pub(super) table: Table<Entry>,
    /// Its part in the running snapshot.
    pub(super) walk: DbWalk,
    pub sizes: Sizes,
    pub indexes: Box<Indexes>,
    pub catalog: Catalog,
    /// The keys of each slot. It exists only in cluster mode.
    slots: Option<Box<SlotIndex>>,
    /// How many keys have a deadline, and the sum of those deadlines.
    volatile: usize,
    deadline_sum: i128,
    with_timed_fields: usize,
    module_values: usize,
    /// How many values need each of the RDB versions after the baseline.
    by_rdb_version: [isize; (Version::LAST_REDIS.0 - Version::BASELINE.0) as usize],
}

/// What a database counts about each value, beside its size.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct ValueFeatures {
    /// Some part of it expires: a field of a hash, or an idempotent id of a stream.
    pub has_timed_parts: bool,
    has_timed_fields: bool,
    is_module: bool,
    index_stamp: u8,
    oldest_rdb_version: Version,
}

impl ValueFeatures {
    #[inline]
    pub fn of<T: Stored>(value: &T) -> Self {
        Self {
            has_timed_parts: value.due() != NEVER,
            has_timed_fields: T::KIND == Kind::Hash && value.due() != NEVER,
            is_module: T::KIND.is_module(),
            index_stamp: value.index_stamp(),
            oldest_rdb_version: value.oldest_rdb_version(),
        }
    }

    #[inline]
    fn of_entry(entry: &Entry) -> Self {
        entry.object().map_or_else(Self::default, |value| Self {
            has_timed_parts: value.due() != NEVER,
            has_timed_fields: value.due() != NEVER && entry.kind() == Kind::Hash,
            is_module: value.kind().is_module(),
            index_stamp: value.index_stamp(),
            oldest_rdb_version: value.oldest_rdb_version(),
        })
    }
}

impl Db {
    pub(super) fn new(is_clustered: bool) -> Self {
        Self { slots: is_clustered.then(Box::default), ..Self::default() }
    }

    /// Takes the whole database, and leaves an empty one in its place.
    pub(super) fn take(&mut self) -> Self {
        std::mem::replace(self, Self::new(self.slots.is_some()))
    }

    pub fn count_in_slot(&self, slot: u16) -> usize {
        self.slots.as_ref().map_or(0, |slots| slots.count(slot))
    }

    /// A slot's entries, whether they have expired or not. Each comes with the low half of its key's
    /// hash, in the order of those, from `first` on.
    pub(super) fn entries_in_slot(
        &mut self,
        slot: u16,
        first: u32,
    ) -> impl Iterator<Item = (u32, &Entry)> {
        let table = &self.table;
        self.slots.iter_mut().flat_map(move |slots| slots.hashes(slot, first)).flat_map(
            move |hash| {
                let is_listed =
                    move |key| Key::new(key).hash as u32 == hash && slot_of(key) == slot;
                let entries =
                    table.neighbours(hash.into()).filter(move |entry| is_listed(entry.key()));
                entries.map(move |entry| (hash, entry))
            },
        )
    }

    pub fn len(&self) -> usize {
        self.table.len()
    }

    pub fn is_empty(&self) -> bool {
        self.table.is_empty()
    }

    /// How many keys have a deadline.
    pub fn volatile(&self) -> usize {
        self.volatile
    }

    /// How many hashes have a field with a deadline.
    #[inline]
    pub fn with_timed_fields(&self) -> usize {
        self.with_timed_fields
    }

    pub fn has_module_values(&self) -> bool {
        self.module_values > 0
    }

    /// The oldest of Redis's RDB versions, from the baseline on, that holds all of its values.
    pub fn oldest_rdb_version(&self) -> Version {
        let last_needed = self.by_rdb_version.iter().rposition(|count| *count > 0);
        Version(Version::BASELINE.0 + last_needed.map_or(0, |index| index as u16 + 1))
    }

    /// The mean milliseconds left to the keys that have a deadline.
    pub fn average_ttl(&self, now: i64) -> i64 {
        let mean_deadline = self.deadline_sum.checked_div(self.volatile as i128).unwrap_or(0);
        (mean_deadline as i64).saturating_sub(now).max(0)
    }

    /// A key's entry, even if it has expired.
    pub fn get(&self, key: Key) -> Option<&Entry> {
        self.table.get(key)
    }

    /// The bytes of its table, without the entries.
    pub fn table_bytes(&self) -> usize {
        self.table.heap_bytes(64, |_| 0)
    }

    /// Every entry, including those that have expired and are not removed yet.
    pub fn entries(&self) -> impl Iterator<Item = &Entry> {
        self.table.iter()
    }

    #[inline]
    pub fn prefetch(&self, hashes: impl Iterator<Item = u64>) {
        self.table.prefetch(hashes);
    }

    /// Prefetches inside large collections. Each lookup is the hash of a key that has been prefetched,
    /// and that of a field or member in it.
    pub fn prefetch_members(&self, lookups: impl Iterator<Item = (u64, u64)>) {
        let values =
            lookups.filter_map(|(key, member)| Some((self.table.guess(key)?.object()?, member)));
        let values: ArrayVec<_, PREFETCH_WINDOW> = values.take(PREFETCH_WINDOW).collect();
        for step in [PrefetchStep::First, PrefetchStep::Second, PrefetchStep::Third] {
            values.iter().for_each(|(value, member)| value.prefetch_step(*member, step));
        }
    }

    /// The same for one filter or document; see [`crate::types::DataType::prefetch_item`].
    pub fn prefetch_item(&self, key: u64, item: &[u8]) {
        if let Some(value) = self.table.guess(key).and_then(Entry::object) {
            value.prefetch_item(item);
        }
    }

    #[inline]
    pub(super) fn insert(&mut self, hash: u64, mut entry: Entry) -> Position {
        entry.set_mark(self.walk.mark);
        if let Some(slots) = &mut self.slots {
            slots.note(slot_of(entry.key()), hash, true);
        }
        self.count_deadline(None, entry.deadline());
        let features = ValueFeatures::of_entry(&entry);
        self.count_features(ValueFeatures::default(), features);
        if features.index_stamp != 0 {
            self.indexes.insert(&mut entry);
        }
        self.sizes.count(None, SizeClass::of(&entry));
        self.table.insert_new(hash, entry)
    }

    pub(super) fn remove(&mut self, position: Position) -> Entry {
        let entry = self.table.remove_at(position);
        if let Some(slots) = &mut self.slots {
            slots.note(slot_of(entry.key()), Key::new(entry.key()).hash, false);
        }
        self.count_deadline(entry.deadline(), None);
        let features = ValueFeatures::of_entry(&entry);
        self.count_features(features, ValueFeatures::default());
        if features.index_stamp != 0 {
            self.indexes.remove(entry.key());
        }
        self.sizes.count(SizeClass::of(&entry), None);
        entry
    }

    /// Changes an entry in a way that may move its deadline.
    #[inline]
    pub(super) fn update<R>(
        &mut self,
        position: Position,
        change: impl FnOnce(&mut Entry) -> R,
    ) -> R {
        let entry = self.table.at_mut(position);
        let (old, old_features) = (entry.deadline(), ValueFeatures::of_entry(entry));
        let size = SizeClass::of(entry);
        let result = change(entry);
        self.sizes.count(size, SizeClass::of(entry));
        let (new, features) = (entry.deadline(), ValueFeatures::of_entry(entry));
        self.note_change(position, old_features, features);
        if old != new {
            self.count_deadline(old, new);
        }
        if old != new || features.has_timed_parts {
            self.table.note_due(position);
        }
        result
    }

    /// Notes a change to a value that stays in the table.
    #[inline]
    pub(super) fn note_change(
        &mut self,
        position: Position,
        old: ValueFeatures,
        new: ValueFeatures,
    ) {
        if old != new {
            self.count_features(old, new);
            if old.index_stamp != new.index_stamp {
                let entry = self.table.at_mut(position);
                self.indexes.remove(entry.key());
                self.indexes.insert(entry);
            }
        }
    }

    /// A value that does not exist has the default features.
    #[inline]
    fn count_features(&mut self, old: ValueFeatures, new: ValueFeatures) {
        if old == new {
            return;
        }
        self.with_timed_fields += usize::from(new.has_timed_fields);
        self.with_timed_fields -= usize::from(old.has_timed_fields);
        self.module_values += usize::from(new.is_module);
        self.module_values -= usize::from(old.is_module);
        for (features, change) in [(new, 1), (old, -1)] {
            if let Some(index) = features.oldest_rdb_version.0.checked_sub(Version::BASELINE.0 + 1)
            {
                self.by_rdb_version[usize::from(index)] += change;
            }
        }
    }

    #[inline]
    fn count_deadline(&mut self, old: Option<i64>, new: Option<i64>) {
        self.volatile = self.volatile + usize::from(new.is_some()) - usize::from(old.is_some());
        self.deadline_sum += i128::from(new.unwrap_or(0)) - i128::from(old.unwrap_or(0));
    }
}
