use crate::support::{check, check_with};

/// The bytes and runs here are what Redis 8.0 holds after the same commands.
#[test]
fn sketches_are_in_redis_format() {
    check(
        r#"
        PFADD h a b c ; PFADD h b  => 1 ; 0
        GET h                      => "HYLL\x01\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x80`\xf3\x80P\xb1\x84K\xfb\x80BZ"
        PFCOUNT h ; GETRANGE h 8 15 => 3 ; "\x03\x00\x00\x00\x00\x00\x00\x00"
        PFADD g "" 12345678 "a longer element, with a tail" => 1
        PFDEBUG DECODE g           => "Z:4224 v:5,1 Z:1713 v:2,1 Z:4640 v:3,1 Z:5804"
        PFADD empty ; PFADD empty  => 1 ; 0
        PFCOUNT empty ; PFCOUNT no => 0 ; 0
        PFSELFTEST                 => OK
    "#,
    );
}

#[test]
fn unions_of_both_forms() {
    check_with(
        &["--hll-sparse-max-bytes", "30"],
        r#"
        PFADD s a b c ; PFDEBUG ENCODING s     => 1 ; sparse
        PFADD d c d e f g ; PFDEBUG ENCODING d => 1 ; dense
        STRLEN d ; PFCOUNT d                   => 12304 ; 5
        PFADD d c ; PFADD d h ; PFCOUNT d      => 0 ; 1 ; 6
        PFCOUNT s d none                       => 8
        PFMERGE u s none ; PFDEBUG ENCODING u  => OK ; sparse
        EXPIREAT u 4000000000 ; PFMERGE u d    => 1 ; OK
        PFCOUNT u ; EXPIRETIME u               => 8 ; 4000000000
        PFDEBUG DECODE u                       => -ERR HLL encoding is not sparse
        PFDEBUG TODENSE s ; PFDEBUG TODENSE s  => 1 ; 0
        PFCOUNT s ; PFDEBUG GETREG s           => 3 ; [0, 0, …, 1, …, 2, …, 1, …]
        PFDEBUG DECODE none                    => -ERR The specified key does not exist
        PFDEBUG other s                        => -ERR Unknown PFDEBUG subcommand 'other'
    "#,
    );
}

#[test]
fn damaged_values_are_refused_and_kept() {
    check(
        r#"
        SET text HYLL ; PFADD text a   => OK ; -WRONGTYPE Key is not a valid HyperLogLog string value.
        PFADD h a b c ; APPEND h x     => 1 ; 28
        PFCOUNT h                      => -INVALIDOBJ Corrupted HLL object detected
        PFMERGE u h ; EXISTS u         => -INVALIDOBJ Corrupted HLL object detected ; 0
        PFDEBUG GETREG h               => -INVALIDOBJ Corrupted HLL object detected
        SETRANGE h 4 "\x00" ; PFCOUNT h => 28 ; -WRONGTYPE Key is not a valid HyperLogLog string value.
        SET cut "HYLL\x01\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x80`\xf3\x80" => OK
        PFADD cut "" a b c ; STRLEN cut => -INVALIDOBJ Corrupted HLL object detected ; 19
    "#,
    );
}

#[test]
fn only_changes_are_announced() {
    check_with(
        &["--notify-keyspace-events", "KA"],
        r#"
        @s SUBSCRIBE __keyspace@0__:h => ["subscribe", …]
        PFADD h a ; PFADD h a         => 1 ; 0
        PFCOUNT h ; PFMERGE h ; DEL h => 1 ; OK ; 1
        @s => ["message", …, "pfadd"] ; ["message", …, "pfadd"] ; ["message", …, "del"]
    "#,
    );
}
