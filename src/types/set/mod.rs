//! Sets, in three forms: sorted integers, packed strings and a table. A set only ever moves to a
//! later form.

mod algebra;
mod ints;
mod member;
mod rdb;
mod snapshot;
#[cfg(test)]
mod tests;

use std::io::{self, BufRead};
use std::ops::Range;

use either::Either::{Left, Right};
use fastrand::Rng;

use super::capture::{Fragment, ValueHeader};
use super::{DataType, Decoder, Defragmenter, Field, FieldTable, Packed, UnalignedBox};
use crate::codec::rdb::{RdbType, ValueEncoder};
use crate::codec::{CommandWriter, DecodeResult, Digest};
use crate::text::number::parse_i64;

pub use member::Member;

/// The `set-max-*` settings: how far a set may grow in its small forms.
#[derive(Clone, Copy)]
pub struct SetLimits {
    pub ints: usize,
    pub entries: usize,
    pub value: usize,
}

#[derive(Clone)]
pub struct Set(Form);

/// The two flat forms share a variant, which keeps a set at 16 bytes. Integers have a tag.
#[derive(Clone)]
enum Form {
    Flat(Packed),
    Table(UnalignedBox<FieldTable>),
}

impl Default for Set {
    fn default() -> Self {
        Self(Form::Flat(Packed::default()))
    }
}

fn holds_ints(flat: &Packed) -> bool {
    flat.tag() != 0
}

/// Where a member lies among packed strings.
#[inline]
fn find_string(strings: &Packed, member: &[u8]) -> Option<Range<usize>> {
    let mut iter = strings.iter();
    loop {
        let start = iter.offset();
        if iter.next()? == member {
            return Some(start..iter.offset());
        }
    }
}

fn find_int(flat: &Packed, member: &[u8]) -> Option<usize> {
    ints::search(flat, parse_i64(member)?).ok()
}

/// Returns whether the member is new.
#[inline]
fn add_member(table: &mut FieldTable, name: &[u8]) -> bool {
    table.set(Field { name, value: "".into(), deadline: None })
}

impl Set {
    /// A set of members that differ. Packed strings take linear time.
    pub fn from_distinct<'a>(
        members: impl ExactSizeIterator<Item = &'a [u8]> + Clone,
        limits: SetLimits,
    ) -> Self {
        let are_ints = members.len() <= limits.ints
            && members.clone().all(|member| parse_i64(member).is_some());
        let fit = members.len() <= limits.entries
            && members.clone().all(|member| member.len() <= limits.value);
        if !are_ints
            && fit
            && let Some(flat) = Packed::of(members.clone(), Packed::MAX_BYTES)
        {
            return Self(Form::Flat(flat));
        }
        let mut set = Self::default();
        if !are_ints {
            set.move_to_table();
        }
        members.for_each(|member| _ = set.insert(member, limits));
        set
    }

    #[inline]
    pub fn len(&self) -> usize {
        match &self.0 {
            Form::Flat(flat) => flat.len(),
            Form::Table(table) => table.len(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Whether the set is in the form for integers, which lists them in order.
    pub fn is_sorted(&self) -> bool {
        matches!(&self.0, Form::Flat(flat) if holds_ints(flat))
    }

    /// Whether [`Self::random`] takes constant time.
    pub fn picks_quickly(&self) -> bool {
        self.is_sorted() || matches!(self.0, Form::Table(_))
    }

    #[inline]
    pub fn contains(&self, member: &[u8]) -> bool {
        match &self.0 {
            Form::Flat(flat) if holds_ints(flat) => find_int(flat, member).is_some(),
            Form::Flat(flat) => find_string(flat, member).is_some(),
            Form::Table(table) => table.get(member).is_some(),
        }
    }

    /// Starts loading what lookups of a window of members will read.
    #[inline]
    pub fn prefetch(&self, members: impl ExactSizeIterator<Item = impl AsRef<[u8]>>) {
        if let Form::Table(table) = &self.0 {
            table.prefetch(members);
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = Member<'_>> + Clone {
        match &self.0 {
            Form::Flat(flat) if holds_ints(flat) => Left(Left(ints::iter(flat).map(Member::from))),
            Form::Flat(flat) => Left(Right(flat.iter().map(Member::Text))),
            Form::Table(table) => Right(table.iter().map(|field| Member::Text(field.name))),
        }
    }

    /// One step of a scan; see [`super::Table::scan`]. A flat set is visited whole.
    pub fn scan<'a>(&'a self, cursor: u64, mut visit: impl FnMut(Member<'a>)) -> u64 {
        if let Form::Table(table) = &self.0 {
            return table.scan(cursor, |field| visit(Member::Text(field.name)));
        }
        self.iter().for_each(visit);
        0
    }

    /// Picks a member, each with the same chance.
    pub fn random(&self, rng: &mut Rng) -> Option<Member<'_>> {
        match &self.0 {
            Form::Table(table) => table.random(rng).map(|field| Member::Text(field.name)),
            Form::Flat(flat) if flat.is_empty() => None,
            Form::Flat(flat) if holds_ints(flat) => {
                Some(ints::get(flat, rng.usize(..flat.len())).into())
            }
            Form::Flat(flat) => flat.iter().nth(rng.usize(..flat.len())).map(Member::Text),
        }
    }

    /// Goes straight to a table if `count` members that are about to be added would need one.
    #[inline]
    pub fn reserve(&mut self, count: usize, limits: SetLimits) {
        let room = match &self.0 {
            Form::Table(_) => return,
            Form::Flat(flat) if flat.is_empty() => limits.ints.max(limits.entries),
            Form::Flat(flat) if holds_ints(flat) => limits.ints,
            Form::Flat(_) => limits.entries,
        };
        if count > room {
            self.move_to_table();
        }
    }

    /// Returns whether the member is new.
    #[inline]
    pub fn insert(&mut self, member: &[u8], limits: SetLimits) -> bool {
        loop {
            match &mut self.0 {
                Form::Flat(flat) => match insert_flat(flat, member, limits) {
                    Some(is_new) => return is_new,
                    None => self.move_to_table(),
                },
                Form::Table(table) => return add_member(table, member),
            }
        }
    }

    /// Returns whether the member was there.
    pub fn remove(&mut self, member: &[u8]) -> bool {
        match &mut self.0 {
            Form::Flat(flat) if holds_ints(flat) => {
                find_int(flat, member).map(|index| ints::remove(flat, index)).is_some()
            }
            Form::Flat(flat) => {
                find_string(flat, member).map(|range| flat.splice(range, 1, &[])).is_some()
            }
            Form::Table(table) => table.remove(member),
        }
    }

    /// Removes a member, each with the same chance, and shows it to `take`.
    pub fn pop<R>(&mut self, rng: &mut Rng, take: impl FnOnce(&[u8]) -> R) -> Option<R> {
        match &mut self.0 {
            Form::Table(table) => table.pop(rng, take),
            Form::Flat(flat) if flat.is_empty() => None,
            Form::Flat(flat) if holds_ints(flat) => {
                let index = rng.usize(..flat.len());
                let member = Member::from(ints::get(flat, index));
                ints::remove(flat, index);
                Some(take(&member))
            }
            Form::Flat(flat) => {
                let mut iter = flat.iter();
                iter.by_ref().take(rng.usize(..flat.len())).for_each(drop);
                let start = iter.offset();
                let taken = iter.next().map(take);
                flat.splice(start..iter.offset(), 1, &[]);
                taken
            }
        }
    }

    #[cold]
    fn move_to_table(&mut self) {
        let mut table = UnalignedBox::<FieldTable>::default();
        self.iter().for_each(|member| _ = add_member(&mut table, &member));
        self.0 = Form::Table(table);
    }
}

/// Returns whether the member is new, or `None` if it is new and only a table can take it.
fn insert_flat(flat: &mut Packed, member: &[u8], limits: SetLimits) -> Option<bool> {
    let has_room = flat.end() + member.len() < Packed::MAX_BYTES;
    if (holds_ints(flat) || (flat.is_empty() && limits.ints > 0))
        && let Some(value) = parse_i64(member)
    {
        if flat.is_empty() {
            *flat = ints::new();
        }
        let Err(index) = ints::search(flat, value) else { return Some(false) };
        (has_room && flat.len() < limits.ints).then(|| ints::insert(flat, index, value))?;
        return Some(true);
    }
    if !holds_ints(flat) && find_string(flat, member).is_some() {
        return Some(false);
    }
    if !has_room || flat.len() >= limits.entries || member.len() > limits.value {
        return None;
    }
    if holds_ints(flat) {
        let mut strings = Packed::default();
        for printed in ints::iter(flat).map(Member::from) {
            (printed.len() <= limits.value).then(|| strings.push(&[&printed]))?;
        }
        *flat = strings;
    }
    flat.push(&[member]);
    Some(true)
}

impl DataType for Set {
    const NAME: &'static str = "set";
    const RDB_TYPES: &'static [RdbType] = rdb::TYPES;
    const DIGEST_CODE: u32 = 2;
    const SIZES_NAME: Option<&'static str> = Some("sets_items");

    fn read_rdb(input: &mut Decoder<impl BufRead>, rdb_type: RdbType) -> DecodeResult<Self> {
        rdb::read(input, rdb_type.code())
    }

    fn write_rdb(&self, out: &mut ValueEncoder) -> io::Result<()> {
        rdb::write(self, out)
    }

    fn write_commands(&self, out: &mut CommandWriter) -> io::Result<()> {
        out.batched("SADD", self.iter(), CommandWriter::arg)
    }

    fn digest(&self, digest: Digest) -> Digest {
        self.iter().fold(digest, Digest::mix)
    }

    #[inline]
    fn prefetch_step(&self, hash: u64, step: super::PrefetchStep) {
        if let Form::Table(table) = &self.0 {
            table.prefetch_step(hash, step);
        }
    }

    #[inline]
    fn should_delete_key(&self) -> bool {
        self.is_empty()
    }

    fn encoding(&self) -> &'static str {
        match &self.0 {
            Form::Flat(flat) if holds_ints(flat) => "intset",
            Form::Flat(_) => "listpack",
            Form::Table(_) => "hashtable",
        }
    }

    fn allocations(&self) -> usize {
        match &self.0 {
            Form::Flat(_) => 1,
            Form::Table(table) => table.allocations(),
        }
    }

    fn heap_bytes(&self, samples: usize) -> usize {
        match &self.0 {
            Form::Flat(flat) => flat.heap_bytes(),
            Form::Table(table) => table.heap_bytes(samples),
        }
    }

    #[inline]
    fn size(&self) -> Option<usize> {
        Some(self.len())
    }

    fn defragment(&mut self, cursor: usize, defragmenter: &mut Defragmenter) -> Option<usize> {
        match &mut self.0 {
            Form::Flat(packed) => packed.defragment(defragmenter),
            Form::Table(table) => {
                return table.defragment(cursor, defragmenter);
            }
        }
        None
    }

    fn begin_capture(&mut self, _: &mut Fragment) -> Option<Box<dyn ValueHeader>> {
        let Form::Table(table) = &mut self.0 else { return None };
        table.begin_capture();
        Some(Box::new(snapshot::Header { len: table.len() }))
    }

    fn capture(&mut self, out: &mut Fragment, effort: usize) -> bool {
        let Form::Table(table) = &mut self.0 else { unreachable!("a table stays one") };
        table.capture(out, effort)
    }

    fn end_capture(&mut self) {
        if let Form::Table(table) = &mut self.0 {
            table.end_capture();
        }
    }

    fn share(&mut self) -> Self {
        match &mut self.0 {
            Form::Flat(_) => self.clone(),
            Form::Table(table) => Self(Form::Table(UnalignedBox::new(table.share()))),
        }
    }
}
