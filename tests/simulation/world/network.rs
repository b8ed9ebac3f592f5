//! TCP between the machines: streams that keep their order, with delays, bounded windows, cuts and
//! resets. What crosses a cut waits until that is healed. A machine that loses power says nothing.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::io::{self, ErrorKind};
use std::mem;
use std::net::{Ipv4Addr, SocketAddr};
use std::task::Waker;

use fastrand::Rng;

use super::clock::{self, MICRO, MILLI};
use super::scheduler::{self, Process};
use super::{MACHINES, Machine, pick, trace, with};

/// A socket, by a number that is never used again.
pub type Fd = usize;

const RETRANSMIT: u64 = 200 * MILLI;

enum Segment {
    Data(Vec<u8>),
    End,
    Reset,
}

#[derive(Default)]
struct Endpoint {
    process: Process,
    machine: Machine,
    port: u16,
    /// `None` for a socket that listens.
    peer: Option<Fd>,
    backlog: VecDeque<Fd>,
    /// On their way here, each with the time at which it may arrive.
    arriving: VecDeque<(u64, Segment)>,
    has_timer: bool,
    unread: Vec<u8>,
    /// What has been sent here and not read.
    window_used: usize,
    wants_room: bool,
    at_end: bool,
    is_reset: bool,
    is_closed: bool,
    resets_on_close: bool,
    /// Each is woken once, at the next change.
    waiters: Vec<Waker>,
    /// This is woken at every change.
    poller: Option<Waker>,
}

#[derive(Clone, Copy, Default)]
pub struct Readiness {
    pub is_readable: bool,
    pub is_writable: bool,
    pub at_end: bool,
    pub is_reset: bool,
}

#[derive(Clone, Copy, PartialEq, Debug)]
pub enum Trouble {
    Cut,
    Slow,
}

#[derive(Default)]
struct Network {
    rng: Rng,
    latency: u64,
    window: usize,
    endpoints: Vec<Endpoint>,
    /// For each pair of machines, how many faults of each [`Trouble`] are under way.
    troubles: [[[i32; 2]; MACHINES]; MACHINES],
    is_off: [bool; MACHINES],
}

thread_local! {
    static NETWORK: RefCell<Network> = RefCell::default();
}

pub fn start(mut rng: Rng) {
    let latency = pick(&mut rng, &[50 * MICRO, 300 * MICRO, 2 * MILLI]);
    let window = pick(&mut rng, &[8 << 10, 64 << 10, 1 << 20]);
    NETWORK.set(Network { rng, latency, window, ..Network::default() });
}

/// From the range that is kept for documentation.
pub fn ip(machine: Machine) -> Ipv4Addr {
    Ipv4Addr::new(192, 0, 2, 10 + machine as u8)
}

pub fn machine_at(host: &str) -> Option<Machine> {
    let host: Ipv4Addr = host.parse().ok()?;
    (0..MACHINES).find(|machine| ip(*machine) == host)
}

impl Endpoint {
    fn wake(&mut self) {
        self.waiters.drain(..).for_each(Waker::wake);
        self.poller.iter().for_each(Waker::wake_by_ref);
    }
}

impl Network {
    fn has(&self, trouble: Trouble, a: Machine, b: Machine) -> bool {
        self.troubles[a][b][trouble as usize] > 0
    }

    fn is_reachable(&self, from: Machine, to: Machine) -> bool {
        !self.has(Trouble::Cut, from, to) && !self.is_off[to]
    }

    fn delay(&mut self, from: Machine, to: Machine) -> u64 {
        let most = if self.has(Trouble::Slow, from, to) { 100 * MILLI } else { self.latency };
        self.rng.u64(most / 4..most)
    }

    fn peer(&self, fd: Fd) -> Fd {
        self.endpoints[fd].peer.expect("the socket is connected")
    }

    fn transmit(&mut self, from: Fd, segment: Segment) {
        let to = self.peer(from);
        let due =
            clock::now() + self.delay(self.endpoints[from].machine, self.endpoints[to].machine);
        self.endpoints[to].arriving.push_back((due, segment));
        self.deliver_at(due, to);
    }

    fn deliver_at(&mut self, time: u64, fd: Fd) {
        if !mem::replace(&mut self.endpoints[fd].has_timer, true) {
            clock::at(time, move || with(&NETWORK, |network| network.deliver(fd)));
        }
    }

    fn deliver(&mut self, fd: Fd) {
        let from = self.endpoints[self.peer(fd)].machine;
        let is_reachable = self.is_reachable(from, self.endpoints[fd].machine);
        let (endpoint, mut is_unwanted) = (&mut self.endpoints[fd], false);
        endpoint.has_timer = false;
        while let Some((_, segment)) =
            endpoint.arriving.pop_front_if(|(due, _)| is_reachable && *due <= clock::now())
        {
            match segment {
                Segment::Data(_) if endpoint.is_closed => is_unwanted = true,
                Segment::Data(bytes) => endpoint.unread.extend_from_slice(&bytes),
                Segment::End => endpoint.at_end = true,
                Segment::Reset => endpoint.is_reset = true,
            }
            endpoint.wake();
        }
        if let Some((due, _)) = endpoint.arriving.front() {
            let next = if is_reachable { *due } else { clock::now() + RETRANSMIT };
            self.deliver_at(next, fd);
        }
        if is_unwanted {
            self.transmit(fd, Segment::Reset);
        }
    }

    fn close(&mut self, fd: Fd) {
        let endpoint = &mut self.endpoints[fd];
        if mem::replace(&mut endpoint.is_closed, true) {
            return;
        }
        endpoint.poller = None;
        let Some(peer) = endpoint.peer else {
            return mem::take(&mut endpoint.backlog).into_iter().for_each(|fd| self.close(fd));
        };
        if endpoint.resets_on_close || !endpoint.unread.is_empty() {
            self.endpoints[peer].arriving.clear();
            self.transmit(fd, Segment::Reset);
        } else {
            self.transmit(fd, Segment::End);
        }
    }

    fn reset(&mut self, fd: Fd) {
        for fd in [fd, self.peer(fd)] {
            let endpoint = &mut self.endpoints[fd];
            endpoint.arriving.clear();
            endpoint.unread.clear();
            endpoint.is_reset = true;
            endpoint.wake();
        }
    }

    fn room(&self, fd: Fd) -> usize {
        self.window.saturating_sub(self.endpoints[self.peer(fd)].window_used)
    }
}

/// Begins a fault between two machines with a `change` of 1, or ends it with -1.
pub fn trouble(trouble: Trouble, a: Machine, b: Machine, change: i32) {
    with(&NETWORK, |network| {
        network.troubles[a][b][trouble as usize] += change;
        network.troubles[b][a][trouble as usize] += change;
    });
}

pub fn power_on(machine: Machine) {
    with(&NETWORK, |network| network.is_off[machine] = false);
}

pub(super) fn close_all(process: Process, machine: Machine, is_power_loss: bool) {
    with(&NETWORK, |network| {
        network.is_off[machine] = is_power_loss;
        for fd in 0..network.endpoints.len() {
            let endpoint = &mut network.endpoints[fd];
            if endpoint.process == process && is_power_loss {
                (endpoint.is_closed, endpoint.window_used) = (true, 0);
                if let Some(peer) = endpoint.peer {
                    network.endpoints[peer].arriving.clear();
                }
            } else if endpoint.process == process {
                network.close(fd);
            }
        }
    });
}

/// Resets every connection of a machine, as a firewall that forgets them does.
pub fn reset_all(machine: Machine) {
    with(&NETWORK, |network| {
        for fd in 0..network.endpoints.len() {
            if network.endpoints[fd].machine == machine && network.endpoints[fd].peer.is_some() {
                network.reset(fd);
            }
        }
    });
}

/// Resets both ends at once, even across a cut. What has not been read never will be.
pub fn reset(fd: Fd) {
    with(&NETWORK, |network| network.reset(fd));
}

pub fn listen(port: u16) -> Fd {
    let (process, machine) = (scheduler::current_process(), scheduler::current_machine());
    with(&NETWORK, |Network { endpoints, .. }| {
        endpoints.push(Endpoint { process, machine, port, ..Endpoint::default() });
        endpoints.len() - 1
    })
}

/// It goes on trying for as long as the machine does not answer.
pub async fn connect(from: Machine, to: Machine, port: u16) -> io::Result<Fd> {
    clock::sleep(with(&NETWORK, |network| 2 * network.delay(from, to))).await;
    while !with(&NETWORK, |network| network.is_reachable(from, to)) {
        clock::sleep(RETRANSMIT).await;
    }
    with(&NETWORK, |Network { endpoints, .. }| {
        let (near, far) = (endpoints.len(), endpoints.len() + 1);
        let listener = (endpoints.iter_mut())
            .find(|it| it.peer.is_none() && !it.is_closed && (it.machine, it.port) == (to, port))
            .ok_or(ErrorKind::ConnectionRefused)?;
        listener.backlog.push_back(far);
        listener.wake();
        let ends = [
            (scheduler::current_process(), from, 30_000 + near as u16, far),
            (listener.process, to, port, near),
        ];
        endpoints.extend(ends.map(|(process, machine, port, peer)| Endpoint {
            process,
            machine,
            port,
            peer: Some(peer),
            ..Endpoint::default()
        }));
        Ok(near)
    })
}

pub fn accept(fd: Fd) -> io::Result<Fd> {
    with(&NETWORK, |it| it.endpoints[fd].backlog.pop_front().ok_or(ErrorKind::WouldBlock.into()))
}

pub fn address(fd: Fd) -> SocketAddr {
    with(&NETWORK, |it| (ip(it.endpoints[fd].machine), it.endpoints[fd].port).into())
}

pub fn peer(fd: Fd) -> Fd {
    with(&NETWORK, |network| network.peer(fd))
}

pub fn owner(fd: Fd) -> Process {
    with(&NETWORK, |network| network.endpoints[fd].process)
}

pub fn send(fd: Fd, bytes: &[u8]) -> io::Result<usize> {
    with(&NETWORK, |network| {
        let (taken, peer) = (&bytes[..bytes.len().min(network.room(fd))], network.peer(fd));
        if network.endpoints[fd].is_reset {
            return Err(ErrorKind::BrokenPipe.into());
        }
        network.endpoints[fd].wants_room |= taken.len() < bytes.len();
        if taken.is_empty() && !bytes.is_empty() {
            return Err(ErrorKind::WouldBlock.into());
        }
        trace::record(taken);
        network.endpoints[peer].window_used += taken.len();
        let split = if network.rng.u8(..8) == 0 { network.rng.usize(..=taken.len()) } else { 0 };
        for part in [&taken[..split], &taken[split..]].into_iter().filter(|it| !it.is_empty()) {
            network.transmit(fd, Segment::Data(part.into()));
        }
        Ok(taken.len())
    })
}

/// Appends as much as `buffer` has room for, and gives 0 at the end of the stream.
pub fn receive(fd: Fd, buffer: &mut Vec<u8>) -> io::Result<usize> {
    with(&NETWORK, |network| {
        let (peer, endpoint) = (network.peer(fd), &mut network.endpoints[fd]);
        let len = endpoint.unread.len().min(buffer.capacity() - buffer.len());
        match len {
            0 if endpoint.at_end => return Ok(0),
            0 if endpoint.is_reset => return Err(ErrorKind::ConnectionReset.into()),
            0 => return Err(ErrorKind::WouldBlock.into()),
            _ => buffer.extend_from_slice(&endpoint.unread[..len]),
        }
        endpoint.unread = endpoint.unread.split_off(len);
        endpoint.window_used -= len;
        if mem::take(&mut network.endpoints[peer].wants_room) {
            network.endpoints[peer].wake();
        }
        Ok(len)
    })
}

pub fn shut_down(fd: Fd) {
    with(&NETWORK, |network| network.transmit(fd, Segment::End));
}

pub fn reset_on_close(fd: Fd) {
    with(&NETWORK, |network| network.endpoints[fd].resets_on_close = true);
}

pub fn close(fd: Fd) {
    with(&NETWORK, |network| network.close(fd));
}

pub fn readiness(fd: Fd) -> Readiness {
    with(&NETWORK, |network| {
        let Endpoint { at_end, is_reset, ref unread, ref backlog, peer, .. } =
            network.endpoints[fd];
        let is_readable = at_end || is_reset || !unread.is_empty() || !backlog.is_empty();
        let is_writable = peer.is_some() && (is_reset || network.room(fd) > 0);
        Readiness { is_readable, is_writable, at_end, is_reset }
    })
}

/// Has a task woken at the socket's next change.
pub fn wait(fd: Fd, waker: &Waker) {
    with(&NETWORK, |network| {
        let waiters = &mut network.endpoints[fd].waiters;
        if !waiters.iter().any(|other| other.will_wake(waker)) {
            waiters.push(waker.clone());
        }
    });
}

pub fn set_poller(fd: Fd, poller: Option<Waker>) {
    with(&NETWORK, |network| network.endpoints[fd].poller = poller);
}
