//! FT.CONFIG: the `search-*` settings, under the names that they had before Redis 8.

use crate::commands::find_original;
use crate::commands::prelude::*;
use crate::commands::server::config::apply;
use crate::settings::{OLD_SEARCH_NAMES, Parameter};

/// A parameter, with its old name and its value.
type Selected = (&'static str, Parameter, Option<Vec<u8>>);

/// The parameters that the next argument selects.
fn selected(call: &mut Call) -> Outcome<Vec<Selected>> {
    let wanted = call.args.bytes()?;
    let names = OLD_SEARCH_NAMES.split_ascii_whitespace();
    let names = names.filter(|name| wanted == b"*" || wanted.eq_ignore_ascii_case(name.as_bytes()));
    let describe = |name: &'static str| {
        let parameter = Parameter::by_old_search_name(name.as_bytes())?;
        let value = parameter.get(&call.state.settings);
        Some((name, parameter, value.map(|it| if it == b"-1" { "unlimited".into() } else { it })))
    };
    Ok(names.filter_map(describe).collect())
}

fn reply_with_header(reply: &mut Reply, len: usize) -> Outcome {
    if reply.is_resp3() { reply.map(len) } else { reply.array(len) }
}

fn get(call: &mut Call) -> Outcome {
    let (selected, reply) = (selected(call)?, &mut call.reply);
    reply_with_header(reply, selected.len())?;
    selected.iter().try_for_each(|(name, _, value)| {
        if !reply.is_resp3() {
            reply.array(2)?;
        }
        reply.status(name)?;
        reply.bulk_or_null(value.as_ref())
    })
}

fn help(call: &mut Call) -> Outcome {
    if call.args.is_done() {
        // A container's own handler lists its subcommands.
        return (find_original(b"ft.config").ok_or(Error::SYNTAX)?.handler)(call);
    }
    let (selected, reply) = (selected(call)?, &mut call.reply);
    reply_with_header(reply, selected.len())?;
    selected.iter().try_for_each(|(name, parameter, value)| {
        if !reply.is_resp3() {
            reply.array(5)?;
        }
        reply.status(name)?;
        if reply.is_resp3() {
            reply.map(2)?;
        }
        reply.status("Description")?;
        match parameter {
            Parameter::Setting(setting) => reply.status(setting.help)?,
            Parameter::Unsupported(it) => reply.status(&format!("No effect, as {}.", it.reason))?,
        }
        reply.status("Value")?;
        reply.bulk_or_null(value.as_ref())
    })
}

fn set(call: &mut Call) -> Outcome {
    let parameter = Parameter::by_old_search_name(call.args.bytes()?);
    let parameter = parameter.ok_or(Error::fixed("Invalid option"))?;
    let value = call.args.next().ok_or(Error::fixed("Expected an argument, but none provided"))?;
    call.args.finish()?;
    apply(call, vec![(parameter, value)])
}

#[rustfmt::skip]
pub fn commands() -> Vec<Command> {
    let flags = ADMIN | LOADING | STALE;
    let mut config = Command::container("ft.config|help", "1.0.0", "Reads and changes the settings of search.", vec![
        Command::new("ft.config|get", -3, get, flags).deprecated("8.0.0", "`CONFIG GET`")
            .doc("1.0.0", "O(1)", "option", "Reads a setting of search by its old name, or all with `*`."),
        Command::new("ft.config|set", -3, set, flags | NOSCRIPT).deprecated("8.0.0", "`CONFIG SET`")
            .doc("1.0.0", "O(1)", "option value", "Changes a setting of search by its old name."),
    ]);
    *config.subcommands.last_mut().expect("HELP comes last") = Command::new("ft.config|help", -2, help, flags)
        .doc("1.0.0", "O(1)", "[option]", "Describes a setting of search, or lists the subcommands.");
    vec![config]
}
