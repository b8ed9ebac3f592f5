//! Every setting, declared once. The table drives the file, the flags, the environment, CONFIG,
//! `--help` and the reference.

mod cluster;
mod compatibility;
mod directive;
mod encoding_limits;
mod events;
mod kinds;
mod layers;
mod memory;
mod modules;
mod output_limits;
mod parameter;
mod peer_defaults;
mod probabilistic;
mod process;
mod replication;
mod saving;
mod search;
pub mod sources;
mod table;
mod time_series;
mod unsupported;

pub use cluster::{Endpoint, SlotMetrics, is_hostname, is_human_name};
pub use compatibility::{CompatibilityTarget, Release};
use directive::respell;
pub use directive::{Directive, Problem, may_be_password};
pub use events::EventClasses;
pub use kinds::{
    Amount, CertificateField, Choice, ClientAuth, CpuList, DefaultChannels, IoThreads, LogLevel,
    Permission, Supervision, SyslogFacility, parse_memory,
};
pub use layers::{Loaded, load, preview};
pub use memory::EvictionPolicy;
pub use modules::{MODULES, Module};
pub use output_limits::{ClientClass, OutputLimit, OutputLimits};
pub use parameter::Parameter;
pub use process::{LogFormat, OomScoreMode, TimestampFormat};
pub use replication::{Address, DisklessLoad, OnPropagationError};
pub use saving::{FsyncPolicy, Preload, SaveRule, ShutdownOptions};
pub use search::{OLD_SEARCH_NAMES, OnOutOfMemory, OnTimeout, Scorer};
pub use table::{SETTINGS, SearchSettings, Settings};
pub use time_series::ChunkEncoding;
pub use unsupported::{UNSUPPORTED_GROUPS, Unsupported, no_effect};

/// `user` and `rename-command` are not settings: each line declares one more user or rename, and
/// CONFIG GET and SET do not know them.
pub const USER: &str = "user";
pub const RENAME_COMMAND: &str = "rename-command";
/// Nor is `sentinel`, whose lines only a Sentinel reads.
pub const SENTINEL: &str = "sentinel";

/// When a setting may change.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mutability {
    Live,
    /// CONFIG SET may change it if `enable-protected-configs` allows that.
    Protected,
    StartupOnly,
}

/// One row of the table of settings.
pub struct Setting {
    /// The name, then its aliases.
    pub names: &'static [&'static str],
    pub default: &'static str,
    pub help: &'static str,
    pub mutability: Mutability,
    /// Whether the value is a list of words, which a file writes without quotes around them all.
    pub is_list: bool,
    /// Whether repeated lines are joined into one value. Otherwise the last one wins.
    pub accumulates: bool,
    /// Parses a value and stores it, or says what is wrong with it and changes nothing.
    pub set: fn(&mut Settings, &[u8]) -> Result<(), String>,
    /// Prints the value in a form that `set` reads back.
    pub get: fn(&Settings) -> Vec<u8>,
}

impl Setting {
    pub fn find(name: &[u8]) -> Option<&'static Self> {
        SETTINGS.iter().find(|setting| {
            setting.names.iter().any(|known| known.as_bytes().eq_ignore_ascii_case(name))
        })
    }

    /// Whether its value must stay out of logs, error messages and the process list.
    pub fn is_secret(&self) -> bool {
        matches!(self.name(), "requirepass" | "masterauth" | "masteruser")
            || self.name().ends_with("-pass")
    }

    pub fn name(&self) -> &'static str {
        self.names[0]
    }
}

impl Settings {
    pub fn defaults() -> Self {
        let mut settings = Self::blank();
        for setting in SETTINGS {
            (setting.set)(&mut settings, setting.default.as_bytes()).expect("defaults are valid");
        }
        settings
    }

    /// Checks the rules that span several settings. The error has the name of one of them.
    pub fn check_combination(&self) -> Result<(), (&'static str, &'static str)> {
        if self.dump_name.is_empty() && !self.save_rules.is_empty() {
            Err(("dbfilename", "it can be empty only while there are no save rules"))
        } else if self.aof_folder.trim_start_matches("temp-") == self.backup_folder {
            Err(("backupdirname", "it must differ from appenddirname"))
        } else if self.cuckoo_capacity < 2 * u64::from(self.cuckoo_bucket_size) {
            Err(("cf-initial-size", "it must be at least twice cf-bucket-size"))
        } else if self.cluster_enabled && self.bus_needs_tls && !self.tls_cluster {
            Err((
                "cluster-bus-port-protected-mode",
                "it needs tls-cluster, without which anyone who reaches the bus can join the cluster",
            ))
        } else {
            Ok(())
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_setting_reads_back_what_it_prints() {
        let mut settings = Settings::defaults();
        for setting in SETTINGS {
            let printed = (setting.get)(&settings);
            assert_eq!((setting.set)(&mut settings, &printed), Ok(()), "{}", setting.name());
            assert_eq!((setting.get)(&settings), printed, "{}", setting.name());
        }
    }
}
