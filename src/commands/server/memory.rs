//! MEMORY: what the data takes.

use crate::commands::prelude::*;

fn usage(call: &mut Call) -> Outcome {
    let (key, mut samples) = (call.args.key()?, 5);
    while call.args.eat("SAMPLES") {
        samples = usize::try_from(call.args.int()?).map_err(|_| Error::SYNTAX)?;
    }
    call.args.finish()?;
    let samples = if samples == 0 { usize::MAX } else { samples };
    // The key's slot in the table is part of its cost.
    let bytes =
        call.db.current().get(key).map(|entry| size_of_val(entry) + entry.heap_bytes(samples));
    call.reply.int_or_null(bytes)
}

#[rustfmt::skip]
pub fn commands() -> Vec<Command> {
    vec![Command::container("memory|help", "4.0.0", "Tells what memory is used for.", vec![
        Command::new("memory|usage", -3, usage, READONLY).key(2, RO)
            .doc("4.0.0", "O(N) in the samples", "key [SAMPLES count:int]", "Estimates the bytes that a key and its value take. `SAMPLES 0` looks at all of it."),
    ])]
}
