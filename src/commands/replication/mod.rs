//! Replication.

pub mod info;
pub mod role;
pub mod sync;
