//! The indexes that span a database's keys.
//!
//! They belong to the [`super::Db`], which reports here each value that comes, goes or changes its
//! [`crate::types::DataType::index_stamp`]. So they follow every deletion, expiry, eviction, move
//! and load with no help from the commands, and go with the database when it is flushed or swapped.
//! A value whose stamp is 0 never gets here.

use crate::types::time_series::{LabelIndex, TimeSeries};
use crate::types::{Entry, Stored};

#[derive(Default)]
pub struct Indexes {
    pub labels: LabelIndex,
}

impl Indexes {
    #[cold]
    pub(super) fn remove(&mut self, key: &[u8]) {
        self.labels.remove(key);
    }

    #[cold]
    pub(super) fn insert(&mut self, entry: &mut Entry) {
        let key = entry.key().to_vec();
        let Some(series) = entry.object_mut().and_then(TimeSeries::of_mut) else { return };
        // It is a copy, or restored under another name. The rules stay with the original.
        if series.key() != key {
            series.set_key(&key);
            series.forget_rules();
        }
        self.labels.insert(series.labels());
    }
}
