//! FT.PROFILE. A figure that is not measured is left out.

use std::sync::Arc;

use bytes::Bytes;

use super::{aggregate, find, hybrid};
use crate::commands::prelude::*;
use crate::resp::ReplyItems;
use crate::search::matching::ClauseProfile;
use crate::search::run::{Effort, Run};
use crate::shard_query::ShardContext;
use crate::state::{Profile, Search};

type Prepare = fn(&mut Call, &[u8]) -> Outcome<Option<Search>>;

fn profile(call: &mut Call) -> Outcome {
    call.query(|call| {
        let (started, name) = (call.state.process.host().nanos(), call.args.bytes()?);
        let commands: [(_, Prepare); _] = [
            ("SEARCH", find::prepare),
            ("AGGREGATE", aggregate::prepare),
            ("HYBRID", hybrid::prepare),
        ];
        let prepare = call.args.one_of(&commands);
        let prepare =
            prepare.map_err(|_| Error::fixed("No `SEARCH`, `AGGREGATE`, or `HYBRID` provided"))?;
        let is_limited = call.args.eat("LIMITED");
        if !call.args.eat("QUERY") {
            return Err(Error::fixed("The QUERY keyword is expected"));
        }
        let shards = take_shard_profiles(call)?;
        let Some(mut search) = prepare(call, name)? else { return Ok(None) };
        if search.cursor.is_some() {
            return Err(Error::fixed("FT.PROFILE does not support cursor"));
        }
        search.run.start_profile();
        let parsing = call.state.process.host().nanos() - started;
        search.profile = Some(Profile {
            is_limited,
            parsing,
            shards,
            is_for_other_node: call.client.is_internal(),
        });
        Ok(Some(search))
    })
}

/// A shard answers with its result and its profile. This leaves the results for the command.
fn take_shard_profiles(call: &mut Call) -> Outcome<Vec<Bytes>> {
    let context = call.client.shard_context.clone();
    let Some(ShardContext::Answered { answers: Ok(answers), own_slots }) = context.as_deref()
    else {
        return Ok(Vec::new());
    };
    let pairs = answers.iter().map(|answer| {
        let mut items = ReplyItems::of(answer)?;
        Ok((answer.slice_ref(items.item()?), answer.slice_ref(items.item()?)))
    });
    let (results, profiles) = pairs.collect::<Outcome<_>>()?;
    let answered = ShardContext::Answered { answers: Ok(results), own_slots: own_slots.clone() };
    call.client.shard_context = Some(Arc::new(answered));
    Ok(profiles)
}

impl Call<'_> {
    pub(super) fn reply_with_profile(&mut self, run: &mut Run, profile: &Profile) -> Outcome {
        let node = self.state.cluster().map(|cluster| cluster.myself().id.to_string());
        let (reply, [stages, merging]) = (&mut self.reply, run.stages());
        let has_names = reply.is_resp3() && !profile.is_for_other_node;
        let mut writer = ProfileWriter { reply, is_limited: profile.is_limited };
        match has_names {
            true => writer.reply.map(2).and_then(|()| writer.reply.status("Results"))?,
            false => writer.reply.array(2)?,
        }
        run.reply(writer.reply)?;
        if profile.is_for_other_node {
            return writer.shard(node, run, profile, &stages);
        }
        has_names.then(|| writer.reply.status("Profile")).transpose()?;
        writer.reply.map(2)?;
        writer.field("Shards")?.array(1 + profile.shards.len())?;
        writer.shard(node, run, profile, &stages)?;
        profile.shards.iter().try_for_each(|shard| writer.reply.raw(shard))?;
        writer.field("Coordinator")?.map(usize::from(!merging.is_empty()))?;
        if merging.is_empty() { Ok(()) } else { writer.stages(&merging) }
    }
}

struct ProfileWriter<'a, 'r> {
    reply: &'a mut Reply<'r>,
    is_limited: bool,
}

impl<'r> ProfileWriter<'_, 'r> {
    fn field(&mut self, name: &str) -> Outcome<&mut Reply<'r>> {
        self.reply.status(name).map(|()| &mut *self.reply)
    }

    fn time(&mut self, name: &str, nanos: u64) -> Outcome {
        self.field(name)?.double(nanos as f64 / 1e6)
    }

    fn shard(
        &mut self,
        node: Option<String>,
        run: &Run,
        profile: &Profile,
        stages: &[(&str, Effort)],
    ) -> Outcome {
        let measured = run.profile.as_ref().expect("it was started");
        self.reply.map(5 + usize::from(node.is_some()) + measured.queries.len())?;
        node.map_or(Ok(()), |id| self.field("Shard ID")?.bulk(&id))?;
        self.time("Total profile time", profile.parsing + run.spent)?;
        self.time("Parsing time", profile.parsing)?;
        self.time("Pipeline creation time", measured.beginning)?;
        let warnings = if run.warnings.is_empty() { &["None"] } else { &run.warnings[..] };
        self.field("Warning")?.array(warnings.len())?;
        warnings.iter().try_for_each(|warning| self.reply.status(warning))?;
        for (name, query) in ["SEARCH", "VSIM"].into_iter().zip(&measured.queries) {
            if measured.queries.len() > 1 {
                self.field(name)?.map(1)?;
            }
            self.field("Iterators profile")?;
            self.clause(query)?;
        }
        self.stages(stages)
    }

    fn stages(&mut self, stages: &[(&str, Effort)]) -> Outcome {
        self.field("Result processors profile")?.array(stages.len())?;
        stages.iter().try_for_each(|(name, effort)| {
            self.reply.map(3)?;
            self.field("Type")?.status(name)?;
            self.time("Time", effort.nanos)?;
            self.field("Results processed")?.int(effort.rows)
        })
    }

    fn clause(&mut self, clause: &ClauseProfile) -> Outcome {
        let ClauseProfile { kind, detail, nanos, tests, estimate, children, is_expansion } = clause;
        let optional = [detail.is_some(), nanos.is_some(), tests.is_some(), !children.is_empty()];
        self.reply.map(2 + optional.into_iter().filter(|is_there| *is_there).count())?;
        self.field("Type")?.status(kind)?;
        detail.as_ref().map_or(Ok(()), |(name, text)| self.field(name)?.bulk(text))?;
        nanos.map_or(Ok(()), |nanos| self.time("Time", nanos))?;
        tests.map_or(Ok(()), |tests| self.field("Number of reading operations")?.int(tests))?;
        self.field("Estimated number of matches")?.int(*estimate)?;
        match (*kind, &children[..]) {
            (_, []) => Ok(()),
            ("INTERSECT" | "UNION", _) if self.is_limited && *is_expansion => {
                let text = format!("The number of iterators in the union is {}", children.len());
                self.field("Child iterators")?.status(&text)
            }
            ("INTERSECT" | "UNION", _) => {
                self.field("Child iterators")?.array(children.len())?;
                children.iter().try_for_each(|child| self.clause(child))
            }
            (_, [child, ..]) => {
                self.reply.status("Child iterator").and_then(|()| self.clause(child))
            }
        }
    }
}

#[rustfmt::skip]
pub fn commands() -> Vec<Command> {
    vec![
        Command::new("ft.profile", -5, profile, READONLY).tips(&["dont_cache"])
            .doc("2.2.0", "That of the query", "index <SEARCH | AGGREGATE | HYBRID> [LIMITED] QUERY query [option...]", "Runs a query, and tells where its time has gone."),
    ]
}
