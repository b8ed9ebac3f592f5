//! Carries out what a command set off for other clients: pushes, wake-ups and the replicas' stream.

use std::collections::BTreeSet;

use super::{Engine, Outbox, Status};
use crate::clients::{
    ClientId, Clients, Closing, FollowUp, Recipients, TrackingMode, TrackingOptions,
};
use crate::replication::ReplicaOutput;
use crate::resp::{Output, Protocol, Reply};
use crate::state::State;
use crate::text::Blob;

/// Puts each replica's part of the stream into the outbox of its IO worker.
struct ReplicaOutboxes<'a> {
    clients: &'a Clients,
    outboxes: &'a mut [Outbox],
}

impl ReplicaOutput for ReplicaOutboxes<'_> {
    fn write(&mut self, replica: ClientId, bytes: Blob) {
        if let Some(client) = self.clients.get(replica) {
            self.outboxes[client.route].put_for_replica(bytes);
        }
    }

    fn flush(&mut self, replica: ClientId, len: usize) {
        if let Some(client) = self.clients.get(replica) {
            self.outboxes[client.route].seal_for_credit(replica, len);
        }
    }
}

impl Engine {
    /// Hands the replicas what has been written since the last time, as far as they have room.
    #[inline]
    pub(crate) fn feed_replicas(&mut self) {
        let (state, feed) = (&mut self.state, &mut self.keyspace.feed.replicas);
        if state.replication.backlog().is_some() {
            let is_paused = state.holds_writes();
            let mut output =
                ReplicaOutboxes { clients: &state.clients, outboxes: &mut self.outboxes };
            state.replication.send_stream(feed, &state.settings, is_paused, &mut output);
        }
    }

    /// The same for the target of a slot migration.
    pub(crate) fn feed_migration_target(&mut self) {
        if let Some(node) = &mut self.state.cluster_node {
            let (clients, outboxes) = (&self.state.clients, &mut self.outboxes[..]);
            node.migration.send(&mut ReplicaOutboxes { clients, outboxes });
        }
    }

    /// Not in the middle of a load, or of a script.
    #[inline]
    pub(crate) fn is_data_whole(&self) -> bool {
        self.state.persistence.loading().is_none() && !self.has_busy_script()
    }

    /// A blocked command may write to any key, such as one that MIGRATE has under way.
    pub(super) fn may_serve_waiters(&self) -> bool {
        self.is_data_whole() && !self.state.migrate.is_running()
    }

    #[inline]
    pub(super) fn has_follow_ups(&self) -> bool {
        self.state.clients.has_follow_ups()
            || (self.state.clients.blocking().on_keys.has_ready() && self.may_serve_waiters())
    }

    /// Carries out the follow-ups, and serves the clients whose keys are ready. Each can cause more,
    /// so this loops instead of recursing. No client may be lent out.
    #[inline]
    pub(crate) fn run_follow_ups(&mut self) {
        if self.has_follow_ups() {
            self.run_each_follow_up();
        }
    }

    fn run_each_follow_up(&mut self) {
        while self.has_follow_ups() {
            self.invalidate_checks();
            self.run_deferred();
            if self.may_serve_waiters()
                && let Some(ready) = self.state.clients.pop_ready_key()
            {
                self.serve_waiters(&ready);
            }
        }
    }

    pub(super) fn run_deferred(&mut self) {
        for follow_up in self.state.clients.take_follow_ups() {
            match follow_up {
                FollowUp::Push(push) => self
                    .deliver(&push.recipients, |out, protocol| out.append(push.encoded(protocol))),
                FollowUp::Invalidate { key, clients, by } => {
                    self.invalidate_reads(&clients, key.as_deref(), by)
                }
                FollowUp::Close(id, closing) => self.close(id, closing),
                FollowUp::Unblock(id, error) => self.give_up(id, error),
                FollowUp::AbortShutdown => self.fail_shutdown(),
                FollowUp::ClusterChanged => self.apply_cluster_changes(),
                FollowUp::Unpause => self.release_paused(),
            }
        }
    }

    /// The bytes are written once for each IO worker and protocol, however many the recipients.
    fn deliver(&mut self, recipients: &Recipients, write: impl Fn(&mut Output, Protocol)) {
        let unheld;
        let recipients = if self.offloads.may_hold_pushes() {
            let mut ids = recipients.ids().to_vec();
            ids.retain(|id| !self.offloads.hold_push(*id, |out| write(out, Protocol::Resp3)));
            unheld = Recipients::from(ids);
            if unheld.ids().len() == recipients.ids().len() { recipients } else { &unheld }
        } else {
            recipients
        };
        if recipients.are_few() {
            for client in recipients.ids().iter().filter_map(|id| self.state.clients.get(*id)) {
                write(&mut self.outboxes[client.route].output, client.protocol);
                self.outboxes[client.route].seal(client.id, None);
            }
            return;
        }
        for group in recipients.groups(&self.state.clients).iter() {
            let outbox = &mut self.outboxes[group.route];
            outbox.fanouts.add(&group.ids, outbox.segments.len(), |out| write(out, group.protocol));
        }
    }

    fn close(&mut self, id: ClientId, closing: Closing) {
        if let Some(mut client) = self.remove_client(id) {
            client.closing = Some(closing);
            self.outboxes[client.route].seal(id, Some(Status::of(&client, &self.state)));
        }
    }

    /// Passes on an eviction at once, as forgetting the key's readers makes room too. What telling
    /// them takes must not lead to further evictions.
    pub(super) fn announce_eviction(&mut self) {
        if self.keyspace.journal.is_empty() {
            return;
        }
        let allocated = |state: &State| {
            state.process.host().used_memory() + state.clients.tracking().forgotten_bytes
        };
        let before = allocated(&self.state);
        self.state.announce_changes(&mut self.keyspace, None);
        let taken = allocated(&self.state).saturating_sub(before);
        self.state.memory.excuse_announcement(taken);
    }

    fn tracking_options(&self, id: ClientId) -> Option<&TrackingOptions> {
        self.state.clients.get(id)?.tracking.as_deref()
    }

    /// Tells clients that a key that they once read has changed, or with `None` that all have.
    fn invalidate_reads(&mut self, readers: &Recipients, key: Option<&[u8]>, by: Option<ClientId>) {
        let wants_it = |id: &ClientId| {
            self.tracking_options(*id).is_some_and(|options| {
                let is_own = options.no_loop && by == Some(*id);
                key.is_none() || !(options.mode == TrackingMode::Broadcast || is_own)
            })
        };
        let readers = readers.ids().iter().copied().filter(wants_it).collect();
        self.invalidate(readers, key.as_ref().map(std::slice::from_ref));
    }

    /// Tells the broadcast clients, in one message for each prefix, which keys have changed.
    pub(crate) fn send_broadcasts(&mut self) {
        self.state.memory.clear_announcements();
        while let Some((mut clients, changed)) = self.state.clients.pop_tracking_broadcast() {
            let keys_but = |own: Option<ClientId>| -> Vec<_> {
                let others = changed.iter().filter(|(_, by)| own.is_none() || **by != own);
                others.map(|(key, _)| &key[..]).collect()
            };
            let authors: BTreeSet<_> = changed.values().flatten().collect();
            let skips_own = |id: &mut ClientId| {
                authors.contains(&*id) && self.tracking_options(*id).is_some_and(|it| it.no_loop)
            };
            for id in clients.extract_if(.., skips_own).collect::<Vec<_>>() {
                if let keys @ [_, ..] = &keys_but(Some(id))[..] {
                    self.invalidate(vec![id], Some(keys));
                }
            }
            self.invalidate(clients, Some(&keys_but(None)));
        }
    }

    fn invalidate(&mut self, mut clients: Vec<ClientId>, keys: Option<&[&[u8]]>) {
        clients.retain_mut(|id| self.invalidation_target(*id).map(|target| *id = target).is_some());
        let write = |reply: &mut Reply| {
            let head: &[&str] = if reply.is_resp3() {
                &["invalidate"]
            } else {
                &["message", "__redis__:invalidate"]
            };
            reply.push(head.len() + 1)?;
            head.iter().try_for_each(|word| reply.bulk(*word))?;
            match keys {
                Some(keys) => reply.bulks(keys.iter().copied()),
                None => reply.null(),
            }
        };
        self.deliver(&clients.into(), |out, protocol| Reply::encode(out, protocol, write));
    }

    /// Who is to get a client's invalidations, if anyone can.
    fn invalidation_target(&mut self, id: ClientId) -> Option<ClientId> {
        let redirect = self.tracking_options(id)?.redirect;
        let Some(target) = self.state.clients.get(redirect.unwrap_or(id)) else {
            self.report_broken_redirect(id);
            return None;
        };
        let can_hear = target.protocol == Protocol::Resp3
            || (redirect.is_some() && target.is_in_subscriber_mode());
        can_hear.then_some(target.id)
    }

    fn report_broken_redirect(&mut self, id: ClientId) {
        let Some(client) = self.state.clients.get_mut(id) else { return };
        client.tracking.iter_mut().for_each(|options| options.is_redirect_broken = true);
        if client.protocol == Protocol::Resp3 {
            let redirect = client.redirect();
            let write = |reply: &mut Reply| {
                reply.push(2)?;
                reply.field("tracking-redir-broken")?.int(redirect)
            };
            self.deliver(&vec![id].into(), |out, protocol| Reply::encode(out, protocol, write));
        }
    }
}
