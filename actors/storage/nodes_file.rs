//! nodes.conf on disk. It is locked, since two servers with one id would ruin a cluster.

use std::fs::{File, TryLockError};
use std::io::{self, Read, Write};
use std::path::PathBuf;

use tempfile::NamedTempFile;
use troupe_engine::settings::Settings;

use super::{at, sync_parent};

pub struct NodesFile {
    path: PathBuf,
    locked: File,
}

impl NodesFile {
    /// Gives its text too. A file that is missing is created empty.
    pub fn open(settings: &Settings) -> io::Result<(Self, String)> {
        const MAX_BYTES: u64 = 64 << 20;
        let path = std::path::absolute(settings.nodes_file.clone().unwrap_or_default())?;
        let locked =
            File::options().read(true).append(true).create(true).open(&path).map_err(at(&path))?;
        if let Err(TryLockError::WouldBlock) = locked.try_lock() {
            return Err(at(&path)(io::Error::other(
                "another node is using it. Give each its own cluster-config-file.",
            )));
        }
        let mut text = String::new();
        (&locked).take(MAX_BYTES).read_to_string(&mut text).map_err(at(&path))?;
        Ok((Self { path: path.canonicalize()?, locked }, text))
    }

    /// The new file is locked before it takes the old one's name.
    pub fn replace(&mut self, text: &str) -> io::Result<()> {
        let folder = self.path.parent().expect("the path is absolute");
        let mut new = NamedTempFile::with_prefix_in("temp-nodes-", folder).map_err(at(folder))?;
        new.write_all(text.as_bytes())?;
        new.as_file().set_permissions(self.locked.metadata()?.permissions())?;
        new.as_file().sync_all()?;
        _ = new.as_file().try_lock();
        self.locked = new.persist(&self.path)?;
        sync_parent(&self.path)
    }
}
