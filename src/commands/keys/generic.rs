//! What can be done to a key of any type.

use crate::commands::prelude::*;
use crate::keyspace::{Free, Keyspace};
use crate::types::Entry;

const SAME_OBJECT: Error = Error::fixed("ERR source and destination objects are the same");

fn delete(call: &mut Call, free: Free) -> Outcome {
    call.reply.int(call.args.keys().filter(|key| call.db.remove(*key, free)).count())
}

fn del(call: &mut Call) -> Outcome {
    delete(call, Free::lazily_if(call.state.settings.lazy_user_del))
}

fn exists(call: &mut Call) -> Outcome {
    call.reply.int(call.args.keys().filter(|key| call.db.peek(*key).is_some()).count())
}

fn touch(call: &mut Call) -> Outcome {
    call.db.touches = true;
    call.reply.int(call.args.keys().filter(|key| call.db.find(*key).is_some()).count())
}

fn type_of(call: &mut Call) -> Outcome {
    let key = call.args.key()?;
    call.reply.status(call.db.peek(key).map_or("none", |entry| entry.kind().name()))
}

fn randomkey(call: &mut Call) -> Outcome {
    call.reply.bulk_or_null(call.db.random_key(&mut call.state.rng))
}

/// Stores a renamed or copied entry, and lets `notify` publish the command's own events. As
/// in Redis, it gets the `new` notification even where it replaces another key.
fn put_as_new(db: &mut Keyspace, key: Key, entry: Entry, notify: impl FnOnce(&mut Keyspace)) {
    let (old, new) = (db.inspect(key).map(Entry::kind), entry.kind());
    if old.is_some() {
        db.notify(key, Event::NEW);
    }
    db.put(key, entry, Event::SILENT);
    notify(db);
    if let Some(old) = old {
        db.notify_overwritten(key, old, new);
    }
}

/// Returns whether the key moved.
fn rename_key(call: &mut Call, replace: bool) -> Outcome<bool> {
    let (from, to) = (call.args.key()?, call.args.key()?);
    if !call.db.contains(from) {
        return Err(Error::NO_SUCH_KEY);
    }
    if from == to || (!replace && call.db.contains(to)) {
        return Ok(false);
    }
    let mut entry = call.db.take(from, Event::SILENT).ok_or(Error::NO_SUCH_KEY)?;
    call.db.rename_in_rules(&mut entry, &to);
    put_as_new(call.db, to, entry, |db| {
        db.notify(from, Event::generic("rename_from"));
        db.notify(to, Event::generic("rename_to"));
    });
    call.db.journal.adjust_writes(-1);
    Ok(true)
}

fn rename(call: &mut Call) -> Outcome {
    rename_key(call, true)?;
    call.reply.ok()
}

fn renamenx(call: &mut Call) -> Outcome {
    let moved = rename_key(call, false)?;
    call.reply.flag(moved)
}

fn move_key(call: &mut Call) -> Outcome {
    call.refuse_in_single_db_cluster("MOVE is not allowed in cluster mode")?;
    let (key, target) = (call.args.key()?, call.db_index()?);
    if target == call.db.selected() {
        return Err(SAME_OBJECT);
    }
    let is_free = call.db.contains(key) && !call.db.within(target, |db| db.contains(key));
    let Some(entry) = is_free.then(|| call.db.take(key, Event::SILENT)).flatten() else {
        return call.reply.flag(false);
    };
    call.db.within(target, |db| db.put(key, entry, Event::SILENT));
    call.db.journal.adjust_writes(-1);
    call.db.notify(key, Event::generic("move_from"));
    call.db.within(target, |db| db.notify(key, Event::generic("move_to")));
    call.reply.flag(true)
}

fn copy(call: &mut Call) -> Outcome {
    let (from, to) = (call.args.key()?, call.args.key()?);
    let (mut target, mut replace) = (call.db.selected(), false);
    while let Some(word) = call.args.keyword() {
        match &*word {
            "REPLACE" => replace = true,
            "DB" => target = call.db_index()?,
            _ => return Err(Error::SYNTAX),
        }
    }
    if from == to && target == call.db.selected() {
        return Err(SAME_OBJECT);
    }
    let is_free = |db: &mut Keyspace| replace || !db.contains(to);
    let Some(entry) = call.db.copy_of(from).filter(|_| call.db.within(target, is_free)) else {
        return call.reply.flag(false);
    };
    call.db.within(target, |db| {
        put_as_new(db, to, entry, |db| db.notify(to, Event::generic("copy_to")))
    });
    call.reply.flag(true)
}

#[rustfmt::skip]
pub fn commands() -> Vec<Command> {
    const SUMMED: &[&str] = &[tips::TO_KEYS_SHARDS, tips::SUM];
    vec![
        Command::new("copy", -3, copy, WRITE | DENYOOM).key(1, RO | ACCESS).key(2, OW | UPDATE)
            .doc("6.2.0", "O(N) in the value's size at most", "source:key destination:key [DB index:int] [REPLACE]", "Copies a value and its deadline to another key."),
        Command::new("del", -2, del, WRITE).keys(1, -1, 1, RM | DELETE).tips(SUMMED)
            .doc("1.0.0", "O(N) in the keys", "key...", "Deletes keys."),
        Command::new("exists", -2, exists, READONLY | FAST).keys(1, -1, 1, RO).tips(SUMMED)
            .doc("1.0.0", "O(N) in the keys", "key...", "Counts how many of some keys exist."),
        Command::new("move", 3, move_key, WRITE | FAST).key(1, RW | ACCESS | UPDATE)
            .doc("1.0.0", "O(1)", "key db:int", "Moves a key to another database that lacks it."),
        Command::new("randomkey", 1, randomkey, READONLY).tips(&[tips::TO_ALL_SHARDS, tips::SPECIAL_RESPONSE, tips::RANDOM])
            .doc("1.0.0", "O(1)", "", "Picks a key at random."),
        Command::new("rename", 3, rename, WRITE).key(1, RW | ACCESS | DELETE).key(2, OW | UPDATE)
            .doc("1.0.0", "O(1)", "key newkey:key", "Gives a key a new name, replacing any key of that name."),
        Command::new("renamenx", 3, renamenx, WRITE | FAST).key(1, RW | ACCESS | DELETE).key(2, OW | INSERT)
            .doc("1.0.0", "O(1)", "key newkey:key", "Gives a key a new name, unless that is taken."),
        Command::new("touch", -2, touch, READONLY | FAST).keys(1, -1, 1, RO).tips(SUMMED)
            .doc("3.2.1", "O(N) in the keys", "key...", "Marks keys as just used, and counts those that exist."),
        Command::new("type", 2, type_of, READONLY | FAST).key(1, RO)
            .doc("1.0.0", "O(1)", "key", "Names the type of a key's value."),
        Command::new("unlink", -2, |call| delete(call, Free::Lazily), WRITE | FAST).keys(1, -1, 1, RM | DELETE).tips(SUMMED)
            .doc("4.0.0", "O(N) in the keys", "key...", "Deletes keys, and frees their memory in the background."),
    ]
}
