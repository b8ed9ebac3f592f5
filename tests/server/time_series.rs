//! Time series on one server. `tests/interop` compares them with RedisTimeSeries, so this has what
//! that lacks or does otherwise, and what spans features.

mod keyspace;

use crate::support::{Client, Server, check, check_with};

/// Adds a sample for each millisecond from 1 on, whose value is its time's last three digits.
pub fn fill(client: &mut Client, key: &str, samples: u64) {
    for first in (1..=samples).step_by(5000) {
        let times = first..(first + 5000).min(samples + 1);
        let triples: String = times.map(|time| format!(" {key} {time} {}", time % 1000)).collect();
        assert_eq!(client.call(&format!("TS.MADD{triples}")).items()[0].int(), first as i64);
    }
}

#[test]
fn the_example_in_the_docs_runs() {
    let page = include_str!("../../docs/time-series.md");
    check(page.split("```text\n").nth(1).unwrap().split("```").next().unwrap());
}

#[test]
fn values_are_read_as_json_and_printed_as_clients_expect() {
    check(
        r#"
        TS.CREATE k ; TS.MADD k 1 0.1 k 2 1e16 k 3 -0.00123 k 4 1e15 k 5 12.5 k 6 nan => OK ; [1, 2, 3, 4, 5, 6]
        TS.RANGE k - + => [[1, 1E-1], [2, 1E16], [3, -1.23E-3], [4, 1000000000000000], [5, 12.5], [6, NaN]]
        TS.MADD k 7 0x10 k 7 +1 k 7 .5 k 7 inf k 7 1e999 => [-ERR TSDB: invalid value, -ERR…, -ERR…, -ERR…, -ERR…]
        TS.MADD k 0 9.5e15 k 8 10000000000000002 ; TS.RANGE k 0 0 ; TS.GET k => [0, 8] ; [[0, 9.5E15]] ; [8, 10000000000000002]
        TS.INCRBY new x ; TS.INCRBY new 1 TIMESTAMP -1 ; EXISTS new => -ERR… ; -ERR… ; 0
        HELLO 3 ; TS.RANGE k 5 6 => {…} ; [[5, ,12.5], [6, ,nan]]
    "#,
    );
}

#[test]
fn nan_is_stored_and_left_out_of_aggregates() {
    check(
        r#"
        TS.CREATE k DUPLICATE_POLICY LAST IGNORE 100 0 LABELS a b ; TS.CREATE all ; TS.CREATE sum => OK ; OK ; OK
        TS.CREATERULE k all AGGREGATION countAll 10 ; TS.CREATERULE k sum AGGREGATION sum 10 => OK ; OK
        TS.MADD k 1 1 k 2 NaN k 3 3 k 11 NaN k 12 NaN => [1, 2, 3, 11, 12]
        DEBUG RELOAD ; TS.ADD k 21 5                  => OK ; 21
        TS.RANGE k - + AGGREGATION avg 10             => [[0, 2], [20, 5]]
        TS.RANGE k - 19 AGGREGATION count,countNaN,countAll,max 10 => [[0, 2, 1, 3, 3], [10, 0, 2, 2, NaN]]
        TS.RANGE all - + ; TS.RANGE sum - +           => [[0, 3], [10, 2]] ; [[0, 4]]
        TS.RANGE k - 3 FILTER_BY_VALUE -inf inf       => [[1, 1], [3, 3]]
        TS.RANGE k - + FILTER_BY_VALUE nan 1          => -ERR TSDB: Couldn't parse MIN
        TS.MRANGE 2 2 FILTER a=b GROUPBY a REDUCE sum   => [["a=b", [], [[2, NaN]]]]
        TS.MRANGE 2 2 FILTER a=b GROUPBY a REDUCE count => [["a=b", [], [[2, 0]]]]
        TS.ADD k 2 1 ON_DUPLICATE MAX ; TS.ADD k 1 nan ON_DUPLICATE SUM => -ERR TSDB: Error at upsert… ; -ERR…
        TS.ADD k 30 nan ; TS.INCRBY k 1 ; TS.INCRBY all nan => 30 ; -ERR TSDB: cannot… ; -ERR TSDB: invalid…
    "#,
    );
}

#[test]
fn buckets_are_the_same_in_both_directions_and_empty_ones_lie_between_samples() {
    check(
        r#"
        TS.CREATE k ; TS.MADD k 105 1 k 108 4 k 135 10 k 162 2 k 166 6 => OK ; […]
        TS.REVRANGE k 130 999 AGGREGATION first,last 10 EMPTY => [[160, 2, 6], [150, NaN, 10], [140, NaN, 10], [130, 10, 10]]
        TS.RANGE k 115 145 AGGREGATION sum,last 10 EMPTY      => [[110, 0, 4], [120, 0, 4], [130, 10, 10], [140, 0, 10]]
        TS.RANGE k - + EMPTY AGGREGATION sum 10               => -ERR TSDB: EMPTY flag should be…
        TS.RANGE k 0 99 AGGREGATION sum 10 EMPTY              => []
        TS.RANGE k 140 149 FILTER_BY_VALUE 4 4 AGGREGATION twa 10 EMPTY => []
        TS.ADD k 9000000000000 1 ; TS.RANGE k - + AGGREGATION sum 1 EMPTY => … ; -ERR TSDB: EMPTY would report more…
        TS.REVRANGE k - + COUNT 2 AGGREGATION sum 1 EMPTY     => [[9000000000000, 1], [8999999999999, 0]]
    "#,
    );
}

#[test]
fn several_series_are_joined_by_timestamp() {
    check(
        r#"
        TS.CREATE a ; TS.CREATE b ; TS.MADD a 10 1 a 11 3 a 20 5 b 10 7 b 30 9 => OK ; OK ; […]
        TS.NRANGE 2 a b - +                  => [[10, [1, 7]], [11, [3, NaN]], [20, [5, NaN]], [30, [NaN, 9]]]
        TS.NREVRANGE 3 b a b - + COUNT 2     => [[30, [9, NaN, 9]], [20, [NaN, 5, NaN]]]
        TS.NRANGE 2 a b - + AGGREGATION avg,max count 10 => [[10, [2, 3, 1]], [20, [5, 5, NaN]], [30, [NaN, NaN, 1]]]
        TS.NRANGE 2 a b - + AGGREGATION avg 10 => -ERR TSDB: the number of AGGREGATION arguments…
        TS.NRANGE 2 a c - + ; TS.NRANGE 0 a - + ; TS.NRANGE 3 a b - + => -ERR TSDB: the key does not exist ; -ERR… ; -ERR wrong number…
    "#,
    );
}

#[test]
fn labels_are_listed_and_empty_series_left_out() {
    check(
        r#"
        TS.ADD a 1 1 LABELS room hall kind heat url a=b ; TS.ADD b 9 1 LABELS room den kind heat => 1 ; 9
        TS.QUERYLABELS LABELS ; TS.QUERYLABELS VALUES room      => ["kind", "room", "url"] ; ["den", "hall"]
        TS.QUERYLABELS LABELS FILTER room=den ; TS.QUERYLABELS VALUES nothing => ["kind", "room"] ; []
        TS.QUERYLABELS VALUES room FILTER kind=heat url!=       => ["hall"]
        TS.QUERYLABELS KEYS ; TS.QUERYLABELS VALUES             => -ERR TSDB… ; -ERR wrong number…
        TS.QUERYINDEX url=a=b                                   => ["a"]
        TS.MRANGE 5 + EXCLUDEEMPTY FILTER kind=heat             => [["b", [], [[9, 1]]]]
        TS.MREVRANGE - 5 FILTER kind=heat EXCLUDEEMPTY          => [["a", [], [[1, 1]]]]
        TS.MRANGE - + FILTER kind=heat GROUPBY kind REDUCE max EXCLUDEEMPTY => -ERR TSDB: EXCLUDEEMPTY…
        TS.MRANGE - + AGGREGATION min,max 5 FILTER kind=heat GROUPBY kind REDUCE max => -ERR TSDB: GROUPBY…
    "#,
    );
}

#[test]
fn a_read_waits_for_enough_samples_a_timeout_or_the_key_to_go() {
    check(
        r#"
        TS.READ k - ; TS.ADD k 1 1 ; TS.ADD k 2 2      => [] ; 1 ; 2
        TS.READ k - MAX_COUNT 1 ; TS.READ k + ; TS.READ k $ => [[1, 1]] ; [[2, 2]] ; []
        TS.READ k 2 BLOCK 1 5                          => [[2, 2]]
        TS.READ k 0 BLOCK 0 3 MAX_COUNT 2 ; TS.READ k 0 BLOCK 1 => -ERR TSDB… ; -ERR wrong number…
        MULTI ; TS.READ k $ BLOCK 0 1 ; EXEC           => OK ; QUEUED ; [-ERR TSDB: TS.READ cannot block…]
        TS.CREATE sums ; TS.CREATERULE k sums AGGREGATION sum 10 => OK ; OK
        @one TS.READ k $ BLOCK 0 1                     => blocks
        @two TS.READ k $ MAX_COUNT 2 BLOCK 900000 2    => blocks
        @sums TS.READ sums - BLOCK 0 1                 => blocks
        @new TS.READ new $ BLOCK 0 1                   => blocks
        @gone TS.READ k 99 BLOCK 0 1                   => blocks
        TS.ADD k 3 3                                   => 3
        @one => [[3, 3]]
        TS.MADD k 4 4 k 10 5 ; TS.ADD new 0 1 ; DEL k  => [4, 10] ; 0 ; 1
        @two => [[3, 3], [4, 4]]
        @sums => [[0, 7]]
        @new => [[0, 1]]
        @gone => []
    "#,
    );
}

#[test]
fn settings_shape_new_series_and_a_replica_needs_none_of_them() {
    let flags = "--ts-compaction-policy max:10m:1h;twa:1s:0m:5m --ts-encoding uncompressed \
        --ts-retention-policy 5000 --ts-chunk-size-bytes 64 --ts-duplicate-policy last \
        --ts-ignore-max-time-diff 2 --ts-ignore-max-val-diff 0.5 --repl-diskless-sync-delay 0";
    let master = Server::builder().args(flags.split_whitespace()).start();
    let replica =
        Server::builder().args(["--replicaof", &format!("127.0.0.1 {}", master.port)]).start();
    replica.client().wait_for_info("master_link_status", "up");
    master.play(
        r#"
        TS.CREATE plain ; TS.ADD k 1 1 LABELS a b ; TS.ADD k 2 1.5 ; TS.ADD k 12 3 => OK ; 1 ; 1 ; 12
        KEYS *            => sorted ["k", "k_MAX_10", "k_TWA_1000_5", "plain"]
        TS.INFO k         => […retentionTime, 5000, chunkCount, 1, chunkSize, 64, chunkType, compressed, duplicatePolicy, last, …]
        TS.INFO k_MAX_10  => […retentionTime, 3600000, …uncompressed…[["a", "b"], ["aggregation", "MAX"], ["time_bucket", "10"]], sourceKey, "k"…]
        TS.RANGE k_MAX_10 - + => [[0, 1]]
        TS.INCRBY counter 2 ; TS.ADD k * 7 ; TS.MADD plain * 1 plain 0 x ; WAIT 1 0 => … ; … ; […] ; 1
        CONFIG SET ts-chunk-size-bytes 50 ; CONFIG SET ts-compaction-policy max:0m:1h => -ERR…multiple of 8 ; -ERR…
    "#,
    );
    assert_eq!(replica.client().call("DEBUG DIGEST"), master.client().call("DEBUG DIGEST"));
}

#[test]
fn writes_are_announced_and_refused_ones_are_not() {
    check_with(
        &["--notify-keyspace-events", "Ed"],
        r#"
        @s PSUBSCRIBE *                                   => […]
        TS.ADD k 1 1 ; TS.ADD k 1 1 ; TS.CREATE d         => 1 ; -ERR… ; OK
        TS.CREATERULE k d AGGREGATION sum 5 ; WATCH d     => OK ; OK
        @other TS.ADD k 2 1 ; TS.INCRBY k 1 TIMESTAMP 9   => 2 ; 9
        MULTI ; EXEC                                      => OK ; nil[]
        @s => […:ts.add", "k"] ; […:ts.create", "d"] ; […:ts.createrule:src", "k"] ; […:ts.createrule:dest", "d"]
        @s => […:ts.add", "k"] ; […:ts.add:dest", "d"] ; […:ts.incrby", "k"]
    "#,
    );
}

#[test]
fn key_patterns_hold_for_selected_series_and_for_destinations() {
    check(
        r#"
        TS.ADD own:1 1 1 LABELS a b mine yes ; TS.ADD other 1 1 LABELS a b secret yes => 1 ; 1
        TS.CREATE own:2 ; ACL SETUSER u on nopass +@all ~own:* %W~other => OK ; OK
        @u AUTH u x ; TS.MGET FILTER mine=yes   => OK ; [["own:1", [], [1, 1]]]
        @u TS.MGET FILTER a=b                   => -ERR TSDB: current user doesn't have read permission…
        @u TS.MRANGE - + FILTER a=b GROUPBY a REDUCE max => -ERR TSDB: current user doesn't have read permission…
        @u EVAL "return redis.call('TS.MREVRANGE', '-', '+', 'FILTER', 'a=b')" 0 => -ERR TSDB: current user…
        @u TS.QUERYLABELS LABELS ; TS.QUERYLABELS LABELS FILTER a=b => ["a", "mine"] ; ["a", "mine"]
        @u TS.QUERYINDEX a=b                    => ["other", "own:1"]
        ACL LOG 1                               => [[…"reason", "key", "context", "lua", "object", "other"…]]
        ACL SETUSER u resetkeys ~own:* (+get ~*) => OK
        @u TS.MGET FILTER a=b ; TS.CREATERULE own:1 other AGGREGATION sum 5 => -ERR TSDB: current user… ; -NOPERM…
        TS.CREATERULE own:1 other AGGREGATION sum 5 => OK
        @u TS.ADD own:1 2 1 ; TS.INCRBY own:1 1 ; TS.DEL own:1 - + ; TS.DELETERULE own:1 other => -NOPERM… ; -NOPERM… ; -NOPERM… ; -NOPERM…
        @u TS.MADD own:1 2 1 own:2 2 1          => [-NOPERM…, 2]
        CONFIG SET ts-compaction-policy max:1s:0m ; ACL SETUSER u resetkeys ~new => OK ; OK
        @u TS.ADD new 1 1 ; EXISTS new          => -NOPERM… ; 0
    "#,
    );
}

#[test]
fn a_large_read_runs_on_the_reader_and_gives_what_a_transaction_does() {
    let server = Server::builder().start();
    let mut client = server.client();
    server.play("TS.CREATE k LABELS a b ; TS.CREATE d LABELS a b ; TS.CREATERULE k d AGGREGATION sum 2 => OK ; OK ; OK");
    fill(&mut client, "k", 140_000);
    assert_eq!(client.call("TS.REVRANGE k - + COUNT 1"), "[[140000, 0]]");
    assert!(!client.call("INFO THREADS").text().contains("reader"));
    for (query, ending) in [
        ("TS.REVRANGE k - +", "[1, 1]]"),
        ("TS.RANGE d - + LATEST", "[140000, 0]]"),
        ("TS.READ k 100000", "[140000, 0]]"),
        ("TS.NRANGE 2 k d 100000 + LATEST", "[140000, [0, 0]]]"),
        ("TS.MRANGE 100000 + LATEST FILTER a=b GROUPBY a REDUCE count", "[140000, 2]]]]"),
    ] {
        let offloaded = client.call(query).to_string();
        assert!(offloaded.ends_with(ending), "{query}");
        client.send(&format!("MULTI ; {query} ; EXEC"));
        let inline = [(); 3].map(|()| client.read())[2].to_string();
        assert!(inline == format!("[{offloaded}]"), "{query}");
    }
    assert!(client.call("INFO THREADS").text().contains("reader"));
}

#[test]
fn labels_and_filters_have_limits() {
    let words = |word: &str, count| format!(" {word}").repeat(count);
    check(&format!(
        "TS.CREATE k LABELS{} => -ERR TSDB: a series can have at most 1024 labels
        TS.QUERYINDEX{} => -ERR TSDB: a filter can have at most 1024 expressions
        TS.MGET SELECTED_LABELS{} FILTER a=b => -ERR TSDB: reached max size for SELECT_LABELS",
        words("a b", 1025),
        words("a=b", 1025),
        words("a", 51),
    ));
}
