//! The command table, and looking a request up in it.

use std::collections::HashMap;
use std::hash::BuildHasherDefault;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{LazyLock, OnceLock};

use super::{Command, Group};
use crate::commands::{FAMILIES, sentinel};
use crate::keyspace::FeedRecord;
use crate::resp::Request;
use crate::settings::{Directive, Problem};

const MAX_NAME: usize = 24;

/// Each mode has only its own commands, so no request has to be checked against the mode.
static IS_SENTINEL: AtomicBool = AtomicBool::new(false);
static SERVER: LazyLock<Table> = LazyLock::new(|| Table::new(table(server_commands())));
static SENTINEL: LazyLock<Table> = LazyLock::new(|| Table::new(sentinel_table()));

struct Table {
    by_name: &'static [Command],
    by_id: Vec<&'static Command>,
    by_fingerprint: HashMap<u64, &'static Command, BuildHasherDefault<ahash::AHasher>>,
}

impl Table {
    fn new(commands: Vec<Command>) -> Self {
        let by_name = &*commands.leak();
        let mut by_id: Vec<_> = by_name.iter().flat_map(Command::with_subcommands).collect();
        by_id.sort_by_key(|command| command.id);
        let by_fingerprint =
            by_name.iter().map(|it| (fingerprint(it.name.as_bytes()), it)).collect();
        Self { by_name, by_id, by_fingerprint }
    }

    #[inline]
    fn current() -> &'static Self {
        if IS_SENTINEL.load(Relaxed) { &SENTINEL } else { &SERVER }
    }
}

fn server_commands() -> impl Iterator<Item = (Group, Command)> {
    FAMILIES.iter().flat_map(|(group, family)| family().into_iter().map(|it| (*group, it)))
}

fn table(grouped: impl IntoIterator<Item = (Group, Command)>) -> Vec<Command> {
    let (mut commands, mut next_id) = (Vec::new(), 0);
    for (group, mut command) in grouped {
        command.register(group, &mut next_id);
        commands.push(command);
    }
    commands.sort_by_key(|command| command.name);
    commands
}

/// The commands of Sentinel mode, by name.
pub fn sentinel_table() -> Vec<Command> {
    table(sentinel::commands(server_commands()))
}

/// Chooses between [`sentinel_table`] and a server's. A process does so before its first lookup, and
/// a simulation whenever it turns to another node.
pub fn use_sentinel_commands(is_sentinel: bool) {
    IS_SENTINEL.store(is_sentinel, Relaxed);
}

/// The commands that `rename-command` has given another name. An empty one is no name at all.
static RENAMED: OnceLock<Vec<(Vec<u8>, &Command)>> = OnceLock::new();

/// Applies the `rename-command` lines, for the rest of the process.
pub fn rename_commands(lines: &[Directive]) -> Result<(), Problem> {
    let mut names: Vec<_> =
        all().iter().map(|command| (command.name.as_bytes().to_vec(), command)).collect();
    for line in lines {
        let place = |wanted: &[u8]| {
            names.iter().position(|(name, _)| !name.is_empty() && name.eq_ignore_ascii_case(wanted))
        };
        match (place(&line.args[0]), place(&line.args[1])) {
            (None, _) => return Err(line.problem("No such command in rename-command")),
            (Some(old), Some(new)) if old != new => {
                return Err(line.problem("Target command name already exists"));
            }
            (Some(old), _) => names[old].0.clone_from(&line.args[1]),
        }
    }
    names.retain(|(name, command)| !name.eq_ignore_ascii_case(command.name.as_bytes()));
    if !names.is_empty() {
        // A stored name that is some command's own has always meant that command, and still must.
        let stored =
            names.iter().filter(|(new, _)| !new.is_empty() && find_original(new).is_none());
        FeedRecord::use_new_names(stored.map(|(new, command)| [command.name.as_bytes(), new]));
        _ = RENAMED.set(names);
    }
    Ok(())
}

/// The same in any case, without copying the name to lower it. A test shows that no two commands share one.
#[inline]
fn fingerprint(name: &[u8]) -> u64 {
    name.iter().fold(0, |sum: u64, byte| sum.rotate_left(5) ^ u64::from(byte | 0x20))
}

/// The top-level commands, by name.
pub fn all() -> &'static [Command] {
    Table::current().by_name
}

#[inline]
pub fn by_id(id: usize) -> &'static Command {
    Table::current().by_id[id]
}

/// A top-level command by the name that clients know, in any case.
#[inline]
pub fn find(name: &[u8]) -> Option<&'static Command> {
    let Some(renamed) = RENAMED.get() else { return find_original(name) };
    let by_new_name =
        renamed.iter().find(|(new, _)| !new.is_empty() && new.eq_ignore_ascii_case(name));
    by_new_name
        .map(|(_, command)| *command)
        .or_else(|| find_original(name).filter(|command| !command.is_renamed()))
}

/// The same, whatever `rename-command` says.
#[inline]
pub fn find_original(name: &[u8]) -> Option<&'static Command> {
    let fingerprint = fingerprint(name.get(..MAX_NAME).unwrap_or(name));
    let command = *Table::current().by_fingerprint.get(&fingerprint)?;
    command.name.as_bytes().eq_ignore_ascii_case(name).then_some(command)
}

#[derive(Clone, Copy)]
pub enum Resolved {
    Command(&'static Command),
    UnknownSubcommand(&'static Command),
    Unknown,
}

impl Command {
    #[inline]
    pub fn is_renamed(&self) -> bool {
        RENAMED.get().is_some_and(|renamed| {
            renamed.iter().any(|(_, command)| command.name == self.family_name())
        })
    }

    /// Its own name, or its container's.
    pub fn family_name(&self) -> &'static str {
        self.name.split_once('|').map_or(self.name, |(container, _)| container)
    }

    pub fn subcommand(&self, name: &[u8]) -> Option<&Self> {
        self.subcommands
            .iter()
            .find(|subcommand| subcommand.own_name().as_bytes().eq_ignore_ascii_case(name))
    }

    /// The command and its subcommands.
    pub fn with_subcommands(&self) -> impl Iterator<Item = &Self> {
        [self].into_iter().chain(&self.subcommands)
    }
}

/// The command or subcommand that a request names.
#[inline]
pub fn resolve(request: Request) -> Resolved {
    descend(find(request.arg(0)), request)
}

/// Remembers the names of up to 15 bytes that have been looked up, as they were spelt.
pub struct Resolver {
    short: [(u64, Option<&'static Command>); 64],
    long: [([u64; 2], Option<&'static Command>); 32],
}

impl Default for Resolver {
    fn default() -> Self {
        Self { short: [(0, None); _], long: [([0; 2], None); _] }
    }
}

impl Resolver {
    const MIXER: u64 = 0x9e37_79b9_7f4a_7c15;

    /// The same as [`resolve`].
    #[inline(always)]
    pub fn resolve(&mut self, request: Request) -> Resolved {
        let (start, len) = (request.spans[0].start as usize, request.spans[0].len);
        let (Some(bytes), 1..8) = (request.frame[start..].first_chunk(), len) else {
            return descend(self.find_long(request.arg(0)), request);
        };
        let name = u64::from_le_bytes(*bytes) << (64 - 8 * len) | u64::from(len);
        let known = &mut self.short[(name.wrapping_mul(Self::MIXER) >> 58) as usize];
        if known.0 != name {
            *known = (name, find_slowly(request.arg(0)));
        }
        descend(known.1, request)
    }

    #[inline(never)]
    fn find_long(&mut self, name: &[u8]) -> Option<&'static Command> {
        let (Some(head), Some(tail), ..16) = (name.first_chunk(), name.last_chunk(), name.len())
        else {
            return find(name);
        };
        // The tail's first byte is in the head too, so the length can take its place.
        let tail = u64::from_le_bytes(*tail) & !0xff | name.len() as u64;
        let words = [u64::from_le_bytes(*head), tail];
        let hash = (words[0].rotate_left(29) ^ tail).wrapping_mul(Self::MIXER);
        let known = &mut self.long[(hash >> 59) as usize];
        if known.0 != words {
            *known = (words, find_slowly(name));
        }
        known.1
    }
}

/// For a command from a file or a master, where it may have either name.
#[inline]
pub fn resolve_stored(request: Request) -> Resolved {
    let name = request.arg(0);
    // Redis 8 sends the writes of search with `_` in front.
    let of_search =
        || find_original(name.strip_prefix(b"_")?).filter(|it| it.group == Group::Search);
    descend(find_original(name).or_else(|| find(name)).or_else(of_search), request)
}

/// The id and the name of the command that a master has sent, if it has reason to send that one.
pub fn lookup_replicated(request: Request) -> Option<(usize, &'static str)> {
    #[rustfmt::skip]
    const BESIDE_WRITES: &[&str] = &[
        "cluster|setslot", "cluster|failover", "cluster|syncslots", "select", "ping", "multi", "exec", "replconf",
        "publish", "spublish", "eval", "evalsha", "script|load", "script|flush",
    ];
    let Resolved::Command(command) = resolve_stored(request) else { return None };
    let is_expected = command.changes_data() || BESIDE_WRITES.contains(&command.name);
    (is_expected && command.accepts(request.argc())).then_some((command.id, command.name))
}

/// For a command that has been admitted before.
pub fn resolve_admitted(request: Request) -> &'static Command {
    match descend(find(request.arg(0)).or_else(|| find_original(request.arg(0))), request) {
        Resolved::Command(command) => command,
        _ => unreachable!("only known commands are admitted"),
    }
}

/// [`find`], kept out of the loop that parses requests.
#[cold]
fn find_slowly(name: &[u8]) -> Option<&'static Command> {
    find(name)
}

#[inline(always)]
fn descend(found: Option<&'static Command>, request: Request) -> Resolved {
    match found {
        None => Resolved::Unknown,
        Some(command) if command.subcommands.is_empty() || request.argc() == 1 => {
            Resolved::Command(command)
        }
        Some(container) => container
            .subcommand(request.arg(1))
            .map_or(Resolved::UnknownSubcommand(container), Resolved::Command),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn remembered_names_resolve_as_new_ones_do() {
        let (mut resolver, id) = (Resolver::default(), |resolved| {
            if let Resolved::Command(command) = resolved { Some(command.id) } else { None }
        });
        for command in all().iter().chain(all()) {
            for name in
                [command.name, &format!("{}\0", command.name), &command.title(), &command.name[1..]]
            {
                let request = crate::resp::OwnedRequest::from_args(&[name, "help"]);
                assert_eq!(id(resolver.resolve(request.borrow())), id(resolve(request.borrow())));
            }
        }
    }

    #[test]
    fn every_command_is_found_and_documented() {
        for command in all() {
            assert_eq!(
                find(command.name.to_uppercase().as_bytes()).map(|found| found.id),
                Some(command.id)
            );
        }
        for command in all().iter().chain(&sentinel_table()).flat_map(Command::with_subcommands) {
            assert!(
                command.summary.ends_with('.') && !command.since.is_empty(),
                "{}",
                command.name
            );
            let arguments = super::super::syntax::parse(command.syntax);
            assert!(command.key_specs.is_empty() || !arguments.is_empty(), "{}", command.name);
        }
    }
}
