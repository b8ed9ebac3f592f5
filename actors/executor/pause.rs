//! Pausing the listener and the IO workers.
//!
//! A few commands must see every client at one instant, or change what the workers go by: CLIENT
//! LIST, SHUTDOWN, a CONFIG SET of the ports. Such a command waits in the engine while the executor
//! pauses the others. Then it runs, clients are moved if `io-threads` has changed, and the others
//! resume. Shutting down is a pause that does not end.

use std::pin::pin;
use std::time::Duration;

use actix::{ActorFutureExt, AsyncContext, Context, WrapFuture};
use futures::future::{Either, select};

use super::Executor;
use crate::platform::process::affinity::io_thread_count;
use crate::platform::process::{clock, supervisor};
use crate::platform::runtime::{self, sleep, timeout};
use crate::platform::stats::Registry;

/// At exit, the last replies are given up when nobody has read any for this long.
const DRAIN_STALL: Duration = Duration::from_millis(100);
/// And in any case after this, which is well within the ten seconds that Docker allows.
const MAX_DRAIN: Duration = Duration::from_secs(2);

/// What the listener and the IO workers are doing.
#[derive(Clone, Copy)]
pub enum PauseState {
    Running,
    /// They have been told to pause, to hand over their clients or to shut down, and have not all
    /// answered.
    Changing,
    /// The commands that needed the pause have run. The server is to go on with this many IO
    /// threads.
    Paused {
        threads: usize,
    },
}

impl Executor {
    /// Begins a pause when one is needed, and ends it when it can.
    pub(super) fn advance_pause(&mut self, ctx: &mut Context<Self>) {
        match self.pause {
            PauseState::Running
                if self.engine.wants_io_pause()
                    || self.must_evict_clients
                    || (self.signal.is_some() && !self.engine.has_busy_script()) =>
            {
                self.begin_pause(ctx)
            }
            PauseState::Paused { threads } => {
                let (is_exiting, is_moving) =
                    (self.engine.is_shutting_down(), self.pool.borrow().needs_rebalance(threads));
                if !is_exiting && !is_moving {
                    return self.end_pause(ctx);
                }
                // Held replies are addressed to their clients' present workers, so they must leave first.
                if self.held.is_empty() && self.engine.is_ready_to_exit() {
                    self.shut_down(ctx);
                } else if self.held.is_empty() && !is_exiting {
                    self.rebalance(threads, ctx);
                }
            }
            _ => {}
        }
    }

    /// The executor goes on with its mailbox meanwhile, since a worker answers only when its
    /// batches have come back.
    fn begin_pause(&mut self, ctx: &mut Context<Self>) {
        self.pause = PauseState::Changing;
        self.meter.pauses.add(1);
        let paused = self.pool.borrow().pause();
        ctx.spawn(paused.into_actor(self).map(|_, executor, ctx| executor.run_while_paused(ctx)));
    }

    fn run_while_paused(&mut self, ctx: &mut Context<Self>) {
        let (started, io_threads) = (clock::nanos(), self.engine.settings().io_threads);
        self.must_evict_clients = false;
        self.engine.run_with_io_paused();
        let settings = self.engine.settings().clone();
        if let Some(signal) = self.signal.take_if(|_| !self.engine.has_busy_script()) {
            self.engine.begin_shutdown(if signal == "SIGINT" {
                settings.on_sigint
            } else {
                settings.on_sigterm
            });
        }
        let threads = if settings.io_threads == io_threads {
            self.pool.borrow().threads()
        } else {
            io_thread_count(&settings)
        };
        self.pause = PauseState::Paused { threads };
        self.dispatch(ctx);
        self.meter.worked_since(started);
    }

    /// Spreads the clients over a new number of threads. The executor's mailbox and timers wait
    /// meanwhile, so nothing is sent to a client that is between workers.
    fn rebalance(&mut self, threads: usize, ctx: &mut Context<Self>) {
        self.pause = PauseState::Changing;
        let clients = self.pool.borrow().collect_clients();
        ctx.wait(clients.into_actor(self).map(move |clients, executor, ctx| {
            log::info!("Moving {} clients for io-threads {threads}", clients.len());
            executor
                .pool
                .borrow_mut()
                .distribute(clients, threads, |id, route| executor.engine.reroute(id, route));
            executor.end_pause(ctx);
        }));
    }

    pub(super) fn resume_workers(&self) {
        let pool = self.pool.borrow();
        pool.resume(pool.config_of(&self.engine));
    }

    fn end_pause(&mut self, ctx: &mut Context<Self>) {
        self.resume_workers();
        self.pause = PauseState::Running;
        self.dispatch(ctx);
    }

    fn shut_down(&mut self, ctx: &mut Context<Self>) {
        log::info!("Closing the ports and sending the last replies.");
        supervisor::stopping();
        self.pause = PauseState::Changing;
        self.engine.hand_over_at_exit();
        self.dispatch(ctx);
        let (unwritten, nodes_saved) = (self.engine.unwritten_at_exit(), self.save_nodes_at_exit());
        let time_limit =
            Duration::from_secs(self.engine.settings().shutdown_timeout).min(MAX_DRAIN);
        let (drained, registry) = (self.pool.borrow_mut().shut_down(), self.registry.clone());
        let stop = async move {
            let drained = timeout(time_limit, select(pin!(drained), pin!(stalled(&registry))))
                .await
                .map(|first| matches!(first, Either::Left(_)));
            if drained != Ok(true) {
                log::info!("Some clients have not read their last replies.");
            }
            let unwritten = unwritten.or(nodes_saved.await.err());
            unwritten.iter().for_each(|what| log::error!("Exiting with status 1, as {what}"));
            runtime::stop(unwritten.is_some().into());
            // Nothing more may run before the process ends.
            std::future::pending().await
        };
        ctx.wait(stop.into_actor(self));
    }
}

/// Ends once no client is taking any output.
async fn stalled(registry: &Registry) {
    let (sent, mut before) = (&registry.traffic.total_net_output_bytes, None);
    while before.replace(sent.get()) != Some(sent.get()) {
        sleep(DRAIN_STALL).await;
    }
}
