//! Sentinels and servers on a simulated network, each with its own clock and disk.
//!
//! A connection is a stream, as in TCP: what is sent keeps its order, a lost packet delays those
//! behind it, and a partition stalls it. The promises that hold at every instant are checked here.

use std::collections::{BTreeMap, VecDeque};
use std::net::IpAddr;

use super::server::Server;
use crate::sentinel::{Event, Line, LinkId, Name, Order, Sentinel, rewrite};
use crate::settings::Address;

pub const GROUP: &[u8] = b"shop";

#[derive(Default)]
pub struct Machine {
    pub is_running: bool,
    /// It is a server, or else a Sentinel.
    pub server: Option<Server>,
    pub sentinel: Option<Sentinel>,
    pub disk: Vec<u8>,
    pub is_disk_full: bool,
    /// The last number of its address.
    pub address: u8,
    /// Its side of a partition. Only machines on the same side can talk.
    pub side: u8,
    pub clock_offset: i64,
    pub frozen_until: i64,
    /// How often it has been killed. What was meant for an earlier process is dropped.
    life: u32,
    /// The events that it has published, with their messages.
    pub events: Vec<(&'static str, String)>,
}

/// A machine, and its id for the link.
pub type ConnectionId = (usize, LinkId);

#[derive(Default)]
pub struct Connection {
    /// `None` once that end has closed.
    pub callee: Option<usize>,
    requests: VecDeque<Vec<u8>>,
    replies: VecDeque<Event>,
    /// Nothing that is sent now arrives before this.
    free_at: i64,
    /// What has arrived and has not been run.
    pub input: VecDeque<Vec<String>>,
    /// A reply that waits for this version of sentinel.conf.
    pub held: Option<(u64, String)>,
    pub transaction: Option<Vec<Vec<String>>>,
    pub is_subscribed: bool,
}

enum Arrival {
    Tick,
    Event(Event),
    Save(u64, Vec<Line>),
    Connect(ConnectionId),
    Request(ConnectionId),
    Reply(ConnectionId),
}

struct Scheduled {
    from: usize,
    to: usize,
    life: u32,
    arrival: Arrival,
}

pub struct Network {
    pub machines: Vec<Machine>,
    pub connections: BTreeMap<ConnectionId, Connection>,
    pub now: i64,
    pub rng: fastrand::Rng,
    /// The percentage of packets that are lost and sent again.
    pub loss: u8,
    pub uses_names: bool,
    pub is_dns_down: bool,
    queue: BTreeMap<(i64, u64), Scheduled>,
    serial: u64,
    /// By epoch: who was elected, which master was announced, and whom each machine said it voted for.
    pub leaders: BTreeMap<u64, usize>,
    masters: BTreeMap<u64, Address>,
    pub votes: BTreeMap<(u64, usize), Name>,
}

impl Network {
    /// The servers come first, and the first of them is the master. Nothing is started yet.
    pub fn new(seed: u64, servers: usize, sentinels: usize, uses_names: bool) -> Self {
        let machine = |index| {
            let saved_master = (index > 0).then_some(0);
            let server =
                Server { saved_master, has_file: true, priority: 100, ..Server::default() };
            Machine {
                server: (index < servers).then_some(server),
                address: index as u8,
                ..Machine::default()
            }
        };
        Self {
            machines: (0..servers + sentinels).map(machine).collect(),
            connections: BTreeMap::new(),
            now: 1_700_000_000_000,
            rng: fastrand::Rng::with_seed(seed),
            loss: 0,
            uses_names,
            is_dns_down: false,
            queue: BTreeMap::new(),
            serial: 0,
            leaders: BTreeMap::new(),
            masters: BTreeMap::new(),
            votes: BTreeMap::new(),
        }
    }

    fn ip(&self, machine: usize) -> IpAddr {
        [10, 0, 0, self.machines[machine].address].into()
    }

    pub fn host(&self, machine: usize) -> String {
        if self.uses_names { format!("host-{machine}") } else { self.ip(machine).to_string() }
    }

    pub fn machine_of(&self, host: &str) -> usize {
        host.rsplit(['-', '.']).next().unwrap().parse().unwrap()
    }

    pub fn can_talk(&self, a: usize, b: usize) -> bool {
        self.machines[a].side == self.machines[b].side
    }

    pub fn start(&mut self, index: usize) {
        let machine = &mut self.machines[index];
        if std::mem::replace(&mut machine.is_running, true) {
            return;
        }
        if let Some(server) = &mut machine.server {
            (server.master, server.run_id) = (server.saved_master, self.rng.u64(..));
            (server.is_link_up, server.linked_at, server.handover) = (false, None, None);
        } else {
            let now = self.now + machine.clock_offset;
            let mut sentinel = super::load(&machine.disk, now, self.rng.fork()).unwrap();
            // What is still on its way for an earlier process must not match a new link.
            sentinel.cx.last_link = u64::from(machine.life) << 32;
            machine.disk = rewrite(&machine.disk, &sentinel.lines());
            machine.sentinel = Some(sentinel);
        }
        let phase = self.rng.i64(0..100);
        self.schedule(phase, index, index, Arrival::Tick);
    }

    /// Its callers see their connections close if only the process dies, and not the machine.
    pub fn kill(&mut self, index: usize, is_noticed: bool) {
        let machine = &mut self.machines[index];
        (machine.is_running, machine.sentinel, machine.life) = (false, None, machine.life + 1);
        self.connections.retain(|id, _| id.0 != index);
        for id in self.connections_to(index) {
            if is_noticed {
                self.hang_up(id);
            } else {
                self.connections.get_mut(&id).unwrap().callee = None;
            }
        }
    }

    pub fn connections_to(&self, index: usize) -> Vec<ConnectionId> {
        self.connections
            .iter()
            .filter(|(_, it)| it.callee == Some(index))
            .map(|(id, _)| *id)
            .collect()
    }

    pub fn hang_up(&mut self, id: ConnectionId) {
        self.reply(id, Event::Closed(id.1));
        self.connections.get_mut(&id).unwrap().callee = None;
    }

    fn schedule(&mut self, delay: i64, from: usize, to: usize, arrival: Arrival) {
        self.serial += 1;
        let scheduled = Scheduled { from, to, life: self.machines[to].life, arrival };
        self.queue.insert((self.now + delay, self.serial), scheduled);
    }

    fn delay(&mut self, id: ConnectionId) -> i64 {
        let resends = std::iter::repeat_with(|| self.rng.u8(..100))
            .take_while(|roll| *roll < self.loss)
            .count();
        let delay = self.rng.i64(1..=5 + i64::from(self.loss)) + 200 * ((1 << resends.min(8)) - 1);
        let connection = self.connections.get_mut(&id).unwrap();
        connection.free_at = connection.free_at.max(self.now + delay);
        connection.free_at - self.now
    }

    pub fn reply(&mut self, id: ConnectionId, event: Event) {
        let connection = self.connections.get_mut(&id).unwrap();
        connection.replies.push_back(event);
        let (from, delay) = (connection.callee.unwrap_or(id.0), self.delay(id));
        self.schedule(delay, from, id.0, Arrival::Reply(id));
    }

    /// Lets a Sentinel do something, and carries out what it orders.
    pub fn act<T>(&mut self, index: usize, action: impl FnOnce(&mut Sentinel) -> T) -> Option<T> {
        let machine = &mut self.machines[index];
        let sentinel = machine.sentinel.as_mut()?;
        sentinel.observe(self.now + machine.clock_offset);
        let (result, orders) = (action(sentinel), sentinel.take_orders());
        let group = &sentinel.groups[0];
        let master = self
            .masters
            .entry(group.config_epoch)
            .or_insert_with(|| group.current_address().clone());
        assert_eq!(master, group.current_address(), "epoch {} has two masters", group.config_epoch);
        let epoch = group.vote.epoch;
        for order in orders {
            if matches!(order, Order::Publish("+elected-leader", _)) {
                assert_eq!(
                    self.leaders.insert(epoch, index),
                    None,
                    "epoch {epoch} has two leaders"
                );
            }
            self.execute(index, order);
        }
        Some(result)
    }

    fn execute(&mut self, index: usize, order: Order) {
        match order {
            Order::Connect(link, target, _) => {
                let is_there = |other: &usize| {
                    self.ip(*other) == target.ip() && self.machines[*other].is_running
                };
                let (id, callee) = ((index, link), (0..self.machines.len()).find(is_there));
                self.connections.insert(id, Connection { callee, ..Connection::default() });
                match (callee, self.delay(id)) {
                    (Some(callee), delay) => {
                        self.schedule(delay, index, callee, Arrival::Connect(id))
                    }
                    _ if self.rng.bool() => self.hang_up(id),
                    _ => {}
                }
            }
            Order::Send(link, bytes) => {
                let (id, connection) =
                    ((index, link), self.connections.get_mut(&(index, link)).unwrap());
                let Some(callee) = connection.callee else { return };
                connection.requests.push_back(bytes);
                let delay = self.delay(id);
                self.schedule(delay, index, callee, Arrival::Request(id));
            }
            Order::Close(link) => _ = self.connections.remove(&(index, link)),
            // As in Docker, the name of a machine that is away fails, and takes its time over that.
            Order::Resolve(name) => {
                let named = self.machine_of(&name);
                let is_found = self.machines[named].is_running
                    && self.can_talk(index, named)
                    && !self.is_dns_down;
                let (delay, found) =
                    if is_found { (2, vec![self.ip(named)]) } else { (5000, Vec::new()) };
                self.schedule(delay, index, index, Arrival::Event(Event::Resolved(name, found)));
            }
            Order::Save(version, lines) => {
                let delay = self.rng.i64(1..=10 + 20 * i64::from(self.loss));
                self.schedule(delay, index, index, Arrival::Save(version, lines));
            }
            Order::Publish(event, message) => self.machines[index].events.push((event, message)),
            Order::RunScript(..) | Order::KillScript(_) | Order::Crash => {
                unreachable!("none is asked for")
            }
        }
    }

    pub fn run_for(&mut self, millis: i64) {
        let end = self.now + millis;
        while let Some(next) = self.queue.first_entry().filter(|next| next.key().0 <= end) {
            let ((at, _), Scheduled { from, to, life, arrival }) = next.remove_entry();
            self.now = at;
            if life != self.machines[to].life {
                continue;
            }
            if self.can_talk(from, to) && self.machines[to].frozen_until <= at {
                self.arrive(to, arrival);
            } else {
                self.schedule(500, from, to, arrival);
            }
        }
        self.now = end;
    }

    fn arrive(&mut self, index: usize, arrival: Arrival) {
        let is_open = |id| self.connections.get(id).is_some_and(|it| it.callee == Some(index));
        let event = match arrival {
            Arrival::Tick => {
                self.schedule(100, index, index, Arrival::Tick);
                self.replicate(index);
                Some(Event::Tick)
            }
            Arrival::Event(event) => Some(event),
            Arrival::Save(version, lines) => {
                let machine = &mut self.machines[index];
                let is_saved = !machine.is_disk_full;
                if is_saved {
                    machine.disk = rewrite(&machine.disk, &lines);
                }
                self.act(index, |sentinel| sentinel.handle(Event::Saved(version, is_saved)));
                return self.release_replies(index, version, is_saved);
            }
            Arrival::Connect(ref id) if is_open(id) => {
                return self.reply(*id, Event::Connected(id.1, self.ip(id.0)));
            }
            Arrival::Request(ref id) if is_open(id) => {
                let bytes = self.connections.get_mut(id).unwrap().requests.pop_front().unwrap();
                return self.take_requests(*id, &bytes);
            }
            Arrival::Reply(id) => {
                self.connections.get_mut(&id).and_then(|it| it.replies.pop_front())
            }
            Arrival::Connect(_) | Arrival::Request(_) => None,
        };
        if let Some(event) = event {
            self.act(index, |sentinel| sentinel.handle(event));
        }
    }
}
