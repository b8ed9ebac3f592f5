//! A machine's disk, which promises no more than POSIX does. A file's bytes survive a power loss once
//! the file is synced, and a name once its folder is. Of the rest, the disk keeps what it likes.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::mem;

use fastrand::Rng;

use super::clock::{self, MICRO, MILLI};
use super::scheduler::{self, Exit, Process, TEST};
use super::{MACHINES, Machine, pick, trace, with};

/// The one folder that is there at the start.
pub const ROOT: &str = "/simulated";

/// A file or folder, by a number that is never used again.
pub type Inode = usize;

#[derive(Clone, Copy, PartialEq, Debug)]
pub enum Trouble {
    Full,
    /// One call in three fails.
    Failing,
    /// One sync in three does.
    FailingSyncs,
    Slow,
}

#[derive(Clone, Copy, PartialEq, Debug)]
pub enum Call {
    Read,
    Write,
    Truncate,
    Sync,
    /// One that makes, changes or removes a name.
    Name,
}

enum Change {
    Write(usize, Vec<u8>),
    Resize(usize),
}

#[derive(Default)]
pub struct Node {
    pub is_folder: bool,
    pub cached: Vec<u8>,
    pub modified: u64,
    durable: Vec<u8>,
    /// Each with its place among all of the disk's changes.
    unsynced: Vec<(u64, Change)>,
    /// Where the first write begins that a failed fsync has dropped, and the process that was told.
    hole: Option<(usize, Process)>,
}

/// Names that come or go together.
type Renaming = Vec<(String, Option<Inode>)>;

#[derive(Default)]
pub struct Disk {
    rng: Rng,
    pub nodes: Vec<Node>,
    pub names: BTreeMap<String, Inode>,
    durable_names: BTreeMap<String, Inode>,
    unsynced_names: Vec<(u64, Renaming)>,
    changes: u64,
    sync_time: u64,
    /// A power loss may keep a later change of a name without an earlier one.
    reorders_names: bool,
    /// A power loss may leave zeros where a file had grown.
    pub leaves_zeros: bool,
    /// As on Linux, a failed fsync drops the dirty pages, which can still be read.
    pub drops_unsynced: bool,
    /// A power loss keeps nothing that is unsynced.
    pub loses_all: bool,
    /// The sync with this number, counted from now, fails.
    pub failing_sync: Option<u32>,
    /// How many faults of each [`Trouble`] are under way.
    pub troubles: [i32; 4],
    /// The process ends in this way after so many more calls. For a kill only syncs count, since
    /// only what it leaves unsynced can do harm.
    pub crash: Option<(u32, Exit)>,
}

thread_local! {
    static DISKS: RefCell<[Disk; MACHINES]> = RefCell::default();
}

pub fn start(mut rng: Rng) {
    for machine in 0..MACHINES {
        on(machine, |disk| {
            disk.nodes.push(Node { is_folder: true, ..Node::default() });
            disk.names.insert(ROOT.into(), 0);
            disk.durable_names = disk.names.clone();
            disk.sync_time = pick(&mut rng, &[100 * MICRO, 2 * MILLI, 10 * MILLI]);
            (disk.reorders_names, disk.rng) = (rng.bool(), rng.fork());
        });
    }
}

pub fn on<R>(machine: Machine, work: impl FnOnce(&mut Disk) -> R) -> R {
    with(&DISKS, |disks| work(&mut disks[machine]))
}

/// The disk of the calling process.
pub fn own<R>(work: impl FnOnce(&mut Disk) -> R) -> R {
    on(scheduler::current_machine(), work)
}

/// Blocks the thread for as long as a call takes, and says whether that fails. The process may end here.
pub fn call(call: Call, path: &str) -> io::Result<()> {
    let (nanos, crash) = own(|disk| {
        let most = match call {
            Call::Sync if disk.has(Trouble::Slow) => 400 * MILLI,
            _ if disk.has(Trouble::Slow) => 20 * MILLI,
            Call::Sync => disk.sync_time,
            _ => 200 * MICRO,
        };
        if let Some((calls, exit)) = &mut disk.crash {
            let counts =
                if *exit == Exit::Killed { call == Call::Sync } else { call != Call::Read };
            *calls -= u32::from(counts);
        }
        (disk.rng.u64(most / 4..most), disk.crash.take_if(|(calls, _)| *calls == 0))
    });
    if let Some((_, exit)) = crash {
        trace::count("crashes between two calls to the disk");
        scheduler::end(scheduler::current_process(), exit);
    }
    assert!(scheduler::current_process() != TEST, "only servers call the disk");
    scheduler::block_on(clock::sleep(nanos));
    let fails = own(|disk| {
        let may_fail = match call {
            Call::Read => false,
            Call::Sync if disk.has(Trouble::FailingSyncs) => true,
            _ => disk.has(Trouble::Failing),
        };
        disk.failing_sync.iter_mut().for_each(|syncs| *syncs -= u32::from(call == Call::Sync));
        disk.failing_sync.take_if(|syncs| *syncs == 0).is_some()
            || may_fail && disk.rng.u8(..3) == 0
    });
    trace::record(path.as_bytes());
    if call != Call::Read {
        let (node, outcome) = (scheduler::current_machine(), if fails { " fails" } else { "" });
        trace::note(format_args!("        disk {node}: {call:?} {path}{outcome}"));
    }
    if fails { Err(io::Error::from_raw_os_error(libc::EIO)) } else { Ok(()) }
}

pub fn folder_of(path: &str) -> &str {
    path.rsplit_once('/').map_or("", |(folder, _)| folder)
}

fn apply(bytes: &mut Vec<u8>, change: &Change) {
    match change {
        Change::Resize(len) if *len <= bytes.len() => bytes.truncate(*len),
        Change::Resize(len) => bytes.append(&mut vec![0; len - bytes.len()]),
        Change::Write(offset, new) => {
            apply(bytes, &Change::Resize(bytes.len().max(offset + new.len())));
            bytes[*offset..][..new.len()].copy_from_slice(new);
        }
    }
}

fn rename(names: &mut BTreeMap<String, Inode>, renaming: Renaming) {
    for (name, inode) in renaming {
        match inode {
            Some(inode) => names.insert(name, inode),
            None => names.remove(&name),
        };
    }
}

impl Disk {
    fn has(&self, trouble: Trouble) -> bool {
        self.troubles[trouble as usize] > 0
    }

    /// What a sync that begins now covers.
    pub fn changes(&self) -> u64 {
        self.changes
    }

    pub fn find(&self, path: &str) -> io::Result<Inode> {
        self.names.get(path).copied().ok_or(ErrorKind::NotFound.into())
    }

    pub fn rename(&mut self, renaming: Renaming) {
        self.changes += 1;
        self.unsynced_names.push((self.changes, renaming.clone()));
        rename(&mut self.names, renaming);
    }

    /// With no path, the file has no name.
    pub fn create(&mut self, path: Option<&str>, is_folder: bool) -> io::Result<Inode> {
        if self.has(Trouble::Full) && self.rng.bool() {
            return Err(ErrorKind::StorageFull.into());
        }
        if let Some(path) = path {
            self.link(path, self.nodes.len())?;
        }
        self.nodes.push(Node { is_folder, modified: clock::now(), ..Node::default() });
        Ok(self.nodes.len() - 1)
    }

    pub fn link(&mut self, path: &str, inode: Inode) -> io::Result<()> {
        self.find(folder_of(path))?;
        if self.names.contains_key(path) {
            return Err(ErrorKind::AlreadyExists.into());
        }
        self.rename(vec![(path.into(), Some(inode))]);
        Ok(())
    }

    /// Puts a file there as if it had always been.
    pub fn install(&mut self, path: &str, text: &str) {
        self.nodes.push(Node { cached: text.into(), durable: text.into(), ..Node::default() });
        for names in [&mut self.names, &mut self.durable_names] {
            names.insert(path.into(), self.nodes.len() - 1);
        }
    }

    fn change(&mut self, inode: Inode, change: Change) {
        self.changes += 1;
        let node = &mut self.nodes[inode];
        apply(&mut node.cached, &change);
        node.unsynced.push((self.changes, change));
        node.modified = clock::now();
    }

    /// A full disk may still take a part.
    pub fn write(&mut self, inode: Inode, offset: usize, mut bytes: &[u8]) -> io::Result<usize> {
        if self.has(Trouble::Full) && !bytes.is_empty() {
            let room = if self.rng.bool() { self.rng.usize(..bytes.len()) } else { 0 };
            bytes = bytes.get(..room).filter(|_| room > 0).ok_or(ErrorKind::StorageFull)?;
        }
        self.change(inode, Change::Write(offset, bytes.into()));
        Ok(bytes.len())
    }

    pub fn resize(&mut self, inode: Inode, len: usize) {
        self.nodes[inode].hole.take_if(|(offset, _)| *offset >= len);
        self.change(inode, Change::Resize(len));
    }

    /// Makes a file's or folder's changes up to `covered` durable.
    pub fn sync(&mut self, inode: Inode, covered: u64) {
        let node = &mut self.nodes[inode];
        for (_, change) in node.unsynced.extract_if(.., |(place, _)| *place <= covered) {
            apply(&mut node.durable, &change);
        }
        let is_covered = |(place, renaming): &mut (u64, Renaming)| {
            *place <= covered && self.names.get(folder_of(&renaming[0].0)) == Some(&inode)
        };
        for (_, renaming) in self.unsynced_names.extract_if(.., is_covered) {
            rename(&mut self.durable_names, renaming);
        }
    }

    pub fn fail_sync(&mut self, inode: Inode) {
        let node = &mut self.nodes[inode];
        for (_, change) in node.unsynced.iter_mut().filter(|_| self.drops_unsynced) {
            if let Change::Write(offset, bytes) = change {
                bytes.fill(0);
                node.hole.get_or_insert((*offset, scheduler::current_process()));
            }
        }
    }

    /// The processes that were told of a failed fsync of a file that is still there, and still lacks
    /// what that dropped.
    pub fn holes(&self) -> impl Iterator<Item = Process> {
        let kept = self.names.iter().filter(|(name, _)| !name.contains("/temp-"));
        kept.filter_map(|(_, inode)| Some(self.nodes[*inode].hole?.1))
    }
}

pub(super) fn lose_power(machine: Machine) {
    on(machine, |disk| {
        if disk.loses_all {
            disk.unsynced_names.clear();
            disk.nodes.iter_mut().for_each(|node| node.unsynced.clear());
        }
        let (rng, unsynced) = (&mut disk.rng, mem::take(&mut disk.unsynced_names));
        let kept = rng.usize(..=unsynced.len());
        for (index, (_, renaming)) in unsynced.into_iter().enumerate() {
            if if disk.reorders_names { rng.bool() } else { index < kept } {
                rename(&mut disk.durable_names, renaming);
            } else {
                trace::note(format_args!("        disk {machine}: loses {renaming:?}"));
                trace::count("names lost with the power");
            }
        }
        let names = disk.durable_names.clone();
        disk.durable_names.retain(|name, _| name == ROOT || names.contains_key(folder_of(name)));
        disk.names = disk.durable_names.clone();
        for node in &mut disk.nodes {
            let unsynced = mem::take(&mut node.unsynced);
            let kept = rng.usize(..=unsynced.len());
            unsynced[..kept].iter().for_each(|(_, change)| apply(&mut node.durable, change));
            if let Some((_, Change::Write(offset, bytes))) = unsynced.get(kept) {
                let torn = bytes[..rng.usize(..=bytes.len())].into();
                apply(&mut node.durable, &Change::Write(*offset, torn));
                if disk.leaves_zeros && rng.bool() {
                    let len = node.durable.len().max(offset + bytes.len());
                    apply(&mut node.durable, &Change::Resize(len));
                }
                trace::count("torn writes");
            }
            node.cached.clone_from(&node.durable);
        }
    });
}
