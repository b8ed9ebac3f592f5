//! The names that released versions had: commands, settings, INFO fields and metrics. Every later
//! version must have them all, so the lists in tests/fixtures/names only grow.

use std::collections::BTreeSet;
use std::io::{Read, Write};
use std::net::TcpStream;

use crate::support::{Server, Value, wait_until};

fn missing(released: &str, present: impl IntoIterator<Item = String>) -> Vec<&str> {
    let present: BTreeSet<_> = present.into_iter().collect();
    assert!(!released.is_empty());
    released.lines().filter(|name| !present.contains(*name)).collect()
}

fn replica_of(master: &Server) -> Server {
    let flags = ["--replicaof", "127.0.0.1", &master.port.to_string(), "--appendonly", "yes"];
    Server::builder().args(flags).second_port("--metrics-port").start()
}

#[test]
fn every_released_command_is_there() {
    let names = Server::builder().start().client().call("COMMAND LIST").items();
    let released = include_str!("../fixtures/names/commands.txt");
    assert_eq!(missing(released, names.iter().map(Value::text)), [""; 0]);
}

#[test]
fn every_released_setting_is_there() {
    let server = Server::builder().start();
    let (mut client, released) = (server.client(), include_str!("../fixtures/names/settings.txt"));
    // A pattern leaves out the settings that are for tests.
    let read = |name| client.call(&format!("CONFIG GET {name}")).items().first().map(Value::text);
    assert_eq!(missing(released, released.lines().filter_map(read)), [""; 0]);
}

/// Some fields are shown only in a role or a state, so this goes through each.
#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "only Linux tells the resident memory")]
fn every_released_field_of_info_is_there() {
    let mut text = String::new();
    let mut read = |server: &Server, command| text += &server.client().call(command).text();
    let flags = "--repl-diskless-sync-delay 0 --min-replicas-to-write 1";
    let master = Server::builder().args(flags.split(' ')).start();
    master.play("DEBUG POPULATE 1000 ; CONFIG SET rdb-key-save-delay 1000000 => OK ; OK");
    let replica = replica_of(&master);
    replica.client().wait_for_info("master_sync_in_progress", 1);
    read(&replica, "INFO everything");
    master.play("CONFIG SET rdb-key-save-delay 0 => OK");
    replica.client().wait_for_info("master_link_status", "up");
    read(&replica, "INFO everything");
    read(&master, "INFO everything");

    master.play("SAVE => OK");
    let dump = std::fs::read(master.dir().join("dump.rdb")).unwrap();
    drop(master);
    replica.client().wait_for_info("master_link_status", "down");
    read(&replica, "INFO everything");
    let slow = Server::builder().args(["--key-load-delay", "1000000"]).data("dump.rdb", dump);
    read(&slow.start_loading(), "INFO everything");
    let node = Server::builder().args(["--cluster-enabled", "yes"]).second_port("--cluster-port");
    read(&node.start(), "CLUSTER INFO");

    let fields = text.lines().filter_map(|line| Some(line.split_once(':')?.0.to_owned()));
    assert_eq!(missing(include_str!("../fixtures/names/info.txt"), fields), [""; 0]);
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "only Linux tells the resident memory")]
fn every_released_metric_is_there() {
    let master = Server::builder().args(["--repl-diskless-sync-delay", "0"]).start();
    let (replica, mut page) = (replica_of(&master), String::new());
    wait_until("the executor has answered", || {
        let mut stream = TcpStream::connect(("127.0.0.1", replica.second_port)).unwrap();
        stream.write_all(b"GET /metrics HTTP/1.1\r\nHost: test\r\n\r\n").unwrap();
        stream.read_to_string(&mut page).unwrap();
        page.contains("troupe_master_link_up 1")
    });
    let types = page.lines().filter_map(|line| line.strip_prefix("# TYPE ")?.split_once(' '));
    let released = include_str!("../fixtures/names/metrics.txt");
    assert_eq!(missing(released, types.map(|(name, _)| name.to_owned())), [""; 0]);
}
