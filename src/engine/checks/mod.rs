//! Whether a request may run, and whether it may run now. The order decides which error a client gets.

mod cluster;
mod disk;
mod routine;
mod snapshot;

pub(crate) use disk::UnloggedKeys;

use super::Engine;
use crate::clients::{Client, Wait};
use crate::commands::flags::*;
use crate::commands::{Command, Resolved, access, script_effect};
use crate::resp::{Error, Outcome, Request};
use crate::state::OUT_OF_MEMORY;
use crate::text::excerpt;
use crate::types::slot_of;

/// How much of a client's text an error quotes.
const QUOTED: usize = 128;

impl Engine {
    #[inline]
    pub(super) fn check(
        &mut self,
        client: &Client,
        resolved: Resolved,
        request: Request,
    ) -> Outcome<(&'static Command, Flags)> {
        let Resolved::Command(command) = resolved else { return Err(unknown(resolved, request)) };
        let flags = command.flags;
        if !command.accepts(request.argc()) {
            return Err(Error::wrong_arity(command.name));
        }
        if flags.has(DEBUG_ONLY) && !self.state.settings.debug_command.allows(client.peer.is_local)
        {
            return Err(Error::fixed(
                "ERR DEBUG command not allowed. If the enable-debug-command option is set to \"local\", you can run it from a local \
                 connection, otherwise you need to set this option in the configuration file, and then restart the server.",
            ));
        }
        if self.state.needs_auth(client) && !flags.has(NO_AUTH) {
            return Err(Error::fixed("NOAUTH Authentication required."));
        }
        if flags.has(NO_MULTI) && client.transaction.is_some() {
            return Err(Error::fixed("ERR Command not allowed inside a transaction"));
        }
        self.check_access(client, command, request)?;
        let effect = self.effect(client, command, request);
        if self.state.cluster_node.is_some() {
            self.check_route(client, command, effect, request)?;
        }
        self.check_condition(client, command, effect, request)?;
        Ok((command, effect))
    }

    /// The checks that depend on what the server and the client are in the middle of.
    #[inline]
    fn check_condition(
        &self,
        client: &Client,
        command: &Command,
        effect: Flags,
        request: Request,
    ) -> Outcome {
        let flags = command.flags;
        if self.state.memory.is_exhausted()
            && (effect.has(DENYOOM) || self.overfills_queue(client, command, request))
            && !self.has_busy_script()
        {
            return Err(OUT_OF_MEMORY);
        }
        if client.is_in_subscriber_mode() && !flags.has(WHILE_SUBSCRIBED) {
            return Err(Error::new(format_args!(
                "Can't execute '{}': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are allowed in this context",
                command.name
            )));
        }
        if (client.is_monitor || client.is_replica) && flags.has(READONLY | WRITE | MAY_REPLICATE) {
            return Err(Error::fixed("ERR Replica can't interact with the keyspace"));
        }

        self.check_disk(command, effect, request)?;
        if self.state.replication.is_replica() {
            self.check_replica(client, command, effect)?;
        } else if effect.has(WRITE) {
            self.state.check_role_takes_writes()?;
        }
        if self.has_busy_script() {
            self.check_busy(command, request)?;
        }
        Ok(())
    }

    #[inline]
    pub(super) fn reason_to_hold(
        &self,
        client: &Client,
        command: &Command,
        flags: Flags,
        request: Request,
    ) -> Option<Wait> {
        let runs_now = client.transaction.is_none() || command.flags.has(UNQUEUED);
        let is_paused = self.state.clients.pause().is_some_and(|pause| pause.reads_too)
            || (self.state.holds_writes() && flags.has(WRITE | MAY_REPLICATE));
        if (is_paused && !client.is_replica)
            || (!command.flags.has(ALLOW_BUSY) && self.is_script_ending())
        {
            return Some(Wait::Unpause);
        }
        if self.is_held_by_disk(command, flags)
            || self.is_held_by_snapshot(client, command, flags, request)
        {
            return Some(Wait::Disk);
        }
        if runs_now
            && (self.state.migrate.is_running() || self.state.is_handing_off())
            && self.may_write_migrating_key(command, flags, request)
        {
            return Some(Wait::MigratingKeys);
        }
        if self.state.memory.exceeded_since().is_some()
            && flags.has(DENYOOM | RUNS_SCRIPT)
            && (self.is_freeing() || self.eviction.awaits_snapshot)
        {
            return Some(Wait::Memory);
        }
        (flags.has(PAUSES_IO) && runs_now && !self.is_io_paused).then_some(Wait::IoPause)
    }

    #[cold]
    fn may_write_migrating_key(&self, command: &Command, effect: Flags, request: Request) -> bool {
        let keys = command.find_keys(request).unwrap_or_default();
        let may_reach_any =
            keys.is_empty() || command.flags.has(RUNS_SCRIPT) || command.name == "migrate";
        let may_write =
            effect.has(WRITE) || (effect.has(MAY_REPLICATE) && !command.flags.has(PUBSUB));
        let held_slots = self.state.migration().and_then(|migration| migration.held_slots());
        let is_moving = |(index, _): &(usize, _)| {
            let key = request.arg(*index);
            self.state.migrate.is_moving(key)
                || held_slots.is_some_and(|it| it.contains(slot_of(key)))
        };
        may_write && (may_reach_any || keys.iter().any(is_moving))
    }

    /// Over `maxmemory` a transaction may still read and delete, but its queue takes memory too.
    #[cold]
    fn overfills_queue(&self, client: &Client, command: &Command, request: Request) -> bool {
        const LEAST_ROOM: usize = 16 << 20;
        let room = LEAST_ROOM.max(self.state.memory.limit() / 16);
        !command.flags.has(UNQUEUED)
            && client
                .transaction
                .as_ref()
                .is_some_and(|open| open.bytes + request.frame.len() > room)
    }

    fn check_replica(&self, client: &Client, command: &Command, effect: Flags) -> Outcome {
        // During FAILOVER the other server is not the master yet. Writes wait, and come here again.
        if client.takes_redirects
            && (effect.has(WRITE) || (effect.has(READONLY) && !client.reads_replicas))
            && self.state.replication.failover().is_none()
            && let Some(redirect) = self.state.redirect_to_master()
        {
            return Err(redirect);
        }
        if effect.has(WRITE) {
            self.state.check_role_takes_writes()?;
        }
        let needs_master =
            if command.name == "exec" { effect.has(NEEDS_MASTER) } else { !effect.has(STALE) };
        if needs_master && self.state.replication.is_stale(&self.state.settings) {
            return Err(Error::fixed(
                "MASTERDOWN Link with MASTER is down and replica-serve-stale-data is set to 'no'.",
            ));
        }
        if (command.flags | effect).has(NO_ASYNC_LOADING)
            && self.state.replication.is_staging()
            && self.is_data_whole()
        {
            return Err(Error::fixed("LOADING Redis is loading the dataset in memory"));
        }
        Ok(())
    }

    #[inline]
    pub(super) fn check_access(
        &mut self,
        client: &Client,
        command: &Command,
        request: Request,
    ) -> Outcome {
        if client.user.as_ref().is_none_or(|user| user.borrow().is_unrestricted) {
            Ok(())
        } else {
            self.check_restricted(client, command, request)
        }
    }

    #[inline(never)]
    fn check_restricted(
        &mut self,
        client: &Client,
        command: &Command,
        request: Request,
    ) -> Outcome {
        let context = if client.transaction.is_some() { "multi" } else { "toplevel" };
        access::authorize(&mut self.state, client, command, request, context)
            .map_err(|denial| Error::with_code("NOPERM", denial.message(client, command, request)))
    }

    /// The flags of what the command will do: for EXEC its transaction's, and for a script its own.
    #[inline]
    fn effect(&self, client: &Client, command: &Command, request: Request) -> Flags {
        match &client.transaction {
            Some(transaction) if command.name == "exec" => Flags(transaction.flags),
            _ if command.flags.has(RUNS_SCRIPT) => {
                script_effect(command, request, &self.state, &self.keyspace)
            }
            _ => command.flags_for(request),
        }
    }
}

#[cold]
fn unknown(resolved: Resolved, request: Request) -> Error {
    if let Resolved::UnknownSubcommand(container) = resolved {
        return Error::new(format_args!(
            "unknown subcommand '{}'. Try {} HELP.",
            excerpt(request.arg(1), QUOTED),
            container.title()
        ));
    }
    let mut quoted = String::new();
    for arg in request.args().skip(1) {
        let Some(room @ 1..) = QUOTED.checked_sub(quoted.len()) else { break };
        quoted += &format!("'{}' ", excerpt(arg, room));
    }
    Error::new(format_args!(
        "unknown command '{}', with args beginning with: {quoted}",
        excerpt(request.arg(0), QUOTED)
    ))
}
