//! FT.SEARCH in a cluster: what each shard sends to the client's node.
//!
//! That is its id, its count of matches, its warnings and its best results. A result is its key, its
//! sort key, its KNN distance, and an array of the items that the client is to get.
//!
//! While MIGRATE moves a slot, a shard may answer twice, and two shards may find one key. So the
//! matches in such slots are not counted, but listed. As in [`Sharding`]'s module, a shard's first
//! answer says which slots are leaving it, and counts the rest.

use std::collections::BTreeSet;

use super::rank::SortKey;
use crate::commands::prelude::*;
use crate::resp::{MALFORMED_REPLY, ReplyItems};
use crate::search::fields::numbers::Code;
use crate::search::pipeline::Sharding;
use crate::text::number::parse_u64;
use crate::types::slot_of;

pub struct ShardResult {
    pub sort_key: Vec<u8>,
    pub distance: Code,
    /// Encoded for the client.
    pub items: Vec<u8>,
}

/// What the other shards have found.
#[derive(Default)]
pub struct ShardResults {
    own_id: Vec<u8>,
    /// The slots that MIGRATE is moving to or from this node.
    pub moving_slots: BTreeSet<u16>,
    own_leaving: BTreeSet<u16>,
    /// Whether this node's shard is among those that have answered.
    has_own_answer: bool,
    /// The slots that were leaving any shard, and the matches in all other slots.
    leaving: BTreeSet<u16>,
    counted: usize,
    /// The matches in moving slots, on any shard.
    pub moving: BTreeSet<Vec<u8>>,
    pub warnings: Vec<String>,
    pub results: Vec<ShardResult>,
    /// The keys of those.
    pub keys: BTreeSet<Vec<u8>>,
}

impl ShardResults {
    pub fn read(sharding: Sharding) -> Outcome<Self> {
        let number = |items: &mut ReplyItems| parse_u64(items.bulk()?).ok_or(MALFORMED_REPLY);
        let moving_slots = &sharding.leaving | &sharding.arriving;
        let Sharding { shard_id: own_id, leaving: own_leaving, answers, .. } = sharding;
        let mut all = Self { own_id, own_leaving, moving_slots, ..Self::default() };
        let mut answered = BTreeSet::new();
        for answer in answers.iter().flatten().rev() {
            let mut answer = ReplyItems::of(answer)?;
            let (id, count, mut leaving) =
                (answer.bulk()?, number(&mut answer)?, answer.aggregate()?);
            if answered.insert(id) {
                all.has_own_answer |= id == all.own_id;
                all.counted = all.counted.saturating_add(count as usize);
                while !leaving.is_empty() {
                    all.leaving.insert(number(&mut leaving)? as u16);
                }
            }
            let (mut moving, mut warnings) = (answer.aggregate()?, answer.aggregate()?);
            while !moving.is_empty() {
                all.moving.insert(moving.bulk()?.into());
            }
            while !warnings.is_empty() {
                all.warnings.push(String::from_utf8_lossy(warnings.bulk()?).into());
            }
            while !answer.is_empty() {
                let is_new = all.keys.insert(answer.bulk()?.into());
                let (sort_key, distance) = (answer.bulk()?.into(), number(&mut answer)?);
                let (mut encoded, mut items) = (answer.aggregate()?, Vec::new());
                while !encoded.is_empty() {
                    items.extend_from_slice(encoded.item()?);
                }
                all.results.extend(is_new.then_some(ShardResult { sort_key, distance, items }));
            }
        }
        Ok(all)
    }

    /// `counted` is this node's matches in slots that are not moving.
    pub fn total(&self, counted: usize) -> usize {
        let moving = self.moving.iter().filter(|key| self.leaving.contains(&slot_of(key)));
        let own = if self.has_own_answer { 0 } else { counted };
        self.counted.saturating_add(own + moving.count())
    }

    /// `counted` is this shard's, and so many `results` must follow.
    pub fn write_header(
        &self,
        reply: &mut Reply,
        counted: usize,
        warnings: &[&str],
        results: usize,
    ) -> Outcome {
        reply.array(5 + 4 * results)?;
        reply.bulk(&self.own_id)?;
        reply.bulk_int(counted)?;
        reply.array(self.own_leaving.len())?;
        self.own_leaving.iter().try_for_each(|slot| reply.bulk_int(*slot))?;
        reply.bulks(self.moving.iter())?;
        reply.bulks(warnings.iter().copied())
    }
}

/// So many items must follow.
pub fn begin_result(
    reply: &mut Reply,
    key: &[u8],
    sort_key: &SortKey,
    distance: Code,
    items: usize,
) -> Outcome {
    reply.bulk(key)?;
    reply.bulk(&sort_key.encode())?;
    reply.bulk_int(distance)?;
    reply.array(items)
}
