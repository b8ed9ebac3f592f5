//! Whole deployments on a simulated network. `TROUPE_TEST_SEEDS=2000` makes the long run.

mod commands;
mod file;
mod network;
mod scenarios;
mod scripts;
mod server;

use std::ops::Range;

use network::{GROUP, Network};

use super::{FailoverKind, Sentinel, Startup};
use crate::settings::sources::Syntax;
use crate::settings::{Problem, SENTINEL, Settings};

const DOWN_AFTER: i64 = 2000;
const FILE: &str = "sentinel.conf";

fn load(text: &[u8], now: i64, rng: fastrand::Rng) -> Result<Sentinel, Problem> {
    let mut directives = Syntax::Conf.parse(text, FILE)?;
    directives.retain(|line| line.name == SENTINEL);
    let settings = &Settings { port: 26379, ..Settings::defaults() };
    let is_executable = &|path: &[u8]| path.ends_with(b".sh");
    let startup =
        Startup { directives: &directives, file: FILE, settings, is_executable, now, rng };
    let mut sentinel = Sentinel::load(startup)?;
    sentinel.cx.timers.tilt_period = 5000;
    Ok(sentinel)
}

impl Network {
    /// A deployment in which everyone has found everyone.
    fn settled(
        seed: u64,
        servers: usize,
        sentinels: usize,
        quorum: usize,
        uses_names: bool,
    ) -> Self {
        let mut network = Self::new(seed, servers, sentinels, uses_names);
        for index in network.sentinels() {
            let mut text = format!(
                "sentinel monitor shop {} 6379 {quorum}\nsentinel down-after-milliseconds shop {DOWN_AFTER}\nsentinel failover-timeout shop 6000\n",
                network.host(0)
            );
            if uses_names {
                text += "sentinel resolve-hostnames yes\nsentinel announce-hostnames yes\n";
                text += &format!("sentinel announce-ip host-{index}\n");
            }
            network.machines[index].disk = text.into();
        }
        network.heal();
        network.run_for(3000);
        assert_eq!(network.settle(), 0);
        network
    }

    fn sentinels(&self) -> Range<usize> {
        self.machines.iter().filter(|machine| machine.server.is_some()).count()..self.machines.len()
    }

    fn heal(&mut self) {
        (self.loss, self.is_dns_down) = (0, false);
        for index in 0..self.machines.len() {
            (self.machines[index].side, self.machines[index].is_disk_full) = (0, false);
            self.start(index);
        }
    }

    /// The machine that a Sentinel sends clients to.
    fn master_of(&self, sentinel: usize) -> Option<usize> {
        Some(
            self.machine_of(
                &self.machines[sentinel].sentinel.as_ref()?.master_address(GROUP)?.host,
            ),
        )
    }

    /// The one master, if all who are running agree on it and nothing is under way.
    fn agreed_master(&self) -> Option<usize> {
        let master = self.sentinels().find_map(|index| self.master_of(index))?;
        let agrees =
            |index: usize| match (&self.machines[index].server, &self.machines[index].sentinel) {
                (Some(server), _) if index == master => {
                    server.master.is_none() && self.machines[index].is_running
                }
                (Some(server), _) if self.machines[index].is_running => {
                    server.master == Some(master) && server.is_link_up
                }
                (_, Some(sentinel)) => {
                    let group = &sentinel.groups[0];
                    let counts = (group.servers.len(), group.members.len() + 1);
                    self.master_of(index) == Some(master)
                        && group.failover.is_none()
                        && group.master().is_reachable()
                        && !sentinel.cx.is_tilted()
                        && counts == (self.sentinels().start, self.sentinels().len())
                }
                _ => true,
            };
        (0..self.machines.len()).all(agrees).then_some(master)
    }

    /// Runs until there is one master, and has been for a while.
    #[track_caller]
    fn settle(&mut self) -> usize {
        for _ in 0..120 {
            let before = self.agreed_master();
            self.run_for(if before.is_some() { 2 * DOWN_AFTER } else { 1000 });
            if let Some(master) = before.filter(|_| self.agreed_master() == before) {
                return master;
            }
        }
        for (index, machine) in self.machines.iter().enumerate() {
            let follows = machine.server.as_ref().map(|server| server.master);
            println!(
                "{index}: {follows:?} {:#?}",
                &machine.events[machine.events.len().saturating_sub(12)..]
            );
        }
        panic!("there is no single master");
    }

    fn count(&self, event: &str) -> usize {
        self.machines
            .iter()
            .flat_map(|machine| &machine.events)
            .filter(|(name, _)| *name == event)
            .count()
    }

    fn fail_over(&mut self, sentinel: usize, kind: FailoverKind) -> Option<crate::resp::Outcome> {
        self.act(sentinel, |sentinel| sentinel.fail_over(GROUP, kind))
    }

    fn harm(&mut self) {
        let (any, sentinel) =
            (self.rng.usize(..self.machines.len()), self.rng.usize(self.sentinels()));
        let (master, coin) = (self.master_of(sentinel).unwrap_or(0), self.rng.bool());
        match self.rng.u8(..14) {
            0 | 1 => self.kill(master, coin),
            2 => self.machines[master].side = 3,
            3 => self.kill(any, coin),
            4 => (0..self.machines.len()).for_each(|index| self.start(index)),
            5 => self.machines.iter_mut().for_each(|machine| machine.side = self.rng.u8(..2)),
            6 => self.machines.iter_mut().for_each(|machine| machine.side = 0),
            7 => self.loss = self.rng.u8(..40),
            8 => {
                self.machines[sentinel].clock_offset +=
                    self.rng.i64(-1000..1000) << self.rng.u8(..13)
            }
            9 => self.machines[any].frozen_until = self.now + self.rng.i64(0..8000),
            10 => {
                (self.machines[sentinel].is_disk_full, self.is_dns_down) = (coin, self.rng.bool())
            }
            11 => _ = self.fail_over(sentinel, FailoverKind::Coordinated),
            _ => self.restart_voters(),
        }
    }

    /// For a few seconds, Sentinels are restarted just as they vote, which may be before their files
    /// have the vote. A rival stands at the same moment.
    fn restart_voters(&mut self) {
        for index in [self.rng.usize(self.sentinels()), self.rng.usize(self.sentinels())] {
            self.fail_over(index, FailoverKind::Coordinated);
        }
        for _ in 0..300 {
            self.run_for(10);
            for index in self.sentinels() {
                let sentinel = self.machines[index].sentinel.as_ref();
                if sentinel.is_some_and(|it| !it.cx.file.has(it.groups[0].vote_version))
                    && self.rng.u8(..8) == 0
                {
                    self.kill(index, true);
                    self.start(index);
                }
            }
        }
    }
}

#[test]
fn an_epoch_has_one_leader_and_a_healed_network_one_master() {
    let seeds = std::env::var("TROUPE_TEST_SEEDS").map_or(16, |seeds| seeds.parse().unwrap());
    let (mut elections, mut tilts) = (0, 0);
    for seed in 0..seeds {
        println!("seed {seed}");
        let mut rng = fastrand::Rng::with_seed(seed);
        let sentinels = rng.usize(3..=5);
        let mut network =
            Network::settled(seed, rng.usize(2..=4), sentinels, rng.usize(1..=3), rng.bool());
        for index in 0..network.sentinels().start {
            (network.server(index).has_file, network.server(index).refuses_config) =
                (rng.u8(..4) > 0, rng.u8(..8) == 0);
        }
        for _ in 0..16 {
            network.harm();
            network.run_for(rng.i64(0..6000));
        }
        network.heal();
        network.settle();
        elections += network.leaders.len() as u64;
        tilts += network.count("+tilt") as u64;
    }
    println!("{elections} elections were won, and TILT was entered {tilts} times");
    assert!(
        elections >= seeds / 2 && tilts >= seeds / 4,
        "too little has happened to show anything"
    );
}
