//! The slot link: the actor that owns the connections which this node opens for atomic slot
//! migration. It fetches an import's snapshot and writes, and carries a source's requests to its
//! targets. The engine decides when to connect. A source needs no actor for the data, as the
//! target's connections are ordinary clients of its IO workers.

mod connection;
mod import;
pub mod messages;

use std::io;
use std::sync::Arc;

use actix::{Actor, AsyncContext, Context, SpawnHandle, WrapFuture};
use connection::NodeConnection;
use futures::channel::mpsc;
use import::Session;
use messages::{SlotLinkMailbox, SlotLinkOrder};
use troupe_engine::migration::LinkOrder;

use crate::executor::messages::{ExecutorMailbox, TargetAnswered};
use crate::platform::mailbox::{Mailbox, Receive};
use crate::platform::runtime;
use crate::platform::stats::{ActorId, Meter, Registry};

/// With this many unsent, further acknowledgements are dropped. Another is due within a second.
const MAX_UNSENT_ACKS: usize = 256;

pub struct SlotLink {
    meter: Arc<Meter>,
    executor: ExecutorMailbox,
    /// The running import, and where to send it the acknowledgements.
    session: Option<(SpawnHandle, mpsc::Sender<Vec<u8>>)>,
}

impl SlotLink {
    pub fn start(registry: &Registry, executor: ExecutorMailbox) -> io::Result<SlotLinkMailbox> {
        let thread = runtime::thread(&ActorId::SlotLink.name())?;
        let (mailbox, inbox) = Mailbox::new(registry.register(ActorId::SlotLink));
        let meter = mailbox.meter.clone();
        inbox.start_on(&thread, || Self { meter, executor, session: None });
        Ok(mailbox)
    }

    fn stop_import(&mut self, ctx: &mut Context<Self>) {
        if let Some((running, _)) = self.session.take() {
            ctx.cancel_future(running);
        }
    }
}

impl Actor for SlotLink {
    type Context = Context<Self>;
}

impl Receive<SlotLinkOrder> for SlotLink {
    fn receive(&mut self, SlotLinkOrder(order, tls): SlotLinkOrder, ctx: &mut Context<Self>) {
        let executor = self.executor.clone();
        match order {
            LinkOrder::Import(plan) => {
                self.stop_import(ctx);
                let (sender, acks) = mpsc::channel(MAX_UNSENT_ACKS);
                let session = Session { plan, executor, meter: self.meter.clone() };
                self.session = Some((ctx.spawn(session.run(tls, acks).into_actor(self)), sender));
            }
            LinkOrder::Acknowledge(ack) => {
                if let Some((_, acks)) = &mut self.session {
                    _ = acks.try_send(ack);
                }
            }
            LinkOrder::Stop => self.stop_import(ctx),
            LinkOrder::Call(contact, exchange, name) => {
                let call = async move {
                    let call =
                        async { NodeConnection::open(&contact, &tls).await?.call(&exchange).await };
                    let reply =
                        call.await.map_err(|error| format!("Target {}: {error}", contact.address));
                    if let Some(name) = name {
                        executor.send(TargetAnswered(name, reply));
                    }
                };
                ctx.spawn(call.into_actor(self));
            }
        }
    }
}
