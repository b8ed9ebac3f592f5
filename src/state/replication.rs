//! Runs a step of the replication state machine, and carries out the orders that it gives.

use super::State;
use crate::clients::{AckWait, Client, Closing, FollowUp};
use crate::keyspace::Keyspace;
use crate::persistence::Mode;
use crate::replication::{Context, Order, Replication};
use crate::resp::{Error, Outcome, Reply};

const DEMOTED: Error = Error::fixed(
    "UNBLOCKED force unblock from blocking operation, instance state changed (master -> replica?)",
);

impl State {
    pub fn replicate<T>(
        &mut self,
        keyspace: &mut Keyspace,
        step: impl FnOnce(&mut Replication, &mut Context) -> T,
    ) -> T {
        let (persistence, now) = (&mut self.persistence, self.process.unix_millis());
        let mut context = Context { keyspace, persistence, settings: &self.settings, now };
        let result = step(&mut self.replication, &mut context);
        self.carry_out_replication_orders();
        result
    }

    fn carry_out_replication_orders(&mut self) {
        for order in self.replication.take_orders() {
            match order {
                Order::Close(id) => self.clients.close(id),
                Order::CloseSlowReplica(id) => {
                    self.process.host().count_slow_reader();
                    self.clients.close(id);
                }
                Order::CloseAfterReplies(id) => {
                    self.clients.defer(FollowUp::Close(id, Closing::AfterReplies))
                }
                Order::AddMasterClient { peer, db } => {
                    let client = Client::new(peer, self.process.unix_millis());
                    let master = Client { db, is_master: true, authenticated: true, ..client };
                    self.clients.put(Box::new(master));
                }
                Order::ResumeWrites => self.clients.defer(FollowUp::Unpause),
                Order::MasterChanged { was_master } => {
                    // What blocked clients wait for would now be a write on a replica.
                    if was_master {
                        self.forget_trimming();
                        self.clients.close_blocked(&DEMOTED, self.redirect_to_master());
                    }
                    // In a cluster it is nodes.conf that remembers the master.
                    let master = self.replication.master().filter(|_| self.cluster_node.is_none());
                    let address = master.map(|master| master.address.clone());
                    self.change_settings(|settings| settings.replica_of = address);
                }
                Order::DataLoaded => {
                    self.forget_trimming();
                    self.fit_default_limit()
                }
            }
        }
    }

    fn forget_trimming(&mut self) {
        if let Some(node) = &mut self.cluster_node {
            node.migration.forget_trimming();
            node.cluster.changes.is_topology_changed = true;
        }
    }

    /// What a replica outside a cluster tells a client that has sent CLIENT CAPA redirect.
    pub fn redirect_to_master(&self) -> Option<Error> {
        let master = self.replication.master().filter(|_| self.cluster_node.is_none())?;
        Some(Error::with_code("REDIRECT", &master.address))
    }

    /// What a write needs of the server's role and replicas.
    #[inline]
    pub fn check_role_takes_writes(&self) -> Outcome {
        self.replication.check_takes_writes(&self.settings, self.process.unix_millis())
    }

    /// Whether the log is synced as far as WAITAOF asks, and how many replicas are as far.
    fn count_acks(&self, wait: &AckWait) -> (bool, usize) {
        let (log, (log_offset, stream_offset)) = (self.persistence.log(), wait.offsets);
        (
            log.mode == Mode::On && log.synced >= log_offset,
            self.replication.count_acknowledged(stream_offset, wait.needs_fsync.is_some()),
        )
    }

    pub fn has_enough_acks(&self, wait: &AckWait) -> bool {
        let (is_synced, replicas) = self.count_acks(wait);
        replicas >= wait.replicas && (is_synced || wait.needs_fsync != Some(true))
    }

    /// Writes the reply of WAIT or WAITAOF.
    pub fn write_acks(&self, wait: &AckWait, reply: &mut Reply) -> Outcome {
        let (is_synced, replicas) = self.count_acks(wait);
        if wait.needs_fsync.is_some() {
            reply.array(2)?;
            reply.flag(is_synced)?;
        }
        reply.int(replicas)
    }
}
