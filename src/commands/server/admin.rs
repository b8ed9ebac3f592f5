//! The server's time, traffic and end.

use crate::commands::prelude::*;
use crate::state::Closing;

fn time(call: &mut Call) -> Outcome {
    let micros = call.state.clock.unix_micros();
    call.reply.array(2)?;
    call.reply.bulk_int(micros / 1_000_000)?;
    call.reply.bulk_int(micros % 1_000_000)
}

fn monitor(call: &mut Call) -> Outcome {
    if !call.can_wait() {
        return Err(Error::new("MONITOR isn't allowed for DENY BLOCKING client"));
    }
    if std::mem::replace(&mut call.client.is_monitor, true) {
        return Ok(());
    }
    call.state.monitors.push(call.client.id);
    call.reply.ok()
}

/// There is no reply: the connection closes with the server.
fn shutdown(call: &mut Call) -> Outcome {
    let (mut save, mut no_save, mut abort, mut hurry) = (false, false, false, false);
    while let Some(word) = call.args.keyword() {
        match &*word {
            "SAVE" => save = true,
            "NOSAVE" => no_save = true,
            "ABORT" => abort = true,
            "NOW" | "FORCE" => hurry = true,
            _ => return Err(Error::SYNTAX),
        }
    }
    match (abort, save, no_save) {
        (_, true, true) => return Err(Error::SYNTAX),
        (true, ..) if save || no_save || hurry => return Err(Error::SYNTAX),
        (true, ..) => return Err(Error::new("No shutdown in progress.")),
        (_, true, _) => {
            return Err(Error::new(
                "SHUTDOWN SAVE is refused, as this version of Troupe cannot save",
            ));
        }
        _ => log::warn!("User requested shutdown..."),
    }
    call.state.is_shutting_down = true;
    call.client.closing = Some(Closing::AfterReplies);
    Ok(())
}

#[rustfmt::skip]
pub fn commands() -> Vec<Command> {
    let admin = ADMIN | NOSCRIPT | LOADING | STALE;
    vec![
        Command::new("monitor", 1, monitor, admin)
            .doc("1.0.0", "O(1), and a cost on every command", "", "Streams every command that the server runs."),
        Command::new("shutdown", -1, shutdown, admin | NO_MULTI | ALLOW_BUSY | STILL_VIEW)
            .doc("1.0.0", "O(N) in the clients", "[NOSAVE | SAVE] [NOW] [FORCE] [ABORT]", "Sends the last replies and stops the server."),
        Command::new("time", 1, time, LOADING | STALE | FAST).tips(&[tips::RANDOM])
            .doc("2.6.0", "O(1)", "", "Gives the server's Unix time, as seconds and microseconds."),
    ]
}
