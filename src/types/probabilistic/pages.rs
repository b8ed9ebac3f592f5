//! An array of bytes of a fixed length, which may be gigabytes.
//!
//! It is cut into pages. A page takes no memory until something other than zeros is written to it,
//! and copies of the array share it until one of them writes. An array of one page has no directory,
//! so it is a single allocation.

use std::io::{self, BufRead};
use std::mem;
use std::ops::Range;
use std::sync::LazyLock;

use smallvec::SmallVec;

use crate::codec::DecodeResult;
use crate::codec::lzf::Compressor;
use crate::codec::rdb::{Source, ValueEncoder};
use crate::types::capture::Capturing;
use crate::types::{Chunk, Defragmenter, prefetch};

pub const PAGE_BYTES: usize = 16 * 1024;
pub(super) static ZEROS: [u8; PAGE_BYTES] = [0; PAGE_BYTES];
/// [`ZEROS`] as LZF.
pub(super) static COMPRESSED_ZEROS: LazyLock<Vec<u8>> = LazyLock::new(|| {
    Compressor::default().compress(&ZEROS, usize::MAX).expect("there is no limit").to_vec()
});

/// It is empty until it is written, and then reads as zeros.
pub(super) type Page = Chunk<Box<[u8]>>;

#[derive(Clone, Default)]
pub struct Pages {
    pages: SmallVec<[Page; 1]>,
    len: u32,
    /// The bytes of the pages that have memory.
    written: u32,
    /// While a snapshot shares the pages: those that writes have copied since it last asked.
    copied: Capturing<Vec<usize>>,
}

pub(super) fn is_zero(bytes: &[u8]) -> bool {
    bytes == &ZEROS[..bytes.len()]
}

impl Pages {
    /// # Panics
    /// If `len` is above [`super::MAX_SUB_FILTER`].
    pub fn zeroed(len: usize) -> Self {
        let pages = SmallVec::from_elem(Page::default(), len.div_ceil(PAGE_BYTES));
        Self { pages, len: len.try_into().expect("sizes are checked first"), ..Self::default() }
    }

    pub fn len(&self) -> usize {
        self.len as usize
    }

    pub fn written_bytes(&self) -> usize {
        self.written as usize
    }

    pub fn heap_bytes(&self) -> usize {
        let directory = if self.pages.spilled() { self.pages.capacity() } else { 0 };
        self.written_bytes() + directory * size_of::<Page>()
    }

    pub fn page_count(&self) -> usize {
        self.pages.len()
    }

    pub fn page_len(&self, index: usize) -> usize {
        PAGE_BYTES.min(self.len() - index * PAGE_BYTES)
    }

    /// A page's bytes, or none if it has never been written.
    #[inline]
    pub fn page(&self, index: usize) -> &[u8] {
        &self.pages[index]
    }

    fn page_or_zeros(&self, index: usize) -> &[u8] {
        Some(self.page(index)).filter(|it| !it.is_empty()).unwrap_or(&ZEROS[..self.page_len(index)])
    }

    #[inline]
    fn page_mut(&mut self, index: usize) -> &mut [u8] {
        if !matches!(&self.pages[index], Chunk::Own(page) if !page.is_empty()) {
            self.make_writable(index);
        }
        self.pages[index].to_mut()
    }

    #[cold]
    fn make_writable(&mut self, index: usize) {
        if self.pages[index].is_empty() {
            let len = self.page_len(index);
            self.pages[index] = Chunk::Own(vec![0; len].into());
            self.written += len as u32;
        } else if let Some(copied) = &mut self.copied.0 {
            copied.push(index);
        }
    }

    #[inline]
    pub fn byte(&self, at: usize) -> u8 {
        self.page(at / PAGE_BYTES).get(at % PAGE_BYTES).copied().unwrap_or(0)
    }

    /// Whether it is too large to stay in the processor's nearest caches.
    #[inline]
    pub fn is_worth_prefetching(&self) -> bool {
        self.len() > 4 * PAGE_BYTES
    }

    #[inline]
    pub fn prefetch(&self, at: usize) {
        if let Some(byte) = self.page(at / PAGE_BYTES).get(at % PAGE_BYTES) {
            prefetch(byte);
        }
    }

    #[inline]
    pub fn byte_mut(&mut self, at: usize) -> &mut u8 {
        &mut self.page_mut(at / PAGE_BYTES)[at % PAGE_BYTES]
    }

    /// Reads the array as little-endian words of 32 bits.
    #[inline]
    pub fn word(&self, index: usize) -> u32 {
        let (words, _) = self.page(index / (PAGE_BYTES / 4)).as_chunks();
        words.get(index % (PAGE_BYTES / 4)).map_or(0, |word| u32::from_le_bytes(*word))
    }

    #[inline]
    pub fn set_word(&mut self, index: usize, word: u32) {
        let (words, _) = self.page_mut(index / (PAGE_BYTES / 4)).as_chunks_mut();
        words[index % (PAGE_BYTES / 4)] = word.to_le_bytes();
    }

    pub fn read(&self, mut range: Range<usize>) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(range.len());
        while !range.is_empty() {
            let rest = &self.page_or_zeros(range.start / PAGE_BYTES)[range.start % PAGE_BYTES..];
            let part = &rest[..rest.len().min(range.len())];
            bytes.extend_from_slice(part);
            range.start += part.len();
        }
        bytes
    }

    pub fn write(&mut self, mut at: usize, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            let (index, start) = (at / PAGE_BYTES, at % PAGE_BYTES);
            let (part, rest) = bytes.split_at(bytes.len().min(PAGE_BYTES - start));
            if !(self.page(index).is_empty() && is_zero(part)) {
                self.page_mut(index)[start..][..part.len()].copy_from_slice(part);
            }
            (at, bytes) = (at + part.len(), rest);
        }
    }

    /// Makes the next clone share the pages.
    pub fn make_shared(&mut self) {
        let is_own = |page: &&mut Page| matches!(page, Chunk::Own(page) if !page.is_empty());
        self.pages.iter_mut().filter(is_own).for_each(|page| _ = page.share());
    }

    pub fn take_page(&mut self, index: usize) -> Page {
        self.written -= self.pages[index].len() as u32;
        mem::take(&mut self.pages[index])
    }

    /// Undoes [`Self::take_page`].
    pub fn put_page(&mut self, index: usize, page: Page) {
        self.written += page.len() as u32;
        self.pages[index] = page;
    }

    pub fn track_copies(&mut self, is_on: bool) {
        self.copied.0 = is_on.then(Box::default);
    }

    /// The indexes of the shared pages that have been written since the last call.
    pub fn take_copied(&mut self) -> Vec<usize> {
        self.copied.0.as_deref_mut().map(mem::take).unwrap_or_default()
    }

    pub fn defragment_page(&mut self, index: usize, defragmenter: &mut Defragmenter) {
        if let Some(page) = self.pages[index].unshared().filter(|page| !page.is_empty())
            && defragmenter.should_move(page.as_ptr().addr(), page.len())
        {
            *page = page.clone();
            defragmenter.note_moved(page.as_ptr().addr());
        }
    }

    /// Reads a module's string, without ever holding it in one buffer.
    pub fn read_rdb(source: &mut Source<impl BufRead>) -> DecodeResult<Self> {
        let (mut array, mut at) = (Self::default(), 0);
        source.module_string_in_runs(|len, run| {
            array.len = len.try_into().map_err(|_| "a filter or sketch is too large")?;
            array.pages.resize((at + run.len()).div_ceil(PAGE_BYTES), Page::default());
            array.write(at, run);
            at += run.len();
            Ok(())
        })?;
        array.pages.shrink_to_fit();
        Ok(array)
    }

    pub fn write_rdb(&self, out: &mut ValueEncoder) -> io::Result<()> {
        if self.page_count() == 1 {
            return out.sink.module_string(self.page_or_zeros(0));
        }
        let is_blank = |index| self.page(index).is_empty() && self.page_len(index) == PAGE_BYTES;
        let lens = (0..self.page_count()).map(|index| match is_blank(index) {
            true => out.sink.compresses().then(|| COMPRESSED_ZEROS.len()),
            false => out.sink.compressed_len(self.page_or_zeros(index)),
        });
        let compressed_len = lens.sum::<Option<usize>>().filter(|len| *len < self.len());
        out.sink.module_string_header(self.len(), compressed_len);
        (0..self.page_count()).try_for_each(|index| match compressed_len {
            Some(_) if is_blank(index) => out.sink.run(&COMPRESSED_ZEROS, false),
            _ => out.sink.run(self.page_or_zeros(index), compressed_len.is_some()),
        })
    }
}
