//! What the link to the master reports, and what a replica makes of it.

use std::mem;

use super::{LinkState, StreamChunk};
use crate::clients::{ClientId, Peer};
use crate::formats::rdb::StreamPosition;
use crate::keyspace::Keyspace;
use crate::persistence::tasks::{Progress, Restored};
use crate::replication::{Context, Order, Replication};
use crate::settings::{OnPropagationError, Settings};

pub enum LinkEvent {
    /// The master goes on from where the replica was, perhaps under a new id.
    Resumed {
        peer: Peer,
        id: Option<String>,
    },
    /// So many bytes of a snapshot have come, of so many if that is known.
    Receiving(u64, Option<u64>),
    /// The snapshot is about to be decoded. If it is known to be good, the old data goes first.
    Loading {
        drops_data: bool,
    },
    /// A decoded piece of the snapshot.
    Piece(Restored, Progress),
    /// The whole snapshot is decoded, and the stream follows from this offset.
    Synced {
        peer: Peer,
        id: String,
        offset: u64,
    },
    Stream(StreamChunk),
    Lost(String),
    /// The fault is not the connection's: what has come cannot be loaded, stored or parsed.
    Refused(String),
}

/// The keyspace into which a master's snapshot is loaded, beside the one that clients see.
pub struct Staging {
    pub keyspace: Box<Keyspace>,
    /// The database that the stream after the snapshot starts in.
    db: usize,
}

/// What only the engine can do with an event, as it takes commands or Lua.
pub enum MasterData {
    /// Load this, and give the keyspace back with [`Replication::return_staging`].
    Snapshot(Restored, Staging),
    /// Run these commands as this client.
    Stream(StreamChunk, ClientId),
}

impl Replication {
    pub fn is_current_session(&self, number: u64) -> bool {
        self.session == number
    }

    /// Whether a master's snapshot is being loaded.
    pub fn is_staging(&self) -> bool {
        self.master().is_some_and(|master| master.staging.is_some())
    }

    /// Notes the events that have come and cannot be taken yet, for `slave_read_repl_offset`.
    pub fn note_unapplied<'a>(&mut self, events: impl Iterator<Item = &'a LinkEvent>) {
        let len = |event: &LinkEvent| match event {
            LinkEvent::Stream(chunk) => chunk.bytes.len() as u64,
            _ => 0,
        };
        if let Some(master) = &mut self.master {
            master.unapplied = events.map(len).sum();
        }
    }

    /// Takes an event of the current session.
    pub fn link_event(&mut self, event: LinkEvent, cx: &mut Context) -> Option<MasterData> {
        let master = self.linked_master();
        master.heard_at = cx.now;
        match event {
            LinkEvent::Resumed { peer, id } => {
                log::info!("MASTER <-> REPLICA sync: Master accepted a Partial Resynchronization.");
                if let Some(id) = id.filter(|id| *id != self.id) {
                    self.continue_history(id, cx.keyspace);
                }
                self.link_up(peer, cx);
            }
            LinkEvent::Receiving(read, total) => {
                let (before, _) = mem::replace(&mut master.transferred, (read, total));
                (master.state, master.failures) = (LinkState::Syncing, 0);
                self.stats.input_bytes += read.saturating_sub(before);
                self.finish_failover();
            }
            LinkEvent::Loading { drops_data } => self.begin_loading(drops_data, cx),
            LinkEvent::Piece(restored, progress) => {
                let mut staging = master.staging.take().expect("pieces follow the start of a load");
                cx.persistence.note_load_progress(progress);
                staging.keyspace.set_now(cx.now);
                staging.keyspace.is_replaying = true;
                if let Restored::Position(position) = &restored {
                    staging.db = position.db;
                }
                return Some(MasterData::Snapshot(restored, staging));
            }
            LinkEvent::Synced { peer, id, offset } => self.finish_loading(peer, id, offset, cx),
            LinkEvent::Stream(chunk) => {
                let LinkState::Up(client) = master.state else {
                    unreachable!("the stream follows a sync")
                };
                self.stats.input_bytes += chunk.bytes.len() as u64;
                return Some(MasterData::Stream(chunk, client));
            }
            LinkEvent::Lost(problem) => self.link_lost(problem, cx),
            LinkEvent::Refused(problem) => self.refuse_master(problem, cx),
        }
        None
    }

    pub fn return_staging(&mut self, staging: Staging) {
        self.linked_master().staging = Some(staging);
    }

    /// Does what `propagation-error-behavior` says about a command of the master's that is unknown
    /// or has failed. An error means that the link must end.
    pub fn apply_failed(
        &mut self,
        problem: String,
        settings: &Settings,
        now: i64,
    ) -> Result<(), String> {
        match settings.on_propagation_error {
            OnPropagationError::Resync => Err(problem),
            OnPropagationError::Ignore => {
                if mem::replace(&mut self.linked_master().ignored_in, now / 1000) != now / 1000 {
                    log::error!("== CRITICAL == This replica differs from its master: {problem}");
                }
                Ok(())
            }
            OnPropagationError::Panic | OnPropagationError::PanicOnReplicas => {
                panic!("{problem}, and propagation-error-behavior asks for a panic")
            }
        }
    }

    fn link_up(&mut self, peer: Peer, cx: &Context) {
        let master = self.linked_master();
        master.past_downtime = master.downtime(cx.now);
        (master.state, master.up_since, master.problem) = (LinkState::Up(peer.id), cx.now, None);
        (master.failures, master.acknowledged_at) = (0, 0);
        let db = cx.keyspace.feed.position().map_or(0, |position| position.db);
        self.orders.push(Order::AddMasterClient { peer, db });
        self.finish_failover();
    }

    fn begin_loading(&mut self, drops_data: bool, cx: &mut Context) {
        log::info!("MASTER <-> REPLICA sync: Loading DB in memory");
        self.return_staging(Staging { keyspace: Box::new(Keyspace::new(cx.settings)), db: 0 });
        cx.persistence.note_load_progress(Progress::default());
        if drops_data {
            // If the load fails, it has no more of its master's data than one that never synced.
            self.linked_master().down_since = None;
            cx.keyspace.clear_for_load();
            cx.keyspace.announce_load();
            cx.persistence.begin_receiving(cx.now);
            cx.persistence.restart_log(cx.keyspace);
            self.forget_history(cx);
        }
    }

    fn finish_loading(&mut self, peer: Peer, id: String, offset: u64, cx: &mut Context) {
        let master = self.linked_master();
        let Staging { mut keyspace, db } = master.staging.take().expect("a load has begun");
        (master.fsynced, master.checkpoint) = (None, None);
        master.local_deadlines = Default::default();
        cx.keyspace.adopt(&mut keyspace);
        cx.keyspace.announce_load();
        cx.keyspace.note_write();
        self.adopt_history(StreamPosition { id, offset, db }, cx);
        cx.persistence.end_receiving();
        cx.persistence.restart_log(cx.keyspace);
        log::info!("MASTER <-> REPLICA sync: Finished with success");
        self.orders.extend([Order::ResumeWrites, Order::DataLoaded]);
        self.link_up(peer, cx);
    }
}
