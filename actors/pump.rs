use std::pin::Pin;
use std::task::{self, Poll};

use actix::{Actor, ActorFuture};

/// A function that an actor's context calls whenever it wakes, after the mailbox. It is how an
/// actor serves its own sockets.
pub struct Pump<A: Actor>(pub fn(&mut A, &mut A::Context, &mut task::Context<'_>));

impl<A: Actor> ActorFuture<A> for Pump<A> {
    type Output = ();

    fn poll(
        self: Pin<&mut Self>,
        actor: &mut A,
        ctx: &mut A::Context,
        task: &mut task::Context<'_>,
    ) -> Poll<()> {
        self.0(actor, ctx, task);
        Poll::Pending
    }
}
