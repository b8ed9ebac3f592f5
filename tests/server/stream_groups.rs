use crate::streams::{FIVE_ENTRIES, check_both_forms};
use crate::support::check;

/// Plays a transcript on five entries, of which `ann` of the group `g` has read the first three.
fn check_with_group(transcript: &str) {
    let group = r#"
        XGROUP CREATE s g 0                       => OK
        XREADGROUP GROUP g ann COUNT 3 STREAMS s > => [["s", [["1-0", ["k", "a"]], ["2-0", ["k", "b"]], ["3-0", ["k", "c"]]]]]
    "#;
    check_both_forms(&[FIVE_ENTRIES, group, transcript].concat());
}

#[test]
fn managing_groups() {
    check_with_group(
        r#"
        XGROUP CREATE s g $                  => -BUSYGROUP Consumer Group name already exists
        XGROUP CREATE t g $                  => -ERR The XGROUP subcommand requires the key to exist…
        XGROUP CREATE t g x MKSTREAM ; EXISTS t => -ERR Invalid stream ID… ; 0
        XGROUP CREATE t g $ MKSTREAM ; XLEN t => OK ; 0
        XGROUP SETID s g 0 ENTRIESREAD -2    => -ERR value for ENTRIESREAD must be positive or -1
        XGROUP SETID s h 0                   => -NOGROUP No such consumer group 'h' for key name 's'
        XGROUP CREATECONSUMER s g bob ; XGROUP CREATECONSUMER s g bob => 1 ; 0
        XINFO CONSUMERS s g => [["name", "ann", "pending", 3, "idle", …], ["name", "bob", "pending", 0, "idle", …, "inactive", -1]]
        XINFO GROUPS s      => [["name", "g", "consumers", 2, "pending", 3, "last-delivered-id", "3-0", "entries-read", 3, "lag", 2]]
        XDEL s 4 ; XINFO GROUPS s            => 1 ; [[…"entries-read", 3, "lag", nil]]
        XGROUP SETID s g $ ; XINFO GROUPS s  => OK ; [[…"5-0", "entries-read", nil, "lag", 0]]
        XGROUP DELCONSUMER s g ann ; XPENDING s g => 3 ; [0, nil, nil, nil[]]
        XGROUP DESTROY s g ; XGROUP DESTROY s g => 1 ; 0
    "#,
    );
}

#[test]
fn reading_and_acknowledging() {
    check_with_group(
        r#"
        WATCH s                                      => OK
        XREADGROUP GROUP g bob COUNT 1 STREAMS s >   => [["s", [["4-0", ["k", "d"]]]]]
        XREADGROUP GROUP g bob NOACK STREAMS s >     => [["s", [["5-0", ["k", "e"]]]]]
        XREADGROUP GROUP g bob STREAMS s >           => nil[]
        XPENDING s g                                 => [4, "1-0", "4-0", [["ann", "3"], ["bob", "1"]]]
        XACK s g 1 x ; XACK s g 1 5 ; XACK s h 2     => -ERR Invalid stream ID… ; 1 ; 0
        MULTI ; EXEC                                 => OK ; []
        XDEL s 2 ; XREADGROUP GROUP g ann STREAMS s 0 => 1 ; [["s", [["2-0", nil[]], ["3-0", ["k", "c"]]]]]
        XREADGROUP GROUP g ann STREAMS s 3           => [["s", []]]
        XPENDING s g (2 + 9                          => [["3-0", "ann", …, 2], ["4-0", "bob", …, 1]]
        XPENDING s g - + 9 bob                       => [["4-0", "bob", …, 1]]
        XPENDING s g IDLE 9999999 - + 9              => []
        XREADGROUP GROUP h ann STREAMS s >           => -NOGROUP No such key 's' or consumer group 'h' in XREADGROUP with GROUP option
        XREADGROUP GROUP g ann STREAMS s $           => -ERR The $ ID is meaningless…
        COMMAND GETKEYS XREADGROUP COUNT 1 GROUP streams streams STREAMS s > => ["s"]
    "#,
    );
}

#[test]
fn claiming() {
    check_with_group(
        r#"
        XCLAIM s g bob 9999999 1 2 4                  => []
        XCLAIM s g bob 0 1 TIME 1000                  => [["1-0", ["k", "a"]]]
        XCLAIM s g bob 0 4 9 FORCE JUSTID RETRYCOUNT 7 TIME 5 LASTID 4 => ["4-0"]
        XCLAIM s g bob 0 1 SOON                       => -ERR Unrecognized XCLAIM option 'SOON'
        XINFO STREAM s FULL => […"last-delivered-id", "4-0", …"name", "bob", …"pel-count", 2, "pending", [["1-0", 1000, 2], ["4-0", 5, 7]]]]]]]
        XDEL s 2                                      => 1
        XAUTOCLAIM s g cy 9999999 - COUNT 2           => ["3-0", [["1-0", ["k", "a"]]], ["2-0"]]
        XAUTOCLAIM s g cy 9999999 3 JUSTID            => ["0-0", ["4-0"], []]
        XPENDING s g - + 9                            => [["1-0", "cy", …, 3], ["3-0", "ann", …, 1], ["4-0", "cy", …, 7]]
        XAUTOCLAIM s g cy 0 - COUNT 9223372036854775807 => -ERR COUNT must be > 0
        XAUTOCLAIM s h cy 0 -                         => -NOGROUP No such key 's' or consumer group 'h'
    "#,
    );
}

#[test]
fn reading_claims_idle_entries_first() {
    check_with_group(
        r#"
        XCLAIM s g ann 0 3 TIME 1 JUSTID ; XCLAIM s g ann 0 1 TIME 2 JUSTID => ["3-0"] ; ["1-0"]
        XREADGROUP GROUP g bob COUNT 3 CLAIM 9999999 STREAMS s > => [["s", [["3-0", ["k", "c"], …, 1], ["1-0", ["k", "a"], …, 1], ["4-0", ["k", "d"], 0, 0]]]]
        XACK s g 1 2 3 4 ; XREADGROUP GROUP g ann STREAMS s >    => 4 ; [["s", [["5-0", ["k", "e"]]]]]
        XREADGROUP GROUP g bob BLOCK 0 CLAIM 50 STREAMS s >      => [["s", [["5-0", ["k", "e"], …, 1]]]]
        XREADGROUP GROUP g bob BLOCK 10 CLAIM 9999999 STREAMS s > => nil[]
        @w XREADGROUP GROUP g cy BLOCK 0 CLAIM 9999999 STREAMS s > => blocks
        XCLAIM s g ann 0 5 IDLE 9999950 JUSTID                   => ["5-0"]
        @w                                                       => [["s", [["5-0", ["k", "e"], …, 2]]]]
    "#,
    );
}

#[test]
fn deleting_with_regard_to_groups() {
    check_with_group(
        r#"
        XGROUP CREATE s h 0 ; XREADGROUP GROUP h bob COUNT 2 STREAMS s > => OK ; […]
        XDELEX s ACKED IDS 2 1 5           => [2, 2]
        XACKDEL s g ACKED IDS 2 2 5        => [2, -1]
        XACK s h 2 ; XTRIM s MAXLEN 0 ACKED => 1 ; 1
        XRANGE s - 3                       => [["1-0", ["k", "a"]], ["3-0", ["k", "c"]]]
        XACKDEL s h IDS 1 1 ; XPENDING s g => [1] ; [2, "1-0", "3-0", …]
        XDELEX s DELREF IDS 2 1 5          => [-1, 1]
        XPENDING s g                       => [1, "3-0", "3-0", …]
        XADD s DELREF MAXLEN ~ 1 6 k f ; XPENDING s g => "6-0" ; [0, …]
        XDELEX none IDS 1 1 ; XACKDEL s none IDS 1 6 => [-1] ; [-1]
        XDELEX s IDS 2 6                   => -ERR The `numids` parameter must match the number of arguments
        XDELEX s IDS 0 6                   => -ERR Number of IDs must be a positive integer
        XDELEX s ACKED DELREF IDS 1 6      => -ERR syntax error
    "#,
    );
}

#[test]
fn blocked_consumers() {
    check_with_group(
        r#"
        XGROUP SETID s g $ ; XGROUP CREATE s h $    => OK ; OK
        @a XREADGROUP GROUP g ann BLOCK 0 STREAMS s > => blocks
        @b XREADGROUP GROUP g bob BLOCK 0 STREAMS s > => blocks
        @c XREADGROUP GROUP h cy BLOCK 0 STREAMS s >  => blocks
        XADD s 6 k f ; XADD s 7 k g                 => "6-0" ; "7-0"
        @a                                          => [["s", [["6-0", ["k", "f"]]]]]
        @b                                          => [["s", [["7-0", ["k", "g"]]]]]
        @c                                          => [["s", [["6-0", ["k", "f"]]]]]
        @a XREADGROUP GROUP g ann BLOCK 0 STREAMS s > => blocks
        XGROUP DESTROY s g ; XGROUP SETID s h $     => 1 ; OK
        @a                                          => -NOGROUP…
        @c XREADGROUP GROUP h cy BLOCK 0 STREAMS s > => blocks
        COPY s t ; SET s string                     => 1 ; OK
        @c                                          => -WRONGTYPE…
        @c XREADGROUP GROUP h cy BLOCK 0 STREAMS t > => blocks
        FLUSHALL                                    => OK
        @c                                          => -NOGROUP…
    "#,
    );
}

#[test]
fn maxcount_and_maxsize_cap_a_read_of_several_streams() {
    check(
        r#"
        XADD x 1 f v ; XADD x 2 f v ; XADD y 1 f v ; XADD y 2 f v => "1-0" ; "2-0" ; "1-0" ; "2-0"
        XREAD MAXCOUNT 3 STREAMS x y 0 0          => [["x", [["1-0", ["f", "v"]], ["2-0", ["f", "v"]]]], ["y", [["1-0", ["f", "v"]]]]]
        XREAD MAXSIZE 1 STREAMS x y 0 0           => [["x", [["1-0", ["f", "v"]]]]]
        XREAD COUNT 2 MAXCOUNT 1 STREAMS x 0      => -ERR MAXCOUNT must be greater than or equal to COUNT
        XREAD MAXSIZE 0 STREAMS x 0               => -ERR MAXSIZE must be a positive integer
        XGROUP CREATE x g 0 ; XGROUP CREATE y g 0 => OK ; OK
        XREADGROUP GROUP g c MAXSIZE 42 STREAMS x y > > => [["x", [["1-0", ["f", "v"]]]]]
        XPENDING x g ; XPENDING y g               => [1, …] ; [0, …]
    "#,
    );
}

#[test]
fn a_group_cannot_have_read_more_than_was_added() {
    check(
        r#"
        XADD x 1 f v ; XGROUP CREATE x g 1 ENTRIESREAD 9  => "1-0" ; OK
        XINFO GROUPS x                                    => [[…"entries-read", 1, "lag", 0]]
    "#,
    );
}

/// The counts are Redis's.
#[test]
fn trims_end_where_redis_ends_them_and_replay_alike_in_other_blocks() {
    crate::support::check_with(
        &["--stream-node-max-entries", "4", "--appendonly", "yes"],
        r#"
        EVAL "for i = 1, 9 do redis.call('XADD', 's', i, 'f', 'v') end" 0 => nil
        XGROUP CREATE s g 0 ; XREADGROUP GROUP g c STREAMS s > ; XACK s g 4 5 6 7 8 9 => OK ; … ; 6
        XTRIM s MAXLEN ~ 6 ACKED ; XTRIM s MAXLEN 6 ACKED ; XLEN s => 1 ; 0 ; 8

        # The block that MINID has emptied takes one more entry.
        XADD t 1 f v ; XADD t 2 f v ; XADD t 3 f v ; XDEL t 3 ; XTRIM t MINID 3 => … ; … ; … ; 1 ; 2
        XADD t 4 f v ; XADD t 5 f v ; XADD t 6 f v ; XTRIM t MAXLEN ~ 2 => … ; … ; … ; 1

        CONFIG SET stream-node-max-entries 1 ; DEBUG LOADAOF ; XLEN s ; XLEN t => OK ; OK ; 8 ; 2
        "#,
    );
}
