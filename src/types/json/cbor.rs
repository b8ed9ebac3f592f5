//! Reads a document as Redis saves it from 8.8 on: CBOR (RFC 8949), in which every length is given
//! in advance, and an array of numbers of one type is a tagged byte string (RFC 8746).

use super::parse::{Builder, Built};
use super::{FloatType, Node, Number, ParseOptions, packed};
use crate::codec::{DecodeError, DecodeResult, ensure};
use crate::types::Key;

const INVALID: &str = "a JSON document is invalid CBOR";
/// RFC 8746 has no tag for this type, so the number is Redis's own.
const BF16_ARRAY: u64 = 0x10000;

mod major {
    pub const UNSIGNED: u8 = 0;
    pub const NEGATIVE: u8 = 1;
    pub const BYTES: u8 = 2;
    pub const TEXT: u8 = 3;
    pub const ARRAY: u8 = 4;
    pub const MAP: u8 = 5;
    pub const TAG: u8 = 6;
    pub const SIMPLE: u8 = 7;
}

pub fn read(input: &[u8]) -> DecodeResult<Node> {
    let mut reader = Reader { input, builder: Builder::new(input.len(), ParseOptions::default()) };
    let root = reader.value()?;
    ensure(reader.input.is_empty(), INVALID)?;
    Ok(reader.builder.finish(root).node)
}

struct Reader<'a> {
    input: &'a [u8],
    builder: Builder,
}

/// How an item begins: its type, the five bits after that, and the number that those stand for.
struct Head(u8, u8, u64);

impl<'a> Reader<'a> {
    fn take(&mut self, len: u64) -> DecodeResult<&'a [u8]> {
        let taken = usize::try_from(len).ok().and_then(|len| self.input.split_off(..len));
        Ok(taken.ok_or(INVALID)?)
    }

    fn head(&mut self) -> DecodeResult<Head> {
        let first = self.take(1)?[0];
        let number = match first & 0x1F {
            small @ ..24 => small.into(),
            width @ 24..28 => self
                .take(1 << (width - 24))?
                .iter()
                .fold(0, |sum, byte| sum << 8 | u64::from(*byte)),
            _ => return Err(INVALID.into()),
        };
        Ok(Head(first >> 5, first & 0x1F, number))
    }

    fn text(&mut self, len: u64) -> DecodeResult<&'a str> {
        Ok(str::from_utf8(self.take(len)?).map_err(|_| INVALID)?)
    }

    fn value(&mut self) -> DecodeResult<Built> {
        let number = match self.head()? {
            Head(major::UNSIGNED, _, number) => Some(number.into()),
            Head(major::NEGATIVE, _, number) => {
                i64::try_from(number).ok().map(|it| Number::Int(!it))
            }
            Head(major::SIMPLE, 25, bits) => Number::finite(half(bits)),
            Head(major::SIMPLE, 26, bits) => Number::finite(f32::from_bits(bits as u32).into()),
            Head(major::SIMPLE, 27, bits) => Number::finite(f64::from_bits(bits)),
            Head(major::SIMPLE, code @ 20..23, _) => {
                self.builder
                    .out
                    .push([packed::FALSE, packed::TRUE, packed::NULL][code as usize - 20]);
                return Ok(None);
            }
            Head(major::TEXT, _, len) => {
                let text = self.text(len)?;
                return self.builder.string(text, packed::is_plain(text.as_bytes()));
            }
            Head(major::ARRAY, _, len) => return self.container(false, len),
            Head(major::MAP, _, len) => return self.container(true, len),
            Head(major::TAG, _, tag) => return self.typed_array(tag),
            _ => None,
        };
        self.builder.number(number.ok_or(INVALID)?)
    }

    fn container(&mut self, is_object: bool, len: u64) -> DecodeResult<Built> {
        let mut open = self.builder.open(is_object).map_err(too_deep)?;
        for position in 0..len {
            let item = self.builder.out.len();
            if is_object {
                let Head(major::TEXT, _, len) = self.head()? else { return Err(INVALID.into()) };
                let name = Key::new(self.text(len)?.as_bytes());
                let out = &mut self.builder.out;
                packed::put_name(out, name, packed::is_plain(&name), position as usize);
                self.builder.note_name(&mut open, name.hash as u32);
            }
            let value = self.value()?;
            self.builder.add(&mut open, item, value);
        }
        Ok(self.builder.close(open))
    }

    /// A short float becomes the decimal that Redis replies for it.
    fn typed_array(&mut self, tag: u64) -> DecodeResult<Built> {
        fn single(bits: u64) -> f64 {
            f32::from_bits(bits as u32).into()
        }
        fn short(kind: FloatType, value: f64) -> Option<Number> {
            kind.round(value.is_finite().then_some(value)?).map(Number::Float)
        }
        let (width, convert): (usize, fn(u64) -> Option<Number>) = match tag {
            64 => (1, |bits| Some(bits.into())),
            69..72 => (1 << (tag - 68), |bits| Some(bits.into())),
            72 => (1, |bits| Some(Number::Int((bits as i8).into()))),
            77 => (2, |bits| Some(Number::Int((bits as i16).into()))),
            78 => (4, |bits| Some(Number::Int((bits as i32).into()))),
            79 => (8, |bits| Some(Number::Int(bits as i64))),
            84 => (2, |bits| short(FloatType::F16, half(bits))),
            BF16_ARRAY => (2, |bits| short(FloatType::BF16, single(bits << 16))),
            85 => (4, |bits| short(FloatType::F32, single(bits))),
            86 => (8, |bits| Number::finite(f64::from_bits(bits))),
            _ => return Err(INVALID.into()),
        };
        let Head(major::BYTES, _, len) = self.head()? else { return Err(INVALID.into()) };
        ensure(len.is_multiple_of(width as u64), INVALID)?;
        let mut open = self.builder.open(false).map_err(too_deep)?;
        for bytes in self.take(len)?.chunks(width) {
            let bits = bytes.iter().rfold(0, |sum, byte| sum << 8 | u64::from(*byte));
            let item = self.builder.out.len();
            packed::put_number(&mut self.builder.out, convert(bits).ok_or(INVALID)?);
            self.builder.add(&mut open, item, None);
        }
        Ok(self.builder.close(open))
    }
}

fn too_deep(_: super::ParseError) -> DecodeError {
    super::rdb::TOO_DEEP.into()
}

/// The value of IEEE 754's float of 16 bits.
fn half(bits: u64) -> f64 {
    let (exponent, fraction) = ((bits >> 10) & 0x1F, (bits & 0x3FF) as f64);
    let magnitude = match exponent {
        0 => fraction,
        0x1F => f64::NAN,
        _ => (1024.0 + fraction) * f64::from(1 << (exponent - 1)),
    };
    magnitude / f64::from(1 << 24) * if bits >> 15 == 1 { -1.0 } else { 1.0 }
}
