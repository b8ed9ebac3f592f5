//! A bucket that holds its fields' bytes themselves, in one allocation.
//!
//! ```text
//! name value name value … │ row row …        row: a byte of the hash, and the two lengths
//! ```
//!
//! The rows come last, so that adding a field moves only them.

use std::mem;

use crate::types::{Defragmenter, UnalignedBytes, prefetch};

/// As many as a snapshot's mask has bits.
pub const MAX_FIELDS: usize = 64;

type Row = [u8; 3];

#[derive(Clone, Default)]
pub struct Bucket {
    bytes: UnalignedBytes,
    len: u8,
}

/// A field as a bucket holds it. Its name and its value are each under 256 bytes.
#[derive(Clone, Copy)]
pub struct Pair<'a> {
    pub tag: u8,
    pub name: &'a [u8],
    pub value: &'a [u8],
}

impl Pair<'_> {
    fn row(self) -> Row {
        [self.tag, self.name.len() as u8, self.value.len() as u8]
    }
}

/// Where a field is in its bucket.
#[derive(Clone, Copy)]
pub struct Slot {
    pub rank: usize,
    offset: usize,
}

#[inline]
fn size_of_field([_, name, value]: Row) -> usize {
    usize::from(name) + usize::from(value)
}

#[inline]
fn read(fields: &[u8], offset: usize, row: Row) -> Pair<'_> {
    let (name, value) = fields[offset..][..size_of_field(row)].split_at(row[1].into());
    Pair { tag: row[0], name, value }
}

impl Bucket {
    pub fn of(pairs: &[Pair]) -> Self {
        let size = pairs.iter().map(|pair| size_of_field(pair.row()) + size_of::<Row>()).sum();
        let mut bytes = Vec::with_capacity(size);
        for pair in pairs {
            bytes.extend_from_slice(pair.name);
            bytes.extend_from_slice(pair.value);
        }
        bytes.extend(pairs.iter().flat_map(|pair| pair.row()));
        Self { bytes: bytes.into(), len: pairs.len() as u8 }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.len.into()
    }

    pub fn heap_bytes(&self) -> usize {
        self.bytes.len()
    }

    pub fn defragment(&mut self, defragmenter: &mut Defragmenter) {
        defragmenter.bytes(&mut self.bytes);
    }

    #[inline]
    fn parts(&self) -> (&[u8], &[Row]) {
        let (fields, rows) = self.bytes.split_at(self.bytes.len() - self.len() * size_of::<Row>());
        (fields, rows.as_chunks().0)
    }

    /// Reads only the rows.
    #[inline]
    pub fn slots(&self) -> impl Iterator<Item = (Slot, Row)> + Clone {
        self.parts().1.iter().enumerate().scan(0, |next, (rank, row)| {
            let offset = mem::replace(next, *next + size_of_field(*row));
            Some((Slot { rank, offset }, *row))
        })
    }

    #[inline]
    pub fn at(&self, slot: Slot) -> Pair<'_> {
        let (fields, rows) = self.parts();
        read(fields, slot.offset, rows[slot.rank])
    }

    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = Pair<'_>> + Clone {
        let fields = self.parts().0;
        self.slots().map(move |(slot, row)| read(fields, slot.offset, row))
    }

    #[inline]
    pub fn find(&self, tag: u8, name: &[u8]) -> Option<(Slot, Pair<'_>)> {
        let candidates = self.slots().filter(|(_, row)| row[0] == tag);
        candidates.map(|(slot, _)| (slot, self.at(slot))).find(|(_, pair)| pair.name == name)
    }

    #[inline]
    pub fn prefetch_rows(&self) {
        let rows = self.parts().1.as_ptr_range();
        prefetch(rows.start);
        prefetch(rows.end.wrapping_sub(1));
    }

    #[inline]
    pub fn prefetch_field(&self, tag: u8) {
        if let Some((slot, row)) = self.slots().find(|(_, row)| row[0] == tag) {
            let start = self.bytes.as_ptr().wrapping_add(slot.offset);
            prefetch(start);
            prefetch(start.wrapping_add(size_of_field(row)));
        }
    }

    pub fn prefetch_whole(&self) {
        self.bytes.iter().step_by(64).for_each(|line| prefetch(line));
    }

    #[inline]
    pub fn push(&mut self, pair: Pair) {
        let (end, size) = (self.parts().0.len(), size_of_field(pair.row()));
        let mut bytes = mem::take(&mut self.bytes).into_vec();
        let rows = end..bytes.len();
        // Within a size class the allocator grows the block where it is.
        bytes.reserve_exact(size + size_of::<Row>());
        bytes.resize(rows.end + size, 0);
        bytes.copy_within(rows, end + size);
        let (name, value) = bytes[end..][..size].split_at_mut(pair.name.len());
        name.copy_from_slice(pair.name);
        value.copy_from_slice(pair.value);
        bytes.extend_from_slice(&pair.row());
        *self = Self { bytes: bytes.into(), len: self.len + 1 };
    }

    /// The new value must be as long as the old.
    #[inline]
    pub fn overwrite(&mut self, slot: Slot, value: &[u8]) {
        let start = slot.offset + self.at(slot).name.len();
        self.bytes[start..][..value.len()].copy_from_slice(value);
    }

    pub fn remove(&mut self, slot: Slot) {
        let (fields, rows) = self.parts();
        let (row, size) =
            (fields.len() + slot.rank * size_of::<Row>(), size_of_field(rows[slot.rank]));
        let mut bytes = mem::take(&mut self.bytes).into_vec();
        bytes.drain(row..row + size_of::<Row>());
        bytes.drain(slot.offset..slot.offset + size);
        *self = Self { bytes: bytes.into(), len: self.len - 1 };
    }
}
