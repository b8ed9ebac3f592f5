//! HIGHLIGHT and SUMMARIZE.

use crate::support::check;

#[test]
fn the_words_that_found_a_document_are_marked() {
    check(
        r#"
        FT.CREATE i SCHEMA t TEXT z AS w TEXT g TAG  => OK
        HSET a t "Hello, running e\\-mail runs" z "Big Hello" g hello other hello => 4
        FT.SEARCH i hello HIGHLIGHT                  => [1, "a", ["t", "<b>Hello</b>, running e\\-mail runs", "z", "Big <b>Hello</b>", "g", "hello", "other", "hello"]]
        FT.SEARCH i "run e\\-m*" RETURN 3 t AS q HIGHLIGHT TAGS [ ]  => [1, "a", ["q", "Hello, [running] [e\\-mail] [runs]"]]
        FT.SEARCH i "(hello dogs) | big" RETURN 1 w HIGHLIGHT        => [1, "a", ["w", "<b>Big</b> Hello"]]
        FT.SEARCH i hello RETURN 2 t w HIGHLIGHT FIELDS 1 w TAGS ( ) => [1, "a", ["t", "Hello, running e\\-mail runs", "w", "Big (Hello)"]]
        FT.SEARCH i hello HIGHLIGHT FIELDS 1 other   => -No such property `other`
        FT.SEARCH i hello HIGHLIGHT TAGS <b>         => -Bad arguments for HIGHLIGHT
        FT.SEARCH i hello SUMMARIZE LEN -1           => -Bad arguments for SUMMARIZE
        FT.CREATE plain NOHL SCHEMA t TEXT           => OK
        FT.SEARCH plain hello HIGHLIGHT              => -Cannot use highlight/summarize …
        FT.CREATE j ON JSON SCHEMA $.t AS t TEXT     => OK
        JSON.SET b $ '{"t": "say hello"}'            => OK
        FT.SEARCH j hello RETURN 2 t $.t HIGHLIGHT   => [1, "b", ["t", "say <b>hello</b>", "$.t", "say <b>hello</b>"]]
        "#,
    );
}

#[test]
fn a_summary_has_the_best_fragments_in_their_order() {
    check(
        r#"
        FT.CREATE i SCHEMA t TEXT u TEXT n NUMERIC => OK
        HSET a t "w01 fox w03 w04 w05 w06 w07 w08 w09 w10 w11 w12\n\tfox  dog w15 w16" u "one two three four" n 12 => 3
        FT.SEARCH i "fox dog" SUMMARIZE LEN 2 FRAGS 1 HIGHLIGHT => [1, "a", ["t", "w12 <b>fox</b> <b>dog</b> w15... ", "u", "one two three", "n", "12"]]
        FT.SEARCH i "fox dog" RETURN 1 t SUMMARIZE LEN 0 SEPARATOR | => [1, "a", ["t", "fox|fox dog|"]]
        FT.SEARCH i fox RETURN 1 u SUMMARIZE LEN 9223372036854775807 FRAGS 9223372036854775807 => [1, "a", ["u", "one two three"]]
        HSET a u xéééééééé => 0
        FT.SEARCH i fox RETURN 1 u SUMMARIZE LEN 0 => [1, "a", ["u", "x\xc3\xa9\xc3\xa9\xc3\xa9"]]
        "#,
    );
}

#[test]
fn markup_has_a_limit() {
    let long = "<".repeat(1024);
    check(&format!(
        r#"
        FT.CREATE i SCHEMA t TEXT                  => OK
        FT.SEARCH i x HIGHLIGHT TAGS {long} >      => [0]
        FT.SEARCH i x HIGHLIGHT TAGS {long}< >     => -Bad arguments for HIGHLIGHT
        FT.SEARCH i x SUMMARIZE SEPARATOR {long}<  => -Bad arguments for SUMMARIZE
        "#
    ));
}
