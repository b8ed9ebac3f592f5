//! Nodes on a simulated network, under a simulated clock.
//!
//! A link is a stream, as in TCP: its packets keep their order, a lost one delays those behind it,
//! and a partition stalls it. Packets on different links overtake each other.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap, HashMap};
use std::rc::Rc;
use std::sync::Arc;

use crate::cluster::{
    BusEvent, Cluster, Host, LinkId, MYSELF, NodeAddress, NodeId, Order, Packet, ReplicationStatus,
};
use crate::settings::Settings;
use crate::types::SLOTS;

/// One end of a link: a machine's index, and its id for the link.
type End = (usize, LinkId);

enum Arrival {
    Tick,
    /// A connection attempt from this end.
    Connect(End),
    Connected(LinkId),
    Packet(LinkId, Rc<Packet>),
    Closed(LinkId),
}

struct Pipe {
    peer: End,
    /// Nothing that is sent now arrives before this.
    free_at: i64,
}

#[derive(Default)]
pub struct Machine {
    pub cluster: Option<Cluster>,
    pub disk: String,
    /// Its side of a partition. Only machines on the same side can talk.
    pub side: u8,
    pub bytes_sent: u64,
}

pub struct Network {
    pub machines: Vec<Machine>,
    pub now: i64,
    pub rng: fastrand::Rng,
    /// The percentage of packets that are lost and sent again.
    pub loss: u8,
    /// A small network encodes each packet, and saves each change. A large one would take too long.
    is_thorough: bool,
    settings: Arc<Settings>,
    queue: BinaryHeap<Reverse<(i64, u64)>>,
    arrivals: HashMap<u64, (usize, usize, Arrival)>,
    pipes: HashMap<End, Pipe>,
    serial: u64,
    /// For each epoch, the ranges of slots that some node has believed that it owned.
    owners_by_epoch: BTreeMap<u64, Vec<(NodeId, u16, u16)>>,
}

fn host(machine: usize) -> Host {
    Host::from(&machine.to_string()).unwrap()
}

impl Network {
    /// The masters share the slots, and every node has been told to meet an earlier one.
    pub fn new(seed: u64, machines: usize, masters: usize, timeout: i64) -> Self {
        let mut network = Self {
            machines: (0..machines).map(|_| Machine::default()).collect(),
            now: 1_700_000_000_000,
            rng: fastrand::Rng::with_seed(seed),
            loss: 0,
            is_thorough: machines < 50,
            settings: Arc::new(Settings { node_timeout: timeout, ..Settings::defaults() }),
            queue: BinaryHeap::new(),
            arrivals: HashMap::new(),
            pipes: HashMap::new(),
            serial: 0,
            owners_by_epoch: BTreeMap::new(),
        };
        for index in 0..machines {
            network.start(index);
            let phase = network.rng.i64(0..100);
            network.schedule(network.now + phase, index, index, Arrival::Tick);
            let earlier = network.rng.usize(..index.max(1));
            network.act(index, |cluster| {
                cluster.set_first_epoch(index as u64 + 1).unwrap();
                let slots = (index * SLOTS / masters..(index + 1) * SLOTS / masters)
                    .filter(|_| index < masters);
                cluster.set_slots(slots.map(|slot| slot as u16), true);
                if index > 0 {
                    cluster.meet(NodeAddress {
                        host: host(earlier),
                        port: 6379,
                        tls_port: 0,
                        bus_port: 16379,
                    });
                }
            });
        }
        network
    }

    pub fn running(&self) -> impl Iterator<Item = &Cluster> + Clone {
        self.machines.iter().filter_map(|machine| machine.cluster.as_ref())
    }

    pub fn start(&mut self, index: usize) {
        let machine = &mut self.machines[index];
        if machine.cluster.is_none() {
            machine.cluster = Some(
                Cluster::from_file(&machine.disk, self.settings.clone(), self.now, self.rng.fork())
                    .unwrap(),
            );
        }
    }

    /// Kills a node. In half of the cases its peers see the sockets close, as when only the process
    /// dies.
    pub fn kill(&mut self, index: usize) {
        self.machines[index].cluster = None;
        let mut ends: Vec<_> = self.pipes.keys().filter(|end| end.0 == index).copied().collect();
        ends.sort_unstable();
        let is_noticed = self.rng.bool();
        ends.into_iter()
            .for_each(|end| if is_noticed { self.close(end) } else { _ = self.pipes.remove(&end) });
        self.arrivals.retain(|_, (from, to, arrival)| {
            matches!(arrival, Arrival::Tick)
                || (*to != index && !(*from == index && matches!(arrival, Arrival::Connect(_))))
        });
        self.pipes
            .values_mut()
            .filter(|pipe| pipe.peer.0 == index)
            .for_each(|pipe| pipe.peer.1 = LinkId::MAX);
    }

    fn schedule(&mut self, at: i64, from: usize, to: usize, arrival: Arrival) {
        self.serial += 1;
        self.queue.push(Reverse((at, self.serial)));
        self.arrivals.insert(self.serial, (from, to, arrival));
    }

    fn delay(&mut self) -> i64 {
        let resends = std::iter::repeat_with(|| self.rng.u8(..100))
            .take_while(|roll| *roll < self.loss)
            .count();
        self.rng.i64(1..=5 + i64::from(self.loss)) + 200 * ((1 << resends.min(8)) - 1)
    }

    fn send(&mut self, end: End, arrival: impl FnOnce(LinkId) -> Arrival) {
        let at = self.now + self.delay();
        let Some(pipe) = self.pipes.get_mut(&end) else { return };
        pipe.free_at = pipe.free_at.max(at);
        let (at, (peer, link)) = (pipe.free_at, pipe.peer);
        self.schedule(at, end.0, peer, arrival(link));
    }

    fn close(&mut self, end: End) {
        self.send(end, Arrival::Closed);
        self.pipes.remove(&end);
    }

    /// Lets a node do something, and carries out what it orders.
    pub fn act(&mut self, index: usize, action: impl FnOnce(&mut Cluster)) {
        let machine = &mut self.machines[index];
        let Some(cluster) = &mut machine.cluster else { return };
        cluster.observe(
            self.now,
            ReplicationStatus {
                offset: 1,
                synced_at: Some(self.now),
                is_offset_final: true,
                is_loading: false,
            },
        );
        action(cluster);
        let (is_unsaved, orders) = cluster.take_orders();
        if is_unsaved && self.is_thorough {
            machine.disk = cluster.to_file();
            let (me, owners_by_epoch) = (
                cluster.myself(),
                self.owners_by_epoch.entry(cluster.myself().config_epoch).or_default(),
            );
            for (first, last, _) in cluster.runs().filter(|(.., owner)| *owner == MYSELF) {
                let rival = owners_by_epoch
                    .iter()
                    .find(|(id, from, to)| *id != me.id && *from <= last && first <= *to);
                assert!(
                    rival.is_none(),
                    "slot {first} has two owners in epoch {}",
                    me.config_epoch
                );
                owners_by_epoch.extend(
                    Some((me.id, first, last)).filter(|owner| !owners_by_epoch.contains(owner)),
                );
            }
        }
        orders.into_iter().for_each(|order| self.execute(index, order));
    }

    fn execute(&mut self, index: usize, order: Order) {
        match order {
            Order::Connect(link, address) => {
                let at = self.now + self.delay();
                self.schedule(
                    at,
                    index,
                    address.host.parse().unwrap(),
                    Arrival::Connect((index, link)),
                );
            }
            Order::Close(link) => self.close((index, link)),
            Order::Send(links, packet) => {
                self.machines[index].bytes_sent += (packet.encoded_len() * links.len()) as u64;
                if self.is_thorough {
                    let bytes = packet.encode(false);
                    assert_eq!(Packet::frame_len(&bytes), Ok(Some(bytes.len())));
                    assert_eq!(Packet::decode(&bytes, false).unwrap().as_ref(), Some(&*packet));
                }
                let packet = Rc::<Packet>::from(packet);
                links.into_iter().for_each(|link| {
                    self.send((index, link), |link| Arrival::Packet(link, packet.clone()))
                });
            }
        }
    }

    pub fn run_for(&mut self, millis: i64) {
        let end = self.now + millis;
        while let Some(Reverse((at, serial))) =
            self.queue.peek().copied().filter(|next| next.0.0 <= end)
        {
            self.queue.pop();
            self.now = at;
            let Some((from, to, arrival)) = self.arrivals.remove(&serial) else { continue };
            if self.machines[from].side == self.machines[to].side {
                self.arrive(to, arrival);
            } else {
                // Stalled packets keep their serial numbers and retry at the same instant, so they
                // stay in order.
                self.queue.push(Reverse(((at / 1000 + 1) * 1000, serial)));
                self.arrivals.insert(serial, (from, to, arrival));
            }
        }
        self.now = end;
    }

    fn arrive(&mut self, index: usize, arrival: Arrival) {
        let event = match arrival {
            Arrival::Tick => {
                self.schedule(self.now + 100, index, index, Arrival::Tick);
                BusEvent::Tick
            }
            Arrival::Connect((caller, link)) if self.machines[index].cluster.is_none() => {
                return self.schedule(self.now + 1, index, caller, Arrival::Closed(link));
            }
            Arrival::Connect(caller) => {
                let end = (index, 2 * self.serial + 1);
                self.pipes.extend(
                    [(end, caller), (caller, end)]
                        .map(|(end, peer)| (end, Pipe { peer, free_at: 0 })),
                );
                self.send(end, Arrival::Connected);
                BusEvent::Accepted { link: end.1, peer: host(caller.0), local: host(index) }
            }
            Arrival::Connected(link) => BusEvent::Connected(link),
            Arrival::Packet(link, packet) => {
                BusEvent::Received(link, Box::new(Rc::unwrap_or_clone(packet)))
            }
            Arrival::Closed(link) => {
                self.pipes.remove(&(index, link));
                BusEvent::Closed(link)
            }
        };
        self.act(index, |cluster| cluster.handle(event));
    }
}
