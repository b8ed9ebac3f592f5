use super::{Event, Keyspace};
use crate::types::{Position, Sweep};

impl Keyspace {
    /// Deals with an entry that is due. Returns its position if the key lives on.
    #[cold]
    pub(super) fn expire_on_access(&mut self, position: Position) -> Option<Position> {
        if !self.keeps_expired {
            self.expire(position);
        }
        None
    }

    fn expire(&mut self, position: Position) {
        let entry = self.unlink(position);
        let command = self.free_expired.command();
        self.stats.expired_keys += 1;
        self.journal.modified(self.selected, entry.key(), Event::EXPIRED);
        self.feed.append(self.selected, |record| _ = record.arg(command).arg(entry.key()));
        self.garbage.discard_entry(entry, self.free_expired);
    }

    /// Removes expired keys while `has_time` allows, going on from where it last stopped.
    /// Returns whether it got through every database.
    pub fn expire_due(&mut self, mut has_time: impl FnMut() -> bool) -> bool {
        if self.keeps_expired {
            return true;
        }
        while self.expiring < self.dbs.len() {
            self.selected = self.expiring;
            match self.dbs[self.selected].table.sweep(self.now) {
                Sweep::Due(position) => {
                    self.expire(position);
                    self.feed.end_unit();
                }
                Sweep::Working => {}
                Sweep::Done => self.expiring += 1,
            }
            if !has_time() {
                return false;
            }
        }
        self.expiring = 0;
        true
    }
}
