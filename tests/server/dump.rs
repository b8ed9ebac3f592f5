//! DUMP, RESTORE and DEBUG DIGEST. The payloads and digests spelled out here are Redis 8.0's.

use std::fs;

use crate::support::{Client, Value, check, check_with, each_server};

const DEBUG: &[&str] = &["--enable-debug-command", "yes"];
/// The string `b`.
const B: &str = r#""\x00\x01b\x0c\x00\xddR\x8cQ\\\xc9\x8c\xca""#;

#[test]
fn restore_creates_and_replaces() {
    check(&format!(
        r#"
        DUMP k                                  => nil
        RESTORE k 0 {B}                         => OK
        GET k ; TTL k                           => "b" ; -1
        DUMP k                                  => "\x00\x01b\x0b\x00\x7f\xfb\x05\xe2[|\xfb\n"
        RESTORE k x junk                        => -BUSYKEY Target key name already exists.
        RESTORE k 199000 {B} REPLACE ; TTL k    => OK ; 1…
        PERSIST k                               => 1
        RESTORE k 99999999999999 {B} absttl replace => OK
        PEXPIRETIME k                           => 99999999999999
        RESTORE k 1 {B} ABSTTL REPLACE          => OK
        RESTORE j 1 {B} ABSTTL ; DBSIZE         => OK ; 0
        RESTORE k 0 {B} IDLETIME 100000         => OK
        OBJECT IDLETIME k                       => 1000…
        RESTORE-ASKING j 0 {B} FREQ 255         => OK
        RESTORE far 9223372036854775807 {B}     => OK
        HELLO 3 ; DUMP none                     => … ; nil
        "#
    ));
}

#[test]
fn a_refused_restore_changes_nothing() {
    check(&format!(
        r#"
        SET k old                               => OK
        RESTORE k x {B} REPLACE                 => -ERR value is not an integer or out of range
        RESTORE k -1 junk REPLACE               => -ERR Invalid TTL value, must be >= 0
        RESTORE k x {B} OTHER                   => -ERR syntax error
        RESTORE k 0 {B} IDLETIME                => -ERR syntax error
        RESTORE k 0 {B} IDLETIME -1             => -ERR Invalid IDLETIME value, must be >= 0
        RESTORE k 0 {B} FREQ 256                => -ERR Invalid FREQ value, must be >= 0 and <= 255
        RESTORE k 0 {B} FREQ 1 IDLETIME 1       => -ERR syntax error
        RESTORE k 0 "" REPLACE                  => -ERR DUMP payload version or checksum are wrong
        RESTORE k 0 "\x00\x01c\x0c\x00\xddR\x8cQ\\\xc9\x8c\xca" REPLACE => -ERR DUMP payload version or checksum are wrong
        RESTORE k 0 {future} REPLACE            => -ERR DUMP payload version or checksum are wrong
        RESTORE k 0 {repeated} REPLACE          => -ERR Bad data format
        RESTORE k 0 {empty} REPLACE             => -ERR Bad data format
        GET k                                   => "old"
        "#,
        future = sealed(b"\x00\x01b\x10\x00"),
        repeated = sealed(b"\x02\x02\x01a\x01a\x0b\x00"),
        empty = sealed(b"\x02\x00\x0b\x00"),
    ));
}

#[test]
fn restore_announces_itself_and_wakes_waiters() {
    check_with(
        &["--notify-keyspace-events", "KAn"],
        &format!(
            r#"
            @s SUBSCRIBE __keyspace@0__:k       => […]
            RESTORE k 0 {B}                     => OK
            @s                                  => […"new"] ; […"restore"]
            RESTORE k 0 {B} REPLACE             => OK
            @s                                  => […"new"] ; […"restore"]
            RESTORE k 1 {B} REPLACE ABSTTL      => OK
            @s                                  => […"del"]
            @b BLPOP q 0                        => blocks
            RESTORE q 0 {list}                  => OK
            @b                                  => ["q", "a"]
            "#,
            list = sealed(b"\x01\x01\x01a\x0b\x00"),
        ),
    );
}

#[test]
fn restore_is_logged_with_an_absolute_deadline_or_as_a_deletion() {
    each_server(&["--appendonly", "yes", "--appendfsync", "always"], |server| {
        let client = &mut server.client();
        assert_eq!(client.call(&format!("RESTORE k 999000 {B} REPLACE")), "OK");
        let deadline = client.call("PEXPIRETIME k");
        for _ in 0..2 {
            assert_eq!(client.call(&format!("RESTORE k 1 {B} ABSTTL REPLACE")), "OK");
        }
        let log = fs::read(server.dir().join("appendonlydir/appendonly.aof.1.incr.aof")).unwrap();
        let log = String::from_utf8_lossy(&log);
        let words: Vec<_> =
            log.lines().filter(|line| line.starts_with(char::is_alphanumeric)).collect();
        assert_eq!(words.join(" "), format!("SELECT 0 RESTORE k {deadline} REPLACE ABSTTL DEL k"));
    });
}

#[test]
fn digests_are_those_of_redis() {
    check_with(
        DEBUG,
        r#"
        DEBUG DIGEST                    => 0000000000000000000000000000000000000000
        SET a b ; DEBUG DIGEST          => OK ; 479783d7290f02957dfbe3408a858ba13eea1709
        DEBUG DIGEST-VALUE a none       => [b78559cd22bce6e6df712eb99ce7f3b08e8f8f1f, 0000000000000000000000000000000000000000]
        DEBUG OBJECT a                  => Value … serializedlength:2 …
        DEBUG DIGEST a                  => -ERR unknown subcommand or wrong number of arguments…
        "#,
    );
}

#[test]
fn every_type_survives_in_both_forms() {
    each_server(DEBUG, |server| {
        let client = &mut server.client();
        for len in [3, 700] {
            fill(client, len);
            for key in KEYS {
                let describe = format!("DEBUG DIGEST-VALUE {key} ; OBJECT ENCODING {key}");
                let before = [client.call(&describe), client.read()];
                let payload = client.call(&format!("DUMP {key}"));
                assert_eq!(client.call(&format!("RESTORE {key} 0 {payload} REPLACE")), "OK");
                assert_eq!([client.call(&describe), client.read()], before, "{key} of {len}");
            }
        }
    });
}

#[test]
fn a_damaged_payload_that_is_accepted_breaks_no_command() {
    const USES: &str = "LRANGE k 0 -1 ; LSET k -1 x ; RPOP k 9 ; SMEMBERS k ; SPOP k 2 ; \
        ZINCRBY k 1 m1 ; ZREVRANGE k 0 -1 ; ZPOPMIN k 9 ; HPTTL k FIELDS 1 m1 ; HGETALL k ; \
        HRANDFIELD k -3 ; XINFO STREAM k FULL ; XINFO GROUPS k ; XINFO CONSUMERS k g ; \
        XPENDING k g - + 9 ; XREADGROUP GROUP g c STREAMS k 0 ; XAUTOCLAIM k g d 0 0 ; \
        XADD k * a b ; XREADGROUP GROUP g c STREAMS k > ; XTRIM k MAXLEN 0 ; XINFO GROUPS k ; \
        DUMP k ; DEL k";
    each_server(&[], |server| {
        let (client, mut rng) = (&mut server.client(), fastrand::Rng::with_seed(1));
        fill(client, 3);
        let payloads = KEYS.map(|key| client.call(&format!("DUMP {key}")));
        let mut accepted = 0;
        for _ in 0..2000 {
            let Some(Value::Bulk(payload)) = rng.choice(&payloads) else { panic!("no payload") };
            let (mut payload, at) =
                (payload[..payload.len() - 8].to_vec(), rng.usize(..payload.len() - 10));
            payload[at] = if rng.bool() { rng.u8(..) } else { payload[at] ^ 1 << rng.u8(..8) };
            let restore = format!("RESTORE k 0 {}", sealed(&payload));
            if client.call(&restore) == "OK" {
                accepted += 1;
                client.send(USES);
                USES.split(';').for_each(|_| assert_ne!(client.read(), Value::Closed, "{restore}"));
            }
        }
        assert!(accepted > 100, "{accepted}");
    });
}

const KEYS: [&str; 8] = ["string", "list", "set", "ints", "zset", "hash", "timed", "stream"];

/// Gives each of [`KEYS`] `len` members.
fn fill(client: &mut Client, len: usize) {
    let mut run = |commands: &str| {
        client.send(commands);
        for command in commands.split(';') {
            assert!(!matches!(client.read(), Value::Error(_)), "{command}");
        }
    };
    run("FLUSHALL ; XGROUP CREATE stream g 0 MKSTREAM");
    for n in 1..=len {
        run(&format!(
            "SET string {n:0len$} ; RPUSH list element-{n} {n} ; SADD set m{n} ; SADD ints -{n} ; \
             ZADD zset {n}.5 m{n} ; HSET hash m{n} {n} ; HSET timed m{n} v ; XADD stream {n}-1 f{} {n}",
            n / 3
        ));
    }
    run(
        "HEXPIRE timed 9999 FIELDS 1 m2 ; XREADGROUP GROUP g c COUNT 2 STREAMS stream > ; XDEL stream 2-1",
    );
}

/// A value and its version, with their checksum, quoted for a transcript.
fn sealed(body: &[u8]) -> String {
    let checksum = crc_fast::checksum(crc_fast::CrcAlgorithm::Crc64Redis, body);
    let bytes = body.iter().copied().chain(checksum.to_le_bytes());
    format!("\"{}\"", bytes.map(|byte| format!("\\x{byte:02x}")).collect::<String>())
}
