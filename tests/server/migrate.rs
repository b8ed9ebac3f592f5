//! MIGRATE between two servers.

use std::net::TcpListener;

use crate::support::{Client, Server, each_server, free_port};

#[test]
fn keys_move_with_their_deadlines_and_stay_if_the_target_refuses() {
    each_server(&["--appendonly", "yes"], |source| {
        let target = Server::builder().args(["--requirepass", "pw"]).start();
        let to = format!("MIGRATE 127.0.0.1 {}", target.port);
        source.play(&format!(
            r#"
            SET k v EX 1000 ; RPUSH l a b ; SADD s x => OK ; 2 ; 1
            {to} missing 0 60000              => NOKEY
            {to} k 2 60000                    => -ERR Target instance replied with error: NOAUTH …
            {to} k 99 60000 COPY AUTH pw      => -ERR Target instance replied with error: ERR DB index…
            {to} k 2 60000 COPY AUTH pw       => OK
            {to} "" 2 60000 AUTH pw KEYS k l  => -ERR Target instance replied with error: BUSYKEY …
            MULTI ; {to} s 2 60000 AUTH2 default pw ; EXISTS s ; EXEC => OK ; QUEUED ; QUEUED ; [OK, 0]
            {to} k 2 60000 KEYS l             => -ERR When using MIGRATE KEYS option…
            MIGRATE 127.0.0.1 {} k 0 60000    => -IOERR error or timeout connecting to the client
            DEBUG LOADAOF ; KEYS *            => OK ; ["k"]
            INFO stats                        => "…migrate_cached_sockets:1…"
            "#,
            free_port()
        ));
        target.play(
            r#"AUTH pw ; SELECT 2 ; KEYS * ; PERSIST k => OK ; OK ; sorted ["k", "l", "s"] ; 1"#,
        );
    });
}

#[test]
fn only_writes_to_the_keys_under_way_wait() {
    each_server(&[], |source| {
        let target = TcpListener::bind("127.0.0.1:0").unwrap();
        let (mut mover, mut writer) = (source.client(), source.client());
        assert_eq!(mover.call("SET k 41"), "OK");
        mover.send(&format!("MIGRATE 127.0.0.1 {} k 0 60000", target.local_addr().unwrap().port()));
        let mut link = Client::new(target.accept().unwrap().0);
        let id = writer.call("CLIENT ID");
        writer.send("INCR k");
        source.play(&format!(
            r#"
            CLIENT LIST ID {id} ~> "…cmd=incr…"
            GET k ; SET other 1 => "41" ; OK
            "#
        ));
        link.write("+OK\r\n+OK\r\n");
        assert_eq!(mover.read(), "OK");
        assert_eq!(writer.read(), "1");
    });
}
