//! Values as replies: as JSON text, and as RESP.

use std::cell::Cell;

use crate::commands::prelude::*;
use crate::resp::{REPLY_TOO_LARGE, put_header};
use crate::types::json::{Number, Style, TextWriter, ValueRef, View};

/// With more text than this a read moves to the reader: about a millisecond's work.
const INLINE_TEXT: usize = 256 * 1024;
/// Longer text is written twice, first only to be measured, so that it need not be held whole.
const BUFFERED_TEXT: usize = 4 << 20;
const PORTION: usize = 64 * 1024;
const MAX_TEXT: usize = 2 << 30;

/// Replies with the text that `write` writes.
#[inline]
pub fn text(
    reply: &mut Reply,
    style: Style,
    write: &dyn Fn(&mut TextWriter<Error>) -> Outcome,
) -> Outcome {
    let (buffered, most) =
        if reply.may_offload() { (INLINE_TEXT, 0) } else { (BUFFERED_TEXT, MAX_TEXT) };
    let spilled = Cell::new(0);
    let measure = &mut |portion: &[u8]| {
        spilled.set(spilled.get() + portion.len());
        if spilled.get() > most { Err(REPLY_TOO_LARGE) } else { Ok(()) }
    };
    let mut writer = TextWriter::new(style, buffered, measure);
    write(&mut writer)?;
    if spilled.get() == 0 {
        return reply.bulk(&writer.text);
    }
    let mut header = Vec::new();
    put_header(&mut header, b'$', spilled.get() + writer.text.len());
    drop(writer);
    reply.raw(&header)?;
    let send = &mut |portion: &[u8]| reply.raw(portion);
    let mut writer = TextWriter::new(style, PORTION, send);
    write(&mut writer)?;
    let rest = writer.text;
    reply.raw(&rest)?;
    reply.raw(b"\r\n")
}

pub fn number(reply: &mut Reply, number: Number) -> Outcome {
    match number {
        Number::Int(value) => reply.int(value),
        other => reply.double(other.to_f64()),
    }
}

/// The form of JSON.RESP, in which a container is an array that begins with its bracket.
pub fn bracketed(reply: &mut Reply, value: ValueRef) -> Outcome {
    match value.view() {
        View::Bool(value) => reply.status(if value { "true" } else { "false" }),
        View::Array(len) => {
            reply.array(1 + len)?;
            reply.status("[")?;
            value.values().try_for_each(|element| bracketed(reply, element))
        }
        View::Object(len) => {
            reply.array(1 + 2 * len)?;
            reply.status("{")?;
            value
                .items()
                .try_for_each(|(name, it)| reply.bulk(name).and_then(|()| bracketed(reply, it)))
        }
        _ => expanded(reply, value),
    }
}

/// In RESP3's own types.
fn expanded(reply: &mut Reply, value: ValueRef) -> Outcome {
    match value.view() {
        View::Null => reply.null(),
        View::Bool(value) => reply.boolean(value),
        View::Number(value) => number(reply, value),
        View::String(text) => {
            // A streamed reply can pause between the portions.
            let mut header = Vec::new();
            put_header(&mut header, b'$', text.len());
            reply.raw(&header)?;
            text.chunks(PORTION).try_for_each(|portion| reply.raw(portion))?;
            reply.raw(b"\r\n")
        }
        View::Array(len) => {
            reply.array(len)?;
            value.values().try_for_each(|element| expanded(reply, element))
        }
        View::Object(len) => {
            reply.map(len)?;
            value
                .items()
                .try_for_each(|(name, it)| reply.bulk(name).and_then(|()| expanded(reply, it)))
        }
    }
}

/// What the option FORMAT asks for.
#[derive(Clone, Copy, PartialEq)]
pub enum Format {
    Text,
    /// Strings and containers as text, and the rest in RESP3's types.
    ExpandScalars,
    Expand,
}

impl Format {
    /// `text` is the command's keyword for [`Self::Text`].
    pub fn parse(args: &mut Args, text: &str) -> Outcome<Self> {
        args.one_of(&[
            (text, Self::Text),
            ("EXPAND1", Self::ExpandScalars),
            ("EXPAND", Self::Expand),
        ])
        .map_err(|_| Error::fixed("ERR wrong reply format"))
    }

    pub fn check_protocol(reply: &Reply) -> Outcome {
        const IN_RESP2: Error = Error::fixed("ERR FORMAT argument is not supported on RESP2");
        if reply.is_resp3() { Ok(()) } else { Err(IN_RESP2) }
    }

    pub fn reply(self, reply: &mut Reply, style: Style, value: ValueRef) -> Outcome {
        match (self, value.view()) {
            (Self::Expand, _)
            | (Self::ExpandScalars, View::Null | View::Bool(_) | View::Number(_)) => {
                expanded(reply, value)
            }
            _ => text(reply, style, &|out| out.value(value)),
        }
    }
}
