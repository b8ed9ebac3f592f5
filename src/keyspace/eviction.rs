//! Choosing the keys that make room.
//!
//! Each eviction looks at the keys of a few random buckets, which is a cache miss or two for about
//! five keys, and keeps the best candidates in a small pool from one eviction to the next.
//!
//! Evicting a key that a running snapshot has not saved takes a copy of it. So the buckets are
//! drawn from behind the snapshot's walk, as long as those are a fair sample of all keys.

use smallvec::SmallVec;

use super::{AccessClock, Db, Event, Free, Keyspace};
use crate::settings::{EvictionPolicy, Settings};
use crate::types::{Entry, Item, Key, Position};

const POOL_SIZE: usize = 16;
/// The buckets behind a snapshot's walk stay a fair sample while they are this many to each
/// eviction. Beyond that, the keys in use there would go while idle ones ahead of it stay.
const BUCKETS_PER_EVICTION: usize = 4;
/// A search for a saved key gives up after this many buckets.
const MAX_BUCKETS: usize = 1024;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Evicted {
    OneKey,
    /// The policy spares every key, or nearly all are being imported.
    Nothing,
    /// Every key that was found would first have to be copied for the running snapshot.
    NothingSaved,
}

struct Candidate {
    /// The higher, the sooner it goes.
    score: u64,
    db: usize,
    key: SmallVec<[u8; 48]>,
}

/// The best candidates seen so far, by rising score.
#[derive(Default)]
pub(super) struct CandidatePool(Vec<Candidate>);

impl CandidatePool {
    fn offer(&mut self, score: u64, db: usize, key: &[u8]) {
        if self.0.len() == POOL_SIZE {
            if score <= self.0[0].score {
                return;
            }
            self.0.remove(0);
        }
        let place = self.0.partition_point(|candidate| candidate.score < score);
        self.0.insert(place, Candidate { score, db, key: key.into() });
    }
}

/// How soon a key should be evicted: the higher, the sooner. `None` if the policy spares it.
fn score(policy: EvictionPolicy, usage: AccessClock, entry: &Entry) -> Option<u64> {
    let deadline = entry.deadline().or((!policy.is_volatile()).then_some(0))?;
    Some(match policy {
        EvictionPolicy::VolatileTtl => i64::MAX.abs_diff(deadline),
        _ if policy.is_lfu() => {
            u64::from(!usage.frequency(entry.clock())) << 16
                | u64::from(usage.idle_minutes(entry.clock()))
        }
        _ if policy.is_lru() => usage.idle_seconds(entry.clock()).into(),
        _ => 0,
    })
}

impl Keyspace {
    /// Removes one key. Unless it `may_copy`, that is one which the snapshot no longer needs.
    pub fn evict(&mut self, settings: &Settings, may_copy: bool) -> Evicted {
        let selected = self.selected;
        let position = match self.choose_victim(settings, may_copy) {
            Ok(position) => position,
            Err(reason) => return reason,
        };
        let (entry, free) = (self.unlink(position), Free::lazily_if(settings.lazy_eviction));
        self.stats.evicted_keys += 1;
        self.current_mut().walk.evicted += 1;
        self.journal.modified(self.selected, entry.key(), Event::EVICTED);
        self.feed.append(self.selected, |record| _ = record.arg(free.command()).arg(entry.key()));
        self.feed.end_unit();
        self.discard_entry(entry, free);
        self.selected = selected;
        Evicted::OneKey
    }

    /// Finds the key to evict, and selects its database.
    fn choose_victim(&mut self, settings: &Settings, may_copy: bool) -> Result<Position, Evicted> {
        let (policy, usage) = (settings.active_eviction_policy(), self.usage());
        let eligible = |db: &Db| if policy.is_volatile() { db.volatile() } else { db.len() };
        let total = Some(self.dbs.iter().map(eligible).sum::<usize>())
            .filter(|total| *total > 0 && policy != EvictionPolicy::None)
            .ok_or(Evicted::Nothing)?;
        let spares_none = may_copy && self.import.slots.is_empty();
        let mut buckets_left = if spares_none { usize::MAX } else { MAX_BUCKETS };
        while buckets_left > 0 {
            // Each key has the same chance, whatever the size of its database.
            let mut rank = self.rng.usize(..total);
            let db = self
                .dbs
                .iter()
                .position(|db| rank.checked_sub(eligible(db)).map(|rest| rank = rest).is_none())
                .expect("the rank is below the total");
            buckets_left = buckets_left.saturating_sub(self.sample(db, settings, may_copy));
            while let Some(Candidate { score: then, db, key }) = self.candidates.0.pop() {
                // A candidate may have gone, or been used, since it was seen.
                if let Some((position, entry)) = self.dbs[db].table.find(Key::new(&key))
                    && score(policy, usage, entry) >= Some(then)
                    && (may_copy || !self.dbs[db].walk.needs(entry))
                    && !self.import.slots.has_key(&key)
                {
                    self.selected = db;
                    return Ok(position);
                }
            }
        }
        Err(if may_copy { Evicted::Nothing } else { Evicted::NothingSaved })
    }

    /// Offers `maxmemory-samples` of a database's eligible keys, of which it must have some. Returns
    /// how many buckets that took.
    fn sample(&mut self, db: usize, settings: &Settings, may_copy: bool) -> usize {
        let (policy, usage, is_capturing) =
            (settings.active_eviction_policy(), self.usage(), self.is_capturing());
        let Db { table, walk, .. } = &mut self.dbs[db];
        let is_random =
            matches!(policy, EvictionPolicy::AllRandom | EvictionPolicy::VolatileRandom);
        let wanted = if is_random { 1 } else { settings.eviction_samples };
        let stays_behind_walk = is_capturing
            && walk.unsaved > 0
            && walk.next_bucket > BUCKETS_PER_EVICTION * (walk.evicted + POOL_SIZE);
        let end =
            table.bucket_count().min(if stays_behind_walk { walk.next_bucket } else { usize::MAX });
        let (mut seen, mut buckets) = (0, 0);
        while seen < wanted && buckets < MAX_BUCKETS / 4 {
            let mut bucket = self.rng.usize(..end);
            if policy.is_volatile() {
                bucket = table.next_volatile_bucket(bucket).expect("a key has a deadline");
            }
            buckets += 1;
            table.bucket(bucket).for_each(Item::prefetch);
            let allowed = table.bucket(bucket).filter(|entry| {
                (may_copy || !walk.needs(entry)) && !self.import.slots.has_key(entry.key())
            });
            for (score, entry) in
                allowed.filter_map(|entry| Some((score(policy, usage, entry)?, entry)))
            {
                if is_random && self.rng.usize(..=seen) == 0 {
                    self.candidates.0.clear();
                }
                if !is_random || self.candidates.0.is_empty() {
                    self.candidates.offer(score, db, entry.key());
                }
                seen += 1;
            }
        }
        // Behind the walk there may be no key left, and the next search must then look further.
        walk.evicted += if seen == 0 { buckets } else { 0 };
        buckets
    }
}
