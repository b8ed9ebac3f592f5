use std::collections::BTreeMap;

use crate::resp::Error;

/// Scripts can make up error codes, so only this many are told apart.
const MAX_ERROR_CODES: usize = 128;
const RATE_SAMPLES: usize = 16;

#[derive(Clone, Copy, Default)]
pub struct CommandStats {
    pub calls: u64,
    pub nanos: u64,
    pub rejected: u64,
    pub failed: u64,
}

#[derive(Default)]
pub struct Stats {
    pub commands_processed: u64,
    pub error_replies: u64,
    pub expire_nanos: u64,
    pub expire_steps_cut_short: u64,
    /// By the commands' ids.
    pub commands: Vec<CommandStats>,
    pub errors: BTreeMap<String, u64>,
    /// `(nanos, commands_processed)` at the latest ticks, oldest first.
    samples: Vec<(u64, u64)>,
}

impl Stats {
    #[inline]
    pub fn command(&mut self, id: usize) -> &mut CommandStats {
        if id >= self.commands.len() {
            self.commands.resize(id + 1, CommandStats::default());
        }
        &mut self.commands[id]
    }

    pub fn count_error(&mut self, error: &Error) {
        self.error_replies += 1;
        if let Some(count) = self.errors.get_mut(error.code()) {
            *count += 1;
        } else if self.errors.len() < MAX_ERROR_CODES {
            self.errors.insert(error.code().to_owned(), 1);
        }
    }

    pub fn sample_rate(&mut self, nanos: u64) {
        const INTERVAL: u64 = 95_000_000;
        if self.samples.last().is_none_or(|(sampled, _)| nanos - sampled >= INTERVAL) {
            self.samples.drain(..self.samples.len().saturating_sub(RATE_SAMPLES));
            self.samples.push((nanos, self.commands_processed));
        }
    }

    pub fn commands_per_second(&self) -> u64 {
        let [(since, before), .., (until, after)] = self.samples[..] else { return 0 };
        ((after - before) as f64 * 1e9 / (until - since) as f64) as u64
    }
}
