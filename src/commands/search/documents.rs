//! The commands of RediSearch 1, in which an index owned its documents. They now act on hashes.

use super::access::UNKNOWN_INDEX_CAPITALISED;
use super::arguments::{error, word};
use crate::commands::prelude::*;
use crate::search::index::IndexId;
use crate::search::schema::Language;
use crate::text::number::parse_f64;
use crate::types::{Field, Hash};

fn named_index(call: &mut Call) -> Outcome<IndexId> {
    let name = call.args.bytes()?;
    call.find_index(name)?.ok_or(UNKNOWN_INDEX_CAPITALISED)
}

fn add(call: &mut Call) -> Outcome {
    let (id, key, score) = (named_index(call)?, call.args.key()?, call.args.bytes()?);
    let number = parse_f64(score).ok_or(Error::fixed("Could not parse document score"))?;
    if !(0.0..=1.0).contains(&number) {
        return Err(Error::fixed("Score must be between 0 and 1"));
    }
    let definition = call.index(&id).definition().clone();
    let mut pairs = Vec::new();
    let mut store = |field: &Option<Vec<u8>>, option: &str, value| {
        let missing = || Error::new(format_args!("the index has no {option}_FIELD to hold that"));
        field.clone().map(|field| pairs.push((field, value))).ok_or_else(missing)
    };
    if number != definition.score || definition.score_field.is_some() {
        store(&definition.score_field, "SCORE", score)?;
    }
    let (mut replaces, mut is_partial, mut creates) = (false, false, true);
    loop {
        let option = call.args.keyword().ok_or(Error::fixed("No field list found"))?;
        match &*option {
            "FIELDS" => break,
            "REPLACE" => replaces = true,
            "PARTIAL" => is_partial = true,
            "NOCREATE" => creates = false,
            "PAYLOAD" => store(&definition.payload_field, &option, word(&mut call.args, &option)?)?,
            "LANGUAGE" => {
                let name = word(&mut call.args, &option)?;
                let language = Language::parse(name).ok_or(Error::fixed("Unsupported language"))?;
                if language != definition.language || definition.language_field.is_some() {
                    store(&definition.language_field, &option, name)?;
                }
            }
            _ => return Err(error(format_args!("Unknown keyword `{}` provided", option.typed()))),
        }
    }
    if call.args.is_done() || call.args.len() % 2 == 1 {
        return Err(Error::fixed("Fields must be specified in FIELD VALUE pairs"));
    }
    match call.db.get::<Hash>(key)? {
        Some(_) if !replaces => return Err(Error::fixed("Document already exists")),
        None if !creates => return Err(Error::fixed("Document does not exist")),
        _ => {}
    }
    if !is_partial && call.db.delete(key) {
        call.db.propagate(|record| _ = record.arg("DEL").arg(key));
    }
    let own = pairs.iter().flat_map(|(field, value)| [&field[..], value]);
    let words: Vec<_> = call.args.clone().chain(own).collect();
    let limits = call.state.settings.hash_limits();
    let mut hash = call.db.edit_or_create::<Hash>(key, Event::hash("hset"))?;
    for [name, value] in words.as_chunks().0 {
        hash.set(Field { name, value: (*value).into(), deadline: None }, limits);
    }
    drop(hash);
    call.db.propagate(|record| _ = record.arg("HSET").arg(key).args(words));
    call.reply.ok()
}

fn delete(call: &mut Call) -> Outcome {
    let (_, key) = (named_index(call)?, call.args.key()?);
    let is_deleted = call.db.delete(key);
    if is_deleted {
        call.db.propagate(|record| _ = record.arg("DEL").arg(key));
    }
    call.reply.flag(is_deleted)
}

fn get(call: &mut Call, is_several: bool) -> Outcome {
    let (id, now) = (named_index(call)?, call.db.now());
    if is_several {
        call.reply.array(call.args.len())?;
    }
    for key in call.args.keys() {
        let is_indexed = call.index(&id).keys.id(&key).is_some();
        let Some(hash) = call.db.get::<Hash>(key).ok().flatten().filter(|_| is_indexed) else {
            call.reply.null()?;
            continue;
        };
        let fields: Vec<_> = hash.iter().filter(|field| field.is_live(now)).collect();
        call.reply.array(2 * fields.len())?;
        for field in fields {
            call.reply.bulk(field.name)?;
            call.reply.bulk(field.value)?;
        }
    }
    Ok(())
}

#[rustfmt::skip]
pub fn commands() -> Vec<Command> {
    const PER_FIELD: &str = "O(N) in the fields";
    vec![
        Command::new("ft.add", -5, add, WRITE | DENYOOM).key(2, RW | UPDATE).deprecated("2.0.0", "`HSET`")
            .doc("1.0.0", PER_FIELD, "index key score:double [REPLACE [PARTIAL] [NOCREATE]] [LANGUAGE language] [PAYLOAD payload] FIELDS <field value>...", "Writes a hash."),
        Command::new("ft.del", -3, delete, WRITE).key(2, RM | DELETE).deprecated("2.0.0", "`DEL`")
            .doc("1.0.0", PER_FIELD, "index key [DD]", "Deletes a key."),
        Command::new("ft.get", 3, |call| get(call, false), READONLY).key(2, RO | ACCESS).deprecated("2.0.0", "`HGETALL`")
            .doc("1.0.0", PER_FIELD, "index key", "Reads a hash that is in an index."),
        Command::new("ft.mget", -3, |call| get(call, true), READONLY).keys(2, -1, 1, RO | ACCESS).deprecated("2.0.0", "`HGETALL`")
            .doc("1.0.0", PER_FIELD, "index key...", "Reads hashes that are in an index."),
    ]
}
