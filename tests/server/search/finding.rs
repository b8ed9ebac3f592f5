//! FT.SEARCH's options, and how an index follows its keys.

use crate::support::{Server, check, check_with};

const BOOKS: &str = r#"
    FT.CREATE i PREFIX 1 b: SCORE_FIELD rank PAYLOAD_FIELD note SCHEMA title TEXT WEIGHT 3 SORTABLE body TEXT kind TAG year NUMERIC place GEO => OK
    HSET b:1 title "Red fox" body "a quick fox runs over the dog" kind tale,Short year 1990 place 13.4,52.5 => 5
    HSET b:2 title "blue whale" body "the dog saw a fox" kind tale year 2005 note ab => 5
    HSET b:3 title Almanac body "running totals" kind table place -179.99,0 rank 0.5 => 5
"#;

fn with_books(transcript: &str) {
    check(&[BOOKS, transcript].concat());
}

#[test]
fn results_are_ranked_sorted_and_paged() {
    with_books(
        r#"
        FT.SEARCH i fox NOCONTENT                          => [2, "b:1", "b:2"]
        FT.SEARCH i fox RETURN 3 year AS y LIMIT 1 5       => [2, "b:2", ["y", "2005"]]
        FT.SEARCH i fox LIMIT 0 0                          => [2]
        FT.SEARCH i whale WITHPAYLOADS                     => [1, "b:2", "ab", ["title", "blue whale", "body", "the dog saw a fox", "kind", "tale", "year", "2005"]]
        FT.SEARCH i * NOCONTENT SORTBY title WITHSORTKEYS  => [3, "b:3", "$almanac", "b:2", "$blue whale", "b:1", "$red fox"]
        FT.SEARCH i * NOCONTENT SORTBY year DESC           => [3, "b:2", "b:1", "b:3"]
        FT.SEARCH i * NOCONTENT SORTBY body DESC           => [3, "b:2", "b:3", "b:1"]
        FT.SEARCH i * SORTBY pages                         => -Property `pages` not loaded nor in schema
        FT.SEARCH i run NOCONTENT WITHSCORES SCORER DOCSCORE => [2, "b:1", "1", "b:3", "0.5"]
        FT.SEARCH i fox NOCONTENT WITHSCORES SCORER DISMAX => [2, "b:1", "4", "b:2", "1"]
        FT.SEARCH i fox NOCONTENT WITHSCORES SCORER BM25STD.NORM => [2, "b:1", "1", "b:2", "0.6038…"]
        FT.SEARCH i fox NOCONTENT INKEYS 2 b:2 b:3         => [1, "b:2"]
        FT.SEARCH i fox NOCONTENT INFIELDS 1 title         => [1, "b:1"]
        FT.SEARCH i "dog fox" NOCONTENT INORDER            => [1, "b:2"]
        FT.SEARCH i "dog fox" NOCONTENT SLOP 1             => [1, "b:2"]
        FT.SEARCH i * NOCONTENT FILTER year (1990 +inf     => [1, "b:2"]
        FT.SEARCH i * NOCONTENT GEOFILTER place 179.99 0 3 km => [1, "b:3"]
        FT.SEARCH i * LIMIT 0 1000001                      => -LIMIT exceeds maximum of 1000000
        FT.SEARCH i * SIDEWAYS                             => -Unknown argument `SIDEWAYS` at position 1 for <main>
        HELLO 3 => {…}
        FT.SEARCH i whale RETURN 1 year => {attributes: [], total_results: 1, format: STRING, results: [{id: "b:2", extra_attributes: {"year": "2005"}, values: []}], warning: []}
    "#,
    );
}

#[test]
fn an_index_follows_every_way_in_which_a_key_changes() {
    let tales =
        |keys: &str| format!("FT.SEARCH i @kind:{{tale}} NOCONTENT SORTBY year => [{keys}]");
    let steps = [
        ("HSET b:1 kind poem => 0", r#"1, "b:2""#),
        ("COPY b:2 b:4 ; HINCRBY b:4 year 1 => 1 ; 2006", r#"2, "b:2", "b:4""#),
        ("RENAME b:2 elsewhere => OK", r#"1, "b:4""#),
        ("RENAME elsewhere b:1 => OK", r#"2, "b:1", "b:4""#),
        ("HSET b:1 year soon => 0", r#"1, "b:4""#),
        ("HDEL b:1 year => 1", r#"2, "b:4", "b:1""#),
        ("SET b:1 text => OK", r#"1, "b:4""#),
        ("MOVE b:4 1 => 1", "0"),
        ("SELECT 1 ; MOVE b:4 0 ; SELECT 0 => OK ; 1 ; OK", r#"1, "b:4""#),
        ("SWAPDB 0 1 ; SELECT 1 => OK ; OK", r#"1, "b:4""#),
        (
            r#"EVAL "redis.call('del', 'b:4') return redis.call('ft.search', 'i', 'whale')" 0 => [0]"#,
            "0",
        ),
        (
            "MULTI ; HSET b:5 kind tale ; FT.SEARCH i @kind:{tale} LIMIT 0 0 ; EXEC => OK ; QUEUED ; QUEUED ; [1, [1]]",
            r#"1, "b:5""#,
        ),
        ("SORT none STORE b:5 => 0", "0"),
    ];
    with_books(&steps.map(|(step, keys)| format!("{step}\n{}\n", tales(keys))).concat());
}

#[test]
fn what_has_expired_is_not_found_even_before_it_is_removed() {
    let transcript = r#"
        DEBUG SET-ACTIVE-EXPIRE 0                    => OK
        PEXPIRE b:1 1 ; HPEXPIRE b:2 1 FIELDS 1 body => 1 ; [1]
        FT.SEARCH i fox                              ~> [0]
        FT.SEARCH i * NOCONTENT SORTBY title         => [2, "b:3", "b:2"]
        FT.SEARCH i whale RETURN 2 body year         => [1, "b:2", ["year", "2005"]]
        DBSIZE                                       => 3
    "#;
    check_with(&["--enable-debug-command", "yes"], &[BOOKS, transcript].concat());
}

#[test]
fn a_field_beyond_the_fifteenth_is_told_from_its_neighbours() {
    let schema: String = (0..40).map(|field| format!(" f{field} TEXT")).collect();
    check(&format!(
        r#"
        FT.CREATE i MAXTEXTFIELDS SCHEMA{schema}  => OK
        HSET a f20 word ; HSET b f39 word ; HSET c f14 word => 1 ; 1 ; 1
        FT.SEARCH i @f20:word NOCONTENT           => [1, "a"]
        FT.SEARCH i @f39|f14:word NOCONTENT       => [2, "b", "c"]
        FT.SEARCH i @f15:word NOCONTENT           => [0]
    "#
    ));
}

#[test]
fn deleted_documents_give_their_memory_back() {
    let server = Server::builder().start();
    let mut client = server.client();
    let schema =
        "t TEXT SORTABLE g TAG n NUMERIC v VECTOR FLAT 6 TYPE INT8 DIM 4 DISTANCE_METRIC L2";
    assert_eq!(client.call(&format!("FT.CREATE i SCHEMA {schema}")), "OK");
    let mut run = |command: &str| {
        for batch in 0..100 {
            let each = (0..100).map(|it| command.replace('#', &(100 * batch + it).to_string()));
            client.send(&each.collect::<Vec<_>>().join(" ; "));
            (0..100).for_each(|_| _ = client.read().int());
        }
        client.info("used_memory").parse::<usize>().unwrap()
    };
    let before = run("DEL #");
    let full = run("HSET # t word#,shared g # n # v abcd");
    let after = run("DEL #");
    assert!(after.saturating_sub(before) < (full - before) / 8, "{before} {full} {after}");
}

#[test]
fn the_manuals_example_runs() {
    let page = include_str!("../../../docs/search.md");
    check(page.split("```").nth(1).unwrap());
}
