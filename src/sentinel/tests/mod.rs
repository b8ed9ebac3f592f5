//! Whole deployments on a simulated network. `TROUPE_TEST_SEEDS=2000` makes the long run.

mod commands;
mod file;
mod network;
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

#[test]
fn the_replica_with_most_data_replaces_a_master_within_half_a_second_of_the_timeout() {
    let mut network = Network::settled(1, 4, 3, 2, false);
    network.server(3).priority = 0;
    network.machines[1].side = 1;
    network.run_for(300);
    network.kill(0, true);
    network.machines[1].side = 0;
    network.run_for(DOWN_AFTER + 500);
    assert!(network.sentinels().all(|index| network.master_of(index) == Some(2)));
    network.heal();
    assert_eq!((network.settle(), network.leaders.len()), (2, 1));
}

#[test]
fn a_replica_that_has_never_synced_is_the_last_choice() {
    let mut network = Network::settled(2, 3, 3, 2, false);
    network.server(1).priority = 1;
    network.kill(0, true);
    network.kill(1, true);
    network.start(1);
    assert_eq!(network.settle(), 2);
}

#[test]
fn a_minority_never_fails_over_whatever_the_quorum() {
    let mut network = Network::settled(3, 2, 3, 1, false);
    (network.machines[1].side, network.machines[2].side) = (1, 1);
    network.run_for(30_000);
    assert!(network.count("+try-failover") > 0 && network.leaders.is_empty());
}

#[test]
fn a_split_vote_is_repeated_at_once() {
    let mut network = Network::settled(4, 2, 3, 2, false);
    network.kill(2, true);
    network.run_for(2 * DOWN_AFTER);
    network.kill(0, true);
    for index in [3, 4] {
        network.act(index, |it| it.groups[0].start_failover(FailoverKind::Automatic, &mut it.cx));
    }
    network.run_for(DOWN_AFTER + 2000);
    assert_eq!((network.count("-failover-abort-not-elected"), network.master_of(3)), (2, Some(1)));
}

#[test]
fn a_sentinel_that_cannot_save_does_not_vote_but_goes_on_watching() {
    let mut network = Network::settled(5, 2, 3, 2, false);
    (network.machines[2].is_disk_full, network.machines[3].is_disk_full) = (true, true);
    network.kill(0, true);
    network.run_for(20_000);
    assert!(network.leaders.is_empty() && network.votes.keys().all(|(_, voter)| *voter == 4));
    assert!(network.machines[2].events.iter().any(|(event, _)| *event == "+odown"));
    network.machines[2].is_disk_full = false;
    assert_eq!(network.settle(), 1);
}

#[test]
fn a_jump_of_the_clock_either_way_suspends_action() {
    for jump in [3_600_000, -3_600_000] {
        let mut network = Network::settled(6, 2, 1, 1, false);
        network.machines[2].clock_offset = jump;
        network.kill(0, true);
        network.run_for(4900);
        assert_eq!((network.count("+tilt"), network.count("+sdown")), (1, 0));
        network.run_for(1000);
        assert_eq!((network.count("-tilt"), network.master_of(2)), (1, Some(1)));
    }
}

#[test]
fn names_that_do_not_resolve_delay_nothing() {
    let mut network = Network::settled(7, 3, 3, 2, true);
    network.is_dns_down = true;
    network.run_for(20_000);
    assert_eq!(network.count("+sdown"), 0);
    network.kill(0, true);
    network.run_for(DOWN_AFTER + 500);
    assert!(network.sentinels().all(|index| network.master_of(index) != Some(0)));
    assert_eq!(network.count("+tilt"), 0);
}

#[test]
fn machines_may_come_back_at_each_others_addresses() {
    for (seed, [a, b]) in (8..).zip([[0, 1], [1, 2], [0, 3], [3, 4]]) {
        let mut network = Network::settled(seed, 3, 3, 2, true);
        [a, b].into_iter().for_each(|index| network.kill(index, true));
        (network.machines[a].address, network.machines[b].address) = (b as u8, a as u8);
        network.start(b);
        network.run_for(15_000);
        network.start(a);
        let master = network.settle();
        network.kill(master, true);
        assert_ne!(network.settle(), master);
    }
}

#[test]
fn one_sentinel_under_two_addresses_has_one_vote() {
    let mut network = Network::settled(12, 2, 5, 2, false);
    (4..7).for_each(|index| network.kill(index, true));
    let alive = crate::settings::Address { host: network.host(3), port: 26379 };
    network.act(2, |it| it.peers.values_mut().for_each(|peer| peer.address = alive.clone()));
    network.kill(0, true);
    network.run_for(30_000);
    assert!(network.count("+try-failover") > 0 && network.leaders.is_empty());
}

#[test]
fn a_sentinel_that_has_lost_its_id_takes_its_old_place() {
    let mut network = Network::settled(13, 2, 3, 2, false);
    network.kill(4, true);
    let text = String::from_utf8(network.machines[4].disk.clone()).unwrap();
    network.machines[4].disk = text.replace("sentinel myid", "#").into();
    network.start(4);
    assert_eq!((network.settle(), network.count("+sentinel-invalid-addr")), (0, 2));
}

#[test]
fn servers_that_refuse_config_are_failed_over_all_the_same() {
    let mut network = Network::settled(14, 3, 3, 2, false);
    (0..3).for_each(|index| network.server(index).refuses_config = true);
    network.kill(0, true);
    assert_ne!(network.settle(), 0);
    assert_eq!(network.leaders.len(), 1);
}

#[test]
fn a_planned_failover_leaves_no_second_master_behind() {
    for kind in [FailoverKind::Forced, FailoverKind::Coordinated] {
        let mut network = Network::settled(15, 3, 3, 2, false);
        assert_eq!(network.fail_over(3, kind), Some(Ok(())));
        network.run_for(1000);
        assert!(network.agreed_master().is_some_and(|master| master != 0));
    }
}

#[test]
fn a_handover_to_a_replica_that_cannot_catch_up_is_given_up() {
    let mut network = Network::settled(16, 2, 3, 2, false);
    network.machines[1].frozen_until = network.now + 6000;
    network.run_for(300);
    assert_eq!(network.fail_over(2, FailoverKind::Coordinated), Some(Ok(())));
    assert_eq!((network.settle(), network.count("-failover-abort-slave-timeout")), (0, 1));
}
