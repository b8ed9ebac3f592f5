//! The packets of Redis 8.0's cluster bus. Numbers are big-endian, and text is padded with zeros.
//!
//! ```text
//! header     "RCmb", length 4, version 2, port 2, kind 2, entries 2, current epoch 8,
//!            config epoch 8, offset 8, sender 40, slots 2048, master 40, ip 46, extensions 2,
//!            unused 30, other port 2, bus port 2, flags 2, state 1, packet flags 3
//! gossip     id 40, pinged 4, answered 4, ip 46, port 2, bus port 2, flags 2, other port 2, unused 2
//! extension  length 4, kind 2, unused 2, data padded to a multiple of 8
//! ```

use std::sync::Arc;

use bytes::{BufMut, Bytes};

use super::{Announced, Host, NodeAddress, NodeId, SlotSet};
use crate::settings::Address;

const SIGNATURE: &[u8] = b"RCmb";
const VERSION: u16 = 1;
const HEADER_LEN: usize = 2256;
const GOSSIP_ENTRY_LEN: usize = 104;
const HOST_LEN: usize = 46;
/// The longest packet, apart from pub/sub messages. It has room for gossip about every node.
const MAX_LEN: usize = 8 << 20;

/// Bits of the header's packet flags.
const PAUSED: u8 = 1;
const FORCED: u8 = 2;
const TAKES_EXTENSIONS: u8 = 4;
/// In their last byte, which neither Redis nor Valkey uses.
const FROM_TROUPE: u8 = 128;

/// Kinds of extension of a heartbeat. [`Announced`] has the others.
const FORGOTTEN: u16 = 2;
const SHARD: u16 = 3;
/// Valkey has this number for an IPv4 address, which is shorter.
const SECRET: u16 = 4;

bitflags::bitflags! {
    /// A node's flags, as the bus encodes them.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub(super) struct Flags: u16 {
        const MASTER = 1;
        const REPLICA = 2;
        const SUSPECTED = 4;
        const FAILED = 8;
        const MYSELF = 16;
        const HANDSHAKE = 32;
        const NO_ADDRESS = 64;
        const NO_FAILOVER = 512;
    }
}

/// The kinds of packet, in the order of their numbers on the bus.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Ping,
    Pong,
    Meet,
    Fail,
    Publish,
    VoteRequest,
    Vote,
    Update,
    ManualFailover,
    Module,
    ShardPublish,
}

impl Kind {
    /// Every kind, with the name that CLUSTER INFO gives it.
    pub const ALL: [(Self, &str); 11] = [
        (Self::Ping, "ping"),
        (Self::Pong, "pong"),
        (Self::Meet, "meet"),
        (Self::Fail, "fail"),
        (Self::Publish, "publish"),
        (Self::VoteRequest, "auth-req"),
        (Self::Vote, "auth-ack"),
        (Self::Update, "update"),
        (Self::ManualFailover, "mfstart"),
        (Self::Module, "module"),
        (Self::ShardPublish, "publishshard"),
    ];
}

/// What the sender believes of a third node. Times are Unix seconds.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct GossipEntry {
    pub id: NodeId,
    pub ping_sent_at: u32,
    pub pong_received_at: u32,
    pub address: NodeAddress,
    pub flags: Flags,
}

/// The body of PING, PONG and MEET: gossip about other nodes, and the extensions.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Gossip {
    pub entries: Vec<GossipEntry>,
    pub announced: Announced,
    pub shard: Option<NodeId>,
    pub secret: Option<NodeId>,
    /// Nodes removed by CLUSTER FORGET, each with the seconds that it stays on the blacklist.
    pub forgotten: Vec<(NodeId, u64)>,
}

/// A pub/sub message on its way between nodes.
#[derive(Clone, Debug, PartialEq)]
pub struct Publication {
    pub is_sharded: bool,
    pub channel: Bytes,
    pub message: Bytes,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Body {
    Nothing,
    Gossip(Gossip),
    Failed(NodeId),
    Publication(Publication),
    /// A master, its epoch and its slots, for a node whose claim is out of date.
    Update(NodeId, u64, Arc<SlotSet>),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Packet {
    pub(super) kind: Kind,
    pub(super) sender: NodeId,
    /// Where the sender listens. The host is empty unless it has `cluster-announce-ip`.
    pub(super) address: NodeAddress,
    pub(super) flags: Flags,
    pub(super) master: Option<NodeId>,
    pub(super) current_epoch: u64,
    /// A replica sends its master's epoch and slots.
    pub(super) config_epoch: u64,
    pub(super) slots: Arc<SlotSet>,
    pub(super) offset: u64,
    pub(super) is_up: bool,
    /// The sender has paused writes for a manual failover, so its offset is final.
    pub(super) is_paused: bool,
    /// A vote is asked for although the master has not failed.
    pub(super) is_forced: bool,
    pub(super) is_from_troupe: bool,
    pub(super) body: Body,
}

/// The error says why a packet is malformed.
type Checked<T> = Result<T, &'static str>;

struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    fn take(&mut self, len: usize) -> Checked<&'a [u8]> {
        self.0.split_off(..len).ok_or("it is shorter than its contents")
    }

    fn array<const N: usize>(&mut self) -> Checked<[u8; N]> {
        self.take(N).map(|bytes| bytes.try_into().expect("it has that length"))
    }

    fn u16(&mut self) -> Checked<u16> {
        self.array().map(u16::from_be_bytes)
    }

    fn u32(&mut self) -> Checked<u32> {
        self.array().map(u32::from_be_bytes)
    }

    /// Reads an epoch or an offset. The upper half of the range is refused, so that adding to it
    /// cannot overflow.
    fn counter(&mut self) -> Checked<u64> {
        Some(u64::from_be_bytes(self.array()?))
            .filter(|count| *count < 1 << 63)
            .ok_or("a number is too large")
    }

    fn id(&mut self) -> Checked<NodeId> {
        NodeId::parse(self.take(40)?).ok_or("a node's id is not one")
    }

    fn slots(&mut self) -> Checked<Arc<SlotSet>> {
        Ok(Arc::new(SlotSet::from_bytes(&self.array()?)))
    }

    fn host(&mut self) -> Checked<Host> {
        let text = unpadded(self.take(HOST_LEN)?);
        let host = str::from_utf8(text).ok().filter(|_| text.is_empty() || Address::is_host(text));
        host.and_then(|host| Host::from(host).ok()).ok_or("an address is not one")
    }

    fn gossip_entry(&mut self, is_tls: bool) -> Checked<GossipEntry> {
        let (id, ping_sent_at, pong_received_at, host) =
            (self.id()?, self.u32()?, self.u32()?, self.host()?);
        let [port, bus_port, flags, other_port, _] =
            [self.u16()?, self.u16()?, self.u16()?, self.u16()?, self.u16()?];
        let address = NodeAddress::new(host, [port, other_port, bus_port], is_tls);
        Ok(GossipEntry {
            id,
            ping_sent_at,
            pong_received_at,
            address,
            flags: Flags::from_bits_truncate(flags),
        })
    }

    /// Reads one extension. An unknown kind is skipped, and so is a name that nodes.conf could not
    /// hold.
    fn extension(&mut self, gossip: &mut Gossip) -> Checked<()> {
        let (len, kind, _) = (self.u32()? as usize, self.u16()?, self.u16()?);
        let len = len
            .checked_sub(8)
            .filter(|len| len.is_multiple_of(8))
            .ok_or("an extension is not padded")?;
        let mut data = Reader(self.take(len)?);
        match kind {
            FORGOTTEN => gossip.forgotten.push((data.id()?, u64::from_be_bytes(data.array()?))),
            SHARD => gossip.shard = Some(data.id()?),
            SECRET if len == 40 => gossip.secret = data.id().ok(),
            _ => gossip.announced.read_extension(kind, data.0),
        }
        Ok(())
    }

    fn body(&mut self, kind: Kind, entries: u16, extensions: u16, is_tls: bool) -> Checked<Body> {
        Ok(match kind {
            Kind::Ping | Kind::Pong | Kind::Meet => {
                let entries =
                    (0..entries).map(|_| self.gossip_entry(is_tls)).collect::<Checked<_>>()?;
                let mut gossip = Gossip { entries, ..Gossip::default() };
                (0..extensions).try_for_each(|_| self.extension(&mut gossip))?;
                Body::Gossip(gossip)
            }
            Kind::Fail => Body::Failed(self.id()?),
            Kind::Publish | Kind::ShardPublish => {
                let [channel, message] = [self.u32()?, self.u32()?]
                    .map(|len| self.take(len as usize).map(Bytes::copy_from_slice));
                Body::Publication(Publication {
                    is_sharded: kind == Kind::ShardPublish,
                    channel: channel?,
                    message: message?,
                })
            }
            Kind::Update => {
                let epoch = self.counter()?;
                Body::Update(self.id()?, epoch, self.slots()?)
            }
            Kind::Module => self.take(self.0.len()).map(|_| Body::Nothing)?,
            Kind::VoteRequest | Kind::Vote | Kind::ManualFailover => Body::Nothing,
        })
    }
}

pub(super) fn unpadded(field: &[u8]) -> &[u8] {
    &field[..memchr::memchr(0, field).unwrap_or(field.len())]
}

fn put_padded(out: &mut Vec<u8>, text: &[u8], len: usize) {
    out.put_slice(text);
    out.put_bytes(0, len - text.len());
}

impl Gossip {
    fn extensions(&self) -> Vec<(u16, Vec<u8>)> {
        let forgotten = self
            .forgotten
            .iter()
            .map(|(id, seconds)| (FORGOTTEN, [id.as_bytes(), &seconds.to_be_bytes()].concat()));
        let shard = self.shard.map(|shard| (SHARD, shard.as_bytes().into()));
        let secret = self.secret.map(|secret| (SECRET, secret.as_bytes().into()));
        self.announced.extensions().chain(forgotten).chain(shard).chain(secret).collect()
    }
}

impl Packet {
    /// The length of the packet that `input` begins with, once enough has come to tell.
    pub fn frame_len(input: &[u8]) -> Checked<Option<usize>> {
        let Some(start) = input.get(..14) else { return Ok(None) };
        let mut start = Reader(start);
        let (signature, len, version, _, kind) =
            (start.take(4)?, start.u32()? as usize, start.u16()?, start.u16()?, start.u16()?);
        let is_publication = [Kind::Publish, Kind::ShardPublish, Kind::Module]
            .map(|kind| kind as u16)
            .contains(&kind);
        match () {
            _ if signature != SIGNATURE || version != VERSION => {
                Err("it is not of Redis Cluster's bus")
            }
            _ if len < HEADER_LEN || (len > MAX_LEN && !is_publication) => {
                Err("its length cannot be right")
            }
            _ => Ok(Some(len)),
        }
    }

    /// `frame` is as long as [`Self::frame_len`] has said. A kind that is unknown gives `None`.
    pub fn decode(frame: &[u8], is_tls: bool) -> Checked<Option<Self>> {
        let mut input = Reader(frame);
        input.take(10)?;
        let (port, kind, entries) = (input.u16()?, input.u16()?, input.u16()?);
        let Some(&(kind, _)) = Kind::ALL.get(usize::from(kind)) else { return Ok(None) };
        let (current_epoch, config_epoch, offset) =
            (input.counter()?, input.counter()?, input.counter()?);
        let (sender, slots, master) = (input.id()?, input.slots()?, input.take(40)?);
        let master = (master[0] != 0).then(|| Reader(master).id()).transpose()?;
        let (host, extensions, _) = (input.host()?, input.u16()?, input.take(30)?);
        let (other_port, bus_port, flags) = (input.u16()?, input.u16()?, input.u16()?);
        let [state, packet_flags, _, last_flags] = input.array::<4>()?;
        let body = input.body(
            kind,
            entries,
            if packet_flags & TAKES_EXTENSIONS == 0 { 0 } else { extensions },
            is_tls,
        )?;
        if !input.0.is_empty() {
            return Err("it is longer than its contents");
        }
        Ok(Some(Self {
            kind,
            sender,
            address: NodeAddress::new(host, [port, other_port, bus_port], is_tls),
            flags: Flags::from_bits_truncate(flags),
            master,
            current_epoch,
            config_epoch,
            slots,
            offset,
            is_up: state == 0,
            is_paused: packet_flags & PAUSED != 0,
            is_forced: packet_flags & FORCED != 0,
            is_from_troupe: last_flags & FROM_TROUPE != 0,
            body,
        }))
    }

    pub fn encoded_len(&self) -> usize {
        HEADER_LEN
            + match &self.body {
                Body::Nothing => 0,
                Body::Gossip(gossip) => {
                    let extensions = gossip
                        .extensions()
                        .into_iter()
                        .map(|(_, data)| 8 + data.len().next_multiple_of(8));
                    gossip.entries.len() * GOSSIP_ENTRY_LEN + extensions.sum::<usize>()
                }
                Body::Failed(_) => 40,
                Body::Publication(publication) => {
                    8 + publication.channel.len() + publication.message.len()
                }
                Body::Update(..) => 48 + SlotSet::BYTES,
            }
    }

    pub fn encode(&self, is_tls: bool) -> Vec<u8> {
        let len = self.encoded_len();
        let mut out = Vec::with_capacity(len);
        let (entries, extensions) = match &self.body {
            Body::Gossip(gossip) => (&gossip.entries[..], gossip.extensions()),
            _ => Default::default(),
        };
        out.put_slice(SIGNATURE);
        out.put_u32(len as u32);
        [VERSION, self.address.client_port(is_tls), self.kind as u16, entries.len() as u16]
            .into_iter()
            .for_each(|number| out.put_u16(number));
        [self.current_epoch, self.config_epoch, self.offset]
            .into_iter()
            .for_each(|number| out.put_u64(number));
        out.put_slice(self.sender.as_bytes());
        out.extend(self.slots.bytes());
        put_padded(&mut out, self.master.as_ref().map_or(&[], NodeId::as_bytes), 40);
        put_padded(&mut out, self.address.host.as_bytes(), HOST_LEN);
        put_padded(&mut out, &(extensions.len() as u16).to_be_bytes(), 32);
        [self.address.client_port(!is_tls), self.address.bus_port, self.flags.bits()]
            .into_iter()
            .for_each(|number| out.put_u16(number));
        let packet_flags = TAKES_EXTENSIONS
            | (u8::from(self.is_paused) * PAUSED)
            | (u8::from(self.is_forced) * FORCED);
        let last_flags = u8::from(self.is_from_troupe) * FROM_TROUPE;
        out.put_slice(&[u8::from(!self.is_up), packet_flags, 0, last_flags]);
        for GossipEntry { id, ping_sent_at, pong_received_at, address, flags } in entries {
            out.put_slice(id.as_bytes());
            [ping_sent_at, pong_received_at].into_iter().for_each(|time| out.put_u32(*time));
            put_padded(&mut out, address.host.as_bytes(), HOST_LEN);
            [
                address.client_port(is_tls),
                address.bus_port,
                flags.bits(),
                address.client_port(!is_tls),
                0,
            ]
            .into_iter()
            .for_each(|number| out.put_u16(number));
        }
        for (kind, data) in extensions {
            let padded = data.len().next_multiple_of(8);
            out.put_u32(8 + padded as u32);
            put_padded(&mut out, &kind.to_be_bytes(), 4);
            put_padded(&mut out, &data, padded);
        }
        match &self.body {
            Body::Nothing | Body::Gossip(_) => {}
            Body::Failed(id) => out.put_slice(id.as_bytes()),
            Body::Publication(Publication { channel, message, .. }) => {
                [channel, message].into_iter().for_each(|part| out.put_u32(part.len() as u32));
                [channel, message].into_iter().for_each(|part| out.put_slice(part));
            }
            Body::Update(id, epoch, slots) => {
                out.put_u64(*epoch);
                out.put_slice(id.as_bytes());
                out.extend(slots.bytes());
            }
        }
        out
    }
}
