//! nodes.conf on disk. It is locked, since two servers with one id would ruin a cluster.

use std::io::{self, Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use troupe_engine::settings::Settings;

use super::file_stamp::is_detached;
use super::{at, sync_parent};
use crate::platform::fs::{self, File, NamedTempFile, Permissions, TryLockError};
use crate::platform::process::file_modes::SHARED_WRITE;

pub struct NodesFile {
    path: PathBuf,
    locked: File,
    /// What was last written there.
    text: String,
}

fn lock(path: &Path, file: &File) -> io::Result<()> {
    match file.try_lock() {
        Err(TryLockError::WouldBlock) => Err(at(path)(io::Error::other(
            "another node is using it. Give each its own cluster-config-file.",
        ))),
        _ => Ok(()),
    }
}

impl NodesFile {
    /// Gives its text too. A file that is missing is created empty.
    pub fn open(settings: &Settings) -> io::Result<(Self, String)> {
        const MAX_BYTES: u64 = 64 << 20;
        let path = std::path::absolute(settings.nodes_file.clone().unwrap_or_default())?;
        let locked =
            File::options().read(true).append(true).create(true).open(&path).map_err(at(&path))?;
        lock(&path, &locked)?;
        let mut text = String::new();
        (&locked).take(MAX_BYTES).read_to_string(&mut text).map_err(at(&path))?;
        Ok((Self { path: fs::canonicalize(path)?, locked, text: text.clone() }, text))
    }

    /// With no text, it writes the last one again if the file has been deleted, moved or changed.
    pub fn save(&mut self, text: Option<String>) -> io::Result<()> {
        let is_detached = is_detached(&self.locked, &self.path);
        if is_detached && let Ok(other) = File::open(&self.path) {
            lock(&self.path, &other)?;
        }
        if let Some(text) = text {
            self.replace(&text)?;
            self.text = text;
        } else if is_detached || self.locked.metadata()?.len() != self.text.len() as u64 {
            self.replace(&self.text.clone())?;
            log::warn!("{} was deleted or changed, and is put back.", self.path.display());
        }
        Ok(())
    }

    /// The new file is locked before it takes the old one's name.
    fn replace(&mut self, text: &str) -> io::Result<()> {
        let folder = self.path.parent().expect("the path is absolute");
        let mut new = NamedTempFile::with_prefix_in("temp-nodes-", folder).map_err(at(folder))?;
        new.write_all(text.as_bytes())?;
        let mode = self.locked.metadata()?.permissions().mode() & !SHARED_WRITE;
        new.as_file().set_permissions(Permissions::from_mode(mode))?;
        new.as_file().sync_all()?;
        _ = new.as_file().try_lock();
        self.locked = new.persist(&self.path)?;
        sync_parent(&self.path)
    }
}
