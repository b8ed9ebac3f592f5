//! Passes messages between the engine and the Sentinel actor.

use actix::Context;

use super::Executor;
use super::messages::SentinelEvent;
use crate::platform::mailbox::Receive;
use crate::sentinel::messages::SentinelOrders;

impl Executor {
    #[cold]
    pub(super) fn dispatch_sentinel(&mut self) {
        let work = self.engine.take_sentinel_work();
        if let Some(sentinel) = self.sentinel.as_ref().filter(|_| !work.orders.is_empty()) {
            let (settings, tls) = (self.engine.settings().clone(), self.pool.borrow().tls.clone());
            sentinel.send(SentinelOrders(work, settings, tls));
        }
    }
}

impl Receive<SentinelEvent> for Executor {
    fn receive(&mut self, SentinelEvent(event, ack): SentinelEvent, ctx: &mut Context<Self>) {
        self.engine.sentinel_event(event);
        self.dispatch(ctx);
        _ = ack.send(());
    }
}
