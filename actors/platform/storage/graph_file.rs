//! The files of vector graphs: one beside the dump, and one in the append-only folder.
//!
//! They only spare a load the work of linking, so no fault of theirs fails a save or a load.

use std::io::{self, BufReader, ErrorKind};
use std::path::PathBuf;

use troupe_engine::formats::graphs::{self, Place};
use troupe_engine::persistence::tasks::{DiskResult, Purpose, Restored};
use troupe_engine::search::fields::vector::SharedGraph;
use troupe_engine::settings::Settings;

use super::loader::READ_BUFFER;
use super::{in_dir, rename_durably};
use crate::platform::fs::{self, File};

fn path(purpose: Purpose, settings: &Settings, prefix: &str) -> PathBuf {
    let (folder, stem) = match purpose {
        Purpose::Rewrite => (&settings.aof_folder[..], &settings.aof_name),
        _ => ("", &settings.dump_name),
    };
    in_dir(settings, folder).join(format!("{prefix}{stem}.graphs"))
}

/// A new file, which takes the old one's place once its snapshot has succeeded.
pub struct GraphFile {
    path: PathBuf,
    temporary: PathBuf,
    /// `None` if there are no graphs.
    written: Option<io::Result<File>>,
}

impl GraphFile {
    pub fn write(graphs: Vec<(Place, SharedGraph)>, purpose: Purpose, settings: &Settings) -> Self {
        let (path, temporary) = (path(purpose, settings, ""), path(purpose, settings, "temp-"));
        let written = (!graphs.is_empty()).then(|| {
            let mut file = File::create(&temporary)?;
            // The snapshot may need the room on the disk.
            graphs::write(graphs, &mut file).inspect_err(|_| _ = fs::remove_file(&temporary))?;
            Ok(file)
        });
        Self { path, temporary, written }
    }

    pub fn commit(self) {
        let Some(written) = self.written else {
            _ = fs::remove_file(&self.path);
            return;
        };
        let synced = written.and_then(|file| file.sync_all());
        if let Err(error) = synced.and_then(|()| rename_durably(&self.temporary, &self.path)) {
            log::warn!("Vector graphs cannot be saved as {}: {error}", self.path.display());
            _ = fs::remove_file(&self.temporary);
        }
    }

    pub fn abandon(self) {
        if self.written.is_some() {
            _ = fs::remove_file(&self.temporary);
        }
    }
}

/// Reads the newer of the files, whatever the data came from, or the other if that one is no good.
pub fn load(settings: &Settings, mut deliver: impl FnMut(Restored) -> DiskResult) {
    let mut paths = [Purpose::Dump, Purpose::Rewrite].map(|purpose| path(purpose, settings, ""));
    paths.sort_by_cached_key(|path| fs::metadata(path).and_then(|file| file.modified()).ok());
    for path in paths.iter().rev() {
        let outcome = File::open(path).and_then(|file| {
            graphs::read(BufReader::with_capacity(READ_BUFFER, file), |place, piece| {
                deliver(Restored::Graph(place.clone(), piece)).map_err(io::Error::other)
            })
        });
        match outcome {
            Ok(()) => return,
            Err(error)
                if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {}
            Err(error) => {
                log::warn!("The vector graphs in {} are not used: {error}", path.display())
            }
        }
    }
}
