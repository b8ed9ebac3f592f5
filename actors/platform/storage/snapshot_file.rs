//! Writes a snapshot to a temporary file, or hands it out for the replicas.

use std::io::{self, BufWriter, Write};
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use troupe_engine::persistence::tasks::{DiskResult, Plan, Purpose, SliceTask, Written};
use troupe_engine::persistence::{SpillFile, Writer};

use super::{AofDir, GraphFile, at, in_dir, rename_durably};
use crate::platform::fs::{self, File};
use crate::platform::runtime::{self, Instant};

/// Writing back as the file grows keeps the last fsync, and the log's beside it, from taking long.
const WRITE_BACK_EVERY: usize = 4 << 20;

fn check_wanted(is_cancelled: &AtomicBool) -> io::Result<()> {
    if is_cancelled.load(Ordering::Relaxed) { Err(io::Error::other("cancelled")) } else { Ok(()) }
}

/// The file that takes what the snapshot's writer cannot hold in memory. It has no name, so nothing
/// is left of it after a crash.
struct UnnamedFile {
    dir: PathBuf,
    file: Option<io::Result<File>>,
    is_cancelled: Arc<AtomicBool>,
}

impl UnnamedFile {
    /// Diskless replication needs no `dir` that can be written, so the system's folder may do.
    fn file(&mut self) -> io::Result<&File> {
        check_wanted(&self.is_cancelled)?;
        let file = self.file.get_or_insert_with(|| {
            fs::tempfile_in(&self.dir).or_else(|error| fs::tempfile().or(Err(error)))
        });
        file.as_ref().map_err(|error| {
            io::Error::other(format!("no temporary file in {}: {error}", self.dir.display()))
        })
    }
}

impl SpillFile for UnnamedFile {
    fn open(&mut self) -> io::Result<()> {
        self.file().map(drop)
    }

    fn write_at(&mut self, bytes: &[u8], offset: u64) -> io::Result<()> {
        self.file()?.write_all_at(bytes, offset)
    }

    fn read_at(&mut self, bytes: &mut [u8], offset: u64) -> io::Result<()> {
        self.file()?.read_exact_at(bytes, offset)
    }
}

enum Target {
    /// With the bytes since the last write-back, if there is to be any before the end.
    File(BufWriter<File>, Option<usize>),
    /// Replicas get the snapshot as it is made, between two copies of a mark.
    Marked { mark: String, has_begun: bool },
    /// Replicas get its length first, so it is spooled whole.
    Counted { has_begun: bool },
    /// A migration's target gets its commands as they are made.
    Unframed,
}

pub struct SnapshotFile {
    plan: Plan,
    /// The file being written, or `None` for a snapshot that goes to replicas.
    temporary: Option<PathBuf>,
    /// After an error, the slices that are still on their way are dropped.
    parts: io::Result<(Writer<UnnamedFile>, Target)>,
    graphs: Option<GraphFile>,
    has_ended: bool,
}

impl SnapshotFile {
    pub fn create(mut plan: Plan) -> Self {
        let graphs = std::mem::take(&mut plan.graphs);
        let settings = &plan.settings;
        let (temporary, writes_back) = match plan.purpose {
            Purpose::Dump => (
                Some(in_dir(settings, &format!("temp-{}.rdb", runtime::process_id()))),
                settings.rdb_incremental_fsync,
            ),
            Purpose::Rewrite => {
                (Some(AofDir::temporary_base(settings)), settings.rewrite_incremental_fsync)
            }
            Purpose::Replicas { .. } | Purpose::Slots => (None, false),
        };
        let target = match (&temporary, plan.purpose) {
            (Some(path), _) => File::create(path).map_err(at(path)).map(|file| {
                Target::File(BufWriter::with_capacity(1 << 15, file), writes_back.then_some(0))
            }),
            (None, Purpose::Replicas { is_diskless: true }) => {
                let mark = (0..40).map(|_| fastrand::digit(16)).collect();
                Ok(Target::Marked { mark, has_begun: false })
            }
            (None, Purpose::Slots) => Ok(Target::Unframed),
            (None, _) => Ok(Target::Counted { has_begun: false }),
        };
        let (dir, is_cancelled) = (in_dir(settings, "."), plan.is_cancelled.clone());
        let spill = UnnamedFile { dir, file: None, is_cancelled };
        let parts = target.and_then(|target| Ok((Writer::new(&plan, spill)?, target)));
        let graphs = (temporary.is_some() && parts.is_ok())
            .then(|| GraphFile::write(graphs, plan.purpose, settings));
        Self { plan, temporary, parts, graphs, has_ended: false }
    }

    /// Gives `None` once the snapshot has failed.
    pub fn write(&mut self, task: SliceTask) -> Option<Written> {
        self.try_write(task).unwrap_or_else(|error| {
            self.parts = Err(error);
            None
        })
    }

    fn try_write(&mut self, task: SliceTask) -> io::Result<Option<Written>> {
        let Ok((writer, target)) = &mut self.parts else { return Ok(None) };
        check_wanted(&self.plan.is_cancelled)?;
        writer.write(task.slice, task.spool_limit, || delay_per_key(&self.plan))?;
        if task.is_last {
            writer.end()?;
            self.has_ended = true;
        }
        let mut output = Vec::new();
        match target {
            Target::File(file, unwritten) => {
                let readable = writer.readable();
                writer.read(task.room, file)?;
                if let Some(unwritten) = unwritten {
                    *unwritten += readable - writer.readable();
                    if *unwritten >= WRITE_BACK_EVERY {
                        *unwritten = 0;
                        fs::write_back(file.get_ref())?;
                    }
                }
            }
            Target::Marked { mark, has_begun } => {
                if !std::mem::replace(has_begun, true) {
                    write!(output, "$EOF:{mark}\r\n")?;
                }
                writer.read(task.room, &mut output)?;
                if self.has_ended && writer.readable() == 0 {
                    output.extend(std::mem::take(mark).bytes());
                }
            }
            Target::Unframed => writer.read(task.room, &mut output)?,
            Target::Counted { .. } if !self.has_ended => return Ok(Some(Written::default())),
            Target::Counted { has_begun } => {
                if !std::mem::replace(has_begun, true) {
                    write!(output, "${}\r\n", writer.readable())?;
                }
                writer.read(task.room, &mut output)?;
            }
        }
        output.shrink_to_fit();
        Ok(Some(Written { for_replicas: output.into(), backlog: writer.readable() }))
    }

    /// Syncs the file, and puts a dump in its place. After any failure the old dump is as it was.
    pub fn finish(self) -> DiskResult {
        let Self { plan, temporary, parts, graphs, has_ended } = self;
        let outcome = parts.and_then(|(writer, target)| {
            if !has_ended || writer.readable() > 0 {
                return Err(io::Error::other("it was given up"));
            }
            drop(writer);
            let (Target::File(file, _), Some(temporary)) = (target, &temporary) else {
                return Ok(());
            };
            file.into_inner().map_err(io::IntoInnerError::into_error)?.sync_all()?;
            check_wanted(&plan.is_cancelled)?;
            if plan.purpose == Purpose::Dump {
                rename_durably(temporary, &in_dir(&plan.settings, &plan.settings.dump_name))?;
            }
            Ok(())
        });
        graphs.into_iter().for_each(if outcome.is_ok() {
            GraphFile::commit
        } else {
            GraphFile::abandon
        });
        if let (Err(_), Some(temporary)) = (&outcome, temporary) {
            _ = fs::remove_file(temporary);
        }
        outcome.map_err(|error| error.to_string())
    }
}

/// `rdb-key-save-delay`, which lets a test catch a snapshot half-way.
#[inline]
fn delay_per_key(plan: &Plan) -> io::Result<()> {
    let delay = || Duration::from_micros(plan.key_delay.load(Ordering::Relaxed));
    if !delay().is_zero() {
        let started = Instant::now();
        while let Some(left) = delay().checked_sub(started.elapsed()) {
            check_wanted(&plan.is_cancelled)?;
            runtime::sleep_thread(left.min(Duration::from_millis(5)));
        }
    }
    Ok(())
}
