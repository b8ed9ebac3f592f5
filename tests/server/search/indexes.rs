//! Making, describing, renaming and dropping indexes.

use crate::support::{Server, check, each_server};

#[test]
fn a_schema_is_described_as_it_was_given() {
    check(
        r#"
        FT.CREATE i PREFIX 2 a: b: LANGUAGE German SCORE 0.5 NOOFFSETS STOPWORDS 2 Y x SCHEMA t AS title TEXT NOSTEM WEIGHT 2 SORTABLE n NUMERIC SORTABLE => OK
        FT.INFO i => [index_name, i, index_options, [NOOFFSETS, NOHL], index_definition, [key_type, HASH, prefixes, [a:, b:], default_language, german, default_score, "0.5"…
        FT.INFO i => […[[identifier, t, attribute, title, type, TEXT, WEIGHT, "2", SORTABLE, NOSTEM], [identifier, n, attribute, n, type, NUMERIC, SORTABLE, UNF]], num_docs, 0…
        FT.INFO i => […percent_indexed, "1", …number_of_uses, 3, …stopwords_list, ["x", "y"]…
        FT.CREATE j ON JSON SCHEMA $.g TAG $.v AS v VECTOR HNSW 8 TYPE INT8 DIM 2 DISTANCE_METRIC IP M 4 INDEXMISSING => OK
        HELLO 3   => …
        FT.INFO j => {…[{identifier: $.g, attribute: $.g, type: TAG, SEPARATOR: , flags: []}, {…algorithm: HNSW, data_type: INT8, dim: 2, distance_metric: IP, M: 4, ef_construction: 200, flags: [INDEXMISSING]}]…
        FT.CREATE "a\r\nb" SCHEMA t TEXT ; FT._LIST => OK ; ~["a\r\nb", i, j]
        "#,
    );
}

#[test]
fn a_bad_schema_makes_nothing() {
    let server = Server::builder().start();
    server.play(
        r#"
        FT.CREATE i ON HASH SCHEMA                 => -Fields arguments are missing
        FT.CREATE i PREFIX 9 SCHEMA a TEXT         => -Bad arguments for PREFIX: Expected an argument, but none provided
        FT.CREATE i SCORE 2 SCHEMA a TEXT          => -Invalid score
        FT.CREATE i SCHEMA a TEXT a TAG            => -Duplicate field in schema - a
        FT.CREATE i SCHEMA a TEXT SORTABLE NOSTEM  => -Field `NOSTEM` does not have a type
        FT.CREATE i SCHEMA v VECTOR FLAT 4 TYPE FLOAT32 DIM 2 => -Missing mandatory parameter: …DISTANCE_METRIC argument
        FT.CREATE i SCHEMA v VECTOR FLAT 6 TYPE FLOAT32 DIM 32769 DISTANCE_METRIC L2 => -A vector is limited to 32768 dimensions
        "#,
    );
    let fields = |count, kind| (0..count).map(|it| format!(" f{it} {kind}")).collect::<String>();
    server.play(&format!(
        "FT.CREATE i SCHEMA{} => -Schema is limited to 1024 fields
        FT.CREATE i SCHEMA{} => -Schema is limited to 128 TEXT fields
        FT._LIST ; FT.CREATE i SCHEMA{} => [] ; OK
        FT.ALTER i SCHEMA ADD more TEXT => -Cannot add more fields…
        FT.CREATE i SCHEMA a TEXT ; FT._CREATEIFNX i SCHEMA a TEXT => -Index already exists ; OK",
        fields(1025, "TAG"),
        fields(129, "TEXT"),
        fields(32, "TEXT"),
    ));
}

#[test]
fn added_fields_cover_old_documents_unless_the_scan_is_skipped() {
    check(
        r#"
        HSET d a x b Y,z c w ; FT.CREATE i SCHEMA a TAG => 3 ; OK
        FT.ALTER i SCHEMA ADD b TAG a TEXT ; FT.TAGVALS i b => -Duplicate field in schema - a ; -No such field
        FT.ALTER i SCHEMA ADD b TAG ; FT.TAGVALS i b   => OK ; ["y", "z"]
        FT.ALTER i SKIPINITIALSCAN SCHEMA ADD c TAG ; FT.TAGVALS i c => OK ; []
        HSET d b q ; FT.TAGVALS i b ; FT.TAGVALS i c   => 0 ; ["q"] ; ["w"]
        FT.ALTER none SCHEMA ADD b TAG                 => -Unknown index name
        "#,
    );
}

#[test]
fn the_tags_of_expired_keys_are_not_listed() {
    check(
        r#"
        DEBUG SET-ACTIVE-EXPIRE 0 ; FT.CREATE i SCHEMA g TAG => OK ; OK
        HSET a g gone,both ; HSET b g both ; PEXPIRE a 1     => 1 ; 1 ; 1
        FT.TAGVALS i g                                       ~> ["both"]
        DBSIZE                                               => 2
        "#,
    );
}

#[test]
fn failures_are_counted_by_field() {
    check(
        r#"
        FT.CREATE i SCHEMA t TAG n NUMERIC ; HSET good n 1 ; HSET bad n x => OK ; 1 ; 1
        FT.INFO i   => […num_docs, 1, …hash_indexing_failures, 1, …attribute, t, Index Errors, [indexing failures, 0, …attribute, n, Index Errors, [indexing failures, 1, last indexing error, Invalid numeric value: 'x', last indexing error key, "bad"]]]]
        INFO search => "…search_number_of_indexes:1…search_total_num_docs_in_indexes:1…search_errors_indexing_failures:1…"
        "#,
    );
}

#[test]
fn aliases_move_and_go_with_their_index() {
    check(
        r#"
        FT.CREATE i SCHEMA a TAG ; FT.CREATE j SCHEMA a TAG => OK ; OK
        FT.ALIASADD x i ; FT.ALIASADD y i ; FT.ALIASADD x j => OK ; OK ; -Alias already exists
        FT.ALIASADD z x ; FT.ALIASLIST i    => -Unknown index name (or name is an alias itself) ; ["x", "y"]
        FT.ALIASUPDATE x none ; FT.INFO x   => -Unknown index name… ; [index_name, i, …
        FT.ALIASUPDATE x j ; FT.INFO x      => OK ; [index_name, j, …
        FT.ALIASDEL x ; FT.ALIASDEL x       => OK ; -Alias does not exist
        FT.DROPINDEX y ; FT._LIST           => OK ; [j]
        FT.CREATE i SCHEMA a TAG ; FT.INFO y => OK ; -Unknown index name
        "#,
    );
}

#[test]
fn indexes_go_with_their_database() {
    check(
        r#"
        SELECT 1 ; FT.CREATE i SCHEMA a TAG ; HSET k a x => OK ; OK ; 1
        SWAPDB 1 2 ; FT._LIST ; SELECT 2 ; FT.TAGVALS i a => OK ; [] ; OK ; ["x"]
        @b FT.CREATE j SCHEMA a TAG ; FLUSHDB ; FT._LIST => OK ; OK ; []
        FT._LIST ; FLUSHALL ; FT._LIST                   => [i] ; OK ; []
        "#,
    );
}

#[test]
fn each_spelling_of_drop_keeps_or_deletes_the_documents() {
    let server = Server::builder().start();
    for (drop, left) in [
        ("FT.DROPINDEX i", 2),
        (r#"FT.DROPINDEX i """#, 2),
        ("FT.DROPINDEX i DD", 1),
        ("FT.DROP i", 1),
        ("FT.DROP i KEEPDOCS", 2),
        ("FT._DROPIFX i _FORCEKEEPDOCS", 2),
    ] {
        server.play(&format!(
            "HSET d:1 a x ; HSET other a x ; FT.CREATE i PREFIX 1 d: SCHEMA a TAG => … ; … ; OK
            FT.DROPINDEX i DDD ; {drop} ; DBSIZE => -Unknown argument ; OK ; {left}
            FT.DROPINDEX i ; FT._DROPINDEXIFX i  => -Unknown Index name ; OK"
        ));
    }
}

const FILL: &str = r#"FT.CREATE i SCHEMA a TAG ; EVAL "for n = 1, 2000 do redis.call('HSET', n, 'a', n) end" 0 => OK ; nil"#;

#[test]
fn many_documents_are_deleted_in_steps_that_the_log_repeats() {
    each_server(&["--appendonly", "yes"], |server| {
        server.play(&format!(
            r#"
            {FILL}
            DEBUG PAUSE-CRON 1    => OK
            @a FT.DROPINDEX i DD  => blocks
            FT.INFO i ; SET k v   => […cleaning, 1, …] ; OK
            DEBUG PAUSE-CRON 0    => OK
            @a                    => OK
            DBSIZE ; FT._LIST     => 1 ; []
            {FILL}
            FT.DROPINDEX i ; MULTI ; FT.CREATE i SCHEMA a TAG => OK ; OK ; QUEUED
            FT.DROPINDEX i DD ; DBSIZE ; EXEC                 => QUEUED ; QUEUED ; [OK, OK, 1]
            "#
        ));
        server.restart();
        server.play("DBSIZE ; FT._LIST => 1 ; []");
    });
}

#[test]
fn a_master_that_is_demoted_stops_deleting() {
    let (server, new_master) = (Server::builder().start(), Server::builder().start());
    // It never sends a snapshot, so the old data stays.
    new_master.play("CONFIG SET requirepass x => OK");
    server.play(&format!(
        "
        {FILL}
        DEBUG PAUSE-CRON 1     => OK
        @a FT.DROPINDEX i DD   => blocks
        REPLICAOF 127.0.0.1 {} ; DEBUG PAUSE-CRON 0 => OK ; OK
        @a                     => -UNBLOCKED …
        FT.INFO i              ~> […cleaning, 0, …]
        ",
        new_master.port
    ));
}

#[test]
fn a_temporary_index_ends_with_its_documents_on_the_masters_word() {
    let master = Server::builder().args(["--repl-diskless-sync-delay", "0"]).start();
    let replica =
        Server::builder().args(["--replicaof", "127.0.0.1", &master.port.to_string()]).start();
    replica.client().wait_for_info("master_link_status", "up");
    master.play(
        "MULTI ; HSET t:1 a x ; HSET kept a x ; FT.CREATE lasting TEMPORARY 9000 SCHEMA a TAG => OK ; QUEUED ; QUEUED ; QUEUED
        FT.CREATE i PREFIX 1 t: TEMPORARY 0 SCHEMA a TAG ; EXEC => QUEUED ; [1, 1, OK, OK]",
    );
    [master, replica]
        .iter()
        .for_each(|it| it.play("FT._LIST ~> [lasting] \n KEYS * => [\"kept\"]"));
}

#[test]
fn the_commands_of_redisearch_1_act_on_hashes() {
    check(
        r#"
        FT.CREATE i PREFIX 1 d SCHEMA a TAG ; FT.ADD i d 1 FIELDS a x b y => OK ; OK
        FT.ADD i d 1 FIELDS a z ; FT.ADD i d2 1 REPLACE NOCREATE FIELDS a z => -Document already exists ; -Document does not exist
        FT.ADD i d 0.5 REPLACE FIELDS a z                    => -ERR the index has no SCORE_FIELD to hold that
        FT.ADD i d 1 REPLACE PARTIAL FIELDS a z ; FT.GET i d => OK ; ["a", "z", "b", "y"]
        FT.ADD i d 1 REPLACE FIELDS a w ; HSET other a w     => OK ; 1
        FT.MGET i d other ; FT.DEL i d ; FT.TAGVALS i a      => [["a", "w"], nil] ; 1 ; []
        "#,
    );
}
