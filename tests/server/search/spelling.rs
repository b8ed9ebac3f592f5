//! FT.SPELLCHECK and its dictionaries.

use crate::support::{Server, check};

const WORDS: &str = r#"
    FT.CREATE i SCHEMA t TEXT u TEXT      => OK
    HSET a t "hello help running"         => 1
    HSET b t hello u hell                 => 2
"#;

#[test]
fn unknown_words_get_suggestions() {
    check(&format!(
        "{WORDS}{}",
        r#"
        FT.SPELLCHECK i "helo hello -zzzz the he hel*"  => [[TERM, "helo", [["1", "hello"], ["0.5", "hell"], ["0.5", "help"]]], [TERM, "zzzz", []]]
        FT.SPELLCHECK i @u:helo                         => [[TERM, "helo", [["0.5", "hell"]]]]
        FT.SPELLCHECK i run                             => [[TERM, "run", []]]
        FT.SPELLCHECK i runs DISTANCE 4                 => [[TERM, "runs", [["0.5", "hell"], ["0.5", "help"], ["0.5", "running"]]]]
        FT.SPELLCHECK i x DISTANCE 5                    => -bad distance given, …
        FT.SPELLCHECK i x TERMS INCLUDE                 => -TERM arg is given but …
        FT.SPELLCHECK none x                            => -Unknown Index name
        HELLO 3                                         => {…}
        FT.SPELLCHECK i "@u:helo @u:helo"               => {results: {"helo": [{"hell": ,0.5}]}}
        "#
    ));
}

#[test]
fn dictionaries_add_and_exclude_suggestions() {
    check(&format!(
        "{WORDS}{}",
        r#"
        FT.DICTADD more Helm hell hell ""               => 2
        FT.DICTADD less help helo                       => 2
        FT.SPELLCHECK i "hel helo" TERMS INCLUDE more TERMS EXCLUDE less => [[TERM, "hel", [["0.5", "hell"], ["0", "Helm"]]]]
        FT.DICTDEL more hell absent                     => 1
        FLUSHALL                                        => OK
        FT.DICTDUMP more                                => ["Helm"]
        FT.DICTDUMP none                                => []
        "#
    ));
}

#[test]
fn a_long_check_resumes_where_it_paused() {
    let server = Server::builder().args(["--search-timeout", "0"]).start();
    server.play(
        r#"
        FT.CREATE i SCHEMA t TEXT NOSTEM => OK
        EVAL "local t = {} for n = 10000, 29999 do t[n - 9999] = 'w' .. n end redis.call('HSET', 'a', 't', table.concat(t, ' '))" 0 => nil
        FT.SPELLCHECK i "x10000 x29999" => [[TERM, "x10000", [["1", "w10000"]]], [TERM, "x29999", [["1", "w29999"]]]]
        FT.SPELLCHECK i "xxx100 xxx200 xxx300 xxx400" DISTANCE 4 TIMEOUT 1 => -Timeout limit was reached
        "#,
    );
}

#[test]
fn dictionaries_and_synonyms_are_logged() {
    let mut server = Server::builder().args(["--appendonly", "yes"]).start();
    server.play(&format!(
        "{WORDS}FT.DICTADD d x y => 2\nFT.DICTDEL d x => 1\nFT.SYNUPDATE i g help aid => OK"
    ));
    server.restart();
    server.play(
        r#"
        FT.DICTDUMP d             => ["y"]
        FT.SEARCH i aid NOCONTENT => [1, "a"]
        "#,
    );
}
