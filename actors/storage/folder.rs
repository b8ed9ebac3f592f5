//! The append-only folder: a base, incremental files, and the manifest that lists them.
//!
//! The manifest is replaced atomically, and only ever names files that are already synced. So a
//! crash at any point leaves a folder that loads.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind, Write};
use std::os::fd::OwnedFd;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use troupe_engine::formats::aof::{AofFile, Manifest};
use troupe_engine::persistence::tasks::Increment;
use troupe_engine::settings::Settings;

use super::log_file::LogFile;
use super::{at, in_dir, rename_durably, sync_parent};
use crate::process::clock;

pub struct Folder {
    path: PathBuf,
    /// `appendfilename`, with which every file's name begins.
    stem: String,
    manifest: Manifest,
    /// Keeps other servers out for as long as it is open.
    _lock: File,
    current: Option<LogFile>,
    /// The current file is not in the manifest yet.
    is_provisional: bool,

    /// Of the base and the incremental files before the current one.
    closed_size: u64,
    annotated_second: i64,
}

impl Folder {
    pub fn temporary_base(settings: &Settings) -> PathBuf {
        in_dir(settings, &settings.aof_folder).join(format!("temp-{}.base", settings.aof_name))
    }

    pub fn ensure_open<'a>(
        slot: &'a mut Option<Self>,
        settings: &Settings,
    ) -> io::Result<&'a mut Self> {
        let folder = slot.take().map_or_else(|| Self::open(settings), Ok)?;
        Ok(slot.insert(folder))
    }

    /// Creates the folder if need be, locks it, and reads its manifest.
    fn open(settings: &Settings) -> io::Result<Self> {
        let (path, stem) = (in_dir(settings, &settings.aof_folder), settings.aof_name.clone());
        match fs::create_dir(&path) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
            outcome => outcome.map_err(at(&path)).and_then(|()| sync_parent(&path))?,
        }
        let lock_path = path.join(format!("{stem}.lock"));
        let lock =
            File::options().append(true).create(true).open(&lock_path).map_err(at(&lock_path))?;
        match lock.try_lock() {
            Err(TryLockError::WouldBlock) => {
                return Err(at(&path)(io::Error::other(
                    "another server is using this append only file",
                )));
            }
            Err(TryLockError::Error(error)) => log::warn!(
                "Cannot lock {}, so another server could write there too: {error}",
                lock_path.display()
            ),
            Ok(()) => {}
        }
        let manifest_path = path.join(format!("{stem}.manifest"));
        let manifest = match fs::read(&manifest_path) {
            Err(error) if error.kind() == ErrorKind::NotFound => Manifest::default(),
            text => text
                .and_then(|text| Manifest::parse(&text).map_err(io::Error::other))
                .map_err(at(&manifest_path))?,
        };
        Ok(Self {
            path,
            stem,
            manifest,
            _lock: lock,
            current: None,
            is_provisional: false,
            closed_size: 0,
            annotated_second: 0,
        })
    }

    /// The files to load, in order.
    pub fn files(&self) -> Vec<PathBuf> {
        self.manifest.live_files().map(|file| self.path.join(&file.name)).collect()
    }

    /// The bytes in all the files.
    pub fn size(&self) -> u64 {
        self.closed_size + self.current.as_ref().map_or(0, |file| file.len)
    }

    pub fn current_file(&self) -> Option<Arc<File>> {
        self.current.as_ref().map(|file| file.medium.clone())
    }

    /// Makes a single file of the old layout the base. It is in one place or the other throughout.
    pub fn adopt(&mut self, old: &Path) -> io::Result<()> {
        let moved = self.path.join(&self.stem);
        _ = fs::remove_file(&moved);
        fs::hard_link(old, &moved)
            .or_else(|_| fs::copy(old, &moved).and_then(|_| File::open(&moved)?.sync_all()))
            .map_err(at(&moved))?;
        self.publish(Manifest {
            base: Some(AofFile { name: self.stem.clone(), seq: 1 }),
            ..Manifest::default()
        })?;
        log::info!("Moved the old-style append only file into {}", self.path.display());
        fs::remove_file(old).map_err(at(old))
    }

    /// Goes on appending after the files that have just been loaded.
    pub fn resume(&mut self) -> io::Result<Vec<OwnedFd>> {
        let sizes = self
            .files()
            .iter()
            .map(|path| Ok(fs::metadata(path).map_err(at(path))?.len()))
            .collect::<io::Result<Vec<_>>>()?;
        self.closed_size = sizes.iter().sum();
        (self.current, self.is_provisional) = (None, false);
        if let (Some(last), Some(&len)) = (self.manifest.incrementals.last(), sizes.last()) {
            let path = self.path.join(&last.name);
            let file = File::options().write(true).open(&path).map_err(at(&path))?;
            self.closed_size -= len;
            self.current = Some(LogFile { medium: Arc::new(file), len });
        } else {
            self.rotate(Increment::Listed)?;
        }
        // What a crash in the middle of a rewrite may have left.
        _ = fs::remove_file(self.path.join(format!("temp-{}.base", self.stem)));
        Ok(self.drop_history())
    }

    pub fn append(&mut self, chunks: &[Bytes], sync: bool, annotate: bool) -> io::Result<()> {
        let Some(file) = &mut self.current else { return Ok(()) };
        let second = clock::unix_micros() / 1_000_000;
        let is_due = annotate && !chunks.is_empty() && second != self.annotated_second;
        let annotation = is_due.then(|| format!("#TS:{second}\r\n"));
        file.append(
            annotation.iter().map(String::as_bytes).chain(chunks.iter().map(|chunk| &chunk[..])),
            sync,
        )?;
        if is_due {
            self.annotated_second = second;
        }
        Ok(())
    }

    /// A name for the file after `last`. With no manifest to say what the folder's files are
    /// worth, none of them is overwritten.
    fn next_file(&self, last: Option<&AofFile>, suffix: &str) -> AofFile {
        let is_free =
            |file: &AofFile| self.manifest.base.is_some() || !self.path.join(&file.name).exists();
        let first = last.map_or(1, |last| last.seq.saturating_add(1));
        (first..)
            .map(|seq| AofFile { name: format!("{}.{seq}.{suffix}", self.stem), seq })
            .find(is_free)
            .expect("the sequence is endless")
    }

    fn provisional_path(&self) -> PathBuf {
        self.path.join(format!("temp-{}.incr", self.stem))
    }

    /// Moves on to a new incremental file. The current one must be synced. On failure it stays current.
    pub fn rotate(&mut self, increment: Increment) -> io::Result<()> {
        let next = self.next_file(self.manifest.incrementals.last(), "incr.aof");
        let path = match increment {
            Increment::None => return Ok(()),
            Increment::Provisional => self.provisional_path(),
            Increment::Listed => self.path.join(&next.name),
        };
        let file = File::create(&path).map_err(at(&path))?;
        if increment == Increment::Listed {
            let mut manifest = self.manifest.clone();
            manifest.incrementals.push(next);
            sync_parent(&path).and_then(|()| self.publish(manifest))?;
        }
        self.closed_size = self.size();
        (self.current, self.annotated_second) =
            (Some(LogFile { medium: Arc::new(file), len: 0 }), 0);
        self.is_provisional = increment == Increment::Provisional;
        Ok(())
    }

    /// Makes the finished snapshot the base. Returns the files that it replaces, unlinked and open.
    pub fn commit(&mut self, snapshot: &Path, is_rdb: bool) -> io::Result<Vec<OwnedFd>> {
        let base = self
            .next_file(self.manifest.base.as_ref(), if is_rdb { "base.rdb" } else { "base.aof" });
        let (base_path, base_size) =
            (self.path.join(&base.name), fs::metadata(snapshot).map_err(at(snapshot))?.len());
        let Manifest { base: old_base, incrementals: mut replaced, history } =
            self.manifest.clone();
        let kept = match &self.current {
            None => None,
            Some(_) if !self.is_provisional => replaced.pop(),
            Some(current) => {
                let listed = self.next_file(replaced.last(), "incr.aof");
                current.medium.sync_data()?;
                fs::rename(self.provisional_path(), self.path.join(&listed.name))?;
                Some(listed)
            }
        };
        rename_durably(snapshot, &base_path)?;
        let history = old_base.into_iter().chain(history).chain(replaced).collect();
        self.publish(Manifest {
            base: Some(base),
            incrementals: kept.into_iter().collect(),
            history,
        })?;
        (self.closed_size, self.is_provisional) = (base_size, false);
        Ok(self.drop_history())
    }

    /// Freeing a large file's blocks is slow, and happens at its last close, so that is left to the caller.
    fn drop_history(&mut self) -> Vec<OwnedFd> {
        let live = self.files();
        let doomed = self
            .manifest
            .history
            .iter()
            .map(|file| self.path.join(&file.name))
            .filter(|path| !live.contains(path));
        let unlinked = doomed
            .filter_map(|path| File::open(&path).ok().filter(|_| fs::remove_file(&path).is_ok()))
            .map(OwnedFd::from)
            .collect();
        if !self.manifest.history.is_empty()
            && let Err(error) =
                self.publish(Manifest { history: Vec::new(), ..self.manifest.clone() })
        {
            log::warn!("The manifest still lists history files that are gone: {error}");
        }
        unlinked
    }

    fn publish(&mut self, manifest: Manifest) -> io::Result<()> {
        let path = self.path.join(format!("{}.manifest", self.stem));
        let temporary = self.path.join(format!("temp-{}.manifest", self.stem));
        let write = || -> io::Result<()> {
            let mut file = File::create(&temporary)?;
            file.write_all(manifest.to_string().as_bytes())?;
            file.sync_all()?;
            fs::rename(&temporary, &path)
        };
        write().inspect_err(|_| _ = fs::remove_file(&temporary)).map_err(at(&path))?;
        // The rename has happened, so the files must be used as the new manifest says in any case.
        self.manifest = manifest;
        if let Err(error) = sync_parent(&path) {
            log::warn!("The new manifest may not survive a power cut: {error}");
        }
        Ok(())
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        if self.is_provisional {
            _ = fs::remove_file(self.provisional_path());
        }
    }
}
