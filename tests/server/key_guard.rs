//! No command reaches a key past ACL, cluster routing, WATCH or tracking, whatever its arguments.
//!
//! Requests are drawn from the syntax of every command that has keys, and half are then damaged.
//! A debug build also ends the server if a handler looks up a key that it did not declare.

use fastrand::Rng;
use troupe_engine::commands::syntax::{self, Argument};
use troupe_engine::commands::{Command, Group, all, flags};

use crate::support::{Client, Server, Value, check};

const REQUESTS_PER_COMMAND: usize = 200;
const OWNERS: [&str; 3] = ["{own}", "{read}", "{other}"];

/// The commands that make a key of each kind. `@` is the key's owner, and is in its contents too.
const KINDS: [(Group, &str); 18] = [
    (Group::String, "SET @String in@"),
    (Group::List, "RPUSH @List 1 in@"),
    (Group::Hash, "HSET @Hash 1 1 2 in@"),
    (Group::Set, "SADD @Set 1 in@"),
    (Group::SortedSet, "ZADD @SortedSet 1 1 2 in@"),
    (Group::Array, "ARSET @Array 1 1 in@"),
    (Group::VectorSet, "VADD @VectorSet VALUES 1 1 in@ ; VADD @VectorSet VALUES 1 1 1 SETATTR in@"),
    (Group::Json, r#"JSON.SET @Json $ '{"1":[1,true,"in@"]}'"#),
    (Group::Geo, "GEOADD @Geo 1 1 1 1 1 in@"),
    (Group::HyperLogLog, "PFADD @HyperLogLog 1"),
    (Group::Bloom, "BF.ADD @Bloom 1"),
    (Group::Cuckoo, "CF.ADD @Cuckoo 1"),
    (Group::CountMin, "CMS.INITBYDIM @CountMin 8 2 ; CMS.INCRBY @CountMin 1 1"),
    (Group::TopK, "TOPK.RESERVE @TopK 2 ; TOPK.ADD @TopK in@"),
    (Group::TDigest, "TDIGEST.CREATE @TDigest ; TDIGEST.ADD @TDigest 1 2"),
    (Group::TimeSeries, "TS.ADD @TimeSeries 1 1 LABELS 1 in@"),
    (Group::Search, "FT.SUGADD @Search 1 1 PAYLOAD in@ ; FT.SUGADD @Search in@ 1"),
    (Group::Stream, "XADD @Stream 1 1 in@ ; XGROUP CREATE @Stream 1 0"),
];

fn fill(client: &mut Client, owner: &str) {
    for command in KINDS.iter().flat_map(|(_, commands)| commands.split(" ; ")) {
        let reply = client.call(&command.replace('@', owner));
        assert!(!matches!(reply, Value::Error(_)), "{command}: {reply}");
    }
}

struct Generator {
    rng: Rng,
    command: &'static Command,
    args: Vec<String>,
}

impl Generator {
    fn key(&mut self) -> String {
        let owner = OWNERS[self.rng.usize(..6).saturating_sub(3)];
        match self.rng.u8(..5) {
            0 => format!("{owner}missing"),
            1 => format!("{owner}{:?}", self.rng.choice(KINDS).unwrap().0),
            _ => format!("{owner}{:?}", self.command.group),
        }
    }

    fn add(&mut self, argument: &Argument) {
        let times = match (argument.is_optional, argument.is_multiple) {
            (true, _) if self.rng.u8(..3) > 0 => 0,
            (_, true) => self.rng.usize(1..=2),
            _ => 1,
        };
        for time in 0..times {
            let token = argument.token.filter(|_| time == 0 || argument.repeats_token);
            self.args.extend(token.map(String::from));
            let value = match argument.kind {
                "pure-token" => None,
                "block" => {
                    argument.parts.iter().for_each(|part| self.add(part));
                    None
                }
                "oneof" => {
                    let part = self.rng.choice(&argument.parts).unwrap();
                    self.add(part);
                    None
                }
                "key" => Some(self.key()),
                "pattern" => Some("{other}Strin*".into()),
                _ if (self.command.name.contains("lex") || self.command.name == "vrange")
                    && self.rng.bool() =>
                {
                    self.rng.choice(["-", "+"]).map(String::from)
                }
                "double" if matches!(self.command.group, Group::Bloom | Group::CountMin) => {
                    Some("0.1".into())
                }
                _ if argument.name == "capacity" => Some("8".into()),
                _ if argument.name == "path" && self.command.group == Group::Json => {
                    self.rng.choice(["$", "$..*", "$.none"]).map(String::from)
                }
                _ if argument.name == "script" => Some("return redis.call('GET', KEYS[1])".into()),
                _ => Some(["1", "1", "1", "1", "2", "0"][self.rng.usize(..6)].into()),
            };
            self.args.extend(value);
        }
    }

    /// Drops an argument or the last few, or adds a key, a number or one of the command's keywords.
    fn damage(&mut self) {
        let at = self.rng.usize(..=self.args.len());
        let words = self.command.syntax.split(|letter: char| !letter.is_ascii_uppercase());
        let keywords: Vec<_> = words.filter(|word| !word.is_empty()).chain(["-1", "9"]).collect();
        let added = match self.rng.u8(..4) {
            0 if at < self.args.len() => return drop(self.args.remove(at)),
            1 => return self.args.truncate(at),
            2 => self.key(),
            _ => self.rng.choice(keywords).unwrap().into(),
        };
        self.args.insert(at, added);
    }
}

/// Gives `inspect` each command, with its requests and their replies. MIGRATE goes to `target`.
fn run_every_command(
    client: &mut Client,
    target: &Server,
    mut inspect: impl FnMut(&Command, &[(Vec<String>, Value)]),
) {
    assert_eq!(client.call("HIMPORT PREPARE 1 field"), "OK");
    assert_eq!(client.call("FT.CREATE 1 PREFIX 1 {own} SCHEMA 1 TAG"), "OK");
    let has_keys =
        |command: &&Command| command.key_specs.iter().any(|spec| !spec.flags.has(flags::NOT_KEY));
    for command in all().iter().flat_map(Command::with_subcommands).filter(has_keys) {
        let arguments = syntax::parse(command.syntax);
        let mut generator = Generator { rng: Rng::with_seed(1), command, args: Vec::new() };
        let mut requests = Vec::new();
        for number in 0..REQUESTS_PER_COMMAND {
            arguments.iter().for_each(|argument| generator.add(argument));
            (0..(number % 4).saturating_sub(1)).for_each(|_| generator.damage());
            let mut request: Vec<_> = command.name.split('|').map(String::from).collect();
            request.append(&mut generator.args);
            if command.name == "migrate" {
                let address = ["127.0.0.1".into(), target.port.to_string()];
                request.splice(1..request.len().min(3), address);
            }
            requests.push(request);
        }
        // Nothing blocks in a transaction.
        let is_wrapped = command.flags.has(flags::BLOCKING);
        for request in &requests {
            is_wrapped.then(|| client.send("MULTI"));
            client.send_args(request);
            is_wrapped.then(|| client.send("EXEC"));
        }
        let mut read = |request| {
            let reply = (0..if is_wrapped { 3 } else { 1 }).map(|_| client.read()).last().unwrap();
            assert_ne!(reply, Value::Closed, "{request:?}");
            (request, reply)
        };
        inspect(command, &requests.into_iter().map(&mut read).collect::<Vec<_>>());
        assert_eq!(client.call("UNWATCH"), "OK");
    }
}

/// Deletes an owner's keys, and makes them again.
fn refill(client: &mut Client, owner: &str) {
    // SCAN itself deletes those that have expired.
    for key in client.call(&format!("SCAN 0 MATCH {owner}* COUNT 100000")).items().remove(1).items()
    {
        client.call(&format!("DEL {key}"));
    }
    fill(client, owner);
}

#[test]
fn a_user_reads_and_changes_only_its_keys() {
    let (server, target) = (Server::builder().start(), Server::builder().start());
    let (mut operator, mut user) = (server.client(), server.client());
    OWNERS.iter().for_each(|owner| fill(&mut operator, owner));
    operator.call("ACL SETUSER u on nopass ~{own}* %R~{read}* +@all");
    assert_eq!(user.call("AUTH u x"), "OK");
    // PFCOUNT is a read, though it caches its count in the string.
    operator.call("PFCOUNT {read}HyperLogLog");
    let (before, mut never_ran) = (operator.call("DEBUG DIGEST"), Vec::new());
    run_every_command(&mut user, &target, |command, results| {
        for (request, reply) in results {
            assert!(!reply.to_string().contains("in{other}"), "{request:?}: {reply}");
        }
        if results.iter().all(|(_, reply)| matches!(reply, Value::Error(_))) {
            never_ran.push(command.name);
        }
        // MOVE and COPY reach other databases.
        operator.send("SELECT 1 ; FLUSHDB ; SELECT 2 ; FLUSHDB ; SELECT 9 ; FLUSHDB ; SELECT 0");
        (0..7).for_each(|_| assert_eq!(operator.read(), "OK"));
        refill(&mut operator, "{own}");
        assert_eq!(operator.call("DEBUG DIGEST"), before, "{}", command.name);
    });
    // No digest, function, payload or aggregator is drawn.
    assert_eq!(
        never_ran.join(" "),
        "evalsha evalsha_ro fcall fcall_ro restore restore-asking ts.createrule ts.deleterule"
    );
}

#[test]
fn a_cluster_node_makes_keys_only_in_its_slots() {
    let flags = ["--cluster-enabled", "yes", "--cluster-require-full-coverage", "no"];
    let node = Server::builder().args(flags).second_port("--cluster-port").start();
    let (mut operator, target) = (node.client(), Server::builder().start());
    let slot = operator.call("CLUSTER KEYSLOT {own}");
    node.play(&format!("CLUSTER ADDSLOTS {slot} => OK \n CLUSTER INFO ~> \"cluster_state:ok…\""));
    run_every_command(&mut node.client(), &target, |command, _| {
        refill(&mut operator, "{own}");
        assert_eq!(operator.call("DBSIZE").int(), KINDS.len() as i64, "{}", command.name);
    });
    node.play(
        r#"
        PFMERGE other       => -CLUSTERDOWN Hash slot not served
        ZUNION 2 other      => -ERR syntax error
        EVAL "return 1" 2 k => -ERR Number of keys can't be greater than number of args
    "#,
    );
}

#[test]
fn what_a_command_reads_is_tracked_and_what_it_changes_breaks_a_watch() {
    let (server, target) = (Server::builder().start(), Server::builder().start());
    let [mut operator, mut user, mut listener] = [(); 3].map(|()| server.client());
    let id = listener.call("CLIENT ID");
    listener.call("SUBSCRIBE __redis__:invalidate");
    assert_eq!(user.call(&format!("CLIENT TRACKING on REDIRECT {id}")), "OK");
    let watched = KINDS.map(|(group, _)| format!("{{other}}{group:?}")).join(" ");
    let (digest, watch) = (format!("DEBUG DIGEST-VALUE {watched}"), format!("WATCH {watched}"));
    OWNERS.iter().for_each(|owner| fill(&mut operator, owner));
    let (before, mut reads, mut writes) = (operator.call(&digest), 0, 0);
    operator.call(&watch);
    run_every_command(&mut user, &target, |command, results| {
        let has_changed = operator.call(&digest) != before;
        operator.call("MULTI");
        assert!(operator.call("EXEC") == "nil[]" || !has_changed, "{}", command.name);

        OWNERS.iter().for_each(|owner| refill(&mut operator, owner));
        listener.send("PING");
        let messages = std::iter::repeat_with(|| listener.read().to_string());
        let invalidated: String = messages.take_while(|it| !it.contains("pong")).collect();
        // As in Redis, the keys that SORT_RO's patterns reach are not tracked.
        let has_read = command.flags.has(flags::READONLY)
            && results.iter().any(|(request, reply)| {
                reply.to_string().contains("in{other}") && !request.concat().contains('*')
            });
        assert!(invalidated.contains("{other}") || !has_read, "{}", command.name);
        (reads, writes) = (reads + usize::from(has_read), writes + usize::from(has_changed));
        operator.call(&watch);
    });
    assert!(reads > 25 && writes > 50, "only {reads} read and {writes} wrote");
}

#[test]
fn where_the_keys_cannot_be_told_every_argument_is_judged_as_one() {
    check(
        r#"
        ACL SETUSER u on nopass %R~app:* +@all ; AUTH u x => OK ; OK
        PFMERGE other ; PFMERGE app:1 => -NOPERM… ; -NOPERM…
        COMMAND GETKEYS PFMERGE other => ["other"]
        ZUNION 2 other ; XREAD STREAMS a b 0 => -NOPERM… ; -NOPERM…
        EVAL "return 1" 2 k => -ERR Number of keys can't be greater than number of args
        DBSIZE              => 0
    "#,
    );
}
