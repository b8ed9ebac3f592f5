pub mod admin;
pub mod command;
pub mod config;
pub mod databases;
pub mod debug;
pub mod info;
mod info_persistence;
pub mod memory;
pub mod saving;
