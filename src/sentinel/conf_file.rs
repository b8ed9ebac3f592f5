//! The `sentinel` lines of sentinel.conf, which are both the settings and the saved state.

use std::collections::HashMap;

use indexmap::IndexMap;

use super::Sentinel;
use super::admin::check_script;
use super::context::Context;
use super::group::{Group, MAX_INSTANCES};
use super::hello::parse_epoch;
use super::names::parse_address;
use super::options::{GlobalOptions, GroupOptions, Refusal, Timers, main_name};
use super::peers::{Peers, parse_id};
use crate::settings::sources::{SIGNATURE, conf, encoding};
use crate::settings::{Directive, Problem, SENTINEL, Settings};

const UNKNOWN: &str =
    "Unrecognized sentinel configuration statement, or wrong number of arguments.";

/// What a Sentinel starts from.
pub struct Startup<'a> {
    /// The `sentinel` directives of all sources, the weakest first.
    pub directives: &'a [Directive],
    /// The source that is rewritten, as the directives name it.
    pub file: &'a str,
    pub settings: &'a Settings,
    pub is_executable: &'a dyn Fn(&[u8]) -> bool,
    /// In Unix milliseconds.
    pub now: i64,
    pub rng: fastrand::Rng,
}

/// A line that the file should have.
#[derive(Debug, PartialEq, Eq)]
pub struct Line {
    words: Vec<Vec<u8>>,
    /// It gives a default, so it is kept up to date if it is there, and is not added.
    is_implied: bool,
}

impl Line {
    pub fn new(words: &[&[u8]]) -> Self {
        Self { words: words.iter().map(|word| word.to_vec()).collect(), is_implied: false }
    }

    fn sentinel(option: &str, args: &[&[u8]]) -> Self {
        Self::new(&[&[SENTINEL.as_bytes(), option.as_bytes()], args].concat())
    }

    fn text(&self) -> Vec<u8> {
        let args = self.words[1..].iter().map(Vec::as_slice);
        conf::write_line(&String::from_utf8_lossy(&self.words[0]), args).into()
    }
}

fn is_global(option: &str) -> bool {
    ["myid", "current-epoch"].contains(&option)
        || GlobalOptions::default().values().iter().any(|(name, _)| *name == option)
}

fn reason(refusal: Refusal) -> &'static str {
    match refusal {
        Refusal::UnknownOption => UNKNOWN,
        Refusal::InvalidValue => "Invalid value for this option.",
    }
}

fn epoch(text: &[u8]) -> Result<u64, &'static str> {
    parse_epoch(text).ok_or("An epoch must be a number from 0 up.")
}

impl Sentinel {
    /// Lines may come in any order: the global ones are read first, and then the `monitor` lines.
    pub fn load(startup: Startup) -> Result<Self, Problem> {
        let cx = Context::new(startup.settings, startup.now, startup.rng);
        let mut sentinel = Self { groups: IndexMap::new(), peers: Peers::new(), cx };
        let mut lines: Vec<_> = (startup.directives.iter())
            .filter_map(|line| Some((main_name(line.args.first()?), line)))
            .collect();
        lines.sort_by_cached_key(|(option, _)| (!is_global(option), option != "monitor"));
        let mut sources = HashMap::<_, Vec<_>>::new();
        for (option, line) in lines {
            let args: Vec<_> = line.args[1..].iter().map(Vec::as_slice).collect();
            let outcome = match (&*option, &args[..]) {
                (option, [value]) if is_global(option) => {
                    sentinel.load_global(option, value).map_err(String::from)
                }
                ("monitor", &[name, host, port, quorum]) => {
                    let seen = sources.entry(name).or_default();
                    let may_repeat = !seen.contains(&line.source());
                    seen.push(line.source());
                    let is_saved = line.source() == startup.file;
                    sentinel
                        .load_monitor([name, host, port, quorum], may_repeat, is_saved)
                        .map_err(String::from)
                }
                (option, [name, values @ ..]) if !values.is_empty() && !is_global(option) => {
                    sentinel
                        .load_for_group(option, name, values)
                        .map_err(String::from)
                        .and_then(|()| check_script(option, values[0], startup.is_executable))
                }
                _ => Err(UNKNOWN.into()),
            };
            outcome.map_err(|reason| line.problem(reason))?;
        }
        for index in 0..sentinel.groups.len() {
            let (group, cx) = (&sentinel.groups[index], &mut sentinel.cx);
            cx.current_epoch = cx.current_epoch.max(group.config_epoch).max(group.vote.epoch);
            sentinel.announce_monitor(index);
        }
        Ok(sentinel)
    }

    fn load_global(&mut self, option: &str, value: &[u8]) -> Result<(), &'static str> {
        match option {
            "myid" => {
                let id = parse_id(value).filter(|id| id.len() == 40);
                self.cx.id = id.ok_or("Malformed Sentinel id in myid option.")?;
            }
            "current-epoch" => self.cx.current_epoch = self.cx.current_epoch.max(epoch(value)?),
            _ => self.cx.options.set(option, value).map_err(reason)?,
        }
        Ok(())
    }

    /// A flag or an included file goes on naming the first master after a failover, so the address
    /// that this Sentinel has saved wins over theirs.
    fn load_monitor(
        &mut self,
        args: [&[u8]; 4],
        may_repeat: bool,
        is_saved: bool,
    ) -> Result<(), &'static str> {
        let (name, master, quorum) = self.read_monitor(args)?;
        let Some(group) = self.groups.get_mut(&name).filter(|_| may_repeat) else {
            return self.add_group(name, master, quorum);
        };
        group.options.quorum = quorum;
        if is_saved {
            group.servers[0].address = master;
        }
        Ok(())
    }

    fn load_for_group(
        &mut self,
        option: &str,
        name: &[u8],
        values: &[&[u8]],
    ) -> Result<(), &'static str> {
        let index = self.index_of(name).or(Err("No such master with specified name."));
        let (group, cx) = (
            &mut self.groups[if option == "monitor" { Err(UNKNOWN) } else { index }?],
            &mut self.cx,
        );
        let address = |host, port, cx: &Context| {
            let address = parse_address(host, port).ok_or("Invalid host or port.")?;
            cx.accepts(&address).then_some(address).ok_or("A host name needs resolve-hostnames.")
        };
        match (option, values) {
            ("config-epoch", [value]) => group.config_epoch = group.config_epoch.max(epoch(value)?),
            ("leader-epoch", [value]) => group.vote.epoch = group.vote.epoch.max(epoch(value)?),
            ("known-replica", [host, port]) => {
                let address = address(host, port, cx)?;
                if group.find(&address, cx).is_none() && group.servers.len() <= MAX_INSTANCES {
                    group.add_server(address, cx);
                }
            }
            ("known-sentinel", [host, port, id]) => {
                let (address, id) =
                    (address(host, port, cx)?, parse_id(id).ok_or("Invalid Sentinel id.")?);
                let is_known = id == cx.id || group.members.iter().any(|member| member.id == id);
                if !is_known && group.members.len() < MAX_INSTANCES {
                    group.add_member(&id, &address, &mut self.peers, cx);
                }
            }
            // An old form, with no id. That peer's next hello brings it back.
            ("known-sentinel", [host, port]) => _ = address(host, port, cx)?,
            _ => group.options.set(option, values).map_err(reason)?,
        }
        Ok(())
    }

    /// All that is to outlast a restart.
    pub fn lines(&self) -> Vec<Line> {
        let cx = &self.cx;
        let mut lines = vec![Line::sentinel("myid", &[cx.id.as_bytes()])];
        lines.extend(option_lines(None, cx.options.values(), GlobalOptions::default().values()));
        lines.push(Line::sentinel("current-epoch", &[cx.current_epoch.to_string().as_bytes()]));
        self.groups.values().for_each(|group| group.write_lines(&self.peers, &mut lines));
        lines
    }
}

fn option_lines<const N: usize>(
    group: Option<&[u8]>,
    values: [(&str, Vec<u8>); N],
    defaults: [(&str, Vec<u8>); N],
) -> impl Iterator<Item = Line> {
    // Redis takes an empty path or password for one that is set.
    let pairs = values.into_iter().zip(defaults).filter(|((_, value), _)| !value.is_empty());
    pairs.map(move |((option, value), (_, default))| {
        let args: Vec<_> = group.into_iter().chain([&value[..]]).collect();
        Line { is_implied: value == default, ..Line::sentinel(option, &args) }
    })
}

impl Group {
    fn write_lines(&self, peers: &Peers, lines: &mut Vec<Line>) {
        let (name, options) = (self.name.as_bytes(), &self.options);
        let line = |option, args: &[&dyn ToString]| {
            let mut line = Line::sentinel(option, &[name]);
            line.words.extend(args.iter().map(|arg| arg.to_string().into_bytes()));
            line
        };
        let master = self.current_address();
        lines.push(line("monitor", &[&master.host, &master.port, &options.quorum]));
        let defaults = GroupOptions::new(options.quorum, &Timers::default());
        lines.extend(option_lines(Some(name), options.values(), defaults.values()));
        for [command, new] in &options.renames {
            lines.push(Line::sentinel("rename-command", &[name, command, new]));
        }
        lines.push(line("config-epoch", &[&self.config_epoch]));
        lines.push(line("leader-epoch", &[&self.vote.epoch]));
        for index in (0..self.servers.len()).filter(|index| *index != self.current_master()) {
            let address = &self.servers[index].address;
            lines.push(line("known-replica", &[&address.host, &address.port]));
        }
        for member in &self.members {
            let address = &peers[&member.id].address;
            lines.push(line("known-sentinel", &[&address.host, &address.port, &member.id]));
        }
    }
}

/// Spells a line's keywords as [`Line`]s do, and returns how many words say what the line is about.
/// The rest are its value.
fn normalize(words: &mut [Vec<u8>]) -> usize {
    words.iter_mut().take(1).for_each(|name| name.make_ascii_lowercase());
    let len = match words {
        [name, option, ..] if name == SENTINEL.as_bytes() => {
            let main = main_name(option);
            *option = main.clone().into();
            match &*main {
                "known-replica" | "known-sentinel" => usize::MAX,
                "rename-command" => 4,
                main if is_global(main) => 2,
                _ => 3,
            }
        }
        _ => 1,
    };
    len.min(words.len())
}

/// Gives `text` these lines, and no other `sentinel` lines. One that is there already keeps its
/// place, and its spelling if its value is the same. Everything else is left as it is.
pub fn rewrite(text: &[u8], lines: &[Line]) -> Vec<u8> {
    let subjects = lines.iter().map(|line| &line.words[..normalize(&mut line.words.clone())]);
    let mut unwritten: IndexMap<_, _> = subjects.zip(lines.iter().map(Some)).collect();
    let mut kept = Vec::new();
    for old in encoding::lines(text) {
        let mut words = conf::words(old).unwrap_or_default();
        let subject = normalize(&mut words);
        match unwritten.get_mut(&words[..subject]).map(Option::take) {
            Some(Some(line)) if line.words == words => kept.push(old.to_vec()),
            Some(Some(line)) => kept.push(line.text()),
            Some(None) => {}
            None if words.len() > 1 && words[0] == SENTINEL.as_bytes() => {}
            None => kept.push(old.to_vec()),
        }
    }
    let mut added = unwritten.into_values().flatten().filter(|line| !line.is_implied).peekable();
    if added.peek().is_some() && !kept.iter().any(|line| line == SIGNATURE.as_bytes()) {
        kept.push(SIGNATURE.into());
    }
    kept.extend(added.map(Line::text));
    let ending = conf::line_ending(text).as_bytes();
    kept.iter().flat_map(|line| [line, ending]).flatten().copied().collect()
}
