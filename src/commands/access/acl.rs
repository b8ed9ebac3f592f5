//! ACL: managing users.

use std::path::PathBuf;
use std::rc::Rc;

use super::rules::{self, BadRule};
use super::{check, file};
use crate::clients::Client;
use crate::commands::prelude::*;
use crate::commands::{Resolved, resolve};
use crate::resp::Request;
use crate::text::excerpt;
use crate::users::{DEFAULT_USER, Selector, SharedUser, User};

/// Closes the clients whose user is gone, or has lost a channel that they listen to.
fn enforce(call: &mut Call, only_subscribers: bool) {
    let (users, clients) = (call.state.users.by_name(), &call.state.clients);
    let is_cut_off = |client: &&Client| {
        client.user.as_ref().is_some_and(|shared| {
            let user = shared.borrow();
            let is_listed = users.get(&user.name).is_some_and(|listed| Rc::ptr_eq(listed, shared));
            !(is_listed || user.is_internal) || !check::keeps_subscriptions(&user, client)
        })
    };
    let others: Vec<_> = if only_subscribers {
        call.state.clients.pubsub().clients().iter().filter_map(|id| clients.get(*id)).collect()
    } else {
        clients.iter().collect()
    };
    let doomed = others.into_iter().chain([&*call.client]).filter(is_cut_off);
    doomed
        .map(|client| client.id)
        .collect::<Vec<_>>()
        .into_iter()
        .for_each(|id| call.close_client(id));
}

/// Each client that is logged in as the user holds a reference to it, beside the table's own.
fn may_have_clients(user: &SharedUser) -> bool {
    Rc::strong_count(user) > 1
}

/// Whether `new` is sure to allow every channel that `old` did, so that no subscriber needs
/// checking.
fn keeps_channels(old: &User, new: &User) -> bool {
    let is_kept = |old: &Selector| {
        new.all_selectors().any(|new| {
            new.has_all_channels
                || (!old.has_all_channels && new.channels.starts_with(&old.channels))
        })
    };
    old.all_selectors().all(is_kept)
}

/// Whether ACL SETUSER may change how the default user logs in. It then runs with IO paused:
/// clients that have already connected must be logged in by the old rules, so the executor has to
/// know them all first.
fn changes_default_login(request: Request) -> bool {
    let is_permission = |rule: &[u8]| rule.first().is_some_and(|sign| b"+-~%&(".contains(sign));
    request.arg(2) == DEFAULT_USER && !request.args().skip(3).all(is_permission)
}

fn setuser(call: &mut Call) -> Outcome {
    let (name, channels) = (call.args.bytes()?, call.state.settings.default_channels);
    if rules::has_separator(name) || name.is_empty() {
        return Err(Error::new("Usernames can't contain spaces or null characters"));
    }
    let mut user = call
        .state
        .users
        .by_name()
        .get(name)
        .map_or_else(|| rules::new_user(name, channels), |user| user.borrow().clone());
    rules::apply(&mut user, call.args.clone(), channels).map_err(|bad| match bad.problem {
        BadRule::UNMATCHED => {
            Error::new(format_args!("{} starting at '{}'.", bad.problem, bad.rule()))
        }
        problem => {
            Error::new(format_args!("Error in ACL SETUSER modifier '{}': {problem}", bad.rule()))
        }
    })?;
    let old = call.state.users.by_name().get(name).filter(|old| may_have_clients(old));
    let loses_channels = old.is_some_and(|old| !keeps_channels(&old.borrow(), &user));
    call.state.users.put(user);
    if loses_channels {
        enforce(call, true);
    }
    call.reply.ok()
}

fn deluser(call: &mut Call) -> Outcome {
    if call.args.clone().any(|name| name == DEFAULT_USER) {
        return Err(Error::new("The 'default' user cannot be removed"));
    }
    let removed: Vec<_> =
        call.args.clone().filter_map(|name| call.state.users.remove(name)).collect();
    if removed.iter().any(may_have_clients) {
        enforce(call, false);
    }
    call.reply.int(removed.len())
}

/// As in Redis there are three, unless the selector is limited to some databases.
fn selector_fields(selector: &Selector) -> usize {
    3 + usize::from(selector.databases.is_some())
}

fn write_selector(reply: &mut Reply, selector: &Selector) -> Outcome {
    reply.field("commands")?.bulk(&rules::command_rules(selector).join(&b' '))?;
    reply.field("keys")?.bulk(&rules::key_rules(selector).join(&b' '))?;
    reply.field("channels")?.bulk(&rules::channel_rules(selector).join(&b' '))?;
    rules::database_rule(selector).map_or(Ok(()), |rule| reply.field("databases")?.bulk(&rule))
}

fn getuser(call: &mut Call) -> Outcome {
    let Some(user) = call.state.users.by_name().get(call.args.bytes()?).map(|user| user.borrow())
    else {
        return call.reply.null();
    };
    let (reply, flags) = (&mut call.reply, rules::flag_words(&user));
    reply.map(3 + selector_fields(&user.root))?;
    reply.field("flags")?.set(flags.len())?;
    flags.into_iter().try_for_each(|flag| reply.bulk(flag))?;
    reply.field("passwords")?.array(user.passwords.len())?;
    user.passwords.iter().try_for_each(|hash| reply.bulk(&rules::hex(hash)))?;
    write_selector(reply, &user.root)?;
    reply.field("selectors")?.array(user.selectors.len())?;
    user.selectors.iter().try_for_each(|selector| {
        reply.map(selector_fields(selector)).and_then(|()| write_selector(reply, selector))
    })
}

fn list(call: &mut Call) -> Outcome {
    let text = file::compose(&call.state.users);
    call.reply
        .bulks(text.trim_ascii_end().split(|byte| *byte == b'\n').collect::<Vec<_>>().into_iter())
}

fn users(call: &mut Call) -> Outcome {
    call.reply.bulks(call.state.users.by_name().keys())
}

fn whoami(call: &mut Call) -> Outcome {
    call.reply.bulk(&call.client.user_name())
}

fn cat(call: &mut Call) -> Outcome {
    let names: Vec<_> = match (call.args.next(), call.args.is_done()) {
        (None, _) => Categories::each().map(|(_, word)| &word[1..]).collect(),
        (Some(name), true) => {
            let category = rules::find_category(name).ok_or_else(|| {
                Error::new(format_args!("Unknown category '{}'", excerpt(name, 128)))
            })?;
            rules::every_command()
                .filter(|command| command.categories.has(category))
                .map(|command| command.name)
                .collect()
        }
        _ => return Err(call.bad_subcommand()),
    };
    call.reply.bulks(names.into_iter())
}

fn dryrun(call: &mut Call) -> Outcome {
    let (name, outer) = (call.args.bytes()?, call.args.request());
    let user = call
        .state
        .users
        .by_name()
        .get(name)
        .ok_or_else(|| Error::new(format_args!("User '{}' not found", excerpt(name, 128))))?;
    let request = Request { spans: &outer.spans[3..], ..outer };
    let Resolved::Command(command) = resolve(request) else {
        return Err(Error::new(format_args!(
            "Command '{}' not found",
            excerpt(request.arg(0), 128)
        )));
    };
    if !command.accepts(request.argc()) {
        return Err(Error::wrong_arity(command.name));
    }
    match check::check_request(&user.borrow(), command, request, call.client.db) {
        Ok(()) => call.reply.ok(),
        Err(denial) => call.reply.bulk(&denial.explain(name, command, request, true)),
    }
}

fn genpass(call: &mut Call) -> Outcome {
    let bits = match (call.args.len(), call.args.int()) {
        (0, _) => 256,
        (2.., _) => return Err(call.bad_subcommand()),
        (_, Ok(bits @ 1..=4096)) => bits as usize,
        (_, bits) => return Err(bits.err().unwrap_or(Error::new("ACL GENPASS argument must be the number of bits for the output password, a positive number up to 4096"))),
    };
    let mut bytes = vec![0; bits.div_ceil(8)];
    call.state.process.host().fill_with_secret(&mut bytes).map_err(Error::new)?;
    call.reply.bulk(&rules::hex(&bytes)[..bits.div_ceil(4)])
}

fn log(call: &mut Call) -> Outcome {
    let count = match call.args.len() {
        0 => 10,
        1 if call.args.eat("RESET") => {
            call.state.users.clear_log();
            return call.reply.ok();
        }
        1 => call.args.int()?.max(0) as usize,
        _ => return Err(call.bad_subcommand()),
    };
    let (reply, entries) = (&mut call.reply, call.state.users.log().iter().take(count));
    reply.array(entries.len())?;
    for entry in entries {
        reply.map(10)?;
        reply.field("count")?.int(entry.count)?;
        reply.field("reason")?.bulk(entry.denied.word())?;
        reply.field("context")?.bulk(entry.context)?;
        reply.field("object")?.bulk(&entry.object)?;
        reply.field("username")?.bulk(&entry.user)?;
        reply.field("age-seconds")?.double((call.db.now() - entry.updated_at) as f64 / 1000.0)?;
        reply.field("client-info")?.bulk(&entry.client)?;
        reply.field("entry-id")?.int(entry.id)?;
        reply.field("timestamp-created")?.int(entry.created_at)?;
        reply.field("timestamp-last-updated")?.int(entry.updated_at)?;
    }
    Ok(())
}

fn acl_file(call: &Call) -> Outcome<PathBuf> {
    call.state.settings.acl_file.clone().ok_or(Error::fixed(
        "ERR This Redis instance is not configured to use an ACL file. Set aclfile, or store the users among the settings with CONFIG REWRITE.",
    ))
}

fn load(call: &mut Call) -> Outcome {
    let path = acl_file(call)?;
    let text = call.state.process.host().read_file(&path).map_err(|error| {
        Error::new(format_args!("Error loading ACLs, opening file '{}': {error}", path.display()))
    })?;
    let loaded = file::parse(&text, &path, &call.state.settings)
        .map_err(|problems| Error::new(format_args!("{problems}No user was changed.")))?;
    call.state.users.replace_all(loaded);
    enforce(call, false);
    call.reply.ok()
}

fn save(call: &mut Call) -> Outcome {
    let saved =
        call.state.process.host().replace_file(&acl_file(call)?, file::compose(&call.state.users));
    saved.map_err(|error| {
        Error::new(format_args!("There was an error trying to save the ACLs: {error}"))
    })?;
    call.reply.ok()
}

#[rustfmt::skip]
pub fn commands() -> Vec<Command> {
    const EVERYWHERE: &[&str] = &[tips::TO_ALL_NODES, tips::ALL_SUCCEED];
    let open = NOSCRIPT | LOADING | STALE;
    let admin = open | ADMIN;
    vec![Command::container("acl|help", "6.0.0", "Manages users and what they may do.", vec![
        Command::new("acl|cat", -2, cat, open)
            .doc("6.0.0", "O(N) in the commands", "[category]", "Lists the categories, or the commands in one."),
        Command::new("acl|deluser", -3, deluser, admin | SECRET).tips(EVERYWHERE)
            .doc("6.0.0", "O(N) in the clients", "username...", "Removes users, and closes their connections."),
        Command::new("acl|dryrun", -4, dryrun, admin | SECRET)
            .doc("7.0.0", "O(N) in the user's rules", "username command [arg...]", "Says whether a user could run a command."),
        Command::new("acl|genpass", -2, genpass, open)
            .doc("6.0.0", "O(1)", "[bits:int]", "Makes a random password."),
        Command::new("acl|getuser", 3, getuser, admin | SECRET)
            .doc("6.0.0", "O(N) in the user's rules", "username", "Describes a user."),
        Command::new("acl|list", 2, list, admin)
            .doc("6.0.0", "O(N) in the rules", "", "Gives every user as a line of an ACL file."),
        Command::new("acl|load", 2, load, admin | PAUSES_IO)
            .doc("6.0.0", "O(N) in the rules and the clients", "", "Replaces the users with those in the ACL file."),
        Command::new("acl|log", -2, log, admin)
            .doc("6.0.0", "O(N) in the entries", "[count:int | RESET]", "Lists the latest refusals, or forgets them."),
        Command::new("acl|save", 2, save, admin).tips(EVERYWHERE)
            .doc("6.0.0", "O(N) in the rules", "", "Writes the users to the ACL file."),
        Command::new("acl|setuser", -3, setuser, admin | SECRET).pauses_io_if(changes_default_login).tips(EVERYWHERE)
            .doc("6.0.0", "O(N) in the rules, and in the subscribers if channels are taken away", "username [rule...]", "Creates or changes a user, by all of the rules or none."),
        Command::new("acl|users", 2, users, admin)
            .doc("6.0.0", "O(N) in the users", "", "Lists the users' names."),
        Command::new("acl|whoami", 2, whoami, open)
            .doc("6.0.0", "O(1)", "", "Names the connection's user."),
    ])]
}
