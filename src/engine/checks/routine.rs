//! Which requests need no more checks than ACL and routing.
//!
//! Most checks are about the server's condition: a pause, a load, a failing disk, a busy script. No
//! command that only reads or writes data can change that. So it is summed up once, and again only
//! after something else has run. Debug builds still make every check, and compare.

use crate::clients::Client;
use crate::commands::Command;
use crate::commands::flags::*;
use crate::engine::Engine;
use crate::resp::Request;

impl Engine {
    /// Call it whenever anything but a routine request may have changed the server's condition.
    #[inline]
    pub(crate) fn invalidate_checks(&mut self) {
        self.checked_flags = None;
    }

    /// Whether it is a command on data that nothing but ACL and routing can refuse or hold back.
    #[inline]
    pub(in crate::engine) fn is_routine(
        &mut self,
        client: &Client,
        command: &Command,
        request: Request,
    ) -> bool {
        if !command.flags.has(READONLY | WRITE) {
            return false;
        }
        let checked = self.checked_flags.unwrap_or_else(|| self.cache_checks());
        let is_routine = !command.flags.has(checked)
            && command.accepts(request.argc())
            && self.state.memory.exceeded_since().is_none()
            && client.authenticated
            && client.transaction.is_none()
            && !(client.is_listening() || client.takes_redirects);
        debug_assert!(
            !is_routine
                || (self.check_condition(client, command, command.flags, request).is_ok()
                    && self.reason_to_hold(client, command, command.flags, request).is_none()),
            "{} has skipped a check",
            command.name
        );
        is_routine
    }

    /// A command on data is not routine if it has any of these flags.
    #[cold]
    fn cache_checks(&mut self) -> Flags {
        let (state, settings) = (&self.state, &self.state.settings);
        let is_replica = state.replication.is_replica();
        let checks_all = state.clients.pause().is_some()
            || !state.persistence.is_healthy()
            || self.has_busy_script()
            || (is_replica && (!settings.serves_stale_data || state.replication.is_staging()));
        let checks_writes = is_replica
            || settings.min_replicas > 0
            || state.holds_writes()
            || state.migrate.is_running()
            || state.is_handing_off()
            || self.keyspace.is_capturing();
        let always = ADMIN | DEBUG_ONLY | NO_MULTI | PAUSES_IO | RUNS_SCRIPT;
        *self.checked_flags.insert(match (checks_all, checks_writes) {
            (true, _) => READONLY | WRITE,
            (false, true) => always | WRITE | MAY_REPLICATE | DENYOOM,
            (false, false) => always,
        })
    }
}
