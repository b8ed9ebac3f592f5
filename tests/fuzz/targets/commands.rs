//! Sequences of commands from several clients, directly and from scripts, on keys of every type.
#![no_main]

use std::sync::LazyLock;

use troupe_engine::commands::syntax::{self, Argument};
use troupe_engine::commands::{Command, all};
use troupe_engine::settings::Parameter;
use troupe_fuzz::{Choices, LEFT_OUT_SETTINGS, Server};

/// These need the actors.
const LEFT_OUT: [&str; 3] = ["script|debug", "shutdown", "migrate"];

/// Each key is named after the group of its commands.
const PRELUDE: &str = r#"SET string 10 | RPUSH list a b 1 | SADD set a 1 | ZADD sorted-set 1 a 2 b | PFADD hyperloglog a
    | XADD stream 1-1 a 1 | XGROUP CREATE stream a 0 | ARSET array 1 a 2 | GEOADD geo 13.4 52.5 a | SETBIT bitmap 9 1
    | BF.RESERVE bf 0.1 2 | CF.RESERVE cf 4 | CMS.INITBYDIM cms 3 2 | TOPK.RESERVE topk 2 | TDIGEST.CREATE tdigest
    | TS.ADD timeseries 1 1 LABELS a b | VADD vector_set VALUES 2 1 2 a | FT.SUGADD suggestion running 1
    | FT.CREATE i SCHEMA a TEXT SORTABLE b TAG INDEXMISSING c NUMERIC d VECTOR HNSW 6 TYPE INT8 DIM 1 DISTANCE_METRIC L2
    | FT.CREATE j ON JSON SCHEMA $.a AS a TEXT $.b[*] AS b TAG $..c AS c NUMERIC
    | HSET hash a running b a,b c 1 d 1 | HSET b a b c 2 d 3 | JSON.SET json $ {"a":"runs","b":["a"],"c":1,"d":{"c":[2]}}"#;
const LIBRARY: &str = "#!lua name=a\nredis.register_function('a', function(_, args) return redis.pcall(unpack(args)) end)";
const SCRIPT: &str = "redis.setresp(2 + #ARGV % 2) return redis.pcall(unpack(ARGV))";

const KEYS: &str = "a b string list hash set sorted-set stream json timeseries";
const INTEGERS: &str = "0 1 2 3 -1 -2 10 100 1000 65536 1700000001000 2147483648 9223372036854775807 -9223372036854775808";
const DOUBLES: &str = "0 1 2 0.5 -1.5 13.4 52.5 1e308 inf -inf nan";
const PATHS: &str = "$ . $.a .b $.b[*] $..c $.d.e $.b[-1] $..* $.b[?@==1]";
const QUERIES: &str =
    "* run ru* -a ~b|a \"running\" %rux% @b:{a} @c:[0(2] ismissing(@b) *=>[KNN\t2\t@d\t$a]";
const WORDS: &str = r#"a b c d 0 1 2 -1 1.5 (1 [a (b - + * $ > = ~ 1-1 2-0 1-* 0-0 a* u8 i64 #1 a=b yes no @a @c @c+1 avg COUNT
    "a" [1] {"c":3} null 18446744073709551615-18446744073709551615"#;

static COMMANDS: LazyLock<Vec<(&Command, Vec<Argument>)>> = LazyLock::new(|| {
    let commands = all().iter().flat_map(Command::with_subcommands);
    let commands = commands.filter(|command| !LEFT_OUT.contains(&command.name));
    commands.map(|command| (command, syntax::parse(command.syntax))).collect()
});

static PARAMETERS: LazyLock<Vec<&str>> = LazyLock::new(|| {
    Parameter::all().map(Parameter::name).filter(|name| !LEFT_OUT_SETTINGS.contains(name)).collect()
});

/// Follows a command's syntax, but not always.
struct Request<'a, 'c> {
    choices: &'c mut Choices<'a>,
    command: &'static Command,
    words: Vec<&'a [u8]>,
    /// The latest count, which the next repeated argument keeps to.
    count: Option<usize>,
}

impl<'a> Request<'a, '_> {
    fn pick(&mut self, words: &'static str) -> &'a [u8] {
        let words: Vec<_> = words.split([' ', '\n']).filter(|word| !word.is_empty()).collect();
        self.choices.among(&words).as_bytes()
    }

    fn add(&mut self, argument: &Argument) {
        if argument.is_optional && self.choices.below(3) != 1 {
            return;
        }
        let count = self.count.take_if(|_| argument.is_multiple);
        let times = count
            .unwrap_or_else(|| if argument.is_multiple { 1 + self.choices.below(3) } else { 1 });
        for time in 0..times {
            let token = argument.token.filter(|_| time == 0 || argument.repeats_token);
            self.words.extend(token.map(str::as_bytes));
            match argument.kind {
                "pure-token" => {}
                "block" => argument.parts.iter().for_each(|part| self.add(part)),
                "oneof" => {
                    let part = self.choices.among(&argument.parts);
                    self.add(part);
                }
                kind => {
                    let word = self.value(kind, &argument.name);
                    self.words.push(word);
                }
            }
        }
    }

    fn value(&mut self, kind: &str, name: &str) -> &'a [u8] {
        // A huge count of random members is only slow.
        let is_count = name == "count" && self.command.name.contains("rand");
        match (self.choices.below(32), kind, name) {
            _ if is_count => self.pick("0 1 2 -2 100"),
            (_, _, "parameter") => self.choices.among(&PARAMETERS).as_bytes(),
            // Any other script could loop for ever.
            (_, _, "script") => SCRIPT.as_bytes(),
            (_, _, "code") => LIBRARY.as_bytes(),
            (1, ..) => {
                let len = self.choices.below(80);
                self.choices.take(len)
            }
            (2, ..) => self.pick(WORDS),
            (3..6, "string", _) => self.pick(INTEGERS),
            (..12, "key", _) => self.pick(KEYS),
            (_, "key", _) if self.command.name.starts_with("ft.sug") => b"suggestion",
            (_, "key", _) => self.command.group.name().as_bytes(),
            (6.., "integer", _) if name == "count" || name.starts_with("num") => {
                let count = *self.count.insert(1 + self.choices.below(3));
                &b"123"[count - 1..count]
            }
            (_, "integer" | "unix-time", _) => self.pick(INTEGERS),
            (_, "double", _) => self.pick(DOUBLES),
            (_, _, "path") => self.pick(PATHS),
            (_, _, "index") => self.pick("i j k"),
            (_, _, "query") => self.pick(QUERIES),
            _ => self.pick(WORDS),
        }
    }
}

fn request<'a>(choices: &mut Choices<'a>) -> Vec<&'a [u8]> {
    let (command, arguments) = choices.among(&COMMANDS);
    let words = command.name.split('|').map(str::as_bytes).collect();
    let mut request = Request { choices, command, words, count: None };
    arguments.iter().for_each(|argument| request.add(argument));
    let Request { mut words, .. } = request;
    let place = choices.below(words.len());
    match choices.below(16) {
        1 => words.truncate(place + 1),
        2 if !command.name.starts_with("eval") && !command.name.starts_with("config") => {
            words.insert(place + 1, words[choices.below(words.len())])
        }
        3 => _ = words.splice(..0, ["EVAL", SCRIPT, "0"].map(str::as_bytes)),
        4 => _ = words.splice(..0, ["FCALL", "a", "0"].map(str::as_bytes)),
        _ => {}
    }
    words
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let (mut choices, mut server) = (Choices(data), Server::start());
    if choices.below(2) == 0 {
        for name in [
            "hash-max-listpack-entries",
            "set-max-intset-entries",
            "set-max-listpack-entries",
            "zset-max-listpack-entries",
            "list-max-listpack-size",
            "stream-node-max-entries",
        ] {
            server.call(0, &["CONFIG", "SET", name, "2"]);
        }
    }
    let prelude = PRELUDE.split('|').map(|line| line.split_whitespace().collect());
    for words in prelude.chain([vec!["FUNCTION", "LOAD", LIBRARY]]) {
        assert!(!server.call(0, &words).starts_with(b"-"), "{words:?}");
    }
    while !choices.0.is_empty() {
        let (client, args) =
            (choices.below(Server::CLIENTS as usize + 1) as u64, request(&mut choices));
        match (client, choices.below(8)) {
            (Server::CLIENTS, _) => server.pass_time(),
            _ if server.engine.is_waiting(client) => {}
            (_, 1) => {
                for words in [&[&b"MULTI"[..]], &args[..], &[b"EXEC"]] {
                    if !server.engine.is_waiting(client) {
                        server.call(client, words);
                    }
                }
            }
            _ => _ = server.call(client, &args),
        }
    }
    server.assert_sound();
});
