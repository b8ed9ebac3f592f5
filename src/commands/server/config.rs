//! CONFIG: reading and changing settings while the server runs.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::codec::rdb::Unsupported;
use crate::commands::access;
use crate::commands::prelude::*;
use crate::formats::rdb::search_refusal;
use crate::resp::Request;
use crate::settings::{Mutability, Parameter, Setting, Settings, no_effect};
use crate::text::quoting::quote;
use crate::text::{excerpt, glob};

fn get(call: &mut Call) -> Outcome {
    let (settings, mut found) = (&call.state.settings, BTreeMap::new());
    for parameter in Parameter::all() {
        for name in parameter.names() {
            let Some(pattern) = call.args.clone().find(|pattern| glob::matches_name(pattern, name))
            else {
                continue;
            };
            // An exact name is echoed as it was typed.
            let is_exact = pattern.eq_ignore_ascii_case(name.as_bytes());
            let shown = if is_exact { pattern } else { name.as_bytes() };
            let value = match name {
                // Clients and exporters parse this as a number, since Redis takes no percentage
                // here.
                "maxmemory" => Some(call.state.memory.limit().to_string().into()),
                _ => parameter.get(settings),
            };
            found.extend(value.map(|value| (name, (shown, value))));
        }
    }
    call.reply.map(found.len())?;
    found.values().try_for_each(|(name, value)| {
        call.reply.bulk(*name)?;
        call.reply.bulk(value)
    })
}

fn failure(name: &str, reason: &str) -> Error {
    Error::new(format_args!("CONFIG SET failed (possibly related to argument '{name}') - {reason}"))
}

/// The settings that are named, each with its new value, provided that they may change.
fn changes<'a>(call: &mut Call<'a>) -> Outcome<Vec<(Parameter, &'a [u8])>> {
    if !call.args.len().is_multiple_of(2) {
        return Err(Error::SYNTAX);
    }
    let may_change_protected =
        call.state.settings.protected_configs.allows(call.client.peer.is_local);
    let (mut changes, mut seen) = (Vec::new(), Vec::new());
    while let (Some(name), Some(value)) = (call.args.next(), call.args.next()) {
        let typed = excerpt(name, 128);
        let unknown = || {
            Error::new(format_args!(
                "Unknown option or number of arguments for CONFIG SET - '{typed}'"
            ))
        };
        let parameter = Parameter::find(name).ok_or_else(unknown)?;
        if seen.contains(&parameter.name()) {
            return Err(failure(&typed, "duplicate parameter"));
        }
        seen.push(parameter.name());
        match parameter.mutability() {
            // Setting what is set already is no change, so all that CONFIG GET gives can be set again.
            Mutability::StartupOnly
                if parameter.get(&call.state.settings).is_some_and(|it| it == value) => {}
            _ if parameter.name() == "dir" && call.state.persistence.loading().is_some() => {
                return Err(Error::fixed("LOADING Redis is loading the dataset in memory"));
            }
            Mutability::StartupOnly => return Err(failure(&typed, "can't set immutable config")),
            Mutability::Protected if !may_change_protected => {
                return Err(failure(&typed, "can't set protected config"));
            }
            _ => changes.push((parameter, value)),
        }
    }
    Ok(changes)
}

/// Whether this CONFIG SET must run with IO paused: it names a setting that changes how clients
/// connect, or which of them may stay. `appendonly` is among them because it must have taken effect
/// before the next command.
fn concerns_all_clients(request: Request) -> bool {
    const NAMES: [&str; 7] = [
        "appendonly",
        "bind",
        "port",
        "io-threads",
        "maxclients",
        "maxmemory-clients",
        "requirepass",
    ];
    let named = request.args().skip(2).step_by(2).filter_map(Setting::find);
    named
        .map(|setting| setting.name())
        .any(|name| NAMES.contains(&name) || name.starts_with("tls-"))
}

fn set(call: &mut Call) -> Outcome {
    let changes = changes(call)?;
    apply(call, changes)
}

/// Every change takes effect, or none does.
pub fn apply(call: &mut Call, changes: Vec<(Parameter, &[u8])>) -> Outcome {
    let (mut new, mut ignored) = (Settings::clone(&call.state.settings), Vec::new());
    let sets_password = changes.iter().any(|(parameter, _)| parameter.name() == "requirepass");
    let named: Vec<_> = changes.iter().map(|(parameter, _)| parameter.name()).collect();
    for (parameter, value) in changes {
        parameter.set(&mut new, value).map_err(|reason| failure(parameter.name(), &reason))?;
        if let Parameter::Unsupported(directive) = parameter
            && directive.deserves_warning(value)
        {
            ignored.push(directive);
        }
    }
    new.check_combination().map_err(|(name, reason)| failure(name, reason))?;
    if named.contains(&"compatibility-target")
        && let Some((key, Unsupported(what))) = call.db.find_unsupported(new.compatibility_target)
    {
        let key = quote(&key[..key.len().min(128)]);
        return Err(failure(
            "compatibility-target",
            &format!("it cannot take {what}, as in the key {key}"),
        ));
    }
    if named.contains(&"compatibility-target")
        && let Some(what) = search_refusal(&call.db.saved_search(), new.compatibility_target)
    {
        return Err(failure("compatibility-target", &format!("it cannot take {what}")));
    }
    new.default_max_memory.take_if(|_| named.contains(&"maxmemory"));
    let state = &mut *call.state;
    state
        .process
        .host_mut()
        .apply_settings(&state.settings, &mut new, &named)
        .map_err(|refusal| failure(refusal.setting, &refusal.reason))?;
    // A transaction can turn `appendonly` off, change `dir` and turn it on again, all before the
    // append-only file has closed. The file must not stay in the old folder.
    if new.dir != state.settings.dir {
        state.persistence.restart_log(call.db);
    }
    call.db.configure(&new);
    if sets_password {
        state.users.default_user().borrow_mut().set_sole_password(&new.password);
    }
    state.apply_settings(Arc::new(new));
    state.trim_tracked_keys();
    if named.contains(&"cluster-slot-stats-enabled") {
        state
            .settings
            .slot_metrics
            .warning()
            .inspect(|warning| log::warn!("CONFIG SET: {warning}"));
    }
    for directive in ignored {
        log::warn!("CONFIG SET: {}", no_effect(&[directive.name()], directive.reason));
    }
    call.reply.ok()
}

fn rewrite(call: &mut Call) -> Outcome {
    let users = access::describe_users(&call.state.users);
    call.state
        .process
        .host_mut()
        .rewrite_settings(&call.state.settings, &users)
        .map_err(Error::new)?;
    call.reply.ok()
}

fn resetstat(call: &mut Call) -> Outcome {
    call.state.reset_stats();
    call.db.stats = Default::default();
    call.reply.ok()
}

#[rustfmt::skip]
pub fn commands() -> Vec<Command> {
    const EVERYWHERE: &[&str] = &[tips::TO_ALL_NODES, tips::ALL_SUCCEED];
    let flags = ADMIN | NOSCRIPT | LOADING | STALE;
    vec![Command::container("config|help", "2.0.0", "Reads and changes settings.", vec![
        Command::new("config|get", -3, get, flags)
            .doc("2.0.0", "O(N) in the settings", "pattern:pattern...", "Reads the settings whose names match."),
        Command::new("config|resetstat", 2, resetstat, flags | PAUSES_IO).tips(EVERYWHERE)
            .doc("2.0.0", "O(1)", "", "Sets INFO's counters back to zero."),
        Command::new("config|rewrite", 2, rewrite, flags).tips(EVERYWHERE)
            .doc("2.8.0", "O(N) in the file's size", "", "Writes the current settings into the settings file."),
        Command::new("config|set", -4, set, flags | SECRET).pauses_io_if(concerns_all_clients).tips(EVERYWHERE)
            .doc("2.0.0", "O(N) in the settings given", "<name value>...", "Changes settings: all of those given, or none."),
    ])]
}
