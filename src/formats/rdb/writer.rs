//! Writes an RDB file: its header, the records between the keys, and what frames each value.

use std::io::{self, Write};

use super::KeyAccess;
use crate::codec::rdb::codes::{form, op};
use crate::codec::rdb::{Encoder, RdbType, Sink, Version};
use crate::search::saved::SavedSearch;
use crate::types::Entry;
use crate::types::capture::ValueHeader;

#[derive(Clone, Copy, Debug, Default)]
pub struct Options {
    pub compression: bool,
    pub checksum: bool,
    /// A value that this version cannot hold is an error.
    pub version: Version,
    pub created_at_millis: i64,
    pub is_aof_base: bool,
}

/// A place in a replication stream.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct StreamPosition {
    pub id: String,
    pub offset: u64,
    /// The database that is selected there.
    pub db: usize,
}

/// Writes an RDB file through a buffer of its own.
pub struct Writer<W> {
    encoder: Encoder<W>,

    /// What is written of the next key's use.
    pub next_use: Option<KeyAccess>,
}

impl<W: Write> Writer<W> {
    pub fn new(out: W, options: Options) -> io::Result<Self> {
        let mut sink = Sink::new(out, options.compression, options.checksum);
        let magic = if options.version.is_valkey() {
            format!("VALKEY{:03}", options.version)
        } else {
            format!("REDIS{:04}", options.version)
        };
        sink.bytes(magic.as_bytes());
        for (name, value) in [
            ("redis-ver", crate::REDIS_VERSION),
            ("troupe-ver", crate::VERSION),
            ("redis-bits", &usize::BITS.to_string()),
            ("ctime", &(options.created_at_millis / 1000).to_string()),
            ("aof-base", if options.is_aof_base { "1" } else { "0" }),
        ] {
            sink.byte(op::AUX);
            sink.string(name.as_bytes())?;
            sink.string(value.as_bytes())?;
        }
        Ok(Self { encoder: Encoder::new(sink, options.version), next_use: None })
    }

    pub fn position(
        &mut self,
        StreamPosition { id, offset, db }: &StreamPosition,
    ) -> io::Result<()> {
        for (name, value) in [
            ("repl-stream-db", &db.to_string()),
            ("repl-id", id),
            ("repl-offset", &offset.to_string()),
        ] {
            self.aux(name, value)?;
        }
        Ok(())
    }

    /// A field about the whole file. A reader skips those that it does not know.
    pub fn aux(&mut self, name: &str, value: &str) -> io::Result<()> {
        self.encoder.sink.byte(op::AUX);
        self.encoder.sink.string(name.as_bytes())?;
        self.encoder.sink.string(value.as_bytes())
    }

    pub fn library(&mut self, source: &[u8]) -> io::Result<()> {
        self.encoder.sink.byte(op::FUNCTION);
        self.encoder.sink.string(source)
    }

    pub fn search(&mut self, saved: &SavedSearch) -> io::Result<()> {
        super::search::write(&mut self.encoder.sink, saved)
    }

    /// The hint counts the database's keys, and those that have a deadline.
    pub fn select(&mut self, db: usize, size_hint: Option<(usize, usize)>) -> io::Result<()> {
        let sink = &mut self.encoder.sink;
        sink.byte(op::SELECT);
        sink.count(db);
        if let Some((keys, with_deadlines)) = size_hint {
            sink.byte(op::SIZE_HINT);
            sink.count(keys);
            sink.count(with_deadlines);
        }
        sink.spill()
    }

    #[inline]
    pub fn string(&mut self, key: &[u8], value: &[u8], deadline: Option<i64>) -> io::Result<()> {
        self.key(RdbType::Core(form::STRING), key, deadline)?;
        self.encoder.sink.string(value)
    }

    pub fn entry(&mut self, entry: &Entry) -> io::Result<()> {
        let rdb_type =
            entry.rdb_type(self.encoder.version).map_err(|what| what.in_key(entry.key()))?;
        self.key(rdb_type, entry.key(), entry.deadline())?;
        entry.write_rdb(&mut self.encoder)?;
        self.encoder.end_value(rdb_type);
        Ok(())
    }

    /// Begins a large value. Its rows or pieces are then written through [`Self::encoder`].
    pub fn begin_large_value(
        &mut self,
        key: &[u8],
        deadline: Option<i64>,
        header: &dyn ValueHeader,
        compressed_len: Option<usize>,
    ) -> io::Result<()> {
        let rdb_type = header.rdb_type(self.encoder.version).map_err(|what| what.in_key(key))?;
        self.key(rdb_type, key, deadline)?;
        header.write_rdb(&mut self.encoder, compressed_len);
        Ok(())
    }

    pub fn end_large_value(&mut self, header: &dyn ValueHeader) -> io::Result<()> {
        self.encoder.end_value(header.rdb_type(self.encoder.version)?);
        Ok(())
    }

    pub fn encoder(&mut self) -> &mut Encoder<W> {
        &mut self.encoder
    }

    #[inline]
    fn key(&mut self, rdb_type: RdbType, key: &[u8], deadline: Option<i64>) -> io::Result<()> {
        let sink = &mut self.encoder.sink;
        if let Some(deadline) = deadline {
            sink.byte(op::DEADLINE_MILLIS);
            sink.millis(deadline);
        }
        match self.next_use.take() {
            Some(KeyAccess::Idle(seconds)) => {
                sink.byte(op::IDLE);
                sink.number(seconds.into());
            }
            Some(KeyAccess::Frequency(counter)) => sink.bytes(&[op::FREQUENCY, counter]),
            None => {}
        }
        sink.byte(rdb_type.code());
        sink.string(key)?;
        self.encoder.begin_value(rdb_type);
        Ok(())
    }

    /// Only the checksum follows this.
    pub fn end(&mut self) {
        self.encoder.sink.byte(op::END);
    }

    /// Ends the file and flushes it.
    pub fn finish(mut self) -> io::Result<W> {
        self.end();
        self.encoder.sink.finish()
    }
}
