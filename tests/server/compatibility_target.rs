//! `compatibility-target`. That the real servers take what is written is tested in tests/interop.

use troupe_engine::commands::{Command, all, flags};

use crate::support::{Server, Value, check, check_with};

#[test]
fn writes_that_the_target_could_not_follow_are_refused_by_name() {
    check_with(
        &["--compatibility-target", "redis-7.2"],
        r#"
        HSET h f v                       => 1
        HEXPIRE h 100 FIELDS 1 f         => -ERR compatibility-target is redis-7.2, which cannot take HEXPIRE
        ARSET a 0 v                      => -ERR compatibility-target is redis-7.2, which cannot take ARSET
        BITOP diff d a b                 => -ERR compatibility-target is redis-7.2, which cannot take BITOP with DIFF
        XADD s MAXLEN ~ 5 acked 1 f v    => -ERR compatibility-target is redis-7.2, which cannot take XADD with ACKED
        XADD maxlen ACKED 1 f v          => -ERR compatibility-target is redis-7.2, which cannot take XADD with ACKED
        XADD acked MAXLEN 5 1 DELREF v   => "1-0"
        XADD limit 1 DELREF v            => "1-0"
        BITOP OR one diff                => 0
        HGETDEL h FIELDS 1 f             => ["v"]
        MULTI                            => OK
        ARINSERT a v                     => QUEUED
        EXEC                             => [-ERR compatibility-target is redis-7.2, which cannot take ARINSERT]
        EVAL "return redis.pcall('arset', 'a', 0, 'v')" 0  => -ERR compatibility-target is redis-7.2, which cannot take ARSET
        EXISTS a                         => 0
    "#,
    );
}

#[test]
fn valkey_9_is_spared_the_floats_that_it_cannot_read() {
    check_with(
        &["--compatibility-target", "valkey-9"],
        r#"
        ZADD z NX 1 0x10 0x10 m       => -ERR compatibility-target is valkey-9, which cannot take a number in hexadecimal, or with a leading space
        ZADD z NX 1 0x10 16 m         => 2
        ZREMRANGEBYSCORE z "( 1" 5    => -ERR compatibility-target is valkey-9, which cannot take a number in hexadecimal, or with a leading space
        ZREMRANGEBYSCORE z "\t1" 5    => -ERR compatibility-target is valkey-9, which cannot take a number in hexadecimal, or with a leading space
        ZREMRANGEBYSCORE z 1 5        => 1
    "#,
    );
}

#[test]
fn a_target_that_cannot_hold_the_data_is_refused() {
    check(
        r#"
        HSETEX h EX 1000 FIELDS 1 f v               => 1
        ARSET a 0 v                                 => 1
        CONFIG SET compatibility-target valkey-9    => -ERR CONFIG SET failed (possibly related to argument 'compatibility-target') - it cannot take an array, as in the key "a"
        DEL a                                       => 1
        CONFIG SET compatibility-target valkey-9    => OK
        CONFIG SET compatibility-target valkey-8    => -ERR CONFIG SET failed (possibly related to argument 'compatibility-target') - it cannot take a hash field's deadline, as in the key "h"
        HPERSIST h FIELDS 1 f                       => [1]
        CONFIG SET compatibility-target redis-7.0   => OK
    "#,
    );
}

#[test]
fn each_target_gets_its_version_and_troupe_reads_it_back() {
    let mut server = Server::builder().start();
    server.play(
        r#"
        XADD s 1 f v                       => "1-0"
        XGROUP CREATE s g 0                => OK
        XGROUP CREATECONSUMER s g c        => 1
    "#,
    );
    for (target, write, magic) in [
        ("redis-7.0", "SET k v", "REDIS0010"),
        ("redis-8.10", "SET k v", "REDIS0011"),
        ("valkey-9", "SET k v", "REDIS0011"),
        ("valkey-9", "HSETEX h EX 1000 FIELDS 1 f v", "VALKEY080"),
        ("redis-7.4", "HSET h g v", "REDIS0012"),
        ("auto", "ARSET a 0 v", "REDIS0014"),
    ] {
        let mut client = server.client();
        assert_eq!(client.call(&format!("CONFIG SET compatibility-target {target}")).text(), "OK");
        client.call(write);
        let digest = client.call("DEBUG DIGEST");
        assert_eq!(client.call("SAVE").text(), "OK");
        assert!(
            std::fs::read(server.dir().join("dump.rdb")).unwrap().starts_with(magic.as_bytes())
        );
        server.restart();
        assert_eq!(server.client().call("DEBUG DIGEST"), digest, "{target}");
    }
}

#[test]
fn loaded_data_that_the_target_cannot_hold_is_served_and_fails_the_save() {
    let source = Server::builder().start();
    source.play("ARSET a 0 v => 1 \n SAVE => OK");
    let dump = std::fs::read(source.dir().join("dump.rdb")).unwrap();
    let flags = ["--compatibility-target", "redis-8.0"];
    let server = Server::builder().args(flags).data("dump.rdb", &dump).start();
    server.play(
        r#"
        ARGET a 0  => "v"
        DUMP a     => -ERR compatibility-target is redis-8.0, which cannot take an array
    "#,
    );
    assert!(matches!(server.client().call("SAVE"), Value::Error(_)));
    assert!(server.log().contains(r#"key "a": this RDB version cannot hold an array"#));
    assert_eq!(std::fs::read(server.dir().join("dump.rdb")).unwrap(), dump);
}

/// A new command that writes is either refused, or has been looked at and named here.
#[test]
fn over_the_whole_table_redis_7_0_is_spared_every_newer_write() {
    let server = Server::builder().args(["--compatibility-target", "redis-7.0"]).start();
    let (mut client, mut allowed) = (server.client(), Vec::new());
    let commands = all().iter().flat_map(|command| command.subcommands.iter().chain([command]));
    for command in commands.filter(|it| it.flags.has(flags::WRITE) && it.since > "7.1") {
        let args = " 1".repeat(command.arity.unsigned_abs() as usize - command.first_argument);
        let reply = client.call(&(command.name.replace('|', " ") + &args));
        if !reply.to_string().contains("compatibility-target is redis-7.0") {
            allowed.push(command.name);
        }
    }
    allowed.sort();
    assert_eq!(allowed.join(" "), "blmovem delex delifeq hgetdel himport|set increx lmovem msetex");
}

#[test]
fn over_the_whole_table_a_target_without_modules_is_spared_their_writes() {
    let server = Server::builder().start();
    let mut client = server.client();
    let is_core = |command: &Command| {
        let groups = "generic string list hash set sorted-set stream array bitmap hyperloglog geo \
            scripting cluster server";
        groups.split(' ').any(|group| group == command.group.name())
    };
    for (target, is_spared) in [("redis-7.4", true), ("valkey-9", true), ("redis-8.10", false)] {
        client.call(&format!("CONFIG SET compatibility-target {target}"));
        for command in all().iter().filter(|it| it.flags.has(flags::WRITE) && !is_core(it)) {
            let args = " 1".repeat(command.arity.unsigned_abs() as usize - 1);
            let reply = client.call(&format!("{}{args}", command.name)).to_string();
            assert_eq!(reply.contains("compatibility-target"), is_spared, "{}", command.name);
        }
    }
}

#[test]
fn a_target_without_modules_gets_none_of_their_values() {
    let source = Server::builder().start();
    // The second is large enough to be saved in pieces.
    for write in
        ["JSON.SET k $ 1", "BF.RESERVE k 0.001 1000000", "TS.ADD k 1 1", "VADD k VALUES 1 1 e"]
    {
        source.play(&format!(
            r#"
            {write} ; SAVE                           => … ; OK
            CONFIG SET compatibility-target valkey-9 => -ERR …it cannot take a module's type, as in the key "k"
            "#
        ));
        let dump = std::fs::read(source.dir().join("dump.rdb")).unwrap();
        let flags = ["--compatibility-target", "redis-7.4"];
        let server = Server::builder().args(flags).data("dump.rdb", &dump).start();
        server.play(
            "DUMP k ; SAVE => -ERR …cannot take a module's type ; -ERR …key \"k\"…a module's type",
        );
        source.play(
            "SET k v ; CONFIG SET compatibility-target valkey-9 ; CONFIG SET compatibility-target auto ; DEL k => OK ; OK ; OK ; 1",
        );
    }
}
