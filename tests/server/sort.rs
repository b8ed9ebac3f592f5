use crate::support::{check, check_with};

#[test]
fn orders_and_limits() {
    check(
        r#"
        RPUSH l 10 9 -1.5 1e1 inf              => 5
        SORT l                                 => ["-1.5", "9", "10", "1e1", "inf"]
        SORT l DESC LIMIT 1 2                  => ["1e1", "10"]
        SORT_RO l ALPHA LIMIT -5 3             => ["-1.5", "10", "1e1"]
        SORT l LIMIT 3 9223372036854775807     => ["1e1", "inf"]
        SORT l LIMIT 9223372036854775807 1     => []
        SORT l BY nosort DESC LIMIT 1 2        => ["1e1", "-1.5"]
        ZADD z 1 c 2 a 3 b                     => 3
        SORT z ALPHA ; SORT z BY nosort DESC   => ["a", "b", "c"] ; ["b", "a", "c"]
        SORT z                                 => -ERR One or more scores can't be converted into double
        SORT nothing                           => []
        SORT l LIMIT 1                         => -ERR syntax error
        SORT_RO l STORE d                      => -ERR syntax error
        SET s v ; SORT s                       => OK ; -WRONGTYPE Operation against a key holding the wrong kind of value
    "#,
    );
}

#[test]
fn patterns_reach_strings_and_hash_fields() {
    check(
        r#"
        RPUSH l c a b d ; MSET w:a 3 w:b 20 w:c 3      => 4 ; OK
        HSET h:a n 2 ; HSET h:b n 1 ; SET h:c v        => 1 ; 1 ; OK
        SORT l BY w:*                                  => ["d", "a", "c", "b"]
        SORT l BY w:* ALPHA                            => ["d", "b", "c", "a"]
        SORT l BY h:*->n DESC GET # GET h:*->n         => ["a", "2", "b", "1", "d", nil, "c", nil]
        SORT l ALPHA LIMIT 0 1 GET w:a GET h:* GET w:* => [nil, nil, "3"]
        SET w:a-> arrow ; SORT l BY no GET w:*->       => OK ; [nil, "arrow", nil, nil]
    "#,
    );
}

#[test]
fn stores_a_list() {
    check_with(
        &["--notify-keyspace-events", "Klg"],
        r#"
        @s SUBSCRIBE __keyspace@0__:d                  => ["subscribe", …]
        SADD s b c a ; SET v:b x                       => 3 ; OK
        SORT s BY nosort GET # GET v:* STORE d         => 6
        LRANGE d 0 -1                                  => ["a", "", "b", "x", "c", ""]
        SORT s BY none:* ALPHA STORE e ; LRANGE e 0 -1 => 3 ; ["a", "b", "c"]
        SORT nothing STORE d ; EXISTS d                => 0 ; 0
        @s                                             => […"sortstore"] ; […"del"]
        COMMAND GETKEYS SORT s GET store STORE a STORE b => ["s", "b"]
        COMMAND GETKEYS SORT_RO s BY w:*               => ["s"]
    "#,
    );
}
