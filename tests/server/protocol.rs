//! Bytes on the wire, good and bad.

use std::net::Shutdown;

use crate::support::{Value, each_server, wait_until};

#[test]
fn requests_may_be_split_at_any_byte() {
    each_server(&[], |server| {
        let (mut client, mut observer) = (server.client(), server.client());
        for byte in b"*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$4\r\na\r\nb\r\n\r\n*0\r\n*-1\r\nappend k \"\\x21\"\nGET k\r\n" {
            client.write([*byte]);
            // The round trip gives the server time to read each byte alone.
            assert_eq!(observer.call("PING"), "PONG");
        }
        assert_eq!([client.read(), client.read(), client.read()], ["OK", "5", r#""a\r\nb!""#]);
    });
}

#[test]
fn a_malformed_request_closes_only_its_own_connection() {
    let long = |prefix: &str| format!("{prefix}{}", "1".repeat(70_000));
    let cases = [
        ("*x\r\n".into(), "invalid multibulk length"),
        ("*3000000000\r\n".into(), "invalid multibulk length"),
        ("*1\r\n+PING\r\n".into(), "expected '$', got '+'"),
        ("*1\r\n\r\n".into(), "expected '$', got ' '"),
        ("*1\r\n$-1\r\n".into(), "invalid bulk length"),
        ("*1\r\n$536870913\r\n".into(), "invalid bulk length"),
        ("*1\r\n$9223372036854775807\r\n".into(), "invalid bulk length"),
        ("GET \"k\r\n".into(), "unbalanced quotes in request"),
        (long(""), "too big inline request"),
        (long("*"), "too big mbulk count string"),
        (long("*1\r\n$"), "too big bulk count string"),
    ];
    each_server(&[], |server| {
        let mut bystander = server.client();
        for (request, error) in &cases {
            let mut client = server.client();
            client.write(format!("PING\r\n{request}"));
            assert_eq!(
                [client.read(), client.read(), client.read()],
                ["PONG", &format!("-ERR Protocol error: {error}"), "closed"]
            );
        }
        assert_eq!(bystander.call("PING"), "PONG");
    });
}

#[test]
fn an_http_request_is_dropped_before_its_body_runs() {
    each_server(&[], |server| {
        let mut poster = server.client();
        poster.write("POST / HTTP/1.1\r\nHost: x\r\n\r\nSET k v\r\n");
        assert_eq!(poster.read(), "closed");
        let mut putter = server.client();
        putter.write("PUT / HTTP/1.1\r\nHost: x\r\n\r\nSET k v\r\n");
        while putter.read() != "closed" {}
        assert_eq!(server.client().call("EXISTS k"), "0");
        assert!(server.log().contains("sent an HTTP request"));
    });
}

#[test]
fn declared_lengths_reserve_no_memory() {
    each_server(&[], |server| {
        let mut clients: Vec<_> = (0..20).map(|_| server.client()).collect();
        clients.iter_mut().for_each(|client| client.write("*2000000000\r\n$500000000\r\nx"));
        let mut observer = server.client();
        wait_until("all is read", || {
            observer.call("CLIENT LIST").text().matches(" qbuf=26 ").count() == 20
        });
        assert!(observer.info("used_memory").parse::<u64>().unwrap() < 20_000_000);
    });
}

#[test]
fn strangers_may_send_only_small_requests() {
    each_server(&["--requirepass", "secret"], |server| {
        let mut stranger = server.client();
        stranger.write("*2\r\n$4\r\nAUTH\r\n$16385\r\n");
        assert_eq!(
            [stranger.read(), stranger.read()],
            ["-ERR Protocol error: unauthenticated bulk length", "closed"]
        );
        let mut member = server.client();
        member.send(&format!("AUTH secret ; SET k {}", "x".repeat(100_000)));
        assert_eq!([member.read(), member.read()], ["OK", "OK"]);
    });
}

#[test]
fn input_is_bounded_by_the_query_buffer_limit() {
    each_server(&["--client-query-buffer-limit", "1mb"], |server| {
        let value = "x".repeat(600_000);
        for requests in [
            format!("MSET a {value} b {value}"),
            format!("MULTI ; SET a {value} ; SET b {value} ; EXEC"),
        ] {
            let mut client = server.client();
            client.send_unless_closed(&requests);
            while client.read() != "closed" {}
        }
        assert_eq!(server.client().call("DBSIZE"), "0");
    });
}

#[test]
fn large_values_come_back_whole_and_do_not_change_under_a_pending_reply() {
    each_server(&[], |server| {
        let mut client = server.client();
        for size in [16_383, 16_384, 65_536, 200_000, 9_000_000] {
            let value: Vec<_> = (0..size).map(|index| (index % 251) as u8).collect();
            client.send_args(&[&b"SET"[..], b"k", &value]);
            client.send("MGET k k ; SETRANGE k 0 changed ; GETRANGE k 0 6");
            assert_eq!(client.read(), "OK");
            assert!(
                client.read().items() == [Value::Bulk(value.clone()), Value::Bulk(value)],
                "{size} bytes"
            );
            assert_eq!([client.read(), client.read()], [&size.to_string(), "\"changed\""]);
        }
    });
}

#[test]
fn a_client_that_closes_its_end_still_gets_every_reply() {
    each_server(&[], |server| {
        let mut client = server.client();
        client.write("INCR n\r\n".repeat(5000) + "CONFIG SET hz 20\r\nGET n\r\nunfinished");
        client.socket().shutdown(Shutdown::Write).unwrap();
        (1..=5000).for_each(|count| assert_eq!(client.read().int(), count));
        assert_eq!([client.read(), client.read(), client.read()], ["OK", "\"5000\"", "closed"]);
    });
}
