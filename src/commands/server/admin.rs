//! TIME, MONITOR, LOLWUT and other small commands about the server.

use crate::commands::prelude::*;

fn time(call: &mut Call) -> Outcome {
    let micros = if call.origin == Origin::Script {
        call.state.scripts.frozen_micros
    } else {
        call.state.process.unix_micros()
    };
    call.reply.array(2)?;
    call.reply.bulk_int(micros / 1_000_000)?;
    call.reply.bulk_int(micros % 1_000_000)
}

fn monitor(call: &mut Call) -> Outcome {
    if !call.can_wait() {
        return Err(Error::new("MONITOR isn't allowed for DENY BLOCKING client"));
    }
    if call.client.is_monitor {
        return Ok(());
    }
    call.state.clients.add_monitor(call.client);
    call.reply.ok()
}

/// A line of actors, each in a pose of its own.
fn lolwut(call: &mut Call) -> Outcome {
    const POSES: [[&str; 3]; 5] = [
        [r" o ", r"/|\", r"/ \"],
        [r"\o/", r" | ", r"/ \"],
        [r" o/", r"/| ", r"/ \"],
        [r"\o ", r" |\", r"/ >"],
        [r"_o_", r" | ", r"< \"],
    ];
    if call.args.eat("VERSION") {
        call.args.int()?;
    }
    let count = if call.args.is_done() { 8 } else { call.args.int()?.clamp(1, 200) };
    let cast: Vec<_> = (0..count).map(|_| POSES[call.state.rng.usize(..POSES.len())]).collect();
    let rows =
        [0, 1, 2].map(|row| cast.iter().map(|pose| pose[row]).collect::<Vec<_>>().join("  "));
    call.reply.verbatim(&format!(
        "{}\n\nTroupe {}, Redis ver. {}\n",
        rows.join("\n"),
        crate::VERSION,
        crate::REDIS_VERSION
    ))
}

#[rustfmt::skip]
pub fn commands() -> Vec<Command> {
    let admin = ADMIN | NOSCRIPT | LOADING | STALE;
    vec![
        Command::new("lolwut", -1, lolwut, READONLY | FAST)
            .doc("5.0.0", "O(1)", "[VERSION version:int] [actors:int]", "Draws the troupe, and gives its version."),
        Command::new("monitor", 1, monitor, admin)
            .doc("1.0.0", "O(1), and a cost on every command", "", "Streams every command that the server runs."),
        Command::new("time", 1, time, LOADING | STALE | FAST).tips(&[tips::RANDOM])
            .doc("2.6.0", "O(1)", "", "Gives the server's Unix time, as seconds and microseconds."),
    ]
}
