//! Which CPUs a thread may run on. A new thread inherits that from the one that starts it.

#[cfg(target_os = "linux")]
use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};

/// An empty list changes nothing.
pub fn pin(cpus: &[usize]) {
    if !cpus.is_empty()
        && let Err(error) = try_pin(cpus)
    {
        log::warn!("The CPU list {cpus:?} has no effect: {error}");
    }
}

#[cfg(target_os = "linux")]
fn try_pin(cpus: &[usize]) -> std::io::Result<()> {
    let mut set = CpuSet::new();
    cpus.iter().filter(|cpu| **cpu < CpuSet::MAX_CPU).for_each(|cpu| set.set(*cpu));
    Ok(sched_setaffinity(None, &set)?)
}

#[cfg(target_os = "linux")]
pub fn current() -> Vec<usize> {
    sched_getaffinity(None)
        .map(|set| (0..CpuSet::MAX_CPU).filter(|cpu| set.is_set(*cpu)).collect())
        .unwrap_or_default()
}

#[cfg(not(target_os = "linux"))]
fn try_pin(_: &[usize]) -> std::io::Result<()> {
    Err(std::io::Error::other("only Linux can pin threads"))
}

#[cfg(not(target_os = "linux"))]
pub fn current() -> Vec<usize> {
    Vec::new()
}
