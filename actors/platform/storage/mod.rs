//! The data files, as Bio's threads read and write them: the RDB file, the append-only files,
//! nodes.conf and sentinel.conf. Their formats are in the engine.

mod access;
mod aof_dir;
mod aof_file;
mod aof_writer;
mod backup_dir;
mod file_stamp;
mod full_sync;
mod graph_file;
mod loader;
mod nodes_file;
mod sentinel_file;
mod snapshot_file;

use std::io::{self, Seek, SeekFrom};
use std::path::{Path, PathBuf};

pub use access::check_writable;
use aof_dir::AofDir;
pub use aof_writer::AofWriter;
pub use full_sync::load_full_sync;
pub use graph_file::GraphFile;
pub use loader::load;
pub use nodes_file::NodesFile;
pub use sentinel_file::SentinelFile;
pub use snapshot_file::SnapshotFile;
use troupe_engine::settings::Settings;

use crate::platform::fs::{self, File};

fn in_dir(settings: &Settings, name: &str) -> PathBuf {
    settings.dir.clone().unwrap_or_default().join(name)
}

/// Adds the path to an error, which `std` leaves out.
fn at(path: &Path) -> impl Fn(io::Error) -> io::Error {
    move |error| io::Error::new(error.kind(), format!("{}: {error}", path.display()))
}

/// Renames a file that is already synced, and makes the new name survive a power cut.
fn rename_durably(from: &Path, to: &Path) -> io::Result<()> {
    fs::rename(from, to).map_err(at(to))?;
    sync_parent(to)
}

/// Cuts a file to `len` bytes, once those from `copied_from` on are safe in `copy`, which is beside it.
pub fn cut_after_copying(
    path: &Path,
    len: u64,
    copied_from: u64,
    mut copy: File,
) -> io::Result<()> {
    let mut file = File::options().read(true).write(true).open(path)?;
    copy.set_permissions(file.metadata()?.permissions())?;
    file.seek(SeekFrom::Start(copied_from))?;
    io::copy(&mut file, &mut copy)?;
    copy.sync_all()?;
    sync_parent(&std::path::absolute(path)?)?;
    file.set_len(len)?;
    file.sync_all()
}

fn sync_parent(path: &Path) -> io::Result<()> {
    let folder = path.parent().expect("paths are absolute");
    match File::open(folder).and_then(|folder| folder.sync_all()) {
        // Some file systems cannot sync a folder, and say so in this way.
        Err(error) if error.kind() == io::ErrorKind::InvalidInput => Ok(()),
        outcome => outcome.map_err(at(folder)),
    }
}
