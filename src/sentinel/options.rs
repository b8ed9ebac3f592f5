//! What can be set: for one group, for the whole Sentinel, and the timers of SENTINEL DEBUG.
//! sentinel.conf and the commands share these names and checks. Times are in milliseconds.

use super::Name;
use crate::settings::Address;
use crate::text::number::parse_i64;

/// Thousands of years, and small enough that no sum or multiple of times overflows.
const MAX_NUMBER: i64 = 1 << 48;
const MAX_TEXT: usize = 4096;
const MAX_RENAMES: usize = 64;

pub enum Refusal {
    UnknownOption,
    InvalidValue,
}

fn number(text: &[u8], least: i64) -> Result<i64, Refusal> {
    parse_i64(text).filter(|it| (least..=MAX_NUMBER).contains(it)).ok_or(Refusal::InvalidValue)
}

/// Redis reads these from the file as 32-bit numbers.
pub fn count(text: &[u8]) -> Result<usize, Refusal> {
    i32::try_from(number(text, 1)?).map(|count| count as usize).or(Err(Refusal::InvalidValue))
}

fn bytes(text: &[u8]) -> Result<Vec<u8>, Refusal> {
    (text.len() <= MAX_TEXT).then(|| text.into()).ok_or(Refusal::InvalidValue)
}

fn switch(text: &[u8]) -> Result<bool, Refusal> {
    match &*text.to_ascii_lowercase() {
        b"yes" => Ok(true),
        b"no" => Ok(false),
        _ => Err(Refusal::InvalidValue),
    }
}

fn print(value: impl ToString) -> Vec<u8> {
    value.to_string().into()
}

/// Reads a group's name. A comma would break its hello messages.
pub fn parse_group_name(text: &[u8]) -> Result<Name, &'static str> {
    let is_name = |name: &&str| {
        (1..=512).contains(&name.len()) && !name.contains(|it: char| it == ',' || it.is_control())
    };
    (str::from_utf8(text).ok().filter(is_name).map(Name::from)).ok_or(
        "A master's name must be 1 to 512 bytes of text, with no comma or control character.",
    )
}

#[derive(Clone)]
pub struct GroupOptions {
    pub quorum: usize,
    pub down_after: i64,
    pub failover_timeout: i64,
    pub parallel_syncs: usize,
    /// How long a master that has restarted may take to load. 0 is for as long as it likes.
    pub reboot_down_after: i64,
    pub notification_script: Vec<u8>,
    pub reconfig_script: Vec<u8>,
    pub user: Vec<u8>,
    pub password: Vec<u8>,
    /// Commands, each with the name that it has on the servers.
    pub renames: Vec<[Vec<u8>; 2]>,
}

impl GroupOptions {
    pub fn new(quorum: usize, timers: &Timers) -> Self {
        Self {
            quorum,
            down_after: timers.default_down_after,
            failover_timeout: timers.default_failover_timeout,
            parallel_syncs: 1,
            reboot_down_after: 0,
            notification_script: Vec::new(),
            reconfig_script: Vec::new(),
            user: Vec::new(),
            password: Vec::new(),
            renames: Vec::new(),
        }
    }

    /// `option` is in lower case, under its main name.
    pub fn set(&mut self, option: &str, values: &[&[u8]]) -> Result<(), Refusal> {
        match (option, values) {
            ("quorum", [value]) => self.quorum = count(value)?,
            ("down-after-milliseconds", [value]) => self.down_after = number(value, 1)?,
            ("failover-timeout", [value]) => self.failover_timeout = number(value, 1)?,
            ("parallel-syncs", [value]) => self.parallel_syncs = count(value)?,
            ("master-reboot-down-after-period", [value]) => {
                self.reboot_down_after = number(value, 0)?
            }
            ("notification-script", [value]) => self.notification_script = bytes(value)?,
            ("client-reconfig-script", [value]) => self.reconfig_script = bytes(value)?,
            ("auth-user", [value]) => self.user = bytes(value)?,
            ("auth-pass", [value]) => self.password = bytes(value)?,
            ("rename-command", [command, name]) => {
                self.renames.retain(|[known, _]| !known.eq_ignore_ascii_case(command));
                if command.is_empty() || name.is_empty() || self.renames.len() == MAX_RENAMES {
                    return Err(Refusal::InvalidValue);
                } else if !command.eq_ignore_ascii_case(name) {
                    self.renames.push([bytes(command)?, bytes(name)?]);
                }
            }
            _ => return Err(Refusal::UnknownOption),
        }
        Ok(())
    }

    /// Those that have a line of one value in sentinel.conf.
    pub fn values(&self) -> [(&'static str, Vec<u8>); 8] {
        [
            ("down-after-milliseconds", print(self.down_after)),
            ("failover-timeout", print(self.failover_timeout)),
            ("parallel-syncs", print(self.parallel_syncs)),
            ("master-reboot-down-after-period", print(self.reboot_down_after)),
            ("notification-script", self.notification_script.clone()),
            ("client-reconfig-script", self.reconfig_script.clone()),
            ("auth-user", self.user.clone()),
            ("auth-pass", self.password.clone()),
        ]
    }

    /// The name that a command has on the servers.
    pub fn command<'a>(&'a self, name: &'a str) -> &'a [u8] {
        let rename =
            self.renames.iter().find(|[known, _]| known.eq_ignore_ascii_case(name.as_bytes()));
        rename.map_or(name.as_bytes(), |[_, new]| new)
    }
}

/// An option's main name in lower case.
pub fn main_name(option: &[u8]) -> String {
    match crate::text::excerpt(option, 128).to_ascii_lowercase() {
        name if name == "known-slave" => "known-replica".into(),
        name if name == "primary-reboot-down-after-period" => name.replace("primary", "master"),
        name => name,
    }
}

#[derive(Clone, Default)]
pub struct GlobalOptions {
    pub resolves_hostnames: bool,
    pub announces_hostnames: bool,
    pub announced_host: String,
    pub announced_port: u16,
    /// The login at the peers.
    pub user: Vec<u8>,
    pub password: Vec<u8>,
    pub allows_script_changes: bool,
}

impl GlobalOptions {
    /// No client may change it, as it keeps clients from running programs.
    pub const FILE_ONLY: &str = "deny-scripts-reconfig";

    pub fn set(&mut self, option: &str, value: &[u8]) -> Result<(), Refusal> {
        match option {
            "resolve-hostnames" => self.resolves_hostnames = switch(value)?,
            "announce-hostnames" => self.announces_hostnames = switch(value)?,
            "announce-ip" if value.is_empty() || Address::is_host(value) => {
                self.announced_host = String::from_utf8_lossy(value).into()
            }
            "announce-ip" => return Err(Refusal::InvalidValue),
            "announce-port" => {
                self.announced_port = number(value, 0)?.try_into().or(Err(Refusal::InvalidValue))?
            }
            "sentinel-user" => self.user = bytes(value)?,
            "sentinel-pass" => self.password = bytes(value)?,
            Self::FILE_ONLY => self.allows_script_changes = !switch(value)?,
            _ => return Err(Refusal::UnknownOption),
        }
        Ok(())
    }

    pub fn values(&self) -> [(&'static str, Vec<u8>); 7] {
        let word = |is_on| print(if is_on { "yes" } else { "no" });
        [
            ("resolve-hostnames", word(self.resolves_hostnames)),
            ("announce-hostnames", word(self.announces_hostnames)),
            ("announce-ip", print(&self.announced_host)),
            ("announce-port", print(self.announced_port)),
            ("sentinel-user", self.user.clone()),
            ("sentinel-pass", self.password.clone()),
            (Self::FILE_ONLY, word(!self.allows_script_changes)),
        ]
    }
}

/// Declares the timers, each under the name that SENTINEL DEBUG spells with dashes.
macro_rules! timers {
    ($($name:ident = $default:literal,)*) => {
        #[derive(Clone)]
        pub struct Timers {
            $(pub $name: i64,)*
        }

        impl Default for Timers {
            fn default() -> Self {
                Self { $($name: $default,)* }
            }
        }

        impl Timers {
            pub fn each(&mut self) -> impl ExactSizeIterator<Item = (String, &mut i64)> {
                [$((stringify!($name).replace('_', "-"), &mut self.$name),)*].into_iter()
            }
        }
    };
}

timers! {
    info_period = 10_000,
    ping_period = 1000,
    ask_period = 1000,
    publish_period = 2000,
    default_down_after = 30_000,
    default_failover_timeout = 180_000,
    tilt_trigger = 2000,
    tilt_period = 30_000,
    slave_reconf_timeout = 10_000,
    min_link_reconnect_period = 15_000,
    election_timeout = 10_000,
    script_max_runtime = 60_000,
    script_retry_delay = 30_000,
}

impl Timers {
    pub fn set(&mut self, name: &str, value: &[u8]) -> Result<(), Refusal> {
        let (_, timer) =
            self.each().find(|(known, _)| known == name).ok_or(Refusal::UnknownOption)?;
        *timer = number(value, 1)?;
        Ok(())
    }
}
