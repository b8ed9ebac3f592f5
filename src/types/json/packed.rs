//! The packed form of a small value: one run of bytes, with no pointers.
//!
//! A value begins with a tag:
//!
//! | tag | value | what follows |
//! | --- | --- | --- |
//! | `00..60` | a string of that length, with nothing to escape | its bytes |
//! | `60..A0` | an integer from 0 to 63 | |
//! | `A0..A8` | an integer | 1 to 8 bytes |
//! | `A8..AB` | null, false, true | |
//! | `AB..AE` | an unsigned integer, a double that a single holds, a double | 8, 4 and 8 bytes |
//! | `AE`, `AF` | a string with nothing to escape, any string | 2 bytes of length, its bytes |
//! | `Bp`, `Cp` | a double that is a decimal with `p` places | its digits, in 2 or 4 bytes |
//! | `Es`, `Fs` | an array, an object | the low byte of the size `s`, a count, the items |
//!
//! An item of an object is a name and a value. A name begins with its length if that is below
//! `7F` and it has nothing to escape, or with `7F` and 4 bytes of length. From `80` on it is the
//! two bytes of an id in [`super::names`]. Numbers are little-endian.

use std::hint::select_unpredictable;
use std::ops::Range;

use super::number::POWERS;
use super::{Number, View, names};
use crate::types::Key;

/// No packed value is larger, and none has more items. That bounds what an edit copies, and what
/// a lookup passes over.
pub const MAX_BYTES: usize = 4095;
pub const MAX_ITEMS: usize = 255;
/// The size of what comes before a container's items, or a long string's bytes.
pub const HEADER: usize = 3;

pub const SMALL_INT: u8 = 0x60;
const INT: u8 = 0xA0;
pub const NULL: u8 = 0xA8;
pub const FALSE: u8 = 0xA9;
pub const TRUE: u8 = 0xAA;
const UNSIGNED: u8 = 0xAB;
const SINGLE: u8 = 0xAC;
const DOUBLE: u8 = 0xAD;
pub const PLAIN_STRING: u8 = 0xAE;
const STRING: u8 = 0xAF;
pub const SHORT_DECIMAL: u8 = 0xB0;
const DECIMAL: u8 = 0xC0;
pub const ARRAY: u8 = 0xE0;
pub const OBJECT: u8 = 0xF0;

pub const LONG_NAME: u8 = 0x7F;
const NAME_ID: u8 = 0x80;

/// The size of a value by its tag, or 0 where a header has it.
const SIZES: [u8; 256] = {
    let (mut sizes, mut tag) = ([0; 256], 0);
    while tag < ARRAY {
        sizes[tag as usize] = match tag {
            ..SMALL_INT => 1 + tag,
            SMALL_INT..INT | NULL | FALSE | TRUE => 1,
            INT..NULL => 2 + tag - INT,
            UNSIGNED | DOUBLE => 9,
            PLAIN_STRING | STRING => 0,
            SHORT_DECIMAL..DECIMAL => 3,
            SINGLE | DECIMAL.. => 5,
        };
        tag += 1;
    }
    sizes
};

/// The size of the value with which `bytes` begin.
#[inline(always)]
pub fn size(bytes: &[u8]) -> usize {
    match (SIZES[usize::from(bytes[0])], bytes[0]) {
        (0, tag @ ARRAY..) => HEADER + (usize::from(tag & 0xF) << 8 | usize::from(bytes[1])),
        (0, _) => HEADER + usize::from(u16::from_le_bytes([bytes[1], bytes[2]])),
        (size, _) => size.into(),
    }
}

#[inline(always)]
fn payload<const N: usize>(value: &[u8]) -> [u8; N] {
    *value[1..].first_chunk().expect("the tag gives the size")
}

#[inline(always)]
pub fn view(value: &[u8]) -> View<'_> {
    View::Number(match value[0] {
        ..SMALL_INT => return View::String(&value[1..]),
        PLAIN_STRING | STRING => return View::String(&value[HEADER..]),
        NULL => return View::Null,
        tag @ (FALSE | TRUE) => return View::Bool(tag == TRUE),
        ARRAY..OBJECT => return View::Array(value[2].into()),
        OBJECT.. => return View::Object(value[2].into()),
        tag @ SMALL_INT..INT => Number::Int((tag - SMALL_INT).into()),
        INT..NULL => {
            let (high, rest) = value[1..].split_last().expect("it has a byte");
            let high = i64::from(*high as i8);
            Number::Int(rest.iter().rfold(high, |sum, byte| sum << 8 | i64::from(*byte)))
        }
        UNSIGNED => Number::Unsigned(u64::from_le_bytes(payload(value))),
        SINGLE => Number::Float(f32::from_le_bytes(payload(value)).into()),
        DOUBLE => Number::Float(f64::from_le_bytes(payload(value))),
        SHORT_DECIMAL..ARRAY => {
            let (digits, places) = decimal(value);
            Number::Float(f64::from(digits) / POWERS[places])
        }
    })
}

/// The digits of a decimal, and how many of them come after the point.
#[inline(always)]
pub fn decimal(value: &[u8]) -> (i32, usize) {
    let digits = match value[0] {
        ..DECIMAL => i16::from_le_bytes(payload(value)).into(),
        _ => i32::from_le_bytes(payload(value)),
    };
    (digits, usize::from(value[0] & 0xF))
}

/// Finds the decimal of up to nine digits that stands for a double. It leaves out those that are
/// printed with an exponent.
#[inline]
fn to_decimal(value: f64) -> Option<(i32, u8)> {
    let magnitude = value.abs();
    if !(1e-5..1e9).contains(&magnitude) {
        return (value.to_bits() == 0).then_some((0, 0));
    }
    // As many places as leave the digits within 31 bits. 77 / 256 is just below log10(2).
    let spare_bits = 1023 + 30 - (magnitude.to_bits() >> 52) as usize;
    let mut places = (spare_bits * 77) >> 8;
    places += usize::from(magnitude * POWERS[places + 1] < 2e9);
    let mut digits = (magnitude * POWERS[places] + 0.5) as i32;
    if f64::from(digits) / POWERS[places] != magnitude {
        return None;
    }
    for (zeros, power) in [(8, 100_000_000), (4, 10_000), (2, 100), (1, 10)] {
        if places >= zeros && digits % power == 0 {
            (digits, places) = (digits / power, places - zeros);
        }
    }
    Some((if value < 0.0 { -digits } else { digits }, places as u8))
}

#[inline(always)]
fn put<const N: usize>(out: &mut Vec<u8>, tag: u8, payload: [u8; N]) {
    out.push(tag);
    out.extend_from_slice(&payload);
}

#[inline]
pub fn put_number(out: &mut Vec<u8>, number: Number) {
    match number {
        Number::Int(value @ 0..64) => out.push(SMALL_INT + value as u8),
        Number::Int(value) => {
            let spare = ((value ^ (value >> 63)).leading_zeros() - 1) / 8;
            put(out, INT + 7 - spare as u8, value.to_le_bytes());
            out.truncate(out.len() - spare as usize);
        }
        Number::Unsigned(value) => put(out, UNSIGNED, value.to_le_bytes()),
        Number::Float(value) => match to_decimal(value) {
            Some((digits, places)) => put_decimal(out, digits, places),
            None if f64::from(value as f32) == value => {
                put(out, SINGLE, (value as f32).to_le_bytes())
            }
            None => put(out, DOUBLE, value.to_le_bytes()),
        },
    }
}

#[inline(always)]
fn put_decimal(out: &mut Vec<u8>, digits: i32, places: u8) {
    let is_short = i16::try_from(digits).is_ok();
    let (tag, spare) = select_unpredictable(is_short, (SHORT_DECIMAL, 2), (DECIMAL, 0));
    put(out, tag + places, digits.to_le_bytes());
    out.truncate(out.len() - spare);
}

/// The same bytes as [`put_number`] gives. A document's decimals mostly have equally many places,
/// and checking a guess takes half as long as finding them. `places` is that guess.
#[inline]
pub fn put_float(out: &mut Vec<u8>, value: f64, places: &mut u8) {
    let power = POWERS[usize::from(*places)];
    let digits = (value * power + 0.5f64.copysign(value)) as i32;
    if f64::from(digits) / power == value
        && (digits % 10 != 0 && digits.unsigned_abs() < 1_000_000_000)
        && value.abs() >= 1e-5
    {
        return put_decimal(out, digits, *places);
    }
    let start = out.len();
    put_number(out, Number::Float(value));
    // One with fewer places has probably just lost a zero.
    if let tag @ SHORT_DECIMAL..ARRAY = out[start] {
        *places = (tag & 0xF).max(places.saturating_sub(u8::from(digits % 100 == 0)));
    }
}

/// Whether JSON text has these bytes as they are.
#[inline]
pub fn is_plain(text: &[u8]) -> bool {
    // Without a branch for each byte, the compiler checks many at once.
    !text.iter().fold(false, |found, byte| found | matches!(byte, ..0x20 | b'"' | b'\\'))
}

/// The string must fit [`MAX_BYTES`] with a header.
#[inline]
pub fn put_string(out: &mut Vec<u8>, text: &[u8], is_plain: bool) {
    if is_plain && text.len() < SMALL_INT.into() {
        out.push(text.len() as u8);
    } else {
        put(out, if is_plain { PLAIN_STRING } else { STRING }, (text.len() as u16).to_le_bytes());
    }
    out.extend_from_slice(text);
}

/// `position` is the member's in its object. Far into one, names are data and are not interned.
#[inline]
pub fn put_name(out: &mut Vec<u8>, name: Key, is_plain: bool, position: usize) {
    if let Some(id) = (is_plain && position < MAX_ITEMS).then(|| names::intern(name)).flatten() {
        return put(out, NAME_ID | (id >> 8) as u8, [id as u8]);
    }
    if is_plain && name.len() < LONG_NAME.into() {
        out.push(name.len() as u8);
    } else {
        put(out, LONG_NAME, (name.len() as u32).to_le_bytes());
    }
    out.extend_from_slice(&name);
}

/// The name with which `bytes` begin, and what follows it.
#[inline(always)]
pub fn split_name(bytes: &[u8]) -> (&[u8], &[u8]) {
    match bytes[0] {
        len @ ..LONG_NAME => bytes[1..].split_at(len.into()),
        LONG_NAME => bytes[5..].split_at(u32::from_le_bytes(payload(bytes)) as usize),
        high => (names::get(u16::from_be_bytes([high - NAME_ID, bytes[1]])), &bytes[2..]),
    }
}

#[inline]
pub fn header(is_object: bool, size: usize, count: usize) -> [u8; HEADER] {
    [if is_object { OBJECT } else { ARRAY } | (size >> 8) as u8, size as u8, count as u8]
}

/// Where the value is of the item that begins at `start`.
#[inline(always)]
pub fn value_range(items: &[u8], is_object: bool, start: usize) -> Range<usize> {
    let start = start
        + match items[start] {
            _ if !is_object => 0,
            len @ ..LONG_NAME => 1 + usize::from(len),
            LONG_NAME => 5 + u32::from_le_bytes(payload(&items[start..])) as usize,
            _ => 2,
        };
    start..start + size(&items[start..])
}

/// Where the item at `position` begins.
#[inline]
pub fn offset(items: &[u8], is_object: bool, position: usize) -> usize {
    (0..position).fold(0, |start, _| value_range(items, is_object, start).end)
}

/// Replaces a range of a container's items, which leaves it with `count`. Returns false, and changes
/// nothing, if the container would be too large.
pub fn replace(container: &mut Vec<u8>, range: Range<usize>, new: &[u8], count: usize) -> bool {
    let (items, size) = (&container[HEADER..], container.len() - range.len() + new.len());
    if size > MAX_BYTES || count > MAX_ITEMS {
        return false;
    }
    let header = header(container[0] >= OBJECT, size - HEADER, count);
    if range.len() == new.len() {
        container[HEADER..][range].copy_from_slice(new);
        container[..HEADER].copy_from_slice(&header);
    } else {
        *container = [&header, &items[..range.start], new, &items[range.end..]].concat();
    }
    true
}
