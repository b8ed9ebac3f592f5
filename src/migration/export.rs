//! The source's side: sending the slots' snapshot and writes, and handing the slots off.

use bytes::Bytes;

use super::channel::Channel;
use super::protocol::{Marker, SNAPSHOT_FOLLOWS, SYNC_ACCEPTED, Scope};
use super::target_errors::TargetErrors;
use super::{Condition, Context, Migration, Order, Stage, Task, check_may_begin, sole_owner};
use crate::clients::ClientId;
use crate::cluster::{MYSELF, NodeId, SlotSet};
use crate::keyspace::FeedStream;
use crate::persistence::tasks::{DiskResult, Purpose};
use crate::replication::ReplicaOutput;
use crate::resp::parse::{Limits, Parsed, Parser};
use crate::resp::{Error, Outcome, Request, encode_request};
use crate::settings::ClientClass;
use crate::text::excerpt;

pub(super) struct Export {
    pub task: Task,
    main: Channel,
    snapshot: Option<Channel>,
    /// The database that the feed has selected, and the one that the main channel has.
    fed_db: Vec<u8>,
    sent_db: Vec<u8>,
    /// The bytes of writes that have gone into the main channel, and those that the target has applied.
    offset: u64,
    acknowledged: Option<u64>,
    over_soft_limit_since: Option<i64>,
    /// `None` if the target is Troupe.
    pub target_errors: Option<TargetErrors>,
    /// Since when the slots' writes are held.
    held_since: Option<i64>,
}

impl Export {
    pub fn end_stream(&mut self, now: i64) {
        self.main.enqueue(Marker::StreamEnd.encoded());
        self.task.enter(Stage::Handoff, now);
    }

    /// From then on the target may own the slots. Only the bus can tell.
    pub fn has_ended_stream(&self) -> bool {
        self.task.stage == Stage::Handoff
    }

    /// Keeps the slots' writes out of some whole records of the feed. They stay in their buffer,
    /// which for a huge value saves a copy.
    fn keep_own_writes(&mut self, fed: &mut Vec<u8>, scope_of: fn(Request) -> Scope) -> DiskResult {
        const LIMITS: Limits = Limits { max_bulk: u32::MAX as usize, authenticated: true };
        let (mut parser, mut spans, mut read, mut kept) = (Parser::default(), Vec::new(), 0, 0);
        while read < fed.len() {
            spans.clear();
            let Ok(Parsed::Frame(len)) = parser.parse(&fed[read..], LIMITS, &mut spans) else {
                return Err("A write is too large to be sent".into());
            };
            let request = Request { frame: &fed[read..read + len], spans: &spans, owner: None };
            match scope_of(request) {
                Scope::Slot(slot) if self.task.slots.contains(slot) => {
                    if self.sent_db != self.fed_db {
                        self.sent_db.clone_from(&self.fed_db);
                        let mut select = Vec::new();
                        encode_request(&mut select, [&b"SELECT"[..], &self.sent_db].into_iter());
                        fed.splice(kept..kept, select.iter().copied());
                        (kept, read) = (kept + select.len(), read + select.len());
                    }
                    if kept < read {
                        fed.copy_within(read..read + len, kept);
                    }
                    kept += len;
                }
                Scope::Select => self.fed_db = request.arg(1).into(),
                Scope::Slot(_) | Scope::Functions | Scope::Nothing => {}
                Scope::Other => {
                    let name = excerpt(request.arg(0), 64).to_uppercase();
                    return Err(format!("{name} has written to more than one slot"));
                }
            }
            read += len;
        }
        fed.truncate(kept);
        fed.shrink_to_fit();
        Ok(())
    }

    /// Whether the target is near enough for the slots' writes to be held until it has them all.
    fn is_target_near(&self, cx: &Context) -> bool {
        let requested = usize::try_from(cx.settings.failover_lag).unwrap_or(usize::MAX);
        let most =
            cx.settings.handoff_lag.max(if self.task.name.is_some() { requested } else { 0 });
        self.acknowledged.is_some_and(|applied| self.offset.saturating_sub(applied) <= most as u64)
    }

    /// Why it cannot go on, before the handoff.
    fn problem(&mut self, condition: Condition, cx: &Context) -> Option<&'static str> {
        let (settings, now, task) = (cx.settings, cx.now, &self.task);
        let limit = settings.output_limits[ClientClass::Replica];
        let exceeds = |limit: usize| limit > 0 && self.main.queued_bytes() > limit;
        let since = self.over_soft_limit_since.or(Some(now)).filter(|_| exceeds(limit.soft));
        let is_too_slow = exceeds(limit.hard)
            || since.is_some_and(|since| (now - since) as u64 / 1000 > limit.soft_seconds)
            || (condition.is_memory_short && exceeds(settings.backlog_size));
        self.over_soft_limit_since = since;
        let is_awaited = match task.stage {
            Stage::AwaitsSnapshot => false,
            Stage::SendingSnapshot => self.snapshot.iter().any(|it| it.queued_bytes() > 0),
            _ => true,
        };
        // The longer the snapshot took, the more writes the target has to catch up with.
        let snapshot_millis = task.updated_at - task.started_at.unwrap_or(now);
        let drain_millis = settings.drain_timeout.max(2 * snapshot_millis);
        match () {
            _ if cx.persistence.loading().is_some() => Some("The data is being loaded again"),
            _ if is_too_slow => Some("The target is further behind than the output buffer limit"),
            _ if is_awaited && (now - task.heard_at) / 1000 > settings.replication_timeout => {
                Some("The target has not answered within repl-timeout")
            }
            _ if task.stage == Stage::SendingStream && now - task.updated_at > drain_millis => {
                Some("The target has not caught up within the drain timeout")
            }
            _ => None,
        }
    }
}

impl Migration {
    /// A target has sent SYNC, which makes its connection the main channel.
    pub fn begin_export(
        &mut self,
        (client, target): (ClientId, NodeId),
        id: String,
        slots: SlotSet,
        cx: &mut Context,
    ) -> Outcome {
        check_may_begin(cx.cluster)?;
        if sole_owner(cx.cluster, &slots).ok() != Some(MYSELF) {
            return Err(Error::new("This node is not the owner of the slots"));
        }
        self.refuse_if_withdrawn(&id, cx)?;
        if self.export.as_ref().is_some_and(|it| it.task.id == id && !it.has_ended_stream()) {
            self.end_export(Stage::Failed, "The target has begun again".into(), cx);
        }
        if self.export.is_some() {
            return Err(Error::new("Another ASM task is already in progress"));
        }
        let mut task = match self.take_request(target, &slots) {
            Some(requested) => Task { id, ..requested },
            None => Task::export(id, slots, [cx.cluster.myself().id, target], cx.now),
        };
        task.start(Stage::AwaitsChannel, cx.now);
        let is_troupe =
            cx.cluster.index_of(&target).is_some_and(|it| cx.cluster.node(it).is_troupe);
        let mut main = Channel::new(client);
        main.enqueue(format!("{SYNC_ACCEPTED}\r\n"));
        self.export = Some(Box::new(Export {
            task,
            main,
            snapshot: None,
            fed_db: b"0".into(),
            sent_db: b"0".into(),
            offset: 0,
            acknowledged: None,
            over_soft_limit_since: None,
            target_errors: (!is_troupe).then(TargetErrors::default),
            held_since: None,
        }));
        self.ask_for_target_errors(cx);
        Ok(())
    }

    /// The target has sent RDBCHANNEL on its second connection.
    pub fn add_snapshot_channel(&mut self, client: ClientId, id: &[u8], now: i64) -> Outcome {
        let is_awaited = |it: &&mut Box<Export>| {
            it.task.id.as_bytes() == id && it.task.stage == Stage::AwaitsChannel
        };
        let export = self.export.as_mut().filter(is_awaited);
        let export = export.ok_or(Error::fixed("ERR No slot migration task in progress"))?;
        export.snapshot = Some(Channel::new(client));
        export.task.enter(Stage::AwaitsSnapshot, now);
        Ok(())
    }

    /// How much more of the snapshot the target has room for, if one is being sent.
    pub fn snapshot_room(&self) -> Option<usize> {
        let export = self.export.as_ref().filter(|it| it.task.stage == Stage::SendingSnapshot)?;
        export.snapshot.as_ref().map(Channel::room)
    }

    /// Takes the next piece of the slots' snapshot.
    pub fn snapshot_encoded(&mut self, bytes: Bytes, now: i64) {
        let export = self.export.as_mut().filter(|it| it.task.stage == Stage::SendingSnapshot);
        if let Some(Export { task, snapshot: Some(channel), .. }) = export.map(Box::as_mut) {
            if channel.queued_bytes() == 0 {
                task.heard_at = now;
            }
            channel.enqueue(self.output_memory.track(bytes));
        }
    }

    pub fn snapshot_ended(&mut self, outcome: DiskResult, cx: &mut Context) {
        self.snapshot_encoded(
            outcome.as_ref().map_or(vec![], |()| Marker::SnapshotEnd.encoded()).into(),
            cx.now,
        );
        let export = self.export.as_mut().filter(|it| it.task.stage == Stage::SendingSnapshot);
        match (export, outcome) {
            (Some(export), Ok(())) => export.task.enter(Stage::SendingStream, cx.now),
            (Some(_), Err(error)) => {
                self.end_export(Stage::Failed, format!("The snapshot has failed: {error}"), cx)
            }
            (None, _) => {}
        }
    }

    /// Moves the slots' writes from the feed to the main channel.
    pub fn collect_writes(&mut self, scope_of: fn(Request) -> Scope, cx: &mut Context) {
        let Some(export) = &mut self.export else { return };
        let mut fed = cx.keyspace.feed.take_exported();
        match export.keep_own_writes(&mut fed, scope_of) {
            Ok(()) if fed.is_empty() => {}
            Ok(()) => {
                export.offset += fed.len() as u64;
                export.main.enqueue(self.output_memory.track(fed));
            }
            Err(problem) => self.end_export(Stage::Failed, problem, cx),
        }
    }

    /// Hands each channel what its window has room for.
    pub fn send(&mut self, output: &mut impl ReplicaOutput) {
        let Some(export) = &mut self.export else { return };
        for channel in export.snapshot.iter_mut().chain([&mut export.main]) {
            self.stats.exported_bytes += channel.send(output) as u64;
        }
    }

    /// A client's IO worker has written so many bytes.
    pub fn return_credit(&mut self, client: ClientId, bytes: usize, now: i64) {
        let Some(export) = &mut self.export else { return };
        if export.main.client == client {
            export.main.return_credit(bytes);
        } else if let Some(channel) = export.snapshot.as_mut().filter(|it| it.client == client) {
            channel.return_credit(bytes);
            export.task.heard_at = now;
        }
    }

    /// The target has applied the snapshot, and so many bytes of the writes.
    pub fn acknowledged(&mut self, client: ClientId, applied: u64, now: i64) {
        if let Some(export) = self.export.as_mut().filter(|it| it.main.client == client) {
            (export.acknowledged, export.task.heard_at) = (Some(applied), now);
        }
    }

    /// The bytes of writes that the target of the running export has yet to acknowledge.
    pub fn unacknowledged(&self, task: &Task) -> u64 {
        let export = self.export.as_ref().filter(|export| std::ptr::eq(&export.task, task));
        export.map_or(0, |it| it.offset.saturating_sub(it.acknowledged.unwrap_or(0)))
    }

    /// Call it for every client that goes.
    pub fn client_closed(&mut self, client: ClientId, cx: &mut Context) {
        let Some(export) = &mut self.export else { return };
        let snapshot = export.snapshot.take_if(|channel| channel.client == client);
        let is_needed = match export.task.stage {
            Stage::Handoff => false,
            Stage::SendingStream | Stage::PreparingHandoff => {
                export.main.client == client || snapshot.is_some_and(|it| it.queued_bytes() > 0)
            }
            _ => export.main.client == client || snapshot.is_some(),
        };
        if is_needed {
            self.end_export(Stage::Failed, "The connection to the target was lost".into(), cx);
        }
    }

    /// The slots whose writes must wait, if there are any.
    #[inline]
    pub fn held_slots(&self) -> Option<&SlotSet> {
        let export = self.export.as_ref().filter(|export| export.held_since.is_some())?;
        Some(&export.task.slots)
    }

    #[inline]
    pub fn is_handing_off(&self) -> bool {
        self.held_slots().is_some()
    }

    pub(super) fn advance_export(&mut self, condition: Condition, cx: &mut Context) {
        let Some(export) = &mut self.export else { return };
        if export.held_since.is_some() {
            if cx.now - export.task.updated_at > cx.settings.write_pause_timeout {
                let problem = "The target has not taken over within the write pause timeout";
                self.end_export(Stage::Failed, problem.into(), cx);
            } else if !export.has_ended_stream() && export.acknowledged >= Some(export.offset) {
                self.ask_for_target_errors(cx);
            }
            return;
        }
        if let Some(problem) = export.problem(condition, cx) {
            return self.end_export(Stage::Failed, problem.into(), cx);
        }
        let may_hand_off =
            condition.may_write && !condition.has_pending_writes && cx.cluster.is_up();
        match export.task.stage {
            Stage::AwaitsSnapshot
                if export.target_errors.iter().all(|errors| errors.before.is_some())
                    && cx.persistence.try_export(&export.task.slots, cx.keyspace, cx.settings) =>
            {
                cx.keyspace.feed.export.is_enabled = true;
                export.task.enter(Stage::SendingSnapshot, cx.now);
                self.snapshot_encoded(format!("{SNAPSHOT_FOLLOWS}\r\n").into(), cx.now);
            }
            Stage::SendingStream if may_hand_off && export.is_target_near(cx) => {
                // From here on only expiry and eviction change the slots, which the target need not know.
                cx.keyspace.feed.export = FeedStream::default();
                export.held_since = Some(cx.now);
                match export.target_errors {
                    Some(_) => export.task.enter(Stage::PreparingHandoff, cx.now),
                    None => export.end_stream(cx.now),
                }
            }
            _ => {}
        }
    }

    pub(super) fn check_export_topology(&mut self, cx: &mut Context) {
        let Some(Export { task, .. }) = self.export.as_deref() else { return };
        let (cluster, has_ended_stream) = (&cx.cluster, task.stage == Stage::Handoff);
        let owner = sole_owner(cluster, &task.slots).ok();
        let shard_of = |node| cluster.node(node).shard;
        let target = cluster.index_of(&task.target);
        if has_ended_stream && owner.is_some() && owner.map(shard_of) == target.map(shard_of) {
            self.end_export(Stage::Completed, String::new(), cx);
        } else if !task.slots.iter().any(|slot| cluster.owner(slot) == Some(MYSELF))
            || (!has_ended_stream && (owner != Some(MYSELF) || target.is_none()))
        {
            self.end_export(Stage::Canceled, "Cancelled due to a change in the cluster".into(), cx);
        }
    }

    pub(super) fn end_export(&mut self, stage: Stage, error: String, cx: &mut Context) {
        let Some(export) = self.export.take() else { return };
        let Export { mut task, main, snapshot, held_since, .. } = *export;
        self.orders.extend(snapshot.iter().chain([&main]).map(|it| Order::Close(it.client)));
        cx.persistence.cancel(Purpose::Slots, cx.keyspace);
        cx.keyspace.feed.export = FeedStream::default();
        if let Some(since) = held_since {
            task.write_pause_millis = cx.now - since;
            self.orders.push(Order::ResumeWrites);
        }
        if stage != Stage::Completed && task.name.is_some() {
            self.withdraw(&task.id, task.target, cx);
        }
        self.archive(task, stage, error, cx);
    }
}
