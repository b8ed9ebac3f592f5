//! The master link: the actor that owns a replica's connection to its master.
//!
//! It does the handshake, passes a full sync's snapshot to Bio, cuts the stream of writes into whole
//! transactions for the executor, and sends acknowledgements. The engine decides when to connect:
//! each order to follow starts one session, which ends at its first failure. The other side needs no
//! actor, as a master's replicas are ordinary clients of its IO workers.

pub mod messages;
mod session;
mod snapshot;

use std::io;
use std::rc::Rc;
use std::sync::Arc;

use actix::{Actor, AsyncContext, Context, SpawnHandle, WrapFuture};
use futures::channel::mpsc;
use messages::{MasterLinkMailbox, MasterLinkOrder};
use troupe_engine::replication::LinkOrder;

use crate::bio::messages::BioMailbox;
use crate::executor::messages::ExecutorMailbox;
use crate::platform::mailbox::{Mailbox, Receive};
use crate::platform::runtime;
use crate::platform::stats::{ActorId, Meter, Registry};

/// With this many unsent, further acknowledgements are dropped. Another is due within a second.
const MAX_UNSENT_ACKS: usize = 256;

/// The offset that is applied, and the one that is synced to the log.
type Acknowledgement = (u64, Option<u64>);

/// What every session needs of the rest of the server.
struct SessionContext {
    meter: Arc<Meter>,
    registry: Arc<Registry>,
    executor: ExecutorMailbox,
    /// The Bio actor that decodes a full sync's snapshot.
    loader: BioMailbox,
}

pub struct MasterLink {
    context: Rc<SessionContext>,
    /// The running session, and where to send it the offsets to acknowledge.
    session: Option<(SpawnHandle, mpsc::Sender<Acknowledgement>)>,
}

impl MasterLink {
    pub fn start(
        registry: Arc<Registry>,
        executor: ExecutorMailbox,
        loader: BioMailbox,
    ) -> io::Result<MasterLinkMailbox> {
        let thread = runtime::thread(&ActorId::MasterLink.name())?;
        let (mailbox, inbox) = Mailbox::new(registry.register(ActorId::MasterLink));
        let meter = mailbox.meter.clone();
        inbox.start_on(&thread, || Self {
            context: Rc::new(SessionContext { meter, registry, executor, loader }),
            session: None,
        });
        Ok(mailbox)
    }
}

impl Actor for MasterLink {
    type Context = Context<Self>;
}

impl Receive<MasterLinkOrder> for MasterLink {
    fn receive(&mut self, MasterLinkOrder(order, tls): MasterLinkOrder, ctx: &mut Context<Self>) {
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
                ctx.spawn(session::run(self.context.clone(), plan, tls, acks).into_actor(self)),
                sender,
            ));
        }
    }
}
