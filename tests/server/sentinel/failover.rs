//! Sentinels that watch real servers. The simulation in src/sentinel/tests has the harder cases.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::sync::atomic::{AtomicBool, AtomicI64, Ordering::Relaxed};

use rustix::process::Signal;

use super::{builder, fields, master};
use crate::support::{Folder, Server, Value, assert_mentions, wait_until};

/// The permissions that Redis's manual gives a Sentinel, and those for a coordinated failover.
const WATCHER: &str = "watcher on >pw &__sentinel__:hello +multi +slaveof +ping +exec +subscribe \
    +config|rewrite +role +publish +info +client|setname +client|kill +script|kill \
    +failover +client|pause +client|unpause";
const PEER: &str = "&__sentinel__:hello +ping +publish +client|setname +sentinel|myid +sentinel|is-master-down-by-addr";
const TIMERS: &str = "SENTINEL DEBUG tilt-trigger 600000 ping-period 200 ask-period 200 publish-period 200 info-period 500";

struct Deployment {
    servers: Vec<Server>,
    sentinels: Vec<Server>,
}

impl Deployment {
    /// A master and two replicas, which no Sentinel will hold to be down until it is told to.
    fn start(sentinels: usize, more: &str) -> Self {
        let server = |flags: &[&str]| {
            let common =
                ["--repl-diskless-sync-delay", "0", "--io-threads", "4", "--save", "", "--user"];
            Server::builder().args(common).args(WATCHER.split(' ')).args(flags).start()
        };
        let mut servers = vec![server(&[])];
        let port = servers[0].port.to_string();
        servers.extend([(); 2].map(|()| server(&["--replicaof", "127.0.0.1", &port])));
        let text = format!(
            "sentinel monitor shop 127.0.0.1 {port} {}\nsentinel auth-user shop watcher\nsentinel auth-pass shop pw\n\
             sentinel failover-timeout shop 15000\nuser peer on >pw {PEER}\nsentinel sentinel-user peer\nsentinel sentinel-pass pw\n{more}",
            sentinels / 2 + 1
        );
        let sentinels: Vec<_> = (0..sentinels).map(|_| builder(&text).start()).collect();
        sentinels.iter().for_each(|sentinel| sentinel.play(&format!("{TIMERS} => OK")));
        let deployment = Self { servers, sentinels };
        deployment.settle();
        deployment
    }

    /// The server that a Sentinel sends clients to.
    fn master_of(&self, sentinel: &Server) -> &Server {
        let port = sentinel.client().call("SENTINEL GET-MASTER-ADDR-BY-NAME shop").items()[1].int();
        self.servers.iter().find(|server| i64::from(server.port) == port).unwrap()
    }

    /// Waits until every Sentinel knows the others, and one master with two replicas.
    fn settle(&self) -> &Server {
        wait_until("all agree", || {
            let port = self.master_of(&self.sentinels[0]).port.to_string();
            self.sentinels.iter().all(|sentinel| {
                let mut client = sentinel.client();
                let (view, replicas) =
                    (master(&mut client), client.call("SENTINEL REPLICAS shop").items());
                let replicas = replicas.into_iter().map(fields);
                let following = replicas
                    .filter(|it| it["master-port"] == port && it["master-link-status"] == "ok");
                (view["port"] == port && view["flags"] == "master" && following.count() == 2)
                    && view["num-other-sentinels"] == (self.sentinels.len() - 1).to_string()
            })
        });
        self.master_of(&self.sentinels[0])
    }

    fn set(&self, option: &str) {
        self.sentinels
            .iter()
            .for_each(|sentinel| sentinel.play(&format!("SENTINEL SET shop {option} => OK")));
    }
}

#[test]
fn a_master_that_hangs_is_replaced_and_rejoins_and_the_scripts_are_told() {
    let folder = Folder::new();
    let (script, told) = (folder.path("tell.sh"), folder.write("told", ""));
    fs::write(&script, format!("#!/bin/sh\necho \"$@\" >>{}\n", told.display())).unwrap();
    fs::set_permissions(&script, fs::Permissions::from_mode(0o755)).unwrap();
    let scripts = ["notification", "client-reconfig"]
        .map(|kind| format!("sentinel {kind}-script shop {}\n", script.display()));
    let deployment = Deployment::start(3, &scripts.concat());
    let old = &deployment.servers[0];
    old.play("SET k v ; WAIT 2 0 => OK ; 2");
    let mut subscriber = deployment.sentinels[1].client();
    subscriber.call("SUBSCRIBE +switch-master");

    old.signal(Signal::STOP);
    deployment.set("down-after-milliseconds 2000");
    assert_mentions(
        &subscriber.read().to_string(),
        &[&format!("shop 127.0.0.1 {} 127.0.0.1 ", old.port)],
    );
    deployment.set("down-after-milliseconds 30000");
    old.signal(Signal::CONT);

    let new = deployment.settle();
    assert_ne!(new.port, old.port);
    new.play("APPEND k w ; WAIT 2 0 => 2 ; 2");
    old.play(r#"GET k => "vw""#);
    let from = format!("127.0.0.1 {}", old.port);
    for line in [
        format!("+odown master shop {from}"),
        format!("shop leader start {from}"),
        format!("shop observer start {from}"),
    ] {
        wait_until(&line, || folder.read("told").contains(&line));
    }
}

#[test]
fn a_coordinated_failover_loses_no_write() {
    let deployment = Deployment::start(3, "");
    let (is_done, acknowledged) = (AtomicBool::new(false), AtomicI64::new(0));
    let write = || {
        while !is_done.load(Relaxed) {
            let mut client = deployment.master_of(&deployment.sentinels[2]).client();
            while !is_done.load(Relaxed) {
                client.send_unless_closed("INCR n");
                let Value::Plain(count) = client.read() else { break };
                let count = count.parse().unwrap();
                assert!(acknowledged.swap(count, Relaxed) < count, "a write is lost");
            }
        }
    };
    std::thread::scope(|scope| {
        let writer = scope.spawn(write);
        let rounds = scope.spawn(|| {
            for sentinel in &deployment.sentinels {
                let old = deployment.settle();
                old.play("BGSAVE SCHEDULE => …");
                sentinel.play("SENTINEL FAILOVER shop COORDINATED => OK");
                wait_until("it has switched", || deployment.master_of(sentinel).port != old.port);
                let (_, before) = (deployment.settle(), acknowledged.load(Relaxed));
                wait_until("writes go on", || {
                    acknowledged.load(Relaxed) > before || writer.is_finished()
                });
            }
            writer
        });
        let writer = rounds.join();
        is_done.store(true, Relaxed);
        writer.unwrap().join().unwrap();
    });
}

#[test]
fn a_handover_that_the_master_refuses_leaves_it_taking_writes() {
    let deployment = Deployment::start(1, "");
    let (old, sentinel) = (&deployment.servers[0], &deployment.sentinels[0]);
    old.play("ACL SETUSER watcher -failover => OK");
    sentinel.play(
        r#"
        @events SUBSCRIBE -failover-abort-refused => […]
        SENTINEL FAILOVER shop COORDINATED        => OK
        @events                                   => ["message", "-failover-abort-refused", …]
    "#,
    );
    old.play("SET k v => OK");
    assert_mentions(&sentinel.log(), &["NOPERM"]);
}

#[test]
fn a_forced_failover_obeys_priorities_and_needs_no_config_command() {
    let deployment = Deployment::start(1, "");
    deployment.servers.iter().for_each(|server| server.play("ACL SETUSER watcher -config => OK"));
    deployment.servers[2].play("CONFIG SET replica-priority 1 => OK");
    deployment.sentinels[0].play(
        r#"
        SENTINEL FAILOVER shop => OK
        SENTINEL MASTER shop   ~> […"config-epoch", "1", …]
    "#,
    );
    assert_eq!(deployment.settle().port, deployment.servers[2].port);
}

#[test]
fn a_script_that_keeps_the_master_busy_is_killed() {
    let deployment = Deployment::start(1, "");
    deployment.set("quorum 2 down-after-milliseconds 500");
    deployment.servers[0].play(
        r#"
        CONFIG SET busy-reply-threshold 10 => OK
        EVAL "while true do end" 0         => -ERR Script killed…
    "#,
    );
}

#[test]
fn a_sentinel_that_has_stood_still_tilts() {
    let sentinel = builder(super::IDLE).start();
    sentinel.play(
        r#"
        SENTINEL DEBUG tilt-trigger 1        => OK
        INFO sentinel                        ~> "…sentinel_tilt:1…"
        SENTINEL FAILOVER shop               => -ERR No failover can start in TILT mode
        SENTINEL DEBUG tilt-trigger 600000 tilt-period 1 => OK
        INFO sentinel                        ~> "…sentinel_tilt:0…"
    "#,
    );
}

#[test]
fn a_script_that_runs_for_too_long_is_killed_and_tried_again() {
    let script = Folder::new();
    let path = script.write("hang.sh", "#!/bin/sh\nexec sleep 60\n");
    fs::set_permissions(&path, fs::Permissions::from_mode(0o755)).unwrap();
    let line = format!("sentinel notification-script shop {}", path.display());
    builder(&(super::IDLE.to_owned() + &line)).start().play(
        r#"
        SENTINEL PENDING-SCRIPTS          ~> [["argv", […, "+monitor", …], "flags", "running", …]]
        @events SUBSCRIBE -script-timeout => […]
        SENTINEL DEBUG script-max-runtime 1 script-retry-delay 600000 => OK
        @events                           => ["message", "-script-timeout", "…hang.sh …"]
        SENTINEL PENDING-SCRIPTS          ~> [[…"flags", "scheduled", …"retry-num", "1"]]
    "#,
    );
}

#[test]
fn renamed_commands_are_sent_under_their_new_names() {
    let server = Server::builder().args(["--rename-command", "PING", "KNOCK"]).start();
    let text = format!("sentinel monitor shop 127.0.0.1 {} 2", server.port);
    builder(&text).start().play(&format!(
        r#"
        {TIMERS}                                      => OK
        SENTINEL SET shop down-after-milliseconds 500 => OK
        SENTINEL MASTER shop                          ~> […"flags", "s_down,master", …]
        SENTINEL SET shop rename-command ping KNOCK   => OK
        SENTINEL MASTER shop                          ~> […"flags", "master", …]
    "#
    ));
}
