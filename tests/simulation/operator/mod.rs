//! The operator sets a deployment up, carries out the plan's steps, and in the end checks that
//! service has resumed and that all copies of the data agree.

mod cluster;
mod failover;
mod faults;
mod files;
pub mod regressions;

use std::collections::BTreeSet;

use fastrand::Rng;

use crate::client::{Connection, Value};
use crate::clients::{self, inspector};
use crate::deployment::Deployment;
use crate::plan::{Durability, Plan, Step, Topology};
use crate::world::clock::{MILLI, SECOND, now, sleep};
use crate::world::scheduler::{self, Exit};
use crate::world::{Machine, OPERATOR, trace};

/// How long anything may take once the faults have ended.
const PATIENCE: u64 = 45 * SECOND;
const T_DIGEST: &str = "{c}:tdigest";

#[derive(Clone, Copy)]
struct Operator(&'static Deployment);

impl std::ops::Deref for Operator {
    type Target = Deployment;

    fn deref(&self) -> &Deployment {
        self.0
    }
}

pub async fn run(plan: Plan, mut rng: Rng) {
    let operator = Operator(Deployment::new(plan));
    operator.set_up().await;
    clients::start(operator.0);
    operator.hurry(100);
    // One run in four takes its first step as the servers start.
    let mut is_at_once = rng.u8(..4) == 0;
    sleep(if is_at_once { 0 } else { rng.u64(..120 * MILLI) }).await;
    for (pause, step, seed) in &operator.0.plan.steps {
        let mut rng = Rng::with_seed(*seed);
        if !std::mem::take(&mut is_at_once) {
            sleep(pause * MILLI).await;
            operator.hurry(50);
            sleep(rng.u64(..25 * MILLI)).await;
        }
        if let Some(step) = step {
            trace::note(format_args!("STEP {step:?}"));
            operator.take(step, &mut rng).await;
        }
    }
    operator.finish().await;
}

/// Polls a condition, and fails the run if it does not come about.
async fn until<T>(what: &str, mut attempt: impl AsyncFnMut() -> Option<T>) -> T {
    let began = now();
    loop {
        if let Some(outcome) = attempt().await {
            return outcome;
        }
        if now() > began + PATIENCE {
            trace::fail(
                "service resumes once the faults end",
                format_args!("waiting in vain until {what}"),
            );
        }
        sleep(((now() - began) / 2).clamp(20 * MILLI, SECOND)).await;
    }
}

async fn wait_until(what: &str, mut is_so: impl AsyncFnMut() -> bool) {
    let attempt = async || is_so().await.then_some(());
    until(what, attempt).await
}

impl Operator {
    /// Gives `Null` if there is no reply.
    async fn call(self, node: Machine, command: &str) -> Value {
        let kept = self.nodes[node].connection.take();
        let connection = match kept.filter(|it| scheduler::process_on(node) == Some(it.process())) {
            None => Connection::open(OPERATOR, node).await,
            kept => kept,
        };
        let Some(connection) = connection else { return Value::Null };
        let reply = connection.call(command).await;
        self.nodes[node].connection.set(reply.is_some().then_some(connection));
        reply.unwrap_or(Value::Null)
    }

    async fn insist(self, node: Machine, command: &str) {
        let what = format!("node {node} takes {command}");
        wait_until(&what, async || self.call(node, command).await.is_ok()).await;
    }

    async fn set_up(self) {
        self.plan.servers().for_each(|node| self.0.start(node));
        match self.plan.topology {
            Topology::Cluster => self.form_cluster().await,
            Topology::Sentinels => {
                wait_until("the replicas have synced", async || self.masters().await.is_some())
                    .await;
                (3..6).for_each(|node| self.0.start(node));
                self.settle().await;
            }
            Topology::Server | Topology::Replicas => {}
        }
        if self.plan.is_lossy {
            self.losses.borrow_mut().push(0..=u64::MAX);
        }
    }

    async fn take(self, step: &'static Step, rng: &mut Rng) {
        match step {
            Step::Save => self.save().await,
            Step::Backup => self.back_up(rng).await,
            Step::ToggleLog { time } => self.toggle_log(*time).await,
            Step::Failover { fault } => self.fail_over(fault, rng).await,
            Step::MigrateSlot { from_source, fault } => {
                self.migrate_slot(*from_source, fault, rng).await
            }
            Step::MigrateKeys => self.migrate_keys(rng).await,
            fault => self.inject(fault, self.last_master.get(), 0, 0),
        }
    }

    /// The masters, if every server is up and every replica is following.
    async fn masters(self) -> Option<Vec<Machine>> {
        let mut masters = Vec::new();
        for node in self.plan.servers() {
            let info = self.call(node, "INFO replication persistence").await;
            let is_master = info.info("role") == "master";
            (info.info("loading") == "0" && (is_master || info.info("master_link_status") == "up"))
                .then_some(())?;
            masters.extend(is_master.then_some(node));
        }
        (masters.len() == if self.plan.topology == Topology::Cluster { 3 } else { 1 })
            .then_some(masters)
    }

    /// Waits until the faults have ended and the deployment is whole, and gives its masters.
    async fn settle(self) -> Vec<Machine> {
        wait_until("the faults have ended", async || self.faults_under_way.get() == 0).await;
        until("the nodes agree on their roles", async || {
            let masters = self.masters().await?;
            let agree = match self.plan.topology {
                Topology::Sentinels => self.sentinels_agree_on(masters[0]).await,
                Topology::Cluster => self.cluster_agrees().await,
                Topology::Server | Topology::Replicas => true,
            };
            agree.then_some(masters)
        })
        .await
    }

    /// Waits until all that a master has is on its disk, and on those of so many replicas. Returns
    /// false if it turns out to be a master no longer.
    async fn make_durable(self, node: Machine, replicas: usize) -> bool {
        let Durability::Log(policy) = self.plan.durability else {
            self.insist(node, "SAVE").await;
            return true;
        };
        self.insist(node, "CONFIG SET appendfsync always").await;
        let is_master = until("the writes are on disk", async || {
            // Unlike a key, a library can be written on any master of a cluster.
            let library = "#!lua\tname=mark\nredis.register_function('mark',function()end)";
            match self.call(node, &format!("FUNCTION LOAD REPLACE {library}")).await {
                Value::Error(error) if error.starts_with("READONLY") => Some(false),
                loaded if loaded.text() != "mark" => None,
                _ => matches!(
                    self.call(node, &format!("WAITAOF 1 {replicas} 500")).await.items(),
                    [Value::Int(1), Value::Int(have)] if *have >= replicas as i64
                )
                .then_some(true),
            }
        })
        .await;
        self.insist(node, &format!("CONFIG SET appendfsync {policy}")).await;
        is_master
    }

    async fn finish(self) {
        trace::note("The faults end.");
        self.settle().await;
        let resumed = now();
        wait_until("every writer has a write acknowledged", async || {
            self.hurry(10);
            self.histories.iter().all(|history| {
                let history = history.borrow();
                let mut seen = history.versions.get(history.head).map(|it| it.seen_in.first());
                seen.take().is_none_or(|first| first.is_some_and(|it| *it.start() > resumed))
            })
        })
        .await;
        self.is_ending.set(true);
        wait_until("the clients have finished", async || {
            self.hurry(50);
            self.clients_running.get() == 0
        })
        .await;
        // The cache's short deadlines pass.
        sleep(600 * MILLI).await;
        if self.plan.topology == Topology::Cluster && self.plan.is_lossy {
            for master in self.settle().await {
                self.remove_copies(master).await;
            }
        }
        let digests = self.converge().await;
        if self.plan.topology == Topology::Cluster {
            return self.check_slots_and_indexes().await;
        }
        if self.plan.topology != Topology::Sentinels {
            self.make_durable(self.master.get(), 0).await;
            let processes = self.plan.servers().filter_map(scheduler::process_on);
            processes.for_each(|process| scheduler::end(process, Exit::PowerLoss));
            let loaded = self.converge().await;
            if loaded != digests {
                trace::fail(
                    "the files hold what the memory did",
                    format_args!("they {}", difference(&digests[0], &loaded[0])),
                );
            }
        }
        for node in self.plan.servers() {
            wait_until("a server can be inspected", async || {
                let Some(connection) = Connection::open(OPERATOR, node).await else { return false };
                inspector::inspect(self.0, &connection).await.is_some()
            })
            .await;
        }
    }

    /// Waits until each replica has its master's data, and gives that of each shard.
    async fn converge(self) -> Vec<Digests> {
        let (shards, deadline) = (self.settle().await.len(), now() + PATIENCE / 3);
        loop {
            let mut all = Vec::new();
            for node in self.plan.servers() {
                let read = async || self.digests(node).await;
                all.push(until("keys can be read", read).await);
            }
            let Some(node) = self.plan.servers().find(|it| all[*it] != all[it % shards]) else {
                return all[..shards].into();
            };
            if now() > deadline {
                let detail = format!(
                    "nodes {} and {node} {}",
                    node % shards,
                    difference(&all[node % shards], &all[node])
                );
                trace::fail("replicas end up with their master's data", detail);
            }
            sleep(500 * MILLI).await;
        }
    }

    async fn digests(self, node: Machine) -> Option<Digests> {
        let (connection, mut digests) = (Connection::open(OPERATOR, node).await?, Digests::new());
        for db in 0..if self.plan.topology == Topology::Cluster { 1 } else { 3 } {
            let listed = connection.pipeline(&[&*format!("SELECT {db}"), "KEYS *"]).await?;
            let Value::Array(keys) = &listed[1] else { return None };
            let keys: Vec<_> = keys.iter().map(Value::text).filter(|it| *it != T_DIGEST).collect();
            let values = connection.call(&format!("DEBUG DIGEST-VALUE {}", keys.join(" "))).await?;
            let pairs = keys.iter().zip(values.items());
            digests.extend(
                pairs.map(|(key, digest)| (format!("{key} in {db}"), digest.text().into())),
            );
        }
        // Each copy of a t-digest is compressed when it is saved, so only its count must be equal.
        let info = connection
            .pipeline(&["SELECT 0", "READONLY", &format!("TDIGEST.INFO {T_DIGEST}")])
            .await?;
        digests.insert((T_DIGEST.into(), format!("{:?}", info[2].field("Observations"))));
        Some(digests)
    }
}

/// Each key, with its value's digest.
type Digests = BTreeSet<(String, String)>;

fn difference(a: &Digests, b: &Digests) -> String {
    let keys = |a: &Digests, b| a.difference(b).map(|(key, _)| key.clone()).collect::<Vec<_>>();
    format!(
        "differ: only the first has such {:?}, and only the second {:?}",
        keys(a, b),
        keys(b, a)
    )
}
