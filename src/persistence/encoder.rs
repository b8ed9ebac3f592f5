//! Encodes what a snapshot has captured, as RDB or as commands.

use std::io::{self, BufWriter, Write};

use super::tasks::{Plan, Purpose};
use crate::codec::CommandWriter;
use crate::formats::rdb::{self, KeyAccess, payload};
use crate::keyspace::KeyHeader;
use crate::resp::encode_request;
use crate::search::saved::{SavedIndex, SavedSearch, Words};
use crate::types::Entry;
use crate::types::capture::{Piece, Row, Rows};

pub enum Encoder<W: Write> {
    Rdb(Box<rdb::Writer<W>>),
    /// A value that the version cannot hold is refused here too: its commands would be unknown.
    Commands(BufWriter<W>, rdb::Version),
}

fn write_command(out: &mut impl Write, args: &[impl AsRef<[u8]>]) -> io::Result<()> {
    let mut command = Vec::new();
    encode_request(&mut command, args.iter());
    out.write_all(&command)
}

fn write_search(
    out: &mut impl Write,
    saved: &SavedSearch,
    dictionary_command: &[u8],
    index_commands: impl Fn(&SavedIndex) -> io::Result<Vec<Words>>,
) -> io::Result<()> {
    let mut commands = saved.dictionary_commands(dictionary_command);
    for indexes in saved.indexes.chunk_by(|a, b| a.db == b.db) {
        commands.push(Words::of(&[b"SELECT", indexes[0].db.to_string().as_bytes()]));
        indexes.iter().try_for_each(|index| index_commands(index).map(|it| commands.extend(it)))?;
    }
    commands.iter().try_for_each(|words| write_command(out, &words.0))
}

impl<W: Write> Encoder<W> {
    /// Writes all that comes before the keys. The checksum is left to the caller.
    pub fn new(out: W, plan: &Plan) -> io::Result<Self> {
        if let Some(what) = rdb::search_refusal(&plan.search, plan.settings.compatibility_target) {
            return Err(io::Error::other(format!("compatibility-target cannot take {what}")));
        }
        if plan.purpose == Purpose::Slots {
            let mut out = BufWriter::with_capacity(1 << 16, out);
            if !plan.libraries.is_empty() {
                let libraries = payload::dump_libraries(&plan.libraries, &plan.settings);
                write_command(&mut out, &[&b"FUNCTION"[..], b"RESTORE", &libraries, b"REPLACE"])?;
            }
            write_search(&mut out, &plan.search, b"_FT.DICTADD", |index| {
                let (version, payload) = rdb::dump_index(index)?;
                let version = version.to_string();
                Ok(vec![Words::of(&[b"_FT._RESTOREIFNX", b"SCHEMA", version.as_bytes(), &payload])])
            })?;
            return Ok(Self::Commands(out, plan.options.version));
        }
        if plan.purpose == Purpose::Rewrite && !plan.settings.aof_rdb_preamble {
            let mut out = BufWriter::with_capacity(1 << 16, out);
            if plan.settings.aof_timestamps {
                write!(out, "#TS:{}\r\n", plan.options.created_at_millis / 1000)?;
            }
            for source in &plan.libraries {
                write_command(&mut out, &[&b"FUNCTION"[..], b"LOAD", source])?;
            }
            write_search(&mut out, &plan.search, b"FT.DICTADD", |it| Ok(it.commands().collect()))?;
            return Ok(Self::Commands(out, plan.options.version));
        }
        let mut writer = rdb::Writer::new(out, rdb::Options { checksum: false, ..plan.options })?;
        plan.position.iter().try_for_each(|position| writer.position(position))?;
        plan.import.iter().try_for_each(|task| writer.aux("cluster-asm-task", task))?;
        plan.libraries.iter().try_for_each(|source| writer.library(source))?;
        writer.search(&plan.search)?;
        Ok(Self::Rdb(Box::new(writer)))
    }

    pub fn out(&mut self) -> &mut W {
        match self {
            Self::Rdb(writer) => &mut writer.encoder().sink.out,
            Self::Commands(out, _) => out.get_mut(),
        }
    }

    pub fn flush(&mut self) -> io::Result<()> {
        match self {
            Self::Rdb(writer) => writer.encoder().sink.flush(),
            Self::Commands(out, _) => out.flush(),
        }
    }

    pub fn select(&mut self, db: usize, size: Option<(usize, usize)>) -> io::Result<()> {
        match self {
            Self::Rdb(writer) => writer.select(db, size),
            Self::Commands(out, _) => write_command(out, &["SELECT", &db.to_string()]),
        }
    }

    /// Says what is to be written of the next key's use.
    #[inline]
    pub fn note_use(&mut self, used: Option<KeyAccess>) {
        if let Self::Rdb(writer) = self {
            writer.next_use = used;
        }
    }

    #[inline]
    pub fn string(&mut self, Row { name, value, number, .. }: Row) -> io::Result<()> {
        match self {
            Self::Rdb(writer) => writer.string(name, &value, number),
            Self::Commands(..) => self.entry(&Entry::from_string(name, value, number)),
        }
    }

    pub fn entry(&mut self, entry: &Entry) -> io::Result<()> {
        match self {
            Self::Rdb(writer) => writer.entry(entry),
            Self::Commands(out, version) => {
                entry.rdb_type(*version).map_err(|what| what.in_key(entry.key()))?;
                entry.write_commands(out)
            }
        }
    }

    /// What comes before a large value's content.
    pub fn head(&mut self, head: &KeyHeader, compressed_len: Option<usize>) -> io::Result<()> {
        match self {
            Self::Rdb(writer) => {
                writer.begin_large_value(&head.key, head.deadline, &*head.value, compressed_len)
            }
            Self::Commands(_, version) => {
                head.value.rdb_type(*version).map(drop).map_err(|what| what.in_key(&head.key))
            }
        }
    }

    /// What a piece puts between the head and the content.
    pub fn preface(&mut self, head: &KeyHeader, piece: &dyn Piece) -> io::Result<()> {
        let Self::Commands(out, _) = self else { return Ok(()) };
        piece.write_opening_commands(&mut CommandWriter::new(out, &head.key))
    }

    pub fn rows(&mut self, head: &KeyHeader, rows: &Rows) -> io::Result<()> {
        match self {
            Self::Rdb(writer) => head.value.write_rdb_rows(rows, writer.encoder()),
            Self::Commands(out, _) => {
                head.value.write_row_commands(rows, &mut CommandWriter::new(out, &head.key))
            }
        }
    }

    /// Whether the string that this piece is from is to be compressed.
    pub fn compresses(&mut self, piece: &dyn Piece) -> bool {
        let Self::Rdb(writer) = self else { return false };
        piece.wants_compression(writer.encoder())
    }

    pub fn piece(
        &mut self,
        head: &KeyHeader,
        piece: &dyn Piece,
        is_compressed: bool,
    ) -> io::Result<()> {
        match self {
            Self::Rdb(writer) => piece.write_rdb(writer.encoder(), is_compressed),
            Self::Commands(out, _) => piece.write_commands(&mut CommandWriter::new(out, &head.key)),
        }
    }

    /// What comes after a large value's content.
    pub fn tail(&mut self, head: &KeyHeader) -> io::Result<()> {
        match self {
            Self::Rdb(writer) => writer.end_large_value(&*head.value),
            Self::Commands(out, _) => CommandWriter::new(out, &head.key).deadline(head.deadline),
        }
    }

    /// Ends the file, and returns whether a checksum is to follow.
    pub fn end(&mut self) -> bool {
        let Self::Rdb(writer) = self else { return false };
        writer.end();
        true
    }
}
