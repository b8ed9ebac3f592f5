//! What a seed stands for: a deployment, its settings, its clients, and what is done to it. Each of
//! these that can be left out is a numbered item, which is what shrinking works on.

use std::fmt::{self, Debug, Display};

use fastrand::Rng;

use crate::world::scheduler::Exit;
use crate::world::{Machine, disk, network, pick};

pub const WRITERS: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Topology {
    Server,
    /// Nodes 0 and 1 take turns as the master, and node 2 always follows node 0.
    Replicas,
    /// Three servers, and then three Sentinels.
    Sentinels,
    /// Three masters, and then replicas of the first few.
    Cluster,
}

impl Topology {
    pub const ALL: [Self; 4] = [Self::Server, Self::Replicas, Self::Sentinels, Self::Cluster];

    pub fn test_name(self) -> &'static str {
        ["one_server", "master_and_replicas", "sentinels", "cluster"][self as usize]
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Durability {
    /// The append-only file, with this `appendfsync`.
    Log(&'static str),
    Snapshots,
}

#[derive(Clone, Copy, Debug)]
pub enum Client {
    Writer(usize),
    Counter,
    Cache,
    Inspector,
}

#[derive(Clone, Copy, Debug)]
pub enum Who {
    Node(Machine),
    /// The node that has last acknowledged a write.
    Master,
    /// The node that a failover or a migration is to, or else any.
    Target,
}

/// Times are in milliseconds. A fault goes on beside the steps that follow it.
#[derive(Clone, Debug)]
pub enum Step {
    Crash {
        who: Who,
        exit: Exit,
        down: u64,
    },
    /// Sends a command, and crashes the node after so many calls to its disk.
    CrashDuring {
        who: Who,
        command: &'static str,
        calls: u32,
        exit: Exit,
        down: u64,
    },
    Shutdown {
        who: Who,
        down: u64,
    },
    Freeze {
        who: Who,
        time: u64,
    },
    Disk {
        who: Who,
        trouble: disk::Trouble,
        command: &'static str,
        time: u64,
    },
    /// Between the node, with the machines in the mask, and all others.
    Network {
        who: Who,
        with: u8,
        trouble: network::Trouble,
        time: u64,
    },
    ResetConnections {
        who: Who,
    },
    /// A fault, and then a power loss so long after the node is up and that has ended.
    ThenPowerLoss {
        who: Who,
        fault: Box<Step>,
        delay: u64,
    },
    /// Sets `maxmemory` to so many kilobytes from what is in use.
    LimitMemory {
        who: Who,
        kilobytes: i64,
        time: u64,
    },
    Command {
        who: Who,
        command: &'static str,
    },
    Save,
    Backup,
    ToggleLog {
        time: u64,
    },
    /// Each of these may have a fault so many milliseconds after it has begun.
    Failover {
        fault: Option<(u64, Box<Step>)>,
    },
    MigrateSlot {
        from_source: bool,
        fault: Option<(u64, Box<Step>)>,
    },
    MigrateKeys,
}

pub struct Plan {
    pub topology: Topology,
    pub nodes: usize,
    pub durability: Durability,
    /// Masters may be replaced against their will, which can lose writes.
    pub is_lossy: bool,
    /// Keys with deadlines may be evicted, so those that are checked have none.
    pub evicts: bool,
    /// There is so much data that a snapshot takes many steps.
    pub has_ballast: bool,
    /// Some checked values are so large that a snapshot copies them in parts.
    pub has_large_values: bool,
    pub leaves_zeros: bool,
    pub settings: Vec<String>,
    /// Each with its seed, as are the steps.
    pub clients: Vec<(Client, u64)>,
    /// Each after a pause. One that is left out leaves its pause, so that the rest keep their times.
    pub steps: Vec<(u64, Option<Step>, u64)>,
    pub items: Vec<(usize, String)>,
    without: Vec<usize>,
    numbered: usize,
}

/// Settings to choose among, each given to half of the plans.
const TUNING: &[&[&str]] = &[
    &["io-threads 2", "io-threads 4"],
    &["rdbcompression no"],
    &["rdb-key-save-delay 200", "rdb-key-save-delay 2000"],
    &["snapshot-memory-limit 1mb"],
    &["aof-use-rdb-preamble no"],
    &["aof-timestamp-enabled yes"],
    &["auto-aof-rewrite-min-size 4kb", "auto-aof-rewrite-min-size 32kb"],
    &["hash-max-listpack-entries 2", "zset-max-listpack-entries 2"],
    &["set-max-listpack-entries 2", "list-max-listpack-size 2", "stream-node-max-entries 2"],
    &["lazyfree-lazy-user-del yes", "lazyfree-lazy-eviction yes"],
];
const REPLICATION_TUNING: &[&[&str]] = &[
    &["repl-backlog-size 16kb"],
    &["repl-diskless-sync no"],
    &["repl-diskless-load swapdb", "repl-diskless-load on-empty-db"],
    &["replica-serve-stale-data no", "client-output-buffer-limit replica 64kb 0 0"],
];

impl Plan {
    pub fn new(topology: Topology, rng: &mut Rng, without: &[usize]) -> Self {
        use Durability::{Log, Snapshots};
        let (nodes, durabilities): (_, &[_]) = match topology {
            Topology::Server => {
                (1, &[Log("always"), Log("always"), Log("everysec"), Log("no"), Snapshots])
            }
            Topology::Replicas => (rng.usize(2..=3), &[Log("always"), Log("everysec"), Snapshots]),
            Topology::Sentinels => (6, &[Log("always")]),
            Topology::Cluster => (rng.usize(4..=6), &[Log("always"), Log("everysec")]),
        };
        let mut plan = Self {
            topology,
            nodes,
            durability: pick(rng, durabilities),
            is_lossy: match topology {
                Topology::Server | Topology::Replicas => false,
                Topology::Sentinels => rng.u8(..4) > 0,
                Topology::Cluster => rng.bool(),
            },
            evicts: false,
            has_ballast: false,
            has_large_values: false,
            leaves_zeros: false,
            settings: Vec::new(),
            clients: Vec::new(),
            steps: Vec::new(),
            items: Vec::new(),
            without: without.into(),
            numbered: 0,
        };
        plan.choose_settings(rng);
        let others = [Client::Counter, Client::Counter, Client::Cache, Client::Inspector];
        for client in (0..WRITERS).map(Client::Writer).chain(others) {
            let seed = rng.u64(..);
            if plan.includes(true, format_args!("{client:?}")) {
                plan.clients.push((client, seed));
            }
        }
        for _ in 0..rng.usize(3..=if nodes == 1 { 9 } else { 6 }) {
            let (pause, step) = (pick(rng, &[0, 10, 50, 200, 1600]), plan.step(rng));
            let is_kept = plan.includes(true, format_args!("after {pause} ms, {step:?}"));
            plan.steps.push((pause, is_kept.then_some(step), rng.u64(..)));
        }
        plan
    }

    fn includes(&mut self, is_chosen: bool, item: impl Display) -> bool {
        self.numbered += usize::from(is_chosen);
        let is_included = is_chosen && !self.without.contains(&self.numbered);
        self.items.extend(is_included.then(|| (self.numbered, item.to_string())));
        is_included
    }

    fn choose_settings(&mut self, rng: &mut Rng) {
        let for_replicas = REPLICATION_TUNING.iter().filter(|_| self.nodes > 1).copied();
        let mut groups: Vec<_> = TUNING.iter().copied().chain(for_replicas).collect();
        groups.push(&["save 1 1"]);
        for choices in groups {
            let line = pick(rng, choices);
            if self.includes(rng.bool(), line) {
                self.settings.push(line.into());
            }
        }
        let policy = pick(rng, &["lru", "lfu", "random", "ttl"]);
        let line = format!("maxmemory-policy volatile-{policy}");
        self.evicts = self.includes(rng.bool(), &line);
        self.settings.extend(self.evicts.then_some(line));
        self.leaves_zeros = self.includes(rng.bool(), "a power loss may leave zeros");
        self.settings
            .extend(self.leaves_zeros.then(|| "aof-load-corrupt-tail-max-size 64mb".into()));
        self.has_ballast = self.includes(rng.u8(..4) == 0, "ballast");
        self.has_large_values = self.includes(rng.u8(..5) == 0, "large values");
    }

    fn step(&self, rng: &mut Rng) -> Step {
        let who = if rng.bool() { Who::Master } else { Who::Node(rng.usize(..self.nodes)) };
        let during = |rng: &mut Rng, who: &[Who]| {
            let (who, delay) = (pick(rng, who), pick(rng, &[2, 10, 40, 150]));
            rng.bool().then(|| (rng.u64(..delay), Box::new(self.fault(rng, who))))
        };
        let both = [Who::Master, Who::Target];
        match (self.topology, rng.u8(..10)) {
            (_, 0) => {
                let (kilobytes, time) = (pick(rng, &[-200, -20, 2]), rng.u64(100..1000));
                Step::LimitMemory { who, kilobytes, time }
            }
            (_, 1) => {
                let others = ["CONFIG SET io-threads 3", "DEBUG CHANGE-REPL-ID"];
                Step::Command {
                    who,
                    command: pick(rng, &[["BGSAVE", "BGREWRITEAOF"], others].concat()),
                }
            }
            (Topology::Server, 2) if self.durability == Durability::Snapshots => Step::Save,
            (Topology::Server, 2) if rng.bool() => Step::ToggleLog { time: rng.u64(..200) },
            (Topology::Server, 2) => Step::Backup,
            (Topology::Replicas, 2..5) => Step::Failover { fault: during(rng, &both) },
            (Topology::Sentinels, _) if !self.is_lossy => {
                let (who, delay) = (Who::Node(rng.usize(3..6)), rng.u64(..500));
                let crash = Step::Crash { who, exit: Exit::PowerLoss, down: 300 };
                Step::Failover { fault: rng.bool().then(|| (delay, Box::new(crash))) }
            }
            (Topology::Sentinels | Topology::Cluster, 2) => {
                Step::Failover { fault: during(rng, &both).filter(|_| self.is_lossy) }
            }
            (Topology::Cluster, 3..6) => {
                Step::MigrateSlot { from_source: rng.bool(), fault: during(rng, &both) }
            }
            (Topology::Cluster, 6) => Step::MigrateKeys,
            _ => self.fault(rng, who),
        }
    }

    fn fault(&self, rng: &mut Rng, who: Who) -> Step {
        let fault = self.single_fault(rng, who);
        let leaves_unsynced = matches!(
            fault,
            Step::Crash { exit: Exit::Killed, .. }
                | Step::CrashDuring { exit: Exit::Killed, .. }
                | Step::Disk { .. }
        );
        if rng.u8(..8) >= if leaves_unsynced { 4 } else { 1 } {
            return fault;
        }
        Step::ThenPowerLoss { who, fault: Box::new(fault), delay: pick(rng, &[0, 10, 40, 100]) }
    }

    fn single_fault(&self, rng: &mut Rng, who: Who) -> Step {
        let time = pick(rng, if self.is_lossy { &[100, 1500, 3500] } else { &[20, 200, 1600] });
        let exit = if rng.u8(..3) == 0 { Exit::Killed } else { Exit::PowerLoss };
        let saving =
            if self.durability == Durability::Snapshots { "BGSAVE" } else { "BGREWRITEAOF" };
        let command = pick(rng, &[saving, saving, "BGSAVE", "PING"]);
        match rng.u8(..if self.nodes == 1 { 10 } else { 15 }) {
            0..2 => Step::Crash { who, exit, down: time },
            2..5 => {
                let calls = rng.u32(1..if exit == Exit::Killed { 12 } else { 40 });
                Step::CrashDuring { who, command, calls, exit, down: time }
            }
            5 => Step::Shutdown { who, down: time },
            6..9 => {
                use disk::Trouble::*;
                Step::Disk {
                    who,
                    trouble: pick(rng, &[Full, Failing, FailingSyncs, Slow]),
                    command,
                    time,
                }
            }
            9 => Step::ResetConnections { who },
            10 => Step::Freeze { who, time: time.min(1500) },
            11 => Step::Network { who, with: 0, trouble: network::Trouble::Slow, time },
            _ => {
                let with = rng.u8(..) & (rng.u8(..) | 0xc0);
                Step::Network { who, with, trouble: network::Trouble::Cut, time }
            }
        }
    }

    /// The nodes that hold data.
    pub fn servers(&self) -> std::ops::Range<Machine> {
        0..if self.topology == Topology::Sentinels { 3 } else { self.nodes }
    }
}

impl Display for Plan {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let Self { topology, nodes, durability, is_lossy, .. } = self;
        writeln!(out, "{topology:?}, {nodes} nodes, {durability:?}, lossy failovers: {is_lossy}")?;
        self.items.iter().try_for_each(|(number, item)| writeln!(out, "{number:4} {item}"))
    }
}
