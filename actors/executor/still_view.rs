//! Pausing the other actors, for commands that need them still and for shutting down.

use std::time::Duration;

use actix::{ActorFutureExt, AsyncContext, Context, System, WrapFuture};

use super::{Executor, crew};
use crate::process::clock;

impl Executor {
    /// The executor goes on with its mailbox meanwhile: a worker acknowledges only when its
    /// batches have come back.
    pub(super) fn pause_others(&mut self, ctx: &mut Context<Self>) {
        self.is_pausing = true;
        self.meter.pauses.add(1);
        let paused = self.crew.borrow().pause();
        ctx.spawn(paused.into_actor(self).map(|(), executor, ctx| executor.use_still_view(ctx)));
    }

    fn use_still_view(&mut self, ctx: &mut Context<Self>) {
        let (started, io_threads) = (clock::nanos(), self.engine.settings().io_threads);
        self.engine.run_with_still_view();
        self.dispatch(ctx);
        let settings = self.engine.settings();
        let threads = if settings.io_threads == io_threads {
            self.crew.borrow().threads()
        } else {
            crew::thread_count(settings)
        };
        if self.is_terminating || self.engine.is_shutting_down() {
            self.shut_down(ctx);
        } else if self.crew.borrow().needs_reshuffle(threads) {
            self.reshuffle(threads, ctx);
        } else {
            self.resume_others(ctx);
        }
        self.meter.worked_since(started);
    }

    /// The executor's mailbox and timers wait, so nothing is sent to a client that is in transit.
    fn reshuffle(&mut self, threads: usize, ctx: &mut Context<Self>) {
        let links = self.crew.borrow().collect_links();
        ctx.wait(links.into_actor(self).map(move |links, executor, ctx| {
            log::info!("Moving {} clients for io-threads {threads}", links.len());
            executor
                .crew
                .borrow_mut()
                .deal(links, threads, |id, route| executor.engine.reroute(id, route));
            executor.resume_others(ctx);
        }));
    }

    fn resume_others(&mut self, ctx: &mut Context<Self>) {
        self.crew.borrow().resume(self.engine.settings());
        self.is_pausing = false;
        self.dispatch(ctx);
    }

    fn shut_down(&mut self, ctx: &mut Context<Self>) {
        crate::startup::announce_stopping();
        let patience = Duration::from_secs(self.engine.settings().shutdown_timeout);
        let drained = tokio::time::timeout(patience, self.crew.borrow_mut().disband());
        ctx.wait(drained.into_actor(self).map(|outcome, _, _| {
            if outcome.is_err() {
                log::warn!("Some clients did not read their last replies within shutdown-timeout.");
            }
            System::current().stop();
        }));
    }
}
