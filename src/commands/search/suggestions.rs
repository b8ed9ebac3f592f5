//! `FT.SUG*`: dictionaries that complete what a user has begun to type.

use crate::commands::prelude::*;
use crate::text::number::{parse_f64, parse_i64};
use crate::types::suggestions::{Completions, MAX_TEXT_BYTES, Suggestion, Suggestions};

const BAD_SCORE: Error = Error::fixed("ERR invalid score");

fn add(call: &mut Call) -> Outcome {
    if call.args.len() > 6 {
        return Err(call.wrong_arity());
    }
    let (key, text, score) = (call.args.key()?, call.args.bytes()?, call.args.bytes()?);
    let (mut increments, mut payload) = (false, &b""[..]);
    while let Some(keyword) = call.args.keyword() {
        match &*keyword {
            "INCR" => increments = true,
            "PAYLOAD" => {
                let missing = "Invalid payload: Expected an argument, but none provided";
                payload = call.args.next().ok_or(Error::fixed(missing))?;
            }
            _ => return Err(Error::verbatim(format!("Unknown argument `{}`", keyword.typed()))),
        }
    }
    let mut dictionary = call.db.edit_or_create::<Suggestions>(key, Event::SILENT)?;
    let given = parse_f64(score).ok_or(BAD_SCORE)? as f32;
    // As in Redis, these add nothing, though they make the key.
    if text.is_empty() || given == 0.0 {
        call.reply.int(dictionary.count())?;
        let is_new = dictionary.is_new();
        dictionary.changed_if(is_new);
        return Ok(());
    }
    let old = dictionary.get(text);
    let score = given + old.filter(|_| increments).map_or(0.0, |old| old.score);
    if score.is_nan() {
        return Err(BAD_SCORE);
    }
    let mut new = match old {
        Some(old) if payload.is_empty() => old.clone(),
        _ => Suggestion::new(text, score, payload).ok_or_else(|| {
            Error::new(format_args!("a suggestion may have {MAX_TEXT_BYTES} bytes"))
        })?,
    };
    new.score = score;
    dictionary.insert(new);
    call.reply.int(dictionary.count())
}

struct Options {
    is_fuzzy: bool,
    trims: bool,
    has_scores: bool,
    has_payloads: bool,
    most: usize,
}

impl Options {
    fn parse(args: &mut Args) -> Outcome<Self> {
        let mut options =
            Self { is_fuzzy: false, trims: false, has_scores: false, has_payloads: false, most: 5 };
        while let Some(keyword) = args.keyword() {
            match &*keyword {
                "FUZZY" => options.is_fuzzy = true,
                "TRIM" => options.trims = true,
                "WITHSCORES" => options.has_scores = true,
                "WITHPAYLOADS" => options.has_payloads = true,
                "MAX" => options.most = Self::parse_most(args)?,
                _ => {
                    let message = format!("Unrecognized argument: {}", keyword.typed());
                    return Err(Error::verbatim(message));
                }
            }
        }
        Ok(options)
    }

    fn parse_most(args: &mut Args) -> Outcome<usize> {
        let text =
            args.next().ok_or(Error::fixed("MAX: Expected an argument, but none provided"))?;
        let most = parse_i64(text)
            .ok_or(Error::fixed("MAX: Could not convert argument to expected type"))?;
        let most = u32::try_from(most).ok().filter(|most| *most > 0);
        Ok(most.ok_or(Error::fixed("MAX: Value is outside acceptable bounds"))? as usize)
    }
}

fn get(call: &mut Call) -> Outcome {
    /// TRIM drops what ranks so many times below the best.
    const TRIM_RATIO: f32 = 10.0;
    /// Queueing so many candidates is about as much work as replying with one element.
    const CANDIDATES_PER_ELEMENT: usize = 4;
    if call.args.len() > 9 {
        return Err(call.wrong_arity());
    }
    let (key, prefix) = (call.args.key()?, call.args.bytes()?);
    if prefix.len() > MAX_TEXT_BYTES {
        return Err(Error::fixed("Invalid query length"));
    }
    let options = Options::parse(&mut call.args)?;
    call.allow_offload();
    let Some(dictionary) = call.db.get::<Suggestions>(key)? else { return call.reply.null() };
    let (reply, mut found) = (&mut call.reply, Vec::<(&Suggestion, f32)>::new());
    let check_work = |work| reply.expect_work(work / CANDIDATES_PER_ELEMENT);
    let mut completions = Completions::new(dictionary, prefix, options.is_fuzzy, check_work)?;
    while found.len() < options.most
        && let Some((suggestion, rank)) = completions.next_best()?
    {
        let best = found.first().map_or(0.0, |(_, rank)| *rank);
        if options.trims && best > 0.0 && rank < best / TRIM_RATIO {
            break;
        }
        found.push((suggestion, rank));
    }
    let width = 1 + usize::from(options.has_scores) + usize::from(options.has_payloads);
    reply.array(width * found.len())?;
    for (suggestion, rank) in found {
        reply.bulk(suggestion.text())?;
        if options.has_scores {
            reply.double(rank.into())?;
        }
        if options.has_payloads {
            reply.bulk_or_null(Some(suggestion.payload()).filter(|it| !it.is_empty()))?;
        }
    }
    Ok(())
}

fn del(call: &mut Call) -> Outcome {
    let (key, text) = (call.args.key()?, call.args.bytes()?);
    let Some(mut dictionary) = call.db.edit::<Suggestions>(key, Event::SILENT)? else {
        return call.reply.int(0);
    };
    let is_removed = dictionary.remove(text);
    dictionary.changed_if(is_removed);
    call.reply.flag(is_removed)
}

fn len(call: &mut Call) -> Outcome {
    let dictionary = call.db.get::<Suggestions>(call.args.key()?)?;
    call.reply.int(dictionary.map_or(0, |dictionary| dictionary.count()))
}

#[rustfmt::skip]
pub fn commands() -> Vec<Command> {
    vec![
        Command::new("ft.sugadd", -4, add, WRITE | DENYOOM).key(1, RW | ACCESS | UPDATE)
            .doc("1.0.0", "O(log N)", "key string score:double [INCR] [PAYLOAD payload]", "Adds a string to a dictionary of suggestions, or changes its score."),
        Command::new("ft.sugdel", 3, del, WRITE).key(1, RW | DELETE)
            .doc("1.0.0", "O(log N)", "key string", "Removes a string from a dictionary of suggestions."),
        Command::new("ft.sugget", -3, get, READONLY).key(1, RO | ACCESS)
            .doc("1.0.0", "About O(log N) for each result", "key prefix [FUZZY] [WITHSCORES] [WITHPAYLOADS] [MAX max:int] [TRIM]", "Gives the best suggestions that begin with a prefix."),
        Command::new("ft.suglen", 2, len, READONLY).key(1, RO | ACCESS)
            .doc("1.0.0", "O(1)", "key", "Counts the strings in a dictionary of suggestions."),
    ]
}
