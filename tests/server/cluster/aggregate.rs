//! Aggregations and hybrid queries cover every shard.

use super::{id, replica_of, two_masters};
use crate::support::{Client, Server, Value};

const SCHEMA: &str =
    "SCHEMA t TEXT n NUMERIC SORTABLE g TAG v VECTOR FLAT 6 TYPE UINT8 DIM 1 DISTANCE_METRIC L2";

/// The slot of `{b}` is 3300, on the first node, and that of `{a}` is on the second.
fn fill(nodes: [&Server; 2]) {
    nodes[0].play(&format!("FT.CREATE i {SCHEMA} => OK"));
    for (node, tag, first) in [(nodes[0], "{b}", 0), (nodes[1], "{a}", 1)] {
        let script = format!(
            "for n = {first}, 599, 2 do redis.call('HSET', KEYS[1] .. n, 'n', n, 'g', n % 5, \
             't', (n < 4 or n == 7) and 'tea' or 'milk') \
             if n < 100 then redis.call('HSET', KEYS[1] .. n, 'v', string.char(n)) end end"
        );
        node.play(&format!(r#"EVAL "{script}" 1 {tag} => nil"#));
    }
}

const QUERIES: &[&str] = &[
    "FT.AGGREGATE i * LIMIT 0 0",
    "FT.AGGREGATE i nothing GROUPBY 0",
    "FT.AGGREGATE i * FILTER @n>=590 LIMIT 0 0",
    "FT.AGGREGATE i * LOAD 2 __key t SORTBY 2 @n DESC LIMIT 3 5 APPLY @g*2 AS x",
    "FT.AGGREGATE i * SORTBY 1 @n MAX 50 GROUPBY 1 @g REDUCE FIRST_VALUE 1 @__key",
    "FT.AGGREGATE i * GROUPBY 1 @g REDUCE COUNT 0 REDUCE SUM 1 @n REDUCE AVG 1 @n REDUCE STDDEV 1 @n \
     REDUCE MIN 1 @n REDUCE MAX 1 @t REDUCE FIRST_VALUE 4 @__key BY @n DESC REDUCE QUANTILE 2 @n 0.9",
    "FT.AGGREGATE i * GROUPBY 0 REDUCE TOLIST 1 @n REDUCE COUNT_DISTINCT 1 @g REDUCE COUNT_DISTINCTISH 1 @n \
     REDUCE COLLECT 7 FIELDS 1 @__key SORTBY 2 @n DESC AS all REDUCE COLLECT 7 FIELDS 1 @g DISTINCT SORTBY 1 @n AS each",
    "FT.AGGREGATE i tea GROUPBY 1 @t REDUCE RANDOM_SAMPLE 2 @t 4",
    r#"FT.AGGREGATE i "*=>[KNN 3 @v $q AS d]" LOAD 1 n PARAMS 2 q "\x00" DIALECT 2"#,
    r#"FT.AGGREGATE i "*=>[KNN 3 @v $q]" GROUPBY 0 REDUCE SUM 1 @n PARAMS 2 q A DIALECT 2"#,
    r#"FT.HYBRID i SEARCH tea SCORER DOCSCORE VSIM @v "\x00" KNN 2 K 5 COMBINE LINEAR 0 LOAD 2 n @__score"#,
];

/// Without the time that it has taken.
fn answer(client: &mut Client, query: &str) -> String {
    let reply = client.call(query);
    assert!(!matches!(reply, Value::Error(_)), "{query}: {reply}");
    reply.to_string().split("execution_time").next().unwrap().into()
}

fn assert_same(alone: &Server, nodes: &[&Server], protocol: u8) {
    for node in nodes {
        let mut clients = [alone, node].map(Server::client);
        clients.iter_mut().for_each(|client| _ = client.call(&format!("HELLO {protocol}")));
        for query in QUERIES {
            let [expected, given] = clients.each_mut().map(|client| answer(client, query));
            assert_eq!(given, expected, "{query}");
        }
    }
}

fn cluster_and_single_server() -> ([Server; 2], Server) {
    let flags = ["--search-timeout", "0"];
    let (nodes, alone) = (two_masters(&flags), Server::builder().args(flags).start());
    [nodes.each_ref(), [&alone, &alone]].into_iter().for_each(fill);
    (nodes, alone)
}

#[test]
fn every_node_gives_what_one_server_with_all_the_keys_would() {
    let ([first, second], alone) = cluster_and_single_server();
    let replica = replica_of(&first, &second);
    replica.play("CONFIG SET search-timeout 0 => OK");
    assert_same(&alone, &[&first, &second, &replica], 2);
    assert_same(&alone, &[&first], 3);
    let profile = "Shards, [[Shard ID, …], [Shard ID, …]], Coordinator, [";
    first.play(&format!(
        r#"
        FT.PROFILE i AGGREGATE QUERY tea GROUPBY 0 REDUCE COUNT 0 AS c => [[1, ["c", "5"]], [{profile}…Network…]]]
        FT.PROFILE i SEARCH QUERY tea LIMIT 0 0 => [[5], [{profile}]]]
        "#
    ));
}

#[test]
fn a_cursor_reads_all_shards_for_the_user_who_opened_it() {
    let ([first, _second], _) = cluster_and_single_server();
    let (mut client, mut numbers) = (first.client(), Vec::new());
    let mut command = "FT.AGGREGATE i * LOAD 1 n WITHCURSOR COUNT 250".to_owned();
    loop {
        let [rows, id] = client.call(&command).items().try_into().unwrap();
        let rows = rows.items().into_iter().skip(1);
        numbers.extend(rows.map(|row| row.items()[1].text().parse::<u32>().unwrap()));
        if id.int() == 0 {
            break;
        }
        command = format!("FT.CURSOR READ i {id}");
        first.play(&format!(
            "ACL SETUSER u on nopass +@all ~* ; AUTH u any ; {command} => OK ; OK ; -NOPERM …"
        ));
    }
    numbers.sort_unstable();
    assert!(numbers.into_iter().eq(0..600));
}

#[test]
fn a_document_counts_once_while_its_slot_moves() {
    let ([source, target], alone) = cluster_and_single_server();
    let (from, to, port) = (id(&source), id(&target), target.port);
    target.play(&format!("CLUSTER SETSLOT 3300 IMPORTING {from} => OK"));
    for step in [
        format!("CLUSTER SETSLOT 3300 MIGRATING {to} => OK"),
        format!("MIGRATE 127.0.0.1 {port} {{b}}0 0 60000 COPY => OK"),
        format!("MIGRATE 127.0.0.1 {port} {{b}}2 0 60000 => OK"),
    ] {
        source.play(&step);
        assert_same(&alone, &[&source, &target], 2);
    }
}
