//! The stream of commands that repeats every write, for the append-only file and the replicas.
//!
//! A write is fed by its effect, so that replaying it gives the same data at any later time. The
//! commands of one client command, transaction or script form a unit. A unit of several is wrapped
//! in MULTI and EXEC, and readers are given only whole units.

use std::sync::OnceLock;

use crate::formats::rdb::StreamPosition;
use crate::resp::{put_bulk, put_header};
use crate::text::number::format_f64;

/// What `rename-command` makes of the start of a record: the old name and the new, each encoded.
static RENAMES: OnceLock<Vec<[Vec<u8>; 2]>> = OnceLock::new();

/// The commands that repeat every write by its effect. Each is built once, for the log and the replicas.
#[derive(Default)]
pub struct Feed {
    pub log: FeedStream,
    pub replicas: FeedStream,
    /// For the target of a slot migration, which takes no transactions.
    pub export: FeedStream,
    /// The replication id, while there is a stream for replicas.
    pub stream_id: Option<String>,
    /// Whether the running command has fed other commands in place of its own arguments.
    pub rewritten: bool,
    record: FeedRecord,
}

/// The feed as the log gets it, or as the replicas do.
#[derive(Default)]
pub struct FeedStream {
    pub is_enabled: bool,
    /// A script is keeping its writes from these readers.
    pub is_muted: bool,
    bytes: Vec<u8>,
    /// How many bytes have been taken before these.
    taken: u64,
    /// The database that a reader has selected at the end of the stream.
    db: Option<usize>,
    /// Where the records that must apply atomically begin, and how many they are.
    unit_start: usize,
    unit_records: usize,
}

/// One command being built.
#[derive(Default)]
pub struct FeedRecord {
    bulks: Vec<u8>,
    count: usize,
}

impl FeedRecord {
    pub fn arg(&mut self, arg: impl AsRef<[u8]>) -> &mut Self {
        put_bulk(&mut self.bulks, arg.as_ref());
        self.count += 1;
        self
    }

    pub fn args(&mut self, args: impl IntoIterator<Item = impl AsRef<[u8]>>) -> &mut Self {
        args.into_iter().fold(self, Self::arg)
    }

    pub fn int(&mut self, value: impl itoa::Integer) -> &mut Self {
        self.arg(itoa::Buffer::new().format(value))
    }

    pub fn double(&mut self, value: f64) -> &mut Self {
        self.arg(&*format_f64(value))
    }

    /// Makes records name these commands by their new names, for the rest of the process. Redis
    /// does, and a Redis with the same settings knows no others.
    pub fn use_new_names<'a>(renames: impl Iterator<Item = [&'a [u8]; 2]>) {
        let encoded = |name| std::mem::take(&mut Self::default().arg(name).bulks);
        _ = RENAMES.set(renames.map(|names| names.map(encoded)).collect());
    }

    #[inline]
    fn rename(&mut self) {
        let is_named = |name: &[u8]| {
            self.bulks.get(..name.len()).is_some_and(|start| start.eq_ignore_ascii_case(name))
        };
        if let Some([old, new]) = RENAMES.get().into_iter().flatten().find(|[old, _]| is_named(old))
        {
            self.bulks.splice(..old.len(), new.iter().copied());
        }
    }

    fn copy_to(&self, out: &mut Vec<u8>) {
        put_header(out, b'*', self.count);
        out.extend_from_slice(&self.bulks);
    }

    fn clear(&mut self) {
        const KEPT_CAPACITY: usize = 64 * 1024;
        self.count = 0;
        self.bulks.clear();
        self.bulks.shrink_to(KEPT_CAPACITY);
    }
}

impl Feed {
    /// While nobody reads the feed, records are not even built.
    #[inline]
    pub fn is_read(&self) -> bool {
        self.log.is_enabled | self.replicas.is_enabled | self.export.is_enabled
    }

    #[inline]
    pub fn append(&mut self, db: usize, build: impl FnOnce(&mut FeedRecord)) {
        if self.is_read() {
            build(&mut self.record);
            self.record.rename();
            self.log.append(db, &self.record);
            if self.export.is_enabled {
                self.export.append(db, &self.record);
            }
            self.replicas.append(db, &self.record);
            self.record.clear();
        }
    }

    /// Feeds a command that changes no data, such as PUBLISH, to the replicas alone.
    pub fn append_for_replicas(&mut self, db: usize, build: impl FnOnce(&mut FeedRecord)) {
        if self.replicas.is_enabled {
            build(&mut self.record);
            self.record.rename();
            self.replicas.append(db, &self.record);
            self.record.clear();
        }
    }

    /// The offsets of the log's stream and of the replicas'.
    #[inline]
    pub fn offsets(&self) -> (u64, u64) {
        (self.log.offset(), self.replicas.offset())
    }

    /// Where the data of this instant stands in the replicas' stream.
    pub fn position(&self) -> Option<StreamPosition> {
        Some(StreamPosition {
            id: self.stream_id.clone()?,
            offset: self.replicas.offset(),
            db: self.replicas.db.unwrap_or(0),
        })
    }

    pub fn take_exported(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.export.bytes)
    }

    /// Ends a command whose records need not apply together.
    pub fn end_without_multi(&mut self) {
        (self.log.unit_records, self.replicas.unit_records) = (0, 0);
        self.end_unit();
    }

    /// Ends a command, transaction or script. Several records are wrapped in a transaction.
    #[inline]
    pub fn end_unit(&mut self) {
        self.log.end_unit();
        self.replicas.end_unit();
    }
}

impl FeedStream {
    fn append(&mut self, db: usize, record: &FeedRecord) {
        if !self.is_enabled || self.is_muted {
            return;
        }
        if self.db.replace(db) != Some(db) {
            FeedRecord::default().arg("SELECT").int(db).copy_to(&mut self.bytes);
        }
        record.copy_to(&mut self.bytes);
        self.unit_records += 1;
    }

    #[inline]
    fn end_unit(&mut self) {
        if self.unit_records > 1 {
            self.wrap_unit();
        }
        (self.unit_start, self.unit_records) = (self.bytes.len(), 0);
    }

    #[inline(never)]
    fn wrap_unit(&mut self) {
        self.bytes.splice(self.unit_start..self.unit_start, *b"*1\r\n$5\r\nMULTI\r\n");
        self.bytes.extend_from_slice(b"*1\r\n$4\r\nEXEC\r\n");
    }

    /// How many bytes of whole units have been fed since start-up.
    #[inline]
    pub fn offset(&self) -> u64 {
        self.taken + self.unit_start as u64
    }

    /// Its memory, with the room that it keeps between writes.
    #[inline]
    pub fn pending_bytes(&self) -> usize {
        self.bytes.capacity()
    }

    /// Makes the next record name its database, for a reader that starts there.
    pub fn forget_selection(&mut self) {
        self.db = None;
    }

    /// Adds whole units that are encoded already, ahead of any that is open.
    pub fn relay(&mut self, units: &[u8]) {
        self.bytes.extend_from_slice(units);
        self.bytes[self.unit_start..].rotate_right(units.len());
        self.unit_start += units.len();
    }

    /// This and [`Self::ping`] do nothing on a replica, whose stream must equal its master's.
    pub fn ask_for_acks(&mut self) {
        if self.is_enabled {
            self.relay(b"*3\r\n$8\r\nREPLCONF\r\n$6\r\nGETACK\r\n$1\r\n*\r\n");
        }
    }

    pub fn ping(&mut self) {
        if self.is_enabled {
            self.relay(b"*1\r\n$4\r\nping\r\n");
        }
    }

    /// Notes what relayed units have selected.
    pub fn select(&mut self, db: usize) {
        self.db = Some(db);
    }

    /// Drops what has not been taken, and goes on from another stream's position.
    pub fn restart_at(&mut self, position: &StreamPosition) {
        *self = Self { taken: position.offset, db: Some(position.db), ..Self::default() };
    }

    /// Like [`Self::take`], for a reader that copies: the buffer is used again.
    #[inline]
    pub fn drain(&mut self, read: impl FnOnce(&[u8])) {
        const KEPT_CAPACITY: usize = 1 << 20;
        if self.unit_start > 0 {
            self.taken = self.offset();
            read(self.bytes.drain(..std::mem::take(&mut self.unit_start)).as_slice());
            self.bytes.shrink_to(KEPT_CAPACITY);
        }
    }

    /// Takes the whole units that have been fed so far.
    pub fn take(&mut self) -> Vec<u8> {
        self.taken = self.offset();
        match std::mem::take(&mut self.unit_start) {
            0 => Vec::new(),
            whole => {
                let open = self.bytes.split_off(whole);
                std::mem::replace(&mut self.bytes, open)
            }
        }
    }
}
