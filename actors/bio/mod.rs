//! Bio, for background I/O: the actors that do whatever can block, so that the executor never does.
//!
//! They own the open data files, and write, sync, load and close them. They also free large values
//! and give memory back. Each kind of job has its own actor and thread, so that none waits behind
//! another; [`BioMailboxes`] says which takes what.

pub mod messages;

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;

use actix::{Actor, Context};
use futures::channel::oneshot;
use messages::{
    BioMailboxes, Close, Free, Fsync, FsyncAof, LoadData, LoadFullSync, MaintainHeap, OwnNodesFile,
    Purge, SaveNodesFile, SaveSentinelFile,
};
use troupe_engine::persistence::tasks::{
    BackupStep, DiskResult, LogTask, Report, SnapshotTask, Step, Sync,
};

use crate::executor::messages::{AofLost, ExecutorMailbox, Freed, MasterEvent, Restore};
use crate::platform::fs::File;
use crate::platform::mailbox::{Barrier, Mailbox, Receive};
use crate::platform::process::{affinity, allocator, huge_pages, priority, usage};
use crate::platform::runtime::{self, block_on};
use crate::platform::stats::{ActorId, Meter, Registry};
use crate::platform::storage::{self, AofWriter, NodesFile, SnapshotFile};

/// Decoding runs this many pieces ahead of the executor.
const PIECES_AHEAD: usize = 8;

pub struct Bio {
    meter: Arc<Meter>,
    registry: Arc<Registry>,
    executor: ExecutorMailbox,
    /// The other Bio threads, to which it passes files to sync or close.
    peers: BioMailboxes,
    /// Only the snapshot thread has one.
    snapshot: Option<SnapshotFile>,
    /// Only the AOF thread uses it.
    log: AofWriter,
    /// Only the fsync thread of a cluster node has one.
    nodes: Option<NodesFile>,
}

impl Bio {
    /// Starts one actor and thread for each kind of job, on the given CPUs.
    pub fn start(
        registry: &Arc<Registry>,
        executor: &ExecutorMailbox,
        cpus: Vec<usize>,
    ) -> io::Result<BioMailboxes> {
        let mut inboxes: Vec<_> = Vec::new();
        let [aof, close, fsync, full_sync, lazy_free, snapshot] =
            ["aof", "close_file", "fsync", "full_sync", "lazy_free", "snapshot"].map(|job| {
                let (mailbox, inbox) = Mailbox::new(registry.register(ActorId::Bio(job)));
                inboxes.push((ActorId::Bio(job), mailbox.meter.clone(), inbox));
                mailbox
            });
        let bios = BioMailboxes { aof, close, fsync, full_sync, lazy_free, snapshot };
        for (id, meter, inbox) in inboxes {
            let (registry, executor, peers) = (registry.clone(), executor.clone(), bios.clone());
            let (thread, cpus) = (runtime::thread(&id.name())?, cpus.clone());
            thread.spawn_fn(move || {
                affinity::pin(&cpus);
                priority::lower(niceness(id));
            });
            inbox.start_on(&thread, || Self {
                meter,
                registry,
                executor,
                peers,
                snapshot: None,
                log: AofWriter::default(),
                nodes: None,
            });
        }
        Ok(bios)
    }
}

/// Jobs that keep a core busy for long give way to the executor where they share a core with it.
/// Beside a saturated executor, freeing still gets a tenth of the time and a snapshot a quarter.
fn niceness(actor: ActorId) -> i32 {
    match actor {
        ActorId::Bio("lazy_free") => 10,
        ActorId::Bio("snapshot") => 5,
        _ => 0,
    }
}

impl Actor for Bio {
    type Context = Context<Self>;
}

impl Receive<Free> for Bio {
    fn receive(&mut self, Free { garbage, receipt }: Free, _: &mut Context<Self>) {
        let objects = garbage.objects();
        drop(garbage);
        allocator::publish();
        self.meter.count_batch(objects);
        self.registry.garbage_freed.add(objects as u64);
        self.registry.garbage_pending.sub(objects as u64);
        self.executor.send(Freed(receipt));
    }
}

impl Receive<Purge> for Bio {
    fn receive(&mut self, _: Purge, _: &mut Context<Self>) {
        huge_pages::before_purge();
        allocator::purge();
    }
}

impl Receive<MaintainHeap> for Bio {
    fn receive(&mut self, _: MaintainHeap, _: &mut Context<Self>) {
        allocator::publish();
        // Both passes can stall the executor's page faults, and a snapshot causes many of those.
        let is_saving = || self.registry.snapshots_running.get() > 0;
        let wastes_much =
            || usage::resident_bytes().is_none_or(|(_, heap)| heap > allocator::used() / 8 * 9);
        if !is_saving() || wastes_much() {
            allocator::purge();
        }
        if !is_saving() && huge_pages::is_pass_due() {
            allocator::with_scratch(|| huge_pages::collapse_full_ranges(is_saving));
        }
    }
}

impl Receive<Close> for Bio {
    fn receive(&mut self, Close(file): Close, _: &mut Context<Self>) {
        drop(file);
    }
}

impl Receive<Fsync> for Bio {
    fn receive(&mut self, Fsync(file): Fsync, _: &mut Context<Self>) {
        if let Err(error) = file.sync_all() {
            log::warn!("A background fsync failed: {error}");
        }
    }
}

impl Receive<OwnNodesFile> for Bio {
    fn receive(&mut self, OwnNodesFile(file): OwnNodesFile, _: &mut Context<Self>) {
        self.nodes = Some(file);
    }
}

impl Receive<SaveSentinelFile> for Bio {
    fn receive(&mut self, mut save: SaveSentinelFile, _: &mut Context<Self>) {
        let is_saved = save.file.save(&save.lines, save.users.as_deref());
        _ = save.ack.send((save.file, is_saved));
    }
}

impl Receive<SaveNodesFile> for Bio {
    fn receive(&mut self, SaveNodesFile(text, ack): SaveNodesFile, _: &mut Context<Self>) {
        let file = self.nodes.as_mut().expect("the bus hands the file over first");
        _ = ack.send(stringify_error(file.save(text)));
    }
}

impl Receive<Barrier> for Bio {
    fn receive(&mut self, Barrier(ack): Barrier, _: &mut Context<Self>) {
        _ = ack.send(());
    }
}

fn stringify_error<T>(outcome: io::Result<T>) -> DiskResult<T> {
    outcome.map_err(|error| error.to_string())
}

impl Receive<SnapshotTask> for Bio {
    fn receive(&mut self, task: SnapshotTask, _: &mut Context<Self>) {
        match task {
            SnapshotTask::Begin(plan) => self.snapshot = Some(SnapshotFile::create(plan)),
            SnapshotTask::Write(task) => {
                self.meter.count_batch(task.slice.key_count());
                let written = self.snapshot.as_mut().expect("a snapshot has begun").write(task);
                self.executor.send(Report::SliceWritten(written));
                // On a core that it shares with the executor, clients go first.
                runtime::yield_thread();
            }
            SnapshotTask::SaveGraphs(graphs, purpose, settings) => {
                storage::GraphFile::write(graphs, purpose, &settings).commit()
            }
            SnapshotTask::Finish => self.executor.send(Report::SnapshotEnded(
                self.snapshot.take().expect("a snapshot has begun").finish(),
            )),
        }
        self.registry.snapshots_running.set(self.snapshot.is_some().into());
    }
}

impl Receive<messages::LoadTls> for Bio {
    fn receive(
        &mut self,
        messages::LoadTls(settings, ack): messages::LoadTls,
        _: &mut Context<Self>,
    ) {
        _ = ack.send(crate::platform::net::tls::Tls::load(&settings));
    }
}

impl Receive<LogTask> for Bio {
    fn receive(
        &mut self,
        LogTask { chunks, offset, sync, step, settings }: LogTask,
        _: &mut Context<Self>,
    ) {
        if let Err(problem) = self.log.check(step.is_some()) {
            self.executor.send(AofLost(problem.to_string()));
        }
        let folder = &mut self.log.folder;
        let appended = stringify_error(folder.as_mut().map_or(Ok(()), |folder| {
            folder.append(&chunks, sync == Sync::Now, settings.aof_timestamps)
        }));
        if folder.as_mut().is_some_and(|folder| folder.take_doubt()) {
            self.executor.send(Report::Synced { offset, outcome: appended.clone() });
        }
        if sync == Sync::Background && appended.is_ok() {
            let file = folder.as_ref().and_then(|folder| folder.current_file());
            self.peers.fsync.send(FsyncAof(file, offset));
        }
        let stepped = match step {
            Some(Step::Rotate(_) | Step::Backup(BackupStep::Seal)) if appended.is_err() => {
                appended.clone().map(|()| Vec::new())
            }
            Some(step) => stringify_error(self.log.take_step(step, &settings)).map(|stepped| {
                self.close_all(stepped.unlinked);
                stepped.backup_files
            }),
            None => Ok(Vec::new()),
        };
        let size = self.log.folder.as_ref().map_or(0, |folder| folder.size());
        self.executor.send(Report::Logged { appended, stepped, size });
    }
}

/// The executor's outstanding answers to pieces of a load. They let decoding run a few pieces
/// ahead.
#[derive(Default)]
struct PendingAcks(VecDeque<oneshot::Receiver<DiskResult>>);

impl PendingAcks {
    /// Adds an answer to wait for, and waits for the oldest if there are too many. With `None`, it
    /// waits for all.
    fn add(&mut self, answer: Option<oneshot::Receiver<DiskResult>>) -> DiskResult {
        let allowed = if answer.is_some() { PIECES_AHEAD } else { 0 };
        self.0.extend(answer);
        let oldest = self.0.len().saturating_sub(allowed);
        self.0.drain(..oldest).try_for_each(|answer| {
            block_on(answer).unwrap_or_else(|_| Err("the server is stopping".into()))
        })
    }
}

impl Receive<LoadFullSync> for Bio {
    fn receive(
        &mut self,
        LoadFullSync { session, pieces, settings, has_data, ack }: LoadFullSync,
        _: &mut Context<Self>,
    ) {
        let mut pending = PendingAcks::default();
        let outcome = storage::load_full_sync(pieces, &settings, has_data, &mut |event| {
            pending
                .add(event.map(|event| self.executor.ask(|ack| MasterEvent(session, event, ack))))
        });
        allocator::publish();
        _ = ack.send(outcome);
    }
}

impl Bio {
    fn close_all(&self, files: Vec<File>) {
        files.into_iter().for_each(|file| self.peers.close.send(Close(file)));
    }
}

impl Receive<FsyncAof> for Bio {
    fn receive(&mut self, FsyncAof(file, offset): FsyncAof, _: &mut Context<Self>) {
        let outcome = stringify_error(file.map_or(Ok(()), |file| file.sync_data()));
        self.executor.send(Report::Synced { offset, outcome });
    }
}

impl Receive<LoadData> for Bio {
    fn receive(&mut self, LoadData(source, settings): LoadData, _: &mut Context<Self>) {
        let mut pending = PendingAcks::default();
        let has_log = storage::load(source, &settings, &mut self.log, &mut |piece| {
            pending.add(piece.map(|(restored, progress)| {
                self.executor.ask(|ack| Restore(restored, progress, ack))
            }))
        });
        allocator::publish();
        let outcome = has_log.and_then(|has_log| match &mut self.log.folder {
            Some(folder) if has_log && settings.append_only => {
                let (replaced, size) = (stringify_error(folder.resume())?, folder.size());
                self.close_all(replaced);
                Ok(Some(size))
            }
            _ => Ok(None),
        });
        self.executor.send(Report::Loaded(outcome));
    }
}
