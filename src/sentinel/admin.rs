//! What an operator can ask for. A request that is refused changes nothing.

use log::Level;

use super::context::{Context, MAX_EPOCH};
use super::failover::FailoverKind;
use super::group::{Group, MASTER};
use super::names::parse_address;
use super::options::{
    GlobalOptions, GroupOptions, Refusal, Timers, count, main_name, parse_group_name,
};
use super::server::Server;
use super::{Name, Sentinel};
use crate::resp::{Error, Outcome};
use crate::settings::Address;
use crate::text::number::parse_i64;
use crate::text::{excerpt, glob};

const MAX_GROUPS: usize = 10_000;

/// Where SENTINEL SIMULATE-FAILURE can end the process, in the order of their bits.
pub const CRASH_POINTS: [&str; 2] = ["crash-after-election", "crash-after-promotion"];
pub const CRASH_AFTER_ELECTION: u8 = 1;
pub const CRASH_AFTER_PROMOTION: u8 = 2;

impl Context {
    pub fn crash_if_asked(&mut self, point: u8) -> bool {
        if self.crash_points & point != 0 {
            log::warn!("Exiting, as SENTINEL SIMULATE-FAILURE has asked.");
            self.is_crashing = true;
        }
        self.is_crashing
    }
}

fn refusal(refusal: Refusal, command: &str, option: &[u8], value: &[u8]) -> Error {
    let (option, value) = (excerpt(option, 128), excerpt(value, 128));
    Error::new(match refusal {
        Refusal::UnknownOption => {
            format!("Unknown option or number of arguments for SENTINEL {command} '{option}'")
        }
        Refusal::InvalidValue => {
            format!("Invalid argument '{value}' for SENTINEL {command} '{option}'")
        }
    })
}

/// Fails if an option names a script that cannot be run.
pub fn check_script(
    option: &str,
    path: &[u8],
    is_executable: &dyn Fn(&[u8]) -> bool,
) -> Result<(), String> {
    let kind = match option {
        "notification-script" => "Notification",
        "client-reconfig-script" => "Client reconfiguration",
        _ => return Ok(()),
    };
    let is_usable = path.is_empty() || is_executable(path);
    is_usable.then_some(()).ok_or(format!("{kind} script seems non existing or non executable"))
}

impl Sentinel {
    pub(super) fn index_of(&self, name: &[u8]) -> Outcome<usize> {
        let index = str::from_utf8(name).ok().and_then(|name| self.groups.get_index_of(name));
        index.ok_or(Error::fixed("ERR No such master with that name"))
    }

    /// Checks the four arguments of `monitor`.
    pub(super) fn read_monitor(
        &self,
        [name, host, port, quorum]: [&[u8]; 4],
    ) -> Result<(Name, Address, usize), &'static str> {
        let wanted = parse_i64(quorum).ok_or("Invalid quorum")?;
        let port_number = parse_i64(port).ok_or("Invalid port")?;
        let quorum = count(quorum).or(Err(if wanted < 1 {
            "Quorum must be 1 or greater."
        } else {
            "Invalid quorum"
        }))?;
        u16::try_from(port_number).or(Err("Invalid port number."))?;
        let address =
            parse_address(host, port).ok_or("Invalid IP address or hostname specified")?;
        if !self.cx.accepts(&address) {
            return Err(
                "Invalid IP address or hostname specified. A name needs resolve-hostnames.",
            );
        }
        Ok((parse_group_name(name)?, address, quorum))
    }

    pub(super) fn add_group(
        &mut self,
        name: Name,
        master: Address,
        quorum: usize,
    ) -> Result<(), &'static str> {
        if self.groups.contains_key(&name) {
            return Err("Duplicate master name.");
        } else if self.groups.len() == MAX_GROUPS {
            return Err("A Sentinel can monitor at most 10000 masters.");
        }
        let options = GroupOptions::new(quorum, &self.cx.timers);
        self.groups.insert(name.clone(), Group::new(name, master, options, self.cx.now));
        Ok(())
    }

    pub(super) fn announce_monitor(&mut self, index: usize) {
        let (group, cx) = (&self.groups[index], &mut self.cx);
        let message = format!("{} quorum {}", group.describe(MASTER, cx), group.options.quorum);
        group.announce(Level::Warn, "+monitor", message, cx);
    }

    /// Takes a name, a host, a port and a quorum.
    pub fn monitor(&mut self, args: [&[u8]; 4]) -> Outcome {
        let (name, master, quorum) = self.read_monitor(args).map_err(Error::new)?;
        self.add_group(name, master, quorum).map_err(Error::new)?;
        self.announce_monitor(self.groups.len() - 1);
        Ok(())
    }

    pub fn remove(&mut self, name: &[u8]) -> Outcome {
        let index = self.index_of(name)?;
        self.groups[index].announce_of(MASTER, Level::Warn, "-monitor", &mut self.cx);
        self.clear(index);
        self.groups.shift_remove_index(index);
        Ok(())
    }

    /// Forgets all that has been learnt about the groups that match, and returns their number.
    pub fn reset(&mut self, pattern: &[u8]) -> usize {
        let matches = |index: &usize| glob::matches(pattern, self.groups[*index].name.as_bytes());
        let chosen: Vec<_> = (0..self.groups.len()).filter(matches).collect();
        for &index in &chosen {
            self.clear(index);
            self.groups[index].announce_of(MASTER, Level::Warn, "+reset-master", &mut self.cx);
        }
        chosen.len()
    }

    /// Leaves a group only its options, its epochs and the master that those stand for.
    fn clear(&mut self, index: usize) {
        let (group, cx) = (&mut self.groups[index], &mut self.cx);
        let master = Server::new(&group.name, group.current_address().clone(), true, cx.now);
        group.drop_failover(cx);
        group.forget_members(&mut self.peers, cx);
        group.servers.iter_mut().for_each(|server| server.disconnect(cx));
        (group.servers, group.agreed_down_since, group.next_attempt_at) =
            (vec![master], None, cx.now);
    }

    /// `args` are options, each followed by its values.
    pub fn set(
        &mut self,
        name: &[u8],
        mut args: &[&[u8]],
        is_executable: &dyn Fn(&[u8]) -> bool,
    ) -> Outcome {
        let index = self.index_of(name)?;
        let (group, cx) = (&mut self.groups[index], &mut self.cx);
        let (mut options, mut changes) = (group.options.clone(), Vec::new());
        while let Some(typed) = args.split_off_first() {
            let option = main_name(typed);
            let values = args
                .split_off(..if option == "rename-command" { 2 } else { 1 })
                .unwrap_or_default();
            let first = values.first().copied().unwrap_or_default();
            options.set(&option, values).map_err(|why| refusal(why, "SET", typed, first))?;
            if option.ends_with("-script") && !cx.options.allows_script_changes {
                return Err(Error::new(
                    "Reconfiguration of scripts path is denied for security reasons. Set deny-scripts-reconfig to no in sentinel.conf to allow it.",
                ));
            }
            check_script(&option, first, is_executable).map_err(Error::new)?;
            let shown = if option == "auth-pass" { b"******".into() } else { values.join(&b' ') };
            changes.push(format!("{option} {}", excerpt(&shown, 512)));
        }
        if (&options.user, &options.password) != (&group.options.user, &group.options.password) {
            group.servers.iter_mut().for_each(|server| server.disconnect(cx));
        }
        group.options = options;
        for change in changes {
            group.announce(
                Level::Warn,
                "+set",
                format!("{} {change}", group.describe(MASTER, cx)),
                cx,
            );
        }
        Ok(())
    }

    pub fn options(&self) -> &GlobalOptions {
        &self.cx.options
    }

    pub fn set_options(&mut self, options: GlobalOptions) -> Outcome {
        let cx = &mut self.cx;
        if !options.resolves_hostnames {
            let servers = self.groups.values_mut().flat_map(|group| &mut group.servers);
            let peers = self.peers.values_mut().map(|peer| &mut peer.address);
            let addresses = servers.map(|server| &mut server.address).chain(peers);
            let resolved = addresses.map(|address| match cx.names.ip(&address.host) {
                Some(ip) => Ok((address, ip)),
                None => Err(Error::new(format_args!(
                    "resolve-hostnames is needed while '{}' has no address",
                    address.host
                ))),
            });
            for (address, ip) in resolved.collect::<Outcome<Vec<_>>>()? {
                address.host = ip.to_string();
            }
        }
        if (&options.user, &options.password) != (&cx.options.user, &cx.options.password) {
            self.peers.values_mut().for_each(|peer| peer.connection.link.reset(cx));
        }
        cx.options = options;
        Ok(())
    }

    pub fn timers(&self) -> &Timers {
        &self.cx.timers
    }

    /// `args` are names, each followed by its value.
    pub fn set_timers(&mut self, args: &[&[u8]]) -> Outcome {
        let mut timers = self.cx.timers.clone();
        for pair in args.chunks(2) {
            let [name, value] = pair else {
                return Err(refusal(Refusal::UnknownOption, "DEBUG", pair[0], b""));
            };
            timers
                .set(&main_name(name), value)
                .map_err(|why| refusal(why, "DEBUG", name, value))?;
        }
        self.cx.timers = timers;
        Ok(())
    }

    /// `points` has a bit for each of [`CRASH_POINTS`].
    pub fn simulate_failure(&mut self, points: u8) {
        self.cx.crash_points = points;
    }

    pub fn fail_over(&mut self, name: &[u8], kind: FailoverKind) -> Outcome {
        let index = self.index_of(name)?;
        let (group, is_coordinated) = (&self.groups[index], kind == FailoverKind::Coordinated);
        if group.failover.is_some() {
            return Err(Error::fixed("INPROG Failover already in progress"));
        } else if self.cx.is_tilted() {
            return Err(Error::new("No failover can start in TILT mode"));
        } else if self.cx.current_epoch == MAX_EPOCH {
            return Err(Error::new("The epoch is at its limit"));
        } else if is_coordinated
            && !(group.master().is_reachable() && group.master().report.is_master)
        {
            return Err(Error::fixed(
                "NOGOODPRIMARY The master cannot be reached, so it cannot hand over",
            ));
        } else if group.best_replica(kind, &self.cx).is_none() {
            return Err(Error::fixed("NOGOODSLAVE No suitable replica to promote"));
        } else if is_coordinated {
            self.check_quorum(name)?;
        }
        let group = &mut self.groups[index];
        log::info!("Executing user requested FAILOVER of '{}'", group.name);
        group.start_failover(kind, &mut self.cx);
        Ok(())
    }

    /// Returns how many Sentinels are up, if they are enough for a failover.
    pub fn check_quorum(&self, name: &[u8]) -> Outcome<usize> {
        let group = &self.groups[self.index_of(name)?];
        let usable = group.usable_sentinels(&self.cx);
        let needs = [
            (group.options.quorum, "the specified quorum for this master"),
            (group.majority(), "the majority and authorize a failover"),
        ];
        let lacks = needs.iter().filter(|(needed, _)| usable < *needed);
        let lacks: Vec<_> = lacks
            .map(|(_, what)| format!("Not enough available Sentinels to reach {what}"))
            .collect();
        if lacks.is_empty() {
            return Ok(usable);
        }
        Err(Error::with_code(
            "NOQUORUM",
            format_args!("{usable} usable Sentinels. {}", lacks.join(". ")),
        ))
    }
}
