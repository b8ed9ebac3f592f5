//! Spelling, its dictionaries, and synonyms.

use std::sync::Arc;

use super::access::{UNKNOWN_INDEX, UNKNOWN_INDEX_CAPITALISED};
use super::arguments::error;
use super::options::QueryOptions;
use crate::commands::prelude::*;
use crate::search::dictionaries::Dictionaries;
use crate::search::query::{ParseOptions, parse};
use crate::search::run::Run;
use crate::search::spelling::{SpellCheck, SpellingOptions};
use crate::state::Search;
use crate::text::number::parse_i64;

const MAX_DICTIONARIES: usize = 64;
/// Each is a term of every document that has the word.
const MAX_GROUPS_OF_WORD: usize = 1024;

fn spell_check(call: &mut Call) -> Outcome<Option<Search>> {
    let (name, text) = (call.args.bytes()?, call.args.bytes()?);
    let id = call.find_index(name)?.ok_or(UNKNOWN_INDEX_CAPITALISED)?;
    let mut query = QueryOptions::new(&call.state.settings.search);
    let (mut edits, mut included, mut excluded) = (1, Vec::new(), Vec::new());
    let args = &mut call.args.clone();
    while let Some(option) = args.keyword() {
        match &*option {
            "DISTANCE" => edits = distance(args)?,
            "TERMS" => {
                let missing = |_| error("TERM arg is given but no TERM params comes after");
                let mut words = args.split_off(2).map_err(missing)?;
                let list = match words.keyword().as_deref() {
                    Some("INCLUDE") => &mut included,
                    Some("EXCLUDE") => &mut excluded,
                    _ => return Err(error("bad format, exlude/include operation was not given")),
                };
                list.push(words.bytes()?.to_vec());
                if included.len() + excluded.len() > MAX_DICTIONARIES {
                    return Err(error(format_args!(
                        "TERMS may come at most {MAX_DICTIONARIES} times"
                    )));
                }
            }
            name @ ("DIALECT" | "PARAMS" | "TIMEOUT") => _ = query.read(name, args)?,
            _ => return Err(Error::SYNTAX),
        }
    }
    let index = call.index(&id);
    let options = ParseOptions { is_verbatim: true, ..query.for_parser(index.definition()) };
    let root = parse(text, index.definition(), &index.analyzer, &options)?.root;
    let Some(scope) = call.ask_shards()? else { return Ok(None) };
    let (dictionaries, is_for_other_node) =
        (call.db.dictionaries.clone(), scope.is_for_other_node());
    let protocol = call.reply.protocol;
    let options =
        SpellingOptions { edits, dictionaries, included, excluded, is_for_other_node, protocol };
    let mut check = SpellCheck::new(&root, options);
    scope.answers().try_for_each(|answer| check.merge(answer))?;
    Ok(Some(Search::new(Run::new(id, Vec::new(), None, Box::new(check)), query.timeout)))
}

fn distance(args: &mut Args) -> Outcome<u8> {
    let text =
        args.next().ok_or(Error::fixed("DISTANCE arg is given but no DISTANCE comes after"))?;
    match parse_i64(text) {
        Some(edits @ 1..=4) => Ok(edits as u8),
        _ => Err(error("bad distance given, distance must be a natural number between 1 to 4")),
    }
}

fn edit_dictionary(call: &mut Call, edit: fn(&mut Dictionaries, &[u8], &[u8]) -> bool) -> Outcome {
    let name = call.args.bytes()?;
    call.tell_shards(|call| {
        let dictionaries = Arc::make_mut(&mut call.db.dictionaries);
        let changed =
            call.args.clone().filter(|it| !it.is_empty() && edit(dictionaries, name, it)).count();
        if changed > 0 {
            call.db.note_write();
        }
        call.reply.int(changed)
    })
}

fn dump_dictionary(call: &mut Call) -> Outcome {
    let terms = call.db.dictionaries.get(call.args.bytes()?);
    call.reply.set(terms.map_or(0, |terms| terms.len()))?;
    terms.into_iter().flatten().try_for_each(|term| call.reply.bulk(term))
}

fn update_synonyms(call: &mut Call) -> Outcome {
    let (name, group) = (call.args.bytes()?, call.args.bytes()?);
    let id = call.find_index(name)?.ok_or(UNKNOWN_INDEX)?;
    let scans = !call.args.eat("SKIPINITIALSCAN");
    let synonyms = &call.index(&id).analyzer.synonyms;
    if call.args.clone().any(|word| synonyms.other_groups(word, group) >= MAX_GROUPS_OF_WORD) {
        return Err(error(format_args!("A word may be in at most {MAX_GROUPS_OF_WORD} groups")));
    }
    call.tell_shards(|call| {
        let (words, index) = (call.args.clone(), call.index_mut(&id));
        words.for_each(|word| index.analyzer.synonyms.add(group, word));
        if scans {
            index.start_scan();
            call.begin_scan(&id);
        } else {
            index.forget_analyses();
        }
        call.finish_as("FT.SYNUPDATE")
    })
}

fn dump_synonyms(call: &mut Call) -> Outcome {
    let name = call.args.bytes()?;
    let id = call.find_index(name)?.ok_or(UNKNOWN_INDEX)?;
    let synonyms = &call.db.catalog().get(&id).ok_or(UNKNOWN_INDEX)?.analyzer.synonyms;
    call.reply.map(synonyms.len())?;
    synonyms.iter().try_for_each(|(word, groups)| {
        call.reply.bulk(word)?;
        call.reply.bulks(groups)
    })
}

#[rustfmt::skip]
pub fn commands() -> Vec<Command> {
    vec![
        Command::new("ft.spellcheck", -3, |call| call.query(spell_check), READONLY)
            .doc("1.4.0", "O(N) in the index's terms, for each unknown word",
                "index query [DISTANCE distance:int] [TERMS <INCLUDE | EXCLUDE> dictionary]... [DIALECT dialect:int]",
                "Suggests corrections for those words of a query that an index lacks."),
        Command::new("ft.dictadd", -3, |call| edit_dictionary(call, Dictionaries::add), WRITE | DENYOOM)
            .doc("1.4.0", "O(log N) for each term", "dictionary term...", "Adds terms to a dictionary for spelling."),
        Command::new("ft.dictdel", -3, |call| edit_dictionary(call, Dictionaries::remove), WRITE)
            .doc("1.4.0", "O(log N) for each term", "dictionary term...", "Removes terms from a dictionary."),
        Command::new("ft.dictdump", 2, dump_dictionary, READONLY).tips(&[tips::UNORDERED])
            .doc("1.4.0", "O(N) in the terms", "dictionary", "Lists a dictionary's terms."),
        Command::new("ft.synupdate", -4, update_synonyms, WRITE | DENYOOM)
            .doc("1.2.0", "O(N) in the keys, in the background", "index group [SKIPINITIALSCAN] term...", "Adds words to a group of synonyms."),
        Command::new("ft.syndump", 2, dump_synonyms, READONLY).tips(&[tips::UNORDERED])
            .doc("1.2.0", "O(N) in the synonyms", "index", "Lists an index's synonyms, each with its groups."),
    ]
}
