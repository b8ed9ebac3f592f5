//! The engine's figures, copied out for the `/metrics` and `/ready` pages.

use crate::commands::{Command, InfoSource, all, info_text};
use crate::engine::Engine;
use crate::sentinel::GroupHealth;

pub struct CommandMetrics {
    pub name: &'static str,
    pub calls: u64,
    pub nanos: u64,
    pub rejected: u64,
    pub failed: u64,
    /// Bounds in nanoseconds, each with the calls that took less.
    pub latencies: Vec<(u64, u64)>,
}

#[derive(Default)]
pub struct EngineMetrics {
    /// The text of INFO.
    pub info: String,
    pub commands: Vec<CommandMetrics>,
    /// The masters that a Sentinel watches.
    pub masters: Vec<GroupHealth>,
    /// Why clients should not be sent here now.
    pub unready: Option<&'static str>,
}

impl Engine {
    pub fn metrics(&mut self) -> EngineMetrics {
        self.sync_clock();
        let used = all().iter().flat_map(Command::with_subcommands).filter_map(|command| {
            let stats = self
                .state
                .stats
                .commands
                .get(command.id)
                .filter(|stats| stats.calls + stats.rejected > 0)?;
            Some(CommandMetrics {
                name: command.name,
                calls: stats.calls,
                nanos: stats.nanos,
                rejected: stats.rejected,
                failed: stats.failed,
                latencies: stats.doublings(),
            })
        });
        let reasons = [
            (self.is_shutting_down(), "it is shutting down"),
            (self.state.persistence.loading().is_some(), "it is loading its data"),
            (
                self.state.replication.master().is_some_and(|master| !master.is_up()),
                "it is a replica whose link is down",
            ),
            (self.has_busy_script(), "it is busy with a script"),
        ];
        EngineMetrics {
            info: info_text(&InfoSource::new(&self.state, &self.keyspace), |title, is_default| {
                is_default || title == "Search"
            }),
            commands: used.collect(),
            masters: self.state.sentinel.iter().flat_map(|node| node.sentinel.health()).collect(),
            unready: reasons.into_iter().find_map(|(holds, reason)| holds.then_some(reason)),
        }
    }
}
