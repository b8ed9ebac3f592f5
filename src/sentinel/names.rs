//! What host names last resolved to. Nothing ever waits for a lookup.
//!
//! A name keeps its address while lookups fail, so that a failure of DNS is no failure of a server.
//! It loses it only if another name has taken it, as happens when a container stops and its address
//! goes to the next one that starts.

use std::collections::BTreeMap;
use std::net::IpAddr;

use super::Order;
use super::context::Context;
use crate::settings::Address;

/// How often a name is looked up while its host is unreachable, and while it is not.
const RETRY_PERIOD: i64 = 1000;
const REFRESH_PERIOD: i64 = 10_000;
const KEPT_UNUSED: i64 = 60_000;

#[derive(Default)]
pub struct Names(BTreeMap<String, Entry>);

#[derive(Default)]
struct Entry {
    ip: Option<IpAddr>,
    wanted_at: i64,
    asked_at: Option<i64>,
    is_being_resolved: bool,
    has_failed: bool,
    /// Another name has got the same address since the last lookup.
    is_contested: bool,
}

pub fn literal(host: &str) -> Option<IpAddr> {
    host.parse().ok()
}

/// Reads a host and a port, of which 0 stands for an address that is no longer known.
pub fn parse_address(host: &[u8], port: &[u8]) -> Option<Address> {
    Address::parse(host, port).ok()?
}

impl Names {
    pub fn ip(&self, host: &str) -> Option<IpAddr> {
        self.0.get(host).map_or_else(|| literal(host), |entry| entry.ip)
    }

    /// Whether the last lookup of a name worked.
    pub fn is_confirmed(&self, host: &str) -> bool {
        self.0.get(host).is_some_and(|entry| !entry.has_failed && entry.ip.is_some())
    }

    pub fn is_same(&self, a: &Address, b: &Address) -> bool {
        a.port == b.port
            && (a.host.eq_ignore_ascii_case(&b.host)
                || self.ip(&a.host).is_some_and(|ip| self.ip(&b.host) == Some(ip)))
    }

    /// Returns whether the name has a new address.
    pub fn resolved(&mut self, name: &str, found: &[IpAddr]) -> bool {
        let Some(entry) = self.0.get_mut(name) else { return false };
        if found.is_empty() && !entry.has_failed {
            log::warn!("Failed to resolve hostname '{name}'");
        }
        let before = entry.ip;
        let kept =
            before.filter(|ip| found.contains(ip) || (found.is_empty() && !entry.is_contested));
        // A server that listens on one family only is most often on IPv4.
        let ip = kept.or(found.iter().copied().min_by_key(IpAddr::is_ipv6));
        (entry.ip, entry.has_failed) = (ip, found.is_empty());
        (entry.is_being_resolved, entry.is_contested) = (false, false);
        let is_new = ip.is_some() && ip != before;
        let rivals =
            self.0.iter_mut().filter(|(other, it)| is_new && it.ip == ip && *other != name);
        for (_, rival) in rivals {
            rival.ip.take_if(|_| rival.has_failed);
            (rival.is_contested, rival.asked_at) = (true, None);
        }
        is_new
    }

    pub fn forget_unused(&mut self, now: i64) {
        self.0.retain(|_, entry| entry.is_being_resolved || now - entry.wanted_at < KEPT_UNUSED);
    }
}

impl Context {
    /// The host's address as far as it is known. A name is looked up again if that is due.
    pub fn resolve(&mut self, host: &str, is_reachable: bool) -> Option<IpAddr> {
        if let Some(ip) = literal(host) {
            return Some(ip);
        }
        let entry = self.names.0.entry(host.into()).or_default();
        let period = if is_reachable { REFRESH_PERIOD } else { RETRY_PERIOD };
        entry.wanted_at = self.now;
        if !entry.is_being_resolved && entry.asked_at.is_none_or(|at| self.now - at >= period) {
            (entry.is_being_resolved, entry.asked_at) = (true, Some(self.now));
            self.orders.push(Order::Resolve(host.into()));
        }
        entry.ip
    }
}
