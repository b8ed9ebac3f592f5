//! Attempts to break the promises of docs/limits.md that no other file tries.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};

use rustix::process::Signal;

use crate::support::{
    Client, PATIENCE, Server, Value, assert_mentions, check, check_with, each_server, wait_until,
};

fn number(client: &mut Client, field: &str) -> u64 {
    client.info(field).parse().unwrap()
}

/// Sends `head`, and then each word so many times.
#[cfg(target_os = "linux")]
fn call_repeating(client: &mut Client, head: &str, words: &[(&str, usize)]) -> Value {
    let repeated = words.iter().flat_map(|(word, times)| std::iter::repeat_n(*word, *times));
    client.send_args(&head.split(' ').chain(repeated).collect::<Vec<_>>());
    client.read()
}

#[cfg(target_os = "linux")]
#[test]
fn no_reply_or_script_aborts_a_server_under_ulimit() {
    const TOO_LARGE: &str = "reply is larger than the limit";
    for (limit, threads) in [("-v", "4"), ("-d", "1")] {
        let script = format!("ulimit {limit} 300000 && exec \"$@\"");
        let builder = Server::builder().through(&["sh", "-c", &script, "sh"]);
        let server = builder.args(["--io-threads", threads, "--save", ""]).start();
        let (mut client, value) = (server.client(), "v".repeat(15_000));
        assert!((1..200 << 20).contains(&number(&mut client, "maxmemory")));
        client.call(&format!("CLIENT SETNAME {value}"));
        for command in ["SET k", "HSET h f", "XADD s 1 f"] {
            client.call(&format!("{command} {value}"));
        }
        client.call("XGROUP CREATE s g 0");
        client.call("XREADGROUP GROUP g c STREAMS s >");

        // The second time, the data is at `maxmemory`.
        for _ in 0..2 {
            for (head, words) in [
                ("MGET", &[("k", 50_000)][..]),
                ("HGETEX h PERSIST FIELDS 50000", &[("f", 50_000)]),
                ("XCLAIM s g c 0", &[("1", 50_000)]),
                ("XREADGROUP GROUP g c STREAMS", &[("s", 50_000), ("0", 50_000)]),
                ("CLIENT LIST ID", &[("1", 50_000)]),
                ("HRANDFIELD h -50000 WITHVALUES", &[]),
            ] {
                assert_mentions(
                    &call_repeating(&mut client, head, words).to_string(),
                    &[TOO_LARGE],
                );
            }
            for script in [
                "local t = {} for i = 1, 1e6 do t[i] = redis.call('GET', 'k') .. i end",
                "local s = 'x' while true do s = s .. s end",
                "local t, v = {}, redis.call('GET', 'k') for i = 1, 5e4 do t[i] = v end return t",
            ] {
                client.send_args(&["EVAL_RO", script, "0"]);
                assert!(matches!(client.read(), Value::Error(_)), "{script}");
            }

            // Each of these fits alone.
            let mut others: Vec<_> = (0..8).map(|_| server.client()).collect();
            for other in &mut others {
                other.send("HRANDFIELD h -150 WITHVALUES");
            }
            others.iter_mut().for_each(|other| assert_eq!(other.read().items().len(), 300));
            client.call("MULTI");
            (0..300).for_each(|_| _ = client.call("HRANDFIELD h -150 WITHVALUES"));
            let replies = client.call("EXEC").items();
            assert!(matches!(replies[..], [Value::Aggregate(..), .., Value::Error(_)]));

            let mut fills = (0..).map(|n| client.call(&format!("SETRANGE fill:{n} 100000 x")));
            assert_mentions(
                &fills.find(|reply| *reply != "100001").unwrap().to_string(),
                &["-OOM"],
            );
        }
    }
}

fn connect(port: u16) -> TcpStream {
    let stream = TcpStream::connect(("127.0.0.1", port)).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream
}

/// What comes until the server closes the connection.
#[track_caller]
fn rest_of(mut stream: &TcpStream) -> String {
    let mut bytes = Vec::new();
    if let Err(error) = stream.read_to_end(&mut bytes) {
        assert_eq!(error.kind(), std::io::ErrorKind::ConnectionReset);
    }
    String::from_utf8_lossy(&bytes).into()
}

#[test]
fn a_request_past_a_limit_is_a_protocol_error() {
    let flags = ["--requirepass", "secret", "--proto-max-bulk-len", "8gb"];
    let server = Server::builder().args(flags).start();
    for (request, fault) in [
        ("*11\r\n", "unauthenticated multibulk length"),
        ("AUTH secret\r\n*1\r\n$4294967290\r\n", "invalid bulk length"),
        ("AUTH secret\r\n*2147483648\r\n", "invalid multibulk length"),
        (&"a".repeat(65_537), "too big inline request"),
        (&format!("*{}", "1".repeat(65_537)), "too big mbulk count"),
    ] {
        let mut stream = connect(server.port);
        stream.write_all(request.as_bytes()).unwrap();
        assert_mentions(&rest_of(&stream), &[fault]);
    }
}

#[test]
fn a_stranger_who_does_not_read_is_closed() {
    each_server(&["--requirepass", "secret"], |server| {
        let (mut stranger, requests) = (connect(server.port), "PING\r\n".repeat(1000));
        wait_until("it is closed", || stranger.write_all(requests.as_bytes()).is_err());
        server.play(r#"AUTH secret ; INFO stats => OK ; "…client_output_buffer_limit_disconnections:1\r\n…""#);
    });
}

#[test]
fn settings_past_their_limits_are_refused() {
    let addresses = ["127.0.0.1"; 17].join(" ");
    check(&format!(
        r#"
        CONFIG SET io-threads 129   => -ERR CONFIG SET failed…128…
        CONFIG SET bind "{addresses}" => -ERR CONFIG SET failed…Too many bind addresses…
        CONFIG SET bind "127.0.0.1 -a'b'" => -ERR CONFIG SET failed…a quote or a #…
        CONFIG SET bind "127.0.0.1 #a"    => -ERR CONFIG SET failed…a quote or a #…
        "#
    ));
    let (log, _) = Server::builder().args(["--databases", "1048577"]).refusal();
    assert_mentions(&log, &["databases", "1048576"]);
}

#[test]
fn maxmemory_clients_is_never_too_low_for_raising_it() {
    let name = "n".repeat(60_000);
    check_with(
        &["--maxmemory-clients", "1"],
        &format!(
            r#"MULTI ; EXISTS {name} ; EXEC ; CONFIG SET maxmemory-clients 0 => OK ; QUEUED ; [0] ; OK"#
        ),
    );
}

#[test]
fn the_logs_of_errors_and_refusals_keep_only_so_much() {
    let server = Server::builder().start();
    let mut client = server.client();
    for n in 0..200 {
        client.call(&format!("EVAL \"return {{err='E{n} x'}}\" 0"));
    }
    assert_eq!(client.call("INFO errorstats").text().matches("errorstat_").count(), 128);
    assert_eq!(client.info("total_error_replies"), "200");

    client.call("ACL SETUSER u on nopass +@all");
    client.call("AUTH u p");
    (0..200).for_each(|n| _ = client.call(&format!("GET {n}{}", "k".repeat(5000))));
    let objects: Vec<_> = client
        .call("ACL LOG 1000")
        .items()
        .into_iter()
        .map(|entry| entry.items()[7].text())
        .collect();
    assert_eq!((objects.len(), &objects[0][..4], &objects[127][..3]), (128, "199k", "72k"));
    assert!(objects.iter().all(|object| object.len() <= 1024));
}

#[test]
fn a_scripts_limits_lie_where_they_are_said_to() {
    let nested = "local t = 1 for _ = 1, ARGV[1] do t = {t} end";
    let depth = "local n = 0 while type(t) == 'table' do n, t = n + 1, t[1] end return {n, t}";
    let calls = "local function f(n) return n == 0 and 0 or 1 + f(n - 1) end return f(ARGV[1] + 0)";
    check(&format!(
        r##"
        EVAL "{calls}" 0 16000 => 16000
        EVAL "{calls}" 0 16384 => -ERR …stack overflow…
        EVAL "return select('#', unpack({{}}, 1, 7900))" 0 => 7900
        EVAL "return unpack({{}}, 1, 8001)" 0 => -ERR …too many results…
        EVAL "{nested} t = cmsgpack.unpack(cmsgpack.pack(t)) {depth}" 0 16 => [16, 1]
        EVAL "{nested} t = cmsgpack.unpack(cmsgpack.pack(t)) {depth}" 0 17 => [16]
        EVAL "{nested} t = cjson.decode(cjson.encode(t)) {depth}" 0 1000 => [1000, 1]
        EVAL "{nested} cjson.encode(t)" 0 1001 => -ERR …excessive nesting…
        EVAL "cjson.decode(('['):rep(1001) .. (']'):rep(1001))" 0 => -ERR …too many nested…
        "##
    ));
    let server = Server::builder().start();
    let mut client = server.client();
    for (levels, innermost) in [(1000, ":1\r\n"), (1001, "-ERR reached lua stack limit\r\n")] {
        let mut stream = connect(server.port);
        write!(stream, "EVAL \"{nested} return t\" 0 {levels}\r\nQUIT\r\n").unwrap();
        assert_eq!(
            rest_of(&stream).strip_prefix(&"*1\r\n".repeat(1000)),
            Some(&*format!("{innermost}+OK\r\n"))
        );
    }
    let library =
        "#!lua name=l\nfor i = 1, 10001 do redis.register_function('f' .. i, function() end) end";
    // On a busy machine, the limit on its time may come first.
    wait_until("the library is refused for its size", || {
        client.send_args(&["FUNCTION", "LOAD", library]);
        client.read().to_string().contains("more functions than the limit allows")
    });
}

/// These wait side by side, as the longest takes 30 seconds.
#[test]
fn connections_that_do_nothing_are_limited_in_number_and_time() {
    let server = Server::builder().second_port("--metrics-port").start();
    let (mut admin, mut deaf) = (server.client(), server.client());
    admin.call("SETRANGE big 50000000 x");
    deaf.send("GET big ; QUIT");
    wait_until("it is closing", || admin.info("connections").contains("draining=1"));

    let targets: Vec<_> = (0..70).map(|_| TcpListener::bind("127.0.0.1:0").unwrap()).collect();
    admin.call("SET k v");
    for target in targets {
        admin.send(&format!(
            "MIGRATE 127.0.0.1 {} k 0 60000 COPY",
            target.local_addr().unwrap().port()
        ));
        let mut link = Client::new(target.accept().unwrap().0);
        for _ in ["SELECT", "RESTORE"] {
            link.read();
            link.write("+OK\r\n");
        }
        assert_eq!(admin.read(), "OK");
    }
    assert!((1..=64).contains(&number(&mut admin, "migrate_cached_sockets")));

    let silent: Vec<_> = (0..32).map(|_| connect(server.second_port)).collect();
    let answer = || {
        let mut stream = connect(server.second_port);
        _ = write!(stream, "GET /healthz HTTP/1.1\r\n\r\n");
        rest_of(&stream)
    };
    assert_eq!(answer(), "");
    silent.iter().for_each(|stream| assert_eq!(rest_of(stream), ""));
    assert_mentions(&answer(), &["200 OK"]);
    let mut long = connect(server.second_port);
    write!(long, "GET /{}", "x".repeat(8192 - 5)).unwrap();
    assert!(rest_of(&long).starts_with("HTTP/1.1 400"));

    admin.wait_for_info("migrate_cached_sockets", 0);
    wait_until("its replies are dropped", || admin.info("connections").contains("draining=0"));
}

fn cluster_node(flags: &[&str]) -> Server {
    let builder =
        Server::builder().args(["--cluster-enabled", "yes", "--cluster-node-timeout", "600000"]);
    builder.args(flags).second_port("--cluster-port").start()
}

#[test]
fn a_link_of_the_bus_is_closed_for_a_huge_packet_or_for_too_many_unsent() {
    let (node, stopped) =
        (cluster_node(&["--cluster-link-sendbuf-limit", "1mb"]), cluster_node(&[]));
    let mut link = connect(node.second_port);
    link.write_all(
        &[&b"RCmb"[..], &((8u32 << 20) + 1).to_be_bytes(), &[0, 1, 0, 0, 0, 0, 0, 0]].concat(),
    )
    .unwrap();
    assert_eq!(rest_of(&link), "");
    wait_until("it says why", || node.log().contains("its length cannot be right"));

    let (mut client, id) = (node.client(), stopped.client().call("CLUSTER MYID").text());
    client.call(&format!("CLUSTER MEET 127.0.0.1 {} {}", stopped.port, stopped.second_port));
    wait_until("they have met", || client.call("CLUSTER NODES").text().contains(&id));
    stopped.signal(Signal::STOP);
    let publish = format!("PUBLISH c {}", "m".repeat(100_000));
    wait_until("the link is closed", || {
        client.call(&publish);
        !client.call("CLUSTER INFO").text().contains("total_cluster_links_buffer_limit_exceeded:0")
    });
}

#[cfg(target_os = "linux")]
#[test]
fn the_bus_takes_only_so_many_connections() {
    use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

    let Rlimit { current, maximum } = getrlimit(Resource::Nofile);
    if maximum.is_some_and(|files| files < 12_000) {
        return eprintln!("Skipped: this needs 12,000 open files.");
    }
    setrlimit(Resource::Nofile, Rlimit { current: current.max(Some(12_000)), maximum }).unwrap();
    let node = cluster_node(&[]);
    let mut client = node.client();
    let mut links = Vec::new();
    for open in (1..=64).map(|round| round * 128) {
        links.resize_with(open, || connect(node.second_port));
        let files = || std::fs::read_dir(format!("/proc/{}/fd", node.pid())).unwrap().count();
        // A full queue of connections would make the next one wait a second.
        wait_until("they are accepted", || files() > open);
    }
    assert_eq!(rest_of(&connect(node.second_port)), "");
    links[8191].set_nonblocking(true).unwrap();
    assert_eq!(links[8191].read(&mut [0]).unwrap_err().kind(), std::io::ErrorKind::WouldBlock);
    assert_eq!(client.call("PING"), "PONG");
}
