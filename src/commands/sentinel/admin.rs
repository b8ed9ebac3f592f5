//! The subcommands of SENTINEL that change something. Each is answered once sentinel.conf has it.

use super::{reply_once_saved, sentinel};
use crate::commands::prelude::*;
use crate::sentinel::{CRASH_POINTS, FailoverKind, GlobalOptions, Opinion};
use crate::settings::{Address, Setting, Settings};
use crate::text::{excerpt, glob};

fn confirm(call: &mut Call) -> Outcome {
    let version = sentinel(call.state)?.ask_for_save();
    reply_once_saved(call, version, |reply| reply.ok())
}

fn monitor(call: &mut Call) -> Outcome {
    let request = call.args.request();
    sentinel(call.state)?.monitor([2, 3, 4, 5].map(|index| request.arg(index)))?;
    confirm(call)
}

fn remove(call: &mut Call) -> Outcome {
    sentinel(call.state)?.remove(call.args.bytes()?)?;
    confirm(call)
}

fn reset(call: &mut Call) -> Outcome {
    let sentinel = sentinel(call.state)?;
    let (count, version) = (sentinel.reset(call.args.bytes()?), sentinel.ask_for_save());
    reply_once_saved(call, version, |reply| reply.int(count))
}

fn set(call: &mut Call) -> Outcome {
    let (name, args) = (call.args.bytes()?, call.args.clone().collect::<Vec<_>>());
    sentinel(call.state)?;
    let host = call.state.process.host();
    if let Some(node) = &mut call.state.sentinel {
        node.sentinel.set(name, &args, &|path| host.is_executable(path))?;
    }
    confirm(call)
}

fn failover(call: &mut Call) -> Outcome {
    let name = call.args.bytes()?;
    let kind =
        if call.args.eat("COORDINATED") { FailoverKind::Coordinated } else { FailoverKind::Forced };
    call.args.finish().or(Err(Error::new("Unknown failover option specified")))?;
    sentinel(call.state)?.fail_over(name, kind)?;
    confirm(call)
}

fn is_master_down(call: &mut Call) -> Outcome {
    let host = excerpt(call.args.bytes()?, 256).into();
    // No master has a port that is out of range, and no vote an epoch that is.
    let (port, epoch) = (call.args.int()?.try_into(), call.args.int()?.try_into().unwrap_or(0));
    let Opinion { is_down, leader, epoch, awaited_save } = match port {
        Ok(port) => sentinel(call.state)?.give_opinion(
            &Address { host, port },
            epoch,
            call.args.bytes()?,
        )?,
        Err(_) => Opinion::default(),
    };
    let write = |reply: &mut Reply| {
        reply.array(3)?;
        reply.flag(is_down)?;
        reply.bulk(leader.as_deref().unwrap_or("*"))?;
        reply.int(epoch)
    };
    match awaited_save {
        Some(version) => reply_once_saved(call, version, write),
        None => write(&mut call.reply),
    }
}

/// The one setting of a server that SENTINEL CONFIG knows.
fn log_level() -> &'static Setting {
    Setting::find(b"loglevel").expect("it is a setting")
}

fn parameters(call: &mut Call) -> Outcome<Vec<(&'static str, Vec<u8>)>> {
    let mut all = Vec::from(sentinel(call.state)?.options().values());
    all.retain(|(name, _)| *name != GlobalOptions::FILE_ONLY);
    all.push((log_level().name(), (log_level().get)(&call.state.settings)));
    Ok(all)
}

fn config(call: &mut Call) -> Outcome {
    if call.args.eat("GET") {
        config_get(call)
    } else if call.args.eat("SET") && call.args.len() > 1 {
        config_set(call)
    } else {
        Err(Error::new(
            "Only SENTINEL CONFIG GET <param> [<param> <param> ...] / SET <param> <value> [<param> <value> ...] are supported.",
        ))
    }
}

fn config_get(call: &mut Call) -> Outcome {
    let (mut unseen, mut found) = (parameters(call)?, Vec::new());
    for pattern in call.args.clone() {
        found.extend(unseen.extract_if(.., |(name, _)| glob::matches_name(pattern, name)));
    }
    call.reply.map(found.len())?;
    found.iter().try_for_each(|(name, value)| call.reply.field(name)?.bulk(&value[..]))
}

fn config_set(call: &mut Call) -> Outcome {
    let (known, mut seen) = (parameters(call)?, Vec::new());
    let mut options = sentinel(call.state)?.options().clone();
    let mut settings = Settings::clone(&call.state.settings);
    while let Some(typed) = call.args.next() {
        let typed = excerpt(typed, 128);
        let refuse =
            |why| Error::new(format_args!("{why} argument '{typed}' to SENTINEL CONFIG SET"));
        let (name, _) = known
            .iter()
            .find(|(name, _)| name.eq_ignore_ascii_case(&typed))
            .ok_or_else(|| refuse("Invalid"))?;
        if seen.contains(name) {
            return Err(refuse("Duplicate"));
        }
        seen.push(name);
        let value = call
            .args
            .next()
            .ok_or_else(|| Error::new(format_args!("Missing argument '{typed}' value")))?;
        let is_valid = if *name == log_level().name() {
            (log_level().set)(&mut settings, value).is_ok()
        } else {
            options.set(name, value).is_ok()
        };
        if !is_valid {
            let value = excerpt(value, 128);
            return Err(Error::new(format_args!(
                "Invalid value '{value}' to SENTINEL CONFIG SET '{typed}'"
            )));
        }
    }
    sentinel(call.state)?.set_options(options)?;
    if settings.log_level != call.state.settings.log_level {
        let host = call.state.process.host_mut();
        host.apply_settings(&call.state.settings, &mut settings, &[])
            .map_err(|it| Error::new(it.reason))?;
        call.state.apply_settings(settings.into());
    }
    confirm(call)
}

fn debug(call: &mut Call) -> Outcome {
    let sentinel = sentinel(call.state)?;
    if !call.args.is_done() {
        sentinel.set_timers(&call.args.clone().collect::<Vec<_>>())?;
        return call.reply.ok();
    }
    let mut timers = sentinel.timers().clone();
    call.reply.map(timers.each().len())?;
    timers
        .each()
        .try_for_each(|(name, value)| call.reply.field(&name.to_uppercase())?.bulk_int(*value))
}

fn simulate_failure(call: &mut Call) -> Outcome {
    let mut points = 0;
    for word in call.args.clone() {
        match CRASH_POINTS.iter().position(|point| word.eq_ignore_ascii_case(point.as_bytes())) {
            Some(bit) => points |= 1 << bit,
            None if word.eq_ignore_ascii_case(b"help") => {
                return call.reply.bulks(CRASH_POINTS.into_iter());
            }
            None => return Err(Error::new("Unknown failure simulation specified")),
        }
    }
    sentinel(call.state)?.simulate_failure(points);
    call.reply.ok()
}

#[rustfmt::skip]
pub fn commands() -> Vec<Command> {
    const QUESTION: &str = "ip port:int current-epoch:int runid";
    vec![
        Command::new("sentinel|config", -4, config, ADMIN | SECRET)
            .doc("6.2.0", "O(N) in the arguments", "<<GET pattern:pattern...> | <SET <parameter value>...>>", "Reads or changes the options of the whole Sentinel."),
        Command::new("sentinel|debug", -2, debug, ADMIN)
            .doc("7.0.0", "O(N) in the arguments", "[<timer milliseconds:int>...]", "Lists the protocol's timers, or changes some until the next start."),
        Command::new("sentinel|failover", -3, failover, ADMIN)
            .doc("2.8.4", "O(N) in the replicas", "master-name [COORDINATED]", "Replaces a master now. With COORDINATED, no write is lost."),
        Command::new("sentinel|flushconfig", 2, confirm, ADMIN)
            .doc("2.8.4", "O(N) in the servers", "", "Writes sentinel.conf, even if it has gone."),
        Command::new("sentinel|is-master-down-by-addr", 6, is_master_down, ADMIN)
            .doc("2.8.4", "O(N) in the servers", QUESTION, "Tells another Sentinel whether a master is down, and may give it a vote."),
        Command::new("sentinel|is-primary-down-by-addr", 6, is_master_down, ADMIN)
            .doc("8.0.0", "O(N) in the servers", QUESTION, "Is Valkey's name for IS-MASTER-DOWN-BY-ADDR."),
        Command::new("sentinel|monitor", 6, monitor, ADMIN)
            .doc("2.8.4", "O(1)", "master-name ip port:int quorum:int", "Starts to watch a master."),
        Command::new("sentinel|remove", 3, remove, ADMIN)
            .doc("2.8.4", "O(N) in the masters", "master-name", "Stops watching a master."),
        Command::new("sentinel|reset", 3, reset, ADMIN)
            .doc("2.8.4", "O(N) in the masters", "pattern:pattern", "Forgets the replicas, Sentinels and failover of the masters that match."),
        Command::new("sentinel|set", -5, set, ADMIN | SECRET)
            .doc("2.8.4", "O(N) in the arguments", "master-name <option value>...", "Changes a master's options: all of them, or none."),
        Command::new("sentinel|simulate-failure", -3, simulate_failure, ADMIN)
            .doc("3.2.0", "O(1)", "<CRASH-AFTER-ELECTION | CRASH-AFTER-PROMOTION | HELP>...", "Makes the process exit in its next failover, for tests."),
    ]
}
