//! Hands out the queries for other shards, and runs their commands again with the answers; see
//! [`crate::shard_query`].

use std::sync::Arc;

use super::index_sync::INDEX_SYNC;
use crate::clients::{ClientId, Wait};
use crate::engine::Engine;
use crate::shard_query::{ShardContext, ShardQuery};

impl Engine {
    #[inline]
    pub fn take_shard_queries(&mut self) -> Option<Vec<ShardQuery>> {
        let unsent = &mut self.state.shard_queries.unsent;
        (!unsent.is_empty()).then(|| std::mem::take(unsent))
    }

    pub fn shards_answered(&mut self, id: ClientId, answered: ShardContext) {
        self.sync_clock();
        self.state.shard_queries.under_way -= 1;
        if id == INDEX_SYNC
            && let ShardContext::Answered { answers, .. } = answered
        {
            return self.indexes_answered(answers.map_err(|failure| failure.error));
        }
        let client = self.state.clients.get_mut(id);
        let Some(client) = client.filter(|it| matches!(it.wait(), Some(Wait::Shards))) else {
            return;
        };
        client.shard_context = Some(Arc::new(answered));
        self.resume(id);
        // If the command has been held back instead, it asks again when it runs.
        if let Some(client) = self.state.clients.get_mut(id) {
            client.shard_context = None;
            client.shard_retries *= u8::from(matches!(client.wait(), Some(Wait::Shards)));
        }
        self.run_follow_ups();
    }
}
