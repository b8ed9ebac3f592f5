//! The cluster bus: the actor that owns the connections to the other nodes, called links.
//!
//! It encodes and decodes packets and sends the protocol its ticks. The protocol itself is a state
//! machine in the engine, which answers with orders. When those follow from a change to the node's
//! configuration, the bus has Bio save nodes.conf before it sends anything.

mod link;
pub mod messages;

use std::cell::RefCell;
use std::io;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use actix::{Actor, ActorFutureExt, AsyncContext, Context, WrapFuture};
use bytes::Bytes;
use link::Link;
use messages::{BusMailbox, BusOrders};
use tokio::io::Interest;
use troupe_engine::clients::IdMap;
use troupe_engine::cluster::{BusEvent, LinkId, Order};
use troupe_engine::settings::Settings;

use crate::bio::messages::{BioMailbox, OwnNodesFile, SaveNodesFile};
use crate::executor::messages::{BusEvents, BusOrdersDone, ExecutorMailbox};
use crate::platform::mailbox::{Mailbox, Receive};
use crate::platform::net::tls::Tls;
use crate::platform::net::{Port, readiness};
use crate::platform::runtime;
use crate::platform::stats::{ActorId, Meter, Registry};
use crate::platform::storage::NodesFile;
use crate::platform::timers::Timers;

const TICK: Duration = Duration::from_millis(100);
/// For `cluster-link-sendbuf-limit 0`.
const MAX_UNSENT: usize = 1 << 30;
/// Further connections to the bus are closed at once.
const MAX_LINKS: usize = 8192;

/// What the actor shares with the tasks of its links.
struct Shared {
    meter: Arc<Meter>,
    registry: Arc<Registry>,
    executor: ExecutorMailbox,
    config: RefCell<(Arc<Settings>, Tls)>,
    links: RefCell<IdMap<Link>>,
}

pub struct ClusterBus {
    shared: Rc<Shared>,
    ports: Vec<Port>,
    bio_fsync: BioMailbox,
}

impl Shared {
    /// Sends events to the executor. The future ends once the engine has taken them in.
    fn report(&self, events: Vec<BusEvent>) -> impl Future + use<> {
        self.executor.ask(|ack| BusEvents(events, ack))
    }

    /// Closes a link, and tells the engine.
    fn close(&self, link: LinkId) {
        if self.links.borrow_mut().remove(&link).is_some() {
            drop(self.report(vec![BusEvent::Closed(link)]));
        }
    }

    fn send(&self, link: LinkId, packet: &Bytes) {
        let limit = Some(self.config.borrow().0.link_buffer_limit)
            .filter(|limit| *limit > 0)
            .unwrap_or(MAX_UNSENT);
        let unsent = self.links.borrow().get(&link).map_or(0, |link| link.push(packet.clone()));
        if unsent > limit {
            log::warn!(
                "Freeing a link of the cluster bus, which has {unsent} bytes unsent: it is over its buffer limit."
            );
            self.registry.bus_overflows.add(1);
            self.close(link);
        }
    }

    /// `may_send` is false if nodes.conf could not be saved: packets that announce the change must
    /// not leave.
    fn carry_out(self: &Rc<Self>, orders: Vec<Order>, may_send: bool) {
        let is_tls = self.config.borrow().0.tls_cluster;
        for order in orders {
            match order {
                Order::Connect(link, address) => Link::open(self, link, address),
                Order::Close(link) => _ = self.links.borrow_mut().remove(&link),
                Order::Send(links, packet) if may_send => {
                    let packet = packet.encode(is_tls).into();
                    links.into_iter().for_each(|link| self.send(link, &packet));
                }
                Order::Send(..) => {}
            }
        }
    }

    async fn tick_forever(self: Rc<Self>) {
        loop {
            runtime::sleep(TICK).await;
            self.report(vec![BusEvent::Tick]).await;
        }
    }

    async fn accept_from(
        self: Rc<Self>,
        port: Port,
        first_link: LinkId,
        step: usize,
    ) -> io::Result<()> {
        let port = readiness::watch(Arc::new(port), Interest::READABLE)?;
        for link in (first_link..).step_by(step) {
            match port.async_io(Interest::READABLE, |port| port.socket.accept()).await {
                Ok((socket, _)) if self.links.borrow().len() < MAX_LINKS => {
                    Link::accept(&self, link, socket)
                }
                Ok(_) => {}
                Err(error) => {
                    log::debug!("Accepting a cluster node: {error}");
                    runtime::sleep(TICK).await;
                }
            }
            runtime::yield_now().await;
        }
        Ok(())
    }
}

impl ClusterBus {
    pub fn start(
        ports: Vec<Port>,
        file: NodesFile,
        config: (Arc<Settings>, Tls),
        registry: Arc<Registry>,
        executor: ExecutorMailbox,
        bio_fsync: BioMailbox,
    ) -> io::Result<BusMailbox> {
        let (mailbox, inbox) = Mailbox::new(registry.register(ActorId::ClusterBus));
        let meter = mailbox.meter.clone();
        bio_fsync.send(OwnNodesFile(file));
        inbox.start_on(&runtime::thread(&ActorId::ClusterBus.name())?, || {
            let shared = Shared {
                meter,
                registry,
                executor,
                config: config.into(),
                links: RefCell::default(),
            };
            Self { shared: Rc::new(shared), ports, bio_fsync }
        });
        Ok(mailbox)
    }
}

impl Actor for ClusterBus {
    type Context = Context<Self>;

    fn started(&mut self, _: &mut Context<Self>) {
        runtime::spawn(self.shared.clone().tick_forever());
        runtime::spawn(keep_file_in_place(self.bio_fsync.clone()));
        // Each port numbers its links with odd numbers of its own.
        let step = 2 * self.ports.len();
        for (port, first_link) in self.ports.drain(..).zip((1..).step_by(2)) {
            runtime::spawn(self.shared.clone().accept_from(port, first_link, step));
        }
    }
}

/// Has Bio put nodes.conf back, once a second, if someone has deleted it.
async fn keep_file_in_place(bio_fsync: BioMailbox) {
    let mut last = Ok(());
    while let Ok(outcome) = bio_fsync.ask(|ack| SaveNodesFile(None, ack)).await {
        if let (Err(error), Ok(())) = (&outcome, last) {
            log::warn!("The cluster config file has gone, and cannot be put back: {error}");
        }
        last = outcome;
        runtime::sleep(10 * TICK).await;
    }
}

impl Receive<SaveNodesFile> for ClusterBus {
    fn receive(&mut self, save: SaveNodesFile, _: &mut Context<Self>) {
        self.bio_fsync.send(save);
    }
}

impl Receive<BusOrders> for ClusterBus {
    fn receive(&mut self, BusOrders(work, settings, tls): BusOrders, ctx: &mut Context<Self>) {
        self.shared.config.replace((settings, tls));
        let Some(text) = work.nodes_file else {
            self.shared.carry_out(work.orders, true);
            return self.shared.executor.send(BusOrdersDone(None));
        };
        let saved = self.bio_fsync.ask(|ack| SaveNodesFile(Some(text), ack));
        ctx.spawn(saved.into_actor(self).map(|saved, bus, ctx| {
            let Ok(outcome) = saved else { return };
            bus.shared.carry_out(work.orders, outcome.is_ok());
            if let Err(error) = &outcome {
                log::error!(
                    "The node keeps silent on the bus, as it cannot save its configuration: {error}"
                );
                ctx.run_after(10 * TICK, |bus, _| {
                    bus.shared.executor.send(BusOrdersDone(Some(outcome)))
                });
            } else {
                bus.shared.executor.send(BusOrdersDone(Some(outcome)));
            }
        }));
    }
}
