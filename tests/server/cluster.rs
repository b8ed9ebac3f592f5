//! Cluster mode, on Troupe's nodes alone. `tests/interop` mixes them with Redis's.

mod aggregate;
mod indexes;
mod migration;
mod search;
mod shard_query;
mod slots;

use std::net::TcpStream;

use rustix::process::Signal;

use crate::support::{Authority, Builder, Client, Server, assert_mentions, wait_until};

// The keys `b`, `c` and `a` are in slots 3300, 7365 and 15495.

fn node() -> Builder {
    let flags = "--cluster-enabled yes --repl-diskless-sync-delay 0 --cluster-node-timeout 600000";
    Server::builder().args(flags.split(' ')).second_port("--cluster-port")
}

fn id(node: &Server) -> String {
    node.client().call("CLUSTER MYID").text()
}

fn join(newcomer: &Server, nodes: &[&Server]) {
    for known in nodes {
        newcomer
            .play(&format!("CLUSTER MEET 127.0.0.1 {} {} => OK", known.port, known.second_port));
        known.play(&format!(r#"CLUSTER NODES ~> "…{} …""#, id(newcomer)));
        newcomer.play(&format!(r#"CLUSTER NODES ~> "…{} …""#, id(known)));
    }
}

const IS_UP: &str = r#"CLUSTER INFO ~> "cluster_state:ok…""#;

/// The first has slots 0 to 9999, and the second the rest.
fn two_masters(flags: &[&str]) -> [Server; 2] {
    let nodes = [(); 2].map(|()| node().args(flags).start());
    nodes[0].play("CLUSTER ADDSLOTSRANGE 0 9999 ; CLUSTER SET-CONFIG-EPOCH 1 => OK ; OK");
    nodes[1].play("CLUSTER ADDSLOTSRANGE 10000 16383 ; CLUSTER SET-CONFIG-EPOCH 2 => OK ; OK");
    join(&nodes[1], &[&nodes[0]]);
    nodes.iter().for_each(|node| node.play(IS_UP));
    nodes
}

fn replica_of(master: &Server, other: &Server) -> Server {
    follow(node().start(), master, other)
}

fn follow(replica: Server, master: &Server, other: &Server) -> Server {
    join(&replica, &[master, other]);
    replica.play(&format!("CLUSTER REPLICATE {} => OK \n {IS_UP}", id(master)));
    replica.client().wait_for_info("master_link_status", "up");
    let line = format!(r#"CLUSTER REPLICAS {} ~> ["{} …"]"#, id(master), id(&replica));
    [master, other].iter().for_each(|node| node.play(&line));
    replica
}

#[test]
fn commands_transactions_and_scripts_are_routed_by_slot() {
    for threads in ["1", "4"] {
        let [own, other] = two_masters(&["--io-threads", threads]);
        let moved = format!("-MOVED 15495 127.0.0.1:{}", other.port);
        own.play(&format!(
            r##"
            CLUSTER KEYSLOT {{a}}x ; SET b 1 ; SET a 1 => 15495 ; OK ; {moved}
            MSET b 1 {{b}}2 2 ; MGET b c       => OK ; -CROSSSLOT …
            MULTI ; GET b ; GET c ; EXEC       => OK ; QUEUED ; QUEUED ; -CROSSSLOT …
            MULTI ; GET a ; EXEC               => OK ; {moved} ; -EXECABORT …
            EVAL "return 1" 1 a                => {moved}
            EVAL "return redis.call('GET', 'a')" 0 => -ERR Script attempted to access a non local key…
            EVAL "return redis.call('GET', 'c')" 1 b => nil
            EVAL "#!lua\nreturn redis.call('GET', 'c')" 1 b => -ERR Script attempted to access keys that do not hash…
            CLUSTER COUNTKEYSINSLOT 3300       => 2
            CLUSTER GETKEYSINSLOT 3300 9       => sorted ["b", "{{b}}2"]
            DEBUG RELOAD ; DEL b ; CLUSTER GETKEYSINSLOT 3300 9 => OK ; 1 ; ["{{b}}2"]
            FLUSHALL ; SET b 1 ; CLUSTER COUNTKEYSINSLOT 3300   => OK ; OK ; 1
            SELECT 0 ; SELECT 1                => OK ; -ERR SELECT is not allowed in cluster mode
            "##
        ));
    }
}

#[test]
fn a_slot_moves_with_its_keys_waiters_and_subscribers() {
    let [source, target] = two_masters(&[]);
    let (from, to, port) = (id(&source), id(&target), target.port);
    target.play(&format!("CLUSTER SETSLOT 3300 IMPORTING {from} => OK"));
    source.play(&format!(
        r#"
        MSET b 1 {{b}}2 2 ; CLUSTER SETSLOT 3300 MIGRATING {to} => OK ; OK
        MIGRATE 127.0.0.1 {port} b 0 60000 => OK
        GET b ; GET {{b}}2 ; MGET b {{b}}2 => -ASK 3300 127.0.0.1:{port} ; "2" ; -TRYAGAIN …
        CLUSTER SETSLOT 3300 NODE {to}     => -ERR Can't assign hashslot 3300 …
        MIGRATE 127.0.0.1 {port} "" 0 60000 KEYS {{b}}2 {{b}}3 => OK
        "#
    ));
    target.play(r#"GET b ; ASKING ; GET b ; GET b => -MOVED … ; OK ; "1" ; -MOVED …"#);
    let (mut waiter, mut subscriber) = (source.client(), source.client());
    source.play("CLUSTER SETSLOT 3300 STABLE ; SET {b}left 1 => OK ; OK");
    subscriber.call("SSUBSCRIBE b");
    waiter.send("BLPOP {b}q 0");
    source.client().wait_for_info("blocked_clients", 1);

    target.play(&format!("CLUSTER SETSLOT 3300 NODE {to} ; DBSIZE => OK ; 2"));
    assert_eq!(waiter.read(), &*format!("-MOVED 3300 127.0.0.1:{port}"));
    assert_eq!(subscriber.read(), r#"["sunsubscribe", "b", 0]"#);
    source.play("DBSIZE ~> 0");
}

#[test]
fn messages_reach_the_whole_cluster_or_their_shard_once() {
    let [master, other] = two_masters(&[]);
    let replica = replica_of(&master, &other);
    let mut listeners = [&other, &replica].map(Server::client);
    listeners.iter_mut().for_each(|listener| _ = listener.call("SUBSCRIBE news"));
    assert_eq!(listeners[1].call("SSUBSCRIBE b"), r#"["ssubscribe", "b", 1]"#);
    other.play("SPUBLISH b x => -MOVED 3300 …");
    master.play("PUBLISH news 1 ; SET b 1 ; WAIT 1 0 ; SPUBLISH b 2 => 0 ; OK ; 1 ; 0");
    listeners
        .iter_mut()
        .for_each(|listener| assert_eq!(listener.read(), r#"["message", "news", "1"]"#));
    assert_eq!(listeners[1].read(), r#"["smessage", "b", "2"]"#);
}

#[test]
fn a_replica_serves_reads_on_request_and_takes_over_by_hand() {
    let [master, other] = two_masters(&[]);
    let replica = replica_of(&master, &other);
    master.play("SET b 1 ; WAIT 1 0 => OK ; 1");
    replica.play(
        r#"
        GET b ; READONLY ; GET b ; DEL b ; GET a => -MOVED … ; OK ; "1" ; -MOVED … ; -MOVED …
        CLUSTER FAILOVER => OK
        INCR b           ~> 2
        "#,
    );
    master.play(
        r#"READONLY => OK
        GET b ~> "2""#,
    );
    other.play(&format!("GET b ~> -MOVED 3300 127.0.0.1:{}", replica.port));
}

#[test]
fn a_node_keeps_its_place_across_a_restart_and_its_file_to_itself() {
    let [mut first, second] = two_masters(&["--appendonly", "yes"]);
    let (before, path) = (id(&first), first.dir().join("nodes.conf"));
    first.play("SET b 1 => OK");
    let (log, _) = node().args(["--cluster-config-file".as_ref(), path.as_os_str()]).refusal();
    assert_mentions(&log, &["another node is using it"]);
    first.restart();
    assert_eq!(id(&first), before);
    first.play(r#"GET b ~> "1""#);
    second.play(&format!("GET b ~> -MOVED 3300 127.0.0.1:{}", first.port));
}

#[test]
fn a_damaged_nodes_file_stops_the_start_and_is_left_alone() {
    let text = format!("{} :1@2 myself,master - 0 0 0 connected 0-16384\n", "a".repeat(40));
    let (log, folder) = node().data("nodes.conf", &text).refusal();
    assert_mentions(&log, &["line 1 is malformed"]);
    assert_eq!(std::fs::read_to_string(folder.path().join("nodes.conf")).unwrap(), text);
}

#[test]
fn nothing_leaves_a_node_that_cannot_save_its_state() {
    let [stuck, other] = two_masters(&[]);
    let path = stuck.dir().join("nodes.conf");
    // Renaming a file onto a folder fails, even for root.
    std::fs::remove_file(&path).and_then(|()| std::fs::create_dir(&path)).unwrap();
    stuck.play("CLUSTER BUMPEPOCH ; CLUSTER SAVECONFIG => BUMPED 3 ; -ERR error saving …");
    let failures = || stuck.log().matches("keeps silent").count();
    wait_until("it has been asked for heartbeats meanwhile", || failures() >= 4);
    other.play(r#"CLUSTER INFO => "…cluster_current_epoch:2…""#);
    std::fs::remove_dir(&path).unwrap();
    stuck.play("CLUSTER SAVECONFIG ~> OK");
    stuck.play("PUBLISH wake up => 0");
    other.play(r#"CLUSTER INFO ~> "…cluster_current_epoch:3…""#);
    assert_mentions(&std::fs::read_to_string(path).unwrap(), &["vars currentEpoch 3"]);
}

#[test]
fn a_malformed_packet_closes_its_link_and_nothing_else() {
    let [node, _other] = two_masters(&[]);
    let header = |len: u32| [&b"RCmb"[..], &len.to_be_bytes(), &[0, 1], &[0; 4]].concat();
    let whole = [header(2256), vec![0xff; 2242]].concat();
    for bytes in [b"GET / HTTP/1.1\r\n\r\n".to_vec(), header(7), header(u32::MAX), whole] {
        let mut link = Client::new(TcpStream::connect(("127.0.0.1", node.second_port)).unwrap());
        link.write(bytes);
        assert_eq!(link.read(), "closed");
    }
    node.play("SET b 1 => OK");
    node.play(r#"CLUSTER LINKS ~> [["direction", "to"…], ["direction", "from"…]]"#);
}

#[test]
fn clients_are_told_the_announced_address() {
    let [own, other] = two_masters(&[]);
    other.play("CONFIG SET cluster-announce-port 7000 cluster-announce-hostname db.example => OK");
    own.play(
        r#"
        GET a ~> -MOVED 15495 127.0.0.1:7000
        CONFIG SET cluster-preferred-endpoint-type hostname ; GET a => OK ; -MOVED 15495 db.example:7000
        CONFIG SET cluster-announce-hostname "a b" => -ERR …
        "#,
    );
}

#[test]
fn the_bus_takes_tls() {
    let authority = Authority::new();
    let flags = ["--cluster-enabled", "yes", "--tls-cluster", "yes", "--cluster-port"];
    let nodes = [(); 2].map(|()| {
        let port = crate::support::free_port().to_string();
        (authority.server().args(flags).args([&port]).start(), port)
    });
    let [(first, bus), (second, _)] = &nodes;
    second.play(&format!("CLUSTER MEET 127.0.0.1 {} {bus} => OK", first.second_port));
    first.play(&format!(
        r#"CLUSTER SHARDS ~> […"port", {}, "tls-port", {}…"#,
        second.port, second.second_port
    ));
}

#[test]
fn the_redis_crate_keeps_writing_through_a_reshard() {
    const KEYS: usize = 40;
    let [source, target] = two_masters(&[]);
    let client = redis::cluster::ClusterClient::new([("127.0.0.1", source.port)]).unwrap();
    let (from, to) = (id(&source), id(&target));
    let reshard = || {
        let mut control = source.client();
        source.play("DBSIZE ~> 40");
        for slot in [3300, 7365] {
            target.play(&format!("CLUSTER SETSLOT {slot} IMPORTING {from} => OK"));
            source.play(&format!("CLUSTER SETSLOT {slot} MIGRATING {to} => OK"));
            while let Some(key) =
                control.call(&format!("CLUSTER GETKEYSINSLOT {slot} 1")).items().pop()
            {
                assert_eq!(
                    control.call(&format!("MIGRATE 127.0.0.1 {} {key} 0 60000", target.port)),
                    "OK"
                );
            }
            [&target, &source]
                .iter()
                .for_each(|node| node.play(&format!("CLUSTER SETSLOT {slot} NODE {to} => OK")));
        }
    };
    std::thread::scope(|scope| {
        let (mover, mut connection) = (scope.spawn(reshard), client.get_connection().unwrap());
        for round in 1.. {
            let is_last = mover.is_finished();
            for key in (0..KEYS).map(|number| format!("{{{}}}{number}", ["b", "c"][number % 2])) {
                assert_eq!(redis::cmd("INCR").arg(key).query(&mut connection), Ok(round));
            }
            if is_last {
                break;
            }
        }
    });
    target.play("DBSIZE => 40");
}

#[test]
fn a_replica_that_is_elected_during_a_full_sync_finishes_that_first() {
    let [master, other] = two_masters(&[]);
    let flags = ["--repl-diskless-load", "flushdb", "--cluster-manual-failover-timeout", "600000"];
    let replica = follow(node().args(flags).start(), &master, &other);
    master.play("DEBUG POPULATE 100 {b} 200000 => OK");
    master.play("CONFIG SET rdbcompression no rdb-key-save-delay 600000 => OK");
    // The election needs both votes, and one of them comes only once the old data is gone.
    other.signal(Signal::STOP);
    replica.play("CLUSTER FAILOVER FORCE => OK");
    master.play("DEBUG CHANGE-REPL-ID ; CLIENT KILL TYPE replica => OK ; 1");
    replica.client().wait_for_info("loading", 1);
    other.signal(Signal::CONT);
    replica.play(r#"CLUSTER INFO ~> "…auth-ack_received:2…""#);
    master.client().call("CONFIG SET rdb-key-save-delay 0");
    replica.client().wait_for_info("role", "master");
    replica.play("DBSIZE => 100");
}
