//! How an index is used, which decides when a temporary one ends.

use std::ops::Range;

use super::DocId;
use super::index::Index;

#[derive(Default)]
pub struct Usage {
    /// The commands that have named it.
    pub count: u64,
    /// The queries in each dialect.
    pub dialects: [u64; 4],
    /// Whether it is being dropped with its documents, and which of those are left.
    pub is_dropping: bool,
    pub undeleted: Option<Range<DocId>>,
    /// The sum of its uses and changes, and the Unix millisecond since which that has stood still.
    idle: Option<(u64, i64)>,
}

impl Index {
    /// Whether it is temporary, and its time is up. Call it regularly: that is how use is noticed.
    pub fn has_idled(&mut self, now: i64) -> bool {
        let Some(seconds) = self.definition().idle_seconds else { return false };
        let activity = self.usage.count + self.version;
        self.usage.idle.take_if(|(seen, _)| *seen != activity);
        let (_, since) = *self.usage.idle.get_or_insert((activity, now));
        self.scan.is_none() && (now - since).max(0) as u64 / 1000 >= seconds
    }

    /// For a replica, which does not see its master's queries.
    pub fn leave_ending_to_master(&mut self) {
        (self.usage.idle, self.usage.is_dropping, self.usage.undeleted) = (None, false, None);
    }
}
