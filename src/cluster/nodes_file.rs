//! nodes.conf, and CLUSTER NODES, which has nearly the same lines:
//!
//! ```text
//! id ip:port@bus[,hostname[,name=value…]] flags master pinged answered epoch link slots…
//! vars currentEpoch 3 lastVoteEpoch 0 [staleSlots 0-9,20-20]
//! ```

use std::fmt::Write;
use std::sync::Arc;

use super::packet::Flags;
use super::{ClientKind, Cluster, Health, Host, MYSELF, Node, NodeAddress, NodeId, NodeIndex};
use crate::settings::{Address, Settings, is_hostname};
use crate::types::SLOTS;

const FLAG_WORDS: [(Flags, &str); 8] = [
    (Flags::MYSELF, "myself"),
    (Flags::MASTER, "master"),
    (Flags::REPLICA, "slave"),
    (Flags::SUSPECTED, "fail?"),
    (Flags::FAILED, "fail"),
    (Flags::HANDSHAKE, "handshake"),
    (Flags::NO_ADDRESS, "noaddr"),
    (Flags::NO_FAILOVER, "nofailover"),
];

/// Which of the two forms a node's line takes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum NodesFormat {
    File,
    /// CLUSTER NODES, with the addresses that are meant for this kind of client.
    Reply(ClientKind),
}

/// Parses an epoch. The upper half of the range is refused, so that adding to it cannot overflow.
fn counter(text: &str) -> Option<u64> {
    text.parse().ok().filter(|number| *number < 1 << 63)
}

fn slot(text: &str) -> Option<u16> {
    text.parse().ok().filter(|slot| usize::from(*slot) < SLOTS)
}

impl Cluster {
    /// Each node's line, in the order of the table.
    pub fn describe(&self, format: NodesFormat) -> Vec<String> {
        let mut lines: Vec<_> =
            (0..self.nodes.len()).map(|index| self.describe_node(index, format)).collect();
        for (first, last, owner) in self.runs() {
            _ = if first == last {
                write!(lines[owner], " {first}")
            } else {
                write!(lines[owner], " {first}-{last}")
            };
        }
        let open = [(&self.migrating, "->-"), (&self.importing, "-<-")].into_iter();
        let mut open: Vec<_> = open
            .flat_map(|(slots, arrow)| slots.iter().map(move |(slot, peer)| (slot, arrow, peer)))
            .collect();
        open.sort_by_key(|(slot, ..)| **slot);
        open.into_iter()
            .for_each(|(slot, arrow, peer)| _ = write!(lines[MYSELF], " [{slot}{arrow}{peer}]"));
        lines
    }

    fn describe_node(&self, index: NodeIndex, format: NodesFormat) -> String {
        let node @ Node { id, address, announced, .. } = &self.nodes[index];
        let (host, port) = match format {
            NodesFormat::File => (address.host.as_str().into(), address.port),
            NodesFormat::Reply(client) => (node.ip_for(client), node.port_for(client.is_tls)),
        };
        let (mut line, hostname) =
            (format!("{id} {host}:{port}@{}", address.bus_port), &announced.hostname);
        if format == NodesFormat::File {
            let fields = announced.file_fields();
            _ = write!(
                line,
                ",{hostname},tls-port={}{fields},shard-id={}",
                address.tls_port, node.shard
            );
        } else if !hostname.is_empty() {
            _ = write!(line, ",{hostname}");
        }
        let mut flags = node.flags();
        flags.set(Flags::MYSELF, index == MYSELF);
        flags.set(Flags::NO_ADDRESS, index != MYSELF && address.host.is_empty());
        let words: Vec<_> = FLAG_WORDS
            .iter()
            .filter(|(flag, _)| flags.contains(*flag))
            .map(|(_, word)| *word)
            .collect();
        let master = node.master.map_or("-".into(), |master| master.to_string());
        let link = if index == MYSELF || self.connected_link(index).is_some() {
            "connected"
        } else {
            "disconnected"
        };
        let epoch = self.nodes[self.shard_master(index)].config_epoch;
        _ = write!(
            line,
            " {} {master} {} {} {epoch} {link}",
            words.join(","),
            node.ping_sent_at,
            node.pong_received_at
        );
        line
    }

    pub fn to_file(&self) -> String {
        let members = self
            .describe(NodesFormat::File)
            .into_iter()
            .zip(self.nodes())
            .filter(|(_, node)| node.handshake.is_none());
        let mut vars = format!(
            "vars currentEpoch {} lastVoteEpoch {}",
            self.current_epoch, self.last_vote_epoch
        );
        // Redis and Valkey skip a variable that they do not know.
        if !self.stale_slots.is_empty() {
            vars += &format!(" staleSlots {}", self.stale_slots.to_string().replace(' ', ","));
        }
        members.map(|(line, _)| line).chain([vars]).map(|line| line + "\n").collect()
    }

    /// An empty file gives a new node. The error names the line that is wrong.
    pub fn from_file(
        text: &str,
        settings: Arc<Settings>,
        now: i64,
        rng: fastrand::Rng,
    ) -> Result<Self, String> {
        let mut cluster = Self::new(settings.clone(), now, rng);
        let lines = text.lines().map(|line| line.split_ascii_whitespace().collect::<Vec<_>>());
        let mut lines: Vec<_> = (1..).zip(lines).filter(|(_, words)| !words.is_empty()).collect();
        if lines.is_empty() {
            return Ok(cluster);
        }
        let is_own = |words: &[&str]| {
            words.get(2).is_some_and(|flags| flags.split(',').any(|flag| flag == "myself"))
        };
        if lines.iter().filter(|(_, words)| is_own(words)).count() != 1 {
            return Err("exactly one node must be marked 'myself'".into());
        }
        lines.sort_by_key(|(_, words)| !is_own(words));
        cluster.nodes.clear();
        for (number, words) in &lines {
            cluster.read_line(words).ok_or_else(|| format!("line {number} is malformed"))?;
        }
        cluster.resolve_references();
        cluster.configure(settings);
        Ok(cluster)
    }

    fn read_line(&mut self, words: &[&str]) -> Option<()> {
        if let ["vars", pairs @ ..] = words {
            for pair in pairs.chunks(2) {
                match *pair {
                    ["currentEpoch", epoch] => self.current_epoch = counter(epoch)?,
                    ["lastVoteEpoch", epoch] => self.last_vote_epoch = counter(epoch)?,
                    ["staleSlots", ranges] => self.stale_slots = super::SlotSet::parse(ranges)?,
                    _ => {}
                }
            }
            return Some(());
        }
        let [id, address, flags, master, _, _, epoch, _, slots @ ..] = words else { return None };
        let id = NodeId::parse(id.as_bytes()).filter(|id| !self.nodes.contains_key(id))?;
        let mut node = Node::new(id, NodeAddress::default(), &mut self.rng);
        read_address(&mut node, address, self.settings.tls_cluster)?;
        let known =
            |word| FLAG_WORDS.iter().find(|(_, known)| *known == word).map(|(flag, _)| *flag);
        let flags: Flags =
            flags.split(',').filter(|word| *word != "noflags").map(known).collect::<Option<_>>()?;
        (node.is_replica, node.never_fails_over) =
            (flags.contains(Flags::REPLICA), flags.contains(Flags::NO_FAILOVER));
        if flags.contains(Flags::FAILED) && !flags.contains(Flags::MYSELF) {
            node.health = Health::Failed(self.now);
        }
        if node.is_replica && *master != "-" {
            node.master = Some(NodeId::parse(master.as_bytes()).filter(|master| *master != id)?);
        }
        // A replica's line has its master's epoch.
        node.config_epoch = counter(epoch).map(|epoch| if node.is_replica { 0 } else { epoch })?;
        let index = self.add_node(node)?;
        slots.iter().try_for_each(|slots| self.read_slots(index, slots))
    }

    fn read_slots(&mut self, index: NodeIndex, text: &str) -> Option<()> {
        if let Some(open) = text.strip_prefix('[') {
            let open = open.strip_suffix(']')?;
            let (slots, (number, peer)) = match open.split_once("->-") {
                Some(parts) => (&mut self.migrating, parts),
                None => (&mut self.importing, open.split_once("-<-")?),
            };
            slots.insert(slot(number)?, NodeId::parse(peer.as_bytes())?);
            return Some(());
        }
        let (first, last) = text.split_once('-').unwrap_or((text, text));
        (slot(first)?..=slot(last)?).try_for_each(|slot| {
            (self.owner(slot).is_none() && !self.nodes[index].is_replica)
                .then(|| self.assign(slot, Some(index)))
        })
    }

    /// Once every line is read, drops references to nodes that the file does not list.
    fn resolve_references(&mut self) {
        for index in 0..self.nodes.len() {
            if self.nodes[index].is_replica {
                let master = self.master_of(index);
                self.nodes[index].master = None;
                self.make_replica(index, master);
            }
            self.current_epoch = self.current_epoch.max(self.nodes[index].config_epoch);
        }
        [&mut self.migrating, &mut self.importing]
            .into_iter()
            .for_each(|open| open.retain(|_, peer| self.nodes.contains_key(peer)));
    }
}

/// Parses `ip:port@bus,hostname,name=value…`. Unknown names are skipped.
fn read_address(node: &mut Node, text: &str, is_tls: bool) -> Option<()> {
    let mut parts = text.split(',');
    let (host, ports) = parts.next()?.rsplit_once(':')?;
    let (port, bus_port) =
        ports.split_once('@').map_or((ports, None), |(port, bus)| (port, Some(bus)));
    let port: u16 = port.parse().ok()?;
    let bus_port = bus_port.map_or(port.checked_add(10_000), |port| port.parse().ok())?;
    let host = Host::from(host)
        .ok()
        .filter(|host| host.is_empty() || Address::is_host(host.as_bytes()))?;
    node.address = NodeAddress::new(host, [port, 0, bus_port], is_tls);
    node.announced.hostname =
        Some(parts.next().unwrap_or("")).filter(|name| is_hostname(name.as_bytes()))?.into();
    let mut ports = [None; 2];
    for field in parts {
        match field.split_once('=')? {
            ("shard-id", id) => node.shard = NodeId::parse(id.as_bytes())?,

            ("tcp-port", port) => ports[0] = Some(port.parse().ok()?),
            ("tls-port", port) => ports[1] = Some(port.parse().ok()?),
            (name, text) => node.announced.read_file_field(name, text),
        }
    }
    // Where one kind of port is named, the address has the other.
    if ports != [None; 2] {
        [node.address.port, node.address.tls_port] = ports.map(|named| named.unwrap_or(port));
    }
    Some(())
}
