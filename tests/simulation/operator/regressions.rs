//! Faults that seeds have found, each as a script that does not depend on luck. The disks keep
//! nothing that is unsynced.

use super::{Operator, until, wait_until};
use crate::client::Value;
use crate::deployment::Deployment;
use crate::plan::{Durability, Plan};
use crate::world::clock::{MILLI, now, sleep};
use crate::world::scheduler::{self, Exit};
use crate::world::{Machine, disk, trace};

impl Operator {
    async fn number(self, node: Machine, command: &str) -> i64 {
        until(command, async || match self.call(node, command).await {
            Value::Int(number) => Some(number),
            _ => None,
        })
        .await
    }

    /// Cuts the power, and checks that `query` then gives at least what has been seen.
    async fn expect_after_power_loss(self, node: Machine, query: &str, seen: i64) {
        disk::on(node, |disk| disk.loses_all = true);
        scheduler::end(scheduler::process_on(node).expect("it is up"), Exit::PowerLoss);
        let found = self.number(node, query).await;
        if found < seen {
            trace::fail("what was acknowledged survives", format_args!("{found}, not {seen}"));
        }
    }
}

/// Of the syncs from the first start to the end of a rewrite, one fails or the process is killed just
/// before it. A client then reads or writes, and the power goes. `case` counts through all of these.
pub async fn fault_at_each_sync(mut plan: Plan, case: u64) {
    plan.durability = Durability::Log("always");
    // The rewrite's last sync of the folder must not come before the client's next write.
    plan.settings.push("rdb-key-save-delay 200000".into());
    let (operator, sync) = (Operator(Deployment::new(plan)), case as u32 / 3 + 1);
    let (is_killed, then) =
        [(false, "RPUSH k 2"), (true, "RPUSH k 2"), (true, "LLEN k")][case as usize % 3];
    disk::on(0, |disk| match is_killed {
        true => disk.crash = Some((sync, Exit::Killed)),
        false => disk.failing_sync = Some(sync),
    });
    operator.nodes[0].troubled_until.set(Some(now() + MILLI));
    operator.0.start(0);
    let has_come = || disk::on(0, |disk| disk.crash.is_none() && disk.failing_sync.is_none());
    for command in ["PING", "RPUSH k 1", "BGREWRITEAOF"] {
        let send = async || has_come() || operator.call(0, command).await != Value::Null;
        wait_until(command, send).await;
    }
    wait_until("the fault has come", async || has_come()).await;
    let seen = operator.number(0, then).await;
    operator.expect_after_power_loss(0, "LLEN k", seen).await;
}

/// The disk is too full for a first append-only file, and a client waits through each attempt.
pub async fn write_during_a_failing_start(mut plan: Plan) {
    const FULL_FOR: u64 = 5000 * MILLI;
    plan.durability = Durability::Log("always");
    let operator = Operator(Deployment::new(plan));
    disk::on(0, |disk| disk.troubles[disk::Trouble::Full as usize] = 1);
    operator.nodes[0].troubled_until.set(Some(now() + FULL_FOR));
    operator.0.start(0);
    let (end, mut acknowledged) = (now() + FULL_FOR, 0);
    while now() < end {
        acknowledged += i64::from(matches!(operator.call(0, "RPUSH k 1").await, Value::Int(_)));
        sleep(MILLI).await;
    }
    disk::on(0, |disk| disk.troubles[disk::Trouble::Full as usize] = 0);
    operator.number(0, "LLEN k").await;
    operator.expect_after_power_loss(0, "LLEN k", acknowledged).await;
}

/// Under `everysec` the last second may be lost, but not the older keys of a slot that has just come.
pub async fn power_loss_after_an_import(mut plan: Plan, _case: u64) {
    (plan.durability, plan.is_lossy, plan.nodes) = (Durability::Log("everysec"), false, 3);
    let operator = Operator(Deployment::new(plan));
    operator.set_up().await;
    // The slots of b and c are 3300, on node 0, and 7365, on node 1.
    operator.number(0, "RPUSH b 1").await;
    sleep(2000 * MILLI).await;
    // This write starts the target's second afresh.
    operator.number(1, "RPUSH c 1").await;
    disk::on(1, |disk| disk.troubles[disk::Trouble::Slow as usize] = 1);
    operator.call(1, "CLUSTER MIGRATION IMPORT 3300 3300").await;
    while !matches!(operator.call(0, "LLEN b").await, Value::Error(_)) {
        sleep(5 * MILLI).await;
    }
    operator.expect_after_power_loss(1, "LLEN b", 1).await;
}

/// The power goes as soon as the target's log has a key of the import.
pub async fn power_loss_during_an_import(mut plan: Plan) {
    (plan.durability, plan.is_lossy, plan.nodes) = (Durability::Log("always"), false, 3);
    let operator = Operator(Deployment::new(plan));
    operator.set_up().await;
    operator.number(0, "RPUSH b 1").await;
    disk::on(1, |disk| disk.troubles[disk::Trouble::Slow as usize] = 1);
    let log_size =
        async || operator.call(1, "INFO persistence").await.info("aof_current_size").to_owned();
    let before = log_size().await;
    operator.call(1, "CLUSTER MIGRATION IMPORT 3300 3300").await;
    while log_size().await == before {
        sleep(MILLI).await;
    }
    scheduler::end(scheduler::process_on(1).expect("it is up"), Exit::PowerLoss);
    disk::on(1, |disk| disk.troubles[disk::Trouble::Slow as usize] = 0);
    operator.settle().await;
}
