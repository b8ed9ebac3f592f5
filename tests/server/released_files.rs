//! Files that released versions wrote. Every later version must open them, so none is ever changed:
//! a new format version adds a folder to tests/fixtures.

use std::fs;
use std::path::Path;

use crate::support::{Builder, Server};

/// What every fixture holds.
const CONTENTS: &str = r#"
    DBSIZE ; MGET text number "\x00\xff"     => 11 ; ["hello", "-42", "binary"]
    STRLEN padded ; GETRANGE padded -2 -1    => 20001 ; "\x00x"
    PEXPIRETIME text                         => 8000000000000
    LRANGE list 0 -1                         => ["a", "1", ""]
    SMEMBERS ints ; SMEMBERS words           => ["-1", "70000"] ; sorted ["x", "y"]
    ZRANGE ranks 0 -1 WITHSCORES             => ["low", "-inf", "mid", "1.5"]
    HGETALL hash                             => sorted-pairs ["f", "v", "timed", "w"]
    PFCOUNT visitors                         => 3
    XRANGE stream - +                        => [["1-1", ["a", "1"]], ["3-0", ["b", "2", "c", "3"]]]
    XPENDING stream group                    => [1, "1-1", "1-1", [["reader", "1"]]]
    SELECT 5 ; ZCARD large ; ZRANK large 299 => OK ; 300 ; 299
"#;

fn with_files(mut builder: Builder, from: &Path, prefix: &str) -> Builder {
    for file in fs::read_dir(from).unwrap().map(|entry| entry.unwrap().path()) {
        let name = format!("{prefix}{}", file.file_name().unwrap().display());
        builder = if file.is_dir() {
            with_files(builder, &file, &format!("{name}/"))
        } else {
            builder.data(&name, fs::read(file).unwrap())
        };
    }
    builder
}

fn holding(fixture: &str) -> Builder {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures").join(fixture);
    with_files(Server::builder(), &folder, "")
}

#[test]
fn every_released_format_opens_whole() {
    for (fixture, append_only, field_deadline) in [
        ("rdb-11", "no", -1),
        ("rdb-12", "no", 8_000_000_000_000_i64),
        ("rdb-13", "no", 8_000_000_000_000),
        ("rdb-14", "no", 8_000_000_000_000),
        ("aof-rdb-base", "yes", 8_000_000_000_000),
        ("aof-command-base", "yes", 8_000_000_000_000),
    ] {
        println!("{fixture}");
        let server = holding(fixture).args(["--appendonly", append_only]).start();
        server.play(CONTENTS);
        server.play(&format!("HPEXPIRETIME hash FIELDS 1 timed => [{field_deadline}]"));
    }
}

#[test]
fn the_later_versions_hold_idempotent_ids_and_released_entries() {
    for (fixture, pending) in [("rdb-13", "[]"), ("rdb-14", r#"[["9000000000000-1", "", -1, 3]]"#)]
    {
        holding(fixture).start().play(&format!(
            r#"
            SELECT 7 ; XADD orders IDMP shop first * f v => OK ; "9000000000000-1"
            XINFO STREAM orders                          => […"idmp-duration", 7, …]
            XPENDING orders group - + 9                  => {pending}
        "#
        ));
    }
}

#[test]
fn a_cluster_node_opens_with_its_place_functions_and_counters() {
    let flags = "--cluster-enabled yes --cluster-node-timeout 600000 \
        --maxmemory-policy allkeys-lfu --lfu-decay-time 0";
    let node = holding("cluster-node").args(flags.split(' ')).second_port("--cluster-port").start();
    node.play(
        r#"
        CLUSTER MYID      => "8c25f3e3488694983bcb9f02b6fead0514b38e34"
        CLUSTER MYSHARDID => "3ba9486fcbe72a2196d9fe95743cac9016edffa5"
        CLUSTER INFO      ~> "cluster_state:ok…known_nodes:3…current_epoch:2…my_epoch:1…"
        CLUSTER NODES     => "…myself,master - … 0-8000 9000 [77->-ab01413e…"
        CLUSTER NODES     => "…node-c.example…slave 8c25f3e3…"
        GET a             => -MOVED 15495 127.0.0.1:7812
        OBJECT FREQ b     => 5
        GET b             => "hello"
        FCALL answer 0    => 42
    "#,
    );
}

/// RedisTimeSeries 1.12 wrote version 8 of the layout, and Troupe version 9.
#[test]
fn time_series_open_with_their_labels_and_open_buckets() {
    for (fixture, nans) in [("time-series-8", "-ERR …"), ("time-series-9", "[[70000, 1]]")] {
        holding(fixture).start().play(&format!(
            r#"
            TS.RANGE heat - +      => [[100, 20.5], [110, 20.5], [1120, 1E-1], [2500, -7], [3100, 1E300], [70100, 3.3], [70101, 4.7]…]
            TS.INFO heat           => […900000, …48, chunkType, compressed, duplicatePolicy, max, …["plain", 1000, AVG, 100]…5, ignoreMaxValDiff, "0.5"]
            TS.QUERYINDEX room=den ; TS.GET empty => ["heat", "plain"] ; []
            TS.ADD heat 80000 1 ; TS.RANGE plain 3000 + => 80000 ; [[3100, 1E300], [70100, 4]]
            TS.RANGE nans - +      => {nans}
        "#
        ));
    }
}

/// RediSearch 2.10 wrote the first, and Troupe the second.
#[test]
fn search_indexes_open_with_their_aliases_synonyms_and_dictionaries() {
    use crate::search::storage::{BEYOND_REDIS_STACK, IN_REDIS_STACK};

    holding("search-23").start().play(IN_REDIS_STACK.1);
    let server = holding("search-25").start();
    server.play(IN_REDIS_STACK.1);
    server.play(BEYOND_REDIS_STACK.1);
}
