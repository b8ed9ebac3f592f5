//! The faults. Each runs as a task of its own, and ends by itself.

use super::{Operator, wait_until};
use crate::client::Connection;
use crate::plan::{Step, Who};
use crate::world::clock::{MILLI, now, sleep};
use crate::world::scheduler::{self, Exit};
use crate::world::{Machine, OPERATOR, disk, network, trace};

impl Operator {
    /// Begins a fault after `delay` milliseconds. `master` and `target` are what [`Who`] stands for.
    pub fn inject(self, fault: &'static Step, master: Machine, target: Machine, delay: u64) {
        let node = move |who: &Who| match who {
            Who::Node(node) => *node,
            Who::Master => master,
            Who::Target => target,
        };
        self.faults_under_way.update(|count| count + 1);
        scheduler::spawn(async move {
            sleep(delay * MILLI).await;
            self.run_fault(fault, &node).await;
            self.faults_under_way.update(|count| count - 1);
            self.hurry(30);
        });
    }

    /// Sends a command whose reply does not matter.
    fn send(self, node: Machine, command: &'static str) {
        scheduler::spawn(async move { _ = self.call(node, command).await });
    }

    fn crash(self, node: Machine, exit: &Exit, down: u64) {
        if let Some(process) = scheduler::process_on(node) {
            self.nodes[node].downtime.set(down * MILLI);
            scheduler::end(process, exit.clone());
        }
    }

    async fn run_fault(self, fault: &Step, node: &dyn Fn(&Who) -> Machine) {
        match fault {
            Step::Crash { who, exit, down } => self.crash(node(who), exit, *down),
            Step::CrashDuring { who, command, calls, exit, down } => {
                let (node, deadline) = (node(who), now() + 300 * MILLI);
                self.nodes[node].downtime.set(down * MILLI);
                disk::on(node, |disk| disk.crash = Some((*calls, exit.clone())));
                self.send(node, command);
                while disk::on(node, |disk| disk.crash.is_some()) && now() < deadline {
                    sleep(10 * MILLI).await;
                }
                if disk::on(node, |disk| disk.crash.take()).is_some() {
                    self.crash(node, exit, *down);
                }
            }
            Step::Shutdown { who, down } => {
                let (node, deadline) = (node(who), now() + 8000 * MILLI);
                let Some(connection) = Connection::open(OPERATOR, node).await else { return };
                self.nodes[node].downtime.set(down * MILLI);
                let is_refused = connection.call("SHUTDOWN").await.is_some();
                let is_up = || scheduler::process_on(node) == Some(connection.process());
                while !is_refused && is_up() && now() < deadline {
                    sleep(50 * MILLI).await;
                }
            }
            Step::Freeze { who, time } => {
                let node = node(who);
                // Its fsyncs stand still too.
                self.note_disk_trouble(node, *time);
                scheduler::process_on(node).inspect(|it| scheduler::freeze(*it, time * MILLI));
                sleep(time * MILLI).await;
            }
            Step::Disk { who, trouble, command, time } => {
                let node = node(who);
                self.note_disk_trouble(node, *time);
                disk::on(node, |disk| disk.troubles[*trouble as usize] += 1);
                self.send(node, command);
                sleep(time * MILLI).await;
                disk::on(node, |disk| disk.troubles[*trouble as usize] -= 1);
                self.note_disk_trouble(node, 0);
            }
            Step::Network { who, with, trouble, time } => {
                let is_inside = |machine: &Machine| (with | 1 << node(who)) >> machine & 1 == 1;
                let (inside, outside): (Vec<_>, Vec<_>) = (0..OPERATOR).partition(is_inside);
                let change = |by| {
                    for a in &inside {
                        outside.iter().for_each(|b| network::trouble(*trouble, *a, *b, by));
                    }
                };
                change(1);
                sleep(time * MILLI).await;
                change(-1);
            }
            Step::ThenPowerLoss { who, fault, delay } => {
                Box::pin(self.run_fault(fault, node)).await;
                while scheduler::process_on(node(who)).is_none() {
                    sleep(10 * MILLI).await;
                }
                sleep(delay * MILLI).await;
                self.crash(node(who), &Exit::PowerLoss, 50);
            }
            Step::ResetConnections { who } => network::reset_all(node(who)),
            Step::LimitMemory { who, kilobytes, time } => {
                self.limit_memory(node(who), *kilobytes, *time).await
            }
            Step::Command { who, command } => _ = self.call(node(who), command).await,
            other => unreachable!("{other:?} is no fault"),
        }
    }

    fn note_disk_trouble(self, node: Machine, millis: u64) {
        self.nodes[node].troubled_until.update(|until| until.max(Some(now() + millis * MILLI)));
    }

    async fn limit_memory(self, node: Machine, kilobytes: i64, millis: u64) {
        let Ok(used) = self.call(node, "INFO memory").await.info("used_memory").parse::<i64>()
        else {
            return;
        };
        let limit = (used + kilobytes * 1024).max(1);
        self.call(node, &format!("CONFIG SET maxmemory {limit}")).await;
        self.hurry(40);
        sleep(millis * MILLI).await;
        if !matches!(self.call(node, "INFO stats").await.info("evicted_keys"), "" | "0") {
            trace::count("limits that caused evictions");
        }
        let lift = async || self.call(node, "CONFIG SET maxmemory 0").await.is_ok();
        wait_until("the limit is lifted", lift).await;
    }
}
