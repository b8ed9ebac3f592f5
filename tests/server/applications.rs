//! Behaviour that particular libraries rely on.

use crate::support::{check, each_server};

#[test]
fn bullmq_gets_every_reply_before_quit_closes() {
    each_server(&[], |server| {
        let mut client = server.client();
        client.send(&format!("{}QUIT ; PING", "INCR n ; ".repeat(20_000)));
        (1..=20_000).for_each(|count| assert_eq!(client.read().int(), count));
        assert_eq!([client.read(), client.read()], ["OK", "closed"]);
    });
}

#[test]
fn bull_gets_earlier_replies_at_once_and_one_pop_for_each_push() {
    check(
        r#"
        @w SET a 1 ; PING ; BLPOP q 0 ; BLPOP q 0   => OK ; PONG
        EVAL "return redis.call('rpush', 'q', 'x')" 0 => 1
        @w                                          => ["q", "x"]
        INFO clients                                ~> "…blocked_clients:1…"
        RPUSH q y                                   => 1
        @w                                          => ["q", "y"]
    "#,
    );
}

#[test]
fn go_redis_recognises_an_unknown_script() {
    check("EVALSHA ffffffffffffffffffffffffffffffffffffffff 0 => -NOSCRIPT …");
}

#[test]
fn sidekiq_sets_long_expiries_and_reads_info() {
    check(
        r#"
        SET k v ; EXPIRE k 157680000 => OK ; 1
        INFO => "…Server\r\nredis_version:8.10.0\r\ntroupe_version:…maxmemory_policy:noeviction\r\n…"
    "#,
    );
}

#[test]
fn celery_publishes_inside_a_transaction() {
    check(
        r#"
        @s SUBSCRIBE result                                   => ["subscribe", "result", 1]
        MULTI ; SETEX result 60 v ; PUBLISH result v ; EXEC   => OK ; QUEUED ; QUEUED ; [OK, 1]
        @s                                                    => ["message", "result", "v"]
    "#,
    );
}

#[test]
fn rq_finds_every_field_on_every_line_of_client_list() {
    let expected = "id addr laddr fd name age idle flags db sub psub ssub multi watch qbuf qbuf-free argv-mem multi-mem \
                    rbs rbp obl oll omem tot-mem events cmd user redir resp lib-name lib-ver io-thread \
                    tot-net-in tot-net-out tot-cmds capa";
    each_server(&[], |server| {
        let _silent = server.client();
        let list = server.client().call("CLIENT LIST").text();
        let names = |line: &str| {
            line.split(' ')
                .map(|field| field.split_once('=').unwrap().0)
                .collect::<Vec<_>>()
                .join(" ")
        };
        assert_eq!(list.lines().map(names).collect::<Vec<_>>(), [expected; 2]);
    });
}

#[test]
fn redis_exporter_reads_the_keyspace_fields_in_order() {
    check(
        r##"SET k v ; INFO keyspace => OK ; "# Keyspace\r\ndb0:keys=1,expires=0,avg_ttl=0,subexpiry=0\r\n""##,
    );
}

#[test]
fn node_redis_keeps_its_subscribed_connection_after_a_refused_command() {
    check(
        r#"
        SUBSCRIBE c   => ["subscribe", "c", 1]
        PUBLISH c x   => -ERR Can't execute 'publish': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are allowed in this context
        PING          => ["pong", ""]
    "#,
    );
}
