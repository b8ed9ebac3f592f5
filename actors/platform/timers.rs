//! An actor's timers. Those of actix would go past [`runtime`], to tokio's clock.

use std::time::Duration;

use actix::fut::wrap_future;
use actix::{Actor, ActorFutureExt, AsyncContext, Context, SpawnHandle};

use super::runtime;

pub trait Timers<A: Actor> {
    /// Calls `action` after `delay`, unless it is cancelled.
    fn run_after(
        &mut self,
        delay: Duration,
        action: impl FnOnce(&mut A, &mut Self) + 'static,
    ) -> SpawnHandle;
}

impl<A: Actor<Context = Self>> Timers<A> for Context<A> {
    fn run_after(
        &mut self,
        delay: Duration,
        action: impl FnOnce(&mut A, &mut Self) + 'static,
    ) -> SpawnHandle {
        self.spawn(wrap_future(runtime::sleep(delay)).map(|(), actor, ctx| action(actor, ctx)))
    }
}
