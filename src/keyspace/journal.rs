//! The list of changes to keys. The engine drains it after each command, and from it serves WATCH,
//! blocked clients, client-side caching and keyspace notifications.

use std::ops::Range;

use crate::settings::EventClasses;

/// What happened to a key, as keyspace notifications name it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Event {
    pub class: EventClasses,
    pub name: &'static str,
}

macro_rules! constructors {
    ($($function:ident => $class:ident,)*) => {
        $(pub const fn $function(name: &'static str) -> Self {
            Self { class: EventClasses::$class, name }
        })*
    };
}

impl Event {
    constructors! {
        generic => GENERIC,
        string => STRING,
        list => LIST,
        set => SET,
        hash => HASH,
        sorted_set => SORTED_SET,
        stream => STREAM,
        array => ARRAY,
        module => MODULE,
    }

    pub const DEL: Self = Self::generic("del");
    pub const EXPIRE: Self = Self::generic("expire");
    pub const EXPIRED: Self = Self { class: EventClasses::EXPIRED, name: "expired" };
    pub const EVICTED: Self = Self { class: EventClasses::EVICTED, name: "evicted" };
    pub const FIELDS_EXPIRED: Self = Self::hash("hexpired");
    pub const NEW: Self = Self { class: EventClasses::NEW, name: "new" };
    pub const MISS: Self = Self { class: EventClasses::MISS, name: "keymiss" };
    pub const OVERWRITTEN: Self = Self { class: EventClasses::OVERWRITTEN, name: "overwritten" };
    pub const TYPE_CHANGED: Self = Self { class: EventClasses::TYPE_CHANGED, name: "type_changed" };
    /// For a change that publishes no notification.
    pub const SILENT: Self = Self { class: EventClasses::empty(), name: "" };
}

#[derive(Clone, Copy)]
pub enum Change<K> {
    /// The key's value or deadline changed, or the key came or went.
    Modified {
        db: usize,
        key: K,
        event: Event,
    },
    /// Only a notification is due.
    Noted {
        db: usize,
        key: K,
        event: Event,
    },
    /// The fields that the change before this one was about. They are listed as they are published:
    /// `length:name,length:name`.
    Subkeys {
        db: usize,
        key: K,
        event: Event,
        list: K,
    },
    /// One database was emptied, or all of them.
    Flushed(Option<usize>),
    Swapped(usize, usize),
    /// Some key of this database awaits its search indexes.
    Unindexed(usize),
}

/// The changes made since it was last drained.
#[derive(Default)]
pub struct Journal {
    /// Changes made by commands since start-up. Expiry is not counted.
    pub(super) writes: u64,
    /// Whether any client watches, waits on or tracks a key. If not, only notifications are kept.
    pub is_followed: bool,
    pub(super) classes: EventClasses,
    changes: Vec<Change<Range<usize>>>,
    keys: Vec<u8>,
    /// The room that was kept when it was last drained.
    kept_bytes: usize,
}

impl Journal {
    #[inline]
    pub fn writes(&self) -> u64 {
        self.writes
    }

    /// Corrects the count for the `save` rules, where a command's changes are not one for each key
    /// that it has written. If that leaves none, the command must propagate itself.
    pub fn adjust_writes(&mut self, by: isize) {
        self.writes = self.writes.wrapping_add_signed(by as i64);
    }

    /// How much it has grown since it was last drained.
    #[inline]
    pub fn pending_bytes(&self) -> usize {
        self.allocated_bytes() - self.kept_bytes
    }

    #[inline]
    fn allocated_bytes(&self) -> usize {
        self.keys.capacity() + self.changes.capacity() * size_of::<Change<Range<usize>>>()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.changes.is_empty()
    }

    #[inline]
    pub(super) fn modified(&mut self, db: usize, key: &[u8], event: Event) {
        if self.is_followed || self.classes.intersects(event.class) {
            let key = self.keep(key);
            self.changes.push(Change::Modified { db, key, event });
        }
    }

    #[inline]
    pub(super) fn noted(&mut self, db: usize, key: &[u8], event: Event) {
        if self.classes.intersects(event.class) {
            let key = self.keep(key);
            self.changes.push(Change::Noted { db, key, event });
        }
    }

    /// Whether it is worth collecting the names of the fields that a command changes.
    #[inline]
    pub fn wants_subkeys(&self) -> bool {
        self.classes.intersects(EventClasses::SUBKEY_CHANNELS)
            && self.classes.contains(EventClasses::HASH)
    }

    /// Puts the names right after the latest change with this event, so before a `del` that followed.
    #[inline(never)]
    pub(super) fn add_subkeys(
        &mut self,
        db: usize,
        key: &[u8],
        event: Event,
        names: impl IntoIterator<Item = impl AsRef<[u8]>>,
    ) {
        let start = self.keys.len();
        for name in names {
            let (name, mut digits) = (name.as_ref(), itoa::Buffer::new());
            self.keys.extend(
                [digits.format(name.len()).as_bytes(), b":", name, b","].into_iter().flatten(),
            );
        }
        let latest = self.changes.iter().rposition(|change| {
            matches!(change, Change::Modified { event: it, .. } | Change::Noted { event: it, .. } if *it == event)
        });
        if let Some(index) = latest.filter(|_| self.keys.len() > start) {
            let (list, key) = (start..self.keys.len() - 1, self.keep(key));
            self.changes.insert(index + 1, Change::Subkeys { db, key, event, list });
        }
    }

    pub(super) fn push(&mut self, change: Change<Range<usize>>) {
        self.changes.push(change);
    }

    pub(super) fn unindexed(&self) -> impl Iterator<Item = usize> {
        self.changes
            .iter()
            .filter_map(|it| if let Change::Unindexed(db) = it { Some(*db) } else { None })
    }

    fn keep(&mut self, key: &[u8]) -> Range<usize> {
        self.keys.extend_from_slice(key);
        self.keys.len() - key.len()..self.keys.len()
    }

    /// Hands out every change in order, and forgets it.
    pub fn drain(&mut self, mut each: impl FnMut(Change<&[u8]>)) {
        // What is kept counts towards `maxmemory`, so it is little.
        const KEPT_CAPACITY: usize = 64;

        for change in self.changes.drain(..) {
            each(match change {
                Change::Modified { db, key, event } => {
                    Change::Modified { db, key: &self.keys[key], event }
                }
                Change::Noted { db, key, event } => {
                    Change::Noted { db, key: &self.keys[key], event }
                }
                Change::Subkeys { db, key, event, list } => {
                    Change::Subkeys { db, key: &self.keys[key], event, list: &self.keys[list] }
                }
                Change::Flushed(db) => Change::Flushed(db),
                Change::Unindexed(db) => Change::Unindexed(db),
                Change::Swapped(first, second) => Change::Swapped(first, second),
            });
        }
        self.changes.shrink_to(KEPT_CAPACITY);
        self.keys.clear();
        self.keys.shrink_to(KEPT_CAPACITY * 64);
        self.kept_bytes = self.allocated_bytes();
    }
}
