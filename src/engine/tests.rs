//! Seeded tests of the whole engine, with the test in the place of the actors.

use std::cell::Cell;
use std::collections::BTreeMap;

use std::rc::Rc;

use fastrand::Rng;

use super::*;
use crate::commands::resolve;
use crate::formats::aof;
use crate::keyspace::Slice;
use crate::resp::OwnedRequest;

use crate::types::Entry;

struct Rig {
    engine: Engine,
    client: Client,
    micros: Rc<Cell<i64>>,
    rng: Rng,
}

/// Each key, by database, as the commands that would rebuild it.
type Contents = BTreeMap<(usize, Vec<u8>), Vec<u8>>;

fn note(contents: &mut Contents, db: usize, entry: &Entry) {
    let mut commands = Vec::new();
    aof::write_entry(&mut commands, entry).unwrap();
    assert!(contents.insert((db, entry.key().to_vec()), commands).is_none(), "a key came twice");
}

impl Rig {
    fn new(seed: u64) -> Self {
        let micros = Rc::new(Cell::new(1_000_000_000));
        let engine = Engine::bare(Settings::defaults(), micros.clone(), seed);
        Self { engine, client: Client::default(), micros, rng: Rng::with_seed(seed) }
    }

    fn run(&mut self, line: &str) {
        let request = OwnedRequest::from_args(&line.split(' ').collect::<Vec<_>>());
        self.engine.process(&mut self.client, resolve(request.borrow()), request.borrow());
        self.engine.outbox(0).recycle();
        assert!(self.client.waiting.is_none() && self.client.last_command.is_some(), "{line}");
    }

    /// `K` stands for a random key, `N` for a number and `D` for a database.
    fn run_random(&mut self, template: &str) {
        let word = |word| match word {
            "K" => format!("k{}", self.rng.u32(..3000)),
            "N" => self.rng.u32(1..6000).to_string(),
            "D" => self.rng.u32(..3).to_string(),
            word => String::from(word),
        };
        let line = template.split(' ').map(word).collect::<Vec<_>>().join(" ");
        self.run(&line);
    }

        #[rustfmt::skip]
    fn write_something(&mut self) {
        const COMMON: &[&str] = &[
            "SET K N", "SET K N PX N", "APPEND K N", "SETRANGE K 17000 N", "DEL K K K", "PEXPIRE K N", "PERSIST K", "RENAME K K",
            "MOVE K 3", "COPY K K DB D REPLACE", "SELECT D", "RPUSH K N", "SADD K N", "HSET K N N", "ZADD K N N", "HSET hash N N",
            "HDEL hash N", "HPEXPIRE hash N FIELDS 1 N", "SADD set N", "SPOP set", "ZADD zset N N", "ZPOPMIN zset", "LPUSH list N",
            "RPOP list", "XADD stream * N N", "XTRIM stream MAXLEN N",
        ];
        const RARE: &[&str] = &["SWAPDB D D", "SWAPDB D 9", "FLUSHDB ASYNC", "FLUSHALL ASYNC", "RENAME hash K", "COPY zset K REPLACE"];
        let choices = if self.rng.u32(..300) == 0 { RARE } else { COMMON };
        let template = *self.rng.choice(choices).unwrap();
        self.run_random(template);
    }

    fn fill(&mut self) {
        self.run_random("SELECT D");
        for _ in 0..3000 {
            [
                "SET K N",
                "HSET hash N N",
                "SADD set N",
                "ZADD zset N N",
                "RPUSH list N",
                "XADD stream * N N",
            ]
            .into_iter()
            .for_each(|template| self.run_random(template));
        }
    }

    fn contents(&self) -> Contents {
        let mut contents = Contents::new();
        for (index, db) in self.engine.keyspace.dbs().iter().enumerate() {
            db.entries().for_each(|entry| note(&mut contents, index, entry));
        }
        contents
    }

    /// Writes, expiry and resizing, in bursts of any size.
    fn churn(&mut self) {
        (0..self.rng.u32(..120)).for_each(|_| self.write_something());
        if self.rng.u32(..40) == 0 {
            (0..3000).for_each(|key| self.run(&format!("DEL k{key}")));
        }
        self.micros.set(self.micros.get() + self.rng.i64(0..200_000));
        self.engine.sync_clock();
        self.engine.keyspace.expire_due(|| true);
        self.engine.keyspace.shrink_tables(|| true);
        self.engine.take_garbage();
    }
}

#[test]
fn a_snapshot_is_the_data_of_its_instant() {
    for seed in 0..4 {
        let mut rig = Rig::new(seed);
        for round in 0..4 {
            rig.fill();
            rig.churn();
            let expected = rig.contents();
            let sizes = rig.engine.keyspace.begin_snapshot();
            assert_eq!(sizes.iter().map(|size| size.keys).sum::<usize>(), expected.len());
            // The second is abandoned half-way, and must leave nothing wrong for the third.
            let (is_abandoned, mut slices) = (round == 1, Vec::<Slice>::new());
            while rig.engine.keyspace.is_walking() {
                rig.churn();
                if is_abandoned && slices.len() == 3 {
                    rig.engine.keyspace.abandon_snapshot();
                }
                rig.engine.keyspace.walk_snapshot(rig.rng.usize(1..80));
                slices.push(rig.engine.keyspace.take_captured());
            }
            // The captured collections are read only now, after all the writes to them.
            rig.churn();
            let mut saved = Contents::new();
            for part in slices.iter().flat_map(|slice| &slice.parts) {
                let strings = part.strings().map(|(key, value, deadline, _)| {
                    Entry::from_string(key, value.into(), deadline)
                });
                strings.for_each(|entry| note(&mut saved, part.db, &entry));
                part.entries.iter().for_each(|entry| note(&mut saved, part.db, entry));
            }
            assert!(is_abandoned || saved == expected, "seed {seed}, round {round}");
        }
    }
}

#[test]
fn a_write_that_waits_for_garbage_runs_even_if_a_tick_sees_the_room_first() {
    let Rig { mut engine, mut client, .. } = {
        let mut rig = Rig::new(1);
        ["SET k v", "FLUSHALL ASYNC"].into_iter().for_each(|line| rig.run(line));
        rig
    };
    let (_garbage, receipt) = engine.take_garbage().unwrap();
    engine.state.memory.exceeded_since = Some(0);
    let (id, request) = (client.id, OwnedRequest::from_args(&["SET", "k", "v"]));
    engine.process(&mut client, resolve(request.borrow()), request.borrow());
    engine.state.clients.put(Box::new(client));
    engine.tick();
    assert!(engine.is_waiting(id) && engine.state.memory.exceeded_since.is_none());
    engine.garbage_freed(receipt);
    assert!(!engine.is_waiting(id));
}
