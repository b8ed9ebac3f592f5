//! The values of the settings of cluster mode.

use super::Settings;
use super::kinds::{Kind, choice, words};

/// Whether the text is a valid `cluster-announce-hostname`, or empty. Names go into nodes.conf and
/// CLUSTER NODES unquoted, so they must hold no separator.
pub fn is_hostname(text: &[u8]) -> bool {
    text.len() < 256 && text.iter().all(|byte| byte.is_ascii_alphanumeric() || b".-".contains(byte))
}

/// The same for `cluster-announce-human-nodename`.
pub fn is_human_name(text: &[u8]) -> bool {
    text.len() < 256
        && text.iter().all(|byte| byte.is_ascii_alphanumeric() || b".-_/".contains(byte))
}

/// Text that passes a check, and what to say if it does not.
pub struct Checked(fn(&[u8]) -> bool, &'static str);

pub const HOSTNAME: Checked =
    Checked(is_hostname, "Hostnames may only contain alphanumeric characters, hyphens or dots");
pub const HUMAN_NAME: Checked =
    Checked(is_human_name, "Announced human node name contained invalid character");
pub const BUS_HOST: Checked = Checked(
    |text| text.is_empty() || (text.len() < 46 && super::Address::is_host(text)),
    "argument must be an address, or a host's name of at most 45 characters",
);

impl Kind<String> for Checked {
    fn parse(&self, text: &[u8], _: &String) -> Result<String, String> {
        self.0(text).then(|| String::from_utf8_lossy(text).into()).ok_or(self.1.into())
    }

    fn print(&self, value: &String) -> Vec<u8> {
        value.clone().into()
    }
}

choice! {
    /// How clients are told to reach a node.
    Endpoint { Ip = "ip", Hostname = "hostname", Unknown = "unknown-endpoint", }
}

/// An IP address of the version that is named, or the empty string.
pub struct OptionalIp(pub &'static str);

impl<T: std::str::FromStr + ToString> Kind<Option<T>> for OptionalIp {
    fn parse(&self, text: &[u8], _: &Option<T>) -> Result<Option<T>, String> {
        let parse = || String::from_utf8_lossy(text).parse();
        (!text.is_empty())
            .then(parse)
            .transpose()
            .map_err(|_| format!("Invalid {} address", self.0))
    }

    fn print(&self, value: &Option<T>) -> Vec<u8> {
        value.as_ref().map(T::to_string).unwrap_or_default().into()
    }
}

bitflags::bitflags! {
    /// The words of `cluster-slot-stats-enabled`.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct SlotMetrics: u8 {
        const YES = 1;
        const CPU = 1 << 1;
        const NET = 1 << 2;
        const MEM = 1 << 3;
    }
}

impl SlotMetrics {
    /// Those that are measured.
    pub fn in_effect(self) -> Self {
        let all = Self::CPU | Self::NET;
        if self.contains(Self::YES) { all } else { self & all }
    }

    pub fn warning(self) -> Option<String> {
        let names = ["cluster-slot-stats-enabled mem"];
        self.contains(Self::MEM)
            .then(|| super::no_effect(&names, "Troupe keeps no sum of memory for each slot"))
    }
}

pub struct SlotMetricWords;

impl Kind<SlotMetrics> for SlotMetricWords {
    const IS_LIST: bool = true;

    fn parse(&self, text: &[u8], _: &SlotMetrics) -> Result<SlotMetrics, String> {
        let metric = |word| match String::from_utf8_lossy(word).to_uppercase().as_str() {
            "NO" => Some(SlotMetrics::empty()),
            name => SlotMetrics::from_name(name),
        };
        let metrics: Option<_> = words(text).map(metric).collect();
        metrics.ok_or("argument(s) must be one of the following: no, yes, cpu, net, mem".into())
    }

    fn print(&self, value: &SlotMetrics) -> Vec<u8> {
        let names: Vec<_> = value.iter_names().map(|(name, _)| name.to_lowercase()).collect();
        if names.is_empty() { "no".into() } else { names.join(" ").into() }
    }
}

impl Settings {
    /// The port of the cluster bus: `cluster-port`, or the clients' port plus 10,000. `None` if
    /// that is too high.
    pub fn bus_port(&self) -> Option<u16> {
        let usual = if self.tls_cluster { self.tls_port } else { self.port };
        Some(self.cluster_port).filter(|port| *port != 0).or(usual.checked_add(10_000))
    }

    /// The server's mode, as INFO and HELLO name it.
    pub fn mode(&self) -> &'static str {
        match (self.is_sentinel, self.cluster_enabled) {
            (true, _) => "sentinel",
            (_, true) => "cluster",
            _ => "standalone",
        }
    }
}
