//! Hiding and deleting the keys of slots that the shard does not serve.
//!
//! A slot is *stale* here if its keys are only copies: it has been lost to another shard, or its
//! import has not completed. nodes.conf lists such slots, so that a restart or a promotion finishes
//! what was begun. A master trims them, and its replicas and its log get the deletion of each key.
//! Keys in any other unserved slot may be the only ones, and are left for the operator.

use std::collections::BTreeSet;
use std::mem;

use super::{Context, Migration, parse_import};
use crate::cluster::{MYSELF, SlotSet};
use crate::keyspace::Keyspace;

/// A job lasts from when there is something to trim until there is nothing.
#[derive(Clone, Copy, Default)]
pub struct TrimStats {
    pub started: u64,
    pub completed: u64,
    pub cancelled: u64,
    /// The keys that the running job has been given, and those that it has deleted.
    pub keys: usize,
    pub trimmed: usize,
}

#[derive(Default)]
pub(super) struct Trim {
    slots: BTreeSet<u16>,
    stats: TrimStats,
}

impl Trim {
    #[inline]
    pub fn is_running(&self) -> bool {
        !self.slots.is_empty()
    }

    fn add(&mut self, slots: impl Iterator<Item = u16>, keyspace: &Keyspace) {
        let was_running = self.is_running();
        for slot in slots {
            let keys = keyspace.count_in_slot(slot);
            self.stats.keys += if keys > 0 && self.slots.insert(slot) { keys } else { 0 };
        }
        self.stats.started += u64::from(!was_running && self.is_running());
    }

    /// Deletes up to `most` keys in each database, of a slot that is being trimmed.
    fn empty(&mut self, slot: u16, most: usize, keyspace: &mut Keyspace) {
        let before = keyspace.count_in_slot(slot);
        if keyspace.empty_slot(slot, most) {
            self.slots.remove(&slot);
        }
        self.stats.trimmed += before - keyspace.count_in_slot(slot);
        if !self.is_running() {
            let completed = self.stats.completed + 1;
            self.stats = TrimStats { completed, keys: 0, trimmed: 0, ..self.stats };
        }
    }
}

impl Migration {
    #[inline]
    pub fn is_trimming(&self) -> bool {
        self.trim.is_running()
    }

    pub fn trim_stats(&self) -> TrimStats {
        self.trim.stats
    }

    /// Hides the slots' keys at once, and has [`Self::trim_step`] delete them.
    pub fn trim_slots(&mut self, slots: &SlotSet, cx: &mut Context) {
        self.trim.add(slots.iter(), cx.keyspace);
        self.hide_slots(cx);
    }

    /// Deletes keys while there is time. Returns whether none is left.
    pub fn trim_step(&mut self, mut has_time: impl FnMut() -> bool, cx: &mut Context) -> bool {
        const KEYS_PER_STEP: usize = 16;
        let was_running = self.is_trimming();
        while let Some(slot) = self.trim.slots.first().filter(|_| has_time()) {
            self.trim.empty(*slot, KEYS_PER_STEP, cx.keyspace);
        }
        let waits_for_master =
            cx.cluster.myself().is_replica && !cx.cluster.stale_slots().is_empty();
        if !self.is_trimming() && (was_running || waits_for_master) {
            self.review_stale_slots(cx);
        }
        !self.is_trimming()
    }

    /// What is left from a slot's last time here must be gone before the slot is used again.
    pub fn finish_trimming(&mut self, slot: u16, keyspace: &mut Keyspace) {
        if self.trim.slots.contains(&slot) {
            self.trim.empty(slot, usize::MAX, keyspace);
            keyspace.reveal_slot(slot);
        }
    }

    /// For a node whose data follows a new master from here on, or has been replaced by its master's.
    pub fn forget_trimming(&mut self) {
        let stats = &mut self.trim.stats;
        stats.cancelled += u64::from(!mem::take(&mut self.trim.slots).is_empty());
        (stats.keys, stats.trimmed) = (0, 0);
        self.masters_imports.clear();
    }

    /// This replica's master is importing slots. When it begins, it has no keys in them.
    pub fn master_imports(&mut self, id: &[u8], slots: SlotSet, begins: bool, cx: &mut Context) {
        self.masters_imports.retain(|(other, theirs)| other != id && !theirs.intersects(&slots));
        if begins {
            self.trim.add(slots.iter(), cx.keyspace);
        }
        self.masters_imports.push((id.into(), slots));
        self.review_stale_slots(cx);
    }

    /// After a failure the master deletes the keys. After a success they are no copies any more,
    /// even before the bus has said so.
    pub fn masters_import_ended(&mut self, id: &[u8], has_succeeded: bool, cx: &mut Context) {
        let ended: Vec<_> = self.masters_imports.extract_if(.., |(other, _)| other == id).collect();
        if let Some((_, slots)) = ended.first().filter(|_| has_succeeded) {
            let rest = cx.cluster.stale_slots().iter().filter(|slot| !slots.contains(*slot));
            cx.cluster.set_stale_slots(rest.collect());
        }
        self.review_stale_slots(cx);
    }

    /// Works out which slots are stale now, and on a master has their keys trimmed.
    pub(super) fn review_stale_slots(&mut self, cx: &mut Context) {
        let (cluster, keyspace) = (&mut *cx.cluster, &mut *cx.keyspace);
        let (is_replica, own) = (cluster.myself().is_replica, cluster.shard_master(MYSELF));
        let loaded = keyspace.take_loaded_imports();
        let loaded = loaded.iter().filter_map(|description| parse_import(description));
        self.masters_imports.extend(loaded.map(|(id, _, slots)| (id.into(), slots)));
        self.masters_imports.retain(|_| is_replica);
        let announced = self.masters_imports.iter().flat_map(|(_, slots)| slots.iter());
        let arriving: SlotSet =
            announced.chain(self.importing_slots().into_iter().flat_map(|it| it.iter())).collect();
        let is_loading = cx.persistence.loading().is_some();
        let may_have_keys = |slot: &u16| is_loading || keyspace.count_in_slot(*slot) > 0;
        let lost = mem::take(&mut cluster.changes.lost_slots);
        let mut known: SlotSet =
            cluster.stale_slots().iter().chain(lost.into_iter().filter(may_have_keys)).collect();
        // A master goes on knowing, for the sake of a dump that is older than the trimming. A
        // replica cannot, as it is not told when a slot begins to come back key by key.
        if is_replica && !known.iter().any(|slot| !arriving.contains(slot) && may_have_keys(&slot))
        {
            known = SlotSet::default();
        }
        let is_unserved =
            |slot: &u16| cluster.owner(*slot) != Some(own) && !cluster.importing.contains_key(slot);
        let stale: SlotSet = known.iter().chain(arriving.iter()).filter(is_unserved).collect();
        if !is_replica && !is_loading {
            let regained: Vec<_> =
                self.trim.slots.iter().copied().filter(|it| !is_unserved(it)).collect();
            regained.into_iter().for_each(|slot| self.trim.empty(slot, usize::MAX, keyspace));
            self.trim.add(stale.iter().filter(|slot| !arriving.contains(*slot)), keyspace);
        }
        cluster.set_stale_slots(stale);
        self.hide_slots(cx);
    }

    fn hide_slots(&self, cx: &mut Context) {
        let copies = match self.importing_slots() {
            _ if cx.cluster.myself().is_replica => Some(cx.cluster.stale_slots()),
            importing => importing.map(|slots| &**slots),
        };
        let copies = copies.into_iter().flat_map(SlotSet::iter);
        cx.keyspace.hide_slots(copies.chain(self.trim.slots.iter().copied()).collect());
    }
}
