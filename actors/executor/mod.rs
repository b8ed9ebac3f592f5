//! The executor: the actor that owns the engine, and so all data, and runs every command.
//!
//! Commands run one at a time on one thread, which makes each atomic with no locks. IO workers send
//! them in batches, already parsed. The engine does no I/O: it hands out replies, disk tasks and
//! orders for the network, and [`Executor::dispatch`] sends each to the actor that carries it out.

pub mod benchmark;
mod cluster;
mod group_commit;
mod held_replies;
mod host;
mod info;
pub mod messages;
mod migration;
mod offload;
mod pause;
mod replication;
mod sentinel;
mod shard_query;
mod start;
mod tls_reload;
mod worker_pool;

use std::cell::RefCell;
use std::mem;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use actix::{Actor, ActorFutureExt, AsyncContext, Context, SpawnHandle, WrapFuture};
use held_replies::HeldReplies;
use messages::{
    AofLost, CollectMetrics, EvictClients, Execute, Freed, Restore, Terminate, Tick, WaitForLoad,
};
use pause::PauseState;
use troupe_engine::engine::{Batch, Engine};
use troupe_engine::persistence::tasks::{DiskResult, Report, Sync, Task};
use troupe_engine::settings::Settings;
use worker_pool::WorkerPool;

use crate::bio::messages::{BioMailboxes, Free, LoadData};
use crate::coordinator::messages::CoordinatorMailbox;
use crate::io_worker::messages::Replies;
use crate::platform::event_loop;
use crate::platform::mailbox::{Ack, Barrier, Receive};
use crate::platform::process::{allocator, clock};
use crate::platform::runtime;
use crate::platform::stats::{Meter, Registry};
use crate::platform::timers::Timers;
use crate::reader::messages::ReaderMailbox;
use crate::sentinel::messages::SentinelMailbox;

/// A worker does not ask for pushes, so the executor waits for one that is this many messages
/// behind.
const MAX_WORKER_BACKLOG: u64 = 256;
/// With this many jobs waiting for the lazy-free thread, the executor waits for it to catch up.
const MAX_FREE_BACKLOG: u64 = 4096;

pub struct Executor {
    engine: Engine,
    /// The settings as they were last sent to the IO workers.
    shared_settings: Arc<Settings>,
    meter: Arc<Meter>,
    registry: Arc<Registry>,
    /// Shared with the engine's host, through which CONFIG SET opens ports and starts workers.
    pool: Rc<RefCell<WorkerPool>>,
    bios: BioMailboxes,
    /// The timer that ends blocked clients' waits, and the Unix milliseconds that it is set for.
    wait_timer: Option<(i64, SpawnHandle)>,
    /// The next slice of a long script, or of a KEYS, has been scheduled.
    is_slice_due: bool,
    /// A worker has sent `EvictClients`, which is carried out in the next pause.
    must_evict_clients: bool,
    replication: replication::Replication,
    migration: migration::Migration,
    bus: Option<cluster::BusHandle>,
    sentinel: Option<SentinelMailbox>,
    /// Started for the first large read.
    reader: Option<ReaderMailbox>,
    coordinator: Option<CoordinatorMailbox>,
    held: HeldReplies,
    group_commit: group_commit::GroupCommit,
    pause: PauseState,
    /// The signal that has asked for a shutdown, until that begins.
    signal: Option<&'static str>,
    /// See [`Self::reclaim_freed_pages`].
    reclaim_at: u64,
    tls_reloaded_at: runtime::Instant,
    /// Where to answer `WaitForLoad`.
    load_waiter: Option<Ack<DiskResult>>,
}

impl Executor {
    /// Sends the workers the settings, if a command has changed them.
    #[inline]
    fn share_settings(&mut self) {
        if !Arc::ptr_eq(&self.shared_settings, self.engine.settings()) {
            self.shared_settings = self.engine.settings().clone();
            self.pool.borrow().reconfigure(&self.engine);
        }
    }

    /// Sends on whatever the engine has handed out, and sets up what it is waiting for. Every
    /// handler that calls into the engine ends with this.
    fn dispatch(&mut self, ctx: &mut Context<Self>) {
        self.take_link_events();
        self.take_slot_events();
        self.share_settings();
        self.end_gathering_if_complete(ctx);
        let tasks = self.engine.advance();
        if tasks.iter().any(|task| matches!(task, Task::Snapshot(_))) {
            self.yield_to_clients(ctx);
        }
        for task in tasks {
            match task {
                Task::Snapshot(task) => self.bios.snapshot.send(task),
                Task::Log(task) => {
                    if task.sync == Sync::Now && task.step.is_none() {
                        self.group_commit.note_sync_sent();
                    }
                    self.bios.aof.send(task)
                }
                Task::Load(source, settings) => self.bios.aof.send(LoadData(source, settings)),
            }
        }
        self.dispatch_replication();
        self.dispatch_migration();
        self.dispatch_cluster(ctx);
        if self.sentinel.is_some() {
            self.dispatch_sentinel();
        }
        self.dispatch_reads();
        self.dispatch_shard_queries();
        if self.load_waiter.is_some()
            && let Some(outcome) = self.engine.take_startup_outcome()
        {
            self.load_waiter.take().map(|ack| ack.send(outcome));
        }
        if let Some((garbage, receipt)) = self.engine.take_garbage() {
            self.registry.garbage_pending.add(garbage.objects() as u64);
            self.bios.lazy_free.send(Free { garbage, receipt });
            if self.bios.lazy_free.meter.depth() > MAX_FREE_BACKLOG {
                ctx.wait(self.bios.lazy_free.ask(Barrier).into_actor(self).map(|_, _, _| ()));
            }
        }
        let pool = self.pool.borrow();
        for (route, worker) in pool.workers.iter().enumerate() {
            if self.engine.has_output(route) {
                let mut batch = Box::<Batch>::default();
                mem::swap(&mut batch.outbox, self.engine.outbox(route));
                self.held.send(
                    Replies { batch, is_returned: false },
                    route,
                    &self.engine.reply_gate(),
                    &pool.workers,
                );
                if worker.meter.depth() > MAX_WORKER_BACKLOG {
                    ctx.wait(worker.ask(Barrier).into_actor(self).map(|_, _, _| ()));
                }
            }
        }
        drop(pool);
        self.set_wait_timer(ctx);
        self.schedule_slice(ctx);
        self.advance_pause(ctx);
    }

    /// Call it after each step of background work that a message has set off. The loop polls the
    /// sockets only when the mailbox is empty, and a thread that answers at once would keep it full.
    fn yield_to_clients(&mut self, ctx: &mut Context<Self>) {
        ctx.wait(event_loop::yield_now().into_actor(self));
    }

    /// Only this thread can take back its pages that Bio empties. While a large flush is being
    /// freed, it does so often, as all of them at once would hold up clients. Returns when to go on.
    fn reclaim_freed_pages(&mut self) -> Option<Duration> {
        const MANY_OBJECTS: u64 = 100_000;
        const MIN_INTERVAL_NANOS: u64 = 5_000_000;
        if self.registry.garbage_pending.get() < MANY_OBJECTS {
            return None;
        }
        let started = clock::nanos();
        if started >= self.reclaim_at {
            allocator::collect();
            // Each call also visits the pages that are in use, so a large heap gets fewer.
            self.reclaim_at = started + MIN_INTERVAL_NANOS.max(20 * (clock::nanos() - started));
        }
        Some(Duration::from_nanos(self.reclaim_at - started))
    }

    /// Schedules the next slice of a long script. Sockets and messages are served between two
    /// slices.
    fn schedule_slice(&mut self, ctx: &mut Context<Self>) {
        if self.signal.is_some() {
            self.engine.kill_harmless_script();
        }
        let has_work = self.engine.can_step_script()
            || self.engine.can_step_key_scan()
            || self.engine.can_step_search();
        if has_work && !mem::replace(&mut self.is_slice_due, true) {
            ctx.spawn(event_loop::yield_now().into_actor(self).map(|(), executor, ctx| {
                let started = clock::nanos();
                executor.is_slice_due = false;
                executor.engine.step_script();
                executor.engine.step_key_scan();
                executor.engine.step_search();
                executor.dispatch(ctx);
                executor.meter.worked_since(started);
            }));
        }
    }

    /// Sets the timer for the next blocked client's timeout. One that is set too early is left
    /// alone, as that costs less than resetting it for each waiter.
    fn set_wait_timer(&mut self, ctx: &mut Context<Self>) {
        let Some(deadline) = self.engine.next_deadline() else { return };
        if self.wait_timer.is_some_and(|(set_for, _)| set_for <= deadline) {
            return;
        }
        let timer = ctx.run_after(self.engine.time_until(deadline), |executor, ctx| {
            let started = clock::nanos();
            executor.wait_timer = None;
            executor.engine.end_due_waits();
            executor.dispatch(ctx);
            executor.meter.worked_since(started);
        });
        if let Some((_, later)) = self.wait_timer.replace((deadline, timer)) {
            ctx.cancel_future(later);
        }
    }
}

impl Actor for Executor {
    type Context = Context<Self>;

    fn started(&mut self, _: &mut Context<Self>) {
        self.resume_workers();
    }
}

impl Receive<Execute> for Executor {
    fn receive(&mut self, Execute { mut batch, route }: Execute, ctx: &mut Context<Self>) {
        self.meter.count_batch(batch.request_count());
        self.engine.run_and_reply(&mut batch, route);
        self.share_settings();
        self.held.send(
            Replies { batch, is_returned: true },
            route,
            &self.engine.reply_gate(),
            &self.pool.borrow().workers,
        );
        self.dispatch(ctx);
    }
}

impl Receive<Tick> for Executor {
    fn receive(&mut self, Tick(ack): Tick, ctx: &mut Context<Self>) {
        let next = self.engine.tick();
        _ = ack.send(self.reclaim_freed_pages().map_or(next, |soon| soon.min(next)));
        self.reload_tls_if_due(ctx);
        self.dispatch(ctx);
    }
}

impl Receive<EvictClients> for Executor {
    fn receive(&mut self, _: EvictClients, ctx: &mut Context<Self>) {
        self.must_evict_clients = true;
        self.dispatch(ctx);
    }
}

impl Receive<CollectMetrics> for Executor {
    fn receive(&mut self, CollectMetrics(ack): CollectMetrics, _: &mut Context<Self>) {
        _ = ack.send(self.engine.metrics());
    }
}

impl Receive<Freed> for Executor {
    fn receive(&mut self, Freed(receipt): Freed, ctx: &mut Context<Self>) {
        self.engine.garbage_freed(receipt);
        self.dispatch(ctx);
    }
}

impl Receive<Report> for Executor {
    fn receive(&mut self, report: Report, ctx: &mut Context<Self>) {
        let (is_append, held_before) = (matches!(report, Report::Logged { .. }), self.held.count());
        self.engine.disk_reported(report);
        self.held.release(&mut self.engine, &self.pool.borrow().workers);
        if is_append {
            self.begin_gathering(held_before - self.held.count(), ctx);
        }
        self.dispatch(ctx);
    }
}

impl Receive<AofLost> for Executor {
    /// This need not dispatch: the `Report` of the task that found the loss follows at once.
    fn receive(&mut self, AofLost(problem): AofLost, _: &mut Context<Self>) {
        self.engine.log_lost(&problem);
    }
}

impl Receive<Restore> for Executor {
    fn receive(&mut self, Restore(restored, progress, ack): Restore, ctx: &mut Context<Self>) {
        _ = ack.send(self.engine.restore(restored, progress));
        self.yield_to_clients(ctx);
    }
}

impl Receive<WaitForLoad> for Executor {
    fn receive(&mut self, WaitForLoad(ack): WaitForLoad, ctx: &mut Context<Self>) {
        self.load_waiter = Some(ack);
        self.dispatch(ctx);
    }
}

impl Receive<Terminate> for Executor {
    fn receive(&mut self, Terminate(signal): Terminate, ctx: &mut Context<Self>) {
        log::warn!("Received {signal} scheduling shutdown...");
        self.signal = Some(signal);
        self.dispatch(ctx);
    }
}
