//! Filters and sketches. tests/interop compares their every reply with RedisBloom's.

use std::fs;

use crate::support::{Client, Server, Value, check, check_with};

/// One key of each type, small ones and ones of many pages.
const CREATE: &str = "BF.RESERVE bloom 0.01 20 ; BF.RESERVE large-bloom 0.001 300000 ; \
    CF.RESERVE cuckoo 16 EXPANSION 2 ; CF.RESERVE large-cuckoo 400000 BUCKETSIZE 3 ; \
    CMS.INITBYDIM counts 50 3 ; CMS.INITBYDIM large-counts 40000 3 ; \
    TOPK.RESERVE top 5 ; TOPK.RESERVE large-top 20 20000 3 0.9 ; TDIGEST.CREATE digest COMPRESSION 10";

fn send_all(client: &mut Client, commands: &str) {
    client.send(commands);
    for command in commands.split(" ; ") {
        let reply = client.read();
        assert!(!matches!(reply, Value::Error(_)), "{command}: {reply}");
    }
}

fn write_to_all(client: &mut Client, numbers: std::ops::Range<usize>) {
    for number in numbers {
        let (item, value) = (number * number % 37, number * 7919 % 1000);
        for size in ["", "large-"] {
            let commands = format!(
                "BF.ADD {size}bloom {number} ; CF.INSERT {size}cuckoo ITEMS {number} x{number} ; \
                 CF.DEL {size}cuckoo x{number} ; CMS.INCRBY {size}counts {item} 3 ; \
                 TOPK.ADD {size}top {item} {number} ; TOPK.INCRBY {size}top {value} 4 ; \
                 TDIGEST.ADD digest {value}.{number}"
            );
            send_all(client, &commands);
        }
        if number % 17 == 0 {
            send_all(client, "TDIGEST.CDF digest 500 ; TDIGEST.ADD digest 1 2");
        }
    }
}

fn replica_of(master: &Server, flags: &[&str]) -> Server {
    let address = ["--replicaof", "127.0.0.1", &master.port.to_string()];
    let replica = Server::builder().args(address).args(flags).start();
    replica.client().wait_for_info("master_link_status", "up");
    replica
}

fn assert_follows(master: &mut Client, replica: &Server) {
    let (offset, mut replica) = (master.info("master_repl_offset"), replica.client());
    crate::support::wait_until("the replica has caught up", || {
        replica.info("master_repl_offset").parse::<u64>().unwrap() >= offset.parse().unwrap()
    });
    assert_eq!(replica.call("DEBUG DIGEST"), master.call("DEBUG DIGEST"));
}

#[test]
fn the_examples_of_the_manual_run() {
    let page = include_str!("../../docs/probabilistic.md");
    let examples: String = page.split("```").skip(1).step_by(2).collect();
    assert!(examples.lines().count() > 15);
    check(&examples);
}

#[test]
fn bloom_filters() {
    check(
        r#"
        BF.RESERVE f 0.01 2 NONSCALING ; BF.RESERVE f 0.01 2 => OK ; -ERR item exists
        BF.MADD f a b a c d        => [1, 1, 0, -ERR non scaling filter is full]
        BF.INFO f                  => [Capacity, 2, Size, 104, Number of filters, 1, Number of items inserted, 2, Expansion rate, nil]
        BF.INSERT g CAPACITY 1 EXPANSION 3 ITEMS a b ; BF.INFO g CAPACITY => [1, 1] ; [4]
        BF.INSERT h NOCREATE CAPACITY 5 ITEMS a => -ERR not found
        BF.INSERT g NOCREATE ERROR 0.1 ITEMS c  => -ERR NOCREATE cannot be used with CAPACITY or ERROR
        BF.ADD f ; BF.INSERT f NOCREATE ITEMS   => -ERR wrong number of arguments for 'bf.add' command ; -ERR wrong number…
        SET s v ; BF.EXISTS s a ; BF.ADD s a    => OK ; 0 ; -WRONGTYPE…
        TYPE f ; COPY g copy ; BF.ADD copy z ; BF.EXISTS g z => MBbloom-- ; 1 ; 1 ; 0
        EVAL "return redis.call('BF.MEXISTS', KEYS[1], 'a', 'z')" 1 g => [1, 0]
        HELLO 3 ; BF.MEXISTS f a c ; BF.INFO f ITEMS => … ; [#t, #f] ; {Number of items inserted: 2}
    "#,
    );
}

#[test]
fn cuckoo_filters() {
    check(
        r#"
        CF.RESERVE f 2 BUCKETSIZE 1 EXPANSION 0 => OK
        CF.INSERT f ITEMS 1 1 1 ; CF.ADD f 1    => [1, 1, -1] ; -Filter is full
        CF.DEL f 1 ; CF.COUNT f 1 ; CF.ADDNX f 1 => 1 ; 1 ; 0
        SET s v ; CF.COUNT s a ; CF.DEL s a     => OK ; -WRONGTYPE… ; -Not found
        HELLO 3 ; CF.INSERT f ITEMS 1 1 ; CF.INSERTNX f ITEMS 1 => … ; [#t, -1] ; [0]
    "#,
    );
}

#[test]
fn sketches() {
    check(
        r#"
        CMS.INITBYDIM c 10 2 ; CMS.INCRBY c a 4294967290 a 9 => OK ; [4294967290, -CMS: INCRBY overflow]
        CMS.MERGE c 2 c c ; CMS.QUERY c a       => -CMS: MERGE overflow ; [4294967295]
        TOPK.RESERVE t 1 8 2 1 ; TOPK.ADD t "" "a\x00b" "a\x00b" => OK ; [nil, "", nil]
        TOPK.INCRBY t c 1 d x e 1 ; PING        => [nil, -TopK: increment must be…100,000] ; PONG
        TDIGEST.CREATE d ; TDIGEST.ADD d 5      => OK ; OK
        TDIGEST.CDF d 4 5 6 ; TDIGEST.RANK d 5  => ["0", "0.5", "1"] ; [0]
        DEBUG RELOAD ; TOPK.LIST t ; TDIGEST.QUANTILE d 0.5 => OK ; ["a\x00b"] ; ["5"]
    "#,
    );
}

#[test]
fn settings_shape_the_filters_that_are_created_without_options() {
    check(
        r#"
        CONFIG SET bf-error-rate 0.5 bf-initial-size 7 bf-expansion-factor 0 => OK
        CONFIG GET bf-error-rate ; CONFIG SET bf-error-rate 1 => ["bf-error-rate", "0.25"] ; -ERR…between 0 and 1…
        BF.ADD b x ; BF.DEBUG b ; BF.INFO b EXPANSION => 1 ; […capacity:7 size:1 ratio:0.25"] ; [nil]
        BF.RESERVE r 0.1 9 EXPANSION 5 ; BF.INFO r EXPANSION => OK ; [5]
        CONFIG SET cf-initial-size 3 => -ERR…twice cf-bucket-size…
        CONFIG SET cf-initial-size 4 cf-bucket-size 1 cf-max-iterations 9 cf-expansion-factor 3 cf-max-expansions 2 => OK
        CF.INSERT c ITEMS x x x ; CF.ADD c y => [1, 1, 1] ; -Maximum expansions reached
        CF.DEBUG c => "bktsize:1 buckets:4 items:3 deletes:0 filters:2 max_iterations:9 expansion:4"
    "#,
    );
}

#[test]
fn sizes_past_a_limit_are_refused_at_once() {
    check(
        r#"
        BF.RESERVE k 0.001 9223372036854775807 => -ERR Insufficient memory to create filter: …the limit is 4294967295
        BF.RESERVE k 5e-324 1                  => -ERR (0 < error rate range < 1)
        CF.RESERVE k 9223372036854775807 BUCKETSIZE 1 => -ERR Insufficient memory to create filter…
        CMS.INITBYDIM k 268435457 1            => -CMS: Insufficient memory to create the key: …the limit is 1073741824
        CMS.INITBYDIM k 1 65537                => -CMS: invalid depth
        CMS.INITBYPROB k 1e-300 1e-300         => -CMS: Insufficient memory…
        TOPK.RESERVE k 100001                  => -TopK: invalid k: the limit is 100000
        TOPK.RESERVE k 1 9223372036854775807 9 1 => -ERR Insufficient memory to create topk…
        TDIGEST.CREATE k COMPRESSION 100001    => -ERR T-Digest: compression parameter needs to be at most 100000
        CONFIG SET maxmemory 50mb ; BF.RESERVE k 0.01 50000000 => OK ; -ERR Insufficient…the limit is 52428800
        CF.INSERT k CAPACITY 60000000 ITEMS a ; DBSIZE => -ERR Insufficient memory… ; 0
    "#,
    );
}

#[test]
fn a_transaction_that_fills_reserved_filters_stops_at_twice_maxmemory() {
    let server = Server::builder().args(["--maxmemory", "20mb"]).start();
    let (mut client, mut transaction) = (server.client(), String::from("MULTI"));
    for key in 0..8 {
        send_all(&mut client, &format!("BF.RESERVE {key} 0.01 10000000"));
        transaction.extend((0..300).map(|item| format!(" ; BF.ADD {key} {item}")));
    }
    send_all(&mut client, &transaction);
    let replies = client.call("EXEC").items();
    assert!(replies[0] == "1" && replies[2399].to_string().starts_with("-OOM"));
    assert!(client.info("used_memory").parse::<usize>().unwrap() < 41 << 20);
}

#[test]
fn merges_past_their_limit_are_refused() {
    let server = Server::builder().start();
    let mut client = server.client();
    let numbers: Vec<_> = (0..3000).map(|number| number.to_string()).collect();
    let (values, pairs) = (numbers.join(" "), numbers.join(" 1 "));
    send_all(&mut client, &format!("CMS.INITBYDIM c 300000 1 ; CMS.INCRBY c {pairs} 1"));
    send_all(&mut client, &format!("TDIGEST.CREATE d COMPRESSION 1000 ; TDIGEST.ADD d {values}"));
    server.play(&format!(
        "CMS.MERGE c 1000{} => -CMS: too many counters to merge at once…
         TDIGEST.MERGE d 2000{} => -ERR T-Digest: over 4194304 centroids to merge at once",
        " c".repeat(1000),
        " d".repeat(2000)
    ));
}

#[test]
fn a_huge_filter_takes_memory_and_disk_only_where_it_is_written() {
    let mut server = Server::builder().start();
    server.play(
        "BF.RESERVE f 0.001 100000000 ; BF.ADD f a ; COPY f g ; BF.ADD g b => OK ; 1 ; 1 ; 1",
    );
    let mut client = server.client();
    assert!(client.call("BF.INFO f SIZE").items()[0].int() > 190_000_000);
    assert!(client.call("MEMORY USAGE f").int() < 1_000_000);
    send_all(&mut client, "UNLINK f ; SAVE");
    assert!(fs::metadata(server.dir().join("dump.rdb")).unwrap().len() < 4_000_000);
    server.restart();
    server.play("BF.MEXISTS g a b c => [1, 1, 0]");
    assert!(server.client().call("MEMORY USAGE g").int() < 1_000_000);
}

#[test]
fn a_filter_moves_in_chunks_and_its_header_replaces_one() {
    let server = Server::builder().start();
    let mut client = server.client();
    send_all(&mut client, "BF.RESERVE BF 0.001 9000000 ; CF.RESERVE CF 16 EXPANSION 2");
    for family in ["BF", "CF"] {
        (0..50)
            .for_each(|number| send_all(&mut client, &format!("{family}.ADD {family} {number}")));
        send_all(&mut client, &format!("DEL copy ; {family}.ADD copy old"));
        let (mut iterator, mut chunks) = (0, 0);
        while let [next, Value::Bulk(chunk)] =
            &client.call(&format!("{family}.SCANDUMP {family} {iterator}")).items()[..]
            && next.int() != 0
        {
            (iterator, chunks) = (next.int(), chunks + 1);
            let name = format!("{family}.LOADCHUNK");
            client.send_args(&[name.as_bytes(), b"copy", next.text().as_bytes(), chunk]);
            assert_eq!(client.read(), "OK");
        }
        let digests = client.call(&format!("DEBUG DIGEST-VALUE {family} copy")).items();
        assert!(chunks > 2 && digests[0] == digests[1], "{family}");
    }
    server.play(
        r#"
        BF.LOADCHUNK BF 1 junk ; CF.LOADCHUNK CF 1 junk => -ERR received bad data ; -Invalid header
        BF.LOADCHUNK BF 9223372036854775807 x ; CF.LOADCHUNK CF -9223372036854775808 x => -ERR invalid offset… ; -Couldn't load chunk!
        BF.EXISTS BF 7 ; CF.EXISTS CF 7 => 1 ; 1
    "#,
    );
}

#[test]
fn replicas_equal_their_master_whatever_their_settings_and_reads() {
    let master = Server::builder().args(["--repl-diskless-sync-delay", "0"]).start();
    let early = replica_of(&master, &["--bf-initial-size", "5", "--cf-max-expansions", "1"]);
    let mut client = master.client();
    send_all(&mut client, CREATE);
    write_to_all(&mut client, 0..60);
    // It gets the digest compressed, while the others still have a buffer.
    let late = replica_of(&master, &["--cf-bucket-size", "7"]);
    write_to_all(&mut client, 60..80);
    send_all(&mut early.client(), "TDIGEST.QUANTILE digest 0.5");
    write_to_all(&mut client, 80..120);
    send_all(
        &mut client,
        "BF.MADD new a b ; CF.ADDNX newer a ; TDIGEST.MERGE sum 2 digest digest ; \
         CMS.MERGE large-counts 1 large-counts WEIGHTS 2 ; CF.COMPACT cuckoo",
    );
    master.play(
        "CONFIG SET maxmemory 40mb ; CF.RESERVE c 2048 BUCKETSIZE 1 EXPANSION 32768 => OK ; OK
         CF.INSERT c ITEMS a a a b => [1, 1, -1, -1]
         BF.INSERT b CAPACITY 1 EXPANSION 100000000 ITEMS a b c => [1, -ERR Insufficient memory to expand…]",
    );
    assert_follows(&mut client, &early);
    assert_follows(&mut client, &late);
}

#[test]
fn the_log_rebuilds_them_in_either_form() {
    for preamble in ["yes", "no"] {
        let flags = ["--appendonly", "yes", "--aof-use-rdb-preamble", preamble];
        let mut server = Server::builder().args(flags).start();
        let mut client = server.client();
        send_all(&mut client, CREATE);
        write_to_all(&mut client, 0..40);
        send_all(&mut client, "CF.RESERVE empty 8 ; EXPIRE large-top 100000 ; BGREWRITEAOF");
        write_to_all(&mut client, 40..80);
        client.wait_for_info("aof_rewrite_in_progress", 0);
        assert_eq!(client.info("aof_last_bgrewrite_status"), "ok");
        let digest = client.call("DEBUG DIGEST");
        server.restart();
        assert_eq!(server.client().call("DEBUG DIGEST"), digest);
    }
}

#[test]
fn an_estimate_is_no_change_to_clients() {
    check(
        r#"
        TDIGEST.CREATE d ; TDIGEST.ADD d 1 2 3 ; WATCH d => OK ; OK ; OK
        @b CLIENT PAUSE 100000 WRITE ; TDIGEST.CDF d 2   => OK ; ["0.5"]
        @b TDIGEST.INFO d ; CLIENT UNPAUSE               => […Unmerged nodes, 3…] ; OK
        @b EVAL_RO "return redis.call('TDIGEST.RANK', KEYS[1], 3)" 1 d => [2]
        MULTI ; TDIGEST.INFO d ; EXEC                    => OK ; QUEUED ; [[…Unmerged nodes, 0…]]
    "#,
    );
}

#[test]
fn only_generic_events_are_published_and_each_type_has_its_category() {
    check_with(
        &["--notify-keyspace-events", "EAn"],
        r#"
        @events PSUBSCRIBE __keyevent* => […]
        BF.ADD f a ; BF.ADD f b ; DEL f => 1 ; 1 ; 1
        @events => […:new", "f"] ; […:del", "f"]
        ACL SETUSER u on nopass ~* +@bloom +@topk -@write ; AUTH u x => OK ; OK
        BF.EXISTS f a ; BF.ADD f a ; CF.EXISTS f a ; TOPK.INFO f => 0 ; -NOPERM… ; -NOPERM… ; -TopK: key does not exist
    "#,
    );
}

#[test]
fn the_stored_forms_of_a_release_open_and_give_the_same_answers() {
    for dump in [
        &include_bytes!("../fixtures/probabilistic/dump.rdb")[..],
        include_bytes!("../fixtures/probabilistic/redisbloom-2.8.rdb"),
    ] {
        Server::builder().data("dump.rdb", dump).start().play(
            r#"
            BF.MEXISTS bloom a e z ; BF.INFO bloom FILTERS => [1, 1, 0] ; [2]
            BF.MEXISTS large a z ; BF.INFO large SIZE      => [1, 0] ; [275792]
            CF.COUNT cuckoo a ; CF.MEXISTS cuckoo b z      => 7 ; [1, 0]
            CMS.QUERY counts a b z ; CMS.INFO counts       => [5, 70000, 0] ; [width, 20, depth, 3, count, 70005]
            TOPK.LIST top WITHCOUNT                        => ["a", 9, "b", 4]
            TDIGEST.QUANTILE digest 0 0.5 1                => ["-1.5", "3", "100"]
            TDIGEST.BYRANK lone 0 1 ; TDIGEST.CDF lone 7   => ["7", "inf"] ; ["0.5"]
        "#,
        );
    }
}
