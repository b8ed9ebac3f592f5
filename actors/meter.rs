//! One actor's figures, which any thread can read without asking it.

use std::fmt::{self, Display};
use std::sync::Mutex;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crate::process::clock;

/// Reading a thread's CPU time is a system call, so an actor does it at most this often.
const CPU_SAMPLE_NANOS: u64 = 10_000_000;

#[derive(Default)]
pub struct Counter(AtomicU64);

impl Counter {
    pub fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }

    pub fn set(&self, value: u64) {
        self.0.store(value, Relaxed);
    }

    /// Returns the new value.
    pub fn add(&self, amount: u64) -> u64 {
        self.0.fetch_add(amount, Relaxed) + amount
    }

    pub fn sub(&self, amount: u64) {
        self.0.fetch_sub(amount, Relaxed);
    }

    /// Replaces one part of the total by another, and returns the total.
    pub fn shift(&self, old: usize, new: usize) -> usize {
        let change = (new as u64).wrapping_sub(old as u64);
        self.0.fetch_add(change, Relaxed).wrapping_add(change) as usize
    }

    pub fn raise_to(&self, value: u64) {
        if value > self.get() {
            self.0.fetch_max(value, Relaxed);
        }
    }
}

/// The most that has been seen in the last few seconds. Cron rolls it once a second.
#[derive(Default)]
pub struct RecentPeak([Counter; 4]);

impl RecentPeak {
    #[inline]
    pub fn note(&self, value: usize) {
        self.0[0].raise_to(value as u64);
    }

    pub fn get(&self) -> u64 {
        self.0.iter().map(Counter::get).max().unwrap_or(0)
    }

    pub fn roll(&self) {
        self.0.iter().fold(0, |newer, second| second.0.swap(newer, Relaxed));
    }
}

impl Display for Counter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.get().fmt(f)
    }
}

#[derive(Clone, Copy, Default)]
struct Totals {
    nanos: u64,
    messages: u64,
    delay_nanos: u64,
    busy_nanos: u64,
    batches: u64,
    batched: u64,
}

#[derive(Default)]
pub struct Meter {
    messages: Counter,
    depth: Counter,
    peak_depth: Counter,
    pub delay_nanos: Counter,
    pub busy_nanos: Counter,
    pub cpu_nanos: Counter,
    cpu_sampled_at: Counter,
    batches: Counter,
    batched: Counter,
    pub pauses: Counter,
    /// For an IO worker: its clients, and its calls to read and write.
    pub clients: Counter,
    pub reads: Counter,
    pub writes: Counter,
    /// The totals at the last two rolls. Rates run from the earlier one to now.
    window: Mutex<[Totals; 2]>,
}

impl Meter {
    pub fn new() -> Self {
        Self {
            window: Mutex::new([Totals { nanos: clock::nanos(), ..Totals::default() }; 2]),
            ..Self::default()
        }
    }

    pub fn posted(&self) {
        self.peak_depth.raise_to(self.depth.add(1));
    }

    /// Returns the time.
    pub fn received(&self, sent_at: u64) -> u64 {
        let now = clock::nanos();
        self.depth.sub(1);
        self.messages.add(1);
        self.delay_nanos.add(now.saturating_sub(sent_at));
        now
    }

    pub fn worked_since(&self, started: u64) {
        let now = clock::nanos();
        self.busy_nanos.add(now.saturating_sub(started));
        if now.saturating_sub(self.cpu_sampled_at.get()) > CPU_SAMPLE_NANOS {
            self.cpu_sampled_at.set(now);
            self.cpu_nanos.set(clock::thread_cpu_nanos());
        }
    }

    pub fn count_batch(&self, size: usize) {
        if size > 0 {
            self.batches.add(1);
            self.batched.add(size as u64);
        }
    }

    pub fn depth(&self) -> u64 {
        self.depth.get()
    }

    pub fn messages(&self) -> u64 {
        self.messages.get()
    }

    fn totals(&self) -> Totals {
        Totals {
            nanos: clock::nanos(),
            messages: self.messages.get(),
            delay_nanos: self.delay_nanos.get(),
            busy_nanos: self.busy_nanos.get(),
            batches: self.batches.get(),
            batched: self.batched.get(),
        }
    }

    fn window(&self) -> std::sync::MutexGuard<'_, [Totals; 2]> {
        self.window.lock().expect("a panic ends the process")
    }

    /// Moves the window on. Cron does it once a second.
    pub fn roll(&self) {
        let mut window = self.window();
        *window = [window[1], self.totals()];
    }

    pub fn reset(&self) {
        let mut window = self.window();
        let counters = [
            &self.messages,
            &self.peak_depth,
            &self.delay_nanos,
            &self.busy_nanos,
            &self.batches,
            &self.batched,
        ];
        counters
            .into_iter()
            .chain([&self.pauses, &self.reads, &self.writes])
            .for_each(|counter| counter.set(0));
        *window = [self.totals(); 2];
    }
}

/// The fields that every actor's line of INFO THREADS has.
impl Display for Meter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (then, now) = (self.window()[0], self.totals());
        let ratio = |top: fn(&Totals) -> u64, bottom: fn(&Totals) -> u64| {
            top(&now).saturating_sub(top(&then)) as f64
                / bottom(&now).saturating_sub(bottom(&then)).max(1) as f64
        };
        write!(
            f,
            "messages={},mailbox={},mailbox_peak={}",
            self.messages, self.depth, self.peak_depth
        )?;
        write!(f, ",queue_usec={:.1}", ratio(|at| at.delay_nanos, |at| at.messages) / 1000.0)?;
        // Work is counted when it ends, so a long step can reach back past the window's start.
        write!(f, ",busy_pct={:.1}", ratio(|at| at.busy_nanos, |at| at.nanos).min(1.0) * 100.0)?;
        write!(f, ",busy_usec={},cpu_usec={}", now.busy_nanos / 1000, self.cpu_nanos.get() / 1000)?;
        write!(
            f,
            ",mean_batch={:.1},pauses={}",
            ratio(|at| at.batched, |at| at.batches),
            self.pauses
        )
    }
}
