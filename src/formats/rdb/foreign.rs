//! What a file holds of modules that Troupe lacks. It is refused by name, or dropped and counted.

use std::collections::BTreeMap;

use crate::codec::rdb::ModuleId;
use crate::codec::{DecodeError, DecodeResult, ensure};

/// More types than this are damage. A Redis with every known module has under 30.
const MAX_TYPES: usize = 256;

#[derive(Clone, Copy)]
pub(super) enum Record {
    Key,
    /// Data of the module as a whole, such as the definitions of its indexes.
    Global,
}

pub struct ForeignData {
    may_drop: bool,
    /// For each type's name, the dropped records of each kind.
    dropped: BTreeMap<String, [u64; 2]>,
}

impl ForeignData {
    pub(super) fn new(may_drop: bool) -> Self {
        Self { may_drop, dropped: BTreeMap::new() }
    }

    pub(super) fn drop_or_refuse(&mut self, id: ModuleId, record: Record) -> DecodeResult {
        if !self.may_drop {
            let what = ["a value", "the global data"][record as usize];
            return Err(DecodeError::new(format_args!(
                "Troupe cannot hold {what} of the module type {id}. \
                 With 'drop-unknown-module-data yes', the rest loads without it"
            )));
        }
        self.dropped.entry(id.to_string()).or_default()[record as usize] += 1;
        ensure(self.dropped.len() <= MAX_TYPES, "there are too many module types")
    }

    /// A line for the log about each type that was dropped.
    pub fn report(&self) -> impl Iterator<Item = String> {
        self.dropped.iter().map(|(name, [keys, global])| {
            format!(
                "Dropped the data of the module type {name}. Keys: {keys}, global records: {global}"
            )
        })
    }
}
