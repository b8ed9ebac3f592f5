//! The states in which the server takes no writes. Commands and scripts are judged by the same ones.

use super::State;
use crate::resp::{Error, Outcome};

const DUMP_FAILED: Error = Error::fixed(
    "MISCONF Redis is configured to save RDB snapshots, but it's currently unable to persist to disk. Commands that may modify the \
     data set are disabled, because this instance is configured to report errors during writes if RDB snapshotting fails \
     (stop-writes-on-bgsave-error option). Please check the Redis logs for details about the RDB error.",
);

pub fn log_failure(error: &str) -> Error {
    Error::with_code("MISCONF", format_args!("Errors writing to the AOF file: {error}"))
}

impl State {
    pub fn check_disk_takes_writes(&self) -> Outcome {
        let (persistence, settings) = (&self.persistence, &self.settings);
        match persistence.log.error() {
            Some(error) => Err(log_failure(error)),
            None if persistence.dumps.consecutive_failures > 0
                && settings.stop_writes_on_error
                && !settings.save_rules.is_empty() =>
            {
                Err(DUMP_FAILED)
            }
            None => Ok(()),
        }
    }
}
