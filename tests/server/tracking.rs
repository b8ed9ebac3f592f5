//! Client-side caching.

use crate::support::{check, check_with};

#[test]
fn a_reader_hears_once_of_each_key_that_it_read() {
    check(
        r#"
        @c HELLO 3 ; CLIENT TRACKING ON ; MGET a b => {…} ; OK ; [nil, nil]
        SET a 1 ; SET a 2 ; SET unread 1           => OK ; OK ; OK
        @c PING                                    => >["invalidate", ["a"]] ; PONG
        @c SET b 1                                 => OK ; >["invalidate", ["b"]]
        @c MULTI ; SET e v PX 1 ; GET e ; EXEC     => OK ; QUEUED ; QUEUED ; [OK, "v"]
        @c                                         => >["invalidate", ["e"]]
        FLUSHALL                                   => OK
        @c                                         => >["invalidate", nil]
        @c GET a ; CLIENT TRACKING OFF             => nil ; OK
        SET a 3                                    => OK
        @c PING                                    => PONG
    "#,
    );
}

#[test]
fn invalidations_can_be_redirected() {
    check(
        r#"
        @sink SUBSCRIBE __redis__:invalidate       => […]
        @c CLIENT TRACKING ON REDIRECT 99          => -ERR The client ID you want redirect to does not exist
        @c CLIENT TRACKING ON REDIRECT 1 ; GET k   => OK ; nil
        @c CLIENT GETREDIR                         => 1
        SET k v                                    => OK
        @sink                                      => ["message", "__redis__:invalidate", ["k"]]
        @sink QUIT                                 => OK
        @c HELLO 3 ; GET k                         => {…} ; "v"
        DEL k                                      => 1
        @c                                         => >["tracking-redir-broken", 1]
        @c CLIENT TRACKINGINFO => {"flags": ~["on", "broken_redirect"], "redirect": 1, "prefixes": []}
    "#,
    );
}

#[test]
fn broadcast_covers_prefixes_and_noloop_leaves_out_own_writes() {
    check(
        r#"
        @c HELLO 3 ; CLIENT TRACKING ON BCAST PREFIX u: NOLOOP => {…} ; OK
        MSET u:1 a u:2 b x c                   => OK
        @c                                     => >["invalidate", ["u:1", "u:2"]]
        @c SET u:3 mine                        => OK
        @c PING                                => PONG
        @c CLIENT TRACKING ON BCAST PREFIX u   => -ERR Prefix 'u' overlaps with an existing prefix 'u:'…
        @c CLIENT TRACKING ON                  => -ERR You can't switch BCAST mode on/off…
        CLIENT TRACKING ON PREFIX a            => -ERR PREFIX option requires BCAST mode to be enabled
    "#,
    );
}

#[test]
fn opting_in_and_out_lasts_one_command() {
    check(
        r#"
        @in HELLO 3 ; CLIENT TRACKING ON OPTIN      => {…} ; OK
        @in CLIENT CACHING YES ; GET a ; GET b      => OK ; nil ; nil
        @out HELLO 3 ; CLIENT TRACKING ON OPTOUT    => {…} ; OK
        @out CLIENT CACHING NO ; GET a ; GET b      => OK ; nil ; nil
        MSET a 1 b 2                                => OK
        @in PING                                    => >["invalidate", ["a"]] ; PONG
        @out PING                                   => >["invalidate", ["b"]] ; PONG
        @in CLIENT CACHING NO => -ERR CLIENT CACHING NO is only valid when tracking is enabled in OPTOUT mode.
    "#,
    );
}

#[test]
fn the_table_of_tracked_keys_is_bounded() {
    check_with(
        &["--tracking-table-max-keys", "2"],
        r#"
        HELLO 3 ; CLIENT TRACKING ON   => {…} ; OK
        MGET a b c                     => [nil, nil, nil] ; >["invalidate", ["…"]]
        INFO stats                     => "…tracking_total_keys:2\r\ntracking_total_items:2\r\n…"
    "#,
    );
}
