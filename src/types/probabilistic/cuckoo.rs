//! A cuckoo filter (Fan and others, 2014) that grows by adding sub-filters.
//!
//! An item is a fingerprint of one byte, in one of two buckets. Either bucket follows from the other
//! and the fingerprint, so a fingerprint can be moved without its item. Every sub-filter has a power
//! of two of buckets, so a bucket's index in a larger one also gives its index in a smaller.

use std::io::{self, BufRead};
use std::mem;
use std::ops::Range;

use smallvec::SmallVec;

use super::pages::{PAGE_BYTES, Pages};
use super::{BadHeader, Full, Layout, TooLarge, field};
use crate::codec::rdb::{Source, ValueEncoder};
use crate::codec::{DecodeResult, ensure};
use crate::types::murmur::murmur64;

const EMPTY: u8 = 0;
const MAX_SUB_FILTERS: usize = u16::MAX as usize;

#[derive(Clone, Copy, Default)]
pub struct Options {
    pub bucket_size: u8,
    /// How many fingerprints an insertion may displace before the filter counts as full.
    pub max_iterations: u16,
    /// By what factor each sub-filter exceeds the last. With 0 the filter does not grow.
    pub expansion: u16,
}

/// A fingerprint, and a hash whose low bits are one of its buckets.
#[derive(Clone, Copy)]
struct Tag {
    fingerprint: u8,
    hash: u64,
}

impl Tag {
    #[inline]
    fn of(item: &[u8]) -> Self {
        let hash = murmur64(item, 0);
        Self { fingerprint: (hash % 255) as u8 + 1, hash }
    }

    #[inline]
    fn other_hash(self) -> u64 {
        self.hash ^ (u64::from(self.fingerprint) * 0x5bd1_e995)
    }
}

#[derive(Clone, Default)]
struct SubFilter {
    slots: Pages,
    buckets: u32,
    bucket_size: u8,
}

impl SubFilter {
    fn new(slots: Pages, bucket_size: u8) -> Self {
        Self { buckets: (slots.len() / usize::from(bucket_size)) as u32, slots, bucket_size }
    }

    #[inline]
    fn bucket(&self, hash: u64) -> Range<usize> {
        let size = usize::from(self.bucket_size);
        let start = (hash as u32 & (self.buckets - 1)) as usize * size;
        start..start + size
    }

    /// The slots in a tag's two buckets that hold `value`.
    #[inline]
    fn find(&self, tag: Tag, value: u8) -> impl Iterator<Item = usize> {
        let slots = self.bucket(tag.hash).chain(self.bucket(tag.other_hash()));
        slots.filter(move |slot| self.slots.byte(*slot) == value)
    }

    #[inline]
    fn replace(&mut self, tag: Tag, old: u8, new: u8) -> bool {
        let slot = self.find(tag, old).next();
        slot.map(|slot| *self.slots.byte_mut(slot) = new).is_some()
    }

    #[inline]
    fn insert(&mut self, tag: Tag) -> bool {
        self.replace(tag, EMPTY, tag.fingerprint)
    }

    /// Makes room by moving fingerprints to their other buckets. If that fails, nothing has changed.
    fn displace(&mut self, mut tag: Tag, max_iterations: u16) -> bool {
        let mut path = SmallVec::<[usize; 32]>::new();
        for victim in (0..usize::from(self.bucket_size)).cycle().take(max_iterations.into()) {
            let slot = self.bucket(tag.hash).start + victim;
            mem::swap(self.slots.byte_mut(slot), &mut tag.fingerprint);
            path.push(slot);
            tag.hash = tag.other_hash();
            if let Some(free) = self.bucket(tag.hash).find(|slot| self.slots.byte(*slot) == EMPTY) {
                *self.slots.byte_mut(free) = tag.fingerprint;
                return true;
            }
        }
        for slot in path.into_iter().rev() {
            mem::swap(self.slots.byte_mut(slot), &mut tag.fingerprint);
        }
        false
    }

    /// Moves its fingerprints into free slots of `earlier` ones. Returns whether it is left empty.
    fn drain_into(&mut self, earlier: &mut [Self]) -> bool {
        let mut is_empty = true;
        for page in 0..self.slots.page_count() {
            for slot in (page * PAGE_BYTES..).take(self.slots.page(page).len()) {
                let fingerprint = self.slots.byte(slot);
                if fingerprint == EMPTY {
                    continue;
                }
                let tag = Tag { fingerprint, hash: (slot / usize::from(self.bucket_size)) as u64 };
                if earlier.iter_mut().any(|sub| sub.insert(tag)) {
                    *self.slots.byte_mut(slot) = EMPTY;
                } else {
                    is_empty = false;
                }
            }
        }
        is_empty
    }
}

#[derive(Clone, Default)]
pub struct Filter {
    /// There is at least one.
    subs: SmallVec<[SubFilter; 1]>,
    options: Options,
    items: u64,
    /// Since the last compaction.
    deletions: u64,
}

impl Options {
    /// The bytes of the sub-filter at `index`, in a filter whose first has so many buckets.
    fn sub_filter_bytes(self, buckets: u64, index: usize) -> u64 {
        let factor = u64::from(self.expansion).saturating_pow(index as u32);
        buckets.saturating_mul(factor).saturating_mul(self.bucket_size.into())
    }

    /// Checks stored numbers, with those of the first sub-filter's buckets and of the sub-filters.
    fn checked(
        [bucket_size, iterations, expansion]: [u64; 3],
        buckets: u64,
        count: u64,
    ) -> Option<Self> {
        let options = Self {
            bucket_size: bucket_size.try_into().ok().filter(|size| *size > 0)?,
            max_iterations: iterations.try_into().ok()?,
            expansion: expansion.try_into().ok()?,
        };
        let is_sound = buckets.is_power_of_two()
            && (1..=MAX_SUB_FILTERS as u64).contains(&count)
            && (expansion.is_power_of_two() || (expansion, count) == (0, 1));
        is_sound.then_some(options)
    }
}

impl Filter {
    /// `room` is the most bytes that it may take.
    pub fn new(capacity: u64, mut options: Options, room: usize) -> Result<Self, TooLarge> {
        if options.expansion > 0 {
            options.expansion = options.expansion.next_power_of_two();
        }
        let buckets = (capacity / u64::from(options.bucket_size)).next_power_of_two();
        let mut filter = Self { options, ..Self::default() };
        filter.grow(buckets, room)?;
        Ok(filter)
    }

    fn grow(&mut self, first_buckets: u64, room: usize) -> Result<(), TooLarge> {
        let bytes = self.options.sub_filter_bytes(first_buckets, self.subs.len());
        let len = TooLarge::check_sub_filter(bytes, self.array_bytes(), room)?;
        self.subs.push(SubFilter::new(Pages::zeroed(len), self.options.bucket_size));
        Ok(())
    }

    /// Makes an empty filter from what [`Layout::header`] gave.
    pub fn from_header(mut header: &[u8], room: usize) -> Result<Self, BadHeader> {
        let mut long = || field(&mut header).map(u64::from_le_bytes);
        let [items, buckets, deletions, count] = [long()?, long()?, long()?, long()?];
        let mut short = || field(&mut header).map(u16::from_le_bytes).map(u64::from);
        let options = Options::checked([short()?, short()?, short()?], buckets, count);
        let options = options.filter(|_| header.is_empty()).ok_or(BadHeader::Malformed)?;
        let sizes = (0..count as usize).map(|index| options.sub_filter_bytes(buckets, index));
        let total = sizes.clone().try_fold(0, |held, bytes| {
            TooLarge::check_sub_filter(bytes, held, room).map(|_| held + bytes)
        });
        total.map_err(BadHeader::TooLarge)?;
        let subs =
            sizes.map(|len| SubFilter::new(Pages::zeroed(len as usize), options.bucket_size));
        Ok(Self { subs: subs.collect(), options, items, deletions })
    }

    pub fn contains(&self, item: &[u8]) -> bool {
        let tag = Tag::of(item);
        self.subs.iter().any(|sub| sub.find(tag, tag.fingerprint).next().is_some())
    }

    pub fn count(&self, item: &[u8]) -> usize {
        let tag = Tag::of(item);
        self.subs.iter().map(|sub| sub.find(tag, tag.fingerprint).count()).sum()
    }

    /// `room` is asked only if the filter has to grow.
    pub fn add(&mut self, item: &[u8], room: impl Fn() -> usize) -> Result<(), Full> {
        let (tag, Options { max_iterations, expansion, .. }) = (Tag::of(item), self.options);
        if !self.subs.iter_mut().rev().any(|sub| sub.insert(tag))
            && !self.last().displace(tag, max_iterations)
        {
            if expansion == 0 || self.subs.len() == MAX_SUB_FILTERS {
                return Err(Full::Fixed);
            }
            self.grow(self.buckets(), room()).map_err(Full::TooLarge)?;
            self.last().insert(tag);
        }
        self.items = self.items.saturating_add(1);
        Ok(())
    }

    fn last(&mut self) -> &mut SubFilter {
        self.subs.last_mut().expect("there is one")
    }

    /// Removes one copy of an item's fingerprint, and returns whether there was one.
    pub fn remove(&mut self, item: &[u8]) -> bool {
        let tag = Tag::of(item);
        if !self.subs.iter_mut().rev().any(|sub| sub.replace(tag, tag.fingerprint, EMPTY)) {
            return false;
        }
        self.items = self.items.saturating_sub(1);
        self.deletions = self.deletions.saturating_add(1);
        if self.subs.len() > 1 && self.deletions > self.items / 10 {
            self.compact(false);
        }
        true
    }

    /// Moves fingerprints into earlier sub-filters, and drops those at the end that are left empty.
    /// Unless it is `thorough`, it stops at the first that it cannot empty.
    pub fn compact(&mut self, is_thorough: bool) {
        for index in (1..self.subs.len()).rev() {
            let (earlier, rest) = self.subs.split_at_mut(index);
            let is_empty = rest[0].drain_into(earlier);
            if is_empty && rest.len() == 1 {
                self.subs.pop();
            } else if !is_empty && !is_thorough {
                break;
            }
        }
        self.deletions = 0;
    }

    /// Those of the first sub-filter.
    pub fn buckets(&self) -> u64 {
        self.subs[0].buckets.into()
    }

    pub fn sub_filters(&self) -> usize {
        self.subs.len()
    }

    pub fn options(&self) -> Options {
        self.options
    }

    pub fn items(&self) -> u64 {
        self.items
    }

    pub fn deletions(&self) -> u64 {
        self.deletions
    }

    fn option_numbers(&self) -> [u16; 3] {
        [self.options.bucket_size.into(), self.options.max_iterations, self.options.expansion]
    }
}

impl Layout for Filter {
    const NAME: &'static str = "MBbloomCF";
    const ENCODING_VERSION: u16 = 4;
    const LOAD_CHUNK: Option<&'static str> = Some("CF.LOADCHUNK");

    fn arrays(&self) -> impl Iterator<Item = &Pages> {
        self.subs.iter().map(|sub| &sub.slots)
    }

    fn arrays_mut(&mut self) -> impl Iterator<Item = &mut Pages> {
        self.subs.iter_mut().map(|sub| &mut sub.slots)
    }

    fn read_rdb(source: &mut Source<impl BufRead>, version: u16) -> DecodeResult<Self> {
        const MALFORMED: &str = "a cuckoo filter's sizes do not add up";
        let mut number = || source.module_integer();
        let [count, buckets, items] = [number()?, number()?, number()?];
        let (deletions, numbers) = if version >= 4 {
            (number()?, [number()?, number()?, number()?])
        } else {
            (0, [2, 20, 1])
        };
        let options = Options::checked(numbers, buckets, count).ok_or(MALFORMED)?;
        let mut subs = SmallVec::new();
        for index in 0..count as usize {
            let own_buckets = if version >= 4 { source.module_integer()? } else { buckets };
            let slots = Pages::read_rdb(source)?;
            ensure(slots.len() as u64 == options.sub_filter_bytes(buckets, index), MALFORMED)?;
            let sub = SubFilter::new(slots, options.bucket_size);
            ensure(own_buckets == u64::from(sub.buckets), MALFORMED)?;
            subs.push(sub);
        }
        Ok(Self { subs, options, items, deletions })
    }

    fn write_fields(&self, after: usize, out: &mut ValueEncoder) -> io::Result<()> {
        if after == 0 {
            let counts = [self.subs.len() as u64, self.buckets(), self.items, self.deletions];
            let numbers = counts.into_iter().chain(self.option_numbers().map(u64::from));
            numbers.for_each(|number| out.sink.module_integer(number));
        }
        if let Some(sub) = self.subs.get(after) {
            out.sink.module_integer(sub.buckets.into());
        }
        Ok(())
    }

    fn header(&self) -> Vec<u8> {
        let counts = [self.items, self.buckets(), self.deletions, self.subs.len() as u64];
        let options = self.option_numbers().map(u16::to_le_bytes);
        [counts.map(u64::to_le_bytes).as_flattened(), options.as_flattened()].concat()
    }

    fn prefetch_item(&self, item: &[u8]) {
        const MOST_SUB_FILTERS: usize = 4;
        let large = self.subs.iter().rev().take_while(|sub| sub.slots.is_worth_prefetching());
        let mut tag = None;
        for sub in large.take(MOST_SUB_FILTERS) {
            let tag = *tag.get_or_insert_with(|| Tag::of(item));
            sub.slots.prefetch(sub.bucket(tag.hash).start);
            sub.slots.prefetch(sub.bucket(tag.other_hash()).start);
        }
    }

    fn other_memory(&self) -> (usize, usize) {
        if self.subs.spilled() {
            (self.subs.capacity() * size_of::<SubFilter>(), 1)
        } else {
            (0, 0)
        }
    }
}
