//! Making sure that a Redis has applied all that it was sent.
//!
//! A Troupe target gives up at a command that fails. Redis logs it and takes the slots over anyway,
//! which would lose every key of a type that it lacks. It does count such errors in INFO, so the
//! source reads that before its snapshot, and again before it ends the stream.

use super::protocol::{self, Contact};
use super::{Context, LinkOrder, Migration, Stage};
use crate::replication::random_id;

const FIELD: &str = "unexpected_error_replies:";

#[derive(Default)]
pub(super) struct TargetErrors {
    /// The count before the snapshot.
    pub before: Option<u64>,
    /// The name of the call that asks for it, while that is under way.
    pub call: Option<String>,
}

impl Migration {
    /// It does nothing while an answer is awaited.
    pub(super) fn ask_for_target_errors(&mut self, cx: &Context) {
        let Some(export) = &mut self.export else { return };
        if let Some(TargetErrors { call: call @ None, .. }) = &mut export.target_errors
            && let Some(target) = cx.cluster.index_of(&export.task.target)
        {
            *call = Some(random_id(&mut self.rng));
            let (contact, request) = (Contact::of(target, cx), protocol::stats_request());
            self.link_orders.push(LinkOrder::Call(contact, request, call.clone()));
        }
    }

    /// The reply to a [`LinkOrder::Call`] with this name.
    pub fn answered(&mut self, name: &str, reply: Result<String, String>, cx: &mut Context) {
        let is_asked = |errors: &TargetErrors| errors.call.as_deref() == Some(name);
        let export = self.export.as_mut().filter(|it| it.target_errors.iter().any(is_asked));
        let Some(export) = export else { return self.request_answered(name, reply, cx) };
        let count = reply.and_then(|info| {
            let count = info.lines().find_map(|line| line.strip_prefix(FIELD)?.parse().ok());
            count.ok_or_else(|| "its INFO does not have them".into())
        });
        match (count, export.target_errors.as_ref().and_then(|errors| errors.before)) {
            (Ok(count), None) => {
                export.target_errors = Some(TargetErrors { before: Some(count), call: None })
            }
            (Ok(count), Some(before)) if count == before => export.end_stream(cx.now),
            (Ok(_), Some(_)) => {
                let (id, target) = (export.task.id.clone(), export.task.target);
                self.withdraw(&id, target, cx);
                let problem = "Commands have failed on the target, as its log shows. It may lack a type of the slots' keys";
                self.end_export(Stage::Canceled, problem.into(), cx);
            }
            (Err(error), _) => {
                let problem = format!("The target's errors cannot be counted: {error}");
                self.end_export(Stage::Failed, problem, cx);
            }
        }
    }
}
