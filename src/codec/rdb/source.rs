//! Reads lengths and strings, and keeps the checksum of what it has read.

use std::io::BufRead;
use std::mem;

use bytes::Bytes;
use crc_fast::Digest;

use super::codes::{CRC, prefix};
use crate::codec::{DecodeResult, ensure, lzf};

/// From this size on, a string keeps the buffer that it was read into, and is not copied.
const KEEP_BUFFER_FROM: usize = 1 << 20;

/// Reads straight from the input's buffer, and consumes that only once it is used up, so that the
/// checksum runs over long stretches.
struct Window<R> {
    input: R,
    /// How much of the input's buffer has been read.
    used: usize,
    consumed: u64,
    crc: Digest,
    /// Holds what does not lie in one buffer.
    joined: Vec<u8>,
}

impl<R: BufRead> Window<R> {
    #[inline]
    fn take(&mut self, len: usize) -> DecodeResult<&[u8]> {
        if len > self.input.fill_buf()?.len() - self.used {
            self.join(len)?;
            return Ok(&self.joined);
        }
        self.used += len;
        Ok(&self.input.fill_buf()?[self.used - len..self.used])
    }

    /// The buffer grows with the bytes that arrive, not with the length that was claimed.
    #[cold]
    fn join(&mut self, len: usize) -> DecodeResult {
        self.joined.clear();
        loop {
            let (rest, missing) = (&self.input.fill_buf()?[self.used..], len - self.joined.len());
            let part = &rest[..rest.len().min(missing)];
            if part.len() > self.joined.capacity() - self.joined.len() {
                self.joined.reserve_exact(self.joined.len().clamp(part.len(), missing));
            }
            self.joined.extend_from_slice(part);
            self.used += part.len();
            if self.joined.len() == len {
                return Ok(());
            }
            ensure(self.used > 0, "the data ends early")?;
            self.settle()?;
        }
    }

    fn settle(&mut self) -> DecodeResult {
        if self.used > 0 {
            self.crc.update(&self.input.fill_buf()?[..self.used]);
            self.consumed += self.used as u64;
            self.input.consume(mem::take(&mut self.used));
        }
        Ok(())
    }
}

pub struct Source<R> {
    window: Window<R>,
    expanded: Vec<u8>,
    digits: itoa::Buffer,
    max_string: usize,
}

/// A key's string value. A large one comes in a buffer of its own, which the record can keep.
pub enum Text<'a> {
    Lent(&'a [u8]),
    Owned(Bytes),
}

/// What comes before a string's bytes.
#[derive(Clone, Copy)]
enum StringHeader {
    Plain(usize),
    Int(i32),
    Compressed { stored: usize, len: usize },
}

impl<R: BufRead> Source<R> {
    pub fn new(input: R, max_string: usize) -> Self {
        let window =
            Window { input, used: 0, consumed: 0, crc: Digest::new(CRC), joined: Vec::new() };
        Self { window, expanded: Vec::new(), digits: itoa::Buffer::new(), max_string }
    }

    pub fn offset(&self) -> u64 {
        self.window.consumed + self.window.used as u64
    }

    /// Consumes from the input exactly what has been read, and returns the checksum of all of it.
    pub fn settle(&mut self) -> DecodeResult<u64> {
        self.window.settle()?;
        Ok(self.window.crc.finalize())
    }

    #[inline]
    pub fn bytes(&mut self, len: usize) -> DecodeResult<&[u8]> {
        self.window.take(len)
    }

    #[inline]
    pub fn array<const N: usize>(&mut self) -> DecodeResult<[u8; N]> {
        Ok(self.bytes(N)?.try_into().expect("N bytes were taken"))
    }

    #[inline]
    pub fn byte(&mut self) -> DecodeResult<u8> {
        Ok(self.bytes(1)?[0])
    }

    #[inline]
    pub fn millis(&mut self) -> DecodeResult<i64> {
        self.array().map(i64::from_le_bytes)
    }

    /// Reads a time in milliseconds, of which -1 stands for none.
    #[inline]
    pub fn deadline(&mut self) -> DecodeResult<Option<i64>> {
        Ok(Some(self.millis()?).filter(|at| *at != -1))
    }

    /// A length, a count or any other unsigned number.
    #[inline]
    pub fn number(&mut self) -> DecodeResult<u64> {
        let first = self.byte()?;
        self.number_from(first)
    }

    #[inline]
    fn number_from(&mut self, first: u8) -> DecodeResult<u64> {
        Ok(match first {
            ..0x40 => first.into(),
            0x40..0x80 => u16::from_be_bytes([first & 0x3f, self.byte()?]).into(),
            prefix::LEN_32 => u32::from_be_bytes(self.array()?).into(),
            prefix::LEN_64 => u64::from_be_bytes(self.array()?),
            _ => return Err("a length is in an unknown form".into()),
        })
    }

    #[inline]
    fn string_header(&mut self) -> DecodeResult<StringHeader> {
        let max_string = self.max_string as u64;
        let bounded =
            |len| ensure(len <= max_string, "a string is too long").map(|()| len as usize);
        Ok(match self.byte()? {
            prefix::INT_8 => StringHeader::Int(i8::from_le_bytes(self.array()?).into()),
            prefix::INT_16 => StringHeader::Int(i16::from_le_bytes(self.array()?).into()),
            prefix::INT_32 => StringHeader::Int(i32::from_le_bytes(self.array()?)),
            prefix::LZF => StringHeader::Compressed {
                stored: bounded(self.number()?)?,
                len: bounded(self.number()?)?,
            },
            first => StringHeader::Plain(bounded(self.number_from(first)?)?),
        })
    }

    #[inline]
    fn body(&mut self, string_header: StringHeader) -> DecodeResult<&[u8]> {
        match string_header {
            StringHeader::Plain(len) => self.bytes(len),
            StringHeader::Int(value) => Ok(self.digits.format(value).as_bytes()),
            StringHeader::Compressed { stored, len } => {
                lzf::decompress(self.window.take(stored)?, len, &mut self.expanded)
                    .ok_or("a compressed string does not expand to its stated length")?;
                Ok(&self.expanded[..len])
            }
        }
    }

    #[inline]
    pub fn string(&mut self) -> DecodeResult<&[u8]> {
        let string_header = self.string_header()?;
        self.body(string_header)
    }

    /// Reads a string of any size in little memory. `take` gets its whole length, and each run of it.
    pub fn string_in_runs(
        &mut self,
        mut take: impl FnMut(usize, &[u8]) -> DecodeResult,
    ) -> DecodeResult {
        const BLOCK: usize = 16 * 1024;
        const UNSOUND: &str = "a compressed string does not expand to its stated length";
        let blocks = |len: usize| (0..len).step_by(BLOCK).map(move |at| BLOCK.min(len - at));
        match self.string_header()? {
            StringHeader::Plain(len) => {
                blocks(len).try_for_each(|size| take(len, self.bytes(size)?))
            }
            StringHeader::Compressed { stored, len } if len > BLOCK => {
                let (mut expander, mut missing) = (lzf::Expander::default(), len);
                for size in blocks(stored) {
                    let run = expander.expand(self.bytes(size)?).ok_or(UNSOUND)?;
                    missing = missing.checked_sub(run.len()).ok_or(UNSOUND)?;
                    take(len, run)?;
                }
                ensure(missing == 0 && expander.is_between_pieces(), UNSOUND)
            }
            short => self.body(short).and_then(|string| take(string.len(), string)),
        }
    }

    /// Reads a string into `buffer`, so that it outlasts the next read.
    #[inline]
    pub fn string_into(&mut self, buffer: &mut Vec<u8>) -> DecodeResult {
        buffer.clear();
        buffer.extend_from_slice(self.string()?);
        Ok(())
    }

    #[inline]
    pub fn text(&mut self) -> DecodeResult<Text<'_>> {
        let (buffer, len) = match self.string_header()? {
            StringHeader::Plain(len @ KEEP_BUFFER_FROM..) => {
                self.window.join(len)?;
                (&mut self.window.joined, len)
            }
            string_header @ StringHeader::Compressed { len: len @ KEEP_BUFFER_FROM.., .. } => {
                self.body(string_header)?;
                (&mut self.expanded, len)
            }
            string_header => return self.body(string_header).map(Text::Lent),
        };
        let mut string = mem::take(buffer);
        string.truncate(len);
        Ok(Text::Owned(string.into_boxed_slice().into()))
    }
}
