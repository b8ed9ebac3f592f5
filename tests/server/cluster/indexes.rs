//! The definitions of search indexes reach every shard.

use super::{IS_UP, id, join, node, replica_of, two_masters};
use crate::support::Server;

const CREATE: &str = "FT.CREATE i SCHEMA g TAG n NUMERIC t TEXT ; FT.ALIASADD x i => OK ; OK
    FT.SYNUPDATE i pets cat dog ; FT.DICTADD d word => OK ; 1";
const HAS_ALL: &str = r#"FT._LIST ~> [i]
    FT.DICTDUMP d ~> ["word"]
    FT.ALIASLIST i ; FT.SYNDUMP i => ["x"] ; ["cat", ["pets"], "dog", ["pets"]]"#;

#[test]
fn a_change_on_one_node_is_made_on_all() {
    let [first, second] = two_masters(&[]);
    let replica = replica_of(&second, &first);
    first.play(&format!("HSET b g one h 1 => 2 \n {CREATE}"));
    second.play("HSET a g two,one h 2 ; HSET {a}bad n x => 2 ; 1");
    [&first, &second, &replica].iter().for_each(|node| node.play(HAS_ALL));
    first.play(
        r#"
        FT.INFO x      => […num_docs, 2, …Index Errors, [indexing failures, 1, …"{a}bad"]…
        FT.TAGVALS i g => sorted ["one", "two"]
        FT.CREATE i SCHEMA g TAG n NUMERIC t TEXT => -Index already exists
        MULTI ; FT.DROPINDEX i ; EXEC             => OK ; QUEUED ; [-ERR FT.DROPINDEX asks other shards…]
        "#,
    );
    second.play(r#"FT.ALTER i SCHEMA ADD h TAG ; FT.TAGVALS i h => OK ; sorted ["1", "2"]"#);
    second.play("FT.ALIASDEL x ; FT.DICTDEL d word => OK ; 1");
    first.play("FT.ALIASLIST i ; FT.DICTDUMP d ; FT.DROPINDEX i DD ; DBSIZE => [] ; [] ; OK ; 0");
    second.play(r#"FT._LIST ; KEYS * => [] ; ["{a}bad"]"#);
    replica.play("FT._LIST ~> []");
}

#[test]
fn a_change_that_a_shard_refuses_can_be_sent_again() {
    let [first, second] = two_masters(&[]);
    first.play("ACL SETUSER u on nopass +@all ~* => OK");
    let as_user = |lines: &str| first.play(&format!("AUTH u x => OK \n {lines}"));
    as_user("FT.CREATE i SCHEMA g TAG ; FT._LIST => -NOPERM User u does not exist… ; []");
    second.play("ACL SETUSER u on nopass +@all %R~* => OK");
    as_user("FT.CREATE i SCHEMA g TAG ; FT.DROPINDEX i DD ; FT._LIST => OK ; -NOPERM … ; [i]");
    // Now only the second has it.
    first.play(
        "FLUSHALL ; FT.CREATE i SCHEMA g TEXT => OK ; -Index already exists (from the shard at …",
    );
    first.play("FT.CREATE i SCHEMA g TAG => OK");
    second.play("FLUSHALL => OK");
    let port = second.port;
    first.play(&format!("FT.SEARCH i * => -ERR the shard at 127.0.0.1:{port} lacks the index i.…"));
    first.play("FT.DROPINDEX i ; FT._LIST => OK ; []");
}

#[test]
fn a_master_that_joins_later_is_given_them() {
    let [first, second] = two_masters(&[]);
    first.play(&format!("{CREATE} \n HSET b g one => 1"));
    let old = Server::builder().start();
    old.play("FT.CREATE outdated SCHEMA g TAG ; SAVE => OK ; OK");
    let dump = std::fs::read(old.dir().join("dump.rdb")).unwrap();
    let third = node().data("dump.rdb", dump).start();
    join(&third, &[&first, &second]);
    third.play(&format!("{IS_UP} \n {HAS_ALL}"));

    // A flush takes its indexes, and a slot that comes key by key brings them back.
    let (from, to, port) = (id(&first), id(&third), third.port);
    third
        .play(&format!("FLUSHALL ; CLUSTER SETSLOT 3300 IMPORTING {from} => OK ; OK \n {HAS_ALL}"));
    first.play(&format!(
        "CLUSTER SETSLOT 3300 MIGRATING {to} ; MIGRATE 127.0.0.1 {port} b 0 60000 => OK ; OK"
    ));
    first.play("FT.INFO i => […num_docs, 1, …");
    [&third, &first]
        .iter()
        .for_each(|it| it.play(&format!("CLUSTER SETSLOT 3300 NODE {to} => OK")));
    second.play(r#"FT.TAGVALS x g ~> ["one"]"#);
}

#[test]
fn a_slot_migration_brings_them_and_outlasts_changes_to_them() {
    let [source, target] = two_masters(&[]);
    source.play(&format!("{CREATE} \n HSET b g one => 1"));
    target.play(r#"FLUSHALL ; CLUSTER MIGRATION IMPORT 3000 4000 => OK ; "…""#);
    source.play("FT.CREATE j SCHEMA g TAG ; FT.DROPINDEX j => OK ; OK");
    target.play(r#"CLUSTER MIGRATION STATUS ALL ~> [[…"completed"…]]"#);
    target.play(r#"FT.ALIASLIST i ; FT.TAGVALS i g => ["x"] ; ["one"]"#);
}

#[test]
fn a_master_that_restarts_without_them_is_given_them() {
    let [first, mut second] = two_masters(&["--save", ""]);
    first.play(CREATE);
    second.restart();
    second.play(HAS_ALL);
}
