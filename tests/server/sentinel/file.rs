//! sentinel.conf: starting from it, and keeping the state in it.

use std::fs;
use std::path::Path;

use rustix::process::Signal;

use super::{FILE, IDLE, builder, master, saved};
use crate::support::{Folder, Server, assert_mentions, wait_until};

#[test]
fn a_released_file_is_read_whole_and_written_back_the_same() {
    let text = include_str!("../../fixtures/sentinel/sentinel.conf");
    let sentinel = builder(text).start();
    sentinel.play(r#"
        AUTH admin secret                     => OK
        SENTINEL GET-MASTER-ADDR-BY-NAME shop => ["127.0.0.2", "0"]
        SENTINEL MASTER shop                  => […"config-epoch", "7", "num-slaves", "1", "num-other-sentinels", "1", "quorum", "2", …]
        SENTINEL MASTER "the cache"           => […"parallel-syncs", "3"]
        SENTINEL IS-MASTER-DOWN-BY-ADDR 127.0.0.2 0 8 abc => [0, "*", 8]
        SENTINEL FLUSHCONFIG                  => OK
    "#);
    assert_eq!(saved(&sentinel), text);
}

#[test]
fn what_is_acknowledged_outlasts_a_kill() {
    let mut sentinel = builder(IDLE).start();
    let id = sentinel.client().call("SENTINEL MYID");
    sentinel.play(
        r#"
        ACL SETUSER app on >pw +ping                        => OK
        SENTINEL CONFIG SET loglevel verbose                => OK
        SENTINEL SET shop quorum 3                          => OK
        SENTINEL IS-MASTER-DOWN-BY-ADDR 127.0.0.1 0 5 first => [0, "first", 5]
    "#,
    );
    sentinel.restart();
    assert_eq!(sentinel.client().call("SENTINEL MYID"), id);
    sentinel.play(
        r#"
        SENTINEL IS-MASTER-DOWN-BY-ADDR 127.0.0.1 0 5 second => [0, "*", 5]
        SENTINEL MASTER shop                                 => […"quorum", "3", …]
        SENTINEL CONFIG GET loglevel                         => ["loglevel", "verbose"]
        AUTH app pw                                          => OK
    "#,
    );
    sentinel.signal(Signal::TERM);
    assert!(sentinel.wait_for_exit().success());
    assert_eq!(sentinel.files(), [FILE]);
}

#[test]
fn a_change_to_the_users_is_saved_unasked() {
    let mut sentinel = builder("user old on >pw +ping").start();
    sentinel.play("ACL DELUSER old ; ACL SETUSER new => 1 ; OK");
    wait_until("it is saved", || saved(&sentinel).contains("user new"));
    sentinel.restart();
    sentinel.play(r#"ACL USERS => ["default", "new"]"#);
}

#[test]
fn a_copy_of_the_file_is_found_out() {
    let server = Server::builder().start();
    let first = builder(&format!("sentinel monitor shop 127.0.0.1 {} 2", server.port)).start();
    let second = builder(&saved(&first)).start();
    let warning = format!("127.0.0.1:{} with this one's id", first.port);
    wait_until("it warns", || second.log().contains(&warning));
}

#[test]
fn no_vote_is_given_while_the_file_cannot_be_saved() {
    let sentinel = builder(&format!("# Mine\n{IDLE}")).start();
    let path = sentinel.dir().join(FILE);
    fs::remove_file(&path).unwrap();
    fs::create_dir(&path).unwrap();
    sentinel.play(
        r#"
        SENTINEL IS-MASTER-DOWN-BY-ADDR 127.0.0.1 0 5 first => -ERR Failed to save config file…
        SENTINEL IS-MASTER-DOWN-BY-ADDR 127.0.0.1 0 5 first => -ERR Failed to save config file…
        SENTINEL IS-MASTER-DOWN-BY-ADDR 127.0.0.1 0 5 *     => [0, "*", 0]
        SENTINEL CKQUORUM shop                              => -NOQUORUM 0 usable…
        INFO sentinel                                       => "…sentinel_last_save_status:err…"
    "#,
    );
    fs::remove_dir(&path).unwrap();
    sentinel.play(r#"SENTINEL IS-MASTER-DOWN-BY-ADDR 127.0.0.1 0 5 first ~> [0, "first", 5]"#);
    assert_mentions(&saved(&sentinel), &["# Mine\n", "sentinel leader-epoch shop 5\n"]);
}

#[test]
fn flags_can_make_the_file_and_do_not_undo_a_failover() {
    let flags = "--sentinel monitor shop 127.0.0.1 0 2 --sentinel auth-pass shop hush";
    let mut sentinel = Server::builder().file(Path::new(FILE)).args(flags.split(' ')).start();
    sentinel.play(
        "PUBLISH __sentinel__:hello ::1,0,abc,1,shop,::1,0,1 ; SENTINEL FLUSHCONFIG => 1 ; OK",
    );
    sentinel.restart();
    assert_eq!(master(&mut sentinel.client())["ip"], "::1");
    assert!(!sentinel.log().contains("hush"));
}

#[test]
fn a_start_that_could_not_keep_its_promises_is_refused() {
    let (folder, running) = (Folder::new(), builder(IDLE).start());
    folder.write("a.conf", IDLE);
    folder.write("a.toml", "");
    for (args, reason) in [
        ("--sentinel", "needs a config file"),
        ("missing.conf --sentinel", "Can't read the settings"),
        ("a.toml --sentinel", "cannot be TOML"),
        ("a.conf", "not in sentinel mode"),
        ("a.conf --sentinel --cluster-enabled yes", "cannot have cluster-enabled"),
        ("--sentinel a.conf --sentinel notification-script shop a.conf", "non executable"),
        ("no/a.conf --sentinel monitor shop ::1 0 1", "Cannot save"),
        (
            &format!("{} --sentinel", running.dir().join(FILE).display()),
            "another Sentinel is using it",
        ),
    ] {
        folder.expect(args, 1, &[reason]);
    }
}
