//! Vector sets. tests/interop compares their replies and files with Redis's.

use crate::support::{Server, check};

#[test]
fn elements_come_and_go() {
    check(
        r#"
        VADD v VALUES 2 1 0 east ; VADD v VALUES 2 0 2 north => 1 ; 1
        VADD v VALUES 2 -3 0 west SETATTR '{"n":1}'          => 1
        VSIM v VALUES 2 5 0 WITHSCORES => ["east", "1", "north", "0.5", "west", "0"]
        VSIM v ELE west COUNT 2 WITHATTRIBS => ["west", "{\"n\":1}", "north", nil]
        VSIM v ELE west EPSILON 0.4    => ["west"]
        VADD v VALUES 2 0 -3 west      => 0
        VEMB v west ; VGETATTR v west  => ["0", "-3"] ; "{\"n\":1}"
        VRANGE v (east + ; VRANGE v - [north 1 => ["north", "west"] ; ["east"]
        COPY v w ; VREM v east ; VREM v east => 1 ; 1 ; 0
        VLINKS v north                 => […["west"]]
        VCARD v ; VCARD w ; TYPE v     => 2 ; 3 ; vectorset
        VREM v north ; VREM v west ; EXISTS v => 1 ; 1 ; 0
    "#,
    );
}

#[test]
fn a_refused_vector_changes_nothing() {
    check(
        r#"
        VADD v VALUES 2 1 inf a        => -ERR invalid vector specification
        VADD v VALUES 2 1 1e30 a       => -ERR invalid vector specification
        VADD v VALUES 2 1 1 a M 3      => -ERR invalid M
        EXISTS v ; VADD v VALUES 2 1 1 a => 0 ; 1
        VADD v VALUES 1 1 a            => -ERR Vector dimension mismatch - got 1 but set has 2
        VADD v VALUES 2 5 1 a BIN      => -ERR asked quantization mismatch with existing vector set
        VEMB v a                       => ["…", "…"]
    "#,
    );
    let (server, blob) = (Server::builder().start(), "\0".repeat(4 << 16));
    let mut client = server.client();
    client.send_args(&["VADD", "v", "REDUCE", "60000", "FP32", &blob, "a"]);
    assert!(client.read().to_string().contains("may be at most 16777216"));
}

#[test]
fn filters_see_attributes_and_have_bounds() {
    let server = Server::builder().start();
    server.play(
        r#"
        VADD v VALUES 1 1 old SETATTR '{"skip":{"year":0},"year":1950,"tags":["noir"]}' => 1
        VADD v VALUES 1 1 new SETATTR '{"year":2020,"title":"Up \u00e9"}'               => 1
        VADD v VALUES 1 1 bare ; VADD v VALUES 1 1 broken SETATTR '{"year"'             => 1 ; 1
        VSIM v ELE old FILTER '.year < 2000'                      => ["old"]
        VSIM v ELE old FILTER '"noir" in .tags or .year > 0'      => ["old"]
        VSIM v ELE old FILTER '"é" in .title && !(.year % 2)'     => ["new"]
        VSIM v ELE old FILTER '(.year - 2000) ** 2 in [1, 400]' FILTER-EF 0 => ["new"]
        VSIM v ELE old FILTER '.year ? 1' => -ERR syntax error in FILTER expression near: ? 1
    "#,
    );
    let mut client = server.client();
    for deep in ["(".repeat(100_000), "!".repeat(100_000) + "1", "1+".repeat(100_000) + "1"] {
        client.send_args(&["VSIM", "v", "ELE", "old", "FILTER", &deep]);
        assert!(client.read().to_string().contains("syntax error in FILTER"));
    }
    client.send_args(&["VSETATTR", "v", "old", &format!(r#"{{"year":{}"#, "[".repeat(100_000))]);
    assert_eq!(client.read().int(), 1);
    server.play(r#"VSIM v ELE old FILTER '.year != 1' => ["new"]"#);
}

#[test]
fn a_restart_keeps_the_graph_whatever_it_starts_from() {
    let logged = ["--appendonly", "yes", "--aof-use-rdb-preamble", "no"];
    for (flags, save) in [(&[][..], "SAVE"), (&logged, "PING"), (&logged, "BGREWRITEAOF")] {
        let mut server = Server::builder().args(flags).start();
        let (mut client, mut rng) = (server.client(), fastrand::Rng::with_seed(1));
        for (key, options) in [("q", "Q8 M 4"), ("f", "NOQUANT SETATTR {}"), ("b", "BIN")] {
            for _ in 0..120 {
                let vector = [0; 4].map(|_| rng.i8(..).to_string()).join(" ");
                let name = rng.u8(..100);
                client
                    .call(&format!("VADD {key} REDUCE 3 VALUES 4 {vector} {name} {options}"))
                    .int();
            }
        }
        let contents = |server: &Server| {
            let mut client = server.client();
            let links = (0..100).map(|name| client.call(&format!("VLINKS q {name}")).to_string());
            let mut letters: Vec<_> = links.map(String::into_bytes).collect();
            letters.iter_mut().for_each(|it| it.sort());
            (letters, client.call("DEBUG DIGEST").text())
        };
        let before = contents(&server);
        client.call(save);
        client.wait_for_info("aof_rewrite_in_progress", 0);
        server.restart();
        assert!(contents(&server) == before, "{save}");
    }
}

#[test]
fn the_manuals_example_runs() {
    check(include_str!("../../docs/vector-sets.md").split("```").nth(1).unwrap());
}

#[test]
fn a_released_file_opens() {
    let file = include_bytes!("../fixtures/vector-sets/dump.rdb");
    Server::builder().data("dump.rdb", file).start().play(
        r#"
        VSIM bytes VALUES 2 1 0 FILTER '.n < 3' => ["a", "b"]
        VEMB floats a ; VLINKS bits a           => ["1", "0"] ; […["b"]]
        VSIM reduced VALUES 4 1 1 1 1 ; VDIM reduced => ["a"] ; 2
    "#,
    );
}
