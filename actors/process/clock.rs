use std::time::{SystemTime, UNIX_EPOCH};

use rustix::time::{ClockId, clock_gettime};

#[inline]
fn read(clock: ClockId) -> u64 {
    let time = clock_gettime(clock);
    time.tv_sec as u64 * 1_000_000_000 + time.tv_nsec as u64
}

/// Nanoseconds on a clock that all threads share and that never goes back.
#[inline]
pub fn nanos() -> u64 {
    read(ClockId::Monotonic)
}

pub fn thread_cpu_nanos() -> u64 {
    read(ClockId::ThreadCPUTime)
}

pub fn unix_micros() -> i64 {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_micros() as i64)
}
