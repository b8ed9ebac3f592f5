//! What the process uses of the machine. A figure that a platform does not offer is `None`.
#![allow(unsafe_code)]

use std::time::Duration;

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

#[cfg(target_os = "linux")]
mod platform {
    pub fn thread_cpu() -> Option<super::CpuTime> {
        Some(super::cpu_time(libc::RUSAGE_THREAD))
    }

    pub fn resident_bytes() -> Option<u64> {
        let pages: u64 =
            std::fs::read_to_string("/proc/self/statm").ok()?.split(' ').nth(1)?.parse().ok()?;
        Some(pages * rustix::param::page_size() as u64)
    }
}

#[cfg(not(target_os = "linux"))]
mod platform {
    pub fn thread_cpu() -> Option<super::CpuTime> {
        None
    }

    pub fn resident_bytes() -> Option<u64> {
        None
    }
}

pub use platform::{resident_bytes, thread_cpu};

pub fn system_bytes() -> Option<u64> {
    // SAFETY: the call takes no pointers.
    let pages = unsafe { libc::sysconf(libc::_SC_PHYS_PAGES) };
    Some(u64::try_from(pages).ok()? * rustix::param::page_size() as u64)
}
