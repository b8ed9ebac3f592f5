//! Passes orders from the engine to the slot link, and the link's events back.

use std::collections::VecDeque;

use actix::Context;
use troupe_engine::migration::{ImportEvent, LinkOrder};

use super::Executor;
use super::messages::{SlotEvent, TargetAnswered};
use crate::platform::mailbox::Receive;
use crate::slot_link::SlotLink;
use crate::slot_link::messages::{SlotLinkMailbox, SlotLinkOrder};

#[derive(Default)]
pub struct Migration {
    /// Started when it is first needed.
    link: Option<SlotLinkMailbox>,
    /// Events that the engine cannot apply yet. The link waits for the answers, which bounds them.
    events: VecDeque<SlotEvent>,
}

impl Executor {
    #[inline]
    pub(super) fn take_slot_events(&mut self) {
        while let Some(SlotEvent(session, event, ack)) = (self.migration.events)
            .pop_front_if(|SlotEvent(session, event, _)| self.engine.can_import(*session, event))
        {
            _ = ack.send(self.engine.import_event(session, event));
        }
    }

    #[inline]
    pub(super) fn dispatch_migration(&mut self) {
        for order in self.engine.take_slot_link_orders() {
            self.send_slot_link_order(order);
        }
    }

    #[cold]
    fn send_slot_link_order(&mut self, order: LinkOrder) {
        let pool = self.pool.borrow();
        let start = || SlotLink::start(&self.registry, pool.executor.clone());
        match (self.migration.link.take().map_or_else(start, Ok), order) {
            (Ok(link), order) => {
                self.migration.link.insert(link).send(SlotLinkOrder(order, pool.tls.clone()))
            }
            (Err(error), LinkOrder::Import(plan)) => {
                let event = ImportEvent::Lost(error.to_string());
                drop(pool.executor.ask(|ack| SlotEvent(plan.session, event, ack)));
            }
            (Err(error), LinkOrder::Call(.., Some(name))) => {
                pool.executor.send(TargetAnswered(name, Err(error.to_string())))
            }
            (Err(_), _) => {}
        }
    }
}

impl Receive<SlotEvent> for Executor {
    fn receive(&mut self, event: SlotEvent, ctx: &mut Context<Self>) {
        self.migration.events.push_back(event);
        self.dispatch(ctx);
        self.yield_to_clients(ctx);
    }
}

impl Receive<TargetAnswered> for Executor {
    fn receive(&mut self, TargetAnswered(name, reply): TargetAnswered, ctx: &mut Context<Self>) {
        self.engine.target_answered(&name, reply);
        self.dispatch(ctx);
    }
}
