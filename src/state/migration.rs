//! Runs a step of the slot migration's state machine, and carries out the orders that it gives.

use std::time::Duration;

use super::{Host, State, time_limit};
use crate::clients::FollowUp;
use crate::keyspace::Keyspace;
use crate::migration::{Context, Migration, Order};

impl State {
    #[inline]
    pub fn migration(&self) -> Option<&Migration> {
        self.cluster_node.as_ref().map(|node| &node.migration)
    }

    /// Whether the writes to some slots wait for another node to take them over.
    #[inline]
    pub fn is_handing_off(&self) -> bool {
        self.migration().is_some_and(Migration::is_handing_off)
    }

    /// Outside cluster mode it does nothing, and gives `None`.
    pub fn migrate_slots<T>(
        &mut self,
        keyspace: &mut Keyspace,
        step: impl FnOnce(&mut Migration, &mut Context) -> T,
    ) -> Option<T> {
        self.migrate_slots_with_host(keyspace, |migration, _, cx| step(migration, cx))
    }

    /// Returns whether nothing is left to trim.
    pub fn trim_slots_for(&mut self, budget: Duration, keyspace: &mut Keyspace) -> bool {
        let is_done = self.migrate_slots_with_host(keyspace, |migration, host, cx| {
            migration.trim_step(time_limit(host, budget), cx)
        });
        is_done.unwrap_or(true)
    }

    fn migrate_slots_with_host<T>(
        &mut self,
        keyspace: &mut Keyspace,
        step: impl FnOnce(&mut Migration, &dyn Host, &mut Context) -> T,
    ) -> Option<T> {
        self.cluster_now(keyspace)?;
        let node = self.cluster_node.as_mut()?;
        let mut context = Context {
            cluster: &mut node.cluster,
            keyspace,
            persistence: &mut self.persistence,
            replication: &mut self.replication,
            settings: &self.settings,
            now: self.process.unix_millis(),
        };
        let result = step(&mut node.migration, self.process.host(), &mut context);
        for order in node.migration.take_orders() {
            match order {
                Order::Close(id) => self.clients.close(id),
                Order::ResumeWrites => self.clients.defer(FollowUp::Unpause),
            }
        }
        Some(result)
    }
}
