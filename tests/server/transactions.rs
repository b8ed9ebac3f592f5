use crate::support::check;

#[test]
fn queueing_and_running() {
    check(
        r#"
        EXEC ; DISCARD                   => -ERR EXEC without MULTI ; -ERR DISCARD without MULTI
        MULTI ; SET k v ; INCR k ; GET k => OK ; QUEUED ; QUEUED ; QUEUED
        MULTI ; WATCH k                  => -ERR MULTI calls can not be nested ; -ERR WATCH inside MULTI is not allowed
        @b GET k                         => nil
        EXEC                             => [OK, -ERR value is not an integer or out of range, "v"]
        MULTI ; DEL k ; DISCARD ; GET k  => OK ; QUEUED ; OK ; "v"
        MULTI ; SELECT 1 ; GET k ; EXEC  => OK ; QUEUED ; QUEUED ; [OK, nil]
        MULTI ; CONFIG SET io-threads 2 ; CLIENT INFO ; EXEC => OK ; QUEUED ; QUEUED ; [OK, "id=1 … db=1 …"]
    "#,
    );
}

#[test]
fn a_refused_command_spoils_the_transaction() {
    check(
        r#"
        MULTI ; SET k v ; GET ; EXEC => OK ; QUEUED ; -ERR wrong number… ; -EXECABORT Transaction discarded because of previous errors.
        MULTI ; SHUTDOWN ; EXEC      => OK ; -ERR Command not allowed inside a transaction ; -EXECABORT …
        MULTI ; SET k v ; EXEC now   => OK ; QUEUED ; -EXECABORT Transaction discarded because of: wrong number of arguments for 'exec' command
        EXISTS k                     => 0
    "#,
    );
}

#[test]
fn a_watch_fails_on_any_change_to_its_key() {
    let changes = [
        "SET k v",
        "DEL k",
        "EXPIRE k 100",
        "APPEND k x",
        "RENAME other k",
        "MOVE k 1",
        "FLUSHDB",
        "FLUSHALL",
        "SWAPDB 0 1",
    ];
    let script = |change: &str, outcome| {
        format!(
            "FLUSHALL ; MSET k v other w ; WATCH k => OK ; OK ; OK\n@b {change} => …\nMULTI ; EXEC => OK ; {outcome}\n"
        )
    };
    check(&changes.map(|change| script(change, "nil[]")).concat());
    check(
        &["GET k", "SET other x", "SETNX k x", "PERSIST k", "COPY k k DB 1", "SWAPDB 1 2"]
            .map(|change| script(change, "[]"))
            .concat(),
    );
}

#[test]
fn watches_and_expiry() {
    check(
        r#"
        DEBUG SET-ACTIVE-EXPIRE 0            => OK
        SET stale v PXAT 1 ; WATCH stale     => OK ; OK
        @b GET stale ; FLUSHALL              => nil ; OK
        MULTI ; EXEC                         => OK ; []
        MULTI ; SET k v PX 1 ; EXEC          => OK ; QUEUED ; [OK]
        SET k v PX 100000 ; WATCH k          => OK ; OK
        @b PEXPIRE k 1                       => 1
        UNWATCH ; MULTI ; EXEC               => OK ; OK ; []
        WATCH coming                         => OK
        @b SELECT 1 ; SET coming v ; SWAPDB 0 1 => OK ; OK ; OK
        MULTI ; EXEC                         => OK ; nil[]
        INFO clients                         => "…watching_clients:0\r\n…total_watched_keys:0\r\n…"
    "#,
    );
}
