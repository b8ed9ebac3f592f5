//! Forming a cluster, and moving slots in it. Nodes `n` and `n + 3` are one shard.

use fastrand::Rng;
use troupe_engine::types::{SLOTS, slot_of};

use super::failover::Fault;
use super::{Operator, until, wait_until};
use crate::client::{PORT, Value, refusal};
use crate::clients::TAGS;
use crate::clients::indexes::{self, INDEXES};
use crate::world::clock::{MILLI, SECOND, now, sleep};
use crate::world::network::ip;
use crate::world::{Machine, trace};

struct Move {
    tag: &'static str,
    slot: u16,
    source: Machine,
    target: Machine,
}

impl Operator {
    async fn id(self, node: Machine) -> String {
        let ask = async || {
            Some(self.call(node, "CLUSTER MYID").await.text().to_owned())
                .filter(|id| !id.is_empty())
        };
        until("a node answers", ask).await
    }

    pub async fn form_cluster(self) {
        for node in self.plan.servers() {
            self.insist(node, &format!("CLUSTER SET-CONFIG-EPOCH {}", node + 1)).await;
            if node < 3 {
                let (first, last) = (SLOTS * node / 3, SLOTS * (node + 1) / 3 - 1);
                self.insist(node, &format!("CLUSTER ADDSLOTSRANGE {first} {last}")).await;
            }
            for other in 0..node {
                self.insist(node, &format!("CLUSTER MEET {} {PORT}", ip(other))).await;
            }
        }
        for replica in 3..self.plan.nodes {
            self.insist(replica, &format!("CLUSTER REPLICATE {}", self.id(replica - 3).await))
                .await;
        }
        self.settle().await;
        self.insist(0, indexes::CREATE).await;
        self.make_masters_durable().await;
    }

    /// Whether every node takes every other to be up, and they have one map of slots and roles.
    pub async fn cluster_agrees(self) -> bool {
        let mut maps = Vec::new();
        for node in self.plan.servers() {
            let nodes = self.call(node, "CLUSTER NODES").await;
            if self.plan.is_lossy && nodes.text().contains("-<-") {
                self.remove_copies(node).await;
            }
            let lines = nodes.text().lines().map(|line| line.split(' ').collect::<Vec<_>>());
            let mut map: Vec<_> =
                lines.map(|it| [&[it[0], it[3]], &it[8..]].concat().join(" ")).collect();
            map.sort_unstable();
            maps.push(map);
            if maps[node].len() != self.plan.nodes
                || maps[node] != maps[0]
                || nodes.text().contains("fail,")
                || nodes.text().contains(",fail")
                || self.call(node, "CLUSTER INFO").await.info("cluster_state") != "ok"
            {
                return false;
            }
        }
        true
    }

    /// A replica that is promoted just as its master has imported a slot keeps its copy for the
    /// operator to remove, and a restart opens that slot. TRIMSLOTS refuses a slot that is served.
    pub async fn remove_copies(self, node: Machine) {
        for slot in TAGS.map(|tag| slot_of(tag.as_bytes())) {
            self.call(node, &format!("CLUSTER SETSLOT {slot} STABLE")).await;
            self.call(node, &format!("TRIMSLOTS RANGES 1 {slot} {slot}")).await;
        }
    }

    /// As node 0 sees it.
    async fn owner(self, tag: &str) -> Option<Machine> {
        match self.call(0, &format!("EXISTS {tag}:nothing")).await {
            Value::Int(_) => Some(0),
            reply => refusal(&[reply]).filter(|(code, _)| *code == "MOVED")?.1,
        }
    }

    async fn await_owner(self, tag: &str) -> Machine {
        until("a slot has an owner", async || self.owner(tag).await).await
    }

    async fn choose_move(self, rng: &mut Rng) -> Move {
        let (number, masters) = (rng.usize(..TAGS.len()), self.settle().await);
        let (tag, source) = (TAGS[number], self.await_owner(TAGS[number]).await);
        let others: Vec<_> = masters.into_iter().filter(|it| *it != source).collect();
        self.histories.get(number).inspect(|history| history.borrow_mut().has_moved = true);
        Move { tag, slot: slot_of(tag.as_bytes()), source, target: others[rng.usize(..2)] }
    }

    pub async fn migrate_slot(self, from_source: bool, fault: &'static Fault, rng: &mut Rng) {
        let Move { tag, slot, source, target } = self.choose_move(rng).await;
        let (node, command) = match from_source {
            true => (
                source,
                format!(
                    "CLUSTER MIGRATESLOTS SLOTSRANGE {slot} {slot} NODE {}",
                    self.id(target).await
                ),
            ),
            false => (target, format!("CLUSTER MIGRATION IMPORT {slot} {slot}")),
        };
        self.begin(node, &command, fault, [source, target]).await;
        let deadline = now() + 3 * SECOND;
        while now() < deadline && self.owner(tag).await.is_none_or(|it| it % 3 == source % 3) {
            self.hurry(10);
            sleep(100 * MILLI).await;
        }
        wait_until("no migration is under way", async || {
            let mut is_over = true;
            for node in self.plan.servers() {
                self.call(node, "CLUSTER MIGRATION CANCEL ALL").await;
                let info = self.call(node, "CLUSTER INFO").await;
                is_over &= info.info("cluster_slot_migration_active_tasks") == "0";
            }
            is_over
        })
        .await;
        self.make_masters_durable().await;
        if self.await_owner(tag).await % 3 == target % 3 {
            trace::count("atomic slot migrations");
        }
    }

    /// As `redis-cli --cluster` does. It has no fault: one could leave a key on both nodes.
    pub async fn migrate_keys(self, rng: &mut Rng) {
        let Move { slot, source, target, .. } = self.choose_move(rng).await;
        let (from, to) = (self.id(source).await, self.id(target).await);
        self.insist(target, &format!("CLUSTER SETSLOT {slot} IMPORTING {from}")).await;
        self.insist(source, &format!("CLUSTER SETSLOT {slot} MIGRATING {to}")).await;
        wait_until("the keys have moved", async || {
            loop {
                self.hurry(10);
                let keys = self.call(source, &format!("CLUSTER GETKEYSINSLOT {slot} 4")).await;
                let names: Vec<_> = keys.items().iter().map(Value::text).collect();
                let migrate =
                    format!("MIGRATE {} {PORT}  0 1500 KEYS {}", ip(target), names.join(" "));
                if names.is_empty() || self.call(source, &migrate).await.text().is_empty() {
                    break keys == Value::Array(Vec::new());
                }
            }
        })
        .await;
        for node in [target, source] {
            self.insist(node, &format!("CLUSTER SETSLOT {slot} NODE {to}")).await;
        }
        self.make_masters_durable().await;
        trace::count("slots moved key by key");
    }

    /// Once all is quiet: only its shard has a slot's keys, and every master's queries find them all.
    pub async fn check_slots_and_indexes(self) {
        let mut owners = Vec::new();
        for tag in TAGS {
            let (owner, slot) = (self.await_owner(tag).await, slot_of(tag.as_bytes()));
            owners.push((tag, owner));
            for node in self.plan.servers().filter(|node| node % 3 != owner % 3) {
                until(&format!("node {node} has dropped {tag}"), async || {
                    let count = self.call(node, &format!("CLUSTER COUNTKEYSINSLOT {slot}")).await;
                    (count == Value::Int(0)).then_some(())
                })
                .await;
            }
        }
        for index in INDEXES {
            let mut reads = Vec::new();
            for read in index.reads() {
                let (_, owner) = owners.iter().find(|(tag, _)| read.contains(tag)).unwrap();
                reads.push(self.call(*owner, &read).await);
            }
            for node in self.settle().await {
                let mut results = Vec::new();
                for (query, _) in index.queries {
                    let is_answer = |reply: &Value| matches!(reply, Value::Array(_));
                    let ask = async || Some(self.call(node, query).await).filter(is_answer);
                    results.push(until(query, ask).await);
                }
                index.check(node, &results, &reads);
            }
        }
    }
}
