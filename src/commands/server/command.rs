//! COMMAND: the command table, as clients and proxies read it.

use crate::commands::framework::syntax::{self, Argument};
use crate::commands::framework::{Begin, Find, find};
use crate::commands::prelude::*;
use crate::commands::{Resolved, all, resolve};
use crate::resp::Request;
use crate::settings::MODULES;
use crate::text::glob;

fn statuses<'w>(reply: &mut Reply, mut words: impl Iterator<Item = &'w str> + Clone) -> Outcome {
    reply.set(words.clone().count())?;
    words.try_for_each(|word| reply.status(word))
}

/// A renamed command is left out, as its new name is meant to be a secret.
fn listed() -> impl Iterator<Item = &'static Command> {
    all().iter().filter(|command| !command.is_renamed())
}

/// The module that has the command in Redis.
fn module_of(command: &Command) -> Option<&'static str> {
    MODULES.iter().find(|module| module.groups.contains(&command.group.name())).map(|it| it.name)
}

/// `(first, last, step)`, for clients older than key specs: the leading specs that form one range.
fn legacy_range(command: &Command) -> [isize; 3] {
    let ranges = command.key_specs.iter().filter_map(|spec| match (spec.begin, spec.find) {
        (Begin::Index(first), Find::Range { last, step, .. }) => Some([
            first as isize,
            if last < 0 { last } else { first as isize + last },
            step as isize,
        ]),
        _ => None,
    });
    ranges
        .reduce(|all, next| if next[0] == all[1] + 1 { [all[0], next[1], all[2]] } else { all })
        .unwrap_or_default()
}

fn describe_search(
    reply: &mut Reply,
    kind: &str,
    keyword: Option<&str>,
    numbers: &[(&str, isize)],
) -> Outcome {
    reply.map(2)?;
    reply.field("type")?.bulk(kind)?;
    reply.field("spec")?.map(numbers.len() + usize::from(keyword.is_some()))?;
    keyword.map_or(Ok(()), |keyword| reply.field("keyword")?.bulk(keyword))?;
    numbers.iter().try_for_each(|(name, number)| reply.field(name)?.int(*number))
}

fn describe_key_spec(reply: &mut Reply, spec: &KeySpec) -> Outcome {
    reply.map(3)?;
    statuses(reply.field("flags")?, spec.flags.words())?;
    reply.bulk("begin_search")?;
    match spec.begin {
        Begin::Index(index) => describe_search(reply, "index", None, &[("index", index as isize)]),
        Begin::Keyword(keyword, from) => {
            describe_search(reply, "keyword", Some(keyword), &[("startfrom", from)])
        }
        Begin::Unknown => describe_search(reply, "unknown", None, &[]),
    }?;
    reply.bulk("find_keys")?;
    match spec.find {
        Find::Range { last, step, limit } => describe_search(
            reply,
            "range",
            None,
            &[("lastkey", last), ("keystep", step as isize), ("limit", limit as isize)],
        ),
        Find::Counted { step } => describe_search(
            reply,
            "keynum",
            None,
            &[("keynumidx", 0), ("firstkey", 1), ("keystep", step as isize)],
        ),
        Find::Unknown => describe_search(reply, "unknown", None, &[]),
    }
}

fn describe(reply: &mut Reply, command: &Command) -> Outcome {
    reply.array(10)?;
    reply.bulk(command.name)?;
    reply.int(command.arity)?;
    statuses(reply, command.flags.words().chain(module_of(command).map(|_| "module")))?;
    legacy_range(command).into_iter().try_for_each(|number| reply.int(number))?;
    statuses(reply, command.categories.words())?;
    reply.set(command.tips.len())?;
    command.tips.iter().try_for_each(|tip| reply.bulk(*tip))?;
    reply.set(command.key_specs.len())?;
    command.key_specs.iter().try_for_each(|spec| describe_key_spec(reply, spec))?;
    if command.subcommands.is_empty() {
        reply.set(0)
    } else {
        reply.array(command.subcommands.len())
    }?;
    command.subcommands.iter().try_for_each(|subcommand| describe(reply, subcommand))
}

/// The commands that the arguments name, as `get` or `config|get`, or else all of them.
fn named(args: &mut Args) -> Vec<Option<&'static Command>> {
    if args.is_done() {
        return listed().map(Some).collect();
    }
    let lookup = |name: &[u8]| match memchr::memchr(b'|', name) {
        Some(bar) => find(&name[..bar])?.subcommand(&name[bar + 1..]),
        None => find(name),
    };
    args.map(lookup).collect()
}

fn info(call: &mut Call) -> Outcome {
    let commands = named(&mut call.args);
    call.reply.array(commands.len())?;
    commands.into_iter().try_for_each(|command| match command {
        Some(command) => describe(&mut call.reply, command),
        None => call.reply.null(),
    })
}

fn count(call: &mut Call) -> Outcome {
    call.reply.int(listed().count())
}

fn list(call: &mut Call) -> Outcome {
    let mut commands: Vec<_> = listed().flat_map(Command::with_subcommands).collect();
    if call.args.eat("FILTERBY") {
        let (filter, operand) = (call.args.keyword(), call.args.bytes()?);
        match filter.as_deref() {
            Some("MODULE") => commands.retain(|command| {
                module_of(command).is_some_and(|name| operand.eq_ignore_ascii_case(name.as_bytes()))
            }),
            Some("PATTERN") => commands.retain(|command| glob::matches_name(operand, command.name)),
            Some("ACLCAT") => commands.retain(|command| {
                command
                    .categories
                    .words()
                    .any(|word| operand.eq_ignore_ascii_case(&word.as_bytes()[1..]))
            }),
            _ => return Err(Error::SYNTAX),
        }
    }
    call.args.finish()?;
    call.reply.bulks(commands.into_iter().map(|command| command.name))
}

fn getkeys(call: &mut Call, with_flags: bool) -> Outcome {
    let outer = call.args.request();
    let request = Request { spans: &outer.spans[2..], ..outer };
    let Resolved::Command(command) = resolve(request) else {
        return Err(Error::new("Invalid command specified"));
    };
    if command.key_specs.iter().all(|spec| spec.flags.has(NOT_KEY)) {
        return Err(Error::new("The command has no key arguments"));
    }
    if !command.accepts(request.argc()) {
        return Err(Error::new("Invalid number of arguments specified for command"));
    }
    let keys = command.find_keys(request).unwrap_or_default();
    if keys.is_empty() && !command.flags.has(NO_MANDATORY_KEYS) {
        return Err(Error::new("Invalid arguments specified for command"));
    }
    call.reply.array(keys.len())?;
    keys.into_iter().try_for_each(|(index, flags)| {
        if !with_flags {
            return call.reply.bulk(request.arg(index));
        }
        call.reply.array(2)?;
        call.reply.bulk(request.arg(index))?;
        statuses(&mut call.reply, flags.words())
    })
}

/// Starts a map with those of `texts` that are given, and room for `more` pairs.
fn begin_map(reply: &mut Reply, texts: &[(&str, Option<&str>)], more: &[bool]) -> Outcome {
    let mut given = texts.iter().filter_map(|(name, text)| Some((name, (*text)?)));
    reply.map(given.clone().count() + more.iter().filter(|present| **present).count())?;
    given.try_for_each(|(name, text)| reply.field(name)?.bulk(text))
}

fn document_arguments(reply: &mut Reply, arguments: &[Argument]) -> Outcome {
    reply.field("arguments")?.array(arguments.len())?;
    for argument in arguments {
        let flags = [
            (argument.is_optional, "optional"),
            (argument.is_multiple, "multiple"),
            (argument.repeats_token, "multiple_token"),
        ];
        let flags = flags.into_iter().filter_map(|(is_set, word)| is_set.then_some(word));
        let (has_flags, has_parts) = (flags.clone().count() > 0, !argument.parts.is_empty());
        let name = Some(argument.name.as_str());
        let texts = [
            ("name", name),
            ("type", Some(argument.kind)),
            ("display_text", name.filter(|_| !has_parts)),
            ("token", argument.token),
        ];
        begin_map(reply, &texts, &[has_flags, has_parts])?;
        if has_flags {
            statuses(reply.field("flags")?, flags)?;
        }
        if has_parts {
            document_arguments(reply, &argument.parts)?;
        }
    }
    Ok(())
}

fn document(reply: &mut Reply, commands: &[&Command]) -> Outcome {
    reply.map(commands.len())?;
    for command in commands {
        let arguments = syntax::parse(command.syntax);
        let subcommands: Vec<_> = command.subcommands.iter().collect();
        let (deprecated_since, replaced_by) = command.deprecated.unzip();
        let texts = [
            ("summary", Some(command.summary)),
            ("since", Some(command.since)),
            ("group", Some(command.group.name())),
            ("module", module_of(command)),
            ("complexity", Some(command.complexity)),
            ("deprecated_since", deprecated_since),
            ("replaced_by", replaced_by),
        ];
        begin_map(
            reply.field(command.name)?,
            &texts,
            &[replaced_by.is_some(), !arguments.is_empty(), !subcommands.is_empty()],
        )?;
        if replaced_by.is_some() {
            statuses(reply.field("doc_flags")?, ["deprecated"].into_iter())?;
        }
        if !arguments.is_empty() {
            document_arguments(reply, &arguments)?;
        }
        if !subcommands.is_empty() {
            document(reply.field("subcommands")?, &subcommands)?;
        }
    }
    Ok(())
}

fn docs(call: &mut Call) -> Outcome {
    let commands: Vec<_> = named(&mut call.args).into_iter().flatten().collect();
    document(&mut call.reply, &commands)
}

#[rustfmt::skip]
pub fn commands() -> Vec<Command> {
    let flags = LOADING | STALE;
    let mut command = Command::container("command|help", "2.8.13", "Describes every command.", vec![
        Command::new("command|count", 2, count, flags)
            .doc("2.8.13", "O(1)", "", "Counts the commands."),
        Command::new("command|docs", -2, docs, flags).tips(&[tips::UNORDERED])
            .doc("7.0.0", "O(N) in the commands", "[name...]", "Gives the summary and arguments of some commands, or of all."),
        Command::new("command|getkeys", -3, |call| getkeys(call, false), flags)
            .doc("2.8.13", "O(N) in the arguments", "command [arg...]", "Picks out the keys among a command's arguments."),
        Command::new("command|getkeysandflags", -3, |call| getkeys(call, true), flags)
            .doc("7.0.0", "O(N) in the arguments", "command [arg...]", "Picks out a command's keys, and says what it does to each."),
        Command::new("command|info", -2, info, flags).tips(&[tips::UNORDERED])
            .doc("2.8.13", "O(N) in the commands", "[name...]", "Gives the arity, flags and keys of some commands, or of all."),
        Command::new("command|list", -2, list, flags).tips(&[tips::UNORDERED])
            .doc("7.0.0", "O(N) in the commands", "[FILTERBY <MODULE name | ACLCAT category | PATTERN pattern:pattern>]", "Lists the commands' names."),
    ]).tips(&[tips::UNORDERED]).acl(ACL_CONNECTION);
    // Alone, COMMAND is COMMAND INFO.
    (command.arity, command.handler, command.flags) = (-1, info, flags);
    command.subcommands.iter_mut().for_each(|subcommand| subcommand.categories = ACL_CONNECTION);
    vec![command]
}
