//! KEYS over a large database. The table of keys cannot be shared as a value can, so the executor
//! scans it in short steps, and watches the database for keys that change meanwhile. The command's
//! instant is the end of the scan. The reader then merges the two lists, and writes the reply.

use std::collections::HashSet;

use crate::clients::{ClientId, Clients};
use crate::keyspace::{Keyspace, SlotFilter};
use crate::resp::{Outcome, Reply};
use crate::text::glob;
use crate::types::capture::{Row, Rows};
use crate::types::{Key, KeyedMap, NEVER};

/// A scan starts again when its database is flushed or swapped. After this many restarts, it
/// finishes in a single step.
const MAX_RESTARTS: u8 = 3;

/// The keys that a scan has found.
#[derive(Default)]
pub struct KeyList {
    /// Names and deadlines, in one buffer for each step.
    scanned: Vec<Rows>,
    /// The keys that have changed since the scan began, each with its deadline if it exists.
    changed: KeyedMap<Vec<u8>, Option<i64>>,
    /// A scan may visit a key twice if the table shrinks under it.
    may_repeat: bool,
    /// The slots that were not served at the end of the scan.
    hidden: SlotFilter,
    pub bytes: usize,
}

pub struct KeyScan {
    pub client: ClientId,
    db: usize,
    pattern: Vec<u8>,
    /// `None` until the first step.
    cursor: Option<u64>,
    most_buckets: usize,
    restarts: u8,
    pub found: KeyList,
}

impl KeyScan {
    pub fn new(client: ClientId, db: usize, pattern: &[u8]) -> Self {
        let (pattern, found) = (pattern.to_vec(), KeyList::default());
        Self { client, db, pattern, cursor: None, most_buckets: 0, restarts: 0, found }
    }

    /// Scans on while there is time. Returns whether the list is complete.
    pub fn step(
        &mut self,
        keyspace: &mut Keyspace,
        clients: &mut Clients,
        mut has_time: impl FnMut() -> bool,
    ) -> bool {
        keyspace.select(self.db);
        let (db, changes) = (keyspace.current(), clients.watch_database(Some(self.db)));
        let mut cursor = match (self.cursor, changes.filter(|changes| !changes.is_replaced)) {
            (Some(cursor), Some(changes)) => {
                for key in changes.keys.into_iter().filter(|key| glob::selects(&self.pattern, key))
                {
                    let deadline = db.get(Key::new(&key)).map(|it| it.deadline().unwrap_or(NEVER));
                    self.found.bytes += key.len();
                    self.found.changed.insert(key, deadline);
                }
                cursor
            }
            (earlier, _) => {
                self.restarts += u8::from(earlier.is_some());
                (self.found, self.most_buckets) = (KeyList::default(), 0);
                0
            }
        };
        self.found.may_repeat |= keyspace.bucket_count() < self.most_buckets;
        self.most_buckets = self.most_buckets.max(keyspace.bucket_count());
        let mut rows = Rows::default();
        loop {
            cursor = keyspace.scan(cursor, |entry| {
                if glob::selects(&self.pattern, entry.key()) {
                    let (name, number) = (entry.key(), entry.deadline());
                    rows.push(Row { name, value: "".into(), number, clock: 0 });
                    self.found.bytes += name.len();
                }
            });
            if cursor == 0 || (!has_time() && self.restarts < MAX_RESTARTS) {
                break;
            }
        }
        self.found.scanned.push(rows);
        self.found.hidden = keyspace.hidden().clone();
        self.cursor = Some(cursor);
        cursor == 0
    }
}

impl KeyList {
    /// Replies with the keys that were live at the Unix millisecond `now`.
    pub(super) fn reply(&self, now: i64, reply: &mut Reply) -> Outcome {
        let keys = || {
            let mut seen = HashSet::new();
            let unchanged = (self.scanned.iter().flat_map(Rows::iter))
                .filter(|row| !self.changed.contains_key(row.name))
                .filter(move |row| !self.may_repeat || seen.insert(row.name))
                .map(|row| (row.name, row.number.or(Some(NEVER))));
            let changed = self.changed.iter().map(|(key, deadline)| (&key[..], *deadline));
            let all = unchanged.chain(changed);
            all.filter(|(key, deadline)| *deadline >= Some(now) && !self.hidden.has_key(key))
        };
        reply.array(keys().count())?;
        keys().try_for_each(|(key, _)| reply.bulk(key))
    }
}
