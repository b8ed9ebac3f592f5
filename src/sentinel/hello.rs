//! Hello messages, by which Sentinels find each other and spread the newest configuration. Each is
//! published on every server of its group, and sent to every peer.

use std::net::IpAddr;

use log::Level;

use super::context::{Context, MAX_EPOCH};
use super::group::{Group, MASTER, MAX_INSTANCES};
use super::link::{Expect, Link};
use super::names::parse_address;
use super::options::GlobalOptions;
use super::peers::{Member, Peer, Peers, parse_id};
use super::{Name, Sentinel};
use crate::settings::Address;
use crate::text::number::parse_u64;

pub const HELLO_CHANNEL: &str = "__sentinel__:hello";

/// `host,port,id,current epoch,group,master's host,master's port,config epoch`.
struct Hello<'a> {
    sender: Address,
    id: Name,
    current_epoch: u64,
    group: &'a str,
    master: Address,
    config_epoch: u64,
}

pub fn parse_epoch(text: &[u8]) -> Option<u64> {
    parse_u64(text).filter(|epoch| *epoch <= MAX_EPOCH)
}

impl<'a> Hello<'a> {
    fn parse(text: &'a [u8]) -> Option<Self> {
        let fields: Vec<_> = text.splitn(9, |byte| *byte == b',').collect();
        let [host, port, id, current_epoch, group, master_host, master_port, config_epoch] =
            fields.try_into().ok()?;
        Some(Self {
            sender: parse_address(host, port)?,
            id: parse_id(id)?,
            current_epoch: parse_epoch(current_epoch)?,
            group: str::from_utf8(group).ok()?,
            master: parse_address(master_host, master_port)?,
            config_epoch: parse_epoch(config_epoch)?,
        })
    }
}

impl Context {
    /// Where peers are told to find this Sentinel, over a link whose near end is `local`.
    fn own_address(&self, local: IpAddr) -> Address {
        let GlobalOptions { announced_host: host, announced_port: port, .. } = &self.options;
        Address {
            host: if host.is_empty() { local.to_string() } else { host.clone() },
            port: if *port == 0 { self.port } else { *port },
        }
    }
}

impl Group {
    fn hello(&self, local: IpAddr, cx: &Context) -> String {
        let (Address { host, port }, master) = (cx.own_address(local), self.current_address());
        let (id, epoch, name, master_host) =
            (&cx.id, cx.current_epoch, &self.name, cx.shown_host(master));
        format!(
            "{host},{port},{id},{epoch},{name},{master_host},{},{}",
            master.port, self.config_epoch
        )
    }

    /// Sends those that are due.
    pub fn send_hellos(&mut self, peers: &mut Peers, cx: &mut Context) {
        let period = cx.timers.publish_period;
        for index in 0..self.members.len() {
            let link = &mut self.members[index].peer(peers).connection.link;
            if let Some(local) = link.local_ip().filter(|_| link.has_room())
                && cx.is_due(self.members[index].hello_sent_at, period)
            {
                let hello = self.hello(local, cx);
                link.send(
                    &[b"PUBLISH", HELLO_CHANNEL.as_bytes(), hello.as_bytes()],
                    Expect::Success,
                    cx,
                );
                self.members[index].hello_sent_at = Some(cx.now);
            }
        }
        // A master whose writes are paused holds PUBLISH, and all that is sent after it.
        for index in usize::from(self.expects_handover(cx))..self.servers.len() {
            let link = &self.servers[index].commands.link;
            if let Some(local) = link.local_ip().filter(|_| link.has_room())
                && cx.is_due(self.servers[index].hello_sent_at, period)
            {
                let (hello, server) = (self.hello(local, cx), &mut self.servers[index]);
                server.send(
                    &["PUBLISH", HELLO_CHANNEL, &hello],
                    Expect::Success,
                    &self.options,
                    cx,
                );
                server.hello_sent_at = Some(cx.now);
            }
        }
    }

    pub fn send_hellos_now(&mut self, peers: &mut Peers, cx: &mut Context) {
        self.servers.iter_mut().for_each(|server| server.hello_sent_at = None);
        self.members.iter_mut().for_each(|member| member.hello_sent_at = None);
        self.send_hellos(peers, cx);
    }

    /// Warns if a hello with this Sentinel's id has come from another, as when a file was copied.
    fn check_own_hello(&mut self, sender: &Address, cx: &Context) {
        let links = self.servers.iter().flat_map(|it| [&it.commands.link, &it.subscription]);
        if !links.filter_map(Link::local_ip).any(|local| cx.own_address(local) == *sender) {
            let why = format_args!(
                "has a Sentinel at {sender} with this one's id. Delete the myid line of a copied sentinel.conf."
            );
            self.servers[MASTER].commands.link.complain(why, cx);
        }
    }

    /// Takes on a configuration that is newer than its own.
    fn adopt(&mut self, hello: Hello, sender: String, cx: &mut Context) {
        let known = self.find(&hello.master, cx);
        if known != Some(self.current_master()) || self.current_master() == MASTER {
            self.drop_failover(cx);
        }
        self.config_epoch = hello.config_epoch;
        cx.file.changed();
        if known != Some(self.current_master()) {
            if known.is_none() && self.servers.len() > MAX_INSTANCES {
                self.servers.pop().into_iter().for_each(|mut last| last.disconnect(cx));
            }
            let new = known.unwrap_or_else(|| self.add_server(hello.master, cx));
            self.announce(Level::Warn, "+config-update-from", sender, cx);
            self.run_reconfig_script("observer", new, cx);
            self.switch_master(new, cx);
        }
    }
}

impl Sentinel {
    /// What is no hello, or is about a group that is not watched, is ignored.
    pub fn receive_hello(&mut self, text: &[u8]) {
        let Some(hello) = Hello::parse(text) else { return };
        let Some(index) = self.groups.get_index_of(hello.group) else { return };
        if hello.id == self.cx.id {
            return self.groups[index].check_own_hello(&hello.sender, &self.cx);
        }
        if let Some(named) = [&hello.sender, &hello.master].iter().find(|it| !self.cx.accepts(it)) {
            let why =
                format_args!("has a Sentinel that names {named}, which needs resolve-hostnames.");
            return self.groups[index].servers[MASTER].commands.link.complain(why, &self.cx);
        }
        self.meet(index, &hello.id, &hello.sender);
        let (group, cx) = (&mut self.groups[index], &mut self.cx);
        group.raise_epoch(hello.current_epoch.max(hello.config_epoch), cx);
        if hello.config_epoch > group.config_epoch {
            let sender = group.describe_other("sentinel", &hello.id, &hello.sender, cx);
            group.adopt(hello, sender, cx);
        }
    }

    /// Notes that the Sentinel with this id is at this address, and watches the group.
    fn meet(&mut self, index: usize, id: &Name, address: &Address) {
        let known = self.peers.get(id).map(|peer| &peer.address);
        let has_moved = known.is_some_and(|known| !self.cx.names.is_same(known, address));
        if known.is_none() || has_moved {
            self.vacate(address, id);
        }
        let (group, peers, cx) = (&mut self.groups[index], &mut self.peers, &mut self.cx);
        if let Some(peer) = peers.get_mut(id).filter(|_| has_moved) {
            peer.address = address.clone();
            let message = format!(
                "{} ip {} port {} for {id}",
                group.describe(MASTER, cx),
                address.host,
                address.port
            );
            group.announce(Level::Info, "+sentinel-address-switch", message, cx);
            cx.file.changed();
        }
        match group.members.iter().position(|member| member.id == *id) {
            Some(member) => group.members[member].hello_heard_at = cx.now,
            None if group.members.len() < MAX_INSTANCES => {
                group.add_member(id, address, peers, cx);
                group.announce(Level::Info, "+sentinel", group.describe_peer(id, peers, cx), cx);
            }
            None => {}
        }
    }

    /// Deals with a peer whose address `heir` has taken. The number of voters never falls by this,
    /// or two majorities might not overlap. A new id is the same Sentinel, which has lost its file.
    /// If the heir is known from elsewhere, the other is gone for now, and may turn up again.
    fn vacate(&mut self, address: &Address, heir: &Name) {
        let (peers, cx) = (&mut self.peers, &mut self.cx);
        let is_there =
            |(_, peer): &(_, &Peer)| address.port != 0 && cx.names.is_same(&peer.address, address);
        let Some(old) = peers.iter().find(is_there).map(|(id, _)| id.clone()) else { return };
        let is_replaced = !peers.contains_key(heir);
        let mut successor = Peer::new(heir, address.clone(), cx.now);
        for group in self.groups.values_mut() {
            let Some(member) = group.members.iter().position(|it| it.id == old) else { continue };
            let message = group.describe_peer(&old, peers, cx);
            group.announce(Level::Info, "+sentinel-invalid-addr", message, cx);
            if is_replaced {
                group.members[member] = Member::new(heir.clone(), cx.now);
                successor.connection.link.users += 1;
                let message = group.describe_other("sentinel", heir, address, cx);
                group.announce(Level::Info, "+sentinel", message, cx);
            }
        }
        if let Some(peer) = peers.get_mut(&old) {
            peer.address.port = 0;
            peer.connection.link.close(cx);
        }
        if is_replaced {
            peers.remove(&old);
            peers.insert(heir.clone(), successor);
        }
        cx.file.changed();
    }
}
