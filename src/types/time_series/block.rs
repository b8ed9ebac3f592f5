//! A run of samples in time order: what the commands call a chunk.
//!
//! A compressed block is in the Gorilla encoding, bit for bit as RedisTimeSeries saves it. The
//! first sample is in the header. Each further one is a timestamp and a value, in a stream of bits
//! that fills each word from its low end:
//!
//! ```text
//! timestamp  the change in the interval between samples, as a signed number:
//!            0 | 10 5 bits | 110 8 bits | 1110 11 bits | 11110 15 bits | 111110 32 bits | 111111 64 bits
//! value      its XOR with the one before:
//!            0 | 10 the bits in the last window | 11 leading zeros:5 width-1:6 the bits in that window
//! ```
//!
//! An uncompressed block has two words for each sample.

use std::hint;

use super::Sample;
use crate::codec::{DecodeResult, ensure};
use crate::types::Defragmenter;

/// The widths of a change in the interval, by the number of ones before it.
const INTERVAL_WIDTHS: [u32; 7] = [0, 5, 8, 11, 15, 32, 64];
const WINDOW_HEADER: u32 = 5 + 6;
const PLAIN_SAMPLE: u32 = 128;

/// The bits of an XOR that are stored: all but so many zeros at each end.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Window {
    pub leading: u8,
    pub trailing: u8,
}

impl Window {
    /// No XOR fits it.
    const NONE: Self = Self { leading: 32, trailing: 32 };

    fn width(self) -> u32 {
        64 - u32::from(self.leading + self.trailing)
    }
}

/// The state of the encoding after some sample. Reading and writing both go on from one.
#[derive(Clone, Copy)]
pub(super) struct Position {
    pub sample: Sample,
    pub interval: u64,
    /// How many bits and samples there are up to here.
    pub bits: u32,
    pub count: u32,
    pub window: Window,
}

impl Position {
    const START: Self = Self {
        sample: Sample { time: 0, value: 0.0 },
        interval: 0,
        bits: 0,
        count: 0,
        window: Window::NONE,
    };
}

#[derive(Clone)]
pub struct Block {
    /// It grows with the samples. The bits past the end are zero.
    words: Box<[u64]>,
    first: Sample,
    end: Position,
    /// It takes no sample that would bring it past so many bytes.
    pub(super) size: u32,
    pub(super) is_compressed: bool,
    /// What it takes to rewrite the last value without decoding the block: the number of its bits,
    /// or 0 if that is not known, and the window before it.
    last_value: (u8, Window),
}

/// The 64 bits from bit `at` on.
#[inline(always)]
fn peek(words: &[u64], at: u32) -> u64 {
    let index = at as usize / 64;
    let (low, high) = match words.get(index..index + 2) {
        Some(&[low, high]) => (low, high),
        _ => (words.get(index).copied().unwrap_or(0), 0),
    };
    join(low, high, at)
}

/// 64 bits of two words, from bit `at % 64` of the first on.
#[inline(always)]
fn join(low: u64, high: u64, at: u32) -> u64 {
    ((u128::from(high) << 64 | u128::from(low)) >> (at % 64)) as u64
}

/// `width` is from 1 to 64.
#[inline(always)]
fn low_bits(bits: u64, width: u32) -> u64 {
    bits & (u64::MAX >> (64u32.wrapping_sub(width) % 64))
}

/// Reads the value at `at.bits`, whose first bits are `head`. Any bits give some value.
#[inline(always)]
fn read_value(words: &[u64], at: &mut Position, head: u64) {
    if head & 1 == 0 {
        at.bits += 1;
        return;
    }
    at.bits += 2;
    if head & 2 != 0 {
        let (leading, width) = ((head >> 2) as u8 & 31, ((head >> 7) as u8 & 63) + 1);
        at.window = Window { leading, trailing: (64 - leading).saturating_sub(width) };
        at.bits += WINDOW_HEADER;
    }
    let xor = low_bits(peek(words, at.bits), at.window.width()) << at.window.trailing;
    at.bits += at.window.width();
    at.sample.value = f64::from_bits(at.sample.value.to_bits() ^ xor);
}

#[inline(always)]
fn read_compressed(words: &[u64], at: &mut Position) {
    let mut head = peek(words, at.bits);
    if head & 1 == 0 {
        at.bits += 1;
        head >>= 1;
    } else {
        let ones = head.trailing_ones().min(6);
        let (start, width) = (at.bits + (ones + 1).min(6), INTERVAL_WIDTHS[ones as usize]);
        let change = (peek(words, start) << (64 - width)) as i64 >> (64 - width);
        at.interval = at.interval.wrapping_add_signed(change);
        at.bits = start + width;
        head = peek(words, at.bits);
    }
    at.sample.time = at.sample.time.wrapping_add(at.interval);
    read_value(words, at, head);
}

/// Decodes samples until the slots are full, or one is unusual or near the end. Returns how many.
///
/// One load has all that gives a usual sample's length, which is what the next sample waits for.
#[inline(never)]
fn read_usual(words: &[u64], at: &mut Position, slots: &mut [Sample]) -> usize {
    let words = if cfg!(target_endian = "little") { words } else { &[] };
    let bytes: &[u8] = bytemuck::cast_slice(words);
    let (mut bits, mut interval) = (at.bits as usize, at.interval);
    let (mut time, mut value) = (at.sample.time, at.sample.value.to_bits());
    // As in the stream: five bits of leading zeros, and six of the width less one.
    const NO_WINDOW: u32 = (1 << WINDOW_HEADER) - 1;
    let packed = |width: u32| width << 5 | u32::from(at.window.leading);
    let mut window = at.window.width().checked_sub(1).map_or(NO_WINDOW, packed);
    let mut done = 0;
    for slot in slots {
        let Some(ahead) = bytes.get(bits / 8..bits / 8 + 16) else { break };
        let word = |at: usize| u64::from_le_bytes(*ahead[at..].first_chunk().expect("it is near"));
        let head = word(0) >> (bits % 8);
        let change = |ones: u32| {
            let width = INTERVAL_WIDTHS[ones as usize];
            let len = ones + 1 + width;
            (len, (head << (64 - len)) as i64 >> (64 - width))
        };
        let (len, change) = if head & 1 == 0 {
            (1, 0)
        } else if head & 2 == 0 {
            change(1)
        } else if head & 63 != 63 {
            change(head.trailing_ones())
        } else {
            break;
        };
        let code = head >> len;
        if code & 1 == 0 {
            bits += len as usize + 1;
        } else {
            // Noisy values make this choice at random, so it is not a branch.
            let (start, own) = hint::select_unpredictable(
                code & 2 != 0,
                (len + 2 + WINDOW_HEADER, (code >> 2) as u32 % (1 << WINDOW_HEADER)),
                (len + 2, window),
            );
            let (leading, width) = (own % 32, own / 32 + 1);
            if leading + width > 64 {
                break;
            }
            value ^= join(word(0), word(8), bits as u32 % 8 + start) << (64 - width) >> leading;
            (bits, window) = (bits + (start + width) as usize, own);
        }
        interval = interval.wrapping_add_signed(change);
        time = time.wrapping_add(interval);
        *slot = Sample { time, value: f64::from_bits(value) };
        done += 1;
    }
    if window != NO_WINDOW {
        let (leading, width) = (window as u8 % 32, (window / 32) as u8 + 1);
        at.window = Window { leading, trailing: 64 - leading - width };
    }
    (at.bits, at.interval) = (bits as u32, interval);
    at.sample = Sample { time, value: f64::from_bits(value) };
    done
}

/// Some bits, and how many they are.
type Code = (u64, u32);

fn interval_codes(change: i64) -> [Code; 2] {
    if change == 0 {
        return [(0, 1), (0, 0)];
    }
    let needed = 65 - (change ^ (change >> 63)).leading_zeros();
    let ones = 1 + INTERVAL_WIDTHS[1..].iter().take_while(|width| **width < needed).count() as u32;
    let width = INTERVAL_WIDTHS[ones as usize];
    [((1 << ones) - 1, (ones + 1).min(6)), (low_bits(change as u64, width), width)]
}

fn value_codes(xor: u64, window: &mut Window) -> [Code; 2] {
    if xor == 0 {
        return [(0, 1), (0, 0)];
    }
    let own =
        Window { leading: xor.leading_zeros().min(31) as u8, trailing: xor.trailing_zeros() as u8 };
    let fits = own.leading >= window.leading && own.trailing >= window.trailing;
    let header = if fits && window.width() < own.width() + WINDOW_HEADER {
        (0b01, 2)
    } else {
        *window = own;
        (0b11 | u64::from(own.leading) << 2 | u64::from(own.width() - 1) << 7, 2 + WINDOW_HEADER)
    };
    [header, (xor >> window.trailing, window.width())]
}

impl Block {
    /// It is empty, which no block of a series stays.
    pub(super) fn new(size: u32, is_compressed: bool) -> Self {
        let (words, end, last_value) = (Box::default(), Position::START, (0, Window::NONE));
        Self { words, first: end.sample, end, size, is_compressed, last_value }
    }

    /// Checks saved data. `first` is needed only if it is compressed.
    pub(super) fn from_saved(
        bytes: &[u8],
        count: u64,
        first: Option<Sample>,
        size: u32,
    ) -> DecodeResult<Self> {
        const MAX_BYTES: usize = 1 << 28;
        let is_sound = bytes.len() <= MAX_BYTES && count <= bytes.len() as u64 * 4 + 1;
        ensure(is_sound, "a chunk of a time series has an impossible size")?;
        let mut block = Self::new(size, first.is_some());
        block.words = bytes.as_chunks().0.iter().map(|word| u64::from_le_bytes(*word)).collect();
        block.first = first.unwrap_or_else(|| block.plain(0));
        let mut end = Position::START;
        while u64::from(end.count) < count {
            let before = end;
            block.advance(&mut end);
            ensure(end.bits as usize <= block.words.len() * 64, "a chunk's samples are cut off")?;
            let is_in_order = before.count == 0 || before.sample.time < end.sample.time;
            ensure(is_in_order, "a chunk's samples are out of order")?;
        }
        ensure(end.sample.time <= Sample::MAX_TIME, "a sample's timestamp is negative")?;
        block.truncate(end);
        block.shrink();
        block.size = size.max(block.words.len() as u32 * 8);
        Ok(block)
    }

    #[inline]
    pub fn count(&self) -> usize {
        self.end.count as usize
    }

    #[inline]
    pub fn first(&self) -> Sample {
        self.first
    }

    #[inline]
    pub fn last(&self) -> Sample {
        self.end.sample
    }

    /// The bytes that it may fill.
    pub fn size(&self) -> usize {
        self.size as usize
    }

    pub(super) fn end(&self) -> Position {
        self.end
    }

    pub(super) fn used_words(&self) -> &[u64] {
        &self.words[..self.end.bits.div_ceil(64) as usize]
    }

    pub(super) fn heap_bytes(&self) -> usize {
        2 * size_of::<usize>() + size_of::<Self>() + size_of_val(&*self.words)
    }

    pub(super) fn defragment(&mut self, defragmenter: &mut Defragmenter) {
        let mut words = std::mem::take(&mut self.words).into_vec();
        defragmenter.vector(&mut words);
        self.words = words.into();
    }

    #[inline]
    fn plain(&self, at: u32) -> Sample {
        Sample { time: peek(&self.words, at), value: f64::from_bits(peek(&self.words, at + 64)) }
    }

    #[inline(always)]
    fn advance(&self, at: &mut Position) {
        if !self.is_compressed {
            (at.sample, at.bits) = (self.plain(at.bits), at.bits + PLAIN_SAMPLE);
        } else if at.count == 0 {
            at.sample = self.first;
        } else {
            read_compressed(&self.words, at);
        }
        at.count += 1;
    }

    /// The position after the last sample that is older than `time`.
    fn seek(&self, time: u64) -> Position {
        let mut at = Position::START;
        if !self.is_compressed {
            let samples = self.used_words().as_chunks::<2>().0;
            let before = samples.partition_point(|[own, _]| *own < time) as u32;
            at.count = before.saturating_sub(1);
            at.bits = at.count * PLAIN_SAMPLE;
        }
        while at.count < self.end.count {
            let mut next = at;
            self.advance(&mut next);
            if next.sample.time >= time {
                break;
            }
            at = next;
        }
        at
    }

    /// The samples from `time` on.
    pub(super) fn samples_from(&self, time: u64) -> Samples<'_> {
        Samples { block: self, at: self.seek(time) }
    }

    /// Appends a newer sample, if there is room.
    #[inline]
    pub(super) fn push(&mut self, sample: Sample) -> bool {
        self.push_within(sample, self.size * 8)
    }

    fn push_within(&mut self, sample: Sample, most_bits: u32) -> bool {
        let before = self.end;
        let (mut interval, mut window) = (0, before.window);
        let codes = if !self.is_compressed {
            [(sample.time, 64), (sample.value.to_bits(), 64), (0, 0), (0, 0)]
        } else if before.count == 0 {
            [(0, 0); 4]
        } else {
            interval = sample.time - before.sample.time;
            let [a, b] = interval_codes(interval.wrapping_sub(before.interval) as i64);
            let [c, d] =
                value_codes(sample.value.to_bits() ^ before.sample.value.to_bits(), &mut window);
            [a, b, c, d]
        };
        if before.bits + codes.iter().map(|(_, width)| width).sum::<u32>() > most_bits {
            return false;
        }
        codes.into_iter().for_each(|code| self.write(code));
        if before.count == 0 {
            self.first = sample;
        }
        self.end = Position { sample, interval, window, count: before.count + 1, ..self.end };
        self.last_value = ((codes[2].1 + codes[3].1) as u8, before.window);
        true
    }

    #[inline(always)]
    fn write(&mut self, (bits, width): Code) {
        if width == 0 {
            return;
        }
        let (index, shift) = (self.end.bits as usize / 64, self.end.bits % 64);
        self.end.bits += width;
        if self.end.bits as usize > self.words.len() * 64 {
            self.grow();
        }
        self.words[index] |= bits << shift;
        if shift + width > 64 {
            self.words[index + 1] = bits >> (64 - shift);
        }
    }

    #[cold]
    fn grow(&mut self) {
        let (len, full) = (self.words.len(), self.size as usize / 8);
        let wanted = len + (len / 2).max(4);
        self.resize(if len < full { wanted.min(full) } else { wanted });
    }

    fn resize(&mut self, len: usize) {
        // A new allocation, since shrinking one in place may free nothing.
        let mut words = vec![0; len];
        let kept = len.min(self.words.len());
        words[..kept].copy_from_slice(&self.words[..kept]);
        self.words = words.into();
    }

    fn shrink(&mut self) {
        if self.used_words().len() < self.words.len() {
            self.resize(self.used_words().len());
        }
    }

    fn truncate(&mut self, end: Position) {
        let dirty = if self.end.count == 0 { self.words.len() } else { self.used_words().len() };
        if let Some((word, rest)) = self.words[end.bits as usize / 64..dirty].split_first_mut() {
            *word &= (1 << (end.bits % 64)) - 1;
            rest.fill(0);
        }
        (self.end, self.last_value.0) = (end, 0);
    }

    /// Gives the last sample another value. A counter does so many times in a row.
    fn replace_last_value(&mut self, value: f64) {
        let (mut end, (bits, mut window)) = (self.end, self.last_value);
        end.bits -= u32::from(bits);
        // Applying the last XOR again gives the value before it.
        let mut before = end;
        read_value(&self.words, &mut before, peek(&self.words, end.bits));
        self.truncate(end);
        let window_before = window;
        let codes = value_codes(value.to_bits() ^ before.sample.value.to_bits(), &mut window);
        codes.into_iter().for_each(|code| self.write(code));
        (self.end.sample.value, self.end.window) = (value, window);
        self.last_value = ((codes[0].1 + codes[1].1) as u8, window_before);
    }

    /// Replaces the samples from `from` to `to` by `new`, which lies between them. The block may
    /// outgrow its size, or be left empty. Returns how many samples have gone.
    pub(super) fn splice(&mut self, from: u64, to: u64, new: Option<Sample>) -> usize {
        if let Some(new) = new.filter(|_| from == self.last().time && self.last_value.0 > 0) {
            self.replace_last_value(new.value);
            return 1;
        }
        let (start, count) = (self.seek(from), self.count());
        let rest: Vec<_> = Samples { block: self, at: start }.filter(|it| it.time > to).collect();
        let removed = count - start.count as usize - rest.len();
        self.truncate(start);
        new.into_iter().chain(rest).for_each(|sample| _ = self.push_within(sample, u32::MAX));
        if self.words.len() > 2 * self.used_words().len() + 4 {
            self.shrink();
        }
        removed
    }

    /// Gives up its newer half if it has grown a fifth past its size.
    pub(super) fn split_if_overfull(&mut self) -> Option<Self> {
        let is_overfull = self.end.bits / 8 > self.size + self.size / 5 && self.count() > 1;
        if !is_overfull {
            return None;
        }
        let mut middle = Position::START;
        (0..self.count().div_ceil(2)).for_each(|_| self.advance(&mut middle));
        let mut newer = Self::new(self.size, self.is_compressed);
        Samples { block: self, at: middle }.for_each(|it| _ = newer.push_within(it, u32::MAX));
        self.truncate(middle);
        self.shrink();
        Some(newer)
    }
}

pub(super) struct Samples<'a> {
    block: &'a Block,
    at: Position,
}

impl Samples<'_> {
    /// Decodes as many as fit, or are left.
    pub fn read<'b>(&mut self, room: &'b mut [Sample]) -> &'b mut [Sample] {
        let (block, mut at) = (self.block, self.at);
        let (len, mut done) = (room.len().min(self.len()), 0);
        while done < len {
            block.advance(&mut at);
            room[done] = at.sample;
            done += 1;
            if block.is_compressed {
                done += read_usual(&block.words, &mut at, &mut room[done..len]);
            }
        }
        self.at = Position { count: self.at.count + len as u32, ..at };
        &mut room[..len]
    }
}

impl Iterator for Samples<'_> {
    type Item = Sample;

    #[inline]
    fn next(&mut self) -> Option<Sample> {
        (self.len() > 0).then(|| {
            self.block.advance(&mut self.at);
            self.at.sample
        })
    }

    #[inline]
    fn size_hint(&self) -> (usize, Option<usize>) {
        let left = (self.block.end.count - self.at.count) as usize;
        (left, Some(left))
    }
}

impl ExactSizeIterator for Samples<'_> {}

#[cfg(test)]
mod tests {
    use super::*;

    /// A file may hold codes that the encoder never writes.
    #[test]
    fn any_bits_read_the_same_in_batches_as_one_by_one() {
        let mut random = fastrand::Rng::with_seed(1);
        for round in 0..300 {
            let mut word = || match round % 3 {
                0 => random.u64(..),
                1 => random.u64(..) & random.u64(..),
                _ => random.u64(..) | random.u64(..),
            };
            let mut block = Block::new(4096, true);
            (block.words, block.end.count) = ((0..100).map(|_| word()).collect(), 300);
            let bits = |sample: &Sample| (sample.time, sample.value.to_bits());
            let mut samples = Samples { block: &block, at: Position::START };
            let mut single = Samples { block: &block, at: Position::START };
            while samples.len() > 0 {
                for sample in samples.read(&mut [Sample::default(); 50][..random.usize(1..50)]) {
                    assert_eq!(Some(bits(sample)), single.next().as_ref().map(bits));
                }
            }
        }
    }
}
