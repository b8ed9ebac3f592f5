//! The connection group of commands.

use crate::support::{check, check_with, each_server};

#[test]
fn basics() {
    check(
        r#"
        PING ; ping "a b" ; EcHo x     => PONG ; "a b" ; "x"
        PING a b                       => -ERR wrong number of arguments for 'ping' command
        NOPE a "b\r\n+OK"              => -ERR unknown command 'NOPE', with args beginning with: 'a' 'b  +OK'
        CLIENT                         => -ERR wrong number of arguments for 'client' command
        CLIENT ID x                    => -ERR wrong number of arguments for 'client|id' command
        TIME                           => ["…", "…"]
        QUIT ; PING                    => OK ; closed
    "#,
    );
}

#[test]
fn the_protocol_can_change_in_the_middle_of_a_pipeline() {
    check(
        r#"
        CONFIG GET hz ; HELLO 3 SETNAME me ; CONFIG GET hz => ["hz", "10"] ; {"server": "redis", …} ; {"hz": "10"}
        CLIENT GETNAME         => "me"
        HELLO 4                => -NOPROTO unsupported protocol version
        HELLO x                => -ERR Protocol version is not an integer or out of range
        HELLO 2 AUTH a         => -ERR Syntax error in HELLO option 'AUTH'
        SELECT 3 ; RESET       => OK ; RESET
        CLIENT INFO            => "id=… name= … db=0 … resp=2 …"
    "#,
    );
}

#[test]
fn a_password_guards_every_command() {
    check_with(
        &["--requirepass", "secret"],
        r#"
        GET k                         => -NOAUTH Authentication required.
        HELLO 3                       => -NOAUTH HELLO must be called with the client already authenticated…
        AUTH secre ; AUTH secretsecret => -WRONGPASS invalid username-password pair or user is disabled. ; -WRONGPASS …
        AUTH "" ; AUTH other secret   => -WRONGPASS … ; -WRONGPASS …
        AUTH secret ; MGET 1 2 3 4 5 6 7 8 9 10 11 => OK ; [nil, …]
        RESET ; PING                  => RESET ; -NOAUTH Authentication required.
        MGET 1 2 3 4 5 6 7 8 9 10 11  => -ERR Protocol error: unauthenticated multibulk length ; closed
        @b HELLO 3 AUTH default secret => {"server": "redis", …}
        @b CONFIG SET requirepass ""  => OK
        @c PING ; AUTH x              => PONG ; -ERR AUTH <password> called without any password configured…
        @b CONFIG SET requirepass new => OK
        @c PING                       => PONG
        @d PING                       => -NOAUTH Authentication required.
    "#,
    );
}

#[test]
fn replies_can_be_silenced() {
    check(
        r#"
        CLIENT REPLY SKIP ; INCR n ; INCR n              => 2
        CLIENT REPLY OFF ; INCR n ; NOPE ; CLIENT INFO   =>
        CLIENT REPLY SKIP ; INCR n ; INCR n              =>
        CLIENT REPLY ON ; GET n                          => OK ; "5"
    "#,
    );
}

#[test]
fn names_and_labels() {
    check(
        r#"
        CLIENT GETNAME                  => nil
        CLIENT SETNAME "a\nid=9"        => -ERR Client names cannot contain spaces, newlines or special characters.
        CLIENT SETINFO lib-name "a b"   => -ERR lib-name cannot contain spaces, newlines or special characters.
        CLIENT SETINFO colour red       => -ERR Unrecognized option 'colour'
        CLIENT SETNAME web ; CLIENT SETINFO LIB-NAME py ; CLIENT SETINFO LIB-VER 1.2 => OK ; OK ; OK
        CLIENT NO-TOUCH ON ; CLIENT NO-EVICT ON => OK ; OK
        CLIENT INFO  => "id=1 addr=127.0.0.1:… name=web … flags=eT … cmd=client|info user=default … lib-name=py lib-ver=1.2 io-thread=…\n"
    "#,
    );
}

#[test]
fn killing() {
    check(
        r#"
        PING                          => PONG
        @b PING                       => PONG
        @c PING                       => PONG
        @d SUBSCRIBE news             => ["subscribe", "news", 1]
        CLIENT LIST TYPE pubsub       => "id=4 … flags=P …"
        CLIENT KILL ID 2              => 1
        @b                            => closed
        CLIENT KILL TYPE normal       => 1
        @c                            => closed
        CLIENT KILL MAXAGE 1000       => 0
        CLIENT KILL 127.0.0.1:1       => -ERR No such client
        CLIENT KILL ID 0              => -ERR client-id should be greater than 0
        CLIENT KILL TYPE odd          => -ERR Unknown client type 'odd'
        CLIENT KILL USER default SKIPME no ; PING => 2 ; closed
        @d                            => closed
    "#,
    );
}

#[test]
fn a_pause_holds_writes_and_expiry_until_it_ends() {
    check(
        r#"
        MULTI ; SET old v PXAT 1 ; CLIENT PAUSE 1000000 WRITE ; EXEC => OK ; QUEUED ; QUEUED ; [OK, OK]
        @b SET k v ; GET k        => blocks
        GET k ; GET old ; DBSIZE  => nil ; nil ; 1
        RANDOMKEY                 => "old"
        CLIENT UNBLOCK 2          => 0
        CLIENT UNPAUSE            => OK
        @b                        => OK ; "v"
        DBSIZE                    ~> 1
        CLIENT PAUSE 20 ; PING    => OK ; PONG
        CLIENT PAUSE -1           => -ERR timeout is negative
    "#,
    );
}

#[test]
fn a_monitor_sees_commands_but_no_secrets() {
    check(
        r#"
        @m MONITOR                     => OK
        SET k "a\nb"                   => OK
        @m                             => … [0 127.0.0.1:…] "SET" "k" "a\nb"
        CONFIG SET requirepass secret  => OK
        HELLO 2 AUTH default secret    => […]
        @m                             => …] "HELLO" "2" "AUTH" "(redacted)" "(redacted)"
        AUTH secret                    => OK
        @m                             => …] "AUTH" "(redacted)"
        @m GET k                       => -ERR Replica can't interact with the keyspace
        @m RESET                       => RESET
    "#,
    );
}

#[test]
fn command_describes_the_table() {
    check(
        r#"
        COMMAND INFO get nope => [["get", 2, [readonly, fast], 1, 1, 1, [@read, @string, @fast], [], [["flags", [RO, access], …]], []], nil]
        COMMAND INFO config|get                  => [["config|get", -3, [admin, noscript, loading, stale], 0, 0, 0, …]]
        COMMAND GETKEYS MSET a 1 b 2             => ["a", "b"]
        COMMAND GETKEYS MSETEX 1 a 1 NX          => ["a"]
        COMMAND GETKEYS MSETEX 9223372036854775807 a 1 => -ERR Invalid arguments specified for command
        COMMAND GETKEYSANDFLAGS SET k v GET      => [["k", [RW, access, update]]]
        COMMAND GETKEYS PING x                   => -ERR The command has no key arguments
        COMMAND GETKEYS GET                      => -ERR Invalid number of arguments specified for command
        COMMAND LIST FILTERBY PATTERN GETE*      => ["getex"]
        COMMAND LIST FILTERBY ACLCAT transaction => sorted ["discard", "exec", "multi", "unwatch", "watch"]
        COMMAND DOCS getset => ["getset", ["summary", …"doc_flags", [deprecated], "arguments", [["name", "key", "type", "key", …]]]]
    "#,
    );
    each_server(&[], |server| {
        let mut client = server.client();
        let count = client.call("COMMAND COUNT").int() as usize;
        assert_eq!(client.call("COMMAND").items().len(), count);
        assert_eq!(client.call("COMMAND DOCS").items().len(), 2 * count);
    });
}

#[test]
fn statistics_count_and_reset() {
    // A command that happened to be slow would get more fields.
    check_with(
        &["--slowlog-log-slower-than", "-1"],
        r#"
        SET k v ; GET k ; GET x ; INCR k ; GET => OK ; "v" ; nil ; -ERR … ; -ERR …
        INFO commandstats  => "…cmdstat_get:calls=2,…,rejected_calls=1,failed_calls=0\r\ncmdstat_incr:calls=1,…,failed_calls=1\r\n…"
        INFO errorstats    => "…Errorstats\r\nerrorstat_ERR:count=2\r\n"
        INFO stats         => "…keyspace_hits:1\r\nkeyspace_misses:1\r\n…total_connections_received:1\r\n…"
        CONFIG RESETSTAT   => OK
        INFO stats         => "…keyspace_hits:0\r\n…total_error_replies:0\r\n…total_connections_received:0\r\n…"
        INFO nothing       => ""
    "#,
    );
}

#[test]
fn cluster_probes_get_the_answer_of_a_standalone_server() {
    check(
        "
        ASKING    => -ERR This instance has cluster support disabled
        READONLY  => -ERR This instance has cluster support disabled
        READWRITE => -ERR This instance has cluster support disabled
        ",
    );
}
