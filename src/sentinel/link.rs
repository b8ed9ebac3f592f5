//! A link to a server or a peer. It reconnects by itself, and pairs each reply with its request.

use std::collections::VecDeque;
use std::net::{IpAddr, SocketAddr};

use super::context::Context;
use super::reply::{Fault, MAX_REPLY_BYTES, Value};
use super::{Name, Order};
use crate::resp::encode_request;
use crate::settings::Address;

pub type LinkId = u64;

/// With this many replies outstanding for each group that uses a link, periodic requests are left
/// out. With twice as many, it is closed.
const MAX_PENDING: usize = 100;
/// A link's errors are logged at most this often.
const COMPLAINT_PERIOD: i64 = 60_000;

#[derive(Clone)]
pub enum Route {
    Group(Name),
    Peer(Name),
}

/// What a reply is the answer to.
#[derive(PartialEq, Eq)]
pub enum Expect {
    /// It does not matter.
    Anything,
    /// It matters only if it is an error, which is logged.
    Success,
    Ping,
    Info {
        asked_at: i64,
    },
    /// The confirmation of SUBSCRIBE. What follows it answers no request.
    Subscription,
    Message,
    /// EXEC of a change of role.
    Reconfiguration,
    /// A change of role by itself.
    RoleChange,
    /// EXEC of the start of a coordinated failover.
    Handover {
        epoch: u64,
    },
    Id,
    /// What a peer thinks of a group's master, as of this configuration.
    Opinion {
        group: Name,
        config_epoch: u64,
    },
}

pub struct Link {
    route: Route,
    socket: Option<Socket>,
    tried_at: Option<i64>,
    complained_at: Option<i64>,
    /// How many groups use it.
    pub users: usize,
}

struct Socket {
    id: LinkId,
    target: SocketAddr,
    /// The address of this end, once it is connected.
    local: Option<IpAddr>,
    heard_at: i64,
    input: Vec<u8>,
    pending: VecDeque<Expect>,
}

impl Link {
    pub fn new(route: Route) -> Self {
        Self { route, socket: None, tried_at: None, complained_at: None, users: 1 }
    }

    pub fn is(&self, id: LinkId) -> bool {
        self.socket.as_ref().is_some_and(|socket| socket.id == id)
    }

    pub fn local_ip(&self) -> Option<IpAddr> {
        self.socket.as_ref()?.local
    }

    pub fn is_up(&self) -> bool {
        self.local_ip().is_some()
    }

    pub fn pending(&self) -> impl Iterator<Item = &Expect> {
        self.socket.iter().flat_map(|socket| &socket.pending)
    }

    /// Whether a periodic request should be sent on it.
    pub fn has_room(&self) -> bool {
        let limit = MAX_PENDING * self.users;
        self.socket.as_ref().is_some_and(|it| it.local.is_some() && it.pending.len() < limit)
    }

    /// When the present attempt to connect began.
    pub fn opened_at(&self) -> i64 {
        self.tried_at.unwrap_or_default()
    }

    /// Connects if that is due, and gives up an attempt that hangs or a host that has moved.
    pub fn maintain(&mut self, address: &Address, down_after: i64, cx: &mut Context) {
        let ip = cx.resolve(&address.host, self.is_up()).filter(|_| address.port != 0);
        let target = ip.map(|ip| SocketAddr::new(ip, address.port));
        let has_hung = !self.is_up() && cx.is_due(self.tried_at, down_after.clamp(2000, 10_000));
        if self.socket.as_ref().is_some_and(|socket| has_hung || Some(socket.target) != target) {
            self.reset(cx);
        }
        if let (None, Some(target)) = (&self.socket, target)
            && cx.is_due(self.tried_at, cx.timers.ping_period.min(down_after / 2))
        {
            cx.last_link += 1;
            let (id, input, pending) = (cx.last_link, Vec::new(), VecDeque::new());
            self.socket =
                Some(Socket { id, target, local: None, heard_at: cx.now, input, pending });
            self.tried_at = Some(cx.now);
            cx.routes.insert(id, self.route.clone());
            cx.orders.push(Order::Connect(id, target, address.host.clone()));
        }
    }

    /// Closes a link that has brought nothing for so long, as the other end may be gone without a
    /// word. One that is new is left alone: its server may only be slow.
    pub fn close_if_silent_for(&mut self, period: i64, cx: &mut Context) {
        if self.socket.as_ref().is_some_and(|socket| cx.now - socket.heard_at > period)
            && cx.is_due(self.tried_at, cx.timers.min_link_reconnect_period)
        {
            self.close(cx);
        }
    }

    pub fn connected(&mut self, local: IpAddr) {
        self.socket.iter_mut().for_each(|socket| socket.local = Some(local));
    }

    pub fn close(&mut self, cx: &mut Context) {
        if let Some(socket) = self.socket.take() {
            cx.routes.remove(&socket.id);
            cx.orders.push(Order::Close(socket.id));
        }
    }

    /// Closes it, and lets it connect again without delay.
    pub fn reset(&mut self, cx: &mut Context) {
        self.close(cx);
        self.tried_at = None;
    }

    /// A request on a link that is down is dropped.
    pub fn send(&mut self, words: &[&[u8]], expect: Expect, cx: &mut Context) {
        let Some(socket) = self.socket.as_mut().filter(|it| it.local.is_some()) else { return };
        if socket.pending.len() >= 2 * MAX_PENDING * self.users {
            return self.close(cx);
        }
        socket.pending.push_back(expect);
        if !matches!(cx.orders.last(), Some(Order::Send(id, _)) if *id == socket.id) {
            cx.orders.push(Order::Send(socket.id, Vec::new()));
        }
        if let Some(Order::Send(_, bytes)) = cx.orders.last_mut() {
            encode_request(bytes, words.iter());
        }
    }

    /// Sends what every link begins with. `rename` gives the name that a command has there.
    pub fn greet<'a>(
        &mut self,
        (user, password): (&[u8], &[u8]),
        purpose: &str,
        rename: impl Fn(&'static str) -> &'a [u8],
        cx: &mut Context,
    ) {
        match (user, password) {
            (_, []) => {}
            ([], _) => self.send(&[rename("AUTH"), password], Expect::Success, cx),
            _ => self.send(&[rename("AUTH"), user, password], Expect::Success, cx),
        }
        let name = format!("sentinel-{:.8}-{purpose}", cx.id);
        self.send(&[rename("CLIENT"), b"SETNAME", name.as_bytes()], Expect::Anything, cx);
    }

    /// Takes in bytes, and returns the replies that they complete. Errors among them are logged.
    pub fn receive(&mut self, bytes: &[u8], cx: &mut Context) -> Vec<(Expect, Value)> {
        let Some(socket) = &mut self.socket else { return Vec::new() };
        socket.heard_at = cx.now;
        socket.input.extend_from_slice(bytes);
        let (mut rest, mut replies) = (&socket.input[..], Vec::new());
        let fault = loop {
            match Value::parse(rest) {
                Ok((value, after)) => {
                    replies.push((socket.pending.pop_front().unwrap_or(Expect::Message), value));
                    rest = after;
                }
                Err(fault) => break fault,
            }
        };
        let left = rest.len();
        socket.input.drain(..socket.input.len() - left);
        for (expect, value) in &replies {
            let is_routine = matches!(expect, Expect::Anything | Expect::Id) || value.shows_life();
            if let (Value::Error(text), false) = (value, is_routine) {
                // The error for an unknown command repeats its arguments, which may be a password.
                let text = text.split(", with args").next().unwrap_or_default();
                self.complain(format_args!("answers with an error: {text:.200}"), cx);
            }
        }
        if fault == Fault::Malformed || left > 2 * MAX_REPLY_BYTES {
            self.complain(
                format_args!("sends what is no reply. Does tls-replication suit it?"),
                cx,
            );
            self.close(cx);
            replies.clear();
        }
        replies
    }

    pub fn complain(&mut self, what: std::fmt::Arguments, cx: &Context) {
        if let Some(socket) = &self.socket
            && cx.is_due(self.complained_at, COMPLAINT_PERIOD)
        {
            self.complained_at = Some(cx.now);
            log::warn!("{} {what}", socket.target);
        }
    }
}
