//! Threads, tasks, timers and randomness, on the world's scheduler and clock.

use std::io;
use std::marker::PhantomData;
use std::ops::Add;
use std::pin::pin;
use std::time::Duration;

use futures::FutureExt;
use futures::future::{AbortHandle, Either, abortable, select};

use crate::world::clock::{self, Sleep};
use crate::world::scheduler::{self, Exit, ThreadId};
pub use crate::world::scheduler::{block_on, yield_now};

pub struct Thread(ThreadId);

pub fn thread(_name: &str) -> io::Result<Thread> {
    Ok(Thread(scheduler::new_thread(scheduler::current_process())))
}

impl Thread {
    pub fn spawn_fn(&self, function: impl FnOnce() + Send + 'static) {
        scheduler::spawn_on(self.0, async { function() });
    }
}

pub struct JoinHandle<T>(AbortHandle, PhantomData<T>);

impl<T> JoinHandle<T> {
    pub fn abort(&self) {
        self.0.abort();
    }
}

pub fn spawn<T: 'static>(future: impl Future<Output = T> + 'static) -> JoinHandle<T> {
    let (future, handle) = abortable(future);
    scheduler::spawn(future.map(drop));
    JoinHandle(handle, PhantomData)
}

pub fn sleep(duration: Duration) -> Sleep {
    clock::sleep(duration.as_nanos().try_into().unwrap_or(u64::MAX))
}

pub fn sleep_thread(duration: Duration) {
    block_on(sleep(duration));
}

pub fn yield_thread() {
    block_on(yield_now());
}

#[derive(Debug, PartialEq)]
pub struct Elapsed;

impl From<Elapsed> for io::Error {
    fn from(_: Elapsed) -> Self {
        io::ErrorKind::TimedOut.into()
    }
}

pub fn timeout<T>(
    limit: Duration,
    future: impl Future<Output = T>,
) -> impl Future<Output = Result<T, Elapsed>> {
    let timer = sleep(limit);
    async {
        match select(pin!(future), timer).await {
            Either::Left((output, _)) => Ok(output),
            Either::Right(_) => Err(Elapsed),
        }
    }
}

pub fn timeout_at<T>(
    deadline: Instant,
    future: impl Future<Output = T>,
) -> impl Future<Output = Result<T, Elapsed>> {
    timeout(deadline.0.saturating_sub(Instant::now().0), future)
}

#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub struct Instant(Duration);

impl Instant {
    pub fn now() -> Self {
        Self(Duration::from_nanos(clock::after_work()))
    }

    pub fn elapsed(&self) -> Duration {
        Self::now().0.saturating_sub(self.0)
    }
}

impl Add<Duration> for Instant {
    type Output = Self;

    fn add(self, duration: Duration) -> Self {
        Self(self.0 + duration)
    }
}

pub fn random_u64() -> io::Result<u64> {
    Ok(scheduler::random())
}

pub fn fill_random(bytes: &mut [u8]) -> io::Result<()> {
    bytes.fill_with(|| scheduler::random() as u8);
    Ok(())
}

pub fn process_id() -> u32 {
    scheduler::current_process() as u32
}

pub fn stop(status: i32) {
    scheduler::end(scheduler::current_process(), Exit::Status(status));
}
