pub mod algebra;
pub mod members;

use crate::commands::prelude::*;
use crate::types::{Set, SetLimits};

fn limits(call: &Call) -> SetLimits {
    call.state.settings.set_limits()
}

fn reply_members(reply: &mut Reply, set: &Set) -> Outcome {
    reply.set(set.len())?;
    set.iter().try_for_each(|member| reply.bulk(&*member))
}
