//! Puts a snapshot's slices together as a file.
//!
//! A file has each value in one run, but the fragments of large values come whenever clients write
//! to them. Everything is encoded as it comes, which frees its memory, and is then [`Spool`]ed until
//! its turn. What is in order waits there too, for as long as its reader is slow. So the writer
//! never waits for one value or for a replica, and neither does a client.

use std::collections::{BTreeMap, VecDeque};
use std::io::{self, Write};
use std::mem;

use super::encoder::Encoder;
use super::spool::{Extent, SpillFile, Spool};
use super::tasks::Plan;
use crate::codec::rdb::{RdbType, Version};
use crate::formats::rdb::Checksum;
use crate::keyspace::{
    AccessClock, DbSize, KeyHeader, LargeValuePart, Slice, WalkProgress, WholeKeys,
};
use crate::settings::CompatibilityTarget;
use crate::types::KeyedMap;

/// What must wait for another value may fill half of this before it goes to the file. The rest is
/// for what is in order, which then need never touch that file.
pub(super) const SPOOLED_IN_MEMORY: usize = 2 << 20;

/// What has been encoded of a large value, and is not in order yet.
#[derive(Default)]
struct Assembly {
    preface: Vec<Extent>,
    /// By place. Rows have no order, so they take the places as they come.
    parts: BTreeMap<u32, Vec<Extent>>,
    next_place: u32,
    /// How many rows or pieces have come.
    count: usize,
    /// A string's first page decides. Its head then gives the compressed length, so it comes last.
    is_compressed: Option<bool>,
}

pub struct Writer<F: SpillFile> {
    encoder: Encoder<Spool<F>>,
    usage: AccessClock,
    target: CompatibilityTarget,
    /// Each is told the first time that its database comes up.
    sizes: Vec<DbSize>,
    selected: Option<usize>,
    assemblies: KeyedMap<u64, Assembly>,
    /// The large value whose head is in order, and the whole keys that have come since.
    current: Option<(u64, Vec<Extent>)>,
    in_order: VecDeque<Extent>,
    in_order_bytes: usize,
    checksum: Checksum,
    /// Whether the checksum follows what is in order.
    is_checksum_due: bool,
}

impl<F: SpillFile> Writer<F> {
    pub fn new(plan: &Plan, file: F) -> io::Result<Self> {
        let mut writer = Self {
            encoder: Encoder::new(Spool::new(file, plan.spooled.clone()), plan)?,
            usage: plan.usage,
            target: plan.settings.compatibility_target,
            sizes: plan.sizes.clone(),
            selected: None,
            assemblies: KeyedMap::default(),
            current: None,
            in_order: VecDeque::new(),
            in_order_bytes: 0,
            checksum: Checksum::new(plan.options.checksum),
            is_checksum_due: false,
        };
        writer.commit()?;
        Ok(writer)
    }

    /// Where no file can be made, it fails rather than spool more than `limit` in memory.
    /// `after_key` is called for each key that is complete.
    pub fn write(
        &mut self,
        slice: Slice,
        limit: usize,
        mut after_key: impl FnMut() -> io::Result<()>,
    ) -> io::Result<()> {
        self.encoder.out().limit = limit;
        slice.keys.into_iter().try_for_each(|keys| self.write_keys(keys, &mut after_key))?;
        slice.large_parts.into_iter().try_for_each(|(number, part)| {
            let is_ending = part.progress == WalkProgress::Complete;
            self.write_part(number, part)?;
            if is_ending { after_key() } else { Ok(()) }
        })
    }

    /// Call it after the last slice.
    pub fn end(&mut self) -> io::Result<()> {
        if !self.assemblies.is_empty() {
            return Err(io::Error::other("a large value is incomplete"));
        }
        self.is_checksum_due = self.encoder.end();
        self.commit()
    }

    /// How many bytes [`Self::read`] could give now.
    pub fn readable(&self) -> usize {
        self.in_order_bytes + if self.is_checksum_due { size_of::<u64>() } else { 0 }
    }

    /// Passes on the file's next bytes, until it has passed `wanted` or has no more.
    pub fn read(&mut self, mut wanted: usize, out: &mut impl Write) -> io::Result<()> {
        while wanted > 0 {
            let Some(extent) = self.in_order.pop_front() else {
                let is_due = mem::take(&mut self.is_checksum_due);
                return if is_due { out.write_all(&self.checksum.bytes()) } else { Ok(()) };
            };
            let (bytes, rest) = self.encoder.out().read(extent)?;
            rest.into_iter().for_each(|rest| self.in_order.push_front(rest));
            self.in_order_bytes -= bytes.len();
            wanted = wanted.saturating_sub(bytes.len());
            self.checksum.update(&bytes);
            out.write_all(&bytes)?;
        }
        Ok(())
    }

    fn expect(&mut self, is_in_order: bool) {
        self.encoder.out().spill_from = SPOOLED_IN_MEMORY / if is_in_order { 1 } else { 2 };
    }

    fn take_encoded(&mut self) -> io::Result<Vec<Extent>> {
        self.encoder.flush()?;
        Ok(self.encoder.out().take())
    }

    fn put_in_order(&mut self, extents: Vec<Extent>) {
        self.in_order_bytes += extents.iter().map(Extent::len).sum::<usize>();
        self.in_order.extend(extents);
    }

    /// Puts what has just been encoded in order.
    fn commit(&mut self) -> io::Result<()> {
        self.take_encoded().map(|extents| self.put_in_order(extents))
    }

    /// Keys and headers are encoded in the order in which the file has them, so this holds there too.
    fn select(&mut self, db: usize) -> io::Result<()> {
        if self.selected.replace(db) == Some(db) {
            return Ok(());
        }
        let index = self.sizes.iter().position(|size| size.db == db);
        let size = index.map(|index| self.sizes.swap_remove(index));
        self.encoder.select(db, size.map(|size| (size.keys, size.volatile)))
    }

    fn write_keys(
        &mut self,
        keys: WholeKeys,
        mut after_key: impl FnMut() -> io::Result<()>,
    ) -> io::Result<()> {
        self.expect(self.current.is_none());
        self.select(keys.db)?;
        for row in keys.strings.iter() {
            self.encoder.note_use(self.usage.to_save(row.clock));
            self.encoder.string(row)?;
            after_key()?;
        }
        // Each is dropped as soon as it is written, and the keyspace has its chunks to itself again.
        for entry in keys.collections {
            let checked = self.target.check_module(entry.kind().is_module());
            checked.map_err(|what| what.in_key(entry.key()))?;
            self.encoder.note_use(self.usage.to_save(entry.clock()));
            self.encoder.entry(&entry)?;
            after_key()?;
        }
        let extents = self.take_encoded()?;
        match &mut self.current {
            Some((_, later)) => later.extend(extents),
            None => self.put_in_order(extents),
        }
        Ok(())
    }

    fn write_part(&mut self, number: u64, part: LargeValuePart) -> io::Result<()> {
        let LargeValuePart { head, fragment, progress } = part;
        let mut assembly = self.assemblies.remove(&number).unwrap_or_default();
        let was_current = self.current.as_ref().is_some_and(|(current, _)| *current == number);
        self.expect(was_current || progress != WalkProgress::NotReached);
        assembly.count += fragment.rows.len() + fragment.pieces.len();
        if !fragment.rows.is_empty() {
            self.encoder.rows(&head, &fragment.rows)?;
            let place = assembly.next_place + assembly.parts.len() as u32;
            assembly.parts.insert(place, self.take_encoded()?);
        }
        for (place, piece) in fragment.pieces {
            let is_compressed =
                *assembly.is_compressed.get_or_insert_with(|| self.encoder.compresses(&*piece));
            self.encoder.preface(&head, &*piece)?;
            assembly.preface.extend(self.take_encoded()?);
            self.encoder.piece(&head, &*piece, is_compressed)?;
            assembly.parts.insert(place, self.take_encoded()?);
        }
        // Until a string has a page, it is not known what its head is.
        let may_begin = assembly.count > 0 && assembly.is_compressed != Some(true);
        let begins = !was_current
            && (progress == WalkProgress::Complete
                || (progress == WalkProgress::UnderWay && may_begin));
        if begins {
            self.begin_value(number, &head, &mut assembly)?;
        }
        while (was_current || begins)
            && let Some(extents) = assembly.parts.remove(&assembly.next_place)
        {
            assembly.next_place += 1;
            self.put_in_order(extents);
        }
        if progress == WalkProgress::Complete {
            return self.end_value(&head, assembly);
        }
        self.assemblies.insert(number, assembly);
        Ok(())
    }

    fn begin_value(
        &mut self,
        number: u64,
        head: &KeyHeader,
        assembly: &mut Assembly,
    ) -> io::Result<()> {
        let compressed_len = (assembly.is_compressed == Some(true))
            .then(|| assembly.parts.values().flatten().map(Extent::len).sum());
        assert!(self.current.replace((number, Vec::new())).is_none(), "values take turns");
        let is_module = matches!(head.value.rdb_type(Version::LAST_REDIS), Ok(RdbType::Module(_)));
        self.target.check_module(is_module).map_err(|what| what.in_key(&head.key))?;
        self.select(head.db)?;
        self.encoder.note_use(self.usage.to_save(head.clock));
        self.encoder.head(head, compressed_len)?;
        self.commit()?;
        self.put_in_order(mem::take(&mut assembly.preface));
        Ok(())
    }

    fn end_value(&mut self, head: &KeyHeader, assembly: Assembly) -> io::Result<()> {
        // A file with a wrong count could not be loaded, so it must not replace a good one.
        if assembly.count != head.value.count() || !assembly.parts.is_empty() {
            return Err(io::Error::other("a large value is incomplete"));
        }
        self.encoder.tail(head)?;
        self.commit()?;
        let (_, later) = self.current.take().expect("it has begun");
        self.put_in_order(later);
        Ok(())
    }
}
