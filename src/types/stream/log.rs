//! A stream's entries, in blocks, and the counters that XINFO and a group's lag rest on.

use super::{Block, StreamEntry, StreamId};
use crate::types::Chunk;

use crate::types::chunk_deque::{ChunkDeque, Shareable};

/// Counts of entries stop here, at the largest integer that a reply can hold.
pub(super) const MAX_COUNT: u64 = i64::MAX as u64;

/// The most bytes of names and values in one entry, and in one block.
const MAX_BYTES: usize = 1 << 30;

/// `stream-node-max-bytes` and `stream-node-max-entries`. Zero is no limit.
#[derive(Clone, Copy)]
pub struct BlockLimits {
    pub bytes: usize,
    pub entries: usize,
}

impl BlockLimits {
    #[inline]
    fn admits(self, block: &Block, entry_bytes: usize) -> bool {
        let bytes = if self.bytes == 0 { MAX_BYTES } else { self.bytes.min(MAX_BYTES) };
        block.listpack_size() + entry_bytes < bytes
            && (self.entries == 0 || block.appended() < self.entries)
    }
}

/// Why an entry cannot be appended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AppendError {
    NotNewest,
    TooLarge,
}

/// A stream's entries, in the order of their ids.
#[derive(Clone, Default)]
pub struct Log {
    /// No block is empty. A block is found by binary search on its first id.
    pub(super) blocks: ChunkDeque<Chunk<Block>>,
    /// The last block, if a trim has emptied it although an entry that was deleted from it lay
    /// beyond the threshold. Redis goes on filling such a node, which decides what `~` trims later.
    pub(super) emptied: Option<Box<Block>>,
    pub(super) len: usize,
    /// The highest id given out. It must not be set below that of the last entry.
    pub last_id: StreamId,
    /// The highest id removed by XDEL and its like. Trimming does not count.
    pub max_deleted_id: StreamId,
    pub entries_added: u64,
}

/// What a file says of a [`Log`] beside its entries.
#[derive(Clone, Copy)]
pub struct LogSummary {
    pub len: usize,
    pub first_id: StreamId,
    pub last_id: StreamId,
    pub max_deleted_id: StreamId,
    pub entries_added: u64,
}

impl Shareable for Chunk<Block> {
    fn share(&mut self) -> Self {
        Chunk::share(self)
    }

    fn heap_bytes(&self) -> usize {
        size_of::<Block>() + Block::heap_bytes(self)
    }
}

impl Log {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn blocks(&self) -> impl ExactSizeIterator<Item = &Block> {
        self.blocks.iter().map(|block| &**block)
    }

    pub(super) fn share(&mut self) -> Self {
        Self { blocks: self.blocks.share(), emptied: self.emptied.clone(), ..*self }
    }

    pub fn summary(&self) -> LogSummary {
        let Self { len, last_id, max_deleted_id, entries_added, .. } = *self;
        LogSummary { len, first_id: self.first_id(), last_id, max_deleted_id, entries_added }
    }

    pub fn first(&self) -> Option<StreamEntry<'_>> {
        self.blocks.front()?.entries().next()
    }

    pub fn last(&self) -> Option<StreamEntry<'_>> {
        self.blocks.back()?.entries().next_back()
    }

    /// Zero if there are no entries.
    pub fn first_id(&self) -> StreamId {
        self.first().map_or(StreamId::ZERO, |entry| entry.id)
    }

    /// How many blocks begin at `id` or before it. Most reads are near the end.
    #[inline]
    fn blocks_up_to(&self, id: StreamId) -> usize {
        match self.blocks.back() {
            Some(last) if last.base <= id => self.blocks.len(),
            _ => self.blocks.partition_point(|block| block.base <= id),
        }
    }

    pub fn get(&self, id: StreamId) -> Option<StreamEntry<'_>> {
        self.blocks[self.blocks_up_to(id).checked_sub(1)?].find(id).map(|(entry, _)| entry)
    }

    /// The entries from `first` to `last`, both included.
    pub fn range(
        &self,
        first: StreamId,
        last: StreamId,
    ) -> impl DoubleEndedIterator<Item = StreamEntry<'_>> + Clone {
        let end = self.blocks_up_to(last);
        let start = self.blocks_up_to(first).saturating_sub(1).min(end);
        self.blocks.range(start..end).flat_map(move |block| block.range(first, last))
    }

    pub fn after(&self, id: StreamId) -> impl Iterator<Item = StreamEntry<'_>> + Clone {
        let (first, last) = id.next().map_or((id, StreamId::ZERO), |next| (next, StreamId::MAX));
        self.range(first, last)
    }

    /// `fields` are names and values in turn.
    #[inline]
    pub fn append<'a>(
        &mut self,
        id: StreamId,
        fields: impl ExactSizeIterator<Item = &'a [u8]> + Clone,
        limits: BlockLimits,
    ) -> Result<(), AppendError> {
        let bytes = fields.clone().map(<[u8]>::len).sum();
        if id <= self.last_id {
            return Err(AppendError::NotNewest);
        } else if bytes > MAX_BYTES {
            return Err(AppendError::TooLarge);
        }
        let last = self.emptied.as_deref().or(self.blocks.back().map(|last| &**last));
        let has_room = last.is_some_and(|last| limits.admits(last, bytes) && last.last < id);
        if let Some(emptied) = self.emptied.take().filter(|_| has_room) {
            self.blocks.push_back(Chunk::Own(*emptied));
        } else if !has_room {
            let spare = self.blocks.back_mut().map(|full| full.to_mut().seal());
            let names = fields.clone().step_by(2);
            self.blocks.push_back(Chunk::Own(Block::new(id, names, spare.unwrap_or_default())));
        }
        self.blocks.back_mut().expect("one was added").to_mut().push(id, fields);
        (self.last_id, self.len) = (id, self.len + 1);
        self.entries_added = self.entries_added.saturating_add(1).min(MAX_COUNT);
        Ok(())
    }

    /// Returns whether the entry existed.
    pub fn remove(&mut self, id: StreamId) -> bool {
        let Some(index) = self.blocks_up_to(id).checked_sub(1) else { return false };
        let Some((_, place)) = self.blocks[index].find(id) else { return false };
        if self.blocks[index].len() == 1 {
            self.blocks.remove(index);
        } else {
            self.blocks.at_mut(index).to_mut().cut(place);
        }
        self.len -= 1;
        self.max_deleted_id = self.max_deleted_id.max(id);
        true
    }

    /// Whether an entry at `id` or after it has been deleted other than by trimming.
    pub(super) fn has_holes_from(&self, id: StreamId) -> bool {
        !self.is_empty() && self.max_deleted_id != StreamId::ZERO && id <= self.max_deleted_id
    }

    /// How many entries were ever added up to `id`, where the counters can tell.
    pub fn added_up_to(&self, id: StreamId) -> Option<u64> {
        if self.entries_added == 0 || (self.is_empty() && id <= self.last_id) {
            return Some(self.entries_added);
        }
        if id > self.last_id || (id != StreamId::ZERO && id < self.max_deleted_id) {
            return None;
        }
        if id == self.last_id {
            return Some(self.entries_added);
        }
        let (first, gone) = (self.first_id(), self.entries_added.saturating_sub(self.len as u64));
        (id <= first && self.max_deleted_id < first).then_some(gone + u64::from(id == first))
    }
}
