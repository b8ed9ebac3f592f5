//! DEBUG: the subcommands that tests use to inspect and steer the server.

use std::time::Duration;

use super::saving;
use crate::commands::prelude::*;
use crate::formats::rdb::payload::serialized_len;
use crate::keyspace::Expiry;
use crate::settings::parse_memory;
use crate::text::excerpt;

/// Its syntax and its summary, as DEBUG HELP shows them, and its handler.
type Subcommand = (&'static str, &'static str, fn(&mut Call) -> Outcome);

const SUBCOMMANDS: &[Subcommand] = &[
    (
        "CHANGE-REPL-ID",
        "Gives the replication stream a new id, so that no replica can resume.",
        change_repl_id,
    ),
    (
        "DIGEST",
        "Gives a fingerprint of all the data, the same as Redis's.",
        super::digest::of_everything,
    ),
    (
        "DIGEST-VALUE <key> [<key> ...]",
        "Gives a fingerprint of each value.",
        super::digest::of_values,
    ),
    ("ERROR <text>", "Replies with that error.", |call| {
        Err(Error::verbatim(excerpt(call.args.bytes()?, 1024).into()))
    }),
    ("HELP", "Lists the subcommands.", help),
    ("LOADAOF", "Replaces the data with what the append-only files hold.", saving::debug_loadaof),
    ("LOG <message>", "Writes a line to the log.", log),
    ("OBJECT <key>", "Describes how a value is held.", object),
    ("PANIC", "Crashes the server, as a bug would.", |_| panic!("DEBUG PANIC")),
    ("PAUSE-CRON <0|1>", "Stops or restarts background work.", pause_cron),
    (
        "POPULATE <count> [<prefix>] [<size>]",
        "Creates strings called <prefix>:0 and so on.",
        populate,
    ),
    ("PROTOCOL <type>", "Replies with an example of a RESP3 type.", protocol),
    (
        "QUICKLIST-PACKED-THRESHOLD <size>",
        "Makes list commands keep a larger text in a node of its own. 0 ends that.",
        set_packed_threshold,
    ),
    (
        "RELOAD [NOSAVE]",
        "Saves the RDB file, and replaces the data with what it holds.",
        saving::debug_reload,
    ),
    ("REPLICATE <command> [<arg> ...]", "Sends anything to the replicas.", replicate),
    ("SET-ACTIVE-EXPIRE <0|1>", "Turns background expiry off or on.", set_active_expire),
    (
        "SET-DISABLE-DENY-SCRIPTS <0|1>",
        "Lets scripts call DEBUG and CLIENT LIST, or stops them.",
        allow_debug_in_scripts,
    ),
    ("SLEEP <seconds>", "Blocks every command for that long.", sleep),
];

fn debug(call: &mut Call) -> Outcome {
    call.db.allow_any_key();
    let name = call.args.bytes()?;
    let subcommand = SUBCOMMANDS.iter().find(|(usage, ..)| {
        usage.split(' ').next().is_some_and(|known| known.as_bytes().eq_ignore_ascii_case(name))
    });
    match subcommand.map(|(.., run)| run(call)) {
        None => Err(call.bad_subcommand()),
        Some(Err(error)) if error == Error::SYNTAX => Err(call.bad_subcommand()),
        Some(outcome) => outcome,
    }
}

fn help(call: &mut Call) -> Outcome {
    call.reply.array(1 + 2 * SUBCOMMANDS.len())?;
    call.reply.status("DEBUG <subcommand> [<arg> [value] [opt] ...]. Subcommands are:")?;
    SUBCOMMANDS.iter().try_for_each(|(usage, summary, _)| {
        call.reply.status(usage)?;
        call.reply.status(&format!("    {summary}"))
    })
}

fn log(call: &mut Call) -> Outcome {
    log::warn!("DEBUG LOG: {}", excerpt(call.args.bytes()?, 1024));
    call.reply.ok()
}

fn object(call: &mut Call) -> Outcome {
    let key = call.args.key()?;
    let entry = call.db.current().get(key).ok_or(Error::NO_SUCH_KEY)?;
    let (encoding, clock) = (entry.encoding(), entry.clock());
    let size = serialized_len(entry, call.state.settings.rdb_compression);
    let idle = call.db.usage().idle_seconds(clock);
    call.reply.status(&format!(
        "Value refcount:1 encoding:{encoding} serializedlength:{size} lru:{clock} lru_seconds_idle:{idle}"
    ))
}

fn change_repl_id(call: &mut Call) -> Outcome {
    call.state.replication.break_history(call.db);
    call.reply.ok()
}

fn replicate(call: &mut Call) -> Outcome {
    call.args.clone().bytes()?;
    call.db.feed.append_for_replicas(call.client.db, |record| _ = record.args(call.args.clone()));
    call.reply.ok()
}

fn pause_cron(call: &mut Call) -> Outcome {
    call.state.debug.skips_background_work = call.args.int()? != 0;
    call.reply.ok()
}

fn populate(call: &mut Call) -> Outcome {
    let (count, prefix) = (call.args.natural()?, call.args.next().unwrap_or(b"key"));
    let size = if call.args.is_done() {
        0
    } else {
        call.args.int_between(0, call.state.settings.max_bulk_len as i64)? as usize
    };
    for number in 0..count {
        let name = [prefix, format!(":{number}").as_bytes()].concat();
        let mut value = format!("value:{number}").into_bytes();
        value.resize(if size == 0 { value.len() } else { size }, 0);
        let key = Key::new(&name);
        if !call.db.contains(key) {
            call.db.set_string(key, (&value).into(), Expiry::Clear, Event::SILENT);
        }
    }
    call.reply.ok()
}

/// Clients' test suites expect these very examples.
fn protocol(call: &mut Call) -> Outcome {
    let reply = &mut call.reply;
    match call.args.keyword().as_deref().ok_or(Error::SYNTAX)? {
        "STRING" => reply.bulk("Hello World"),
        "INTEGER" => reply.int(12345),
        "DOUBLE" => reply.double_text(b"3.141"),
        "BIGNUM" => reply.big_number(b"1234567999999999999999999999999999999"),
        "NULL" => reply.null(),
        "ARRAY" => reply.array(3).and_then(|()| (0..3).try_for_each(|item| reply.int(item))),
        "SET" => reply.set(3).and_then(|()| (0..3).try_for_each(|item| reply.int(item))),
        "MAP" => reply.map(3).and_then(|()| {
            (0..3).try_for_each(|key| reply.int(key).and_then(|()| reply.boolean(key == 1)))
        }),
        "ATTRIB" => {
            if reply.is_resp3() {
                reply.raw(b"|1\r\n$14\r\nkey-popularity\r\n*2\r\n$7\r\nkey:123\r\n:90\r\n")?;
            }
            reply.bulk("Some real reply following the attribute")
        }
        "PUSH" if reply.is_resp3() => {
            reply.bulk("Some real reply following the push reply")?;
            reply.push(2)?;
            reply.field("server-cpu-usage")?.int(42)
        }
        "PUSH" => Err(Error::new("RESP2 is not supported by this command")),
        "VERBATIM" => reply.verbatim("This is a verbatim\nstring"),
        word @ ("TRUE" | "FALSE") => reply.boolean(word == "TRUE"),
        _ => Err(Error::new(
            "Wrong protocol type name. Please use one of the following: string|integer|double|bignum|null|array|set|map|attrib|push|verbatim|true|false",
        )),
    }
}

fn allow_debug_in_scripts(call: &mut Call) -> Outcome {
    call.state.debug.allows_debug_in_scripts = call.args.int()? != 0;
    call.reply.ok()
}

fn set_packed_threshold(call: &mut Call) -> Outcome {
    let bytes = parse_memory(call.args.bytes()?).and_then(|bytes| usize::try_from(bytes).ok());
    let bytes = bytes.ok_or(Error::fixed("ERR argument must be a memory value"))?;
    call.state.debug.largest_packed_text = Some(bytes).filter(|bytes| *bytes > 0);
    call.reply.ok()
}

fn set_active_expire(call: &mut Call) -> Outcome {
    call.state.debug.skips_active_expiry = call.args.int()? == 0;
    call.reply.ok()
}

fn sleep(call: &mut Call) -> Outcome {
    call.state
        .process
        .host()
        .sleep(Duration::try_from_secs_f64(call.args.double()?).unwrap_or_default());
    call.reply.ok()
}

#[rustfmt::skip]
pub fn commands() -> Vec<Command> {
    vec![
        Command::new("debug", -2, debug, ADMIN | NOSCRIPT | LOADING | STALE | DEBUG_ONLY)
            .doc("1.0.0", "Depends on the subcommand", "subcommand [arg...]", "Offers switches and probes for tests; DEBUG HELP lists them."),
    ]
}
