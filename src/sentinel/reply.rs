//! Reads the RESP2 replies of servers and peers.

use crate::text::excerpt;
use crate::text::number::parse_i64;

/// The largest real reply is INFO, of a few kilobytes.
pub const MAX_REPLY_BYTES: usize = 1 << 20;
const MAX_LINE: usize = 4096;
const MAX_ITEMS: i64 = 64;
const MAX_DEPTH: usize = 4;

#[derive(Debug, PartialEq, Eq)]
pub enum Value {
    Status(String),
    Error(String),
    Int(i64),
    Bulk(Vec<u8>),
    Null,
    Array(Vec<Value>),
}

#[derive(Debug, PartialEq, Eq)]
pub enum Fault {
    Incomplete,
    Malformed,
}

impl Value {
    /// Returns the first reply in `input`, and what follows it.
    pub fn parse(mut input: &[u8]) -> Result<(Self, &[u8]), Fault> {
        Self::take(&mut input, 0).map(|value| (value, input))
    }

    fn take(input: &mut &[u8], depth: usize) -> Result<Self, Fault> {
        let end = match memchr::memchr(b'\n', &input[..input.len().min(MAX_LINE)]) {
            Some(end) => end,
            None if input.len() < MAX_LINE => return Err(Fault::Incomplete),
            None => return Err(Fault::Malformed),
        };
        let Some([kind, text @ .., b'\r', b'\n']) = input.split_off(..=end) else {
            return Err(Fault::Malformed);
        };
        match (kind, parse_i64(text)) {
            (b'+', _) => Ok(Self::Status(excerpt(text, MAX_LINE).into())),
            (b'-', _) => Ok(Self::Error(excerpt(text, MAX_LINE).into())),
            (b':', Some(number)) => Ok(Self::Int(number)),
            (b'$' | b'*', Some(-1)) => Ok(Self::Null),
            (b'$', Some(len @ 0..)) if len <= MAX_REPLY_BYTES as i64 => {
                let bulk = input.split_off(..len as usize + 2).ok_or(Fault::Incomplete)?;
                Ok(Self::Bulk(bulk.strip_suffix(b"\r\n").ok_or(Fault::Malformed)?.into()))
            }
            (b'*', Some(len @ 0..=MAX_ITEMS)) if depth < MAX_DEPTH => {
                let items = (0..len).map(|_| Self::take(input, depth + 1));
                items.collect::<Result<_, _>>().map(Self::Array)
            }
            _ => Err(Fault::Malformed),
        }
    }

    /// Whether a reply to PING shows a server that is working, or about to.
    pub fn shows_life(&self) -> bool {
        matches!(self, Self::Status(text) if text == "PONG")
            || self.is_error("LOADING")
            || self.is_error("MASTERDOWN")
    }

    pub fn is_error(&self, code: &str) -> bool {
        matches!(self, Self::Error(text) if text.split(' ').next() == Some(code))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reply_is_incomplete_until_its_last_byte() {
        let text = b"*4\r\n:1\r\n$2\r\n\r\n\r\n$-1\r\n*1\r\n-NO way\r\n";
        for len in 0..text.len() {
            assert_eq!(Value::parse(&text[..len]), Err(Fault::Incomplete), "{len}");
        }
        let inner = Value::Array(vec![Value::Error("NO way".into())]);
        let items = vec![Value::Int(1), Value::Bulk(b"\r\n".into()), Value::Null, inner];
        assert_eq!(Value::parse(text), Ok((Value::Array(items), &[][..])));
    }

    #[test]
    fn what_is_too_large_or_no_reply_is_malformed() {
        let (deep, long) = ("*1\r\n".repeat(5), "+".repeat(MAX_LINE));
        for text in ["HTTP/1.1 400\r\n", "$1\r\nabc", "$9999999\r\n", "*65\r\n", "\n", &deep, &long]
        {
            assert_eq!(Value::parse(text.as_bytes()), Err(Fault::Malformed), "{text}");
        }
    }
}
