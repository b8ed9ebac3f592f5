//! The other Sentinels. Each has one link, however many groups it shares with this one.

use std::collections::BTreeMap;

use log::Level;

use super::connection::Connection;
use super::context::Context;
use super::election::Vote;
use super::group::Group;
use super::link::{Expect, Route};
use super::reply::Value;
use super::{Event, Name, Sentinel};
use crate::settings::Address;

/// By id. Every member of a group is here.
pub type Peers = BTreeMap<Name, Peer>;

pub struct Peer {
    /// Its port is 0 if another Sentinel has taken the address.
    pub address: Address,
    pub connection: Connection,
}

/// A peer's part in one group.
pub struct Member {
    pub id: Name,
    pub down_since: Option<i64>,
    pub hello_sent_at: Option<i64>,
    pub hello_heard_at: i64,
    pub asked_at: Option<i64>,
    /// When it last said that the master is down, unless it has said otherwise since.
    pub said_down_at: Option<i64>,
    pub vote: Vote,
}

/// Reads a Sentinel's id, which goes into events and hello messages unquoted.
pub fn parse_id(text: &[u8]) -> Option<Name> {
    let is_id = (1..=64).contains(&text.len()) && text.iter().all(u8::is_ascii_alphanumeric);
    is_id.then(|| String::from_utf8_lossy(text).into())
}

impl Member {
    pub fn new(id: Name, now: i64) -> Self {
        Self {
            id,
            down_since: None,
            hello_sent_at: None,
            hello_heard_at: now,
            asked_at: None,
            said_down_at: None,
            vote: Vote::default(),
        }
    }

    pub fn peer<'a>(&self, peers: &'a mut Peers) -> &'a mut Peer {
        peers.get_mut(&self.id).expect("every member is a peer")
    }
}

impl Peer {
    pub fn new(id: &Name, address: Address, now: i64) -> Self {
        let mut connection = Connection::new(Route::Peer(id.clone()), now);
        connection.link.users = 0;
        Self { address, connection }
    }
}

impl Group {
    pub fn add_member(
        &mut self,
        id: &Name,
        address: &Address,
        peers: &mut Peers,
        cx: &mut Context,
    ) {
        let peer =
            peers.entry(id.clone()).or_insert_with(|| Peer::new(id, address.clone(), cx.now));
        peer.connection.link.users += 1;
        self.members.push(Member::new(id.clone(), cx.now));
        cx.file.changed();
    }

    pub fn forget_members(&mut self, peers: &mut Peers, cx: &mut Context) {
        for member in self.members.drain(..) {
            let link = &mut member.peer(peers).connection.link;
            link.users -= 1;
            if link.users == 0 {
                link.close(cx);
                peers.remove(&member.id);
            }
        }
    }

    pub fn describe_peer(&self, id: &Name, peers: &Peers, cx: &Context) -> String {
        self.describe_other("sentinel", id, &peers[id].address, cx)
    }

    pub fn poll_peers(&mut self, peers: &mut Peers, cx: &mut Context) {
        for member in &self.members {
            let Peer { address, connection } = member.peer(peers);
            connection.maintain(address, b"PING", self.options.down_after, cx);
        }
    }

    pub fn judge_peers(&mut self, peers: &Peers, cx: &mut Context) {
        for index in 0..self.members.len() {
            let member = &mut self.members[index];
            let is_down = peers[&member.id].connection.silence(cx) > self.options.down_after;
            if is_down != member.down_since.is_some() {
                member.down_since = is_down.then_some(cx.now);
                if is_down && self.vote.leader.as_ref() == Some(&member.id) {
                    self.stand_again_soon(cx);
                }
                let message = self.describe_peer(&self.members[index].id, peers, cx);
                self.announce(Level::Warn, if is_down { "+sdown" } else { "-sdown" }, message, cx);
            }
        }
    }
}

impl Sentinel {
    pub(super) fn peer_event(&mut self, id: &Name, event: Event) {
        let (Some(peer), cx) = (self.peers.get_mut(id), &mut self.cx) else { return };
        let link = &mut peer.connection.link;
        match event {
            Event::Connected(_, local) => {
                let (user, password) = match (&cx.options.user, &cx.options.password) {
                    (_, password) if password.is_empty() => (Vec::new(), cx.password.clone()),
                    (user, password) => (user.clone(), password.clone()),
                };
                link.connected(local);
                link.greet((&user, &password), "cmd", str::as_bytes, cx);
                link.send(&[b"SENTINEL", b"MYID"], Expect::Id, cx);
            }
            Event::Received(_, bytes) => self.take_peer_replies(id, &bytes),
            _ => peer.connection.closed(cx),
        }
    }

    fn take_peer_replies(&mut self, id: &Name, bytes: &[u8]) {
        let (Some(peer), cx) = (self.peers.get_mut(id), &mut self.cx) else { return };
        let (connection, mut opinions) = (&mut peer.connection, Vec::new());
        for (expect, value) in connection.link.receive(bytes, cx) {
            match (expect, value) {
                // Addresses change hands, and one Sentinel's vote must not count as two.
                (Expect::Id, Value::Bulk(found)) if found != id.as_bytes() => {
                    connection.link.complain(format_args!("is no longer the Sentinel {id}."), cx);
                    return connection.link.close(cx);
                }
                (Expect::Ping, value) => connection.note_ping_reply(&value, cx.now),
                (Expect::Opinion { group, config_epoch }, Value::Array(items)) => {
                    opinions.push((group, config_epoch, items))
                }
                _ => {}
            }
        }
        for (name, config_epoch, items) in opinions {
            if let Some(group) = self.groups.get_mut(&name) {
                group.take_opinion(id, config_epoch, &items, cx.now);
                group.advance(&mut self.peers, cx);
            }
        }
    }
}
