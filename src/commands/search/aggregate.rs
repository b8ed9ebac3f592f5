//! FT.AGGREGATE.

use super::arguments::count;
use super::options::QueryOptions;
use super::pipeline::{PipelineParser, unknown_argument};
use crate::commands::prelude::*;
use crate::search::index::IndexId;
use crate::search::matching::Matcher;
use crate::search::pipeline::{Aggregation, Plan, Shape};
use crate::search::run::{Run, Task};
use crate::search::value::Value;
use crate::state::{Cursor, Search};

const DEFAULT_PAGE: usize = 1000;

fn aggregate(call: &mut Call) -> Outcome {
    call.query(|call| call.args.bytes().and_then(|name| prepare(call, name)))
}

/// Reads the query and all after it. Gives `None` while other shards are being asked.
pub(super) fn prepare(call: &mut Call, name: &[u8]) -> Outcome<Option<Search>> {
    let (id, settings) = (call.open_index(name)?, call.state.settings.search);
    let (start, text) = (call.args.position(), call.args.bytes()?);
    let (mut options, mut cursor) = (QueryOptions::new(&settings), None);
    let mut parser = PipelineParser::new(settings.max_aggregate_results);
    while let Some(option) = call.args.keyword() {
        match &*option {
            "ADDSCORES" => parser.request.adds_scores = true,
            "WITHCOUNT" => parser.request.counts_all = true,
            "WITHOUTCOUNT" => parser.request.counts_all = false,
            "WITHCURSOR" => cursor = Some(read_cursor(call)?),
            "RETURN" => return Err(Error::fixed("RETURN is not supported on FT.AGGREGATE")),
            _ if parser.parse(&option, &mut call.args)?
                || options.read(&option, &mut call.args)? => {}
            _ => {
                return Err(unknown_argument(
                    option.raw,
                    call.args.position() - 1 - start,
                    "<main>",
                ));
            }
        }
    }
    let (mut request, index) = (parser.request, call.index(&id));
    request.json_form = options.json_form(index, &call.reply)?;
    request.params = options.params.iter().map(|&(name, it)| (name, Value::string(it))).collect();
    let query = options.parse(text, index)?;
    let mut matcher = options.matcher(query.clone(), index, false)?;
    let plans = call.plans(|| {
        Plan::for_aggregate(&request, &query, matcher.distance_names(), index.definition())
    })?;
    if plans.0.needs_scores() {
        matcher = options.matcher(query, index, true)?;
    }
    let shape = if options.is_expanded { Shape::Expanded } else { Shape::Aggregate };
    call.aggregation(id, vec![matcher], plans, shape, (&options, cursor))
}

fn read_cursor(call: &mut Call) -> Outcome<Cursor> {
    let (longest, user) = (call.state.settings.search.cursor_max_idle, call.client.user_name());
    let mut cursor = Cursor {
        id: 0,
        page: DEFAULT_PAGE,
        max_idle: longest,
        db: call.client.db,
        user: user.to_vec(),
    };
    loop {
        if call.args.eat("COUNT") {
            cursor.page = count(&mut call.args, "COUNT", 1..)?;
        } else if call.args.eat("MAXIDLE") {
            cursor.max_idle = longest.min(count(&mut call.args, "MAXIDLE", 1..)? as u64);
        } else {
            return Ok(cursor);
        }
    }
}

impl Call<'_> {
    /// A cluster takes a second plan, for this shard's part.
    pub(super) fn plans(&self, plan: impl Fn() -> Outcome<Plan>) -> Outcome<(Plan, Option<Plan>)> {
        Ok((plan()?, self.state.cluster().map(|_| plan()).transpose()?))
    }

    pub(super) fn aggregation(
        &mut self,
        index: IndexId,
        matchers: Vec<Matcher>,
        (plan, shard_plan): (Plan, Option<Plan>),
        shape: Shape,
        (options, cursor): (&QueryOptions, Option<Cursor>),
    ) -> Outcome<Option<Search>> {
        let Some(scope) = self.ask_shards()? else { return Ok(None) };
        self.db.count_dialect(&index, options.dialect);
        let (protocol, now) = (self.reply.protocol, self.state.process.host().nanos());
        let mut task = Aggregation::new(plan, shape, protocol, &self.state.aggregation_memory, now);
        if let Some((sharding, plan)) = self.sharding(&scope).zip(shard_plan) {
            task.shard(sharding, plan);
        }
        let cursor = cursor.filter(|_| !scope.is_for_other_node());
        cursor.iter().for_each(|cursor| task.set_page(cursor.page, protocol));
        let run = Run::new(index, matchers, self.key_filter(scope), Box::new(task));
        Ok(Some(Search { cursor, ..Search::new(run, options.timeout) }))
    }
}

#[rustfmt::skip]
pub fn commands() -> Vec<Command> {
    const SYNTAX: &str = "index query [VERBATIM] [SCORER scorer] [ADDSCORES] [LOAD count field...] \
        [GROUPBY nargs:int [property...] [REDUCE function nargs:int [arg...] [AS name]]...]... \
        [SORTBY nargs:int property... [MAX count:int]] [APPLY expression AS name]... [FILTER expression]... \
        [LIMIT offset:int count:int] [WITHCOUNT] [WITHCURSOR [COUNT count:int] [MAXIDLE milliseconds:int]] \
        [TIMEOUT milliseconds:int] [PARAMS nargs:int word...] [DIALECT dialect:int]";
    vec![
        Command::new("ft.aggregate", -3, aggregate, READONLY).tips(&["dont_cache"])
            .doc("1.1.0", "O(N log N) in the matches", SYNTAX, "Groups, sorts, filters and computes over the matches of a query."),
    ]
}
