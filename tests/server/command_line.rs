//! The tools' arguments, and the names that the program answers to.

mod variables;

use std::os::unix::process::CommandExt;

use troupe_engine::REDIS_VERSION;

use crate::support::{Folder, Server, assert_mentions};

#[test]
fn every_tool_has_help_and_a_mistake_ends_with_1() {
    let folder = Folder::new();
    let help = folder.expect("help", 0, &["Usage: troupe [FILE]", "--maxmemory"]);
    for flag in ["--help", "-h"] {
        assert_eq!(folder.expect(flag, 0, &[]), help);
    }
    for (tool, option) in [("check", "--fix"), ("healthcheck", "--pid"), ("top", "--cacert")] {
        assert_mentions(&help, &[&format!("\n  {tool} ")]);
        let usage = format!("Usage: troupe {tool}");
        folder.expect(&format!("{tool} --help"), 0, &[&usage, option]);
        folder.expect(&format!("help {tool}"), 0, &[&usage, option]);
        folder.expect(&format!("{tool} -p none"), 1, &["-p"]);
    }
}

#[test]
fn the_health_check_takes_redis_clis_options() {
    let (folder, server) = (Folder::new(), Server::builder().args(["--unixsocket", "s"]).start());
    let (port, socket) = (server.port, server.dir().join("s"));
    folder.expect(&format!("healthcheck -p {port}"), 0, &["PONG"]);
    folder.expect(&format!("healthcheck -h localhost -p {port}"), 0, &["PONG"]);
    folder.expect(&format!("healthcheck -s {socket:?}"), 0, &["PONG"]);
    folder.expect(&format!("healthcheck -p {port} --pid 1"), 1, &["cannot be used with"]);
    folder.expect("healthcheck -s missing", 1, &["Cannot reach"]);
}

#[test]
fn it_acts_by_the_name_that_it_is_called_by() {
    let folder = Folder::new();
    folder.write("dump.rdb", b"REDIS0011\xff\0\0\0\0\0\0\0\0");
    folder.write("empty", b"");
    for family in ["redis", "/usr/bin/valkey"] {
        folder.write("torn.aof", b"*1\r\n$4\r\nPI");
        for (role, args, code, part) in [
            ("server", "--version", 0, &*format!("Redis server v={REDIS_VERSION} ")),
            ("server", "--port 0", 1, "Configured to not listen anywhere"),
            ("check-rdb", "dump.rdb", 0, "RDB looks OK!"),
            ("check-rdb", "empty", 1, "not an RDB file"),
            ("check-aof", "torn.aof", 1, "damaged at byte 0"),
            ("check-aof", "--fix torn.aof", 0, "AOF torn.aof is valid"),
            ("sentinel", "sentinel.conf", 1, "Can't read the settings"),
        ] {
            let output = folder.troupe(args).arg0(format!("{family}-{role}")).output().unwrap();
            let printed = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
            assert_eq!(output.status.code(), Some(code), "{role} {args}: {printed}");
            assert_mentions(&printed, &[part]);
        }
    }
}
