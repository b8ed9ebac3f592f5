//! One request's path. An IO worker's `decoder` fills a `batch`. The executor takes each request
//! through the `checks`, and `dispatch` runs it or lets it wait. `deliver` carries out what it set
//! off for other clients, and the replies go back in an `outbox`.

mod batch;
mod busy_script;
mod checks;
mod decoder;
mod deliver;
mod dispatch;
mod eviction;
mod fanout;
#[cfg(any(test, feature = "fuzzing"))]
mod for_tests;
#[cfg(test)]
mod limit_tests;
mod outbox;
#[cfg(test)]
mod tests;
mod waits;

use std::sync::Arc;

pub use batch::Batch;
pub(crate) use checks::UnloggedKeys;
pub use decoder::{Decoded, Decoder};
pub use fanout::Deliveries;
pub use outbox::{Flow, Outbox, Segment, Status};

use crate::clients::{Client, ClientId, Closing, Peer};
use crate::cluster::Cluster;
use crate::commands::access;
use crate::commands::flags::Flags;
use crate::drivers::Defrag;
use crate::keyspace::Keyspace;
use crate::offload::Offloads;
use crate::persistence::tasks::DiskResult;
use crate::resp::Reply;
use crate::settings::Settings;
use crate::state::{Host, LEAST_HEADROOM, State};
use crate::users::{DefaultAccess, User, Users};

/// A client's turn ends once it has this many bytes of replies, so that others get theirs.
const TURN_REPLY_BYTES: usize = 1 << 20;
/// Once a batch has this many, its remaining clients go first in the next.
const BATCH_REPLY_BYTES: usize = LEAST_HEADROOM / 2;

/// All that the executor owns. Requests come in through [`Self::run`], and everything else through
/// [`crate::drivers`].
pub struct Engine {
    pub(crate) keyspace: Keyspace,
    pub(crate) state: State,
    /// One for each IO worker, by its route: the number by which clients name their worker.
    outboxes: Vec<Outbox>,
    pub(crate) offloads: Offloads,
    /// What `checks::routine` has made of the server's condition, while that holds.
    checked_flags: Option<Flags>,
    /// When an HTTP request to the port was last logged, in Unix milliseconds.
    http_logged_at: i64,
    eviction: eviction::Eviction,
    /// Whether the listener and the IO workers are paused.
    pub(crate) is_io_paused: bool,
    pub(crate) defrag: Defrag,
    pub(crate) unlogged: Option<UnloggedKeys>,
    /// Whether the load at start-up is over, and how it ended.
    pub(crate) has_started: bool,
    pub(crate) startup_outcome: Option<DiskResult>,
    /// The database that a log being replayed has selected.
    pub(crate) replay_db: usize,
}

impl Engine {
    /// It starts by loading the data.
    pub fn new(
        host: Box<dyn Host>,
        settings: Arc<Settings>,
        declared: Vec<User>,
        cluster: Option<Cluster>,
        seed: u64,
    ) -> Self {
        let mut users = Users::new(access::default_user(&settings));
        declared.into_iter().for_each(|user| users.put(user));
        let mut state = State::new(host, settings, users, cluster, seed);
        state.persistence.load_at_startup(&state.settings, state.process.unix_millis());
        let mut keyspace = Keyspace::new(&state.settings);
        if let Some(master) = state.settings.replica_of.clone() {
            state.replicate(&mut keyspace, |replication, cx| replication.follow(master, cx));
        }
        state.assume_cluster_role(&mut keyspace);
        Self {
            keyspace,
            state,
            outboxes: vec![Outbox::default()],
            is_io_paused: false,
            offloads: Offloads::default(),
            checked_flags: None,
            http_logged_at: 0,
            eviction: Default::default(),
            defrag: Defrag::default(),
            unlogged: None,
            has_started: false,
            startup_outcome: None,
            replay_db: 0,
        }
    }

    pub fn settings(&self) -> &Arc<Settings> {
        &self.state.settings
    }

    pub fn is_replica(&self) -> bool {
        self.state.replication.is_replica()
    }

    pub fn default_access(&self) -> DefaultAccess {
        self.state.users.default_access()
    }

    pub fn client_memory_limit(&self) -> usize {
        self.state.memory.client_limit(&self.state.settings)
    }

    pub fn is_shutting_down(&self) -> bool {
        self.state.persistence.is_shutting_down()
    }

    /// What is waiting to go to an IO worker.
    #[inline]
    pub fn outbox(&mut self, route: usize) -> &mut Outbox {
        self.open_outbox(route);
        self.outboxes[route].count_in(self.state.memory.in_transit());
        &mut self.outboxes[route]
    }

    #[inline]
    fn open_outbox(&mut self, route: usize) {
        if route >= self.outboxes.len() {
            self.add_outboxes(route + 1);
        }
    }

    #[cold]
    fn add_outboxes(&mut self, count: usize) {
        self.outboxes.resize_with(count, Outbox::default);
    }

    /// Notes that a client's socket has moved to another IO worker.
    pub fn reroute(&mut self, id: ClientId, route: usize) {
        self.outbox(route);
        self.state.clients.note_layout_change();
        if let Some(client) = self.state.clients.get_mut(id) {
            client.route = route;
        }
    }

    /// Runs what an IO worker has sent, and notes in the batch how far each client got.
    pub fn run(&mut self, batch: &mut Batch, route: usize) {
        self.sync_clock();
        self.invalidate_checks();
        self.outbox(route);
        if !batch.opened.is_empty() {
            batch.opened.drain(..).for_each(|peer| self.open(peer, route));
        }
        batch.closed.drain(..).for_each(|id| _ = self.remove_client(id));
        while let Some((id, names)) = batch.certified.pop() {
            if let Some(mut client) = self.state.clients.lend(id) {
                access::log_in_by_certificate(&mut self.state, &mut client, &names);
                self.hand_back(client);
            }
        }
        for (id, bytes) in batch.credits.drain(..) {
            self.state.replication.return_credit(id, bytes, self.keyspace.now());
            self.offloads.return_credit(id, bytes);
            if let Some(node) = &mut self.state.cluster_node {
                node.migration.return_credit(id, bytes, self.keyspace.now());
            }
        }
        let mut prefetched = 0;
        for index in 0..batch.turns.len() {
            batch.turns[index].done = self.run_turn(batch, index, &mut prefetched);
        }
        self.run_follow_ups();
        self.send_broadcasts();
        self.feed_replicas();
    }

    /// Returns how many of the turn's requests were consumed.
    fn run_turn(&mut self, batch: &Batch, index: usize, prefetched: &mut usize) -> usize {
        let turn = &batch.turns[index];
        let Some(mut client) = self.state.clients.lend(turn.client) else {
            return turn.requests.len();
        };
        client.active_at = self.state.process.unix_millis();
        let begin = self.outboxes[client.route].output.mark();
        let mut done = 0;
        let mut requests = &batch.requests[turn.requests.clone()];
        if self.outboxes[client.route].output.flat().len() > BATCH_REPLY_BYTES
            && requests.first().is_some_and(|first| !first.is_large())
        {
            requests = &[];
        }
        for parsed in requests {
            if parsed.keys.end > *prefetched {
                *prefetched = batch.prefetch(
                    parsed.keys.start.max(*prefetched)..parsed.keys.end,
                    self.keyspace.dbs(),
                );
            }
            // Whoever tracks a key that is evicted hears of it before the reply.
            if self.needs_room() {
                self.make_room();
                let Some(lent) = self.run_follow_ups_for(client) else {
                    return turn.requests.len();
                };
                client = lent;
            }
            self.process(&mut client, parsed.resolved, batch.request(parsed));
            done += 1;
            let Some(lent) = self.run_follow_ups_for(client) else { return done };
            client = lent;
            let replied = self.outboxes[client.route].output.copied_since(begin);
            if client.waiting.is_some() || client.closing.is_some() || replied > TURN_REPLY_BYTES {
                break;
            }
        }
        if let Some(fault) = &turn.fault {
            Reply::new(&mut self.outboxes[client.route].output, client.protocol).error(fault);
            self.state.stats.count_error(fault);
            client.closing = Some(Closing::AfterReplies);
        }
        self.hand_back(client);
        done
    }

    /// [`Self::run_follow_ups`] for when a client is lent out. The client may be gone afterwards.
    #[inline(always)]
    fn run_follow_ups_for(&mut self, client: Box<Client>) -> Option<Box<Client>> {
        if self.has_follow_ups() { self.put_back_for_follow_ups(client) } else { Some(client) }
    }

    #[inline(never)]
    fn put_back_for_follow_ups(&mut self, client: Box<Client>) -> Option<Box<Client>> {
        let id = client.id;
        self.outboxes[client.route].seal(id, None);
        self.state.clients.put(client);
        self.run_follow_ups();
        self.state.clients.lend(id)
    }

    /// Sends a lent client its replies, tells its IO worker how to go on, and takes it back.
    #[inline]
    pub(crate) fn hand_back(&mut self, client: Box<Client>) {
        let (id, is_closing) = (client.id, client.closing.is_some());
        self.outboxes[client.route].seal(id, Some(Status::of(&client, &self.state)));
        self.state.clients.put(client);
        if is_closing {
            self.remove_client(id);
        }
    }

    fn open(&mut self, peer: Peer, route: usize) {
        let client = Client {
            route,
            authenticated: self.default_access().is_logged_in,
            user: Some(self.state.users.default_user().clone()),
            ..Client::new(peer, self.state.process.unix_millis())
        };
        self.state.clients.put(Box::new(client));
    }

    /// Removes a client, with everything that it has signed up for.
    pub(crate) fn remove_client(&mut self, id: ClientId) -> Option<Box<Client>> {
        if self.outlives_its_socket(id) {
            return None;
        }
        let client = self.state.clients.remove(id)?;
        self.offloads.client_closed(id);
        self.state.replicate(&mut self.keyspace, |it, cx| it.client_closed(id, cx));
        if client.is_replica {
            self.state.migrate_slots(&mut self.keyspace, |it, cx| it.client_closed(id, cx));
        }
        Some(client)
    }

    pub(crate) fn sync_clock(&mut self) {
        self.state.process.sync_clock();
        self.keyspace.set_now(self.state.process.unix_millis());
    }
}
