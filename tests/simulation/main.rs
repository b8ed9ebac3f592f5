//! A deterministic simulator of whole deployments. It compiles the server's own actors over a
//! simulated `platform`, so masters, replicas, Sentinels and cluster nodes run in one process, on
//! the disks, network and clock of a `world`.
//!
//! A seed makes a `plan`. The `operator` carries out its faults and failovers, while `clients` keep
//! a `history` of their writes and check what the servers hold against it. The `runner` gives each
//! seed a process, and shrinks a plan that fails. docs/testing.md has the commands.

mod client;
mod clients;
mod deployment;
mod history;
mod operator;
mod plan;
mod runner;
mod server;
mod world;

#[allow(dead_code, unused_imports, reason = "the binary's tools and TLS use the rest")]
mod platform;

#[path = "../../actors"]
#[allow(dead_code, unused_imports, reason = "the binary's tools and metrics use the rest")]
mod actors {
    pub mod bio;
    pub mod cluster_bus;
    pub mod connection;
    pub mod coordinator;
    pub mod cron;
    pub mod executor;
    pub mod io_worker;
    pub mod listener;
    pub mod master_link;
    pub mod migrator;
    pub mod reader;
    pub mod sentinel;
    pub mod slot_link;

    pub mod cli {
        pub mod startup;
    }
}

use actors::*;
use plan::Topology;

/// No simulated server has a port for metrics.
mod metrics {
    pub struct Metrics;

    impl Metrics {
        pub fn start<P, R, E>(_ports: P, _registry: &R, _executor: &E) -> std::io::Result<()> {
            Ok(())
        }
    }
}

#[test]
fn one_server() {
    runner::run(Topology::Server, 10);
}

#[test]
fn master_and_replicas() {
    runner::run(Topology::Replicas, 4);
}

#[test]
fn sentinels() {
    runner::run(Topology::Sentinels, 2);
}

#[test]
fn cluster() {
    runner::run(Topology::Cluster, 2);
}

#[test]
fn a_kill_or_a_failed_sync_leaves_nothing_for_a_power_loss_to_take() {
    runner::run_script(Topology::Server, "fault_at_each_sync", 3 * 18);
}

#[test]
fn a_start_that_fails_acknowledges_nothing() {
    runner::run_script(Topology::Server, "write_during_a_failing_start", 4);
}

#[test]
fn imported_slots_survive_a_power_loss() {
    runner::run_script(Topology::Cluster, "power_loss_after_an_import", 1);
}

#[test]
fn an_import_that_a_power_loss_ends_leaves_no_keys() {
    runner::run_script(Topology::Cluster, "power_loss_during_an_import", 4);
}

#[test]
fn a_seed_replays_exactly() {
    runner::compare_replays();
}

#[test]
#[ignore = "the other tests start it, once for each seed"]
fn child() {
    runner::child();
}
