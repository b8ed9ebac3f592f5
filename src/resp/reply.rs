//! Writing replies, in RESP2 or RESP3.

use super::{Error, Mark, Outcome, Output, put_bulk, put_header};
use crate::text::Blob;
use crate::text::number::format_f64;

/// From this size on, a reply that has a limit grows its buffer with `try_reserve`, so that running
/// out of memory is an error and not an abort.
const LARGE: usize = 1 << 20;
/// Spare capacity for the short writes that are made before the room is checked.
const SLACK: usize = 32 * 1024;
/// No element of an aggregate encodes in fewer bytes.
const MIN_ELEMENT: usize = 3;
/// A read that may be offloaded gives up at so many bytes, or elements: about a millisecond's work.
const INLINE_BYTES: usize = 1 << 20;
const INLINE_ELEMENTS: usize = 16 * 1024;
/// A streamed reply is flushed at this size.
const CHUNK: usize = 512 * 1024;
pub const REPLY_TOO_LARGE: Error =
    Error::fixed("ERR reply is larger than the limit of 2 GB, or of a quarter of the memory");

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Protocol {
    #[default]
    Resp2 = 2,
    Resp3 = 3,
}

/// Takes what a streamed reply has so far out of its buffer. An error ends the command.
pub type FlushReply<'a> = &'a dyn Fn(&mut Output) -> Outcome;

/// Writes one reply. Handlers name RESP3's types, and RESP2 clients get the nearest form.
///
/// Writing fails only when a [bounded](Self::bound) reply outgrows its limit.
pub struct Reply<'a> {
    out: &'a mut Output,
    pub protocol: Protocol,
    limit: usize,
    /// What a handler may gather beyond `limit`.
    extra_room: usize,
    /// The buffer's length at which `limit` and the capacity are checked again. Below it a write
    /// costs one comparison.
    checkpoint: usize,
    may_offload: bool,
    flush: Option<FlushReply<'a>>,
}

impl<'a> Reply<'a> {
    #[inline]
    pub fn new(out: &'a mut Output, protocol: Protocol) -> Self {
        Self {
            out,
            protocol,
            limit: usize::MAX,
            extra_room: 0,
            checkpoint: usize::MAX,
            may_offload: false,
            flush: None,
        }
    }

    /// For a read that runs away from the executor. At most `room` bytes are held at once, and at
    /// most `output_limit` of them are the reply's.
    pub fn offloaded(
        out: &'a mut Output,
        protocol: Protocol,
        room: usize,
        output_limit: Option<usize>,
        flush: Option<FlushReply<'a>>,
    ) -> Self {
        let limit = output_limit.map_or(room, |limit| limit.min(room));
        Self { limit, extra_room: room - limit, checkpoint: 0, flush, ..Self::new(out, protocol) }
    }

    /// Makes a large reply, or much work, fail early with [`REPLY_TOO_LARGE`], so that the command
    /// can be run again elsewhere. It must read nothing but its own keys, and change nothing.
    #[inline]
    pub fn allow_offload(&mut self) {
        self.may_offload = true;
        self.limit = self.limit.min(self.out.flat.len() + INLINE_BYTES);
        self.checkpoint = self.checkpoint.min(self.limit);
    }

    #[inline]
    pub fn may_offload(&self) -> bool {
        self.may_offload
    }

    /// A handler calls it before it goes through so many elements without replying.
    #[inline]
    pub fn expect_work(&self, elements: usize) -> Outcome {
        if elements > INLINE_ELEMENTS && self.may_offload { Err(REPLY_TOO_LARGE) } else { Ok(()) }
    }

    /// Holds what a handler gathers before it replies to the reply's own limit.
    #[inline]
    pub fn expect_bytes(&self, bytes: usize) -> Outcome {
        if self.out.flat.len().saturating_add(bytes) > self.limit + self.extra_room {
            Err(REPLY_TOO_LARGE)
        } else {
            Ok(())
        }
    }

    /// Counts items for an aggregate's header, unless that alone is reason to offload.
    pub fn count(&self, items: impl Iterator) -> Outcome<usize> {
        let count =
            items.take(if self.may_offload { INLINE_ELEMENTS + 1 } else { usize::MAX }).count();
        self.expect_work(count).map(|()| count)
    }

    /// Limits the reply to `room` more bytes, not counting large strings that are shared instead of
    /// copied. Use it only in commands that lose nothing by failing half-way.
    #[inline]
    pub fn bound(&mut self, room: usize) {
        self.limit = self.limit.min(self.out.flat.len() + room);
        self.checkpoint = self.limit.min(LARGE);
    }

    /// Appends a reply with no limit on its size, such as a push, outside any command's handler.
    pub fn encode(out: &mut Output, protocol: Protocol, write: impl FnOnce(&mut Reply) -> Outcome) {
        write(&mut Reply::new(out, protocol)).expect("an unbounded reply cannot fail");
    }

    /// The buffer underneath, for a nested command to reply into.
    #[inline]
    pub fn output(&mut self) -> &mut Output {
        self.out
    }

    #[inline]
    pub fn is_resp3(&self) -> bool {
        self.protocol == Protocol::Resp3
    }

    #[inline]
    pub fn ok(&mut self) -> Outcome {
        self.raw(b"+OK\r\n")
    }

    pub fn status(&mut self, text: &str) -> Outcome {
        self.line(b'+', text.as_bytes())
    }

    pub fn error(&mut self, error: &Error) {
        _ = self.line(b'-', error.text().as_bytes());
    }

    #[inline]
    pub fn int(&mut self, value: impl itoa::Integer) -> Outcome {
        put_header(&mut self.out.flat, b':', value);
        self.check_room(0)
    }

    /// The integer 1 or 0, in both protocols.
    #[inline]
    pub fn flag(&mut self, value: bool) -> Outcome {
        self.raw(if value { b":1\r\n" } else { b":0\r\n" })
    }

    pub fn int_or_null(&mut self, value: Option<impl itoa::Integer>) -> Outcome {
        match value {
            Some(value) => self.int(value),
            None => self.null(),
        }
    }

    #[inline]
    pub fn bulk<'b>(&mut self, value: impl Into<Blob<'b>>) -> Outcome {
        let value = value.into();
        match value.share() {
            None => {
                self.check_room(value.len())?;
                put_bulk(&mut self.out.flat, &value);
                Ok(())
            }
            Some(shared) => {
                put_header(&mut self.out.flat, b'$', shared.len());
                self.out.shared.push((self.out.flat.len(), shared));
                self.raw(b"\r\n")
            }
        }
    }

    #[inline]
    pub fn bulk_or_null<'b>(&mut self, value: Option<impl Into<Blob<'b>>>) -> Outcome {
        match value {
            Some(value) => self.bulk(value),
            None => self.null(),
        }
    }

    pub fn bulk_int(&mut self, value: impl itoa::Integer) -> Outcome {
        self.bulk(itoa::Buffer::new().format(value))
    }

    /// An array of bulk strings.
    pub fn bulks<'b>(
        &mut self,
        values: impl ExactSizeIterator<Item = impl Into<Blob<'b>>>,
    ) -> Outcome {
        self.array(values.len())?;
        values.into_iter().try_for_each(|value| self.bulk(value))
    }

    pub fn double(&mut self, value: f64) -> Outcome {
        self.double_text(&format_f64(value))
    }

    /// A double that the caller has printed.
    pub fn double_text(&mut self, text: &[u8]) -> Outcome {
        if !self.is_resp3() {
            return self.bulk(text);
        }
        self.out.flat.push(b',');
        self.out.flat.extend_from_slice(text);
        self.raw(b"\r\n")
    }

    /// Text meant for people, which redis-cli prints without quoting.
    pub fn verbatim(&mut self, text: &str) -> Outcome {
        self.verbatim_as(b"txt", text.as_bytes())
    }

    /// A verbatim string. `format` is padded or cut to the three letters that RESP3 requires.
    pub fn verbatim_as(&mut self, format: &[u8], text: &[u8]) -> Outcome {
        if !self.is_resp3() {
            return self.bulk(text);
        }
        put_header(&mut self.out.flat, b'=', text.len() + 4);
        self.out.flat.extend(format.iter().chain(b"   ").take(3));
        [b":", text, b"\r\n"].into_iter().try_for_each(|part| self.raw(part))
    }

    /// RESP3's boolean, or 1 or 0 in RESP2.
    pub fn boolean(&mut self, value: bool) -> Outcome {
        if self.is_resp3() {
            self.raw(if value { b"#t\r\n" } else { b"#f\r\n" })
        } else {
            self.flag(value)
        }
    }

    pub fn big_number(&mut self, digits: &[u8]) -> Outcome {
        if self.is_resp3() {
            self.line(b'(', digits)
        } else {
            self.bulk(&on_one_line(digits).collect::<Vec<_>>())
        }
    }

    #[inline]
    pub fn null(&mut self) -> Outcome {
        self.raw(if self.is_resp3() { b"_\r\n" } else { b"$-1\r\n" })
    }

    pub fn null_array(&mut self) -> Outcome {
        self.raw(if self.is_resp3() { b"_\r\n" } else { b"*-1\r\n" })
    }

    #[inline]
    pub fn array(&mut self, len: usize) -> Outcome {
        self.aggregate(b'*', len)
    }

    pub fn set(&mut self, len: usize) -> Outcome {
        self.aggregate(if self.is_resp3() { b'~' } else { b'*' }, len)
    }

    pub fn push(&mut self, len: usize) -> Outcome {
        self.aggregate(if self.is_resp3() { b'>' } else { b'*' }, len)
    }

    pub fn map(&mut self, pairs: usize) -> Outcome {
        if self.is_resp3() {
            self.aggregate(b'%', pairs)
        } else {
            self.array(pairs.saturating_mul(2))
        }
    }

    /// Writes a map's key, for its value to follow: `reply.field("length")?.int(3)`.
    pub fn field(&mut self, name: &str) -> Outcome<&mut Self> {
        self.bulk(name)?;
        Ok(self)
    }

    /// Starts an aggregate whose length is not known yet; one of the `end_` methods completes it.
    /// The header is then put in front, so from here on nothing is streamed.
    pub fn begin(&mut self) -> Mark {
        self.flush = None;
        self.out.mark()
    }

    pub fn end_array(&mut self, begin: Mark, len: usize) -> Outcome {
        self.end(begin, |reply| reply.array(len))
    }

    pub fn end_set(&mut self, begin: Mark, len: usize) -> Outcome {
        self.end(begin, |reply| reply.set(len))
    }

    pub fn end_map(&mut self, begin: Mark, pairs: usize) -> Outcome {
        self.end(begin, |reply| reply.map(pairs))
    }

    /// Turns the bytes written with [`Self::raw`] since `begin` into one [`Self::verbatim`] string.
    pub fn end_verbatim(&mut self, begin: Mark) -> Outcome {
        let len = self.out.copied_since(begin);
        self.end(begin, |reply| {
            let (kind, format) = if reply.is_resp3() { (b'=', "txt:") } else { (b'$', "") };
            put_header(&mut reply.out.flat, kind, format.len() + len);
            reply.raw(format.as_bytes())
        })?;
        self.raw(b"\r\n")
    }

    /// Bytes that are already encoded.
    #[inline]
    pub fn raw(&mut self, bytes: &[u8]) -> Outcome {
        self.check_room(bytes.len())?;
        self.out.flat.extend_from_slice(bytes);
        Ok(())
    }

    fn end(&mut self, begin: Mark, write_header: impl FnOnce(&mut Reply) -> Outcome) -> Outcome {
        let end = self.out.flat.len();
        Reply::encode(self.out, self.protocol, write_header);
        self.out.move_tail(end, begin);
        self.check_room(0)
    }

    #[inline]
    fn aggregate(&mut self, kind: u8, len: usize) -> Outcome {
        self.expect_work(len)?;
        put_header(&mut self.out.flat, kind, len);
        self.check_room(len.saturating_mul(MIN_ELEMENT))
    }

    /// A reply that is a type byte and one line of text, such as a status or an error.
    pub fn line(&mut self, kind: u8, text: &[u8]) -> Outcome {
        self.out.flat.push(kind);
        self.out.flat.extend(on_one_line(text));
        self.raw(b"\r\n")
    }

    #[inline]
    fn check_room(&mut self, upcoming: usize) -> Outcome {
        let needed = self.out.flat.len().saturating_add(upcoming);
        if needed > self.checkpoint { self.make_room(needed) } else { Ok(()) }
    }

    /// Checks the limit, and grows the buffer. Allocation can fail while memory is free, as under
    /// `ulimit -v`.
    #[cold]
    fn make_room(&mut self, needed: usize) -> Outcome {
        if needed > self.limit {
            return Err(REPLY_TOO_LARGE);
        }
        if let Some(flush) = self.flush {
            if self.out.flat.len() > CHUNK - SLACK {
                flush(self.out)?;
            }
            self.out.flat.reserve_exact((CHUNK + SLACK).saturating_sub(self.out.flat.len()));
            self.checkpoint = CHUNK;
            return Ok(());
        }
        let flat = &mut self.out.flat;
        if needed + SLACK > flat.capacity() {
            let wanted = (2 * needed).min(self.limit).max(needed + needed / 8) + SLACK;
            flat.try_reserve_exact(wanted - flat.len()).map_err(|_| REPLY_TOO_LARGE)?;
        }
        self.checkpoint = self.limit.min(flat.capacity() - SLACK);
        Ok(())
    }
}

/// Line breaks become spaces, so that quoted input cannot forge a reply.
fn on_one_line(text: &[u8]) -> impl Iterator<Item = u8> {
    text.iter().map(|byte| if matches!(byte, b'\r' | b'\n') { b' ' } else { *byte })
}
