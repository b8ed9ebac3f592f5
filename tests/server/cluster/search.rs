//! FT.SEARCH covers every shard.

use super::{id, replica_of, two_masters};
use crate::support::Server;

#[test]
fn every_node_finds_what_one_server_with_all_the_keys_would() {
    let ([first, second], alone) = (two_masters(&[]), Server::builder().start());
    let schema = "t TEXT g TAG n NUMERIC v VECTOR HNSW 6 TYPE UINT8 DIM 2 DISTANCE_METRIC L2";
    for server in [&first, &alone] {
        server.play(&format!("FT.CREATE i SCORE_FIELD rank SCHEMA {schema} => OK"));
    }
    // `b` is on the first node, and `a` on the second.
    for number in 10..70 {
        let (node, tag) = if number % 3 == 0 { (&first, "b") } else { (&second, "a") };
        let write = format!(
            "HSET {{{tag}}}{number} t word{} g {} n {} rank 0.{number} v 0{} => 5",
            number * 7 % 61,
            number % 2,
            number * 11 % 67,
            char::from(b'0' + number as u8),
        );
        [node, &alone].iter().for_each(|server| server.play(&write.replace(['\\', ';'], "~")));
    }
    for protocol in ["HELLO 2", "HELLO 3"] {
        let mut clients = [&alone, &first, &second].map(Server::client);
        clients.iter_mut().for_each(|client| _ = client.call(protocol));
        for query in [
            "* LIMIT 0 0",
            "nothing",
            "word* SCORER DOCSCORE WITHSCORES LIMIT 7 9",
            "@g:{1} SORTBY n DESC WITHSORTKEYS RETURN 1 t",
            "* SORTBY t NOCONTENT LIMIT 55 10",
            "* SORTBY t DESC NOCONTENT",
            "'*=>[KNN 7 @v $v AS d]' PARAMS 2 v 0! SORTBY d RETURN 1 d DIALECT 2",
            "'@g:{0}=>[KNN 9 @v $v]' PARAMS 2 v 0! SORTBY n LIMIT 2 5 NOCONTENT DIALECT 2",
            "'*=>[KNN 7 @v $v]' PARAMS 2 v 0! LIMIT 0 0 DIALECT 2",
        ] {
            let replies = clients.each_mut().map(|it| it.call(&format!("FT.SEARCH i {query}")));
            assert!(!replies[0].to_string().starts_with('-'), "{}", replies[0]);
            assert!(replies.iter().all(|it| *it == replies[0]), "{query}: {replies:?}");
        }
    }
}

#[test]
fn a_key_counts_once_while_its_slot_is_moving() {
    let [first, second] = two_masters(&[]);
    first.play(
        "FT.CREATE i SCHEMA n NUMERIC => OK
        HSET {b}1 n 1 ; HSET {b}2 n 2 ; HSET {b}3 n 3 ; HSET c n 4 => 1 ; 1 ; 1 ; 1",
    );
    let slot = first.client().call("CLUSTER KEYSLOT b").int();
    second.play(&format!("HSET a n 5 ; CLUSTER SETSLOT {slot} IMPORTING {} => 1 ; OK", id(&first)));
    first.play(&format!("CLUSTER SETSLOT {slot} MIGRATING {} => OK", id(&second)));
    for (key, option) in [("{b}1", ""), ("{b}2", "COPY")] {
        first.play(&format!("MIGRATE 127.0.0.1 {} {key} 0 60000 {option} => OK", second.port));
    }
    let replica = replica_of(&first, &second);
    replica.play("FT.SEARCH i * LIMIT 0 0 ~> [5]");
    for node in [&first, &second, &replica] {
        node.play(
            r#"
            FT.SEARCH i * LIMIT 0 0                      => [5]
            FT.SEARCH i * SORTBY n NOCONTENT LIMIT 1 2   => [5, "{b}2", "{b}3"]
        "#,
        );
    }
}

#[test]
fn spelling_and_synonyms_cover_every_shard() {
    let [first, second] = two_masters(&[]);
    first.play(
        r#"
        FT.CREATE i SCHEMA t TEXT  => OK
        HSET {b}1 t "hello help"   => 1
        FT.DICTADD d helm          => 1
        FT.SYNUPDATE i g world sky => OK
        "#,
    );
    second.play(r#"HSET {a}1 t "hello world" => 1"#);
    for node in [&first, &second] {
        node.play(
            r#"
            FT.SPELLCHECK i "helo help world" TERMS INCLUDE d => [[TERM, "helo", [["1", "hello"], ["0.5", "help"], ["0", "helm"]]]]
            FT.SEARCH i sky HIGHLIGHT                         => [1, "{a}1", ["t", "hello <b>world</b>"]]
            "#,
        );
    }
}
