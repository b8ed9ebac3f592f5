//! How clients find the built-in modules, `loadmodule` lines, and files from servers with others.

use crate::support::{Folder, Server, assert_mentions, check};

/// What Redis Stack saves with no index and no dictionary, and with one dictionary.
const UNUSED: &[u8] = b"\xf7\x81\xb1\xc7m\xca\x97\xb4\xd0\x01\x02\x01\0\
    \xf7\x81\x7e\xdf\xe2\x9d\xd7\xb1\xd0\x17\x02\x01\x02\0\0";
const GLOBAL: &[u8] = b"\xf7\x81\x82\xb6\xa9\x85\xd6\xad\x68\x0d\x02\x02\x02\x01\x05\x02d\0\0";
/// A key `g` of the type `graphdata`, with a field of each kind.
const KEY: &[u8] = b"\x07\x01g\x81\x82\xb6\xa9\x85\xd6\xad\x68\x0d\
    \x01\x01\x02\x01\x03abcd\x04abcdefgh\x05\x01x\0";

fn dump(records: &[&[u8]]) -> Vec<u8> {
    [b"REDIS0011", &records.concat()[..], b"\0\x01k\x01v\xff", &[0; 8]].concat()
}

#[test]
fn clients_find_the_modules() {
    check(
        r#"
        MODULE LIST           => [["name", "ReJSON", "ver", …], ["name", "bf", …], ["name", "timeseries", …]…]
        HELLO 2               => […"modules", [["name", "ReJSON", …]…]]
        INFO modules          => "…module:name=ReJSON,ver=…module:name=bf,ver=…module:name=timeseries,ver=…"
        MODULE LOAD x.so      => -ERR Troupe does not load modules
        MODULE LOAD rejson.so => -ERR the module ReJSON is built in already
        MODULE UNLOAD bf      => -ERR Error unloading module: the module can't be unloaded, as it is built in
        MODULE UNLOAD x       => -ERR Error unloading module: no such module with that name
        "#,
    );
}

#[test]
fn records_of_modules_that_were_never_used_load() {
    Server::builder().data("dump.rdb", dump(&[UNUSED])).start().play(r#"GET k => "v""#);
}

#[test]
fn data_of_other_modules_is_refused_by_name() {
    for (record, what) in [(KEY, "a value"), (GLOBAL, "the global data")] {
        let (log, _) = Server::builder().data("dump.rdb", dump(&[record])).refusal();
        let refusal = format!("cannot hold {what} of the module type graphdata");
        assert_mentions(&log, &[&refusal, "drop-unknown-module-data"]);
    }
}

#[test]
fn data_of_other_modules_is_dropped_and_counted_on_request() {
    // The deadline, which has passed, is that of the dropped key and not of the next.
    let file = dump(&[UNUSED, GLOBAL, KEY, b"\xfc\x01\0\0\0\0\0\0\0", KEY]);
    let flags = ["--drop-unknown-module-data", "yes"];
    let server = Server::builder().args(flags).data("dump.rdb", file).start();
    server.play(r#"KEYS * ; TTL k => ["k"] ; -1"#);
    assert_mentions(&server.log(), &["type graphdata. Keys: 2, global records: 1"]);
    assert!(!server.log().contains("ft_index0"));
}

#[test]
fn a_loadmodule_line_for_a_built_in_module_is_accepted() {
    let folder = Folder::new();
    let conf = "loadmodule /usr/local/lib/redis/modules//rejson.so\nloadmodule ./RedisBloom.so\n";
    let toml = r#"loadmodule = ["/opt/librejson.so", "redistimeseries.so"]"#;
    for file in [folder.write("redis.conf", conf), folder.write("troupe.toml", toml)] {
        Server::builder().file(&file).start().play("PING => PONG");
    }
    folder.expect("--loadmodule /rejson/other.so", 1, &["'loadmodule' is refused"]);
    folder.expect("--loadmodule redisbloom.so ERROR_RATE", 1, &["module bf has no value"]);
    let printed = folder.expect("--loadmodule redistimeseries.so A_PASSWORD s3cret", 1, &["ts-a-"]);
    assert!(!printed.contains("s3cret"));
}
