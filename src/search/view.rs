//! What a query sees of its documents, once it has its matches.

use std::cell::Cell;
use std::time::Duration;

use super::DocId;
use super::fields::SortValue;
use super::index::Index;
use super::schema::{Definition, FieldId};
use super::source::Source;
use super::watch::{KeptDocument, Watch};
use crate::types::{Entry, Key, Table};

/// How long a step of a query, or of work on an index, may take.
pub const STEP: Duration = Duration::from_millis(1);

/// When a step has to end.
pub struct Deadline<'a> {
    /// Monotonic nanoseconds.
    clock: &'a dyn Fn() -> u64,
    end: u64,
    calls: Cell<u32>,
}

impl<'a> Deadline<'a> {
    pub fn new(clock: &'a dyn Fn() -> u64, budget: Duration) -> Self {
        Self { clock, end: clock().saturating_add(budget.as_nanos() as u64), calls: Cell::new(0) }
    }

    /// For a loop of quick turns: it reads the clock only now and then.
    #[inline]
    pub fn has_time(&self) -> bool {
        const CHECK_EVERY: u32 = 64;
        self.calls.set(self.calls.get().wrapping_add(1));
        !self.calls.get().is_multiple_of(CHECK_EVERY) || self.has_time_now()
    }

    pub fn has_time_now(&self) -> bool {
        self.nanos() < self.end
    }

    /// Adds the time that `work` takes to `total`, if there is one.
    #[inline]
    pub fn timed<T>(&self, total: Option<&mut u64>, work: impl FnOnce() -> T) -> T {
        let started = total.map(|total| (total, self.nanos()));
        let result = work();
        started.into_iter().for_each(|(total, started)| *total += self.nanos() - started);
        result
    }

    pub fn nanos(&self) -> u64 {
        (self.clock)()
    }
}

pub struct View<'a> {
    /// As it is now. The methods give documents as they were at the query's instant.
    pub index: &'a Index,
    pub deadline: &'a Deadline<'a>,
    /// The most bytes that the query may gather.
    pub room: usize,
    /// The query's instant, in Unix milliseconds.
    pub now: i64,
    pub(super) table: &'a Table<Entry>,
    pub(super) watch: Option<&'a Watch>,
}

impl<'a> View<'a> {
    #[inline]
    pub fn has_time(&self) -> bool {
        self.deadline.has_time()
    }

    pub fn definition(&self) -> &'a Definition {
        self.index.definition()
    }

    #[inline]
    fn kept(&self, doc: DocId) -> Option<&'a KeptDocument> {
        self.watch?.kept.get(&doc)
    }

    /// Whether a cursor has lost this document since its query. It must then be skipped.
    pub fn is_removed(&self, doc: DocId) -> bool {
        self.watch.is_some_and(|watch| watch.removed.contains(doc))
    }

    #[inline]
    pub fn key(&self, doc: DocId) -> &'a [u8] {
        self.kept(doc).map_or_else(|| self.index.keys.name(doc), |kept| &kept.key)
    }

    /// Of documents that rank the same, the one with the lower of these comes first.
    #[inline]
    pub fn order(&self, doc: DocId) -> u64 {
        self.kept(doc).map_or_else(|| self.index.order(doc), |kept| kept.order)
    }

    pub fn payload(&self, doc: DocId) -> Option<&'a [u8]> {
        let payload = self.kept(doc).map_or(self.index.payloads.get(doc), |it| it.payload.as_ref());
        payload.map(|payload| &**payload)
    }

    #[inline]
    pub fn sort_value(&self, doc: DocId, field: FieldId) -> Option<SortValue<'a>> {
        match self.kept(doc) {
            Some(kept) => kept.sort_values.get(field)?.as_ref().map(SortValue::borrowed),
            None => self.index.fields[field].sort_value(doc),
        }
    }

    pub fn source(&self, doc: DocId) -> Option<Source<'a>> {
        let kept = self.kept(doc).and_then(|kept| kept.entry.as_ref());
        let entry = kept.or_else(|| self.table.get(Key::new(self.key(doc))))?;
        Source::of(entry, self.definition().key_type, self.now)
    }
}
