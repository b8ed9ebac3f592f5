use crate::support::{check, check_with};

#[test]
fn set_and_get() {
    check(
        r#"
        GET k                  => nil
        SET k v                => OK
        GET k                  => "v"
        SET k w NX             => nil
        SET k w XX GET         => "v"
        SET other w XX         => nil
        SET new w NX GET       => nil
        GETSET k "\x00\r\n"    => "w"
        GETDEL k               => "\x00\r\n"
        EXISTS k               => 0
        SETNX k 1 ; SETNX k 2  => 1 ; 0
        SET "" "" ; GET ""     => OK ; ""
        SET k v NX XX          => -ERR syntax error
        SET k v PERSIST        => -ERR syntax error
        GET                    => -ERR wrong number of arguments for 'get' command
        HELLO 3                => {"server": "redis", "version": "8.10.0", "proto": 3, …}
        GET nothing            => nil
    "#,
    );
}

#[test]
fn set_with_expiry() {
    check(
        r#"
        SET k v EXAT 4000000000        => OK
        SET k w KEEPTTL                => OK
        EXPIRETIME k                   => 4000000000
        SET k x ; TTL k                => OK ; -1
        MULTI ; SETEX k 100 v ; PTTL k => OK ; QUEUED ; QUEUED
        PSETEX k 5000 v ; PTTL k       => QUEUED ; QUEUED
        EXEC                           => [OK, 100000, OK, 5000]
        GETEX k PXAT 4000000000123     => "v"
        PEXPIRETIME k                  => 4000000000123
        GETEX k PERSIST ; TTL k        => "v" ; -1
        GETEX k EXAT 1 ; EXISTS k      => "v" ; 0
        GETEX k EX 0                   => nil
        SET k v PXAT 1 ; GET k         => OK ; nil
        SET k v EX 0                   => -ERR invalid expire time in 'set' command
        SET k v EX 9223372036854775807 => -ERR invalid expire time in 'set' command
        SETEX k -1 v                   => -ERR invalid expire time in 'setex' command
        SET k v EX x                   => -ERR value is not an integer or out of range
        SET k v EX 1 PX 1              => -ERR syntax error
        SET k v EX                     => -ERR syntax error
    "#,
    );
}

#[test]
fn many_keys() {
    check(
        r#"
        MSET a 1 b 2                          => OK
        MGET a nothing b                      => ["1", nil, "2"]
        MSETNX b 3 c 4 ; MGET b c             => 0 ; ["2", nil]
        MSETNX c 3 c 4 ; GET c                => 1 ; "4"
        MSET a 1 b                            => -ERR wrong number of arguments for 'mset' command
        MSETEX 2 a x d y XX                   => 0
        MSETEX 2 a x d y EXAT 4000000000      => 1
        MGET a d ; EXPIRETIME d               => ["x", "y"] ; 4000000000
        MSETEX 0 a b                          => -ERR invalid numkeys value
        MSETEX 2 a b                          => -ERR wrong number of key-value pairs
    "#,
    );
}

#[test]
fn compare_then_act() {
    check(
        r#"
        SET k a IFEQ a                        => nil
        SET k b IFNE a                        => OK
        DIGEST k                              => "575a0b1c44d8843f"
        SET k c IFDNE 575a0b1c44d8843f        => nil
        SET k c IFDEQ 575A0B1C44D8843F GET    => "b"
        SET k d IFDEQ zz                      => -ERR must be exactly 16 hexadecimal characters
        SET k d IFEQ c NX                     => -ERR syntax error
        DELEX k IFEQ x ; DELIFEQ k x          => 0 ; 0
        DELEX k WHEN x                        => -ERR Invalid condition. Use IFEQ, IFNE, IFDEQ, or IFDNE
        DELEX k IFNE x ; EXISTS k             => 1 ; 0
        SET k v ; DELIFEQ k v ; DELEX k       => OK ; 1 ; 0
    "#,
    );
}

#[test]
fn counters() {
    check(
        r#"
        INCR n ; INCRBY n 10 ; DECR n ; DECRBY n 20 => 1 ; 11 ; 10 ; -10
        OBJECT ENCODING n                     => "int"
        SET n 9223372036854775807 ; INCR n    => OK ; -ERR increment or decrement would overflow
        DECRBY n -9223372036854775808         => -ERR decrement would overflow
        SET n " 1" ; INCR n                   => OK ; -ERR value is not an integer or out of range
        SET n 9 EXAT 4000000000 ; INCR n      => OK ; 10
        EXPIRETIME n                          => 4000000000
        INCRBYFLOAT f 0.1 ; INCRBYFLOAT f 0.2 => "0.1" ; "0.3"
        INCRBYFLOAT f inf                     => -ERR increment would produce NaN or Infinity
        INCRBYFLOAT f nan                     => -ERR value is not a valid float
    "#,
    );
}

#[test]
fn ranges() {
    check_with(
        &["--proto-max-bulk-len", "1mb"],
        r#"
        APPEND k Hello ; APPEND k " World"    => 5 ; 11
        OBJECT ENCODING k                     => "raw"
        GETRANGE k 0 4 ; SUBSTR k -5 -1       => "Hello" ; "World"
        GETRANGE k 5 3 ; GETRANGE k -1 -5     => "" ; ""
        GETRANGE k 0 -100                     => "H"
        GETRANGE k -9223372036854775808 9223372036854775807 => "Hello World"
        SETRANGE k 6 There ; GET k            => 11 ; "Hello There"
        SETRANGE pad 2 x ; GET pad            => 3 ; "\x00\x00x"
        SETRANGE none 5 "" ; EXISTS none      => 0 ; 0
        SETRANGE k -1 x                       => -ERR offset is out of range
        SETRANGE k 1048575 x ; STRLEN k       => 1048576 ; 1048576
        GETRANGE k 6 11                       => "There\x00"
        APPEND k x                            => -ERR string exceeds maximum allowed size (proto-max-bulk-len)
        SETRANGE k 9223372036854775807 x      => -ERR string exceeds maximum allowed size (proto-max-bulk-len)
        LCS k k => -ERR Insufficient memory, transient memory for LCS exceeds proto-max-bulk-len
    "#,
    );
}

#[test]
fn longest_common_subsequence() {
    check(
        r#"
        MSET a ohmytext b mynewtext             => OK
        LCS a b ; LCS a b LEN ; LCS a nothing   => "mytext" ; 6 ; ""
        LCS a b IDX                             => ["matches", [[[4, 7], [5, 8]], [[2, 3], [0, 1]]], "len", 6]
        LCS a b IDX MINMATCHLEN 4 WITHMATCHLEN  => ["matches", [[[4, 7], [5, 8], 4]], "len", 6]
        LCS a b LEN IDX                         => -ERR If you want both the length and indexes, please just use IDX.
    "#,
    );
}

#[test]
fn increx_keeps_within_its_bounds() {
    check(
        r#"
        INCREX n UBOUND 0 ; EXISTS n                  => [0, 0] ; 0
        INCREX n BYINT 99                             => [99, 99]
        INCREX n BYINT 5 UBOUND 100 EX 9 ; TTL n      => [99, 0] ; -1
        INCREX n BYINT 5 UBOUND 100 SATURATE          => [100, 1]
        INCREX n BYFLOAT -200 LBOUND 0.5 SATURATE     => ["0.5", "-99.5"]
        INCREX n                                      => -ERR value is not an integer or out of range
        INCREX n LBOUND 2 UBOUND 1                    => -ERR LBOUND can't be greater than UBOUND
        SET n 9223372036854775806                     => OK
        INCREX n BYINT 2                              => [9223372036854775806, 0]
        INCREX n BYINT 2 SATURATE                     => [9223372036854775807, 1]
        INCREX n UBOUND -5 SATURATE                   => -ERR applied increment would overflow
        HELLO 3 ; INCREX f BYFLOAT 0.25               => {…} ; [,0.25, ,0.25]
    "#,
    );
}

#[test]
fn increx_sets_keeps_and_clears_deadlines() {
    check(
        r#"
        INCREX n EXAT 8000000000 ENX ; EXPIRETIME n   => [1, 1] ; 8000000000
        INCREX n EXAT 9000000000 ENX ; EXPIRETIME n   => [2, 1] ; 8000000000
        INCREX n ; EXPIRETIME n                       => [3, 1] ; 8000000000
        INCREX n PERSIST ; TTL n                      => [4, 1] ; -1
        INCREX n PXAT 1 ; DBSIZE                      => [5, 1] ; 0
        INCREX n ENX                                  => -ERR ENX flag requires an expiration
    "#,
    );
}
