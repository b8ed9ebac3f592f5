//! Removing entries, with regard to the groups that still refer to them.

use super::{Block, Groups, StreamData, StreamId};
use crate::types::Chunk;

/// What a removal does about the groups that have yet to read or acknowledge an entry.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum References {
    /// The entry goes, and stays pending where it is pending.
    #[default]
    Keep,
    /// The entry goes, and is no longer pending anywhere.
    Delete,
    /// The entry stays until every group has acknowledged it.
    Respect,
}

impl References {
    /// Whether the entry may go. If so, its references have been dealt with.
    pub fn release(self, groups: &mut Groups, id: StreamId) -> bool {
        match self {
            Self::Keep => {}
            Self::Delete => groups.acknowledge_in_all(id),
            Self::Respect => {
                return groups.last_delivered_to_all().is_none_or(|last| id <= last)
                    && !groups.is_pending(id);
            }
        }
        true
    }
}

#[derive(Clone, Copy, Debug)]
pub enum Threshold {
    MaxLen(usize),
    MinId(StreamId),
}

impl Threshold {
    /// Whether the entry `id` is one too many, in a log of `len` of which it is the first.
    fn excludes(self, id: StreamId, len: usize) -> bool {
        match self {
            Self::MaxLen(max) => len > max,
            Self::MinId(min) => id < min,
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Trim {
    pub threshold: Threshold,
    /// With a number, at most that many entries go, and unless references have to be looked up
    /// for each entry anyway, only in whole blocks.
    pub approximate: Option<usize>,
    pub references: References,
}

pub struct Trimmed {
    pub entries: usize,
    /// The threshold at which an exact trim has the same effect, wherever the blocks end.
    pub exact: Threshold,
    /// The removed blocks, so that the caller can have them freed on another thread.
    pub blocks: Vec<Chunk<Block>>,
}

impl StreamData {
    pub fn trim(&mut self, Trim { threshold, approximate, references }: Trim) -> Trimmed {
        let Self { log, groups, .. } = self;
        // What a group has not read yet cannot have been acknowledged.
        let horizon = match references {
            References::Respect => groups.last_delivered_to_all(),
            _ => None,
        };
        let (old_len, mut index, mut blocks) = (log.len, 0, Vec::new());
        let mut last_removed = None;
        while let Some(block) = log.blocks.get(index) {
            let is_all_excess = threshold.excludes(block.last, log.len + 1 - block.len());
            let is_affordable = |limit| old_len - log.len + block.len() <= limit;
            let is_spared = !is_all_excess && references == References::Keep;
            if approximate.is_some_and(|limit| is_spared || !is_affordable(limit)) {
                break;
            }
            let is_excess =
                |id, len| threshold.excludes(id, len) && horizon.is_none_or(|last| id <= last);
            if is_all_excess && references == References::Keep {
                log.len -= block.len();
                blocks.push(log.blocks.remove(index));
                continue;
            }
            if !block.entries().next().is_some_and(|first| is_excess(first.id, log.len)) {
                break;
            }
            let block = log.blocks.at_mut(index);
            block.to_mut().remove_while(|id| {
                let goes = is_excess(id, log.len).then(|| references.release(groups, id))?;
                log.len -= usize::from(goes);
                last_removed = if goes { Some(id) } else { last_removed };
                Some(goes)
            });
            if !block.is_empty() {
                index += 1;
            } else if is_all_excess || index + 1 < log.blocks.len() {
                blocks.push(log.blocks.remove(index));
            } else {
                log.emptied.get_or_insert(Box::new(log.blocks.remove(index).into_owned()));
            }
            // As in Redis, even if entries that had to stay leave the stream too long.
            if !is_all_excess {
                break;
            }
        }
        if index == log.blocks.len() {
            log.emptied.take_if(|emptied| threshold.excludes(emptied.last, log.len));
        }
        let untouched = log.blocks.get(index).and_then(|block| block.entries().next());
        let exact = match threshold {
            // Where such a trim by length stops depends on the blocks. One by id does not.
            Threshold::MaxLen(_) if references == References::Respect => last_removed
                .map_or(Some(StreamId::ZERO), StreamId::next)
                .map_or(Threshold::MaxLen(0), Threshold::MinId),
            Threshold::MaxLen(_) => Threshold::MaxLen(log.len),
            Threshold::MinId(min) => {
                Threshold::MinId(untouched.map_or(min, |next| next.id.min(min)))
            }
        };
        Trimmed { entries: old_len - log.len, exact, blocks }
    }
}
