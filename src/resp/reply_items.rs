//! Reads replies that another node has written: where one ends, and what is in it.

use super::{Error, Outcome, Reply};
use crate::text::number::parse_i64;

pub const MALFORMED_REPLY: Error = Error::fixed("ERR another node has sent a malformed reply");

/// An item's first line.
struct Header {
    /// The bytes of the line, and of the string that follows it.
    line: usize,
    text: Option<usize>,
    /// How many items are directly in it.
    items: usize,
}

impl Header {
    /// `None` if the line is not whole yet.
    fn read(input: &[u8]) -> Outcome<Option<Self>> {
        const MAX_LINE: usize = 64 * 1024;
        let Some(end) = memchr::memchr(b'\n', input) else {
            return if input.len() > MAX_LINE { Err(MALFORMED_REPLY) } else { Ok(None) };
        };
        let [kind, rest @ .., b'\r'] = &input[..end] else { return Err(MALFORMED_REPLY) };
        let length = || match parse_i64(rest) {
            Some(-1) => Ok(None),
            Some(length @ 0..=0xffff_ffff) => Ok(Some(length as usize)),
            _ => Err(MALFORMED_REPLY),
        };
        let (text, items) = match kind {
            b'+' | b'-' | b':' | b',' | b'_' | b'#' | b'(' => (None, None),
            b'$' | b'=' => (length()?, None),
            b'*' | b'~' => (None, length()?),
            b'%' => (None, length()?.map(|pairs| 2 * pairs)),
            _ => return Err(MALFORMED_REPLY),
        };
        Ok(Some(Self { line: end + 1, text, items: items.unwrap_or(0) }))
    }

    fn len(&self) -> usize {
        self.line + self.text.map_or(0, |len| len + 2)
    }
}

/// Finds the end of some replies in a buffer that is still growing. It needs no stack, at any depth.
pub struct ReplyScanner {
    at: usize,
    left: usize,
}

impl ReplyScanner {
    pub fn new(replies: usize) -> Self {
        Self { at: 0, left: replies }
    }

    /// Their length, once they are whole.
    pub fn scan(&mut self, input: &[u8]) -> Outcome<Option<usize>> {
        while self.left > 0 {
            let header = Header::read(&input[self.at..])?;
            let Some(header) = header.filter(|it| it.len() <= input.len() - self.at) else {
                return Ok(None);
            };
            self.at += header.len();
            self.left = (self.left - 1).saturating_add(header.items);
        }
        Ok(Some(self.at))
    }
}

/// A cursor over the items of an aggregate. A map has its keys and values in turn.
#[derive(Clone)]
pub struct ReplyItems<'a> {
    rest: &'a [u8],
    len: usize,
}

impl<'a> ReplyItems<'a> {
    /// `reply` is one whole aggregate.
    pub fn of(reply: &'a [u8]) -> Outcome<Self> {
        let header = Header::read(reply)?.filter(|_| matches!(reply[0], b'*' | b'~' | b'%'));
        let header = header.ok_or(MALFORMED_REPLY)?;
        Ok(Self { rest: &reply[header.line..], len: header.items })
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The next item, as it is encoded.
    pub fn item(&mut self) -> Outcome<&'a [u8]> {
        self.len = self.len.checked_sub(1).ok_or(MALFORMED_REPLY)?;
        let len = ReplyScanner::new(1).scan(self.rest)?;
        len.and_then(|len| self.rest.split_off(..len)).ok_or(MALFORMED_REPLY)
    }

    pub fn bulk(&mut self) -> Outcome<&'a [u8]> {
        let item = self.item()?;
        let text = Header::read(item)?.and_then(|it| item[it.line..].get(..it.text?));
        text.ok_or(MALFORMED_REPLY)
    }

    pub fn aggregate(&mut self) -> Outcome<Self> {
        Self::of(self.item()?)
    }

    /// Puts the items that are left into a reply, as they are.
    pub fn copy_to(&self, reply: &mut Reply) -> Outcome {
        const PIECE: usize = 16 * 1024;
        self.rest.chunks(PIECE).try_for_each(|piece| reply.raw(piece))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const REPLY: &[u8] =
        b"%2\r\n$1\r\na\r\n*3\r\n:1\r\n$-1\r\n*0\r\n$4\r\n\r\n\r\n\r\n~1\r\n,1.5\r\n";

    #[test]
    fn a_reply_ends_at_its_last_byte_however_it_arrives() {
        let mut scanner = ReplyScanner::new(1);
        (0..REPLY.len()).for_each(|len| assert_eq!(scanner.scan(&REPLY[..len]), Ok(None)));
        assert_eq!(scanner.scan(&[REPLY, b"+more"].concat()), Ok(Some(REPLY.len())));
    }

    #[test]
    fn items_are_taken_apart() {
        let mut items = ReplyItems::of(REPLY).unwrap();
        assert_eq!(items.bulk(), Ok(&b"a"[..]));
        assert_eq!(items.aggregate().unwrap().len(), 3);
        assert_eq!(items.bulk(), Ok(&b"\r\n\r\n"[..]));
        assert_eq!(items.bulk(), Err(MALFORMED_REPLY));
        assert_eq!(items.item(), Err(MALFORMED_REPLY));
    }
}
