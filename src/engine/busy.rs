//! While a script is left standing: who is refused, and how it goes on.

use super::Engine;
use crate::commands::Command;
use crate::commands::flags::ALLOW_BUSY;
use crate::resp::{Outcome, Request};
use crate::state::{Client, ClientId, Closing, Wait};

impl Engine {
    /// Only commands that leave the data alone can run in the middle of a script.
    #[cold]
    pub(super) fn check_busy(&self, command: &Command, request: Request) -> Outcome {
        let Some(standing) = &self.state.scripts.standing else { return Ok(()) };
        let may_save = command.name == "shutdown"
            && !request.args().any(|arg| arg.eq_ignore_ascii_case(b"nosave"));
        if (command.flags.has(ALLOW_BUSY) && !may_save)
            || (!command.flags.has(ALLOW_BUSY) && self.is_script_ending())
        {
            Ok(())
        } else {
            Err(standing.busy_error())
        }
    }

    /// A script whose debugger has just gone gets the usual time to end, during which others wait.
    #[inline]
    pub(super) fn is_script_ending(&self) -> bool {
        self.state.scripts.standing.as_ref().is_some_and(|standing| {
            let has_time = (self.state.clock.nanos() - standing.script.started_at) / 1_000_000
                < self.state.settings.busy_threshold;
            has_time
                && !standing.awaits_debugger
                && self
                    .state
                    .clients
                    .get(standing.client)
                    .is_some_and(|client| client.closing.is_some())
        })
    }

    /// Hands a request to the debugger, if that is what the client is talking to.
    #[cold]
    pub(super) fn offer_to_debugger(
        &mut self,
        client: &mut Client,
        request: Option<Request>,
    ) -> bool {
        let standing = self.state.scripts.standing.as_mut();
        let Some(standing) =
            standing.filter(|standing| standing.awaits_debugger && standing.client == client.id)
        else {
            return false;
        };
        if let Some(mut debugger) = standing.script.run.debugger() {
            debugger.input = request.map(|request| request.args().map(Into::into).collect());
        }
        (standing.awaits_debugger, standing.script.started_at) = (false, self.state.clock.nanos());
        let request = standing.request.clone();
        self.begin_wait(client, Wait::Script, request.borrow());
        true
    }

    /// A script is finished even if its client has gone, so that one is kept until then.
    pub(super) fn outlives_its_socket(&mut self, id: ClientId) -> bool {
        let owns_script =
            self.state.scripts.standing.as_ref().is_some_and(|standing| standing.client == id);
        if owns_script && let Some(mut client) = self.state.clients.lend(id) {
            client.closing = Some(Closing::Now);
            self.offer_to_debugger(&mut client, None);
            self.state.clients.put(client);
        }
        owns_script
    }

    #[inline]
    pub fn has_script(&self) -> bool {
        self.state.scripts.standing.is_some()
    }

    /// Whether [`Self::step_script`] has something to do.
    pub fn can_step_script(&self) -> bool {
        let standing = self.state.scripts.standing.as_ref();
        standing
            .is_some_and(|standing| !standing.awaits_debugger || standing.script.run.is_killed())
            && !self.is_shutting_down()
    }

    /// Lets the script run for another slice.
    pub fn step_script(&mut self) {
        let Some(id) = self
            .state
            .scripts
            .standing
            .as_ref()
            .map(|standing| standing.client)
            .filter(|_| self.can_step_script())
        else {
            return;
        };
        self.sync_clock();
        if let Some(mut client) = self.state.clients.lend(id) {
            self.offer_to_debugger(&mut client, None);
            self.state.clients.put(client);
        }
        self.retry(id);
        if !self.has_script() && !self.state.holds_writes() {
            self.release_paused();
        }
        self.settle();
        self.send_broadcasts();
    }

    /// Clears the way for a shutdown, if the script has written nothing.
    pub fn kill_harmless_script(&mut self) {
        if let Some(standing) =
            self.state.scripts.standing.as_ref().filter(|standing| !standing.script.has_written)
        {
            standing.script.run.kill("ERR Script killed, as the server is shutting down.");
        }
    }
}
