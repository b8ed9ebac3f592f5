//! What the actors are built on, in place of actors/platform. The parts that touch the system are
//! simulated, under the same names. The rest are the real ones.

pub mod event_loop;
pub mod fs;
pub mod net;
pub mod process;
pub mod runtime;

#[path = "../../../actors/platform/mailbox.rs"]
pub mod mailbox;
#[path = "../../../actors/platform/on_wake.rs"]
pub mod on_wake;
#[path = "../../../actors/platform/stats/mod.rs"]
pub mod stats;
#[path = "../../../actors/platform/storage/mod.rs"]
pub mod storage;
#[path = "../../../actors/platform/timers.rs"]
pub mod timers;
