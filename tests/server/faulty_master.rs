//! A replica whose master, played by the test, sends what it should not.

use std::net::TcpListener;

use crate::support::{Client, Server, Value, assert_mentions};

const ID: &str = "0123456789012345678901234567890123456789";

fn snapshot() -> Vec<u8> {
    let source = Server::builder().start();
    source.play("DEBUG POPULATE 2000 ; SAVE => OK ; OK");
    std::fs::read(source.dir().join("dump.rdb")).unwrap()
}

/// Points the replica at a new master, which goes as far as the announcement of a full sync.
fn meet(replica: &Server) -> (TcpListener, Client) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    replica.play(&format!("REPLICAOF 127.0.0.1 {} => OK", listener.local_addr().unwrap().port()));
    let link = greet(&listener);
    (listener, link)
}

fn greet(listener: &TcpListener) -> Client {
    let mut link = Client::new(listener.accept().unwrap().0);
    loop {
        let words: Vec<_> = link.read().items().iter().map(Value::text).collect();
        if words[0] == "PSYNC" {
            assert_ne!(words[1], ID, "it asks to go on from what it has refused");
            link.write(format!("+FULLRESYNC {ID} 0\r\n"));
            return link;
        }
        link.write("+OK\r\n");
    }
}

fn framed(snapshot: &[u8]) -> Vec<u8> {
    [format!("${}\r\n", snapshot.len()).as_bytes(), snapshot].concat()
}

fn await_close(link: &Client) {
    // A reset closes it as well.
    let outcome = std::io::copy(&mut link.socket(), &mut std::io::sink());
    assert!(!outcome.is_err_and(|error| error.kind() == std::io::ErrorKind::WouldBlock));
}

#[test]
fn a_full_sync_that_is_damaged_or_cut_short_leaves_the_old_data() {
    let good = snapshot();
    let mut flipped = good.clone();
    flipped[good.len() / 2] ^= 1;
    for load in ["disabled", "on-empty-db", "swapdb"] {
        let replica = Server::builder().args(["--repl-diskless-load", load]).start();
        replica.play("SET old 1 ; SAVE => OK ; OK");
        for sent in [&flipped, &good[..good.len() / 2]] {
            let (_listener, mut link) = meet(&replica);
            link.write([format!("${}\r\n", good.len()).as_bytes(), sent].concat());
            link.socket().shutdown(std::net::Shutdown::Write).unwrap();
            replica.play(
                r#"
                INFO replication ~> "…master_link_error:…"
                KEYS *           => ["old"]
                "#,
            );
        }
        replica.play("DEBUG RELOAD NOSAVE ; KEYS * => OK ; [\"old\"]");
    }
}

#[test]
fn only_a_sync_that_the_replica_refuses_is_followed_by_a_pause() {
    let good = snapshot();
    for load in ["disabled", "swapdb"] {
        let replica = Server::builder().args(["--repl-diskless-load", load]).start();
        let (listener, mut link) = meet(&replica);
        // Pauses that doubled from a second would outlast any test's patience.
        for cut in [0, 3, 20, 1000, 5000].repeat(2) {
            link.write(&framed(&good)[..cut]);
            link.socket().shutdown(std::net::Shutdown::Write).unwrap();
            link = greet(&listener);
        }
        assert!(!replica.log().contains("is tried in"));
        link.write(framed(b"REDIS0099"));
        link = greet(&listener);
        link.write(framed(b"REDIS0099"));
        await_close(&link);
        replica.play(r#"INFO replication ~> "…master_link_error:…RDB version 99…""#);
        assert_mentions(&replica.log(), &["is tried in 1 s", "is tried in 2 s"]);
    }
}

const BAD_COMMANDS: [&str; 3] =
    ["MULTI ; SET half 1 ; GRAPH.QUERY k $ 1 ; EXEC", "LPUSH key:1 x", "SHUTDOWN"];

#[test]
fn a_command_that_cannot_be_applied_closes_the_link_until_a_full_sync() {
    let good = framed(&snapshot());
    for bad in BAD_COMMANDS {
        let replica = Server::builder().start();
        let (listener, mut link) = meet(&replica);
        link.write(&good);
        link.send(&format!("SET before 1 ; {bad} ; SET after 1"));
        await_close(&link);
        replica.play(
            r#"
            INFO replication       => "…master_link_status:down…master_link_error:the master…"
            MGET before half after => ["1", nil, nil]
            "#,
        );
        link = greet(&listener);
        link.write(&good);
        link.send("SET healed 1");
        replica.play(r#"MGET before healed ~> [nil, "1"]"#);
        link.write("not a command\r\n");
        await_close(&link);
        replica.play(r#"INFO replication ~> "…master_link_error:…inline command…""#);
        assert_mentions(&replica.log(), &["CRITICAL", "is tried in 1 s", "is tried in 2 s"]);
    }
}

#[test]
fn a_setting_makes_the_replica_skip_such_a_command_or_end() {
    let good = framed(&snapshot());
    for (behavior, bad) in ["ignore", "panic", "panic-on-replicas"]
        .into_iter()
        .flat_map(|it| BAD_COMMANDS.map(|bad| (it, bad)))
    {
        let mut replica =
            Server::builder().args(["--propagation-error-behavior", behavior]).start();
        let (_listener, mut link) = meet(&replica);
        link.write(&good);
        link.send(&format!("{bad} ; SET after 1"));
        if behavior == "ignore" {
            replica.play(r#"MGET half after ~> [nil, "1"]"#);
            link.send("MULTI ; SELECT 1 ; FROB ; EXEC ; MSET in 1 after 2 ; MOVE in 0");
            replica.play(r#"MGET in after ~> ["1", "1"]"#);
            assert_mentions(&replica.log(), &["CRITICAL"]);
        } else {
            assert!(!replica.wait_for_exit().success());
            assert_mentions(&replica.log(), &["propagation-error-behavior"]);
        }
    }
}

#[test]
fn clients_get_the_old_data_during_a_sync_until_it_has_to_go() {
    let good = framed(&snapshot());
    let (most, rest) = good.split_at(good.len() - 100);
    for load in ["disabled", "on-empty-db", "swapdb"] {
        let replica = Server::builder().args(["--repl-diskless-load", load]).start();
        replica.play("SET old 1 => OK");
        let (_listener, mut link) = meet(&replica);
        link.write(most);
        let is_aside = u8::from(load == "swapdb");
        replica.play(&format!(
            r#"
            INFO             ~> "…async_loading:{is_aside}…master_sync_in_progress:1…"
            GET old ; DBSIZE => "1" ; 1
            "#
        ));
        link.write(rest);
        replica.play("DBSIZE ~> 2000 \n GET old => nil");
    }
    let replica = Server::builder().args(["--key-load-delay", "200000"]).start();
    let (_listener, mut link) = meet(&replica);
    link.write(&good);
    replica.play("DBSIZE ~> -LOADING…");
}

#[test]
fn a_snapshot_that_cannot_be_stored_leaves_the_old_data() {
    let outer = tempfile::TempDir::new().unwrap();
    let replica = Server::builder().args(["--dir".as_ref(), outer.path()]).start();
    replica.play("SET old 1 => OK");
    drop(outer);
    let (_listener, mut link) = meet(&replica);
    link.write("$1000\r\n");
    replica.play(
        r#"
        INFO replication ~> "…master_link_error:…No such file…"
        KEYS *           => ["old"]
        "#,
    );
}

#[test]
fn a_writable_replica_only_logs_a_command_that_fails() {
    let replica = Server::builder().args(["--replica-read-only", "no"]).start();
    let (_listener, mut link) = meet(&replica);
    link.write(framed(&snapshot()));
    link.send("LPUSH key:1 x ; SET after 1");
    replica.play(r#"GET after ~> "1""#);
    assert_mentions(&replica.log(), &["differs from its master"]);
}

#[test]
fn a_master_that_falls_silent_is_given_up_at_any_stage() {
    let good = framed(&snapshot());
    let replica = Server::builder().args(["--repl-timeout", "1"]).start();
    let (listener, mut link) = meet(&replica);
    for sent in [0, 1000, good.len()] {
        link.write(&good[..sent]);
        await_close(&link);
        if sent < good.len() {
            link = greet(&listener);
        }
    }
    replica.play("DBSIZE => 2000");
}

#[test]
fn info_shows_the_memory_that_a_snapshot_says_its_writer_used() {
    let mut file = b"REDIS0011\xfa\x08used-mem\x071234567".to_vec();
    (0..=255).for_each(|key| file.extend([0, 1, key, 0]));
    file.extend(b"\xff\0\0\0\0\0\0\0\0");
    let slow = || Server::builder().args(["--key-load-delay", "200000"]);
    let (started, replica) = (slow().data("dump.rdb", &file).start_loading(), slow().start());
    let (_listener, mut link) = meet(&replica);
    link.write(framed(&file));
    for server in [started, replica] {
        server.play(r#"INFO persistence ~> "…loading_rdb_used_mem:1234567\r\n…""#);
    }
}

#[test]
fn a_replica_that_cannot_log_a_full_sync_takes_no_writes_once_promoted() {
    let replica = Server::builder().args(["--appendonly", "yes"]).start();
    let obstacle = replica.dir().join("appendonlydir/temp-appendonly.aof.base");
    std::fs::create_dir(&obstacle).unwrap();
    let (_listener, mut link) = meet(&replica);
    link.write(framed(&snapshot()));
    replica.play("PING ~> -MISCONF… \n REPLICAOF NO ONE ; SET k v => OK ; -MISCONF…");
    std::fs::remove_dir(&obstacle).unwrap();
    replica.play("SET k v ~> OK");
}

#[test]
fn a_comparison_with_xx_is_taken_from_a_master_as_redis_passes_it_on() {
    let replica = Server::builder().start();
    replica.play("SET k new IFEQ old XX => -ERR syntax error");
    let (_listener, mut link) = meet(&replica);
    link.write(framed(&snapshot()));
    link.send("SET k old ; SET k new IFEQ old XX");
    replica.play(r#"GET k ~> "new""#);
}
