//! Writes values.
//!
//! Sets, hashes and sorted sets are written as plain runs of strings at any size, from which each
//! server builds the form that its own settings ask for.

mod stream;

use std::io::{self, Write};
use std::iter;

use super::codes::{form, node};
use super::listpack::Listpack;
use super::sink::Sink;
use crate::types::sorted_set::{Order, SortedSet};
use crate::types::{Collection, End, Entry, Hash, List, NEVER, Set, Value};

/// Redis keeps a list's nodes as it finds them, so they are of the size that it would choose.
const NODE_BYTES: usize = 8 * 1024 - 7;

pub fn form_of(entry: &Entry) -> u8 {
    match entry.object() {
        None => form::STRING,
        Some(Value::List(_)) => form::LIST_OF_NODES,
        Some(Value::Set(_)) => form::SET,
        Some(Value::SortedSet(_)) => form::ZSET,
        Some(Value::Hash(hash)) if hash.due() == NEVER => form::HASH,
        Some(Value::Hash(_)) => form::TIMED_HASH,
        Some(Value::Stream(_)) => form::STREAM_3,
    }
}

pub struct Encoder<W> {
    pub sink: Sink<W>,
    listpack: Listpack,
}

impl<W: Write> Encoder<W> {
    pub fn new(sink: Sink<W>) -> Self {
        Self { sink, listpack: Listpack::default() }
    }

    /// Writes the value in the form that [`form_of`] names.
    pub fn value(&mut self, entry: &Entry) -> io::Result<()> {
        match entry.object() {
            None => self.sink.string(&entry.string().expect("not an object")),
            Some(Value::List(list)) => self.list(list),
            Some(Value::Set(set)) => self.set(set),
            Some(Value::SortedSet(set)) => self.sorted_set(set),
            Some(Value::Hash(hash)) => self.hash(hash),
            Some(Value::Stream(stream)) => self.stream(stream),
        }
    }

    fn list(&mut self, list: &List) -> io::Result<()> {
        self.sink.count(node_lengths(list).count());
        let mut elements = list.iter(End::Front);
        for len in node_lengths(list) {
            let first = elements.next().expect("a node is not empty");
            if Listpack::size_bound(first) > NODE_BYTES {
                self.sink.number(node::ONE_ELEMENT);
                first.with_text(|text| self.sink.string(&text))?;
                continue;
            }
            self.listpack.start();
            self.listpack.extend(iter::once(first).chain(elements.by_ref().take(len - 1)));
            self.sink.number(node::LISTPACK);
            self.sink.string(self.listpack.finish())?;
        }
        Ok(())
    }

    fn set(&mut self, set: &Set) -> io::Result<()> {
        self.sink.count(set.len());
        set.iter().try_for_each(|member| self.sink.string(&member))
    }

    fn sorted_set(&mut self, set: &SortedSet) -> io::Result<()> {
        self.sink.count(set.len());
        // Redis's skip list loads fastest from the top down.
        set.walk(0..set.len(), Order::Descending, |name, score| {
            self.sink.string(name)?;
            self.sink.bytes(&score.to_le_bytes());
            Ok(())
        })
    }

    fn hash(&mut self, hash: &Hash) -> io::Result<()> {
        // Deadlines count from 1 at the earliest of them, and 0 is none.
        let earliest = (hash.due() != NEVER)
            .then(|| hash.iter().filter_map(|field| field.deadline).min().unwrap_or(0));
        earliest.inspect(|earliest| self.sink.millis(*earliest));
        self.sink.count(hash.len());
        hash.iter().try_for_each(|field| {
            if let Some(earliest) = earliest {
                self.sink.number(field.deadline.map_or(0, |at| at.abs_diff(earliest) + 1));
            }
            self.sink.string(field.name)?;
            self.sink.string(&field.value)
        })
    }
}

/// How many elements go into each node. One that is too large for a listpack stands alone.
fn node_lengths(list: &List) -> impl Iterator<Item = usize> {
    let mut sizes = list.iter(End::Front).map(Listpack::size_bound).peekable();
    iter::from_fn(move || {
        let (mut total, mut len) = (sizes.next()?, 1);
        while let Some(size) = sizes.next_if(|size| total + size <= NODE_BYTES) {
            (total, len) = (total + size, len + 1);
        }
        Some(len)
    })
}
