//! What a server outside a cluster tells the tools that probe for one, such as `valkey-cli --bigkeys`.

use crate::commands::prelude::*;

fn not_a_cluster(_: &mut Call) -> Outcome {
    Err(Error::new("This instance has cluster support disabled"))
}

#[rustfmt::skip]
pub fn commands() -> Vec<Command> {
    vec![
        Command::new("asking", 1, not_a_cluster, FAST)
            .doc("3.0.0", "O(1)", "", "Follows an ASK redirect. Refused, as there is no cluster mode."),
        Command::new("readonly", 1, not_a_cluster, LOADING | STALE | FAST)
            .doc("3.0.0", "O(1)", "", "Allows reads from a cluster's replica. Refused, as there is no cluster mode."),
        Command::new("readwrite", 1, not_a_cluster, LOADING | STALE | FAST)
            .doc("3.0.0", "O(1)", "", "Undoes READONLY. Refused, as there is no cluster mode."),
    ]
}
