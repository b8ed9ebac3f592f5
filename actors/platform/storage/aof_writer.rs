//! The append-only folder while the server runs: opening it, rotating and committing its files, and
//! closing it if someone else has changed them.

use std::io;
use std::path::PathBuf;
use std::time::Duration;

use troupe_engine::formats::aof::{AofFile, Manifest};
use troupe_engine::persistence::tasks::{BackupStep, Increment, Step};
use troupe_engine::settings::Settings;

use super::{AofDir, backup_dir};
use crate::platform::fs::{self, File};
use crate::platform::runtime::Instant;

/// Between appends, the paths are looked up no more often than this.
const CHECK_EVERY: Duration = Duration::from_millis(100);

/// What a step leaves for its caller.
#[derive(Default)]
pub struct Stepped {
    /// The files that it has removed, still open, since the last close of a large file is slow.
    pub unlinked: Vec<File>,
    /// The backup's files, if it has added to them.
    pub backup_files: Vec<PathBuf>,
}

fn lost() -> io::Error {
    io::Error::other("the files have been deleted, moved or changed")
}

#[derive(Default)]
pub struct AofWriter {
    pub folder: Option<AofDir>,
    /// From a failed check until the next base: the files there that are known to be ours. The
    /// others may be a backup that someone has moved in.
    own_files: Option<Vec<AofFile>>,
    checked_at: Option<Instant>,
}

impl AofWriter {
    pub fn open(&mut self, settings: &Settings) -> io::Result<&mut AofDir> {
        let open = || AofDir::open(settings, self.own_files.as_deref());
        let folder = self.folder.take().map_or_else(open, Ok)?;
        Ok(self.folder.insert(folder))
    }

    /// Closes the folder, and says why, if the next start would not find the data there. Unless
    /// `is_urgent`, it looks only every [`CHECK_EVERY`].
    pub fn check(&mut self, is_urgent: bool) -> io::Result<()> {
        let Some(folder) = &mut self.folder else { return Ok(()) };
        let is_recent = self.checked_at.is_some_and(|time| time.elapsed() < CHECK_EVERY);
        if is_recent && !is_urgent && !folder.is_resized() {
            return Ok(());
        }
        self.checked_at = Some(Instant::now());
        folder.check().inspect_err(|_| {
            let own = self.folder.take().map(|folder| folder.own_files());
            self.own_files.get_or_insert_default().extend(own.unwrap_or_default());
        })
    }

    pub fn take_step(&mut self, step: Step, settings: &Settings) -> io::Result<Stepped> {
        let mut stepped = Stepped::default();
        match step {
            Step::Close => self.folder = None,
            Step::Rotate(increment @ Increment::Listed) => {
                self.folder.as_mut().ok_or_else(lost)?.rotate(increment)?
            }
            Step::Rotate(increment) => {
                // With no file to append to, the folder is read afresh: `dir` may have changed.
                self.folder = None;
                self.open(settings)?.rotate(increment)?;
            }
            Step::Commit { is_rdb } => {
                let snapshot = AofDir::temporary_base(settings);
                let folder = self.folder.as_mut().ok_or_else(lost);
                stepped.unlinked = folder
                    .and_then(|folder| folder.commit(&snapshot, is_rdb))
                    .inspect(|_| self.own_files = None)
                    .inspect_err(|_| _ = fs::remove_file(&snapshot))?;
            }
            Step::Backup(BackupStep::Prepare) => {
                backup_dir::prepare(settings)?;
                // A crash during an earlier backup may have left one.
                stepped.unlinked = backup_dir::remove_temporary_log(settings)?;
            }
            Step::Backup(BackupStep::LinkBase) => {
                let files = self.folder.as_ref().ok_or_else(lost)?.files();
                stepped.backup_files = backup_dir::link(&files[..1], settings)?;
            }
            Step::Backup(BackupStep::Seal) => stepped.backup_files = self.seal_backup(settings)?,
            Step::Backup(BackupStep::Remove) => stepped.unlinked = backup_dir::remove(settings)?,
            Step::Backup(BackupStep::RemoveOwnLog) => {
                stepped.unlinked = backup_dir::remove_temporary_log(settings)?
            }
        }
        Ok(stepped)
    }

    fn seal_backup(&mut self, settings: &Settings) -> io::Result<Vec<PathBuf>> {
        let folder = self.folder.as_mut().ok_or_else(lost)?;
        let manifest = Manifest { history: Vec::new(), ..folder.manifest().clone() };
        let files = folder.files();
        folder.rotate(Increment::Listed)?;
        let mut linked = backup_dir::link(&files, settings)?;
        linked.push(backup_dir::write_manifest(&manifest, settings)?);
        Ok(linked)
    }
}
