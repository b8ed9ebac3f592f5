//! Choosing the keys that make room.
//!
//! Each eviction looks at the keys of a few random buckets, which is a cache miss or two for about
//! five keys, and keeps the best candidates in a small pool from one eviction to the next.

use smallvec::SmallVec;

use super::{Event, Free, Keyspace, Usage};
use crate::settings::{EvictionPolicy, Settings};
use crate::types::{Entry, Item, Key, Position};

const POOL_SIZE: usize = 16;

struct Candidate {
    /// The higher, the sooner it goes.
    score: u64,
    db: usize,
    key: SmallVec<[u8; 48]>,
}

/// By rising score.
#[derive(Default)]
pub(super) struct Pool(Vec<Candidate>);

impl Pool {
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

/// `None` if the policy spares the key.
fn score(policy: EvictionPolicy, usage: Usage, entry: &Entry) -> Option<u64> {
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
    /// Removes one key. Returns whether the policy found any.
    pub fn evict(&mut self, settings: &Settings) -> bool {
        let selected = self.selected;
        let Some(position) = self.choose_victim(settings) else { return false };
        let (entry, free) = (self.unlink(position), Free::lazily_if(settings.lazy_eviction));
        self.stats.evicted_keys += 1;
        self.journal.modified(self.selected, entry.key(), Event::EVICTED);
        self.feed.append(self.selected, |record| _ = record.arg(free.command()).arg(entry.key()));
        self.feed.end_unit();
        self.garbage.discard_entry(entry, free);
        self.selected = selected;
        true
    }

    /// Selects its database, too.
    fn choose_victim(&mut self, settings: &Settings) -> Option<Position> {
        let (policy, usage) = (settings.eviction_policy, self.usage());
        let eligible = |db: &super::Db| if policy.is_volatile() { db.volatile() } else { db.len() };
        let total = Some(self.dbs.iter().map(eligible).sum::<usize>())
            .filter(|total| *total > 0 && policy != EvictionPolicy::None)?;
        loop {
            // Each key has the same chance, whatever the size of its database.
            let mut rank = self.rng.usize(..total);
            let db = self
                .dbs
                .iter()
                .position(|db| rank.checked_sub(eligible(db)).map(|rest| rank = rest).is_none())?;
            self.sample(db, settings.eviction_samples, policy);
            while let Some(Candidate { score: then, db, key }) = self.candidates.0.pop() {
                // A candidate may have gone, or been used, since it was seen.
                if let Some((position, entry)) = self.dbs[db].table.find(Key::new(&key))
                    && score(policy, usage, entry) >= Some(then)
                {
                    self.selected = db;
                    return Some(position);
                }
            }
        }
    }

    /// Offers at least so many of a database's eligible keys, of which it must have some.
    fn sample(&mut self, db: usize, wanted: usize, policy: EvictionPolicy) {
        let (usage, table) = (self.usage(), &mut self.dbs[db].table);
        let is_random =
            matches!(policy, EvictionPolicy::AllRandom | EvictionPolicy::VolatileRandom);
        let mut seen = 0;
        while seen < if is_random { 1 } else { wanted } {
            let mut bucket = self.rng.usize(..table.bucket_count());
            if policy.is_volatile() {
                bucket = table.next_timed_bucket(bucket).expect("a key has a deadline");
            }
            table.bucket(bucket).for_each(Item::prefetch);
            for (score, entry) in
                table.bucket(bucket).filter_map(|entry| Some((score(policy, usage, entry)?, entry)))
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
    }
}
