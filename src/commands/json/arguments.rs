//! Paths and values as commands take them, and the errors that clients know from RedisJSON.

use std::borrow::Cow;

use crate::commands::prelude::*;
use crate::resp::REPLY_TOO_LARGE;
use crate::text::excerpt;
use crate::text::number::parse_i64;
use crate::types::json::{
    Budget, FloatType, MAX_DEPTH, ParseOptions, Parsed, Path, PathError, parse,
};

pub const NO_KEY: Error =
    Error::fixed("ERR could not perform this operation on a key that doesn't exist");
pub const WRONG_KEY_TYPE: Error = Error::fixed("Existing key has wrong Redis type");
pub const OUT_OF_BOUNDS: Error = Error::fixed("ERR index out of bounds");

/// How deep a client's value may be.
const MAX_VALUE_DEPTH: usize = 128;
/// A read moves to the reader after so many steps: about a millisecond's work.
const INLINE_STEPS: usize = 32 * 1024;

impl From<PathError> for Error {
    fn from(error: PathError) -> Self {
        match error {
            PathError::Syntax(..) => Self::verbatim(error.to_string()),
            PathError::Interrupted => REPLY_TOO_LARGE,
            _ => Self::new(error),
        }
    }
}

/// A path that is wrong is an error only once its key has been found.
pub struct PathArg<'a> {
    pub text: &'a [u8],
    pub compiled: Result<Path, PathError>,
}

impl<'a> PathArg<'a> {
    #[inline]
    pub fn new(text: &'a [u8]) -> Self {
        Self { text, compiled: Path::parse(text) }
    }

    /// The next argument, or the legacy root if there is none.
    #[inline]
    pub fn next(args: &mut Args<'a>) -> Self {
        Self::new(args.next().unwrap_or(b"."))
    }

    #[inline]
    pub fn get(&self) -> Outcome<&Path> {
        self.compiled.as_ref().map_err(|error| error.clone().into())
    }

    #[inline]
    pub fn is_legacy(&self) -> bool {
        self.compiled.as_ref().map_or_else(|_| Path::looks_legacy(self.text), Path::is_legacy)
    }

    #[inline]
    pub fn is_root(&self) -> bool {
        self.compiled.as_ref().is_ok_and(Path::is_root)
    }

    pub fn is_malformed(&self) -> bool {
        matches!(self.compiled, Err(PathError::Syntax(..)))
    }

    fn typed(&self) -> Cow<'a, str> {
        excerpt(self.text, 1024)
    }

    /// The error for a path that has no match. `or` says what else may be the matter.
    pub fn missing(&self, or: &str) -> Error {
        let typed = self.typed();
        let path = if self.is_legacy() { Path::with_root(&typed).into() } else { typed };
        Error::new(format_args!("Path '{path}' does not exist{or}"))
    }

    /// Some commands quote a legacy path as it was typed.
    pub fn missing_as_typed(&self, or: &str) -> Error {
        Error::new(format_args!("Path '{}' does not exist{or}", self.typed()))
    }
}

pub fn wrong_type(expected: &str, found: &str) -> Error {
    let message = format_args!("wrong type of path value - expected {expected} but found {found}");
    Error::with_code("WRONGTYPE", message)
}

/// The work that this command's paths may take.
#[inline]
pub fn budget(call: &Call) -> Budget {
    if call.reply.may_offload() {
        Budget::interrupting_after(INLINE_STEPS)
    } else if call.db.is_replaying {
        Budget::interrupting_after(usize::MAX)
    } else if call.origin == Origin::Offloaded {
        Budget::on_reader()
    } else {
        Budget::default()
    }
}

pub fn integer(args: &mut Args) -> Outcome<i64> {
    parse_i64(args.bytes()?).ok_or(Error::fixed("Couldn't parse as integer"))
}

pub fn utf8(text: &[u8]) -> Outcome<&str> {
    str::from_utf8(text).map_err(|_| Error::fixed("Couldn't parse as UTF-8 string"))
}

/// Reads the JSON values among a command's arguments.
#[derive(Clone, Copy)]
pub struct ValueReader(ParseOptions);

impl ValueReader {
    /// A log has whole documents, and RedisJSON 2 passes on values with text after them.
    #[inline]
    pub fn new(call: &Call) -> Self {
        let ignores_rest = call.db.is_replaying;
        let max_depth = if call.db.is_replaying { MAX_DEPTH } else { MAX_VALUE_DEPTH };
        Self(ParseOptions { max_depth, float_type: None, ignores_rest })
    }

    pub fn rounding_to(self, float_type: Option<FloatType>) -> Self {
        Self(ParseOptions { float_type, ..self.0 })
    }

    #[inline]
    pub fn read(self, text: &[u8]) -> Outcome<Parsed> {
        parse(utf8(text)?, self.0).map_err(|error| Error::verbatim(error.to_string()))
    }

    /// Some commands put a code before the parser's message.
    pub fn read_with_code(self, text: &[u8]) -> Outcome<Parsed> {
        parse(utf8(text)?, self.0).map_err(Error::new)
    }
}
