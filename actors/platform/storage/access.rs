//! The check at start-up that the data could be saved, with advice if it could not.

use std::io::{self, ErrorKind};
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use rustix::process::{getegid, geteuid};
use troupe_engine::settings::{Settings, ShutdownOptions};

use super::in_dir;
use crate::platform::fs;

/// Tries each folder that the settings have the server write in.
pub fn check_writable(settings: &Settings) -> Result<(), String> {
    let (dir, log_folder) =
        (settings.dir.clone().unwrap_or_default(), in_dir(settings, &settings.aof_folder));
    let saves = !settings.save_rules.is_empty()
        || (settings.on_sigterm | settings.on_sigint).contains(ShutdownOptions::SAVE);
    let nodes_file = settings.nodes_file.as_ref().filter(|_| settings.cluster_enabled);
    let nodes_folder = nodes_file.and_then(|file| Some(dir.join(file).parent()?.to_owned()));
    let (elsewhere, no_persistence) = (
        "or set cluster-config-file to a path that it can write",
        "or set dir to a folder that it can write. To run without saving, set save \"\" and appendonly no",
    );
    let folders = [
        (saves.then(|| dir.clone()), no_persistence),
        (
            settings.append_only.then(|| {
                if fs::metadata(&log_folder).is_ok_and(|it| it.is_dir()) { log_folder } else { dir }
            }),
            no_persistence,
        ),
        (nodes_folder, elsewhere),
    ];
    for (folder, otherwise) in folders {
        let Some(folder) = folder else { continue };
        if let Err(error) = try_writing(&folder) {
            return Err(explain(&folder, &error, otherwise));
        }
    }
    Ok(())
}

/// A full disk passes: the data can still be read, and a save that fails stops the writes.
fn try_writing(folder: &Path) -> io::Result<()> {
    match fs::TempBuilder::new().prefix("temp-probe-").tempfile_in(folder) {
        Err(error)
            if !matches!(error.kind(), ErrorKind::StorageFull | ErrorKind::QuotaExceeded) =>
        {
            Err(error.kind().into())
        }
        _ => Ok(()),
    }
}

fn explain(folder: &Path, error: &io::Error, otherwise: &str) -> String {
    let (path, user, group) = (folder.display(), geteuid().as_raw(), getegid().as_raw());
    let problem = format!("Cannot save in the folder {path}: {error}.");
    let Ok(found) = fs::metadata(folder) else {
        return format!("{problem} Create it, {otherwise}.");
    };
    let remedy = match error.kind() {
        ErrorKind::ReadOnlyFilesystem => "Mount it read-write".into(),
        _ if found.uid() == user => format!("Run 'chmod u+rwx {path}'"),
        _ => format!("Run 'chown -R {user}:{group} {path}'"),
    };
    format!(
        "{problem} Its owner is uid {}, gid {}, its mode is {:o}, and the server runs as uid {user}, gid {group}. {remedy}, {otherwise}.",
        found.uid(),
        found.gid(),
        found.mode() & 0o7777,
    )
}
