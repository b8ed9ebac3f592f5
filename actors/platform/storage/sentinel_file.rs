//! sentinel.conf on disk. It is locked, since two Sentinels with one id could each give its vote.

use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};

use troupe_engine::sentinel::{Line, rewrite};
use troupe_engine::settings::sources::Syntax;
use troupe_engine::users::UserLine;

use super::{at, sync_parent};
use crate::cli::startup::read_file;
use crate::platform::fs::{self, File, NamedTempFile, TryLockError, fchown};

pub struct SentinelFile {
    path: PathBuf,
    locked: Option<File>,
    /// What was last written there, from which the file is made again if it has gone.
    text: Vec<u8>,
    is_written_in_place: bool,
    has_failed: bool,
}

impl SentinelFile {
    /// Writes the file, which shows that it can be, and keeps the id of a new Sentinel.
    pub fn create(path: &Path, lines: &[Line]) -> io::Result<Self> {
        // A symbolic link stays, and its target is replaced.
        let path = fs::canonicalize(path).unwrap_or_else(|_| path.into());
        let locked = File::open(&path).ok();
        if let Some(Err(TryLockError::WouldBlock)) = locked.as_ref().map(File::try_lock) {
            return Err(at(&path)(io::Error::other("another Sentinel is using it")));
        }
        let mut file =
            Self { path, locked, text: Vec::new(), is_written_in_place: false, has_failed: false };
        file.write(lines, None).map_err(at(&file.path))?;
        Ok(file)
    }

    /// Returns whether the file is synced with these lines. A failure is logged.
    pub fn save(&mut self, lines: &[Line], users: Option<&[UserLine]>) -> bool {
        let outcome = self.write(lines, users);
        match (&outcome, self.has_failed) {
            (Err(error), false) => log::warn!(
                "WARNING: this Sentinel does not vote while it cannot save {}: {error}",
                self.path.display()
            ),
            (Ok(()), true) => log::warn!("{} is saved again.", self.path.display()),
            (Ok(()), false) => log::debug!("Sentinel new configuration saved on disk"),
            (Err(_), true) => {}
        }
        self.has_failed = outcome.is_err();
        outcome.is_ok()
    }

    fn write(&mut self, lines: &[Line], users: Option<&[UserLine]>) -> io::Result<()> {
        let old = match read_file(&self.path) {
            Err(error) if error.kind() == ErrorKind::NotFound => self.text.clone(),
            old => old?,
        };
        let mut text = rewrite(&old, lines);
        if let Some(users) = users {
            text = Syntax::Conf.replace_users(&text, users).map_err(io::Error::other)?;
        }
        match self.replace(&text) {
            Err(error) if cannot_be_replaced(&error) => self
                .overwrite(&text)
                .map_err(|other| if other.kind() == ErrorKind::NotFound { error } else { other })?,
            outcome => outcome?,
        }
        self.text = text;
        Ok(())
    }

    /// The new file is locked before it takes the old one's name.
    fn replace(&mut self, text: &[u8]) -> io::Result<()> {
        let folder = self.path.parent().ok_or(ErrorKind::InvalidInput)?;
        let mut new = NamedTempFile::with_prefix_in(".troupe-rewrite-", folder)?;
        new.write_all(text)?;
        if let Ok(old) = fs::metadata(&self.path) {
            _ = fchown(new.as_file(), None, Some(old.gid()));
            _ = fchown(new.as_file(), Some(old.uid()), None);
            new.as_file().set_permissions(old.permissions())?;
        }
        new.as_file().sync_all()?;
        _ = new.as_file().try_lock();
        self.locked = Some(new.persist(&self.path)?);
        sync_parent(&self.path)
    }

    /// One write covers all of the old text, so a crash of the process leaves no part of it behind.
    fn overwrite(&mut self, text: &[u8]) -> io::Result<()> {
        let file = File::options().write(true).open(&self.path)?;
        let mut padded = text.to_vec();
        padded.resize(text.len().max(file.metadata()?.len() as usize), b'\n');
        file.write_all_at(&padded, 0)?;
        file.set_len(text.len() as u64)?;
        if !std::mem::replace(&mut self.is_written_in_place, true) {
            log::warn!(
                "WARNING: {} cannot be replaced, so it is overwritten, which a power cut may leave half done. Put it in a folder that can be written, and mount that.",
                self.path.display()
            );
        }
        file.sync_all()
    }
}

/// As for a file that is mounted into a container by itself.
fn cannot_be_replaced(error: &io::Error) -> bool {
    use ErrorKind::*;
    matches!(error.kind(), ResourceBusy | PermissionDenied | ReadOnlyFilesystem | CrossesDevices)
}
