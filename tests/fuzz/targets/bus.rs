//! The cluster bus and nodes.conf: raw bytes, and damage to what four live nodes send each other.
#![no_main]

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, LazyLock};

use troupe_engine::cluster::{
    BusEvent, ClientKind, Cluster, FailoverMode, Host, LinkId, NodeAddress, NodesFormat, Order,
    Packet, Publication, ReplicationStatus, SlotChange,
};
use troupe_engine::settings::{Parameter, Settings};
use troupe_fuzz::Choices;

static SETTINGS: LazyLock<Arc<Settings>> = LazyLock::new(|| {
    Arc::new(Settings { node_timeout: 500, needs_full_coverage: false, ..Settings::defaults() })
});
/// These fill every extension of a heartbeat.
static ANNOUNCING: LazyLock<Arc<Settings>> = LazyLock::new(|| {
    let mut settings = Settings::clone(&SETTINGS);
    for (name, value) in [
        ("cluster-announce-hostname", "h"),
        ("cluster-announce-human-nodename", "n"),
        ("cluster-announce-client-ipv4", "10.0.0.1"),
        ("cluster-announce-client-ipv6", "::2"),
        ("cluster-announce-client-port", "1"),
        ("cluster-announce-client-tls-port", "2"),
        ("availability-zone", "z"),
    ] {
        Parameter::find(name.as_bytes()).unwrap().set(&mut settings, value.as_bytes()).unwrap();
    }
    Arc::new(settings)
});
/// Three masters, so that two can elect a replica, and one node with no slots.
const HOSTS: [&str; 4] = ["a", "b", "c", "d"];
/// Where a packet's body begins, and where its header and first entries hold a node's id.
const BODY: usize = 2256;
const IDS: [usize; 5] = [40, 2128, BODY, BODY + 8, BODY + 104];

type End = (usize, LinkId);

#[derive(Default)]
struct Network {
    nodes: Vec<Cluster>,
    peers: BTreeMap<End, End>,
    accepted: u64,
    restarts: u64,
    packets: VecDeque<(End, Vec<u8>)>,
    now: i64,
}

fn host(node: usize) -> Host {
    Host::from(HOSTS[node]).unwrap()
}

fn decode(bytes: &[u8]) -> Option<Packet> {
    Packet::decode(bytes.get(..Packet::frame_len(bytes).ok()??)?, false).ok()?
}

/// Each start needs a seed of its own, or it would draw ids that are already in use.
fn load(text: &str, seed: u64) -> Result<Cluster, String> {
    Cluster::from_file(text, SETTINGS.clone(), 0, fastrand::Rng::with_seed(seed))
}

impl Network {
    fn handle(&mut self, node: usize, event: BusEvent) {
        self.nodes[node].observe(
            self.now,
            ReplicationStatus {
                offset: 1,
                synced_at: Some(self.now),
                is_offset_final: true,
                is_loading: false,
            },
        );
        self.nodes[node].handle(event);
        for order in self.nodes[node].take_orders().1 {
            match order {
                Order::Connect(link, address) => {
                    let Some(peer) = HOSTS.iter().position(|host| *host == address.host) else {
                        continue;
                    };
                    self.accepted += 1;
                    let end = (peer, 2 * self.accepted + 1);
                    self.peers.extend([(end, (node, link)), ((node, link), end)]);
                    self.nodes[peer].handle(BusEvent::Accepted {
                        link: end.1,
                        peer: host(node),
                        local: host(peer),
                    });
                    self.nodes[node].handle(BusEvent::Connected(link));
                }
                Order::Send(links, packet) => {
                    self.packets.extend(links.iter().filter_map(|link| {
                        Some((*self.peers.get(&(node, *link))?, packet.encode(false)))
                    }))
                }
                Order::Close(_) => {}
            }
        }
    }

    /// Lets time pass, while one node, if there is such a one, is frozen.
    fn run(&mut self, ticks: usize, frozen: usize) {
        for _ in 0..ticks {
            self.now += 200;
            for node in (0..HOSTS.len()).filter(|node| *node != frozen) {
                self.handle(node, BusEvent::Tick);
            }
            // Damaged packets may have left nodes that correct each other without end.
            for _ in 0..64 {
                while self.packets.pop_front_if(|((node, _), _)| *node == frozen).is_some() {}
                self.deliver(|_| {});
            }
        }
    }

    fn restart(&mut self, node: usize) {
        let file = self.nodes[node].to_file();
        self.restarts += 1;
        let loaded = load(&file, HOSTS.len() as u64 + self.restarts);
        self.nodes[node] = loaded.unwrap_or_else(|fault| panic!("{fault}:\n{file}"));
        self.packets.retain(|((receiver, _), _)| *receiver != node);
        let cut = self.peers.extract_if(.., |from, to| from.0 == node || to.0 == node);
        for ((peer, link), _) in cut.filter(|((peer, _), _)| *peer != node).collect::<Vec<_>>() {
            self.handle(peer, BusEvent::Closed(link));
        }
    }

    fn deliver(&mut self, damage: impl FnOnce(&mut [u8])) {
        let Some(((node, link), mut bytes)) = self.packets.pop_front() else { return };
        damage(&mut bytes);
        self.handle(
            node,
            decode(&bytes).map_or(BusEvent::Closed(link), |packet| {
                BusEvent::Received(link, Box::new(packet))
            }),
        );
    }
}

fn operate(node: &mut Cluster, choices: &mut Choices) {
    let (index, slot) = (choices.below(node.nodes().len()), choices.below(3) as u16);
    match choices.below(14) {
        0 => _ = node.replicate(index, false),
        1 => _ = node.forget(index),
        2 => {
            _ = node.fail_over(*choices.among(&[
                FailoverMode::Agreed,
                FailoverMode::Forced,
                FailoverMode::Takeover,
            ]))
        }
        3 => node.reset(slot == 0),
        4 => node.meet(NodeAddress::new(host(slot.into()), [6379, 0, 16379], false)),
        5 => node.configure(if slot == 0 { SETTINGS.clone() } else { ANNOUNCING.clone() }),
        6 => node.publish(Publication {
            is_sharded: slot == 0,
            channel: "c".into(),
            message: "m".into(),
        }),
        7 => node.create_secret([index as u8; 40]),
        8 => {
            let client = ClientKind { is_tls: slot == 1, is_ipv6: slot == 2 };
            node.describe(NodesFormat::Reply(client));
        }
        9 if node.myself().is_replica => node.leave_shard(),
        _ if node.myself().is_replica => {}
        10 => _ = node.bump_epoch(),
        _ => {
            _ = node.change_slot(
                slot,
                *choices.among(&[
                    SlotChange::Owner(index),
                    SlotChange::ImportingFrom(index),
                    SlotChange::MigratingTo(index),
                ]),
                false,
            )
        }
    }
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    if let Some(packet) = decode(data) {
        assert!(decode(&packet.encode(false)).is_some());
    }
    if let Ok(node) = load(&String::from_utf8_lossy(data), 0) {
        load(&node.to_file(), 0).unwrap();
    }
    // Anything else is not worth the time that a network takes.
    let [b'!', steps @ ..] = data else { return };
    let mut choices = Choices(&steps[..steps.len().min(120)]);
    let mut network = Network { now: 1_000_000, ..Network::default() };
    for index in 0..HOSTS.len() {
        let mut node =
            Cluster::new(SETTINGS.clone(), network.now, fastrand::Rng::with_seed(index as u64));
        node.set_slots((index as u16..3).take(1), true);
        (0..index)
            .for_each(|other| node.meet(NodeAddress::new(host(other), [6379, 0, 16379], false)));
        network.nodes.push(node);
    }
    while !choices.0.is_empty() {
        match choices.below(12) {
            0 => network.run(1 + choices.below(6), choices.below(HOSTS.len() + 2)),
            1 => {
                network.now += 200;
                (0..HOSTS.len()).for_each(|node| network.handle(node, BusEvent::Tick));
            }
            2 => network.deliver(|_| {}),
            // Most of a header is its slots, so the fields around them are aimed at.
            3 | 4 => network.deliver(|bytes| {
                let at = choices.among(&[0, BODY - 128, BODY + 128]) + choices.below(256);
                bytes[at % bytes.len()] = choices.below(256) as u8
            }),
            // This can put one node's id in the place of another's.
            5 => network.deliver(|bytes| {
                let [from, to] = [(); 2].map(|()| (*choices.among(&IDS)).min(bytes.len() - 40));
                bytes.copy_within(from..from + 40, to);
            }),
            6 => _ = network.packets.pop_front(),
            7 => network.restart(choices.below(HOSTS.len())),
            _ => operate(&mut network.nodes[choices.below(HOSTS.len())], &mut choices),
        }
    }
    (0..HOSTS.len()).for_each(|node| network.restart(node));
});
