use std::collections::HashSet;

use crate::support::{Server, check, check_with, each_server};

#[test]
fn deleting_and_counting() {
    check(
        r#"
        MSET a 1 b 2 c 3         => OK
        EXISTS a a nothing       => 2
        TOUCH a b nothing        => 2
        TYPE a ; TYPE nothing    => string ; none
        DEL a a nothing          => 1
        UNLINK b ; DBSIZE        => 1 ; 1
        RANDOMKEY                => "c"
        FLUSHDB ; RANDOMKEY      => OK ; nil
        FLUSHALL LATER           => -ERR syntax error
    "#,
    );
}

#[test]
fn renaming_copying_and_moving_carry_the_deadline() {
    check(
        r#"
        SET a 1 EXAT 4000000000 ; SET b 2   => OK ; OK
        RENAME nothing x                    => -ERR no such key
        RENAME a a ; RENAMENX a b           => OK ; 0
        RENAME a b ; EXISTS a               => OK ; 0
        GET b ; EXPIRETIME b                => "1" ; 4000000000
        COPY b c ; COPY b c ; COPY b c REPLACE => 1 ; 0 ; 1
        APPEND c x ; MGET b c               => 2 ; ["1", "1x"]
        COPY b b                            => -ERR source and destination objects are the same
        COPY b b DB 1 ; MOVE b 1 ; MOVE c 1 => 1 ; 0 ; 1
        MOVE b 0                            => -ERR source and destination objects are the same
        MOVE b 16                           => -ERR DB index is out of range
        SELECT 1 ; EXPIRETIME c             => OK ; 4000000000
        INFO keyspace => "…Keyspace\r\ndb0:keys=1,expires=1,avg_ttl=…,subexpiry=0\r\ndb1:keys=2,expires=2,avg_ttl=…,subexpiry=0\r\n"
    "#,
    );
}

#[test]
fn databases_are_separate_and_can_be_swapped() {
    check(
        r#"
        SET k zero ; SELECT 15 ; SET k last => OK ; OK ; OK
        @b GET k                            => "zero"
        SWAPDB 0 15 ; GET k                 => OK ; "zero"
        @b GET k                            => "last"
        FLUSHDB ASYNC ; DBSIZE              => OK ; 0
        @b DBSIZE                           => 1
        SELECT 16                           => -ERR DB index is out of range
        SWAPDB x 1                          => -ERR invalid first DB index
        SWAPDB 0 -1                         => -ERR DB index is out of range
    "#,
    );
}

#[test]
fn expiry_conditions() {
    check(
        r#"
        EXPIRE k 100 ; TTL k                   => 0 ; -2
        SET k v                                => OK
        EXPIRE k 100 XX ; EXPIRE k 100 GT      => 0 ; 0
        EXPIREAT k 4000000000 LT               => 1
        EXPIREAT k 4000000001 NX               => 0
        PEXPIREAT k 4000000000000 GT           => 0
        PEXPIREAT k 4000000000500 XX GT        => 1
        EXPIRETIME k                           => 4000000001
        PERSIST k ; PERSIST k ; PTTL k         => 1 ; 0 ; -1
        EXPIRE k 1 NX GT    => -ERR NX and XX, GT or LT options at the same time are not compatible
        EXPIRE k 1 GT LT    => -ERR GT and LT options at the same time are not compatible
        EXPIRE k 1 soon     => -ERR Unsupported option soon
        PEXPIRE k 9223372036854775807          => -ERR invalid expire time in 'pexpire' command
        PEXPIREAT k 9223372036854775807 ; EXISTS k => 1 ; 1
        PEXPIRE k -9223372036854775808 ; DBSIZE    => 1 ; 0
    "#,
    );
}

#[test]
fn an_expired_key_is_gone_when_it_is_looked_at() {
    check(
        r#"
        DEBUG SET-ACTIVE-EXPIRE 0            => OK
        SET a v PXAT 1 ; SET b v PXAT 1      => OK ; OK
        SET c v PXAT 1 ; SET d 5 PXAT 1      => OK ; OK
        DBSIZE ; KEYS *                      => 4 ; []
        GET a ; DEL b ; DBSIZE               => nil ; 0 ; 2
        INCR d ; TTL d                       => 1 ; -1
        SCAN 0 ; DBSIZE                      => ["0", ["d"]] ; 1
        INFO stats                           => "…expired_keys:4\r\n…"
    "#,
    );
}

#[test]
fn expired_keys_go_without_being_looked_at() {
    each_server(&[], |server| {
        let mut client = server.client();
        for number in 0..5000 {
            client.send(&format!(
                "SELECT {} ; SET k{number} v PX {}",
                number % 3,
                if number < 30 { 1_000_000 } else { 1 + number % 50 }
            ));
        }
        (0..10_000).for_each(|_| assert_eq!(client.read(), "OK"));
        client.wait_for_info("expired_keys", 4970);
        assert!(client.info("db2").starts_with("keys=10,expires=10,"));
    });
}

#[test]
fn patterns_and_scan_options() {
    check(
        r#"
        MSET one 1 two 2 "" 3          => OK
        KEYS *                         => sorted ["", "one", "two"]
        KEYS [n-p]?e                   => ["one"]
        SCAN 0 MATCH t* COUNT 100      => ["0", ["two"]]
        SCAN 0 TYPE list               => ["0", []]
        SCAN 18446744073709551615      => ["0", …]
        SCAN -1                        => -ERR invalid cursor
        SCAN 0 COUNT 0                 => -ERR syntax error
    "#,
    );
}

#[test]
fn a_scan_sees_every_key_while_the_table_grows() {
    each_server(&[], |server| {
        let mut client = server.client();
        assert_eq!(client.call("DEBUG POPULATE 1000 old"), "OK");
        let (mut cursor, mut seen) = ("0".to_owned(), HashSet::new());
        for round in 0.. {
            let [next, keys] = client
                .call(&format!("SCAN {cursor} MATCH old:* COUNT 100"))
                .items()
                .try_into()
                .unwrap();
            seen.extend(keys.items().iter().map(|key| key.text()));
            cursor = next.text();
            if cursor == "0" {
                break;
            }
            assert_eq!(client.call(&format!("DEBUG POPULATE 150 new{round}")), "OK");
        }
        assert_eq!(seen.len(), 1000);
    });
}

#[test]
fn large_values_and_databases_are_freed_on_bio() {
    check_with(
        &["--lazyfree-lazy-user-del", "no"],
        r#"
        SETRANGE big 4000000 x ; DEL big       => 4000001 ; 1
        INFO memory                            => "…lazyfreed_objects:0\r\n"
        SETRANGE big 4000000 x ; UNLINK big    => 4000001 ; 1
        INFO memory                            ~> "…lazyfree_pending_objects:0\r\nlazyfreed_objects:1\r\n"
        DEBUG POPULATE 20000                   => OK
        FLUSHALL SYNC ; INFO memory            => OK ; "…lazyfree_pending_objects:0\r\nlazyfreed_objects:20001\r\n"
        DEBUG POPULATE 20000                   => OK
        MULTI ; FLUSHALL ; DBSIZE ; EXEC       => OK ; QUEUED ; QUEUED ; [OK, 0]
    "#,
    );
}

#[test]
fn object_facts() {
    check(
        r#"
        SET k v ; OBJECT ENCODING k            => OK ; "embstr"
        OBJECT REFCOUNT k ; OBJECT IDLETIME x  => 1 ; nil
        OBJECT FREQ k                          => -ERR An LFU maxmemory policy is not selected…
        OBJECT HELP                            => [OBJECT <subcommand> …ENCODING key, …]
        OBJECT SIZE k                          => -ERR unknown subcommand 'SIZE'. Try OBJECT HELP.
    "#,
    );
}

#[test]
fn memory_usage_is_near_what_the_allocator_counts() {
    let server = Server::builder().args(["--save", ""]).start();
    let mut client = server.client();
    for add in ["APPEND k #", "RPUSH k #", "SADD k #", "HSET k # #", "ZADD k 1 #", "XADD k * f #"] {
        let commands: Vec<_> =
            (0..20_000).map(|n| add.replace('#', &format!("element-{n:056}"))).collect();
        client.send(&commands.join(" ; "));
        commands.iter().for_each(|_| drop(client.read()));
        let (stated, before) =
            (client.call("MEMORY USAGE k SAMPLES 0").int(), client.info("used_memory"));
        assert_eq!(client.call("FLUSHALL SYNC"), "OK");
        let freed =
            before.parse::<i64>().unwrap() - client.info("used_memory").parse::<i64>().unwrap();
        assert!(
            (freed * 7 / 10..freed * 11 / 10).contains(&stated),
            "{add}: {stated} stated, {freed} freed"
        );
    }
    assert_eq!(
        [client.call("MEMORY USAGE k"), client.call("MEMORY USAGE k SAMPLES -1")],
        ["nil", "-ERR syntax error"]
    );
}
