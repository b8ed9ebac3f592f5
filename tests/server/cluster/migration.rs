//! Atomic slot migration between Troupe's nodes. `tests/interop` has it with Redis's.
//!
//! A source that has its writes paused sends its snapshot and does not hand off, which lets a test
//! stop an import half-way.

use std::net::TcpListener;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use rustix::process::Signal;
use troupe_engine::commands::flags::NO_AUTH;
use troupe_engine::commands::{self, Command};

use super::{IS_UP, follow, id, join, node, replica_of};
use crate::support::{Authority, Client, Server, assert_mentions, free_port, wait_until};

/// No time limit ends an attempt, on however slow a machine.
const PATIENT: &str = "--cluster-slot-migration-write-pause-timeout 600000 --repl-timeout 600 \
    --cluster-slot-migration-sync-buffer-drain-timeout 600000 --cluster-ping-interval 100";
const PAUSE: &str = "CLIENT PAUSE 600000 WRITE => OK";
const IMPORT: &str = r#"CLUSTER MIGRATION IMPORT 3000 4000 => "…""#;

/// The source has the keys `b`, `{b}…` and `c`, and the target `a`.
fn source_and_target(flags: &str) -> [Server; 2] {
    let flags: Vec<_> = PATIENT.split(' ').chain(flags.split_terminator(' ')).collect();
    let nodes = super::two_masters(&flags);
    nodes[0].play("SET b 1 ; RPUSH {b}list x y ; SET c 1 => OK ; 2 ; OK");
    nodes[1].play("SET a 1 => OK");
    nodes
}

/// Waits until the node's latest task is in this state.
fn reach(node: &Server, state: &str) {
    wait_until(state, || latest(node, "state") == state);
}

fn latest(node: &Server, field: &str) -> String {
    let tasks = node.client().call("CLUSTER MIGRATION STATUS ALL").items();
    let task = tasks.into_iter().next().map(|task| task.items()).unwrap_or_default();
    let pair = task.chunks(2).find(|pair| pair[0].text() == field);
    pair.map(|pair| pair[1].to_string().trim_matches('"').to_owned()).unwrap_or_default()
}

/// Waits until the node has so many keys in its first database, hidden or not.
fn holds(node: &Server, keys: usize) {
    node.play(&format!(r#"INFO keyspace ~> "…db0:keys={keys},…""#));
}

fn import_half_way(source: &Server, target: &Server) {
    source.play(PAUSE);
    target.play(IMPORT);
    reach(target, "wait-stream-eof");
    wait_for_acks(source, 1);
}

fn wait_for_acks(source: &Server, acks: u32) {
    const HANDSHAKE: u32 = 3;
    wait_until("the target acknowledges", || {
        let stats = source.client().info("cmdstat_cluster|syncslots");
        stats.split(['=', ',']).nth(1).unwrap().parse::<u32>().unwrap() >= HANDSHAKE + acks
    });
}

fn digest(node: &Server, keys: &str) -> String {
    node.client().call(&format!("DEBUG DIGEST-VALUE {keys}")).to_string()
}

#[test]
fn slots_move_with_their_writes_waiters_and_functions() {
    for threads in ["1", "4"] {
        let [source, target] = source_and_target(&format!(
            "--io-threads {threads} --cluster-databases 2 --appendonly yes"
        ));
        let replicas = [(&source, &target), (&target, &source)].map(|(master, other)| {
            follow(node().args(["--cluster-databases", "2"]).start(), master, other)
        });
        source.play(
            r##"
            FUNCTION LOAD "#!lua name=l\nredis.register_function('f', function() return 7 end)" => "l"
            EVAL "for i = 1, 3000 do redis.call('HSET', KEYS[1], i, i) end" 1 {b}hash => nil
            SETRANGE {b}huge 1000000 x ; SET {b}timed 1 PXAT 9000000000000 => 1000001 ; OK
            CONFIG SET rdb-key-save-delay 600000000 => OK
            "##,
        );
        target.play(IMPORT);
        reach(&source, "send-bulk-and-stream");
        let mut waiter = source.client();
        waiter.send("BLPOP {b}queue 0");
        source.client().wait_for_info("blocked_clients", 1);
        source.play(
            r#"
            MULTI ; INCR b ; HDEL {b}hash 5 ; EXEC ; INCR c => OK ; QUEUED ; QUEUED ; [2, 1] ; 2
            SELECT 1 ; SET b other ; SELECT 0           => OK ; OK ; OK
            EVAL "return redis.call('APPEND', KEYS[1], 'y')" 1 {b}huge => 1000002
            RENAME {b}list {b}renamed ; SET {b}gone 1 PX 1 => OK ; OK
            GET {b}gone                                 ~> nil
            CLIENT LIST                                 => "… flags=g …"
            "#,
        );
        let keys = "b {b}hash {b}huge {b}timed {b}list {b}renamed";
        let expected = digest(&source, keys);
        source.play("CONFIG SET rdb-key-save-delay 0 => OK");
        [&source, &target].into_iter().for_each(|node| reach(node, "completed"));

        let moved = format!("-MOVED 3300 127.0.0.1:{}", target.port);
        assert_eq!(waiter.read(), &*moved);
        source.play(&format!("GET b ; DBSIZE ; GET c => {moved} ; 1 ; \"2\""));
        target.play(
            r#"
            FCALL f 0 ; PEXPIRETIME {b}timed ; DBSIZE => 7 ; 9000000000000 ; 6
            SELECT 1 ; GET b ; DEBUG LOADAOF ; GET b  => OK ; "other" ; OK ; "other"
            "#,
        );
        holds(&replicas[1], 6);
        [&target, &replicas[1]].into_iter().for_each(|it| assert_eq!(digest(it, keys), expected));
        replicas[1].play("DBSIZE ~> 6");
        [&source, &replicas[0]].into_iter().for_each(|node| holds(node, 1));
        source.play(r#"DEBUG LOADAOF ; INFO keyspace => OK ; "…db0:keys=1,expires=0,avg_ttl=0,subexpiry=0\r\n""#);
        [&source, &target].iter().for_each(|it| assert_eq!(it.client().info("sync_full"), "1"));
    }
}

#[test]
fn half_imported_keys_are_hidden_and_go_when_it_is_cancelled() {
    let [source, target] = source_and_target("--notify-keyspace-events KEA");
    let replica = replica_of(&target, &source);
    source.play(r#"EVAL "for i = 1, 9000 do redis.call('SET', '{b}' .. i, i) end" 1 b => nil"#);
    let mut listener = target.client();
    listener.call("PSUBSCRIBE __keyspace*");
    import_half_way(&source, &target);
    for node in [&target, &replica] {
        holds(node, 9003);
        node.play(
            r#"
            DBSIZE ; KEYS * ; RANDOMKEY ; SCAN 0 COUNT 99999 => 1 ; ["a"] ; "a" ; ["0", ["a"]]
            CLUSTER COUNTKEYSINSLOT 3300 ; CLUSTER GETKEYSINSLOT 3300 9 => 0 ; []
            GET b ; ASKING ; GET b => -MOVED … ; OK ; -MOVED …
            "#,
        );
    }
    target.play(&format!(
        r#"
        CLUSTER MIGRATION IMPORT 4000 4001    => -ERR overlapping import exists for slot range: 4000-4001
        CLUSTER MIGRATION IMPORT 1 2          => -ERR another ASM task is already in progress
        CLUSTER SETSLOT 3300 IMPORTING {}     => -ERR Slot 3300 is currently in an active atomic …
        TRIMSLOTS RANGES 1 3300 3300          => -ERR the slot 3300 is being imported
        CLUSTER INFO                          => "…cluster_slot_migration_active_tasks:1\r\n…"
        CLUSTER MIGRATION CANCEL ID x ; CLUSTER MIGRATION CANCEL ALL ; DBSIZE => 0 ; 1 ; 1
        CLUSTER INFO                          ~> "…stats_active_trim_completed:1\r\n…"
        DEL a                                 => 1
        "#,
        id(&source)
    ));
    assert_eq!(listener.read(), r#"["pmessage", "__keyspace*", "__keyspace@0__:a", "del"]"#);
    replica.play(r##"INFO keyspace ~> "# Keyspace\r\n""##);
    reach(&source, "failed");
    source.play("CLIENT UNPAUSE ; INCR b => OK ; 2");
}

#[test]
fn only_the_source_expires_a_key_that_is_being_imported() {
    let [source, target] = source_and_target("");
    source.play("DEBUG SET-ACTIVE-EXPIRE 0 ; PEXPIRE b 1 => OK ; 1");
    import_half_way(&source, &target);
    // The sweep that finds this key has passed over the other.
    target.play("SET {a}later 1 PX 2 => OK");
    target.client().wait_for_info("expired_keys", 1);
    holds(&target, 3);
    source.play("CLIENT UNPAUSE => OK");
    target.client().wait_for_info("expired_keys", 2);
}

#[test]
fn a_handoff_holds_only_its_slots_and_ends_if_the_target_is_silent() {
    let [source, target] = source_and_target("");
    import_half_way(&source, &target);
    target.signal(Signal::STOP);
    source.play("CLIENT UNPAUSE => OK");
    reach(&source, "handoff");
    let mut writers = ["INCR b", r#"EVAL "return redis.call('INCR', 'b')" 0"#].map(|write| {
        let mut writer = source.client();
        writer.send(write);
        writer
    });
    source.play(
        r#"
        CLIENT LIST ~> "…cmd=incr…"
        CLIENT LIST ~> "…cmd=eval…"
        INCR c ; GET b ; CLUSTER MIGRATION CANCEL ALL => 2 ; "1" ; 0
        CONFIG SET cluster-slot-migration-write-pause-timeout 1 => OK
        "#,
    );
    assert_eq!(writers.iter_mut().map(|writer| writer.read().int()).sum::<i64>(), 2 + 3);
    source.play(r#"CONFIG SET cluster-slot-migration-write-pause-timeout 600000 => OK"#);
    source.play(r#"CLIENT LIST TYPE replica ~> """#);

    // The end of the stream is waiting for the target, which must not act on it.
    target.signal(Signal::CONT);
    reach(&target, "completed");
    target.play(r#"GET b => "3""#);
}

#[test]
fn a_target_does_not_take_over_after_the_source_may_have_given_up() {
    let [source, target] = source_and_target("");
    target.play("CONFIG SET cluster-slot-migration-write-pause-timeout 0 => OK");
    import_half_way(&source, &target);
    // It has acknowledged again, so the first time is a second ago.
    wait_for_acks(&source, 2);
    source.play("CLIENT UNPAUSE => OK");
    wait_until("it fails", || latest(&target, "last_error").contains("too late to take over"));
    target.play("GET b => -MOVED …");
}

#[test]
fn a_flush_on_either_side_makes_the_import_begin_again() {
    let [source, target] = source_and_target("");
    import_half_way(&source, &target);
    target.play("FLUSHALL => OK");
    wait_until("it has begun again", || latest(&target, "retries") != "0");
    holds(&target, 2);

    source.play("CLIENT UNPAUSE ; FLUSHALL ; SET {b}new 1 => OK ; OK ; OK");
    reach(&target, "completed");
    target.play(r#"KEYS * => ["{b}new"]"#);
}

#[test]
fn a_restart_or_a_promotion_drops_half_an_import() {
    for persistence in ["--appendonly yes", "--appendonly no"] {
        let [source, mut target] = source_and_target(persistence);
        import_half_way(&source, &target);
        // This replica learns of the import after its snapshot.
        let replica = replica_of(&target, &source);
        replica.play("DBSIZE ~> 1");
        holds(&replica, 3);
        target.play("SAVE ; CLUSTER SAVECONFIG => OK ; OK");
        target.signal(Signal::STOP);
        replica.play("CLUSTER FAILOVER TAKEOVER => OK");
        holds(&replica, 1);
        drop(replica);
        source.signal(Signal::STOP);

        target.restart();
        holds(&target, 1);
        assert!(!target.client().call("CLUSTER NODES").text().contains("-<-"));
    }
}

#[test]
fn an_import_goes_on_from_the_sources_successor() {
    let [source, target] = source_and_target("");
    let successor = replica_of(&source, &target);
    source.play("INCR b ; WAIT 1 0 => 2 ; 1");
    import_half_way(&source, &target);
    successor.play("CLUSTER FAILOVER TAKEOVER => OK");
    reach(&target, "completed");
    assert_eq!(latest(&target, "source"), id(&successor));
    target.play(r#"GET b ; LLEN {b}list => "2" ; 2"#);
    holds(&successor, 1);
}

#[test]
fn slots_that_do_not_fit_stay_where_they_are() {
    for policy in ["noeviction", "allkeys-lru"] {
        let [source, target] = source_and_target("");
        let fill = "for i = 1, 200 do redis.call('SET', '{b}' .. i, string.rep('x', 100000)) end";
        source.play(&format!(r#"EVAL "{fill}" 1 b => nil"#));
        let limit = target.client().info("used_memory").parse::<usize>().unwrap() + (8 << 20);
        target.play(&format!(
            "CONFIG SET maxmemory {limit} maxmemory-policy {policy} => OK\n{IMPORT}"
        ));
        reach(&target, "canceled");
        assert_mentions(&latest(&target, "last_error"), &["maxmemory"]);
        target.play("SET a 2 ~> OK");
        holds(&target, 1);
        source.play("DBSIZE ; INCR b => 203 ; 2");
    }
}

#[test]
fn the_source_bounds_what_waits_for_a_slow_target() {
    let [source, target] = source_and_target("");
    source.play(
        r#"CONFIG SET rdb-key-save-delay 600000000 client-output-buffer-limit "replica 1mb 0 0" => OK"#,
    );
    target.play(IMPORT);
    reach(&source, "send-bulk-and-stream");
    target.signal(Signal::STOP);
    let (mut writer, value) = (source.client(), vec![b'x'; 1 << 20]);
    wait_until("the target is given up", || {
        writer.send_args(&[&b"SET"[..], b"b", &value]);
        writer.read() == "OK" && latest(&source, "state") == "failed"
    });
    assert_mentions(&latest(&source, "last_error"), &["output buffer limit"]);
    source.client().wait_for_info("mem_cluster_slot_migration_output_buffer", 0);
    source.play("CONFIG SET rdb-key-save-delay 0 ; SAVE => OK ; OK");
    target.signal(Signal::CONT);
    reach(&target, "completed");
    target.play("STRLEN b => 1048576");
}

#[test]
fn a_migration_takes_turns_with_saves_on_both_sides() {
    let nodes @ [source, target] = &source_and_target("");
    let hold = "CONFIG SET rdb-key-save-delay 600000000 ; BGSAVE => OK ; Background saving started";
    nodes.iter().for_each(|node| node.play(hold));
    target.play(IMPORT);
    reach(source, "wait-bgsave-start");
    source.play("INCR b ; CONFIG SET rdb-key-save-delay 0 => 2 ; OK");
    reach(target, "completed");
    target.play(
        r#"GET b ; CONFIG SET rdb-key-save-delay 0 ; DEBUG RELOAD ; DBSIZE => "2" ; OK ; OK ; 3"#,
    );
    // The source's dump is older than the migration.
    reach(source, "completed");
    source.play("DEBUG RELOAD NOSAVE => OK");
    holds(source, 1);
}

#[test]
fn valkeys_commands_begin_and_cancel_it_at_the_source() {
    let [source, target] = source_and_target("");
    let third = node().args(PATIENT.split(' ')).start();
    join(&third, &[&source, &target]);
    third.play(IS_UP);
    let [own, first, second] = [&source, &target, &third].map(id);
    source.play(&format!(
        r#"
        CLUSTER CANCELSLOTMIGRATIONS                                => -ERR No migrations ongoing
        CLUSTER MIGRATESLOTS SLOTSRANGE 1 2 NODE {own}              => -ERR Target node can not be this node.
        CLUSTER MIGRATESLOTS SLOTSRANGE 1 2 NODE {first} SLOTSRANGE 9999 10000 NODE {first} => -ERR Slots are not served by this node.
        CLUSTER GETSLOTMIGRATIONS                                   => []
        {PAUSE}
        CLUSTER MIGRATESLOTS SLOTSRANGE 3000 4000 NODE {first}      => OK
        CLUSTER MIGRATESLOTS SLOTSRANGE 4000 4001 NODE {second}     => -ERR I am already migrating slot 4000.
        CLUSTER GETSLOTMIGRATIONS ~> [["name", "…", "operation", "EXPORT", "slot_ranges", "3000-4000", …"waiting-to-pause"…]]
        CLUSTER CANCELSLOTMIGRATIONS ; CLIENT UNPAUSE               => OK ; OK
        "#
    ));
    reach(&target, "canceled");
    source.play(&format!(
        r#"
        CLUSTER MIGRATESLOTS SLOTSRANGE 3000 4000 9 9 NODE {first} SLOTSRANGE 7365 7365 NODE {second} => OK
        CLUSTER GETSLOTMIGRATIONS ~> [[…"7365-7365"…"success"…], […"9-9 3000-4000"…"success"…], […"cancelled"…]]
        CONFIG SET cluster-slot-migration-log-max-len 0 cluster-slot-migration-max-archived-tasks 1 => OK
        CLUSTER GETSLOTMIGRATIONS => []
        "#
    ));
    assert_eq!(source.client().call("CLUSTER MIGRATION STATUS ALL").items().len(), 1);
    target.play(r#"GET b => "1""#);
    third.play(r#"GET c => "1""#);
}

#[test]
fn nodes_need_no_password_and_clients_cannot_pass_for_them() {
    let [source, target] = source_and_target("");
    let mut clients = [&source, &target].map(Server::client);
    clients.iter_mut().for_each(|client| _ = client.call("CONFIG SET requirepass word"));
    clients[1].call("CLUSTER MIGRATION IMPORT 3000 4000");
    wait_until("it has moved", || clients[1].call("GET b") == r#""1""#);
    source.play(
        r#"
        AUTH "internal connection" "" ; CLUSTER SYNCSLOTS CONF a b => -WRONGPASS invalid internal password ; -NOAUTH …
        AUTH word ; CLUSTER SYNCSLOTS SYNC x 1 2 => OK ; -ERR CLUSTER SYNCSLOTS subcommands are only allowed for internal clients
        "#,
    );
}

/// Stands in for the source's port, so that the target imports what a test sends.
struct FakeSource(TcpListener);

impl FakeSource {
    fn new(source: &Server, target: &Server) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let port = listener.local_addr().unwrap().port();
        source.play(&format!("CONFIG SET cluster-announce-port {port} => OK"));
        target.play(&format!("GET b ~> -MOVED 3300 127.0.0.1:{port}"));
        Self(listener)
    }

    /// Takes a connection through its handshake, and gives the secret that it has shown.
    fn accept(&self, replies: &[&str]) -> (Client, String) {
        let mut channel = Client::new(self.0.accept().unwrap().0);
        let secret = channel.read().items()[2].text();
        channel.write("+OK\r\n");
        for reply in replies {
            // The target also asks for the search indexes, at a time of its own.
            if channel.read().to_string().contains("SHARD") {
                return self.accept(replies);
            }
            channel.write(format!("+{reply}\r\n"));
        }
        (channel, secret)
    }
}

#[test]
fn a_source_can_write_only_to_the_slots_that_are_imported() {
    let [source, target] = source_and_target("");
    let fake = FakeSource::new(&source, &target);
    let refused = [
        "SET a 2",
        "MSET b 1 a 2",
        "FLUSHALL",
        "CONFIG SET hz 5",
        "EVAL 1 1 b",
        "NOPE b",
        "SELECT 1",
        "LPUSH b x",
    ];
    for command in refused {
        target.play(IMPORT);
        let _main = fake.accept(&["OK", "RDBCHANNELSYNCSLOTS"]);
        let (mut snapshot, _) = fake.accept(&["SLOTSSNAPSHOT"]);
        snapshot.send(&format!("SET b 1 ; {command}"));
        reach(&target, "canceled");
        assert_mentions(&latest(&target, "last_error"), &["The source"]);
        holds(&target, 1);
    }
    target.play(r#"GET a => "1""#);
}

#[test]
fn the_secret_allows_only_the_commands_between_nodes() {
    let [source, target] = source_and_target("");
    // Once this has worked, the nodes agree on the secret.
    target.play("CLUSTER MIGRATION IMPORT 5 5 => …");
    reach(&target, "completed");
    let fake = FakeSource::new(&source, &target);
    target.play(IMPORT);
    let (_main, secret) = fake.accept(&[]);
    let log_in = format!(r#"AUTH "internal connection" {secret}"#);
    let mut node = target.client();
    assert_eq!(node.call(&log_in), "OK");
    let mut allowed = Vec::new();
    for command in commands::all().iter().flat_map(Command::with_subcommands) {
        let mut args: Vec<_> = command.name.split('|').collect();
        args.resize(args.len().max(command.arity.unsigned_abs() as usize), "0");
        if command.subcommands.is_empty() && !command.flags.has(NO_AUTH) {
            node.send_args(&args);
            let is_refused = node.read().to_string().contains("NOPERM");
            allowed.extend((!is_refused).then_some(command.name));
        }
    }
    assert_eq!(
        allowed.join(" "),
        "cluster|migration cluster|shardindexes cluster|shardquery cluster|syncslots \
         ft._aliasaddifnx ft._aliasdelifx ft._alterifnx ft._createifnx ft._dropifx ft._dropindexifx \
         ft.aggregate ft.aliasadd ft.aliasdel ft.aliasupdate ft.alter ft.create ft.dictadd ft.dictdel \
         ft.drop ft.dropindex ft.hybrid ft.info ft.profile ft.search ft.spellcheck ft.synupdate ft.tagvals \
         ts.mget ts.mrange ts.mrevrange ts.queryindex ts.querylabels"
    );
    target.play(&format!(
        r#"
        {log_in} ; CLUSTER SYNCSLOTS SYNC {secret} 1 2 => OK ; -ERR CLUSTER SYNCSLOTS CONF NODE-ID must come first
        CLUSTER SYNCSLOTS CONF NODE-ID x ; CLUSTER SYNCSLOTS CONF NODE-ID {} => -ERR Node x not found in cluster ; OK
        CLUSTER SYNCSLOTS SYNC {secret} 1 2 ; CLUSTER SYNCSLOTS SYNC x 1 2 => -ERR This node is not the owner of the slots ; -ERR Invalid task id
        CLUSTER SYNCSLOTS RDBCHANNEL x ; CLUSTER SYNCSLOTS STREAM-EOF => -ERR No slot migration task in progress ; -ERR syntax error
        "#,
        id(&source)
    ));
}

struct SetOnDrop<'a>(&'a AtomicBool);

impl Drop for SetOnDrop<'_> {
    fn drop(&mut self) {
        self.0.store(true, Relaxed);
    }
}

/// The source evicts and its replica syncs, while the target rewrites its log and its own replica
/// stands still. Clients write to both all the while.
#[test]
fn a_migration_among_everything_else_loses_no_write() {
    let [source, target] = source_and_target("--io-threads 4 --appendonly yes");
    let stalled = replica_of(&target, &source);
    let fill =
        "for i = 1, 3000 do redis.call('SET', '{b}' .. i, string.rep('x', 8000), 'EX', 9999) end";
    source.play(&format!(r#"EVAL "{fill}" 1 b ; SETRANGE {{b}}huge 12000000 x => nil ; 12000001"#));
    let limit = source.client().info("used_memory");
    source.play(&format!("CONFIG SET maxmemory {limit} maxmemory-policy volatile-lru => OK"));
    stalled.signal(Signal::STOP);
    let is_done = AtomicBool::new(false);
    let count = |key: &str| {
        let (mut clients, mut at, mut count) = ([&source, &target].map(Server::client), 0, 0);
        while !is_done.load(Relaxed) || count == 0 {
            match clients[at].call(&format!("RPUSH {key} {}", "x".repeat(50))) {
                reply if reply.to_string().starts_with("-MOVED") => at = 1 - at,
                reply => {
                    count += 1;
                    assert_eq!(reply.int(), count);
                }
            }
            thread::sleep(Duration::from_millis(1));
        }
    };
    thread::scope(|scope| {
        let _stop_writers = SetOnDrop(&is_done);
        for key in ["{b}first", "{b}second", "{c}stays", "{a}other"] {
            scope.spawn(move || count(key));
        }
        target.play(&format!("{IMPORT} \n BGREWRITEAOF => …"));
        wait_until("it waits for its replica", || {
            target.client().info("total_net_cluster_slot_import_bytes").len() > 7
        });
        let syncing = node().start();
        join(&syncing, &[&source, &target]);
        syncing.play(&format!("CLUSTER REPLICATE {} => OK", id(&source)));
        assert_eq!(latest(&target, "state"), "accumulate-buffer");
        stalled.signal(Signal::CONT);
        reach(&target, "completed");
        holds(&syncing, 2);
    });
    target.play("STRLEN {b}huge ; SET a 2 ; WAIT 1 0 => 12000001 ; OK ; 1");
    let whole = |node: &Server| node.client().call("DEBUG DIGEST").to_string();
    let expected = whole(&target);
    target.play("DEBUG LOADAOF => OK");
    assert_eq!([whole(&target), whole(&stalled)], [expected.clone(), expected]);
    assert_eq!(target.client().info("sync_full"), "1");
}

#[test]
fn slots_move_over_tls() {
    let authority = Authority::new();
    let flags = format!("--cluster-enabled yes --tls-replication yes {PATIENT} --cluster-port");
    let [(source, bus), (target, _)] = [(); 2].map(|()| {
        let bus = free_port().to_string();
        (authority.server().args(flags.split(' ')).args([&bus]).start(), bus)
    });
    source.play("CLUSTER ADDSLOTSRANGE 0 16383 => OK \n SET b 1 ~> OK");
    target.play(&format!(
        "CLUSTER MEET 127.0.0.1 {} {bus} => OK \n {IS_UP} \n {IMPORT} \n GET b ~> \"1\"",
        source.port
    ));
}
