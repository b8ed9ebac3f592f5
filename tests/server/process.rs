//! The process: its log, its pid file, its parent, its health and its end.

use std::fs;
use std::net::TcpListener;
use std::os::unix::net::{UnixDatagram, UnixStream};
use std::path::Path;

use rustix::process::{Pid, Signal, WaitOptions, getsid, kill_process, waitpid};

use crate::support::{Client, Folder, PATIENCE, Server, assert_mentions, each_server, wait_until};

#[test]
fn the_log_has_the_lines_that_scripts_wait_for() {
    let server = Server::builder().start();
    server.play(
        r#"
        DEBUG LOG "one\ntwo"        => OK
        CONFIG SET loglevel nothing => OK
        DEBUG LOG unheard           => OK
        "#,
    );
    let (log, pid) = (server.log(), server.pid());
    let marks = [
        &format!(" PID: {pid}"),
        "Server initialized",
        "Ready to accept connections",
        "# DEBUG LOG: one two",
    ];
    assert!(marks.map(|mark| log.find(mark).expect(mark)).is_sorted(), "{log}");
    assert!(!log.contains("unheard"), "{log}");
    for line in log.lines() {
        let (time, rest) = line.strip_prefix(&format!("{pid}:M ")).unwrap().split_at(24);
        jiff::civil::DateTime::strptime("%d %b %Y %H:%M:%S%.f", time).unwrap();
        assert!(rest.starts_with(" * ") || rest.starts_with(" # "), "{line}");
    }
}

#[test]
fn info_says_how_the_server_was_started() {
    let server = Server::builder().start();
    let mut client = server.client();
    let program = Path::new(env!("CARGO_BIN_EXE_troupe")).canonicalize().unwrap();
    assert_eq!(Path::new(&client.info("executable")).canonicalize().unwrap(), program);
    assert_eq!(client.info("config_file"), "");
    assert_eq!(client.info("process_supervised"), "no");
}

#[test]
fn signals_and_shutdown_end_it_cleanly() {
    for signal in [Some(Signal::TERM), Some(Signal::INT), None] {
        each_server(&["--pidfile", "pid", "--unixsocket", "socket"], |server| {
            let files = ["pid", "socket"].map(|name| server.dir().join(name));
            assert_eq!(fs::read_to_string(&files[0]).unwrap(), format!("{}\n", server.pid()));
            let mut idle = server.client();
            server.signal(Signal::HUP);
            assert_eq!(idle.call("PING"), "PONG");
            match signal {
                Some(signal) => server.signal(signal),
                None => server.play("SHUTDOWN => closed"),
            }
            assert_eq!(server.wait_for_exit().code(), Some(0));
            assert_eq!(idle.read(), "closed");
            assert_mentions(&server.log(), &["ready to exit"]);
            assert!(!files.iter().any(|file| file.exists()));
        });
    }
}

#[test]
fn a_panic_logs_a_report_and_fails_the_process() {
    each_server(&[], |server| {
        server.play("DEBUG PANIC => closed");
        assert_eq!(server.wait_for_exit().code(), Some(1));
        assert_mentions(
            &server.log(),
            &["BUG REPORT START", "'executor'", "DEBUG PANIC", "BUG REPORT END"],
        );
    });
}

#[test]
fn a_crash_signal_that_is_sent_ends_it() {
    for signal in [Signal::SEGV, Signal::BUS] {
        let mut server = Server::builder().start();
        server.signal(signal);
        let status = std::os::unix::process::ExitStatusExt::signal(&server.wait_for_exit());
        assert_eq!(status, Some(signal.as_raw()));
    }
}

/// Kills a daemon that a failed test leaves behind.
struct Daemon(Pid);

impl Drop for Daemon {
    fn drop(&mut self) {
        if std::thread::panicking() {
            _ = kill_process(self.0, Signal::KILL);
        }
    }
}

#[test]
fn a_daemon_is_ready_when_its_command_returns() {
    let folder = Folder::new();
    folder.expect("--daemonize yes --unixsocket socket --pidfile pid --logfile log", 0, &[]);
    let daemon = Daemon(Pid::from_raw(folder.read("pid").trim().parse().unwrap()).unwrap());
    let mut client = Client::new(UnixStream::connect(folder.path("socket")).unwrap());
    assert_eq!(client.info("process_id"), folder.read("pid").trim());
    assert_eq!(getsid(Some(daemon.0)).unwrap(), daemon.0);

    fs::rename(folder.path("log"), folder.path("log.1")).unwrap();
    assert_eq!(client.call("SHUTDOWN"), "closed");
    wait_until("the pid file goes", || !folder.path("pid").exists());
    assert_mentions(&folder.read("log.1"), &["Ready to accept connections unix"]);
    assert_mentions(&folder.read("log"), &["User requested shutdown"]);
}

#[test]
fn a_failed_start_reaches_the_terminal_and_spares_the_pid_file() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = taken.local_addr().unwrap().port();
    for flags in ["", "--logfile log", "--loglevel nothing", "--daemonize yes"] {
        let folder = Folder::new();
        folder.write("pid", "another server's");
        folder.expect(
            &format!("--port {port} --pidfile pid {flags}"),
            1,
            &["Failed listening on port"],
        );
        assert_eq!(folder.read("pid"), "another server's");
    }
}

#[test]
fn systemd_hears_of_readiness_and_stopping() {
    let folder = Folder::new();
    let path = folder.path("notify").display().to_string();
    let sockets = [
        ("systemd", path.clone(), UnixDatagram::bind(&path)),
        #[cfg(target_os = "linux")]
        ("auto", format!("@{path}"), {
            use std::os::{linux::net::SocketAddrExt, unix::net::SocketAddr};
            UnixDatagram::bind_addr(&SocketAddr::from_abstract_name(&path).unwrap())
        }),
    ];
    for (mode, name, systemd) in sockets {
        let systemd = systemd.unwrap();
        systemd.set_read_timeout(Some(PATIENCE)).unwrap();
        let hear = |news| {
            let mut message = [0; 256];
            let len = systemd.recv(&mut message).unwrap();
            assert_mentions(str::from_utf8(&message[..len]).unwrap(), &[news]);
        };
        let mut server = Server::builder()
            .env(&[&format!("NOTIFY_SOCKET={name}")])
            .args(["--supervised", mode, "--daemonize", "yes"])
            .start();
        hear("READY=1");
        assert_eq!(server.client().info("process_supervised"), "systemd");
        assert_eq!(server.client().info("process_id"), server.pid().to_string());
        server.signal(Signal::TERM);
        hear("STOPPING=1");
        assert!(server.wait_for_exit().success());
    }
}

#[test]
fn the_health_check_reads_the_servers_settings() {
    let folder = Folder::new();
    let file = folder
        .write("a.conf", format!("dir {:?}\nunixsocket socket\nrequirepass pw\n", folder.path("")));
    let server = Server::builder().file(&file).start();
    folder.expect("healthcheck a.conf", 0, &["NOAUTH"]);
    folder.expect(&format!("healthcheck --port {}", server.port), 0, &["NOAUTH"]);
    server.signal(Signal::STOP);
    waitpid(Pid::from_raw(server.pid() as i32), WaitOptions::UNTRACED).unwrap();
    folder.expect("healthcheck a.conf", 1, &["does not answer"]);
    drop(server);
    folder.expect("healthcheck a.conf", 1, &["Cannot reach"]);
}

#[cfg(target_os = "linux")]
#[test]
fn the_health_check_finds_the_sockets_of_a_process() {
    let (folder, server) = (Folder::new(), Server::builder().start());
    let check = format!("healthcheck --pid {}", server.pid());
    folder.expect(&check, 0, &["PONG"]);
    server.play("CONFIG SET port 0 => OK");
    folder.expect(&check, 1, &["listens nowhere"]);

    let server = Server::builder().args(["--port", "0", "--unixsocket", "socket"]).start();
    folder.expect(&format!("healthcheck --pid {}", server.pid()), 0, &["PONG"]);
}
