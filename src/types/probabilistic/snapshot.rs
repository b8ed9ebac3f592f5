//! Hands a large filter or sketch to a snapshot a page at a time; see [`crate::types::capture`].
//!
//! The capture begins with a copy that shares every page, so no write can change what is saved.
//! A page that a write has copied is handed over at once, which frees its old content.
//!
//! An RDB string states its compressed length first, when most of its pages have not been seen. So
//! only the pages that were never written are compressed, and only where they are many.

use std::io;
use std::sync::{Arc, Mutex, MutexGuard};

use super::paged::{Layout, rdb_type, write_chunk, write_restore};
use super::pages::{COMPRESSED_ZEROS, PAGE_BYTES, Page, Pages, ZEROS};
use crate::codec::rdb::{RdbType, Unsupported, ValueEncoder, Version};
use crate::codec::{CommandWriter, lzf};
use crate::types::capture::{Fragment, Piece, ValueHeader};

/// What a page that has no memory counts as, for the work of writing it.
const BLANK_WEIGHT: usize = 1024;

/// One array, as it was at the instant.
struct ArrayFacts {
    /// The place of its first page among the value's pieces.
    first_place: usize,
    /// The bytes of the arrays before it.
    offset: usize,
    len: usize,
    /// Its length as LZF, if that is shorter.
    compressed_len: Option<usize>,
}

impl ArrayFacts {
    fn compressed_len(&self, out: &ValueEncoder) -> Option<usize> {
        self.compressed_len.filter(|_| out.sink.compresses())
    }
}

/// What all the pieces of a value refer to.
struct Outline<T> {
    /// The value without its pages. Only the thread that writes the file locks it.
    value: Mutex<T>,
    arrays: Vec<ArrayFacts>,
    pages: usize,
}

impl<T> Outline<T> {
    fn value(&self) -> MutexGuard<'_, T> {
        self.value.lock().expect("a panic ends the process")
    }
}

pub struct Capture<T> {
    outline: Arc<Outline<T>>,
    /// By place. A page is taken out when it is saved.
    unsaved: Vec<Option<Page>>,
    /// The pages before this one are saved.
    next: usize,
}

fn compressed_len(array: &Pages) -> Option<usize> {
    let lens = (0..array.page_count()).map(|index| match array.page_len(index) {
        PAGE_BYTES if array.page(index).is_empty() => COMPRESSED_ZEROS.len(),
        len => lzf::literal_len(len),
    });
    Some(lens.sum()).filter(|len| *len < array.len())
}

impl<T: Layout> Capture<T> {
    pub fn new(mut copy: T) -> Self {
        let (mut arrays, mut unsaved, mut offset) = (Vec::new(), Vec::new(), 0);
        for array in copy.arrays_mut() {
            let (first_place, len) = (unsaved.len(), array.len());
            let compressed_len = compressed_len(array);
            arrays.push(ArrayFacts { first_place, offset, len, compressed_len });
            unsaved.extend((0..array.page_count()).map(|index| Some(array.take_page(index))));
            offset += len;
        }
        let outline = Outline { value: Mutex::new(copy), arrays, pages: unsaved.len() };
        Self { outline: Arc::new(outline), unsaved, next: 0 }
    }

    pub fn header(&self) -> Box<dyn ValueHeader> {
        Box::new(Header(self.outline.clone()))
    }

    pub fn save_page(&mut self, array: usize, index: usize, out: &mut Fragment) {
        let place = self.outline.arrays[array].first_place + index;
        if let Some(page) = self.unsaved[place].take() {
            let weight = page.len().max(BLANK_WEIGHT);
            let piece = PagePiece { outline: self.outline.clone(), array, index, page };
            out.add_piece(place as u32, piece, weight);
        }
    }

    /// See [`crate::types::DataType::capture`].
    pub fn walk(&mut self, out: &mut Fragment, effort: usize) -> bool {
        while out.effort() < effort {
            if self.next == self.unsaved.len() {
                out.add_piece(self.next as u32, End(self.outline.clone()), 0);
                return true;
            }
            let arrays = &self.outline.arrays;
            let array = arrays.partition_point(|array| array.first_place <= self.next) - 1;
            self.save_page(array, self.next - arrays[array].first_place, out);
            self.next += 1;
            out.note_skipped();
        }
        false
    }
}

struct Header<T>(Arc<Outline<T>>);

impl<T: Layout> ValueHeader for Header<T> {
    fn count(&self) -> usize {
        self.0.pages + 1
    }

    fn rdb_type(&self, _: Version) -> Result<RdbType, Unsupported> {
        Ok(rdb_type::<T>())
    }

    fn write_rdb(&self, _: &mut ValueEncoder, _: Option<usize>) {}
}

/// A page. The first of an array also writes what comes before the array.
struct PagePiece<T> {
    outline: Arc<Outline<T>>,
    array: usize,
    index: usize,
    page: Page,
}

impl<T: Layout> Piece for PagePiece<T> {
    fn write_rdb(&self, out: &mut ValueEncoder, _: bool) -> io::Result<()> {
        let facts = &self.outline.arrays[self.array];
        let compressed_len = facts.compressed_len(out);
        if self.index == 0 {
            self.outline.value().write_fields(self.array, out)?;
            out.sink.module_string_header(facts.len, compressed_len);
        }
        let len = PAGE_BYTES.min(facts.len - self.index * PAGE_BYTES);
        let bytes = if self.page.is_empty() { &ZEROS[..len] } else { &self.page[..] };
        match compressed_len {
            None => out.sink.run(bytes, false),
            Some(_) if self.page.is_empty() && len == PAGE_BYTES => {
                out.sink.run(&COMPRESSED_ZEROS, false)
            }
            Some(_) => out.sink.run(&lzf::as_literals(bytes), false),
        }
    }

    fn write_commands(&self, out: &mut CommandWriter) -> io::Result<()> {
        let Some(name) = T::LOAD_CHUNK else {
            // RESTORE takes the value whole, so it is put together again for the last piece.
            let mut value = self.outline.value();
            let array = value.arrays_mut().nth(self.array).expect("the page is from there");
            array.put_page(self.index, self.page.clone());
            return Ok(());
        };
        if (self.array, self.index) == (0, 0) {
            out.start(name).int(1).end_with(&self.outline.value().header())?;
        }
        let offset = self.outline.arrays[self.array].offset + self.index * PAGE_BYTES;
        write_chunk(name, offset, &self.page, out)
    }
}

/// What follows the last array. It is encoded after every page.
struct End<T>(Arc<Outline<T>>);

impl<T: Layout> Piece for End<T> {
    fn write_rdb(&self, out: &mut ValueEncoder, _: bool) -> io::Result<()> {
        self.0.value().write_fields(self.0.arrays.len(), out)
    }

    fn write_commands(&self, out: &mut CommandWriter) -> io::Result<()> {
        if T::LOAD_CHUNK.is_some() { Ok(()) } else { write_restore(&*self.0.value(), out) }
    }
}
