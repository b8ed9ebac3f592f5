//! Writes a snapshot's slices to a temporary file, or out to the replicas.

use std::fs::{self, File};
use std::io::{self, BufReader, BufWriter, Seek, Write};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use troupe_engine::formats::{aof, rdb};
use troupe_engine::keyspace::{Part, Slice};
use troupe_engine::persistence::tasks::{DiskResult, Plan, Purpose};
use troupe_engine::resp::encode_request;
use troupe_engine::types::Entry;

use super::{Folder, at, in_dir, rename_durably};

/// Syncing as the file grows keeps the last fsync, and the log's beside it, from taking long.
const SYNC_EVERY: usize = 4 << 20;

/// Takes the bytes for the replicas, and returns when they have room for more.
pub type Outlet = Box<dyn FnMut(&[u8]) -> io::Result<()>>;

const PIECE_BYTES: usize = 128 * 1024;

struct Sink {
    /// `None` where the snapshot goes straight to the outlet.
    file: Option<File>,
    outlet: Outlet,
    is_cancelled: Arc<AtomicBool>,
    /// The bytes since the last sync, if there are to be any before the end.
    unsynced: Option<usize>,
}

fn check_wanted(is_cancelled: &AtomicBool) -> io::Result<()> {
    if is_cancelled.load(Ordering::Relaxed) { Err(io::Error::other("cancelled")) } else { Ok(()) }
}

impl Write for Sink {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        check_wanted(&self.is_cancelled)?;
        let Some(file) = &mut self.file else {
            let piece = &bytes[..bytes.len().min(PIECE_BYTES)];
            return (self.outlet)(piece).map(|()| piece.len());
        };
        let written = file.write(bytes)?;
        if let Some(unsynced) = &mut self.unsynced {
            *unsynced += written;
            if *unsynced >= SYNC_EVERY {
                *unsynced = 0;
                file.sync_data()?;
            }
        }
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

enum Encoder {
    Rdb(Box<rdb::Writer<Sink>>),
    Commands(BufWriter<Sink>),
}

pub struct SnapshotFile {
    plan: Plan,
    temporary: PathBuf,
    /// After an error, the slices that are still on their way are dropped.
    encoder: io::Result<Encoder>,
    selected: Option<usize>,
    /// Ends a snapshot whose length was not told.
    end_mark: String,
}

impl SnapshotFile {
    pub fn create(plan: Plan, outlet: Outlet) -> Self {
        let end_mark: String = (0..40).map(|_| fastrand::digit(16)).collect();
        let settings = &plan.settings;
        let (temporary, is_rdb, syncs_as_it_goes) = match plan.purpose {
            Purpose::Dump => (
                in_dir(settings, &format!("temp-{}.rdb", std::process::id())),
                true,
                settings.rdb_incremental_fsync,
            ),
            Purpose::Replicas { .. } => (
                in_dir(settings, &format!("temp-replicas-{}.rdb", std::process::id())),
                true,
                false,
            ),
            Purpose::Rewrite => (
                Folder::temporary_base(settings),
                settings.aof_rdb_preamble,
                settings.rewrite_incremental_fsync,
            ),
        };
        let is_diskless = plan.purpose == Purpose::Replicas { is_diskless: true };
        let file = (!is_diskless)
            .then(|| {
                File::options().read(true).write(true).create(true).truncate(true).open(&temporary)
            })
            .transpose();
        let encoder = file.map_err(at(&temporary)).and_then(|file| {
            let mut sink = Sink {
                file,
                outlet,
                is_cancelled: plan.is_cancelled.clone(),
                unsynced: syncs_as_it_goes.then_some(0),
            };
            if is_diskless {
                sink.write_all(format!("$EOF:{end_mark}\r\n").as_bytes())?;
            }
            let mut encoder = if is_rdb {
                Encoder::Rdb(Box::new(rdb::Writer::new(sink, plan.options)?))
            } else {
                let mut out = BufWriter::with_capacity(1 << 16, sink);
                if plan.settings.aof_timestamps {
                    write!(out, "#TS:{}\r\n", plan.options.created_at_millis / 1000)?;
                }
                Encoder::Commands(out)
            };
            if let (Encoder::Rdb(writer), Some(position)) = (&mut encoder, &plan.position) {
                writer.position(position)?;
            }
            plan.libraries.iter().try_for_each(|source| encoder.library(source))?;
            Ok(encoder)
        });
        Self { plan, temporary, encoder, selected: None, end_mark }
    }

    /// Returns whether the file is still good.
    pub fn write(&mut self, slice: Slice) -> bool {
        if let Err(error) = slice.parts.into_iter().try_for_each(|part| self.write_part(part)) {
            self.encoder = Err(error);
        }
        self.encoder.is_ok()
    }

    fn write_part(&mut self, part: Part) -> io::Result<()> {
        let Ok(encoder) = &mut self.encoder else { return Ok(()) };
        check_wanted(&self.plan.is_cancelled)?;
        if self.selected.replace(part.db) != Some(part.db) {
            // A database's size is told once, the first time that it comes up.
            let sizes = &mut self.plan.sizes;
            let size = sizes
                .iter()
                .position(|size| size.db == part.db)
                .map(|index| sizes.swap_remove(index));
            encoder.select(part.db, size.map(|size| (size.keys, size.volatile)))?;
        }
        for (key, value, deadline, clock) in part.strings() {
            encoder.note_use(self.plan.usage.to_save(clock));
            encoder.string(key, value, deadline)?;
            dawdle(&self.plan)?;
        }
        // Each is dropped as soon as it is written, and the keyspace has its chunks to itself again.
        part.entries.into_iter().try_for_each(|entry| {
            encoder.note_use(self.plan.usage.to_save(entry.clock()));
            encoder.entry(&entry).and_then(|()| dawdle(&self.plan))
        })
    }

    /// Syncs the file, and puts a dump in its place. After any failure the old dump is as it was.
    pub fn finish(self) -> DiskResult {
        let Self { plan, temporary, encoder, end_mark, .. } = self;
        let outcome = encoder.and_then(Encoder::finish).and_then(|mut sink| {
            match (sink.file.take(), plan.purpose) {
                (None, _) => sink.write_all(end_mark.as_bytes()),
                (Some(mut file), Purpose::Replicas { .. }) => {
                    fs::remove_file(&temporary)?;
                    sink.write_all(format!("${}\r\n", file.stream_position()?).as_bytes())?;
                    file.rewind()?;
                    io::copy(&mut BufReader::with_capacity(PIECE_BYTES, file), &mut sink).map(drop)
                }
                (Some(file), purpose) => {
                    file.sync_all()?;
                    check_wanted(&plan.is_cancelled)?;
                    if purpose == Purpose::Dump {
                        rename_durably(
                            &temporary,
                            &in_dir(&plan.settings, &plan.settings.dump_name),
                        )
                    } else {
                        Ok(())
                    }
                }
            }
        });
        outcome.inspect_err(|_| _ = fs::remove_file(&temporary)).map_err(|error| error.to_string())
    }
}

/// `rdb-key-save-delay`, which lets a test catch a snapshot half-way.
#[inline]
fn dawdle(plan: &Plan) -> io::Result<()> {
    let delay = || Duration::from_micros(plan.key_delay.load(Ordering::Relaxed));
    if !delay().is_zero() {
        let started = Instant::now();
        while let Some(left) = delay().checked_sub(started.elapsed()) {
            check_wanted(&plan.is_cancelled)?;
            std::thread::sleep(left.min(Duration::from_millis(5)));
        }
    }
    Ok(())
}

fn write_command(out: &mut impl Write, args: &[&[u8]]) -> io::Result<()> {
    let mut command = Vec::new();
    encode_request(&mut command, args.iter());
    out.write_all(&command)
}

impl Encoder {
    fn select(&mut self, db: usize, size: Option<(usize, usize)>) -> io::Result<()> {
        match self {
            Self::Rdb(writer) => writer.select(db, size),
            Self::Commands(out) => write_command(out, &[b"SELECT", db.to_string().as_bytes()]),
        }
    }

    #[inline]
    fn note_use(&mut self, used: Option<rdb::Use>) {
        if let Self::Rdb(writer) = self {
            writer.next_use = used;
        }
    }

    fn library(&mut self, source: &[u8]) -> io::Result<()> {
        match self {
            Self::Rdb(writer) => writer.library(source),
            Self::Commands(out) => write_command(out, &[b"FUNCTION", b"LOAD", source]),
        }
    }

    fn string(&mut self, key: &[u8], value: &[u8], deadline: Option<i64>) -> io::Result<()> {
        match self {
            Self::Rdb(writer) => writer.string(key, value, deadline),
            Self::Commands(_) => self.entry(&Entry::from_string(key, value.into(), deadline)),
        }
    }

    fn entry(&mut self, entry: &Entry) -> io::Result<()> {
        match self {
            Self::Rdb(writer) => writer.entry(entry),
            Self::Commands(out) => aof::write_entry(out, entry),
        }
    }

    fn finish(self) -> io::Result<Sink> {
        match self {
            Self::Rdb(writer) => writer.finish(),
            Self::Commands(out) => out.into_inner().map_err(io::IntoInnerError::into_error),
        }
    }
}
