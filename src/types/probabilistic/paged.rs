//! What the types that are built on [`Pages`] have in common.

use std::io::{self, BufRead};
use std::ops::{Deref, DerefMut, Range};

use super::MAX_SKETCH;
use super::pages::{PAGE_BYTES, Pages, is_zero};
use super::snapshot::Capture;
use crate::codec::rdb::{Encoder, ModuleId, RdbType, Sink, Source, ValueEncoder, Version};
use crate::codec::{CommandWriter, DecodeResult, Digest};
use crate::types::capture::{Capturing, Fragment, ValueHeader};
use crate::types::{DataType, Decoder, Defragmenter};

/// A value of up to this size is quick enough to save in one step.
const LARGEST_WHOLE: u64 = 256 * 1024;
/// The most bytes that one SCANDUMP gives.
const CHUNK_BYTES: usize = 16 << 20;

/// A value whose RDB form is some arrays, with fields before, between and after them.
pub trait Layout: Clone + Default + Send + Sync + 'static {
    /// The module type's name, which TYPE replies.
    const NAME: &'static str;
    const ENCODING_VERSION: u16;
    /// The command that loads it in chunks. A type that has one overrides [`Self::header`].
    const LOAD_CHUNK: Option<&'static str> = None;

    fn arrays(&self) -> impl Iterator<Item = &Pages>;

    fn arrays_mut(&mut self) -> impl Iterator<Item = &mut Pages>;

    fn read_rdb(source: &mut Source<impl BufRead>, version: u16) -> DecodeResult<Self>;

    /// Writes the fields that follow so many arrays.
    fn write_fields(&self, after: usize, out: &mut ValueEncoder) -> io::Result<()>;

    /// The first chunk of a SCANDUMP: everything but the arrays' content.
    fn header(&self) -> Vec<u8> {
        Vec::new()
    }

    /// What it has allocated beside its arrays: the bytes, and the number of blocks.
    fn other_memory(&self) -> (usize, usize) {
        (0, 0)
    }

    /// Makes the next clone share what [`Self::other_memory`] counts.
    fn share_others(&mut self) {}

    /// See [`DataType::prefetch_item`].
    fn prefetch_item(&self, _item: &[u8]) {}

    /// The bytes of all its arrays, written or not.
    fn array_bytes(&self) -> u64 {
        self.arrays().map(|array| array.len() as u64).sum()
    }
}

#[derive(Clone, Default)]
struct Inner<T> {
    value: T,
    capture: Capturing<Capture<T>>,
}

/// A [`Layout`] as a data type.
#[derive(Clone)]
pub struct Paged<T>(Box<Inner<T>>);

/// Why a chunk does not belong to a filter.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BadChunk {
    /// It would begin outside the arrays.
    Offset,
    /// It runs past the end of its array.
    Length,
}

impl<T: Layout> Paged<T> {
    pub fn new(value: T) -> Self {
        Self(Box::new(Inner { value, capture: Capturing::default() }))
    }

    /// The memory that writes have yet to take.
    pub fn unwritten_bytes(&self) -> usize {
        self.arrays().map(|array| array.len() - array.written_bytes()).sum()
    }

    /// The array and the offset in it that a SCANDUMP iterator stands for. Iterators count the bytes
    /// of all arrays from 1.
    fn locate(&self, iterator: i64) -> Option<(usize, Range<usize>)> {
        let mut offset = usize::try_from(iterator).ok()?.checked_sub(1)?;
        self.arrays().enumerate().find_map(|(index, array)| {
            let rest = offset..array.len();
            offset = offset.saturating_sub(array.len());
            (!rest.is_empty()).then_some((index, rest))
        })
    }

    /// The length of the chunk that begins at `iterator`.
    pub fn chunk_len(&self, iterator: i64) -> usize {
        self.locate(iterator).map_or(0, |(_, rest)| rest.len().min(CHUNK_BYTES))
    }

    pub fn chunk(&self, iterator: i64) -> Option<Vec<u8>> {
        let (index, Range { start, .. }) = self.locate(iterator)?;
        Some(self.arrays().nth(index)?.read(start..start + self.chunk_len(iterator)))
    }

    /// Stores the chunk that ends before `iterator`.
    pub fn load_chunk(&mut self, iterator: i64, chunk: &[u8]) -> Result<(), BadChunk> {
        let start = iterator.saturating_sub(chunk.len() as i64);
        let (index, rest) = self.locate(start).ok_or(BadChunk::Offset)?;
        if chunk.len() > rest.len() {
            return Err(BadChunk::Length);
        }
        self.arrays_mut().nth(index).expect("it was located").write(rest.start, chunk);
        Ok(())
    }
}

impl<T> Deref for Paged<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.0.value
    }
}

impl<T> DerefMut for Paged<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        &mut self.0.value
    }
}

pub(super) const fn rdb_type<T: Layout>() -> RdbType {
    let name = T::NAME.as_bytes().first_chunk().expect("a module type has nine letters");
    RdbType::Module(ModuleId::new(name, T::ENCODING_VERSION))
}

fn write_rdb(value: &impl Layout, out: &mut ValueEncoder) -> io::Result<()> {
    value.write_fields(0, out)?;
    value.arrays().zip(1..).try_for_each(|(array, count)| {
        array.write_rdb(out)?;
        value.write_fields(count, out)
    })
}

/// Every page that has memory, with its offset among all the arrays' bytes.
fn written_pages(value: &impl Layout) -> impl Iterator<Item = (usize, &[u8])> {
    let starts = value.arrays().scan(0, |end, array| {
        *end += array.len();
        Some((*end - array.len(), array))
    });
    let pages = starts.flat_map(|(start, array)| {
        (0..array.page_count()).map(move |index| (start + index * PAGE_BYTES, array.page(index)))
    });
    pages.filter(|(_, page)| !page.is_empty())
}

/// Writes the command that loads a page which begins at `offset`.
pub(super) fn write_chunk(
    name: &str,
    offset: usize,
    page: &[u8],
    out: &mut CommandWriter,
) -> io::Result<()> {
    if is_zero(page) { Ok(()) } else { out.start(name).int(1 + offset + page.len()).end_with(page) }
}

/// Writes a value that has no LOADCHUNK.
pub(super) fn write_restore<T: Layout>(value: &T, out: &mut CommandWriter) -> io::Result<()> {
    if value.array_bytes() > MAX_SKETCH as u64 {
        return Err(io::Error::other("a sketch of over 1 GB needs aof-use-rdb-preamble"));
    }
    let encoder = Encoder::new(Sink::new(Vec::new(), true, true), Version::BASELINE);
    let payload = encoder.write_payload(rdb_type::<T>(), |out| write_rdb(value, out))?;
    out.start("RESTORE").int(0).end_with(&payload)
}

impl<T: Layout> DataType for Paged<T> {
    const NAME: &'static str = T::NAME;
    const RDB_TYPES: &'static [RdbType] = &[rdb_type::<T>()];

    fn heap_bytes(&self, _: usize) -> usize {
        let arrays: usize = self.arrays().map(Pages::heap_bytes).sum();
        size_of::<Inner<T>>() + arrays + self.other_memory().0
    }

    fn read_rdb(input: &mut Decoder<impl BufRead>, rdb_type: RdbType) -> DecodeResult<Self> {
        let RdbType::Module(id) = rdb_type else { unreachable!("it declares no other layout") };
        T::read_rdb(&mut input.source, id.version()).map(Self::new)
    }

    fn write_rdb(&self, out: &mut ValueEncoder) -> io::Result<()> {
        write_rdb(&**self, out)
    }

    fn write_commands(&self, out: &mut CommandWriter) -> io::Result<()> {
        let Some(name) = T::LOAD_CHUNK else { return write_restore(&**self, out) };
        out.start(name).int(1).end_with(&self.header())?;
        written_pages(&**self).try_for_each(|(offset, page)| write_chunk(name, offset, page, out))
    }

    fn digest(&self, digest: Digest) -> Digest {
        let mut out = Encoder::new(Sink::new(Vec::new(), false, false), Version::BASELINE);
        let written =
            (0..=self.arrays().count()).try_for_each(|at| self.write_fields(at, &mut out));
        let fields = written.and_then(|()| out.sink.finish()).expect("a vector takes any write");
        let pages = written_pages(&**self).filter(|(_, page)| !is_zero(page));
        pages.fold(digest.then(fields), |digest, (offset, page)| {
            digest.then((offset as u64).to_le_bytes()).then(page)
        })
    }

    fn defragment(&mut self, cursor: usize, defragmenter: &mut Defragmenter) -> Option<usize> {
        const PAGES_PER_STEP: usize = 16;
        if cursor == 0 {
            defragmenter.boxed(&mut self.0);
        }
        let mut first = 0;
        for array in self.arrays_mut() {
            let end = first + array.page_count();
            for page in cursor.max(first)..end.min(cursor + PAGES_PER_STEP) {
                array.defragment_page(page - first, defragmenter);
            }
            first = end;
        }
        Some(cursor + PAGES_PER_STEP).filter(|next| *next < first)
    }

    fn allocations(&self) -> usize {
        let pages = self.arrays().map(|array| array.heap_bytes().div_ceil(PAGE_BYTES));
        1 + pages.sum::<usize>() + self.other_memory().1
    }

    fn share(&mut self) -> Self {
        // Copying one small page costs less than sharing it.
        self.arrays_mut().filter(|array| array.len() > 1024).for_each(Pages::make_shared);
        self.share_others();
        self.clone()
    }

    fn begin_capture(&mut self, _: &mut Fragment) -> Option<Box<dyn ValueHeader>> {
        if self.array_bytes() <= LARGEST_WHOLE {
            return None;
        }
        let capture = Capture::new(self.share().0.value);
        let header = capture.header();
        self.arrays_mut().for_each(|array| array.track_copies(true));
        self.0.capture.0 = Some(Box::new(capture));
        Some(header)
    }

    fn capture(&mut self, out: &mut Fragment, effort: usize) -> bool {
        let Inner { value, capture } = &mut *self.0;
        let capture = capture.0.as_mut().expect("the capture has begun");
        for (array, pages) in value.arrays_mut().enumerate() {
            pages.take_copied().into_iter().for_each(|page| capture.save_page(array, page, out));
        }
        capture.walk(out, effort)
    }

    fn end_capture(&mut self) {
        self.arrays_mut().for_each(|array| array.track_copies(false));
        self.0.capture.0 = None;
    }

    #[inline]
    fn prefetch_item(&self, item: &[u8]) {
        self.0.value.prefetch_item(item);
    }
}
