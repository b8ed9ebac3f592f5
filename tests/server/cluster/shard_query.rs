//! The commands that select by label cover every shard.

use rustix::process::Signal;

use super::{id, replica_of, two_masters};
use crate::support::Server;
use crate::time_series::fill;

/// `b` and `c` are on the first node, and `a` on the second.
fn with_series(flags: &[&str]) -> [Server; 2] {
    let nodes = two_masters(flags);
    nodes[0].play(
        "TS.ADD b 1 2 LABELS kind heat room den ; TS.ADD c 2 4 LABELS kind heat room hall => 1 ; 2",
    );
    nodes[1].play("TS.ADD a 1 1 LABELS kind heat room den floor 1 => 1");
    nodes.iter().for_each(|node| node.play(&ALL.replace("=>", "~>")));
    nodes
}

const ALL: &str = r#"TS.QUERYINDEX kind=heat => ["a", "b", "c"]"#;

#[test]
fn every_node_gives_what_one_server_with_all_the_keys_would() {
    let [first, second] = with_series(&["--io-threads", "4"]);
    let (replica, alone) = (replica_of(&first, &second), Server::builder().start());
    replica.play(&ALL.replace("=>", "~>"));
    alone.play(
        "TS.ADD b 1 2 LABELS kind heat room den ; TS.ADD c 2 4 LABELS kind heat room hall => 1 ; 2",
    );
    alone.play("TS.ADD a 1 1 LABELS kind heat room den floor 1 => 1");
    // These are long enough for the reader, on the shard and where they are merged.
    for (node, key) in
        [(&first, "{b}long"), (&second, "{a}long"), (&alone, "{b}long"), (&alone, "{a}long")]
    {
        node.play(&format!("TS.CREATE {key} LABELS kind long => OK"));
        fill(&mut node.client(), key, 17_000);
    }
    for protocol in ["HELLO 2", "HELLO 3"] {
        let mut clients = [&alone, &first, &second, &replica].map(Server::client);
        clients.iter_mut().for_each(|client| _ = client.call(protocol));
        for query in [
            "TS.QUERYLABELS LABELS",
            "TS.QUERYLABELS VALUES room FILTER kind=heat",
            "TS.MGET SELECTED_LABELS floor FILTER kind=heat",
            "TS.MGET FILTER kind=none",
            "TS.MRANGE - 1 WITHLABELS AGGREGATION min,max 5 EXCLUDEEMPTY FILTER kind=heat",
            "TS.MREVRANGE - + WITHLABELS FILTER kind=heat GROUPBY room REDUCE avg",
            "TS.MRANGE - + FILTER kind=long",
            "TS.MREVRANGE - + COUNT 16999 FILTER kind=long GROUPBY kind REDUCE sum",
        ] {
            let replies = clients.each_mut().map(|client| client.call(query));
            assert!(replies.iter().all(|reply| *reply == replies[0]), "{protocol}: {query}");
        }
    }
    first.play(
        r#"
        TS.MGET FILTER room=hall ; PING ; TS.QUERYINDEX floor=1 => [["c", [], [2, 4]]] ; PONG ; ["a"]
        MULTI ; TS.QUERYINDEX kind=heat ; EXEC => OK ; QUEUED ; [-ERR TS.QUERYINDEX asks other shards…]
        EVAL "return redis.call('TS.QUERYINDEX', 'kind=heat')" 0 => -ERR TS.QUERYINDEX asks other shards…
        TS.CREATERULE b c AGGREGATION sum 5    => -CROSSSLOT …
    "#,
    );
}

#[test]
fn the_user_is_held_to_the_rules_of_both_nodes() {
    let [first, second] = with_series(&[]);
    let as_user = |lines: &str| first.play(&format!("AUTH u pw => OK \n {lines}"));
    let denied =
        "TS.MGET FILTER kind=heat => -ERR TSDB: current user doesn't have read permission…";
    second.play("CONFIG SET requirepass unknown-to-the-first => OK");
    let on_second = |rules: &str| {
        second.play(&format!("AUTH unknown-to-the-first ; ACL SETUSER u {rules} => OK ; OK"))
    };
    first.play(&format!("{ALL} \n ACL SETUSER u on >pw +@read ~* => OK"));
    as_user("TS.QUERYINDEX kind=heat => -NOPERM User u does not exist or is disabled on node …");
    on_second("on +@read ~b");
    as_user(&format!(r#"{denied} {} TS.QUERYLABELS LABELS => ["kind", "room"]"#, '\n'));
    on_second("~*");
    as_user(r#"TS.MGET FILTER room=den => [["a", [], [1, 1]], ["b", [], [1, 2]]]"#);
    first.play("ACL SETUSER u resetkeys ~b ~c => OK");
    as_user(denied);
    on_second("-ts.queryindex");
    as_user("TS.QUERYINDEX kind=heat => -NOPERM User u has no permissions to run…");
    first.play(
        r#"CLUSTER SHARDQUERY default 2 0 "" * => -ERR CLUSTER SHARDQUERY is only for the nodes…"#,
    );
}

#[test]
fn a_shard_that_does_not_answer_is_an_error_and_stalls_nobody() {
    let [first, mut second] = with_series(&["--cluster-require-full-coverage", "no"]);
    second.signal(Signal::STOP);
    let mut waiting = first.client();
    waiting.send("TS.MGET FILTER floor=1");
    first.client().wait_for_info("blocked_clients", 1);
    first.play(
        r#"
        TS.GET b ; CONFIG SET cluster-node-timeout 1 ; TS.QUERYINDEX kind=heat => [1, 2] ; OK ; -ERR the shard at … has passed
        CONFIG SET cluster-node-timeout 600000 => OK
    "#,
    );
    second.signal(Signal::CONT);
    assert_eq!(waiting.read(), r#"[["a", [], [1, 1]]]"#);
    second.signal(Signal::KILL);
    second.wait_for_exit();
    first.play("TS.QUERYINDEX kind=heat ~> -ERR the shard at 127.0.0.1:… did not answer: …");
}

#[test]
fn a_series_shows_once_while_its_slot_moves_and_keeps_its_rule() {
    let [source, target] = with_series(&[]);
    let (from, to, port) = (id(&source), id(&target), target.port);
    source.play("TS.CREATE {b}sum ; TS.CREATERULE b {b}sum AGGREGATION sum 10 ; TS.ADD b 2 3 => OK ; OK ; 2");
    target.play(&format!("CLUSTER SETSLOT 3300 IMPORTING {from} => OK"));
    for step in [
        format!("CLUSTER SETSLOT 3300 MIGRATING {to} => OK"),
        format!("MIGRATE 127.0.0.1 {port} b 0 60000 COPY => OK"),
        format!("MIGRATE 127.0.0.1 {port} b 0 60000 REPLACE => OK"),
        format!("MIGRATE 127.0.0.1 {port} {{b}}sum 0 60000 => OK"),
    ] {
        source.play(&step);
        for node in [&source, &target] {
            node.play(ALL);
            node.play(r#"TS.MRANGE 1 1 FILTER room=den GROUPBY room REDUCE sum => [["room=den", [], [[1, 3]]]]"#);
        }
    }
    [&target, &source]
        .iter()
        .for_each(|node| node.play(&format!("CLUSTER SETSLOT 3300 NODE {to} => OK")));
    [&target, &source].iter().for_each(|node| node.play(&ALL.replace("=>", "~>")));
    target.play("TS.ADD b 11 1 ; TS.GET {b}sum => 11 ; [0, 3]");
}
