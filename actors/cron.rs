//! Cron: the actor that keeps time. It asks the executor for background work `hz` times a second,
//! and once a second moves the statistics' windows on and has Bio maintain the heap.
//!
//! It waits for each tick to be answered before it sets the next, so a busy executor never finds
//! more than one tick in its mailbox.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use actix::{Actor, ActorFutureExt, AsyncContext, Context, WrapFuture};

use crate::bio::messages::{BioMailbox, MaintainHeap};
use crate::executor::messages::{ExecutorMailbox, Tick};
use crate::platform::process::{allocator, clock};
use crate::platform::runtime;
use crate::platform::stats::{ActorId, Meter, Registry};
use crate::platform::timers::Timers;

const METER_WINDOW: Duration = Duration::from_secs(1);

pub struct Cron {
    meter: Arc<Meter>,
    registry: Arc<Registry>,
    executor: ExecutorMailbox,
    bio: BioMailbox,
}

impl Cron {
    pub fn start(
        registry: Arc<Registry>,
        executor: ExecutorMailbox,
        bio: BioMailbox,
    ) -> io::Result<()> {
        let cron = Self { meter: registry.register(ActorId::Cron), registry, executor, bio };
        runtime::thread(&ActorId::Cron.name())?
            .spawn_fn(|| _ = runtime::spawn(Context::new().into_future(cron)));
        Ok(())
    }

    /// Runs `action` after `delay`. Cron has no mailbox, so its meter counts each timer as a
    /// message, and how late it fires as the time in the queue.
    fn after(ctx: &mut Context<Self>, delay: Duration, action: fn(&mut Self, &mut Context<Self>)) {
        let due = clock::nanos() + delay.as_nanos() as u64;
        ctx.run_after(delay, move |cron, ctx| {
            cron.meter.posted();
            let started = cron.meter.received(due);
            action(cron, ctx);
            // Other threads free what Cron allocates, so its unpublished count would only grow.
            allocator::publish();
            cron.meter.worked_since(started);
        });
    }

    fn tick(&mut self, ctx: &mut Context<Self>) {
        allocator::note_peak();

        let totals = [
            &self.registry.traffic.total_net_input_bytes,
            &self.registry.traffic.total_net_output_bytes,
        ];
        self.registry
            .rates()
            .iter_mut()
            .zip(totals)
            .for_each(|(rate, total)| rate.sample(clock::nanos(), total.get()));
        ctx.spawn(self.executor.ask(Tick).into_actor(self).map(|next, _, ctx| {
            if let Ok(delay) = next {
                Self::after(ctx, delay, Self::tick);
            }
        }));
    }

    fn roll_meters(&mut self, ctx: &mut Context<Self>) {
        self.registry.actors.iter().for_each(|meter| meter.roll());
        self.registry.recent_input.roll();
        self.registry.recent_output.roll();
        if self.bio.meter.depth() == 0 {
            self.bio.send(MaintainHeap);
        }

        Self::after(ctx, METER_WINDOW, Self::roll_meters);
    }
}

impl Actor for Cron {
    type Context = Context<Self>;

    fn started(&mut self, ctx: &mut Context<Self>) {
        self.tick(ctx);
        Self::after(ctx, METER_WINDOW, Self::roll_meters);
    }
}
