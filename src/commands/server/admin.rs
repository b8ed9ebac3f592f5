//! The server's time and traffic.

use crate::commands::prelude::*;

fn time(call: &mut Call) -> Outcome {
    let micros = if call.origin == Origin::Script {
        call.state.scripts.frozen_micros
    } else {
        call.state.clock.unix_micros()
    };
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

#[rustfmt::skip]
pub fn commands() -> Vec<Command> {
    let admin = ADMIN | NOSCRIPT | LOADING | STALE;
    vec![
        Command::new("monitor", 1, monitor, admin)
            .doc("1.0.0", "O(1), and a cost on every command", "", "Streams every command that the server runs."),
        Command::new("time", 1, time, LOADING | STALE | FAST).tips(&[tips::RANDOM])
            .doc("2.6.0", "O(1)", "", "Gives the server's Unix time, as seconds and microseconds."),
    ]
}
