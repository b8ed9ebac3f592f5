//! HeavyKeeper (Gong and others, 2018), with a min-heap of the k most frequent items.
//!
//! An item has a bucket in each row: a fingerprint and a count. Where the bucket is another item's,
//! the count falls by one with the probability `decay ^ count`, and at zero the bucket changes hands.
//!
//! The random numbers follow from a counter that is stored with the sketch. So the same commands
//! give the same sketch, on a replica and from the append-only file too.

use std::cmp::Reverse;
use std::io::{self, BufRead};
use std::sync::Arc;
use std::{iter, mem};

use fastrand::Rng;

use super::count_min::Grid;
use super::pages::Pages;
use super::{Layout, TooLarge};
use crate::codec::rdb::{Source, ValueEncoder};
use crate::codec::{DecodeResult, ensure};
use crate::types::Chunk;
use crate::types::murmur::murmur32;

/// The greatest k of a new sketch. An item is looked for in the whole heap.
pub const MAX_K: usize = 100_000;

/// How far one increment wears a count down at random. That bounds its cost.
const RANDOM_STEPS: u32 = 64;
const BUCKET_BYTES: u64 = 8;
/// A place in the stored heap is six words: the fingerprint, the item's length, two of a pointer
/// that means nothing, the count, and padding. The first one's padding holds [`Sketch::draws`].
type StoredPlace = [[u8; 4]; 6];

fn fingerprint(item: &[u8]) -> u32 {
    murmur32(item, 1919)
}

#[derive(Clone, Default)]
struct Place {
    item: Option<Arc<[u8]>>,
    fingerprint: u32,
    count: u32,
}

impl Place {
    fn item(&self) -> &[u8] {
        self.item.as_deref().unwrap_or_default()
    }

    /// The memory of the item, with its reference counts.
    fn item_bytes(&self) -> usize {
        self.item.as_ref().map_or(0, |item| 2 * size_of::<usize>() + item.len())
    }
}

#[derive(Clone, Default)]
pub struct Sketch {
    grid: Grid,
    decay: f64,
    /// A fingerprint and a count for each cell of the grid.
    buckets: Pages,
    /// It always has k places.
    heap: Chunk<Vec<Place>>,
    item_bytes: usize,
    /// How many additions have needed random numbers. It wraps around.
    draws: u32,
}

/// Lets `arrivals` of other items wear a count down. Gives what is left of the count, or else how
/// many arrivals are the new owner's.
fn wear_down(mut count: u32, mut arrivals: u32, decay: f64, rng: &mut Rng) -> Result<u32, u32> {
    for _ in 0..RANDOM_STEPS {
        if arrivals == 0 || decay == 1.0 {
            break;
        }
        let chance = decay.powf(count.into());
        // The misses before the next hit are geometric, so a large increment is not tried one by one.
        let misses = match arrivals {
            1 => f64::from(rng.f64() >= chance),
            _ => (1.0 - rng.f64()).ln() / (-chance).ln_1p(),
        };
        if chance == 0.0 || misses >= arrivals.into() {
            return Ok(count);
        }
        (count, arrivals) = (count - 1, arrivals - misses as u32 - 1);
        if count == 0 {
            return Err(arrivals + 1);
        }
    }
    if arrivals == 0 { Ok(count) } else { wear_down_on_average(count, arrivals, decay) }
}

/// The same by its expected outcome. A step down from `n` takes `decay ^ -n` arrivals on average, so
/// the steps to zero are a geometric series.
fn wear_down_on_average(count: u32, arrivals: u32, decay: f64) -> Result<u32, u32> {
    if decay == 1.0 {
        return if arrivals < count { Ok(count - arrivals) } else { Err(arrivals - count + 1) };
    }
    let rate = -decay.ln();
    let to_zero = (rate * f64::from(count)).exp_m1() / (1.0 - decay);
    match arrivals.checked_sub((to_zero.round() as u32).max(count)) {
        Some(spare) => Err(spare + 1),
        None => {
            let left = ((to_zero - f64::from(arrivals)) * (1.0 - decay)).ln_1p() / rate;
            Ok((left.round() as u32).clamp(1, count))
        }
    }
}

impl Sketch {
    /// `room` is the most bytes that its buckets may take.
    pub fn new(k: usize, size: (u64, u32), decay: f64, room: usize) -> Result<Self, TooLarge> {
        let (grid, buckets) = Grid::allocate(size, BUCKET_BYTES, room)?;
        let heap = Chunk::Own(vec![Place::default(); k]);
        Ok(Self { grid, decay, buckets, heap, ..Self::default() })
    }

    pub fn k(&self) -> usize {
        self.heap.len()
    }

    pub fn grid(&self) -> Grid {
        self.grid
    }

    pub fn decay(&self) -> f64 {
        self.decay
    }

    fn bucket(&self, cell: usize) -> (u32, u32) {
        (self.buckets.word(2 * cell), self.buckets.word(2 * cell + 1))
    }

    fn position(&self, item: &[u8], fingerprint: u32) -> Option<usize> {
        self.heap.iter().rposition(|place| {
            place.fingerprint == fingerprint && place.item.as_deref() == Some(item)
        })
    }

    /// Returns the item that this one has pushed out of the top k.
    pub fn add(&mut self, item: &[u8], increment: u32) -> Option<Arc<[u8]>> {
        let (own, mut greatest, mut rng) = (fingerprint(item), 0, None);
        for cell in self.grid.cells(item) {
            let (owner, count) = match self.bucket(cell) {
                (owner, count) if owner == own || count == 0 => {
                    (own, count.saturating_add(increment))
                }
                (owner, count) => {
                    let rng = rng.get_or_insert_with(|| {
                        self.draws = self.draws.wrapping_add(1);
                        Rng::with_seed(u64::from(own) << 32 | u64::from(self.draws))
                    });
                    match wear_down(count, increment, self.decay, rng) {
                        Ok(left) if left == count => continue,
                        Ok(left) => (owner, left),
                        Err(won) => (own, won),
                    }
                }
            };
            self.buckets.set_word(2 * cell, owner);
            self.buckets.set_word(2 * cell + 1, count);
            if owner == own {
                greatest = greatest.max(count);
            }
        }
        if greatest < self.heap[0].count {
            return None;
        }
        let position = self.position(item, own);
        let heap = self.heap.to_mut();
        let expelled = position.is_none().then(|| {
            let new = Place { item: Some(item.into()), fingerprint: own, count: 0 };
            self.item_bytes = self.item_bytes + new.item_bytes() - heap[0].item_bytes();
            mem::replace(&mut heap[0], new).item
        });
        heap[position.unwrap_or(0)].count = greatest;
        sift_down(heap, position.unwrap_or(0));
        expelled.flatten()
    }

    pub fn contains(&self, item: &[u8]) -> bool {
        self.position(item, fingerprint(item)).is_some()
    }

    pub fn count(&self, item: &[u8]) -> u32 {
        let least = if self.contains(item) { self.heap[0].count } else { 0 };
        let own = fingerprint(item);
        let buckets = self.grid.cells(item).map(|cell| self.bucket(cell));
        let counts = buckets.filter(|(owner, count)| *owner == own && *count >= least);
        counts.map(|(_, count)| count).max().unwrap_or(0)
    }

    /// The top items with their counts, the most frequent first.
    pub fn list(&self) -> Vec<(&[u8], u32)> {
        let counted = self.heap.iter().filter(|place| place.count > 0);
        let mut list: Vec<_> = counted.map(|place| (place.item(), place.count)).collect();
        list.sort_by_key(|(_, count)| Reverse(*count));
        list
    }
}

/// Among equal counts it goes down one level only. That decides which item is expelled next.
fn sift_down(heap: &mut [Place], start: usize) {
    let mut at = start;
    while let Some(child) = (2 * at + 1..heap.len()).take(2).min_by_key(|child| heap[*child].count)
        && (heap[child].count < heap[at].count
            || (at == start && heap[child].count == heap[at].count))
    {
        heap.swap(at, child);
        at = child;
    }
}

impl Layout for Sketch {
    const NAME: &'static str = "TopK-TYPE";
    const ENCODING_VERSION: u16 = 0;

    fn arrays(&self) -> impl Iterator<Item = &Pages> {
        iter::once(&self.buckets)
    }

    fn arrays_mut(&mut self) -> impl Iterator<Item = &mut Pages> {
        iter::once(&mut self.buckets)
    }

    fn read_rdb(source: &mut Source<impl BufRead>, _: u16) -> DecodeResult<Self> {
        let (k, grid) = (source.module_integer()?, Grid::read_rdb(source)?);
        let decay = source.module_double()?;
        ensure(decay > 0.0 && decay <= 1.0, "a top-k sketch's decay is out of range")?;
        let buckets = grid.read_cells(source, BUCKET_BYTES)?;
        let stored = source.module_string()?.to_vec();
        let is_sound =
            k > 0 && stored.len() as u64 == k.saturating_mul(size_of::<StoredPlace>() as u64);
        ensure(is_sound, "a top-k sketch's heap does not have k places")?;
        let places: &[StoredPlace] = stored.as_chunks().0.as_chunks().0;
        let mut heap = Vec::new();
        for place in places {
            let [stored_fingerprint, _, _, _, count, _] = place.map(u32::from_le_bytes);
            let item = source.module_string()?.strip_suffix(b"\0");
            let item = item.ok_or("an item of a top-k sketch has no end")?;
            // An empty string also stands for no item.
            let is_item = !item.is_empty() || stored_fingerprint == fingerprint(b"");
            heap.push(Place {
                item: is_item.then(|| item.into()),
                fingerprint: stored_fingerprint,
                count,
            });
        }
        heap.shrink_to_fit();
        let item_bytes = heap.iter().map(Place::item_bytes).sum();
        let draws = u32::from_le_bytes(places[0][5]);
        Ok(Self { grid, decay, buckets, heap: Chunk::Own(heap), item_bytes, draws })
    }

    fn write_fields(&self, after: usize, out: &mut ValueEncoder) -> io::Result<()> {
        let sink = &mut out.sink;
        if after == 0 {
            let numbers = [self.k() as u64, self.grid.width.into(), self.grid.depth.into()];
            numbers.into_iter().for_each(|number| sink.module_integer(number));
            sink.module_double(self.decay);
            return Ok(());
        }
        let words =
            |place: &Place| [place.fingerprint, place.item().len() as u32, 0, 0, place.count, 0];
        let mut places: Vec<StoredPlace> =
            self.heap.iter().map(|place| words(place).map(u32::to_le_bytes)).collect();
        places[0][5] = self.draws.to_le_bytes();
        sink.module_string(places.as_flattened().as_flattened())?;
        self.heap.iter().try_for_each(|place| sink.module_string(&[place.item(), b"\0"].concat()))
    }

    fn other_memory(&self) -> (usize, usize) {
        (self.k() * size_of::<Place>() + self.item_bytes, self.k())
    }

    fn share_others(&mut self) {
        self.heap.share();
    }
}
