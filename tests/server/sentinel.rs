//! Sentinel mode: its commands here, and its file and its failovers in the folder.

mod failover;
mod file;

use std::collections::HashMap;
use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::path::Path;

use troupe_engine::commands::{Command, all, sentinel_table};

use crate::support::{Builder, Client, Server, Value, assert_mentions, wait_until};

const FILE: &str = "sentinel.conf";
/// Nothing listens on port 0, and no connection to it is tried.
const IDLE: &str =
    "sentinel monitor shop 127.0.0.1 0 2\nsentinel down-after-milliseconds shop 3600000\n";

fn builder(text: &str) -> Builder {
    Server::builder().data(FILE, text).file(Path::new(FILE)).args(["--sentinel"])
}

fn saved(sentinel: &Server) -> String {
    fs::read_to_string(sentinel.dir().join(FILE)).unwrap()
}

fn fields(reply: Value) -> HashMap<String, String> {
    reply.items().chunks(2).map(|pair| (pair[0].text(), pair[1].text())).collect()
}

fn master(client: &mut Client) -> HashMap<String, String> {
    fields(client.call("SENTINEL MASTER shop"))
}

#[test]
fn only_a_sentinels_commands_exist_there_and_nowhere_else() {
    const FAMILIES: &str = "acl auth client command hello info ping psubscribe publish punsubscribe role sentinel shutdown subscribe unsubscribe";
    const LEFT_OUT: [&str; 3] = ["client|capa", "client|import-source", "client|no-touch"];
    let (sentinel, table) = (builder("").start(), sentinel_table());
    let mut client = sentinel.client();
    assert_eq!(table.iter().map(|command| command.name).collect::<Vec<_>>().join(" "), FAMILIES);
    let listed: Vec<_> = client.call("COMMAND LIST").items().iter().map(Value::text).collect();
    for command in all().iter().flat_map(Command::with_subcommands) {
        let exists = FAMILIES.split(' ').any(|name| name == command.family_name())
            && !LEFT_OUT.contains(&command.name);
        assert_eq!(listed.iter().any(|name| name == command.name), exists, "{}", command.name);
        if !exists {
            let args = " 0".repeat(command.arity.unsigned_abs() as usize - command.first_argument);
            let reply = client.call(&(command.title() + &args)).to_string();
            assert!(reply.starts_with("-ERR unknown "), "{}: {reply}", command.name);
        }
    }
    Server::builder().start().play("SENTINEL MASTERS => -ERR unknown command…");
}

#[test]
fn every_subcommand_needs_a_login_and_its_permission() {
    let sentinel =
        builder(&format!("{IDLE}requirepass pw\nuser app on >pw +sentinel|myid")).start();
    let (mut stranger, mut app) = (sentinel.client(), sentinel.client());
    app.call("AUTH app pw");
    let table = sentinel_table();
    for command in &table.iter().find(|command| command.name == "sentinel").unwrap().subcommands {
        let request = command.title() + &" shop".repeat(command.arity.unsigned_abs() as usize - 2);
        assert!(stranger.call(&request).to_string().starts_with("-NOAUTH"), "{request}");
        let is_refused = app.call(&request).to_string().starts_with("-NOPERM");
        assert_eq!(is_refused, command.name != "sentinel|myid", "{request}");
    }
}

#[test]
fn masters_are_added_changed_and_removed() {
    for threads in ["1", "4"] {
        builder("").args(["--io-threads", threads]).start().play(r#"
            @events PSUBSCRIBE *monitor +set            => ["psubscribe", "*monitor", 1] ; ["psubscribe", "+set", 2]
            SENTINEL MONITOR shop 127.0.0.1 0 2 ; PING  => OK ; PONG
            @events => ["pmessage", "*monitor", "+monitor", "master shop 127.0.0.1 0 quorum 2"]
            SENTINEL MONITOR shop 127.0.0.1 0 2         => -ERR Duplicate master name.
            SENTINEL MONITOR other localhost 0 2        => -ERR Invalid IP address or hostname specified…
            SENTINEL MONITOR other ::1 70000 2          => -ERR Invalid port number.
            SENTINEL MONITOR other ::1 0 0              => -ERR Quorum must be 1 or greater.
            SENTINEL MONITOR other ::1 0 2147483648     => -ERR Invalid quorum
            SENTINEL MONITOR "a\nb" ::1 0 1             => -ERR A master's name must be…
            ROLE                                        => ["sentinel", ["shop"]]
            HELLO                                       => […"mode", "sentinel"…]
            SENTINEL GET-MASTER-ADDR-BY-NAME shop       => ["127.0.0.1", "0"]
            SENTINEL GET-PRIMARY-ADDR-BY-NAME other     => nil[]
            SENTINEL REPLICAS other                     => -ERR No such master with that name
            SENTINEL SET shop auth-pass hush            => OK
            @events => ["pmessage", "+set", "+set", "master shop 127.0.0.1 0 auth-pass ******"]
            SENTINEL SET shop quorum 1 parallel-syncs 0 => -ERR Invalid argument '0' for SENTINEL SET 'parallel-syncs'
            SENTINEL SET shop quorum 1 colour           => -ERR Unknown option or number of arguments for SENTINEL SET 'colour'
            SENTINEL SET shop notification-script /bin/sh => -ERR Reconfiguration of scripts path is denied…
            SENTINEL CONFIG SET deny-scripts-reconfig no  => -ERR Invalid argument…
            SENTINEL MASTERS                            => [["name", "shop", …"flags", "master,disconnected", …"quorum", "2", …]]
            SENTINEL CKQUORUM shop                      => -NOQUORUM 1 usable Sentinels. Not enough…
            SENTINEL FAILOVER shop                      => -NOGOODSLAVE…
            SENTINEL FAILOVER shop SOON                 => -ERR Unknown failover option specified
            SENTINEL INFO-CACHE shop other              => ["shop", [[0, nil]]]
            SENTINEL RESET s*                           => 1
            SENTINEL REMOVE shop ; SENTINEL MASTERS     => OK ; []
            @events => ["pmessage", "*monitor", "-monitor", "master shop 127.0.0.1 0"]
        "#);
    }
}

#[test]
fn global_options_and_timers_change_all_at_once_or_not_at_all() {
    builder("").start().play(r#"
        SENTINEL CONFIG SET announce-port 1 announce-ip     => -ERR Missing argument 'announce-ip' value
        SENTINEL CONFIG SET announce-port 1 loglevel loud   => -ERR Invalid value 'loud' to SENTINEL CONFIG SET 'loglevel'
        SENTINEL CONFIG SET announce-port 1 announce-port 2 => -ERR Duplicate argument…
        SENTINEL CONFIG GET *port announce-port log*        => ["announce-port", "0", "loglevel", "notice"]
        SENTINEL CONFIG SET resolve-hostnames yes           => OK
        SENTINEL MONITOR shop localhost 0 1                 => OK
        SENTINEL GET-MASTER-ADDR-BY-NAME shop               ~> ["127.0.0.1", "0"]
        SENTINEL CONFIG SET announce-hostnames yes          => OK
        SENTINEL GET-MASTER-ADDR-BY-NAME shop               => ["localhost", "0"]
        SENTINEL CONFIG SET resolve-hostnames no            => OK
        SENTINEL GET-MASTER-ADDR-BY-NAME shop               => ["127.0.0.1", "0"]
        SENTINEL DEBUG info-period 5 ping-period 0          => -ERR Invalid argument '0' for SENTINEL DEBUG 'ping-period'
        SENTINEL DEBUG ping-period 7                        => OK
        SENTINEL DEBUG                                      => ["INFO-PERIOD", "10000", "PING-PERIOD", "7", …]
    "#);
}

#[test]
fn a_hello_brings_a_peer_and_only_a_newer_configuration() {
    builder(IDLE).start().play(r#"
        PUBLISH news x                                            => -ERR Only HELLO messages…
        PUBLISH __sentinel__:hello ::1,0,abc,9,shop,::1           => 1
        PUBLISH __sentinel__:hello ::1,0,abc,9,other,::1,0,9      => 1
        SENTINEL SENTINELS shop                                   => []
        PUBLISH __sentinel__:hello ::1,0,abc,9,shop,::1,0,5       => 1
        SENTINEL SENTINELS shop                                   => [["name", "abc", "ip", "::1", …]]
        PUBLISH __sentinel__:hello ::1,0,abc,9,shop,127.0.0.1,0,4 => 1
        SENTINEL GET-MASTER-ADDR-BY-NAME shop                     => ["::1", "0"]
        SENTINEL REPLICAS shop                                    => [["name", "127.0.0.1:0", …]]
        SENTINEL IS-MASTER-DOWN-BY-ADDR ::1 0 8 abc               => [0, "*", 0]
        SENTINEL IS-MASTER-DOWN-BY-ADDR ::1 0 9 abc               => [0, "abc", 9]
        SENTINEL IS-PRIMARY-DOWN-BY-ADDR ::1 0 9 def              => [0, "abc", 9]
    "#);
}

#[test]
fn info_and_the_metrics_show_the_masters_and_the_actor() {
    let sentinel = builder(&IDLE.replace("shop", r#"'a"b'"#)).second_port("--metrics-port").start();
    let info = sentinel.client().call("INFO").text();
    let line = "master0:name=a\"b,status=ok,address=127.0.0.1:0,slaves=0,sentinels=1";
    assert_mentions(
        &info,
        &["redis_mode:sentinel", "\nsentinel:messages=", "sentinel_tilt:0", line],
    );
    assert!(!info.contains("# Keyspace") && !info.contains("role:"));
    wait_until("the metrics have the master", || {
        let (mut stream, mut page) =
            (TcpStream::connect(("127.0.0.1", sentinel.second_port)).unwrap(), String::new());
        stream.write_all(b"GET /metrics HTTP/1.1\r\n\r\n").unwrap();
        stream.read_to_string(&mut page).unwrap();
        page.contains("troupe_sentinel_master_ok{master=\"a\\\"b\"} 1\n")
            && page.contains("{actor=\"sentinel\"}")
    });
}
