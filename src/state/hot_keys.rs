//! HOTKEYS: which keys cost the most, in bounded memory.

use std::collections::BTreeSet;
use std::time::Duration;

use super::Host;
use crate::types::KeyedMap;

/// At twice this many keys, the lighter half is forgotten. A key with more than a thousandth of
/// the cost cannot be in that half for long.
const KEPT_KEYS: usize = 2048;
/// Longer keys are told apart only so far.
const MAX_KEY: usize = 1024;

#[derive(Default)]
pub struct TopKeys(KeyedMap<Vec<u8>, u64>);

impl TopKeys {
    pub fn add(&mut self, key: &[u8], cost: u64) {
        let key = &key[..key.len().min(MAX_KEY)];
        if let Some(total) = self.0.get_mut(key) {
            return *total += cost;
        }
        if self.0.len() == 2 * KEPT_KEYS {
            let mut all: Vec<_> = self.0.drain().collect();
            all.select_nth_unstable_by_key(KEPT_KEYS, |(_, total)| std::cmp::Reverse(*total));
            self.0.extend(all.into_iter().take(KEPT_KEYS));
        }
        self.0.insert(key.into(), cost);
    }

    pub fn heaviest(&self, count: usize) -> Vec<(&[u8], u64)> {
        let mut all: Vec<_> = self.0.iter().map(|(key, total)| (&key[..], *total)).collect();
        all.sort_unstable_by_key(|(key, total)| (std::cmp::Reverse(*total), *key));
        all.truncate(count);
        all
    }
}

/// The Unix millisecond, and [`Host::effort`] then.
pub type Moment = (i64, ([Duration; 2], u64));

#[derive(Default)]
pub struct HotKeys {
    pub by_nanos: Option<TopKeys>,
    pub by_bytes: Option<TopKeys>,
    pub count: usize,
    pub sample_ratio: u64,
    /// Empty for all of them.
    pub slots: BTreeSet<u16>,
    pub ends_at: Option<i64>,
    pub started: Moment,
    pub stopped: Option<Moment>,
    pub total_nanos: u64,
    pub total_bytes: u64,
}

impl HotKeys {
    pub fn stop(&mut self, now: i64, host: &dyn Host) {
        self.stopped = Some((now.min(self.ends_at.unwrap_or(now)), host.effort()));
    }
}
