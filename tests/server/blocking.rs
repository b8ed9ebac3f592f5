use std::net::Shutdown;

use crate::support::{Client, Server, check, each_server};

/// A new client that is blocked in `command`, and its id.
fn blocked(server: &Server, command: &str) -> (Client, i64) {
    let (mut observer, mut client) = (server.client(), server.client());
    let (before, id) = (observer.info("blocked_clients"), client.call("CLIENT ID").int());
    client.send(command);
    observer.wait_for_info("blocked_clients", before.parse::<u32>().unwrap() + 1);
    (client, id)
}

#[test]
fn first_come_first_served() {
    check(
        r#"
        @a BLPOP other q q 0          => blocks
        @b BLMPOP 0 1 q RIGHT COUNT 2 => blocks
        @c BRPOP q 0                  => blocks
        @d BLPOP q 0                  => blocks
        RPUSH q 1 2 3 4 ; LLEN q      => 4 ; 0
        @a                            => ["q", "1"]
        @b                            => ["q", ["4", "3"]]
        @c                            => ["q", "2"]
        @a BLPOP q 0                  => blocks
        RPUSH q 5 ; RPUSH q 6         => 1 ; 1
        @d                            => ["q", "5"]
        @a                            => ["q", "6"]
        RPUSH other x ; LLEN other    => 1 ; 1
        INFO clients                  => "…blocked_clients:0…total_blocking_keys:0…"
    "#,
    );
}

#[test]
fn timeouts() {
    check(
        r#"
        @long BLPOP q 1000             => blocks
        BLPOP q 0.01 ; PING            => nil[] ; PONG
        BLMPOP 0.0001 1 q LEFT         => nil[]
        BLMOVE q r LEFT LEFT 0.01      => nil[]
        BLPOP q -1                     => -ERR timeout is negative
        BLPOP q soon                   => -ERR timeout is not a float or out of range
        BLPOP q 1e30                   => -ERR timeout is out of range
        @far BLPOP q 9000000000000000  => blocks
        HELLO 3 ; BRPOPLPUSH q r 0.01  => {…} ; nil
        RPUSH q a b                    => 2
        @long                          => ["q", "a"]
        @far                           => ["q", "b"]
    "#,
    );
}

#[test]
fn client_unblock() {
    each_server(&[], |server| {
        let mut admin = server.client();
        for (how, reply) in [
            ("", "nil[]"),
            ("TIMEOUT", "nil[]"),
            ("ERROR", "-UNBLOCKED client unblocked via CLIENT UNBLOCK"),
        ] {
            let (mut client, id) = blocked(server, "BLPOP q 0 ; PING");
            assert_eq!(admin.call(&format!("CLIENT UNBLOCK {id} {how}")), "1");
            assert_eq!(client.read(), reply);
            assert_eq!(client.read(), "PONG");
            assert_eq!(admin.call(&format!("CLIENT UNBLOCK {id}")), "0");
        }
    });
}

#[test]
fn a_transaction_does_not_block() {
    check(
        r#"
        MULTI ; BLPOP q 0 ; BLMPOP 0 1 q LEFT => OK ; QUEUED ; QUEUED
        BLMOVE q r LEFT LEFT 0 ; EXEC         => QUEUED ; [nil[], nil[], nil]
    "#,
    );
}

#[test]
fn waiters_see_only_the_end_of_a_transaction() {
    check(
        r#"
        @w BLPOP q 0                             => blocks
        MULTI ; RPUSH q a ; DEL q ; EXEC         => OK ; QUEUED ; QUEUED ; [1, 1]
        SET q string ; DEL q                     => OK ; 1
        MULTI ; LPUSH q b ; LPUSH q c ; EXEC     => OK ; QUEUED ; QUEUED ; [1, 2]
        @w                                       => ["q", "c"]
    "#,
    );
}

#[test]
fn a_list_wakes_its_waiters_however_it_arrives() {
    check(
        r#"
        @w BLPOP q 0                         => blocks
        RPUSH l a ; RENAME l q               => 1 ; OK
        @w                                   => ["q", "a"]
        @w BLPOP q 0                         => blocks
        RPUSH l b ; COPY l q ; LLEN l        => 1 ; 1 ; 1
        @w                                   => ["q", "b"]
        @w BLPOP q 0                         => blocks
        SELECT 1 ; RPUSH q c ; MOVE q 0      => OK ; 1 ; 1
        @w                                   => ["q", "c"]
        @w BLPOP q 0                         => blocks
        FLUSHALL ; RPUSH q d ; SWAPDB 0 1    => OK ; 1 ; OK
        @w                                   => ["q", "d"]
    "#,
    );
}

#[test]
fn moves_wake_each_other() {
    check(
        r#"
        @end BLPOP c 0                  => blocks
        @second BLMOVE b c LEFT LEFT 0  => blocks
        @wrong BRPOPLPUSH a s 0         => blocks
        @ring BRPOPLPUSH a a 0          => blocks
        @first BRPOPLPUSH a b 0         => blocks
        SET s v ; RPUSH a x ; EXISTS a b c => OK ; 1 ; 0
        @wrong                          => -WRONGTYPE…
        @ring                           => "x"
        @first                          => "x"
        @second                         => "x"
        @end                            => ["c", "x"]
    "#,
    );
}

#[test]
fn a_served_move_spoils_a_watch() {
    check(
        r#"
        @w BRPOPLPUSH a b 0   => blocks
        WATCH b ; RPUSH a x   => OK ; 1
        MULTI ; EXEC          => OK ; nil[]
    "#,
    );
}

#[test]
fn a_client_that_has_gone_takes_nothing() {
    each_server(&[], |server| {
        let mut admin = server.client();
        let (closed, _) = blocked(server, "BLPOP q 0");
        let (half_closed, _) = blocked(server, "BLPOP q 0 ; DEL q");
        let (_killed, id) = blocked(server, "BLPOP q 0");
        drop(closed);
        half_closed.socket().shutdown(Shutdown::Write).unwrap();
        admin.wait_for_info("blocked_clients", 1);
        admin.send(&format!("CLIENT KILL ID {id} ; RPUSH q a ; LLEN q"));
        (0..3).for_each(|_| assert_eq!(admin.read(), "1"));
    });
}

/// Bull sends its blocking pops in one write with other commands.
#[test]
fn a_pipeline_is_answered_up_to_the_command_that_blocks() {
    check(
        r#"
        @w SET a 1 ; PING ; BLPOP q 500 ; BLPOP q 500 => OK ; PONG
        INFO clients  ~> "…blocked_clients:1…"
        RPUSH q one   => 1
        @w            => ["q", "one"]
        INFO clients  ~> "…blocked_clients:1…"
        RPUSH q two   => 1
        @w            => ["q", "two"]
    "#,
    );
}

#[test]
fn a_blocked_command_is_counted_once() {
    check(
        r#"
        @w BLPOP q 0      => blocks
        RPUSH q a         => 1
        BLPOP q 0.001     => nil[]
        INFO commandstats => "…cmdstat_blpop:calls=2,…rejected_calls=0,failed_calls=0…"
    "#,
    );
}
