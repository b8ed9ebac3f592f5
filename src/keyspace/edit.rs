//! The guard through which a command changes a value that is not a string.

use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};

use super::db::ValueFeatures;
use super::sizes::SizeClass;
use super::{Event, Free, Keyspace};
use crate::resp::{Error, Outcome};
use crate::types::{Entry, Key, Position, Stored};

/// Write access to a collection. Dropping it does the bookkeeping: if the collection was borrowed
/// mutably the change is recorded, and if it is left empty its key is deleted.
///
/// Check arguments before the first mutable use, and end with [`Self::changed_if`] where a
/// mutable use may turn out to change nothing.
pub struct Edit<'a, T: Stored> {
    keyspace: &'a mut Keyspace,
    key: Key<'a>,
    position: Position,
    /// What the change is announced as.
    pub event: Event,
    /// How many changes it counts as towards the `save` rules. With none it is not propagated.
    pub changes: usize,
    further_events: Vec<Event>,
    created: bool,
    changed: bool,
    quiet: bool,
    /// What the database has counted of the value, as it was before the edit.
    features: ValueFeatures,
    size: Option<usize>,
    collection: PhantomData<T>,
}

impl Keyspace {
    #[inline]
    pub fn edit<'a, T: Stored>(
        &'a mut self,
        key: Key<'a>,
        event: Event,
    ) -> Outcome<Option<Edit<'a, T>>> {
        self.locate(key).map(|position| self.open(key, position, event, false)).transpose()
    }

    /// Like [`Self::edit`], starting from an empty collection if the key is missing.
    #[inline]
    pub fn edit_or_create<'a, T: Stored + Default>(
        &'a mut self,
        key: Key<'a>,
        event: Event,
    ) -> Outcome<Edit<'a, T>> {
        let found = self.locate(key);
        let position = found
            .unwrap_or_else(|| self.add(key, Entry::from_object(&key, T::default().into(), None)));
        self.open(key, position, event, found.is_none())
    }

    #[inline]
    fn open<'a, T: Stored>(
        &'a mut self,
        key: Key<'a>,
        position: Position,
        event: Event,
        created: bool,
    ) -> Outcome<Edit<'a, T>> {
        let facts = self.update(position, |entry| {
            entry.object().and_then(T::of).map(|found| (ValueFeatures::of(found), found.size()))
        });
        let (features, size) = facts.ok_or(Error::WRONG_TYPE)?;
        let further_events = Vec::new();
        Ok(Edit {
            keyspace: self,
            key,
            position,
            event,
            changes: 1,
            further_events,
            created,
            changed: false,
            quiet: false,
            size,
            features,
            collection: PhantomData,
        })
    }
}

impl<T: Stored> Edit<'_, T> {
    /// Ends the edit, saying whether anything really changed.
    #[inline]
    pub fn changed_if(mut self, changed: bool) {
        self.changed = changed;
    }

    /// Ends the edit, saying how many elements really changed.
    pub fn changed_by(mut self, changes: usize) {
        (self.changed, self.changes) = (changes > 0, changes);
    }

    /// The rest of the keyspace, to be read beside the value.
    pub fn keyspace(&self) -> &Keyspace {
        self.keyspace
    }

    /// Whether the key did not exist before this edit.
    pub fn is_new(&self) -> bool {
        self.created
    }

    /// Announces another event after the main one.
    pub fn also(&mut self, event: Event) {
        self.further_events.push(event);
    }

    /// Logs and announces the change without disturbing those who watch, track or wait on the
    /// key. It is for state beside the data, such as a stream's consumer groups.
    pub fn quietly(&mut self) {
        self.quiet = true;
    }

    /// Frees a large part that was cut out of the collection, off this thread if it is worth it.
    pub fn discard(&mut self, part: impl Send + 'static, allocations: usize) {
        self.keyspace.garbage.discard(part, allocations, Free::Promptly);
    }

    fn announce(&mut self) {
        let (keyspace, key) = (&mut *self.keyspace, self.key);
        if self.created {
            keyspace.notify(key, Event::NEW);
        }
        keyspace.note_modification(key);
        keyspace.journal.writes += self.changes as u64;
        if self.quiet {
            keyspace.notify(key, self.event);
        } else {
            keyspace.journal.modified(keyspace.selected, &key, self.event);
        }
        self.further_events.iter().for_each(|event| keyspace.notify(key, *event));
    }
}

impl<T: Stored> Deref for Edit<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        let entry = self.keyspace.current().table.at(self.position);
        entry.object().and_then(T::of).expect("the type was checked on opening")
    }
}

impl<T: Stored> DerefMut for Edit<'_, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        self.changed = true;
        let entry = self.keyspace.current_mut().table.at_mut(self.position);
        entry.object_mut().and_then(T::of_mut).expect("the type was checked on opening")
    }
}

impl<T: Stored> Drop for Edit<'_, T> {
    #[inline]
    fn drop(&mut self) {
        if self.changed {
            self.announce();
        }
        let entry = self.keyspace.current().table.at(self.position);
        if entry.is_being_captured() {
            self.keyspace.collect_set_aside(self.position, entry.address());
        }
        let features = ValueFeatures::of(&**self);
        self.keyspace.current_mut().note_change(self.position, self.features, features);
        let [old, new] = [self.size, self.size()].map(|size| SizeClass::new(T::KIND, size));
        self.keyspace.current_mut().sizes.count(old, new);
        if self.should_delete_key() || (self.created && !self.changed) {
            let entry = self.keyspace.unlink(self.position);
            self.keyspace.discard_entry(entry, Free::Promptly);
            if self.changed {
                self.keyspace.notify(self.key, Event::DEL);
            }
        } else if features.has_timed_parts {
            self.keyspace.current_mut().table.note_due(self.position);
        }
    }
}
