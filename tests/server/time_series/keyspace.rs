//! The label index and compaction rules stay true through all that happens to keys.

use super::fill;
use crate::support::{Server, check};

const LINKED: &str = "TS.CREATE s LABELS a b ; TS.CREATE d LABELS a b ; TS.CREATERULE s d AGGREGATION sum 10 ; TS.ADD s 1 1 => OK ; OK ; OK ; 1";

#[test]
fn a_series_that_goes_in_any_way_leaves_the_index_and_its_rule() {
    let server = Server::builder().start();
    for removal in [
        "DEL d => 1",
        "UNLINK d => 1",
        "SET d x => OK",
        "PEXPIRE d 1 => 1 \n DBSIZE ~> 1",
        "MOVE d 1 => 1",
        "SADD t x ; SUNIONSTORE d t => 1 ; 1",
        "TS.CREATE t ; RENAME t d => OK ; OK",
        "TS.CREATE t ; COPY t d REPLACE => OK ; 1",
        "DEL d ; TS.CREATE d => 1 ; OK",
        "EXPIRE d 999 ; CONFIG SET maxmemory-policy volatile-lru maxmemory 1 => 1 ; OK \n DBSIZE ~> 1",
    ] {
        server.play(&format!(
            r#"
            FLUSHALL ; TS.QUERYLABELS LABELS => OK ; []
            {LINKED}
            {removal}
            CONFIG SET maxmemory 0 ; TS.QUERYINDEX a=b ; TS.INFO s => OK ; ["s"] ; […rules, [], …]
            TS.ADD s 11 1 ; DEL d ; TS.CREATE d ; TS.ADD s 21 1 ; TS.GET d => 11 ; … ; OK ; 21 ; []
            TS.CREATERULE d s AGGREGATION sum 10 => OK
        "#
        ));
    }
}

#[test]
fn rules_follow_a_rename_and_a_swap_but_not_a_copy() {
    check(&format!(
        r#"
        {LINKED}
        RENAME s s2 ; RENAME d d2 ; TS.QUERYINDEX a=b => OK ; OK ; ["d2", "s2"]
        COPY s2 s3 ; COPY d2 d3 ; TS.ADD s3 11 5      => 1 ; 1 ; 11
        TS.GET d2 ; TS.GET d3 ; TS.INFO d3            => [] ; [] ; […sourceKey, nil…]
        TS.ALTER s3 LABELS a c ; TS.ALTER d3 LABELS   => OK ; OK
        SWAPDB 0 1 ; TS.QUERYINDEX a=b ; SELECT 1     => OK ; [] ; OK
        TS.QUERYINDEX a=b ; TS.QUERYINDEX a=c         => ["d2", "s2"] ; ["s3"]
        TS.ADD s2 11 5 ; TS.GET d2                    => 11 ; [0, 1]
        EVAL "redis.call('RESTORE', 's2', 0, redis.call('DUMP', 's2'), 'REPLACE')" 0 => nil
        TS.INFO s2 ; TS.INFO d2                       => […rules, [], …] ; […sourceKey, nil…]
        TS.CREATERULE s2 d2 AGGREGATION sum 10 ; RENAME s2 d2 => OK ; OK
        TS.INFO d2 ; TS.QUERYINDEX a=b                => […sourceKey, nil, rules, [], …] ; ["d2"]
    "#
    ));
}

#[test]
fn a_long_series_and_its_open_bucket_outlast_every_kind_of_file_and_a_full_sync() {
    for preamble in ["yes", "no"] {
        let flags = [
            "--appendonly",
            "yes",
            "--aof-use-rdb-preamble",
            preamble,
            "--repl-diskless-sync-delay",
            "0",
        ];
        let mut server = Server::builder().args(flags).start();
        server.play("TS.CREATE s CHUNK_SIZE 128 LABELS a b ; TS.CREATE d ; TS.CREATERULE s d AGGREGATION twa 7 => OK ; OK ; OK");
        fill(&mut server.client(), "s", 20_000);
        server.client().wait_for_info("aof_rewrite_in_progress", 0);
        // The writes come while the rewrite has yet to reach the series.
        server.play(
            "BGREWRITEAOF ; TS.DEL s 100 900 ; TS.ADD s 500 5 ; RENAME d e => … ; 801 ; 500 ; OK",
        );
        server.client().wait_for_info("aof_rewrite_in_progress", 0);
        let digest = server.client().call("DEBUG DIGEST");
        server.restart();
        let replica =
            Server::builder().args(["--replicaof", &format!("127.0.0.1 {}", server.port)]).start();
        replica.client().wait_for_info("master_link_status", "up");
        [&server, &replica]
            .iter()
            .for_each(|it| assert_eq!(it.client().call("DEBUG DIGEST"), digest));
        server.play("TS.ADD s 20006 6 ; WAIT 1 0 => 20006 ; 1");
        for it in [&server, &replica] {
            it.play(r#"TS.QUERYINDEX a=b ; TS.GET e => ["s"] ; [19999, 73.92857142857143]"#);
        }
    }
}

#[test]
fn retention_frees_what_has_expired() {
    let server = Server::builder().start();
    server.play("TS.CREATE k RETENTION 99 CHUNK_SIZE 48 => OK");
    fill(&mut server.client(), "k", 20_000);
    server.play("TS.INFO k ; TS.ADD k 19900 1 => [totalSamples, 100, …firstTimestamp, 19901, …] ; -ERR TSDB: Timestamp is older than retention");
    assert!(server.client().call("MEMORY USAGE k SAMPLES 0").int() < 3000);
}
