//! Hashes, packed while small and a table from then on. Each field may have a deadline.
//!
//! A field that has expired stays until [`Hash::expire`] or [`Hash::remove`] takes it out, and
//! until then it is counted and listed like any other. Readers check [`Field::is_live`].

mod rdb;
mod small;
mod snapshot;
#[cfg(test)]
mod tests;

use std::io::{self, BufRead};

use either::Either::{Left, Right};
use fastrand::Rng;
pub use rdb::read_template;
use small::Small;

use super::capture::{Fragment, ValueHeader};
use super::{DataType, Decoder, Defragmenter, Field, FieldTable, NEVER, UnalignedBox};
use crate::codec::rdb::{RdbType, Unsupported, ValueEncoder, Version};
use crate::codec::{CommandWriter, DecodeResult, Digest};

/// `hash-max-listpack-entries` and `hash-max-listpack-value`: how far a hash may grow while packed.
#[derive(Clone, Copy)]
pub struct HashLimits {
    pub entries: usize,
    pub value: usize,
}

#[derive(Clone)]
pub struct Hash(Form);

#[derive(Clone)]
enum Form {
    Small(Small),
    Large(UnalignedBox<FieldTable>),
}

impl Default for Hash {
    fn default() -> Self {
        Self(Form::Small(Small::default()))
    }
}

impl Hash {
    /// The latest deadline that Redis accepts for a field.
    pub const MAX_DEADLINE: i64 = (1 << 46) - 1;

    /// A hash of names that differ, each with its value, in linear time.
    pub fn from_distinct<'a>(
        pairs: impl ExactSizeIterator<Item = [&'a [u8]; 2]> + Clone,
        limits: HashLimits,
    ) -> Self {
        let strings = pairs.clone().flatten();
        let fits = pairs.len() <= limits.entries
            && strings.clone().all(|string| string.len() <= limits.value);
        if fits && let Some(small) = Small::of(strings) {
            return Self(Form::Small(small));
        }
        let mut large = UnalignedBox::<FieldTable>::default();
        pairs.for_each(|[name, value]| {
            _ = large.set(Field { name, value: value.into(), deadline: None })
        });
        Self(Form::Large(large))
    }

    #[inline]
    pub fn len(&self) -> usize {
        match &self.0 {
            Form::Small(small) => small.len(),
            Form::Large(large) => large.len(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn is_packed(&self) -> bool {
        matches!(self.0, Form::Small(_))
    }

    /// A field, even if it has expired.
    #[inline]
    pub fn get(&self, name: &[u8]) -> Option<Field<'_>> {
        match &self.0 {
            Form::Small(small) => small.find(name).map(|(_, field)| field),
            Form::Large(large) => large.get(name),
        }
    }

    #[inline]
    pub fn get_live(&self, name: &[u8], now: i64) -> Option<Field<'_>> {
        self.get(name).filter(|field| field.is_live(now))
    }

    /// Starts loading what lookups of a window of names will read.
    #[inline]
    pub fn prefetch(&self, names: impl ExactSizeIterator<Item = impl AsRef<[u8]>>) {
        if let Form::Large(large) = &self.0 {
            large.prefetch(names);
        }
    }

    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = Field<'_>> + Clone {
        match &self.0 {
            Form::Small(small) => Left(small.iter()),
            Form::Large(large) => Right(large.iter()),
        }
    }

    /// One step of a scan; see [`super::Table::scan`]. A packed hash is visited whole.
    pub fn scan<'a>(&'a self, cursor: u64, visit: impl FnMut(Field<'a>)) -> u64 {
        if let Form::Large(large) = &self.0 {
            return large.scan(cursor, visit);
        }
        self.iter().for_each(visit);
        0
    }

    /// Picks a field, each with the same chance.
    pub fn random(&self, rng: &mut Rng) -> Option<Field<'_>> {
        match &self.0 {
            Form::Small(small) => small.iter().nth(rng.usize(..small.len().max(1))),
            Form::Large(large) => large.random(rng),
        }
    }

    /// At least `wanted` live fields from a random part of the hash, or all that there are.
    pub fn some_live(&self, now: i64, wanted: usize, rng: &mut Rng) -> Vec<Field<'_>> {
        match &self.0 {
            Form::Small(small) => small.iter().filter(|field| field.is_live(now)).collect(),
            Form::Large(large) => large.some_live(now, wanted, rng),
        }
    }

    /// Goes straight to a table if `count` fields that are about to be set would need one.
    #[inline]
    pub fn reserve(&mut self, count: usize, limits: HashLimits) {
        if count > limits.entries {
            self.large();
        }
    }

    /// Moves a packed hash to the layout that has room for deadlines.
    pub fn allow_deadlines(&mut self) {
        if let Form::Small(small) = &mut self.0 {
            small.make_timed();
        }
    }

    /// Sets a field's value and deadline. Returns whether the field is new.
    #[inline]
    pub fn set(&mut self, field: Field, limits: HashLimits) -> bool {
        let Field { name, value, deadline } = field;
        if let Form::Small(small) = &mut self.0
            && name.len().max(value.len()) <= limits.value
            && small.has_room(name.len() + value.len())
        {
            let old = small.find(name).map(|(place, old)| (place, old.deadline));
            if small.len() + usize::from(old.is_none()) <= limits.entries {
                match old {
                    Some((place, _)) => small.set_value(place, &value),
                    None => small.push(name, &value),
                }
                if deadline != old.and_then(|(_, deadline)| deadline) {
                    small.set_deadline(name, deadline);
                }
                return old.is_none();
            }
        }
        self.large().set(field)
    }

    /// Returns whether the field exists.
    pub fn set_deadline(&mut self, name: &[u8], deadline: Option<i64>) -> bool {
        match &mut self.0 {
            Form::Small(small) => small.set_deadline(name, deadline),
            Form::Large(large) => large.set_deadline(name, deadline),
        }
    }

    /// Returns whether the field was there.
    pub fn remove(&mut self, name: &[u8]) -> bool {
        match &mut self.0 {
            Form::Small(small) => {
                let place = small.find(name).map(|(place, _)| place);
                place.map(|place| small.remove(place)).is_some()
            }
            Form::Large(large) => large.remove(name),
        }
    }

    /// Removes fields that are no longer live and names each to `expired`. It goes on from where
    /// it last stopped, until `has_time` says no or [`DataType::due`] has reached `now`.
    pub fn expire(&mut self, now: i64, has_time: impl FnMut() -> bool, expired: impl FnMut(&[u8])) {
        match &mut self.0 {
            Form::Small(small) => small.expire(now, expired),
            Form::Large(large) => large.expire(now, has_time, expired),
        }
    }

    /// The table form, to which a packed hash is moved first.
    #[inline]
    fn large(&mut self) -> &mut FieldTable {
        if self.is_packed() {
            self.unpack();
        }
        match &mut self.0 {
            Form::Large(large) => large,
            Form::Small(_) => unreachable!("unpacked above"),
        }
    }

    #[cold]
    fn unpack(&mut self) {
        let mut large = UnalignedBox::<FieldTable>::default();
        self.iter().for_each(|field| _ = large.set(field));
        self.0 = Form::Large(large);
    }
}

impl DataType for Hash {
    const NAME: &'static str = "hash";
    const RDB_TYPES: &'static [RdbType] = rdb::TYPES;
    const DIGEST_CODE: u32 = 4;
    const SIZES_NAME: Option<&'static str> = Some("hashes_items");

    fn read_rdb(input: &mut Decoder<impl BufRead>, rdb_type: RdbType) -> DecodeResult<Self> {
        rdb::read(input, rdb_type.code())
    }

    fn write_rdb(&self, out: &mut ValueEncoder) -> io::Result<()> {
        rdb::write(self, out)
    }

    fn rdb_type(&self, version: Version) -> Result<RdbType, Unsupported> {
        rdb::type_for(self.due(), version)
    }

    #[inline]
    fn oldest_rdb_version(&self) -> Version {
        if self.due() == NEVER { Version::BASELINE } else { Version::REDIS_7_4 }
    }

    fn write_commands(&self, out: &mut CommandWriter) -> io::Result<()> {
        snapshot::write_commands(self.iter(), out)
    }

    fn digest(&self, digest: Digest) -> Digest {
        self.iter().fold(digest, |digest, field| {
            let pair = Digest::default().then(field.name).then(field.value);
            digest.mix(pair.mix_if(field.deadline.is_some(), "!!hexpire!!"))
        })
    }

    #[inline]
    fn prefetch_step(&self, hash: u64, step: super::PrefetchStep) {
        if let Form::Large(large) = &self.0 {
            large.prefetch_step(hash, step);
        }
    }

    #[inline]
    fn should_delete_key(&self) -> bool {
        self.is_empty()
    }

    fn encoding(&self) -> &'static str {
        match &self.0 {
            Form::Small(small) if small.is_timed() => "listpackex",
            Form::Small(_) => "listpack",
            Form::Large(_) => "hashtable",
        }
    }

    fn allocations(&self) -> usize {
        if let Form::Large(large) = &self.0 { large.allocations() } else { 1 }
    }

    fn heap_bytes(&self, samples: usize) -> usize {
        match &self.0 {
            Form::Small(small) => small.heap_bytes(),
            Form::Large(large) => large.heap_bytes(samples),
        }
    }

    #[inline]
    fn size(&self) -> Option<usize> {
        Some(self.len())
    }

    fn defragment(&mut self, cursor: usize, defragmenter: &mut Defragmenter) -> Option<usize> {
        match &mut self.0 {
            Form::Small(small) => small.defragment(defragmenter),
            Form::Large(large) => {
                return large.defragment(cursor, defragmenter);
            }
        }
        None
    }

    fn share(&mut self) -> Self {
        match &mut self.0 {
            Form::Small(_) => self.clone(),
            Form::Large(large) => Self(Form::Large(UnalignedBox::new(large.share()))),
        }
    }

    fn begin_capture(&mut self, _: &mut Fragment) -> Option<Box<dyn ValueHeader>> {
        let Form::Large(large) = &mut self.0 else { return None };
        large.begin_capture();
        Some(Box::new(snapshot::Header { len: self.len(), due: self.due() }))
    }

    fn capture(&mut self, out: &mut Fragment, effort: usize) -> bool {
        self.large().capture(out, effort)
    }

    fn end_capture(&mut self) {
        self.large().end_capture();
    }

    /// It is [`super::NEVER`] exactly when no field has a deadline.
    #[inline]
    fn due(&self) -> i64 {
        match &self.0 {
            Form::Small(small) => small.due(),
            Form::Large(large) => large.due(),
        }
    }
}
