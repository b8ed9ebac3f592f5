//! A replica's connection to its master. The engine decides when to connect; each order to follow
//! starts one session, which ends at its first failure.

mod handshake;
mod session;
mod snapshot;

use std::io;
use std::rc::Rc;
use std::sync::Arc;

use actix::{Actor, AsyncContext, Context, SpawnHandle, WrapFuture};
use futures::channel::mpsc;
use troupe_engine::state::replication::LinkOrder;

use crate::bio::Bio;
use crate::executor::Executor;
use crate::mailbox::{self, Mailbox, Receive, metered};
use crate::messages::Order;
use crate::meter::Meter;
use crate::registry::{Registry, Role};

/// With this many unsent, further acknowledgements are dropped. Another is due within a second.
const MAX_UNSENT_ACKS: usize = 256;

/// The offset that is applied, and the one that is synced to the log.
type Acknowledgement = (u64, Option<u64>);

struct Partners {
    meter: Arc<Meter>,
    registry: Arc<Registry>,
    executor: Mailbox<Executor>,
    loader: Mailbox<Bio>,
}

pub struct MasterLink {
    meter: Arc<Meter>,
    partners: Rc<Partners>,
    session: Option<(SpawnHandle, mpsc::Sender<Acknowledgement>)>,
}

impl MasterLink {
    pub fn start(
        registry: Arc<Registry>,
        executor: Mailbox<Executor>,
        loader: Mailbox<Bio>,
    ) -> io::Result<Mailbox<Self>> {
        let thread = mailbox::thread(&Role::MasterLink.name())?;
        let (mailbox, inbox) = Mailbox::new(registry.enrol(Role::MasterLink));
        let meter = mailbox.meter.clone();
        inbox.start_on(&thread, || Self {
            meter: meter.clone(),
            partners: Rc::new(Partners { meter, registry, executor, loader }),
            session: None,
        });
        Ok(mailbox)
    }
}

impl Actor for MasterLink {
    type Context = Context<Self>;
}

metered!(MasterLink);

impl Receive<Order> for MasterLink {
    fn receive(&mut self, Order(order, tls): Order, ctx: &mut Context<Self>) {
        if let LinkOrder::Acknowledge { offset, fsynced } = order {
            return self
                .session
                .iter_mut()
                .for_each(|(_, acks)| _ = acks.try_send((offset, fsynced)));
        }
        if let Some((earlier, _)) = self.session.take() {
            ctx.cancel_future(earlier);
        }
        if let LinkOrder::Follow(plan) = order {
            let (sender, acks) = mpsc::channel(MAX_UNSENT_ACKS);
            self.session = Some((
                ctx.spawn(session::run(self.partners.clone(), plan, tls, acks).into_actor(self)),
                sender,
            ));
        }
    }
}
