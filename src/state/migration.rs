//! Keys that MIGRATE has under way. They stay here, and take no writes, until the target has answered.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use super::{ClientId, State};
use crate::keyspace::{Free, Keyspace};
use crate::resp::{Error, Outcome};
use crate::settings::{Address, Settings};
use crate::types::{Entry, Key};

/// What the courier is given.
pub struct Shipment {
    pub address: Address,
    pub db: i64,
    /// For any one step on the network.
    pub patience: Duration,
    /// The arguments of AUTH, if any.
    pub credentials: Vec<Vec<u8>>,
    pub replaces: bool,
    /// Each with the milliseconds that it has left, or 0.
    pub entries: Vec<(Entry, i64)>,
    pub settings: Arc<Settings>,
}

#[derive(Default)]
pub struct Receipt {
    /// The keys that the target has taken.
    pub delivered: Vec<Vec<u8>>,
    pub error: Option<Error>,
}

pub struct Migration {
    pub client: ClientId,
    pub db: usize,
    pub keys: HashSet<Vec<u8>>,
    pub is_copy: bool,
    /// Until the courier takes it.
    pub shipment: Option<Shipment>,
    pub receipt: Option<Receipt>,
}

impl State {
    /// Deletes what has moved from the selected database.
    pub fn end_migration(
        &mut self,
        db: &mut Keyspace,
        is_copy: bool,
        mut receipt: Receipt,
    ) -> Outcome {
        let may_delete =
            !is_copy && (!self.replication.is_replica() || !self.settings.replica_read_only);
        let free = Free::lazily_if(self.settings.lazy_server_del);
        receipt.delivered.retain(|key| may_delete && db.remove(Key::new(key), free));
        if !receipt.delivered.is_empty() {
            db.propagate(|record| _ = record.arg("DEL").args(&receipt.delivered));
        }
        receipt.error.map_or(Ok(()), Err)
    }
}
