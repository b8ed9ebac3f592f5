use crate::support::{Server, check};

#[test]
fn elements_are_set_read_and_deleted_by_index() {
    check(
        r#"
        ARSET a 2 x 007 -5          => 3
        ARSET a 4 y z               => 1
        ARMSET a 1000000 far 2 ""   => 1
        TYPE a                      => array
        OBJECT ENCODING a           => "sliced-array"
        ARCOUNT a                   => 5
        ARLEN a                     => 1000001
        ARGET a 3                   => "007"
        ARMGET a 2 6 1000000        => ["", nil, "far"]
        ARGETRANGE a 1 3            => [nil, "", "007"]
        ARGETRANGE a 6 4            => [nil, "z", "y"]
        ARGETRANGE missing 0 1      => [nil, nil]
        ARSCAN a 2000000 0 LIMIT 2  => [[1000000, "far"], [5, "z"]]
        ARDEL a 3 3 99              => 1
        ARDELRANGE a 4 0 1000000 9  => 3
        ARLEN a                     => 6
        ARDEL a 5                   => 1
        EXISTS a                    => 0
    "#,
    );
}

#[test]
fn a_refused_write_changes_nothing() {
    check(
        r#"
        ARSET a -1 x                       => -ERR invalid array index
        ARSET a 18446744073709551615 x     => -ERR invalid array index
        ARSET a 18446744073709551614 x y   => -ERR array index overflow
        ARMSET a 1 x junk y                => -ERR invalid array index
        ARRING a 0 x                       => -ERR size must be positive
        ARSEEK a 5                         => 0
        EXISTS a                           => 0
        ARSET a 18446744073709551614 x     => 1
        ARLEN a                            => "18446744073709551615"
        ARDEL a 18446744073709551614 junk  => -ERR invalid array index
        ARSEEK a 18446744073709551614      => 1
        ARINSERT a y z                     => -ERR insert index overflow
        ARGET a 18446744073709551614       => "x"
        ARINSERT a y                       => "18446744073709551614"
        ARNEXT a                           => nil
        ARGETRANGE a 0 1000000             => -ERR range exceeds maximum of 1000000 items
    "#,
    );
}

#[test]
fn a_ring_keeps_its_newest_elements_when_its_size_changes() {
    check(
        r#"
        ARRING r 3 a b c d      => 0
        ARGETRANGE r 0 2        => ["d", "b", "c"]
        ARLASTITEMS r 9         => ["b", "c", "d"]
        ARLASTITEMS r 2 REV     => ["d", "c"]
        ARRING r 5 e            => 3
        ARGETRANGE r 0 4        => ["b", "c", "d", "e", nil]
        ARRING r 2 f            => 0
        ARGETRANGE r 0 2        => ["f", "e", nil]
        ARNEXT r                => 1
    "#,
    );
}

#[test]
fn arop_passes_over_what_is_no_number() {
    check(
        r#"
        ARSET n 0 1 2.5 abc 0.1 1e2 0x10 -7.9  => 7
        AROP n 0 9 SUM                         => "111.7"
        AROP n 9 0 MIN                         => "-7.9"
        AROP n 0 9 MAX                         => "100"
        AROP n 0 1 XOR                         => 3
        AROP n 2 2 SUM                         => nil
        AROP n 0 9 MATCH abc                   => 1
        AROP n 3 99 USED                       => 4
        ARSET n 0 9223372036854775807 1 1e400  => 0
        AROP n 0 1 SUM                         => "9.2233720368547758e+18"
        AROP n 2 2 MAX                         => "1e+400"
        AROP n 2 2 OR                          => nil
    "#,
    );
}

#[test]
fn argrep_combines_predicates() {
    check(
        r#"
        ARSET g 0 Foo bar "" a.b "a)"              => 5
        ARGREP g - + EXACT foo NOCASE              => [0]
        ARGREP g + - MATCH a WITHVALUES LIMIT 1    => [[4, "a)"]]
        ARGREP g - + GLOB b* RE ^F                 => [0, 1]
        ARGREP g - + MATCH a RE [[:punct:]]. AND   => [3]
        ARGREP g - + RE a)                         => [4]
        ARGREP g - + RE "(a)\\1"                   => -ERR regular expression backreferences are not supported
        ARGREP g - + RE (a                         => -ERR invalid regular expression: Missing ')'
        ARGREP g - + RE ((a{255}){255}){255}       => -ERR invalid regular expression: Out of memory
    "#,
    );
}

#[test]
fn argrep_bounds_its_predicates_and_does_not_backtrack() {
    let server = Server::builder().start();
    let mut client = server.client();
    client.call(&format!("ARSET g 0 {}", "a".repeat(5000)));
    for (predicates, reply) in [
        ("RE (a*)*(a|aa)+b".into(), "[]"),
        ("MATCH a ".repeat(250), "[0]"),
        ("MATCH a ".repeat(251), "-ERR too many predicates, maximum is 250"),
        (
            format!("RE {}", "a".repeat(2049)),
            "-ERR regular expression is too long, maximum is 2048 bytes",
        ),
        (
            format!("RE {}{}", "(".repeat(1000), ")".repeat(1000)),
            "-ERR invalid regular expression: Invalid regexp",
        ),
    ] {
        assert_eq!(client.call(&format!("ARGREP g - + {predicates}")).to_string(), reply);
    }
}

#[test]
fn arinfo_describes_the_nodes() {
    check(
        r#"
        ARINFO a           => -ERR no such key
        ARINSERT a x y     => 1
        ARINFO a FULL      => ["count", 2, "len", 2, "next-insert-index", 2, "slices", 1, "directory-size", 1, "super-dir-entries", 0, "slice-size", 256, "dense-slices", 1, "sparse-slices", 0, "avg-dense-size", "2", "avg-dense-fill", "0.0078125", "avg-sparse-size", "0"]
    "#,
    );
}

#[test]
fn arrays_have_an_event_class_and_an_acl_category() {
    check(
        r#"
        CONFIG SET notify-keyspace-events Ea   => OK
        @events PSUBSCRIBE __keyevent*         => ["psubscribe", "__keyevent*", 1]
        SET s v                                => OK
        ARDEL a 0                              => 0
        ARRING a 2 x                           => 0
        @events                                => ["pmessage", "__keyevent*", "__keyevent@0__:arring", "a"]
        ACL SETUSER u on nopass ~* +@array     => OK
        ACL DRYRUN u ARGET a 0                 => OK
        ACL DRYRUN u GET s                     => "User u has no permissions to run the 'get' command"
    "#,
    );
}

#[test]
fn a_sum_is_rounded_in_the_direction_of_its_range() {
    check(
        r#"
        ARSET a 0 9223372036854775807 -9223372036854775808 -0.25 => 3
        AROP a 0 2 SUM ; AROP a 2 0 SUM => "-1.25" ; "-1"
        "#,
    );
}
