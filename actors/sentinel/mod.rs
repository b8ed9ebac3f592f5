//! The Sentinel actor: it owns a Sentinel's connections to servers and peers, its lookups of names
//! and its scripts, and sends the protocol its ticks.
//!
//! The protocol itself is a state machine in the engine, which answers with orders. No order waits
//! for another: each link, lookup and script is a task of its own, and Bio saves sentinel.conf.

mod link;
pub mod messages;
mod script;

use std::cell::RefCell;
use std::io;
use std::rc::Rc;
use std::time::Duration;

use actix::{Actor, ActorFutureExt, AsyncContext, Context, WrapFuture};
use futures::channel::oneshot;
use link::Link;
use messages::{SentinelMailbox, SentinelOrders};
use troupe_engine::clients::IdMap;
use troupe_engine::sentinel::{Event, Line, Order, ScriptId};
use troupe_engine::users::UserLine;

use crate::bio::messages::{BioMailbox, SaveSentinelFile};
use crate::executor::messages::{ExecutorMailbox, SentinelEvent};
use crate::platform::mailbox::{Mailbox, Receive};
use crate::platform::net::lookup_host;
use crate::platform::runtime;
use crate::platform::stats::{ActorId, Registry};
use crate::platform::storage::SentinelFile;

const TICK: Duration = Duration::from_millis(100);
/// The exit status after SENTINEL SIMULATE-FAILURE.
const SIMULATED_CRASH: i32 = 99;

pub struct Sentinel {
    executor: ExecutorMailbox,
    bio_fsync: BioMailbox,
    /// Bio has it during a save.
    file: Option<SentinelFile>,
    links: IdMap<Link>,
    /// Dropping a script's sender kills it.
    scripts: Rc<RefCell<IdMap<oneshot::Sender<()>>>>,
}

/// Sends the executor an event. The future ends once the engine has taken it in.
fn report(executor: &ExecutorMailbox, event: Event) -> impl Future + use<> {
    executor.ask(|ack| SentinelEvent(event, ack))
}

impl Sentinel {
    pub fn start(
        file: SentinelFile,
        registry: &Registry,
        executor: ExecutorMailbox,
        bio_fsync: BioMailbox,
    ) -> io::Result<SentinelMailbox> {
        let (mailbox, inbox) = Mailbox::new(registry.register(ActorId::Sentinel));
        inbox.start_on(&runtime::thread(&ActorId::Sentinel.name())?, || Self {
            executor,
            bio_fsync,
            file: Some(file),
            links: IdMap::default(),
            scripts: Rc::default(),
        });
        Ok(mailbox)
    }

    /// The system's resolver blocks, so each lookup has a thread until it ends.
    fn resolve(&self, name: String) {
        let executor = self.executor.clone();
        runtime::spawn(async move {
            let found = lookup_host((&*name, 0)).await.into_iter().flatten();
            let found = found.map(|address| address.ip()).collect();
            report(&executor, Event::Resolved(name, found)).await;
        });
    }

    fn save(
        &mut self,
        version: u64,
        lines: Vec<Line>,
        users: Option<Vec<UserLine>>,
        ctx: &mut Context<Self>,
    ) {
        let file = self.file.take().expect("one save is under way at a time");
        let saved = self.bio_fsync.ask(|ack| SaveSentinelFile { file, lines, users, ack });
        ctx.spawn(saved.into_actor(self).map(move |saved, actor, _| {
            let Ok((file, is_saved)) = saved else { return };
            actor.file = Some(file);
            drop(report(&actor.executor, Event::Saved(version, is_saved)));
        }));
    }

    fn run_script(&self, id: ScriptId, argv: Vec<Vec<u8>>) {
        let ((keep, killed), executor, scripts) =
            (oneshot::channel(), self.executor.clone(), self.scripts.clone());
        scripts.borrow_mut().insert(id, keep);
        runtime::spawn(async move {
            let started = |pid| drop(report(&executor, Event::ScriptStarted(id, pid)));
            let exit = script::run(&argv, started, killed).await;
            scripts.borrow_mut().remove(&id);
            report(&executor, Event::ScriptEnded(id, exit)).await;
        });
    }
}

impl Actor for Sentinel {
    type Context = Context<Self>;

    fn started(&mut self, _: &mut Context<Self>) {
        let executor = self.executor.clone();
        runtime::spawn(async move {
            loop {
                report(&executor, Event::Tick).await;
                runtime::sleep(TICK).await;
            }
        });
    }
}

impl Receive<SentinelOrders> for Sentinel {
    fn receive(
        &mut self,
        SentinelOrders(mut work, settings, tls): SentinelOrders,
        ctx: &mut Context<Self>,
    ) {
        for order in work.orders {
            match order {
                Order::Connect(id, target, host) => {
                    let tls = settings.tls_replication.then(|| (tls.clone(), host));
                    let link = Link::open(
                        id,
                        target,
                        settings.source_address.clone(),
                        tls,
                        self.executor.clone(),
                    );
                    self.links.insert(id, link);
                }
                Order::Send(id, bytes) => _ = self.links.get(&id).map(|link| link.send(bytes)),
                Order::Close(id) => _ = self.links.remove(&id),
                Order::Resolve(name) => self.resolve(name),
                Order::Save(version, lines) => self.save(version, lines, work.users.take(), ctx),
                Order::RunScript(id, argv) => self.run_script(id, argv),
                Order::KillScript(id) => _ = self.scripts.borrow_mut().remove(&id),
                Order::Crash => std::process::exit(SIMULATED_CRASH),
                Order::Publish(..) => unreachable!("the engine has the subscribers"),
            }
        }
    }
}
