use crate::support::{check, check_with, each_server};

/// Plays a transcript on flat lists, and again on chains of tiny blocks.
fn check_both_forms(transcript: &str) {
    check(transcript);
    check_with(&["--list-max-listpack-size", "2"], transcript);
}

#[test]
fn pushes_and_pops() {
    check_both_forms(
        r#"
        LPUSHX l a ; RPUSHX l a ; EXISTS l => 0 ; 0 ; 0
        RPUSH l c 007 -12 ; LPUSH l b ""   => 3 ; 5
        LPUSHX l y ; RPUSHX l z            => 6 ; 7
        LRANGE l 0 -1 ; LLEN l ; TYPE l    => ["y", "", "b", "c", "007", "-12", "z"] ; 7 ; list
        LPOP l ; RPOP l ; LPOP l 0         => "y" ; "z" ; []
        RPOP l 2                           => ["-12", "007"]
        LPOP l 9223372036854775807         => ["", "b", "c"]
        EXISTS l ; LPOP l ; LPOP l 1       => 0 ; nil ; nil[]
        LPOP l -1                          => -ERR value is out of range, must be positive
        LPOP l 1 1                         => -ERR wrong number of arguments for 'lpop' command
        SET s v ; LPUSH s a ; RPUSHX s a   => OK ; -WRONGTYPE… ; -WRONGTYPE…
        LPOP s ; LLEN s ; LRANGE s 0 1     => -WRONGTYPE… ; -WRONGTYPE… ; -WRONGTYPE…
        HELLO 3 ; LPOP l 1                 => {…} ; nil
    "#,
    );
}

#[test]
fn pops_from_several_keys() {
    check_both_forms(
        r#"
        RPUSH b 1 2 3 4 5 6 ; SET s v  => 6 ; OK
        LMPOP 3 a b s LEFT             => ["b", ["1"]]
        BLMPOP 0 2 a b RIGHT COUNT 2   => ["b", ["6", "5"]]
        BLPOP a b 0 ; BRPOP a b 0      => ["b", "2"] ; ["b", "4"]
        LMPOP 2 s b LEFT               => -WRONGTYPE…
        LMPOP 1 b LEFT COUNT 9         => ["b", ["3"]]
        LMPOP 1 b LEFT                 => nil[]
        LMPOP 0 b LEFT                 => -ERR numkeys should be greater than 0
        LMPOP 9223372036854775807 b c  => -ERR syntax error
        LMPOP 1 b UP                   => -ERR syntax error
        LMPOP 1 b LEFT COUNT 0         => -ERR count should be greater than 0
        LMPOP 1 b LEFT COUNT 1 COUNT 1 => -ERR syntax error
        BLMPOP x 0 b LEFT              => -ERR numkeys should be greater than 0
    "#,
    );
}

#[test]
fn by_index() {
    check_both_forms(
        r#"
        RPUSH l a b c d e                     => 5
        LINDEX l 0 ; LINDEX l -2 ; LINDEX l 5 => "a" ; "d" ; nil
        LINDEX l -6 ; LINDEX none x           => nil ; nil
        LINDEX l x                            => -ERR value is not an integer or out of range
        LRANGE l -2 9 ; LRANGE l 3 2          => ["d", "e"] ; []
        LSET l -1 E ; LSET l 2 33             => OK ; OK
        LSET l 5 x ; LSET none 0 x            => -ERR index out of range ; -ERR no such key
        LTRIM l 1 -1 ; LTRIM none 0 1         => OK ; OK
        LRANGE l -9223372036854775808 9223372036854775807 => ["b", "33", "d", "E"]
        LTRIM l 1 2 ; LRANGE l 0 -1           => OK ; ["33", "d"]
        LTRIM l 1 0 ; EXISTS l                => OK ; 0
    "#,
    );
}

#[test]
fn by_value() {
    check_both_forms(
        r#"
        RPUSH l a 1 a 01 a 1                      => 6
        LPOS l a ; LPOS l a RANK 2 ; LPOS l z     => 0 ; 2 ; nil
        LPOS l a RANK -1 COUNT 2                  => [4, 2]
        LPOS l 1 COUNT 0                          => [1, 5]
        LPOS l a COUNT 0 MAXLEN 3                 => [0, 2]
        LPOS none a ; LPOS none a COUNT 1         => nil ; []
        LPOS l a RANK 0                           => -ERR RANK can't be zero…
        LPOS l a RANK -9223372036854775808        => -ERR value is out of range…
        LPOS l a COUNT -1                         => -ERR COUNT can't be negative
        LPOS l a MAXLEN -1                        => -ERR MAXLEN can't be negative
        LINSERT l BEFORE 1 x ; LINSERT l AFTER 01 y => 7 ; 8
        LINSERT l AFTER z y ; LINSERT none AFTER a b => -1 ; 0
        LINSERT l BESIDE a b                      => -ERR syntax error
        LREM l -2 a ; LREM l 1 1 ; LREM l 0 z     => 2 ; 1 ; 0
        LRANGE l 0 -1                             => ["a", "x", "01", "y", "1"]
        RPUSH m a a a ; LREM m 0 a ; EXISTS m     => 3 ; 3 ; 0
    "#,
    );
}

#[test]
fn moves() {
    check_both_forms(
        r#"
        RPUSH a 1 2 3 4 ; SET s v              => 4 ; OK
        RPOPLPUSH a b ; LMOVE a b LEFT RIGHT   => "4" ; "1"
        BRPOPLPUSH b b 0 ; LRANGE b 0 -1       => "1" ; ["1", "4"]
        BLMOVE a b LEFT LEFT 0                 => "2"
        RPOPLPUSH a s ; LRANGE a 0 -1          => -WRONGTYPE… ; ["3"]
        RPOPLPUSH none s                       => nil
        LMOVE a b UP LEFT                      => -ERR syntax error
        EXPIRE a 1000 ; RPOPLPUSH a a ; PERSIST a => 1 ; "3" ; 1
    "#,
    );
}

#[test]
fn changes_form_with_its_size() {
    check(
        r#"
        CONFIG SET list-max-ziplist-size 4  => OK
        RPUSH l a b c d ; OBJECT ENCODING l => 4 ; "listpack"
        RPUSH l e ; OBJECT ENCODING l       => 5 ; "quicklist"
        RPOP l 2 ; OBJECT ENCODING l        => ["e", "d"] ; "quicklist"
        RPOP l ; OBJECT ENCODING l          => "c" ; "listpack"
    "#,
    );
}

#[test]
fn large_elements() {
    each_server(&[], |server| {
        let (mut client, large) = (server.client(), "x".repeat(100_000));
        assert_eq!(client.call(&format!("RPUSH a small {large}")), "2");
        assert_eq!(client.call("COPY a copy"), "1");
        assert_eq!(client.call("RPOPLPUSH a b").text(), large);
        assert_eq!(client.call("OBJECT ENCODING a").text(), "listpack");
        assert_eq!(client.call("LPOP b").text(), large);
        assert_eq!(client.call("LINDEX copy 1").text(), large);
    });
}

#[test]
fn notifications() {
    check(
        r#"
        CONFIG SET notify-keyspace-events Klg => OK
        @s PSUBSCRIBE *             => ["psubscribe", "*", 1]
        RPUSH l a b c ; LPUSH l d   => 3 ; 4
        @s                          => […:l", "rpush"] ; […:l", "lpush"]
        LREM l 0 z ; LPOP l 0 ; LINSERT l AFTER z y => 0 ; [] ; -1
        LSET l 0 e ; LINSERT l AFTER e f ; LREM l 0 a ; LTRIM l 0 1 => OK ; 5 ; 1 ; OK
        @s                          => […"lset"] ; […"linsert"] ; […"lrem"] ; […"ltrim"]
        BLPOP l 0 ; RPOPLPUSH l l   => ["l", "e"] ; "f"
        @s                          => […"lpop"] ; […"lpush"] ; […"rpop"]
        LMOVE l m RIGHT RIGHT       => "f"
        @s                          => […:m", "rpush"] ; […:l", "rpop"] ; […:l", "del"]
    "#,
    );
}

#[test]
fn each_element_counts_as_a_change() {
    check(
        r#"
        RPUSH l a b c d e f ; LPOP l 2 ; RPOPLPUSH l m => 6 ; ["a", "b"] ; "f"
        LTRIM l 0 -1 ; LTRIM l 0 0                     => OK ; OK
        INFO persistence => "…rdb_changes_since_last_save:11\r\n…"
    "#,
    );
}

#[test]
fn moving_several_elements() {
    check(
        r#"
        RPUSH a 1 2 3 4 5 6 7 8 9 ; SET s x       => 9 ; OK
        LMOVEM a b LEFT LEFT                      => ["1"]
        LMOVEM a b LEFT LEFT COUNT 2 OBO          => ["3", "2"]
        LMOVEM a b RIGHT RIGHT EXACTLY 2 BULK     => ["8", "9"]
        LMOVEM a b LEFT LEFT EXACTLY 5 BULK       => nil[]
        LMOVEM a s LEFT LEFT COUNT 5 BULK         => -WRONGTYPE …
        LMOVEM a a LEFT LEFT COUNT 3 OBO          => ["6", "5", "4"]
        LMOVEM a b RIGHT RIGHT COUNT 99 OBO       => ["7", "4", "5", "6"]
        LRANGE b 0 -1 ; EXISTS a                  => ["3", "2", "1", "8", "9", "7", "4", "5", "6"] ; 0
        LMOVEM b a LEFT LEFT COUNT 0 OBO          => -ERR count should be greater than 0
        LMOVEM b a LEFT LEFT COUNT 1              => -ERR syntax error
    "#,
    );
}

#[test]
fn blmovem_waits_for_enough_elements_and_keeps_its_place() {
    check(
        r#"
        @a BLMOVEM q r LEFT RIGHT 0 EXACTLY 3 BULK    => blocks
        @b BLMOVEM q r LEFT RIGHT 0 COUNT 5 BULK      => blocks
        RPUSH q 1 2                                   => 2
        @b                                            => ["1", "2"]
        RPUSH q 3 ; RPUSH q 4                         => 1 ; 2
        @c BLMOVEM q r LEFT RIGHT 0 EXACTLY 3 OBO     => blocks
        RPUSH q 5                                     => 3
        @a                                            => ["3", "4", "5"]
        BLMOVEM q r LEFT LEFT 0.01                    => nil[]
        MULTI ; BLMOVEM q r LEFT LEFT 0 ; EXEC        => OK ; QUEUED ; [nil[]]
        LMOVEM r q RIGHT RIGHT COUNT 3 OBO            => ["5", "4", "3"]
        @c                                            => ["5", "4", "3"]
    "#,
    );
}

#[test]
fn a_list_moved_onto_itself_keeps_its_deadline_in_the_log() {
    check_with(
        &["--appendonly", "yes", "--enable-debug-command", "yes"],
        r#"
        RPUSH l a b c ; PEXPIREAT l 9000000000000   => 3 ; 1
        LMOVEM l l LEFT LEFT COUNT 3 OBO            => ["c", "b", "a"]
        DEBUG LOADAOF                               => OK
        LRANGE l 0 -1 ; PEXPIRETIME l               => ["c", "b", "a"] ; 9000000000000
    "#,
    );
}

#[test]
fn the_packed_threshold_gives_short_texts_nodes_of_their_own() {
    check(
        r#"
        DEBUG QUICKLIST-PACKED-THRESHOLD 4b      => OK
        RPUSH l abc 123456 ; OBJECT ENCODING l   => 2 ; "listpack"
        LSET l 0 abcd ; OBJECT ENCODING l        => OK ; "quicklist"
        LPOS l abcd ; LRANGE l 0 -1              => 0 ; ["abcd", "123456"]
        DEBUG QUICKLIST-PACKED-THRESHOLD 0       => OK
        RPUSH m abcd ; OBJECT ENCODING m         => 1 ; "listpack"
        DEBUG QUICKLIST-PACKED-THRESHOLD x       => -ERR argument must be a memory value
        "#,
    );
}
