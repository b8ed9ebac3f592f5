use std::collections::HashMap;
use std::hash::BuildHasherDefault;
use std::sync::LazyLock;

use super::Command;
use crate::commands::FAMILIES;
use crate::resp::Request;

const MAX_NAME: usize = 24;

static COMMANDS: LazyLock<Vec<Command>> = LazyLock::new(|| {
    let (mut commands, mut next_id) = (Vec::new(), 0);
    for (group, family) in FAMILIES {
        for mut command in family() {
            command.enrol(*group, &mut next_id);
            commands.push(command);
        }
    }
    commands.sort_by_key(|command| command.name);
    commands
});

static BY_FINGERPRINT: LazyLock<HashMap<u64, &Command, BuildHasherDefault<ahash::AHasher>>> =
    LazyLock::new(|| {
        all().iter().map(|command| (fingerprint(command.name.as_bytes()), command)).collect()
    });

/// The same in any case, without copying the name to lower it. A test shows that no two commands share one.
#[inline]
fn fingerprint(name: &[u8]) -> u64 {
    name.iter().fold(0, |sum: u64, byte| sum.rotate_left(5) ^ u64::from(byte | 0x20))
}

/// The top-level commands, by name.
pub fn all() -> &'static [Command] {
    &COMMANDS
}

/// A top-level command, in any case.
#[inline]
pub fn find(name: &[u8]) -> Option<&'static Command> {
    let command = *BY_FINGERPRINT.get(&fingerprint(name.get(..MAX_NAME).unwrap_or(name)))?;
    command.name.as_bytes().eq_ignore_ascii_case(name).then_some(command)
}

#[derive(Clone, Copy)]
pub enum Resolved {
    Command(&'static Command),
    UnknownSubcommand(&'static Command),
    Unknown,
}

impl Command {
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
    match find(request.arg(0)) {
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
    fn every_command_is_found_and_documented() {
        for command in all() {
            assert_eq!(
                find(command.name.to_uppercase().as_bytes()).map(|found| found.id),
                Some(command.id)
            );
        }
        for command in all().iter().flat_map(Command::with_subcommands) {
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
