//! This server as a node of a cluster: what ties the protocol to the data.

use std::collections::BTreeSet;

use super::{FollowUp, State};
use crate::cluster::{Cluster, Facts};
use crate::keyspace::Keyspace;

pub struct Membership {
    pub cluster: Cluster,
    /// How many versions of nodes.conf have been handed out to be written.
    pub saves: u64,
    /// Slots that other nodes have taken, whose keys are being deleted.
    pub doomed: BTreeSet<u16>,
}

impl Membership {
    pub fn new(cluster: Cluster) -> Box<Self> {
        Box::new(Self { cluster, saves: 0, doomed: BTreeSet::new() })
    }
}

impl State {
    #[inline]
    pub fn cluster(&self) -> Option<&Cluster> {
        self.membership.as_ref().map(|membership| &membership.cluster)
    }

    /// The cluster, brought up to date with the time and the data.
    pub fn cluster_now(&mut self, db: &Keyspace) -> Option<&mut Cluster> {
        let upstream = self.replication.upstream.as_ref();
        let synced_at = upstream.and_then(|upstream| {
            if upstream.is_up() { Some(upstream.heard_at) } else { upstream.down_since }
        });
        let facts = Facts {
            // Until it has synced, a replica's offset may be one in another shard's stream.
            offset: if upstream.is_some() && synced_at.is_none() {
                0
            } else {
                db.feed.replicas.offset()
            },
            synced_at,
            is_still: self.replication.is_yielding && !db.is_mid_script,
        };
        let cluster = &mut self.membership.as_mut()?.cluster;
        cluster.observe(self.clock.unix_millis(), facts);
        Some(cluster)
    }

    /// Makes replication do what the node's role in the cluster asks for.
    pub fn assume_role(&mut self, db: &mut Keyspace) {
        let Some(membership) = &mut self.membership else { return };
        let cluster = &mut membership.cluster;
        let (is_replica, wanted, is_yielding) =
            (cluster.myself().is_replica, cluster.upstream(), cluster.is_yielding());
        membership.doomed.extend(cluster.notices.lost_slots.drain(..));
        membership.doomed.retain(|_| !is_replica);
        if std::mem::replace(&mut self.replication.is_yielding, is_yielding) && !is_yielding {
            self.follow_ups.push(FollowUp::Unpause);
        }
        match (wanted, &self.replication.upstream) {
            (Some(wanted), current)
                if current.as_ref().is_none_or(|current| current.address != wanted) =>
            {
                self.follow(db, wanted)
            }
            (None, Some(_)) if !is_replica => self.promote(db),
            _ => {}
        }
    }
}
