//! The engine has no sockets, threads or clocks. It reaches them through [`Host`].

use std::fmt::{Display, Write};
use std::path::Path;
use std::time::Duration;

use super::{MigrateJob, MigrateResult};
use crate::clients::ClientId;
use crate::settings::Settings;
use crate::users::UserLine;

/// What the engine needs from the process around it.
pub trait Host {
    fn unix_micros(&self) -> i64;

    /// Nanoseconds on a clock that never goes back. It is read once per command.
    fn nanos(&self) -> u64;

    /// Adds the fields of an INFO section that only the process knows.
    fn info(&self, section: &str, info: &mut Info);

    fn reset_stats(&mut self);

    /// Counts a client that the engine has closed for its output.
    fn count_slow_reader(&self);

    /// The bytes of the machine, or the cap on the process's memory if that is less.
    fn memory_available(&self) -> usize;

    /// Whether the process is ended for taking more than that.
    fn is_memory_capped(&self) -> bool;

    /// The state of a client's socket, or `None` if its IO worker has seen it close. The engine
    /// hears of a close a moment later.
    fn link(&self, client: ClientId) -> Option<LinkReport>;

    /// The largest clients with their bytes: as many as must go for the rest to fit in `limit`.
    fn clients_beyond(&self, limit: usize) -> Vec<(usize, ClientId)>;

    /// Puts changed settings into effect, or refuses them and changes nothing. It may correct them,
    /// as when a path becomes absolute. For ports, threads and TLS, the other actors are paused.
    /// Naming a TLS setting reads the certificates again, even if its value stays.
    fn apply_settings(
        &mut self,
        old: &Settings,
        new: &mut Settings,
        named: &[&'static str],
    ) -> Result<(), Refusal>;

    /// Writes the settings back to the file that they came from. `users` describes every user.
    fn rewrite_settings(&mut self, settings: &Settings, users: &[UserLine]) -> Result<(), String>;

    fn read_file(&self, path: &Path) -> Result<Vec<u8>, String>;

    /// Whether a Sentinel could run the file as a script.
    fn is_executable(&self, _path: &[u8]) -> bool {
        false
    }

    /// Replaces a file in one step.
    fn replace_file(&self, path: &Path, text: Vec<u8>) -> Result<(), String>;

    /// Randomness that nobody can predict.
    fn fill_with_secret(&self, bytes: &mut [u8]) -> Result<(), String>;

    /// The bytes allocated. It is read before each command while there is a limit.
    fn used_memory(&self) -> usize;

    /// The part of that which the IO workers hold for replicas. It is read as often.
    fn replica_memory(&self) -> usize;

    fn process_memory(&self) -> ProcessMemory;

    /// Has memory that is free given back to the system.
    fn release_memory(&self);

    /// The allocator's own report.
    fn describe_allocator(&self) -> String;

    /// The user and system time of the executor's thread, and the bytes that have crossed the network.
    fn effort(&self) -> ([Duration; 2], u64);

    fn sleep(&self, duration: Duration);

    /// Sends keys and waits for the answer. It is for MIGRATE in a transaction or script, which
    /// nothing may interrupt.
    fn migrate_and_wait(&self, job: MigrateJob) -> MigrateResult;

    /// The bytes that a link of the cluster bus has yet to send.
    fn bus_backlog(&self, link: crate::cluster::LinkId) -> u64;
}

/// The figures that only the process knows, in bytes.
#[derive(Clone, Copy, Default)]
pub struct ProcessMemory {
    pub peak: usize,
    /// When that was, in Unix seconds.
    pub peak_time: u64,
    pub at_start: usize,
    pub resident: Option<usize>,
    /// The part of that which is not the program's own files.
    pub resident_heap: Option<usize>,
    pub clients: usize,
}

/// Why a change of settings cannot take effect.
pub struct Refusal {
    pub setting: &'static str,
    pub reason: String,
}

/// An IO worker's figures for one client.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LinkReport {
    pub input_len: usize,
    pub input_free: usize,
    pub output_len: usize,
    pub output_chunks: usize,
}

impl LinkReport {
    pub fn bytes(&self) -> usize {
        self.input_len + self.input_free + self.output_len
    }
}

/// The text of INFO.
#[derive(Default)]
pub struct Info(pub String);

impl Info {
    /// Line breaks become spaces, so that no path or name can forge a field.
    pub fn field(&mut self, name: impl Display, value: impl Display) -> &mut Self {
        let line = format!("{name}:{value}").replace(['\r', '\n'], " ");
        write!(self.0, "{line}\r\n").expect("a String accepts any text");
        self
    }

    /// A size in bytes, followed by its `_human` twin.
    pub fn bytes(&mut self, name: &str, bytes: u64) -> &mut Self {
        let power = (bytes.max(1).ilog2() / 10).min(5);
        let human = match power {
            0 => format!("{bytes}B"),
            _ => format!(
                "{:.2}{}",
                bytes as f64 / 1024f64.powi(power as i32),
                char::from(b"BKMGTP"[power as usize])
            ),
        };
        self.field(name, bytes).field(format_args!("{name}_human"), human)
    }
}

/// Returns a check that turns false after `budget`. It reads the clock only now and then.
pub fn time_limit(host: &dyn Host, budget: Duration) -> impl FnMut() -> bool {
    const CHECK_EVERY: u32 = 32;
    let (end, mut calls) = (host.nanos() + budget.as_nanos() as u64, 0u32);
    move || {
        calls += 1;
        !calls.is_multiple_of(CHECK_EVERY) || host.nanos() < end
    }
}
