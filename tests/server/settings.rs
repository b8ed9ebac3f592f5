//! Where settings come from, and what start-up says about the ones that it cannot use.

use std::path::Path;

use troupe_engine::settings::{SETTINGS, Settings};

use crate::support::{Folder, Server, assert_mentions, check, check_with};

fn start(file: &Path) -> Server {
    Server::builder().file(file).start()
}

#[test]
fn flags_override_variables_which_override_the_file_and_then_defaults() {
    let folder = Folder::new();
    let file = folder.write("redis.conf", "timeout 1000\nhz 20\nmaxclients 20\n");
    let variables = [
        "TROUPE_DEFAULT_DATABASES=5",
        "TROUPE_DEFAULT_TIMEOUT=5",
        "TROUPE_HZ=30",
        "TROUPE_MAXCLIENTS=30",
    ];
    let server = Server::builder().file(&file).env(&variables).args(["--maxclients", "40"]).start();
    server.play(
        r#"CONFIG GET databases timeout hz maxclients => ["databases", "5", "hz", "30", "maxclients", "40", "timeout", "1000"]"#,
    );
    assert_eq!(server.client().info("config_file"), file.display().to_string());
}

#[test]
fn the_last_line_wins_but_output_limits_merge_by_class() {
    let folder = Folder::new();
    let file = folder.write(
        "redis.conf",
        "list-max-listpack-size 1\nlist-max-ziplist-size 2\nclient-output-buffer-limit normal 1mb 0 0\n\
         client-output-buffer-limit pubsub 1 1 1\nclient-output-buffer-limit pubsub 2 2 2\n",
    );
    let flags = ["--client-output-buffer-limit", "replica", "3", "3", "3"];
    Server::builder().file(&file).args(flags).start().play(
        r#"
        CONFIG GET list-max-listpack-size     => […, "2"]
        CONFIG GET client-output-buffer-limit => […, "normal 1048576 0 0 slave 3 3 3 pubsub 2 2 2"]
        "#,
    );
}

#[test]
fn flags_are_read_as_redis_server_reads_them() {
    let flags = [
        "--save",
        "--hz 20",
        "--timeout=1000",
        "--bind",
        "127.0.0.1",
        "-::1",
        "--requirepass",
        "--a b",
    ];
    check_with(
        &flags,
        r#"
        AUTH "--a b"               => OK
        CONFIG GET bind hz timeout => ["bind", "127.0.0.1 -::1", "hz", "20", "timeout", "1000"]
        "#,
    );
}

#[test]
fn a_dash_reads_standard_input() {
    let piped = [
        "sh",
        "-c",
        r#"exec "$@" <<END
hz 20
timeout 1000
END"#,
        "sh",
    ];
    let server = Server::builder().through(&piped).args(["--hz", "30", "-"]).start();
    server.play(r#"CONFIG GET hz timeout => ["hz", "30", "timeout", "1000"]"#);
}

#[test]
fn includes_are_read_in_place_and_in_order() {
    let folder = Folder::new();
    folder.write("conf.d/10.conf", "hz 11\ntimeout 1001\ninclude nested.toml\n");
    folder.write("conf.d/20.conf", "hz 12\n");
    folder.write("conf.d/.hidden.conf", "nonsense\n");
    folder.write("nested.toml", "databases = 3\n");
    let text = format!(
        "dir {:?}\nhz 1\ninclude conf.d/*.conf\ninclude none/*\ntimeout 1002\n",
        folder.path("")
    );
    start(&folder.write("redis.conf", text)).play(
        r#"CONFIG GET databases hz timeout => ["databases", "3", "hz", "12", "timeout", "1002"]"#,
    );
}

#[test]
fn a_bare_save_line_adds_no_rule() {
    for (file, rules) in [("save", ""), ("save 9 9\nsave", "9 9")] {
        start(&Folder::new().write("redis.conf", file))
            .play(&format!(r#"CONFIG GET save => ["save", "{rules}"]"#));
    }
}

#[test]
fn a_file_reads_the_same_however_it_was_saved() {
    let clean = "# caf\u{e9}\nhz 20\nrequirepass \"p w\"\n";
    let utf16 = |text: &str, unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect();
    let marked = format!("\u{feff}{}", clean.replace('\n', "\r\n"));
    let variants: [Vec<u8>; 7] = [
        marked.clone().into(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(clean, u16::to_le_bytes),
        clean.replace('\n', "\r").into(),
        clean.chars().map(|letter| letter as u8).collect(),
        "\t# a comment's quote\n  HZ\t20 \n\nRequirePass\t'p w'".into(),
    ];
    for variant in variants {
        start(&Folder::new().write("redis.conf", variant)).play(
            r#"
            AUTH "p w"    => OK
            CONFIG GET hz => ["hz", "20"]
            "#,
        );
    }
}

#[test]
fn toml_takes_native_values() {
    let folder = Folder::new();
    let text = "dynamic_hz = false\nmaxclients = 1_00\nunixsocketperm = 0o750\nsave = []\n\
                client-output-buffer-limit = ['normal 1gb 0 0', 'pubsub 1 2 3']\n";
    start(&folder.write("troupe.toml", text)).play(
        r#"
        CONFIG GET dynamic-hz maxclients unixsocketperm => ["dynamic-hz", "no", "maxclients", "100", "unixsocketperm", "750"]
        CONFIG GET client-output-buffer-limit           => […, "normal 1073741824 0 0 … pubsub 1 2 3"]
        "#,
    );
}

#[test]
fn a_mistake_stops_start_up_and_says_where_it_is() {
    let cases: &[(&str, &str, &[&str])] = &[
        ("a.conf", "hz 10\nmaxclient 5\n", &["a.conf, line 2", "nearest is 'maxclients'"]),
        ("a.conf", "\r\n\r\nhz fast\r\nhz 10\r\n", &["line 3", "'hz \"fast\"'", "integer"]),
        ("a.conf", "hz 10 # often\n", &["line 1", "a comment needs a line of its own"]),
        ("a.conf", "bind 127.0.0.1 ::1 #local\n", &["a comment needs a line of its own"]),
        ("a.conf", "timeout\n", &["line 1", "wrong number of arguments"]),
        ("a.conf", "requirepass \"hunter2\n", &["line 1", "Unbalanced quotes"]),
        ("a.conf", "requirepas hunter2\n", &["nearest is 'requirepass'"]),
        ("a.conf", "include a.conf\n", &["line 1", "include itself"]),
        ("a.conf", "\ninclude gone.conf\n", &["a.conf, line 2", "gone.conf"]),
        ("a.conf", "REDIS0012\0\0", &["a.conf", "not a text file"]),
        ("a.conf", "dir nowhere\n", &["Can't enter dir 'nowhere'"]),
        ("a.conf", "logfile nowhere/log\n", &["Can't open the log file 'nowhere/log'"]),
        ("a.toml", "hz = 10\nrequirepass = hunter2\n", &["a.toml, line 2"]),
        ("a.toml", "hz = 10\n\n[server]\nport = 1\n", &["line 3", "must be a string"]),
        ("a.toml", "\ntimeuot = 1\n", &["line 2", "nearest is 'timeout'"]),
    ];
    for (name, text, parts) in cases {
        let folder = Folder::new();
        folder.write(name, text);
        assert!(!folder.expect(name, 1, parts).contains("hunter2"), "{text}");
    }
    let folder = Folder::new();
    folder.expect("gone.conf", 1, &["gone.conf", "No such file"]);
    folder.expect("--hz 1 2", 1, &["the command line", "wrong number of arguments"]);
    let output = folder.troupe("").env("TROUPE_HZ", "fast").output().unwrap();
    assert_mentions(&String::from_utf8_lossy(&output.stderr), &["the variable TROUPE_HZ"]);
}

#[test]
fn a_protection_that_would_not_work_is_refused() {
    for flag in ["--rdma-port 7443", "--loadmodule redisgears.so"] {
        Folder::new().expect(flag, 1, &["is refused, as Troupe"]);
    }
    Folder::new().expect("--rdma-port 1 --loadmodule x", 1, &["'rdma-port' is", "'loadmodule' is"]);
}

#[test]
fn a_protection_that_ends_up_off_is_accepted() {
    let folder = Folder::new();
    let text = "cluster-enabled yes\nsave 60 1\nsave \"\"\nmaxmemory 0mb\nreplicaof no one\ntls-port 0\n\
                user default on nopass sanitize-payload ~* &* +@all\n";
    let file = folder.write("redis.conf", text);
    let server = Server::builder().file(&file).args(["--cluster-enabled", "no"]).start();
    server.play(r#"CONFIG GET cluster-enabled save => ["cluster-enabled", "no", "save", ""]"#);
}

#[test]
fn what_is_not_used_is_named_in_the_log() {
    let folder = Folder::new();
    let text = "locale-collate C\njemalloc-bg-thread no\nlua-replicate-commands yes\n";
    let server = start(&folder.write("redis.conf", text));
    let names = [": locale-collate", ": jemalloc-bg-thread", ": lua-replicate-commands"];
    assert_mentions(&server.log(), &names);
}

#[test]
fn a_value_that_is_the_default_elsewhere_gets_no_warning() {
    let text =
        "disable-thp YES\nlocale-collate \"\"\noom-score-adj-values 0 200 800\nrdma-rx-size 1mb\n";
    let folder = Folder::new();
    let server = start(&folder.write("redis.conf", text));
    server.play("CONFIG SET jemalloc-bg-thread yes => OK");
    assert!(!server.log().contains("No effect"), "{}", server.log());
}

#[test]
fn an_empty_dbfilename_means_no_rdb_file() {
    let flags = ["--dbfilename", "", "--enable-protected-configs", "yes"];
    let mut server = Server::builder().args(flags).data("dump.rdb", "not read").start();
    server.play(
        r#"
        CONFIG GET dbfilename save => ["dbfilename", "", "save", ""]
        SET k v ; FLUSHALL ; SET k v => OK ; OK ; OK
        SAVE => -ERR There is no RDB file…
        BGSAVE => -ERR There is no RDB file…
        DEBUG RELOAD NOSAVE => -ERR There is no RDB file…
        CONFIG SET save "1 1" => -ERR …only while there are no save rules
        CONFIG SET save "900 1" dbfilename a.rdb => OK
        CONFIG SET dbfilename "" => -ERR …only while there are no save rules
        CONFIG SET dbfilename "" save "" repl-diskless-sync-delay 0 => OK
        "#,
    );
    let master = ["--replicaof", "127.0.0.1", &server.port.to_string()];
    let replica = Server::builder().args(flags).args(master).start();
    replica.play(r#"GET k ~> "v""#);
    replica.play("INFO replication ~> \"…master_link_status:up…\"");
    assert!(!replica.log().contains("could not be kept"));
    assert!(replica.files().iter().all(|name| !name.ends_with(".rdb")));
    server.signal(rustix::process::Signal::TERM);
    assert!(server.wait_for_exit().success());
    assert_eq!(std::fs::read(server.dir().join("dump.rdb")).unwrap(), b"not read");
}

#[test]
fn other_programs_variables_do_no_harm() {
    let folder = Folder::new();
    let variables = [
        "TROUPE_PORT=tcp://192.0.2.1:6379",
        "TROUPE_PORT_6379_TCP=tcp://192.0.2.1:6379",
        "TROUPE_PORT_6379_TCP_PORT=6379",
        "TROUPE_SERVICE_HOST=192.0.2.1",
        "TROUPE_SERVICE_PORT_REDIS=6379",
        "TROUPE_TLS_PORT=tcp://192.0.2.2:6379",
        "TROUPE_DEFAULT_PORT=udp://192.0.2.3:53",
        "TROUPE_REQUIREPASS=",
        "TROUPE_MAXCLIENT=5",
    ];
    let server =
        Server::builder().file(&folder.write("a.conf", "requirepass pw")).env(&variables).start();
    server.play("PING => -NOAUTH …");
    let log = server.log();
    let warnings: Vec<_> = log.lines().filter(|line| line.contains("TROUPE_")).collect();
    assert_eq!(warnings.len(), 1, "{log}");
    assert_mentions(warnings[0], &["TROUPE_MAXCLIENT is ignored", "nearest is TROUPE_MAXCLIENTS"]);
}

#[test]
fn a_directive_without_effect_reads_back_and_is_rewritten() {
    for (name, text) in [("a.conf", "lookahead 2\n"), ("a.toml", "lookahead = 2\n")] {
        let folder = Folder::new();
        let file = folder.write(name, text);
        // It stays, as the rewritten file names its folder.
        let first = start(&file);
        first.play(
            r#"
            CONFIG GET lookah* TLS-PORT             => ["lookahead", "2", "TLS-PORT", "0"]
            CONFIG GET locale-collate user          => []
            CONFIG GET sanitize-dump-payload        => ["sanitize-dump-payload", "yes"]
            CONFIG SET lookahead 3 slave-lazy-flush no proc-title-template "a \"b\"\n#c" => OK
            CONFIG SET slave-lazy-flush no replica-lazy-flush no => -ERR …duplicate parameter
            CONFIG REWRITE                          => OK
            "#,
        );
        start(&file).play(
            r#"
            CONFIG GET lookahead replica-lazy-flush => ["lookahead", "3", "replica-lazy-flush", "no"]
            CONFIG GET proc-title-template          => ["proc-title-template", "a \"b\"\n#c"]
            "#,
        );
    }
}

#[test]
fn config_set_changes_everything_or_nothing() {
    check(
        r#"
        CONFIG SET hz 20 timeout 1000    => OK
        CONFIG SET hz 30 timeout soon    => -ERR CONFIG SET failed (possibly related to argument 'timeout') - argument couldn't be parsed into an integer
        CONFIG SET hz 30 rdma-port 1     => -ERR CONFIG SET failed (possibly related to argument 'rdma-port') - 'rdma-port' is refused, as …
        CONFIG SET hz 30 HZ 40           => -ERR CONFIG SET failed (possibly related to argument 'HZ') - duplicate parameter
        CONFIG SET databases 16 databases 16 => -ERR CONFIG SET failed (possibly related to argument 'databases') - duplicate parameter
        CONFIG SET hz 30 daemonize yes   => -ERR CONFIG SET failed (possibly related to argument 'daemonize') - can't set immutable config
        CONFIG SET hz 30 dir /           => -ERR CONFIG SET failed (possibly related to argument 'dir') - can't set protected config
        CONFIG SET hz 30 loadmodule x    => -ERR Unknown option or number of arguments for CONFIG SET - 'loadmodule'
        CONFIG GET hz timeout            => ["hz", "20", "timeout", "1000"]
        CONFIG SET save "" maxmemory 0   => OK
        "#,
    );
}

#[test]
fn config_set_warns_of_a_setting_that_does_nothing() {
    let server = Server::builder().start();
    server.play("CONFIG SET disable-thp no => OK");
    assert_mentions(&server.log(), &["CONFIG SET: No effect", "disable-thp"]);
}

#[test]
fn help_lists_every_setting() {
    let folder = Folder::new();
    let flags: Vec<_> = SETTINGS.iter().map(|setting| format!("  --{}", setting.name())).collect();
    folder.expect("--help", 0, &flags.iter().map(String::as_str).collect::<Vec<_>>());
    folder.expect("--version", 0, &[&format!("v={}", troupe_engine::VERSION)]);
}

#[test]
fn the_samples_load_without_a_warning_and_show_the_defaults() {
    for sample in ["troupe.conf", "troupe.toml"] {
        let server = start(&Path::new(env!("CARGO_MANIFEST_DIR")).join("config").join(sample));
        assert!(!server.log().contains("No effect"), "{}", server.log());
        let (mut client, defaults) = (server.client(), Settings::defaults());
        let set_by_the_test = ["bind", "port", "dir", "enable-debug-command", "maxclients"];
        for setting in SETTINGS.iter().filter(|setting| !set_by_the_test.contains(&setting.name()))
        {
            let value = client.call(&format!("CONFIG GET {}", setting.name())).items()[1].text();
            assert_eq!(value.as_bytes(), (setting.get)(&defaults), "{sample}: {}", setting.name());
        }
    }
}
