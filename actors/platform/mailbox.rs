//! How actors send each other messages.
//!
//! Each actor lists the messages that it accepts with [`mailbox!`], which makes an enum of them. A
//! sender holds a [`Mailbox`] of that enum, so it never names the actor's type. Messages are
//! counted and timed for INFO THREADS, and those on a request's path take no allocation. actix's
//! own mailbox would take two for each, and keeps its depth private.
//!
//! Sending never blocks or fails. Each queue is bounded by its senders, who wait for an answer or
//! hold a fixed number of batches; docs/architecture.md lists the bounds.

use std::collections::VecDeque;
use std::mem;
use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock};
use std::task::{self, Poll, Waker};

use actix::{Actor, ActorFuture, AsyncContext, Context};
use futures::channel::oneshot;

use super::event_loop::{self, EventLoop};
use super::process::{allocator, clock};
use super::runtime::{self, Thread};
use super::stats::Meter;

/// After this many messages in a row, the actor's timers and its thread's other actors get to run.
const MESSAGES_PER_POLL: usize = 256;
/// An empty queue keeps room for at most this many messages.
const KEPT_CAPACITY: usize = 16;

/// Where the answer to a message goes.
pub type Ack<T = ()> = oneshot::Sender<T>;

/// A message that is answered as soon as it is read, which shows that all before it were handled.
pub struct Barrier(pub Ack);

/// How an actor handles one type of message.
pub trait Receive<M>: Actor {
    fn receive(&mut self, message: M, ctx: &mut Self::Context);
}

/// Passes a message to the [`Receive`] that an actor has for its type.
pub trait Dispatch<A: Actor>: 'static {
    fn dispatch(self, actor: &mut A, ctx: &mut A::Context);
}

/// Declares an actor's mailbox type, and the enum of the message types that it accepts. The first
/// is the most frequent, and is held by value. The rest are boxed, which keeps the enum small.
macro_rules! mailbox {
    ($mailbox:ident accepts $any:ident: $first:ident $(, $other:ident)* $(,)?) => {
        pub type $mailbox = $crate::platform::mailbox::Mailbox<$any>;

        #[allow(clippy::large_enum_variant)]
        pub enum $any {
            $first($first),
            $($other(Box<$other>),)*
        }

        impl From<$first> for $any {
            fn from(message: $first) -> Self {
                Self::$first(message)
            }
        }

        $(impl From<$other> for $any {
            fn from(message: $other) -> Self {
                Self::$other(Box::new(message))
            }
        })*

        impl<A> $crate::platform::mailbox::Dispatch<A> for $any
        where
            A: $crate::platform::mailbox::Receive<$first>,
            $(A: $crate::platform::mailbox::Receive<$other>,)*
        {
            #[inline]
            fn dispatch(self, actor: &mut A, ctx: &mut A::Context) {
                match self {
                    Self::$first(message) => actor.receive(message, ctx),
                    $(Self::$other(message) => actor.receive(*message, ctx),)*
                }
            }
        }
    };
}
pub(crate) use mailbox;

struct Queue<M> {
    /// Each with the time at which it was sent.
    messages: VecDeque<(M, u64)>,
    /// The actor has stopped, so messages are dropped.
    is_closed: bool,
}

struct Channel<M> {
    queue: Mutex<Queue<M>>,
    /// Of the actor's task, which stays the same for its life.
    waker: OnceLock<Waker>,
}

impl<M> Channel<M> {
    #[inline]
    fn lock(&self) -> MutexGuard<'_, Queue<M>> {
        self.queue.lock().expect("a panic ends the process")
    }
}

/// The sending end of an actor's queue of messages.
pub struct Mailbox<M> {
    channel: Arc<Channel<M>>,
    pub meter: Arc<Meter>,
}

impl<M> Clone for Mailbox<M> {
    fn clone(&self) -> Self {
        Self { channel: self.channel.clone(), meter: self.meter.clone() }
    }
}

/// The receiving end, which runs as a future in its actor's context.
pub struct Inbox<M>(Mailbox<M>);

impl<M> Mailbox<M> {
    /// A mailbox is made before its actor, as actors need each other's to start.
    pub fn new(meter: Arc<Meter>) -> (Self, Inbox<M>) {
        let queue = Queue { messages: VecDeque::with_capacity(1), is_closed: false };
        let channel = Arc::new(Channel { queue: queue.into(), waker: OnceLock::new() });
        let mailbox = Self { channel, meter };
        (mailbox.clone(), Inbox(mailbox))
    }

    pub fn send(&self, message: impl Into<M>) {
        self.post(message.into());
    }

    /// Sends a message that carries an [`Ack`], and returns the other end.
    pub fn ask<T, Q: Into<M>>(&self, message: impl FnOnce(Ack<T>) -> Q) -> oneshot::Receiver<T> {
        let (ack, answer) = oneshot::channel();
        self.send(message(ack));
        answer
    }

    fn post(&self, message: M) {
        let sent_at = clock::nanos();
        let mut queue = self.channel.lock();
        if queue.is_closed {
            return;
        }
        self.meter.posted();
        // An actor that leaves messages in its queue comes back for them by itself.
        let was_empty = queue.messages.is_empty();
        queue.messages.push_back((message, sent_at));
        drop(queue);
        if was_empty && let Some(waker) = self.channel.waker.get() {
            waker.wake_by_ref();
        }
    }
}

impl<M> Inbox<M> {
    /// The task that runs the actor until it stops itself.
    fn into_task<A: Actor<Context = Context<A>>>(self, actor: A) -> impl Future<Output = ()>
    where
        M: Dispatch<A>,
    {
        let mut ctx = Context::new();
        ctx.spawn(self);
        ctx.into_future(actor)
    }

    /// Runs the actor on the calling thread's event loop.
    pub fn start_here<A: Actor<Context = Context<A>>>(self, actor: A)
    where
        M: Dispatch<A>,
    {
        event_loop::spawn(self.into_task(actor));
    }

    /// Creates and runs the actor on an event loop's thread.
    pub fn start_in<A: Actor<Context = Context<A>>>(
        self,
        event_loop: &EventLoop,
        create: impl FnOnce() -> A + Send + 'static,
    ) where
        M: Dispatch<A> + Send,
    {
        event_loop.call(|| {
            self.start_here(create());
            // Or what a quiet thread took to start would show up in `used_memory` at some later time.
            allocator::publish();
        });
    }

    /// The same, on an arbiter's thread.
    pub fn start_on<A: Actor<Context = Context<A>>>(
        self,
        thread: &Thread,
        create: impl FnOnce() -> A + Send + 'static,
    ) where
        M: Dispatch<A> + Send,
    {
        thread.spawn_fn(|| {
            runtime::spawn(self.into_task(create()));
            allocator::publish();
        });
    }

    /// Waits for the next message, for a reader that is a plain task instead of an actor.
    pub async fn receive(&self) -> M {
        std::future::poll_fn(|task| {
            self.0.channel.waker.get_or_init(|| task.waker().clone());
            let Some((message, sent_at, _)) = self.next() else { return Poll::Pending };
            self.0.meter.received(sent_at);
            Poll::Ready(message)
        })
        .await
    }

    /// The next message, when it was sent, and whether the queue is now empty.
    #[inline]
    fn next(&self) -> Option<(M, u64, bool)> {
        let mut queue = self.0.channel.lock();
        let (message, sent_at) = queue.messages.pop_front()?;
        let is_last = queue.messages.is_empty();
        if is_last && queue.messages.capacity() > KEPT_CAPACITY {
            queue.messages.shrink_to(KEPT_CAPACITY);
        }
        Some((message, sent_at, is_last))
    }
}

impl<A: Actor<Context = Context<A>>, M: Dispatch<A>> ActorFuture<A> for Inbox<M> {
    type Output = ();

    fn poll(
        self: Pin<&mut Self>,
        actor: &mut A,
        ctx: &mut Context<A>,
        task: &mut task::Context<'_>,
    ) -> Poll<()> {
        let Mailbox { channel, meter } = &self.0;
        if channel.waker.get().is_none() {
            _ = channel.waker.set(task.waker().clone());
        } else if meter.depth() == 0 {
            // A sender counts its message before it wakes the task, so none can be missed.
            return Poll::Pending;
        }
        for _ in 0..MESSAGES_PER_POLL {
            // The context polls this again when what it waits for has ended.
            if ctx.waiting() {
                return Poll::Pending;
            }
            let Some((message, sent_at, is_last)) = self.next() else { return Poll::Pending };
            let started = meter.received(sent_at);
            message.dispatch(actor, ctx);
            meter.worked_since(started);
            if is_last {
                return Poll::Pending;
            }
        }
        task.waker().wake_by_ref();
        Poll::Pending
    }
}

impl<M> Drop for Inbox<M> {
    /// Dropping the unread messages tells whoever waits for their answers.
    fn drop(&mut self) {
        let mut queue = self.0.channel.lock();
        queue.is_closed = true;
        let unread = mem::take(&mut queue.messages);
        drop(queue);
        drop(unread);
    }
}
