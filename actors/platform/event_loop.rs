//! The event loop of the threads that every request crosses: the executor's and the IO workers'.
//!
//! It runs actors as tasks and, when none has work, waits in the one poller that has the clients'
//! sockets. So a request takes one wait, and a message to another thread takes a system call only
//! if that thread is asleep. Under tokio the sockets would be in a second poller inside the
//! runtime's, or each would need a task and a waker.
//!
//! The loop has no timers. Those, and the sockets of clients that are closing, are watched by the
//! main thread's tokio runtime, which wakes the task here when one is due.

use std::cell::{Cell, OnceCell, RefCell};
use std::collections::VecDeque;
use std::pin::Pin;
use std::rc::Rc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard};
use std::task::{self, Poll, Wake, Waker};
use std::time::Duration;
use std::{future, io, mem};

use actix::System;
pub use mio::Registry;
use mio::event::Event;
use mio::{Events, Token};

/// While tasks keep each other busy, the sockets are polled after this many have run.
const TASKS_PER_POLL: usize = 32;
const MAX_EVENTS: usize = 1024;
/// The token of the descriptor through which other threads end a wait.
const WAKE: Token = Token(usize::MAX);

/// What another thread asks of a loop.
enum Job {
    /// Poll the task with this index.
    Poll(usize),
    Call(Box<dyn FnOnce() + Send>),
    Stop,
}

#[derive(Default)]
struct RemoteQueue {
    jobs: Vec<Job>,
    /// The thread is in the poller with no timeout, or about to be.
    is_asleep: bool,
}

struct Shared {
    queue: Mutex<RemoteQueue>,
    waker: mio::Waker,
}

/// A handle on a thread's event loop, which any thread may hold.
#[derive(Clone)]
pub struct EventLoop(Arc<Shared>);

struct TaskWaker {
    index: usize,
    is_queued: AtomicBool,
    event_loop: EventLoop,
}

impl Wake for TaskWaker {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        if self.is_queued.swap(true, Ordering::AcqRel) {
            return;
        }
        let queued_here = LOCAL.try_with(|local| {
            let own = local.get().filter(|local| Arc::ptr_eq(&local.handle.0, &self.event_loop.0));
            own.map(|local| local.ready.borrow_mut().push_back(self.index))
        });
        if !matches!(queued_here, Ok(Some(()))) {
            self.event_loop.push(Job::Poll(self.index));
        }
    }
}

struct Task {
    future: Pin<Box<dyn Future<Output = ()>>>,
    state: Arc<TaskWaker>,
    waker: Waker,
}

/// The parts of a loop that only its own thread uses.
struct Local {
    handle: EventLoop,
    /// A place is empty while it is free, and while its task is being polled.
    tasks: RefCell<Vec<Option<Box<Task>>>>,
    free: RefCell<Vec<usize>>,
    /// The tasks that have been woken, by index.
    ready: RefCell<VecDeque<usize>>,
    /// Tasks to wake once the sockets have been polled.
    yielded: RefCell<Vec<Waker>>,
    /// How often that has been done.
    polls: Cell<u64>,
    poller: Rc<Poller>,
}

thread_local! {
    static LOCAL: OnceCell<Rc<Local>> = const { OnceCell::new() };
}

fn local() -> Rc<Local> {
    LOCAL.with(|local| local.get().cloned()).expect("the thread runs an event loop")
}

impl EventLoop {
    /// Starts a thread, under a name that `top -H` shows. The caller must be on the main thread's
    /// runtime or on another event loop.
    pub fn start(name: &str) -> io::Result<Self> {
        let poll = mio::Poll::new()?;
        let (registry, waker) =
            (poll.registry().try_clone()?, mio::Waker::new(poll.registry(), WAKE)?);
        let handle = Self(Arc::new(Shared { queue: Mutex::default(), waker }));
        let (system, runtime, own) =
            (System::current(), tokio::runtime::Handle::current(), handle.clone());
        std::thread::Builder::new().name(name.into()).spawn(move || {
            System::set_current(system);
            let _entered = runtime.enter();
            let events = Events::with_capacity(MAX_EVENTS);
            let state = PollState { poll, events, has_unread: false, reader: None }.into();
            let local = Rc::new(Local {
                handle: own,
                tasks: RefCell::default(),
                free: RefCell::default(),
                ready: RefCell::default(),
                yielded: RefCell::default(),
                polls: Cell::default(),
                poller: Rc::new(Poller { registry, state }),
            });
            _ = LOCAL.with(|cell| cell.set(local.clone()));
            local.run();
            drop(local.tasks.take());
        })?;
        Ok(handle)
    }

    /// The calling thread's loop.
    pub fn current() -> Self {
        local().handle.clone()
    }

    /// Runs a function on the loop's thread.
    pub fn call(&self, function: impl FnOnce() + Send + 'static) {
        self.push(Job::Call(Box::new(function)));
    }

    /// Drops the loop's tasks and ends its thread.
    pub fn stop(&self) {
        self.push(Job::Stop);
    }

    #[inline]
    fn lock(&self) -> MutexGuard<'_, RemoteQueue> {
        self.0.queue.lock().expect("a panic ends the process")
    }

    fn push(&self, job: Job) {
        let mut queue = self.lock();
        queue.jobs.push(job);
        let was_asleep = mem::take(&mut queue.is_asleep);
        drop(queue);
        if was_asleep {
            self.0.waker.wake().expect("a poller can be woken");
        }
    }
}

impl Local {
    fn run(&self) {
        let (mut jobs, mut budget) = (Vec::new(), TASKS_PER_POLL);
        loop {
            while budget > 0
                && let Some(index) = self.next_ready()
            {
                self.poll_task(index);
                budget -= 1;
            }
            let mut remote = self.handle.lock();
            if remote.jobs.is_empty() || budget == 0 {
                let may_sleep = budget > 0 && self.yielded.borrow().is_empty();
                remote.is_asleep = may_sleep;
                drop(remote);
                self.poll_sockets(may_sleep);
                (remote, budget) = (self.handle.lock(), TASKS_PER_POLL);
                remote.is_asleep = false;
            }
            if remote.jobs.is_empty() {
                continue;
            }
            mem::swap(&mut remote.jobs, &mut jobs);
            drop(remote);
            for job in jobs.drain(..) {
                match job {
                    Job::Poll(index) => self.ready.borrow_mut().push_back(index),
                    Job::Call(function) => function(),
                    Job::Stop => return,
                }
            }
        }
    }

    #[inline]
    fn next_ready(&self) -> Option<usize> {
        self.ready.borrow_mut().pop_front()
    }

    /// Wakes the sockets' reader if there are events, and then the tasks that have yielded.
    fn poll_sockets(&self, may_sleep: bool) {
        let mut state = self.poller.state.borrow_mut();
        state.poll(if may_sleep { None } else { Some(Duration::ZERO) });
        self.polls.update(|polls| polls + 1);
        if state.has_unread
            && let Some(reader) = &state.reader
        {
            reader.wake_by_ref();
        }
        if !may_sleep {
            self.yielded.borrow_mut().drain(..).for_each(Waker::wake);
        }
    }

    fn poll_task(&self, index: usize) {
        // A task may have been woken after it ended. If another has its place, that is polled in vain.
        let Some(mut task) = self.tasks.borrow_mut()[index].take() else { return };
        task.state.is_queued.swap(false, Ordering::AcqRel);
        match task.future.as_mut().poll(&mut task::Context::from_waker(&task.waker)) {
            Poll::Pending => self.tasks.borrow_mut()[index] = Some(task),
            Poll::Ready(()) => self.free.borrow_mut().push(index),
        }
    }
}

/// Runs a future on the calling thread's loop.
pub fn spawn(future: impl Future<Output = ()> + 'static) {
    let local = local();
    let mut tasks = local.tasks.borrow_mut();
    let index = local.free.borrow_mut().pop().unwrap_or_else(|| {
        tasks.push(None);
        tasks.len() - 1
    });
    let state =
        Arc::new(TaskWaker { index, is_queued: false.into(), event_loop: local.handle.clone() });
    state.wake_by_ref();
    tasks[index] =
        Some(Box::new(Task { future: Box::pin(future), waker: state.clone().into(), state }));
}

/// Ends after the calling thread's loop has polled its sockets, and queued the task that reads them.
pub fn yield_now() -> impl Future<Output = ()> {
    let local = local();
    let polls = local.polls.get();
    future::poll_fn(move |task| {
        if local.polls.get() != polls {
            return Poll::Ready(());
        }
        local.yielded.borrow_mut().push(task.waker().clone());
        Poll::Pending
    })
}

struct PollState {
    poll: mio::Poll,
    events: Events,
    /// `events` has some of sockets, which the reader has not taken.
    has_unread: bool,
    reader: Option<Waker>,
}

impl PollState {
    fn poll(&mut self, timeout: Option<Duration>) {
        // Events are edges, and must not be overwritten. Their reader has been woken.
        if !self.has_unread {
            // Only a signal can make it fail, and then there are no events.
            _ = self.poll.poll(&mut self.events, timeout);
            self.has_unread = self.events.iter().any(|event| event.token() != WAKE);
        }
    }
}

/// A loop's epoll or kqueue. One task registers sockets with it, and reads their events.
pub struct Poller {
    pub registry: Registry,
    state: RefCell<PollState>,
}

impl Poller {
    /// The calling thread's.
    pub fn current() -> Rc<Self> {
        local().poller.clone()
    }

    /// Whether the loop has found events. The task is woken whenever it does, and must then call
    /// [`Self::read_events`].
    #[inline]
    pub fn has_events(&self, task: &task::Context<'_>) -> bool {
        let mut state = self.state.borrow_mut();
        state.reader.get_or_insert_with(|| task.waker().clone());
        state.has_unread
    }

    /// Visits the events that the loop has found or, if there are none, polls without waiting.
    pub fn read_events(&self, visit: impl FnMut(&Event)) {
        let mut state = self.state.borrow_mut();
        state.poll(Some(Duration::ZERO));
        state.has_unread = false;
        state.events.iter().filter(|event| event.token() != WAKE).for_each(visit);
    }
}
