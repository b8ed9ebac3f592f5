//! Passes the keyspace's journal on to everyone who follows keys.

use super::{ClientId, Clients, FollowUp, Topic};
use crate::keyspace::{Change, Event, Free, Keyspace};
use crate::settings::EventClasses;
use crate::text::number::parse_u64;

impl Clients {
    /// Whether any client has to hear of changes to keys, notifications aside.
    #[inline]
    pub fn follow_keys(&self) -> bool {
        !(self.watches.is_empty() && self.blocking.on_keys.is_empty() && self.tracking.is_idle())
    }

    /// `notified` is `notify-keyspace-events`, and `by` the client whose command made the changes.
    pub fn announce_changes(
        &mut self,
        keyspace: &mut Keyspace,
        notified: EventClasses,
        by: Option<ClientId>,
    ) {
        keyspace.update_indexes();
        keyspace.journal.drain(|change| match change {
            Change::Unindexed(_) => {}
            Change::Modified { db, key, event } => {
                let by_expiry = event == Event::EXPIRED || event == Event::FIELDS_EXPIRED;
                self.watches.key_changed(db, key, by_expiry);
                match event.name {
                    // These give a blocked client nothing that it lacked.
                    "expire" | "persist" | "xdel" | "xtrim" | "xsetid" => {}
                    name => self.blocking.on_keys.key_changed(db, key, name != "xadd"),
                }
                self.invalidate(key, by.filter(|_| !by_expiry));
                self.notify(notified, db, key, event);
            }
            Change::Noted { db, key, event } => self.notify(notified, db, key, event),
            Change::Subkeys { db, key, event, list } => {
                self.notify_subkeys(notified, db, key, event, list)
            }
            Change::Flushed(db) => {
                self.keys_replaced(db);
                let size = self.tracking.key_count();
                self.invalidate_all();
                keyspace.garbage.discard(self.tracking.clear(), size, Free::Promptly);
            }
            Change::Swapped(first, second) => {
                self.keys_replaced(Some(first));
                self.keys_replaced(Some(second));
            }
        });
    }

    fn keys_replaced(&mut self, db: Option<usize>) {
        self.watches.keys_replaced(db);
        self.blocking.on_keys.keys_replaced(db);
    }

    fn invalidate(&mut self, key: &[u8], by: Option<ClientId>) {
        if self.tracking.is_idle() {
            return;
        }
        let clients = self.tracking.key_changed(key, by);
        if !clients.is_empty() {
            self.follow_ups.push(FollowUp::Invalidate {
                key: Some(key.to_vec()),
                clients: clients.into(),
                by,
            });
        }
    }

    fn invalidate_all(&mut self) {
        let clients = self.tracking.clients().recipients();
        self.follow_ups.push(FollowUp::Invalidate { key: None, clients, by: None });
    }

    /// Keeps the tracked keys within their limit by telling readers to forget some.
    /// Returns whether they are within it now.
    pub fn trim_tracked_keys(&mut self, limit: usize, rng: &mut fastrand::Rng) -> bool {
        const KEYS_PER_STEP: usize = 200;
        let excess = if limit == 0 { 0 } else { self.tracking.key_count().saturating_sub(limit) };
        for _ in 0..excess.min(KEYS_PER_STEP) {
            if let Some((key, clients)) = self.tracking.evict(rng) {
                self.follow_ups.push(FollowUp::Invalidate {
                    key: Some(key),
                    clients: clients.into(),
                    by: None,
                });
            }
        }
        excess <= KEYS_PER_STEP
    }

    fn notify(&mut self, classes: EventClasses, db: usize, key: &[u8], event: Event) {
        if !classes.intersects(event.class) || !self.pubsub.has_audience() {
            return;
        }
        let name = event.name.as_bytes();
        for (class, kind, subject, message) in [
            (EventClasses::KEYSPACE, "keyspace", key, name),
            (EventClasses::KEYEVENT, "keyevent", name, key),
        ] {
            if classes.contains(class) {
                let channel = [format!("__{kind}@{db}__:").as_bytes(), subject].concat();
                self.publish(Topic::Channel, &channel, message.into());
            }
        }
    }

    fn notify_subkeys(
        &mut self,
        classes: EventClasses,
        db: usize,
        key: &[u8],
        event: Event,
        list: &[u8],
    ) {
        if !self.pubsub.has_audience() {
            return;
        }
        let (name, key_len) = (event.name.as_bytes(), format!("{}:", key.len()));
        let mut publish = |class, kind: &str, subject: &[&[u8]], message: &[&[u8]]| {
            if classes.contains(class) {
                let channel = [format!("__{kind}@{db}__:").into_bytes(), subject.concat()].concat();
                self.publish(Topic::Channel, &channel, (&message.concat()).into());
            }
        };
        publish(EventClasses::SUBKEYSPACE, "subkeyspace", &[key], &[name, b"|", list]);
        publish(
            EventClasses::SUBKEYEVENT,
            "subkeyevent",
            &[name],
            &[key_len.as_bytes(), key, b"|", list],
        );
        // A line break ends the key in these channels' names, so a key that has one gets none.
        if !key.contains(&b'\n') {
            for subkey in subkeys(list) {
                publish(
                    EventClasses::SUBKEYSPACE_ITEM,
                    "subkeyspaceitem",
                    &[key, b"\n", subkey],
                    &[name],
                );
            }
        }
        publish(EventClasses::SUBKEYSPACE_EVENT, "subkeyspaceevent", &[name, b"|", key], &[list]);
    }
}

/// The names in a list of the form `length:name,length:name`.
fn subkeys(mut list: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let colon = memchr::memchr(b':', list)?;
        let (name, rest) = list[colon + 1..].split_at(parse_u64(&list[..colon])? as usize);
        list = rest.get(1..).unwrap_or_default();
        Some(name)
    })
}
