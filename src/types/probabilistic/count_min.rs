//! A count-min sketch (Cormode and Muthukrishnan, 2005): rows of counters, of which an item has one
//! in each. Its count is at most the least of those.

use std::io::{self, BufRead};
use std::iter;

use super::pages::{PAGE_BYTES, Pages};
use super::{Layout, MAX_DEPTH, MAX_SKETCH, TooLarge};
use crate::codec::rdb::{Source, ValueEncoder};
use crate::codec::{DecodeResult, ensure};
use crate::types::murmur::murmur32;

/// The rows and columns of a sketch.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Grid {
    pub width: u32,
    pub depth: u32,
}

impl Grid {
    /// A grid of cells of `cell_bytes`, and its memory. The depth must be within [`MAX_DEPTH`].
    pub(super) fn allocate(
        (width, depth): (u64, u32),
        cell_bytes: u64,
        room: usize,
    ) -> Result<(Self, Pages), TooLarge> {
        let bytes = width.saturating_mul(u64::from(depth) * cell_bytes);
        let len = TooLarge::check(bytes, room.min(MAX_SKETCH))?;
        Ok((Self { width: width as u32, depth }, Pages::zeroed(len)))
    }

    pub(super) fn read_rdb(source: &mut Source<impl BufRead>) -> DecodeResult<Self> {
        let (width, depth) = (source.module_integer()?, source.module_integer()?);
        let is_sound =
            (1..=u32::MAX.into()).contains(&width) && (1..=MAX_DEPTH.into()).contains(&depth);
        ensure(is_sound, "a sketch's width or depth is out of range")?;
        Ok(Self { width: width as u32, depth: depth as u32 })
    }

    pub(super) fn read_cells(
        self,
        source: &mut Source<impl BufRead>,
        cell_bytes: u64,
    ) -> DecodeResult<Pages> {
        let cells = Pages::read_rdb(source)?;
        let bytes = u64::from(self.width) * u64::from(self.depth) * cell_bytes;
        ensure(cells.len() as u64 == bytes, "a sketch's sizes do not add up").map(|()| cells)
    }

    /// The index of an item's cell in each row.
    #[inline]
    pub(super) fn cells(self, item: &[u8]) -> impl Iterator<Item = usize> {
        (0..self.depth)
            .map(move |row| (row * self.width + murmur32(item, row) % self.width) as usize)
    }
}

#[derive(Clone, Default)]
pub struct Sketch {
    grid: Grid,
    /// The sum of all increments. It wraps around.
    total: i64,
    /// A counter that has reached `u32::MAX` stays there.
    counters: Pages,
}

impl Sketch {
    /// `room` is the most bytes that it may take.
    pub fn new(width: u64, depth: u32, room: usize) -> Result<Self, TooLarge> {
        let (grid, counters) = Grid::allocate((width, depth), 4, room)?;
        Ok(Self { grid, total: 0, counters })
    }

    pub fn grid(&self) -> Grid {
        self.grid
    }

    pub fn total(&self) -> i64 {
        self.total
    }

    pub fn count(&self, item: &[u8]) -> u32 {
        self.grid.cells(item).map(|cell| self.counters.word(cell)).min().unwrap_or(0)
    }

    /// Returns the item's new count.
    pub fn increment(&mut self, item: &[u8], by: i64) -> u32 {
        self.total = self.total.wrapping_add(by);
        let by = by.try_into().unwrap_or(u32::MAX);
        self.grid.cells(item).fold(u32::MAX, |least, cell| {
            let count = self.counters.word(cell).saturating_add(by);
            self.counters.set_word(cell, count);
            least.min(count)
        })
    }

    /// The weighted sum of sketches with the same grid, unless a counter would leave its range.
    pub fn merged(sources: &[(&Self, i64)]) -> Option<Self> {
        let (first, _) = sources.first()?;
        let total = sources.iter().try_fold(0i64, |total, (source, weight)| {
            total.checked_add(source.total.checked_mul(*weight)?)
        });
        let total = total.filter(|total| *total >= 0)?;
        let mut counters = Pages::zeroed(first.counters.len());
        let (mut sums, mut bytes) = (Vec::<i64>::new(), Vec::new());
        for page in 0..counters.page_count() {
            for (source, weight) in sources {
                let (words, _) = source.counters.page(page).as_chunks();
                sums.resize(sums.len().max(words.len()), 0);
                for (sum, word) in sums.iter_mut().zip(words) {
                    let term = i64::from(u32::from_le_bytes(*word)).checked_mul(*weight)?;
                    *sum = sum.checked_add(term)?;
                }
            }
            bytes.clear();
            for sum in sums.drain(..) {
                bytes.push(u32::try_from(sum).ok()?.to_le_bytes());
            }
            counters.write(page * PAGE_BYTES, bytes.as_flattened());
        }
        Some(Self { grid: first.grid, total, counters })
    }
}

impl Layout for Sketch {
    const NAME: &'static str = "CMSk-TYPE";
    const ENCODING_VERSION: u16 = 0;

    fn arrays(&self) -> impl Iterator<Item = &Pages> {
        iter::once(&self.counters)
    }

    fn arrays_mut(&mut self) -> impl Iterator<Item = &mut Pages> {
        iter::once(&mut self.counters)
    }

    fn read_rdb(source: &mut Source<impl BufRead>, _: u16) -> DecodeResult<Self> {
        let (grid, total) = (Grid::read_rdb(source)?, source.module_integer()? as i64);
        Ok(Self { grid, total, counters: grid.read_cells(source, 4)? })
    }

    fn write_fields(&self, after: usize, out: &mut ValueEncoder) -> io::Result<()> {
        if after == 0 {
            let numbers = [self.grid.width.into(), self.grid.depth.into(), self.total as u64];
            numbers.into_iter().for_each(|number| out.sink.module_integer(number));
        }
        Ok(())
    }
}
