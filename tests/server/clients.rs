//! CLIENT's filters and capabilities, import mode, and the logs of costly commands.

use crate::support::{Server, check, check_with};

#[test]
fn clients_are_listed_and_killed_by_any_mix_of_filters() {
    check(
        r#"
        @a CLIENT SETNAME a ; CLIENT SETINFO lib-name py ; SELECT 1 => OK ; OK ; OK
        @b CLIENT SETNAME b ; CLIENT CAPA redirect new ; MULTI      => OK ; OK ; OK
        CLIENT LIST LIB-NAME py DB 1          => "id=… name=a … tot-net-in=… tot-net-out=15 tot-cmds=3 capa=\n"
        CLIENT LIST CAPA r FLAGS x            => "id=… name=b … capa=r\n"
        CLIENT LIST NAME a NOT-DB 1           => ""
        CLIENT LIST SKIPME yes NOT-FLAGS x NOT-NAME a => ""
        CLIENT LIST NOT-IP 127.0.0.1          => ""
        CLIENT LIST IDLE 1000                 => ""
        CLIENT LIST TYPE primary              => ""
        CLIENT LIST ID 99998 99999 USER default => ""
        CLIENT LIST FLAGS Z                   => -ERR Unknown flags found in the provided filter: Z
        CLIENT LIST NOT-DB 16                 => -ERR NOT-DB number should be between 0 and 15
        CLIENT KILL NOT-IDLE 1                => -ERR syntax error
        CLIENT KILL IP 127.0.0.1 NOT-NAME a NOT-LIB-VER 1 => 1
        @b                                    => closed
        CLIENT KILL NOT-ID 99998 99999 NOT-TYPE pubsub => 1
        @a                                    => closed
        "#,
    );
}

#[test]
fn a_replica_redirects_the_clients_that_ask_for_it() {
    let [master, replica] =
        [(); 2].map(|()| Server::builder().args(["--repl-diskless-sync-delay", "0"]).start());
    let (port, redirect) = (master.port, format!("-REDIRECT 127.0.0.1:{}", master.port));
    replica.play(&format!(
        r#"
        @r CLIENT CAPA redirect ; MULTI ; SET k v => OK ; OK ; QUEUED
        @b CLIENT CAPA redirect       => OK
        @b BLPOP q 0                  => blocks
        REPLICAOF 127.0.0.1 {port}    => OK
        @b                            => {redirect}
        @b PING                       => PONG
        INFO replication              ~> "…master_link_status:up…master_link_up_since_seconds:…"
        @r EXEC ; GET k ; SET k v ; PING => {redirect} ; {redirect} ; {redirect} ; PONG
        @r READONLY ; GET k ; SET k v => OK ; nil ; {redirect}
        GET k ; SET k v               => nil ; -READONLY …
        "#
    ));
}

#[test]
fn in_import_mode_only_the_source_decides_what_goes() {
    check(
        r#"
        CLIENT IMPORT-SOURCE ON                   => -ERR Server is not in import mode
        CONFIG SET import-mode yes ; SET k 1 PX 1 => OK ; OK
        GET k                                     ~> nil
        @s CLIENT IMPORT-SOURCE ON ; CLIENT INFO  => OK ; "… flags=I …"
        @s INCR k ; TTL k ; SET past 1 PXAT 1     => 2 ; 0 ; OK
        @s HSET h f 1 ; HPEXPIREAT h 1 FIELDS 1 f ; HINCRBY h f 1 => 1 ; [1] ; 2
        MGET k past ; DBSIZE                      => [nil, nil] ; 3
        CONFIG SET maxmemory-policy allkeys-lru maxmemory 1 => OK
        SET other 1 ; DBSIZE                      => -OOM … ; 3
        CONFIG SET maxmemory 0 import-mode no     => OK
        DBSIZE                                    ~> 0
        @s SET past 1 PXAT 1 ; GET past           => OK ; nil
        "#,
    );
}

#[test]
fn large_requests_and_replies_are_logged() {
    let value = "x".repeat(20_000);
    check_with(
        &["--commandlog-request-larger-than", "20000", "--commandlog-reply-larger-than", "20010"],
        &format!(
            r#"
            SET k {value} ; STRLEN k ; GET k => OK ; 20000 ; "x…"
            COMMANDLOG GET -1 large-request  => [[0, …, 20030, ["SET", "k", "x…x... (19872 more bytes)"], "127.0.0.1:…", ""]]
            COMMANDLOG GET 5 LARGE-REPLY     => [[0, …, 20010, ["GET", "k"], "127.0.0.1:…", ""]]
            COMMANDLOG RESET large-reply ; COMMANDLOG LEN large-reply ; COMMANDLOG LEN large-request => OK ; 0 ; 1
            CONFIG SET commandlog-request-larger-than 0 commandlog-large-request-max-len 1 => OK
            AUTH secret ; COMMANDLOG GET 9 large-request => -ERR … ; [[…["AUTH", "(redacted)"], "127.0.0.1:…", ""]]
            COMMANDLOG LEN other             => -ERR type should be one of the following: slow, large-request, large-reply
            "#
        ),
    );
}

#[test]
fn the_slow_log_has_two_names_and_limits_on_its_entries() {
    check(
        r#"
        CONFIG SET commandlog-execution-slower-than 0 slowlog-entry-max-argc 3 slowlog-entry-max-string-len 4 => OK
        MSET abcdefg b c d ; SLOWLOG GET 1 => OK ; [[…["MSET", "abcd... (3 more bytes)", "... (3 more arguments)"], …]]
        COMMANDLOG LEN slow                => 3
        INFO stats commandstats            => "…slowlog_commands_count:4\r\n…cmdstat_mset:calls=1,…,slowlog_count=1,…"
        "#,
    );
}

#[test]
fn info_and_hello_give_the_zone_and_the_pause() {
    check_with(
        &["--availability-zone", "z1"],
        r#"
        HELLO 2                    => […"modules", […], "availability_zone", "z1"]
        INFO                       => "…availability_zone:z1\r\n…tls_ca_cert_serial:none\r\n…paused_reason:none\r\n…"
        INFO scriptingengines      => "…Scripting Engines\r\nengines_count:1\r\n…"
        INFO server memory         => "…server_mode:standalone\r\n…used_memory_peak_time:1…"
        CLIENT PAUSE 600000 WRITE  => OK
        INFO clients               => "…paused_reason:client_pause\r\npaused_actions:write\r\npaused_timeout_milliseconds:…"
        "#,
    );
}

#[test]
fn a_script_can_be_shown_and_can_keep_empty_arrays() {
    check(
        r#"
        SCRIPT LOAD "return 1" ; SCRIPT SHOW E0E1F9FABFC9D4800C877A703B823AC0578FF8DB => "e0e1…" ; "return 1"
        SCRIPT FLUSH ; SCRIPT SHOW e0e1f9fabfc9d4800c877a703b823ac0578ff8db => OK ; -NOSCRIPT No matching script.
        SCRIPT DEBUG NO lua ; SCRIPT DEBUG NO js => OK ; -ERR No scripting engine found with name 'js' to enable debug
        EVAL "cjson.decode_array_with_array_mt(true) return cjson.encode(cjson.decode('[[],{},[1]]'))" 0 => "[[],{},[1]]"
        EVAL "return cjson.encode(cjson.decode('[[]]'))" 0 => "[{}]"
        "#,
    );
}
