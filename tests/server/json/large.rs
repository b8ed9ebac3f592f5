//! Large documents: what they cost other clients, in a read, a save and a free.

use super::call;
use crate::support::{Client, Server, reader_messages, wait_until};

const ITEMS: usize = 20_000;

/// About 3 MB, with each kind of large value.
pub fn document() -> String {
    let join = |item: fn(usize) -> String| (0..ITEMS).map(item).collect::<Vec<_>>().join(",");
    let items = join(|id| format!(r#"{{"id":{id},"note":"{id:080}"}}"#));
    let (map, text) = (join(|id| format!(r#""key{id}":{id}.5"#)), "é\\n".repeat(100_000));
    let long = "n".repeat(40_000);
    format!(r#"{{"items":[{items}],"map":{{{map}}},"text":"{text}","{long}":1,"end":true}}"#)
}

fn filled(server: &Server) -> Client {
    let mut client = server.client();
    assert_eq!(call(&mut client, &["JSON.SET", "k", "$", &document()]), "OK");
    client
}

fn number(client: &mut Client, field: &str) -> usize {
    client.info(field).parse().unwrap()
}

#[test]
fn a_large_read_leaves_the_executor_and_a_small_one_does_not() {
    let server = Server::builder().start();
    let client = &mut filled(&server);
    assert!(client.call("MEMORY USAGE k").int() < document().len() as i64);
    let before = reader_messages(client);
    client.send("JSON.GET k $.map.key19999 ; JSON.GET k items[-1].id ; JSON.OBJLEN k map");
    assert_eq!([(); 3].map(|()| client.read().text()), ["[19999.5]", "19999", "20000"]);
    assert_eq!(reader_messages(client), before);
    for read in [
        "JSON.GET k",
        "JSON.GET k INDENT __ NEWLINE / items",
        "JSON.GET k $..id",
        "JSON.GET k $.items[?@.id==5] $.end",
        "JSON.MGET k missing k text",
        "JSON.RESP k",
        "JSON.OBJKEYS k map",
        r#"JSON.ARRINDEX k items '{"id":1,"note":2}'"#,
    ] {
        let before = reader_messages(client);
        client.send(&format!("MULTI ; {read} ; EXEC"));
        let in_line = [(); 3].map(|()| client.read())[2].clone().items().remove(0);
        assert!(client.call(read) == in_line && !in_line.to_string().starts_with("-ERR"), "{read}");
        wait_until(read, || reader_messages(client) != before);
    }
}

#[test]
fn a_read_gives_the_document_of_its_instant_however_slowly_it_is_taken() {
    let server = Server::builder().start();
    let (mut writer, mut reader) = (filled(&server), server.client());
    let copies = 8;
    reader.send_args(&["JSON.GET", "k", &format!("$[{}]", vec!["'items'"; copies].join(","))]);
    reader.wait_for_output();
    assert_eq!(writer.call("JSON.SET k $.items[-1].id null"), "OK");
    assert_eq!(writer.call("JSON.DEL k $.items"), "1");
    assert_eq!(reader.read().text().matches(r#""id":19999,"#).count(), copies);
}

const WRITES: [&str; 7] = [
    "JSON.NUMINCRBY k $.items[777].id 1",
    "JSON.SET k $.map.key5000 null",
    "JSON.SET k $.map.new 1",
    "JSON.DEL k $.map.key17",
    "JSON.ARRINSERT k $.items 9000 1",
    "JSON.ARRPOP k $.items 0",
    "JSON.MSET k $.items[15000] 1",
];

#[test]
fn a_change_during_a_save_copies_about_what_it_changes() {
    let server =
        Server::builder().args(["--save", "", "--rdb-key-save-delay", "1000000000"]).start();
    let client = &mut filled(&server);
    // The disk stalls at the first key, which is in database 0.
    client.send("MOVE k 1 ; DEBUG POPULATE 10000 ; SELECT 1 ; COPY k warm");
    (0..4).for_each(|_| _ = client.read());
    WRITES.iter().for_each(|write| _ = client.call(&write.replace(" k ", " warm ")));
    client.call("BGSAVE");
    let held = |client: &mut Client| {
        let info = client.call("INFO memory").text();
        let field = |name| info.lines().find_map(|it| it.strip_prefix(name)?.parse::<usize>().ok());
        field("used_memory:").unwrap() - field("mem_not_counted_for_evict:").unwrap()
    };
    let before = held(client);
    for write in WRITES {
        assert!(!client.call(write).to_string().starts_with('-'), "{write}");
    }
    let copied = held(client).saturating_sub(before);
    assert!(copied < document().len() / 3, "{copied}");
    assert_eq!(client.info("rdb_bgsave_in_progress"), "1");
}

#[test]
fn a_save_holds_the_document_of_its_instant() {
    for (compression, write) in [
        ("yes", WRITES.join(" ; ")),
        ("no", WRITES.join(" ; ") + " ; JSON.STRAPPEND k text '\"x\"' ; JSON.CLEAR k"),
        ("no", "JSON.ARRPOP k items ; JSON.SET k $ 1".into()),
    ] {
        let mut server = Server::builder().args(["--rdbcompression", compression]).start();
        let client = &mut filled(&server);
        client.send(&format!("BGSAVE ; {write}"));
        (0..=write.split(" ; ").count()).for_each(|_| _ = client.read());
        client.wait_for_info("rdb_bgsave_in_progress", 0);
        server.restart();
        assert!(server.client().call("JSON.GET k").text() == document(), "{write}");
    }
}

#[test]
fn a_large_part_is_freed_on_another_thread() {
    let server = Server::builder().start();
    let client = &mut server.client();
    let (element, mut freed) = (format!("\"{}\"", "x".repeat(5000)), 0);
    let drops = [
        "DEL k $.a",
        "SET k $.a 1",
        "CLEAR k",
        "ARRTRIM k a 0 0",
        "MERGE k $ 1",
        "SET k $ 1",
        "DEL k",
    ];
    for write in drops {
        call(client, &["JSON.SET", "k", "$", r#"{"a":[[]],"b":1}"#]);
        call(client, &["JSON.SET", "k", "$.a", &format!("[{}0]", "0,".repeat(9000))]);
        assert_eq!(call(client, &["JSON.SET", "k", "$.a[*]", &element]), "OK");
        client.call(&format!("JSON.{write}"));
        wait_until(write, || number(client, "lazyfreed_objects") > freed);
        freed = number(client, "lazyfreed_objects");
    }
}

#[test]
fn defragmentation_and_copies_change_no_document() {
    let flags = "--active-defrag-ignore-bytes 1 --active-defrag-threshold-lower 0 --active-defrag-cycle-min 75";
    let server = Server::builder().args(flags.split(' ')).start();
    let client = &mut filled(&server);
    client.call("CONFIG SET activedefrag yes");
    wait_until("a pass is over", || {
        number(client, "active_defrag_hits") > 100 && client.info("active_defrag_running") == "0"
    });
    assert_eq!(client.call("COPY k twin"), "1");
    WRITES.iter().for_each(|write| _ = client.call(write));
    assert!(client.call("JSON.GET twin").text() == document());
}
