//! A client whose writes no model could foretell: random picks, short deadlines, keys that are
//! evicted, and other databases. Replicas and files must still end up with just what the master has.

use super::{Session, TAGS, fill, indexes};
use crate::client::{Connection, refusal};
use crate::plan::Topology;
use crate::world::pick;

/// Every deadline is past in half a second, or not within the run.
#[rustfmt::skip]
const COMMANDS: &[&str] = &[
    "SET $:text# v@ PX 1%", "SET $:kept% v@ EX 100000", "APPEND $:text# ,@", "GETEX $:text# PX 1%",
    "INCR $:number#", "PEXPIRE $:number# 1%", "INCRBYFLOAT $:float 0.1",
    "SADD $:set % % % m@", "SPOP $:set", "SPOP $:set 2",
    "RPUSH $:list a@ b@", "BLMOVE $:list $:queue LEFT RIGHT 0.02", "BLPOP $:queue 0.02",
    "HSET $:hash f# v@", "HPEXPIRE $:hash 1% FIELDS 1 f#", "HINCRBYFLOAT $:hash f# 0.1",
    "XADD $:stream MAXLEN ~ 4 * f v@", "XGROUP CREATE $:stream g 0 MKSTREAM",
    "XREADGROUP GROUP g r# STREAMS $:stream >", "XAUTOCLAIM $:stream g r# 0 0",
    "TOPK.RESERVE $:top 2 4 2 0.9", "TOPK.ADD $:top e% e% e#", "TOPK.INCRBY $:top e% 9",
    "VADD $:vectors VALUES 3 % % 1 e%", "PFADD $:hll e@",
    // A replica would cache the count by itself, as in Redis. It refuses this.
    "MULTI;DEL $:nothing;PFCOUNT $:hll;EXEC",
    "TDIGEST.CREATE $:tdigest COMPRESSION 5", "TDIGEST.ADD $:tdigest % % %", "TDIGEST.ADD $:tdigest %",
    "TS.ADD $:series# * % ON_DUPLICATE SUM LABELS kind k0", "PEXPIRE $:series# 2%", "EXPIRE $:series# 100000",
    "HSET $:doc# kind k0 rank % vector A#AAA#AA", "PEXPIRE $:doc# 2%", "EXPIRE $:doc# 100000", "HPEXPIRE $:doc# 1% FIELDS 1 kind",
    "EVAL return\tredis.call('RPUSH',KEYS[1],redis.call('TIME')[2]) 1 $:times",
    "APPEND $:ballast% @", "SETRANGE $:ballast% 6000 @", "UNLINK $:ballast%",
];
#[rustfmt::skip]
const OUTSIDE_A_CLUSTER: &[&str] = &[
    "SELECT 1;RPUSH other v@;SELECT 0", "SELECT 2;INCR other;SELECT 0", "SWAPDB 1 2", "MOVE $:text# 1",
    "SELECT 1;FLUSHDB ASYNC;SELECT 0", "SELECT 2;FLUSHDB;SELECT 0",
    "TS.CREATE $:sums;TS.CREATERULE $:series0 $:sums AGGREGATION sum 50",
];

pub async fn run(mut session: Session) {
    let mut ballast = if session.deployment.plan.has_ballast { 0..60 } else { 0..0 };
    while !session.deployment.is_ending.get() {
        let connection = session.connect().await;
        if session.deployment.plan.topology != Topology::Cluster {
            if session.rng.u8(..4) == 0 {
                connection.call("FT.DROPINDEX docs").await;
            }
            connection.call(indexes::CREATE).await;
        }
        while !session.deployment.is_ending.get() {
            let commands = match ballast.is_empty() {
                true => choose(&mut session),
                false => ballast.by_ref().take(15).map(|n| fill_ballast(&session, n)).collect(),
            };
            if send(&mut session, &connection, &commands).await.is_none() {
                break;
            }
            session.think(12).await;
        }
    }
}

fn fill_ballast(session: &Session, number: usize) -> String {
    let deadline = if session.deployment.plan.evicts { " EX 100000" } else { "" };
    format!("SET {}:ballast{number} {}{deadline}", TAGS[4], "x".repeat(10_000))
}

fn choose(Session { deployment, rng, .. }: &mut Session) -> Vec<String> {
    let is_cluster = deployment.plan.topology == Topology::Cluster;
    let mut commands = Vec::new();
    for _ in 0..rng.usize(1..4) {
        let choices = if !is_cluster && rng.u8(..8) == 0 { OUTSIDE_A_CLUSTER } else { COMMANDS };
        let filled = fill(pick(rng, choices), TAGS[4], rng.usize(..1000), rng);
        commands.extend(filled.split(';').map(String::from));
    }
    commands
}

async fn send(session: &mut Session, connection: &Connection, commands: &[String]) -> Option<()> {
    match refusal(&connection.pipeline(commands).await?) {
        None | Some(("OOM" | "TRYAGAIN" | "ASK", _)) => Some(()),
        Some((_, node)) => {
            session.redirect = node;
            None
        }
    }
}
