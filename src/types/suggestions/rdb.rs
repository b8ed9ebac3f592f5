//! A dictionary in files and snapshots.
//!
//! Its RDB form is a count, and then each suggestion's text, score and payload, in any order. The
//! two strings end with a zero byte. Encoding 0 has no payloads.

use std::io::{self, BufRead};

use super::tree::{Node, Totals, Tree};
use super::{Dictionary, Suggestion};
use crate::codec::rdb::{ModuleId, RdbType, Source, Unsupported, ValueEncoder, Version};
use crate::codec::{CommandWriter, DecodeResult};
use crate::types::capture::{Fragment, Piece, ValueHeader};

pub const TYPE: RdbType = RdbType::Module(ModuleId::new(b"trietype0", 1));

pub fn read(source: &mut Source<impl BufRead>, rdb_type: RdbType) -> DecodeResult<Dictionary> {
    fn string(source: &mut Source<impl BufRead>) -> DecodeResult<&[u8]> {
        Ok(source.module_string()?.split_last().map_or(&[], |(_, string)| string))
    }
    let has_payloads = matches!(rdb_type, RdbType::Module(id) if id.version() > 0);
    let mut dictionary = Dictionary::default();
    for _ in 0..source.module_integer()? {
        let text = string(source)?.to_vec();
        // Redis lets infinities cancel out.
        let score = Some(source.module_double()? as f32).filter(|it| !it.is_nan()).unwrap_or(0.0);
        let payload = if has_payloads { string(source)? } else { &[] };
        let suggestion = Suggestion::new(&text, score, payload).filter(|_| !text.is_empty());
        dictionary.insert(suggestion.ok_or("a suggestion is empty or too long")?);
    }
    Ok(dictionary)
}

pub fn write_suggestions(tree: &Tree, out: &mut ValueEncoder) -> io::Result<()> {
    tree.try_for_each(&mut |suggestion| {
        out.sink.module_string(&[suggestion.text(), b"\0"].concat())?;
        out.sink.module_double(suggestion.score.into());
        out.sink.module_string(&[suggestion.payload(), b"\0"].concat())
    })
}

/// FT.SUGADD passes over a score of 0, but makes the key.
pub fn write_commands(tree: &Tree, out: &mut CommandWriter) -> io::Result<()> {
    if tree.totals.count == 0 {
        return out.start("FT.SUGADD").arg("").int(0).end();
    }
    tree.try_for_each(&mut |suggestion| {
        let (text, is_zero) = (suggestion.text(), suggestion.score == 0.0);
        let score = if is_zero { 1.0 } else { f64::from(suggestion.score) };
        out.start("FT.SUGADD").arg(text).arg(ryu::Buffer::new().format(score));
        match suggestion.payload() {
            [] => out.end()?,
            payload => out.arg("PAYLOAD").end_with(payload)?,
        }
        if is_zero { out.start("FT.SUGADD").arg(text).int(-1).arg("INCR").end() } else { Ok(()) }
    })
}

/// A snapshot takes a copy of the tree, so writes need set nothing aside. Its leaves are the pieces.
pub struct Unsaved {
    /// The next is the last.
    subtrees: Vec<Tree>,
    leaves_done: u32,
}

impl Unsaved {
    pub fn new(tree: Tree) -> Self {
        Self { subtrees: vec![tree], leaves_done: 0 }
    }

    /// See [`crate::types::DataType::capture`].
    pub fn capture(&mut self, out: &mut Fragment, effort: usize) -> bool {
        while out.effort() < effort
            && let Some(tree) = self.subtrees.pop()
        {
            if let Node::Branch(children) = &*tree.node {
                self.subtrees.extend(children.iter().rev().cloned());
            } else {
                let bytes = tree.totals.bytes;
                out.add_piece(self.leaves_done, tree, bytes);
                self.leaves_done += 1;
            }
        }
        self.subtrees.is_empty()
    }
}

impl ValueHeader for Totals {
    #[expect(clippy::misnamed_getters, reason = "it is saved a leaf at a time")]
    fn count(&self) -> usize {
        self.leaves
    }

    fn rdb_type(&self, _: Version) -> Result<RdbType, Unsupported> {
        Ok(TYPE)
    }

    fn write_rdb(&self, out: &mut ValueEncoder, _: Option<usize>) {
        out.sink.module_integer(self.count as u64);
    }
}

impl Piece for Tree {
    fn write_rdb(&self, out: &mut ValueEncoder, _: bool) -> io::Result<()> {
        write_suggestions(self, out)
    }

    fn write_commands(&self, out: &mut CommandWriter) -> io::Result<()> {
        write_commands(self, out)
    }
}
