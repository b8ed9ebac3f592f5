//! OBJECT: facts about how a value is held.

use crate::commands::prelude::*;

fn encoding(call: &mut Call) -> Outcome {
    let key = call.args.key()?;
    call.reply.bulk_or_null(call.db.peek_quietly(key).map(|entry| entry.encoding()))
}

fn idletime(call: &mut Call) -> Outcome {
    let key = call.args.key()?;
    let clock = call.db.peek_quietly(key).map(|entry| entry.clock());
    call.reply.int_or_null(clock.map(|clock| call.db.idle_seconds(clock)))
}

fn freq(call: &mut Call) -> Outcome {
    let key = call.args.key()?;
    if call.db.peek_quietly(key).is_none() {
        return call.reply.null();
    }
    Err(Error::new(
        "An LFU maxmemory policy is not selected, access frequency not tracked. Please note that when \
         switching between policies at runtime LRU and LFU data will take some time to adjust.",
    ))
}

/// Every value belongs to exactly one key.
fn refcount(call: &mut Call) -> Outcome {
    let key = call.args.key()?;
    call.reply.int_or_null(call.db.peek_quietly(key).map(|_| 1))
}

#[rustfmt::skip]
pub fn commands() -> Vec<Command> {
    let fact = |name, handler| Command::new(name, 3, handler, READONLY).key(2, RO).tips(&[tips::RANDOM]);
    vec![Command::container("object|help", "2.2.3", "Tells how a value is held.", vec![
        fact("object|encoding", encoding).doc("2.2.3", "O(1)", "key", "Gives Redis's name for the form that a value is in."),
        fact("object|freq", freq).doc("4.0.0", "O(1)", "key", "Gives a key's access counter, under an LFU policy."),
        fact("object|idletime", idletime).doc("2.2.3", "O(1)", "key", "Gives the seconds since a key was used."),
        fact("object|refcount", refcount).doc("2.2.3", "O(1)", "key", "Counts the keys that hold this value, which is always one."),
    ])]
}
