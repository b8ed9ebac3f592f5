//! Simulated time, in nanoseconds from the start. It jumps to the next timer when nothing can run.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::pin::Pin;
use std::task::{Context, Poll};

use fastrand::Rng;

use super::{heap, pick, with};

pub const MICRO: u64 = 1000;
pub const MILLI: u64 = 1000 * MICRO;
pub const SECOND: u64 = 1000 * MILLI;
/// The Unix time at the start.
pub const EPOCH_MICROS: i64 = 1_800_000_000_000_000;

/// When a timer is due, and a number that orders those of one instant.
type TimerId = (u64, u64);

#[derive(Default)]
struct Timers {
    due: BTreeMap<TimerId, Box<dyn FnOnce()>>,
    made: u64,
}

thread_local! {
    static NOW: Cell<u64> = const { Cell::new(0) };
    static COST_OF_WORK: Cell<u64> = const { Cell::new(0) };
    static TIMERS: RefCell<Timers> = RefCell::default();
}

pub fn start(mut rng: Rng) {
    COST_OF_WORK.set(pick(&mut rng, &[100, MICRO, 10 * MICRO]));
}

pub fn now() -> u64 {
    NOW.get()
}

/// Lets a little time pass, so that work which is done in timed steps takes several.
pub fn after_work() -> u64 {
    let now = NOW.get() + COST_OF_WORK.get();
    NOW.set(now);
    now
}

pub fn at(time: u64, action: impl FnOnce() + 'static) -> TimerId {
    with(&TIMERS, |timers| {
        timers.made += 1;
        timers.due.insert((time, timers.made), Box::new(action));
        (time, timers.made)
    })
}

/// Fires the first timer if it is due or, with `may_wait`, once it is. Returns whether it has.
pub(super) fn fire_next(may_wait: bool) -> bool {
    let next = TIMERS.with_borrow_mut(|timers| {
        let first = timers.due.first_entry().filter(|it| may_wait || it.key().0 <= now())?;
        Some(first.remove_entry())
    });
    let Some(((time, _), action)) = next else { return false };
    NOW.set(now().max(time));
    heap::uncounted(action);
    true
}

/// A future that ends at a time. It must stay with the task that first polls it.
pub struct Sleep {
    until: u64,
    timer: Option<TimerId>,
}

pub fn sleep(nanos: u64) -> Sleep {
    Sleep { until: now().saturating_add(nanos), timer: None }
}

impl Future for Sleep {
    type Output = ();

    fn poll(mut self: Pin<&mut Self>, task: &mut Context<'_>) -> Poll<()> {
        if now() >= self.until {
            return Poll::Ready(());
        }
        if self.timer.is_none() {
            let waker = task.waker().clone();
            self.timer = Some(at(self.until, || waker.wake()));
        }
        Poll::Pending
    }
}

impl Drop for Sleep {
    fn drop(&mut self) {
        if let Some(timer) = self.timer {
            TIMERS.with_borrow_mut(|timers| timers.due.remove(&timer));
        }
    }
}
