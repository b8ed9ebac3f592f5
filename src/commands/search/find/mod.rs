//! FT.SEARCH.

mod explain;
mod highlights;
mod rank;
mod request;
mod result;
mod shards;
mod task;

use std::mem;

use request::SearchRequest;
use result::{Property, ResultFormat};
use shards::ShardResults;
use task::{Page, SearchTask};

use crate::commands::prelude::*;
use crate::search::query::NodeKind;
use crate::search::run::Run;
use crate::state::Search;

/// Reads what follows the index's name. It gives `None` if
/// the other shards must answer first.
pub(super) fn prepare(call: &mut Call, name: &[u8]) -> Outcome<Option<Search>> {
    let id = call.open_index(name)?;
    let index = call.index(&id);
    let definition = index.definition();
    let mut request =
        SearchRequest::read(call.args.clone(), definition, &call.state.settings.search)?;
    let (options, json_form) = (&request.options, request.options.json_form(index, &call.reply)?);
    let mut query = options.parse(request.text, index)?;
    if !request.filters.is_empty() {
        let root = mem::replace(&mut query.root, NodeKind::Nothing.into());
        request.filters.insert(0, root);
        query.root = NodeKind::All(mem::take(&mut request.filters), None).into();
    }
    let nearest = query.nearest.as_ref().map(|nearest| nearest.count);
    let is_ranked_by_score = request.sort.is_none() && options.dialect < 4;
    let is_scored = request.count > 0 && (request.extras.score || is_ranked_by_score);
    let matcher = options.matcher(query, index, is_scored)?;
    let distances = matcher.distance_names();
    let sort = request.sort.map(|(name, descends)| {
        Property::to_sort_by(name, distances, definition).map(|it| (it, descends))
    });
    let sort = sort.transpose()?;
    let highlights = request.highlights.take();
    let format = ResultFormat::new(&request, highlights, distances, definition, json_form);

    let Some(scope) = call.ask_shards()? else { return Ok(None) };
    call.db.count_dialect(&id, options.dialect);
    let task = SearchTask::new(Page {
        format,
        sort,
        offset: request.offset,
        count: request.count,
        nearest,
        protocol: call.reply.protocol,
        is_for_other_node: scope.is_for_other_node(),
        others: call.sharding(&scope).map(ShardResults::read).transpose()?.unwrap_or_default(),
    });
    let run = Run::new(id, vec![matcher], call.key_filter(scope), Box::new(task));
    Ok(Some(Search::new(run, options.timeout)))
}

fn search(call: &mut Call) -> Outcome {
    call.query(|call| call.args.bytes().and_then(|name| prepare(call, name)))
}

#[rustfmt::skip]
pub fn commands() -> Vec<Command> {
    vec![
        Command::new("ft.search", -2, search, READONLY)
            .doc("1.0.0", "O(N) in the matches", "index query [NOCONTENT] [VERBATIM] [NOSTOPWORDS] [WITHSCORES] [WITHPAYLOADS] [WITHSORTKEYS] \
                [FILTER field min max]... [GEOFILTER field longitude:double latitude:double radius:double <M | KM | MI | FT>]... \
                [INKEYS count:int name...] [INFIELDS count:int field...] [RETURN count:int <identifier [AS property]>...] \
                [SUMMARIZE [FIELDS count:int field...] [FRAGS count:int] [LEN words:int] [SEPARATOR separator]] \
                [HIGHLIGHT [FIELDS count:int field...] [TAGS open close]] [SLOP slop:int] [TIMEOUT milliseconds:int] [INORDER] \
                [LANGUAGE language] [EXPANDER expander] [SCORER scorer] [EXPLAINSCORE] [PAYLOAD payload] \
                [SORTBY field [ASC | DESC] [WITHCOUNT]] [LIMIT offset:int count:int] [PARAMS count:int <name value>...] [DIALECT dialect:int]",
                "Finds the documents of an index that match a query."),
        Command::new("ft.explain", -3, explain::explain, READONLY)
            .doc("1.0.0", "O(N) in the query", "index query [DIALECT dialect:int]", "Shows how a query is read."),
        Command::new("ft.explaincli", -3, explain::explain_by_line, READONLY)
            .doc("1.0.0", "O(N) in the query", "index query [DIALECT dialect:int]", "Shows how a query is read, a line to an item."),
    ]
}
