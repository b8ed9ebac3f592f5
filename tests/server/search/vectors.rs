//! Vector fields, where their queries and writes meet other things.

use crate::support::{Server, check};

#[test]
fn the_manuals_example_runs() {
    check(include_str!("../../../docs/vector-fields.md").split("```").nth(1).unwrap());
}

#[test]
fn a_document_with_many_vectors_is_found_and_freed_though_most_of_that_is_put_off() {
    let server = Server::builder().start();
    let line = |y| (0..200).map(|x| format!("[{x},{y}]")).collect::<Vec<_>>().join(",");
    let nearest = r#"FT.SEARCH i '*=>[KNN 2 @v $q AS d]' PARAMS 2 q "\xc7\x00" SORTBY d RETURN 1 d DIALECT 2"#;
    let (a, b, c) = (line(0), line(3), line(9));
    server.play(&format!(r#"
        FT.CREATE i ON JSON SCHEMA $[*] AS v VECTOR HNSW 10 TYPE UINT8 DIM 2 DISTANCE_METRIC L2 M 4 EF_CONSTRUCTION 8 => OK
        JSON.MSET a $ [{a}] b $ [{b}] c $ [{c}] ; {nearest} => OK ; [2, "a", ["d", "0"], "b", ["d", "9"]]
        DEL a ; {nearest} => 1 ; [2, "b", ["d", "9"], "c", ["d", "81"]]
        INFO search ~> …search_vectors_awaiting_links:0…
        {nearest} => [2, "b", ["d", "9"], "c", ["d", "81"]]
        DEL b c => 2
    "#));
    server.client().wait_for_info("search_used_memory_vector_index", 0);
}

#[test]
fn a_filter_that_defeats_a_walk_leaves_the_result_whole() {
    let server = Server::builder().start();
    let mut client = server.client();
    client.call("FT.CREATE i SCHEMA n NUMERIC v VECTOR HNSW 10 TYPE UINT8 DIM 2 DISTANCE_METRIC L2 M 4 EF_CONSTRUCTION 8");
    for n in 0..1600 {
        client.call(&format!(r#"HSET {n} n {n} v "\x{:02x}\x{:02x}""#, n / 40, n % 40)).int();
    }
    // The first seems to pass many, but those are far away. The second is costly to test.
    let costly = "@v:[VECTOR_RANGE 9999 $q] ".repeat(100);
    for (filter, first) in [("-@n:[0 1559]", 1560), (&costly, 0)] {
        let query = format!(r#"'({filter})=>[KNN 3 @v $q AS d]' PARAMS 2 q "\x00\x00" SORTBY d"#);
        server.play(&format!(
            r#"FT.SEARCH i {query} LIMIT 0 1 NOCONTENT DIALECT 2 => [3, "{first}"]"#
        ));
    }
}
