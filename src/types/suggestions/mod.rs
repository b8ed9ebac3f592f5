//! A dictionary of strings that complete a prefix, each with a score: what `FT.SUGADD` makes.
//!
//! It is a copy-on-write [`tree`] in the order of the case-folded strings, so a prefix is a range
//! of it. Each subtree knows its best score, which lets [`complete`] look at little but the results.

mod complete;
mod rdb;
mod suggestion;
#[cfg(test)]
mod tests;
mod tree;

use std::io::{self, BufRead};

pub use complete::Completions;
pub use suggestion::{MAX_TEXT_BYTES, Suggestion};

use self::tree::Tree;
use super::capture::{Capturing, Fragment, ValueHeader};
use super::{DataType, Decoder, Defragmenter};
use crate::codec::rdb::{RdbType, ValueEncoder};
use crate::codec::{CommandWriter, DecodeResult};

/// A dictionary of up to this size is quick enough to save in one step.
const LARGEST_WHOLE: usize = 64 * 1024;

pub type Suggestions = Box<Dictionary>;

#[derive(Clone, Default)]
pub struct Dictionary {
    tree: Tree,
    /// The subtrees of a copy that the snapshot has not been given yet.
    unsaved: Capturing<rdb::Unsaved>,
}

impl Dictionary {
    pub fn count(&self) -> usize {
        self.tree.totals.count
    }

    pub fn get(&self, text: &[u8]) -> Option<&Suggestion> {
        self.tree.get(self.position(text)).filter(|found| found.text() == text)
    }

    /// Replaces the one that has the same text.
    pub fn insert(&mut self, suggestion: Suggestion) {
        let position = self.position(suggestion.text());
        if self.tree.get(position).is_some_and(|old| old.text() == suggestion.text()) {
            self.tree.edit(position, |leaf, index| leaf[index] = suggestion);
        } else {
            self.tree.edit(position, |leaf, index| leaf.insert(index, suggestion));
        }
    }

    pub fn remove(&mut self, text: &[u8]) -> bool {
        let position = self.position(text);
        let is_found = self.tree.get(position).is_some_and(|found| found.text() == text);
        if is_found {
            self.tree.edit(position, |leaf, index| _ = leaf.remove(index));
        }
        is_found
    }

    /// Where the text is, or would go.
    fn position(&self, text: &[u8]) -> usize {
        self.tree.partition_point(|other| suggestion::compare(other.text(), text).is_lt())
    }
}

impl DataType for Suggestions {
    const NAME: &'static str = "trietype0";
    const RDB_TYPES: &'static [RdbType] = &[rdb::TYPE];

    fn heap_bytes(&self, _: usize) -> usize {
        size_of::<Dictionary>() + self.tree.totals.bytes
    }

    fn read_rdb(input: &mut Decoder<impl BufRead>, rdb_type: RdbType) -> DecodeResult<Self> {
        rdb::read(&mut input.source, rdb_type).map(Box::new)
    }

    fn write_rdb(&self, out: &mut ValueEncoder) -> io::Result<()> {
        out.sink.module_integer(self.count() as u64);
        rdb::write_suggestions(&self.tree, out)
    }

    fn write_commands(&self, out: &mut CommandWriter) -> io::Result<()> {
        rdb::write_commands(&self.tree, out)
    }

    fn defragment(&mut self, cursor: usize, defragmenter: &mut Defragmenter) -> Option<usize> {
        if cursor == 0 {
            defragmenter.boxed(self);
        }
        let next = cursor + self.tree.defragment_leaf(cursor, defragmenter);
        (next < self.count()).then_some(next)
    }

    fn allocations(&self) -> usize {
        // A large payload takes as long to free as many small ones.
        1 + self.count() + self.tree.totals.bytes / 4096
    }

    fn begin_capture(&mut self, _: &mut Fragment) -> Option<Box<dyn ValueHeader>> {
        (self.tree.totals.bytes > LARGEST_WHOLE).then(|| {
            self.unsaved.0 = Some(Box::new(rdb::Unsaved::new(self.tree.clone())));
            Box::new(self.tree.totals) as _
        })
    }

    fn capture(&mut self, out: &mut Fragment, effort: usize) -> bool {
        self.unsaved.0.as_mut().expect("the capture has begun").capture(out, effort)
    }

    fn end_capture(&mut self) {
        self.unsaved.0 = None;
    }
}
