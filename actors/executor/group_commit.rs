//! Group commit: under `appendfsync always`, has more clients share each fsync.
//!
//! If the next fsync began as soon as one ends, the clients that have just been answered would miss
//! it, and busy clients would settle into two groups that take turns. So on a slow disk the next
//! one waits until they are back, for at most as long as an fsync takes. Where they do not come
//! back, as when requests arrive at their own pace, it is seldom tried.

use std::time::Duration;

use actix::{AsyncContext, Context, SpawnHandle};

use super::Executor;
use crate::platform::process::clock;
use crate::platform::timers::Timers;

/// A quicker fsync is not worth waiting for, and timers are no finer than this.
const MIN_FSYNC: Duration = Duration::from_millis(1);
const MAX_WAIT: Duration = Duration::from_millis(10);
/// After a wait in vain, so many fsyncs begin without one.
const SKIPPED_AFTER_MISS: u32 = 32;

#[derive(Default)]
pub struct GroupCommit {
    /// When the append and fsync that are under way were sent to Bio.
    sync_sent_at: Option<u64>,
    wait: Option<Wait>,
    skips: u32,
}

struct Wait {
    /// It ends when so many replies are held.
    target: usize,
    /// With fewer than this at its deadline, it was in vain.
    worthwhile: usize,
    timer: SpawnHandle,
}

impl GroupCommit {
    pub fn note_sync_sent(&mut self) {
        self.sync_sent_at = Some(clock::nanos());
    }
}

impl Executor {
    /// Call it when an append has ended, and has let so many replies leave.
    pub(super) fn begin_gathering(&mut self, answered: usize, ctx: &mut Context<Self>) {
        let Some(sent_at) = self.group_commit.sync_sent_at.take() else { return };
        let (took, waiting) = (Duration::from_nanos(clock::nanos() - sent_at), self.held.count());
        if took < MIN_FSYNC || answered == 0 || answered + waiting < 2 {
            return;
        }
        if self.group_commit.skips > 0 {
            self.group_commit.skips -= 1;
            return;
        }
        let timer = ctx.run_after(took.min(MAX_WAIT), |executor, ctx| {
            let wait = executor.group_commit.wait.take();
            if wait.is_some_and(|wait| executor.held.count() < wait.worthwhile) {
                executor.group_commit.skips = SKIPPED_AFTER_MISS;
            }
            executor.engine.gather_writes(false);
            executor.dispatch(ctx);
        });
        let (target, worthwhile) = (waiting + answered, waiting + answered - answered / 4);
        if let Some(earlier) = self.group_commit.wait.replace(Wait { target, worthwhile, timer }) {
            ctx.cancel_future(earlier.timer);
        }
        self.engine.gather_writes(true);
    }

    #[inline]
    pub(super) fn end_gathering_if_complete(&mut self, ctx: &mut Context<Self>) {
        if let Some(wait) = self.group_commit.wait.take_if(|wait| self.held.count() >= wait.target)
        {
            ctx.cancel_future(wait.timer);
            self.engine.gather_writes(false);
        }
    }
}
