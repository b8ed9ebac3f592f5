//! The commands that select series by their labels. In a cluster they cover every shard; see
//! [`crate::shard_query`].
//!
//! A shard answers in the form of the client's reply, with an entry for each series. The node that
//! has asked puts those entries among its own, in the order of the keys.

use std::collections::BTreeSet;

use super::group::{self, Grouping};
use super::options::{self, RangeOptions, range_syntax};
use super::range::share_sources;
use super::{after, error, has, rows};
use crate::commands::prelude::*;
use crate::keyspace::Keyspace;
use crate::resp::ReplyItems;
use crate::shard_query::Scope;
use crate::types::time_series::{Budget, Filter, Labels, Query, TimeSeries, View};

/// Which labels a reply shows for each series.
pub enum Shown<'a> {
    Nothing,
    All,
    Only(Vec<&'a [u8]>),
}

impl<'a> Shown<'a> {
    fn parse(options: &Args<'a>) -> Outcome<Self> {
        const MAX_SELECTED: usize = 50;
        const NO_LABELS: [&str; 9] = [
            "AGGREGATION",
            "ALIGN",
            "COUNT",
            "EXCLUDEEMPTY",
            "FILTER_BY_TS",
            "FILTER_BY_VALUE",
            "GROUPBY",
            "REDUCE",
            "WITHLABELS",
        ];
        let has_all = has(options, "WITHLABELS");
        let Some(rest) = after(options, "SELECTED_LABELS") else {
            return Ok(if has_all { Self::All } else { Self::Nothing });
        };
        let is_label =
            |word: &&[u8]| !NO_LABELS.iter().any(|it| word.eq_ignore_ascii_case(it.as_bytes()));
        match rest.take_while(is_label).collect::<Vec<_>>() {
            _ if has_all => Err(error("cannot accept WITHLABELS and SELECT_LABELS together")),
            names if names.is_empty() => {
                Err(error("SELECT_LABELS should have at least 1 parameter"))
            }
            names if names.len() > MAX_SELECTED => Err(error("reached max size for SELECT_LABELS")),
            names => Ok(Self::Only(names)),
        }
    }

    pub fn write(&self, reply: &mut Reply, labels: &Labels) -> Outcome {
        match self {
            Self::Nothing => rows::keyed(reply, 0),
            Self::All => {
                rows::labels(reply, labels.pairs().map(|(name, value)| (name, Some(value))))
            }
            Self::Only(names) => {
                rows::labels(reply, names.iter().map(|name| (*name, labels.get(name))))
            }
        }
    }
}

/// Cuts the arguments at the first `keyword`, and leaves those before it.
fn split_at<'a>(args: &mut Args<'a>, keyword: &str) -> Option<Args<'a>> {
    let rest = after(args, keyword)?;
    let before = args.len() - rest.len() - 1;
    *args = args.split_off(before).ok()?;
    Some(rest)
}

/// This node's series that pass the filter, in the order of their keys.
fn matches<'a>(
    db: &'a Keyspace,
    filter: &Filter,
    scope: &Scope,
) -> impl Iterator<Item = &'a Labels> {
    let found = db.current().indexes.labels.select(filter).into_iter();
    found.filter(move |labels| is_visible(db, scope, labels.key()))
}

fn is_visible(db: &Keyspace, scope: &Scope, key: &[u8]) -> bool {
    scope.covers(key) && (db.current().volatile() == 0 || db.holds_live(Key::new(key)))
}

/// The same, for a command that reads their samples. The user must be allowed to read them all.
fn readable_matches(call: &mut Call, filter: &Filter, scope: &Scope) -> Outcome<Vec<Labels>> {
    let found: Vec<_> = matches(call.db, filter, scope).cloned().collect();
    if let Some(forbidden) = found.iter().find(|labels| !scope.may_read(labels.key())) {
        call.log_forbidden_key(forbidden.key());
        return Err(error(
            "current user doesn't have read permission to one or more keys that match the specified filter",
        ));
    }
    call.db.allow_any_key();
    found
        .iter()
        .try_for_each(|labels| call.db.get::<TimeSeries>(Key::new(labels.key())).map(drop))?;
    Ok(found)
}

/// A series of this node, or the fields that another has sent of one.
pub enum Found<'a> {
    Here(View<'a>),
    Elsewhere(ReplyItems<'a>),
}

/// All shards' series, by their keys. One that is being migrated may have come twice.
fn merge<'a>(
    views: impl Iterator<Item = View<'a>>,
    scope: &'a Scope,
) -> Outcome<Vec<(&'a [u8], Found<'a>)>> {
    let mut all: Vec<_> = views.map(|view| (view.series.key(), Found::Here(view))).collect();
    for answer in scope.answers() {
        let is_map = answer.starts_with(b"%");
        let mut entries = ReplyItems::of(answer)?;
        while !entries.is_empty() {
            let key = is_map.then(|| entries.bulk()).transpose()?;
            let mut fields = entries.aggregate()?;
            all.push((key.map_or_else(|| fields.bulk(), Ok)?, Found::Elsewhere(fields)));
        }
    }
    all.sort_by_key(|(key, _)| *key);
    all.dedup_by_key(|(key, _)| *key);
    Ok(all)
}

/// Replies with an entry for each series. `write` gives the `fields` of one that is here.
pub fn reply_for_each(
    reply: &mut Reply,
    all: &[(&[u8], Found)],
    fields: usize,
    mut write: impl FnMut(&mut Reply, View) -> Outcome,
) -> Outcome {
    rows::keyed(reply, all.len())?;
    all.iter().try_for_each(|(key, found)| match found {
        Found::Here(view) => rows::entry(reply, key, fields).and_then(|()| write(reply, *view)),
        Found::Elsewhere(sent) => {
            rows::entry(reply, key, sent.len()).and_then(|()| sent.copy_to(reply))
        }
    })
}

fn views<'a>(
    db: &'a Keyspace,
    found: &[Labels],
    has_latest: bool,
) -> impl Iterator<Item = View<'a>> {
    found.iter().filter_map(|it| db.series(it.key())).map(move |it| db.view(it, has_latest))
}

fn mget(call: &mut Call) -> Outcome {
    let mut options = call.args.clone();
    let expressions = split_at(&mut options, "FILTER").ok_or_else(|| call.wrong_arity())?;
    let (shown, filter) = (Shown::parse(&options)?, Filter::parse(expressions)?);
    let Some(scope) = call.ask_shards()? else { return Ok(()) };
    let found = readable_matches(call, &filter, &scope)?;
    let all = merge(views(call.db, &found, has(&options, "LATEST")), &scope)?;
    reply_for_each(&mut call.reply, &all, 2, |reply, view| {
        shown.write(reply, view.series.labels())?;
        rows::sample_or_nothing(reply, view.last())
    })
}

pub struct MultiRange<'a> {
    pub query: Query,
    has_latest: bool,
    pub shown: Shown<'a>,
    filter: Filter<'a>,
    grouping: Option<Grouping<'a>>,
    excludes_empty: bool,
}

impl<'a> MultiRange<'a> {
    fn parse(call: &Call<'a>, is_reverse: bool) -> Outcome<Self> {
        let mut args = call.args.clone();
        let ends_with_flag =
            args.clone().last().is_some_and(|it| it.eq_ignore_ascii_case(b"EXCLUDEEMPTY"));
        let mut options = args.split_off(args.len() - usize::from(ends_with_flag))?;
        options::parse_range(&mut options.clone())?;
        let expressions = split_at(&mut options, "FILTER");
        let RangeOptions { mut queries, has_latest } =
            options::parse(call, options.clone(), 1, is_reverse)?;
        let mut expressions = expressions.ok_or_else(|| error("missing FILTER argument"))?;
        let shown = Shown::parse(&options)?;
        if has(&options, "GROUPBY") {
            return Err(error("GROUPBY should always come after filter"));
        }
        let grouping = split_at(&mut expressions, "GROUPBY");
        let flag_after_filter = split_at(&mut expressions, "EXCLUDEEMPTY");
        flag_after_filter.iter().try_for_each(Args::finish)?;
        if expressions.is_done() {
            return Err(error("missing labels for filter argument"));
        }
        let (filter, query) = (Filter::parse(expressions)?, queries.remove(0));
        let grouping = grouping.map(|args| Grouping::parse(call, args)).transpose()?;
        let excludes_empty =
            ends_with_flag || flag_after_filter.is_some() || has(&options, "EXCLUDEEMPTY");
        match grouping {
            Some(_) if excludes_empty => Err(error("EXCLUDEEMPTY is not allowed with GROUPBY")),
            Some(_) if query.width() > 1 => {
                Err(error("GROUPBY is not allowed when multiple aggregators are specified"))
            }
            _ => Ok(Self { query, has_latest, shown, filter, grouping, excludes_empty }),
        }
    }

    fn reply(&self, reply: &mut Reply, db: &Keyspace, found: &[Labels], scope: &Scope) -> Outcome {
        let (budget, mut kept) = (Budget::new(reply.may_offload()), Vec::new());
        let first_row = Query { count: 1, is_reverse: false, ..self.query.clone() };
        for view in views(db, found, self.has_latest) {
            let mut is_kept = !self.excludes_empty;
            if !is_kept {
                view.run(&first_row, &budget, &mut |_, _| {
                    is_kept = true;
                    Ok(())
                })?;
            }
            kept.extend(is_kept.then_some(view));
        }
        reply.expect_bytes(scope.answers().map(<[u8]>::len).sum())?;
        if let Some(grouping) = &self.grouping {
            kept.retain(|view| view.series.labels().get(grouping.label).is_some());
            let all = merge(kept.into_iter(), scope)?;
            let write = if scope.is_for_other_node() { group::send } else { group::reduce };
            return write(reply, &all, self, grouping, &budget);
        }
        let all = merge(kept.into_iter(), scope)?;
        reply_for_each(reply, &all, if reply.is_resp3() { 3 } else { 2 }, |reply, view| {
            self.shown.write(reply, view.series.labels())?;
            if reply.is_resp3() {
                let aggregators =
                    self.query.aggregation.as_ref().map_or(&[][..], |it| &it.aggregators);
                reply.map(1)?;
                reply.field("aggregators")?.bulks(aggregators.iter().map(|it| it.name()))?;
            }
            rows::range(reply, view, &self.query, &budget)
        })
    }
}

fn mrange(call: &mut Call, is_reverse: bool) -> Outcome {
    let range = MultiRange::parse(call, is_reverse)?;
    let Some(scope) = call.ask_shards()? else { return Ok(()) };
    call.allow_offload();
    let found = readable_matches(call, &range.filter, &scope)?;
    let outcome = range.reply(&mut call.reply, call.db, &found, &scope);
    if call.will_offload(&outcome) {
        call.state.offloaded_keys.extend(found.iter().map(|labels| labels.key().to_vec()));
        share_sources(call, found.iter().map(Labels::key).filter(|_| range.has_latest));
    }
    outcome
}

/// Replies with the union of this node's names and those in the other shards' answers.
fn reply_with_names<'a>(reply: &mut Reply, mut names: Vec<&'a [u8]>, scope: &'a Scope) -> Outcome {
    for answer in scope.answers() {
        let mut sent = ReplyItems::of(answer)?;
        while !sent.is_empty() {
            names.push(sent.bulk()?);
        }
    }
    names.sort();
    names.dedup();
    reply.set(names.len())?;
    names.into_iter().try_for_each(|name| reply.bulk(name))
}

/// Like KEYS, it lists keys that the user may not read.
fn queryindex(call: &mut Call) -> Outcome {
    let filter = Filter::parse(call.args.clone())?;
    let Some(scope) = call.ask_shards()? else { return Ok(()) };
    let keys = matches(call.db, &filter, &scope).map(Labels::key).collect();
    reply_with_names(&mut call.reply, keys, &scope)
}

fn querylabels(call: &mut Call) -> Outcome {
    let wanted = match &*call.args.keyword().ok_or(Error::SYNTAX)? {
        "LABELS" => None,
        "VALUES" => Some(call.args.next().ok_or_else(|| call.wrong_arity())?),
        _ => return Err(error("unknown subtype, must be one of LABELS|VALUES")),
    };
    let filter = match call.args.eat("FILTER") {
        true => Some(Filter::parse(call.args.clone())?),
        false if call.args.is_done() => None,
        false => return Err(error("unknown argument, expected FILTER")),
    };
    let Some(scope) = call.ask_shards()? else { return Ok(()) };
    let (db, may_read) = (&*call.db, |key: &[u8]| scope.may_read(key));
    let names = if let Some(filter) = filter {
        let found = matches(db, &filter, &scope).filter(|labels| may_read(labels.key()));
        let names = found.flat_map(Labels::pairs).filter_map(|(name, value)| match wanted {
            Some(wanted) => (name == wanted).then_some(value),
            None => Some(name),
        });
        names.collect::<BTreeSet<_>>().into_iter().collect()
    } else {
        let counts = |key: &[u8]| may_read(key) && is_visible(db, &scope, key);
        let index = &db.current().indexes.labels;
        wanted.map_or_else(|| index.names(counts), |name| index.values(name, counts).collect())
    };
    reply_with_names(&mut call.reply, names, &scope)
}

#[rustfmt::skip]
pub fn commands() -> Vec<Command> {
    const SERIES: &str = "O(N) in the series that meet the narrowest expression";
    const SAMPLES: &str = "O(N) in the series that are selected, and their samples in the range";
    const RANGE: &str = range_syntax!("", "aggregators", " [WITHLABELS | SELECTED_LABELS <label...>] FILTER <expression...> [GROUPBY label REDUCE reducer | EXCLUDEEMPTY]");
    const UNCACHED: &[&str] = &["dont_cache"];
    vec![
        Command::new("ts.mget", -3, mget, READONLY).tips(UNCACHED)
            .doc("1.0.0", SERIES, "[LATEST] [WITHLABELS | SELECTED_LABELS <label...>] FILTER <expression...>", "Reads the newest sample of each time series that a filter selects."),
        Command::new("ts.mrange", -4, |call| mrange(call, false), READONLY).tips(UNCACHED)
            .doc("1.0.0", SAMPLES, RANGE, "Reads a range of each time series that a filter selects, or of groups of them."),
        Command::new("ts.mrevrange", -4, |call| mrange(call, true), READONLY).tips(UNCACHED)
            .doc("1.4.0", SAMPLES, RANGE, "Acts as TS.MRANGE, from the newest sample to the oldest."),
        Command::new("ts.queryindex", -2, queryindex, READONLY).tips(UNCACHED)
            .doc("1.0.0", SERIES, "expression...", "Lists the keys of the time series that a filter selects."),
        Command::new("ts.querylabels", -2, querylabels, READONLY).tips(UNCACHED)
            .doc("8.10.0", SERIES, "<LABELS | VALUES label> [FILTER <expression...>]", "Lists the names of time series' labels, or the values of one label."),
    ]
}
