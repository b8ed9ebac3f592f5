//! MODULE, and the list by which clients learn that JSON and its kin are there.

use super::info::InfoSource;
use crate::commands::prelude::*;
use crate::settings::{MODULES, Module};
use crate::state::Info;

/// For MODULE LIST and HELLO. As with Redis's own built-in module, there is no path.
pub fn reply_with_modules(reply: &mut Reply) -> Outcome {
    reply.array(MODULES.len())?;
    MODULES.iter().try_for_each(|module| {
        reply.map(4)?;
        reply.field("name")?.bulk(module.name)?;
        reply.field("ver")?.int(module.version)?;
        reply.field("path")?.bulk("")?;
        reply.field("args")?.array(0)
    })
}

pub(super) fn info(_: &InfoSource, info: &mut Info) {
    for Module { name, version, .. } in MODULES {
        let rest = "api=1,filters=0,usedby=[],using=[],options=[]";
        info.field("module", format_args!("name={name},ver={version},{rest}"));
    }
}

fn load(call: &mut Call) -> Outcome {
    Err(match Module::at(call.args.bytes()?) {
        Some(module) => Error::new(format!("the module {} is built in already", module.name)),
        None => Error::new("Troupe does not load modules"),
    })
}

fn unload(call: &mut Call) -> Outcome {
    let name = call.args.bytes()?;
    Err(Error::new(if MODULES.iter().any(|module| module.name.as_bytes() == name) {
        "Error unloading module: the module can't be unloaded, as it is built in"
    } else {
        "Error unloading module: no such module with that name"
    }))
}

#[rustfmt::skip]
pub fn commands() -> Vec<Command> {
    let admin = ADMIN | NOSCRIPT | NO_ASYNC_LOADING;
    vec![Command::container("module|help", "4.0.0", "Tells of the modules that are built in.", vec![
        Command::new("module|list", 2, |call| reply_with_modules(&mut call.reply), ADMIN | NOSCRIPT).tips(&[tips::UNORDERED])
            .doc("4.0.0", "O(1)", "", "Lists the modules of Redis that are built in, with their versions."),
        Command::new("module|load", -3, load, admin).doc("4.0.0", "O(1)", "path [arg...]", "Is refused."),
        Command::new("module|loadex", -3, load, admin).doc("7.0.0", "O(1)", "path [arg...]", "Is refused."),
        Command::new("module|unload", 3, unload, admin).doc("4.0.0", "O(1)", "name", "Is refused."),
    ])]
}
