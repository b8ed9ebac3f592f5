//! The JSON commands. Their replies in every case are compared with RedisJSON's in tests/interop.

mod large;
mod paths;
mod storage;

use crate::support::{Client, Server, Value, check, check_with};

fn call(client: &mut Client, args: &[&str]) -> Value {
    client.send_args(args);
    client.read()
}

#[test]
fn the_example_in_the_manual_runs() {
    let manual = include_str!("../../docs/json.md");
    let example = manual.split("```").nth(1).unwrap().trim();
    let server = Server::builder().start();
    let mut client = server.client();
    let lines: Vec<_> = example.lines().collect();
    assert!(lines.len() >= 10);
    for pair in lines.chunks(2) {
        assert_eq!(client.call(pair[0].strip_prefix("> ").unwrap()).text(), pair[1], "{}", pair[0]);
    }
}

#[test]
fn values_are_set_and_read_in_both_syntaxes() {
    check(
        r#"
        JSON.SET k $.a 1                   => -ERR new objects must be created at the root
        JSON.SET k $ '{"a": [1, 2.50, 1e2]}' NX => OK
        JSON.SET k . 1 NX ; TYPE k         => nil ; ReJSON-RL
        JSON.GET k $.a ; JSON.GET k a[1]   => "[[1,2.5,100.0]]" ; "2.5"
        JSON.GET k $.b ; JSON.GET k b      => "[]" ; -ERR Path '$.b' does not exist
        JSON.SET k $.b null XX             => nil
        JSON.SET k $.b true                => OK
        JSON.SET k $.c.d 1                 => nil
        JSON.SET k $.a[3] 1                => -ERR index out of bounds
        JSON.SET k $..c 1                  => -ERR wrong static path
        JSON.SET k $..b 1 NX               => nil
        JSON.SET k $.b '1 2'               => -trailing characters at line 1 column 3
        JSON.GET k b a[0] ; JSON.GET k b $.c => "{\"b\":true,\"a[0]\":1}" ; "{\"b\":[true],\"$.c\":[]}"
        JSON.GET k INDENT - NEWLINE / SPACE _ a => "[/-1,/-2.5,/-100.0/]"
        SET s x ; JSON.GET s               => OK ; -Existing key has wrong Redis type
        JSON.MGET k s missing $.b          => ["[true]", nil, nil]
        EXPIRE k 999 ; JSON.SET k $ 5 ; PERSIST k => 1 ; OK ; 1
    "#,
    );
}

#[test]
fn each_type_has_its_commands() {
    check(
        r#"
        JSON.SET k $ '{"a":[1],"n":1,"s":"x","t":true,"o":{"n":2.5}}' => OK
        JSON.NUMINCRBY k $..n 2 ; JSON.NUMMULTBY k n 2 => "[3,4.5]" ; "6"
        JSON.STRAPPEND k $.s '"é"' ; JSON.STRLEN k s   => [3] ; 3
        JSON.TOGGLE k $.* ; JSON.TOGGLE k t            => [nil, nil, nil, 0, nil] ; "true"
        JSON.ARRAPPEND k $.a 3 4 ; JSON.ARRINSERT k a 1 2 => [3] ; 4
        JSON.ARRINDEX k $.a 3 ; JSON.ARRINDEX k a 3.0  => [2] ; -1
        JSON.ARRPOP k $.a 0 ; JSON.ARRTRIM k a 1 -1    => ["1"] ; 2
        JSON.RESP k $.a ; JSON.ARRLEN k a              => [[[, 3, 4]] ; 2
        JSON.MERGE k $.o '{"n":null,"m":{"x":1}}'      => OK
        JSON.OBJKEYS k o ; JSON.OBJLEN k $.o           => ["m"] ; [1]
        JSON.CLEAR k $.* ; JSON.DEBUG MEMORY k a       => 3 ; 3
        JSON.CLEAR k a n                               => -ERR wrong number of arguments…
        HELLO 3                                        => {…}
        JSON.TYPE k $.n ; JSON.NUMINCRBY k n 0.5       => [["integer"]] ; [,0.5]
        JSON.GET k FORMAT EXPAND $.o $.s               => [[{}], ["x\xc3\xa9"]]
    "#,
    );
}

#[test]
fn deleting_the_last_item_deletes_the_key() {
    check_with(
        &["--notify-keyspace-events", "Kgd"],
        r#"
        JSON.SET k $ '{"a":1,"b":[1,2],"c":3}'  => OK
        JSON.DEL k $.a ; JSON.OBJKEYS k         => 1 ; ["c", "b"]
        JSON.DEL k $.b[0,1,0] ; EXISTS k        => 2 ; 1
        @s SUBSCRIBE __keyspace@0__:k           => […]
        JSON.DEL k $..* ; EXISTS k              => 2 ; 0
        @s                                      => […"json.del"] ; […"del"]
    "#,
    );
}

#[test]
fn a_write_that_fails_changes_nothing() {
    check(
        r#"
        JSON.SET k $ [[1,9223372036854775806],[]] => OK
        JSON.ARRINSERT k $.* 1 0                  => -ERR index out of bounds
        JSON.NUMINCRBY k $[0].* 2                 => -ERR numeric overflow
        JSON.NUMINCRBY k $[0][1,1] 1              => -ERR numeric overflow
        JSON.NUMMULTBY k $[0].* 1e300             => -ERR result is not a number
        JSON.MSET j $ 1 k $[1] 2 k $[1][0] 3      => -ERR index out of bounds
        JSON.SET k '$[0].length()' 1              => -ERR a path that computes a value cannot be written to
        JSON.MGET j k .                           => [nil, "[[1,9223372036854775806],[]]"]
    "#,
    );
}

#[test]
fn matches_inside_one_another_are_all_changed() {
    check(
        r#"
        JSON.SET k $ [[[1],[2]]]       => OK
        JSON.ARRINSERT k $..* 0 0      => [3, 2, 2, nil, nil]
        JSON.GET k                     => "[[0,[0,1],[0,2]]]"
        JSON.ARRTRIM k $..* 1 1        => [1, nil, 1, 1, nil, nil, nil, nil]
        JSON.GET k                     => "[[[1]]]"
    "#,
    );
}

#[test]
fn arrays_of_numbers_are_rounded_to_the_type_that_is_asked_for() {
    check(
        r#"
        JSON.SET k $ '[[1,4e3],[1,"x"],7]' FPHA fp16  => OK
        JSON.GET k                                    => "[[1.0,4000.0],[1,\"x\"],7]"
        JSON.SET k $ [0.123456789,2049] FPHA FP16 XX ; JSON.GET k => OK ; "[0.1235,2048.0]"
        JSON.SET k $ [3.14159] FPHA BF16 ; JSON.GET k     => OK ; "[3.14]"
        JSON.SET k $ [0.123456789] FPHA FP32 ; JSON.GET k => OK ; "[0.12345679]"
        JSON.SET k $ [1,65520] FPHA FP16              => -value out of range for F16 at line 1 column 9
        JSON.SET k $ [1] FPHA FP8                     => -ERR invalid FPHA type
    "#,
    );
}

#[test]
fn scripts_and_acl_categories_reach_the_commands() {
    check(
        r#"
        EVAL "return redis.call('JSON.SET', KEYS[1], '$', '[7]')" 1 k => OK
        EVAL "return redis.call('JSON.RESP', KEYS[1])" 1 k            => [[, 7]
        ACL SETUSER u on nopass ~* +@json -@write ; AUTH u x          => OK ; OK
        JSON.GET k ; JSON.DEL k ; GET k                               => "[7]" ; -NOPERM… ; -NOPERM…
    "#,
    );
}

#[test]
fn depth_and_size_have_limits() {
    let server = Server::builder().start();
    let client = &mut server.client();
    let nested = |depth| "[".repeat(depth) + &"]".repeat(depth);
    let mut set =
        |path: &str, value: &str| call(client, &["JSON.SET", "k", path, value]).to_string();
    assert!(set("$", &nested(129)).starts_with("-recursion limit exceeded"));
    assert!(set("$", &"[".repeat(1 << 20)).starts_with("-recursion limit exceeded"));
    assert_eq!(set("$", &nested(128)), "OK");
    let below = |depth| format!("${}", "[0]".repeat(depth));
    assert_eq!(set(&below(127), &nested(128)), "OK");
    assert_eq!(
        set(&below(254), &nested(3)),
        "-ERR the document would be more than 256 levels deep"
    );
    assert_eq!(set(&below(254), &nested(2)), "OK");
    assert!(call(client, &["JSON.ARRAPPEND", "k", &below(255), "[]"]).to_string().contains("256"));
    assert_eq!(client.call("DEBUG RELOAD"), "OK");
    assert_eq!(client.call("JSON.GET k").text(), nested(256));

    call(client, &["JSON.SET", "k", "$", &format!("[{}0]", "0,".repeat(2000))]);
    let large = format!("\"{}\"", "x".repeat(600_000));
    let refusal = call(client, &["JSON.SET", "k", "$.*", &large]);
    assert_eq!(refusal, "-ERR the document would take more than 1 GB");
    client.call("CONFIG SET maxmemory 50mb");
    let large = format!("\"{}\"", "x".repeat(60_000));
    assert!(call(client, &["JSON.SET", "k", "$.*", &large]).to_string().starts_with("-OOM"));
    assert_eq!(call(client, &["JSON.SET", "k", "$[:100]", &large]), "OK");
}
