//! Commands about the server as a whole: its settings, statistics, databases and files.

pub mod admin;
pub mod backup;
pub mod command;
pub mod command_log;
pub mod config;
pub mod databases;
pub mod debug;
mod digest;
pub mod hot_keys;
pub mod info;
mod info_memory;
mod info_persistence;
mod info_stats;
pub mod latency;
pub mod memory;
pub mod modules;
pub mod saving;
