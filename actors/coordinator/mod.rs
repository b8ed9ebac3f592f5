//! The coordinator: the actor that asks the other shards of a cluster for their parts of a query,
//! so that the executor does not wait for them; see [`troupe_engine::shard_query`].

mod exchange;
pub mod messages;

use std::collections::VecDeque;
use std::io;
use std::rc::Rc;
use std::time::Duration;

use actix::{Actor, ActorFutureExt, AsyncContext, Context, WrapFuture};
use exchange::Connections;
use messages::{AskShards, CoordinatorMailbox};
use troupe_engine::shard_query::ShardContext;

use crate::executor::messages::{ExecutorMailbox, ShardsAnswered};
use crate::platform::mailbox::{Mailbox, Receive};
use crate::platform::runtime::{self, Instant};
use crate::platform::stats::{ActorId, Registry};
use crate::platform::timers::Timers;

/// So many queries run at once, and so it has at most so many connections to each shard.
const MAX_RUNNING: usize = 16;

pub struct Coordinator {
    executor: ExecutorMailbox,
    connections: Rc<Connections>,
    running: usize,
    /// Each with its deadline. The engine bounds their number.
    queued: VecDeque<(AskShards, Instant)>,
}

impl Coordinator {
    pub fn start(registry: &Registry, executor: ExecutorMailbox) -> io::Result<CoordinatorMailbox> {
        let thread = runtime::thread(&ActorId::Coordinator.name())?;
        let (mailbox, inbox) = Mailbox::new(registry.register(ActorId::Coordinator));
        inbox.start_on(&thread, || Self {
            executor,
            connections: Rc::default(),
            running: 0,
            queued: VecDeque::new(),
        });
        Ok(mailbox)
    }

    fn close_idle(&mut self, ctx: &mut Context<Self>) {
        self.connections.close_idle();
        ctx.run_after(Duration::from_secs(1), Self::close_idle);
    }

    fn run_next(&mut self, ctx: &mut Context<Self>) {
        let Some((AskShards(query, tls), deadline)) =
            self.queued.pop_front_if(|_| self.running < MAX_RUNNING)
        else {
            return;
        };
        self.running += 1;
        let connections = self.connections.clone();
        let asking = async move {
            if !query.delay.is_zero() {
                runtime::sleep(query.delay).await;
            }
            let answers = connections.ask_all(&query, &tls, deadline).await;
            ShardsAnswered(
                query.client,
                ShardContext::Answered { answers, own_slots: query.own_slots },
            )
        };
        ctx.spawn(asking.into_actor(self).map(|answered, coordinator, ctx| {
            coordinator.executor.send(answered);
            coordinator.running -= 1;
            coordinator.run_next(ctx);
        }));
    }
}

impl Actor for Coordinator {
    type Context = Context<Self>;

    fn started(&mut self, ctx: &mut Context<Self>) {
        self.close_idle(ctx);
    }
}

impl Receive<AskShards> for Coordinator {
    fn receive(&mut self, ask: AskShards, ctx: &mut Context<Self>) {
        let time_limit =
            Duration::from_millis(ask.0.settings.node_timeout.min(i32::MAX.into()) as u64);
        self.queued.push_back((ask, Instant::now() + time_limit));
        self.run_next(ctx);
    }
}
