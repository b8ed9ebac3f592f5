//! FT.HYBRID and FT.PROFILE.

use crate::support::Server;

/// From the vector `aa`, the squared distances are 0, 1, 4 and 9. By text, `c` comes before `b`.
fn play(transcript: &str) {
    Server::builder().start().play(&format!(
        r#"
        FT.CREATE i SCHEMA t TEXT n NUMERIC v VECTOR HNSW 6 TYPE UINT8 DIM 2 DISTANCE_METRIC L2 => OK
        HSET a t coffee n 1 v aa        => 3
        HSET b t "tea cup pot" n 2 v ab => 3
        HSET c t "tea tea" n 3 v ac     => 3
        HSET d t water n 4 v ad         => 3
        {transcript}
        "#
    ));
}

#[test]
fn two_rankings_are_fused() {
    play(
        r#"
        FT.HYBRID i SEARCH tea VSIM @v $q KNN 2 K 2 COMBINE RRF 2 CONSTANT 0 PARAMS 2 q aa => [total_results, 3, results, [["__key", "a", "__score", "1"], ["__key", "b", "__score", "1"], ["__key", "c", "__score", "1"]], warnings, [], execution_time, "…"]
        FT.HYBRID i SEARCH tea VSIM @v aa LIMIT 0 1 => [total_results, 4, results, [["__key", "c", "__score", "0.032266458496"]], …]
        FT.HYBRID i SEARCH tea VSIM @v aa COMBINE RRF 2 WINDOW 1 LOAD 1 @__key => [total_results, 2, results, [["__key", "a"], ["__key", "c"]], …]
        FT.HYBRID i SEARCH tea SCORER DOCSCORE YIELD_SCORE_AS x VSIM @v aa RANGE 2 RADIUS 1 YIELD_SCORE_AS y COMBINE LINEAR 6 ALPHA 2 BETA 4 YIELD_SCORE_AS z LOAD 1 n => [total_results, 3, results, [["y", "1", "z", "4", "n", "1"], ["x", "1", "y", "0.5", "z", "4", "n", "2"], ["x", "1", "z", "2", "n", "3"]], …]
        FT.HYBRID i SEARCH nothing VSIM @v aa KNN 2 K 1 FILTER "@n:[3 9]" LOAD 2 @__key @vector_distance => [total_results, 1, results, [["__key", "c", "vector_distance", "4"]], …]
        FT.HYBRID i SEARCH nothing VSIM @v aa RANGE 2 RADIUS 4 FILTER 3 "@n:[$low 9]" POLICY ADHOC LOAD 1 n SORTBY 2 n DESC PARAMS 2 low 2 => [total_results, 2, results, [["n", "3"], ["n", "2"]], …]
        FT.HYBRID i SEARCH tea VSIM @v aa APPLY @n%2 AS odd GROUPBY 1 @odd REDUCE SUM 1 @n AS s FILTER @odd => [total_results, 1, results, [["odd", "1", "s", "4"]], …]
        FT.AGGREGATE i "*=>[KNN 2 @v $q AS d]" LOAD 3 @d AS far PARAMS 2 q ad DIALECT 2 => [2, ["d", "0", "far", "0"], ["d", "1", "far", "1"]]
        # Without saturation, a term scores its IDF, however often it occurs.
        FT.HYBRID i SEARCH tea SCORER 3 BM25STD 0 0 YIELD_SCORE_AS x VSIM @v aa LOAD 1 x LIMIT 0 2 => [total_results, 4, results, [["x", "0.69314718056"], ["x", "0.69314718056"]], …]
        HELLO 3 => …
        FT.HYBRID i SEARCH water VSIM @v ad KNN 2 K 1 NOSORT LOAD * => {total_results: 1, results: [{"t": "water", "n": "4", "v": "ad"}], warnings: [], execution_time: ,…}
        "#,
    );
}

#[test]
fn bad_hybrid_queries_are_refused() {
    play(
        r#"
        FT.HYBRID i VSIM @v aa SEARCH tea                        => -SEARCH argument is required
        FT.HYBRID i SEARCH tea VSIM @t aa                        => -Expected a VECTOR field `t`
        FT.HYBRID i SEARCH tea VSIM @v $none                     => -No such parameter `none`
        FT.HYBRID i SEARCH tea VSIM @v abc                       => -…size…
        FT.HYBRID i SEARCH tea VSIM @v aa KNN 2 EF_RUNTIME 5     => -Missing required argument K
        FT.HYBRID i SEARCH tea VSIM @v aa COMBINE RRF 2 ALPHA 1  => -Unknown argument `ALPHA` in COMBINE
        FT.HYBRID i SEARCH tea VSIM @v aa NOSORT SORTBY 1 @n     => -NOSORT cannot be used with SORTBY
        FT.HYBRID i SEARCH tea SCORER 3 TFIDF 1 1 VSIM @v aa     => -Only BM25 scorers take parameters
        FT.HYBRID i SEARCH "*=>[KNN 1 @v $q]" VSIM @v $q PARAMS 2 q aa => -KNN belongs in the VSIM clause…
        "#,
    );
}

#[test]
fn a_profile_has_the_results_and_what_each_part_did() {
    play(
        r#"
        FT.PROFILE i SEARCH QUERY water NOCONTENT VERBATIM => [[1, "d"], [Shards, [[Total profile time, "…", Parsing time, "…", Pipeline creation time, "…", Warning, [None], Iterators profile, [Type, TEXT, Term, "water", Time, "…", Number of reading operations, 1, Estimated number of matches, 1], Result processors profile, [[Type, Index, Time, "…", Results processed, 1], [Type, Sorter, …], [Type, Loader, Time, "…", Results processed, 1]]]], Coordinator, []]]
        FT.PROFILE i AGGREGATE QUERY * WITHCURSOR => -FT.PROFILE does not support cursor
        FT.PROFILE i EXPLAIN QUERY *              => -No `SEARCH`, `AGGREGATE`, or `HYBRID` provided
        FT.PROFILE i SEARCH tea NOCONTENT         => -The QUERY keyword is expected
        HELLO 3 => …
        FT.PROFILE i AGGREGATE QUERY "tea -@n:[9 9]" FILTER @n>2 GROUPBY 0 => {Results: {…total_results: 1, …}, Profile: {Shards: [{…Iterators profile: {Type: INTERSECT, …Child iterators: [{Type: TEXT, …}, {Type: NOT, …Child iterator: {Type: NUMERIC, …}}]}, Result processors profile: [{Type: Index, Time: ,…, Results processed: 2}, {Type: Loader, …}, {Type: Filter, Time: ,…, Results processed: 1}, {Type: Grouper, …}]}], Coordinator: {}}}
        FT.PROFILE i SEARCH QUERY co*             => {…{Type: UNION, …Child iterators: [{Type: TEXT, Term: "coffee", …
        FT.PROFILE i SEARCH LIMITED QUERY co*     => {…{Type: UNION, …Child iterators: The number of iterators in the union is 1}…
        FT.PROFILE i HYBRID QUERY SEARCH tea VSIM @v aa => {Results: {total_results: 4, …SEARCH: {Iterators profile: {Type: TEXT, …VSIM: {Iterators profile: {Type: VECTOR, Vector search mode: "STANDARD_KNN", …Type: Hybrid Merger…
        "#,
    );
}
