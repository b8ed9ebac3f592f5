//! The event loop of the executor and the IO workers: a simulated thread, with a poller that reports
//! edges as epoll does.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::{Arc, Mutex};
use std::task::{Context, Wake, Waker};
use std::{io, mem};

use mio::unix::SourceFd;
use mio::{Interest, Token};

use crate::world::network::{self, Fd, Readiness};
use crate::world::scheduler::{self, ThreadId};
pub use crate::world::scheduler::{spawn, yield_now};

#[derive(Clone)]
pub struct EventLoop(ThreadId);

impl EventLoop {
    pub fn start(_name: &str) -> io::Result<Self> {
        Ok(Self(scheduler::new_thread(scheduler::current_process())))
    }

    pub fn current() -> Self {
        Self(scheduler::current_thread())
    }

    pub fn call(&self, function: impl FnOnce() + Send + 'static) {
        scheduler::spawn_on(self.0, async { function() });
    }

    pub fn stop(&self) {
        self.call(scheduler::drop_tasks);
    }
}

#[derive(Default)]
struct Changes {
    sockets: BTreeMap<Fd, Token>,
    reader: Option<Waker>,
}

#[derive(Default)]
pub struct Registry(Arc<Mutex<Changes>>);

struct SocketWaker(Arc<Mutex<Changes>>, Fd, Token);

impl Wake for SocketWaker {
    fn wake(self: Arc<Self>) {
        let mut changes = self.0.lock().unwrap();
        changes.sockets.insert(self.1, self.2);
        changes.reader.iter().for_each(Waker::wake_by_ref);
    }
}

impl Registry {
    pub fn register(&self, source: &mut SourceFd, token: Token, _: Interest) -> io::Result<()> {
        let fd = *source.0 as Fd;
        let waker = Waker::from(Arc::new(SocketWaker(self.0.clone(), fd, token)));
        waker.wake_by_ref();
        network::set_poller(fd, Some(waker));
        Ok(())
    }

    pub fn reregister(&self, fd: &mut SourceFd, token: Token, wanted: Interest) -> io::Result<()> {
        self.register(fd, token, wanted)
    }

    pub fn deregister(&self, source: &mut SourceFd) -> io::Result<()> {
        network::set_poller(*source.0 as Fd, None);
        Ok(())
    }
}

#[derive(Default)]
pub struct Poller {
    pub registry: Registry,
}

impl Poller {
    pub fn current() -> Rc<Self> {
        thread_local! {
            static POLLERS: RefCell<BTreeMap<ThreadId, Rc<Poller>>> = RefCell::default();
        }
        POLLERS.with_borrow_mut(|all| all.entry(scheduler::current_thread()).or_default().clone())
    }

    pub fn has_events(&self, task: &Context<'_>) -> bool {
        let mut changes = self.registry.0.lock().unwrap();
        changes.reader.get_or_insert_with(|| task.waker().clone());
        !changes.sockets.is_empty()
    }

    pub fn read_events(&self, mut visit: impl FnMut(&Event)) {
        let sockets = mem::take(&mut self.registry.0.lock().unwrap().sockets);
        sockets.into_iter().for_each(|(fd, token)| visit(&Event(token, network::readiness(fd))));
    }
}

pub struct Event(Token, Readiness);

impl Event {
    pub fn token(&self) -> Token {
        self.0
    }

    pub fn is_readable(&self) -> bool {
        self.1.is_readable
    }

    pub fn is_writable(&self) -> bool {
        self.1.is_writable
    }

    pub fn is_read_closed(&self) -> bool {
        self.1.at_end || self.1.is_reset
    }

    pub fn is_write_closed(&self) -> bool {
        self.1.is_reset
    }

    pub fn is_error(&self) -> bool {
        self.1.is_reset
    }
}
