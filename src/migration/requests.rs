//! Migrations that begin at the source, with Valkey's CLUSTER MIGRATESLOTS. The source asks each
//! target in turn to import. Unlike an import, such a request is not tried again after a failure.

use super::protocol::{self, Contact};
use super::{
    Context, LinkOrder, Migration, RETRY_MILLIS, Stage, Task, check_may_begin, sole_owner,
};
use crate::cluster::{MYSELF, NodeId, SlotSet};
use crate::replication::random_id;
use crate::resp::{Error, Outcome};

const MAX_REQUESTS: usize = 1024;
/// Nodes that have just met, or restarted, agree on their secret only after some heartbeats.
const SECRET_MILLIS: i64 = 30_000;

pub(super) struct Request {
    pub task: Task,
    /// When to ask the target. `None` once it has been asked.
    due_at: Option<i64>,
    first_asked_at: Option<i64>,
}

impl Migration {
    /// Queues an export for each set of slots and its target, or none of them.
    pub fn request_exports(&mut self, all: Vec<(SlotSet, NodeId)>, cx: &mut Context) -> Outcome {
        check_may_begin(cx.cluster)?;
        if self.requests.len() + all.len() > MAX_REQUESTS {
            return Err(Error::new(format_args!("At most {MAX_REQUESTS} migrations can wait.")));
        }
        let moving: SlotSet = self.active().flat_map(|task| task.slots.iter()).collect();
        for (slots, _) in &all {
            if sole_owner(cx.cluster, slots).ok() != Some(MYSELF) {
                return Err(Error::new("Slots are not served by this node."));
            }
            if let Some(slot) = slots.iter().find(|slot| moving.contains(*slot)) {
                return Err(Error::new(format_args!("I am already migrating slot {slot}.")));
            }
        }
        for (slots, target) in all {
            let (name, ends) = (random_id(&mut self.rng), [cx.cluster.myself().id, target]);
            let task = Task { name: Some(name.clone()), ..Task::export(name, slots, ends, cx.now) };
            self.requests.push_back(Request { task, due_at: Some(cx.now), first_asked_at: None });
        }
        Ok(())
    }

    /// A target's reply to the request with this name: the id of its import, or an error.
    pub(super) fn request_answered(
        &mut self,
        name: &str,
        reply: Result<String, String>,
        cx: &mut Context,
    ) {
        let is_named = |task: &Task| task.name.as_deref() == Some(name);
        let Some(request) = self.requests.iter_mut().find(|request| is_named(&request.task)) else {
            let ended = self.archive.iter_mut().find(|task| is_named(task));
            if let (Some(task), Ok(id)) = (ended.filter(|task| task.id == name), reply) {
                task.id.clone_from(&id);
                let target = task.target;
                self.withdraw(&id, target, cx);
            }
            return;
        };
        let may_pass = |error: &str| {
            error.contains("already in progress")
                || (error.contains("invalid internal password")
                    && request.first_asked_at.is_some_and(|at| cx.now - at < SECRET_MILLIS))
        };
        match reply {
            Ok(id) => request.task.id = id,
            Err(error) if may_pass(&error) => request.due_at = Some(cx.now + RETRY_MILLIS),
            Err(error) => self.end_requests(is_named, Stage::Failed, &error, cx),
        }
    }

    pub(super) fn advance_requests(&mut self, cx: &mut Context) {
        let Some(request) = self.requests.front_mut().filter(|_| self.export.is_none()) else {
            return;
        };
        let task = &mut request.task;
        if request.due_at.take_if(|due_at| *due_at <= cx.now).is_some() {
            request.first_asked_at.get_or_insert(cx.now);
            task.heard_at = cx.now;
            self.link_orders.extend(cx.cluster.index_of(&task.target).map(|target| {
                let request = protocol::import_request(&task.slots);
                LinkOrder::Call(Contact::of(target, cx), request, task.name.clone())
            }));
        } else if request.due_at.is_none()
            && (cx.now - task.heard_at) / 1000 > cx.settings.replication_timeout
        {
            let (name, problem) = (task.name.clone(), "The target has not begun to import");
            self.end_requests(|task| task.name == name, Stage::Failed, problem, cx);
        }
    }

    /// The request that a target's SYNC answers, if there is one.
    pub(super) fn take_request(&mut self, target: NodeId, slots: &SlotSet) -> Option<Task> {
        let is_answered = |it: &Request| it.task.target == target && *it.task.slots == *slots;
        let index = self.requests.iter().position(is_answered)?;
        self.requests.remove(index).map(|request| request.task)
    }

    pub(super) fn check_requests_topology(&mut self, cx: &mut Context) {
        let is_void = |task: &&Task| {
            sole_owner(cx.cluster, &task.slots).ok() != Some(MYSELF)
                || cx.cluster.index_of(&task.target).is_none()
        };
        let tasks = self.requests.iter().map(|request| &request.task);
        let void: Vec<_> = tasks.filter(is_void).map(|task| task.name.clone()).collect();
        let reason = "Cancelled due to a change in the cluster";
        self.end_requests(|task| void.contains(&task.name), Stage::Canceled, reason, cx);
    }

    pub(super) fn end_requests(
        &mut self,
        is_meant: impl Fn(&Task) -> bool,
        stage: Stage,
        error: &str,
        cx: &mut Context,
    ) {
        for request in std::mem::take(&mut self.requests) {
            if !is_meant(&request.task) {
                self.requests.push_back(request);
                continue;
            }
            if request.task.name.as_ref() != Some(&request.task.id) {
                self.withdraw(&request.task.id, request.task.target, cx);
            }
            self.archive(request.task, stage, error.into(), cx);
        }
    }

    /// Tells a target to cancel the import that it was asked for, or it would go on trying.
    pub(super) fn withdraw(&mut self, id: &str, target: NodeId, cx: &Context) {
        self.link_orders.extend(cx.cluster.index_of(&target).map(|target| {
            LinkOrder::Call(Contact::of(target, cx), protocol::cancel_request(id), None)
        }));
    }

    /// A target that has missed the withdrawal gets it again.
    pub(super) fn refuse_if_withdrawn(&mut self, id: &str, cx: &Context) -> Outcome {
        let ended = self.archive.iter().find(|task| task.name.is_some() && task.id == id);
        let Some(target) = ended.map(|task| task.target) else { return Ok(()) };
        self.withdraw(id, target, cx);
        Err(Error::new("The source has given this migration up"))
    }
}
