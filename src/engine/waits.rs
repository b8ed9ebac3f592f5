//! Starts and ends clients' waits.

use std::mem;
use std::time::Duration;

use super::Engine;
use crate::clients::{Client, ClientId, ReadyKey, Wait, WaitQueue};
use crate::commands::{Origin, resolve, resolve_admitted};
use crate::keyspace::Garbage;
use crate::resp::{Error, Outcome, Output, Reply};
use crate::types::Key;

impl Engine {
    /// Offers a key to those who wait on it, first come first served.
    pub(super) fn serve_waiters(&mut self, ready: &ReadyKey) {
        let (key, mut after) = (Key::new(&ready.key), None);
        loop {
            self.keyspace.set_now(self.state.process.unix_millis());
            let entry = self.keyspace.dbs()[ready.db].get(key);
            let entry = entry.filter(|entry| self.keyspace.is_live(entry));
            let Some((place, id)) =
                self.state.clients.blocking().on_keys.next_served(ready, entry, after)
            else {
                return;
            };
            after = Some(place);
            // A client whose socket is known to be closed would take data with it.
            if self.state.process.host().link(id).is_some() {
                self.retry(id);
            }
        }
    }

    /// Runs a blocked command again. If it still finds nothing, it keeps its place and deadline.
    pub(crate) fn retry(&mut self, id: ClientId) {
        let Some(mut client) = self.state.clients.lend(id) else { return };
        let waiting = client.waiting.take().expect("only waiting clients are queued");
        let request = waiting.request.borrow();
        let command = resolve_admitted(request);
        if !matches!(waiting.wait, Wait::Script)
            && let Err(error) = self
                .check_access(&client, command, request)
                .and_then(|()| self.check_route(&client, command, command.flags, request))
        {
            self.state.stats.command(command.id).rejected += 1;
            client.waiting = Some(waiting);
            return self.answer(client, Err(error));
        }
        let mark = self.outboxes[client.route].output.mark();
        let renewed = self.call_any(&mut client, command, request, Origin::Retry);
        client.waiting = Some(waiting);
        if let Some(renewed) = renewed {
            self.state.clients.put(client);
            if let Wait::Keys(renewed) = renewed {
                self.state.clients.reschedule(id, renewed.retry_at);
            }
            return;
        }
        self.state.clients.end_wait(&mut client);
        self.end_command(&mut client, Some(command), mark);
        self.hand_back(client);
    }

    /// Ends a wait with a reply that no handler writes. `None` stands for `OK`.
    pub(crate) fn answer(&mut self, mut client: Box<Client>, answer: Outcome<Option<Output>>) {
        let out = &mut self.outboxes[client.route].output;
        let mark = out.mark();
        match answer {
            Ok(Some(answer)) => out.append(&answer),
            Ok(None) => Reply::encode(out, client.protocol, |reply| reply.ok()),
            Err(error) => {
                Reply::new(out, client.protocol).error(&error);
                self.state.stats.count_error(&error);
            }
        }
        client.carried_nanos = 0;
        self.state.clients.end_wait(&mut client);
        self.end_command(&mut client, None, mark);
        self.hand_back(client);
    }

    /// Ends a wait that can be given up: with an error, or else with the reply for a timeout.
    pub(crate) fn give_up(&mut self, id: ClientId, error: Option<Error>) {
        let Some(client) = self.state.clients.lend(id) else { return };
        let Some(waiting) =
            client.waiting.as_deref().filter(|waiting| waiting.wait.can_be_given_up())
        else {
            return self.state.clients.put(client);
        };
        let (mut answer, state) = (Output::default(), &mut self.state);
        if matches!(waiting.wait, Wait::Keys(_)) {
            let command = resolve_admitted(waiting.request.borrow());
            state.stats.count_call(
                command.id,
                client.carried_nanos,
                error.is_some(),
                state.settings.latency_tracking,
            );
        }
        Reply::encode(&mut answer, client.protocol, |reply| match &waiting.wait {
            Wait::Keys(wait) => wait.on_timeout.write(reply),
            Wait::Acks(wait) => state.write_acks(wait, reply),
            _ => Ok(()),
        });
        self.answer(client, error.map_or(Ok(Some(answer)), Err));
    }

    /// Answers `OK`, or the error, to those who wait for a report that has now come.
    pub(crate) fn answer_all(&mut self, is_over: impl Fn(&Wait) -> bool, outcome: Outcome) {
        let clients = &self.state.clients;
        let is_ended =
            |id: &ClientId| clients.get(*id).and_then(Client::wait).is_some_and(&is_over);
        let ended: Vec<_> = clients.blocking().queued(WaitQueue::Report).filter(is_ended).collect();
        for id in ended {
            let client = self.state.clients.lend(id).expect("a waiting client is not lent");
            self.answer(client, outcome.clone().map(|()| None));
        }
    }

    pub(crate) fn fail_shutdown(&mut self) {
        let error = Error::new("Errors trying to SHUTDOWN. Check logs.");
        self.answer_all(|wait| matches!(wait, Wait::Shutdown), Err(error));
    }

    /// Processes a command that was held back before it ran. It may be held again.
    pub(crate) fn resume(&mut self, id: ClientId) {
        self.make_room();
        let Some(mut client) = self.state.clients.lend(id) else { return };
        if let Some(waiting) = self.state.clients.end_wait(&mut client) {
            let request = waiting.request.borrow();
            self.process_with_checks(&mut client, resolve(request), request);
        }
        self.hand_back(client);
    }

    /// Lets the commands that were held back try again.
    pub(crate) fn release_paused(&mut self) {
        // A write that ran after the last snapshot began would be acknowledged and lost.
        if self.is_shutting_down() || self.has_busy_script() {
            return;
        }
        let held: Vec<_> = self.state.clients.blocking().queued(WaitQueue::Held).collect();
        held.into_iter().for_each(|id| self.resume(id));
    }

    /// The Unix microsecond at which [`Self::end_due_waits`] next has something to do.
    pub fn next_deadline(&self) -> Option<i64> {
        let timeout = self.state.clients.blocking().next_deadline().map(|(deadline, _)| deadline);
        let is_holding = self.state.clients.blocking().first(WaitQueue::Held).is_some()
            && !self.is_shutting_down();
        let release = self
            .state
            .clients
            .pause()
            .map(|pause| pause.until)
            .or(self.loading_grace().filter(|_| is_holding));
        timeout.into_iter().chain(release).min()
    }

    /// How far off a deadline was when the engine last ran.
    pub fn time_until(&self, deadline: i64) -> Duration {
        Duration::from_micros(
            deadline.saturating_sub(self.state.process.unix_micros()).max(0) as u64
        )
    }

    pub fn end_due_waits(&mut self) {
        self.sync_clock();
        let now = self.state.process.unix_micros();
        while let Some((_, id)) =
            self.state.clients.blocking().next_deadline().filter(|(deadline, _)| *deadline <= now)
        {
            self.wake_at_deadline(id, now);
        }
        if self.state.clients.pause().is_some_and(|pause| pause.until <= now) {
            self.state.clients.unpause();
        } else if self.loading_grace().is_some() {
            self.release_paused();
        }
        self.run_follow_ups();
        self.send_broadcasts();
    }

    /// Times a wait out, or runs its command again if that is what it asked for at this time.
    fn wake_at_deadline(&mut self, id: ClientId, now: i64) {
        const POSTPONED_MICROS: i64 = 100_000;
        let may_write = !self.state.holds_writes()
            && !self.state.is_handing_off()
            && self.may_serve_waiters()
            && !self.is_shutting_down()
            && self.state.process.host().link(id).is_some();
        match self.state.clients.get(id).and_then(Client::wait) {
            Some(Wait::Keys(wait)) if wait.deadline.is_none_or(|deadline| deadline > now) => {
                self.state.clients.reschedule(id, Some(now + POSTPONED_MICROS));
                if may_write {
                    self.retry(id);
                }
            }
            _ => self.give_up(id, None),
        }
    }

    /// Values to drop on another thread, and a receipt for [`Self::garbage_freed`].
    pub fn take_garbage(&mut self) -> Option<(Garbage, u64)> {
        (!self.keyspace.garbage.is_empty()).then(|| {
            self.eviction.freeing += 1;
            (mem::take(&mut self.keyspace.garbage), self.state.clients.blocking().next_ticket())
        })
    }

    pub fn garbage_freed(&mut self, receipt: u64) {
        while let Some((_, id)) = self
            .state
            .clients
            .blocking()
            .first(WaitQueue::Freed)
            .filter(|(ticket, _)| *ticket < receipt)
        {
            let client = self.state.clients.lend(id).expect("a waiting client is not lent");
            self.answer(client, Ok(None));
        }
        self.eviction.freeing -= 1;
        // Memory comes back before Bio says so, and the limit may be kept while writes still wait.
        if self.state.memory.exceeded_since().is_some()
            || self.state.clients.blocking().first(WaitQueue::Held).is_some()
        {
            self.sync_clock();
            self.eviction.has_waited = true;
            self.make_room();
            self.release_paused();
            self.eviction.has_waited = false;
            self.run_follow_ups();
        }
    }
}
