pub mod algebra;
pub mod members;

use crate::commands::prelude::*;
use crate::types::{Set, SetLimits};

fn limits(call: &Call) -> SetLimits {
    let settings = &call.state.settings;
    SetLimits {
        ints: settings.set_max_intset_entries,
        entries: settings.set_max_packed_entries,
        value: settings.set_max_packed_value,
    }
}

fn reply_members(reply: &mut Reply, set: &Set) -> Outcome {
    reply.set(set.len())?;
    set.iter().try_for_each(|member| reply.bulk(&*member))
}
