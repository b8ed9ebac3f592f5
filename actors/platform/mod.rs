//! What the actors are built on. Nothing here knows of any one actor's code.

pub mod event_loop;
pub mod fs;
pub mod mailbox;
pub mod net;
pub mod on_wake;
pub mod process;
pub mod runtime;
pub mod stats;
pub mod storage;
pub mod timers;
