//! `tls-auto-reload-interval`: has a Bio thread read the certificates again, so that renewed ones
//! are picked up without a CONFIG SET.

use std::sync::Arc;

use actix::{ActorFutureExt, AsyncContext, Context, WrapFuture};

use super::Executor;
use crate::bio::messages::LoadTls;
use crate::platform::runtime;

impl Executor {
    pub(super) fn reload_tls_if_due(&mut self, ctx: &mut Context<Self>) {
        let settings = self.engine.settings().clone();
        let interval = settings.tls_reload_interval;
        if interval == 0 || self.tls_reloaded_at.elapsed().as_secs() < interval {
            return;
        }
        self.tls_reloaded_at = runtime::Instant::now();
        let loaded = self.bios.close.ask(|ack| LoadTls(settings.clone(), ack));
        ctx.spawn(loaded.into_actor(self).map(move |loaded, executor, _| match loaded {
            // A CONFIG SET in the meantime may have named other files.
            Ok(Ok(tls)) if Arc::ptr_eq(&settings, executor.engine.settings()) => {
                let mut pool = executor.pool.borrow_mut();
                pool.tls = tls;
                pool.reconfigure(&executor.engine);
            }
            Ok(Err(reason)) => log::warn!("The TLS files are not reloaded: {reason}"),
            _ => {}
        }));
    }
}
