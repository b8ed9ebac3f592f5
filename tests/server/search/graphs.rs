//! Vector graphs that are saved beside snapshots, and what a load does with them.

use std::fs;
use std::ops::Range;

use rustix::process::Signal;

use crate::support::{Client, Folder, Server, wait_until};

const CREATE: &str = "FT.CREATE i SCHEMA v VECTOR HNSW 10 TYPE UINT8 DIM 4 DISTANCE_METRIC L2 \
    M 6 EF_CONSTRUCTION 20";
const DOCS: u64 = 600;
const DUMP_GRAPHS: &str = "dump.rdb.graphs";

/// A vector of four letters.
fn vector(seed: u64) -> String {
    let mut rng = fastrand::Rng::with_seed(seed);
    (0..4).map(|_| rng.lowercase()).collect()
}

/// Gives each key the vector whose seed is its number plus `shift`.
fn write(client: &mut Client, keys: Range<u64>, shift: u64) {
    keys.clone().for_each(|key| client.send(&format!("HSET {key} v {}", vector(key + shift))));
    keys.for_each(|_| _ = client.read().int());
}

fn filled(flags: &[&str]) -> Server {
    let server = Server::builder().args(["--save", ""]).args(flags).start();
    server.play(&format!("{CREATE} => OK"));
    write(&mut server.client(), 0..DOCS, 0);
    server
}

/// What the latest load has logged about graphs.
fn outcome(server: &Server) -> String {
    let log = server.log();
    let latest = log.rsplit("Server initialized").next().unwrap();
    latest.lines().filter(|line| line.contains("graph")).collect::<Vec<_>>().join("\n")
}

/// Searches, both at once and when all is linked, for a sample of the vectors that are stored.
#[track_caller]
fn check_results(server: &Server) {
    let mut client = server.client();
    for _ in 0..2 {
        for key in (0..DOCS).step_by(37) {
            if client.call(&format!("EXISTS {key}")).int() == 1 {
                let stored = client.call(&format!("HGET {key} v")).text();
                let knn = "'*=>[KNN 1 @v $q EF_RUNTIME 16 AS d]'";
                let query = format!("FT.SEARCH i {knn} PARAMS 2 q {stored} RETURN 2 d v DIALECT 2");
                let fields = client.call(&query).items().remove(2).to_string();
                assert_eq!(fields, format!(r#"["d", "0", "v", "{stored}"]"#));
            }
        }
        wait_until("all is linked", || {
            client.call("FT.INFO i").to_string().contains("vectors_awaiting_links, 0")
        });
    }
}

#[track_caller]
fn restart(server: &mut Server, expected: &str) {
    server.restart();
    assert!(outcome(server).contains(expected), "{}", outcome(server));
    check_results(server);
}

#[test]
fn a_restart_takes_every_link_from_the_file() {
    let mut server = filled(&[]);
    server.play("SAVE => OK");
    restart(&mut server, "links 600 of 600");
    server.play("FT.DROPINDEX i ; SAVE => OK ; OK");
    assert_eq!(server.files(), ["dump.rdb"]);
}

#[test]
fn a_log_takes_the_newer_file_and_links_the_rest_itself() {
    for preamble in ["yes", "no"] {
        let mut server = filled(&["--appendonly", "yes", "--aof-use-rdb-preamble", preamble]);
        let mut client = server.client();
        client.call("BGREWRITEAOF");
        client.wait_for_info("aof_rewrite_in_progress", 0);
        write(&mut client, DOCS..DOCS + 50, 0);
        restart(&mut server, "links 600 of 650");
        // The log now has the index only after its keys.
        server.play(&format!("FT.DROPINDEX i ; {CREATE} => OK ; OK"));
        check_results(&server);
        server.play("SAVE => OK");
        restart(&mut server, "links 650 of 650");
    }
}

#[test]
fn a_stale_file_is_used_as_far_as_it_fits() {
    let mut server = filled(&[]);
    server.play("SAVE => OK");
    let path = server.dir().join(DUMP_GRAPHS);
    let stale = fs::read(&path).unwrap();
    for (changed, expected) in [(5, "links 595 of 600"), (300, " of 600"), (DOCS, "links 0 of 600")]
    {
        write(&mut server.client(), 0..changed, 1);
        server.play("SAVE => OK");
        fs::write(&path, &stale).unwrap();
        restart(&mut server, expected);
    }
}

#[test]
fn a_file_that_is_no_good_stops_neither_a_start_nor_a_save() {
    let mut server = filled(&[]);
    server.play("SAVE => OK");
    let path = server.dir().join(DUMP_GRAPHS);
    let mut file = fs::read(&path).unwrap();
    let half = file.len() / 2;
    file[half] ^= 1;
    for (bytes, fault) in [(&file[..], "checksum"), (&file[..half], "checksum"), (&[], "format")] {
        fs::write(&path, bytes).unwrap();
        restart(&mut server, fault);
    }
    fs::remove_file(&path).unwrap();
    server.restart();
    check_results(&server);
    assert_eq!(outcome(&server), "");
    fs::create_dir(&path).unwrap();
    restart(&mut server, "are not used");
    server.play("SAVE => OK");
    assert!(outcome(&server).contains("cannot be saved") && server.files() == ["dump.rdb"]);
}

#[test]
fn a_save_has_the_graph_of_its_instant_and_a_kill_leaves_the_one_before() {
    let mut server = filled(&[]);
    let mut client = server.client();
    client.call("CONFIG SET rdb-key-save-delay 1000000");
    client.call("BGSAVE");
    write(&mut client, 0..300, 1);
    client.call("CONFIG SET rdb-key-save-delay 0");
    client.wait_for_info("rdb_bgsave_in_progress", 0);
    client.call("CONFIG SET rdb-key-save-delay 1000000");
    client.call("BGSAVE");
    wait_until("the graphs are begun", || server.dir().join("temp-dump.rdb.graphs").exists());
    server.signal(Signal::KILL);
    restart(&mut server, "links 600 of 600");
}

#[test]
fn a_replica_uses_its_own_file_after_a_full_sync() {
    let (master, replica) = (filled(&["--repl-diskless-sync-delay", "0"]), filled(&[]));
    write(&mut master.client(), DOCS..DOCS + 50, 0);
    replica.play(&format!("SAVE ; REPLICAOF 127.0.0.1 {} => OK ; OK", master.port));
    replica.client().wait_for_info("master_link_status", "up");
    assert!(outcome(&replica).contains("links 600 of 650"));
    check_results(&replica);
}

#[test]
fn graphs_that_a_load_had_to_build_are_saved_with_no_snapshot() {
    let mut server = filled(&["--appendonly", "yes"]);
    server.restart();
    let path = server.dir().join("appendonlydir/appendonly.aof.graphs");
    wait_until("the graphs are saved", || path.exists());
    restart(&mut server, "links 600 of 600");
}

#[test]
fn a_released_file_is_used() {
    let server = Server::builder()
        .data("dump.rdb", include_bytes!("../../fixtures/vector-graphs/dump.rdb"))
        .data(DUMP_GRAPHS, include_bytes!("../../fixtures/vector-graphs/dump.rdb.graphs"))
        .start();
    // There is a field for each type, and for each metric.
    assert_eq!(outcome(&server).matches("links 12 of 12").count(), 6);
}

#[test]
fn troupe_check_knows_the_file() {
    let (folder, file) =
        (Folder::new(), include_bytes!("../../fixtures/vector-graphs/dump.rdb.graphs"));
    folder.write("whole", file);
    folder.write("torn", &file[..file.len() - 1]);
    folder.expect("check whole", 0, &["OK, vector graphs"]);
    folder.expect("check --fix torn", 1, &["its checksum is wrong"]);
}
