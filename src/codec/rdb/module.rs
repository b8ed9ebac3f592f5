//! The values of Redis's module types: a 64-bit id, then fields that each start with a tag, then
//! an end mark.

use std::fmt;
use std::io::{self, BufRead, Write};

use super::sink::Sink;
use super::source::Source;
use crate::codec::{DecodeResult, ensure};

const LETTERS: &[u8; 64] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
const NAME_LEN: usize = 9;
const VERSION_BITS: u32 = 10;

const END: u64 = 0;
/// Never written now. Signed integers have the next tag too, and are written as their bits.
const SIGNED: u64 = 1;
const INTEGER: u64 = 2;
const FLOAT: u64 = 3;
const DOUBLE: u64 = 4;
const STRING: u64 = 5;

/// A module type's name of nine letters, at six bits each, above the version of its encoding.
/// It is displayed as the name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ModuleId(pub u64);

impl ModuleId {
    /// # Panics
    /// If the name or version has no id. In a constant, that is an error at compile time.
    pub const fn new(name: &[u8; NAME_LEN], version: u16) -> Self {
        assert!(version >> VERSION_BITS == 0);
        let (mut id, mut index) = (0, 0);
        while index < NAME_LEN {
            let mut letter = 0;
            while LETTERS[letter] != name[index] {
                letter += 1;
            }
            (id, index) = (id << 6 | letter as u64, index + 1);
        }
        Self(id << VERSION_BITS | version as u64)
    }

    pub fn version(self) -> u16 {
        (self.0 % (1 << VERSION_BITS)) as u16
    }

    pub fn is_same_type(self, other: Self) -> bool {
        self.0 >> VERSION_BITS == other.0 >> VERSION_BITS
    }
}

impl fmt::Display for ModuleId {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let letter = |index| char::from(LETTERS[(self.0 >> (58 - 6 * index)) as usize & 63]);
        f.write_str(&(0..NAME_LEN).map(letter).collect::<String>())
    }
}

impl<W: Write + ?Sized> Sink<W> {
    pub fn module_integer(&mut self, value: u64) {
        self.number(INTEGER);
        self.number(value);
    }

    pub fn module_float(&mut self, value: f32) {
        self.number(FLOAT);
        self.bytes(&value.to_le_bytes());
    }

    pub fn module_double(&mut self, value: f64) {
        self.number(DOUBLE);
        self.bytes(&value.to_le_bytes());
    }

    pub fn module_string(&mut self, value: &[u8]) -> io::Result<()> {
        self.number(STRING);
        self.string(value)
    }

    /// Begins a string whose bytes follow as runs.
    pub fn module_string_header(&mut self, len: usize, compressed_len: Option<usize>) {
        self.number(STRING);
        self.string_header(len, compressed_len);
    }

    pub fn module_end(&mut self) {
        self.number(END);
    }
}

impl<R: BufRead> Source<R> {
    fn module_tag(&mut self, expected: u64) -> DecodeResult {
        ensure(self.number()? == expected, "a module's value does not have the expected fields")
    }

    pub fn module_integer(&mut self) -> DecodeResult<u64> {
        self.module_tag(INTEGER)?;
        self.number()
    }

    pub fn module_float(&mut self) -> DecodeResult<f32> {
        self.module_tag(FLOAT)?;
        self.array().map(f32::from_le_bytes)
    }

    pub fn module_double(&mut self) -> DecodeResult<f64> {
        self.module_tag(DOUBLE)?;
        self.array().map(f64::from_le_bytes)
    }

    pub fn module_string(&mut self) -> DecodeResult<&[u8]> {
        self.module_tag(STRING)?;
        self.string()
    }

    /// Reads past the fields that are left, and the end mark. Returns whether any held something
    /// other than zero or an empty string.
    pub fn skip_module_fields(&mut self) -> DecodeResult<bool> {
        let mut has_data = false;
        loop {
            has_data |= match self.number()? {
                END => return Ok(has_data),
                SIGNED | INTEGER => self.number()? != 0,
                FLOAT => self.array()? != [0; 4],
                DOUBLE => self.array()? != [0; 8],
                STRING => !self.string()?.is_empty(),
                _ => return Err("a module's value has a field of an unknown kind".into()),
            };
        }
    }

    /// See [`Self::string_in_runs`].
    pub fn module_string_in_runs(
        &mut self,
        take: impl FnMut(usize, &[u8]) -> DecodeResult,
    ) -> DecodeResult {
        self.module_tag(STRING)?;
        self.string_in_runs(take)
    }

    pub fn module_end(&mut self) -> DecodeResult {
        self.module_tag(END)
    }
}
