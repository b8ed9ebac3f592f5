//! The folder that BACKUP fills, with hard links to append-only files and a manifest for them.

use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use troupe_engine::formats::aof::Manifest;
use troupe_engine::persistence::temporary_log_folder;
use troupe_engine::settings::Settings;

use super::{at, in_dir, sync_parent};
use crate::platform::fs::{self, File};

fn list(folder: &Path) -> io::Result<Vec<PathBuf>> {
    match fs::read_dir(folder) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(Vec::new()),
        entries => entries?.map(|entry| Ok(entry?.path())).collect(),
    }
}

/// Makes the folder, which must be empty.
pub fn prepare(settings: &Settings) -> io::Result<()> {
    let folder = in_dir(settings, &settings.backup_folder);
    if !list(&folder).map_err(at(&folder))?.is_empty() {
        let name = &settings.backup_folder;
        return Err(io::Error::other(format!(
            "Backup directory {name} is not empty, CLEANUP it first"
        )));
    }
    fs::create_dir_all(&folder).map_err(at(&folder))?;
    sync_parent(&folder)
}

/// Links those of `files` that the folder lacks. Returns the paths of all of them there.
pub fn link(files: &[PathBuf], settings: &Settings) -> io::Result<Vec<PathBuf>> {
    let folder = in_dir(settings, &settings.backup_folder);
    let link = |file: &PathBuf| {
        let linked = folder.join(file.file_name().unwrap_or_default());
        if fs::metadata(&linked).is_err() {
            fs::hard_link(file, &linked).map_err(at(&linked))?;
        }
        sync_parent(&linked).map(|()| linked)
    };
    files.iter().map(link).collect()
}

/// The manifest comes last, so a folder that has one is a whole backup.
pub fn write_manifest(manifest: &Manifest, settings: &Settings) -> io::Result<PathBuf> {
    let folder = in_dir(settings, &settings.backup_folder);
    let path = folder.join(format!("{}.manifest", settings.aof_name));
    let temporary = path.with_added_extension("temp");
    let write = || {
        let mut file = File::create(&temporary)?;
        file.write_all(manifest.to_string().as_bytes())?;
        file.sync_all()
    };
    write().map_err(at(&temporary))?;
    super::rename_durably(&temporary, &path).map(|()| path)
}

/// Unlinks the files in `folder` that are named as append-only files are, and leaves any others.
/// They are returned open, since the last close of a large file is slow.
fn unlink(folder: &Path, settings: &Settings) -> io::Result<Vec<File>> {
    let is_ours = |path: &PathBuf| {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        name.strip_prefix("temp-").unwrap_or(&name).starts_with(&settings.aof_name)
    };
    let unlink = |path: PathBuf| {
        let file = File::open(&path).and_then(|file| fs::remove_file(&path).map(|()| file));
        file.map_err(at(&path))
    };
    list(folder).map_err(at(folder))?.into_iter().filter(is_ours).map(unlink).collect()
}

pub fn remove(settings: &Settings) -> io::Result<Vec<File>> {
    unlink(&in_dir(settings, &settings.backup_folder), settings)
}

/// Removes the log that a backup keeps for itself under `appendonly no`.
pub fn remove_temporary_log(settings: &Settings) -> io::Result<Vec<File>> {
    let folder = in_dir(settings, &temporary_log_folder(settings));
    unlink(&folder, settings).inspect(|_| _ = fs::remove_dir(&folder))
}
