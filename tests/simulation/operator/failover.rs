//! Planned failovers: by FAILOVER, by Sentinels, and in a cluster. None may lose a write.

use fastrand::Rng;

use super::{Operator, until, wait_until};
use crate::client::PORT;
use crate::plan::{Step, Topology};
use crate::world::clock::{MILLI, SECOND, now, sleep};
use crate::world::network::ip;
use crate::world::{Machine, OPERATOR, pick, trace};

pub type Fault = Option<(u64, Box<Step>)>;

impl Operator {
    /// Sends the command that begins a failover or a migration, under load and with its fault.
    pub async fn begin(
        self,
        node: Machine,
        command: &str,
        fault: &'static Fault,
        [from, to]: [Machine; 2],
    ) {
        self.hurry(120);
        sleep(10 * MILLI).await;
        fault.iter().for_each(|(delay, fault)| self.inject(fault, from, to, *delay));
        self.call(node, command).await;
        wait_until("the fault has ended", async || self.faults_under_way.get() == 0).await;
    }

    pub async fn fail_over(self, fault: &'static Fault, rng: &mut Rng) {
        let masters = self.settle().await;
        let (old, new, node, command) = match self.plan.topology {
            Topology::Cluster => {
                let shard = rng.usize(..self.plan.nodes - 3);
                let [old, new] =
                    if masters.contains(&shard) { [shard, shard + 3] } else { [shard + 3, shard] };
                (old, new, new, "CLUSTER FAILOVER")
            }
            Topology::Sentinels => {
                let is_forced = self.plan.is_lossy && rng.bool();
                let command = if is_forced {
                    "SENTINEL FAILOVER main"
                } else {
                    "SENTINEL FAILOVER main COORDINATED"
                };
                (masters[0], (masters[0] + pick(rng, &[1, 2])) % 3, rng.usize(3..6), command)
            }
            _ => return self.swap_roles(masters[0], fault).await,
        };
        self.begin(node, command, fault, [old, new]).await;
        let deadline = now() + 6 * SECOND;
        while now() < deadline && self.call(old, "INFO replication").await.info("role") == "master"
        {
            self.hurry(10);
            sleep(150 * MILLI).await;
        }
        self.hurry(40);
        if !self.settle().await.contains(&old) {
            trace::count("planned failovers");
        }
        self.make_masters_durable().await;
    }

    /// A new master has synced what it had as a replica only some time after it was acknowledged.
    pub async fn make_masters_durable(self) {
        // An election that was under way may still replace one.
        'again: loop {
            for master in self.settle().await {
                let replicas = match self.plan.topology {
                    Topology::Cluster => usize::from(master % 3 + 3 < self.plan.nodes),
                    _ => 2,
                };
                if !self.make_durable(master, replicas).await {
                    continue 'again;
                }
            }
            return;
        }
    }

    /// With no Sentinels, it is for the operator to see where a FAILOVER has left the two.
    async fn swap_roles(self, old: Machine, fault: &'static Fault) {
        let new = 1 - old;
        let command = format!("FAILOVER TO {} {PORT} TIMEOUT 1000", ip(new));
        self.begin(old, &command, fault, [old, new]).await;
        let deadline = now() + 3 * SECOND;
        let master = until("FAILOVER has ended", async || {
            let [from, to] = [
                self.call(old, "INFO replication").await,
                self.call(new, "INFO replication").await,
            ];
            let cure =
                match (from.info("master_failover_state"), from.info("role"), to.info("role")) {
                    ("no-failover", "master", _) => return Some(old),
                    ("no-failover", _, "master") => return Some(new),
                    ("no-failover", _, "slave") => "REPLICAOF NO ONE",
                    _ if now() > deadline => "FAILOVER ABORT",
                    _ => return None,
                };
            self.call(old, cure).await;
            None
        })
        .await;
        self.insist(1 - master, &format!("REPLICAOF {} {PORT}", ip(master))).await;
        self.make_durable(master, 0).await;
        self.master.set(master);
        self.hurry(40);
        if master == new {
            trace::count("planned failovers");
        }
    }

    pub async fn sentinels_agree_on(self, master: Machine) -> bool {
        for sentinel in 3..6 {
            let group = self.call(sentinel, "SENTINEL MASTER main").await;
            let fields = [("flags", "master"), ("num-slaves", "2"), ("num-other-sentinels", "2")];
            if fields.iter().any(|(name, value)| group.field(name).text() != *value)
                || self.ask_sentinel(OPERATOR, sentinel).await != Some(master)
            {
                return false;
            }
        }
        self.call(master, "INFO replication").await.info("connected_slaves") == "2"
    }
}
