//! Sockets, and the limits on clients.

use std::net::{TcpListener, TcpStream};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;

use redis::Commands;

use crate::support::{Client, Server, each_server, free_port, wait_until};

#[test]
fn the_redis_crate_works_in_both_protocols() {
    each_server(&["--requirepass", "secret"], |server| {
        for protocol in ["resp2", "resp3"] {
            let url = format!("redis://:secret@127.0.0.1:{}/2?protocol={protocol}", server.port);
            let mut connection = redis::Client::open(url).unwrap().get_connection().unwrap();
            let () = connection.set_ex("k", 41, 100).unwrap();
            let (sum, missing): (i64, Option<String>) =
                redis::pipe().atomic().incr("k", 1).get("nothing").query(&mut connection).unwrap();
            assert_eq!((sum, missing), (42, None));
            assert_eq!(
                connection.scan().unwrap().collect::<Result<Vec<String>, _>>().unwrap(),
                ["k"]
            );
        }
    });
}

#[test]
fn a_unix_socket_serves_and_is_removed_at_exit() {
    each_server(&["--unixsocket", "s.sock", "--unixsocketperm", "600"], |server| {
        let path = server.dir().join("s.sock");
        assert_eq!(path.metadata().unwrap().permissions().mode() & 0o777, 0o600);
        let mut client = Client::new(UnixStream::connect(&path).unwrap());
        let line = client.call("CLIENT INFO").text();
        assert!(line.contains(" addr=s.sock:0 ") && line.contains(" flags=U "), "{line}");
        assert_eq!(client.call("SHUTDOWN NOSAVE"), "closed");
        assert!(server.wait_for_exit().success() && !path.exists());
    });
}

#[test]
fn addresses_and_port_change_live_or_not_at_all() {
    each_server(&[], |server| {
        let mut client = server.client();
        let taken = TcpListener::bind("127.0.0.1:0").unwrap();
        let refused =
            client.call(&format!("CONFIG SET hz 50 port {}", taken.local_addr().unwrap().port()));
        assert_eq!(
            refused,
            "-ERR CONFIG SET failed (possibly related to argument 'port') - Unable to listen on this port. Check server logs."
        );
        assert_eq!(server.client().call("CONFIG GET hz"), r#"["hz", "10"]"#);

        // Another test may take a port first.
        wait_until("a new port is free", || {
            server.port = free_port();
            client.call(&format!("CONFIG SET bind '127.0.0.1 -::1' port {}", server.port)) == "OK"
        });
        assert_eq!(server.client().call("PING"), "PONG");
        if TcpListener::bind("[::1]:0").is_ok() {
            let mut over_ipv6 = Client::new(TcpStream::connect(("::1", server.port)).unwrap());
            assert!(over_ipv6.call("CLIENT INFO").text().contains(" addr=[::1]:"));
        }
    });
}

#[test]
fn clients_beyond_maxclients_are_turned_away() {
    each_server(&["--maxclients", "2"], |server| {
        let (mut first, second, mut third) = (server.client(), server.client(), server.client());
        assert_eq!([third.read(), third.read()], ["-ERR max number of clients reached", "closed"]);
        assert_eq!(first.info("rejected_connections"), "1");
        drop(second);
        first.wait_for_info("connected_clients", 1);
        let mut fourth = server.client();
        assert_eq!(
            [
                fourth.call("PING"),
                first.call("CONFIG SET maxclients 3"),
                server.client().call("PING")
            ],
            ["PONG", "OK", "PONG"]
        );
    });
}

#[test]
fn idle_clients_time_out_but_subscribers_do_not() {
    each_server(&[], |server| {
        server.play(
            r#"
            @sub SUBSCRIBE news    => ["subscribe", "news", 1]
            @idle PING             => PONG
            CONFIG SET timeout 1   => OK
            @idle                  => closed
            @sub PING              => ["pong", ""]
        "#,
        );
    });
}

#[test]
fn a_pipeline_longer_than_every_buffer_finishes_before_it_is_read() {
    each_server(&[], |server| {
        let mut client = server.client();
        let value = "v".repeat(15_000);
        assert_eq!(client.call(&format!("SET k {value}")), "OK");
        // 90 MB of replies stall the client's commands, and 20 MB of input come after that.
        client.write("GET k\r\n".repeat(6000));
        (0..20).for_each(|_| client.send_args(&["SET", "filler", &"f".repeat(1_000_000)]));
        let mut observer = server.client();
        wait_until("the input piles up", || {
            let list = observer.call("CLIENT LIST ID 1").text();
            list.split(' ')
                .find_map(|field| field.strip_prefix("qbuf="))
                .unwrap()
                .parse::<usize>()
                .unwrap()
                > 20_000_000
        });
        assert_eq!(observer.call("EXISTS filler"), "0");
        (0..6000).for_each(|_| assert!(client.read().text() == value));
        (0..20).for_each(|_| assert_eq!(client.read(), "OK"));
    });
}

#[test]
fn a_client_that_does_not_read_is_dropped_at_its_output_limit() {
    for limit in ["normal 4mb 0 0", "normal 0 4mb 1"] {
        each_server(&["--client-output-buffer-limit", limit], |server| {
            let (mut reader, mut observer) = (server.client(), server.client());
            assert_eq!(observer.call("SETRANGE k 1000000 x"), "1000001");
            reader.write("GET k\r\n".repeat(60));
            observer.wait_for_info("client_output_buffer_limit_disconnections", 1);
            observer.wait_for_info("connected_clients", 1);
        });
    }
}

#[test]
fn running_out_of_descriptors_is_survived() {
    for threads in ["1", "4"] {
        // Descriptors that the server does not know of use up the room that it planned for clients.
        let hog =
            "ulimit -n 200; for fd in {20..150}; do eval \"exec $fd</dev/null\"; done; exec \"$@\"";
        let server = Server::builder()
            .through(&["bash", "-c", hog, "-"])
            .args(["--io-threads", threads])
            .start();
        let mut first = server.client();
        let mut crowd: Vec<_> = (0..90).map(|_| server.client()).collect();
        wait_until("accepting fails", || server.log().contains("Too many open files"));
        assert_eq!(first.call("PING"), "PONG");
        let mut last = crowd.pop().unwrap();
        drop(crowd);
        // Some systems reset a connection that could not be accepted, and others keep it waiting.
        last.send_unless_closed("PING");
        assert!(["PONG", "closed"].contains(&last.read().to_string().as_str()));
        assert_eq!(server.client().call("PING"), "PONG");
    }
}

#[test]
fn a_shutdown_delivers_the_replies_that_are_pending() {
    each_server(&[], |server| {
        let (mut reader, mut observer) = (server.client(), server.client());
        reader.send("SETRANGE k 20000000 x ; GET k ; SET done 1");
        wait_until("the commands have run", || observer.call("EXISTS done") == "1");
        server.signal(rustix::process::Signal::TERM);
        assert_eq!(observer.read(), "closed");
        assert_eq!((reader.read().int(), reader.read().text().len()), (20_000_001, 20_000_001));
        assert_eq!([reader.read(), reader.read()], ["OK", "closed"]);
        assert!(server.wait_for_exit().success());
    });
}
