//! The large form of a hash, and of a set, whose members are fields with no value.
//!
//! A field is in one of two tables. Most are short, and are packed. A long one, or one with a
//! deadline, has a record of its own, and keeps it from then on. The second table is usually empty,
//! and then a lookup in it reads no memory.

mod bucket;
mod packed;
#[cfg(test)]
mod tests;

use arrayvec::ArrayVec;
use bucket::Pair;
use either::Either::{Left, Right};
use fastrand::Rng;
use packed::{MAX_FIELD_BYTES, PackedTable};

use super::capture::Fragment;
use super::table::STAYS_IN_CACHE;
use super::{
    Defragmenter, Key, NEVER, PREFETCH_WINDOW, Position, PrefetchStep, Record, Sweep, Table,
};
use crate::text::Blob;

#[derive(Clone, Copy)]
pub struct Field<'a> {
    pub name: &'a [u8],
    pub value: Blob<'a>,
    /// Unix milliseconds, up to [`super::Hash::MAX_DEADLINE`].
    pub deadline: Option<i64>,
}

impl Field<'_> {
    #[inline]
    pub fn is_live(&self, now: i64) -> bool {
        self.deadline.is_none_or(|deadline| deadline >= now)
    }
}

impl<'a> From<&'a Record> for Field<'a> {
    #[inline]
    fn from(record: &'a Record) -> Self {
        let value = record.string().expect("a field's record holds a string");
        Self { name: record.key(), value, deadline: record.deadline() }
    }
}

impl<'a> From<Pair<'a>> for Field<'a> {
    #[inline]
    fn from(Pair { name, value, .. }: Pair<'a>) -> Self {
        Self { name, value: value.into(), deadline: None }
    }
}

#[derive(Clone, Default)]
pub struct FieldTable {
    packed: PackedTable,
    records: Table<Record>,
    /// How many fields have a deadline.
    timed: usize,
}

impl FieldTable {
    #[inline]
    pub fn len(&self) -> usize {
        self.packed.len() + self.records.len()
    }

    #[inline]
    pub fn due(&self) -> i64 {
        if self.timed == 0 { NEVER } else { self.records.due() }
    }

    #[inline]
    pub fn get(&self, name: &[u8]) -> Option<Field<'_>> {
        let key = Key::new(name);
        let packed = self.packed.find(key).map(|(_, pair)| pair.into());
        packed.or_else(|| self.records.get(key).map(Field::from))
    }

    /// Returns whether the field is new.
    #[inline]
    pub fn set(&mut self, Field { name, value, deadline }: Field) -> bool {
        let key = Key::new(name);
        let old = self.packed.find(key).map(|(position, pair)| (position, pair.value.len()));
        if let Some((position, len)) = old {
            if deadline.is_none() && value.len() == len {
                // Adding a member that a set has is no write, and must not copy a shared segment.
                if len > 0 {
                    self.packed.overwrite(position, &value);
                }
                return false;
            }
            self.packed.remove_at(position);
        } else if let Some((position, record)) = self.records.find(key) {
            let field = Field::from(record);
            if !(value.is_empty() && field.value.is_empty() && field.deadline == deadline) {
                self.update(position, |record| _ = record.set_string(value, deadline));
            }
            return false;
        }
        if deadline.is_some() || !self.packed.try_insert(key, &value) {
            self.count_deadline(None, deadline);
            self.records.insert_new(key.hash, Record::from_string(name, value, deadline));
        }
        old.is_none()
    }

    /// Returns whether the field exists.
    pub fn set_deadline(&mut self, name: &[u8], deadline: Option<i64>) -> bool {
        let key = Key::new(name);
        if let Some((_, pair)) = self.packed.find(key) {
            let value: ArrayVec<u8, MAX_FIELD_BYTES> = pair.value.iter().copied().collect();
            self.set(Field { name, value: value[..].into(), deadline });
            return true;
        }
        let Some((position, _)) = self.records.find(key) else { return false };
        self.update(position, |record| record.set_deadline(deadline));
        true
    }

    /// Returns whether the field was there.
    pub fn remove(&mut self, name: &[u8]) -> bool {
        let key = Key::new(name);
        if let Some((position, _)) = self.packed.find(key) {
            self.packed.remove_at(position);
            return true;
        }
        let removed = self.records.remove(key);
        removed.map(|record| self.count_deadline(record.deadline(), None)).is_some()
    }

    /// Removes a field, each with the same chance, and shows its name to `take`.
    pub fn pop<R>(&mut self, rng: &mut Rng, take: impl FnOnce(&[u8]) -> R) -> Option<R> {
        if self.picks_packed(rng) {
            let (position, pair) = self.packed.random(rng);
            let taken = take(pair.name);
            self.packed.remove_at(position);
            return Some(taken);
        }
        let record = self.records.remove_at(self.records.random(rng)?.0);
        self.count_deadline(record.deadline(), None);
        Some(take(record.key()))
    }

    /// Picks a field, each with the same chance.
    pub fn random(&self, rng: &mut Rng) -> Option<Field<'_>> {
        if self.picks_packed(rng) {
            return Some(self.packed.random(rng).1.into());
        }
        self.records.random(rng).map(|(_, record)| record.into())
    }

    fn picks_packed(&self, rng: &mut Rng) -> bool {
        rng.usize(..self.len().max(1)) < self.packed.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = Field<'_>> + Clone {
        self.packed.iter_from(0).map(Field::from).chain(self.records.stream().map(Field::from))
    }

    /// One step of a scan; see [`Table::scan`]. It covers the same range of hashes in both tables,
    /// so it does not miss a field that moves from one to the other.
    pub fn scan<'a>(&'a self, cursor: u64, visit: impl FnMut(Field<'a>)) -> u64 {
        let tables =
            [(self.packed.len(), self.packed.linear), (self.records.len(), self.records.linear())];
        let last_points = tables.map(|(len, linear)| {
            (len > 0).then(|| linear.next_cursor(cursor).reverse_bits().wrapping_sub(1))
        });
        let last = last_points.into_iter().flatten().min().unwrap_or(u64::MAX);
        let is_in_step = |field: &Field| {
            last_points.contains(&None)
                || (cursor.reverse_bits()..=last)
                    .contains(&Key::new(field.name).hash.reverse_bits())
        };
        let packed = self.packed.neighbours(cursor).map(Field::from);
        packed
            .chain(self.records.neighbours(cursor).map(Field::from))
            .filter(is_in_step)
            .for_each(visit);
        last.wrapping_add(1).reverse_bits()
    }

    /// See [`super::Hash::expire`].
    pub fn expire(
        &mut self,
        now: i64,
        mut has_time: impl FnMut() -> bool,
        mut expired: impl FnMut(&[u8]),
    ) {
        while self.due() < now && has_time() {
            if let Sweep::Due(position) = self.records.sweep(now) {
                expired(self.records.remove_at(position).key());
                self.timed -= 1;
            }
        }
    }

    /// See [`super::Hash::some_live`].
    pub fn some_live(&self, now: i64, wanted: usize, rng: &mut Rng) -> Vec<Field<'_>> {
        /// A pick from fewer would favour the fields that follow long runs of expired ones.
        const FAIR_SAMPLE: usize = 16;
        /// After so many fields, fairness is not worth a longer search.
        const PATIENCE: usize = 4096;
        let first = rng.usize(..self.packed.linear.buckets.max(1));
        let packed = self.packed.iter_from(first).map(Field::from);
        let first = rng.usize(..self.records.bucket_count().max(1));
        let records = self.records.maybe_live(now, first).map(Field::from);
        let fields = if self.picks_packed(rng) {
            Left(packed.chain(records))
        } else {
            Right(records.chain(packed))
        };
        let mut live = Vec::new();
        for (seen, field) in fields.enumerate() {
            if live.len() >= wanted && (live.len() >= FAIR_SAMPLE || seen > PATIENCE) {
                break;
            }
            live.extend(Some(field).filter(|field| field.is_live(now)));
        }
        live
    }

    #[inline]
    fn update(&mut self, position: Position, change: impl FnOnce(&mut Record)) {
        let record = self.records.at_mut(position);
        let old = record.deadline();
        change(record);
        let new = record.deadline();
        if old != new {
            self.count_deadline(old, new);
            self.records.note_new_due(position, old.unwrap_or(NEVER));
        }
    }

    #[inline]
    fn count_deadline(&mut self, old: Option<i64>, new: Option<i64>) {
        self.timed = self.timed + usize::from(new.is_some()) - usize::from(old.is_some());
    }

    /// Starts loading what lookups of a window of names will read, where that is likely to pay.
    #[inline]
    pub fn prefetch(&self, names: impl ExactSizeIterator<Item = impl AsRef<[u8]>>) {
        if names.len() > 1 && self.len() > STAYS_IN_CACHE {
            let hashes = names.take(PREFETCH_WINDOW).map(|name| Key::new(name.as_ref()).hash);
            let hashes: ArrayVec<u64, PREFETCH_WINDOW> = hashes.collect();
            for step in [PrefetchStep::First, PrefetchStep::Second, PrefetchStep::Third] {
                hashes.iter().for_each(|hash| self.prefetch_step(*hash, step));
            }
        }
    }

    #[inline]
    pub fn prefetch_step(&self, hash: u64, step: PrefetchStep) {
        self.packed.prefetch_step(hash, step);
        self.records.prefetch_step(hash, step);
    }

    pub fn allocations(&self) -> usize {
        self.packed.linear.buckets + self.records.len()
    }

    pub fn heap_bytes(&self, samples: usize) -> usize {
        size_of::<PackedTable>()
            + self.packed.heap_bytes(samples)
            + self.records.heap_bytes(samples, Record::own_bytes)
    }

    /// Defragments the bucket with this index in each table. Returns the next index.
    pub fn defragment(&mut self, index: usize, defragmenter: &mut Defragmenter) -> Option<usize> {
        if index < self.packed.linear.buckets {
            self.packed.defragment(index, defragmenter);
        }
        let next = self.records.defragment(index, defragmenter, Record::defragment);
        next.or(Some(index + 1).filter(|next| *next < self.packed.linear.buckets))
    }

    pub fn share(&mut self) -> Self {
        Self { packed: self.packed.share(), records: self.records.share(), ..*self }
    }

    pub fn begin_capture(&mut self) {
        self.packed.begin_capture();
        self.records.begin_capture();
    }

    /// See [`super::DataType::capture`]. Both tables hand over what they have set aside.
    pub fn capture(&mut self, out: &mut Fragment, effort: usize) -> bool {
        self.packed.capture(out, effort)
            & self.records.capture(out, effort, |field| field.row().expect("it holds a string"))
    }

    pub fn end_capture(&mut self) {
        self.packed.end_capture();
        self.records.end_capture();
    }
}
