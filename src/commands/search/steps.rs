//! Running a query's steps: the first at once, and the rest while its client waits.

use std::time::Duration;

use crate::clients::Wait;
use crate::cluster::MYSELF;
use crate::commands::prelude::*;
use crate::search::matching::KeyFilter;
use crate::search::pipeline::Sharding;
use crate::search::run::{Run, TIMEOUT_WARNING};
use crate::search::view::{Deadline, STEP};
use crate::settings::OnTimeout;
use crate::shard_query::Scope;
use crate::state::Search;

impl Call<'_> {
    /// The whole of a query's handler, which is called again for each further step. `prepare` gives
    /// `None` if the other shards must answer first.
    pub fn query(&mut self, prepare: impl FnOnce(&mut Self) -> Outcome<Option<Search>>) -> Outcome {
        let is_retry = self.origin == Origin::Retry;
        match is_retry.then(|| self.state.searches.take(self.client.id)).flatten() {
            Some(search) => self.step_search(search, false),
            None => prepare(self)?.map_or(Ok(()), |search| self.step_search(search, true)),
        }
    }

    /// `None` outside a cluster.
    pub(super) fn sharding(&self, scope: &Scope) -> Option<Sharding> {
        self.state.cluster().map(|cluster| Sharding {
            shard_id: cluster.node(cluster.shard_master(MYSELF)).id.to_string().into(),
            leaving: cluster.migrating.keys().copied().collect(),
            arriving: cluster.importing.keys().copied().collect(),
            answers: (!scope.is_for_other_node()).then(|| scope.shared_answers().into()),
        })
    }

    /// The keys that a query may see, if that is not all of them.
    pub fn key_filter(&self, scope: Scope) -> Option<KeyFilter> {
        let hidden = self.db.hidden().clone();
        (!scope.has_all_keys() || !hidden.is_empty()).then(|| -> KeyFilter {
            Box::new(move |key| scope.covers(key) && scope.may_read(key) && !hidden.has_key(key))
        })
    }

    fn step_search(&mut self, mut search: Search, is_first: bool) -> Outcome {
        let outcome = loop {
            let clock = || self.state.process.host().nanos();
            let deadline = Deadline::new(&clock, self.state.searches.step_budget(is_first));
            let room = self.state.reply_room(self.reply.output());
            let may_scan = !self.state.is_over_limit(self.db);
            // The time for which the process was not running must not count towards the timeout.
            // Reading the processor's time takes a system call, so a first step is capped instead.
            let cpu_time = || self.state.process.host().effort().0.iter().sum::<Duration>();
            let (spent, started) = (search.run.spent, search.run.is_long().then(cpu_time));
            let progress = self.db.step_search(&mut search.run, &deadline, room, may_scan);
            let most = started.map_or(STEP, |started| cpu_time().saturating_sub(started));
            if progress == Ok(false) {
                search.run.spent = search.run.spent.min(spent + most.as_nanos() as u64);
            }
            match progress {
                Ok(false) if search.run.spent >= search.timeout => {
                    break self.time_out(&mut search.run);
                }
                Ok(false) if self.can_wait() => {
                    self.state.searches.put(self.client.id, search, is_first);
                    self.wait = Some(Wait::Search);
                    return Ok(());
                }
                Ok(false) => {}
                Ok(true) => break Ok(()),
                Err(error) => break Err(error),
            }
        };
        let outcome = outcome.and_then(|()| match (&search.profile, &search.cursor) {
            (Some(profile), _) => self.reply_with_profile(&mut search.run, profile),
            (None, Some(_)) => self.reply_with_page(&mut search),
            (None, None) => search.run.reply(&mut self.reply),
        });
        if outcome.is_ok() && search.cursor.is_some() {
            return self.reply_with_cursor(search);
        }
        self.db.discard_search(search.run);
        outcome
    }

    /// A partial result is given only where it can be flagged, and RESP2 has no place for that.
    fn time_out(&mut self, run: &mut Run) -> Outcome {
        if self.state.settings.search.on_timeout == OnTimeout::Fail || !self.reply.is_resp3() {
            return Err(Error::fixed(TIMEOUT_WARNING));
        }
        run.warnings.push(TIMEOUT_WARNING);
        Ok(())
    }
}
