//! Removed values that are too large to free on the executor, on their way to another thread.

use super::Db;
use crate::search::index::Index;
use crate::types::Entry;

/// How eagerly a removed value's memory must come back.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Free {
    /// Before the reply, unless that would stall the executor.
    Promptly,
    /// In the background, unless the hand-over would cost more than the work.
    Lazily,
}

impl Free {
    pub fn lazily_if(lazy: bool) -> Self {
        if lazy { Self::Lazily } else { Self::Promptly }
    }

    /// The command by which a replica frees in the same way.
    pub fn command(self) -> &'static str {
        match self {
            Self::Promptly => "DEL",
            Self::Lazily => "UNLINK",
        }
    }

    /// The most allocations that the executor frees itself.
    fn inline_effort(self) -> usize {
        match self {
            Self::Promptly => 8192,
            Self::Lazily => 64,
        }
    }
}

/// Values on their way to be dropped on another thread.
#[derive(Default)]
pub struct Garbage {
    heap: Vec<Box<dyn Send>>,
    objects: usize,
}

impl Garbage {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.heap.is_empty()
    }

    /// The number of keys' values.
    pub fn objects(&self) -> usize {
        self.objects
    }

    #[inline]
    pub(super) fn discard_entry(&mut self, entry: Entry, free: Free) {
        let effort = entry.free_effort();
        self.discard(entry, effort, free);
    }

    /// Drops any one value, or part of one, that holds about `effort` allocations.
    #[inline]
    pub fn discard(&mut self, value: impl Send + 'static, effort: usize, free: Free) {
        if effort > free.inline_effort() {
            self.heap.push(Box::new(value));
            self.objects += 1;
        }
    }

    pub(super) fn discard_db(&mut self, db: Db, free: Free) {
        let limit = if free == Free::Lazily { 0 } else { free.inline_effort() };
        if db.len() > limit
            || db.catalog.iter().map(Index::free_effort).sum::<usize>() > limit
            || db.len() + db.entries().map(Entry::free_effort).sum::<usize>() > limit
        {
            self.objects += db.len();
            self.heap.push(Box::new(db));
        }
    }
}
