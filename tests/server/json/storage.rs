//! Documents in files, payloads and the stream to replicas.

use crc_fast::{CrcAlgorithm, checksum};

use super::{call, large};
use crate::support::{Server, wait_until};

#[test]
fn a_released_file_opens_whole() {
    let file = include_bytes!("../../fixtures/json/dump.rdb");
    Server::builder().data("dump.rdb", file).start().play(
        r#"
        DBSIZE ; JSON.GET number ; PEXPIRETIME number => 3 ; "42" ; 8000000000000
        JSON.GET small => "{\"a\":[1,-2.5,1e21,18446744073709551615,null,true],\"\xc3\xa9\\n\":{}}"
        JSON.ARRLEN large ; JSON.GET large $[-1].id   => 3000 ; "[2999]"
    "#,
    );
}

#[test]
fn the_encodings_of_other_versions_are_read() {
    let server = Server::builder().start();
    let client = &mut server.client();
    let mut restore = |version: u8, fields: &[u8]| {
        let mut payload =
            [b"\x07\x81E\xe2R8\xdf\x91,", &[version][..], fields, b"\0\x09\0"].concat();
        payload.extend(checksum(CrcAlgorithm::Crc64Redis, &payload).to_le_bytes());
        client.send_args(&[&b"RESTORE"[..], b"k", b"0", &payload, b"REPLACE"]);
        let reply = client.read();
        if reply == "OK" { client.call("JSON.GET k").text() } else { reply.to_string() }
    };
    let tree = b"\x02\x20\x02\x01\x02\x40\x80\x05\x01a\x02\x40\x40\x02\x05\
        \x02\x01\x02\x02\x05\x01x\x02\x08\x02\x07\x02\x10\x05\x011\x02\x04\x04\0\0\0\0\0\0\xf8\x3f";
    assert_eq!(restore(0, tree), r#"{"a":[null,"x",7,true,1.5]}"#);
    assert_eq!(restore(2, b"\x05\x03[1]\x02\x00"), "[1]");
    assert_eq!(restore(2, b"\x05\x03[2]\x02\x01\x05\x01i\x05\x01j"), "[2]");
    let string =
        |bytes: &[u8]| [&[5, 0x40 | (bytes.len() >> 8) as u8, bytes.len() as u8], bytes].concat();
    for (cbor, text) in [
        // The examples of RFC 8949, appendix A.
        (&b"\xa2\x61a\x01\x61b\x82\x02\x03"[..], r#"{"a":1,"b":[2,3]}"#),
        (b"\x85\xf4\xf5\xf6\x39\x03\xe7\x62\"\\", r#"[false,true,null,-1000,"\"\\"]"#),
        (b"\x83\xf9\x7b\xff\xf9\x00\x01\xf9\xc4\x00", "[65504.0,5.960464477539063e-8,-4.0]"),
        (b"\x82\xfa\x47\xc3\x50\x00\xfb\x3f\xf1\x99\x99\x99\x99\x99\x9a", "[100000.0,1.1]"),
        (b"\x1b\xff\xff\xff\xff\xff\xff\xff\xff", "18446744073709551615"),
        // Typed arrays.
        (b"\x82\xd8\x40\x42\x01\xff\xd8\x48\x42\x01\xff", "[[1,255],[1,-1]]"),
        (b"\x82\xd8\x45\x42\x00\x80\xd8\x4e\x44\xfe\xff\xff\xff", "[[32768],[-2]]"),
        (b"\x82\xd8\x54\x42\x66\x2e\xda\0\x01\0\0\x42\x49\x40", "[[0.1],[3.14]]"),
        (b"\x82\xd8\x55\x44\xcd\xcc\xcc\x3d\xd8\x56\x48\0\0\0\0\0\0\xf8\x3f", "[[0.1],[1.5]]"),
        (b"\xd8\x55\x43\0\0\0", "-ERR Bad data format"),
        (b"\xf9\x7e\x00", "-ERR Bad data format"),
        (b"\x9b\xff\xff\xff\xff\xff\xff\xff\xff", "-ERR Bad data format"),
        (&[0x81; 9999], "-ERR Bad data format"),
    ] {
        assert_eq!(restore(4, &string(cbor)), text);
    }
    let deep = b"\x02\x40\x40\x02\x01".repeat(9999);
    for (version, fields) in
        [(0, &deep[..]), (0, &tree[..20]), (3, b"\x05\x02[1"), (5, b"\x05\x011")]
    {
        assert_eq!(restore(version, fields), "-ERR Bad data format");
    }
}

const WRITES: &str = r#"
    JSON.SET a $ '{"n":1,"list":[1,2,3],"s":"x"}' ; JSON.NUMINCRBY a n 0.1 => OK ; "1.1"
    JSON.SET a $.v [0.123456789] FPHA FP16 ; JSON.MERGE a $ '{"s":null}'   => OK ; OK
    JSON.MSET b $ [1] a $.list[0] 7 ; JSON.DEL b $[0]                      => OK ; 1
    JSON.ARRPOP large items 5 ; JSON.DEL large $.map.key3                  => "…" ; 1
    HELLO 3 ; JSON.ARRPOP a FORMAT EXPAND $.list                           => {…} ; [3]
"#;

#[test]
fn the_log_and_a_replica_get_every_write() {
    for preamble in ["yes", "no"] {
        let flags = ["--appendonly", "yes", "--aof-use-rdb-preamble", preamble];
        let mut master =
            Server::builder().args(flags).args(["--repl-diskless-sync-delay", "0"]).start();
        let client = &mut master.client();
        call(client, &["JSON.SET", "large", "$", &large::document()]);
        // Deeper than a client's value may be.
        let nested = "[".repeat(100) + &"]".repeat(100);
        call(client, &["JSON.SET", "deep", "$", &nested]);
        call(client, &["JSON.SET", "deep", &format!("${}", "[0]".repeat(99)), &nested]);
        client.call("BGREWRITEAOF");
        wait_until("the log is rewritten", || client.info("aof_base_size").len() > 4);

        let replica = Server::builder().start();
        let follower = &mut replica.client();
        follower.call(&format!("REPLICAOF 127.0.0.1 {}", master.port));
        follower.wait_for_info("master_link_status", "up");
        master.play(WRITES);
        let digest = client.call("DEBUG DIGEST");
        wait_until("the replica has it all", || follower.call("DEBUG DIGEST") == digest);
        master.restart();
        assert_eq!(master.client().call("DEBUG DIGEST"), digest);
    }
}
