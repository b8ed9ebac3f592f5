//! What the process uses of the machine. A figure that a platform does not offer is `None`.
#![allow(unsafe_code)]

use std::time::Duration;

use rustix::process::{Resource, getrlimit};

pub struct CpuTime {
    pub user: Duration,
    pub system: Duration,
}

fn cpu_time(who: libc::c_int) -> CpuTime {
    // SAFETY: `rusage` is plain integers, so zeros are valid, and the call only writes to it.
    let usage = unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        libc::getrusage(who, &mut usage);
        usage
    };
    let duration =
        |time: libc::timeval| Duration::new(time.tv_sec as u64, time.tv_usec as u32 * 1000);
    CpuTime { user: duration(usage.ru_utime), system: duration(usage.ru_stime) }
}

pub fn process_cpu() -> CpuTime {
    cpu_time(libc::RUSAGE_SELF)
}

pub fn children_cpu() -> CpuTime {
    cpu_time(libc::RUSAGE_CHILDREN)
}

#[cfg(target_os = "linux")]
mod platform {
    pub fn thread_cpu() -> Option<super::CpuTime> {
        Some(super::cpu_time(libc::RUSAGE_THREAD))
    }

    /// All of them, and those that are not a file's.
    pub fn resident_bytes() -> Option<(u64, u64)> {
        let figures = std::fs::read_to_string("/proc/self/statm").ok()?;
        let bytes = |column| {
            Some(
                figures.split(' ').nth(column)?.parse::<u64>().ok()?
                    * rustix::param::page_size() as u64,
            )
        };
        Some((bytes(1)?, bytes(1)?.saturating_sub(bytes(2)?)))
    }

    /// The lowest limit on the process's control group and those above it, in either version.
    pub fn cgroup_limit() -> Option<u64> {
        let groups = std::fs::read_to_string("/proc/self/cgroup").ok()?;
        let limits = groups.lines().filter_map(|line| {
            let (controllers, path) = line.split_once(':')?.1.split_once(':')?;
            let (root, file) = match controllers {
                "" => ("/sys/fs/cgroup", "memory.max"),
                _ if controllers.split(',').any(|name| name == "memory") => {
                    ("/sys/fs/cgroup/memory", "memory.limit_in_bytes")
                }
                _ => return None,
            };
            let read = |group: &std::path::Path| {
                std::fs::read_to_string(format!("{root}{}/{file}", group.display()))
                    .ok()?
                    .trim()
                    .parse()
                    .ok()
            };
            std::path::Path::new(path).ancestors().filter_map(read).min()
        });
        limits.min()
    }
}

#[cfg(not(target_os = "linux"))]
mod platform {
    pub fn thread_cpu() -> Option<super::CpuTime> {
        None
    }

    pub fn resident_bytes() -> Option<(u64, u64)> {
        None
    }

    pub fn cgroup_limit() -> Option<u64> {
        None
    }
}

pub use platform::{resident_bytes, thread_cpu};

pub fn system_bytes() -> Option<u64> {
    // SAFETY: the call takes no pointers.
    let pages = unsafe { libc::sysconf(libc::_SC_PHYS_PAGES) };
    Some(u64::try_from(pages).ok()? * rustix::param::page_size() as u64)
}

/// What `ulimit -v` and `ulimit -d` leave for the heap. They also count the program, the threads'
/// stacks, and what the allocator has mapped and not used yet.
fn resource_limit() -> Option<u64> {
    const NOT_HEAP: u64 = 128 << 20;
    let limits = [Resource::As, Resource::Data].map(|resource| getrlimit(resource).current);
    limits.into_iter().flatten().min().map(|limit| limit - NOT_HEAP.min(limit / 2))
}

/// A limit on memory that is below the machine's: a container's, or one that `ulimit` has set.
pub fn memory_cap() -> Option<u64> {
    let cap = platform::cgroup_limit().into_iter().chain(resource_limit()).min();
    cap.filter(|cap| system_bytes().is_none_or(|machine| *cap < machine))
}

/// glibc's allocator, which only C libraries use here, maps 64 MB for each thread. That would
/// take most of what `ulimit -v` allows.
pub fn spare_address_space() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    if getrlimit(Resource::As).current.is_some() {
        // SAFETY: the call takes no pointers.
        unsafe { libc::mallopt(libc::M_ARENA_MAX, 1) };
    }
}
