//! Telling whether someone else has deleted, moved, replaced or changed one of our files.
//!
//! A path that cannot be looked at, as after a `chmod` of its folder, counts as unchanged: the
//! file is most likely there, and writing to it still keeps the data.

use std::io::{self, ErrorKind};
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::SystemTime;

use crate::platform::fs::{self, File};

/// What a closed file looked like. Inode numbers are no use here: some file systems change those of
/// closed files, and others give a deleted file's to the next.
#[derive(PartialEq)]
pub struct FileStamp {
    pub len: u64,
    modified: SystemTime,
}

impl FileStamp {
    pub fn of(path: &Path) -> io::Result<Self> {
        let found = fs::metadata(path)?;
        Ok(Self { len: found.len(), modified: found.modified()? })
    }

    /// For a file that is about to be closed, and should have `len` bytes, wherever it is by now.
    pub fn of_open(file: &File, len: u64) -> io::Result<Self> {
        Ok(Self { len, modified: file.metadata()?.modified()? })
    }

    pub fn is_outdated(&self, path: &Path) -> bool {
        Self::of(path).map_or_else(is_missing, |found| found != *self)
    }
}

/// Whether `path` no longer leads to the open `file`.
pub fn is_detached(file: &File, path: &Path) -> bool {
    let identity = |found: fs::Metadata| (found.dev(), found.ino());
    let differs = || Ok(identity(fs::metadata(path)?) != identity(file.metadata()?));
    differs().unwrap_or_else(is_missing)
}

fn is_missing(error: io::Error) -> bool {
    use ErrorKind::{NotADirectory, NotFound, StaleNetworkFileHandle};
    matches!(error.kind(), NotFound | NotADirectory | StaleNetworkFileHandle)
}
