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
    /// What a write needs of the server's role and replicas.
    #[inline]
    pub fn check_role_takes_writes(&self) -> Outcome {
        let (settings, replication) = (&self.settings, &self.replication);
        if replication.is_replica() {
            // A write that a failover holds is judged again afterwards.
            let is_refused = settings.replica_read_only && replication.failover.is_none();
            return if is_refused {
                Err(Error::fixed("READONLY You can't write against a read only replica."))
            } else {
                Ok(())
            };
        }
        if settings.min_replicas > 0
            && settings.max_replica_lag > 0
            && replication.count_keeping_up(settings, self.clock.unix_millis())
                < settings.min_replicas
        {
            return Err(Error::fixed("NOREPLICAS Not enough good replicas to write."));
        }
        Ok(())
    }

    /// Whether it is a replica whose data may not be served.
    #[inline]
    pub fn is_stale(&self) -> bool {
        self.replication
            .upstream
            .as_ref()
            .is_some_and(|upstream| !upstream.is_up() && !self.settings.serves_stale_data)
    }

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
