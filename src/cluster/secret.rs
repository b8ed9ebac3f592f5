//! The secret with which nodes log in to each other's port for clients, to migrate slots.
//!
//! As in Redis, each node starts with a random one, sends its own with every heartbeat, and takes
//! any that is lower. Valkey would take that extension for an address, so it goes only to nodes
//! that have sent one, or whose packets have a flag that only Troupe sets.

use subtle::ConstantTimeEq;

use super::packet::Kind;
use super::{Cluster, LinkId, NodeId, NodeIndex};

impl Cluster {
    /// It has the form of an id.
    pub fn secret(&self) -> Option<NodeId> {
        self.secret
    }

    /// `random` must be bytes that nobody can predict.
    pub fn create_secret(&mut self, random: [u8; 40]) {
        self.secret =
            NodeId::parse(&random.map(|byte| b"0123456789abcdef"[usize::from(byte % 16)]));
    }

    pub fn is_secret(&self, attempt: &[u8]) -> bool {
        self.secret.is_some_and(|secret| secret.as_bytes().ct_eq(attempt).into())
    }

    pub(super) fn learn_secret(
        &mut self,
        sender: NodeIndex,
        sent: Option<NodeId>,
        is_troupe: bool,
    ) {
        let (node, old) = (&mut self.nodes[sender], self.secret);
        let is_behind = sent > old || (is_troupe && !node.takes_secret);
        (node.is_troupe, node.takes_secret) = (is_troupe, is_troupe || sent.is_some());
        self.secret = self.secret.into_iter().chain(sent).min();
        // No query can cover all shards until they agree, so that does not wait for a heartbeat.
        let told = match self.secret == old {
            true => sender..sender + usize::from(is_behind),
            false => 0..self.nodes.len(),
        };
        for index in told {
            if let Some(link) =
                self.connected_link(index).filter(|_| self.nodes[index].takes_secret)
            {
                self.send_heartbeat([link], Kind::Pong);
            }
        }
    }

    /// What a heartbeat over these links may carry.
    pub(super) fn secret_for(&self, links: &[LinkId]) -> Option<NodeId> {
        let takes_it = |link: &LinkId| {
            let node = self.links.get(link).and_then(|link| self.nodes.get(&link.node?));
            node.is_some_and(|node| node.takes_secret)
        };
        self.secret.filter(|_| links.iter().all(takes_it))
    }
}
