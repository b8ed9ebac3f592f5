//! The process and the system under it.

pub mod affinity;
pub mod allocator;
pub mod clock;
pub mod crash_signals;
pub mod daemon;
pub mod file_modes;
pub mod huge_pages;
mod log_line;
pub mod logging;
pub mod oom_score;
pub mod open_files;
pub mod pid_file;
pub mod priority;

pub mod supervisor;
mod syslog;
pub mod title;
pub mod usage;
