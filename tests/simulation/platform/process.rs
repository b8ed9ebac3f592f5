//! A simulated process: the world's clock and count of memory, and nothing else to tune or report.

#[path = "../../../actors/platform/process/file_modes.rs"]
pub mod file_modes;

pub mod clock {
    pub use crate::world::clock::after_work as nanos;
    use crate::world::clock::{EPOCH_MICROS, now};

    pub fn thread_cpu_nanos() -> u64 {
        0
    }

    pub fn unix_micros() -> i64 {
        EPOCH_MICROS + now() as i64 / 1000
    }

    pub struct Stopwatch(u64);

    impl Stopwatch {
        pub fn start() -> Self {
            Self(nanos())
        }

        pub fn nanos(&self) -> u64 {
            nanos() - self.0
        }
    }
}

pub mod allocator {
    pub use used as note_peak;

    use crate::world::{heap, scheduler};

    pub fn used() -> u64 {
        heap::used_by(scheduler::current_process()) as u64
    }

    pub fn peak_time() -> u64 {
        0
    }

    pub fn report() -> String {
        String::new()
    }

    pub fn with_scratch(work: impl FnOnce()) {
        work()
    }

    pub fn publish() {}
    pub fn collect() {}
    pub fn purge() {}
}

pub mod usage {
    use std::time::Duration;

    pub use process_cpu as children_cpu;

    #[derive(Default)]
    pub struct CpuTime {
        pub user: Duration,
        pub system: Duration,
    }

    pub fn process_cpu() -> CpuTime {
        CpuTime::default()
    }

    pub fn thread_cpu() -> Option<CpuTime> {
        None
    }

    pub fn resident_bytes() -> Option<(u64, u64)> {
        None
    }

    pub fn system_bytes() -> Option<u64> {
        Some(1 << 30)
    }

    pub fn memory_cap() -> Option<u64> {
        None
    }
}

pub mod affinity {
    pub fn io_thread_count(settings: &troupe_engine::settings::Settings) -> usize {
        settings.io_threads.resolve(1)
    }

    pub fn current() -> Vec<usize> {
        Vec::new()
    }

    pub fn pin(_cpus: &[usize]) {}
}

pub mod huge_pages {
    pub fn is_pass_due() -> bool {
        false
    }

    pub fn before_purge() {}
    pub fn collapse_full_ranges(_must_wait: impl Fn() -> bool) {}
}

pub mod logging {
    use troupe_engine::settings::Settings;

    pub fn start(_: &Settings) -> std::io::Result<()> {
        Ok(())
    }

    pub fn is_replica() -> bool {
        false
    }

    pub fn configure(_: &Settings) {}
    pub fn set_role(_is_replica: bool) {}
}

pub mod oom_score {
    use troupe_engine::settings::Settings;

    pub fn apply(_: &Settings, _is_replica: bool) -> std::io::Result<()> {
        Ok(())
    }

    pub fn apply_or_warn(_: &Settings, _is_replica: bool) {}
}

pub mod open_files {
    pub fn make_room(clients: usize, _io_threads: usize) -> usize {
        clients
    }
}

pub mod priority {
    pub fn lower(_niceness: i32) {}
}

pub mod supervisor {
    use troupe_engine::settings::Supervision;

    pub fn current() -> Supervision {
        Supervision::No
    }

    pub fn stopping() {}
}

pub mod title {
    pub fn replace_args(_shown: &[Vec<u8>]) {}
}
