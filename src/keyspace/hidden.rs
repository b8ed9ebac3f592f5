//! The slots whose keys are here but are not served: those that are being imported or trimmed.
//!
//! Routing keeps clients from naming such keys, and the commands that list keys leave them out. An
//! import's keys must also stay exactly as its source has them, so they neither expire nor are evicted.

use std::mem;
use std::sync::Arc;

use super::Keyspace;
use crate::cluster::SlotSet;
use crate::settings::EventClasses;
use crate::types::{SLOTS, slot_of};

/// Some slots, or none. Asking about a key then costs nothing.
#[derive(Clone, Default)]
pub struct SlotFilter(Option<Arc<SlotSet>>);

impl SlotFilter {
    pub(super) fn of(slots: Option<Arc<SlotSet>>) -> Self {
        Self(slots)
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    pub fn has_slot(&self, slot: u16) -> bool {
        self.0.as_ref().is_some_and(|slots| slots.contains(slot))
    }

    #[inline]
    pub fn has_key(&self, key: &[u8]) -> bool {
        self.0.as_ref().is_some_and(|slots| slots.contains(slot_of(key)))
    }

    pub(super) fn slots(&self) -> impl Iterator<Item = u16> {
        self.0.iter().flat_map(|slots| slots.iter())
    }
}

#[derive(Default)]
pub(super) struct Import {
    pub slots: SlotFilter,
    /// Some of its keys have been flushed.
    pub is_damaged: bool,
    /// One of its commands is running.
    is_applying: bool,
    /// What a snapshot tells replicas of it.
    description: Option<String>,
    /// What the snapshot that was loaded last has told of the master's imports.
    loaded: Vec<String>,
}

impl Keyspace {
    #[inline]
    pub fn hidden(&self) -> &SlotFilter {
        &self.hidden
    }

    pub fn hide_slots(&mut self, slots: SlotSet) {
        self.hidden = SlotFilter((!slots.is_empty()).then(|| Arc::new(slots)));
    }

    pub fn reveal_slot(&mut self, slot: u16) {
        self.hidden.0.iter_mut().for_each(|slots| _ = Arc::make_mut(slots).set(slot, false));
    }

    /// The keys of the selected database that are not hidden.
    pub fn visible_len(&self) -> usize {
        let db = self.current();
        db.len() - self.hidden.slots().map(|slot| db.count_in_slot(slot)).sum::<usize>()
    }

    /// For when nearly all keys are hidden: one from a random slot that is not.
    pub(super) fn random_visible_key(&mut self, rng: &mut fastrand::Rng) -> Option<&[u8]> {
        let is_filled = |slot: &u16| self.current().count_in_slot(*slot) > 0;
        let visible = (0..SLOTS as u16).filter(|slot| !self.hidden.has_slot(*slot));
        let slot = rng.choice(visible.filter(is_filled).collect::<Vec<_>>())?;
        let from = Some(rng.u32(..));
        let from =
            from.filter(|from| self.current_mut().entries_in_slot(slot, *from).next().is_some());
        self.current_mut().entries_in_slot(slot, from.unwrap_or(0)).next().map(|(_, it)| it.key())
    }

    /// Names the slots that are being imported, with the import's description, or none.
    pub fn protect_import(&mut self, import: Option<(Arc<SlotSet>, String)>) {
        let (slots, description) = import.unzip();
        self.import = Import { slots: SlotFilter(slots), description, ..Import::default() };
    }

    pub fn import_description(&self) -> Option<String> {
        self.import.description.clone()
    }

    pub fn note_loaded_imports(&mut self, descriptions: Vec<String>) {
        self.import.loaded = descriptions;
    }

    pub fn take_loaded_imports(&mut self) -> Vec<String> {
        mem::take(&mut self.import.loaded)
    }

    pub fn is_import_damaged(&self) -> bool {
        self.import.is_damaged
    }

    /// Runs commands of an import's source. As for a master's, nothing expires. They publish no
    /// notifications, since for clients the keys are still on the source.
    pub fn apply_import<R>(&mut self, apply: impl FnOnce(&mut Self) -> R) -> R {
        let classes = mem::replace(&mut self.journal.classes, EventClasses::empty());
        (self.is_replaying, self.import.is_applying) = (true, true);
        let result = apply(self);
        (self.is_replaying, self.import.is_applying) = (false, false);
        self.journal.classes = classes;
        result
    }

    /// Whether the running write is new to this shard, and so not yet in any log or stream of its own.
    #[inline]
    pub fn is_new_write(&self) -> bool {
        !self.is_replaying || self.import.is_applying
    }

    /// The classes of events that are published.
    #[inline]
    pub fn notified_classes(&self) -> EventClasses {
        self.journal.classes
    }
}
