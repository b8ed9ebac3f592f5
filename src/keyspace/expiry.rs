//! Removing expired keys: when a command finds one, and in the background.

use super::field_expiry::Cause;
use super::{Event, Keyspace, Slice};
use crate::types::stream::Stream;
use crate::types::{Entry, Kind, Position, Stored, Sweep};

impl Keyspace {
    /// Deals with a key whose deadline has passed.
    #[cold]
    pub(super) fn expire_on_access(&mut self, position: Position) {
        if !self.keeps_expired {
            self.expire(position);
        }
    }

    fn expire(&mut self, position: Position) {
        let entry = self.unlink(position);
        let command = self.free_expired.command();
        self.stats.expired_keys += 1;
        self.journal.modified(self.selected, entry.key(), Event::EXPIRED);
        self.feed.append(self.selected, |record| _ = record.arg(command).arg(entry.key()));
        self.discard_entry(entry, self.free_expired);
    }

    /// Removes what expired before `time` from a hash or a stream, while `has_time` allows.
    fn expire_parts(&mut self, position: Position, time: i64, has_time: impl FnMut() -> bool) {
        if self.current().table.at(position).kind() == Kind::Hash {
            return self.remove_fields(position, Cause::Sweep, |hash, expired| {
                hash.expire(time, has_time, expired)
            });
        }
        // Forgetting idempotent ids is no write: it is not announced, counted or propagated.
        let touches = std::mem::replace(&mut self.touches, false);
        self.update(position, |entry| {
            let stream = entry.object_mut().and_then(Stream::of_mut);
            let idempotency = stream.and_then(|stream| stream.idempotency.as_mut());
            idempotency.expect("nothing else has parts that expire").expire(time, has_time);
        });
        self.touches = touches;
    }

    /// Removes expired keys and fields while `has_time` allows, going on from where it last stopped.
    /// Returns whether it got through every database.
    pub fn expire_due(&mut self, mut has_time: impl FnMut() -> bool) -> bool {
        if self.keeps_expired {
            return true;
        }
        // A pass keeps the time at which it began. Otherwise a hash whose fields fall due one
        // after another could hold the sweep for ever, and nothing behind it would expire.
        let before = self.now.min(*self.expiring_since.get_or_insert(self.now));
        while self.expiring < self.dbs.len() {
            self.selected = self.expiring;
            let is_imported = |entry: &Entry| self.import.slots.has_key(entry.key());
            match self.dbs[self.selected].table.sweep_except(before, is_imported) {
                Sweep::Due(position) if self.is_live(self.current().table.at(position)) => {
                    let mut is_on_time = true;
                    self.expire_parts(position, before, || {
                        is_on_time = has_time();
                        is_on_time
                    });
                    self.update_indexes();
                    if !is_on_time {
                        return false;
                    }
                }
                Sweep::Due(position) => {
                    self.expire(position);
                    self.feed.end_unit();
                }
                Sweep::Working => {}
                Sweep::Done => self.expiring += 1,
            }
            // A snapshot gets its copies, and the engine a look at their limit, before more are made.
            if !has_time() || self.copies_weight() >= Slice::FULL {
                return false;
            }
        }
        (self.expiring, self.expiring_since) = (0, None);
        true
    }
}
