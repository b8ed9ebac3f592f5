//! Decodes the dump or the append-only files, ahead of the executor, which inserts and replays.
//!
//! No file is changed until all of them have been read without damage.

use std::io::{BufRead, BufReader, ErrorKind};
use std::mem;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::time::Duration;

use troupe_engine::drivers::needs_replay;
use troupe_engine::formats::aof::{self, Manifest, Unit};
use troupe_engine::formats::{FormatError, rdb};
use troupe_engine::persistence::tasks::{DiskResult, Progress, Restored, Source};
use troupe_engine::settings::{Preload, Settings};
use troupe_engine::types::Key;

use super::{AofWriter, cut_after_copying, graph_file, in_dir};
use crate::platform::fs::{self, File};
use crate::platform::process::clock;
use crate::platform::runtime::{self, Instant};

/// The executor gets pieces of about this size, so that it can answer clients between them.
const PIECE_ITEMS: usize = 2048;
const PIECE_BYTES: u64 = 1 << 20;
pub(super) const READ_BUFFER: usize = 256 * 1024;
const LOG_EVERY: Duration = Duration::from_secs(2);

/// Takes each piece. `None` asks it to wait until every piece so far has been applied.
pub type Deliver<'a> = &'a mut dyn FnMut(Option<(Restored, Progress)>) -> DiskResult;

struct Loader<'a> {
    settings: &'a Settings,
    deliver: Deliver<'a>,
    progress: Progress,
    /// The sizes of the files before the one being read.
    bytes_before: u64,
    logged_at: Instant,
}

/// Loads the data, and returns whether it came from the log, whose folder is then open.
pub fn load(
    source: Source,
    settings: &Settings,
    log: &mut AofWriter,
    deliver: Deliver,
) -> DiskResult<bool> {
    let started = Instant::now();
    let mut loader = Loader {
        settings,
        deliver,
        progress: Progress::default(),
        bytes_before: 0,
        logged_at: started,
    };
    let has_log = source == Source::Log && loader.load_log(log)?;
    let dump = in_dir(settings, &settings.dump_name);
    let origin = match fs::metadata(&dump) {
        _ if has_log => "append only file",
        _ if let (Source::Preload, Some(preload)) = (source, &settings.preload) => {
            loader.preload(preload)?;
            "preload-file"
        }
        _ if settings.dump_name.is_empty() => return Ok(false),
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(false),
        _ => {
            if source == Source::Log {
                log::warn!(
                    "There is no append only file yet, so it starts from {}.",
                    dump.display()
                );
            }
            loader.read_files(&[dump], Files::Dump)?;
            "disk"
        }
    };
    loader.load_graphs()?;
    let Progress { keys_loaded, keys_expired, .. } = loader.progress;
    log::info!("Done loading RDB, keys loaded: {keys_loaded}, keys expired: {keys_expired}.");
    log::info!("DB loaded from {origin}: {:.3} seconds", started.elapsed().as_secs_f64());
    Ok(has_log)
}

/// For a master's snapshot, whose expired keys are the master's to remove. `size` is 0 if it is not known.
pub(super) fn decode_snapshot(
    input: impl BufRead,
    size: u64,
    settings: &Settings,
    deliver: Deliver,
) -> DiskResult {
    let progress = Progress { total_bytes: size, ..Progress::default() };
    let mut loader =
        Loader { settings, deliver, progress, bytes_before: 0, logged_at: Instant::now() };
    loader
        .read_rdb(input, Origin::Master)
        .map_err(|damage| format!("its snapshot cannot be loaded {damage}"))?;
    // This server's own graphs may still fit most of the data.
    loader.load_graphs()
}

/// Where a snapshot comes from.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Origin {
    Dump,
    LogBase,
    Master,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Files {
    Dump,
    Log,
    /// Append-only files that are not the server's own, so a bad tail cannot be cut off.
    PreloadedLog,
}

/// The end of an append-only file that cannot be replayed, from the offset of its first command.
#[derive(Clone, Copy)]
enum BadTail {
    /// The file ends inside a command or transaction.
    Torn(u64),
    /// It holds something that is no command.
    Corrupt(u64),
}

fn damage(offset: u64, cause: impl ToString) -> FormatError {
    FormatError { offset, cause: cause.to_string() }
}

impl Loader<'_> {
    /// Returns whether there was a log.
    fn load_log(&mut self, log: &mut AofWriter) -> DiskResult<bool> {
        let folder = log.open(self.settings).map_err(|error| error.to_string())?;
        let (listed, old_style) = (folder.files(), in_dir(self.settings, &self.settings.aof_name));
        if !listed.is_empty() {
            self.read_files(&listed, Files::Log)?;
        } else if fs::metadata(&old_style).is_ok() {
            self.read_files(std::slice::from_ref(&old_style), Files::Log)?;
            folder.adopt(&old_style).map_err(|error| error.to_string())?;
        } else {
            return Ok(false);
        }
        Ok(true)
    }

    fn load_graphs(&mut self) -> DiskResult {
        let mut outcome = Ok(());
        graph_file::load(self.settings, |piece| {
            (self.deliver)(Some((piece, self.progress))).inspect_err(|it| outcome = Err(it.clone()))
        });
        outcome.and_then(|()| (self.deliver)(None))
    }

    fn preload(&mut self, Preload { is_aof, path }: &Preload) -> DiskResult {
        log::warn!("Loading {} in place of the usual files, as preload-file says.", path.display());
        let mut paths = vec![path.clone()];
        if *is_aof && path.extension().is_some_and(|extension| extension == "manifest") {
            let manifest = fs::read(path)
                .and_then(|text| Manifest::parse(&text).map_err(std::io::Error::other))
                .map_err(|error| format!("{} cannot be opened: {error}", path.display()))?;
            paths = manifest.live_files().map(|file| path.with_file_name(&file.name)).collect();
        }
        self.read_files(&paths, if *is_aof { Files::PreloadedLog } else { Files::Dump })
    }

    fn read_files(&mut self, paths: &[PathBuf], files: Files) -> DiskResult {
        let is_log = files != Files::Dump;
        let size = |path: &PathBuf| {
            fs::metadata(path)
                .map(|file| file.len())
                .map_err(|error| format!("{} cannot be opened: {error}", path.display()))
        };
        let sizes = paths.iter().map(size).collect::<DiskResult<Vec<_>>>()?;
        self.progress.total_bytes = sizes.iter().sum();
        for (path, size) in paths.iter().zip(sizes) {
            let is_last = self.bytes_before + size == self.progress.total_bytes;
            let may_cut_from = size.saturating_sub(self.settings.aof_max_corrupt_tail as u64);
            let may_cut_from = if is_last { may_cut_from } else { size };
            let bad_tail = self.read_file(path, is_log, may_cut_from..size).map_err(|FormatError { offset, cause }| {
                let advice = if is_log {
                    "'troupe check --fix' can cut it there, and keeps a copy"
                } else {
                    "'troupe check' can inspect it"
                };
                format!(
                    "Cannot load {} at offset {offset}: {cause}. No file was changed; {advice}.",
                    path.display()
                )
            })?;
            match bad_tail {
                Some(BadTail::Torn(at) | BadTail::Corrupt(at)) if files == Files::PreloadedLog => {
                    return Err(format!("{} is incomplete from offset {at}", path.display()));
                }
                Some(tail) => self.cut(path, tail, size, is_last)?,
                None => {}
            }
            self.bytes_before += size;
        }
        Ok(())
    }

    /// Damage to a command that begins within `cuttable` is no error, but a bad tail.
    fn read_file(
        &mut self,
        path: &Path,
        is_log: bool,
        cuttable: Range<u64>,
    ) -> Result<Option<BadTail>, FormatError> {
        let mut input = BufReader::with_capacity(
            READ_BUFFER,
            File::open(path).map_err(|error| damage(0, error))?,
        );
        let has_rdb = !is_log || rdb::is_rdb(input.fill_buf().map_err(|error| damage(0, error))?);
        let offset = if has_rdb {
            self.read_rdb(&mut input, if is_log { Origin::LogBase } else { Origin::Dump })?
        } else {
            0
        };
        let bad_tail = if is_log { self.read_commands(input, offset, cuttable)? } else { None };
        (self.deliver)(None).map_err(|cause| damage(offset, cause))?;
        Ok(bad_tail)
    }

    fn send(&mut self, piece: Restored, offset: u64) -> Result<(), FormatError> {
        self.progress.loaded_bytes = self.bytes_before + offset;
        if self.logged_at.elapsed() > LOG_EVERY && self.progress.total_bytes > 0 {
            self.logged_at = Instant::now();
            let Progress { loaded_bytes, total_bytes, .. } = self.progress;
            log::info!(
                "Loading: {}% of {} MB",
                loaded_bytes * 100 / total_bytes.max(1),
                total_bytes >> 20
            );
        }
        (self.deliver)(Some((piece, self.progress))).map_err(|cause| damage(offset, cause))
    }

    fn is_piece_full(&self, items: usize, offset: u64) -> bool {
        let delay = self.settings.key_load_delay;
        if delay > 0 {
            runtime::sleep_thread(Duration::from_micros(delay));
        }
        items >= PIECE_ITEMS
            || self.bytes_before + offset >= self.progress.loaded_bytes + PIECE_BYTES
            || delay > 0
    }

    fn read_rdb(&mut self, input: impl BufRead, origin: Origin) -> Result<u64, FormatError> {
        /// No key takes fewer bytes in a file, which bounds what a false size can reserve.
        const MIN_KEY_BYTES: u64 = 4;
        let mut reader = rdb::Reader::new(input, self.settings)?;
        let (mut db, mut entries, now) = (0, Vec::new(), clock::unix_micros() / 1000);
        let mut reservable = (self.progress.total_bytes / MIN_KEY_BYTES) as usize;
        let mut is_first = true;
        loop {
            let (item, offset) = (reader.next_item()?, reader.offset());
            self.progress.used_memory = reader.used_memory;
            if mem::take(&mut is_first) && origin != Origin::LogBase {
                self.send(Restored::Position(reader.position.clone()), offset)?;
                self.send(Restored::Imports(mem::take(&mut reader.imports)), offset)?;
            }
            // Later commands, of a log or of a replication stream, may still refer to an expired key.
            let keeps_expired = origin != Origin::Dump
                || !reader.position.id.is_empty()
                || self.settings.replica_of.is_some();
            if !matches!(item, Some(rdb::Item::Entry(_)))
                || self.is_piece_full(entries.len(), offset)
            {
                self.send(
                    Restored::Entries {
                        db,
                        entries: mem::replace(&mut entries, Vec::with_capacity(PIECE_ITEMS)),
                    },
                    offset,
                )?;
            }
            match item {
                None => {
                    reader.foreign.report().for_each(|line| log::warn!("{line}"));
                    return Ok(offset);
                }
                Some(rdb::Item::Select(index)) if index < self.settings.databases => db = index,
                Some(rdb::Item::Select(index)) => {
                    return Err(damage(
                        offset,
                        format_args!("Database {index} is beyond the 'databases' setting"),
                    ));
                }
                Some(rdb::Item::Library(source)) => {
                    self.send(Restored::Library(source.into()), offset)?
                }
                Some(rdb::Item::Indexes(indexes)) => {
                    self.send(Restored::Indexes(indexes), offset)?
                }
                Some(rdb::Item::Dictionaries(dictionaries)) => {
                    self.send(Restored::Dictionaries(dictionaries), offset)?
                }
                Some(rdb::Item::Reserve(keys)) => {
                    let keys = keys.min(reservable);
                    reservable -= keys;
                    self.send(Restored::Reserve { db, keys }, offset)?;
                }
                Some(rdb::Item::Entry(entry))
                    if !keeps_expired
                        && entry.deadline().is_some_and(|deadline| deadline < now) =>
                {
                    self.progress.keys_expired += 1
                }
                Some(rdb::Item::Entry(entry)) => {
                    self.progress.keys_loaded += 1;
                    entries.push((Key::new(entry.key()).hash, entry));
                }
            }
        }
    }

    fn read_commands(
        &mut self,
        input: impl BufRead,
        start: u64,
        cuttable: Range<u64>,
    ) -> Result<Option<BadTail>, FormatError> {
        self.send(Restored::NextFile, start)?;
        let (mut reader, mut requests) = (aof::Reader::new(input, start), Vec::new());
        loop {
            let offset = reader.offset();
            let unit = reader.next_unit();
            if unit.is_err() && cuttable.contains(&offset) {
                self.send(Restored::Commands(requests), offset)?;
                return Ok(Some(BadTail::Corrupt(offset)));
            }
            let unit = unit.map_err(|FormatError { offset, cause }| {
                damage(
                    offset,
                    format_args!("Bad file format reading the append only file: {cause}"),
                )
            })?;
            if !matches!(unit, Unit::Commands(_)) || self.is_piece_full(requests.len(), offset) {
                self.send(Restored::Commands(mem::take(&mut requests)), offset)?;
            }
            let Unit::Commands(commands) = unit else {
                return Ok(matches!(unit, Unit::Torn).then_some(BadTail::Torn(offset)));
            };
            for request in commands {
                let is_needed = needs_replay(request.borrow(), self.settings.databases);
                if is_needed.map_err(|cause| {
                    damage(offset, format_args!("{cause} reading the append only file"))
                })? {
                    requests.push(request);
                }
            }
        }
    }

    /// A crash can tear only the end of the last file. A tear anywhere else is damage.
    fn cut(&self, path: &Path, tail: BadTail, size: u64, is_last: bool) -> DiskResult {
        let (offset, fault, setting) = match tail {
            BadTail::Torn(offset) => (offset, "Unexpected end of file", "aof-load-truncated"),
            BadTail::Corrupt(offset) => {
                (offset, "Bad file format", "aof-load-corrupt-tail-max-size")
            }
        };
        let problem =
            format!("{fault} reading the append only file {} at offset {offset}", path.display());
        if !is_last {
            return Err(format!(
                "{problem}, and the truncated file is not the last file. No file was changed."
            ));
        }
        if matches!(tail, BadTail::Torn(_)) && !self.settings.aof_load_truncated {
            return Err(format!(
                "{problem}. Set aof-load-truncated to yes, or run 'troupe check --fix' on it."
            ));
        }
        // A damaged length looks just like a torn tail, so what is cut off is not thrown away.
        let kept = path.with_added_extension(format!("cut-at-{offset}"));
        let cut =
            File::create(&kept).and_then(|tail| cut_after_copying(path, offset, offset, tail));
        cut.map_err(|error| format!("{problem}, and it cannot be cut: {error}"))?;
        log::warn!(
            "{problem}. Its last {} bytes are moved to {}, as {setting} allows.",
            size - offset,
            kept.display()
        );
        Ok(())
    }
}
