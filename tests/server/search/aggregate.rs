//! FT.AGGREGATE, its expressions and its cursors.

use troupe_engine::text::quoting::quote;

use crate::support::{Client, Server, Value, check, wait_until};

const HASHES: &str = r#"
    FT.CREATE i PREFIX 1 d: SCHEMA n NUMERIC SORTABLE m NUMERIC t TEXT SORTABLE body TEXT g TAG at GEO => OK
    HSET d:1 n 1 m 1.50 t "Hello World" body "running dogs" g x at 1,2 other 007 => 7
    HSET d:2 n 2.0 m 10 t apple body "cats run" g y => 5
    HSET d:3 m 9 t Zed g x => 3
    HSET d:4 n -4 body dogs => 2
"#;

fn with_hashes(transcript: &str) -> Server {
    let server = Server::builder().start();
    server.play(&format!("{HASHES}{transcript}"));
    server
}

/// An index `big` of the keys `b:0` and on, each with its number in `n`, and that modulo 7 in `g`.
fn with_many(count: usize) -> Server {
    let server = Server::builder().args(["--search-timeout", "0"]).start();
    server.play(&format!(
        r#"
        FT.CREATE big PREFIX 1 b: SCHEMA n NUMERIC SORTABLE g TAG => OK
        EVAL "for n = 0, {count} - 1 do redis.call('HSET', 'b:' .. n, 'n', n, 'g', n % 7) end" 0 => nil
        "#
    ));
    server
}

/// The rows of a cursor's reply, and its id.
fn page(client: &mut Client, command: &str) -> (Vec<Value>, i64) {
    let [rows, id] = client.call(command).items().try_into().unwrap();
    (rows.items().split_off(1), id.int())
}

#[test]
fn the_examples_in_the_manual_run() {
    check(include_str!("../../../docs/search-aggregation.md").split("```").nth(1).unwrap());
}

#[test]
fn expressions_give_these_values() {
    let cases = r#"
        1 + 2 * 3 ^ 2 ^ 0.5 ^ -1 - 7 % 4        => "160"
        -2^2 - -@n-1                            => "4"
        7.5 % 2 / .5e1                          => "0.3"
        1 / 0 == inf && -inf < -1e308           => "1"
        1 || 0 && 0                             => "1"
        !1 == 2                                 => "1"
        "10" < "9" && "10" > 9 && @other == 7   => "1"
        NULL < -5 && NULL == null && "a" != 1   => "1"
        @t * 2                                  => nil
        "a" < 1                                 => nil
        strlen(1)                               => nil
        @absent > 1 || 1                        => "1"
        @absent > 1 && 0                        => "0"
        exists(@absent) + 2 * exists(@t)        => "2"
        case(@absent, @absent, case(@m > 1, $p, 0)) => "given"
        log(exp(2)) + log2(8) + sqrt(16) + abs(-1) + ceil(0.1) + floor("-0.1") => "10"
        to_str(1 / 3) == "0.333333333333" && to_number("1.0") == 1 => "1"
        format("%s, %s%% %s", UPPER(@t), @m, NULL) => "HELLO WORLD, 1.5% (null)"
        lower("É") == "é" && startswith(@t, "He") => "1"
        contains("aaa", "aa") * 10 + contains("aaa", "") => "24"
        format("%s|%s|%s|%s", substr(@t, 1, 3), substr(@t, -2, -1), substr(@t, 6, -2), substr(@t, -99, 2)) => "ell|ld|Wor|"
        split(" a, b,,c ")                      => ["a", "b", "c"]
        split('x\'y;z', ";'", "x")              => ["y", "z"]
        matched_terms()                         => ["+run", "dogs", "+dog"]
        matched_terms(1)                        => ["+run"]
        timefmt(86400.9)                        => "1970-01-02T00:00:00Z"
        timefmt(1700000000, "%c|%x|%j")         => "Tue Nov 14 22:13:20 2023|11/14/23|318"
        timefmt(10 ^ 18)                        => nil
        parsetime("2020-02-03T04:05:06Z")       => "1580702706"
        parsetime("2020-02 +0100", "%Y-%m %z")  => "1580511600"
        parsetime("soon", "%Y")                 => nil
        format("%s %s %s %s", minute(1700000001), hour(1700000001), day(1700000001), month(1700000001)) => "1699999980 1699999200 1699920000 1698796800"
        format("%s %s %s %s %s", year(17e8), monthofyear(17e8), dayofmonth(17e8), dayofweek(17e8), dayofyear(17e8)) => "2023 10 14 2 317"
        day(-1)                                 => nil
        geodistance(@at, "3,4")                 => "314371.93"
        geodistance(3, 4, @at) == geodistance(1, 2, 3, 4) => "1"
        geodistance(@t, 3, 4)                   => nil
        1 +                                     => -Syntax error at offset 3 near '': expected a value
        (1 2)                                   => -Syntax error at offset 3 near '2)': expected ')'
        'a                                      => -Syntax error at offset 2 near '': expected a closing quote
        n                                       => -Unknown symbol 'n'
        nothing(1)                              => -Unknown function name 'nothing'
        upper()                                 => -Invalid arguments for function 'upper'
        @unknown                                => -Property `unknown` not loaded nor in pipeline
        $q                                      => -No such parameter `q`
        format("%s")                            => -Not enough arguments for format
    "#;
    let nested = |depth| format!("{}1{}", "abs(".repeat(depth), ")".repeat(depth));
    let limits = [
        format!(r#"{} => "1""#, nested(64)),
        format!("{} => -The expression is nested more than 64 levels deep", nested(65)),
        format!(r#"{}1 => "50001""#, "1+".repeat(50_000)),
        format!("{}1 => -A pipeline can have at most 262144 bytes…", "1+".repeat(140_000)),
        format!("contains('{0}{0}', '{0}') => -An expression may read and make…", "a".repeat(5000)),
    ];
    let cases = cases.lines().chain(limits.iter().map(String::as_str));
    let lines = cases.filter_map(|case| case.rsplit_once(" => ")).map(|(expression, value)| {
        let reply = if value.starts_with('-') { value.into() } else { format!(r#"[1, […"x", {value}]]"#) };
        let (query, expression) = ("FT.AGGREGATE i 'run dogs'", quote(expression.trim().as_bytes()));
        format!("{query} LOAD 3 t other absent APPLY {expression} AS x PARAMS 2 p given DIALECT 2 => {reply}\n")
    });
    with_hashes(&String::from_iter(lines));
}

#[test]
fn properties_are_loaded_computed_and_filtered() {
    with_hashes(
        r#"
        FT.AGGREGATE i *                                   => [4, [], [], [], []]
        FT.AGGREGATE i * LOAD 6 @__key m AS x t other LIMIT 0 1 => [4, ["__key", "d:1", "x", "1.5", "t", "Hello World", "other", "007"]]
        FT.AGGREGATE i "@n:[-4 -4]" LOAD * APPLY @n*2 AS n => [1, ["body", "dogs", "n", "-8"]]
        FT.AGGREGATE i apple LOAD 3 @n AS a @m AS b @g AS c => [1, ["a", "2", "b", "10", "c", "y"]]
        FT.AGGREGATE i * APPLY @n+1                        => [4, ["n", "1", "@n+1", "2"], ["n", "2", "@n+1", "3"], [], ["n", "-4", "@n+1", "-3"]]
        FT.AGGREGATE i * FILTER @n<2                       => [2, ["n", "1"], ["n", "-4"]]
        FT.AGGREGATE i * FILTER @n<2 LIMIT 0 0             => [2]
        FT.AGGREGATE i * FILTER @n<2 LIMIT 0 1 WITHCOUNT   => [2, ["n", "1"]]
        FT.AGGREGATE i dog SCORER DOCSCORE ADDSCORES       => [2, ["__score", "1"], ["__score", "1"]]
        FT.AGGREGATE i dog VERBATIM                        => [0]
        HELLO 3                                            => …
        FT.AGGREGATE i apple LOAD 1 n => {attributes: [], total_results: 1, format: STRING, results: [{extra_attributes: {"n": "2"}, values: []}], warning: []}
        "#,
    );
}

#[test]
fn rows_are_sorted_and_paged() {
    with_hashes(
        r#"
        FT.AGGREGATE i * SORTBY 1 @t                       => [4, ["t", "apple"], ["t", "hello world"], ["t", "zed"], []]
        FT.AGGREGATE i * SORTBY 2 @m DESC                  => [4, ["m", "10"], ["m", "9"], ["m", "1.5"], []]
        FT.AGGREGATE i * SORTBY 3 @g @m DESC MAX 2         => [4, ["g", "x", "m", "9"], ["g", "x", "m", "1.5"]]
        FT.AGGREGATE i * SORTBY 2 n DESC MAX 1             => [4, ["n", "2"]]
        FT.AGGREGATE i * LIMIT 1 1 SORTBY 1 @n             => [4, ["n", "1"]]
        FT.AGGREGATE i * SORTBY 1 @n FILTER @n>0 LIMIT 0 1 => [3, ["n", "1"]]
        FT.AGGREGATE i * SORTBY 1 @n MAX 2 SORTBY 2 @n DESC => [4, ["n", "1"], ["n", "-4"]]
        CONFIG SET search-max-aggregate-results 2          => OK
        FT.AGGREGATE i * LIMIT 0 3                         => -LIMIT exceeds maximum of 2
        "#,
    );
}

#[test]
fn groups_are_reduced() {
    with_hashes(
        r#"
        FT.AGGREGATE i * GROUPBY 1 @g REDUCE count 0 => [3, ["g", nil, "__generated_aliascount", "1"], ["g", "x", "__generated_aliascount", "2"], ["g", "y", "__generated_aliascount", "1"]]
        FT.AGGREGATE i * GROUPBY 0 REDUCE SUM 1 @m AS s REDUCE AVG 1 n AS a REDUCE STDDEV 1 @m AS d => [1, ["s", "20.5", "a", "-0.25", "d", "4.64578662159"]]
        FT.AGGREGATE i * GROUPBY 0 REDUCE MIN 1 @n AS a REDUCE MAX 1 @m AS b REDUCE MAX 1 @t AS c => [1, ["a", "-4", "b", "10", "c", "zed"]]
        FT.AGGREGATE i * GROUPBY 0 REDUCE QUANTILE 2 @m 0 AS a REDUCE QUANTILE 2 @m 0.34 AS b REDUCE QUANTILE 2 @m 1 AS c => [1, ["a", "1.5", "b", "9", "c", "10"]]
        FT.AGGREGATE i * GROUPBY 0 REDUCE COUNT_DISTINCT 1 @g AS a REDUCE COUNT_DISTINCTISH 1 @g AS b REDUCE TOLIST 1 @g AS c => [1, ["a", "2", "b", "2", "c", ["x", "y"]]]
        FT.AGGREGATE i * GROUPBY 0 REDUCE FIRST_VALUE 1 @t AS a REDUCE FIRST_VALUE 4 @t BY @n DESC AS b => [1, ["a", "hello world", "b", "apple"]]
        FT.AGGREGATE i * GROUPBY 0 REDUCE FIRST_VALUE 3 @t BY @n AS a => [1, ["a", "hello world"]]
        FT.AGGREGATE i @g:{x} GROUPBY 0 REDUCE RANDOM_SAMPLE 2 @g 1 AS a REDUCE RANDOM_SAMPLE 2 @g 5 AS b => [1, ["a", ["x"], "b", ["x", "x"]]]
        FT.AGGREGATE i * GROUPBY 0 REDUCE COLLECT 11 FIELDS 2 @__key @n SORTBY 2 @m DESC LIMIT 1 2 AS c => [1, ["c", [["__key", "d:3"], ["__key", "d:1", "n", "1"]]]]
        FT.AGGREGATE i * GROUPBY 0 REDUCE COLLECT 8 FIELDS 1 @g DISTINCT SORTBY 2 @m DESC AS c => [1, ["c", [["g", "y"], ["g", "x"], []]]]
        FT.AGGREGATE i apple LOAD 1 m GROUPBY 1 @g REDUCE COLLECT 2 FIELDS * AS c => [1, ["g", "y", "c", [["m", "10", "g", "y"]]]]
        FT.AGGREGATE i dogs APPLY "split(@body, ' ')" AS w APPLY "split('1,2')" AS v GROUPBY 2 @w @v REDUCE COUNT 0 AS c FILTER @v==2 => [2, ["w", "dogs", "v", "2", "c", "2"], ["w", "running", "v", "2", "c", "1"]]
        FT.AGGREGATE i * GROUPBY 1 @g REDUCE COUNT 0 AS c GROUPBY 0 REDUCE MAX 1 @c AS most => [1, ["most", "2"]]
        FT.AGGREGATE i nothing GROUPBY 0 REDUCE COUNT 0 => [0]
        "#,
    );
}

#[test]
fn json_shows_its_first_match_or_all() {
    check(
        r#"
        FT.CREATE j ON JSON SCHEMA $.n AS n NUMERIC $.tags[*] AS tags TAG => OK
        JSON.SET a $ '{"n":2.5,"tags":["x","y"],"o":{"k":null}}' => OK
        FT.AGGREGATE j * LOAD 3 n tags $.o          => [1, ["n", "2.5", "tags", "x", "$.o", "{\"k\":null}"]]
        FT.AGGREGATE j * LOAD *                     => [1, ["$", "{\"n\":2.5,…}"]]
        FT.AGGREGATE j * LOAD 1 tags APPLY @n*2 AS x DIALECT 3 => [1, ["tags", "[\"x\",\"y\"]", "n", "[2.5]", "x", "5"]]
        FT.AGGREGATE j * FORMAT EXPAND              => -EXPAND format is only supported with RESP3
        HELLO 3                                     => …
        FT.AGGREGATE j * LOAD 2 n $.o APPLY 1 AS x FORMAT EXPAND => {…format: EXPAND, results: [{extra_attributes: {"n": [,2.5], "$.o": [{"k": nil}], "x": 1}…
        "#,
    );
}

#[test]
fn bad_pipelines_are_refused() {
    let too_long = "FILTER 1 ".repeat(257);
    with_hashes(&format!(
        r#"
        FT.AGGREGATE i * LOAD 1 n NOTHING                  => -Unknown argument `NOTHING` at position 4 for <main>
        FT.AGGREGATE i * LOAD 5 n                          => -Bad arguments for LOAD: …
        FT.AGGREGATE i * GROUPBY 1 g                       => -Bad arguments for GROUPBY: Unknown property `g`. Did you mean `@g`?
        FT.AGGREGATE i * GROUPBY 1 @other                  => -No such property `other`
        FT.AGGREGATE i * GROUPBY 1 @g LOAD 1 n             => -LOAD cannot be applied after projectors or reducers
        FT.AGGREGATE i * GROUPBY 1 @g SORTBY 1 @n          => -Property `n` not loaded nor in schema
        FT.AGGREGATE i * GROUPBY 1 @g REDUCE COUNT 0 AS g  => -Property `g` specified more than once
        FT.AGGREGATE i * GROUPBY 0 REDUCE MEDIAN 0         => -No such reducer: MEDIAN
        FT.AGGREGATE i * GROUPBY 0 REDUCE SUM 0            => -Missing arguments for SUM
        FT.AGGREGATE i * GROUPBY 0 REDUCE QUANTILE 2 @n 2  => -Percentage must be between 0.0 and 1.0
        FT.AGGREGATE i * GROUPBY 0 REDUCE RANDOM_SAMPLE 2 @n 1001 => -Sample size too large
        FT.AGGREGATE i * SORTBY 2 @n up                    => -MISSING ASC or DESC after sort field (up)
        FT.AGGREGATE i * SORTBY 9 @n @n @n @n @n @n @n @n @n => -Cannot sort by more than 8 fields
        FT.AGGREGATE i * LIMIT -1 1                        => -LIMIT needs two numeric arguments
        FT.AGGREGATE i * {too_long}                        => -A pipeline can have at most 256 steps
        "#
    ));
}

#[test]
fn an_index_takes_only_the_documents_that_pass_its_filter() {
    let mut server = with_hashes(
        r#"
        FT.CREATE f FILTER @m> SCHEMA m NUMERIC            => -Syntax error at offset 3…
        FT.CREATE f FILTER "@size > 5 && @__key != 'd:3'" SCHEMA m AS size NUMERIC => OK
        FT.AGGREGATE f * LOAD 1 __key                      => [1, ["__key", "d:2"]]
        HSET d:2 m 0 ; HSET d:4 m 6                        => 0 ; 1
        FT.CREATE j ON JSON FILTER "@kind=='a'" SCHEMA $.n NUMERIC => OK
        JSON.SET j1 $ '{"kind":"a"}' ; JSON.SET j2 $ '{"kind":"b"}' => OK ; OK
        FT.ALTER j SCHEMA ADD $.kind AS kind TAG           => OK
        FT.AGGREGATE j * LOAD 1 __key                      => [1, ["__key", "j1"]]
        SAVE                                               => OK
        "#,
    );
    let current = r#"FT.AGGREGATE f * LOAD 1 __key => [1, ["__key", "d:4"]]"#;
    server.play(current);
    server.restart();
    server.play(current);
}

#[test]
fn a_cursor_gives_each_row_once_and_skips_documents_that_have_gone() {
    let server = with_many(5000);
    let mut client = server.client();
    for steps in ["", "SORTBY 1 @n MAX 5000"] {
        let (mut rows, mut id) = page(
            &mut client,
            &format!("FT.AGGREGATE big * LOAD 1 g APPLY @n AS n {steps} WITHCURSOR"),
        );
        assert_eq!(rows.len(), 1000);
        // The new key takes the old one's place in the index.
        server.play("DEL b:4999 ; HSET b:new n -1 ; HSET b:4998 g new => 1 ; 1 ; 0");
        while id != 0 {
            let more;
            (more, id) = page(&mut client, &format!("FT.CURSOR READ big {id} COUNT 1500"));
            assert!(more.len() <= 1500);
            rows.extend(more);
        }
        assert!(
            rows.iter()
                .map(|row| row.clone().items()[3].text().parse::<i32>().unwrap())
                .eq(0..4999)
        );
        assert_eq!(rows[4998], r#"["g", "new", "n", "4998"]"#);
        server.play("DEL b:new ; HSET b:4999 n 4999 ; HSET b:4998 g old => 1 ; 1 ; 0");
    }
}

#[test]
fn cursors_are_bounded_and_closed() {
    let server = with_hashes("CONFIG SET search-index-cursor-limit 2 => OK");
    let open = |options| {
        page(&mut server.client(), &format!("FT.AGGREGATE i * WITHCURSOR COUNT 1 {options}")).1
    };
    let [first, second] = ["", ""].map(open);
    server.play(&format!(
        r#"
        FT.AGGREGATE i * WITHCURSOR COUNT 1    => -INDEX_CURSOR_LIMIT of 2 has been reached for an index
        FT.AGGREGATE i * WITHCURSOR            => [[4, [], [], [], []], 0]
        FT.CREATE other SCHEMA t TEXT          => OK
        FT.CURSOR READ other {first}           => -Cursor not found
        FT.CURSOR READ i x                     => -Bad cursor ID
        FT.CURSOR READ i {first} COUNT x       => -Bad value for COUNT
        FT.CURSOR GC i 0                       => 0
        FT.CURSOR DEL i {first}                => OK
        FT.CURSOR DEL i {first}                => -Cursor does not exist
        HELLO 3                                => …
        FT.CURSOR READ i {second}              => [{{…results: [{{extra_attributes: {{}}, values: []}}], warning: []}}, {second}]
        "#
    ));
    let brief = open("MAXIDLE 1");
    server.play(&format!(
        r#"
        FT.INFO i                              ~> […global_total, 1, …]
        FT.CURSOR READ i {brief}               => -Cursor not found
        FT.DROPINDEX i                         => OK
        FT.INFO other                          ~> […global_total, 0, …]
        "#
    ));
}

#[test]
fn only_a_user_who_could_have_run_the_query_uses_its_cursor() {
    let server = with_hashes("ACL SETUSER u on nopass +@all ~d:1 => OK");
    let (_, id) = page(&mut server.client(), "FT.AGGREGATE i * LOAD 1 n WITHCURSOR COUNT 1");
    let refused =
        format!("@u FT.CURSOR READ i {id} ; FT.CURSOR DEL i {id} => -NOPERM … ; -NOPERM …");
    server.play(&format!(
        r#"
        @u AUTH u any                            => OK
        {refused}
        ACL SETUSER u ~* -ft.aggregate           => OK
        {refused}
        ACL SETUSER u "(+ft.aggregate ~other:*)" => OK
        {refused}
        ACL SETUSER u "(+ft.aggregate ~d:*)"     => OK
        @u FT.CURSOR READ i {id}                 => [[4, ["n", "2"]], {id}]
        "#
    ));
}

/// Each row goes into 10,000 groups.
fn endless(options: &str) -> String {
    let list = Vec::from_iter((0..100).map(|item| item.to_string())).join(",");
    let lists = format!(r#"APPLY "split('{list}')" AS a APPLY @a AS b"#);
    format!("FT.AGGREGATE big * {lists} GROUPBY 3 @a @b @g REDUCE COUNT 0 {options}")
}

#[test]
fn a_long_aggregation_holds_nobody_and_a_timeout_is_never_silent() {
    let server = with_many(1000);
    let mut waiting = server.client();
    waiting.send(&format!("SET started 1 ; {}", endless("")));
    assert_eq!(waiting.read(), "OK");
    let timed = endless("TIMEOUT 1");
    server.play(&format!(
        r#"
        HSET b:0 n 5 ; FT.AGGREGATE big "@n:[5 5]" LIMIT 0 0 => 0 ; [2]
        {timed}                            => -Timeout limit was reached
        HELLO 3                            => …
        {timed}                            => {{…results: [], warning: [Timeout limit was reached]}}
        CONFIG SET search-on-timeout fail  => OK
        {timed}                            => -Timeout limit was reached
        FT.DROPINDEX big                   => OK
        "#
    ));
    assert_eq!(
        waiting.read(),
        "-ERR The index has been dropped, flushed or swapped while the query ran"
    );
}

#[test]
fn large_groups_are_exact_and_of_one_instant() {
    let server = with_many(20_000);
    let mut waiting = server.client();
    waiting.send(
        "FT.AGGREGATE big * SORTBY 2 @n DESC MAX 20000 GROUPBY 0 REDUCE TOLIST 1 @n AS all \
         REDUCE QUANTILE 2 @n 0.5 AS median REDUCE COUNT_DISTINCTISH 1 @n AS about REDUCE SUM 1 @g AS sum",
    );
    // The sum of `g` is the same after each of these transactions.
    let mut writer = server.client();
    for (from, to) in (0..200).zip((0..20_000).rev()) {
        writer.send(&format!("MULTI ; HINCRBY b:{from} g -1 ; HINCRBY b:{to} g 1 ; EXEC"));
        (0..4).for_each(|_| _ = writer.read());
    }
    let row = waiting.read().items().remove(1).items();
    assert!(row[1].clone().items().iter().map(Value::text).eq((0..20_000).map(|n| n.to_string())));
    assert_eq!([&row[3], &row[7]].map(Value::text), ["9999", "59997"]);
    assert!((18_000..22_000).contains(&row[5].text().parse::<u32>().unwrap()));
}

#[test]
fn a_cursor_goes_on_after_a_timeout() {
    let server = with_many(10);
    let mut client = server.client();
    client.call("HELLO 3");
    let (mut command, mut rows, mut timeouts) = (endless("TIMEOUT 1 LIMIT 0 50 WITHCURSOR"), 0, 0);
    loop {
        let [reply, id] = client.call(&command).items().try_into().unwrap();
        let reply = reply.items();
        rows += reply[7].clone().items().len();
        timeouts += usize::from(reply[9] == "[Timeout limit was reached]");
        match id.int() {
            // Time may run out before there are matches for a cursor to keep.
            0 if rows == 0 && command.starts_with("FT.AGGREGATE") => {}
            0 => break,
            id => command = format!("FT.CURSOR READ big {id}"),
        }
    }
    assert!(rows == 50 && timeouts > 0, "{rows} rows, {timeouts} timeouts");
}

#[test]
fn no_key_is_evicted_for_a_running_aggregation() {
    let server = with_many(1000);
    let (mut client, mut waiting) = (server.client(), server.client());
    let number = |client: &mut Client, field| client.info(field).parse::<usize>().unwrap();
    let limit = number(&mut client, "used_memory") + (2 << 20);
    server.play(&format!("CONFIG SET maxmemory {limit} maxmemory-policy allkeys-random => OK"));
    waiting.send(&endless(""));
    wait_until("it holds much", || number(&mut client, "used_memory") > limit + (1 << 20));
    server.play("SET k v ; DBSIZE => OK ; 1001");
}

#[test]
fn what_an_aggregation_holds_is_bounded() {
    // Each step doubles the value's size, though not the memory that it takes.
    let double = "APPLY @a AS b GROUPBY 0 REDUCE COLLECT 4 FIELDS 2 @a @b AS a ".repeat(60);
    with_hashes(&format!(
        r#"
        FT.AGGREGATE i * APPLY 1 AS a {double} => -OOM aggregations and their cursors may hold at most …
        FT.AGGREGATE i * LIMIT 0 0             => [4]
        "#
    ));
}
