//! Writes lengths and strings through a buffer, and keeps the checksum of what it has written.

use std::io::{self, Write};

use crc_fast::Digest;

use super::codes::{CRC, prefix};
use crate::codec::lzf::Compressor;
use crate::text::number::parse_i64;

const FLUSH_FROM: usize = 64 * 1024;
/// Shorter strings seldom shrink by more than their longer header.
const COMPRESS_FROM: usize = 21;
const LEAST_SAVING: usize = 4;
/// A longer string is compressed in runs, twice over, so that no buffer need hold the result.
const LONGEST_BUFFERED: usize = 1 << 20;

/// The checksum that ends a file or payload. Zero means that there is none.
pub struct Checksum(Option<Digest>);

impl Checksum {
    pub fn new(is_wanted: bool) -> Self {
        Self(is_wanted.then(|| Digest::new(CRC)))
    }

    pub fn update(&mut self, bytes: &[u8]) {
        self.0.iter_mut().for_each(|crc| crc.update(bytes));
    }

    pub fn bytes(&self) -> [u8; 8] {
        self.0.map_or(0, |crc| crc.finalize()).to_le_bytes()
    }
}

/// Only [`Self::string`] and [`Self::spill`] pass the buffer on, so a long run of anything else
/// must call the latter now and then.
pub struct Sink<W: ?Sized> {
    buffer: Vec<u8>,
    crc: Checksum,
    compressor: Option<Compressor>,
    pub out: W,
}

impl<W: Write> Sink<W> {
    pub fn new(out: W, compression: bool, checksum: bool) -> Self {
        let crc = Checksum::new(checksum);
        Self { out, buffer: Vec::new(), crc, compressor: compression.then(Compressor::default) }
    }

    /// Appends the checksum.
    pub fn finish(mut self) -> io::Result<W> {
        self.crc.update(&self.buffer);
        self.bytes(&self.crc.bytes());
        self.out.write_all(&self.buffer)?;
        self.out.flush()?;
        Ok(self.out)
    }
}

impl<W: Write + ?Sized> Sink<W> {
    #[inline]
    pub fn byte(&mut self, byte: u8) {
        self.buffer.push(byte);
    }

    #[inline]
    pub fn bytes(&mut self, bytes: &[u8]) {
        self.buffer.extend_from_slice(bytes);
    }

    #[inline]
    pub fn millis(&mut self, millis: i64) {
        self.bytes(&millis.to_le_bytes());
    }

    #[inline]
    pub fn number(&mut self, number: u64) {
        put_number(&mut self.buffer, number);
    }

    #[inline]
    pub fn count(&mut self, count: usize) {
        self.number(count as u64);
    }

    #[inline]
    pub fn string(&mut self, string: &[u8]) -> io::Result<()> {
        if string.len() <= "-2147483648".len()
            && let Some(Ok(value)) = parse_i64(string).map(i32::try_from)
        {
            self.int(value);
            return self.spill();
        }
        if string.len() > LONGEST_BUFFERED {
            return self.long_string(string);
        }
        let compressor = self.compressor.as_mut().filter(|_| string.len() >= COMPRESS_FROM);
        let compressed =
            compressor.and_then(|lzf| lzf.compress(string, string.len() - LEAST_SAVING));
        put_string_header(&mut self.buffer, string.len(), compressed.map(<[u8]>::len));
        let body = compressed.unwrap_or(string);
        if body.len() < FLUSH_FROM {
            self.buffer.extend_from_slice(body);
            return self.spill();
        }
        emit(&mut self.out, &mut self.crc, &self.buffer)?;
        self.buffer.clear();
        emit(&mut self.out, &mut self.crc, body)
    }

    #[cold]
    fn long_string(&mut self, string: &[u8]) -> io::Result<()> {
        let mut runs = string.chunks(FLUSH_FROM);
        let compressed_len: Option<usize> = runs.clone().map(|run| self.compressed_len(run)).sum();
        let compressed_len = compressed_len.filter(|len| len + LEAST_SAVING <= string.len());
        self.string_header(string.len(), compressed_len);
        runs.try_for_each(|run| self.run(run, compressed_len.is_some()))
    }

    /// Begins a string whose bytes follow as runs.
    pub fn string_header(&mut self, len: usize, compressed_len: Option<usize>) {
        put_string_header(&mut self.buffer, len, compressed_len);
    }

    pub fn compresses(&self) -> bool {
        self.compressor.is_some()
    }

    /// What [`Self::run`] would write of a compressed string, unless compression is off.
    pub fn compressed_len(&mut self, run: &[u8]) -> Option<usize> {
        self.compressor.as_mut()?.compress(run, usize::MAX).map(<[u8]>::len)
    }

    pub fn is_worth_compressing(&mut self, run: &[u8]) -> bool {
        let limit = run.len() - run.len() / 8;
        self.compressor.as_mut().is_some_and(|lzf| lzf.compress(run, limit).is_some())
    }

    /// Writes part of a string. LZF refers only backwards, so
    /// runs that are compressed apart can be joined.
    pub fn run(&mut self, run: &[u8], is_compressed: bool) -> io::Result<()> {
        let compressor = self.compressor.as_mut().filter(|_| is_compressed);
        let body = compressor.and_then(|lzf| lzf.compress(run, usize::MAX)).unwrap_or(run);
        self.buffer.extend_from_slice(body);
        self.spill()
    }

    fn int(&mut self, value: i32) {
        let (prefix, width) = match value {
            -0x80..0x80 => (prefix::INT_8, 1),
            -0x8000..0x8000 => (prefix::INT_16, 2),
            _ => (prefix::INT_32, 4),
        };
        self.byte(prefix);
        self.bytes(&value.to_le_bytes()[..width]);
    }

    /// Passes the buffer on if it is full.
    #[inline]
    pub fn spill(&mut self) -> io::Result<()> {
        if self.buffer.len() >= FLUSH_FROM { self.flush() } else { Ok(()) }
    }

    pub fn flush(&mut self) -> io::Result<()> {
        emit(&mut self.out, &mut self.crc, &self.buffer)?;
        self.buffer.clear();
        Ok(())
    }
}

fn emit(out: &mut (impl Write + ?Sized), crc: &mut Checksum, bytes: &[u8]) -> io::Result<()> {
    crc.update(bytes);
    out.write_all(bytes)
}

#[inline]
fn put_string_header(out: &mut Vec<u8>, len: usize, compressed_len: Option<usize>) {
    if let Some(compressed_len) = compressed_len {
        out.push(prefix::LZF);
        put_number(out, compressed_len as u64);
    }
    put_number(out, len as u64);
}

#[inline]
fn put_number(out: &mut Vec<u8>, number: u64) {
    match number {
        ..0x40 => out.push(number as u8),
        0x40..0x4000 => out.extend_from_slice(&(number as u16 | 0x4000).to_be_bytes()),
        0x4000..=0xffff_ffff => {
            out.push(prefix::LEN_32);
            out.extend_from_slice(&(number as u32).to_be_bytes());
        }
        _ => {
            out.push(prefix::LEN_64);
            out.extend_from_slice(&number.to_be_bytes());
        }
    }
}
