//! The servers of a run, which are restarted whenever they end, and what its clients and its operator
//! share. This is where a crash is turned into what docs/persistence.md allows it to lose.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::time::Duration;

use fastrand::Rng;
use futures::channel::oneshot;

use crate::client::{Connection, PORT};
use crate::history::{History, Span};
use crate::plan::{Durability, Plan, Topology, WRITERS};
use crate::platform::runtime::timeout;
use crate::server;
use crate::world::clock::{MILLI, SECOND, now, sleep};
use crate::world::disk::{self, ROOT};
use crate::world::network::{ip, machine_at};
use crate::world::scheduler::{self, Exit, Process};
use crate::world::{MACHINES, Machine, trace};

/// What `appendfsync everysec` may lose: "about the last second".
const LAST_SECOND: u64 = 1300 * MILLI;
/// A log is whole again this long after its disk's last fault: a rewrite may have to be retried.
const RECOVERY: u64 = 6 * SECOND;

#[derive(Default)]
pub struct Node {
    /// How long it stays down when it next ends.
    pub downtime: Cell<u64>,
    /// Until when its disk fails, or failed.
    pub troubled_until: Cell<Option<u64>>,
    /// When it was last killed, which leaves writes unsynced until a start has loaded them.
    killed_at: Cell<Option<u64>>,
    /// The operator's connection.
    pub connection: Cell<Option<Connection>>,
}

#[derive(Default)]
pub struct Shared {
    pub nodes: [Node; MACHINES],
    pub histories: [RefCell<History>; WRITERS],
    /// The times within which acknowledged writes may have been lost.
    pub losses: RefCell<Vec<Span>>,
    /// From when the append-only file is turned off until it is whole again.
    pub unlogged_since: Cell<Option<u64>>,
    /// Where clients are sent, if there are no Sentinels and no cluster.
    pub master: Cell<Machine>,
    /// The node that has last acknowledged a write.
    pub last_master: Cell<Machine>,
    /// The master that Sentinels have named for each epoch.
    epochs: RefCell<BTreeMap<String, Machine>>,
    /// A lone server's process, once the inspector has seen what it has loaded.
    pub inspected: Cell<Option<Process>>,
    pub faults_under_way: Cell<usize>,
    pub clients_running: Cell<usize>,
    pub is_ending: Cell<bool>,
    busy_until: Cell<u64>,
    idle_clients: RefCell<Vec<oneshot::Sender<()>>>,
}

pub struct Deployment {
    pub plan: Plan,
    shared: Shared,
}

impl std::ops::Deref for Deployment {
    type Target = Shared;

    fn deref(&self) -> &Shared {
        &self.shared
    }
}

impl Deployment {
    pub fn new(plan: Plan) -> &'static Self {
        Box::leak(Box::new(Self { plan, shared: Shared::default() }))
    }

    pub fn is_sentinel(&self, node: Machine) -> bool {
        !self.plan.servers().contains(&node)
    }

    fn settings_file(&self, node: Machine) -> String {
        let (plan, first) = (&self.plan, ip(0));
        let mut text = format!("port {PORT}\nprotected-mode no\nshutdown-timeout 1\n");
        if self.is_sentinel(node) {
            text += &format!("sentinel monitor main {first} {PORT} 2\n");
            return text
                + "sentinel down-after-milliseconds main 1000\nsentinel failover-timeout main 3000\n";
        }
        text += "enable-debug-command yes\nrepl-diskless-sync-delay 0\nrepl-timeout 3\n";
        text += "repl-ping-replica-period 1\n";
        text += &match plan.durability {
            Durability::Log(policy) => format!("appendonly yes\nappendfsync {policy}\nsave \"\"\n"),
            Durability::Snapshots => "save 3600 1\n".into(),
        };
        match plan.topology {
            Topology::Sentinels if node > 0 => text += &format!("replicaof {first} {PORT}\n"),
            Topology::Cluster => {
                text += &format!("cluster-enabled yes\ncluster-config-file {ROOT}/nodes.conf\n");
                text += "cluster-node-timeout 1500\ncluster-replica-validity-factor 0\n";
                text += "cluster-allow-replica-migration no\ncluster-require-full-coverage no\n";
                text += if plan.is_lossy { "" } else { "cluster-replica-no-failover yes\n" };
            }
            _ => {}
        }
        text + &plan.settings.join("\n") + "\n"
    }

    /// Whom a node follows, where the operator decides that.
    pub fn upstream(&self, node: Machine) -> Option<Machine> {
        let is_replica = self.plan.topology == Topology::Replicas && node != self.master.get();
        is_replica.then(|| if node == 2 { 0 } else { self.master.get() })
    }

    pub fn start(&'static self, node: Machine) {
        let file = format!("{ROOT}/troupe.conf");
        disk::on(node, |disk| {
            disk.install(&file, &self.settings_file(node));
            disk.leaves_zeros = self.plan.leaves_zeros;
            disk.drops_unsynced = self.plan.leaves_zeros && self.plan.nodes == 1;
        });
        scheduler::spawn(async move {
            loop {
                // A Sentinel has a server write its settings back, with any limit that is in force.
                let flags = match self.upstream(node) {
                    _ if self.is_sentinel(node) => "--sentinel".into(),
                    Some(master) => format!("--replicaof {} {PORT}", ip(master)),
                    None => "--maxmemory 0".into(),
                };
                let (started, line) = (now(), format!("{file} {flags}"));
                let exit = server::run(node, self.is_sentinel(node), line).await;
                self.note_exit(node, started, &exit);
                sleep(self.nodes[node].downtime.replace(100 * MILLI)).await;
                self.hurry(60);
            }
        });
    }

    fn note_exit(&self, node: Machine, started: u64, exit: &Exit) {
        let troubled_until = self.nodes[node].troubled_until.get();
        let is_recovering = troubled_until.is_some_and(|time| now() < time + RECOVERY);
        let holes: Vec<_> = disk::on(node, |disk| disk.holes().collect());
        let is_synced = self.plan.durability == Durability::Log("always");
        // Only the process that was told of a failed fsync can mend the file, and that takes time.
        let is_beyond_repair = |told: &Process| {
            scheduler::last_process_on(node) != Some(*told) || (is_recovering && !is_synced)
        };
        match exit {
            Exit::PowerLoss if holes.iter().any(is_beyond_repair) => {
                trace::count("runs ended by a power loss just after a failed fsync");
                trace::pass()
            }
            Exit::Refused(problem) if troubled_until.is_none_or(|time| time < started) => {
                trace::fail("a server starts again", format_args!("[{node}] {problem}"))
            }
            _ => {}
        }
        let killed_at = &self.nodes[node].killed_at;
        let wrote_until =
            killed_at.take().filter(|_| now() < started + LAST_SECOND).unwrap_or(now());
        killed_at.set(matches!(exit, Exit::Killed | Exit::Refused(_)).then_some(wrote_until));
        let lost_from = match (self.plan.durability, exit) {
            (_, Exit::Status(0) | Exit::Refused(_)) => None,
            (Durability::Snapshots, _) | (Durability::Log("no"), Exit::PowerLoss) => Some(0),
            (Durability::Log("everysec"), Exit::PowerLoss) if is_recovering => Some(0),
            (Durability::Log("everysec"), Exit::PowerLoss) => {
                Some(wrote_until.saturating_sub(LAST_SECOND))
            }
            (Durability::Log(_), _) => None,
        };
        let lost_from = lost_from.into_iter().chain(self.unlogged_since.get()).min();
        if node == self.master.get() || self.plan.topology == Topology::Cluster {
            self.losses.borrow_mut().extend(lost_from.map(|from| from..=now()));
        }
    }

    /// Has the clients send at full speed for so many milliseconds. Otherwise they send little, which
    /// keeps a run cheap.
    pub fn hurry(&self, millis: u64) {
        self.busy_until.update(|until| until.max(now() + millis * MILLI));
        self.idle_clients.take().into_iter().for_each(|client| _ = client.send(()));
    }

    /// A client's pause between two commands, of up to so many milliseconds when it is busy.
    pub async fn think(&self, rng: &mut Rng, millis: u64) {
        if now() > self.busy_until.get() {
            let (sender, woken) = oneshot::channel();
            self.idle_clients.borrow_mut().push(sender);
            _ = timeout(Duration::from_millis(rng.u64(200..1500)), woken).await;
        }
        sleep(rng.u64(..millis * MILLI)).await;
    }

    /// Connects a client to what it takes for a master. `redirect` is from a MOVED.
    pub async fn connect(
        &self,
        from: Machine,
        redirect: Option<Machine>,
        rng: &mut Rng,
    ) -> Option<Connection> {
        let node = match self.plan.topology {
            Topology::Server | Topology::Replicas => self.master.get(),
            Topology::Sentinels => self.ask_sentinel(from, rng.usize(3..6)).await?,
            Topology::Cluster => redirect.unwrap_or_else(|| rng.usize(self.plan.servers())),
        };
        let connection = Connection::open(from, node).await?;
        let is_held = self.inspected.get().is_some_and(|process| process != connection.process());
        (!is_held).then_some(connection)
    }

    pub async fn ask_sentinel(&self, from: Machine, sentinel: Machine) -> Option<Machine> {
        let reply = Connection::open(from, sentinel).await?.call("SENTINEL MASTER main").await?;
        let (master, epoch) = (machine_at(reply.field("ip").text())?, reply.field("config-epoch"));
        // The leader of a failover has the new epoch before it shows the new address.
        if !reply.field("flags").text().contains("failover_in_progress")
            && let Some(other) = self.epochs.borrow_mut().insert(epoch.text().into(), master)
            && other != master
        {
            trace::fail("an epoch has one master", format_args!("{epoch:?}: {other} and {master}"));
        }
        Some(master)
    }
}
