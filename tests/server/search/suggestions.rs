//! `FT.SUG*`. tests/interop compares their replies and files with RediSearch's.

use std::ops::Range;

use crate::support::{Client, Server, Value, check, reader_messages, wait_until};

fn add(client: &mut Client, numbers: Range<usize>) {
    let command =
        |n| format!("FT.SUGADD words word{} {} INCR PAYLOAD {n}", n * 7 % 5000, n % 9 + 1);
    let commands: Vec<_> = numbers.map(command).collect();
    for pipeline in commands.chunks(100) {
        client.send(&pipeline.join(" ; "));
        pipeline.iter().for_each(|_| assert!(client.read().int() > 0));
    }
}

#[test]
fn suggestions_rank_by_score_and_length() {
    check(
        r#"
        FT.SUGADD k hello 1 ; FT.SUGADD k Hello 2 PAYLOAD p ; FT.SUGADD k hell 3.5 => 1 ; 2 ; 3
        FT.SUGADD k héllo 1 ; FT.SUGADD k "help me" 0.1 ; TYPE k => 4 ; 5 ; trietype0
        FT.SUGGET k HE                           => ["hell", "Hello", "hello", "help me"]
        FT.SUGGET k he TRIM                      => ["hell", "Hello", "hello"]
        FT.SUGGET k HÉ WITHPAYLOADS              => ["h\xc3\xa9llo", nil]
        FT.SUGGET k hell MAX 2 WITHSCORES        => ["hell", "2147483648", "Hello", "1.4142135381698608"]
        FT.SUGGET k hall FUZZY MAX 1 WITHSCORES  => ["hell", "0.4736734926700592"]
        FT.SUGGET k hall ; FT.SUGGET missing a   => [] ; nil
        FT.SUGADD k Hello 6 INCR                 => 5
        FT.SUGGET k he MAX 1 WITHSCORES WITHPAYLOADS => ["Hello", "4", "p"]
        COPY k copy ; FT.SUGDEL k HELLO ; FT.SUGDEL k Hello => 1 ; 0 ; 1
        FT.SUGLEN k ; FT.SUGLEN copy ; FT.SUGLEN missing    => 4 ; 5 ; 0
    "#,
    );
}

#[test]
fn bad_input_changes_nothing() {
    let long = "a".repeat(1025);
    check(&format!(
        r#"
        FT.SUGADD k a nan ; FT.SUGADD k a 1 X => -ERR invalid score ; -Unknown argument `X`
        FT.SUGADD k {long} 1 ; EXISTS k       => -ERR a suggestion may have 1024 bytes ; 0
        FT.SUGGET k {long}                    => -Invalid query length
        FT.SUGGET k a MAX 0                   => -MAX: Value is outside acceptable bounds
        FT.SUGADD k a inf ; FT.SUGADD k a -inf INCR => 1 ; -ERR invalid score
        FT.SUGADD k "\xff\x00" -1 ; FT.SUGADD k b 0   => 2 ; 2
        FT.SUGGET k "" WITHSCORES             => ["a", "inf", "\xff\x00", "-0.5773502588272095"]
        SET s 1 ; FT.SUGLEN s                 => OK ; -WRONGTYPE…
    "#
    ));
}

#[test]
fn a_large_dictionary_reaches_the_log_and_a_replica_while_it_changes() {
    for preamble in ["yes", "no"] {
        let flags = ["--appendonly", "yes", "--aof-use-rdb-preamble", preamble];
        let builder = Server::builder().args(flags).args(["--repl-diskless-sync-delay", "0"]);
        let mut server = builder.start();
        let mut client = server.client();
        add(&mut client, 0..3000);
        server.play(
            "FT.SUGADD empty a 1 ; FT.SUGDEL empty a ; EXISTS empty      => 1 ; 1 ; 1
             FT.SUGADD odd zero 2 ; FT.SUGADD odd zero -2 INCR           => 1 ; 1
             FT.SUGADD odd tenth 0.1 ; FT.SUGADD odd least -inf          => 2 ; 3",
        );
        assert!(!matches!(client.call("BGREWRITEAOF"), Value::Error(_)));
        let address = ["--replicaof", "127.0.0.1", &server.port.to_string()];
        let replica = Server::builder().args(address).start();
        add(&mut client, 3000..6000);
        client.wait_for_info("aof_rewrite_in_progress", 0);
        assert_eq!(client.info("aof_last_bgrewrite_status"), "ok");
        let (digest, mut follower) = (client.call("DEBUG DIGEST"), replica.client());
        follower.wait_for_info("master_link_status", "up");
        wait_until("the replica is equal", || follower.call("DEBUG DIGEST") == digest);
        server.restart();
        assert_eq!(server.client().call("DEBUG DIGEST"), digest);
    }
}

#[test]
fn a_long_search_moves_to_the_reader_with_the_same_answer() {
    let server = Server::builder().start();
    let mut client = server.client();
    // Each first letter is tried as a typo.
    let fill = "for n = 1, 3000 do redis.call('FT.SUGADD', KEYS[1], \
        string.char(228, 128 + math.floor(n / 64), 128 + n % 64) .. 'yz', n) end";
    client.send_args(&["EVAL", fill, "1", "k"]);
    assert_eq!(client.read(), "nil");
    let before = reader_messages(&mut client);
    let offloaded = client.call("FT.SUGGET k xyz FUZZY MAX 3 WITHSCORES");
    assert_ne!(reader_messages(&mut client), before);
    client.send("MULTI ; FT.SUGGET k xyz FUZZY MAX 3 WITHSCORES ; EXEC");
    let inline = [(); 3].map(|()| client.read()).into_iter().last().unwrap().items().remove(0);
    assert_eq!(offloaded, inline);
    assert_eq!(inline.items().len(), 6);
}

#[test]
fn the_stored_forms_of_a_release_open() {
    for dump in [
        &include_bytes!("../../fixtures/suggestions/dump.rdb")[..],
        include_bytes!("../../fixtures/suggestions/redisearch-2.10.rdb"),
    ] {
        Server::builder().data("dump.rdb", dump).start().play(
            r#"
            FT.SUGGET words h WITHSCORES WITHPAYLOADS => ["Help", "1.25", "p\x00q", "h\xc3\xa9", "-0.7071067690849304", nil]
            FT.SUGLEN words ; FT.SUGLEN empty ; EXISTS empty => 3 ; 0 ; 1
        "#,
        );
    }
}

#[test]
fn the_manuals_example_runs() {
    let (_, section) =
        include_str!("../../../docs/search.md").split_once("## Suggestions").unwrap();
    check(section.split("```").nth(1).unwrap());
}
