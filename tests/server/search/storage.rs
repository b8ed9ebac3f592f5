//! Definitions in RDB files, in the append-only file and on replicas.

use crate::support::{Folder, Server, Value, assert_mentions};

/// Commands, and a check of what they leave. The fixtures hold the same, so neither may change.
pub const IN_REDIS_STACK: (&str, &str) = (
    r#"
    FT.CREATE h PREFIX 2 h: x: FILTER "@n < 9" LANGUAGE italian SCORE_FIELD s STOPWORDS 1 the NOHL SCHEMA t AS title TEXT WEIGHT 2 PHONETIC dm:en SORTABLE g TAG SEPARATOR / CASESENSITIVE n NUMERIC INDEXMISSING p GEO s2 GEOSHAPE FLAT u TEXT NOSTEM => OK
    FT.ALTER h SCHEMA ADD weight NUMERIC => OK
    FT.CREATE j ON JSON TEMPORARY 90000 SCHEMA $.tags[*] AS tags TAG $.v[*] AS v VECTOR HNSW 8 TYPE FLOAT16 DIM 2 DISTANCE_METRIC IP M 5 $.w VECTOR FLAT 6 TYPE FLOAT64 DIM 1 DISTANCE_METRIC L2 => OK
    FT.ALIASADD books h ; FT.SYNUPDATE h pets cat dog ; FT.DICTADD words apple pear => OK ; OK ; 2
    HSET h:1 t cat g A/b n 1 => 3
    HSET h:2 t cat g c n 10  => 3
    JSON.SET j:1 $ '{"tags":["x,y"],"v":[[1,2]]}' => OK
    "#,
    r#"
    FT.INFO books => [index_name, h, index_options, [NOHL], …[h:, x:], filter, @n < 9, default_language, italian, …score_field, s, …WEIGHT, "2", SORTABLE]…FLAT]…NOSTEM], [identifier, weight, …stopwords_list, ["the"]…
    FT.INFO j     => […JSON…HNSW, data_type, FLOAT16, dim, 2, distance_metric, IP, M, 5, …FLAT, data_type, FLOAT64, …num_docs, 1, …
    FT.TAGVALS h g ; FT.TAGVALS j tags => ["A", "b"] ; ["x,y"]
    FT.SEARCH h dog NOCONTENT ; FT.DICTDUMP words => [1, "h:1"] ; ["apple", "pear"]
    "#,
);

pub const BEYOND_REDIS_STACK: (&str, &str) = (
    r#"
    FT.CREATE new INDEXALL ENABLE SCHEMA a VECTOR HNSW 8 TYPE UINT8 DIM 2 DISTANCE_METRIC L2 EPSILON 0.5 b VECTOR SVS-VAMANA 10 TYPE FLOAT32 DIM 4 DISTANCE_METRIC L2 GRAPH_MAX_DEGREE 9 COMPRESSION LVQ8 => OK
    SELECT 3 ; FT.CREATE h LANGUAGE malay SCHEMA a TAG ; FT.ALIASADD other h ; HSET k a x => OK ; OK ; OK ; 1
    "#,
    r#"
    FT.INFO new => […indexes_all, true]…UINT8…SVS-VAMANA…graph_max_degree, 9, …compression, LVQ8]…
    SELECT 3 ; FT.TAGVALS other a ; FT.INFO h => OK ; ["x"] ; […default_language, malay, …
    "#,
);

fn fill(server: &Server) {
    [IN_REDIS_STACK.0, BEYOND_REDIS_STACK.0].iter().for_each(|it| server.play(it));
}

fn verify(server: &Server) {
    [IN_REDIS_STACK.1, BEYOND_REDIS_STACK.1].iter().for_each(|it| server.play(it));
}

fn dump(server: &Server) -> Vec<u8> {
    server.play("SAVE => OK");
    std::fs::read(server.dir().join("dump.rdb")).unwrap()
}

#[test]
fn a_dump_holds_the_definitions() {
    let mut server = Server::builder().start();
    fill(&server);
    server.play("DEBUG RELOAD => OK");
    verify(&server);
    server.restart();
    verify(&server);
    let folder = Folder::new();
    folder.write("dump.rdb", dump(&server));
    folder.expect("check dump.rdb", 0, &["search indexes: 4"]);
}

#[test]
fn an_option_that_the_older_layout_lacks_is_kept_beside_it() {
    Server::builder().start().play(
        "FT.CREATE i INDEXALL ENABLE SCHEMA a TAG ; FT.CREATE j SCHEMA a TAG => OK ; OK
        DEBUG RELOAD ; FT._LIST ; FT.INFO i => OK ; [i, j] ; […indexes_all, true]…",
    );
}

#[test]
fn a_dump_without_indexes_has_no_trace_of_search() {
    let server = Server::builder().start();
    let before = dump(&server).len();
    server.play("FT.CREATE i SCHEMA a TAG ; FT.DICTADD d a => OK ; 1");
    assert!(dump(&server).len() > before);
    server.play("FT.DROPINDEX i ; FT.DICTDEL d a => OK ; 1");
    assert_eq!(dump(&server).len(), before);
}

#[test]
fn a_snapshot_has_the_definitions_of_its_instant() {
    let mut server = Server::builder().args(["--rdb-key-save-delay", "100000000"]).start();
    server.play(
        r#"
        FT.CREATE old SCHEMA a TAG ; HSET k a x ; BGSAVE      => OK ; 1 ; Background saving started
        FT.DROPINDEX old DD ; FT.CREATE new SCHEMA a TAG ; FT.DICTADD d a => OK ; OK ; 1
        CONFIG SET rdb-key-save-delay 0 => OK
        INFO persistence                ~> "…rdb_bgsave_in_progress:0…"
        "#,
    );
    server.restart();
    server.play(r#"FT._LIST ; FT.TAGVALS old a ; FT.DICTDUMP d => [old] ; ["x"] ; []"#);
}

#[test]
fn the_append_only_file_holds_them_before_and_after_a_rewrite() {
    for preamble in ["yes", "no"] {
        let flags = ["--appendonly", "yes", "--aof-use-rdb-preamble", preamble];
        let flags = flags.into_iter().chain(["--propagation-error-behavior", "panic"]);
        let mut server = Server::builder().args(flags).start();
        fill(&server);
        server.restart();
        verify(&server);
        server.play("BGREWRITEAOF => … \n INFO persistence ~> \"…aof_rewrite_in_progress:0…aof_rewrite_scheduled:0…\"");
        server.restart();
        verify(&server);
    }
}

#[test]
fn a_replica_gets_them_by_snapshot_and_by_stream_in_place_of_its_own() {
    for load in ["disabled", "swapdb"] {
        let master = Server::builder().args(["--repl-diskless-sync-delay", "0"]).start();
        let replica = Server::builder().args(["--repl-diskless-load", load]).start();
        fill(&master);
        replica.play(&format!(
            "FT.CREATE own SCHEMA a TAG ; FT.DICTADD words own => OK ; 1
            REPLICAOF 127.0.0.1 {} => OK",
            master.port
        ));
        replica.client().wait_for_info("master_link_status", "up");
        verify(&replica);
        replica.play("FT._LIST ; FT.DROPINDEX h => [h, j, new] ; -READONLY …");
        master.play("FLUSHALL ; FT.DICTDEL words apple pear => OK ; 2");
        fill(&master);
        master.play("SET last 1 ; WAIT 1 0 => OK ; 1");
        verify(&replica);
    }
}

#[test]
fn the_spellings_that_redis_8_logs_are_replayed() {
    let mut log = Vec::new();
    for command in ["_FT._CREATEIFNX i SCHEMA a TAG", "_FT._ALIASADDIFNX x i", "HSET k a b"] {
        troupe_engine::resp::encode_request(
            &mut log,
            command.split(' ').collect::<Vec<_>>().iter(),
        );
    }
    let server =
        Server::builder().args(["--appendonly", "yes"]).data("appendonly.aof", log).start();
    server.play(r#"FT.TAGVALS x a ; _FT.DROPINDEX i => ["b"] ; -ERR unknown command…"#);
}

#[test]
fn the_compatibility_target_keeps_out_what_it_could_not_load() {
    let server = Server::builder().start();
    server.play(
        "
        CONFIG SET compatibility-target valkey-9 ; FT.CREATE i SCHEMA a TAG => OK ; -ERR …cannot take FT.CREATE
        CONFIG SET compatibility-target redis-8.0 ; FT.CREATE i SCHEMA a TAG => OK ; OK
        FT.ALTER i SCHEMA ADD v VECTOR SVS-VAMANA 6 TYPE FLOAT32 DIM 2 DISTANCE_METRIC L2 => -ERR …cannot take an SVS-VAMANA field
        SWAPDB 0 1 ; SWAPDB 1 2                   => -ERR …cannot take a search index outside database 0 ; OK
        SELECT 1 ; FT.CREATE i SCHEMA a TAG       => OK ; -ERR …cannot take a search index outside database 0
        CONFIG SET compatibility-target redis-7.2 => -ERR …it cannot take a search index
        ",
    );
    let flags = ["--compatibility-target", "redis-7.2"];
    let older = Server::builder().args(flags).data("dump.rdb", dump(&server)).start();
    assert!(matches!(older.client().call("SAVE"), Value::Error(_)));
    assert_mentions(&older.log(), &["cannot take a search index"]);
}
