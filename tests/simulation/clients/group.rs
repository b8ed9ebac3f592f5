//! A writer's group of keys: the operations on them, and the probes that read their state.

use std::hash::{DefaultHasher, Hash, Hasher};

use fastrand::Rng;

use super::fill;
use crate::client::{Value, transaction};
use crate::history::State;
use crate::plan::Plan;
use crate::world::pick;

#[rustfmt::skip]
const KEYS: &[&str] = &[
    "text", "number", "bits", "list", "queue", "set", "hash", "zset", "geo", "hll", "stream", "array",
    "json", "bloom", "cuckoo", "cms", "vectors", "timed", "series0", "series1", "series2",
    "series3", "doc0", "doc1", "doc2", "doc3", "long-text", "long-list", "long-hash", "long-zset",
];

/// What a digest leaves out, with the key that it is of.
const PROBES: &[(&str, &str)] = &[
    // In seconds, as MIGRATE sends the time that is left.
    ("timed", "EXPIRETIME $:timed"),
    ("hash", "HPEXPIRETIME $:hash FIELDS 4 f0 f1 f2 f3"),
    ("stream", "XPENDING $:stream readers"),
];

/// Each gives the same reply and state on any server. See [`fill`] for the signs; `€` is JSON's root.
#[rustfmt::skip]
const COMMANDS: &[&str] = &[
    "SET $:text v@", "APPEND $:text ,@", "GETDEL $:text", "MSET $:text v@ $:number @",
    "INCRBY $:number %", "INCRBYFLOAT $:number %.0", "SETBIT $:bits % 1", "BITFIELD $:bits INCRBY u8 % 3",
    "RPUSH $:list a@ b@", "LPOP $:list", "LMOVE $:list $:queue LEFT RIGHT", "LTRIM $:queue -3 -1",
    "RENAME $:queue $:list", "SORT $:list ALPHA STORE $:queue",
    "SADD $:set % m#", "SREM $:set m#", "UNLINK $:set $:zset",
    "HSET $:hash f# v@ g% v@", "HINCRBY $:hash n# %", "HDEL $:hash f#",
    "HPEXPIREAT $:hash 400000#000000 FIELDS 1 f#", "HPERSIST $:hash FIELDS 1 f#",
    "ZINCRBY $:zset % m#", "ZADD $:zset @ m%", "ZPOPMIN $:zset", "ZUNIONSTORE $:zset 2 $:zset $:set",
    "GEOADD $:geo %.5 #.25 p#", "PFADD $:hll e@",
    "XADD $:stream @-1 f v@", "XADD $:stream MAXLEN 6 @-2 f v@", "XGROUP CREATE $:stream readers 0 MKSTREAM",
    "XREADGROUP GROUP readers r# COUNT 1 STREAMS $:stream >",
    "ARSET $:array % a@ b@", "ARDEL $:array % %",
    r#"JSON.SET $:json € {"n":@,"items":[]}"#, "JSON.NUMINCRBY $:json €.n %", "JSON.ARRAPPEND $:json €.items @",
    "BF.ADD $:bloom e@", "CF.ADD $:cuckoo e%", "CF.DEL $:cuckoo e%",
    "CMS.INITBYDIM $:cms 16 2", "CMS.INCRBY $:cms e# %",
    "VADD $:vectors VALUES 3 % % 1 e# NOQUANT", "VREM $:vectors e#",
    "TS.ADD $:series# @ % CHUNK_SIZE 64 LABELS kind k#", "TS.ADD $:series# @ % CHUNK_SIZE 64 LABELS kind k0",
    "TS.ALTER $:series# LABELS kind k#", "RENAME $:series# $:series#", "COPY $:series# $:series# REPLACE",
    "DEL $:series#",
    "HSET $:doc# kind k# rank %", "HSET $:doc# kind k0 title w#", "HDEL $:doc# kind", "RENAME $:doc# $:doc#",
    "HSET $:doc# vector A#AAA#AA", "DEL $:doc#",
];
const WITH_DEADLINES: &[&str] =
    &["SET $:timed v@ PXAT 400000#000000", "PEXPIREAT $:timed 500000#000000", "PERSIST $:timed"];
const SCRIPT: &str = "EVAL redis.call('RPUSH',KEYS[1],ARGV[1]);return\tredis.call('HINCRBY',KEYS[2],'n0',1) \
    2 $:list $:hash s@";

#[rustfmt::skip]
const LARGE: &[&str] = &[
    "SETRANGE $:long-text %000 v@", "LSET $:long-list % v@", "RPUSH $:long-list v@", "LPOP $:long-list",
    "HINCRBY $:long-hash n% 1", "HDEL $:long-hash f%", "ZINCRBY $:long-zset 1 m%",
];

pub struct Group {
    pub tag: &'static str,
}

impl Group {
    /// A command, a transaction or a script. `number` is never used twice.
    pub fn operation(&self, number: usize, plan: &Plan, rng: &mut Rng) -> Vec<String> {
        let has_large = plan.has_large_values && self.tag == super::TAGS[0];
        let command = |rng: &mut Rng| {
            let choices = match rng.u8(..20) {
                0 if !plan.evicts => WITH_DEADLINES,
                1..4 if has_large => LARGE,
                _ => COMMANDS,
            };
            fill(pick(rng, choices), self.tag, number, rng)
        };
        match rng.u8(..10) {
            _ if has_large && number == 1 => self.large_values(),
            0 => vec![fill(SCRIPT, self.tag, number, rng)],
            1..4 => transaction([(); 3].map(|()| command(rng))),
            _ => vec![command(rng)],
        }
    }

    fn large_values(&self) -> Vec<String> {
        let (tag, padding) = (self.tag, "x".repeat(250));
        let many = |item: &dyn Fn(u8) -> String| (0..100).map(item).collect::<String>();
        transaction([
            format!("SETRANGE {tag}:long-text 270000 v"),
            format!("RPUSH {tag}:long-list{}", many(&|n| format!(" {n}{padding}"))),
            format!("HSET {tag}:long-hash{}", many(&|n| format!(" f{n} {padding}"))),
            format!("ZADD {tag}:long-zset{}", many(&|n| format!(" {n} {n}{padding}"))),
        ])
    }

    pub fn keys(&self) -> String {
        KEYS.iter().map(|key| format!("{}:{key}", self.tag)).collect::<Vec<_>>().join(" ")
    }

    /// Commands that read the whole state.
    pub fn probes(&self) -> Vec<String> {
        let others = PROBES.iter().map(|(_, probe)| probe.replace('$', self.tag));
        [format!("DEBUG DIGEST-VALUE {}", self.keys())].into_iter().chain(others).collect()
    }

    /// From the replies to [`Self::probes`].
    pub fn state(replies: &[Value]) -> State {
        replies[0].items().iter().chain(&replies[1..]).map(hash).collect()
    }

    /// Brings a state up to date after an operation, by reading only the keys that it names.
    pub fn update(
        &self,
        state: &mut State,
        operation: &[String],
        mut read: impl FnMut(String) -> Value,
    ) {
        let words = operation.iter().flat_map(|command| command.split(' '));
        for name in words.filter_map(|word| word.strip_prefix(self.tag)?.strip_prefix(':')) {
            let digests = read(format!("DEBUG DIGEST-VALUE {}:{name}", self.tag));
            state[KEYS.iter().position(|key| *key == name).unwrap()] = hash(&digests.items()[0]);
            if let Some(probe) = PROBES.iter().position(|(key, _)| *key == name) {
                state[KEYS.len() + probe] = hash(&read(PROBES[probe].1.replace('$', self.tag)));
            }
        }
    }

    /// For a report: the keys and probes in which two states differ.
    pub fn difference(a: &State, b: &State) -> Vec<&'static str> {
        let names = KEYS.iter().chain(PROBES.iter().map(|(_, probe)| probe));
        names.zip(a.iter().zip(b)).filter(|(_, (a, b))| a != b).map(|(name, _)| *name).collect()
    }
}

fn hash(value: &Value) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}
