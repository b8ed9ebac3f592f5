//! RedisTimeSeries's RDB layout. A field with a number in brackets is there from that version on.
//!
//! ```text
//! series      key retention chunk-size encoding last-time last-value samples duplicate-policy[3]
//!             (0 | 1 source) ignored-interval[8] ignored-change[8]
//!             count (name value)...  count rule...  count chunk...
//! rule        destination duration alignment[6] aggregator open-bucket has-values[9] state
//! compressed  size samples bits first-value first-time last-time interval last-value
//!             leading-zeros trailing-zeros data
//! plain       first-time samples size data
//! ```

use std::io::{self, BufRead};
use std::sync::Arc;

use super::aggregate::{Accumulator, Aggregator::*};
use super::rule::OpenBucket;
use super::{
    Aggregator, Block, Buckets, DuplicatePolicy, Labels, Options, Rule, Sample, Series, Totals,
};
use crate::codec::rdb::{ModuleId, RdbType, Source, ValueEncoder};
use crate::codec::{DecodeResult, ensure};

const WITH_CHUNKS: u16 = 2;
const WITH_DUPLICATE_POLICY: u16 = 3;
const WITH_LARGE_MEANS: u16 = 4;
const WITH_ALIGNMENT: u16 = 6;
const WITHOUT_RESET_FLAG: u16 = 7;
const WITH_IGNORE: u16 = 8;
pub const WITH_NAN: u16 = 9;

const UNCOMPRESSED: u64 = 1;
const COMPRESSED: u64 = 2;
const NO_BUCKET: u64 = u64::MAX;

pub const fn layout(version: u16) -> RdbType {
    RdbType::Module(ModuleId::new(b"TSDB-TYPE", version))
}

/// Version 9, which Redis reads from 8.6 on, is written only for a rule that needs it.
pub fn version_for(series: &Series) -> u16 {
    let needs_nan = |rule: &Rule| {
        matches!(rule.aggregator, CountNan | CountAll)
            || rule.open.is_some_and(|open| open.accumulator.is_empty())
    };
    if series.rules.iter().any(needs_nan) { WITH_NAN } else { WITH_IGNORE }
}

/// All that comes before the blocks.
pub struct Header {
    /// Without its blocks.
    pub series: Series,
    pub last: Option<Sample>,
    pub blocks: usize,
}

/// Writes a field of the header, where nothing may fail. The next string passes the buffer on.
fn write_text(text: &[u8], out: &mut ValueEncoder) {
    const STRING_TAG: u64 = 5;
    out.sink.number(STRING_TAG);
    out.sink.string_header(text.len(), None);
    out.sink.bytes(text);
}

fn write_integers<const N: usize>(numbers: [u64; N], out: &mut ValueEncoder) {
    numbers.into_iter().for_each(|number| out.sink.module_integer(number));
}

impl Header {
    pub fn of(series: &Series) -> Self {
        let bare = Series { stored: series.stored, ..series.without_samples() };
        Self { series: bare, last: series.last(), blocks: series.blocks.len() }
    }

    pub fn write(&self, out: &mut ValueEncoder) {
        let (series, last) = (&self.series, self.last.unwrap_or_default());
        let options = series.options;
        let encoding = if options.is_compressed { COMPRESSED } else { UNCOMPRESSED };
        write_text(series.key(), out);
        write_integers([options.retention, options.chunk_size.into(), encoding, last.time], out);
        out.sink.module_double(last.value);
        let policy = options.duplicates.map_or(0, |policy| policy as u64);
        write_integers([series.stored, policy, series.source.is_some().into()], out);
        series.source.iter().for_each(|source| write_text(source, out));
        out.sink.module_integer(options.ignored_interval);
        out.sink.module_double(options.ignored_change);
        out.sink.module_integer(series.labels.pairs().count() as u64);
        series.labels.pairs().flat_map(<[_; 2]>::from).for_each(|text| write_text(text, out));
        out.sink.module_integer(series.rules.len() as u64);
        let version = version_for(series);
        series.rules.iter().for_each(|rule| write_rule(rule, version, out));
        // RedisTimeSeries needs a chunk even in an empty series.
        out.sink.module_integer(self.blocks.max(1) as u64);
        if self.blocks == 0 {
            let empty = Block::new(options.chunk_size, options.is_compressed);
            write_text(&write_block_header(&empty, out), out);
        }
    }
}

fn write_rule(rule: &Rule, version: u16, out: &mut ValueEncoder) {
    let state = rule.open.map_or(Accumulator::new(rule.aggregator, 0, None), |it| it.accumulator);
    let (Totals { count, first, second }, buckets) = (state.totals, rule.buckets);
    let start = rule.open.map_or(NO_BUCKET, |open| open.start);
    write_text(&rule.destination, out);
    write_integers([buckets.duration, buckets.alignment, rule.aggregator as u64, start], out);
    if version >= WITH_NAN {
        out.sink.module_integer((count > 0).into());
    }
    let (doubles, integer): (&[f64], _) = match rule.aggregator {
        Min | Max | Range if count == 0 => (&[f64::MIN, f64::MAX], None),
        Min | Max | Range => (&[first, second], None),
        Sum | Last | Twa => (&[first], None),
        Count | CountNan | CountAll => (&[count as f64], None),
        Avg => (&[first, count as f64], Some(second as u64)),
        First => (&[first], Some((count == 0).into())),
        StdP | StdS | VarP | VarS => (&[first, second], Some(count)),
    };
    doubles.iter().for_each(|double| out.sink.module_double(*double));
    integer.into_iter().for_each(|integer| out.sink.module_integer(integer));
    if rule.aggregator == Twa {
        let (start, end) = rule.open.map_or((0, 0), |open| (open.start, open.end));
        let previous = state.previous.unwrap_or_default();
        let is_first_bucket = state.previous.is_none() || state.since > start;
        out.sink.module_integer(previous.time);
        out.sink.module_double(previous.value);
        let is_reverse = 0;
        let rest = [state.since, previous.time, is_first_bucket.into(), count, is_reverse];
        write_integers([start, end], out);
        write_integers(rest, out);
    }
}

/// Returns the data that is to follow. A block is saved without most of its unused room.
fn write_block_header(block: &Block, out: &mut ValueEncoder) -> Vec<u8> {
    const LEAST_SIZE: usize = 48;
    let mut data: Vec<_> = block.used_words().iter().flat_map(|word| word.to_le_bytes()).collect();
    data.resize(data.len().max(LEAST_SIZE), 0);
    let (size, first, end) = (data.len() as u64, block.first(), block.end());
    if block.is_compressed {
        write_integers([size, end.count.into(), end.bits.into()], out);
        write_integers([first.value.to_bits(), first.time, end.sample.time, end.interval], out);
        let (last, window) = (end.sample.value.to_bits(), end.window);
        write_integers([last, window.leading.into(), window.trailing.into()], out);
    } else {
        write_integers([first.time, end.count.into(), size], out);
    }
    data
}

pub fn write_block(block: &Block, out: &mut ValueEncoder) -> io::Result<()> {
    let data = write_block_header(block, out);
    out.sink.module_string(&data)
}

struct Reader<'a, R> {
    source: &'a mut Source<R>,
    version: u16,
}

pub fn read(source: &mut Source<impl BufRead>, rdb_type: RdbType) -> DecodeResult<Series> {
    let RdbType::Module(id) = rdb_type else { unreachable!("it has only a module's layouts") };
    ensure(id.version() >= WITH_CHUNKS, "a time series is from before RedisTimeSeries 1.4")?;
    Reader { source, version: id.version() }.series()
}

impl<R: BufRead> Reader<'_, R> {
    fn integer(&mut self) -> DecodeResult<u64> {
        self.source.module_integer()
    }

    fn integers<const N: usize>(&mut self) -> DecodeResult<[u64; N]> {
        let mut numbers = [0; N];
        numbers.iter_mut().try_for_each(|number| self.integer().map(|read| *number = read))?;
        Ok(numbers)
    }

    fn integer_since(&mut self, version: u16) -> DecodeResult<Option<u64>> {
        (self.version >= version).then(|| self.integer()).transpose()
    }

    fn double(&mut self) -> DecodeResult<f64> {
        self.source.module_double()
    }

    fn text(&mut self) -> DecodeResult<Arc<[u8]>> {
        self.source.module_string().map(Arc::from)
    }

    fn series(&mut self) -> DecodeResult<Series> {
        let mut series = Series::default();
        let key = self.text()?;
        let [retention, chunk_size, encoding, _last_time] = self.integers()?;
        let (_last_value, _samples) = (self.double()?, self.integer()?);
        let duplicates = match self.integer_since(WITH_DUPLICATE_POLICY)? {
            None | Some(0) => None,
            Some(code) => {
                let found = DuplicatePolicy::ALL.iter().find(|(_, it)| *it as u64 == code);
                Some(found.ok_or("a time series has an unknown duplicate policy")?.1)
            }
        };
        series.source = (self.integer()? != 0).then(|| self.text()).transpose()?;
        let ignored_interval = self.integer_since(WITH_IGNORE)?.unwrap_or(0);
        let ignored_change = if self.version >= WITH_IGNORE { self.double()? } else { 0.0 };
        let is_in_range = retention.max(ignored_interval) <= Sample::MAX_TIME;
        ensure(is_in_range && ignored_change >= 0.0, "a time series has a negative option")?;
        series.options = Options {
            retention,
            // Old versions took any size.
            chunk_size: (chunk_size.clamp(48, 1 << 20) as u32).next_multiple_of(8),
            is_compressed: encoding & UNCOMPRESSED == 0,
            duplicates,
            ignored_interval,
            ignored_change,
        };
        let pairs = (0..self.integer()?).map(|_| Ok((self.text()?, self.text()?)));
        let pairs = pairs.collect::<DecodeResult<Vec<_>>>()?;
        series.labels = Labels::new(&key, pairs.iter().map(|(name, value)| (&**name, &**value)));
        for _ in 0..self.integer()? {
            ensure(series.rules.len() < Rule::MAX_PER_SOURCE, "a time series has too many rules")?;
            series.rules.push(self.rule()?);
        }
        for _ in 0..self.integer()? {
            let block = self.block(series.options)?;
            if block.count() > 0 {
                let is_in_order = series.last().is_none_or(|last| last.time < block.first().time);
                ensure(is_in_order, "the chunks of a time series are out of order")?;
                series.stored += block.count() as u64;
                series.blocks.push_back(Arc::new(block));
            }
        }
        Ok(series)
    }

    fn rule(&mut self) -> DecodeResult<Rule> {
        let (destination, duration) = (self.text()?, self.integer()?);
        let alignment = self.integer_since(WITH_ALIGNMENT)?.unwrap_or(0);
        let [code, start] = self.integers()?;
        let is_in_range = duration > 0 && duration.max(alignment) <= Sample::MAX_TIME;
        ensure(is_in_range, "a compaction rule has impossible buckets")?;
        let found = Aggregator::ALL.iter().find(|(it, _)| *it as u64 == code);
        let aggregator = found.ok_or("a compaction rule has an unknown aggregator")?.0;
        let has_values = self.integer_since(WITH_NAN)? != Some(0);
        let mut accumulator = self.accumulator(aggregator)?;
        if !has_values {
            accumulator.totals = Totals::default();
        }
        let mut rule = Rule::new(destination, aggregator, Buckets { duration, alignment });
        rule.open = (start <= Sample::MAX_TIME).then(|| {
            let (start, end) = rule.buckets.around(start);
            OpenBucket::new(start, end, accumulator)
        });
        Ok(rule)
    }

    /// Where the layout has no count, it is taken as 1: only whether there are values matters.
    fn accumulator(&mut self, aggregator: Aggregator) -> DecodeResult<Accumulator> {
        let mut state = Accumulator::new(aggregator, 0, None);
        let (mut count, first, mut second) = (1, self.double()?, 0.0);
        match aggregator {
            Min | Max | Range => {
                second = self.double()?;
                if self.version < WITH_ALIGNMENT {
                    self.text()?;
                }
            }
            Sum | Last | Count | CountNan | CountAll => {
                if (WITH_DUPLICATE_POLICY..WITHOUT_RESET_FLAG).contains(&self.version) {
                    self.integer()?;
                }
                count = if aggregator.counts() { first as u64 } else { 1 };
            }
            First => count = (self.integer_since(WITH_DUPLICATE_POLICY)? != Some(1)).into(),
            Avg => {
                count = self.double()? as u64;
                second = self.integer_since(WITH_LARGE_MEANS)?.unwrap_or(0).min(1) as f64;
            }
            StdP | StdS | VarP | VarS => (second, count) = (self.double()?, self.integer()?),
            Twa => {
                let previous = Sample { time: self.integer()?, value: self.double()? };
                let [start, _end, since, _until, is_first_bucket, added, _] = self.integers()?;
                state.previous = (added > 0 || is_first_bucket == 0).then_some(previous);
                state.since = if is_first_bucket == 0 || added == 0 { start } else { since };
                count = added;
            }
        }
        state.totals = Totals { count: count.min(Sample::MAX_TIME), first, second };
        Ok(state)
    }

    fn block(&mut self, options: Options) -> DecodeResult<Block> {
        let (count, first) = if options.is_compressed {
            // The rest follows from the data, and is not trusted.
            let [_size, count, _bits, value, time, ..] = self.integers::<10>()?;
            (count, Some(Sample { time, value: f64::from_bits(value) }))
        } else {
            let [_first_time, count, _size] = self.integers()?;
            (count, None)
        };
        Block::from_saved(self.source.module_string()?, count, first, options.chunk_size)
    }
}
