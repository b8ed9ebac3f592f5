//! Features in combination. A seed draws the data, a snapshot and its pace, the limits, and what
//! else is under way. The checks go by counts and never by the clock:
//!
//! - while the data fits, nothing is evicted or refused, and otherwise only about what is added;
//! - reads, and writes that need no copy, are answered while the disk stands still, and every write
//!   is while a replica does;
//! - memory stays within the bounds of docs/persistence.md;
//! - a large read gets the data of its instant, however slow its client;
//! - the snapshot is the data of its instant, and a replica or a restart has every acknowledged write.
//!
//! `TROUPE_TEST_MINUTES=30` runs new seeds for that long, and `TROUPE_TEST_SEED=7` runs one again.

mod scenario;
mod workload;

use std::io::Write;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use fastrand::Rng;
use rustix::process::Signal;
use scenario::{Memory, Pace, Scenario, Snapshot};
use troupe_engine::resp::encode_request;
use workload::{Command, Workload};

use crate::support::{Client, Relay, Server, Value, wait_until};

const MB: usize = 1 << 20;
const WRITES: usize = 5000;
/// What the writes of a scenario whose data fits may add, with the buffers of its clients.
const GROWTH: usize = 3 * MB;
/// The snapshot's own buffers, and those of the clients.
const BUFFERS: usize = 6 * MB;
const CLOSED: &str = "the connection was closed";
const MESSAGES: usize = 300;

/// A field of INFO, or 0.
fn field(info: &str, name: &str) -> usize {
    let value = info.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'));
    value.map_or(0, |value| value.parse().unwrap())
}

/// Sends the commands in pipelines, and returns the errors.
fn run(client: &mut Client, commands: &[Command]) -> Vec<String> {
    let mut errors = Vec::new();
    for pipeline in commands.chunks(40) {
        let mut requests = Vec::new();
        pipeline.iter().for_each(|command| encode_request(&mut requests, command.iter()));
        _ = client.socket().write_all(&requests);
        for _ in pipeline {
            match client.read() {
                Value::Closed => return [errors, vec![CLOSED.into()]].concat(),
                Value::Error(error) => errors.push(error),
                _ => {}
            }
        }
    }
    errors
}

/// The digest of the data, and what it leaves out of the streams and of the index.
fn fingerprint(client: &mut Client) -> [Value; 4] {
    let search = "FT.SEARCH search '-@number:[0 50]' SORTBY __key NOCONTENT LIMIT 0 9999 TIMEOUT 0";
    ["DEBUG DIGEST", "XINFO GROUPS stream:0", "XPENDING stream:0 g", search]
        .map(|command| client.call(command))
}

#[cfg(target_os = "linux")]
fn limit_file_size(server: &Server, bytes: Option<u64>) {
    use rustix::process::{Pid, Resource, Rlimit, prlimit};
    let limit = Rlimit { current: bytes, maximum: None };
    prlimit(Pid::from_raw(server.pid() as i32), Resource::Fsize, limit).unwrap();
}

#[cfg(not(target_os = "linux"))]
fn limit_file_size(_: &Server, _: Option<u64>) {
    unreachable!("no scenario fills the disk here");
}

struct Trial {
    scenario: Scenario,
    workload: Workload,
    server: Server,
    control: Client,
    /// With the link to it.
    replica: Option<(Server, Relay)>,
    max_memory: usize,
}

impl Trial {
    fn start(seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let scenario = Scenario::draw(seed, &mut rng);
        println!("TROUPE_TEST_SEED={seed} {scenario:?}");
        let server = Server::builder().args(scenario.flags()).start();
        let (mut workload, mut control) = (Workload { data: scenario.data, rng }, server.client());
        assert_eq!(run(&mut server.client(), &workload.load()), [""; 0]);
        control.wait_for_info("connected_clients", 1);
        control.wait_for_info("aof_rewrite_in_progress", 0);
        Self { scenario, workload, server, control, replica: None, max_memory: 0 }
    }

    /// When the log fails, the clients whose replies wait for it are refused and closed.
    fn ask(&mut self, command: &str) -> String {
        loop {
            self.control.send_unless_closed(command);
            match self.control.read() {
                Value::Error(_) | Value::Closed if self.scenario.fills_disk => {
                    self.control = self.server.client()
                }
                reply => return reply.text(),
            }
        }
    }

    fn number(&mut self, name: &str) -> usize {
        let info = self.ask("INFO");
        assert!(info.contains(&format!("\n{name}:")), "INFO has no {name}");
        field(&info, name)
    }

    fn set(&mut self, setting: &str, value: impl std::fmt::Display) {
        assert_eq!(self.ask(&format!("CONFIG SET {setting} {value}")), "OK");
    }

    fn limit_memory(&mut self) {
        let info = self.ask("INFO memory");
        let (used, uncounted) =
            (field(&info, "used_memory"), field(&info, "mem_not_counted_for_evict"));
        self.max_memory = match self.scenario.memory {
            Memory::Unlimited => 0,
            Memory::Fits => used - uncounted + GROWTH,
            Memory::Full => used - uncounted + MB / 4,
        };
        self.set("maxmemory", self.max_memory);
    }

    /// Returns what the snapshot must hold.
    fn begin_snapshot(&mut self) -> [Value; 4] {
        let instant = fingerprint(&mut self.control);
        let command = match self.scenario.snapshot {
            Snapshot::Save => "BGSAVE",
            Snapshot::Rewrite => "BGREWRITEAOF",
            Snapshot::Sync { .. } => {
                let relay = Relay::to(self.server.port);
                let flags = ["--save", "", "--repl-timeout", "600", "--replicaof", "127.0.0.1"];
                let replica = Server::builder().args(flags).args([relay.port.to_string()]).start();
                wait_until("the sync begins", || self.server.log().contains("BGSAVE for SYNC"));
                if self.scenario.pace == Pace::Free {
                    relay.open();
                }
                self.replica = Some((replica, relay));
                return instant;
            }
        };
        let delay = match self.scenario.pace {
            Pace::Free => 0,
            Pace::Slow => 20,
            Pace::Stalled => 1_000_000_000,
        };
        self.set("rdb-key-save-delay", delay);
        let begun = self.number("rdb_saves") + self.number("aof_rewrites");
        assert!(self.control.call(command).text().contains("started"));
        // A rewrite takes its instant only once the log has no task under way.
        wait_until("it has begun", || {
            self.number("rdb_saves") + self.number("aof_rewrites") > begun
        });
        instant
    }

    /// Large reads whose clients take nothing until the end, each with the reply that it must get.
    /// What they keep counts towards `maxmemory`, as any unread reply does, so then there are none.
    fn begin_reads(&mut self) -> Vec<(Client, Value)> {
        let reads =
            ["HGETALL hash:0", "LRANGE list:0 0 -1", "ZRANGE zset:0 0 -1", "XRANGE stream:0 - +"];
        let begin = |read| {
            let mut client = self.server.client();
            client.send(&format!("MULTI ; {read} ; EXEC"));
            let in_line = [(); 3].map(|()| client.read())[2].clone().items().remove(0);
            client.send(read);
            client.wait_for_output();
            (client, in_line)
        };
        reads.into_iter().filter(|_| self.scenario.memory == Memory::Unlimited).map(begin).collect()
    }

    /// Also returns how many keys the writes add.
    fn draw_writes(&mut self) -> (Vec<Command>, usize) {
        let (scenario, workload) = (&self.scenario, &mut self.workload);
        let (mut commands, mut new_keys) = (Vec::new(), 0);
        let [flush_at, publish_at] = [(); 2].map(|()| workload.rng.usize(..WRITES));
        for step in 0..WRITES.min(WRITES * 1000 / scenario.data.value_len) {
            commands.extend(workload.steady());
            if scenario.memory == Memory::Full
                && new_keys * scenario.data.value_len < MB
                && step % 3 == 0
            {
                new_keys += 1;
                commands.push(workload.new_key(new_keys));
            }
            if scenario.deletes && workload.rng.u32(..500) == 0 {
                commands.extend(workload.deletion());
            }
            if scenario.flushes && step == flush_at / 3 {
                let flush = *workload.rng.choice(&["FLUSHDB ASYNC", "FLUSHDB SYNC"]).unwrap();
                commands.push(workload.plain(flush));
            }
            if scenario.subscribers > 0 && step == publish_at / 3 {
                commands.extend((0..MESSAGES).map(|_| workload.plain("PUBLISH channel hello")));
            }
        }
        (commands, new_keys)
    }

    fn check_memory(&mut self) {
        let Scenario { snapshot_limit, data, deletes, flushes, .. } = self.scenario;
        // One command can take the snapshot past its limit, by the value that it deletes or cuts down.
        let overdraft =
            if deletes || self.scenario.memory == Memory::Full { data.largest_value() } else { MB };
        let kept = self.number("current_cow_size");
        assert!(
            flushes || kept <= snapshot_limit + 2 * overdraft,
            "the snapshot keeps {kept} bytes"
        );
        let info = self.ask("INFO memory");
        let streams =
            field(&info, "mem_total_replication_buffers") + field(&info, "mem_aof_buffer");
        let used = field(&info, "used_memory") - streams;
        let bound = self.max_memory + snapshot_limit + overdraft + BUFFERS;
        assert!(
            self.max_memory == 0 || used <= bound,
            "{used} bytes are used, over {bound}:\n{info}"
        );
    }

    /// These hang if the server makes them wait for what stands still.
    fn probe(&mut self, round: usize) {
        let Scenario { memory, deletes, flushes, fills_disk, policy, .. } = self.scenario;
        assert_eq!(self.ask("EXISTS absent"), "0");
        // Memory that was deleted and cannot be freed leaves no room for new data.
        let may_lose_large_values = deletes || (memory == Memory::Full && policy != "noeviction");
        let may_lack_room = memory != Memory::Unlimited
            && (flushes
                || (may_lose_large_values
                    && self.number("current_cow_size") > self.scenario.snapshot_limit * 3 / 4));
        if !may_lack_room && !fills_disk {
            assert_eq!(self.control.call(&format!("SET probe {round}")), "OK");
        }
    }

    /// Runs the writes on a thread of their own, as they may have to wait, and returns their errors.
    fn write_during_snapshot(&mut self, writes: &[Command]) -> Vec<String> {
        let (mut writer, is_done) = (self.server.client(), AtomicBool::new(false));
        thread::scope(|scope| {
            let writing = scope.spawn(|| {
                let errors = run(&mut writer, writes);
                is_done.store(true, Relaxed);
                errors
            });
            let (mut round, mut rounds_unmoved, mut changes) = (0, 0, 0);
            wait_until("the writes are done", || {
                round += 1;
                self.check_memory();
                if self.scenario.pace == Pace::Stalled || round % 8 == 0 {
                    self.probe(round);
                }
                match (&self.replica, self.scenario.pace) {
                    (Some((_, relay)), Pace::Slow) => relay.allow(1 << 15),
                    // Whether the writer is held or only slow, the disk may go on now.
                    (None, Pace::Stalled) => {
                        let now = self.number("rdb_changes_since_last_save");
                        rounds_unmoved = if now > changes + 1 { 0 } else { rounds_unmoved + 1 };
                        changes = now;
                        if rounds_unmoved == 20 {
                            self.set("rdb-key-save-delay", 0);
                        }
                    }
                    _ => {}
                }
                is_done.load(Relaxed) || writing.is_finished()
            });
            writing.join().unwrap()
        })
    }

    fn end_snapshot(&mut self) {
        self.set("rdb-key-save-delay", 0);
        self.replica.iter().for_each(|(_, relay)| relay.open());
        wait_until("the snapshot is over", || {
            self.check_memory();
            let info = self.ask("INFO persistence");
            info.contains("rdb_bgsave_in_progress:0") && info.contains("aof_rewrite_in_progress:0")
        });
    }

    fn check_evictions(&mut self, new_keys: usize, errors: &[String]) {
        let Scenario { memory, fills_disk, data, .. } = self.scenario;
        // A collection may have been deleted or evicted, and a transaction's command refused.
        let mut expected = vec!["ERR no such key", "ERR index out of range", "NOGROUP"];
        expected.extend(["CMS: key does not", "TopK: key does not", "ERR T-Digest: key does not"]);
        expected.extend(["ERR TSDB: the key does not exist", "search: no such index"]);
        expected
            .extend(["ERR new objects must be", "ERR could not perform this operation on a key"]);
        expected.extend(["MISCONF", "EXECABORT", CLOSED].into_iter().filter(|_| fills_disk));
        let unexpected =
            errors.iter().find(|error| !expected.iter().any(|start| error.starts_with(start)));
        assert_eq!(unexpected, None);
        let evicted = self.number("evicted_keys");
        let most = match memory {
            // A write to a key that was evicted adds it again.
            Memory::Full => {
                2 * new_keys + (GROWTH + data.huge_len * data.collections) / data.value_len
            }
            _ => 0,
        };
        assert!(evicted <= most, "{evicted} keys were evicted, of {}", data.small_keys);
    }

    fn check_snapshot(&mut self, instant: &[Value; 4]) {
        let Some(file) =
            self.server.files().into_iter().find(|name| match self.scenario.snapshot {
                Snapshot::Save => name == "dump.rdb",
                _ => name.contains(".base."),
            })
        else {
            panic!("there is no snapshot: {:?}", self.server.files());
        };
        let (content, copy) = (fs::read(self.server.dir().join(&file)).unwrap(), Server::builder());
        let copy = match file.ends_with(".rdb") {
            true => copy.data("dump.rdb", content),
            false => copy.data("appendonly.aof", content).args(["--appendonly", "yes"]),
        };
        assert_eq!(&fingerprint(&mut copy.start().client()), instant);
    }

    /// Nothing may change any more, so that the data can be compared.
    fn check_copies(mut self) {
        self.set("maxmemory", 0);
        wait_until("writes are taken", || self.server.client().call("SET last write") == "OK");
        let latest = fingerprint(&mut self.control);
        if let Some((replica, _)) = &self.replica {
            let mut replica = replica.client();
            replica.wait_for_info("master_link_status", "up");
            wait_until("the replica has caught up", || replica.call("EXISTS last") == "1");
            assert_eq!(fingerprint(&mut replica), latest);
            assert_eq!(self.number("sync_full"), 1);
        }
        if !self.scenario.has_log || self.workload.rng.bool() {
            self.server.signal(Signal::TERM);
            assert!(self.server.wait_for_exit().success());
        }
        self.server.restart();
        assert_eq!(fingerprint(&mut self.server.client()), latest);
    }
}

fn try_seed(seed: u64) {
    let mut trial = Trial::start(seed);
    let subscribe = |_| {
        let mut client = trial.server.client();
        client.call("SUBSCRIBE channel");
        client
    };
    let mut subscribers: Vec<_> = (0..trial.scenario.subscribers).map(subscribe).collect();
    let (writes, new_keys) = trial.draw_writes();
    trial.limit_memory();
    let instant = trial.begin_snapshot();
    let reads = if trial.scenario.fills_disk { Vec::new() } else { trial.begin_reads() };
    if trial.scenario.fills_disk {
        limit_file_size(&trial.server, Some(MB as u64));
    }
    let errors = trial.write_during_snapshot(&writes);
    trial.end_snapshot();
    reads.into_iter().for_each(|(mut client, reply)| assert!(client.read() == reply));
    trial.check_evictions(new_keys, &errors);
    if trial.scenario.fills_disk {
        limit_file_size(&trial.server, None);
        wait_until("a save succeeds", || trial.server.client().call("SAVE") == "OK");
        subscribers.clear();
    } else if trial.replica.is_none() {
        trial.check_snapshot(&instant);
    }
    for subscriber in subscribers.iter_mut().step_by(20) {
        (0..MESSAGES)
            .for_each(|_| assert_eq!(subscriber.read(), r#"["message", "channel", "hello"]"#));
    }
    trial.check_copies();
}

fn setting(name: &str) -> Option<u64> {
    env::var(name).ok().map(|value| value.parse().unwrap())
}

#[test]
fn features_hold_together() {
    match (setting("TROUPE_TEST_SEED"), setting("TROUPE_TEST_MINUTES")) {
        (Some(seed), _) => try_seed(seed),
        (None, None) => (0..12).for_each(try_seed),
        (None, Some(minutes)) => {
            let (first, end) =
                (fastrand::u64(..1 << 40), Instant::now() + Duration::from_secs(60 * minutes));
            let seeds =
                (first..).take_while(|_| Instant::now() < end).inspect(|seed| try_seed(*seed));
            println!("{} seeds passed", seeds.count());
        }
    }
}
