//! Encodes rows as they come, and puts them into a reply.

use std::collections::BTreeSet;
use std::mem;

use super::memory::Memory;
use crate::resp::{Mark, Outcome, Output, Protocol, Reply};
use crate::search::value::{List, Value, number_text, whole};

const CHUNK: usize = 256 * 1024;
/// So many values are encoded between two looks at the clock.
const BATCH: usize = 64;

/// Whose reply it is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Shape {
    Aggregate,
    /// FT.AGGREGATE with FORMAT EXPAND, where numbers are not strings.
    Expanded,
    Hybrid,
    ExpandedHybrid,
}

impl Shape {
    fn is_hybrid(self) -> bool {
        matches!(self, Self::Hybrid | Self::ExpandedHybrid)
    }

    fn is_expanded(self) -> bool {
        matches!(self, Self::Expanded | Self::ExpandedHybrid)
    }
}

pub struct RowWriter {
    shape: Shape,
    pub protocol: Protocol,
    pub rows: usize,
    /// No buffer grows large, as it would be copied in one go.
    chunks: Vec<Output>,
    open: Output,
    /// The lists that the current row is inside, each with the place of its next item.
    lists: Vec<(List, usize)>,
    /// Lists that would take too long to free here.
    spent: Vec<List>,
    held: usize,
}

impl RowWriter {
    pub fn new(shape: Shape, protocol: Protocol) -> Self {
        let (chunks, open, lists, spent) = Default::default();
        Self { shape, protocol, rows: 0, chunks, open, lists, spent, held: 0 }
    }

    pub fn is_within_row(&self) -> bool {
        !self.lists.is_empty()
    }

    fn has_envelopes(&self) -> bool {
        self.protocol == Protocol::Resp3 && !self.shape.is_hybrid()
    }

    /// `properties` has names and values in turn.
    pub fn start_row(&mut self, properties: Vec<Value>) -> Outcome {
        let has_envelope = self.has_envelopes();
        let mut reply = Reply::new(&mut self.open, self.protocol);
        if has_envelope {
            reply.raw(b"%2\r\n+extra_attributes\r\n")?;
        }
        reply.map(properties.len() / 2)?;
        self.lists.push((properties.into(), 0));
        self.rows += 1;
        Ok(())
    }

    pub fn continue_row(&mut self, memory: &mut Memory) -> Outcome {
        const LONG: usize = 16 * 1024;
        let (start, has_envelope) = (self.open.mark(), self.has_envelopes());
        let mut reply = Reply::new(&mut self.open, self.protocol);
        for _ in 0..BATCH {
            let Some((list, next)) = self.lists.last_mut() else { break };
            let Some(value) = list.get(mem::replace(next, *next + 1)) else {
                self.spent.extend(self.lists.pop().map(|it| it.0).filter(|it| it.len() >= LONG));
                continue;
            };
            let inner = write(value, self.shape, &mut reply)?;
            self.lists.extend(inner.map(|list| (list, 0)));
        }
        if has_envelope && self.lists.is_empty() {
            reply.raw(b"+values\r\n*0\r\n")?;
        }
        let bytes = self.open.len_since(start);
        if self.open.len_since(Mark::default()) >= CHUNK {
            self.open.shrink_to_fit();
            self.chunks.push(mem::take(&mut self.open));
        }
        memory.hold(bytes).map(|()| self.held += bytes)
    }

    /// Replies with the rows so far, and starts afresh. `nanos` is the time that FT.HYBRID reports.
    pub fn reply(
        &mut self,
        reply: &mut Reply,
        (total, nanos): (usize, u64),
        warnings: &BTreeSet<String>,
        memory: &mut Memory,
    ) -> Outcome {
        while self.is_within_row() {
            self.continue_row(memory)?;
        }
        let has_warnings = self.shape.is_hybrid() || reply.is_resp3();
        if !has_warnings {
            reply.array(1 + self.rows)?;
            reply.int(total)?;
        } else if self.shape.is_hybrid() {
            reply.map(4)?;
            reply.status("total_results").and_then(|()| reply.int(total))?;
        } else {
            let format = if self.shape.is_expanded() { "EXPAND" } else { "STRING" };
            reply.map(5)?;
            reply.status("attributes").and_then(|()| reply.array(0))?;
            reply.status("total_results").and_then(|()| reply.int(total))?;
            reply.status("format").and_then(|()| reply.status(format))?;
        }
        if has_warnings {
            reply.status("results").and_then(|()| reply.array(self.rows))?;
        }
        for chunk in self.chunks.drain(..).chain([mem::take(&mut self.open)]) {
            reply.output().append_shared(chunk);
        }
        if has_warnings {
            reply.status(if self.shape.is_hybrid() { "warnings" } else { "warning" })?;
            reply.array(warnings.len())?;
            warnings.iter().try_for_each(|warning| reply.status(warning))?;
        }
        if self.shape.is_hybrid() {
            reply.status("execution_time").and_then(|()| reply.double(nanos as f64 / 1e6))?;
        }
        self.rows = 0;
        memory.release(mem::take(&mut self.held));
        Ok(())
    }
}

/// Of a list it writes only the header, and gives the items.
fn write(value: &Value, shape: Shape, reply: &mut Reply) -> Outcome<Option<List>> {
    match value.shown() {
        Value::Null => reply.null()?,
        Value::Number(number) => match (whole(*number), shape.is_expanded()) {
            (Some(whole), true) => reply.int(whole)?,
            (None, true) => reply.double(*number)?,
            (Some(whole), false) => reply.bulk_int(whole)?,
            (None, false) => reply.bulk(&number_text(*number))?,
        },
        Value::String(text) => reply.bulk(text.blob())?,
        Value::Map(list) => return reply.map(list.len() / 2).map(|()| Some(list.clone())),
        Value::Array(list) | Value::Selection(list) => {
            return reply.array(list.len()).map(|()| Some(list.clone()));
        }
    }
    Ok(None)
}

/// Writes it whole, in one go.
pub fn write_value(value: &Value, shape: Shape, reply: &mut Reply) -> Outcome {
    let items = write(value, shape, reply)?;
    items.iter().flat_map(|it| it.iter()).try_for_each(|item| write_value(item, shape, reply))
}
