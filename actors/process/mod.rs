//! The process and the system under it.

pub mod allocator;
pub mod clock;
pub mod logging;
pub mod open_files;
pub mod readiness;
pub mod usage;
