//! FT.EXPLAIN and FT.EXPLAINCLI, which take FT.SEARCH's arguments.

use super::request::SearchRequest;
use crate::commands::prelude::*;
use crate::search::query;

fn explanation(call: &mut Call) -> Outcome<Vec<u8>> {
    let name = call.args.bytes()?;
    let id = call.open_index(name)?;
    let index = call.index(&id);
    let definition = index.definition();
    let request = SearchRequest::read(call.args.clone(), definition, &call.state.settings.search)?;
    query::explain(
        request.text,
        definition,
        &index.analyzer,
        &request.options.for_parser(definition),
    )
}

pub fn explain(call: &mut Call) -> Outcome {
    let text = explanation(call)?;
    call.reply.bulk(&text)
}

pub fn explain_by_line(call: &mut Call) -> Outcome {
    let text = explanation(call)?;
    let mut lines = text.split(|byte| *byte == b'\n');
    call.reply.array(lines.clone().count())?;
    lines.try_for_each(|line| call.reply.line(b'+', line))
}
