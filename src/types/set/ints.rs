//! The form of a set of integers: a sorted array, as narrow as its widest member allows.
//!
//! It lives in a [`Packed`] whose tag, 1 to 3, says that each member takes 2, 4 or 8 bytes.

use crate::types::Packed;

fn tag_for(value: i64) -> u8 {
    1 + u8::from(i16::try_from(value).is_err()) + u8::from(i32::try_from(value).is_err())
}

fn width(ints: &Packed) -> usize {
    1 << ints.tag()
}

pub fn new() -> Packed {
    Packed::tagged(1)
}

#[inline]
pub fn get(ints: &Packed, index: usize) -> i64 {
    match ints.tag() {
        1 => i16::from_le_bytes(ints.bytes().as_chunks().0[index]).into(),
        2 => i32::from_le_bytes(ints.bytes().as_chunks().0[index]).into(),
        _ => i64::from_le_bytes(ints.bytes().as_chunks().0[index]),
    }
}

pub fn iter(ints: &Packed) -> impl Iterator<Item = i64> + Clone {
    (0..ints.len()).map(|index| get(ints, index))
}

/// The index of `value`, or else the index at which it belongs.
#[inline]
pub fn search(ints: &Packed, value: i64) -> Result<usize, usize> {
    fn among<const N: usize>(
        bytes: &[u8],
        value: i64,
        read: impl Fn([u8; N]) -> i64,
    ) -> Result<usize, usize> {
        bytes.as_chunks().0.binary_search_by_key(&value, |member| read(*member))
    }
    match ints.tag() {
        1 => among(ints.bytes(), value, |bytes| i16::from_le_bytes(bytes).into()),
        2 => among(ints.bytes(), value, |bytes| i32::from_le_bytes(bytes).into()),
        _ => among(ints.bytes(), value, i64::from_le_bytes),
    }
}

pub fn insert(ints: &mut Packed, index: usize, value: i64) {
    if tag_for(value) > ints.tag() {
        widen(ints, tag_for(value));
    }
    let width = width(ints);
    ints.make_gap(index * width..index * width, width, ints.len() + 1)
        .copy_from_slice(&value.to_le_bytes()[..width]);
}

pub fn remove(ints: &mut Packed, index: usize) {
    let width = width(ints);
    ints.make_gap(index * width..(index + 1) * width, 0, ints.len() - 1);
}

fn widen(ints: &mut Packed, tag: u8) {
    let mut wide = Packed::tagged(tag);
    let width = width(&wide);
    let slots = wide.make_gap(0..0, ints.len() * width, ints.len()).chunks_mut(width);
    for (slot, value) in slots.zip(iter(ints)) {
        slot.copy_from_slice(&value.to_le_bytes()[..width]);
    }
    *ints = wide;
}
