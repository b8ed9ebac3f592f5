//! A table of rows of one length, stored in chunks that a copy can share.

use crate::types::{Chunk, Defragmenter};

/// One of the allocator's size classes, so a chunk wastes less than a row.
const CHUNK_BYTES: usize = 64 * 1024;

#[derive(Clone)]
pub struct Rows<T> {
    chunks: Vec<Chunk<Vec<T>>>,
    width: usize,
    rows_per_chunk: u32,
    len: u32,
}

impl<T: Clone + Default> Rows<T> {
    pub fn new(width: usize) -> Self {
        let rows_per_chunk = (CHUNK_BYTES / (width * size_of::<T>())).max(1) as u32;
        Self { chunks: Vec::new(), width, rows_per_chunk, len: 0 }
    }

    #[inline]
    pub fn len(&self) -> u32 {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// A row's chunk, and where it starts there.
    #[inline]
    fn place(&self, row: u32) -> (usize, usize) {
        ((row / self.rows_per_chunk) as usize, (row % self.rows_per_chunk) as usize * self.width)
    }

    #[inline]
    pub fn get(&self, row: u32) -> &[T] {
        let (chunk, start) = self.place(row);
        &self.chunks[chunk][start..start + self.width]
    }

    #[inline]
    pub fn get_mut(&mut self, row: u32) -> &mut [T] {
        let (chunk, start) = self.place(row);
        &mut self.chunks[chunk].to_mut()[start..start + self.width]
    }

    /// Adds a row of default values, and returns it.
    pub fn push(&mut self) -> &mut [T] {
        let (index, start) = self.place(self.len);
        if start == 0 {
            self.chunks.reserve_exact(usize::from(index == 0));
            self.chunks.push(Chunk::default());
        }
        self.len += 1;
        let (chunk, full) =
            (self.chunks[index].to_mut(), self.rows_per_chunk as usize * self.width);
        if chunk.capacity() < start + self.width {
            // Only the first chunk grows by steps, which keeps small tables small.
            let wanted = if index == 0 { full.min(start + start / 2 + self.width) } else { full };
            chunk.reserve_exact(wanted - start);
        }
        chunk.resize(start + self.width, T::default());
        &mut chunk[start..]
    }

    /// Removes a row, and moves the last one into its place.
    pub fn swap_remove(&mut self, row: u32) {
        self.len -= 1;
        let (index, start) = self.place(self.len);
        let mut last = self.chunks[index].to_mut().split_off(start);
        self.chunks.truncate(index + usize::from(start > 0));
        if row != self.len {
            self.get_mut(row).swap_with_slice(&mut last);
        }
    }

    pub fn share(&mut self) -> Self {
        Self { chunks: self.chunks.iter_mut().map(Chunk::share).collect(), ..*self }
    }

    pub fn chunk_count(&self) -> usize {
        self.chunks.len()
    }

    pub fn heap_bytes(&self) -> usize {
        self.chunks.first().map_or(0, |first| first.capacity() * size_of::<T>() * self.chunks.len())
    }

    /// Defragments the chunk with this index, if there is one.
    pub fn defragment(&mut self, index: usize, defragmenter: &mut Defragmenter) {
        if let Some(chunk) = self.chunks.get_mut(index).and_then(Chunk::unshared) {
            defragmenter.vector(chunk);
        }
    }
}
