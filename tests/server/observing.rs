//! The slow log, latency, hot keys, key sizes and `troupe top`.

use crate::support::{Folder, Server, check, check_with};

#[test]
fn the_slow_log_keeps_the_latest_in_short() {
    check_with(
        &["--slowlog-log-slower-than", "0", "--slowlog-max-len", "2"],
        &format!(
            r#"
        CLIENT SETNAME me ; DEL {} {} => OK ; 0
        SLOWLOG GET 1 => [[1, …, ["DEL", "{}... (2 more bytes)", …"k", "... (11 more arguments)"], "127.0.0.1:…", "me"]]
        CONFIG SET slowlog-log-slower-than -1 ; SLOWLOG LEN ; SLOWLOG RESET ; SLOWLOG GET => OK ; 2 ; OK ; []
        "#,
            "x".repeat(130),
            "k ".repeat(40),
            "x".repeat(128)
        ),
    );
}

#[test]
fn latency_is_recorded_by_event_and_by_command() {
    check(
        r#"
        LATENCY DOCTOR          => "Latency monitoring is disabled.…"
        CONFIG SET latency-monitor-threshold 10 ; DEBUG SLEEP 0.02 => OK ; OK
        LATENCY LATEST          => […["command", …]…]
        LATENCY GRAPH command   => "command - high …"
        LATENCY RESET command ; LATENCY HISTORY nope => 1 ; []
        LATENCY HISTOGRAM debug nope => ["debug", ["calls", 1, "histogram_usec", […, 1]]]
        INFO latencystats       => "…latency_percentiles_usec_debug:p50=…,p99=…,p99.9=…"
    "#,
    );
}

#[test]
fn hot_keys_are_ranked() {
    check(
        r#"
        HOTKEYS GET ; HOTKEYS START METRICS 1 NET COUNT 2 => nil ; OK
        SET a 1 ; SET b 22222222 ; GET b ; MGET c d  => OK ; OK ; "22222222" ; [nil, nil]
        HOTKEYS RESET ; HOTKEYS STOP ; SET z 1234567890123456789012345678901234567890 => -ERR… ; OK ; OK
        HOTKEYS GET => [["tracking-active", 0, …"by-net-bytes", ["b", 73, "a", 32]]]
    "#,
    );
}

#[test]
fn key_sizes_follow_every_kind_of_change() {
    check(
        r##"
        MSET a "" b 123 c 1 ; SETRANGE c 5000 x ; RPUSH l 1 2 3 4 5 ; LPOP l 2 ; SADD s 1 ; SREM s 1 ; XADD x 1 f v => OK ; 5001 ; 5 ; ["1", "2"] ; 1 ; 1 ; "1-0"
        HSET h a 1 b 2 ; HPEXPIRE h 1 FIELDS 1 a ; ZADD z 1 a ; COPY z b REPLACE => 2 ; [1] ; 1 ; 1
        INFO keysizes ~> "# Keysizes\r\ndb0_distrib_strings_sizes:0=1,4K=1\r\ndb0_distrib_lists_items:2=1\r\ndb0_distrib_zsets_items:1=2\r\ndb0_distrib_hashes_items:1=1\r\n"
    "##,
    );
}

#[test]
fn lolwut_gives_the_version() {
    check("LOLWUT => \"…Redis ver. 8.10.0\\n\"");
}

#[test]
fn top_shows_the_actors_and_keeps_a_clients_text_harmless() {
    let server = Server::builder()
        .args(["--requirepass", "pw", "--io-threads", "2", "--slowlog-log-slower-than", "0"])
        .start();
    server.play(r#"AUTH pw ; GET "\x1b[2J" => OK ; nil"#);
    let shown = ["Bottleneck: ", "io_thread_1", "executor", "bio_aof", "info", r"GET \u{1b}[2J"];
    Folder::new().expect(&format!("top -p {} -a pw -i 0.05", server.port), 0, &shown);
    Folder::new().expect(&format!("top -p {}", server.port), 1, &["NOAUTH"]);
}

#[test]
#[cfg(target_os = "linux")]
fn threads_are_pinned() {
    let allowed = rustix::thread::sched_getaffinity(None).unwrap();
    let cpus: Vec<_> =
        (0..1024).filter(|cpu| allowed.is_set(*cpu)).map(|cpu| cpu.to_string()).collect();
    let (first, last) = (&cpus[0], &cpus[cpus.len() - 1]);
    let server = Server::builder()
        .args(["--server-cpulist", first, "--bio-cpulist", last, "--io-threads", "2"])
        .start();
    let statuses = || {
        std::fs::read_dir(format!("/proc/{}/task", server.pid()))
            .unwrap()
            .map(|task| std::fs::read_to_string(task.unwrap().path().join("status")).unwrap())
    };
    for (name, cpu) in [("executor", first), ("io_thread_1", first), ("bio_aof", last)] {
        assert!(
            statuses().any(|status| status.contains(&format!("Name:\t{name}\n"))
                && status.contains(&format!("Cpus_allowed_list:\t{cpu}\n"))),
            "{name}"
        );
    }
}
