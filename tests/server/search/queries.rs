//! The query language, where the comparison with RediSearch does not reach: its errors, its limits,
//! and the differences that the manual lists.

use troupe_engine::search::query::{MAX_BYTES, MAX_DEPTH, MAX_TOKENS};

use crate::support::{Server, Value, check};

const INDEX: &str = r#"
    FT.CREATE i SCHEMA t TEXT u TEXT g TAG c TAG CASESENSITIVE n NUMERIC p GEO v VECTOR HNSW 6 TYPE FLOAT32 DIM 1 DISTANCE_METRIC L2 => OK
"#;

#[test]
fn the_examples_in_the_manual_run() {
    check(include_str!("../../../docs/search-queries.md").split("```").nth(1).unwrap());
}

#[test]
fn a_syntax_error_points_at_the_place_and_says_what_to_do() {
    check(&format!(
        "{INDEX}{}",
        r#"
        FT.SEARCH i "(x | y"                   => -Syntax error at offset 5 near y: expected `)`, but the query ends
        FT.SEARCH i "at 10:30"                 => -Syntax error at offset 5 near 10: expected the end of the query, but found `:`. To search for it, write `\:`
        FT.SEARCH i me@x.io                    => -Syntax error at offset 5 near io: expected `:` after a field's name. To search for `@`, write `\@`
        FT.SEARCH i @g:{me@x.io} DIALECT 2     => -Syntax error at offset 6 near x: expected `}`, but found `@`. To search for it, write `\@`
        FT.SEARCH i 50%                        => -Syntax error at offset 2 near 50: a fuzzy word has … write `\%`
        FT.SEARCH i $5                         => -Syntax error at offset 0 near 5: a parameter needs DIALECT 2. To search for `$`, write `\$`
        FT.SEARCH i "*=>[KNN 1 @v $v]"         => -Syntax error at offset 1 near : KNN needs DIALECT 2
        FT.SEARCH i "@n:[1 x]"                 => -Syntax error at offset 6 near x: expected a number
        FT.SEARCH i "@t:(@n:[1 2])" DIALECT 2  => -Syntax error at offset 4 near n: a field cannot be named inside another's clause
        FT.SEARCH i "* x" DIALECT 2            => -Syntax error at offset 2 near x: expected the end of the query
        FT.SEARCH i (*)                        => -Syntax error at offset 1 near : expected a word or a clause, …
        FT.SEARCH i $x DIALECT 2               => -No such parameter `x`
        FT.SEARCH i "@p:[1 2 3 au]"            => -Invalid GeoFilter unit
        FT.SEARCH i "@p:[1 91 3 m]"            => -Invalid GeoFilter lat/lon
        FT.SEARCH i "x=>{$weight: -1}"         => -Invalid value (-1) for `weight`
        FT.SEARCH i "x=>{$height: 1}"          => -Invalid attribute height
        FT.SEARCH i "x=>{$phonetic: true}"     => -field does not support phonetics
        FT.SEARCH i ismissing(@t) DIALECT 2    => -'ismissing' requires field 't' to be defined with 'INDEXMISSING'
        FT.SEARCH i '@g:{""}' DIALECT 2        => -Use `INDEXEMPTY` in field creation in order to index and query for empty strings
        FT.SEARCH i "@n:[$x 1]" PARAMS 2 x nan DIALECT 2                          => -Bad lower range: nan
        FT.SEARCH i "*=>[KNN 1 @v $v AS t]" PARAMS 2 v 1234 DIALECT 2             => -Property `t` already exists in schema
        FT.SEARCH i "*=>[KNN 1 @v $v EF_RUNTIME 0]" PARAMS 2 v 1234 DIALECT 2     => -Error parsing vector similarity parameters: Invalid value was given
        FT.SEARCH i "*=>[KNN 1 @v $v BATCH_SIZE 5]" PARAMS 2 v 1234 DIALECT 2     => -… hybrid query attributes were sent for a non-hybrid query
        FT.SEARCH i "@v:[VECTOR_RANGE -1 $v]" PARAMS 2 v 1234 DIALECT 2           => -… negative radius (-1) given in a range query
        "#
    ));
}

#[test]
fn queries_mean_what_the_reference_says() {
    check(&format!(
        "{INDEX}{}",
        r#"
        HSET a t "lord of the\nrings ÉCOLE" u "info" g "x.y,3d35-0416-8ce1" c "New York" n 0.7 => 5
        HSET b t "rings running" u "lord 12" g "x y" c "new york" n 3                          => 5
        FT.SEARCH i '"lord of the rings"' NOCONTENT             => [1, "a"]
        FT.SEARCH i '"the lord rings"' NOCONTENT DIALECT 2      => [1, "a"]
        FT.SEARCH i école NOCONTENT                             => [1, "a"]
        FT.SEARCH i "-école ri*" NOCONTENT DIALECT 2            => [1, "b"]
        FT.SEARCH i "@t:rings 12" NOCONTENT DIALECT 2           => [1, "b"]
        FT.SEARCH i "@g:{none} | info" NOCONTENT                => [1, "a"]
        FT.SEARCH i "no1 | no2 | @n>1" NOCONTENT DIALECT 2      => [1, "b"]
        FT.SEARCH i @g:{x.y} NOCONTENT SORTBY n                 => [2, "a", "b"]
        FT.SEARCH i @g:{3d35-0416-8ce1} NOCONTENT DIALECT 2     => [1, "a"]
        FT.SEARCH i "@c:{New York}" NOCONTENT                   => [1, "a"]
        FT.SEARCH i -info NOCONTENT                             => [1, "b"]
        FT.SEARCH i "@n:[.5 1]" NOCONTENT                       => [1, "a"]
        FT.SEARCH i "@n:[3 1] | @n:[(3 3]" NOCONTENT            => [0]
        FT.SEARCH i "(rings école)=>{$slop: 0; $inorder: true} lord" NOCONTENT => [1, "a"]
        FT.SEARCH i *un NOCONTENT                               => [0]
        FT.SEARCH i "\"w'ru*g'\"" NOCONTENT DIALECT 2           => [1, "b"]
        FT.SEARCH i $x NOCONTENT PARAMS 2 x "info | *" DIALECT 2 => [0]
        "#
    ));
}

#[test]
fn dialects_group_as_the_manual_says() {
    check(&format!(
        "{INDEX}{}",
        r#"
        FT.EXPLAIN i "-x y" VERBATIM                   => "NOT{\n  INTERSECT {\n    x\n    y\n  }\n}\n"
        FT.EXPLAIN i "-x y" VERBATIM DIALECT 2         => "INTERSECT {\n  NOT{\n    x\n  }\n  y\n}\n"
        FT.EXPLAIN i "@t:x y" VERBATIM                 => "@t:INTERSECT {\n  @t:x\n  @t:y\n}\n"
        FT.EXPLAIN i "@t:x y" VERBATIM DIALECT 2       => "INTERSECT {\n  @t:x\n  y\n}\n"
        FT.EXPLAIN i "x* y | z" VERBATIM               => "INTERSECT {\n  PREFIX{x*}\n  UNION {\n    y\n    z\n  }\n}\n"
        FT.EXPLAIN i "x* y | z" VERBATIM DIALECT 2     => "UNION {\n  INTERSECT {\n    PREFIX{x*}\n    y\n  }\n  z\n}\n"
        FT.EXPLAIN i "@t:x | @u:y" VERBATIM            => "@t:UNION {\n  @t:x\n  @NULL:y\n}\n"
        FT.EXPLAIN i "@t:x | @u:y" VERBATIM DIALECT 2  => "UNION {\n  @t:x\n  @u:y\n}\n"
        FT.EXPLAINCLI i "@n:[1 (2]"                    => [NUMERIC {1.000000 <= @n < 2.000000}, ]
        "#
    ));
}

#[test]
fn words_are_found_by_language_sound_and_synonym() {
    check(
        r#"
        FT.CREATE i LANGUAGE_FIELD lang SCHEMA t TEXT name TEXT PHONETIC dm:en => OK
        HSET de t Stücke lang german name Jon                 => 3
        HSET zh t "Redis支持主从同步。数据可以复制" lang chinese   => 2
        HSET en t "a boy"                                     => 1
        FT.SEARCH i stuck NOCONTENT LANGUAGE german           => [1, "de"]
        FT.SEARCH i "同步 redis" NOCONTENT                     => [1, "zh"]
        FT.SEARCH i 步同 NOCONTENT LANGUAGE chinese            => [0]
        FT.SEARCH i 数据 RETURN 1 t HIGHLIGHT                  => [1, "zh", ["t", "Redis…\xe3\x80\x82<b>\xe6\x95\xb0\xe6\x8d\xae</b>…"]]
        FT.SEARCH i John NOCONTENT                            => [1, "de"]
        FT.SEARCH i "John=>{$phonetic: false}" NOCONTENT      => [0]
        FT.SYNUPDATE i kids SKIPINITIALSCAN Boy child         => OK
        FT.SEARCH i child NOCONTENT                           => [0]
        HSET en t "a boy"                                     => 0
        FT.SEARCH i child NOCONTENT                           => [1, "en"]
        FT.SYNUPDATE i lads boy lad                           => OK
        FT.SEARCH i lad NOCONTENT                             => [1, "en"]
        FT.SYNDUMP i                                          => ["boy", ["kids", "lads"], "child", ["kids"], "lad", ["lads"]]
        "#,
    );
}

#[test]
fn queries_are_taken_up_to_the_limits() {
    let server = Server::builder().args(["--search-timeout", "0"]).start();
    server.play(&format!("{INDEX}HSET a t x g y => 2"));
    let mut client = server.client();
    let mut send = |command: &str, query: &str, rest: &[&str]| {
        client.send_args(&[&[command, "i", query, "DIALECT", "2"], rest].concat());
        client.read()
    };
    let assert_refused = |reply: Value, why| assert!(reply.to_string().contains(why), "{reply}");

    let nested = |depth| format!("{}x{}", "z | x (".repeat(depth), ")".repeat(depth));
    let scored = ["WITHSCORES", "EXPLAINSCORE", "HIGHLIGHT"];
    assert_eq!(send("FT.SEARCH", &nested(MAX_DEPTH), &scored).items()[0].int(), 1);
    assert_eq!(send("FT.AGGREGATE", &nested(MAX_DEPTH), &["ADDSCORES"]).items()[0].int(), 1);
    assert!(send("FT.EXPLAIN", &nested(MAX_DEPTH), &[]).text().starts_with("UNION"));
    for deep in [nested(MAX_DEPTH + 1), "-".repeat(100_000), "(".repeat(100_000)] {
        assert_refused(send("FT.SEARCH", &deep, &[]), "nest more than 128 deep");
    }

    let tags = |count| format!("@g:{{{}y}}", "z|".repeat(count));
    assert_eq!(send("FT.SEARCH", &tags(MAX_TOKENS / 2 - 3), &[]).items()[0].int(), 1);
    for long in [tags(MAX_TOKENS / 2), format!("\"{}\"", "x ".repeat(MAX_TOKENS + 1))] {
        assert_refused(send("FT.SEARCH", &long, &[]), "250000 words and operators");
    }
    let value = "y".repeat(MAX_BYTES / 4);
    assert_refused(send("FT.SEARCH", "@g:{$p|$p|$p|$p}", &["PARAMS", "2", "p", &value]), "bytes");
}
