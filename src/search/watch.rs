//! How a query that runs in steps learns of the writes between them.
//!
//! While it is still finding its matches, it needs only the ids of the documents that change, and
//! looks at those again. From the instant at which it has them all, it needs the documents as they
//! were then, so each is kept for it before its first change.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use super::fields::SortValue;
use super::index::Index;
use super::{DocId, DocSet};
use crate::types::Entry;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Interest {
    #[default]
    Changes,
    OldValues,
    /// A cursor may last for hours, so it reads documents as they are, and skips those that went.
    Removals,
}

pub(super) struct KeptDocument {
    pub key: Vec<u8>,
    pub order: u64,
    pub payload: Option<Box<[u8]>>,
    pub sort_values: Vec<Option<SortValue<'static>>>,
    /// `None` while the key itself is unchanged, as when a scan has indexed it again.
    pub entry: Option<Entry>,
}

#[derive(Default)]
pub(super) struct Watch {
    pub interest: Interest,
    pub changed: DocSet,
    pub kept: BTreeMap<DocId, KeptDocument>,
    pub removed: DocSet,
}

/// A query's end of a watch. Only the executor ever takes the lock.
#[derive(Default)]
pub(super) struct WatchHandle(Arc<Mutex<Watch>>);

impl WatchHandle {
    pub fn lock(&self) -> MutexGuard<'_, Watch> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// An index's ends of them. A query that is dropped need not say so.
#[derive(Default)]
pub(super) struct Watchers(Vec<Weak<Mutex<Watch>>>);

impl Watchers {
    pub fn add(&mut self, handle: &WatchHandle) {
        self.prune();
        self.0.push(Arc::downgrade(&handle.0));
    }

    pub fn prune(&mut self) {
        self.0.retain(|watch| watch.strong_count() > 0);
    }

    fn for_each(&self, mut visit: impl FnMut(&mut Watch)) {
        self.0.iter().filter_map(Weak::upgrade).for_each(|it| visit(&mut WatchHandle(it).lock()));
    }

    /// Call it before the index changes a document.
    pub fn note_change(&self, doc: DocId, index: &Index) {
        self.for_each(|watch| watch.note_change(doc, index));
    }

    pub fn note_removal(&self, doc: DocId) {
        self.for_each(|watch| {
            _ = watch.interest == Interest::Removals && watch.removed.insert(doc)
        });
    }

    /// Call it before the keyspace changes a key.
    pub fn keep(&self, entry: &mut Entry, index: &Index) {
        self.for_each(|watch| {
            if watch.interest == Interest::OldValues
                && let Some(doc) = index.keys.id(entry.key())
            {
                watch.note_change(doc, index);
                if let Some(kept) = watch.kept.get_mut(&doc).filter(|it| it.key == entry.key()) {
                    kept.entry.get_or_insert_with(|| entry.share());
                }
            }
        });
    }
}

impl Watch {
    fn note_change(&mut self, doc: DocId, index: &Index) {
        if self.interest != Interest::Removals
            && self.changed.insert(doc)
            && self.interest == Interest::OldValues
            && index.documents.get(doc).is_some()
        {
            let sort_values = index.fields.iter().map(|it| Some(it.sort_value(doc)?.into_owned()));
            let kept = KeptDocument {
                key: index.keys.name(doc).into(),
                order: index.order(doc),
                payload: index.payloads.get(doc).cloned(),
                sort_values: sort_values.collect(),
                entry: None,
            };
            self.kept.insert(doc, kept);
        }
    }
}
