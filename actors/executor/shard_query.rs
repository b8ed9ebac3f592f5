//! Passes queries for the other shards from the engine to the coordinator, and their answers back.

use actix::Context;
use troupe_engine::resp::Error;
use troupe_engine::shard_query::{ShardContext, ShardQuery};

use super::Executor;
use super::messages::ShardsAnswered;
use crate::coordinator::Coordinator;
use crate::coordinator::messages::AskShards;
use crate::platform::mailbox::Receive;

impl Executor {
    #[inline]
    pub(super) fn dispatch_shard_queries(&mut self) {
        if let Some(queries) = self.engine.take_shard_queries() {
            self.send_shard_queries(queries);
        }
    }

    #[cold]
    fn send_shard_queries(&mut self, queries: Vec<ShardQuery>) {
        for query in queries {
            let pool = self.pool.borrow();
            let start = || Coordinator::start(&self.registry, pool.executor.clone());
            match self.coordinator.take().map_or_else(start, Ok) {
                Ok(mailbox) => {
                    self.coordinator.insert(mailbox).send(AskShards(query, pool.tls.clone()))
                }
                Err(error) => {
                    let fault = format_args!("the coordinator thread cannot start: {error}");
                    let answers = Err(Error::new(fault).into());
                    let answered = ShardContext::Answered { answers, own_slots: query.own_slots };
                    pool.executor.send(ShardsAnswered(query.client, answered));
                }
            }
        }
    }
}

impl Receive<ShardsAnswered> for Executor {
    fn receive(
        &mut self,
        ShardsAnswered(client, answered): ShardsAnswered,
        ctx: &mut Context<Self>,
    ) {
        self.engine.shards_answered(client, answered);
        self.dispatch(ctx);
        self.yield_to_clients(ctx);
    }
}
