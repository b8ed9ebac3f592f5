//! A scalable Bloom filter (Almeida and others, 2007).
//!
//! It is a chain of plain filters, of which only the last takes items. Each has half the error rate
//! of the one before, so the rates sum to at most twice the first. An item's bits are
//! `first + i * step`, from two hashes (Kirsch and Mitzenmacher, 2006).

use std::f64::consts::LN_2;
use std::io::{self, BufRead};

use smallvec::SmallVec;

use super::pages::Pages;
use super::{BadHeader, Full, Layout, TooLarge, field};
use crate::codec::rdb::{Source, ValueEncoder};
use crate::codec::{DecodeResult, ensure};
use crate::types::murmur::{murmur32, murmur64};

/// Without it, as in filters from before RedisBloom 2.2, sizes are rounded up to a power of two.
const EXACT_SIZE: u32 = 1;
/// Without it, as in still older ones, the hashes have 32 bits.
const WIDE_HASH: u32 = 4;
const NON_SCALING: u32 = 8;

/// The square of ln 2, rounded as the stored sizes assume.
const LN_2_SQUARED: f64 = 0.480_453_013_918_201;
/// The least error rate that a double holds needs 1,075 hashes, and is reached by as many halvings.
const MAX_HASHES: u32 = 2048;
const MAX_SUB_FILTERS: usize = 2048;

/// What a new filter is to be.
#[derive(Clone, Copy)]
pub struct Options {
    pub capacity: u64,
    pub error_rate: f64,
    /// By what factor each sub-filter's capacity exceeds the last one's.
    pub expansion: u32,
    pub is_scaling: bool,
}

/// A sub-filter without its bits.
#[derive(Clone, Copy, Default)]
pub struct Shape {
    pub capacity: u64,
    pub items: u64,
    pub error_rate: f64,
    bits_per_item: f64,
    pub bits: u64,
    pub hashes: u32,
    /// The logarithm of `bits` if they were rounded to a power of two, and otherwise 0.
    log_bits: u8,
}

impl Shape {
    fn new(mut capacity: u64, error_rate: f64, flags: u32) -> Self {
        let bits_per_item = -error_rate.ln() / LN_2_SQUARED;
        let (mut bits, mut log_bits) = (((capacity as f64 * bits_per_item) as u64).max(1), 0);
        if flags & EXACT_SIZE == 0 && bits < 1 << 63 {
            log_bits = bits.ilog2() as u8 + 1;
            let spare = ((1u64 << log_bits) as f64 - capacity as f64 * bits_per_item) as u64;
            capacity = capacity.saturating_add((spare as f64 / bits_per_item) as u64);
            bits = 1 << log_bits;
        }
        let (bits, hashes) = (bits.div_ceil(64).saturating_mul(64), (LN_2 * bits_per_item).ceil());
        Self {
            capacity,
            items: 0,
            error_rate,
            bits_per_item,
            bits,
            hashes: hashes as u32,
            log_bits,
        }
    }

    fn fits(&self, bytes: u64) -> bool {
        (1..=MAX_HASHES).contains(&self.hashes)
            && self.capacity > 0
            && (self.error_rate > 0.0 && self.error_rate < 1.0)
            && (1..=bytes.saturating_mul(8)).contains(&self.bits)
            && u32::from(self.log_bits) <= self.bits.ilog2()
    }

    /// The byte and the mask of each of an item's bits.
    #[inline]
    fn probes(&self, (first, step): (u64, u64)) -> impl Iterator<Item = (usize, u8)> + use<> {
        let modulus = if self.log_bits > 0 { 1 << self.log_bits } else { self.bits };
        (0..u64::from(self.hashes)).map(move |index| {
            let bit = first.wrapping_add(index.wrapping_mul(step)) % modulus;
            ((bit / 8) as usize, 1 << (bit % 8))
        })
    }
}

#[derive(Clone, Default)]
struct SubFilter {
    shape: Shape,
    bits: Pages,
}

#[inline]
fn has_hash(subs: &[SubFilter], hash: (u64, u64)) -> bool {
    subs.iter().rev().any(|SubFilter { shape, bits }| {
        shape.probes(hash).all(|(at, mask)| bits.byte(at) & mask != 0)
    })
}

#[derive(Clone, Default)]
pub struct Filter {
    /// There is at least one.
    subs: SmallVec<[SubFilter; 1]>,
    items: u64,
    flags: u32,
    expansion: u32,
}

impl Filter {
    /// `room` is the most bytes that it may take.
    pub fn new(options: Options, room: usize) -> Result<Self, TooLarge> {
        let Options { capacity, error_rate, expansion, is_scaling } = options;
        let flags = EXACT_SIZE | WIDE_HASH | if is_scaling { 0 } else { NON_SCALING };
        let mut filter = Self { flags, expansion, ..Self::default() };
        filter.grow(capacity, if is_scaling { error_rate / 2.0 } else { error_rate }, room)?;
        Ok(filter)
    }

    fn grow(&mut self, capacity: u64, error_rate: f64, room: usize) -> Result<(), TooLarge> {
        let shape = Shape::new(capacity, error_rate, self.flags);
        let len = TooLarge::check_sub_filter(shape.bits / 8, self.array_bytes(), room)?;
        self.subs.reserve_exact(1);
        self.subs.push(SubFilter { shape, bits: Pages::zeroed(len) });
        Ok(())
    }

    /// Makes an empty filter from what [`Layout::header`] gave.
    pub fn from_header(mut header: &[u8], room: usize) -> Result<Self, BadHeader> {
        let header = &mut header;
        let items = u64::from_le_bytes(field(header)?);
        let count = u32::from_le_bytes(field(header)?) as usize;
        let flags = u32::from_le_bytes(field(header)?);
        let expansion = u32::from_le_bytes(field(header)?);
        let (mut shapes, mut held) = (Vec::new(), 0);
        while !header.is_empty() && shapes.len() < MAX_SUB_FILTERS {
            let bytes = u64::from_le_bytes(field(header)?);
            let shape = Shape {
                bits: u64::from_le_bytes(field(header)?),
                items: u64::from_le_bytes(field(header)?),
                error_rate: f64::from_le_bytes(field(header)?),
                bits_per_item: f64::from_le_bytes(field(header)?),
                hashes: u32::from_le_bytes(field(header)?),
                capacity: u64::from_le_bytes(field(header)?),
                log_bits: u8::from_le_bytes(field(header)?),
            };
            if !shape.fits(bytes) {
                return Err(BadHeader::Malformed);
            }
            let len = TooLarge::check_sub_filter(bytes, held, room).map_err(BadHeader::TooLarge)?;
            shapes.push((shape, len));
            held += bytes;
        }
        if count == 0 || count != shapes.len() || !header.is_empty() {
            return Err(BadHeader::Malformed);
        }
        let subs =
            shapes.into_iter().map(|(shape, len)| SubFilter { shape, bits: Pages::zeroed(len) });
        Ok(Self { subs: subs.collect(), items, flags, expansion })
    }

    #[inline]
    fn hash(&self, item: &[u8]) -> (u64, u64) {
        if self.flags & WIDE_HASH == 0 {
            let first = murmur32(item, 0x9747_b28c);
            return (first.into(), murmur32(item, first).into());
        }
        let first = murmur64(item, 0xc6a4_a793_5bd1_e995);
        (first, murmur64(item, first))
    }

    #[inline]
    pub fn contains(&self, item: &[u8]) -> bool {
        has_hash(&self.subs, self.hash(item))
    }

    /// Returns whether the item is new. `room` is asked only if the filter has to grow.
    #[inline]
    pub fn add(&mut self, item: &[u8], room: impl Fn() -> usize) -> Result<bool, Full> {
        let hash = self.hash(item);
        let last = &self.subs.last().expect("there is one").shape;
        let is_full = last.items >= last.capacity;
        // Setting the bits of one that takes items also shows whether it had them all.
        if has_hash(&self.subs[..self.subs.len() - usize::from(!is_full)], hash) {
            return Ok(false);
        }
        if is_full {
            let capacity = last.capacity.saturating_mul(self.expansion.into());
            let error_rate = last.error_rate / 2.0;
            let is_at_end =
                capacity == 0 || error_rate == 0.0 || self.subs.len() == MAX_SUB_FILTERS;
            if self.expansion().is_none() || is_at_end {
                return Err(Full::Fixed);
            }
            self.grow(capacity, error_rate, room()).map_err(Full::TooLarge)?;
        }
        let SubFilter { shape, bits } = self.subs.last_mut().expect("there is one");
        let mut missing = 0;
        for (at, mask) in shape.probes(hash) {
            let byte = bits.byte_mut(at);
            missing |= mask & !*byte;
            *byte |= mask;
        }
        shape.items += u64::from(missing != 0);
        self.items = self.items.saturating_add((missing != 0).into());
        Ok(missing != 0)
    }

    pub fn items(&self) -> u64 {
        self.items
    }

    /// `None` if it does not scale.
    pub fn expansion(&self) -> Option<u32> {
        (self.flags & NON_SCALING == 0).then_some(self.expansion)
    }

    pub fn hash_bits(&self) -> u32 {
        if self.flags & WIDE_HASH == 0 { 32 } else { 64 }
    }

    /// Each sub-filter, with its bytes.
    pub fn shapes(&self) -> impl ExactSizeIterator<Item = (&Shape, usize)> {
        self.subs.iter().map(|sub| (&sub.shape, sub.bits.len()))
    }
}

impl Layout for Filter {
    const NAME: &'static str = "MBbloom--";
    const ENCODING_VERSION: u16 = 4;
    const LOAD_CHUNK: Option<&'static str> = Some("BF.LOADCHUNK");

    fn arrays(&self) -> impl Iterator<Item = &Pages> {
        self.subs.iter().map(|sub| &sub.bits)
    }

    fn arrays_mut(&mut self) -> impl Iterator<Item = &mut Pages> {
        self.subs.iter_mut().map(|sub| &mut sub.bits)
    }

    fn read_rdb(source: &mut Source<impl BufRead>, version: u16) -> DecodeResult<Self> {
        const MALFORMED: &str = "a Bloom filter's sizes do not add up";
        let (items, count) = (source.module_integer()?, source.module_integer()?);
        ensure((1..=MAX_SUB_FILTERS as u64).contains(&count), MALFORMED)?;
        let flags = if version >= 2 { source.module_integer()? as u32 } else { 0 };
        let expansion = if version >= 4 { source.module_integer()? as u32 } else { 2 };
        let mut subs = SmallVec::with_capacity(count as usize);
        for _ in 0..count {
            let mut shape = Shape {
                capacity: source.module_integer()?,
                error_rate: source.module_double()?,
                hashes: source.module_integer()?.try_into().map_err(|_| MALFORMED)?,
                bits_per_item: source.module_double()?,
                ..Shape::default()
            };
            if version == 0 {
                shape.bits = (shape.capacity as f64 * shape.bits_per_item) as u64;
            } else {
                shape.bits = source.module_integer()?;
                shape.log_bits = source.module_integer()?.try_into().map_err(|_| MALFORMED)?;
            }
            let bits = Pages::read_rdb(source)?;
            shape.items = source.module_integer()?;
            ensure(shape.fits(bits.len() as u64), MALFORMED)?;
            subs.push(SubFilter { shape, bits });
        }
        Ok(Self { subs, items, flags, expansion })
    }

    fn write_fields(&self, after: usize, out: &mut ValueEncoder) -> io::Result<()> {
        let sink = &mut out.sink;
        match after.checked_sub(1) {
            None => [self.items, self.subs.len() as u64, self.flags.into(), self.expansion.into()]
                .into_iter()
                .for_each(|number| sink.module_integer(number)),
            Some(previous) => sink.module_integer(self.subs[previous].shape.items),
        }
        if let Some(SubFilter { shape, .. }) = self.subs.get(after) {
            sink.module_integer(shape.capacity);
            sink.module_double(shape.error_rate);
            sink.module_integer(shape.hashes.into());
            sink.module_double(shape.bits_per_item);
            sink.module_integer(shape.bits);
            sink.module_integer(shape.log_bits.into());
        }
        Ok(())
    }

    fn header(&self) -> Vec<u8> {
        let mut header = self.items.to_le_bytes().to_vec();
        let numbers = [self.subs.len() as u32, self.flags, self.expansion];
        header.extend(numbers.map(u32::to_le_bytes).as_flattened());
        for (shape, bytes) in self.shapes() {
            header.extend(
                [bytes as u64, shape.bits, shape.items].map(u64::to_le_bytes).as_flattened(),
            );
            header.extend(
                [shape.error_rate, shape.bits_per_item].map(f64::to_le_bytes).as_flattened(),
            );
            header.extend(shape.hashes.to_le_bytes());
            header.extend(shape.capacity.to_le_bytes());
            header.push(shape.log_bits);
        }
        header
    }

    fn prefetch_item(&self, item: &[u8]) {
        /// A full sub-filter has half of its bits set, so most that lack an item show it by now.
        const PROBES_IF_FULL: usize = 3;
        const MOST_PROBES: usize = 16;
        let mut large = self.subs.iter().rev().take_while(|sub| sub.bits.is_worth_prefetching());
        let Some(last) = large.next() else { return };
        let hash = self.hash(item);
        let prefetch = |SubFilter { shape, bits }: &SubFilter, count| {
            shape.probes(hash).take(count).for_each(|(at, _)| bits.prefetch(at));
        };
        prefetch(last, MOST_PROBES);
        large.take(MOST_PROBES).for_each(|sub| prefetch(sub, PROBES_IF_FULL));
    }

    fn other_memory(&self) -> (usize, usize) {
        if self.subs.spilled() {
            (self.subs.capacity() * size_of::<SubFilter>(), 1)
        } else {
            (0, 0)
        }
    }
}
