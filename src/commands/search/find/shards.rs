//! FT.SEARCH in a cluster: what each shard sends to the client's node.
//!
//! That is its total, its warnings and its best results. A result is its key, its sort key, its
//! KNN distance, and an array of the items that the client is to get.

use std::collections::BTreeSet;

use super::rank::SortKey;
use crate::commands::prelude::*;
use crate::resp::{MALFORMED_REPLY, ReplyItems};
use crate::search::fields::numbers::Code;
use crate::text::number::parse_u64;

pub struct ShardResult {
    pub sort_key: Vec<u8>,
    pub distance: Code,
    /// Encoded for the client.
    pub items: Vec<u8>,
}

/// What the other shards have found.
#[derive(Default)]
pub struct ShardResults {
    pub total: usize,
    pub warnings: Vec<String>,
    pub results: Vec<ShardResult>,
    /// A key that is migrating may be found on two shards.
    pub keys: BTreeSet<Vec<u8>>,
}

impl ShardResults {
    pub fn read<'a>(answers: impl Iterator<Item = &'a [u8]>) -> Outcome<Self> {
        let number = |items: &mut ReplyItems| parse_u64(items.bulk()?).ok_or(MALFORMED_REPLY);
        let mut all = Self::default();
        for answer in answers {
            let mut answer = ReplyItems::of(answer)?;
            all.total = all.total.saturating_add(number(&mut answer)? as usize);
            let mut warnings = answer.aggregate()?;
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
                all.total = all.total.saturating_sub(usize::from(!is_new));
            }
        }
        Ok(all)
    }
}

pub fn write_header(reply: &mut Reply, total: usize, warnings: &[&str], results: usize) -> Outcome {
    reply.array(2 + 4 * results)?;
    reply.bulk_int(total)?;
    reply.bulks(warnings.iter().copied())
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
