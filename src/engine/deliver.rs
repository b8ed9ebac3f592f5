//! Carries out what a command set off for other clients.

use std::mem;

use super::{Engine, Parcel, Status};
use crate::persistence::Event;
use crate::resp::{Outcome, Protocol, Reply};
use crate::state::{ClientId, Closing, FollowUp, Push, TrackingMode};

impl Engine {
    /// Not in the middle of a load, or of a script.
    #[inline]
    pub(super) fn is_data_whole(&self) -> bool {
        self.state.persistence.loading.is_none() && !self.has_script()
    }

    /// A blocked command may write to any key, such as one that MIGRATE has under way.
    pub(super) fn may_serve_waiters(&self) -> bool {
        self.is_data_whole() && self.state.migration.is_none()
    }

    #[inline]
    pub(super) fn is_unsettled(&self) -> bool {
        !self.state.follow_ups.is_empty()
            || (self.state.blocking.has_ready() && self.may_serve_waiters())
    }

    /// No client may be lent out. Each step can cause more, so this loops instead of recursing.
    pub(super) fn settle(&mut self) {
        while self.is_unsettled() {
            self.follow_up();
            if self.may_serve_waiters()
                && let Some((db, key)) = self.state.blocking.pop_ready()
            {
                self.serve_waiters(db, &key);
            }
        }
    }

    pub(super) fn follow_up(&mut self) {
        for follow_up in mem::take(&mut self.state.follow_ups) {
            match follow_up {
                FollowUp::Push(push) => self.deliver(&push),
                FollowUp::Invalidate { key, clients, by } => {
                    clients.into_iter().for_each(|id| self.invalidate_read(id, key.as_deref(), by))
                }
                FollowUp::Kill(id) => self.kill(id),
                FollowUp::Unblock(id, error) => self.give_up(id, error),
                FollowUp::AbortShutdown => self.raise(Event::ShutdownFailed),
                FollowUp::Reshape => self.reshape(),
                FollowUp::Unpause => self.release_paused(),
            }
        }
    }

    /// The bytes are copied once to each IO worker that has recipients, whatever their number.
    fn deliver(&mut self, push: &Push) {
        let mut copies: Vec<((usize, Protocol), _)> = Vec::new();
        for client in push.recipients.iter().filter_map(|id| self.state.clients.get(*id)) {
            let (audience, outbox) =
                ((client.route, client.protocol), &mut self.outboxes[client.route]);
            let copy =
                copies.iter().position(|(served, _)| *served == audience).unwrap_or_else(|| {
                    outbox.output.append(if client.protocol == Protocol::Resp3 {
                        &push.resp3
                    } else {
                        &push.resp2
                    });
                    copies.push((audience, outbox.take_unsealed()));
                    copies.len() - 1
                });
            outbox.parcels.push(Parcel {
                client: client.id,
                range: copies[copy].1.clone(),
                status: None,
                credit: 0,
            });
        }
    }

    fn push_to(&mut self, id: ClientId, write: impl FnOnce(&mut Reply) -> Outcome) {
        if let Some(client) = self.state.clients.get(id) {
            Reply::encode(&mut self.outboxes[client.route].output, client.protocol, write);
            self.outboxes[client.route].seal(id, None);
        }
    }

    fn kill(&mut self, id: ClientId) {
        if let Some(mut client) = self.forget(id) {
            client.closing = Some(Closing::Now);
            self.outboxes[client.route].seal(id, Some(Status::of(&client, &self.state)));
        }
    }

    /// Tells a client that a key that it once read has changed, or with `None` that all have.
    fn invalidate_read(&mut self, id: ClientId, key: Option<&[u8]>, by: Option<ClientId>) {
        let Some(options) =
            self.state.clients.get(id).and_then(|client| client.tracking.as_deref())
        else {
            return;
        };
        let is_unwanted =
            options.mode == TrackingMode::Broadcast || (options.no_loop && by == Some(id));
        if key.is_none() || !is_unwanted {
            self.invalidate(id, key.as_ref().map(std::slice::from_ref));
        }
    }

    /// Tells the broadcast clients, in one message for each prefix, which keys have changed.
    pub(super) fn send_broadcasts(&mut self) {
        for (clients, changed) in self.state.tracking.take_broadcasts() {
            for id in clients {
                let options =
                    self.state.clients.get(id).and_then(|client| client.tracking.as_deref());
                let own = options.is_some_and(|options| options.no_loop).then_some(id);
                let keys: Vec<_> = changed
                    .iter()
                    .filter(|(_, by)| own.is_none() || **by != own)
                    .map(|(key, _)| &key[..])
                    .collect();
                if !keys.is_empty() {
                    self.invalidate(id, Some(&keys));
                }
            }
        }
    }

    fn invalidate(&mut self, id: ClientId, keys: Option<&[&[u8]]>) {
        let redirect =
            self.state.clients.get(id).and_then(|client| client.tracking.as_ref()?.redirect);
        let Some(target) = self.state.clients.get(redirect.unwrap_or(id)) else {
            return self.report_broken_redirect(id);
        };
        let head: &[&str] = match target.protocol {
            Protocol::Resp3 => &["invalidate"],
            Protocol::Resp2 if redirect.is_some() && target.is_in_subscriber_mode() => {
                &["message", "__redis__:invalidate"]
            }
            Protocol::Resp2 => return,
        };
        self.push_to(target.id, |reply| {
            reply.push(head.len() + 1)?;
            head.iter().try_for_each(|word| reply.bulk(*word))?;
            match keys {
                Some(keys) => reply.bulks(keys.iter().copied()),
                None => reply.null(),
            }
        });
    }

    fn report_broken_redirect(&mut self, id: ClientId) {
        let Some(client) = self.state.clients.get_mut(id) else { return };
        client.tracking.iter_mut().for_each(|options| options.is_redirect_broken = true);
        if client.protocol == Protocol::Resp3 {
            let redirect = client.redirect();
            self.push_to(id, |reply| {
                reply.push(2)?;
                reply.field("tracking-redir-broken")?.int(redirect)
            });
        }
    }
}
