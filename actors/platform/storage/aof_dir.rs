//! The append-only folder: a base, incremental files, and the manifest that lists them.
//!
//! The manifest is replaced atomically, and only ever names files that are already synced. So a
//! crash at any point leaves a folder that loads.

use std::io::{self, ErrorKind, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use troupe_engine::formats::aof::{AofFile, Manifest};
use troupe_engine::persistence::tasks::Increment;
use troupe_engine::settings::Settings;

use super::aof_file::AppendFile;
use super::file_stamp::{FileStamp, is_detached};
use super::{at, in_dir, rename_durably, sync_parent};
use crate::platform::fs::{self, File, TryLockError};
use crate::platform::process::clock;

pub struct AofDir {
    path: PathBuf,
    /// `appendfilename`, with which every file's name begins.
    stem: String,
    manifest: Manifest,
    /// Keeps other servers out for as long as it is open.
    lock: File,
    /// The length and time of each listed file before the current one, to notice changes by others.
    stamps: Vec<(PathBuf, FileStamp)>,
    current: Option<AppendFile>,
    /// The current file is not in the manifest yet.
    is_provisional: bool,
    /// A power cut could still bring back an earlier manifest.
    has_unsynced_manifest: bool,
    /// Of the base and the incremental files before the current one.
    closed_size: u64,
    /// The Unix time of the last `#TS:` line, for `aof-timestamp-enabled`.
    annotated_second: i64,
}

impl AofDir {
    pub fn temporary_base(settings: &Settings) -> PathBuf {
        in_dir(settings, &settings.aof_folder).join(format!("temp-{}.base", settings.aof_name))
    }

    /// Creates the folder if need be, locks it, and reads its manifest. With `own_files`, the
    /// manifest is not trusted, and only those files go when a base is committed.
    pub fn open(settings: &Settings, own_files: Option<&[AofFile]>) -> io::Result<Self> {
        let (path, stem) = (in_dir(settings, &settings.aof_folder), settings.aof_name.clone());
        match fs::create_dir(&path) {
            Err(error) if error.kind() != ErrorKind::AlreadyExists => return Err(at(&path)(error)),
            // A process that made it may have been killed before it synced the name.
            _ => sync_parent_if_allowed(&path)?,
        }
        let lock = lock(&path, &stem)?;
        let manifest_path = path.join(format!("{stem}.manifest"));
        let manifest = match (own_files, fs::read(&manifest_path)) {
            (Some(files), _) => Manifest { history: files.into(), ..Manifest::default() },
            (None, Err(error)) if error.kind() == ErrorKind::NotFound => Manifest::default(),
            (None, text) => text
                .and_then(|text| Manifest::parse(&text).map_err(io::Error::other))
                .map_err(at(&manifest_path))?,
        };
        Ok(Self {
            path,
            stem,
            manifest,
            lock,
            stamps: Vec::new(),
            current: None,
            is_provisional: false,
            has_unsynced_manifest: true,
            closed_size: 0,
            annotated_second: 0,
        })
    }

    /// The files to load, in order.
    pub fn files(&self) -> Vec<PathBuf> {
        self.manifest.live_files().map(|file| self.path.join(&file.name)).collect()
    }

    pub fn manifest(&self) -> &Manifest {
        &self.manifest
    }

    /// The bytes in all the files.
    pub fn size(&self) -> u64 {
        self.closed_size + self.current.as_ref().map_or(0, |file| file.len)
    }

    pub fn current_file(&self) -> Option<Arc<File>> {
        self.current.as_ref().map(|file| file.storage.clone())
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

    /// Goes on appending after the files that have just been loaded. It syncs them first: a process
    /// that was killed may not have, and clients are about to see what they hold.
    pub fn resume(&mut self) -> io::Result<Vec<File>> {
        self.sync_manifest()?;
        let stamped =
            |path: PathBuf| FileStamp::of(&path).map_err(at(&path)).map(|it| (path.clone(), it));
        self.stamps = self.files().into_iter().map(stamped).collect::<io::Result<_>>()?;
        (self.current, self.is_provisional) = (None, false);
        let last = self.stamps.pop_if(|_| !self.manifest.incrementals.is_empty());
        self.closed_size = self.stamps.iter().map(|(_, stamp)| stamp.len).sum();
        if let Some((path, stamp)) = last {
            let file = File::options().append(true).open(&path).map_err(at(&path))?;
            file.sync_data().map_err(at(&path))?;
            self.current = Some(AppendFile::new(Arc::new(file), stamp.len));
        } else {
            self.rotate(Increment::Listed)?;
        }
        // What a crash in the middle of a rewrite may have left.
        _ = fs::remove_file(self.path.join(format!("temp-{}.base", self.stem)));
        Ok(self.drop_history())
    }

    /// Whether someone else has cut or extended the current file. It takes one cheap call.
    pub fn is_resized(&self) -> bool {
        self.current.as_ref().is_some_and(|file| {
            let end = (&*file.storage).seek(SeekFrom::End(0));
            end.is_ok_and(|end| end < file.len || (end > file.len && !file.has_remains))
        })
    }

    /// Fails if the next start would not find what has been appended. A lock or a manifest that
    /// has gone is put back.
    pub fn check(&mut self) -> io::Result<()> {
        let Some(current) = &self.current else { return Ok(()) };
        let path = self.files().pop().filter(|_| !self.is_provisional);
        let path = path.unwrap_or_else(|| self.provisional_path());
        let changed = (is_detached(&current.storage, &path) || self.is_resized()).then_some(&path);
        let closed = self.stamps.iter().find(|(path, stamp)| stamp.is_outdated(path));
        if let Some(path) = changed.or(closed.map(|(path, _)| path)) {
            return Err(at(path)(io::Error::other("it has been deleted, moved or changed")));
        }
        if is_detached(&self.lock, &self.path.join(format!("{}.lock", self.stem))) {
            match lock(&self.path, &self.stem) {
                Ok(lock) => self.lock = lock,
                Err(error) if error.kind() == ErrorKind::WouldBlock => return Err(error),
                Err(_) => {}
            }
        }
        let is_listed = match fs::read(self.manifest_path()) {
            Ok(text) => Manifest::parse(&text)
                .is_ok_and(|found| found.live_files().eq(self.manifest.live_files())),
            Err(error) => error.kind() != ErrorKind::NotFound,
        };
        if !is_listed && !self.is_provisional {
            self.publish(self.manifest.clone())?;
            log::warn!(
                "{} was deleted or changed, and is put back.",
                self.manifest_path().display()
            );
        }
        Ok(())
    }

    /// The listed files that are still this server's own, and so may be deleted.
    pub fn own_files(&self) -> Vec<AofFile> {
        let is_own = |file: &&AofFile| {
            let path = self.path.join(&file.name);
            self.stamps.iter().any(|(known, stamp)| *known == path && !stamp.is_outdated(&path))
                || self.current.as_ref().is_some_and(|file| !is_detached(&file.storage, &path))
        };
        self.manifest.live_files().filter(is_own).cloned().collect()
    }

    /// Whether an fsync has failed, since the last call, that covered acknowledged writes.
    pub fn take_doubt(&mut self) -> bool {
        self.current.as_mut().is_some_and(|file| std::mem::take(&mut file.is_in_doubt))
    }

    pub fn append(&mut self, chunks: &[Bytes], sync: bool, annotate: bool) -> io::Result<()> {
        // The earlier manifest may not list the current file.
        if !self.is_provisional && self.current.is_some() {
            self.sync_manifest()?;
        }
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

    /// A name for the file after `last`. Data that is not listed may be someone's, and is left alone.
    fn next_file(&self, last: Option<&AofFile>, suffix: &str) -> AofFile {
        let is_free = |file: &AofFile| {
            let is_listed = self.manifest.history.iter().any(|old| old.name == file.name);
            !is_listed
                && !fs::metadata(self.path.join(&file.name)).is_ok_and(|found| found.len() > 0)
        };
        let first = last.map_or(1, |last| last.seq.saturating_add(1));
        (first..)
            .map(|seq| AofFile { name: format!("{}.{seq}.{suffix}", self.stem), seq })
            .find(is_free)
            .expect("the sequence is endless")
    }

    fn manifest_path(&self) -> PathBuf {
        self.path.join(format!("{}.manifest", self.stem))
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
        let file = File::options().append(true).create(true).open(&path).map_err(at(&path))?;
        file.set_len(0)?;
        if increment == Increment::Listed {
            let stamp = self.current.as_ref().map(|old| FileStamp::of_open(&old.storage, old.len));
            let closed = self.files().pop().zip(stamp.transpose()?);
            let mut manifest = self.manifest.clone();
            manifest.incrementals.push(next);
            sync_parent(&path).and_then(|()| self.publish(manifest))?;
            self.stamps.extend(closed);
        }
        self.closed_size = self.size();
        (self.current, self.annotated_second) = (Some(AppendFile::new(Arc::new(file), 0)), 0);
        self.is_provisional = increment == Increment::Provisional;
        Ok(())
    }

    /// Makes the finished snapshot the base. Returns the files that it replaces, unlinked and open.
    pub fn commit(&mut self, snapshot: &Path, is_rdb: bool) -> io::Result<Vec<File>> {
        let base = self
            .next_file(self.manifest.base.as_ref(), if is_rdb { "base.rdb" } else { "base.aof" });
        let (base_path, stamp) =
            (self.path.join(&base.name), FileStamp::of(snapshot).map_err(at(snapshot))?);
        let Manifest { base: old_base, incrementals: mut replaced, history } =
            self.manifest.clone();
        let kept = match &self.current {
            None => None,
            Some(_) if !self.is_provisional => replaced.pop(),
            Some(current) => {
                let listed = self.next_file(replaced.last(), "incr.aof");
                current.storage.sync_data()?;
                fs::rename(self.provisional_path(), self.path.join(&listed.name))?;
                Some(listed)
            }
        };
        rename_durably(snapshot, &base_path)?;
        let history = old_base.into_iter().chain(history).chain(replaced).collect();
        let manifest =
            Manifest { base: Some(base), incrementals: kept.into_iter().collect(), history };
        self.publish(manifest).inspect_err(|_| _ = fs::remove_file(&base_path))?;
        (self.closed_size, self.is_provisional) = (stamp.len, false);
        self.stamps = vec![(base_path, stamp)];
        Ok(self.drop_history())
    }

    /// Freeing a large file's blocks is slow, and happens at its last close, so that is left to the caller.
    fn drop_history(&mut self) -> Vec<File> {
        // The earlier manifest needs them. They stay listed, and go after the next rewrite or start.
        if self.has_unsynced_manifest {
            return Vec::new();
        }
        let live = self.files();
        let doomed = self
            .manifest
            .history
            .iter()
            .map(|file| self.path.join(&file.name))
            .filter(|path| !live.contains(path));
        let unlinked = doomed
            .filter_map(|path| File::open(&path).ok().filter(|_| fs::remove_file(&path).is_ok()))
            .collect();
        if !self.manifest.history.is_empty()
            && let Err(error) =
                self.publish(Manifest { history: Vec::new(), ..self.manifest.clone() })
        {
            log::warn!("The manifest still lists history files that are gone: {error}");
        }
        unlinked
    }

    /// Replaces the manifest on disk, atomically.
    fn publish(&mut self, manifest: Manifest) -> io::Result<()> {
        let path = self.manifest_path();
        let temporary = self.path.join(format!("temp-{}.manifest", self.stem));
        let write = || -> io::Result<()> {
            let mut file = File::create(&temporary)?;
            file.write_all(manifest.to_string().as_bytes())?;
            file.sync_all()?;
            fs::rename(&temporary, &path)
        };
        write().inspect_err(|_| _ = fs::remove_file(&temporary)).map_err(at(&path))?;
        // The rename has happened, so the files must be used as the new manifest says in any case.
        (self.manifest, self.has_unsynced_manifest) = (manifest, true);
        if let Err(error) = self.sync_manifest() {
            log::warn!("The new manifest may not survive a power cut yet: {error}");
        }
        Ok(())
    }

    fn sync_manifest(&mut self) -> io::Result<()> {
        if self.has_unsynced_manifest {
            sync_parent_if_allowed(&self.manifest_path())?;
            self.has_unsynced_manifest = false;
        }
        Ok(())
    }
}

/// A folder that may not be read cannot be synced, and the server can work in it all the same.
fn sync_parent_if_allowed(path: &Path) -> io::Result<()> {
    match sync_parent(path) {
        Err(error) if error.kind() == ErrorKind::PermissionDenied => Ok(()),
        outcome => outcome,
    }
}

fn lock(folder: &Path, stem: &str) -> io::Result<File> {
    let path = folder.join(format!("{stem}.lock"));
    let file = File::options().append(true).create(true).open(&path).map_err(at(&path))?;
    match file.try_lock() {
        Err(TryLockError::WouldBlock) => {
            let cause = "another server is using this append only file";
            return Err(at(folder)(io::Error::new(ErrorKind::WouldBlock, cause)));
        }
        Err(TryLockError::Error(error)) => log::warn!(
            "Cannot lock {}, so another server could write there too: {error}",
            path.display()
        ),
        Ok(()) => {}
    }
    Ok(file)
}

impl Drop for AofDir {
    fn drop(&mut self) {
        if self.is_provisional {
            _ = fs::remove_file(self.provisional_path());
        }
    }
}
