//! One case at a time, on the simulated network.

use super::DOWN_AFTER;
use super::network::{GROUP, Network};
use crate::sentinel::FailoverKind;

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
    network.server(1).is_lagging = true;
    network.run_for(300);
    assert_eq!(network.fail_over(2, FailoverKind::Coordinated), Some(Ok(())));
    assert_eq!((network.settle(), network.count("-failover-abort-slave-timeout")), (0, 1));
    assert_eq!(network.server(0).held_hellos, 0, "each would hold up the pings behind it");
}

#[test]
fn a_master_that_loads_is_up_unless_that_time_is_limited() {
    for (limit, master) in [("0", 0), ("5000", 1)] {
        let mut network = Network::settled(17, 2, 1, 1, false);
        let option = [&b"master-reboot-down-after-period"[..], limit.as_bytes()];
        network.act(2, |sentinel| sentinel.set(GROUP, &option, &|_| false).unwrap());
        network.kill(0, true);
        network.start(0);
        network.server(0).is_loading = true;
        network.run_for(10_000);
        assert_eq!((network.count("+reboot"), network.master_of(2)), (1, Some(master)));
    }
}

#[test]
fn a_master_that_comes_back_as_a_replica_is_replaced() {
    let mut network = Network::settled(18, 2, 3, 2, false);
    network.server(0).saved_master = Some(1);
    network.kill(0, true);
    network.start(0);
    assert_eq!(network.settle(), 1);
}

/// A coordinated failover by machine 3 that waits for its replicas, under Redis's default timeout.
fn stalled_handover(seed: u64) -> Network {
    let mut network = Network::settled(seed, 3, 3, 2, false);
    for index in network.sentinels() {
        network.act(index, |it| it.groups[0].options.failover_timeout = 180_000);
    }
    (1..3).for_each(|index| network.server(index).is_lagging = true);
    network.run_for(300);
    assert_eq!(network.fail_over(3, FailoverKind::Coordinated), Some(Ok(())));
    network.run_for(500);
    assert!(network.server(0).handover.is_some());
    network
}

#[test]
fn a_planned_failover_that_fails_does_not_hold_up_the_next() {
    // The master dies in the middle or afterwards, and with or without the leader.
    for (seed, (delay, killed)) in (20..).zip([(0, 1), (0, 2), (5000, 1), (5000, 2)]) {
        let mut network = stalled_handover(seed);
        network.run_for(delay);
        [0, 3][..killed].iter().for_each(|index| network.kill(*index, true));
        (1..3).for_each(|index| network.server(index).is_lagging = false);
        network.run_for(DOWN_AFTER + 4000);
        assert_ne!(network.master_of(4), Some(0), "seed {seed}");
    }
}

#[test]
fn a_handover_whose_leader_dies_is_completed_by_another() {
    let mut network = stalled_handover(24);
    let (heir, _) = network.server(0).handover.unwrap();
    network.server(3 - heir).priority = 1;
    network.kill(3, true);
    (1..3).for_each(|index| network.server(index).is_lagging = false);
    network.run_for(8000);
    assert_eq!(network.agreed_master(), Some(heir));
}
